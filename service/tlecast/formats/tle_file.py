"""Files of two- or three-line element sets."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from tlecast.errors import InputError
from tlecast.formats.text import InputFile, Source
from tlecast.orbit.tle import ElementSet, parse_lines, plain_text

_ELEMENT_LINE = re.compile(r"([12])\s+[0-9A-Z]{1,5}[A-Z]?\s.*\d\.\d.{20}", re.IGNORECASE)


class NamedTle(NamedTuple):
    name: str | None
    line1: str
    line2: str
    element_set: ElementSet


def read_tles(source: Source, encoding: str | None = None) -> Iterator[NamedTle | InputError]:
    """A faulty element set is yielded as its error, so that the others still count."""
    with InputFile(source, encoding) as file:
        name: str | None = None
        first: tuple[int, str] | None = None
        found = False
        for number, raw in enumerate(file.lines(), 1):
            line = raw.replace("\u00a0", " ").strip()
            if not line or line.startswith("#"):
                continue
            which = match[1] if (match := _ELEMENT_LINE.match(line[:100])) else None
            found = found or which is not None
            if first and which != "2":
                yield _fault(file, first[0], "line 1 of a TLE has no line 2 after it")
                name = None
            if which == "2":
                yield (
                    _paired(file, name, first, line) if first else _fault(file, number, "line 2 of a TLE has no line 1")
                )
                name = None
            elif which is None:
                name = plain_text(line.removeprefix("0 "))[:256]
            first = (number, line) if which == "1" else None
        if first:
            yield _fault(file, first[0], "line 1 of a TLE has no line 2 after it")
        if not found:
            raise InputError("no_tles", f"{file.name}: there are no TLEs in it")


def _fault(file: InputFile, line: int, cause: str) -> InputError:
    return InputError("bad_tle", f"{file.name}: line {line}: {cause}")


def _paired(file: InputFile, name: str | None, first: tuple[int, str], second: str) -> NamedTle | InputError:
    # Verification files carry remarks after the 69th column.
    line1, line2 = (line[:69].upper() if line[69:70] in ("", " ", "\t") else line for line in (first[1], second))
    try:
        return NamedTle(name, line1, line2, parse_lines(line1, line2))
    except InputError as error:
        return error.at(f"{file.name}: line {first[0]}")
