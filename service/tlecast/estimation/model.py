"""What the filter estimates, and how that changes along a track: x <- F x + b, with process noise Q."""

from typing import NamedTuple

import numpy as np

from tlecast.numerics.arrays import Floats
from tlecast.orbit import elements as el
from tlecast.orbit.constants import EARTH_RADIUS_KM
from tlecast.prediction.state_transition import motion_rad_s, transitions, with_partials
from tlecast.prediction.track import Rows

DAY_S = 86400.0

ORBIT = slice(0, 6)
"""The departure from the track, in steady elements."""
DRAG, STORM, SRP = 6, 7, 8
"""In m^2/kg: the drag that lasts, the drag that a storm adds for a while, and radiation pressure."""
THRUST, ALONG_THRUST = slice(9, 12), 10
"""A thrust that nobody announced: radial, along-track and cross-track, in km/s^2."""
EMPIRICAL = slice(12, 18)
"""Small forces that the model lacks: two steady ones, and four that vary once a turn."""
_ONCE_A_TURN_ALONG = slice(14, 16)
EXCESS = 18
"""The share by which the latest planned burn exceeds its plan. It is -1 for one that is not flown."""
GAINED = 19
"""What the latest burn has achieved along the track, in km/s."""
HEIGHT_BIAS, SLOW = 20, slice(21, 24)
"""A receiver's errors of position that last, in km."""
PERIODIC = slice(24, 30)
"""What SGP4 lacks in each element. It shows where either the feed or the track comes from SGP4."""
SIZE = 30

GRAVITY, WALK, STORMS, AIR, JITTER, POINTING, FIXED, IMPULSE, THRUST_CHANGE = range(PARTS := 9)
"""The parts of the process noise. Each hypothesis gives each part a size; the last two belong to events."""

STORM_MEMORY_S = DAY_S
"""By trial on six storms that GRACE-FO measured."""
SLOW_S = 1200.0
EMPIRICAL_KM_S2 = np.array([2e-12, 5e-13, 2e-12, 2e-12, 2e-12, 2e-12])
"""Three per cent of the radiation pressure on a usual satellite, which is no sphere; along the track, outgassing."""
_EMPIRICAL_MEMORY_S = 10 * DAY_S
_SRP_WALK_M2_KG = 2e-4
"""In a day."""
PERIODIC_SIGMAS = np.array([1.2e-5, 2.5e-5, 2.5e-5, 1.2e-5, 1.2e-5, 7e-5])
_PERIODIC_MEMORY_RAD = np.array([2.0, 4.0, 4.0, 6.0, 6.0, 12.0])
"""SGP4 against precise low orbits: how far each element strays, and over how much of an orbit."""
_GRAVITY_KM_S2, _FLOOR_KM_S2 = 2e-10, 2e-12
"""Random accelerations at the Earth's surface and far from it; by trial on precise orbits."""
_GRAVITY_SHARES = np.array([1.0, 0.005, 1.0])
"""These forces are conservative, so they move the energy far less than white noise would."""
_UNEVEN_AIR_S = 300.0
"""Real air varies around the orbit otherwise than the model's, in patches that take this long to cross."""
_GUST_S = 3000.0
"""A storm comes in surges about this long."""
_JITTER_SHARE, _JITTER_S, _THRUST_WALK = 0.003, 900.0, 0.01
"""A thruster's quick changes and how long they last, and its drift in a day. All three are assumed."""
_POINTING_RAD = 0.01
"""A planned burn's error of direction. It is assumed: a round value for a calibrated thruster."""
_IMPULSE_SHARES, _THRUST_SHARES = np.array([0.3, 1.0, 0.5]), np.array([0.01, 1.0, 0.1])
"""Of the variance along the three axes. Most burns are along the track."""


class Transition(NamedTuple):
    F: Floats
    b: Floats
    Q: Floats
    """For each part of the noise, at a size of one."""
    seconds: float


class _Noise(NamedTuple):
    """White noise that enters at each row."""

    part: int
    inputs: Floats
    """By row, state and column."""
    densities: Floats
    """For each second; by step and column."""


