"""SP3 precise orbits, versions a to d (Hilla, "The Extended Standard Product 3 Orbit Format")."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import datetime
from itertools import chain

from tlecast.errors import InputError, quoted
from tlecast.formats.readers.entry import Entry, Lines, Object, Reading
from tlecast.formats.readers.vectors import numbers_in
from tlecast.formats.text.epochs import epoch_text
from tlecast.intake.frame_names import frame_named
from tlecast.messages import Map
from tlecast.orbit.time import HOUR_US, MINUTE_US, SECOND_US, from_datetime, parse_clock

_TIME_SYSTEMS = {"GPS": ("GPS", 0), "GAL": ("GPS", 0), "QZS": ("GPS", 0), "IRN": ("GPS", 0), "BDT": ("GPS", 14)}
_TIME_SYSTEMS |= {"TAI": ("TAI", 0), "UTC": ("UTC", 0)}
"""Each system's time scale, and the seconds to add. GLO is left out: some mean UTC by it, and some Moscow time."""
_VELOCITY_UNITS_PER_KM_S = {"dm/s": 1e4, "m/s": 1e3, "km/s": 1.0}
_MANEUVER_COLUMN = slice(78, 79)
_LOOK_AHEAD_ROWS = 2000
"""Two epochs of the 999 satellites that a file can hold."""
_RECORD = re.compile(r"([PV])\s*([A-Z] ?\d\d?|\d\d?)")
_FIRST_LINE = re.compile(r"#([a-d ])[PV ]? ?\d{4}(?:\s+[\d.]+){6}(.*)")


@dataclass
class _Header:
    version: str
    labels: list[str]
    """The rest of the first line: data used, coordinate system, orbit type and agency."""
    names: list[str] = field(default_factory=list)
    time_system: str = ""


def read(lines: Lines, reading: Reading) -> Iterator[Entry]:
    entries = _entries(lines, reading)
    ahead, unit = _velocity_unit(entries)
    if unit != "dm/s":
        reading.note(f"the positions show that the velocities are in {unit}, not SP3's dm/s, so they are read as that")
    for entry in chain(ahead, entries):
        if isinstance(row := entry.message, dict) and "velocity_km_s" in row:
            row["velocity_km_s"] = [value / _VELOCITY_UNITS_PER_KM_S[unit] for value in row["velocity_km_s"]]
        yield entry


def _velocity_unit(entries: Iterator[Entry]) -> tuple[list[Entry], str]:
    """The entries that were looked at, and the unit in which a satellite's first velocities match its first step."""
    ahead: list[Entry] = []
    earlier: dict[Object | None, Map] = {}
    for entry in entries:
        ahead.append(entry)
        if isinstance(row := entry.message, dict) and "velocity_km_s" in row:
            first = earlier.setdefault(entry.object, row)
            if step_us := parse_clock(row["epoch"])[0] - parse_clock(first["epoch"])[0]:
                chord_km_s = math.dist(row["position_km"], first["position_km"]) / abs(step_us) * SECOND_US
                speed = max(math.hypot(*one["velocity_km_s"]) for one in (first, row))
                # A chord is never longer than its arc; the factor leaves room for a speed that peaks between the rows.
                fitting = (unit for unit, per in _VELOCITY_UNITS_PER_KM_S.items() if chord_km_s < 3.0 * speed / per)
                return ahead, next(fitting, "dm/s")
        if len(ahead) == _LOOK_AHEAD_ROWS:
            break
    return ahead, "dm/s"


def _entries(lines: Lines, reading: Reading) -> Iterator[Entry]:
    """The rows, with their velocities as the file gives them."""
    header: _Header | None = None
    body: _Body | None = None
    has_ended = False
    for number, raw in lines:
        line = raw.strip().upper()
        if first := _FIRST_LINE.match(line[:2].lower() + line[2:200]) if line.startswith("#") else None:
            yield from body.flush() if body else ()
            header, body, has_ended = _Header(first[1], first[2].split()), None, False
        elif header is None or has_ended or not line or line.startswith(("#", "++", "/*", "%/", "EP", "EV")):
            continue
        elif line.startswith("EOF"):
            has_ended = True
        elif body is None and not line.startswith("*"):
            _add_to_header(header, line)
        else:
            body = body or _Body(header, reading)
            try:
                yield from body.take(number, line)
            except InputError as error:
                yield Entry(number, error, object=body.object_of(line))
    yield from body.flush() if body else ()
    if not has_ended:
        reading.note_early_end("its line EOF")


