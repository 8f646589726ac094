"""JPL Horizons vector tables: as text with or without labels, as CSV, or inside the JSON that its API answers with."""

import json
import re
from collections.abc import Iterator
from itertools import chain

from tlecast.errors import InputError, quoted
from tlecast.formats.readers.entry import Entry, Lines, Object, Reading
from tlecast.formats.readers.vectors import from_ecliptic, numbers_in, vector_keys
from tlecast.formats.text import epochs
from tlecast.formats.text.decoding import whole_text
from tlecast.messages import Map
from tlecast.orbit.constants import AU_KM
from tlecast.orbit.time import iso

_UNITS = {"KM-S": (1.0, 1.0), "KM-D": (1.0, 86400.0), "AU-D": (AU_KM, 86400.0)}
"""The length in km and the time in seconds."""
_TIME_SCALES = {"JDTDB": "TDB", "JDCT": "TDB", "JDTT": "TT", "JDUT": "UTC", "JDUTC": "UTC"}
"""CT is the older name of TDB, and UT has meant UTC since 1962."""
_COMPONENTS = ("X", "Y", "Z", "VX", "VY", "VZ")
_SETTING = re.compile(
    r"(target body name|center body name|center-site name|output units|output type|reference frame|coordinate syste?m)"
    r"\s*:([^{]*)",
    re.IGNORECASE,
)
_EARTH_ORBITER = re.compile(r"\(-1(\d{5})\)")
"""NAIF numbers an Earth satellite as -100000 less its catalogue number."""
_MOST_ANSWER_CHARS = 16 << 20
"""The API's longest table, of 90,000 rows, as CSV of positions and velocities."""
_MOST_RECORD_LINES = 12
"""A time, three lines of vectors, and every kind of uncertainty."""


def read(lines: Lines, reading: Reading) -> Iterator[Entry]:
    first = next(lines)
    lines = chain([first], lines)
    if first[1].lstrip().startswith("{"):
        lines, reading.unended_line = _answer_lines(lines), None
    if (header := _header(lines)) is None:
        raise InputError("no_states", "Horizons' output has no table, which would begin with $$SOE")
    earlier: set[Object] = set()
    while header:
        table = _Table(*header, reading)
        starts_segment = table.object in earlier
        earlier.add(table.object)
        for number, record in _records(lines, reading):
            try:
                reading.require_ended(record[-1][0])
                row = table.row([line for _, line in record]) | ({"maneuver": True} if starts_segment else {})
                starts_segment = False
                yield Entry(number, row, in_table=True, object=table.object)
            except InputError as error:
                yield Entry(number, error, object=table.object)
        header = _header(lines)


def _answer_lines(lines: Lines) -> Lines:
    text = whole_text(lines, _MOST_ANSWER_CHARS, "Horizons' answer in JSON")
    try:
        start = re.search(r'"result"\s*:\s*(?=")', text)
        result = json.JSONDecoder().raw_decode(text, start.end())[0] if start else ""
    except ValueError:
        raise InputError("undecodable", "Horizons' answer is not valid JSON") from None
    return enumerate(result.splitlines(), 1)


def _header(lines: Lines) -> tuple[dict[str, str], list[str]] | None:
    """The next table's settings, and the names of its columns."""
    settings: dict[str, str] = {}
    legend: list[str] = []
    for _, raw in lines:
        line = raw[:1000].strip().upper()
        if line.startswith("$$SOE"):
            return settings, legend
        if setting := _SETTING.match(raw[:1000].strip()):
            settings[setting[1].lower().replace("system", "systm")] = setting[2].strip()
        elif re.match(rf"({'|'.join(_TIME_SCALES)})\b", line):
            legend = [name.strip() for name in line.split(",")] if "," in line else line.split()[:1]
        elif legend and len(legend) < len(_COMPONENTS) + 1 and not line.startswith("*"):
            legend += line.split()
    return None


