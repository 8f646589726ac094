"""Dates and numbers as people and spreadsheets write them. What could mean two things is refused."""

import re
from collections.abc import Sequence

from tlecast.errors import InputError, quoted

_MONTHS = "january february march april may june july august september october november december".split()  # noqa: SIM905
_ISO_START = re.compile(r"\d{4}-(\d\d-\d\d|\d{3})[T ]\d\d:\d\d(:\d\d([.,]\d+)?)?(Z|[+-][\d:]+)?$|\d{8}T")
_PADDED_CLOCK = re.compile(r"(\d): *(\d\d?): *(\d\d?)(?!\d)")
_CLOCK = re.compile(
    r"(?P<date>.*?)(?:[\sT_,]+(?P<hour>\d\d?):(?P<rest>\d\d(?::\d\d(?:[.,]\d+)?)?)\s*(?P<half>[AP]M)?)?"
    r"\s*(?P<zone>Z|UTCG?|GMT|[+-]\d\d:?\d\d)?",
    re.IGNORECASE,
)


def unpadded(text: str) -> str:
    """Fortran pads minutes and seconds with blanks, as in `4: 5: 0.0`."""
    return _PADDED_CLOCK.sub(lambda clock: "{}:{:0>2}:{:0>2}".format(*clock.groups()), text)


def iso_spelling(text: str, date_order: str | None, time_scale: object, field: str = "epoch") -> str:
    """The same time in ISO 8601. Text that is no known spelling is left for the caller to refuse."""
    if _ISO_START.match(text) or len(text) > 64:
        return text
    if not (match := _CLOCK.fullmatch(unpadded(text).strip(" \t\"'"))):
        return text
    parts = re.findall(r"\d+|[a-z]{3,}", re.sub(r"^(mon|tue|wed|thu|fri|sat|sun)\w*", "", match["date"].lower()))
    if not (day := _iso_date(parts, match["date"], date_order, field)):
        return text
    if len(match["rest"] or "") < 5:
        # A spreadsheet drops the seconds without a word, and each is 7 km in a low orbit.
        raise InputError("bad_epoch", f"{field} {quoted(text)} has no seconds; save it as 2001-02-13T00:00:29", field)
    zone = (match["zone"] or "").upper()
    if zone in ("UTC", "UTCG", "GMT") and str(time_scale).strip().upper() != "UTC":
        raise InputError(
            "bad_epoch", f"{field} {quoted(text)} is in UTC, but time_scale is {quoted(time_scale)}", field
        )
    hour = int(match["hour"])
    if match["half"]:
        hour = hour % 12 + 12 * (match["half"].upper() == "PM")
    return f"{day}T{hour:02d}:{match['rest']}{zone if zone[:1] in '+-' else ''}"


def _iso_date(parts: list[str], text: str, order: str | None, field: str) -> str | None:
    if len(parts) == 2 and (len(parts[0]), len(parts[1])) == (4, 3) and parts[1].isdigit():
        return "-".join(parts)
    if len(parts) == 1 and len(parts[0]) == 8 and parts[0].isdigit():
        return f"{parts[0][:4]}-{parts[0][4:6]}-{parts[0][6:]}"
    years = [part for part in parts if len(part) == 4 and part.isdigit()]
    if len(parts) != 3 or len(years) != 1:
        return None
    first, second = (part for part in parts if part != years[0])
    if not (first.isdigit() and second.isdigit()):
        name, day = (second, first) if first.isdigit() else (first, second)
        months = [index + 1 for index, month in enumerate(_MONTHS) if month.startswith(name)]
        return f"{years[0]}-{months[0]:02d}-{day:0>2}" if months else None
    if parts[0] == years[0]:
        order = "mdy"
    elif order is None and (int(first) > 12 or "." in text or int(first) == int(second)):
        order = "dmy"
    elif order is None and int(second) <= 12:
        raise InputError(
            "ambiguous_date", f"{field} {quoted(text)} could have the day or the month first; pass --date-order", field
        )
    month, day = (second, first) if order == "dmy" else (first, second)
    return f"{years[0]}-{month:0>2}-{day:0>2}"


_TIDY = str.maketrans({"\u2212": "-", "\u2013": "-", "\u00a0": " ", "\u202f": " ", "\u2019": "'", "D": "e", "d": "e"})
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")


def decimal_mark(texts: Sequence[str]) -> str | None:
    """The mark that a row's numbers use, if any of them settles it: 1,234 alone does not."""
    marks = set()
    for text in texts:
        last = max(text.rfind("."), text.rfind(","))
        if last >= 0 and text.count(text[last]) == 1 and not _EITHER.fullmatch(text):
            marks.add(text[last])
    if len(marks) > 1:
        raise InputError("ambiguous_number", "the row has both decimal points and decimal commas")
    return marks.pop() if marks else None


def plain_number(text: str, mark: str) -> str:
    """The number with a decimal point and no grouping; empty where the marks contradict `mark`."""
    tidy = text.translate(_TIDY)
    grouping = r"[ ',]" if mark == "." else r"[ '.]"
    if re.match(rf"[+-]?[1-9]\d{{0,2}}({grouping}\d{{3}})+($|[{mark}])", tidy):
        whole, _, rest = tidy.partition(mark)
        tidy = f"{re.sub(grouping, '', whole)}{mark}{rest}"
    return "" if "_" in tidy or (mark == "," and "." in tidy) else tidy.replace(mark, ".")


def number(text: str, mark: str, field: str) -> float:
    try:
        return float(plain_number(text, mark))
    except ValueError:
        raise InputError("bad_field", f"{field} is {quoted(text)}, which is not a number", field) from None
