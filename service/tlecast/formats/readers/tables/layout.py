"""Which columns of a table make a state, and the state that one row gives."""

import math
import re
from collections import defaultdict
from collections.abc import Sequence
from operator import itemgetter, truediv

from tlecast.errors import InputError, quoted
from tlecast.formats.readers.entry import Object, Reading
from tlecast.formats.readers.tables.time_columns import TimeColumns
from tlecast.formats.readers.vectors import from_geodetic, vector_keys
from tlecast.formats.text import headings, spelling
from tlecast.formats.text.headings import ANOMALIES, ELEMENTS, GEODETIC, POSITION, VELOCITY, Heading
from tlecast.intake.fields import EARTH_FIXED_FRAMES, FARTHEST_KM, FASTEST_KM_S
from tlecast.intake.frame_names import frame_named
from tlecast.messages import Map
from tlecast.orbit.constants import EARTH_RADIUS_KM

_Words = tuple[str, ...]
_Set = dict[str, list[int]]
"""The columns of one vector or place, by quantity."""
_NOT_THE_SATELLITE = {
    "sigma", "sig", "std", "stddev", "sd", "err", "error", "cov", "var", "residual", "res", "delta", "diff", "acc",
    "accel", "acceleration", "a", "ddot", "mag", "b", "gyro", "omega", "w", "rate", "rates", "ang", "angular", "q",
    "quat", "quaternion", "sun", "moon", "luna", "station", "target", "relative", "rel", "body", "lvlh", "ric", "rtn",
    "ned", "enu", "ecliptic", "ecl", "b1950", "geocentric", "apogee", "perigee", "node",
}  # fmt: skip
"""Words for another vector, or for axes that are not read."""
_TRUTHS = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}
_NAME_THEM = "name the columns and their units with --columns"


