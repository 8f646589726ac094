"""B* and the decay that it causes in SGP4."""

import numpy as np

from tlecast.numerics.arrays import Floats
from tlecast.orbit.elements import MOTION
from tlecast.orbit.models.model import SGP4

BSTAR_SPREAD = 5e-4
"""How far B* commonly lies from a guess at it."""
TAME_BSTAR = 1.0
"""The largest B* that a fit may give. Catalogue values are far smaller."""
_PROBE_BSTAR = 1e-3
"""Any ordinary value serves, since the decay at epoch is proportional to B*."""
_LEAST_DECAY_PER_MIN = 1e-8
"""For a B* of one. Below this, an ordinary B* moves a satellite by metres in a day."""


def decay_per_bstar(elements: Floats, epoch_us: int) -> float:
    """The rate of ln n, per minute, for a B* of one."""
    drag = np.array([[0.0, _PROBE_BSTAR], [0.0, 0.0], [0.0, 0.0]])
    without, with_drag = SGP4.motion_rate(np.repeat(elements[:, None], 2, axis=1), drag, np.full(2, epoch_us))
    return float(np.nan_to_num(2.0 / _PROBE_BSTAR * (with_drag - without) / elements[MOTION]))


def bstar_for_decay(decay_per_min: float, elements: Floats, epoch_us: int) -> float | None:
    """The B* that gives this rate of ln n, or None for an orbit too high for B* to mean anything."""
    unit = decay_per_bstar(elements, epoch_us)
    if not unit > _LEAST_DECAY_PER_MIN:
        return None
    return float(np.clip(decay_per_min / unit, -TAME_BSTAR, TAME_BSTAR))
