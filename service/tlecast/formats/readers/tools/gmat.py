"""GMAT report files, whose headings are parameters such as `Sat.EarthMJ2000Eq.X`, always in km, km/s and degrees."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from decimal import Decimal
from itertools import chain

from tlecast.errors import InputError, quoted
from tlecast.formats.readers.entry import Entry, Lines, Object, Reading
from tlecast.formats.readers.vectors import from_ecliptic, from_geodetic, numbers_in, vector_keys
from tlecast.formats.text import cells as cell_syntax
from tlecast.formats.text import epochs
from tlecast.formats.text.spelling import decimal_mark, plain_number
from tlecast.intake.frame_names import frame_named
from tlecast.messages import Map
from tlecast.orbit.time import iso

_TIME = re.compile(r"\w+\.(A1|TAI|UTC|TT|TDB)(GREGORIAN|MODJULIAN)\b", re.IGNORECASE)
_PARAMETER = re.compile(r"(\w+)\.(?:(\w+)\.)?(\w+)")
_MOD_JULIAN_ORIGIN_JD = 2_430_000
"""GMAT's own, of 5 January 1941, and not the usual modified Julian date's."""
_A1_MINUS_TAI_US = 34_382
_FINE_DECIMALS = 9
"""A day count with this many is finer than the millisecond of GMAT's calendar."""
_DEFAULT_SYSTEM = "EARTHMJ2000EQ"
_CARTESIAN = ("X", "Y", "Z", "VX", "VY", "VZ")
_ELEMENTS = {"SMA": "a_km", "ECC": "e", "INC": "i_deg", "RAAN": "raan_deg", "AOP": "argp_deg"}
_ANOMALIES = {"TA": "true_anomaly_deg", "MA": "mean_anomaly_deg"}
_GEODETIC = ("LATITUDE", "LONGITUDE", "ALTITUDE")
_OTHER_BODIES = re.compile("SUN|LUNA|MOON|MERCURY|VENUS|MARS|JUPITER|SATURN|URANUS|NEPTUNE|PLUTO")
_Columns = dict[tuple[str, str], int]
"""A spacecraft's columns, by the coordinate system or body and the parameter."""


def read(lines: Lines, reading: Reading) -> Iterator[Entry]:
    report: _Report | None = None
    if reading.columns:
        reading.used.add("columns")
        lines = chain([(0, " ".join(reading.columns))], (row for row in lines if not _TIME.search(row[1])))
    for number, line in lines:
        if _TIME.search(line[:65_536]):
            names = re.findall(r"""[^\s,;|"'#]+""", line)
            if report is None or names != report.names:
                report = _Report(names, reading)
                yield from (Entry(number, error, object=one) for one, error in report.faults.items())
        elif report and line.strip(" \t,;|") and not cell_syntax.is_comment(line):
            yield from report.entries(number, line)
    reading.may_end_early = True


