"""NMEA 0183: the places of GGA or GNS sentences, on the dates of RMC or ZDA. No sentence has a vertical speed."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import reduce
from itertools import pairwise
from operator import xor

from tlecast.errors import InputError, quoted
from tlecast.formats.readers.entry import MOST_BAD_AT_FIRST, Entry, Lines, Object, Reading, no_fix
from tlecast.formats.readers.vectors import from_geodetic, numbers_in
from tlecast.orbit.time import DAY_US, HOUR_US, MINUTE_US, SECOND_US, iso, parse_utc

_SENTENCE = re.compile(r"\$([A-Z]{2}(?:GGA|GNS|RMC|ZDA)[^$*]*)(?:\*([0-9A-F]{2}))?", re.IGNORECASE)
_CLOCK = re.compile(r"([01]\d|2[0-3])([0-5]\d)((?:[0-5]\d|60)(?:\.\d{0,9})?)", re.ASCII)
_ANGLE = re.compile(r"(\d{0,3})([0-5]\d(?:\.\d*)?)", re.ASCII)
_FEWEST_FIELDS = {"GGA": 13, "GNS": 12, "RMC": 11, "ZDA": 5}
_MEASURED_QUALITIES = ("1", "2", "3", "4", "5", "9")
"""Of GGA. 0 is no fix, and 6 to 8 are estimated, typed in or simulated."""
_MEASURED_MODES = set("ADPRF")
"""Of GNS and RMC."""
_NO_FIX = "the receiver marks no fix, or one from fewer than four satellites"
_LONGEST_STEP_US = HOUR_US
"""By choice, a date is carried from one sentence to the next over no longer a gap, which might hide whole days."""


@dataclass
class _Moment:
    """What the sentences that bear one time of day say."""

    of_day_us: int
    addresses: set[str] = field(default_factory=set)
    day_us: int | None = None
    line: int = 0
    position_km: list[float] | None = None
    is_void: bool = False


def read(lines: Lines, reading: Reading) -> Iterator[Entry]:
    reading.is_receiver_log = True
    dated: _Moment | None = None
    undated: list[_Moment] = []
    has_places = False
    for moment in _moments(lines, reading):
        has_places |= bool(moment.line)
        if isinstance(moment, Entry):
            yield moment
        elif moment.is_void:
            yield from [Entry(moment.line, no_fix(_NO_FIX))] if moment.line else []
        elif moment.day_us is None and len(undated) < MOST_BAD_AT_FIRST:
            undated += [moment] if moment.position_km else []
        else:
            yield from _entries(dated, [*undated, moment])
            dated, undated = moment, []
    yield from _entries(dated, undated)
    if dated and not has_places:
        raise InputError("no_states", "it has no GGA or GNS sentence, and no other gives a height")


def _entries(before: _Moment | None, moments: list[_Moment]) -> Iterator[Entry]:
    """A fix with no date of its own takes that of the nearer neighbour: the log is parted at its longest gap."""
    chain = [before, *moments] if before and before.day_us is not None else moments
    if not moments:
        return
    steps_us = [_step_us(one, other) for one, other in pairwise(chain)]
    gap = len(steps_us) if chain[-1].day_us is None else -1
    if steps_us and chain[0].day_us is not None and chain[-1].day_us is not None:
        gap = steps_us.index(max(steps_us))
    for at in range(gap):
        _carry_date(chain[at], chain[at + 1], steps_us[at])
    for at in range(len(steps_us) - 1, gap, -1):
        _carry_date(chain[at + 1], chain[at], -steps_us[at])
    for moment in moments:
        if moment.position_km and moment.day_us is None:
            cause = "no RMC or ZDA sentence within an hour gives this fix a date; have the receiver log one of them"
            yield Entry(moment.line, InputError("missing_field", cause, "epoch"))
        elif moment.position_km and moment.day_us is not None:
            state = {"epoch": _epoch(moment.day_us, moment.of_day_us), "time_scale": "UTC", "frame": "ITRF"}
            yield Entry(moment.line, state | {"position_km": moment.position_km}, object=Object())


def _step_us(one: _Moment, other: _Moment) -> int:
    """A ZDA's time may be a little ahead of the fix that follows it."""
    return (other.of_day_us - one.of_day_us + MINUTE_US) % DAY_US - MINUTE_US


def _carry_date(known: _Moment, other: _Moment, step_us: int) -> None:
    if known.day_us is not None and other.day_us is None and abs(step_us) <= _LONGEST_STEP_US:
        other.day_us = known.day_us + known.of_day_us + step_us - other.of_day_us


