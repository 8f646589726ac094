"""The default method: safeguarded Newton from the secular guess, and what to try when that fails."""

import numpy as np

from tlecast.conversion import equatorial
from tlecast.conversion.element_sets import BOUNDED, BOUNDS, EQUINOCTIAL
from tlecast.conversion.guess import secular_guess
from tlecast.conversion.problem import Problem
from tlecast.conversion.schemes import BULK, BULK_FULL_STEPS, BULK_STATES, DIRECT, FULL_STEPS, NEWTON
from tlecast.numerics.arrays import Bools, Floats, Ints
from tlecast.numerics.least_squares import least_squares
from tlecast.numerics.newton import Scheme
from tlecast.orbit import elements as el
from tlecast.orbit.models import at_epoch
from tlecast.orbit.models.model import SGP4

_BOUNDED_STEPS = np.array([1e-8, 1e-8, 1e-5, 1e-9, 1e-6, 1e-8])
"""Finite differences in the BOUNDED unknowns. Those of the two angles are larger, as they move the orbit least."""
_DIRECT_MISS_M = 1e-4
"""As close as Newton's method comes."""
_SCATTERED, _FAR_OFF_M = 16, 20_000.0
"""The random starts for a state that is still missed by this much. By trial on simulated orbits."""
_SCATTER = np.array([0.05, 0.0, 0.0, 0.05, 0.05, 0.1])[:, None]
_NODES, _FINE_NODES, _FINE_ZOOMS, _FINE_TILT_RAD = 24, 72, 3, 0.1
"""The first scan of the fold, and a finer one for orbits under this tilt. By trial on geostationary orbits."""
_LEGS = 8
"""The pieces in which a failed secular guess is carried again. By trial."""
_CHUNK = 64
"""Problems scanned together; each takes some hundred columns."""


def solve(problem: Problem) -> None:
    """Find the mean elements: of several roots the one nearest the equator, and with none the nearest elements."""
    guess = secular_guess(problem)
    folded = equatorial.may_fold(problem)
    if len(folded) >= BULK_STATES and abs(problem.minutes).max() < 1.0:
        _solve_in_bulk(problem, guess, folded)
    elif not folded.any():
        problem.attempt(EQUINOCTIAL, NEWTON, guess, np.arange(len(folded)))
    else:
        _iterate(problem, guess, np.flatnonzero(~folded), NEWTON)
        _scan(problem, guess, np.flatnonzero(folded), FULL_STEPS, _NODES)

    for remedy in (_scan_finely, _step_over_jumps, _shorten_legs, _scatter, _come_nearest):
        rows = np.flatnonzero(~problem.converged)
        if not len(rows):
            return
        remedy(problem, guess, rows)


def _solve_in_bulk(problem: Problem, guess: Floats, folded: Bools) -> None:
    """The same first steps with the fewest propagations, for many states at their epochs."""
    regular = ~folded & ~_solve_directly(problem) if problem.model is SGP4 else ~folded
    _iterate(problem, guess, np.flatnonzero(regular), BULK)
    _scan(problem, guess, np.flatnonzero(folded), BULK_FULL_STEPS, _NODES)
    # One zoom finds most of the roots that are left, for a third of the fine scan's work.
    _scan(problem, guess, np.flatnonzero(folded & ~problem.converged), BULK_FULL_STEPS, _NODES, zooms=1)


def _iterate(problem: Problem, guess: Floats, rows: Ints, scheme: Scheme) -> None:
    if len(rows):
        problem.attempt(EQUINOCTIAL, scheme, guess[:, rows], rows)


