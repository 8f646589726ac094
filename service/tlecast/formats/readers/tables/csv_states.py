"""States in a table of delimited text, such as a telemetry export or an STK report."""

import re
from collections import deque
from collections.abc import Iterator
from itertools import islice

from tlecast.errors import InputError, quoted
from tlecast.formats.readers.entry import Entry, Lines, Reading
from tlecast.formats.readers.tables.layout import Layout
from tlecast.formats.text import cells as cell_syntax
from tlecast.formats.text.cells import Header, header_of
from tlecast.formats.text.headings import POSITION, VELOCITY, is_unit
from tlecast.intake.frame_names import frame_named
from tlecast.messages import Map

COLUMNS = ("norad_id", "epoch", "time_scale", "frame", *POSITION, *VELOCITY)
_STK_TITLE = re.compile(r"\W*Satellite-([^:]{1,80}):\s+(\w{1,30})( ECI)? (Position|Classical)", re.IGNORECASE)
_MOST_LINES_IN_A_CELL = 3


def read(lines: Lines, reading: Reading) -> Iterator[Entry]:
    table = _Table(reading)
    unread = deque[tuple[int, str]]()
    while row := (unread.popleft() if unread else next(lines, None)):
        number, line = row
        if table.header and line.count('"') % 2:
            line = _joined(line, unread, lines, table.header)
        if entry := table.take(number, line):
            yield entry
    reading.may_end_early = True


class _Table:
    """A header may come again further down, as in files that were joined, and then counts from there."""

    def __init__(self, reading: Reading) -> None:
        self._reading = reading
        self.header: Header | None = None
        self._units: list[str] = []
        self._layout: Layout | None = None
        self._known: Map = {}
        self._titled = ""

    def take(self, number: int, line: str) -> Entry | None:
        """The entry for a row of data. Raises for a header that is no use."""
        if title := _STK_TITLE.match(line):
            self._take_title(number, *title.groups()[:2])
            return None
        if self.header is None:
            self.header = (
                _named_header(number, line, self._reading) if self._reading.columns else header_of(number, line)
            )
            if self.header is None or not self._reading.columns:
                return None
        try:
            cells = cell_syntax.split(line, self.header.delimiter, len(self.header.choices[0]))
        except InputError as error:
            return Entry(number, error)
        if not any(cells):
            return None
        is_comment = cell_syntax.is_comment(line)
        if (is_comment or not cell_syntax.has_number(cells)) and (
            self._take_heading(number, line, cells) or is_comment
        ):
            return None
        if self._layout is None:
            self._layout, cells = self._planned(self.header, line)
        try:
            return Entry(number, self._layout.state(cells, self.header.delimiter == ";"))
        except InputError as error:
            return Entry(number, error)

    def _take_title(self, number: int, name: str, frame: str) -> None:
        """STK's title names the satellite and the frame."""
        if self._titled not in ("", name):
            raise InputError(
                "bad_header", f"line {number}: the report goes on to {quoted(name)}; give one satellite a file"
            )
        self._titled, self._known, self._layout = name, {"frame": frame} if frame_named(frame) else {}, None

    def _take_heading(self, number: int, line: str, cells: list[str]) -> bool:
        """Whether the line is a header, a row of units, or a rule under a header."""
        assert self.header
        if (header := header_of(number, line)) is not None:
            is_remark = cell_syntax.is_comment(line) and header.score < self.header.score
            if not (self._reading.columns or is_remark):
                self.header, self._units, self._layout = header, [], None
        elif sum(map(is_unit, cells)) >= (1 if len(cells) == len(self.header.choices[0]) else len(POSITION)):
            # Between blanks, a column with no unit has no cell, and such columns come first.
            lacking = len(self.header.choices[0]) - len(cells) if self.header.delimiter == " " else 0
            self._units, self._layout = [""] * lacking + [cell.strip("#()[] ") for cell in cells], None
        else:
            return not line.strip("-=+|,; \t")
        return True

    def _planned(self, header: Header, line: str) -> tuple[Layout, list[str]]:
        """The layout, now that a row of data shows how the header is parted, and that row's cells."""
        ways = list(cell_syntax.splits(line, header.delimiter))
        fitting = ((names, cells) for cells in ways for names in reversed(header.choices) if len(names) == len(cells))
        names, cells = next(fitting, (header.choices[0], ways[0]))
        header.choices = [names]
        try:
            layout = Layout(names, self._units, cells, self._known, self._reading)
            layout.require("norad_id", "time_scale", "frame")
        except InputError as error:
            raise error.at(f"line {header.line}") from None
        for name in layout.unused:
            self._reading.note(f"the column {quoted(name)} is not used")
        return layout, cells


def _named_header(number: int, line: str, reading: Reading) -> Header | None:
    """The user's columns as the header, once this line proves to be the first row of data."""
    names, counts = list(reading.columns or ()), []
    for delimiter in cell_syntax.DELIMITERS if not cell_syntax.is_comment(line) else ():
        cells = cell_syntax.split(line.rstrip(delimiter + " "), delimiter, len(names))
        if cell_syntax.numbers_among(cells) > len(POSITION):
            if len(cells) == len(names):
                return Header(number, delimiter, [names], len(names))
            counts.append(len(cells))
    if counts:
        raise InputError(
            "bad_header", f"line {number}: the row has {counts[0]} cells, and --columns names {len(names)}"
        )
    return None


def _joined(line: str, unread: deque[tuple[int, str]], lines: Lines, header: Header) -> str:
    """A quoted cell may span a few lines; a stray quote must not swallow the rows after it."""

    def is_whole_row(text: str) -> bool:
        try:
            return len(next(cell_syntax.splits(text, header.delimiter))) == len(header.choices[0])
        except InputError:
            return False

    unread.extend(islice(lines, max(_MOST_LINES_IN_A_CELL - len(unread), 0)))
    for count in range(1, len(unread) + 1):
        whole = " ".join([line, *(text for _, text in islice(unread, count))])
        if (
            not is_whole_row(unread[count - 1][1].replace('"', ""))
            and whole.count('"') % 2 == 0
            and is_whole_row(whole)
        ):
            for _ in range(count):
                unread.popleft()
            return whole
    return line