def _epoch(day_us: int, of_day_us: int) -> str:
    if of_day_us < DAY_US:
        return iso(day_us + of_day_us)
    return iso(day_us + of_day_us - SECOND_US).replace("23:59:59", "23:59:60")


def _moments(lines: Lines, reading: Reading) -> Iterator[_Moment | Entry]:
    """Other sentences, and whatever a logger writes around them, are passed over."""
    moment: _Moment | None = None
    has_checksums = False
    for number, line in lines:
        for text, checksum in _SENTENCE.findall(line):
            try:
                has_checksums |= bool(checksum)
                cells = _cells(text, checksum, has_checksums, reading)
                if not cells[1]:
                    yield from [Entry(number, no_fix(_NO_FIX))] if cells[0][2:] in ("GGA", "GNS") else []
                    continue
                of_day_us = _of_day_us(cells[1])
                if moment is None or moment.of_day_us != of_day_us or cells[0] in moment.addresses:
                    yield from [moment] if moment else []
                    moment = _Moment(of_day_us)
                moment.addresses.add(cells[0])
                _take(moment, number, cells, reading)
            except InputError as error:
                yield Entry(number, error)
    yield from [moment] if moment else []


def _cells(text: str, checksum: str, has_checksums: bool, reading: Reading) -> list[str]:
    if checksum and reduce(xor, text.encode(errors="replace")) != int(checksum, 16):
        raise InputError("undecodable", "the sentence's checksum is wrong")
    cells = text.upper().strip().split(",")
    if (has_checksums and not checksum) or len(cells) < _FEWEST_FIELDS.get(cells[0][2:], math.inf):
        raise InputError("undecodable", "the sentence is not whole")
    if not checksum:
        reading.note("there are sentences without a checksum, so damage to them cannot be seen")
    return cells


def _of_day_us(text: str) -> int:
    if not (clock := _CLOCK.fullmatch(text)):
        raise InputError("bad_epoch", f"the time {quoted(text)} is not like 235959.00", "epoch")
    return int(clock[1]) * HOUR_US + int(clock[2]) * MINUTE_US + round(float(clock[3]) * SECOND_US)


def _take(moment: _Moment, number: int, cells: list[str], reading: Reading) -> None:
    kind = cells[0][2:]
    if kind == "ZDA":
        if all(cells[2:5]) and moment.day_us is None:
            moment.day_us = parse_utc("{2}-{1:0>2}-{0:0>2}".format(*cells[2:5]), "the date")
    elif kind == "RMC":
        if cells[2] != "A" or not _MEASURED_MODES.issuperset("".join(cells[12:13])):
            moment.is_void = True
        elif date := cells[9]:
            century = "19" if date[4:] >= "80" else "20"
            moment.day_us = parse_utc(f"{century}{date[4:]}-{date[2:4]}-{date[:2]}", "the date")
    elif moment.position_km is None:
        is_measured = cells[6] in _MEASURED_QUALITIES if kind == "GGA" else not _MEASURED_MODES.isdisjoint(cells[6])
        moment.line = number
        # With three satellites a receiver holds the height fixed.
        if not is_measured or cells[7].lstrip("0") in ("1", "2", "3"):
            moment.is_void = True
        else:
            moment.position_km = _position_km(cells, reading)


def _position_km(cells: list[str], reading: Reading) -> list[float]:
    """The altitude is above the geoid, and the geoid's own height follows it."""
    is_gga = cells[0].endswith("GGA")
    altitude, geoid = cells[9], cells[11 if is_gga else 10]
    if is_gga and not {cells[10], cells[12]} <= {"M", ""}:
        raise InputError("wrong_units", "the heights are not in metres")
    if not geoid:
        reading.note("the geoid's height is not given, so heights are read as above the ellipsoid: up to 110 m off")
    height_km = sum(numbers_in([altitude, geoid or "0"])) / 1e3
    return from_geodetic(_degrees(cells[2], cells[3], "NS"), _degrees(cells[4], cells[5], "EW"), height_km)


def _degrees(text: str, side: str, sides: str) -> float:
    if not (angle := _ANGLE.fullmatch(text)) or side not in tuple(sides):
        raise InputError("bad_field", f"{quoted(f'{text},{side}')} is not degrees and minutes, {' or '.join(sides)}")
    return (int(angle[1] or 0) + float(angle[2]) / 60.0) * (1.0 if side == sides[0] else -1.0)
