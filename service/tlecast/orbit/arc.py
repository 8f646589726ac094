"""A table of states as a continuous orbit."""

from dataclasses import dataclass

import numpy as np

from tlecast.numerics.arrays import Floats, Ints
from tlecast.orbit.constants import EARTH_RADIUS_KM, J2, TRUE_MU_KM3_S2
from tlecast.orbit.elements import length
from tlecast.orbit.iers import Iers
from tlecast.orbit.time import SECOND_US

_STEP_RAD = 0.05
"""By trial: the integrator then errs by less than the forces that it leaves out."""
_MOST_STEPS = 5000
"""About forty revolutions, after which `coast` gives NaN."""


def _gravity_km_s2(position: Floats) -> Floats:
    squares = position * position
    per_r2 = 1.0 / squares.sum(0)
    central = -TRUE_MU_KM3_S2 * per_r2 * np.sqrt(per_r2)
    oblate = 1.5 * J2 * EARTH_RADIUS_KM**2 * central * per_r2
    acceleration: Floats = position * (central + oblate * (1.0 - 5.0 * squares[2] * per_r2))
    acceleration[2] += 2.0 * oblate * position[2]
    return acceleration


def turn_rate_rad_s(states: Floats) -> Floats:
    """The angular rate of a circular orbit through each position."""
    radius_km = length(states[:3])
    return np.asarray(np.sqrt(TRUE_MU_KM3_S2 / radius_km) / radius_km)


def coast(states: Floats, seconds: Floats, step_rad: float = _STEP_RAD) -> Floats:
    """Each state after its own time, under the Earth's central force and oblateness (Runge-Kutta-Nystrom 4)."""
    return _coast(states, seconds.astype(np.float64), step_rad, _MOST_STEPS)


def _coast(states: Floats, left: Floats, step_rad: float, most_steps: int) -> Floats:
    position, velocity = states[:3], states[3:]
    for step in range(most_steps):
        flying = abs(left) > 1e-9
        if 2 * (count := np.count_nonzero(flying)) <= len(left):
            # One long gap must not keep all the other states in the loop.
            states = np.concatenate([position, velocity])
            if count:
                states[:, flying] = _coast(states[:, flying], left[flying], step_rad, most_steps - step)
            return states
        h = np.copysign(np.minimum(abs(left), step_rad / turn_rate_rad_s(position)), left)
        stride, h2 = h * velocity, h * h
        k1 = _gravity_km_s2(position)
        k2 = _gravity_km_s2(position + 0.5 * stride + h2 / 8 * k1)
        k3 = _gravity_km_s2((drifted := position + stride) + h2 / 2 * k2)
        position, velocity = drifted + h2 / 6 * (k1 + 2 * k2), velocity + h / 6 * (k1 + 4 * k2 + k3)
        left = left - h
    return np.where(abs(left) > 1e-9, np.nan, np.concatenate([position, velocity]))


def tai_us(epochs_us: Ints, iers: Iers) -> Ints:
    """UTC epochs in TAI, since real orbits do not stop for a leap second."""
    return epochs_us + iers.tai_minus_utc_us(epochs_us)


@dataclass
class Arc:
    """An orbit with no burn in it, good from `start_us` to `stop_us` in UTC."""

    start_us: int
    stop_us: int
    rows_tai_us: Ints
    teme: Floats
    iers: Iers

    def at(self, epochs_us: Ints) -> Floats:
        """TEME states at UTC epochs.

        It coasts from the rows on both sides and blends, which holds where a polynomial would need more rows.
        """
        times_us, rows_us = tai_us(epochs_us, self.iers), self.rows_tai_us
        after = np.searchsorted(rows_us, times_us)
        before, after = np.maximum(after - 1, 0), np.minimum(after, len(rows_us) - 1)
        both = np.concatenate([before, after])
        seconds = (np.tile(times_us, 2) - rows_us[both]) / SECOND_US
        forward, backward = np.split(coast(self.teme[:, both], seconds), 2, axis=1)
        share = (times_us - rows_us[before]) / np.maximum(rows_us[after] - rows_us[before], 1)
        return np.asarray(forward + (backward - forward) * np.clip(share, 0.0, 1.0) * (after > before))
