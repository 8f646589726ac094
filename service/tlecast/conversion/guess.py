"""The secular initial guess, after Der and Danchick: carry the state to the TLE's epoch.

The gravity and drag rates are the model's own, so that they include what the paper's first-order
theory leaves out: the Sun, the Moon and resonance.
"""

from dataclasses import replace

import numpy as np

from tlecast.conversion.element_sets import EQUINOCTIAL
from tlecast.conversion.problem import Problem
from tlecast.conversion.schemes import DIRECT, NEWTON
from tlecast.numerics.arrays import Floats, Ints
from tlecast.numerics.newton import newton
from tlecast.orbit import elements as el
from tlecast.orbit.time import MINUTE_US

NEAR_RAD = 0.01
"""Within this much of an orbit from the state, the osculating elements are guess enough."""

_ROUGH = replace(NEWTON, tolerance=1e-6, keep_below=0.3, max_iterations=15)


def secular_guess(problem: Problem, legs: int = 1, rows: Ints | None = None) -> Floats:
    """Equinoctial elements at the TLE epoch. More `legs` cover the time in shorter, safer pieces."""
    rows = np.arange(len(problem.minutes)) if rows is None else rows
    guess = problem.osculating[:, rows]
    far = abs(problem.minutes[rows]) * np.exp(guess[0]) > NEAR_RAD
    if far.any():
        guess[:, far] = _carry(problem, rows[far], legs)
    return guess


def _carry(problem: Problem, rows: Ints, legs: int) -> Floats:
    model, sense, drag, minutes = (problem.model, problem.sense[rows], problem.drag[:, rows], problem.minutes[rows])
    state_us = problem.epochs_us[rows] + np.rint(minutes * MINUTE_US).astype(np.int64)
    every = np.arange(len(rows))

    # The periodic terms go first: left in, they would spoil the mean motion and so the longitude.
    here = Problem(model, problem.states[:, rows], drag, state_us, np.zeros(len(rows)))
    target = here.attempt(EQUINOCTIAL, replace(DIRECT, max_iterations=2), here.osculating, every)

    def carried(x: Floats, some: Ints, from_us: Ints, to_us: Ints) -> Floats:
        np.add.at(here.propagations, some, 1)
        elements = el.classical_from_equinoctial(x, sense[some])
        moved = model.secular(elements, drag[:, some], from_us[some], (to_us - from_us)[some] / MINUTE_US)
        return el.equinoctial_from_classical(moved, sense[some])

    x, at_us = target, state_us
    for leg in range(1, legs + 1):
        next_us = state_us - (state_us - problem.epochs_us[rows]) * leg // legs
        moved = carried(x, every, at_us, next_us)
        x, at_us = np.where(np.isfinite(moved), moved, x), next_us

        # Drag makes the way back differ from the way there, so correct the guess by going forward.
        def defect(x: Floats, some: Ints, from_us: Ints = at_us) -> Floats:
            residuals = carried(x, some, from_us, state_us) - target[:, some]
            residuals[5] = el.wrapped(residuals[5])
            return np.concatenate([residuals, np.zeros((2, len(some)))])

        x = newton(defect, x, every, _ROUGH, problem.weights(rows)).x
        x[5] -= np.nan_to_num(defect(x, every)[5])
    problem.propagations[rows] += here.propagations
    return x
