"""The frame or unit in which states that fit no orbit would fit one."""

import numpy as np

from tlecast.intake.fields import EARTH_FIXED_FRAMES
from tlecast.numerics.arrays import Floats, Ints
from tlecast.orbit.arc import coast, tai_us, turn_rate_rad_s
from tlecast.orbit.constants import EARTH_SPIN_RAD_S
from tlecast.orbit.elements import length
from tlecast.orbit.iers import Iers
from tlecast.orbit.time import DAY_US, SECOND_US

# By trial: a wrong frame scores in the hundreds, and a receiver's noise under twenty.
_PAIRS = 15
_APART_RAD, _STEP_RAD, _LONGEST_US = 0.3, 0.07, 3 * DAY_US
_USUAL_SHARE, _LEAST_RAD = 1e-4, 0.1
"""What coasting misses by in each radian, as a share of the position and of the velocity."""
_CLEARLY_BETTER = 5.0
_WORST_FITTING_SCORE = 50.0
_UNITS_KM = {"statute miles": 1.609344, "nautical miles": 1.852}
"""Metres and feet give no orbit at all, and are refused as each state is read."""


def misreading(epochs_us: Ints, teme: Floats, frame: str, iers: Iers) -> str | None:
    """A clause that says how to read the states, which were labelled `frame`, so that they agree; or None."""
    earlier = np.unique(np.linspace(0, len(epochs_us) - 2, _PAIRS).astype(int))
    apart_us = _APART_RAD / turn_rate_rad_s(teme[:, earlier]) * SECOND_US
    later = np.maximum(np.searchsorted(epochs_us, epochs_us[earlier] + apart_us) - 1, earlier + 1)
    rows = np.concatenate([earlier, later])
    at_us, states = epochs_us[rows], teme[:, rows]

    def scores(states: Floats) -> Floats:
        """Each pair's mismatch, as a multiple of a good orbit's."""
        (from_us, to_us), (start, end) = np.split(at_us, 2), np.split(states, 2, axis=1)
        is_near = to_us - from_us <= _LONGEST_US
        offset = end - coast(start, (tai_us(to_us, iers) - tai_us(from_us, iers)) / SECOND_US * is_near, _STEP_RAD)
        share = length(offset[:3]) / length(end[:3]) + length(offset[3:]) / length(end[3:])
        flown_rad = (to_us - from_us) / SECOND_US * turn_rate_rad_s(teme[:, earlier])
        return np.sort(np.fmin(share / (_USUAL_SHARE * (flown_rad + _LEAST_RAD)), np.inf) * is_near)

    # A misreading spoils nearly every pair, where bad fixes spoil only some.
    if not (as_labelled := scores(states)[len(earlier) // 5]) > _CLEARLY_BETTER:
        return None
    readings = _readings(at_us, states, frame, iers)
    best, clause = min((scores(read)[len(earlier) // 2], clause) for clause, read in readings.items())
    return clause if best < min(as_labelled / _CLEARLY_BETTER, _WORST_FITTING_SCORE) else None


def _readings(epochs_us: Ints, teme: Floats, frame: str, iers: Iers) -> dict[str, Floats]:
    from tlecast.orbit.frames import inverse, rotate, teme_from, to_teme

    spin = np.zeros_like(teme)
    spin[3:5] = EARTH_SPIN_RAD_S * np.array([-teme[1], teme[0]])
    is_fixed = frame in EARTH_FIXED_FRAMES
    given = rotate(inverse(teme_from(frame, epochs_us, iers)), teme - spin if is_fixed else teme)
    if is_fixed:
        readings = {
            "the frame is inertial, such as EME2000 or TEME": given,
            "the velocities are inertial, and not relative to the Earth": teme - spin,
        }
    else:
        readings = {
            "the frame is Earth-fixed (ITRF)": to_teme("ITRF", epochs_us, given, iers),
            "the velocities are relative to the Earth, and not inertial": teme + spin,
        }
    for unit, km in _UNITS_KM.items():
        for what, factors in (("lengths", (km, km)), ("positions", (km, 1.0)), ("speeds", (1.0, km))):
            scaled = given * np.repeat(factors, 3)[:, None]
            readings[f"the {what} are in {unit}"] = to_teme(frame, epochs_us, scaled, iers)
    return readings
