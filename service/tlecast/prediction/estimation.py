"""What the earlier states say of the newest one and of the forces.

The misses of the backward track are Gaussian: they come from the newest state's own error, the forces'
errors, random accelerations, and each earlier state's error. The sizes of the feed's noise, the
weather and the random accelerations are unknown, so they are averaged over by likelihood.
"""

from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np

from tlecast.numerics.arrays import Floats, Ints
from tlecast.orbit.elements import length
from tlecast.prediction.calibration import Calibration
from tlecast.prediction.forces import DRAG, THRUST, WEATHER, Linearised, Prior, process_noise_densities, without_rebound
from tlecast.prediction.state_transition import LOG_MOTION, LONGITUDE

Noise = tuple[float, float]
"""Metres and metres per second, in each axis."""

TYPICAL_NOISE = (3.0, 3e-3)
"""What an on-board GPS filter commonly gives."""
NOISE_LEVELS_M = 10.0 ** np.arange(-1.0, 3.1, 0.5)
"""From a precise orbit to the states of a TLE."""
PROCESS_NOISE_SCALES = (1.0, 4.0, 16.0)
"""Multiples of the random accelerations. A feed that is itself a prediction follows another force model."""
WEATHERS = {(0.6, 0.0): 0.65, (2.0, 0.0): 0.3, (2.0, 0.15): 0.035, (2.0, 0.5): 0.014, (2.0, 1.5): 0.001}
"""Kinds of day, and the share of days of each kind; by trial on the orbits of docs/accuracy.md.

A kind is a multiple of the density's usual slow wandering, and a storm's size as a share of the density.
"""
_GATE_WEATHER, _GATE_STORM = 7.0, 1.0
"""A state is allowed this much before it counts as a jump; the storm only if it has lost more height than expected."""
_POSITION, _VELOCITY, _PROCESS, _WEATHER, _STORM, _FIXED = range(6)
_LIKELIEST_CASES = 24
_STEADY_SHARE = 0.3
_GATE_CHI2 = 60.0
"""For six degrees of freedom: far beyond chance, since real errors have long tails."""
_UNEVEN_DRAG = np.array([0.0, 2e-4, 2e-4, 2e-4, 2e-4, 2e-4])
"""Real air varies around the orbit otherwise than the model's. This is the error that it leaves in each element, for
each radian that drag has moved the satellite; by trial on the ISS."""
_LINEAR_ERRORS = np.array([4e-5, 2e-4, 2e-4, 2e-4, 2e-4, 2e-4])
"""The linear model's error in each element, for each radian that a state is ahead of the track: the periodic
terms beyond J2's are met at another phase."""


@dataclass
class Estimate:
    unknowns: Floats
    """The correction to the newest state, then the forces."""
    covariance: Floats
    noise: Noise
    process_noise_scale: float = 1.0
    weather: float = 1.0
    storm: float = 0.0

    @property
    def forces(self) -> Floats:
        return self.unknowns[6:]

    @property
    def drag_measured(self) -> bool:
        """The drag is known to better than half of itself."""
        return bool(np.sqrt(self.covariance[6 + DRAG, 6 + DRAG]) < 0.5 * self.forces[DRAG])


class Miss(NamedTuple):
    """How far along the track the newest state lies from where the older ones put it."""

    sigmas: float
    """Over the error that was expected."""
    drag_share: float
    """Over the whole effect of drag and thrust in that time."""


