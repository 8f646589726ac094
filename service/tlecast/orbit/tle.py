"""The two lines of a TLE: writing them so that every tracker takes them, and reading them strictly."""

import math
import re
import unicodedata
from collections.abc import Sequence
from datetime import datetime

import msgspec
import numpy as np
from sgp4.alpha5 import from_alpha5

from tlecast.errors import InputError, quoted
from tlecast.numerics.arrays import Floats, Ints
from tlecast.orbit.constants import DEEP_SPACE_RAD_MIN, REV_DAY_PER_RAD_MIN
from tlecast.orbit.elements import ANOMALY, ARGP, ECC, INC, MOTION, RAAN
from tlecast.orbit.time import DAY_US, TLE_TICK_US, from_datetime

LARGEST_NUMBER = 339_999
"""Z9999, the end of Alpha-5."""
ELEMENT_SET_NO = 999
"""What CelesTrak prints for every TLE."""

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


class _Layout:
    """Both lines as one template, in which each letter marks the digits of one whole number.

    A capital letter is a digit that is left blank when it would be a leading zero.
    """

    TEMPLATE = (
        "1 _ssssU ________ yyddd.tttttttt _.rrrrrrrr  00000+0 _bbbbb_x k  999_\n"
        "2 _ssss IIi.iiii OOo.oooo eeeeeee WWw.wwww MMm.mmmm Nn.nnnnnnnnVVVVv_\n"
    )
    FIELDS = "ewimnosydtrbxkv"

    def __init__(self) -> None:
        text, letters = self.TEMPLATE, self.TEMPLATE.lower().replace("u", "_")
        self.fixed = np.frombuffer(text.encode(), np.uint8)
        self.columns = np.array([at for at, letter in enumerate(letters) if letter in self.FIELDS])
        self.fields = np.array([self.FIELDS.index(letters[at]) for at in self.columns])
        places = [letters[at + 1 : 69 if at < 69 else None].count(letters[at]) for at in self.columns]
        self.powers = 10 ** np.array(places, np.uint32)[:, None]
        self.blankable = np.flatnonzero([text[at].isupper() for at in self.columns])


_LAYOUT = _Layout()
_LEADS = np.frombuffer(b"0123456789ABCDEFGHJKLMNPQRSTUVWXYZ", np.uint8)
_BLANK, _PLUS, _MINUS, _ZERO = b" +-0"
_POSITIVE_SIGNS = np.array([[_BLANK], [_BLANK], [_PLUS]], np.uint8)
"""Before the rate of mean motion, the mantissa of B* and its exponent."""


def format_many(
    numbers: Sequence[int],
    cospar_ids: Sequence[str],
    epochs_us: Ints,
    digits: Floats,
    rates_rev_day2: Floats,
    bstars: Floats,
    rev_numbers: Sequence[int],
    ephemeris_type: int = 0,
) -> tuple[list[str], list[str]]:
    """Line 1 and line 2 of each column of `digits`. The epochs must be whole ticks."""
    lead, number = np.divmod(numbers, 10_000)
    days, rest_us = np.divmod(epochs_us, DAY_US)
    years = days.view("datetime64[D]").astype("datetime64[Y]")
    date = years.view(np.int64) + 1970, days - years.astype("datetime64[D]").view(np.int64) + 1, rest_us // TLE_TICK_US
    rates = np.rint(rates_rev_day2 * 1e8)
    mantissas, exponents = _mantissa_and_exponent(bstars)
    drag = np.minimum(abs(rates), 99_999_999), abs(mantissas), abs(exponents)
    fields = np.array([*digits, number, *date, *drag, np.full(len(days), ephemeris_type), np.mod(rev_numbers, 100_000)])
    # Whole numbers of 32 bits divide several times faster than floats, and hold 42 revolutions a day.
    whole_numbers = np.fmin(np.fmax(fields, 0.0), 2**32 - 1).astype(np.uint32)

    text = np.repeat(_LAYOUT.fixed[:, None], len(days), axis=1)
    shifted = whole_numbers[_LAYOUT.fields]
    shifted //= _LAYOUT.powers
    text[_LAYOUT.columns] = shifted.astype(np.uint8) - 10 * (shifted // 10).astype(np.uint8) + _ZERO
    text[_LAYOUT.columns[_LAYOUT.blankable]] -= (shifted[_LAYOUT.blankable] == 0) * np.uint8(_ZERO - _BLANK)
    text[2] = text[72] = _LEADS[lead]
    designators = "".join([(one[2:4] + one[5:]).ljust(8) if one else "        " for one in cospar_ids])
    text[9:17] = np.frombuffer(designators.encode(), np.uint8).reshape(-1, 8).T
    text[[33, 53, 59]] = np.where(np.array([rates, mantissas, exponents]) < 0, _MINUS, _POSITIVE_SIGNS)
    check_values = np.frombuffer(text.tobytes().translate(_CHECK_VALUES), np.uint8)
    text[68::70] = check_values.reshape(2, 70, -1).sum(1, np.uint16) % 10 + _ZERO

    lines = text.T.tobytes().decode().splitlines()
    return lines[::2], lines[1::2]


def read_many(lines1: Sequence[str], lines2: Sequence[str]) -> tuple[Ints, Floats]:
    """The epochs and classical elements of lines that `format_many` wrote, by the standard's columns."""
    year, day, ticks = _numbers_in(lines1, [(19, 20), (21, 23), (25, 32)]).astype(np.int64)
    new_year = ((year - 57) % 100 + 1957 - 1970).view("datetime64[Y]").astype("datetime64[D]").view(np.int64)
    digits = _numbers_in(lines2, [(27, 33), (35, 42), (9, 16), (44, 51), (53, 63), (18, 25)], (12, 21, 38, 47, 55))
    return (new_year + day - 1) * DAY_US + ticks * TLE_TICK_US, digits * DIGIT


def _numbers_in(lines: Sequence[str], fields: Sequence[tuple[int, int]], points: Sequence[int] = ()) -> Floats:
    """The digits of each field as one whole number. Fields are first and last columns, counted from 1."""
    text = np.frombuffer("".join(lines).encode(), np.uint8).reshape(-1, 69)
    place_values = np.zeros((len(fields), 69))
    for row, (first, last) in zip(place_values, fields, strict=True):
        columns = [column - 1 for column in range(first, last + 1) if column not in points]
        row[columns] = 10.0 ** np.arange(len(columns))[::-1]
    used = place_values.any(0)
    return np.asarray(place_values[:, used] @ (np.maximum(text[:, used], _ZERO) - _ZERO).T)


def _mantissa_and_exponent(values: Floats) -> tuple[Floats, Floats]:
    """Five digits after an assumed point, times a power of ten. Below 1e-10 is zero."""
    # The factor moves a value that would round up to 100000 into the next decade.
    exponents = np.floor(np.log10(np.maximum(abs(values), 1e-99) * (1.0 + 5.0001e-6))) + 1.0
    shown = exponents >= -9
    return np.rint(values * 10.0 ** (5.0 - exponents)) * shown, exponents * shown


def printed_bstar(bstar: float) -> float:
    mantissa, exponent = _mantissa_and_exponent(np.array(bstar))
    return float(f"{mantissa:.0f}e{exponent - 5:.0f}") + 0.0


def checksum(line: str) -> str:
    return "0123456789"[sum(line.encode().translate(_CHECK_VALUES)) % 10]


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
    return (text if text.isascii() else unicodedata.normalize("NFC", text)).strip()
