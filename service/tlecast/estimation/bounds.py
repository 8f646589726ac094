"""A bound: the distance within which 99% of the weight stays, with the weather and the burns still to come.

The constants are by trial on the orbits of docs/accuracy.md.
"""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import msgspec
import numpy as np

from tlecast.estimation import events, model
from tlecast.estimation.hypotheses import Bank, Story
from tlecast.estimation.model import DAY_S, EXCESS, ORBIT, SIZE, LinearModel
from tlecast.numerics.arrays import Floats, Ints
from tlecast.orbit import elements as el
from tlecast.orbit.time import DAY_US, SECOND_US

_OUTSIDE = 0.01
_LOGISTIC = np.pi / np.sqrt(3.0)
"""Real errors have longer tails than a Gaussian. This makes a logistic distribution of the same variance."""
SIGMAS = float(np.log(2.0 / _OUTSIDE - 1.0) / _LOGISTIC)
_ROWS_APART = 4
"""The spread is worked out at every so many rows, about half a radian apart."""
_LEAST_WALK = 0.1
"""A calm past is no promise: the density is taken to wander by at least this share in a day."""
_STORMS = {0.5: 0.2, 2.5: 0.05}
"""The size of a storm to come, as a share of the density, and how many begin in a day."""
_THIN_AIR_KM_S2 = 1.5e-8
"""The drag on 1 m^2/kg in air of 5e-13 kg/m^3. Thinner air swells by a larger share, and thicker by a smaller."""
_STORM_SCALES = (0.5, 1.2)
_ROUTINE_US = 3 * DAY_US
"""Unannounced burns are allowed for if they come at least this often."""
_DUE_SHARE = 0.85
"""A burn that makes up for drag is due once the drag has undone this share of the last one."""
_DAILY_BURN_KM_S = 3e-5
"""The most that a satellite is assumed to burn each day to make up for drag, until it has been watched for a day."""


class Spread(msgspec.Struct, frozen=True, eq=False):
    """How far an orbit may be off, in metres, at rising times."""

    tai_us: Ints
    sigmas_m: Floats
    bounds_m: Floats
    burns_m: Floats
    """The part of the bound that comes from the errors of planned burns, as one side of a right triangle."""

    def after(self, backwards: "Spread") -> "Spread":
        """With the times before it, which run backwards."""
        pairs = zip(msgspec.structs.astuple(backwards), msgspec.structs.astuple(self), strict=True)
        return Spread(*(np.append(before[:0:-1], after) for before, after in pairs))


class Habits(NamedTuple):
    """What a satellite has been seen to do."""

    burns: Story
    watched_us: int


class _Growth(NamedTuple):
    """What becomes of the position by each time, in km."""

    seconds: Floats
    per_state: Floats
    """Its partials by the state at the start."""
    variances: Floats
    """From each part of the process noise, at a size of one."""
    burn_variances: Floats
    periodic_variances: Floats


def _growth(linear: LinearModel, ignitions: list[int]) -> tuple[Ints, _Growth]:
    last = len(linear.seconds) - 1
    jumps = np.flatnonzero(np.diff(linear.seconds) == 0.0)
    rows = np.unique(np.concatenate([np.arange(0, last, _ROWS_APART), [last], ignitions, jumps, jumps + 1]).astype(int))
    F, Q = np.eye(SIZE), np.zeros((model.PARTS, SIZE, SIZE))
    carried, noises = [F[ORBIT]], [Q[:, ORBIT, ORBIT]]
    for first, then in pairwise(rows.tolist()):
        if first in ignitions:
            F, Q = F.copy(), Q.copy()
            F[EXCESS] = Q[:, EXCESS] = Q[:, :, EXCESS] = 0.0
            Q[model.POINTING, EXCESS, EXCESS] = events.AS_PLANNED.sigma**2
        step = linear.between(first, then)
        F, Q = step.F @ F, step.F @ Q @ step.F.T + step.Q
        carried.append(F[ORBIT])
        noises.append(Q[:, ORBIT, ORBIT])
    to_km = np.linalg.inv(linear.per_state[rows])[:, :3]
    variances = np.maximum(np.einsum("tij,tpij->tp", to_km.swapaxes(1, 2) @ to_km, np.array(noises)), 0.0)
    burn_variances, variances[:, model.POINTING] = variances[:, model.POINTING].copy(), 0.0
    seconds = abs(linear.seconds[rows] - linear.seconds[0])
    periodic = (to_km**2).sum(1) @ model.PERIODIC_SIGMAS**2
    return rows, _Growth(seconds, to_km @ np.array(carried), variances, burn_variances, periodic)


