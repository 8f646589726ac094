"""The columns of a table that give each row's epoch."""

import re
from collections.abc import Sequence
from decimal import Decimal

from tlecast.errors import InputError, quoted
from tlecast.formats.readers.entry import Reading
from tlecast.formats.text import epochs, spelling
from tlecast.formats.text.headings import TIME_SCALE_WORDS, TIME_WORDS
from tlecast.messages import Map
from tlecast.orbit.time import iso

_Words = tuple[str, ...]
_CALENDAR = (("year",), ("month",), ("day",), ("hour",), ("minute", "min"), ("second", "seconds", "sec"))
_OTHER_TIMES = {
    "elapsed", "met", "mission", "epsec", "ep", "liftoff", "launch", "generation", "generated", "created", "creation",
    "age", "delta", "step", "offset", "bias", "leap", "status", "valid", "zone", "local", "lclg", "boot", "since",
    "tle",
}  # fmt: skip
"""Words for a time that is not the state's epoch, or is counted from an origin that the file does not give."""
_FRACTIONS = {
    "ms": 10**3, "msec": 10**3, "millis": 10**3, "milliseconds": 10**3, "us": 10**6, "usec": 10**6, "micros": 10**6,
    "microseconds": 10**6, "ns": 10**9, "nsec": 10**9, "nanos": 10**9, "nanoseconds": 10**9,
}  # fmt: skip
_PLAIN_WORDS = {*TIME_WORDS, *_FRACTIONS, "gps", "s", "days", "of", "mod", "modified", "j2000", "ymd", "8601", "number"}
_SECONDS_WORDS = {"tow", "itow", "sow", "seconds", "second", "secs", "sec", "s", "time", *_FRACTIONS}


class TimeColumns:
    """One column, a date with a time of day, a GPS week with its seconds, or six columns of a calendar."""

    def __init__(self, candidates: dict[int, _Words], first_row: Sequence[str], reading: Reading) -> None:
        self._reading = reading
        usable = {at: words for at, words in candidates.items() if _count_in(words) or _OTHER_TIMES.isdisjoint(words)}
        # A user who says what a column counts knows its origin.
        usable = usable or (candidates if reading.epoch_format else {})
        self._is_week, self.columns = _chosen(usable, first_row)
        words = tuple(word for at in self.columns for word in usable[at])
        self._count = _count_in(words) or reading.epoch_format
        self._per_unit = next((_FRACTIONS[word] for word in words if word in _FRACTIONS), 1)
        if "itow" in words:
            self._per_unit = _FRACTIONS["ms"]
        if self._is_week:
            told = (self._count, str(reading.supplied.get("time_scale")).strip().lower(), *words)
            if not {"gps", "gpst"} & set(told):
                cause = "the weeks could be those of GPS or of another system; pass --epoch-format gps"
                raise InputError("missing_field", cause, "epoch")
            self._count = "gps"
        self._is_plain = len(self.columns) == 1 and not self._count
        first = "".join(first_row[self.columns[-1] : self.columns[-1] + 1])
        self.time_scale = _scale_in(words)
        if re.search(r":[\d.,]+ ?(Z|UTC|GMT)$", first, re.IGNORECASE):
            self.time_scale = self.time_scale or (None if "time_scale" in reading.supplied else "UTC")
        elif self._is_week or (
            len(self.columns) == 1 and (_looks_counted(first) or (self._count and ":" not in first))
        ):
            self.time_scale = self.time_scale or epochs.time_scale_of_count(self._count)
            if self._count is None and not re.fullmatch(r"(19|20)\d{5,6}", first):
                raise epochs.bare_number_error(first)
            reading.used.add("epoch_format")
            if reading.epoch_format not in (None, self._count):
                reading.note(
                    f"the header's {self._count} time is used, and not --epoch-format {reading.epoch_format}; "
                    "if the flag is right, call that column epoch in --columns"
                )

    def keys(self, cells: Sequence[str], mark: str) -> Map:
        """The row's `epoch`: ISO 8601 for a count, else as it is spelt."""
        if self._is_plain and self.columns[0] < len(cells) and cells[self.columns[0]]:
            return {"epoch": cells[self.columns[0]]}
        texts = [cells[at] if at < len(cells) else "" for at in self.columns]
        if not all(texts):
            raise InputError("missing_field", "epoch is empty", "epoch")
        if len(texts) == len(_CALENDAR):
            whole, _, fraction = texts[-1].replace(",", ".").partition(".")
            return {"epoch": "{}-{:0>2}-{:0>2}T{:0>2}:{:0>2}:".format(*texts) + f"{whole:0>2}.{fraction or 0}"}
        if not self._is_week and not (self._count and len(texts) == 1 and ":" not in texts[0]):
            return {"epoch": " ".join(texts)}
        number = _decimal(texts[-1], mark) / self._per_unit
        if self._is_week:
            return {"epoch": epochs.epoch_text(epochs.gps_week_us(_decimal(texts[0], mark), number))}
        return {"epoch": iso(epochs.counted_us(number, self._count, self._reading))}


