"""B* and the decay that it causes in SGP4."""

import numpy as np

from tlecast.numerics.arrays import Floats
from tlecast.orbit.elements import MOTION
from tlecast.orbit.model import SGP4

BSTAR_SPREAD = 5e-4
"""How far B* commonly lies from a guess at it."""
TAME_BSTAR = 1.0


def decay_per_bstar(elements: Floats, epoch_us: int) -> float:
    """The rate of ln n, per minute, for a B* of one."""
    drag = np.array([[0.0, 1e-3], [0.0, 0.0], [0.0, 0.0]])
    without, with_drag = SGP4.motion_rate(np.repeat(elements[:, None], 2, axis=1), drag, np.full(2, epoch_us))
    return float(np.nan_to_num(2e3 * (with_drag - without) / elements[MOTION]))


def bstar_for_decay(decay_per_min: float, elements: Floats, epoch_us: int) -> float | None:
    """None for an orbit too high for B* to mean anything."""
    unit = decay_per_bstar(elements, epoch_us)
    return float(np.clip(decay_per_min / unit, -TAME_BSTAR, TAME_BSTAR)) if unit > 1e-8 else None
