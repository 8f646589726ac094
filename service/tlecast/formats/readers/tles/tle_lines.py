"""Files of element sets: in two or three lines, or as OMMs."""

import re
import sys
from collections.abc import Callable, Iterator
from itertools import chain
from typing import NamedTuple

from tlecast.errors import InputError
from tlecast.formats.readers.entry import Lines
from tlecast.formats.readers.tles.loose_lines import mended
from tlecast.formats.text.decoding import InputFile, Source, first_lines, short_lines
from tlecast.orbit.tle import ElementSet, parse_lines, plain_text

_ELEMENT_LINE = re.compile(r"([12])\s+[0-9A-Z]{1,5}[A-Z]?\s.*\d\.\d.{20}", re.IGNORECASE)
_OMM = re.compile(r'CCSDS_OMM_VERS|<(\w+:)?(omm|ndm)\b|MEAN_MOTION|\A\s*(\[\s*)?\{\s*"', re.IGNORECASE)
_WEB_BLANK = re.compile(r"&nbsp;|&#160;|[\u00a0\u2002-\u200a\u202f]")
_WEB_BREAK = re.compile(
    r"</?(?:br|p|pre|div|code|td|tr)\b[^<>]{0,200}>"
    r"|(?<=\S)\s+(?=1\s+\w{5}[UCS]\s+(?:\w+\s+)?\d{5}\.\d{8}\s)|(?<=\d)\s+(?=2\s+\w{5}\s+\d{1,3}\.\d{4}\s+\d{1,3}\.\d{4}\s)",
    re.IGNORECASE,
)
"""A tag that ends a line, or the blank that a web page puts in the place of a line's end."""
_DASHES = str.maketrans("\u2212\u2013\u2011", "---")


class NamedTle(NamedTuple):
    name: str | None
    line1: str
    line2: str
    element_set: ElementSet
    """From an OMM it has more digits than the lines, and the true number where they cannot hold it."""


def _tell_user(text: str) -> None:
    print(f"tlecast: {text}", file=sys.stderr)


def read_tles(
    source: Source, encoding: str | None = None, note: Callable[[str], None] = _tell_user
) -> Iterator[NamedTle | InputError]:
    """A faulty element set is yielded as its error, so that the others still count. `note` hears of mended lines."""
    with InputFile(source, encoding) as file:
        lines = enumerate(file.lines(), 1)
        head = first_lines(lines)
        is_omm = _OMM.search("\n".join(line[:2000] for _, line in head))
        found = False
        try:
            for number, one in _omms(chain(head, lines)) if is_omm else _pairs(chain(head, lines), file.name, note):
                found = True
                yield one.at(f"{file.name}: line {number}") if isinstance(one, InputError) else one
        except InputError as error:
            raise error if error.code == "unreadable" else error.at(file.name) from None
        if not found:
            raise InputError(
                "no_tles", f"{file.name}: there are no TLEs in it, as lines or as OMM in JSON, CSV, KVN or XML"
            )


def _omms(lines: Lines) -> Iterator[tuple[int, NamedTle | InputError]]:
    from tlecast.formats.readers.tles import omm_file

    for number, record in omm_file.records_of(lines):
        try:
            if isinstance(record, InputError):
                raise record
            if record.keys() - {"EPOCH"}:
                element_set = omm_file.element_set_of(record)
                name = plain_text(record.get("OBJECT_NAME", ""))[:256] or None
                yield number, NamedTle(name, *omm_file.lines_of(element_set), element_set)
        except InputError as error:
            yield number, error


def _tidy(lines: Lines) -> Lines:
    for number, raw in lines:
        text = raw if raw.isascii() and "&" not in raw else _WEB_BLANK.sub(" ", raw).translate(_DASHES)
        for part in _WEB_BREAK.split(text) if (len(text) > 69 or "<" in text) and text[:1] != "#" else [text]:
            if (line := part.strip()) and not line.startswith("#"):
                yield number, line


def _pairs(lines: Lines, file_name: str, note: Callable[[str], None]) -> Iterator[tuple[int, NamedTle | InputError]]:
    name: str | None = None
    first: tuple[int, str] | None = None
    noted = {""}
    for number, line in _tidy(short_lines(lines)):
        which = match[1] if (match := _ELEMENT_LINE.match(line[:100])) else None
        if first and which != "2":
            yield first[0], InputError("bad_tle", "line 1 of a TLE has no line 2 after it")
            name = None
        if which == "2" and first:
            try:
                line1, line2, lost = mended(_without_remark(first[1]), _without_remark(line))
                one = NamedTle(name, line1, line2, parse_lines(line1, line2))
                if lost not in noted:
                    noted.add(lost)
                    unchecked = ", so its digits cannot be checked" if "checksum" in lost else ""
                    note(f"{file_name}: line {first[0]}: the TLE has lost {lost}{unchecked}; it is read all the same")
                yield first[0], one
            except InputError as error:
                yield first[0], error
        elif which == "2":
            yield number, InputError("bad_tle", "line 2 of a TLE has no line 1")
        if which != "1":
            name = None if which else plain_text(line[:1000].removeprefix("0 "))[:256]
        first = (number, line) if which == "1" else None
    if first:
        yield first[0], InputError("bad_tle", "line 1 of a TLE has no line 2 after it")


def _without_remark(line: str) -> str:
    """Verification files carry remarks after the 69th column."""
    return line[:69].upper() if line[69:70] in ("", " ", "\t") else line
