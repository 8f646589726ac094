"""The ILRS's Consolidated Prediction Format, versions 1 and 2: positions in metres and UTC, for laser ranging."""

import re
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from tlecast.config import designator
from tlecast.errors import InputError, quoted
from tlecast.formats.readers.entry import Entry, Lines, Object, Reading
from tlecast.formats.readers.vectors import numbers_in
from tlecast.messages import Map
from tlecast.orbit.time import DAY_US, SECOND_US, UNIX_MJD, iso, parse_utc, within_tle_years

_FRAMES = {"0": "ITRF", "1": "TOD", "2": "EME2000"}
_NAME_FIELDS = {"1": 9, "2": 10}
"""Where the target's name stands in H1, by version."""
_FRAME_FIELD = 19
_NO_NUMBERS = (0, 99999, 99999999)
"""What centres write until a satellite is catalogued."""
_LEAP_SPAN_US = 7 * DAY_US
"""Longer than a flag stays set after its leap second."""


def read(lines: Lines, reading: Reading) -> Iterator[Entry]:
    """A position waits for the velocity that may follow it."""
    first: list[str] = []
    target: _Target | None = None
    waiting: Entry | None = None
    has_ended = False
    for number, line in lines:
        cells = line.split() or [""]
        kind = cells[0].upper()
        if waiting and kind in ("10", "99", "H1"):
            yield waiting
            waiting = None
        if kind == "H1":
            first, has_ended = cells, False
        elif kind == "H2":
            try:
                target = _Target(first, cells, reading)
            except InputError as error:
                raise error.at(f"line {number}") from None
        elif kind == "99":
            has_ended = True
        elif kind == "10" or (kind == "20" and waiting):
            if target is None:
                raise InputError("bad_header", f"line {number}: the header's line H2 is missing")
            try:
                reading.require_ended(number)
                if waiting and isinstance(waiting.message, dict):
                    waiting.message |= _velocity_keys(cells)
                else:
                    waiting = Entry(number, target.row(cells), in_table=True, object=target.object)
            except InputError as error:
                yield Entry(number, error, object=target.object)
        elif target and not has_ended and not re.fullmatch(r"H\d|[02-7]0|#.*|", kind):
            yield Entry(number, InputError("undecodable", f"{quoted(line)} is not a record of a CPF"))
    yield from [waiting] if waiting else []
    if not has_ended:
        reading.note_early_end("its line 99")


def _velocity_keys(cells: list[str]) -> Map:
    """Zeros stand for none."""
    velocity_m_s = numbers_in(cells[1:], 4)[1:]
    return {"velocity_km_s": [value / 1e3 for value in velocity_m_s]} if any(velocity_m_s) else {}


class _Target:
    def __init__(self, first: list[str], second: list[str], reading: Reading) -> None:
        if not (name_field := _NAME_FIELDS.get("".join(first[2:3]).lstrip("0"))):
            raise InputError("bad_version", "the line H1 above is not that of a CPF of version 1 or 2")
        if not (frame := _FRAMES.get("".join(second[_FRAME_FIELD : _FRAME_FIELD + 1]))):
            raise InputError("unknown_frame", "H2 does not give the reference frame as 0, 1 or 2", "frame")
        number = int(second[3]) if re.fullmatch(r"\d{1,9}", second[3], re.ASCII) else 0
        name, cospar_id = "".join(first[name_field : name_field + 1]), _designator(second[1])
        self.object = Object(name, cospar_id, None if number in _NO_NUMBERS else number)
        self._shared: Map = {"time_scale": "UTC", "frame": frame, "name": name or None, "cospar_id": cospar_id or None}
        with suppress(InputError, IndexError):
            self._shared["created"] = iso(parse_utc("{}-{:0>2}-{:0>2}T{:0>2}:00:00".format(*first[4:8])))
        self._reading = reading

    def row(self, cells: list[str]) -> Map:
        direction, mjd, seconds, leap_flag, *position_m = numbers_in(cells[1:], 7)
        if direction:
            raise InputError("not_states", "the row is the path of a light pulse to or from a far target, not a state")
        if not (mjd.is_integer() and abs(mjd) < 1e6 and 0.0 <= seconds <= 86401.0):
            raise InputError("bad_epoch", f"{mjd:g} and {seconds:g} are not an MJD and the seconds of its day", "epoch")
        clock_us = within_tle_years((int(mjd) - UNIX_MJD) * DAY_US + round(seconds * SECOND_US))
        if leap_flag:
            # The times run on evenly through a leap second, and the flag says that it is still to be applied.
            before_us, after_us = self._reading.config.iers.tai_minus_utc_us(np.array([-_LEAP_SPAN_US, 0]) + clock_us)
            clock_us -= int(after_us - before_us)
            self._reading.note(
                "rows have the leap second flag, so any leap second just before is taken off their times"
            )
        return self._shared | {"epoch": iso(clock_us), "position_km": [value / 1e3 for value in position_m]}


def _designator(ilrs_id: str) -> str:
    """The ILRS writes 1992-070B as 9207002. The letters leave out I and O."""
    letters = "ABCDEFGHJKLMNPQRSTUVWXYZ"
    if not (parts := re.fullmatch(r"(\d{5})(\d\d)", ilrs_id.zfill(7), re.ASCII)) or not int(parts[2]):
        return ""
    high, low = divmod(int(parts[2]) - 1, len(letters))
    return designator(parts[1] + (letters[high - 1] if high else "") + letters[low])
