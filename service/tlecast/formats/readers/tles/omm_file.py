"""CCSDS orbit mean-elements messages (OMM): in KVN and XML, and in CelesTrak's and Space-Track's JSON and CSV."""

import math
from collections.abc import Iterator
from itertools import chain, islice

import numpy as np

from tlecast.config import designator
from tlecast.errors import InputError, quoted
from tlecast.formats.readers.ccsds import ccsds_syntax
from tlecast.formats.readers.entry import Lines
from tlecast.formats.text import cells as cell_syntax
from tlecast.formats.text import spelling
from tlecast.formats.text.decoding import short_lines
from tlecast.formats.text.json_syntax import values_of
from tlecast.intake.fields import norad_id_of
from tlecast.orbit import tle
from tlecast.orbit.time import parse_utc, to_tick

Record = dict[str, str]
_ELEMENTS = ("ECCENTRICITY", "ARG_OF_PERICENTER", "INCLINATION", "MEAN_ANOMALY", "MEAN_MOTION", "RA_OF_ASC_NODE")
"""In the order of `ElementSet.elements`."""
_DRAG = ("BSTAR", "MEAN_MOTION_DOT", "MEAN_MOTION_DDOT")
_REQUIRED_VALUES = {
    "CENTER_NAME": ("EARTH",),
    "REF_FRAME": ("TEME", "TEMEOFDATE"),
    "TIME_SYSTEM": ("UTC",),
    "MEAN_ELEMENT_THEORY": ("SGP4", "SGP/SGP4", "SDP4", "SGP4/SDP4", "TLE", "SGP", "SGP8", "SDP8"),
}
_EPHEMERIS_TYPES = {"SGP": 1, "SGP8": 4, "SDP8": 5}
_KEYS = {
    *_ELEMENTS, *_DRAG, *_REQUIRED_VALUES, "EPOCH", "OBJECT_NAME", "OBJECT_ID", "NORAD_CAT_ID", "REV_AT_EPOCH",
    "EPHEMERIS_TYPE",
}  # fmt: skip
_FASTEST_REV_DAY = 100.0
"""A TLE has two digits for whole revolutions."""


def records_of(lines: Lines) -> Iterator[tuple[int, Record | InputError]]:
    """Each message's keywords, with its line. The first line must not be blank."""
    head = list(islice(lines, 13))
    opening, lines = head[0][1].lstrip()[:1], chain(head, lines)
    if opening in ("{", "["):
        return ((line, _json_record(value)) for line, value in values_of(lines))
    if opening == "<" or any(line.lstrip().upper().startswith("CCSDS_") and "=" in line for _, line in head):
        return _ccsds_records(lines)
    return _csv_records(short_lines(lines))


def _json_record(value: object) -> Record | InputError:
    """One of tlecast's own `tle` messages holds its OMM under a key."""
    if not isinstance(value, dict):
        return InputError("bad_tle", f"{quoted(value)} is not a JSON object")
    keys = value["omm"] if isinstance(value.get("omm"), dict) else value
    return {key.upper(): str(text).strip() for key, text in keys.items() if key.upper() in _KEYS and text is not None}


def _ccsds_records(lines: Lines) -> Iterator[tuple[int, Record | InputError]]:
    record: tuple[int, Record] | None = None
    for item in ccsds_syntax.items_of(lines):
        # Some producers list several objects under one header.
        if record and (item.key.startswith("CCSDS_") or item.key in record[1]):
            yield record
            record = None if item.key.startswith("CCSDS_") else (item.line, {})
        if item.key == "CCSDS_OMM_VERS":
            record = item.line, {}
        elif record and item.key in _KEYS:
            is_angle = item.key in _ELEMENTS and item.key not in ("ECCENTRICITY", "MEAN_MOTION")
            has_other_unit = is_angle and (item.unit or "deg").lower() != "deg"
            record[1][item.key] = f"{item.value} {item.unit}" if has_other_unit else item.value
    if record:
        yield record