class LinearModel:
    """The model from each row of a track to the next. A step depends on its two rows alone."""

    def __init__(self, rows: Rows, sense: float) -> None:
        self.rows, self.seconds = rows, rows.seconds
        self.elements, self.per_state = with_partials(rows.teme, sense)
        self._steps_s = np.diff(rows.seconds)
        self._axes = el.orbit_axes(rows.teme)
        self._orbit_steps = transitions(rows.seconds, rows.teme, self.elements, self.per_state, sense)
        self.F = np.tile(np.eye(SIZE), (len(self._steps_s), 1, 1))
        self.b = np.zeros((len(self._steps_s), SIZE))
        self.F[:, ORBIT, ORBIT] = self._orbit_steps
        self.unit_drag = self._add_forces()
        self._pointing = self._add_burns()
        self._add_fading()
        self._noise = self._noise_inputs()

    def _pushed(self, accelerations: Floats) -> Floats:
        """Each step's change of the elements, by step, element and force, from forces by force, component and row."""
        rates = self.per_state[:, :, 3:] @ accelerations.transpose(2, 1, 0)
        return np.asarray((self._orbit_steps @ rates[:-1] + rates[1:]) * self._steps_s[:, None, None] / 2)

    def _add_forces(self) -> Floats:
        rows, (radial, along, cross) = self.rows, self._axes
        drag, radiation, missed = rows.dynamics.unit_forces(rows.seconds, rows.teme)
        _, k, h, _, _, longitude = self.elements
        true_longitude = longitude + 2.0 * (k * np.sin(longitude) - h * np.cos(longitude))
        once_a_turn = [axis * wave(true_longitude) for axis in (along, cross) for wave in (np.cos, np.sin)]
        unflown = missed - np.tensordot(rows.pushes, np.array([drag, radiation, along]), 1)
        pushed = self._pushed(np.array([drag, drag, radiation, *self._axes, radial, along, *once_a_turn, unflown]))
        self.F[:, ORBIT, DRAG : EMPIRICAL.stop], self.b[:, ORBIT] = pushed[..., :-1], pushed[..., -1]
        self.F[:, GAINED, ALONG_THRUST] = self._steps_s
        return drag

    def _add_burns(self) -> Floats:
        """The planned burns. Returns the variance that their errors of direction add in each step, in km^2/s^2."""
        rows, variances = self.rows, np.zeros(len(self._steps_s))
        starts_s, stops_s = rows.seconds[:-1], rows.seconds[1:]
        for burn, ignition_s, cutoff_s in rows.spans_s():
            steps = np.flatnonzero((starts_s >= ignition_s) & (stops_s <= cutoff_s))
            if not len(steps):
                continue
            delta_v = burn.delta_v_teme_km_s(rows.teme)
            if ignition_s == cutoff_s:
                steps, shares = steps[:1], np.ones(1)
                pushed = self.per_state[steps + 1, :, 3:] @ delta_v[:, steps[0]]
            else:
                shares = self._steps_s[steps] / burn.duration_s
                pushed = self._pushed(delta_v[None] / burn.duration_s)[steps, :, 0]
                self.b[steps, ORBIT] += 0.0 if rows.dynamics.flies_thrust else pushed
            gained = shares * (delta_v * self._axes[1]).sum(0)[steps]
            self.F[steps, ORBIT, EXCESS] += pushed
            self.F[steps, GAINED, EXCESS] += gained
            self.b[steps, GAINED] += gained
            variances[steps] += shares * (_POINTING_RAD * el.length(delta_v[:, 0])) ** 2
        return variances

    def _add_fading(self) -> None:
        memories_s = np.full((len(self._steps_s), SIZE), np.inf)
        memories_s[:, STORM], memories_s[:, EMPIRICAL], memories_s[:, SLOW] = (
            STORM_MEMORY_S,
            _EMPIRICAL_MEMORY_S,
            SLOW_S,
        )
        memories_s[:, PERIODIC] = _PERIODIC_MEMORY_RAD / motion_rad_s(self.elements)[1:, None]
        states = np.arange(SIZE)
        self.F[:, states, states] *= np.exp(-abs(self._steps_s)[:, None] / memories_s)

    def _noise_inputs(self) -> tuple[Floats, Floats, Floats]:
        """Every column of noise by row and state; its variance in each step; and which part it belongs to."""
        count, teme = len(self.seconds), self.rows.teme
        kick = np.zeros((count, SIZE, 3))
        kick[:, ORBIT] = self.per_state[:, :, 3:] @ self._axes.transpose(2, 1, 0)
        burn = kick + np.outer(np.eye(SIZE)[GAINED], [0.0, 1.0, 0.0])

        def on(states: int | slice) -> Floats:
            columns = np.eye(SIZE)[:, states].reshape(SIZE, -1)
            return np.broadcast_to(columns, (count, *columns.shape))

        radius_km = el.length(teme[:3, 1:])[:, None]
        gravity_km_s2 = _GRAVITY_KM_S2 * (EARTH_RADIUS_KM / radius_km) ** 8 + _FLOOR_KM_S2
        radian_s = radius_km / el.length(teme[3:, 1:])[:, None]
        drag_km_s2 = el.length(self.unit_drag[:, 1:])[:, None]
        noises = [
            _Noise(GRAVITY, kick, radian_s * gravity_km_s2**2 * _GRAVITY_SHARES),
            _Noise(WALK, on(DRAG), np.array(1.0 / DAY_S)),
            _Noise(STORMS, on(STORM), np.array(2.0 / STORM_MEMORY_S)),
            _Noise(AIR, kick, _UNEVEN_AIR_S * drag_km_s2**2),
            _Noise(AIR, on(_ONCE_A_TURN_ALONG), 2.0 / DAY_S * drag_km_s2**2),
            _Noise(STORMS, kick[:, :, 1:2], _GUST_S * drag_km_s2**2),
            _Noise(JITTER, burn, np.array(_JITTER_S * _JITTER_SHARE**2)),
            _Noise(JITTER, on(THRUST), np.array(_THRUST_WALK**2 / DAY_S)),
            _Noise(FIXED, on(SRP), np.array(_SRP_WALK_M2_KG**2 / DAY_S)),
            _Noise(FIXED, on(EMPIRICAL), 2.0 * EMPIRICAL_KM_S2**2 / _EMPIRICAL_MEMORY_S),
            _Noise(IMPULSE, burn, _IMPULSE_SHARES),
            _Noise(THRUST_CHANGE, on(THRUST), _THRUST_SHARES),
        ]
        lasting_s = abs(self._steps_s)[:, None]
        variances = [lasting_s * one.densities * np.ones(one.inputs.shape[2]) for one in noises]
        parts = [one.part for one in noises for _ in range(one.inputs.shape[2])] + [POINTING] * 3
        return (
            np.concatenate([*(one.inputs for one in noises), burn], axis=2),
            np.hstack([*variances, np.tile(self._pointing[:, None], 3)]),
            np.eye(PARTS)[parts].T,
        )

    def row_at(self, second: float) -> int:
        """The first row of a time, which lies before any impulse of that time."""
        return int(np.argmin(abs(self.seconds - second)))

    def between(self, first: int, last: int) -> Transition:
        """The model from one row to a later one."""
        carried = np.empty((last - first + 1, SIZE, SIZE))
        carried[-1] = np.eye(SIZE)
        for step in reversed(range(last - first)):
            carried[step] = carried[step + 1] @ self.F[first + step]
        inputs, variances, parts = self._noise
        # Half of a step's noise enters at each of its ends.
        at_rows = np.zeros((len(carried), variances.shape[1]))
        at_rows[1:] = variances[first:last] / 2
        at_rows[:-1] += variances[first:last] / 2
        roots = (carried @ inputs[first : last + 1] * np.sqrt(at_rows)[:, None]).transpose(2, 1, 0)
        Q = (parts @ (roots @ roots.swapaxes(1, 2)).reshape(len(roots), -1)).reshape(PARTS, SIZE, SIZE)
        b = np.einsum("sij,sj->i", carried[1:], self.b[first:last])
        return Transition(carried[0], b, Q, abs(float(self.seconds[last] - self.seconds[first])))
