"""u-blox's binary fixes, NAV-PVT and NAV-SOL, which pyubx2 checks and decodes."""

import math
from collections.abc import Iterator
from decimal import Decimal
from typing import Any

from tlecast.errors import InputError
from tlecast.formats.readers.entry import Entry, Reading, no_fix
from tlecast.formats.readers.receivers.records import entries_of
from tlecast.formats.readers.vectors import from_geodetic, vector_keys
from tlecast.formats.text.decoding import InputFile
from tlecast.formats.text.epochs import epoch_text, gps_week_us
from tlecast.messages import Map
from tlecast.orbit.time import parse_utc

_LENGTHS = {b"\xb5\x62\x01\x07\x5c\x00": 100, b"\xb5\x62\x01\x07\x54\x00": 92, b"\xb5\x62\x01\x06\x34\x00": 60}
"""NAV-PVT, the same from a u-blox 7, and NAV-SOL."""
_WHOLE_FIXES = (3, 4)
"""In three dimensions, without and with dead reckoning."""


def read_binary(file: InputFile, reading: Reading) -> Iterator[Entry]:
    try:
        from pyubx2 import UBXParseError, UBXReader
    except ImportError:
        raise InputError("unknown_format", "it is a u-blox UBX log; install tlecast[ubx] to read it") from None
    last_ms = None

    def state_of(record: bytes) -> Map | None:
        nonlocal last_ms
        try:
            fix = UBXReader.parse(record)
        except UBXParseError:
            raise InputError("undecodable", "the record's checksum is wrong") from None
        # A receiver may give one fix in both messages.
        if last_ms == (fix.iTOW, "NAV-SOL" if fix.identity == "NAV-PVT" else "NAV-PVT"):
            return None
        if not (state := (_from_pvt if fix.identity == "NAV-PVT" else _from_sol)(fix)):
            raise no_fix("the receiver marks the fix or its time as not valid")
        last_ms = fix.iTOW, fix.identity
        return state

    return entries_of(file, _LENGTHS, state_of, reading)


def _from_sol(fix: Any) -> Map | None:
    if not (fix.gpsFix in _WHOLE_FIXES and fix.gpsfixOK and fix.wknSet and fix.towSet):
        return None
    clock_us = gps_week_us(Decimal(fix.week), Decimal(fix.iTOW) / 1000) + round(fix.fTOW / 1000)
    centimetres = (fix.ecefX, fix.ecefY, fix.ecefZ, fix.ecefVX, fix.ecefVY, fix.ecefVZ)
    keys = {"epoch": epoch_text(clock_us), "time_scale": "GPS", "frame": "ITRF"}
    return keys | vector_keys([value / 1e5 for value in centimetres])


def _from_pvt(fix: Any) -> Map | None:
    is_dated = fix.validDate and fix.validTime and fix.fullyResolved
    if not (fix.fixType in _WHOLE_FIXES and fix.gnssFixOk and is_dated) or fix.invalidLlh:
        return None
    clock_us = parse_utc(f"{fix.year}-{fix.month:02}-{fix.day:02}T{fix.hour:02}:{fix.min:02}:{fix.second:02}")
    latitude, longitude = math.radians(fix.lat), math.radians(fix.lon)
    north, east, up = fix.velN / 1e6, fix.velE / 1e6, -fix.velD / 1e6
    outward = up * math.cos(latitude) - north * math.sin(latitude)
    velocity_km_s = [
        outward * math.cos(longitude) - east * math.sin(longitude),
        outward * math.sin(longitude) + east * math.cos(longitude),
        up * math.sin(latitude) + north * math.cos(latitude),
    ]
    keys = {"epoch": epoch_text(clock_us + round(fix.nano / 1000)), "time_scale": "UTC", "frame": "ITRF"}
    return keys | vector_keys(from_geodetic(fix.lat, fix.lon, fix.height / 1e6) + velocity_km_s)