def _csv_records(lines: Lines) -> Iterator[tuple[int, Record | InputError]]:
    names: list[str] = []
    delimiter = ","
    for number, line in lines:
        try:
            if "MEAN_MOTION" in line[:2000].upper():
                delimiter = max(cell_syntax.DELIMITERS[:-1], key=line.count)
                names = [name.upper() for name in cell_syntax.split(line.lstrip("# "), delimiter, 0)]
            elif names and any(cells := cell_syntax.split(line, delimiter, 0)) and not cell_syntax.is_comment(line):
                if len(cells) < len(names) or any(cells[len(names) :]):
                    raise InputError("bad_tle", f"the row has {len(cells)} cells and the header {len(names)}")
                yield number, {name: cell for name, cell in zip(names, cells, strict=False) if name in _KEYS}
        except InputError as error:
            yield number, error


def element_set_of(record: Record) -> tle.ElementSet:
    """The elements with all the digits that the message gives."""
    record = {key: text for key, text in record.items() if text}
    for key, allowed in _REQUIRED_VALUES.items():
        if record.get(key, allowed[0]).upper() not in allowed:
            raise InputError("bad_tle", f"{key} is {quoted(record[key])}, where a TLE needs {allowed[0]}", key)
    if missing := [key for key in ("NORAD_CAT_ID", "EPOCH", *_ELEMENTS, "BSTAR") if key not in record]:
        raise InputError("missing_field", f"{missing[0]} is missing", missing[0])
    mark = spelling.decimal_mark([record[key] for key in _ELEMENTS]) or "."

    def number(key: str) -> float:
        if not math.isfinite(value := spelling.number(record.get(key, "0"), mark, key)):
            raise InputError("not_finite", f"{key} is not a finite number", key)
        return value

    e, _, inclination_deg, _, motion_rev_day, _ = elements = [*map(number, _ELEMENTS)]
    bstar, rate, second_rate = map(number, _DRAG)
    kind = _EPHEMERIS_TYPES.get(record.get("MEAN_ELEMENT_THEORY", "").upper(), int(number("EPHEMERIS_TYPE")))
    if not (0 <= e < 1 and 0 <= inclination_deg <= 180 and 0 < motion_rev_day < _FASTEST_REV_DAY and 0 <= kind <= 9):
        raise InputError("bad_tle", "the eccentricity, inclination, mean motion or ephemeris type is out of range")
    if max(map(abs, (*elements, bstar, rate, second_rate))) > 1000:
        raise InputError("bad_tle", "an angle or a term of drag is out of range")
    return tle.ElementSet(
        number=norad_id_of({"norad_id": number("NORAD_CAT_ID")}),
        cospar_id=designator(record.get("OBJECT_ID", "")),
        epoch_us=parse_utc(record["EPOCH"], "EPOCH"),
        elements=tuple((np.array(elements) / tle.PRINTED_UNITS[:, 0]).tolist()),
        drag=(bstar, rate / tle.RATE_UNITS, second_rate / (tle.RATE_UNITS * 1440.0)),
        rev_number=int(min(max(number("REV_AT_EPOCH"), 0), 1e9)),
        ephemeris_type=kind,
    )


def lines_of(element_set: tle.ElementSet) -> tuple[str, str]:
    """The nearest two lines; under number 0 if the satellite's is too large for them."""
    (line1,), (line2,) = tle.format_many(
        [element_set.number if element_set.number <= tle.LARGEST_NUMBER else 0],
        [element_set.cospar_id],
        np.array([to_tick(element_set.epoch_us)]),
        tle.digits_of(np.array(element_set.elements)[:, None]),
        np.array([element_set.drag[1] * tle.RATE_UNITS]),
        np.array([element_set.drag[0]]),
        [element_set.rev_number],
        element_set.ephemeris_type,
    )
    return line1, line2
