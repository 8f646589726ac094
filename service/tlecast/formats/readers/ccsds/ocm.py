"""CCSDS orbit comprehensive messages (502.0-B-3, section 6), in KVN or XML."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field

from tlecast.config import designator
from tlecast.errors import InputError, quoted
from tlecast.formats.readers.ccsds import ccsds_syntax as syntax
from tlecast.formats.readers.entry import Entry, Lines, Reading, require_room
from tlecast.formats.readers.identity import number_of
from tlecast.formats.readers.vectors import from_geodetic, numbers_in, vector_keys
from tlecast.formats.text.epochs import Elapsed, decimal_of
from tlecast.intake.burns import MAX_BURNS, check_burn
from tlecast.intake.fields import frame_of, time_scale_of
from tlecast.intake.frame_names import is_of_epoch
from tlecast.messages import Map
from tlecast.orbit.time import iso, parse_utc

_CARTESIAN = ("km",) * 3 + ("km/s",) * 3 + ("km/s**2",) * 3
_KEPLERIAN = ("km", "n/a", "deg", "deg", "deg", "deg")
_UNITS = {
    "CARTP": _CARTESIAN[:3], "CARTPV": _CARTESIAN[:6], "CARTPVA": _CARTESIAN,
    "KEPLERIAN": _KEPLERIAN, "KEPLERIANMEAN": _KEPLERIAN, "GEODETIC": ("deg", "deg", "deg", "deg", "km", "km/s"),
}  # fmt: skip
"""The element sets that are read, with the units of the SANA registry of orbital elements."""
_SPACECRAFT = {
    "WET_MASS": ("mass_kg", "kg"), "DRAG_CONST_AREA": ("drag_area_m2", "m**2"), "DRAG_COEFF_NOM": ("drag_coeff", "n/a"),
    "SRP_CONST_AREA": ("srp_area_m2", "m**2"), "SOLAR_RAD_COEFF": ("srp_coeff", "n/a"),
}  # fmt: skip
_US_CATALOGUE = re.compile(r"CSPOC|JSPOC|SATCAT|NORAD|SPACE.?TRACK|1[89].?S(DS|PCS)|USSPACECOM", re.IGNORECASE)
_MARKER = re.compile(r"(META|TRAJ|PHYS|COV|MAN|PERT|OD|USER)_(START|STOP)")


@dataclass
class _Block:
    kind: str
    line: int
    keys: dict[str, syntax.Item] = field(default_factory=dict)
    rows: list[tuple[int, str]] = field(default_factory=list)

    def text(self, key: str, default: str = "") -> str:
        return self.keys[key].value or default if key in self.keys else default

    def listed(self, key: str) -> list[str]:
        return [name.strip() for name in self.text(key).strip("[] ").split(",") if name.strip()]


def read(lines: Lines, reading: Reading) -> Iterator[Entry]:
    """The spacecraft and its burns come after the rows, so each message is held whole."""
    for blocks in _messages(syntax.items_of(lines), reading):
        yield from _Message(blocks, reading).entries()


def _messages(items: Iterator[syntax.Item], reading: Reading) -> Iterator[list[_Block]]:
    """The blocks of each message. The first holds the keywords of which a message has only one."""
    blocks: list[_Block] = []
    block: _Block | None = None
    held = 0
    for item in items:
        marker = _MARKER.fullmatch(item.value.upper() if item.key == syntax.ROW else item.key)
        if re.fullmatch(r"CCSDS_\w+_VERS", item.key):
            if item.key != "CCSDS_OCM_VERS":
                raise InputError("bad_version", f"line {item.line}: give an OCM in a file apart from other messages")
            yield from [blocks] if blocks else []
            blocks, block = [_Block("META", item.line)], None
        elif not blocks:
            continue
        elif marker:
            block = _Block(marker[1], item.line) if marker[2] == "START" else None
            if block and block.kind in ("TRAJ", "MAN"):
                blocks.append(block)
        elif block and block.kind == "COV":
            continue
        elif item.key != syntax.ROW:
            (block if block and block.kind in ("TRAJ", "MAN") else blocks[0]).keys[item.key] = item
        elif block:
            block.rows.append((item.line, item.value))
        require_room(held := held + 1)
    if block:
        reading.note_early_end(f"{block.kind}_STOP")
    yield from [blocks] if blocks else []


class _Message:
    def __init__(self, blocks: list[_Block], reading: Reading) -> None:
        head, *self._blocks = blocks
        self._head, self._reading = head, reading
        # UTC is the standard's default.
        scale = time_scale_of({"time_scale": head.text("TIME_SYSTEM", reading.supplied.get("time_scale", "UTC"))})
        self._elapsed = None
        if origin := head.text("EPOCH_TZERO"):
            self._elapsed = Elapsed(parse_utc(origin, "EPOCH_TZERO"), scale, reading)
        self._shared: Map = {"time_scale": scale} | self._identity()
        if "CREATION_DATE" in head.keys:
            self._shared |= syntax.created_of(head.keys["CREATION_DATE"], reading)
        for word, (key, unit) in _SPACECRAFT.items():
            try:
                if item := head.keys.get(word):
                    self._shared[key] = syntax.number_of(word, item.value, item.unit, unit)
            except InputError as error:
                reading.note(f"{error}; it is not used")

    def _identity(self) -> Map:
        name, cospar_id = self._head.text("OBJECT_NAME"), designator(self._head.text("INTERNATIONAL_DESIGNATOR"))
        given, catalogue = self._head.text("OBJECT_DESIGNATOR"), self._head.text("CATALOG_NAME")
        number = int(given) if re.fullmatch(r"\d{1,9}", given, re.ASCII) else None
        if not (number and _US_CATALOGUE.search(catalogue)):
            number = number_of(self._reading, name, cospar_id, implied=None if catalogue else number)
        return {"norad_id": number, "name": name or None, "cospar_id": cospar_id or None}

    def _clock_us(self, text: str) -> int:
        if decimal_of(text) is None:
            return parse_utc(text)
        if self._elapsed is None:
            raise InputError("missing_field", "EPOCH_TZERO is missing, and this time counts from it", "epoch")
        return self._elapsed.clock_us(text)

    def entries(self) -> Iterator[Entry]:
        """Where trajectories overlap, the first in the file counts (6.2.5.5)."""
        rows: list[tuple[int, int, Map]] = []
        for block in (block for block in self._blocks if block.kind == "TRAJ"):
            segment = []
            for line, clock_us, row in self._rows(block):
                if isinstance(row, InputError):
                    yield Entry(line, row)
                else:
                    segment.append((line, clock_us, row))
            if rows and segment:
                end_us = rows[-1][1]
                if segment[0][1] < end_us:
                    self._reading.note(f"line {block.line}: rows from before an earlier trajectory's end are not read")
                    segment = [(line, clock_us, row) for line, clock_us, row in segment if clock_us > end_us]
                for _, _, row in segment[:1]:
                    row["maneuver"] = True
            rows += segment
        burns = self._burns_from(rows[-1][1]) if rows else []
        for line, _, row in rows:
            if burns:
                row["burns"] = burns
            yield Entry(line, row, in_table=True)

    def _rows(self, block: _Block) -> Iterator[tuple[int, int, Map | InputError]]:
        try:
            shared, kind, factors = self._layout(block)
            usable_us = [self._clock_us(text) if (text := block.text(key)) else None for key in syntax.USABLE_KEYS]
        except InputError as error:
            yield block.line, 0, error
            return
        for line, text in block.rows:
            try:
                if self._reading.ends_early:
                    self._reading.require_ended(line)
                time, *cells = text.split()
                clock_us = self._clock_us(time)
                values = [
                    value * factor for value, factor in zip(numbers_in(cells, len(factors)), factors, strict=True)
                ]
                if (usable_us[0] or clock_us) <= clock_us <= (usable_us[1] or clock_us):
                    yield line, clock_us, shared | {"epoch": iso(clock_us)} | self._orbit_keys(kind, values)
            except InputError as error:
                yield line, 0, error

    def _layout(self, block: _Block) -> tuple[Map, str, list[float]]:
        """The keys that a trajectory's rows share, its element set, and what turns each element into our units."""
        if (centre := block.text("CENTER_NAME", "EARTH")).upper() != "EARTH":
            raise InputError(
                "unknown_center", f"CENTER_NAME is {quoted(centre)}, and a TLE needs an orbit about the Earth"
            )
        if (kind := block.text("TRAJ_TYPE", "CARTPV").upper()) not in _UNITS:
            raise InputError("bad_field", f"TRAJ_TYPE {quoted(kind)} is not one of {', '.join(_UNITS)}", "TRAJ_TYPE")
        if (averaging := block.text("ORB_AVERAGING", "OSCULATING")).upper() != "OSCULATING":
            raise InputError("not_states", f"ORB_AVERAGING is {quoted(averaging)}; only osculating elements are states")
        frame = block.text("TRAJ_REF_FRAME", self._reading.supplied.get("frame", "ICRF3"))
        frame_of({"frame": frame})
        frozen = block.text("TRAJ_FRAME_EPOCH", self._head.text("EPOCH_TZERO") if is_of_epoch(frame) else "")
        shared = self._shared | {"frame": "ITRF" if kind == "GEODETIC" else frame}
        if frozen:
            shared["frame_epoch"] = iso(self._clock_us(frozen))
        return shared, kind, _factors(block.listed("TRAJ_UNITS"), _UNITS[kind])

    def _orbit_keys(self, kind: str, values: list[float]) -> Map:
        if kind == "GEODETIC":
            longitude_deg, latitude_deg, _, _, altitude_km, _ = values
            # Producers differ on whether the speed is relative to the Earth, so only the position is taken.
            return vector_keys(from_geodetic(latitude_deg, longitude_deg, altitude_km))
        if kind.startswith("CART"):
            return vector_keys(values)
        anomaly = "mean_anomaly_deg" if kind == "KEPLERIANMEAN" else "true_anomaly_deg"
        elements = dict(zip(("a_km", "e", "i_deg", "raan_deg", "argp_deg", anomaly), values, strict=True))
        if gm := self._head.keys.get("GM"):
            elements["mu_km3_s2"] = syntax.number_of(gm.key, gm.value, gm.unit, "km**3/s**2")
        return {"keplerian": elements}

    def _burns_from(self, end_us: int) -> list[Map]:
        """The burns from the trajectory's end on; the rows hold the earlier ones already."""
        burns: list[Map] = []
        for block in (block for block in self._blocks if block.kind == "MAN"):
            for line, text in block.rows:
                try:
                    cells = dict(zip(map(str.upper, block.listed("MAN_COMPOSITION")), text.split(), strict=False))
                    if (clock_us := self._clock_us(text.split()[0])) >= end_us and "DEPLOY_ID" not in cells:
                        if len(burns) == MAX_BURNS:
                            raise InputError("too_large", f"a state carries at most {MAX_BURNS}")
                        burns.append(_burn(block, cells, clock_us))
                except InputError as error:
                    self._reading.note(f"line {line}: this burn is not applied, so forecasts will miss it: {error}")
        return burns