def _records(lines: Lines, reading: Reading) -> Iterator[tuple[int, list[tuple[int, str]]]]:
    """The lines of each state. A Julian date begins each, and has more digits before its point than any value."""
    record: list[tuple[int, str]] = []
    for number, raw in lines:
        line = raw.strip().upper()
        if record and (re.match(r"\d{7}[.,]|\$\$EOE", line) or len(record) > _MOST_RECORD_LINES):
            yield record[0][0], record
            record = []
        if line.startswith("$$EOE"):
            return
        if line:
            record.append((number, line))
    if record:
        yield record[0][0], record
    reading.note_early_end("$$EOE")


class _Table:
    def __init__(self, settings: dict[str, str], legend: list[str], reading: Reading) -> None:
        self._names = [name for name in _COMPONENTS if name in legend]
        if self._names not in (list(_COMPONENTS), list(_COMPONENTS[:3])):
            raise InputError("not_states", "the table has no X, Y and Z; ask Horizons for a vector table of type 2")
        _require_geocentric(settings)
        units = _required(settings, "output units").upper()[:4]
        if units not in _UNITS:
            raise InputError("wrong_units", f"the output units {quoted(units)} are not {', '.join(_UNITS)}")
        length_km, time_s = _UNITS[units]
        self._factors = [length_km] * 3 + [length_km / time_s] * 3
        self._is_ecliptic = _is_ecliptic(settings)
        self._legend, self._reading = legend, reading
        target = settings.get("target body name", "")
        name, coded = target.partition("(")[0].strip(), _EARTH_ORBITER.search(target)
        self.object = Object(name, implied_id=int(coded[1]) if coded else None)
        self._shared: Map = {"time_scale": _TIME_SCALES.get(legend[0]), "frame": "GCRF"}
        self._shared["name"] = name or None

    def row(self, record: list[str]) -> Map:
        julian_date, rest = re.split(r"[\s,=]", record[0])[0], " ".join(record[1:])
        if "," in record[0]:
            cells = [cell.strip() for cell in record[0].rstrip(",").split(",")]
            if len(cells) != len(",".join(self._legend).rstrip(",").split(",")) or rest:
                raise InputError("undecodable", "the row does not have one cell for each of the table's columns")
            texts = [cells[self._legend.index(name)] for name in self._names]
        elif "=" in rest:
            labelled = dict(reversed(re.findall(r"\b(V?[XYZ])\s*=\s*(\S+)", rest)))
            texts = [labelled[name] for name in self._names if name in labelled]
        else:
            texts = rest.split()[: len(self._names)]
        values = [
            value * factor for value, factor in zip(numbers_in(texts, len(self._names)), self._factors, strict=False)
        ]
        epoch = iso(epochs.counted_us(epochs.required_decimal(julian_date), "jd", self._reading))
        return self._shared | {"epoch": epoch} | vector_keys(from_ecliptic(values) if self._is_ecliptic else values)


def _required(settings: dict[str, str], key: str) -> str:
    if key not in settings:
        raise InputError(
            "bad_header", f"the line '{key.capitalize()}' is missing; keep Horizons' header with the table"
        )
    return settings[key]


def _require_geocentric(settings: dict[str, str]) -> None:
    body, site = _required(settings, "center body name"), settings.get("center-site name", "BODY CENTER")
    if not re.fullmatch(r"earth( *\(399\))?", body.lower()) or site.upper() not in ("BODY CENTER", "GEOCENTRIC"):
        cause = f"the centre is {quoted(body)} at {quoted(site)}; ask Horizons for the Earth's centre, 500@399"
        raise InputError("unknown_center", cause)
    if not (kind := settings.get("output type", "GEOMETRIC")).upper().startswith("GEOMETRIC"):
        raise InputError("not_states", f"the output type is {quoted(kind)}; ask Horizons for geometric states")


def _is_ecliptic(settings: dict[str, str]) -> bool:
    """Older tables name the frame on one line and its plane on another."""
    axes = f"{settings.get('reference frame', '')} {settings.get('coordinate systm', '')}".strip()
    if re.search(r"1950|FK4|OF DATE|BODY", axes.upper()) or not re.search(r"ICRF|J2000", axes.upper()):
        raise InputError("unknown_frame", f"the reference frame is {quoted(axes)}; ask Horizons for ICRF", "frame")
    return "ECLIPTIC" in axes.upper()