def _add_to_header(header: _Header, line: str) -> None:
    if line.startswith("+") and len(header.names) < _LOOK_AHEAD_ROWS:
        names = re.findall(r"[A-Z] ?\d\d?|\d+", line[1:200])
        # The first of these lines begins with the number of satellites.
        header.names += [_name(name) for name in (names if header.names else names[1:]) if name.strip("0")]
    elif line.startswith("%C") and not header.time_system:
        header.time_system = "".join(line.split()[3:4])


def _name(text: str) -> str:
    """Version a has GPS satellites alone, and so no letter."""
    text = text.replace(" ", "")
    return f"G{text:0>2}" if text.isdecimal() else f"{text[:1]}{text[1:]:0>2}"


def _frame(header: _Header, reading: Reading) -> str:
    for label in header.labels:
        if frame := frame_named({"EME00": "EME2000"}.get(label, label)):
            return frame
        if label.startswith(("INER", "ECI")):
            return reading.needed("frame", f"the coordinate system {quoted(label)} could be any inertial frame")
    # The format is Earth-fixed by definition, under many names: SLR08, PZ-90, CGCS and the like.
    return str(reading.supplied.get("frame", "ITRF"))


class _Body:
    """The records under one header. A position waits for the velocity that may follow it."""

    def __init__(self, header: _Header, reading: Reading) -> None:
        if not header.names:
            raise InputError("bad_header", "the SP3 header lists no satellites")
        system = "GPS" if header.version in " ab" and header.time_system in ("", "CCC") else header.time_system
        cause = f"the SP3 header's time system {quoted(system)} does not settle the time scale"
        scale, self._offset_s = _TIME_SYSTEMS.get(system) or (reading.needed("time_scale", cause), 0)
        self._shared = {"time_scale": scale, "frame": _frame(header, reading)}
        self._objects = {name: Object(name) for name in header.names}
        self._reading = reading
        self._epoch: str | None = None
        self._seen: set[str] = set()
        self._waiting: tuple[int, str, Map] | None = None

    def object_of(self, line: str) -> Object | None:
        return self._objects.get(_name(record[2])) if (record := _RECORD.match(line)) else None

    def flush(self) -> Iterator[Entry]:
        if waiting := self._waiting:
            self._waiting = None
            yield Entry(waiting[0], waiting[2], in_table=True, object=self._objects[waiting[1]])

    def take(self, number: int, line: str) -> Iterator[Entry]:
        record = _RECORD.match(line)
        name = _name(record[2]) if record else ""
        if record and record[1] == "V" and self._waiting and self._waiting[1] == name:
            if any(velocity := self._vector(number, line, record.end())):
                self._waiting[2]["velocity_km_s"] = velocity
            yield from self.flush()
            return
        yield from self.flush()
        if line.startswith("*"):
            self._epoch, self._seen = None, set()
            self._epoch = self._epoch_of(line)
        elif not record or name not in self._objects:
            raise InputError("undecodable", f"{quoted(line)} is not a record of a satellite that the header lists")
        elif record[1] == "P" and self._epoch:
            if name in self._seen:
                self._epoch = None
                raise InputError("bad_epoch", f"{name} comes twice in one epoch, so an epoch line is missing")
            self._seen.add(name)
            # Zeros mark a position that is bad or absent.
            if any(position := self._vector(number, line, record.end())):
                row: Map = {"epoch": self._epoch, "position_km": position}
                if line[_MANEUVER_COLUMN] == "M":
                    row["maneuver"] = True
                self._waiting = number, name, row | self._shared

    def _vector(self, number: int, line: str, start: int) -> list[float]:
        # Numbers that fill their 14 columns touch each other.
        if line[11:40:14] == "..." and len(line) >= 46 and not line[46:47].isdigit():
            return numbers_in([line[4:18], line[18:32], line[32:46]])
        self._reading.require_ended(number)
        return numbers_in(line[start:].split()[:3], 3)

    def _epoch_of(self, line: str) -> str:
        year, month, day, hour, minute, second = numbers_in(line[1:].split(), 6)
        try:
            day_us = from_datetime(datetime(int(year), int(month), int(day)))
        except (ValueError, OverflowError):
            day_us = None
        # Real files have minute 60 and hour 24.
        if day_us is None or not (0 <= hour <= 24 and 0 <= minute <= 60 and 0 <= second <= 60):
            raise InputError("bad_epoch", f"{quoted(line)} is not a valid time", "epoch")
        return epoch_text(day_us + round(hour * HOUR_US + minute * MINUTE_US + (second + self._offset_s) * SECOND_US))
