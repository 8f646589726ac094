"""What every reader of state files yields."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import msgspec

from tlecast.config import Satellite
from tlecast.errors import InputError
from tlecast.messages import Map


class Entry(msgspec.Struct, gc=False):
    """One message as it would go over the wire, or the reason why there is none."""

    line: int
    message: Map | InputError
    in_table: bool = False
    """A row of an ephemeris file. The first row of a later segment has `maneuver` set."""
    frames: list[bytes] | None = None
    arrival_us: int | None = None
    """These two come from a recording."""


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
    notes: list[str] = field(default_factory=list)
    ends_early: bool = False
    """The file itself shows that more should follow."""
    may_end_early: bool = False
    """The file ends in a number, which could have been cut."""
