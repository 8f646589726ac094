"""Least squares of SGP4's six elements and B* over a set of states."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from tlecast.conversion import equatorial
from tlecast.conversion.element_sets import EQUINOCTIAL, POLAR, TILT, ElementSetKind
from tlecast.fitting.partials import position_shifts_km
from tlecast.numerics.arrays import Floats, Ints
from tlecast.numerics.least_squares import Minimum, distances, least_squares, lower_the_worst
from tlecast.orbit import elements as el
from tlecast.orbit.constants import DEEP_SPACE_RAD_MIN, MU_KM3_S2
from tlecast.orbit.models.bstar import TAME_BSTAR
from tlecast.orbit.models.model import sgp4_tracks
from tlecast.orbit.time import DAY_US, MINUTE_US, julian

_BSTAR = 6
"""The row of B* among the unknowns, after the six elements."""
_STEPS = np.array([1e-8] * 6 + [1e-6])
"""For finite differences: each moves a low orbit by centimetres to metres, far above rounding."""
_NUDGES = np.eye(7, 8, 1) * _STEPS[:, None]
NEAR_EARTH_LOG_N = np.log(1.02 * DEEP_SPACE_RAD_MIN)
"""With a margin, since SGP4 draws the line on another mean motion than the TLE's."""
MOST_ECCENTRICITY = 0.995
"""Nearer to one, SGP4 may fail on the printed digits. No orbit that stays with the Earth and clears it has as much."""
_MODEL_ERROR_M = 500.0
"""About how well SGP4 follows a real orbit."""
_LEAST_ERROR_M = 0.05
"""Even states that SGP4 made are trusted no further than this."""
_ENERGY_WEIGHT = 3.0
"""SGP4 has the semi-major axis more nearly right than the position, and between few states it tells the drag."""


def semi_major_axis_km(rows: Floats) -> Floats:
    """Of states that are rows, as python-sgp4 gives them."""
    squares = rows * rows
    return np.asarray(1.0 / (2.0 / np.sqrt(squares[..., :3].sum(-1)) - squares[..., 3:].sum(-1) / MU_KM3_S2))


@dataclass
class Samples:
    """The states to fit, for a TLE at `tle_epoch_us`."""

    epochs_us: Ints
    teme: Floats
    tle_epoch_us: int
    velocity_s: float = 0.0
    """A miss in velocity counts as this many seconds of it."""
    weights: Floats | None = None
    propagations: int = 0

    def __post_init__(self) -> None:
        self.dates = julian(self.epochs_us)
        self._rows = 6 if self.velocity_s else 3
        self._targets = np.ascontiguousarray(self.teme[: self._rows].T)
        scale = np.full(3, 1e3)
        if self.velocity_s:
            self._axes_km = semi_major_axis_km(self._targets)
            share = self.velocity_s * float((el.length(self.teme[3:]) / el.length(self.teme[:3])).mean())
            scale = 1e3 * np.repeat([1.0, self.velocity_s, _ENERGY_WEIGHT * share], 3)
        self._scale = scale * (np.ones(len(self.epochs_us)) if self.weights is None else self.weights)[:, None]

    def residuals_m(self, elements: Floats, bstar: Floats | float) -> Floats:
        """The weighted residuals: one column for each column of classical elements."""
        count = elements.shape[1]
        self.propagations += count * len(self.epochs_us)
        errors, states, velocities = sgp4_tracks(elements, bstar + np.zeros(count), self.tle_epoch_us, self.dates)
        if self.velocity_s:
            states = np.concatenate([states, velocities], axis=2)
        if np.count_nonzero(errors):
            states[errors != 0] = np.nan
        offsets = states - self._targets
        if self.velocity_s:
            offsets = np.concatenate([offsets, np.zeros((*offsets.shape[:2], 3))], axis=2)
            offsets[..., 6] = semi_major_axis_km(states) - self._axes_km
        return np.asarray((offsets * self._scale).reshape(count, -1).T)

    @cached_property
    def independent(self) -> float:
        """How many independent vectors the samples are worth: SGP4's errors repeat for about six hours."""
        return min(2.0 * len(self.epochs_us), 2.0 + 4.0 * float(np.ptp(self.epochs_us)) / DAY_US)


@dataclass(frozen=True)
class Fit:
    """Classical mean elements and B*, and how they were found."""

    elements: Floats
    bstar: float
    iterations: int = 0
    converged: bool = True
    bstar_determined: bool = False
    """Whether the states, more than the prior, decided B*."""
    worst_m: float = 0.0
    """The largest miss in position, where the fit knows it."""


def fit_elements(samples: Samples, start: Fit, prior_bstar: float, bstar_spread: float, minimax: bool = False) -> Fit:
    """The fit nearest to `start`: of least squares or, with `minimax`, of least worst miss.

    `bstar_spread` is the prior's standard deviation; zero holds B* at its start.
    """
    sense = np.array([1.0 if start.elements[el.INC] <= np.pi / 2 else -1.0])
    equinoctial = el.equinoctial_from_classical(start.elements[:, None], sense)
    is_near_earth = equinoctial[0, 0] > NEAR_EARTH_LOG_N
    element_set = POLAR if not is_near_earth and equatorial.is_low(equinoctial)[0] else EQUINOCTIAL
    objective = _Objective(samples, element_set, sense, start.bstar, prior_bstar, bstar_spread)

    unknowns = POLAR.from_classical(start.elements[:, None], sense) if element_set is POLAR else equinoctial
    x = objective.unknowns(unknowns)[:, 0]
    found = objective.minimise(x)
    # With too much drag SGP4 comes down before the last sample, and there is no slope to follow.
    while bstar_spread and found.cost == np.inf and abs(x[_BSTAR]) > 1e-6:
        x[_BSTAR] /= 2.0
        found = objective.minimise(x)
    if element_set is POLAR:
        width_rad = float(equatorial.fold_width_rad(equinoctial)[0])
        if min(found.x[TILT], start.elements[el.INC]) < 2.0 * width_rad:
            found = _on_the_best_plane(objective, found, width_rad)
    if bstar_spread and np.isfinite(found.cost):
        found = objective.reweigh_prior(found)

    if minimax and found.cost < np.inf:
        x, worst_m = lower_the_worst(objective.residuals_m, found, objective.lowest, objective.vectors(found))
    else:
        x, worst_m = found.x, float(distances(found.residuals[: 3 * objective.vectors(found)]).max())
    return Fit(
        element_set.to_classical(x[:6, None], sense)[:, 0],
        float(np.clip(x[_BSTAR], -TAME_BSTAR, TAME_BSTAR)) if bstar_spread else start.bstar,
        start.iterations + objective.iterations,
        found.converged,
        objective.bstar_determined,
        0.0 if samples.velocity_s else worst_m,
    )