class Residuals:
    """The earlier states, newest first, against a backward track.

    A case is six sizes: position noise, velocity noise, process noise, weather, storm, and 1 for what is fixed.
    Each covariance is the sum of six parts, each times the square of its size. `given` is the covariance that
    the sender gave the newest state.
    """

    def __init__(self, past: Linearised, steps: Ints, states: Floats, prior: Prior, given: Floats | None) -> None:
        stm, count = past.stm, len(steps)
        transition = stm.transition[steps]
        self.raw_misses = stm.departures(states, steps)
        self._misses = (self.raw_misses - past.offset[steps] - past.per_force[steps] @ prior.mean).ravel()
        design = np.concatenate([transition @ stm.per_state[0], past.per_force[steps]], axis=2)
        self._design = design.reshape(6 * count, -1)
        self._mean = np.pad(prior.mean, (6, 0))
        self._radian_s = 60.0 / float(np.exp(stm.elements[LOG_MOTION, 0]))
        self._speed_m_s = 1e3 * float(length(stm.track.states[3:, 0]))
        self._per_state, self._seconds = stm.per_state[0], stm.track.seconds[steps]

        self._unknown_parts = parts = np.zeros((6, len(self._mean), len(self._mean)))
        parts[_POSITION, :3, :3] = parts[_VELOCITY, 3:6, 3:6] = 1e-6 * np.eye(3)
        parts[_WEATHER:, 6:, 6:] = prior.weather, prior.storm, prior.fixed
        if given is not None:
            parts[_FIXED, :6, :6] = given

        self._miss_parts = self._design @ parts @ self._design.T
        for at, per_state in enumerate(stm.per_state[steps]):
            self._miss_parts[:_PROCESS, 6 * at : 6 * at + 6, 6 * at : 6 * at + 6] += (
                per_state @ parts[:_PROCESS, :6, :6] @ per_state.T
            )
        shared = stm.to_noise(process_noise_densities(stm.track))[np.minimum.outer(steps, steps)]
        self._miss_parts[_PROCESS] = np.einsum("aij,abjk,blk->aibl", transition, shared, transition).reshape(
            6 * count, -1
        )
        phase = np.nan_to_num(self.raw_misses[:, LONGITUDE, None]) * _LINEAR_ERRORS
        uneven = past.per_force[steps, LONGITUDE, DRAG, None] * prior.mean[DRAG] * _UNEVEN_DRAG
        self._miss_parts[_FIXED] += np.diag((phase**2 + uneven**2).ravel())

    def _whitened(self, cases: Floats, kept: list[int]) -> tuple[Ints, Floats, Floats]:
        """The rows of the `kept` states, and for each case their covariance's root and their misses in sigmas."""
        rows = (6 * np.array(kept)[:, None] + np.arange(6)).ravel()
        covariances = np.tensordot(cases**2, self._miss_parts[:, rows[:, None], rows], 1)
        roots = np.linalg.cholesky(covariances * (1.0 + 1e-13 * np.eye(len(rows))))
        return rows, roots, np.linalg.solve(roots, self._misses[rows])

    def agreeing(self, noise: Noise, process_noise_scale: float = max(PROCESS_NOISE_SCALES)) -> list[int]:
        """Going back in time, the states that agree with the newer ones. Three misses in a row end the search."""
        kept: list[int] = []
        storm = _GATE_STORM if self.jump_m_s() < 0.0 else 0.0
        worst_case = np.array([[*noise, process_noise_scale, _GATE_WEATHER, storm, 1.0]])
        for index in range(len(self.raw_misses)):
            if index - (kept[-1] if kept else -1) > 3:
                break
            surprise = self._whitened(worst_case, [*kept, index])[2][0, -6:]
            # Errors grow with age, so after a miss only a close match shows that no burn lies between.
            if surprise @ surprise < _GATE_CHI2 / (1 if index == len(kept) else 3):
                kept.append(index)
        return kept

    def jump_m_s(self) -> float:
        """The along-track burn that would explain the change of mean motion since the state before the newest."""
        return float(self._misses[LOG_MOTION]) * self._speed_m_s / 3.0

    def climbs_steadily(self) -> bool:
        """The orbit has risen at about one rate over both of the last two intervals, which no weather can cause."""
        if len(self._seconds) < 2:
            return False
        gains = self._misses[LOG_MOTION:12:6] + self._design[LOG_MOTION:12:6, 6 + DRAG] * self._mean[6 + DRAG]
        newer, older = np.diff(gains, prepend=0.0) / -np.diff(self._seconds[:2], prepend=0.0)
        return bool(abs(newer - older) < _STEADY_SHARE * newer)

    def miss(self, kept: list[int], known: Calibration) -> Miss | None:
        """The miss of a forecast from the `kept` states; None until `known` says what to expect."""
        if not (known.noise_m and known.noise_m_s and known.process_noise_scale):
            return None
        case = [known.noise_m, known.noise_m_s, known.process_noise_scale, known.weather, known.storm, 1.0]
        rows, roots, misses = self._whitened(np.array([case]), kept)
        # This is the least-squares offset of the newest state's elements, free of any prior.
        design = np.linalg.solve(roots[0], self._design[rows, :6] @ np.linalg.inv(self._per_state))
        orthogonal, triangle = np.linalg.qr(design)
        gain = np.linalg.solve(triangle, orthogonal.T)[LONGITUDE]
        miss_rad = abs(float(gain @ misses[0]))
        drag_rad = float(abs(self._design[rows[LONGITUDE]] * self._mean)[[6 + DRAG, 6 + THRUST]].sum())
        return Miss(miss_rad / float(np.linalg.norm(gain)), miss_rad / drag_rad if drag_rad else 0.0)

    def estimate(self, kept: list[int], expected: Noise | None) -> Estimate:
        # The velocity's error may go with the position's as in a filter, as in a GPS fix, or as along an orbit.
        ratios = (1e-3, 1e-2, 1.0 / self._radian_s)
        sizes = product(NOISE_LEVELS_M, ratios, PROCESS_NOISE_SCALES, WEATHERS)
        cases = np.array([(level_m, level_m * ratio, scale, *kind, 1.0) for level_m, ratio, scale, kind in sizes])
        rows, roots, misses = self._whitened(cases, kept)

        # A feed keeps its quality, to within a factor of a few.
        unlike = np.log(cases[:, :_PROCESS] / (expected or TYPICAL_NOISE)) / (1.5 if expected else 3.0)
        log_weights = np.log([WEATHERS[weather, storm] for weather, storm in cases[:, _WEATHER:_FIXED].tolist()])
        log_weights -= ((misses**2).sum(1) + (unlike**2).sum(1)) / 2 + np.log(roots.diagonal(0, 1, 2)).sum(1)
        likely = np.argsort(-log_weights)[:_LIKELIEST_CASES]
        weights = np.exp(log_weights[likely] - log_weights.max())
        weights /= weights.sum()

        priors = np.tensordot(cases[likely] ** 2, self._unknown_parts, 1)
        gains = np.linalg.solve(roots[likely], self._design[rows] @ priors).swapaxes(1, 2)
        noise_m, noise_m_s, process_noise_scale = np.exp(weights @ np.log(cases[likely, :_WEATHER])).tolist()
        weather, storm = np.sqrt(weights @ cases[likely, _WEATHER:_FIXED] ** 2).tolist()
        unknowns = self._mean + np.einsum("c,cij,cj->i", weights, gains, misses[likely])
        unknowns[6:][WEATHER] = without_rebound(unknowns[6:][WEATHER])
        return Estimate(
            unknowns,
            np.tensordot(weights, priors - gains @ gains.swapaxes(1, 2), 1),
            (noise_m, noise_m_s),
            process_noise_scale,
            weather,
            storm,
        )
