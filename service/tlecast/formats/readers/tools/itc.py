"""Modified ITC ephemerides, as Starlink publishes them: EME2000, UTC, km and km/s.

Four lines of header come first. Each row may be followed by three lines of covariance: its lower triangle, row by row.
"""

import re
from collections.abc import Iterator
from contextlib import suppress

from tlecast.errors import InputError, quoted
from tlecast.formats.readers.entry import Entry, Lines, Object, Reading
from tlecast.formats.readers.sigmas import Sigmas
from tlecast.formats.readers.vectors import numbers_in, vector_keys
from tlecast.formats.text.epochs import spelt_us
from tlecast.messages import Map
from tlecast.orbit.time import iso, parse_utc

_EPOCH = re.compile(r"(\d{4})(\d{3})(\d\d)(\d\d)(\d\d(?:\.\d+)?)\.?", re.ASCII)
_STATED_TIME = re.compile(r"(created|ephemeris_stop) *: *(\d{4}-\d\d-\d\d[ T]\d\d:\d\d:\d\d)", re.IGNORECASE)
_FILE_NAME = re.compile(r"MEME_([1-9]\d{0,8})_([^_]+)_")
"""The format has no place for the satellite, so its number and name stand in the file's name."""
_COVARIANCE_LINES = 3


def read(lines: Lines, reading: Reading) -> Iterator[Entry]:
    named = _FILE_NAME.search(reading.file_name)
    shared: Map = {"time_scale": "UTC", "frame": "EME2000"} | ({"name": named[2]} if named else {})
    own = Object(named[2], implied_id=int(named[1])) if named else Object()
    stop_us: int | None = None
    last_us: int | None = None
    covariance_lines, sigmas = 0, Sigmas()
    for number, line in lines:
        first, *cells = line.split() or ["#"]
        if first.startswith("#"):
            continue
        is_header = not re.match(r"[-+.\d]", first) and (not covariance_lines or ":" in line or not cells)
        if is_header or (last_us is None and len(cells) != 6 and not _EPOCH.match(first)):
            for key, text in _STATED_TIME.findall(line):
                with suppress(InputError):
                    if key.lower() == "created":
                        shared["created"] = iso(spelt_us(text, "UTC", reading))
                    else:
                        stop_us = spelt_us(text, "UTC", reading)
        elif covariance_lines and not re.match(r"\d{8}", first):
            try:
                if covariance_lines == _COVARIANCE_LINES and last_us:
                    reading.require_ended(number)
                    xx, _, yy, _, _, zz, _ = numbers_in([first, *cells], 7)
                    sigmas.add(last_us, (xx, yy, zz))
            except InputError as error:
                sigmas.leave_out(number, error, reading)
            covariance_lines -= 1
        else:
            covariance_lines = _COVARIANCE_LINES
            try:
                epoch = _epoch(first)
                last_us = parse_utc(epoch)
                if stop_us and last_us < stop_us:
                    reading.require_ended(number)
                row = shared | {"epoch": epoch} | vector_keys(numbers_in(cells, 6))
                yield Entry(number, row, in_table=True, sigmas=sigmas, object=own)
            except InputError as error:
                yield Entry(number, error)
    reading.may_end_early = True
    if stop_us and (last_us or 0) < stop_us:
        reading.note_early_end("ephemeris_stop")


def _epoch(text: str) -> str:
    if not (parts := _EPOCH.fullmatch(text)):
        raise InputError("bad_epoch", f"the epoch {quoted(text)} is not like 2026117002417.000", "epoch")
    return "{}-{}T{}:{}:{}".format(*parts.groups())
