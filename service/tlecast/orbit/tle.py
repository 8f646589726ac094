"""The two lines of a TLE: writing them so that every tracker takes them, and reading them strictly."""

import math
import re
from collections.abc import Sequence
from datetime import datetime

import msgspec
import numpy as np
from sgp4.alpha5 import from_alpha5, to_alpha5

from tlecast.errors import InputError, quoted
from tlecast.orbit.constants import DEEP_SPACE_RAD_MIN, REV_DAY_PER_RAD_MIN, Floats
from tlecast.orbit.elements import ANOMALY, ARGP, ECC, INC, MOTION, RAAN
from tlecast.orbit.time import DAY_US, TLE_TICK_US, from_datetime, year_and_day

LARGEST_NUMBER = 339_999
ELEMENT_SET_NO = 999

_DEG = math.degrees(1.0)
PRINTED_UNITS = np.array([1.0, _DEG, _DEG, _DEG, REV_DAY_PER_RAD_MIN, _DEG])[:, None]
"""From classical elements to the units of a TLE."""
_DECIMALS = np.array([1e7, 1e4, 1e4, 1e4, 1e8, 1e4])[:, None]
DIGIT = 1.0 / (PRINTED_UNITS * _DECIMALS)
"""One unit in the last printed place of each classical element."""
RATE_UNITS = REV_DAY_PER_RAD_MIN * 1440.0
"""From rad/min^2 to rev/day^2."""

_CHECK_VALUES = bytes(int(c) if c in "0123456789" else c == "-" for c in map(chr, range(256)))
_LINE1 = re.compile(
    r"1 (?P<number>[ 0-9A-HJ-NP-Z][ \d]{3}\d)[A-Z ] (?P<designator>.{8}) (?P<year>[ \d]\d)"
    r"(?P<day>[ \d]{3})\.(?P<ticks>\d{8}) (?P<rate>[ +\-0]\.\d{8}) "
    r"(?P<second_rate>[ +\-0][ \d]{5}[ +\-0][ \d]) (?P<bstar>[ +\-0][ \d]{5}[ +\-0][ \d]) [ \d] [ \d]{4}\d",
    re.ASCII,
)
_ANGLE = r"( *\d+\.\d{4})"
_LINE2 = re.compile(rf"2 (.{{5}}) {_ANGLE} {_ANGLE} ( *\d+) {_ANGLE} {_ANGLE} ([ \d]\d\.\d{{8}})( *\d*)\d", re.ASCII)


class ElementSet(msgspec.Struct, frozen=True):
    """What the lines of a TLE hold, in the units and order that a `Model` takes."""

    number: int
    cospar_id: str
    epoch_us: int
    elements: tuple[float, ...]
    drag: tuple[float, float, float]
    rev_number: int
    ephemeris_type: int


def digits_of(elements: Floats) -> Floats:
    """The printed fields as whole numbers.

    The anomaly takes up what rounding the perigee and node loses, as far as it moves the satellite alike.
    """
    exact = elements / DIGIT
    digits: Floats = np.rint(exact)
    lost = exact - digits
    digits[ANOMALY] = np.rint(exact[ANOMALY] + lost[ARGP] + lost[RAAN] * np.cos(elements[INC]))
    return printable(digits)


def printable(digits: Floats) -> Floats:
    """Bring digits into range. PyEphem raises on zero eccentricity, and zero inclination in deep space."""
    digits = digits.copy()
    digits[ARGP::2] %= 3_600_000
    digits[ECC] = np.minimum(np.maximum(digits[ECC], 1), 9_999_999)
    deep = digits[MOTION] * DIGIT[MOTION] < 1.01 * DEEP_SPACE_RAD_MIN
    digits[INC] = np.minimum(np.maximum(digits[INC], deep), 1_800_000)
    return digits + 0.0  # no minus sign on zero


def printed_values(digits: Floats) -> Floats:
    return np.asarray(digits / _DECIMALS)


