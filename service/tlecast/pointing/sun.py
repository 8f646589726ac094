"""Where the Sun is seen."""

import erfa
import numpy as np

from tlecast.numerics.arrays import Floats, Ints
from tlecast.orbit.constants import AU_KM
from tlecast.orbit.frames import julian_tt, to_teme
from tlecast.orbit.iers import Iers
from tlecast.orbit.time import HOUR_US


def apparent_sun(epochs_us: Ints, iers: Iers) -> Floats:
    """TEME states of the Sun's centre, which `look_angles` takes as it does a satellite's.

    Aberration moves it by 0.006 degrees: it is seen where it was, from the Earth, when its light left.
    """
    # The series is slow, and lines between whole hours follow it to a millionth of a degree.
    hours = np.unique(epochs_us // HOUR_US)
    nodes_us = np.union1d(hours, hours + 1) * HOUR_US
    earth = erfa.epv00(*julian_tt(nodes_us, iers))[0]
    position_au, velocity_au_day = -earth["p"].T, -earth["v"].T
    light_days = np.linalg.norm(position_au, axis=0) / erfa.DC
    gcrf = AU_KM * np.vstack([position_au - velocity_au_day * light_days, velocity_au_day / erfa.DAYSEC])
    return to_teme("GCRF", epochs_us, np.array([np.interp(epochs_us, nodes_us, row) for row in gcrf]), iers)
