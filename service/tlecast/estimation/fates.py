"""What can become of a measurement."""

from enum import IntEnum

from tlecast.orbit.time import DAY_US

LEAP_US = 7 * DAY_US
"""A state this far beyond the last may have a wrong date. It has one if the dates then come back."""


class Fate(IntEnum):
    USED = 0
    WILD = 1
    REPEATED = 2
    MISDATED = 3
    WRONG_FRAME = 4
    WRONG_TIME_SCALE = 5
    TIME_OFFSET = 6
    WRONG_SATELLITE = 7

    @property
    def is_diagnosis(self) -> bool:
        """Whether it names the reading under which the measurement would fit."""
        return self >= Fate.WRONG_FRAME
