"""B* from two states, by Lee and Park (2003): make the semi-major axes agree at the second."""

import numpy as np

from tlecast.errors import InputError
from tlecast.fitting.fitted_tle import point_fit
from tlecast.numerics.arrays import Floats, Ints
from tlecast.orbit import elements as el
from tlecast.orbit.models.model import SGP4
from tlecast.orbit.time import MINUTE_US, to_tick

CRITERION_KM = 1e-4
"""The paper's limit on the difference of the semi-major axes."""
# The grid of B* and its refinement are by trial on the paper's cases.
_SIZES = np.geomspace(1e-7, 0.3, 400)
_INCREMENTS = np.concatenate([-_SIZES[::-1], [0.0], _SIZES])
_FOLLOWED = 8
_REFINEMENTS = 7


def _propagate(elements: Floats, epoch_us: int, bstars: Floats, minutes: float) -> Floats:
    count = len(bstars)
    drag = np.array([bstars, np.zeros(count), np.zeros(count)])
    return SGP4.states(
        np.repeat(elements[:, None], count, axis=1), drag, np.full(count, epoch_us), np.full(count, minutes)
    )


def bstar_from_two_states(epochs_us: Ints, teme: Floats, equal_latitude: bool) -> float:
    """The B* that carries the first state to the semi-major axis of the second.

    With `equal_latitude`, the second state is first moved to the first one's argument of latitude.
    """
    first_us, second_us = epochs_us.tolist()
    first = point_fit(first_us, teme[:, 0], 0.0, to_tick(first_us)).elements
    minutes = (second_us - to_tick(first_us)) / MINUTE_US
    if not equal_latitude:
        return _search(first, to_tick(first_us), minutes, teme[:, 1:])

    second = point_fit(second_us, teme[:, 1], 0.0, second_us).elements
    latitudes = el.classical_from_state(teme)[[el.ARGP, el.ANOMALY]].sum(0)
    shift_min = float(el.wrapped(latitudes[0] - latitudes[1]) / second[el.MOTION])
    # The paper moves it without drag, which biases B* by up to 3% over a day; two more rounds remove that.
    bstar = 0.0
    for _ in range(3):
        moved = _propagate(second, second_us, np.array([bstar]), shift_min)
        bstar = _search(first, to_tick(first_us), minutes + shift_min, moved)
    return bstar


def _search(elements: Floats, epoch_us: int, minutes: float, target: Floats) -> float:
    """The B* that zeroes the difference, found on ever finer grids around each of its dips.

    The short-period terms give the difference many zeros, which is the paper's scatter. The one whose
    position lies nearest to the second state is taken.
    """
    target_km = el.semi_major_axis_km(el.classical_from_state(target)[el.MOTION])
    grids, bstars, found_km = _INCREMENTS[None], np.zeros(0), np.zeros(0)
    for _ in range(_REFINEMENTS):
        states = _propagate(elements, epoch_us, grids.ravel(), minutes)
        axes_km = el.semi_major_axis_km(el.classical_from_state(states)[el.MOTION])
        gaps_km = np.nan_to_num(abs(axes_km - target_km), nan=np.inf).reshape(grids.shape)
        apart_km = el.length(states[:3] - target[:3]).reshape(grids.shape)
        inner = gaps_km[:, 1:-1]
        grid, step = np.nonzero((inner < gaps_km[:, :-2]) & (inner <= gaps_km[:, 2:]))
        nearest = np.argsort(apart_km[grid, step + 1])[:_FOLLOWED]
        if not len(nearest):
            break
        grid, step = grid[nearest], step[nearest]
        bstars, found_km = grids[grid, step + 1], gaps_km[grid, step + 1]
        if found_km[0] < 1e-4 * CRITERION_KM:
            break
        grids = np.linspace(grids[grid, step], grids[grid, step + 2], 21, axis=1)
    if (found_km < CRITERION_KM).any():
        return float(bstars[np.argmax(found_km < CRITERION_KM)])
    raise InputError("not_converged", "no B* brings the two semi-major axes within 0.1 m; try --method least-squares")