class Layout:
    """`known` has the keys that the file gives outside its columns. `units` is a row of them under the header."""

    def __init__(
        self, cells: Sequence[str], units: Sequence[str], first_row: Sequence[str], known: Map, reading: Reading
    ) -> None:
        self._cells, self._reading, self._known = cells, reading, dict(known)
        parsed = (headings.heading_of(cell, units[at] if at < len(units) else "") for at, cell in enumerate(cells))
        self._headings = {at: heading for at, heading in enumerate(parsed) if heading}
        self._texts = self._single(headings.TEXT_KEYS)
        self._numbers = self._single((*headings.NUMBER_KEYS, *ELEMENTS, *ANOMALIES))
        self._has_position = self._add_vectors()
        self._elements = self._chosen_elements()
        self._is_geodetic = not self._has_position and not self._elements and self._add_place()
        if not (self._has_position or self._elements or self._is_geodetic):
            raise self._lacks(ELEMENTS + ANOMALIES[:1] if "a_km" in self._single(ELEMENTS) else POSITION)
        self._divisors = {quantity: self._divisor(at) for quantity, at in self._numbers.items()}

        times = {at: heading.words for at, heading in self._headings.items() if heading.quantity == headings.TIME}
        self._time = TimeColumns(times, first_row, reading)
        if self._time.time_scale:
            self._known["time_scale"] = self._time.time_scale
        self._qualities = self._columns_of(headings.QUALITY)
        self._labels = self._label_columns()
        self._take_numbers = itemgetter(*self._numbers.values())
        self._lacks_length = self._has_position and not self._headings[self._numbers["x_km"]].unit
        self._lacks_speed = VELOCITY[0] in self._numbers and not self._headings[self._numbers[VELOCITY[0]]].unit
        used = {*self._texts.values(), *self._numbers.values(), *self._time.columns, *self._qualities, *self._labels}
        self.unused = [cell for at, cell in enumerate(cells) if at not in used and cell.strip("-_")]

    def _columns_of(self, quantity: str) -> list[int]:
        return [at for at, heading in self._headings.items() if heading.quantity == quantity]

    def _label_columns(self) -> tuple[int | None, int | None]:
        """Those of an object's name and of its designator."""
        others = iter(self._columns_of(headings.OBJECT))
        name, object_id = (
            self._texts[key] if key in self._texts else next(others, None) for key in ("name", "cospar_id")
        )
        if name is None and object_id is None and self._reading.object_name:
            return self._texts.get("id"), None
        return name, object_id

    @property
    def names_objects(self) -> bool:
        return self._labels != (None, None)

    @property
    def numbers_objects(self) -> bool:
        return "norad_id" in self._numbers

    def object_of(self, cells: Sequence[str]) -> Object | None:
        """None if the row's cells are not those of the header, or its catalogue number is faulty."""
        if len(cells) <= max(*self._numbers.values(), *filter(None, self._labels), 0) or any(cells[len(self._cells) :]):
            return None
        name, object_id = ("" if at is None else cells[at] for at in self._labels)
        number = cells[self._numbers["norad_id"]].removesuffix(".0") if self.numbers_objects else ""
        if number and not (number.isdecimal() and len(number) < 10 and int(number)):
            return None
        return Object(name, object_id, int(number) if number else None)

    def columns_for(self, key: str, value: str) -> str | None:
        """What --columns must be for the table to be read in the flag's `frame` or `time_scale`."""
        if key == "frame" and self._is_geodetic:
            return None
        frame = self._known.get("frame", "") if key != "frame" else ""
        names = ["-"] * len(self._cells)
        for at in (*self._texts.values(), *self._qualities, *self._labels):
            if at is not None and at != self._texts.get(key):
                names[at] = self._cells[at]
        for quantity, at in self._numbers.items():
            unit = self._headings[at].unit
            name = f"{quantity.partition('_')[0]} {frame}" if quantity in POSITION + VELOCITY else self._cells[at]
            names[at] = name if unit in name.split() else f"{name} {unit}"
        for at in self._time.columns:
            words = self._headings[at].words
            if key == "time_scale":
                scale = "gpst" if value.strip().upper() == "GPS" else value.strip().lower()
                words = (*(word for word in words if word not in headings.TIME_SCALE_WORDS), scale)
            names[at] = " ".join(words)
        return ",".join(name if name == "-" else "_".join(re.findall(r"[A-Za-z0-9*]+", name)) for name in names)

    def require(self, *keys: str) -> None:
        """Raises unless the file or the user gives each of these keys."""
        given = {*self._texts, *self._numbers, *self._known, *self._reading.supplied}
        if missing := [key for key in keys if key not in given]:
            flags = " and ".join(f"--{key.replace('_', '-')}" for key in missing)
            cause = f"the header has no column {', '.join(missing)}; add it, or pass {flags}"
            raise InputError("missing_field", cause, missing[0])

    def _lacks(self, quantities: Sequence[str]) -> InputError:
        given = {heading.quantity for heading in self._headings.values()}
        missing = [quantity for quantity in quantities if quantity not in given] or list(quantities)
        return InputError("missing_field", f"the header has no column {', '.join(missing)}; {_NAME_THEM}", missing[0])

    def _single(self, quantities: Sequence[str]) -> dict[str, int]:
        return self._one_each(self._sets(quantities).get((), {}))

    def _one_each(self, columns: _Set) -> dict[str, int]:
        for quantity, places in columns.items():
            if len(places) > 1:
                raise InputError("bad_header", f"two columns give {quantity}")
        return {quantity: places[0] for quantity, places in columns.items()}

    def _sets(self, quantities: Sequence[str]) -> dict[_Words, _Set]:
        """The columns of these quantities, gathered by the other words in their headings."""
        sets: dict[_Words, _Set] = defaultdict(lambda: defaultdict(list))
        for at, (quantity, unit, words) in self._headings.items():
            if quantity in quantities and _NOT_THE_SATELLITE.isdisjoint(words):
                sets[tuple(word for word in words if word not in unit.split())][quantity].append(at)
        return sets

    def _add_vectors(self) -> bool:
        positions, velocities = self._sets(POSITION), self._sets(VELOCITY)
        whole = [words for words, columns in positions.items() if len(columns) == len(POSITION)]
        if not whole:
            self._single(POSITION)  # a heading that stands twice is the likelier cause
            return False
        ranks = {words: self._rank(words, positions[words], words in velocities) for words in whole}
        words, *others = sorted(whole, key=ranks.__getitem__, reverse=True)
        if others and ranks[others[0]] == ranks[words]:
            raise InputError("bad_header", f"several columns could give the position; pass --frame, or {_NAME_THEM}")
        if not self._has_length(positions[words]) and words and "a_km" in self._numbers:
            return False
        self._numbers |= self._one_each(positions[words])
        # The velocity's headings may say more or less than the position's, as with ECEF_X and VX.
        akin = [words] if words in velocities else [w for w in velocities if {*w} <= {*words} or {*words} <= {*w}]
        if len(akin) == 1 and (len(whole) == 1 or akin[0] == words):
            self._numbers |= self._one_each(velocities[akin[0]])
            if len(velocities[akin[0]]) < len(VELOCITY):
                raise self._lacks(VELOCITY)
            words += akin[0]
        self._take_frame(words)
        return True

    def _has_length(self, columns: _Set) -> bool:
        return self._headings[columns["x_km"][0]].unit in ("", *headings.UNITS["km"])

    def _rank(self, words: _Words, columns: _Set, has_velocity: bool) -> tuple[bool, ...]:
        frame, flagged = headings.frame_in(words), frame_named(str(self._reading.supplied.get("frame", "")))
        is_flagged = bool(flagged) and (frame == flagged or (_is_inertial(words) and flagged not in EARTH_FIXED_FRAMES))
        return self._has_length(columns), not words, is_flagged, has_velocity, frame is not None

    def _take_frame(self, words: _Words) -> None:
        flagged = frame_named(str(self._reading.supplied.get("frame", "")))
        if frame := headings.frame_in(words):
            self._known["frame"] = frame
        elif _is_inertial(words) and flagged in EARTH_FIXED_FRAMES:
            raise InputError(
                "unknown_frame", "the header says that the frame is inertial, and --frame does not", "frame"
            )

    def _chosen_elements(self) -> tuple[str, ...]:
        """The Keplerian elements, for the rows that have no position. Beside a position they need their exact names."""
        anomaly = next((name for name in ANOMALIES if name in self._numbers), ANOMALIES[0])
        elements: tuple[str, ...] = (*ELEMENTS, anomaly)
        is_whole = all(name in self._numbers for name in elements)
        if not is_whole or (self._has_position and self._cells[self._numbers["a_km"]].lower() != "a_km"):
            elements = ()
        self._numbers = {k: at for k, at in self._numbers.items() if k in elements or k not in ELEMENTS + ANOMALIES}
        return elements

    def _add_place(self) -> bool:
        places: _Set = defaultdict(list)
        for columns in self._sets(GEODETIC).values():
            for quantity, found in columns.items():
                places[quantity] += found
        if len(places) < len(GEODETIC):
            return False
        self._numbers |= self._one_each(places)
        if "msl" in self._headings[self._numbers["altitude_km"]].words:
            self._reading.note("heights above sea level are read as above the ellipsoid, which is up to 110 m off")
        self._known["frame"] = "ITRF"
        self._texts.pop("frame", None)
        return True

    def _divisor(self, at: int) -> float:
        heading: Heading = self._headings[at]
        if heading.quantity in headings.NUMBER_KEYS or not (wanted := headings.unit_wanted(heading.quantity)):
            return 1.0
        units = headings.UNITS[wanted]
        if heading.unit in units:
            return units[heading.unit]
        if not heading.unit and self._may_lack_unit(heading.quantity):
            return 1.0
        cause = f"the unit of column {quoted(self._cells[at])} is not {' or '.join(list(units)[:2])}; {_NAME_THEM}"
        raise InputError("wrong_units", cause, heading.quantity)

    def _may_lack_unit(self, quantity: str) -> bool:
        """The size of a length or speed shows its unit. Degrees are taken only for a place."""
        return quantity in (*POSITION, *VELOCITY, "a_km", "latitude_deg", "longitude_deg")

    def state(self, cells: Sequence[str], commas_are_decimal: bool = False) -> Map:
        """`commas_are_decimal` settles a row whose only commas could also group thousands."""
        if len(cells) > len(self._cells) and any(cells[len(self._cells) :]):
            cause = f"the row has {len(cells)} cells and the header {len(self._cells)}; are the commas decimal?"
            raise InputError("undecodable", cause)
        mark, numbers = ".", self._plain_numbers(cells)
        if numbers is None:
            mark, numbers = self._spelt_numbers(cells, commas_are_decimal)
        state: Map = self._known | self._time.keys(cells, mark)
        for name, at in self._texts.items():
            if at < len(cells) and cells[at]:
                state[name] = cells[at]
        orbit = self._orbit_keys(numbers)
        state |= numbers
        state |= orbit
        if "maneuver" in state:
            state["maneuver"] = _TRUTHS.get(state["maneuver"].lower(), state["maneuver"])
        if isinstance(number := state.get("norad_id"), float) and number.is_integer() and abs(number) < 1e15:
            state["norad_id"] = int(number)
        return state

    def _plain_numbers(self, cells: Sequence[str]) -> Map | None:
        """The quick way, for a row in which each is spelt as a program would."""
        try:
            if "_" not in "".join(texts := self._take_numbers(cells)):
                return dict(zip(self._numbers, map(truediv, map(float, texts), self._divisors.values()), strict=False))
        except (ValueError, IndexError):
            pass
        return None

    def _spelt_numbers(self, cells: Sequence[str], commas_are_decimal: bool) -> tuple[str, Map]:
        """The decimal mark, and the numbers that the row has."""
        texts = {name: cells[at] for name, at in self._numbers.items() if at < len(cells) and cells[at]}
        mark = spelling.decimal_mark([text for name, text in texts.items() if name != "norad_id"])
        if mark is None and any("," in text for text in texts.values()):
            if not commas_are_decimal:
                raise InputError("ambiguous_number", "the commas in the row's numbers could mark decimals or thousands")
            mark = ","
        mark, numbers = mark or ".", {}
        for name, text in texts.items():
            own_mark = "." if name == "norad_id" and text.endswith(".0") else mark
            numbers[name] = self._number(name, text, own_mark) / self._divisors[name]
        return mark, numbers

    def _number(self, quantity: str, text: str, mark: str) -> float:
        try:
            return spelling.number(text, mark, quantity)
        except InputError:
            cause = f"{self._cells[self._numbers[quantity]]} is {quoted(text)}, which is not a number"
            raise InputError("bad_field", cause, quantity) from None

    def _orbit_keys(self, state: Map) -> Map:
        """Takes the coordinates out of `state`."""
        if self._is_geodetic:
            return vector_keys(from_geodetic(*_taken(state, GEODETIC)))
        if self._elements and not (self._has_position and ("x_km" in state or "a_km" not in state)):
            elements = dict(zip(self._elements, _taken(state, self._elements), strict=True))
            if not self._headings[self._numbers["a_km"]].unit and self._is_in_metres(elements["a_km"]):
                elements["a_km"] /= 1e3
            return {"keplerian": elements | {"mu_km3_s2": state.pop("mu_km3_s2", None)}}
        values = _taken(state, POSITION + VELOCITY if VELOCITY[0] in self._numbers else POSITION)
        return vector_keys(self._in_kilometres(values) if self._lacks_length or self._lacks_speed else values)

    def _is_in_metres(self, length: float) -> bool:
        """No length is an orbit's both in metres and in kilometres."""
        if is_metres := EARTH_RADIUS_KM <= length / 1e3 <= FARTHEST_KM:
            self._reading.note("the header gives no unit, and only metres give an Earth orbit, so metres are taken")
        return is_metres

    def _in_kilometres(self, values: list[float]) -> list[float]:
        """A velocity with no unit has its position's, unless only metres a second can be meant."""
        position, velocity = values[:3], values[3:]
        if is_metres := self._lacks_length and self._is_in_metres(math.hypot(*position)):
            position = [value / 1e3 for value in position]
        if not self._lacks_speed:
            return position + velocity
        if not is_metres and FASTEST_KM_S < math.hypot(*velocity) < math.inf:
            self._reading.note("the velocity has no unit, and only m/s gives an Earth orbit, so m/s is taken")
        elif not is_metres:
            if self._headings[self._numbers["x_km"]].unit not in ("", "km"):
                cause = f"the unit of column {quoted(self._cells[self._numbers[VELOCITY[0]]])} could be km/s or m/s"
                raise InputError("wrong_units", f"{cause}; {_NAME_THEM}", "velocity_km_s")
            return position + velocity
        return position + [value / 1e3 for value in velocity]


def _is_inertial(words: _Words) -> bool:
    return "eci" in words or "inertial" in words


def _taken(state: Map, names: Sequence[str]) -> list[float]:
    try:
        return [state.pop(name) for name in names]
    except KeyError as error:
        raise InputError("missing_field", f"{error.args[0]} is empty", error.args[0]) from None