def _looks_counted(text: str) -> bool:
    """A date has two of its separators, or a colon."""
    return bool(re.fullmatch(r"[+-]?(\d{1,3}([\s'\u2019,.]\d{3})+|\d+)([.,]\d*)?([eE][+-]?\d+)?", text[:80]))


def _decimal(text: str, mark: str) -> Decimal:
    if (number := epochs.decimal_of(spelling.plain_number(text, spelling.decimal_mark([text]) or mark))) is None:
        raise InputError("bad_epoch", f"the epoch's {quoted(text)} is not a number", "epoch")
    return number


def _count_in(words: _Words) -> str | None:
    """The epoch format that a heading names."""
    joined = "".join(words)
    if "mjd" in words or re.search("mod(ified)?j", joined):
        return "mjd"
    if {"jd", "jdate", "julian"} & set(words):
        return "jd"
    if "j2000" in words and not {"day", "days"} & set(words):
        return "j2000"
    if {"unix", "posix"} & set(words):
        return "unix"
    return "gps" if "gps" in words and {"seconds", "secs", "sec"} & set(words) else None


def _scale_in(words: _Words) -> str | None:
    """A leading `gps` may only say which device the column came from."""
    if scale := next((TIME_SCALE_WORDS[word] for word in words if word in TIME_SCALE_WORDS), None):
        return scale
    if "jdate" in words or "modjdate" in words:
        return "UTC"
    return "GPS" if words[-1:] == ("gps",) and len(words) > 1 else None


def _chosen(candidates: dict[int, _Words], first_row: Sequence[str]) -> tuple[bool, tuple[int, ...]]:
    """Whether the columns are a week and its seconds, and the columns."""

    def cell(at: int) -> str:
        return first_row[at] if at < len(first_row) else ""

    def having(*wanted: str) -> list[int]:
        return [at for at, words in candidates.items() if not set(wanted).isdisjoint(words)]

    calendar = [at for names in _CALENDAR for at, words in candidates.items() if words[:1] in [(n,) for n in names]]
    is_dated = any(words == ("epoch",) for words in candidates.values())
    weeks = [at for at in having("week", "wn") if _SECONDS_WORDS.isdisjoint(candidates[at])]
    seconds = [at for at in having("tow", "itow", "sow") + having(*_SECONDS_WORDS) if _looks_counted(cell(at))]
    seconds.sort(key=lambda at: {"tow", "itow", "sow", "week", "gps", "gpst"}.isdisjoint(candidates[at]))
    if weeks and seconds and not is_dated:
        return True, (weeks[0], seconds[0])
    if len(calendar) == len(_CALENDAR) and not is_dated:
        return False, tuple(calendar)
    days = [at for at in having("date", "day") if ":" not in cell(at) and not _count_in(candidates[at])]
    clocks = [at for at in candidates if re.match(r"\d\d?:\d\d:\d\d(?!:)", cell(at))]
    if days and clocks and not is_dated:
        return False, (days[0], clocks[0])

    def rank(at: int) -> tuple[bool, ...]:
        words = candidates[at]
        is_readable = ":" in cell(at) or _count_in(words) is not None
        return words[0] == "epoch" and _PLAIN_WORDS.issuperset(words), is_readable, _PLAIN_WORDS.issuperset(words)

    ranked = sorted(candidates, key=rank, reverse=True)
    if not ranked:
        raise InputError("missing_field", "the header has no column epoch; name the columns with --columns", "epoch")
    if len(ranked) > 1 and rank(ranked[0]) == rank(ranked[1]) and not all(rank(ranked[0])[1:]):
        raise InputError("bad_header", "two columns could give the epoch; name the columns with --columns", "epoch")
    return False, (ranked[0],)
