"""What every reader of state files takes and yields."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import msgspec

from tlecast.config import Config, Satellite
from tlecast.errors import InputError, quoted
from tlecast.formats.readers.sigmas import Sigmas
from tlecast.messages import Map

Lines = Iterator[tuple[int, str]]
"""A file's lines, each with its number."""
MAX_HELD_STATES = 300_000
"""The most states of one file that are held at once. Each takes about 1 kB, so all stay well under 1 GB."""
MOST_BAD_AT_FIRST = 20_000
"""By choice: a file that begins with this many bad rows is given up, which takes about a second."""
NO_FIX = "no_fix"
_MOST_NOTES = 200
"""By choice, more than anyone reads."""


class Object(NamedTuple):
    """What a file calls the thing whose state it gives."""

    name: str = ""
    object_id: str = ""
    """An international designator, or the producer's own label."""
    norad_id: int | None = None
    implied_id: int | None = None
    """A catalogue number that the file suggests but does not state."""

    @property
    def is_labelled(self) -> bool:
        return bool(self.name or self.object_id or self.implied_id)

    def __str__(self) -> str:
        labels = [quoted(label) for label in (self.name, self.object_id) if label]
        labels += [str(number)] if (number := self.norad_id or self.implied_id) else []
        return " / ".join(labels) or "an object with no name"


class Entry(msgspec.Struct, gc=False):
    """One message as it would go over the wire, or the reason why there is none."""

    line: int
    message: Map | InputError
    in_table: bool = False
    """A row of an ephemeris file. The first row of a later segment has `maneuver` set."""
    frames: list[bytes] | None = None
    arrival_us: int | None = None
    """These two come from a recording."""
    sigmas: Sigmas | None = None
    """Of the row's table or segment; complete only once that has been read to its end."""
    object: Object | None = None
    """None for a message that names its own satellite, and for a fault whose object is not known."""
    file: str = ""
    """Set only where several are read."""

    @property
    def place(self) -> str:
        return ": ".join(filter(None, (self.file, f"line {self.line}" if self.line else "")))


@dataclass
class Reading:
    """What the user supplies for a file, and what its reader has to remark."""

    supplied: Map = field(default_factory=dict)
    """Values for the keys that the file lacks."""
    satellites: Sequence[Satellite] = ()
    date_order: str | None = None
    encoding: str | None = None
    columns: Sequence[str] | None = None
    """The names of a table's columns, in order, in place of its header."""
    epoch_format: str | None = None
    """What an epoch that is a bare number counts."""
    object_name: str | None = None
    """The one to read, in a file of several objects."""
    config: Config = field(default_factory=Config)
    is_averaged: bool = False
    """Dense fixes are averaged as they come, so their count has no limit."""
    is_held_whole: bool = False
    """The caller keeps every entry, so a file of more than `MAX_HELD_STATES` is refused."""
    span_us: tuple[int, int] | None = None
    """States well outside it are passed over, so that a part of a file too large to hold can be used."""
    wants_velocities: bool = True
    """An ephemeris of positions gets its velocities. A fit does without, since it must know which were measured."""
    wants_whole_states: bool = False
    """A receiver's log of positions gets velocities too, for a caller that takes each state by itself."""
    used: set[str] = field(default_factory=set)
    """Which of `columns`, `epoch_format`, `date_order` and `encoding` have made a difference."""

    file_name: str = ""
    unended_line: int | None = None
    """The number of the last line, once it has been read, if no newline ends it."""
    notes: list[str] = field(default_factory=list)
    ends_early: bool = False
    """The file itself shows that more should follow."""
    may_end_early: bool = False
    """The file ends in a number, which could have been cut."""
    is_separation: bool = False
    """The file is a launcher's report, so the satellite has no orbit before its state."""
    is_receiver_log: bool = False
    remedies: dict[str, str] = field(default_factory=dict)
    """For `frame` or `time_scale`, how to have the flag's in place of the file's."""

    def for_another_file(self) -> "Reading":
        return replace(self, notes=[], remedies={})

    def note(self, text: str) -> None:
        """Remark on the file, once."""
        if len(self.notes) < _MOST_NOTES and text not in self.notes:
            self.notes.append(text)

    def note_early_end(self, lacking: str) -> None:
        self.ends_early = True
        self.note(f"the file ends before {lacking}; was it cut short?")

    def require_ended(self, line: int) -> None:
        """Raises for a row that more must follow, if the file stops within it."""
        if line == self.unended_line:
            raise InputError("cut_short", "the file stops in this row, so its last number may have lost digits")

    def needed(self, key: str, cause: str) -> str:
        """The `frame` or `time_scale` that the user supplied because, as `cause` says, the file gives none."""
        if key not in self.supplied:
            raise InputError("missing_field", f"{cause}; pass --{key.replace('_', '-')}", key)
        return str(self.supplied[key])


def no_fix(why: str) -> InputError:
    """For a row that the file itself marks as no use. Such rows are counted, and are no fault."""
    return InputError(NO_FIX, why)


def require_room(held: int) -> None:
    if held > MAX_HELD_STATES:
        raise InputError(
            "too_large",
            f"it has more than {MAX_HELD_STATES:,} states, the most that are held at once; split or thin it",
        )
