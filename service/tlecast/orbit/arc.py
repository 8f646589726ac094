"""A table of states as a continuous orbit."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tlecast.numerics.arrays import Floats, Ints
from tlecast.orbit.constants import EARTH_RADIUS_KM, J2, TRUE_MU_KM3_S2
from tlecast.orbit.elements import length
from tlecast.orbit.iers import Iers
from tlecast.orbit.time import SECOND_US

TIDAL_PER_S2 = 2.5e-13
"""The pull of the Moon and the Sun, which `coast` leaves out, for each km of radius: twice their GM / d^3."""
_STEP_RAD = 0.05
"""By trial: the integrator then errs by less than the forces that it leaves out."""
_MOST_STEPS = 5000
"""About forty revolutions, after which `coast` gives NaN."""
# By trial on precise low orbits: with these, the polynomials err by less than the forces that they leave out.
_POLYNOMIAL_RAD = 0.6
_TERMS = 8
_ROUNDS = 3
_SLOPE_TRUSTED_RAD = 0.1
"""Over this much of a low orbit, the missing forces change a velocity as much as 10 cm change a slope."""

# Matrices for polynomials in the share of an interval that has been flown, as coefficients of rising powers.
_DERIVATIVE = np.diag(np.arange(1.0, _TERMS), 1)
_AT_NODES = np.vander(0.5 - 0.5 * np.cos(np.linspace(0.0, np.pi, _TERMS - 2)), _TERMS, increasing=True)
_AT_0, _AT_1 = np.eye(_TERMS)[0], np.ones(_TERMS)
_AT_ENDS = np.array([_AT_0, _AT_0 @ _DERIVATIVE, _AT_1, _AT_1 @ _DERIVATIVE])
_FROM_ENDS = np.eye(_TERMS, 4) @ np.linalg.inv(_AT_ENDS[:, :4])
"""Hermite's cubic, from the value and the slope at each end."""
_TWICE_INTEGRATED = np.eye(_TERMS, _TERMS - 2, -2) @ np.linalg.inv((_AT_NODES @ _DERIVATIVE @ _DERIVATIVE)[:, 2:])
_FROM_GRAVITY = _TWICE_INTEGRATED - _FROM_ENDS @ _AT_ENDS @ _TWICE_INTEGRATED
_CHORD_EXCESS = np.array([[-1.0, -0.5, 1.0, -0.5]]) @ _AT_ENDS @ _TWICE_INTEGRATED
"""By how much gravity makes the mean velocity exceed the mean of the velocities at the ends."""
_BULGE = np.eye(_TERMS, 3) @ np.array([[0.0], [6.0], [-6.0]])
"""Zero at both ends, with a mean of one."""


def gravity_km_s2(position: Floats) -> Floats:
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
        k1 = gravity_km_s2(position)
        k2 = gravity_km_s2(position + 0.5 * stride + h2 / 8 * k1)
        k3 = gravity_km_s2((drifted := position + stride) + h2 / 2 * k2)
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
        """TEME states at UTC epochs. Between close rows they come from polynomials, and elsewhere from coasting."""
        times_us, rows_us = tai_us(epochs_us, self.iers), self.rows_tai_us
        if len(rows_us) < 2:
            return self._coasted(times_us)
        before = np.searchsorted(rows_us[1:-1], times_us)
        share = (times_us - rows_us[before]) / np.maximum(rows_us[before + 1] - rows_us[before], 1)
        powers = np.vander(share, _TERMS, increasing=True)
        states: Floats = np.einsum("nct,nt->cn", self._polynomials[before], powers, order="C")
        if (others := np.isnan(states[0]) | (share < 0.0) | (share > 1.0)).any():
            states[:, others] = self._coasted(times_us[others])
        return states

    def _coasted(self, times_us: Ints) -> Floats:
        """Coast from the rows on both sides, and blend."""
        rows_us = self.rows_tai_us
        after = np.searchsorted(rows_us, times_us)
        before, after = np.maximum(after - 1, 0), np.minimum(after, len(rows_us) - 1)
        both = np.concatenate([before, after])
        seconds = (np.tile(times_us, 2) - rows_us[both]) / SECOND_US
        forward, backward = np.split(coast(self.teme[:, both], seconds), 2, axis=1)
        span_us = rows_us[after] - rows_us[before]
        share = np.clip((times_us - rows_us[before]) / np.maximum(span_us, 1), 0.0, 1.0)
        mismatch, span_s = backward - forward, span_us / SECOND_US
        # This blend is exact for a missing force that changes steadily. It fades out as the orbit turns.
        lever_s = 2.0 * span_s * (share * (1.0 - share)) ** 2 / (1.0 + (span_s * turn_rate_rad_s(forward) / 2.0) ** 4)
        position = forward[:3] + share**2 * (3.0 - 2.0 * share) * mismatch[:3] + lever_s * mismatch[3:]
        return np.concatenate([position, forward[3:] + share * mismatch[3:]])

    @cached_property
    def _polynomials(self) -> Floats:
        """Coefficients by interval, component and power of the share flown; NaN where the rows are too far apart.

        The position meets both rows with their velocities. Its acceleration is gravity at the nodes, plus the
        steadily changing force that this requires.
        """
        span_s = np.diff(self.rows_tai_us) / SECOND_US
        rate_rad_s = turn_rate_rad_s(self.teme)
        span_rad = span_s * np.maximum(rate_rad_s[:-1], rate_rad_s[1:])
        span_s = np.where((span_rad > 0.0) & (span_rad < _POLYNOMIAL_RAD), span_s, np.nan)
        first, last = self.teme[:, None, :-1], self.teme[:, None, 1:]
        ends = np.concatenate([first[:3], first[3:] * span_s, last[:3], last[3:] * span_s], axis=1)
        position = cubic = _FROM_ENDS @ ends
        for _ in range(_ROUNDS):
            gravity = gravity_km_s2(_AT_NODES @ position)
            position = cubic + _FROM_GRAVITY @ gravity * span_s**2
        velocity = _DERIVATIVE @ position / span_s
        # Between very close rows the slope would magnify their rounding, so the rows' own velocities rule there.
        excess = (last[:3] - first[:3]) / span_s - (first[3:] + last[3:]) / 2.0 - _CHORD_EXCESS @ gravity * span_s
        velocity -= _BULGE * excess / (1.0 + (span_rad / _SLOPE_TRUSTED_RAD) ** 4)
        return np.ascontiguousarray(np.concatenate([position, velocity]).transpose(2, 0, 1))
