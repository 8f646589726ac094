"""CCSDS orbit comprehensive messages (502.0-B-3, section 6), in KVN or XML."""

import re
from collections.abc import Iterator

from tlecast.config import designator
from tlecast.errors import InputError, quoted
from tlecast.formats.readers.ccsds import ccsds_syntax as syntax
from tlecast.formats.readers.ccsds.ocm_blocks import Block, messages_of
from tlecast.formats.readers.ccsds.ocm_burns import burns_of
from tlecast.formats.readers.entry import Entry, Lines, Object, Reading
from tlecast.formats.readers.identity import listed_number
from tlecast.formats.readers.sigmas import Sigmas
from tlecast.formats.readers.vectors import from_geodetic, numbers_in, vector_keys
from tlecast.formats.text.epochs import Elapsed, decimal_of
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
_COVARIANCE_SIZES = {"CARTP": 3, "CARTPV": 6, "CARTPVA": 9}


def read(lines: Lines, reading: Reading) -> Iterator[Entry]:
    """The spacecraft and its burns come after the rows, so each message is held whole."""
    for blocks in messages_of(syntax.items_of(lines), reading):
        yield from _Message(blocks, reading).entries()


class _Message:
    def __init__(self, blocks: list[Block], reading: Reading) -> None:
        head, *self._blocks = blocks
        self._head, self._reading, self._object = head, reading, _object_of(head)
        # UTC is the standard's default.
        scale = time_scale_of({"time_scale": head.text("TIME_SYSTEM", reading.supplied.get("time_scale", "UTC"))})
        self._elapsed = None
        if origin := head.text("EPOCH_TZERO"):
            self._elapsed = Elapsed(parse_utc(origin, "EPOCH_TZERO"), scale, reading)
        self._shared: Map = {"time_scale": scale, "name": self._object.name or None}
        self._shared["cospar_id"] = designator(self._object.object_id) or None
        if "CREATION_DATE" in head.keys:
            self._shared |= syntax.created_of(head.keys["CREATION_DATE"], reading)
        for word, (key, unit) in _SPACECRAFT.items():
            try:
                if item := head.keys.get(word):
                    self._shared[key] = syntax.number_of(word, item.value, item.unit, unit)
            except InputError as error:
                reading.note(f"{error}; it is not used")

    def _clock_us(self, text: str) -> int:
        if decimal_of(text) is None:
            return parse_utc(text)
        if self._elapsed is None:
            raise InputError("missing_field", "EPOCH_TZERO is missing, and this time counts from it", "epoch")
        return self._elapsed.clock_us(text)

    def entries(self) -> Iterator[Entry]:
        """Where trajectories overlap, the first in the file counts (6.2.5.5)."""
        rows: list[tuple[int, int, Map]] = []
        for block in self._of_kind("TRAJ"):
            segment = []
            for line, clock_us, row in self._rows(block):
                if isinstance(row, InputError):
                    yield Entry(line, row, object=self._object)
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
        if not rows:
            return
        burns = burns_of(self._of_kind("MAN"), self._clock_us, rows[-1][1], self._mass_kg(), self._reading)
        sigmas = self._sigmas()
        for line, _, row in rows:
            if burns:
                row["burns"] = burns
            yield Entry(line, row, in_table=True, sigmas=sigmas, object=self._object)

    def _rows(self, block: Block) -> Iterator[tuple[int, int, Map | InputError]]:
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

    def _layout(self, block: Block) -> tuple[Map, str, list[float]]:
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

    def _mass_kg(self) -> float:
        number = self._object.norad_id or self._reading.supplied.get("norad_id")
        number = number or listed_number(self._reading, self._object) or self._object.implied_id
        listed = (one.mass_kg for one in self._reading.satellites if one.norad_id == number)
        return float(self._shared.get("mass_kg") or next(listed, None) or 0.0)

    def _sigmas(self) -> Sigmas:
        sigmas = Sigmas()
        for block in self._of_kind("COV"):
            for line, text in block.rows:
                try:
                    time, *cells = text.split()
                    sigmas.add(self._clock_us(time), _variances_km2(block, numbers_in(cells)))
                except InputError as error:
                    sigmas.leave_out(line, error, self._reading)
        return sigmas

    def _of_kind(self, kind: str) -> list[Block]:
        return [block for block in self._blocks if block.kind == kind]


def _object_of(head: Block) -> Object:
    given, catalogue = head.text("OBJECT_DESIGNATOR"), head.text("CATALOG_NAME")
    number = int(given) or None if re.fullmatch(r"\d{1,9}", given, re.ASCII) else None
    is_stated = bool(_US_CATALOGUE.search(catalogue))
    object_id = head.text("INTERNATIONAL_DESIGNATOR", "" if number and (is_stated or not catalogue) else given)
    return Object(head.text("OBJECT_NAME"), object_id, number if is_stated else None, None if catalogue else number)


def _variances_km2(block: Block, values: list[float]) -> list[float]:
    """Those of the position, from a row of a covariance's history."""
    to_km = _factors(block.listed("COV_UNITS")[:3], _CARTESIAN[:3])
    if (kind := block.text("COV_TYPE", "CARTPV").upper()) == "SIG3EIGVEC3" and len(values) == 12:
        return [(sigma * factor) * (sigma * factor) for sigma, factor in zip(values, to_km, strict=False)]
    if not (size := _COVARIANCE_SIZES.get(kind)):
        raise InputError("bad_field", f"COV_TYPE {quoted(kind)} is not Cartesian")
    triangle = size * (size + 1) // 2
    count, diagonal = {"LTM": (triangle, (0, 2, 5)), "UTM": (triangle, (0, size, 2 * size - 1))}.get(
        block.text("COV_ORDERING", "LTM").upper(), (size * size, (0, size + 1, 2 * size + 2))
    )
    if len(values) != count:
        raise InputError("bad_field", f"the row has {len(values)} numbers, not {count}")
    return [values[at] * factor**2 for at, factor in zip(diagonal, to_km, strict=True)]


def _factors(given: list[str], wanted: tuple[str, ...]) -> list[float]:
    if given and len(given) != len(wanted):
        raise InputError("wrong_units", f"there are {len(given)} units for {len(wanted)} elements")
    return [syntax.number_of("an element", "1", unit, ours) for unit, ours in zip(given or wanted, wanted, strict=True)]
