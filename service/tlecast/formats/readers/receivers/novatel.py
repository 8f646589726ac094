"""NovAtel's BESTXYZ log, in ASCII, abbreviated ASCII or binary: Earth-fixed metres, at a GPS week and second."""

import math
import re
import struct
import zlib
from collections.abc import Iterator, Sequence
from decimal import Decimal
from typing import NamedTuple

from tlecast.errors import InputError
from tlecast.formats.readers.entry import Entry, Lines, Object, Reading, no_fix
from tlecast.formats.readers.receivers.records import entries_of
from tlecast.formats.readers.vectors import numbers_in, vector_keys
from tlecast.formats.text.decoding import InputFile
from tlecast.formats.text.epochs import epoch_text, gps_week_us, required_decimal
from tlecast.messages import Map
from tlecast.orbit.constants import EARTH_RADIUS_KM, EARTH_SPIN_RAD_S, TRUE_MU_KM3_S2

_ASCII = re.compile(r"#(BESTXYZA,[^#*]*)(?:\*([0-9a-f]{8}))?", re.IGNORECASE)
_ABBREVIATED = re.compile(r"<(BESTXYZ .*)", re.IGNORECASE)
_HEADER_FIELDS, _BODY_FIELDS = 10, 28
_BINARY = struct.Struct("<13xBHI8x II3d3f II3d3f 4xf16xI")
_START = b"\xaa\x44\x12\x1c\xf1\x00"
_KNOWN_TIMES = {100: "COARSE", 120: "COARSESTEERING", 140: "FINEADJUSTING", 160: "FINE", 170: "FINEBACKUPSTEERING"}
_KNOWN_TIMES |= {180: "FINESTEERING"}
_UNMEASURED = {0: "NONE", 1: "FIXEDPOS", 2: "FIXEDHEIGHT", 19: "PROPAGATED"}
"""Types of solution, by their numbers in binary."""


class _Solution(NamedTuple):
    """A position in metres or a velocity in m/s."""

    is_measured: bool
    vector: Sequence[float]
    sigmas: Sequence[float]


def read(lines: Lines, reading: Reading) -> Iterator[Entry]:
    reading.is_receiver_log = True
    heading: re.Match[str] | None = None
    for number, line in lines:
        logs = [(log[1], log[2] or "") for log in _ASCII.finditer(line)]
        abbreviated = f"{heading[1]} {line.partition('<')[2]}" if heading else None
        heading = _ABBREVIATED.search(line) or (heading if not line.strip() else None)
        for text, crc in [(abbreviated, None)] if abbreviated and line.strip() else logs:
            try:
                yield Entry(number, _from_text(text, crc), object=Object())
            except InputError as error:
                yield Entry(number, error)


def read_binary(file: InputFile, reading: Reading) -> Iterator[Entry]:
    def state_of(record: bytes) -> Map:
        time_status, week, milliseconds, *values, latency_s, crc = _BINARY.unpack(record)
        _check(record[:-4], crc)
        position, velocity = (
            _Solution(status == 0 and kind not in _UNMEASURED, numbers[:3], numbers[3:])
            for status, kind, *numbers in (values[:8], values[8:])
        )
        when = Decimal(week), Decimal(milliseconds) / 1000
        return _state(when if time_status in _KNOWN_TIMES else None, position, velocity, latency_s)

    return entries_of(file, {_START: _BINARY.size}, state_of, reading)


def _check(content: bytes, crc: int) -> None:
    """NovAtel's is the usual CRC-32 without its two inversions."""
    if zlib.crc32(content, 0xFFFFFFFF) ^ 0xFFFFFFFF != crc:
        raise InputError("undecodable", "the log's checksum is wrong")


def _from_text(text: str, crc: str | None) -> Map:
    """The abbreviated form has no checksum."""
    if crc == "":
        raise InputError("undecodable", "the log has lost its checksum")
    if crc:
        _check(text.encode(errors="replace"), int(crc, 16))
    cells = re.split(r"[,;]" if crc else r"\s+", re.sub(r'"[^"]*"', '""', text.upper().strip()))
    if len(cells) != _HEADER_FIELDS + _BODY_FIELDS:
        raise InputError("undecodable", f"the log has {len(cells)} fields, not {_HEADER_FIELDS + _BODY_FIELDS}")
    time_status, week, seconds = cells[4:7]
    body = cells[_HEADER_FIELDS:]
    position, velocity = (
        _Solution(status == "SOL_COMPUTED" and kind not in _UNMEASURED.values(), *map(numbers_in, (rest[:3], rest[3:])))
        for status, kind, *rest in (body[:8], body[8:16])
    )
    when = (required_decimal(week), required_decimal(seconds)) if time_status in _KNOWN_TIMES.values() else None
    return _state(when, position, velocity, numbers_in(body[17:18])[0])


def _state(when: tuple[Decimal, Decimal] | None, position: _Solution, velocity: _Solution, latency_s: float) -> Map:
    if when is None or not position.is_measured:
        raise no_fix("the receiver marks the solution as not computed, or its time as not known")
    state = {"epoch": epoch_text(gps_week_us(*when)), "time_scale": "GPS", "frame": "ITRF"}
    position_km = [value / 1e3 for value in position.vector]
    if not velocity.is_measured:
        return state | vector_keys(position_km)
    # The velocity is that of a moment before, which in a low orbit is 8 m/s for each second.
    before_km_s = [value / 1e3 for value in velocity.vector]
    gains_km_s2 = _acceleration_km_s2(position_km, before_km_s, latency_s / 2)
    velocity_km_s = [value + gain * latency_s for value, gain in zip(before_km_s, gains_km_s2, strict=True)]
    variances = [(sigma / 1e3) * (sigma / 1e3) for sigma in (*position.sigmas, *velocity.sigmas)]
    covariance = [value for row, variance in enumerate(variances) for value in (*[0.0] * row, variance)]
    return state | vector_keys(position_km + velocity_km_s) | {"covariance": covariance}


def _acceleration_km_s2(position_km: Sequence[float], velocity_km_s: Sequence[float], ago_s: float) -> list[float]:
    """In the Earth's axes. The oblateness that is left out is a thousandth of it."""
    x, y, z = (place - speed * ago_s for place, speed in zip(position_km, velocity_km_s, strict=True))
    radius_km, spin = max(math.hypot(x, y, z), EARTH_RADIUS_KM), EARTH_SPIN_RAD_S
    pull = -TRUE_MU_KM3_S2 / (radius_km * radius_km * radius_km)
    vx, vy, _ = velocity_km_s
    return [(pull + spin**2) * x + 2 * spin * vy, (pull + spin**2) * y - 2 * spin * vx, pull * z]
