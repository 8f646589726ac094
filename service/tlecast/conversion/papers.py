"""The conversions of the source papers. Each is a guess and a scheme for the one Newton engine.

They work in classical elements and take every step in full, as the papers do.
"""

from dataclasses import replace

import numpy as np

from tlecast.conversion.der_danchick_guess import der_danchick_guess
from tlecast.conversion.element_sets import CLASSICAL
from tlecast.conversion.guess import secular_guess
from tlecast.conversion.problem import Problem
from tlecast.numerics.arrays import Floats
from tlecast.numerics.newton import Scheme, forward_differences, four_point_differences, identity_partials
from tlecast.orbit import elements as el

_NOISY_TURN_RAD = 400.0
"""Rounding in the anomaly grows with the angle flown, and by trial reaches 1e-12 after this much."""
_WIDEST_STEP = 0.3
"""The share of the way to perigee that the four points may span. The paper's hardest case has 0.26."""


def _share(x: Floats, share: float) -> Floats:
    """The papers scale each step by its element, which gives no step for an element of zero."""
    return share * np.maximum(abs(x), 1e-6)


def _within_one_turn(x: Floats) -> Floats:
    x[el.ARGP :: 2] %= 2 * np.pi
    return x


def _eccentricity_kept_positive(x: Floats) -> Floats:
    x[el.ECC] = abs(x[el.ECC])
    return _within_one_turn(x)


LEE = Scheme(forward_differences(lambda x: _share(x, 1e-3)), 1e-8, 50, tidy=_within_one_turn)
_DER_DANCHICK_STEP = 1e-4
DER_DANCHICK = Scheme(four_point_differences(lambda x: _share(x, _DER_DANCHICK_STEP)), 1e-12, 30, tidy=_within_one_turn)
_DER_DANCHICK_FINE = replace(DER_DANCHICK, partials=four_point_differences(lambda x: _share(x, 1e-6)))
WALTER = Scheme(identity_partials, 1e-7, 500, tidy=_eccentricity_kept_positive)


def lee(problem: Problem) -> None:
    _run(problem, LEE, el.classical_from_state(problem.states))


def walter(problem: Problem) -> None:
    _run(problem, WALTER, el.classical_from_state(problem.states))


def der_danchick(problem: Problem) -> None:
    osculating = el.classical_from_state(problem.states)
    flown_rad = abs(problem.minutes) * osculating[el.MOTION]
    weights = np.ones_like(osculating)
    weights[el.ANOMALY] /= 1.0 + flown_rad / _NOISY_TURN_RAD
    # After months the paper's step in mean motion moves the satellite by degrees. Near perigee, where the
    # osculating elements change fast, its partials then fail, and so does a guess from those elements.
    near = _DER_DANCHICK_STEP / 2 * flown_rad > _WIDEST_STEP * _from_perigee_rad(osculating)
    if len(rows := np.flatnonzero(~near)):
        guess = der_danchick_guess(osculating[:, rows], problem.drag[0, rows], problem.minutes[rows])
        problem.attempt(CLASSICAL, DER_DANCHICK, guess, rows, weights[:, rows])
    if len(rows := np.flatnonzero(near)):
        guess = el.classical_from_equinoctial(secular_guess(problem, rows=rows), problem.sense[rows])
        problem.attempt(CLASSICAL, _DER_DANCHICK_FINE, guess, rows, weights[:, rows])


def _from_perigee_rad(elements: Floats) -> Floats:
    """The distance in mean anomaly to the nearest singularity of Kepler's equation, which lies beside perigee."""
    e = elements[el.ECC]
    return np.asarray(np.hypot(el.wrapped(elements[el.ANOMALY]), np.arccosh(1 / e) - np.sqrt(1 - e * e)))


def _run(problem: Problem, scheme: Scheme, guess: Floats) -> None:
    problem.attempt(CLASSICAL, scheme, guess, np.arange(guess.shape[1]))
