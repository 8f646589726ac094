"""The columns in which a receiver says that it has no fix."""

import re
from collections.abc import Sequence

from tlecast.formats.text.headings import QUALITY, heading_of

_BAD_WORDS = re.compile(
    r"false|no|none|v|void|(not|in)valid|bad|no(gps|gnss)?(fix|lock|solution)|(fix)?2d(fix)?|dr|deadreckoning(only)?"
    r"|estimated|timeonly(fix)?|insufficientobs|noconvergence|singularity|covtrace|testdist|coldstart|vhlimit|variance"
    r"|residuals|integritywarning|pending|invalidfix|unauthorized"
)
"""Those from INSUFFICIENT_OBS on are NovAtel's."""
_BAD_NUMBERS = (
    # u-blox and MAVLink: 3 is the first fix in three dimensions.
    ("fixtype", {0, 1, 2}),
    # NMEA's GSA: 1 is no fix. SkyTraq's 2 is a whole one.
    ("fixmode", {0, 1}),
    # NMEA's GGA: 6 to 8 are estimated, typed in or simulated.
    ("(fix|gps|gnss)qual", {0, 6, 7, 8}),
    ("fix|valid|qual|lock", {0}),
)
"""By the heading. A mere status is left out, since its 0 is as often good as bad."""


class FixQuality:
    def __init__(self, names: Sequence[str]) -> None:
        self._columns: list[tuple[int, str, set[int]]] = []
        for at, name in enumerate(names):
            if (heading := heading_of(name)) and heading.quantity == QUALITY:
                known = (bad for pattern, bad in _BAD_NUMBERS if re.search(pattern, heading.words[0]))
                self._columns.append((at, name, next(known, set())))

    def objection(self, cells: Sequence[str]) -> str | None:
        """The heading of a column that marks the row as no fix."""
        for at, name, bad_numbers in self._columns:
            text = cells[at].lower() if at < len(cells) else ""
            number = re.fullmatch(r"(\d{1,3})([.,]0+)?", text)
            if int(number[1]) in bad_numbers if number else _BAD_WORDS.fullmatch(re.sub(r"[-_ ]", "", text)):
                return name
        return None
