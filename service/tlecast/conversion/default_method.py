"""The default method: safeguarded Newton from the secular guess, and what to try when that fails."""

import numpy as np

from tlecast.conversion import equatorial
from tlecast.conversion.element_sets import BOUNDED, BOUNDS, EQUINOCTIAL
from tlecast.conversion.guess import secular_guess
from tlecast.conversion.problem import Problem
from tlecast.conversion.schemes import BULK, DIRECT, NEWTON
from tlecast.numerics.arrays import Floats, Ints
from tlecast.numerics.least_squares import least_squares
from tlecast.orbit import elements as el

_BOUNDED_STEPS = np.array([1e-8, 1e-8, 1e-5, 1e-9, 1e-6, 1e-8])
"""Finite differences in the BOUNDED unknowns. Those of the two angles are larger, as they move the orbit least."""
_BULK = 512
"""From this many states, propagations cost more than numpy's calls. By trial."""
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
    every, folded = np.arange(guess.shape[1]), equatorial.may_fold(problem)
    scheme = BULK if len(every) >= _BULK and abs(problem.minutes).max() < 1.0 else NEWTON
    if not folded.any():
        problem.attempt(EQUINOCTIAL, scheme, guess, every)
    else:
        if not folded.all():
            problem.attempt(EQUINOCTIAL, scheme, guess[:, ~folded], every[~folded])
        _scan(problem, guess, every[folded], _NODES)

    for remedy in (_scan_finely, _step_over_jumps, _shorten_legs, _scatter, _come_nearest):
        rows = np.flatnonzero(~problem.converged)
        if not len(rows):
            return
        remedy(problem, guess, rows)


def _scan(problem: Problem, guess: Floats, rows: Ints, nodes: int, zooms: int = 0) -> None:
    for start in range(0, len(rows), _CHUNK):
        some = rows[start : start + _CHUNK]
        equatorial.scan_nodes(problem, guess[:, some], some, nodes, zooms)


def _scan_finely(problem: Problem, guess: Floats, rows: Ints) -> None:
    rows = rows[equatorial.tilt_rad(problem.osculating[:, rows]) < _FINE_TILT_RAD]
    _scan(problem, guess, rows, _FINE_NODES, _FINE_ZOOMS)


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