def format_lines(
    number: int,
    cospar_id: str,
    epoch_us: int,
    printed: Sequence[float],
    rate_rev_day2: float,
    bstar: float,
    rev_number: int,
    ephemeris_type: int = 0,
) -> tuple[str, str]:
    """`printed` is one column of `printed_values`, and `epoch_us` a whole number of ticks."""
    e, argp, inclination, anomaly, motion, raan = printed
    satellite = to_alpha5(number)
    day, rest_us = divmod(epoch_us, DAY_US)
    year, day = year_and_day(day)
    rate = round(rate_rev_day2 * 1e8)
    line1 = "1 %sU %-8s %02d%03d.%08d %s.%08d  00000+0 %s %d  999" % (  # noqa: UP031
        satellite, cospar_id[2:4] + cospar_id[5:], year % 100, day, rest_us // TLE_TICK_US,
        "-" if rate < 0 else " ", min(abs(rate), 99_999_999), _exponent_field(bstar), ephemeris_type,
    )  # fmt: skip
    line2 = "2 %s %8.4f %8.4f %07d %8.4f %8.4f %11.8f%5d" % (  # noqa: UP031
        satellite, inclination, raan, e * 1e7 + 0.5, argp, anomaly, motion, rev_number % 100_000,
    )  # fmt: skip
    return line1 + checksum(line1), line2 + checksum(line2)


def checksum(line: str) -> str:
    return "0123456789"[sum(line.encode().translate(_CHECK_VALUES)) % 10]


def _exponent_field(value: float) -> str:
    text = f"{value: .4e}"
    exponent = int(text[8:]) + 1
    if value == 0.0 or exponent < -9:
        return " 00000+0"
    return f"{text[:2]}{text[3:7]}{exponent:+d}"


def printed_bstar(bstar: float) -> float:
    return _read_exponent_field(_exponent_field(bstar))


def _read_exponent_field(text: str) -> float:
    sign, exponent_sign = ("-" if c == "-" else "+" for c in (text[0], text[6]))
    return float(f"{sign}0.{text[1:6]}e{exponent_sign}{text[7]}".replace(" ", "0"))


def parse_lines(line1: str, line2: str) -> ElementSet:
    first, second = _match(_LINE1, line1, 1), _match(_LINE2, line2, 2)
    number, inclination, raan, e, argp, anomaly, motion, rev_number = second.groups()
    if first["number"].replace(" ", "0") != number.replace(" ", "0"):
        raise InputError("bad_tle", f"line 1 is of satellite {first['number']} but line 2 of {quoted(number)}")
    day = int(first["day"].replace(" ", "0"))
    if day > 366 or float(motion) == 0.0 or float(inclination) > 180.0:
        raise InputError("bad_tle", "the TLE's day of year, inclination or mean motion is out of range")
    new_year_us = from_datetime(datetime(_full_year(first["year"]), 1, 1))
    values = np.array([int(e) / 1e7, *map(float, (argp, inclination, anomaly, motion, raan))])
    designator = re.fullmatch(r"(\d\d)(\d{3})([A-Z]{1,3}) *", first["designator"])
    return ElementSet(
        number=from_alpha5(number.replace(" ", "0")),
        cospar_id=f"{_full_year(designator[1])}-{designator[2]}{designator[3]}" if designator else "",
        epoch_us=new_year_us + (day - 1) * DAY_US + int(first["ticks"]) * TLE_TICK_US,
        elements=tuple((values / PRINTED_UNITS[:, 0]).tolist()),
        drag=(
            _read_exponent_field(first["bstar"]),
            float(first["rate"]) / RATE_UNITS,
            _read_exponent_field(first["second_rate"]) / (RATE_UNITS * 1440.0),
        ),
        rev_number=int(rev_number.strip() or 0),
        ephemeris_type=int(line1[62].strip() or 0),
    )


def _match(layout: re.Pattern[str], line: str, which: int) -> re.Match[str]:
    if len(line) != 69:
        raise InputError("bad_tle", f"line {which} of the TLE has {len(line)} characters, not 69")
    if not (match := layout.fullmatch(line)):
        raise InputError("bad_tle", f"line {which} of the TLE has a field that is out of place or no number")
    if line[68] != (expected := checksum(line[:68])):
        raise InputError(
            "bad_checksum",
            f"line {which} of the TLE ends in checksum {line[68]} but adds up to {expected}; fetch it again",
        )
    return match


def _full_year(two_digits: str) -> int:
    return (int(two_digits) - 57) % 100 + 1957


def title_line(name: str | None, norad_id: int) -> str:
    """The first of three lines. It must not look like an element line or a comment."""
    title = re.sub(r"^([012]) ", r"\1_", plain_text(name or "").lstrip("# ")) or f"NORAD {norad_id}"
    return title.encode()[:24].decode(errors="ignore").ljust(24)


def plain_text(text: str) -> str:
    """One line, with nothing in it that a terminal or a parser would act on."""
    if not text.isprintable():
        text = "".join(c if c.isprintable() else " " for c in text)
    return text.strip()
