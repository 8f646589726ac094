"""States in a table of delimited text, such as a telemetry export or an STK report."""

import re
import shlex
from collections import deque
from collections.abc import Iterator
from itertools import islice

from tlecast.errors import InputError, quoted
from tlecast.formats.readers.entry import Entry, Lines, Object, Reading, no_fix
from tlecast.formats.readers.tables.fix_quality import FixQuality
from tlecast.formats.readers.tables.layout import Layout
from tlecast.formats.text import cells as cell_syntax
from tlecast.formats.text.cells import Header, header_of
from tlecast.formats.text.headings import POSITION, VELOCITY, is_unit
from tlecast.intake.frame_names import frame_named
from tlecast.messages import Map

COLUMNS = ("norad_id", "epoch", "time_scale", "frame", *POSITION, *VELOCITY)
_STK_TITLE = re.compile(r"\W*Satellite-([^:]{1,80}):\s+(\w{1,30})( ECI)? (Position|Classical)", re.IGNORECASE)
_STK_PRINTED = re.compile(r"\W*\d\d? \w{3} \d{4} \d\d:\d\d:\d\d\W*")
"""The time of printing, above each satellite's title."""
_INTELSAT_TITLE = re.compile(r"\W*(?:ECF|ECI) Ephemeris for (?:Intelsat )?([^/,;]{1,80})", re.IGNORECASE)
_MOST_LINES_IN_A_CELL = 3


def read(lines: Lines, reading: Reading) -> Iterator[Entry]:
    table = _Table(reading)
    reading.used.add("columns")
    unread = deque[tuple[int, str]]()
    while row := (unread.popleft() if unread else next(lines, None)):
        number, line = row
        if '"' in line and table.header and line.count('"') % 2:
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
        self._quality = FixQuality(())
        self._known: Map = {}
        self._titled, self._is_ephemeris = Object(), False

    def take(self, number: int, line: str) -> Entry | None:
        """The entry for a row of data. Raises for a header that is no use."""
        if title := _STK_TITLE.match(line):
            self._take_title(title[1], title[2])
            return None
        if title := _INTELSAT_TITLE.match(line):
            self._take_title(title[1], is_ephemeris=True)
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
        if self._titled.name and len(cells) < len(POSITION) and _STK_PRINTED.fullmatch(line):
            return None
        is_comment = cell_syntax.is_comment(line)
        if (is_comment or not cell_syntax.has_number(cells)) and (
            self._take_heading(number, line, cells) or is_comment
        ):
            return None
        if self._layout is None:
            cells = _settled(self.header, line)
            self._quality = FixQuality(self.header.choices[0])
        # A row with no fix often has no time either, so the layout waits for one that has.
        if heading := self._quality.objection(cells):
            return Entry(number, no_fix(f"the column {quoted(heading)} marks no fix (a - in --columns ignores it)"))
        self._layout = self._layout or self._planned(self.header, cells)
        return self._entry(number, cells, self._layout, self.header.delimiter == ";")

    def _entry(self, number: int, cells: list[str], layout: Layout, commas_are_decimal: bool) -> Entry:
        own = layout.object_of(cells) if layout.names_objects else None if layout.numbers_objects else self._titled
        try:
            state = layout.state(cells, commas_are_decimal)
        except InputError as error:
            # A line of prose names no object.
            is_row = cell_syntax.numbers_among(cells) >= len(POSITION)
            return Entry(number, error, object=own if is_row and own and own.is_labelled else None)
        return Entry(number, state, in_table=self._is_ephemeris and own is self._titled, object=own)

    def _take_title(self, name: str, frame: str = "", is_ephemeris: bool = False) -> None:
        """A title names the satellite, and STK's the frame too. With --columns the user's frame counts."""
        is_overruled = self._reading.columns and "frame" in self._reading.supplied
        self._titled, self._is_ephemeris, self._layout = Object(name.strip()), is_ephemeris, None
        self._known = {"frame": frame} if frame_named(frame) and not is_overruled else {}

    def _take_heading(self, number: int, line: str, cells: list[str]) -> bool:
        """Whether the line is a header, a row of units, or a rule under a header."""
        assert self.header
        if (header := header_of(number, line)) is not None:
            is_remark = cell_syntax.is_comment(line) and header.score < self.header.score
            if not (self._reading.columns or is_remark):
                self.header, self._units, self._layout = header, [], None
        elif sum(map(is_unit, cells)) >= (1 if len(cells) == len(self.header.choices[0]) else len(POSITION)):
            self._units, self._layout = [cell.strip("#()[] ") for cell in cells], None
        else:
            return not line.strip("-=+|,; \t")
        return True

    def _planned(self, header: Header, cells: list[str]) -> Layout:
        (names,) = header.choices
        # Between blanks, a column with no unit has no cell, and such columns come first.
        units = ([""] * len(names) + self._units)[-len(names) :] if header.delimiter == " " else self._units
        try:
            layout = Layout(names, units, cells, self._known, self._reading)
            is_named = layout.names_objects or self._titled.is_labelled
            layout.require(*(() if is_named else ("norad_id",)), "time_scale", "frame")
        except InputError as error:
            raise error.at(f"line {header.line}") from None
        for name in layout.unused:
            self._reading.note(f"the column {quoted(name)} is not used")
        for key in self._reading.supplied.keys() & {"frame", "time_scale"}:
            if columns := layout.columns_for(key, self._reading.supplied[key]):
                self._reading.remedies[key] = f"add {shlex.quote(f'--columns={columns}')}"
        return layout


def _settled(header: Header, line: str) -> list[str]:
    """The cells of a row of data, which shows how the header is parted."""
    ways = list(cell_syntax.splits(line, header.delimiter))
    fitting = ((names, cells) for cells in ways for names in reversed(header.choices) if len(names) == len(cells))
    names, cells = next(fitting, (header.choices[0], ways[0]))
    header.choices = [names]
    return cells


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
