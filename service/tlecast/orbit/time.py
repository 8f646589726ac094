"""Epochs are whole microseconds of UTC since 1970, with 86,400 seconds in every day.

That is how SGP4 and the trackers count elapsed time.
"""

import calendar
import re
import time
from datetime import UTC, datetime, timedelta

import numpy as np

from tlecast.errors import InputError, quoted
from tlecast.numerics.arrays import Floats, Ints

SECOND_US = 1_000_000
MINUTE_US = 60 * SECOND_US
HOUR_US = 60 * MINUTE_US
DAY_US = 24 * HOUR_US
UNIX_JD = 2440587.5
UNIX_MJD = 40587

TLE_TICK_US = 864
"""The last digit of a printed epoch."""

_UNIX = datetime(1970, 1, 1)
_MICROSECOND = timedelta(microseconds=1)
_FIRST_US = (datetime(1957, 1, 1) - _UNIX) // _MICROSECOND
_LAST_US = (datetime(2056, 12, 31, 23, 59) - _UNIX) // _MICROSECOND

_ISO = re.compile(
    r"(?P<year>\d{4})-?(?:(?P<month>\d\d)-?(?P<day>\d\d)|(?P<ordinal>\d{3}))"
    r"(?:[T ](?P<hour>\d\d):?(?P<minute>\d\d)(?::?(?P<second>\d\d)(?:[.,](?P<fraction>\d{1,30}))?)?)?"
    r" ?(?:Z|(?P<sign>[+-])(?P<zone_hour>[01]\d)(?::?(?P<zone_minute>[0-5]\d))?)?",
    re.ASCII | re.IGNORECASE,
)


def now_us() -> int:
    return time.time_ns() // 1000


def from_datetime(moment: datetime) -> int:
    since = moment - (_UNIX if moment.tzinfo is None else _UNIX.replace(tzinfo=UTC))
    return since.days * DAY_US + since.seconds * SECOND_US + since.microseconds


def to_datetime(epoch_us: int) -> datetime:
    return _UNIX + timedelta(0, 0, epoch_us)


def iso(epoch_us: int) -> str:
    return (_UNIX + timedelta(0, 0, epoch_us)).isoformat("T", "microseconds")


def parse_clock(text: str, field: str = "epoch") -> tuple[int, bool]:
    """Read ISO 8601 text. Second 60 comes back as second 59, with the flag set."""
    if len(text) <= 26 and text[10:11] == "T" and text[16:17] == ":":
        try:
            return from_datetime(datetime.fromisoformat(text)), False
        except ValueError:
            pass
    try:
        if match := _ISO.fullmatch(text.strip()):
            return _clock_of(match)
    except (ValueError, OverflowError):
        pass
    raise InputError(
        "bad_epoch",
        f"{field} {quoted(text)} is not a valid time; write it like 2001-02-13T00:00:29 or 2001-044T00:00:29",
        field,
    )


def _clock_of(match: re.Match[str]) -> tuple[int, bool]:
    year, hour, minute, second, zone_hour, zone_minute = (
        int(match[key] or 0) for key in ("year", "hour", "minute", "second", "zone_hour", "zone_minute")
    )
    if match["ordinal"]:
        if not 1 <= int(match["ordinal"]) <= 365 + calendar.isleap(year):
            raise ValueError("no such day")
        day = datetime(year, 1, 1) + timedelta(int(match["ordinal"]) - 1)
    else:
        day = datetime(year, int(match["month"]), int(match["day"]))
    leap = second == 60
    clock_us = from_datetime(day.replace(hour=hour, minute=minute, second=second - leap))
    fraction_us = round(float(f"0.{match['fraction'] or 0}") * SECOND_US)
    zone_us = (zone_hour * HOUR_US + zone_minute * MINUTE_US) * (-1 if match["sign"] == "-" else 1)
    return clock_us + min(fraction_us, SECOND_US - leap) - zone_us, leap


def parse_utc(text: str, field: str = "epoch") -> int:
    return within_tle_years(parse_clock(text, field)[0], field)


def within_tle_years(epoch_us: int, field: str = "epoch") -> int:
    if not _FIRST_US <= epoch_us <= _LAST_US:
        raise InputError("bad_epoch", f"{field} is outside 1957 to 2056, the years a TLE can hold", field)
    return epoch_us


def to_tick(epoch_us: int) -> int:
    """The nearest epoch that a TLE can print."""
    return (epoch_us + TLE_TICK_US // 2) // TLE_TICK_US * TLE_TICK_US


def julian(epochs_us: Ints) -> tuple[Floats, Floats]:
    """Whole and fractional Julian dates."""
    days, rest_us = np.divmod(epochs_us, DAY_US)
    return days + UNIX_JD, rest_us / DAY_US
