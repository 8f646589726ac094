"""CCSDS orbit parameter (OPM) and orbit ephemeris (OEM) messages, versions 1 to 3."""

import re
from collections.abc import Iterator

from tlecast.config import designator
from tlecast.errors import InputError, quoted
from tlecast.formats.readers.ccsds import opm
from tlecast.formats.readers.ccsds.ccsds_syntax import (
    COVARIANCE,
    ROW,
    STATE_KEYS,
    USABLE_KEYS,
    Item,
    created_of,
    items_of,
    number_of,
)
from tlecast.formats.readers.ccsds.oem_covariance import Covariances
from tlecast.formats.readers.entry import MOST_BAD_AT_FIRST, Entry, Lines, Object, Reading
from tlecast.formats.readers.vectors import numbers_in
from tlecast.intake.burns import MAX_BURNS
from tlecast.intake.fields import frame_of, time_scale_of
from tlecast.messages import Map
from tlecast.orbit.time import parse_clock

_COMMON = {
    "CLASSIFICATION", "CREATION_DATE", "ORIGINATOR", "MESSAGE_ID", "OBJECT_NAME", "OBJECT_ID", "CENTER_NAME",
    "REF_FRAME", "REF_FRAME_EPOCH", "TIME_SYSTEM",
}  # fmt: skip
_TEXTS = {
    "OEM": _COMMON | {
        "START_TIME", "STOP_TIME", "USEABLE_START_TIME", "USEABLE_STOP_TIME", "INTERPOLATION", "INTERPOLATION_DEGREE",
    },
    "OPM": _COMMON | {"EPOCH", "COV_REF_FRAME", "MAN_EPOCH_IGNITION", "MAN_REF_FRAME", *opm.COVARIANCE_UNITS},
}  # fmt: skip
_UNITS = {
    "km": ("X", "Y", "Z", "SEMI_MAJOR_AXIS"),
    "km/s": ("X_DOT", "Y_DOT", "Z_DOT", "MAN_DV_1", "MAN_DV_2", "MAN_DV_3"),
    "deg": ("INCLINATION", "RA_OF_ASC_NODE", "ARG_OF_PERICENTER", "TRUE_ANOMALY", "MEAN_ANOMALY"),
    "km**3/s**2": ("GM",),
    "kg": ("MASS", "MAN_DELTA_MASS"),
    "m**2": ("SOLAR_RAD_AREA", "DRAG_AREA"),
    "s": ("MAN_DURATION",),
    "n/a": ("ECCENTRICITY", "SOLAR_RAD_COEFF", "DRAG_COEFF"),
}
_UNIT_OF = {key: unit for unit, keys in _UNITS.items() for key in keys}
_SPACECRAFT = {
    "MASS": "mass_kg", "DRAG_AREA": "drag_area_m2", "DRAG_COEFF": "drag_coeff",
    "SOLAR_RAD_AREA": "srp_area_m2", "SOLAR_RAD_COEFF": "srp_coeff",
}  # fmt: skip
_MOST_CAUSES = 6
"""By choice, as many as one line of error can list."""
_MOST_BURN_KEYWORDS = 7 * (MAX_BURNS + 1)
"""Seven to a burn, and one burn more than can be applied, so that the excess is noted."""


def read(lines: Lines, reading: Reading) -> Iterator[Entry]:
    """The file's states. A fault costs its row or segment; a file with no usable state raises, with its causes."""
    faults: list[Entry] | None = []
    for entry in _Interpreter(reading).entries(items_of(lines)):
        if faults is None:
            yield entry
        elif isinstance(entry.message, InputError):
            faults.append(entry)
            if len(faults) == MOST_BAD_AT_FIRST:
                break
        else:
            yield from (*faults, entry)
            faults = None
    if faults and isinstance(first := faults[0].message, InputError):
        causes = {str(fault.message): fault.line for fault in reversed(faults)}
        listed = [f"line {line}: {cause}" for cause, line in sorted(causes.items(), key=lambda pair: pair[1])]
        end = [f"gave up after {len(faults):,} faults and no state"] * (len(faults) == MOST_BAD_AT_FIRST)
        raise InputError(first.code, "; ".join(listed[:_MOST_CAUSES] + end), first.field)


