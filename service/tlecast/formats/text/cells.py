"""The cells of a line of delimited text, and whether they are a header."""

import csv
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from tlecast.errors import InputError
from tlecast.formats.text import headings
from tlecast.formats.text.spelling import unpadded

DELIMITERS = ",;\t| "
"""In the order in which they are tried. A blank stands for any run of blanks and tabs."""
_LONGEST_HEADER_CHARS = 65_536
_DATE_WITH_BLANKS = re.compile(
    r"(?<![^\s])(?:\d\d? +[a-z]{3,9} +\d{4}|\d{1,4}[-/.]\w{1,3}[-/.]\d{1,4}|\d{4}[-/]\d{3}) +\d\d?:\d\d[\d:.,]*"
    r"(?: [AP]M\b)?",
    re.IGNORECASE,
)
_NUMBER_START = re.compile(r"[-+\u2212]?[.,]?\d")
_FEWEST_KNOWN = 5
"""Half of the ten columns of a state, so that a header with a mistake is still seen as one."""
_COMMENT = re.compile(r"""\s*["']?(?!#(VALUE!|REF!|DIV/0!|NUM!|NAME\?|NULL!|N/A|#+[,;\t]))(#|%|//)""")
"""A spreadsheet's error values begin like a comment, but their row is a faulty one."""
_PLACES = (headings.POSITION, headings.GEODETIC, headings.ELEMENTS)


@dataclass
class Header:
    line: int
    delimiter: str
    choices: list[list[str]]
    """The ways to part it into cells. Between blanks there may be two, and the first row of data settles which."""
    score: int
    """How many of its headings are known."""


def splits(line: str, delimiter: str) -> Iterator[list[str]]:
    """The ways to part a row into cells, the likeliest first."""
    if delimiter != " ":
        yield _cells(line, delimiter)
        return
    text = " ".join(unpadded(line).split())
    if '"' not in text:
        yield _cells(_DATE_WITH_BLANKS.sub(r'"\g<0>"', text), " ")
    yield _cells(text, " ")
    yield re.split(r"\s{2,}|\t", line.strip())


def split(line: str, delimiter: str, count: int) -> list[str]:
    """The row's cells: `count` of them if it can be parted so."""
    if '"' not in line:
        cells = line.split() if delimiter == " " else [*map(str.strip, line.split(delimiter))]
        if len(cells) == count:
            return cells
    ways = splits(line, delimiter)
    likeliest = next(ways)
    return likeliest if len(likeliest) == count else next((way for way in ways if len(way) == count), likeliest)


def _cells(line: str, delimiter: str) -> list[str]:
    try:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])]
    except csv.Error as error:
        raise InputError("undecodable", f"the row is not valid CSV: {error}") from None


def is_comment(line: str) -> bool:
    return bool(_COMMENT.match(line))


def numbers_among(cells: Sequence[str]) -> int:
    return sum(bool(_NUMBER_START.match(cell)) for cell in cells)


def has_number(cells: Sequence[str]) -> bool:
    return any(map(_NUMBER_START.match, cells))


def header_of(number: int, line: str) -> Header | None:
    """None unless the line names a position, or five things that a state has."""
    text = line.lstrip("#%/ ")[:_LONGEST_HEADER_CHARS]
    for delimiter in DELIMITERS:
        try:
            choices = [_cells(text, delimiter)] if delimiter != " " else _between_blanks(text)
        except InputError:
            continue
        if scored := [(score, cells) for cells in choices if (score := _score(cells))]:
            return Header(number, delimiter, [cells for _, cells in scored], max(score for score, _ in scored))
    return None


def _between_blanks(text: str) -> list[list[str]]:
    """A unit in brackets belongs to the heading before it."""
    by_single = _cells(re.sub(r" (?=[(\[])", "\u00a0", " ".join(text.split())), " ")
    return [[cell.replace("\u00a0", " ") for cell in by_single], re.split(r"\s{2,}|\t", text.strip())]


def _score(cells: list[str]) -> int:
    if numbers_among(cells) >= len(headings.POSITION):
        return 0
    known = [heading.quantity for cell in cells if (heading := headings.heading_of(cell))]
    known = [quantity for quantity in known if quantity not in (headings.OBJECT, headings.QUALITY)]
    has_place = any(set(place) <= set(known) for place in _PLACES)
    # A sentence may hold a few such words by chance, but not many for its length.
    has_many = len(set(known)) >= _FEWEST_KNOWN and len(cells) <= 3 * len(known)
    return len(known) if has_many or (has_place and (headings.TIME in known or len(known) >= _FEWEST_KNOWN)) else 0
