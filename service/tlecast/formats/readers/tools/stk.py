"""STK ephemeris files (AGI, "Ephemeris File Format (*.e)")."""

import math
import re
from bisect import bisect_right
from collections.abc import Callable, Iterator
from functools import partial

from tlecast.errors import InputError, quoted
from tlecast.formats.readers.entry import Entry, Lines, Object, Reading, require_room
from tlecast.formats.readers.vectors import from_geodetic, numbers_in, vector_keys
from tlecast.formats.text import epochs
from tlecast.formats.text.spelling import unpadded
from tlecast.intake.fields import EARTH_FIXED_FRAMES
from tlecast.intake.frame_names import frame_named, is_of_epoch
from tlecast.messages import Map
from tlecast.orbit.time import iso

_KEYWORDS = (
    "scenarioepoch", "centralbody", "coordinatesystem", "coordinatesystemepoch", "distanceunit", "timeformat",
    "timescale", "numberofephemerispoints",
)  # fmt: skip
_UNITS_PER_KM = {"meters": 1e3, "m": 1e3, "kilometers": 1.0, "km": 1.0, "feet": 1e3 / 0.3048, "ft": 1e3 / 0.3048}
_DATE_FORMATS = {"utcg": "UTC", "iso-ymd": "UTC", "iso-yd": "UTC", "taig": "TAI", "tdtg": "TT", "tdbg": "TDB"}
_DATE_FORMATS |= {"gpsg": "GPS"}
_DAY_COUNTS = {"jdate": "jd", "modjdate": "mjd"}
_TABLE = re.compile(r"ephemeris(lla|llr|eci|ecf|)timepos(vel|velacc|)")
_RATE_STEP_S = 0.01
"""For the central difference that turns rates of latitude, longitude and height into a velocity; it errs by 1e-10."""


def read(lines: Lines, reading: Reading) -> Iterator[Entry]:
    keywords, boundaries, (number, kind) = _header(lines)
    try:
        table = _Table(keywords, kind, reading)
        boundaries_us = sorted(map(table.clock_us, boundaries))
    except InputError as error:
        raise error.at(f"above line {number}") from None
    yield from _with_segments(_rows(lines, table, reading), boundaries_us)


def _uncommented(lines: Lines) -> Lines:
    return ((number, text) for number, line in lines if (text := line.partition("#")[0].strip()))


def _header(lines: Lines) -> tuple[dict[str, str], list[str], tuple[int, str]]:
    """The keywords, the times of the segments' boundaries, and the line that names the kind of table."""
    keywords: dict[str, str] = {}
    boundaries: list[str] = []
    block = ""
    for number, line in _uncommented(lines):
        first, *rest = line.split(maxsplit=12)
        word, value = first.lower(), " ".join(rest)
        if word in ("begin", "end"):
            block = value.lower() if word == "begin" else ""
            if block == "attitude":
                raise InputError("not_states", "it is an STK attitude file; give the ephemeris, which ends in .e")
        elif block == "segmentboundarytimes":
            boundaries.append(line)
            require_room(len(boundaries))
        elif word in _KEYWORDS:
            keywords[word] = value.strip("\"' ")
        elif word.startswith("ephemeris") and ("time" in word or "ec" in word):
            return keywords, boundaries, (number, first)
    raise InputError("no_states", "the STK file has no table, such as EphemerisTimePosVel")


class _Table:
    def __init__(self, keywords: dict[str, str], kind: str, reading: Reading) -> None:
        if not (layout := _TABLE.fullmatch(kind.lower())):
            known = "EphemerisTimePos, EphemerisLLATimePos or EphemerisLLRTimePos, each with or without Vel"
            raise InputError("bad_header", f"a table of the kind {quoted(kind)} is not read; export {known}")
        if (body := keywords.get("centralbody", "Earth")).lower() != "earth":
            raise InputError(
                "unknown_center", f"CentralBody is {quoted(body)}, and a TLE needs an orbit about the Earth"
            )
        unit = keywords.get("distanceunit", "Meters")
        if unit.lower() not in _UNITS_PER_KM:
            raise InputError("wrong_units", f"DistanceUnit {quoted(unit)} is not Meters, Kilometers or Feet")
        self._per_km = _UNITS_PER_KM[unit.lower()]
        self._from_angles = {"lla": from_geodetic, "llr": _from_geocentric}.get(layout[1])
        self._width = {"": 3, "vel": 6, "velacc": 9}[layout[2]]
        scale, self.clock_us = _clock(keywords, reading)
        self._shared = {"time_scale": scale} | _frame_keys(keywords, layout[1], scale, reading)
        if layout[1] == "lla":
            self._shared["frame"] = "ITRF"
        self._time_cells = 4 if keywords.get("timeformat", "").lower().endswith("g") else 1
        points = keywords.get("numberofephemerispoints", "")
        self.most_rows = int(points) if re.fullmatch(r"[1-9]\d{0,12}", points) else math.inf

    def row(self, line: str) -> tuple[int, Map]:
        cells = (unpadded(line) if ":" in line else line).replace('"', " ").replace("'", " ").split()
        clock_us = self.clock_us(" ".join(cells[: self._time_cells]))
        values = numbers_in(cells[self._time_cells :], self._width)[:6]
        if self._from_angles is None:
            values = [value / self._per_km for value in values]
        else:
            values[2::3] = [value / self._per_km for value in values[2::3]]
            values = _cartesian(self._from_angles, values)
        return clock_us, self._shared | {"epoch": iso(clock_us)} | vector_keys(values)