def _number(key: str, text: str, unit: str | None) -> float:
    return number_of(key, text, unit, _UNIT_OF[key])


def _row_numbers(cells: list[str], units: str | None) -> list[float]:
    """The slow way converts units, and names a faulty component."""
    if not units:
        try:
            return numbers_in(cells[: len(STATE_KEYS)])
        except InputError:
            pass
    return [_number(*cell) for cell in zip(STATE_KEYS, cells, (units or ",,,,,").split(","), strict=False)]


class _Interpreter:
    def __init__(self, reading: Reading) -> None:
        self._reading = reading
        self._kind = ""
        self._block: dict[str, Item] = {}
        self._burns: list[Item] = []
        self._created: Map = {}
        self._spoilt = False
        self._segment: Map | None = None
        self._usable_us: tuple[float, float] = (0, 0)
        self._segments = 0
        self._last_row_us: int | None = None
        self._line, self._object = 1, Object()
        self._covariances = Covariances(reading)

    def entries(self, items: Iterator[Item]) -> Iterator[Entry]:
        for entry in self._entries(items):
            # A fault above the object's name could be any object's.
            if isinstance(entry.message, dict) or self._object.is_labelled:
                entry.object = self._object
            yield entry

    def _entries(self, items: Iterator[Item]) -> Iterator[Entry]:
        for item in items:
            self._line = item.line
            try:
                yield from self._take(item)
            except InputError as error:
                # Of an OEM's faults, only those in a row leave the rest of the segment sound.
                self._spoilt = self._spoilt or item.key != ROW or self._kind == "OPM"
                yield Entry(item.line, error)
        yield from self._finish()

    def _take(self, item: Item) -> Iterator[Entry]:
        if version := re.fullmatch(r"CCSDS_(\w+)_VERS", item.key):
            yield from self._finish()
            self._kind, self._block, self._spoilt, self._segments = version[1], {}, False, 0
            self._burns, self._created, self._object = [], {}, Object()
            if self._kind == "OMM":
                raise InputError(
                    "not_states", "an OMM holds mean elements already; `tlecast propagate` turns it into states"
                )
            if self._kind not in _TEXTS or not re.fullmatch(r"[123](\.\d)?", item.value):
                self._kind = ""
                raise InputError(
                    "bad_version", f"{item.key} {quoted(item.value)} is not an OPM or OEM of version 1 to 3"
                )
        elif self._kind not in _TEXTS:
            return
        elif item.key == "META_START":
            self._note_if_short()
            self._covariances.close()
            self._covariances, self._object = Covariances(self._reading), Object()
            self._block, self._spoilt, self._segment, self._last_row_us = {}, False, None, None
        elif item.key == "META_STOP":
            if self._kind == "OEM":
                yield from self._open_segment()
        elif item.key == ROW:
            yield from self._row(item)
        elif item.key.startswith(COVARIANCE):
            self._covariances.take(item)
        else:
            self._keyword(item)

    def _keyword(self, item: Item) -> None:
        if item.key.startswith("USER_DEFINED"):
            return
        repeated = item.key in self._block and not item.key.startswith("MAN_")
        if item.key in _UNIT_OF or item.key in _TEXTS[self._kind]:
            self._block[item.key] = item
        if item.key in ("OBJECT_NAME", "OBJECT_ID"):
            name, object_id = (
                self._block[key].value if key in self._block else "" for key in ("OBJECT_NAME", "OBJECT_ID")
            )
            self._object = Object(name, object_id)
        if item.key.startswith("MAN_") and len(self._burns) < _MOST_BURN_KEYWORDS:
            self._burns.append(item)
        elif item.key == "CREATION_DATE" and self._kind == "OEM":
            self._created = created_of(item, self._reading)
        if self._kind == "OPM" and item.key in _UNIT_OF:
            _number(item.key, item.value, item.unit)
        elif item.key not in _TEXTS[self._kind]:
            raise InputError("bad_field", f"{quoted(item.key)} is not a keyword of an {self._kind}", item.key[:60])
        if repeated:
            raise InputError("bad_field", f"{item.key} is given twice", item.key)

    def _identity(self, *also_needed: str) -> tuple[Map, list[Entry]]:
        """The keys that the metadata gives, and each fault in it."""
        block, faults = self._block, []
        keys = {
            "REF_FRAME": "frame",
            "TIME_SYSTEM": "time_scale",
            "OBJECT_NAME": "name",
            "REF_FRAME_EPOCH": "frame_epoch",
        }
        known: Map = {key: block[word].value for word, key in keys.items() if word in block and block[word].value}
        known = {key: value for key, value in self._reading.supplied.items() if key in keys.values()} | known
        for word, check in (("REF_FRAME", frame_of), ("TIME_SYSTEM", time_scale_of)):
            try:
                check(known)
            except InputError as error:
                line = block[word].line if word in block else self._line
                faults.append(Entry(line, InputError(error.code, f"{word}: {error}", word)))
        for word in ("CENTER_NAME", *also_needed):
            if word not in block:
                faults.append(Entry(self._line, InputError("missing_field", f"{word} is missing", word)))
        if (centre := block.get("CENTER_NAME")) and centre.value.upper() != "EARTH":
            cause = f"CENTER_NAME is {quoted(centre.value)}, and a TLE needs an orbit about the Earth"
            faults.append(Entry(centre.line, InputError("unknown_center", cause, "CENTER_NAME")))

        if cospar_id := designator(self._object.object_id):
            known["cospar_id"] = cospar_id
        return known, faults

    def _open_segment(self) -> Iterator[Entry]:
        known, faults = self._identity()
        yield from faults
        if faults or self._spoilt:
            self._spoilt = True
            return
        start, stop = (self._block.get(key) for key in USABLE_KEYS)
        self._usable_us = (
            parse_clock(start.value, start.key)[0] if start and start.value else -1e30,
            parse_clock(stop.value, stop.key)[0] if stop and stop.value else 1e30,
        )
        known |= self._created
        self._segment = known | {"maneuver": True} if self._segments else known
        self._segments += 1

    def _row(self, item: Item) -> Iterator[Entry]:
        epoch, *cells = item.value.split() or [""]
        if self._kind != "OEM" or not (self._segment or self._spoilt):
            raise InputError("undecodable", f"{quoted(item.value)} is not KEYWORD = value")
        if len(cells) not in (6, 9):
            raise InputError("bad_field", f"a row needs an epoch and 6 or 9 numbers, and this has {len(cells)}")
        values = _row_numbers(cells, item.unit)
        if self._segment is not None:
            self._last_row_us = parse_clock(epoch)[0]
            self._reading.may_end_early = item.unit is None
            if self._usable_us[0] <= self._last_row_us <= self._usable_us[1]:
                row = {"epoch": epoch, "position_km": values[:3], "velocity_km_s": values[3:]}
                yield Entry(item.line, self._segment | row, in_table=True, sigmas=self._covariances.sigmas)
                self._segment.pop("maneuver", None)

    def _note_if_short(self) -> bool:
        stop = self._block.get("STOP_TIME")
        try:
            short = bool(
                stop and self._segment and (self._last_row_us or -(10**18)) < parse_clock(stop.value)[0] - 1000
            )
        except InputError:
            return False
        if short and stop:
            self._reading.note(f"line {stop.line}: the rows end before STOP_TIME; was the file cut short?")
        return short

    def _finish(self) -> Iterator[Entry]:
        if self._kind == "OEM":
            self._reading.ends_early = self._note_if_short() or not (self._segment or self._spoilt)
            self._segment = None
            self._covariances.close()
        if self._kind != "OPM":
            return
        known, faults = self._identity("EPOCH", *STATE_KEYS)
        yield from faults
        if faults or self._spoilt:
            return
        numbers = {key: _number(key, item.value, item.unit) for key, item in self._block.items() if key in _UNIT_OF}
        vector, epoch = [numbers[key] for key in STATE_KEYS], self._block["EPOCH"]
        known |= {key: numbers[word] for word, key in _SPACECRAFT.items() if word in numbers}
        self._reading.may_end_early = list(self._block)[-1] in (*STATE_KEYS, "CZ_DOT_Z_DOT") or bool(self._burns)
        known |= opm.covariance_of(self._block) | {"burns": opm.burns_of(self._burns, self._reading)}
        yield Entry(epoch.line, known | {"epoch": epoch.value, "position_km": vector[:3], "velocity_km_s": vector[3:]})