class _Report:
    def __init__(self, names: list[str], reading: Reading) -> None:
        self.names, self._reading = names, reading
        self._times = [(at, time[1].upper(), time[2].upper()) for at, n in enumerate(names) if (time := _TIME.match(n))]
        by_name: dict[str, _Columns] = defaultdict(dict)
        for at, name in enumerate(names):
            if parameter := _PARAMETER.fullmatch(name):
                by_name[parameter[1]][(parameter[2] or "").upper(), parameter[3].upper()] = at
        orbits = {name: orbit for name, columns in by_name.items() if (orbit := _orbit_of(columns))}
        if not orbits or not self._times:
            raise InputError("missing_field", "the report needs an epoch, and X, Y and Z or all six Keplerian elements")
        self._spacecraft: dict[Object, _Spacecraft] = {}
        self.faults: dict[Object, InputError] = {}
        for name, orbit in orbits.items():
            try:
                self._spacecraft[Object(name)] = _Spacecraft(name, *orbit, reading)
            except InputError as error:
                self.faults[Object(name)] = error
        if not self._spacecraft:
            raise next(iter(self.faults.values()))

    def entries(self, number: int, line: str) -> Iterator[Entry]:
        try:
            delimiter = next((mark for mark in ";|\t," if line.count(mark) >= len(self.names) - 1), " ")
            cells = cell_syntax.split(line.rstrip(delimiter + " "), delimiter, len(self.names))
            if len(cells) != len(self.names):
                raise InputError("undecodable", f"the row has {len(cells)} cells and the header {len(self.names)}")
            mark = decimal_mark([cell for cell in cells if ":" not in cell]) or "."
            cells = [cell if ":" in cell else plain_number(cell, mark) or cell for cell in cells]
            time = self._time_keys(cells)
            for one, spacecraft in self._spacecraft.items():
                if row := spacecraft.row(cells, time):
                    yield Entry(number, row, in_table=True, object=one)
        except InputError as error:
            yield Entry(number, error)

    def _time_keys(self, cells: list[str]) -> Map:
        def is_finest(time: tuple[int, str, str]) -> tuple[bool, bool]:
            at, _, style = time
            return style == "MODJULIAN" and len(cells[at].partition(".")[2]) >= _FINE_DECIMALS, style == "GREGORIAN"

        at, scale, style = max(self._times, key=is_finest)
        if style == "GREGORIAN":
            clock_us = epochs.spelt_us(cells[at], scale, self._reading)
        else:
            julian_date = epochs.required_decimal(cells[at]) + Decimal(_MOD_JULIAN_ORIGIN_JD)
            clock_us = epochs.counted_us(julian_date, "jd", self._reading)
        if scale == "A1":
            clock_us, scale = clock_us - _A1_MINUS_TAI_US, "TAI"
        return {"epoch": iso(clock_us), "time_scale": scale}


def _orbit_of(columns: _Columns) -> tuple[str, dict[str, int]] | None:
    """The coordinate system and the columns that best give a spacecraft's orbit."""
    systems = sorted({system for system, _ in columns}, key=lambda system: (not _frame_of(system), system))

    def found(parameters: Sequence[str], *places: str) -> dict[str, int]:
        present = {p: columns[place, p] for p in parameters for place in places if (place, p) in columns}
        return present if len(present) == len(parameters) else {}

    for parameters in (_CARTESIAN, *([*_ELEMENTS, anomaly] for anomaly in _ANOMALIES), _CARTESIAN[:3]):
        for system in systems:
            # The size, shape and anomaly of an orbit depend on the central body alone.
            places = (system,) if parameters[0] == "X" else ("", "EARTH", system)
            if (system, parameters[2]) in columns and (orbit := found(parameters, *places)):
                return system or _DEFAULT_SYSTEM, orbit
    return ("EARTHFIXED", place) if (place := found(_GEODETIC, "", "EARTH")) else None


def _frame_of(system: str) -> str | None:
    return "EME2000" if system in ("", "EARTHMJ2000EC") else frame_named(system)


class _Spacecraft:
    def __init__(self, name: str, system: str, columns: dict[str, int], reading: Reading) -> None:
        if _OTHER_BODIES.search(system):
            raise InputError("unknown_center", f"the coordinate system {quoted(system)} is not centred on the Earth")
        self._is_ecliptic = system == "EARTHMJ2000EC"
        if self._is_ecliptic and "X" not in columns:
            raise InputError("unknown_frame", "elements in the ecliptic are not read; report them in EarthMJ2000Eq")
        cause = f"the coordinate system {quoted(system)} is defined only in its script"
        self._shared = {"name": name, "frame": _frame_of(system) or reading.needed("frame", cause)}
        if list(columns) == list(_CARTESIAN[:3]):
            reading.note(f"the report lacks VX, VY or VZ of {quoted(name)}, so its velocities come from its positions")
        self._columns = columns
        self._last: tuple[Map, list[float]] | None = None

    def row(self, cells: list[str], time: Map) -> Map | None:
        """None for the last row again, which GMAT writes as each command begins."""
        values = numbers_in([cells[at] for at in self._columns.values()])
        last, self._last = self._last, (time, values)
        if last == self._last:
            return None
        row = self._shared | time | ({"maneuver": True} if last and last[0] == time else {})
        if "SMA" in self._columns:
            keys = _ELEMENTS | _ANOMALIES
            return row | {"keplerian": {keys[name]: value for name, value in zip(self._columns, values, strict=True)}}
        if "LATITUDE" in self._columns:
            return row | vector_keys(from_geodetic(*values))
        return row | vector_keys(from_ecliptic(values) if self._is_ecliptic else values)
