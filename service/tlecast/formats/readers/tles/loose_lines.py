"""TLE lines that lost their checksum or their blanks, as happens in a web page or an e-mail."""

import re

from tlecast.orbit.tle import checksum

_WIDTH = 69
_COLUMNS1 = re.compile(r".{23}\.\d{8} .\.\d{8} .{8} .{8} . .{4,5}")
_COLUMNS2 = re.compile(r".{11}\..{8}\..{16}\..{8}\..{7}\.\d{8}.{5,6}")
_AFTER_MEAN_MOTION = 63
_EXPONENT = r"([-+]?\d{1,5}[-+ ]\d)"
_LINE1 = re.compile(
    r"1 (\w{1,5}?)([UCS])? (?:(\d{5} ?[A-Z]{0,3}|[A-Z][\w-]{0,7}) )?(\d\d) ?(\d{1,3}\.\d{8}) ([-+0]?\.\d{8}) "
    rf"{_EXPONENT} {_EXPONENT} (\d) (\d{{1,5}})",
    re.ASCII,
)
_ANGLE = r"(\d{1,3}\.\d{4})"
_LINE2 = re.compile(
    rf"2 (\w{{1,5}}) {_ANGLE} {_ANGLE} (\d{{7}}) {_ANGLE} {_ANGLE} (\d\d?\.\d{{8}})( ?\d{{0,6}})", re.ASCII
)
_USUAL_ELEMENT_SET_NO = "999"
"""What the catalogue writes in every TLE, so a line that ends in it has no checksum."""


def _with_checksum(line: str) -> str:
    return line if len(line) == _WIDTH else line + checksum(line)


def _lack_only_checksums(line1: str, line2: str) -> bool:
    """Whether every field is still in its columns, so that what is missing is the last character."""
    if not (_COLUMNS1.fullmatch(line1) and _COLUMNS2.fullmatch(line2)):
        return False
    # Where the mean motion touches the revolution number, a line 2 that alone is short may have lost one of its digits.
    return len(line1) < _WIDTH or line2[_AFTER_MEAN_MOTION] == " "


def mended(line1: str, line2: str) -> tuple[str, str, str]:
    """The lines at their full width, and what they had lost. A checksum that is there is kept, right or wrong."""
    if len(line1) == len(line2) == _WIDTH:
        return line1, line2, ""
    if _lack_only_checksums(line1, line2):
        return _with_checksum(line1), _with_checksum(line2), "a checksum"
    first, second = _LINE1.fullmatch(" ".join(line1.split())), _LINE2.fullmatch(" ".join(line2.split()))
    if not first or not second:
        return line1, line2, ""
    number, classification, designator, year, day, rate, second_rate, bstar, kind, end1 = first.groups("")
    start1 = (
        f"1 {number:>5}{classification:1} {designator:8} {year}{day:>12} {rate:>10} {second_rate:>8} {bstar:>8} {kind} "
    )
    start2 = "2 {:>5} {:>8} {:>8} {} {:>8} {:>8} {:>11}".format(*second.groups())
    end2 = second[8]
    # The last field runs into the checksum, so only its length or its usual value shows that the checksum is gone.
    lacks1 = end1 == _USUAL_ELEMENT_SET_NO or len(end1) == 1
    lacks2 = len(end2) == 5 and end2.isdigit()
    # Blanks that are still there show that the line is short for another reason, such as a lost digit.
    if (lacks1 or lacks2) and "  " not in line1 + line2 and len(end1) <= 4 and len(end2) <= 5:
        whole1, whole2 = start1 + end1.rjust(4), start2 + end2.strip().rjust(5)
        return _with_checksum(whole1), _with_checksum(whole2), "its blanks and checksums"
    return start1 + end1.rjust(5), start2 + end2.strip().rjust(6), "its blanks"
