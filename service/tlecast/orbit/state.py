"""Validated input: TEME and UTC, whatever the sender used."""

import msgspec

from tlecast.orbit.constants import Floats, Ints

StateId = str | int | None


class State(msgspec.Struct, gc=False):
    """One osculating state, with what the sender or the configuration says of the satellite."""

    norad_id: int
    epoch_us: int
    teme: tuple[float, ...]
    name: str | None = None
    cospar_id: str = ""
    alias: int | None = None
    rev_number: int | None = None
    rev_from_config: bool = False
    bstar: float = 0.0
    bstar_source: str = "none"
    drag_m2_kg: float | None = None
    """Drag coefficient times area over mass."""
    srp_m2_kg: float | None = None
    tle_epoch_us: int | None = None
    maneuver: bool = False
    id: StateId = None
    warnings: tuple[str, ...] = ()


class Ephemeris(msgspec.Struct, eq=False):
    """An operator's table. `head` is its first row, and carries the satellite's details."""

    head: State
    epochs_us: Ints
    teme: Floats
    segment_starts: tuple[int, ...] = ()
    """The rows, after the first, that begin a new segment."""