def _clock(keywords: dict[str, str], reading: Reading) -> tuple[str, Callable[[str], int]]:
    """The time scale of the rows, and the reader of their times."""
    style = keywords.get("timeformat", "EpSec")
    if scale := _DATE_FORMATS.get(style.lower()):
        return scale, partial(epochs.spelt_us, time_scale=scale, reading=reading)
    if count := _DAY_COUNTS.get(style.lower()):
        return "UTC", lambda text: epochs.counted_us(epochs.required_decimal(text), count, reading)
    if style.lower() != "epsec":
        raise InputError("bad_header", f"TimeFormat {quoted(style)} is not read; export EpSec or UTCG")
    if "scenarioepoch" not in keywords:
        raise InputError("missing_field", "ScenarioEpoch is missing, and the rows count their seconds from it", "epoch")
    # TimeScale TDB changes only the length of these seconds, by under 3.4 ms in any span.
    return "UTC", epochs.Elapsed(epochs.spelt_us(keywords["scenarioepoch"], "UTC", reading), "UTC", reading).clock_us


def _frame_keys(keywords: dict[str, str], kind: str, scale: str, reading: Reading) -> Map:
    """An older table says in its own name whether it is inertial (`eci`) or Earth-fixed (`ecf`)."""

    def suits(frame: str | None) -> bool:
        return kind not in ("eci", "ecf") or (frame in EARTH_FIXED_FRAMES) == (kind == "ecf")

    flagged = reading.supplied.get("frame")
    if "coordinatesystem" not in keywords and flagged and suits(frame_named(flagged)):
        return {"frame": flagged}
    # Fixed is the format's default. The older ECI is J2000, and the Earth's Inertial is ICRF.
    name = keywords.get("coordinatesystem", "J2000" if kind == "eci" else "Fixed")
    if not (frame := "GCRF" if name.lower() == "inertial" else frame_named(name[:32])):
        advice = "export ICRF, J2000, Fixed, TEMEOfDate, TrueOfDate or MeanOfDate"
        raise InputError("unknown_frame", f"CoordinateSystem {quoted(name)} is not read; {advice}", "frame")
    if not suits(frame):
        raise InputError("unknown_frame", f"the table is {kind.upper()}, but CoordinateSystem is {name}", "frame")
    if not is_of_epoch(name):
        return {"frame": frame}
    if "coordinatesystemepoch" not in keywords:
        raise InputError("missing_field", f"CoordinateSystem {name} needs a CoordinateSystemEpoch", "frame_epoch")
    return {"frame": frame, "frame_epoch": iso(epochs.spelt_us(keywords["coordinatesystemepoch"], scale, reading))}


def _from_geocentric(latitude_deg: float, longitude_deg: float, radius_km: float) -> list[float]:
    latitude, longitude = math.radians(latitude_deg), math.radians(longitude_deg)
    from_axis_km = radius_km * math.cos(latitude)
    return [from_axis_km * math.cos(longitude), from_axis_km * math.sin(longitude), radius_km * math.sin(latitude)]


def _cartesian(position_of: Callable[..., list[float]], values: list[float]) -> list[float]:
    place, rates = values[:3], values[3:]
    if not rates:
        return position_of(*place)
    before, after = (
        position_of(*(value + step_s * rate for value, rate in zip(place, rates, strict=True)))
        for step_s in (-_RATE_STEP_S, _RATE_STEP_S)
    )
    return position_of(*place) + [(end - start) / (2 * _RATE_STEP_S) for start, end in zip(before, after, strict=True)]


def _rows(lines: Lines, table: _Table, reading: Reading) -> Iterator[tuple[int, Entry]]:
    """Each row with its time; a faulty one has the time of the row before."""
    count = clock_us = 0
    in_table = True
    for number, line in _uncommented(lines):
        if re.match(r"end\s+ephemeris", line, re.IGNORECASE):
            if any(re.match(r"\s*stk\.v", rest, re.IGNORECASE) for _, rest in lines):
                reading.note(f"line {number}: another ephemeris follows this one, and is not read")
            return
        in_table = in_table and not re.match(r"covariance|stateerror|begin\s", line, re.IGNORECASE)
        if in_table and count == table.most_rows:
            reading.note(f"line {number}: the rows beyond NumberOfEphemerisPoints are not read, as in STK")
            in_table = False
        if in_table:
            try:
                reading.require_ended(number)
                clock_us, row = table.row(line)
                count += 1
                yield clock_us, Entry(number, row, in_table=True, object=Object())
            except InputError as error:
                yield clock_us, Entry(number, error)
    reading.note_early_end("END Ephemeris")


def _with_segments(rows: Iterator[tuple[int, Entry]], boundaries_us: list[int]) -> Iterator[Entry]:
    """Marks the row that starts each later segment: of two at one time the second, else the first at a boundary."""
    held: Entry | None = None
    held_us, held_is_past_boundary = 0, False
    for clock_us, entry in rows:
        if not isinstance(entry.message, dict):
            yield entry
            continue
        is_past_boundary = False
        if held and isinstance(held.message, dict):
            if clock_us == held_us:
                entry.message["maneuver"] = True
            elif held_is_past_boundary:
                held.message["maneuver"] = True
            is_past_boundary = bisect_right(boundaries_us, clock_us) > bisect_right(boundaries_us, held_us)
            yield held
        held, held_us, held_is_past_boundary = entry, clock_us, is_past_boundary
    if held:
        yield held
