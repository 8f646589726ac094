"""Epochs that files give as numbers: counts from a fixed origin, and seconds after another epoch."""

import re
from datetime import datetime
from decimal import Decimal
from typing import NamedTuple

import numpy as np

from tlecast.errors import InputError, quoted
from tlecast.formats.readers.entry import Reading
from tlecast.formats.text.spelling import iso_spelling
from tlecast.messages import Map
from tlecast.orbit.time import DAY_US, SECOND_US, UNIX_JD, UNIX_MJD, from_datetime, iso, parse_utc, within_tle_years

WEEK_S = 604_800
_FIRST_ROLLOVER_WEEK = 1024
_NUMBER = re.compile(r"[+-]?(\d{1,25}\.?\d{0,25}|\.\d{1,25})([eE][+-]?0?\d\d?)?", re.ASCII)
_DAY_AND_MONTH = re.compile(r"(?<![\d:])\d\d?[-/. ]\d\d?[-/. ]\d{4}")
_COARSE_US = 10_000
"""A low satellite flies 75 m in this time."""


class _Count(NamedTuple):
    origin_us: int
    unit_us: int
    time_scale: str | None = None
    """Set where the count's definition fixes it."""


_COUNTS = {
    "unix": _Count(0, SECOND_US, "UTC"),
    "gps": _Count(from_datetime(datetime(1980, 1, 6)), SECOND_US, "GPS"),
    "j2000": _Count(from_datetime(datetime(2000, 1, 1, 12)), SECOND_US),
    "mjd": _Count(-UNIX_MJD * DAY_US, DAY_US),
    "jd": _Count(-round(UNIX_JD * 2) * DAY_US // 2, DAY_US),
}


def decimal_of(text: str) -> Decimal | None:
    """The exact number, or None for other text. A double would round a Julian date to 40 microseconds."""
    return Decimal(text) if _NUMBER.fullmatch(text) else None


def required_decimal(text: str) -> Decimal:
    if (number := decimal_of(text.upper().replace("D", "E"))) is None:
        raise InputError("bad_epoch", f"the time {quoted(text)} is not a number", "epoch")
    return number


def bare_number_error(text: str) -> InputError:
    cause = f"the epoch {quoted(text)} is a bare number; pass --epoch-format with one of {', '.join(_COUNTS)}"
    return InputError("bad_epoch", cause, "epoch")


def counted_us(number: Decimal, epoch_format: str | None, reading: Reading) -> int:
    """What the clock read, in its own time scale, when the count stood at `number`."""
    if epoch_format not in _COUNTS:
        raise bare_number_error(str(number))
    origin_us, unit_us, _ = _COUNTS[epoch_format]
    if epoch_format == "gps" and number < WEEK_S:
        raise InputError("bad_epoch", f"the epoch {number} is a second of the week, and the week is missing", "epoch")
    clock_us = within_tle_years(origin_us + round(number * unit_us), f"the epoch {number}, read as {epoch_format},")
    last_digit_us = unit_us * 10.0 ** int(number.as_tuple().exponent)
    if last_digit_us > unit_us:
        raise InputError("bad_epoch", f"the epoch {number} has lost its last digits, as in a spreadsheet", "epoch")
    if unit_us == DAY_US and last_digit_us > _COARSE_US and clock_us % SECOND_US:
        reading.note(
            f"an epoch is given only to {last_digit_us / SECOND_US:g} s; a low satellite flies 7.5 km a second"
        )
    return clock_us


def gps_week_us(week: Decimal, seconds: Decimal) -> int:
    """What a clock in GPS time read."""
    if week != int(week) or not 0 <= seconds <= WEEK_S:
        raise InputError("bad_epoch", f"{week} and {seconds} are not a GPS week and the seconds into it", "epoch")
    if week < _FIRST_ROLLOVER_WEEK:
        raise InputError("bad_epoch", f"GPS week {week} may have rolled over; give the full week from 1980", "epoch")
    return _COUNTS["gps"].origin_us + round((week * WEEK_S + seconds) * SECOND_US)


def time_scale_of_count(epoch_format: str | None) -> str | None:
    """The time scale that the count has by definition."""
    return _COUNTS[epoch_format].time_scale if epoch_format in _COUNTS else None


def read_counts(message: Map, reading: Reading) -> None:
    """Spells out the epochs that a map gives as numbers in the user's `epoch_format`."""

    def counted(epoch: object) -> object:
        if type(epoch) not in (int, float, str) or (number := decimal_of(str(epoch))) is None:
            return epoch
        if message.get("time_scale") is None:
            message["time_scale"] = time_scale_of_count(reading.epoch_format)
        reading.used.add("epoch_format")
        return iso(counted_us(number, reading.epoch_format, reading))

    if "epoch" in message:
        message["epoch"] = counted(message["epoch"])
    if isinstance(message.get("epochs"), list):
        message["epochs"] = [counted(epoch) for epoch in message["epochs"]]
    for burn in message["burns"] if isinstance(message.get("burns"), list) else ():
        if isinstance(burn, dict):
            burn["epoch"] = counted(burn.get("epoch"))


class Elapsed:
    """Turns seconds after an origin into epochs. They are SI seconds, so in UTC a leap second is one of them."""

    def __init__(self, origin_us: int, time_scale: str, reading: Reading) -> None:
        self._iers, self._origin_us = reading.config.iers, within_tle_years(origin_us)
        self._is_utc = time_scale == "UTC"
        if self._is_utc:
            self._origin_us += int(self._iers.tai_minus_utc_us(np.array([origin_us]))[0])

    def clock_us(self, text: str) -> int:
        clock_us = within_tle_years(self._origin_us + round(required_decimal(text) * SECOND_US))
        return self._iers.to_utc_us(clock_us, "TAI") if self._is_utc else clock_us


def spelt(text: str, time_scale: object, reading: Reading, field: str = "epoch") -> str:
    """A date and time in any known spelling, in ISO 8601."""
    if reading.date_order and _DAY_AND_MONTH.search(text[:64]):
        reading.used.add("date_order")
    return iso_spelling(text, reading.date_order, time_scale, field)


def spelt_us(text: str, time_scale: str, reading: Reading) -> int:
    """What the clock read, from a date and time in any known spelling."""
    return parse_utc(spelt(text, time_scale, reading))


def epoch_text(clock_us: int) -> str:
    return iso(within_tle_years(clock_us))
