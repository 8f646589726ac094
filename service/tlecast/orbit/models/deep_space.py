"""The deep-space terms of Spacetrack Report No. 3, which SDP8 shares with SDP4: the Sun, the Moon and resonance.

They come from python-sgp4's plain Python half, because the compiled half does not give out the periodic
terms alone. Elements are classical, and NaN marks an orbit that the model cannot carry.
"""

import math
from collections.abc import Iterator
from itertools import groupby

import numpy as np
from sgp4.api import WGS72
from sgp4.model import Satrec
from sgp4.propagation import _dpper

from tlecast.numerics.arrays import Floats, Ints
from tlecast.orbit.models.model import MEAN_ELEMENT_ERRORS, sgp4_days

_FAILED = (math.nan,) * 6


def perturbed(elements: Floats, epochs_us: Ints, minutes: Floats, drag_changes: Floats, periodic: bool) -> Floats:
    """The elements after `minutes`, with Brouwer's mean motion.

    They take the secular terms of gravity, then `drag_changes`, and then, if `periodic`, the lunisolar periodics.
    """
    records = _records(elements, epochs_us)
    cases = zip(records, minutes.tolist(), drag_changes.T.tolist(), strict=True)
    return np.array([_perturbed(*case, periodic) for case in cases]).T


def _records(elements: Floats, epochs_us: Ints) -> Iterator[Satrec | None]:
    """A record without drag for each column. One orbit at many times is initialised once."""
    for (days, column), repeats in groupby(zip(sgp4_days(epochs_us).tolist(), elements.T.tolist(), strict=True)):
        record = Satrec()
        try:
            record.sgp4init(WGS72, "i", 1, days, 0.0, 0.0, 0.0, *column)
        except (ArithmeticError, TypeError, ValueError):
            record = None
        yield from (record for _ in repeats)


def _perturbed(record: Satrec | None, minutes: float, drag_changes: list[float], periodic: bool) -> tuple[float, ...]:
    if record is None or not all(map(math.isfinite, drag_changes)):
        return _FAILED
    try:
        if record.sgp4_tsince(minutes)[0] in MEAN_ELEMENT_ERRORS:
            return _FAILED
    except (ArithmeticError, TypeError, ValueError):
        return _FAILED
    secular = record.em, record.om, record.im, record.mm, record.nm, record.Om
    e, argp, inclination, anomaly, n, raan = (x + change for x, change in zip(secular, drag_changes, strict=True))
    if periodic:
        e, inclination, raan, argp, anomaly = _dpper(
            record, record.inclo, "n", e, inclination, raan, argp, anomaly, "i"
        )
    return e, argp, inclination, anomaly, n, raan