def _solve_directly(problem: Problem) -> Bools:
    """Which states near the Earth are solved by taking SGP4's periodic terms off. They need no iteration."""
    elements = at_epoch.elements_of(problem.states, problem.minutes)
    miss = problem.miss_of(at_epoch.states_of(elements, problem.minutes), np.arange(len(problem.minutes)))
    solved: Bools = at_epoch.applies(elements, problem.drag[0], problem.minutes) & (miss.max(0) < _DIRECT_MISS_M)
    problem.elements, problem.miss = np.where(solved, elements, problem.elements), np.where(solved, miss, problem.miss)
    problem.propagations += solved
    return solved


def _scan(problem: Problem, guess: Floats, rows: Ints, scheme: Scheme, nodes: int, zooms: int = 0) -> None:
    for start in range(0, len(rows), _CHUNK):
        some = rows[start : start + _CHUNK]
        equatorial.scan_nodes(problem, guess[:, some], some, scheme, nodes, zooms)


def _scan_finely(problem: Problem, guess: Floats, rows: Ints) -> None:
    rows = rows[equatorial.tilt_rad(problem.osculating[:, rows]) < _FINE_TILT_RAD]
    _scan(problem, guess, rows, FULL_STEPS, _FINE_NODES, _FINE_ZOOMS)


def _step_over_jumps(problem: Problem, guess: Floats, rows: Ints) -> None:
    """SGP4 jumps at a period of 225 minutes and, in deep space, at an inclination of 0.2 rad."""
    rows = rows[~equatorial.may_fold(problem)[rows]]
    if len(rows):
        problem.attempt(EQUINOCTIAL, NEWTON, problem.attempt(EQUINOCTIAL, DIRECT, guess[:, rows], rows), rows)
    for nudge in (-1.0, 1.0):
        rows = rows[~problem.converged[rows]]
        if len(rows):
            x = guess[:, rows].copy()
            x[0] += 1e-3 * nudge
            x[3:5] *= 1.0 + 0.01 * nudge
            problem.attempt(EQUINOCTIAL, NEWTON, x, rows)


def _shorten_legs(problem: Problem, guess: Floats, rows: Ints) -> None:
    rows = rows[abs(problem.minutes[rows]) > 1.0]
    if len(rows):
        guess[:, rows] = secular_guess(problem, legs=_LEGS, rows=rows)
        problem.attempt(EQUINOCTIAL, NEWTON, guess[:, rows], rows)


def _scatter(problem: Problem, guess: Floats, rows: Ints) -> None:
    """Out towards the Moon the periodic terms are so large that the guess may lie outside the model."""
    rows = rows[~(problem.miss[0, rows] < _FAR_OFF_M)]
    nudges = np.random.default_rng(0).uniform(-1.0, 1.0, (6, _SCATTERED)) * np.linspace(0.1, 1.0, _SCATTERED)
    for row in rows:
        x = guess[:, [row]] + nudges * _SCATTER
        x[1:3] *= 1.0 - 0.1 * abs(nudges[1])
        problem.attempt(EQUINOCTIAL, NEWTON, x, np.full(_SCATTERED, row))


def _come_nearest(problem: Problem, _: Floats, rows: Ints) -> None:
    for row in rows[np.isfinite(problem.elements[0, rows])]:
        sense = problem.sense[[row]]
        scale = 1e3 * np.repeat([1.0, 60.0 * np.exp(-problem.osculating[0, row])], 3)[:, None]

        def residuals_m(x: Floats, row: int = row, sense: Floats = sense, scale: Floats = scale) -> Floats:
            states = problem.propagate(BOUNDED.to_classical(x, sense), np.full(x.shape[1], row))
            return (states - problem.states[:, [row]]) * scale

        start = BOUNDED.from_classical(problem.elements[:, [row]], sense)[:, 0]
        found = least_squares(residuals_m, start, _BOUNDED_STEPS, BOUNDS, floor_m=1e-5)
        problem.iterations[row] += found.iterations
        miss = el.length((1e3 * found.residuals / scale[:, 0]).reshape(2, 3).T)
        problem.offer(BOUNDED.to_classical(found.x[:, None], sense), miss[:, None], np.array([row]))
