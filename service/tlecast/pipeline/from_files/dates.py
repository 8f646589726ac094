"""Wrong dates that the order of a file's rows gives away."""

import numpy as np

from tlecast.estimation.fates import LEAP_US
from tlecast.numerics.arrays import Bools, Ints
from tlecast.orbit.time import now_us, parse_utc

_IN_ORDER_SHARE = 0.75
_UNSET_CLOCKS_US = parse_utc("2000-02-01T00:00:00")
"""A clock that has not been set counts from 1970, 1980 or 2000."""
_END_ODDS = 4
"""Right dates are likelier than wrong ones to begin a file, and to end it."""


def misdated(epochs_us: Ints) -> Bools:
    """For each row, whether it belongs to a leap of the dates from which the file comes back.

    Leaps part the dates into eras. Of two eras whose rows are interleaved, the less believable one is wrong.
    """
    ordered_us, is_wrong = np.sort(epochs_us), np.zeros(len(epochs_us), bool)
    if not len(leaps := np.flatnonzero(np.diff(ordered_us) > LEAP_US)):
        return is_wrong
    numbers = np.searchsorted(ordered_us[leaps], epochs_us)
    eras = np.split(np.argsort(numbers, kind="stable"), leaps + 1)
    rises = np.concatenate([np.diff(epochs_us[rows]) >= 0 for rows in eras])
    if not len(rises) or 1.0 - _IN_ORDER_SHARE < rises.mean() < _IN_ORDER_SHARE:
        return is_wrong

    def belief(rows: Ints) -> tuple[bool, int]:
        ends = int(rows[0] == 0) + int(rows[-1] == len(epochs_us) - 1)
        return bool(_UNSET_CLOCKS_US < epochs_us[rows[0]] < now_us() + LEAP_US), len(rows) * _END_ODDS**ends

    spans: list[tuple[int, int]] = []
    for rows in sorted(eras, key=belief, reverse=True):
        # Among a few sparse states, one that is out of its place shows nothing.
        if any(rows[0] < last and first < rows[-1] for first, last in spans):
            is_wrong[rows] = True
        elif len(rows) > 2:
            spans.append((int(rows[0]), int(rows[-1])))
    return is_wrong