@dataclass
class _Objective:
    samples: Samples
    element_set: ElementSetKind
    sense: Floats
    start_bstar: float
    prior_bstar: float
    bstar_spread: float
    error_m: float = _MODEL_ERROR_M
    iterations: int = 0
    bstar_determined: bool = False

    @property
    def lowest(self) -> Floats:
        lowest = np.full(7 if self.bstar_spread else 6, -np.inf)
        lowest[TILT] = 0.0 if self.element_set is POLAR else -np.inf
        return lowest

    def unknowns(self, x: Floats) -> Floats:
        return np.vstack([x, np.full(x.shape[1], self.start_bstar)]) if self.bstar_spread else x

    def vectors(self, found: Minimum) -> int:
        return len(found.residuals) // 3

    def residuals_m(self, x: Floats) -> Floats:
        elements = self.element_set.to_classical(x[:6], self.sense)
        if x[0, 0] < NEAR_EARTH_LOG_N:
            # Rows that no TLE can follow would lead the search to elements that none can hold.
            is_held = (elements[el.ECC] < MOST_ECCENTRICITY) & (abs(elements[el.INC] - np.pi / 2) < np.pi / 2 + 1e-6)
            elements[el.ECC, ~is_held] = 1.0
        if not self.bstar_spread:
            return self.samples.residuals_m(elements, self.start_bstar)
        residuals = self.samples.residuals_m(elements, np.clip(x[_BSTAR], -TAME_BSTAR, TAME_BSTAR))
        return np.vstack([residuals, self._prior_weight(len(residuals) // 3) * (x[_BSTAR] - self.prior_bstar)])

    def _prior_weight(self, vectors: int) -> float:
        return float(self.error_m * np.sqrt(vectors / self.samples.independent) / self.bstar_spread)

    def minimise(self, x: Floats) -> Minimum:
        found = least_squares(self.residuals_m, x, _STEPS[: len(x)], self.lowest, jacobian=self._analytic_partials(x))
        self.iterations += found.iterations
        return found

    def _analytic_partials(self, x: Floats) -> Floats | None:
        """Approximate partials, where they serve: for many positions around a near-Earth orbit."""
        samples = self.samples
        if not self.bstar_spread or samples.velocity_s or samples.weights is not None or x[0] < NEAR_EARTH_LOG_N:
            return None
        # Nor do they hold where the perigee or the node is undefined.
        if math.hypot(x[1], x[2]) < 1e-5 or math.hypot(x[3], x[4]) < 1e-2:
            return None
        trials = x[:, None] + _NUDGES
        minutes = (samples.epochs_us - samples.tle_epoch_us) / MINUTE_US
        elements = self.element_set.to_classical(trials[:6], self.sense)
        shifts_km = position_shifts_km(elements, trials[_BSTAR], samples.tle_epoch_us, minutes, samples.teme)
        return np.concatenate([shifts_km * (1e3 / _STEPS), self._prior_weight(len(minutes)) * np.eye(7)[6:]])

    def reweigh_prior(self, found: Minimum) -> Minimum:
        """Trust the states as far as SGP4 could follow them with B* free: fully, if SGP4 made them."""
        for _ in range(4):
            jacobian, residuals = found.jacobian[:-1], found.residuals[:-1]
            triangle = np.asarray(np.linalg.qr(np.column_stack([jacobian, residuals]), mode="r"))
            unexplained_m = abs(triangle[7, 7]) if len(triangle) > 7 else np.inf
            error_m = max(unexplained_m / np.sqrt(max(len(residuals) - 7, 1) / 3), _LEAST_ERROR_M)
            weight = self._prior_weight(self.vectors(found))
            self.bstar_determined = bool(abs(triangle[_BSTAR, _BSTAR]) > weight)
            if not error_m < self.error_m / 3:
                break
            self.error_m = error_m
            found = self.minimise(found.x)
        return found


def _on_the_best_plane(objective: _Objective, found: Minimum, width_rad: float) -> Minimum:
    """The lowest minimum from several planes: near the equator SDP4 folds, and the nearest may not be it."""
    samples = objective.samples
    some = np.unique(np.linspace(0, len(samples.epochs_us) - 1, 12).astype(int))
    few = replace(samples, epochs_us=samples.epochs_us[some], teme=samples.teme[:, some], weights=None)
    starts = equatorial.polar_starts(found.x, width_rad)
    residuals = replace(objective, samples=few).residuals_m(starts)
    out_of_plane = np.nan_to_num((residuals[2 : 3 * (len(residuals) // 3) : 3] ** 2).sum(0), nan=np.inf)
    rivals = [objective.minimise(starts[:, index]) for index in np.argsort(out_of_plane)[:3]]
    return min([found, *rivals], key=lambda minimum: minimum.cost)
