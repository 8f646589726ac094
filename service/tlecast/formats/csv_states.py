"""States in a table of delimited text."""

import csv
import re
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain, islice

from tlecast.errors import InputError, quoted
from tlecast.formats import spelling
from tlecast.formats.entry import Entry, Reading
from tlecast.messages import Map
from tlecast.orbit.iers import TIME_SCALES

CARTESIAN = ("x_km", "y_km", "z_km", "vx_km_s", "vy_km_s", "vz_km_s")
COLUMNS = ("norad_id", "epoch", "time_scale", "frame", *CARTESIAN)
_KEPLERIAN = ("a_km", "e", "i_deg", "raan_deg", "argp_deg", "mean_anomaly_deg")
_TEXTS = ("epoch", "time_scale", "frame", "name", "cospar_id", "tle_epoch", "maneuver", "id")
_NUMBERS = (
    *CARTESIAN, *_KEPLERIAN, "mu_km3_s2", "norad_id", "rev_number", "bstar",
    "mass_kg", "drag_area_m2", "drag_coeff", "srp_area_m2", "srp_coeff",
)  # fmt: skip
_NAMES = {name.replace("_", ""): name for name in _TEXTS + _NUMBERS} | {
    "noradcatid": "norad_id", "objectname": "name", "objectid": "cospar_id", "refframe": "frame",
    "timesystem": "time_scale", "b": "b", "b*": "bstar",
}  # fmt: skip
_PER_KM = {"": 1.0, "km": 1.0, "m": 1e3}
_PER_KM_S = {"": 1.0} | {
    unit + per: scale for unit, scale in _PER_KM.items() if unit for per in ("s", "sec", "ps", "s1")
}
_TRUTHS = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}
_TITLE_LINES = 50
"""By choice, more than any title above a header."""

Lines = Iterator[tuple[int, str]]


@dataclass
class _Header:
    delimiter: str
    cells: list[str]
    names: list[str | None]
    divisors: dict[str, float]
    time_scale: str | None


def read_csv(lines: Lines, reading: Reading) -> Iterator[Entry]:
    header = _find_header(lines, reading)
    line, unread = "", deque[tuple[int, str]]()
    while row := (unread.popleft() if unread else next(lines, None)):
        number, line = row
        try:
            cells = _cells(_joined(line, unread, lines, header), header.delimiter)
            if any(cells) and not cells[0].startswith("#") and not _is_heading(cells, header):
                yield Entry(number, _state(cells, header, reading))
        except InputError as error:
            yield Entry(number, error)
    reading.may_end_early = True


def _cells(line: str, delimiter: str) -> list[str]:
    try:
        text = " ".join(line.split()) if delimiter == " " else line
        return [cell.strip() for cell in next(csv.reader([text], delimiter=delimiter, skipinitialspace=True), [])]
    except csv.Error as error:
        raise InputError("undecodable", f"the row is not valid CSV: {error}") from None


def _joined(line: str, unread: deque[tuple[int, str]], lines: Lines, header: _Header) -> str:
    """A quoted cell may span a few lines; a stray quote must not swallow the rows after it."""
    if line.count('"') % 2:
        unread.extend(islice(lines, max(3 - len(unread), 0)))
        for count in range(1, len(unread) + 1):
            whole = " ".join([line, *(text for _, text in islice(unread, count))])
            alone = len(_cells(unread[count - 1][1].replace('"', ""), header.delimiter)) == len(header.cells)
            if not alone and whole.count('"') % 2 == 0 and len(_cells(whole, header.delimiter)) == len(header.cells):
                for _ in range(count):
                    unread.popleft()
                return whole
    return line


def _find_header(lines: Lines, reading: Reading) -> _Header:
    for number, line in islice((row for row in lines if row[1].strip(" \t,;|")), _TITLE_LINES):
        for delimiter in ",;\t| ":
            try:
                cells = _cells(line.lstrip("# ")[:65536], delimiter)
                if sum(_key(cell) in _NAMES or bool(_coordinate(cell)) for cell in cells) >= 5:
                    return _header(cells, delimiter, reading)
            except InputError as error:
                raise error.at(f"line {number}") from None
    raise InputError(
        "unknown_format",
        f"this is not JSON, CCSDS OPM or OEM, a recording, or CSV under a header like {','.join(COLUMNS)}",
    )


def _key(cell: str) -> str:
    return re.sub(r"[^a-z0-9*]", "", cell.lower())