def _factors(given: list[str], wanted: tuple[str, ...]) -> list[float]:
    if given and len(given) != len(wanted):
        raise InputError("wrong_units", f"there are {len(given)} units for {len(wanted)} elements")
    return [syntax.number_of("an element", "1", unit, ours) for unit, ours in zip(given or wanted, wanted, strict=True)]


def _burn(block: _Block, cells: dict[str, str], clock_us: int) -> Map:
    if (basis := block.text("MAN_BASIS", "PLANNED").upper()) in ("CANDIDATE", "SIMULATED"):
        raise InputError("bad_field", f"MAN_BASIS is {basis}")
    if not {"DV_X", "DV_Y", "DV_Z"} <= set(cells):
        raise InputError("missing_field", "only a burn given as DV_X, DV_Y and DV_Z is read")
    measured = [name for name in cells if not name.startswith("TIME_")]
    units = dict(zip(measured, block.listed("MAN_UNITS")[-len(measured) :], strict=False))
    burn = {
        "epoch": iso(clock_us),
        "delta_v_m_s": [1e3 * syntax.number_of(k, cells[k], units.get(k), "km/s") for k in ("DV_X", "DV_Y", "DV_Z")],
        "axes": block.text("MAN_REF_FRAME", "TNW"),
        "duration_s": syntax.number_of("MAN_DURA", cells.get("MAN_DURA", "0"), units.get("MAN_DURA"), "s"),
    }
    check_burn(burn)
    return burn
