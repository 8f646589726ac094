"""What can become of a measurement."""

from enum import IntEnum

import numpy as np

from tlecast.numerics.arrays import Bools, Ints
from tlecast.orbit.time import DAY_US

LEAP_US = 7 * DAY_US
"""A state this far beyond the last may have a wrong date. It has one if the dates then come back."""
_IN_ORDER_SHARE = 0.75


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


def misdated(epochs_us: Ints) -> Bools:
    """For the rows of a file that is in time order: those of a leap of the dates, from which the file comes back."""
    ordered_us, is_wrong = np.sort(epochs_us), np.zeros(len(epochs_us), bool)
    leaps = np.flatnonzero(np.diff(ordered_us) > LEAP_US)
    if len(leaps) and np.mean(np.diff(epochs_us) >= 0) > _IN_ORDER_SHARE:
        eras, row = np.searchsorted(ordered_us[leaps], epochs_us), 0
        while row < len(eras):
            end = int(np.flatnonzero(eras == eras[row])[-1]) + 1
            is_wrong[row:end], row = eras[row:end] != eras[row], end
    return is_wrong