def _coordinate(cell: str) -> tuple[str, str] | None:
    """The column and the unit that a heading such as `X_DOT [m/s]` names."""
    if not (
        match := re.fullmatch(
            r"(v_?[xyz]|[xyz]_?dot|[xyz])(?:[^a-z0-9](.*)|(k?m\S*))?", cell.lower().replace("v ", "v")
        )
    ):
        return None
    axis, unit = re.sub(r"v|_|dot", "", match[1]), _key(match[2] or match[3] or "")
    return (f"{axis}_km" if match[1] == axis else f"v{axis}_km_s"), unit


def _header(cells: list[str], delimiter: str, reading: Reading) -> _Header:
    header = _Header(delimiter, cells, [], {}, None)
    for cell in cells:
        key = _key(cell)
        name = _NAMES.get(key)
        if coordinate := _coordinate(cell):
            name = coordinate[0]
            header.divisors[name] = _divisor(name, coordinate[1], cell)
        elif key.startswith("epoch") and key[5:].upper() in TIME_SCALES:
            name, header.time_scale = "epoch", key[5:]
        if name and name in header.names:
            raise InputError("bad_header", f"two columns give {name}")
        header.names.append(name if name in _TEXTS or name in _NUMBERS else None)
        if cell and not header.names[-1]:
            reading.notes.append(f"the column {quoted(cell)} is not used")

    given = {*header.names, *reading.supplied}
    if header.time_scale:
        given.add("time_scale")
    wanted = chain(COLUMNS[:4], _KEPLERIAN if "a_km" in given else CARTESIAN)
    if missing := [name for name in wanted if name not in given]:
        flags = [f"--{name.replace('_', '-')}" for name in missing if name in ("norad_id", "time_scale", "frame")]
        advice = f"; add it, or pass {' and '.join(flags)}" if flags else ""
        raise InputError("missing_field", f"the header has no column {', '.join(missing)}{advice}", missing[0])
    return header


def _divisor(name: str, unit: str, cell: str) -> float:
    units = _PER_KM_S if name.startswith("v") else _PER_KM
    if (divisor := units.get(unit.replace("meters", "m").replace("metres", "m"))) is None:
        raise InputError("wrong_units", f"the unit of column {quoted(cell)} is not km, m, km/s or m/s", name)
    return divisor


def _is_heading(cells: list[str], header: _Header) -> bool:
    """The header again, as in files joined together, or a row of units under it."""
    if cells == header.cells:
        return True
    units = {name: cell for name, cell in zip(header.names, cells, strict=False) if name and name in CARTESIAN and cell}
    if not units or not all(re.fullmatch(r"k?m\w{0,3}", _key(cell)) for cell in units.values()):
        return False
    header.divisors |= {name: _divisor(name, _key(cell), cell) for name, cell in units.items()}
    return True


def _state(cells: list[str], header: _Header, reading: Reading) -> Map:
    if any(cells[len(header.cells) :]):
        raise InputError(
            "undecodable", f"the row has {len(cells)} cells and the header {len(header.cells)}; are the commas decimal?"
        )
    state: Map = {name: cell for name, cell in zip(header.names, cells, strict=False) if name and cell}
    numeric = [name for name in state if name in _NUMBERS]
    mark = spelling.decimal_mark([state[name] for name in numeric if name != "norad_id"])
    if mark is None and any("," in state[name] for name in numeric) and header.delimiter != ";":
        raise InputError("ambiguous_number", "the commas in the row's numbers could mark decimals or thousands")
    mark = mark or ("," if any("," in state[name] for name in numeric) else ".")
    for name in numeric:
        state[name] = spelling.number(
            state[name], "." if name == "norad_id" and state[name].endswith(".0") else mark, name
        )
        state[name] /= header.divisors.get(name, 1.0)

    wanted = _KEPLERIAN if "a_km" in state and "x_km" not in state else CARTESIAN
    if missing := [name for name in wanted if name not in state]:
        raise InputError("missing_field", f"{missing[0]} is empty", missing[0])
    values = [state.pop(name) for name in wanted]
    if wanted is CARTESIAN:
        state["position_km"], state["velocity_km_s"] = values[:3], values[3:]
    else:
        state["keplerian"] = dict(zip(wanted, values, strict=True), mu_km3_s2=state.pop("mu_km3_s2", None))
    if "maneuver" in state:
        state["maneuver"] = _TRUTHS.get(state["maneuver"].lower(), state["maneuver"])
    if isinstance(number := state.get("norad_id"), float) and number.is_integer() and abs(number) < 1e15:
        state["norad_id"] = int(number)
    if header.time_scale:
        state.setdefault("time_scale", header.time_scale)
    return state
