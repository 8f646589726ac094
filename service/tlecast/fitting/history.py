"""A satellite's recent states, and the TLE fitted to them."""

from dataclasses import dataclass, field

import numpy as np

from tlecast.fitting.differential_correction import Samples
from tlecast.fitting.fitted_tle import samples_of
from tlecast.fitting.maneuver_detection import unbroken_runs
from tlecast.numerics.arrays import Floats, Ints
from tlecast.orbit.iers import Iers
from tlecast.orbit.time import DAY_US

FIT_SPAN_US = int(3.1 * DAY_US)
"""Three days of states and a margin for their timing; by trial on the real orbits."""
MEMORY_US = 3 * DAY_US
"""A state's weight falls by a factor of e in this time; by trial on the real orbits."""
_LEAST_STATES = 3
"""These are fitted however old they are."""


@dataclass
class History:
    """A satellite's recent TEME states, in time order."""

    epochs_us: Ints
    teme: Floats
    jumped: bool = False
    """The last state to be refined agreed with none before it."""


@dataclass
class Screening:
    """How the earlier states relate to the newest."""

    agreeing: int = 0
    jumped: bool = False
    """None agrees: a burn or a bad state. The next state will tell which."""
    outliers_us: list[int] = field(default_factory=list)
    restart_us: int | None = None
    """States before this lie beyond a burn."""

    @property
    def warnings(self) -> list[str]:
        codes = []
        if self.jumped:
            codes.append("maneuver_suspected")
        if self.outliers_us:
            codes.append("outlier_dropped")
        return codes

    @classmethod
    def of(cls, examined_us: Ints, kept: list[int]) -> "Screening":
        """`examined_us` runs newest first, and `kept` indexes the states in it that agree."""
        if not kept:
            return cls(jumped=len(examined_us) > 0)
        outliers_us = [int(examined_us[index]) for index in range(kept[-1]) if index not in kept]
        restart_us = int(examined_us[kept[-1]]) if kept[-1] < len(examined_us) - 1 else None
        return cls(len(kept), False, outliers_us, restart_us)


def screened_samples(history: History, bstar: float, tle_epoch_us: int, iers: Iers) -> tuple[Samples | None, Screening]:
    """The states since the last burn, the newer weighing more; None if only the newest is left."""
    ages_us = history.epochs_us[-1] - history.epochs_us
    first = max(min(int(np.argmax(ages_us <= FIT_SPAN_US)), len(ages_us) - _LEAST_STATES), 0)
    epochs_us, teme = history.epochs_us[first:], history.teme[:, first:]
    runs, _ = unbroken_runs(epochs_us, teme, bstar, iers)
    rows = runs[-1]
    screening = Screening.of(epochs_us[-2::-1], (len(epochs_us) - 2 - rows[-2::-1]).tolist())
    if len(rows) < 2:
        return None, screening
    weights = np.exp(-ages_us[first:][rows] / max(MEMORY_US, int(np.ptp(epochs_us[rows])) // 2))
    return samples_of(epochs_us[rows], teme[:, rows], tle_epoch_us, weights), screening