def spread_along(
    linear: LinearModel, bank: Bank, chosen: Floats, ignitions: list[int], now_us: int, habits: Habits | None = None
) -> Spread:
    """The spread of the hypotheses about the orbit that starts from `chosen`. Planned burns are taken to be flown."""
    rows, growth = _growth(linear, ignitions)
    A = growth.per_state
    apart_km = el.length(np.einsum("tci,hi->cth", A, bank.mean - chosen))
    bank.weather[:, 0] = np.maximum(bank.weather[:, 0], _LEAST_WALK)
    variances = (A.swapaxes(1, 2) @ A).reshape(len(A), -1) @ bank.covariance.reshape(len(bank), -1).T
    variances += (
        growth.variances @ bank.noise_sizes().T ** 2 + growth.periodic_variances[:, None] * bank.roughness[:, 1] ** 2
    )
    variances = np.maximum(variances, 0.0)

    # Each event to come takes some weight from every hypothesis, and spreads it further.
    coming = np.array(
        [np.broadcast_arrays(*one, variances)[:2] for one in _to_come(growth, linear, bank, now_us, habits)]
    )
    chances = coming[:, 0] / np.maximum(coming[:, 0].sum(0), 1.0)
    weights = np.concatenate([[1.0 - chances.sum(0)], chances]) * bank.weights
    spreads = np.concatenate([[variances], variances + coming[:, 1]])

    bounds_km = _quantile(weights, apart_km, np.sqrt(spreads + growth.burn_variances[:, None]))
    burns_km = SIGMAS * np.sqrt(growth.burn_variances)
    sigmas_km = np.sqrt((variances + apart_km**2) @ bank.weights + growth.burn_variances)
    return Spread(
        linear.rows.dynamics.tai_us_at(linear.seconds[rows]), 1e3 * sigmas_km, 1e3 * bounds_km, 1e3 * burns_km
    )


def _to_come(
    growth: _Growth, linear: LinearModel, bank: Bank, now_us: int, habits: Habits | None
) -> Iterator[tuple[Floats, Floats]]:
    """For each event, by time and hypothesis: the chance that it has happened, and the variance that it then adds."""
    seconds, variances = growth.seconds[:, None], growth.variances
    per_second = 1.0 / np.maximum(seconds, 1.0)

    def chance(a_day: float, lasting_s: Floats = seconds) -> Floats:
        return np.asarray(-np.expm1(-a_day * lasting_s / DAY_S))

    unit_km_s2 = float(el.length(linear.unit_drag).mean())
    swelling = np.clip((_THIN_AIR_KM_S2 / (unit_km_s2 + 1e-30)) ** 0.5, *_STORM_SCALES)
    for share, a_day in _STORMS.items():
        yield chance(a_day), variances[:, model.STORMS, None] * (swelling * share * bank.drag_m2_kg) ** 2 / 3
    yield chance(events.CUTOFFS_A_DAY), variances[:, model.THRUST_CHANGE, None] * per_second * bank.thrust_km_s2**2

    one_burn = variances[:, model.IMPULSE, None] * per_second
    due_us = np.array([story[-1].after_us + events.LATEST_US if story else now_us for story in bank.stories])
    late_s = np.clip((due_us - now_us) / SECOND_US, 0.0, seconds)
    yield chance(events.LATE_BURNS_A_DAY, late_s), one_burn * (events.owed_m_s(bank, now_us) / 1e3) ** 2
    if habits:
        size_km_s, due_s = _routine(habits, now_us, unit_km_s2 * float(bank.drag_m2_kg @ bank.weights))
        overdue_s = np.maximum(seconds - due_s, 0.0)
        yield chance(1.0, overdue_s), one_burn * (size_km_s * overdue_s * per_second) ** 2


def _routine(habits: Habits, now_us: int, drag_km_s2: float) -> tuple[float, float]:
    """The size of the unannounced burn that may come next, and in how many seconds it is due."""
    quiet = [one for one in habits.burns if one.planned_m_s is None and one.before_us]
    sizes_km_s = [one.along_m_s / 1e3 for one in quiet]
    ages_us = [now_us - (one.after_us + (one.before_us or 0)) // 2 for one in quiet]
    if quiet and 0.0 < sizes_km_s[-1] < drag_km_s2 * _ROUTINE_US / SECOND_US:
        return sizes_km_s[-1], max(_DUE_SHARE * sizes_km_s[-1] / drag_km_s2 - ages_us[-1] / SECOND_US, 0.0)
    if len(quiet) > 1 and ages_us[-2] < _ROUTINE_US:
        return min(map(abs, sizes_km_s[-2:])), 0.0
    if habits.watched_us < DAY_US:
        return min(drag_km_s2 * DAY_S, _DAILY_BURN_KM_S), 0.0
    return 0.0, 0.0


def _quantile(weights: Floats, apart: Floats, sigmas: Floats) -> Floats:
    """By bisection, the distance at each time that the mixture exceeds only rarely. The time is the middle index."""
    scales = (sigmas + 1e-9) / _LOGISTIC
    high = (apart + SIGMAS * sigmas).max((0, 2))
    low = high * 1e-5
    for _ in range(12):
        middle = np.sqrt(low * high)[:, None]
        beyond = 1.0 - (np.tanh((middle - apart) / scales / 2) + np.tanh((middle + apart) / scales / 2)) / 2
        is_short = (weights * beyond).sum((0, 2)) > _OUTSIDE
        low, high = np.where(is_short, middle[:, 0], low), np.where(is_short, high, middle[:, 0])
    return np.asarray(high)
