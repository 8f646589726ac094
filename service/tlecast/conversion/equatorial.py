"""Orbits in the plane of the equator, where SDP4 folds.

SDP4 adds the lunisolar terms in polar form: the osculating tilt is |tilt + d(node)|. A state can then
have several sets of mean elements, or none, and the search for them is a scan over the node.
"""

import math

import numpy as np

from tlecast.conversion.element_sets import NODE, POLAR, TILT
from tlecast.conversion.problem import Problem
from tlecast.numerics.arrays import Bools, Floats, Ints
from tlecast.numerics.newton import Scheme
from tlecast.orbit.constants import DEEP_SPACE_RAD_MIN

_STARTS = 2
"""Nodes from which Newton starts for each state, since two roots can lie close together."""
_FOLD_RAD_PER_DAY = math.radians(0.03)
_DRIFT_RAD_PER_DAY2 = math.radians(1.2) / 365.0
"""Upper bounds on the periodic and the secular lunisolar tilt, for each day of period. By trial on SDP4."""


def fold_width_rad(equinoctial: Floats, minutes: Floats | float = 0.0) -> Floats:
    """A bound on |d(node)|. It grows with the period, the eccentricity and the time from epoch."""
    motion = np.exp(equinoctial[0])
    e2 = equinoctial[1] ** 2 + equinoctial[2] ** 2
    per_day_of_period = _FOLD_RAD_PER_DAY + _DRIFT_RAD_PER_DAY2 * np.abs(minutes) / 1440.0
    width = per_day_of_period * (math.tau / 1440.0 / motion) * (1.0 + 4.0 * e2) / np.sqrt(1.0 - e2)
    return np.where(motion < 1.001 * DEEP_SPACE_RAD_MIN, width, 0.0)


def tilt_rad(equinoctial: Floats) -> Floats:
    return np.asarray(2.0 * np.arctan(np.hypot(equinoctial[3], equinoctial[4])))


def may_fold(problem: Problem) -> Bools:
    if problem.osculating[0].min() > math.log(1.001 * DEEP_SPACE_RAD_MIN):
        return np.zeros(len(problem.minutes), bool)
    return tilt_rad(problem.osculating) < fold_width_rad(problem.osculating, problem.minutes)


def scan_nodes(problem: Problem, guess: Floats, rows: Ints, scheme: Scheme, nodes: int, zooms: int = 0) -> None:
    """Start Newton from the nodes that bring the plane nearest. `guess` gives the other elements.

    Each of `zooms` narrows the node tenfold first, for roots so close to the fold that Newton strays.
    """
    cell_rad = math.tau / nodes
    x, signs, owners = _around_the_equator(problem, guess, rows, nodes)
    tried = x[TILT] > -0.2 * fold_width_rad(problem.osculating[:, owners], problem.minutes[owners])
    misses = np.full(len(owners), np.inf)
    x[:, tried], misses[tried] = _settle(problem, x[:, tried], signs[tried], owners[tried], 3 if zooms else 1)
    # Where every node allows a tilt, the root is single, and one start is enough.
    single = (x[TILT].reshape(len(rows), 2, nodes)[:, 0] > 0.0).all(1) & (not zooms)
    chosen = _deepest_dips(misses.reshape(len(rows), 2, nodes), single)
    x, signs, owners = x[:, chosen], signs[chosen], owners[chosen]
    if not len(owners):
        return

    for _ in range(zooms):
        spread = np.linspace(-cell_rad, cell_rad, 21)
        x = np.repeat(x, len(spread), axis=1)
        x[NODE] += np.tile(spread, len(owners))
        x, misses = _settle(problem, x, np.repeat(signs, len(spread)), np.repeat(owners, len(spread)), 4)
        x = x[:, misses.reshape(-1, len(spread)).argmin(1) + len(spread) * np.arange(len(owners))]
        cell_rad /= 10.0

    ended = problem.attempt(POLAR, scheme, x, owners)
    if (left := ~problem.converged[owners]).any():
        # A root may lie at a negative tilt, which a TLE cannot hold. Zero is the nearest to it.
        ended[TILT] = np.maximum(ended[TILT], 0.0)
        for candidates in (ended, x):
            problem.consider(POLAR.to_classical(candidates, problem.sense[owners])[:, left], owners[left])


def _around_the_equator(problem: Problem, guess: Floats, rows: Ints, nodes: int) -> tuple[Floats, Floats, Ints]:
    """For each problem, sign of (tilt + d) and node: the unknowns that give the osculating tilt."""
    owners = np.repeat(rows, nodes)
    osculating = problem.osculating[:, owners]
    wanted = tilt_rad(osculating)
    x = np.repeat(guess, nodes, axis=1)
    x[NODE] = np.tile((np.arange(nodes) + 0.5) * math.tau / nodes, len(rows))
    # Probe outside the fold, where the sign is known. d(node) is so smooth that six nodes give it all.
    x[TILT] = wanted + fold_width_rad(osculating, problem.minutes[owners])
    probed = slice(None, None, nodes // 6)
    reached = problem.equations(POLAR)(x[:, probed], owners[probed])[:6] + osculating[:, probed]
    harmonics = np.fft.rfft((tilt_rad(reached) - x[TILT, probed]).reshape(-1, 6))[:, :3]
    d_rad = np.fft.irfft(harmonics, nodes).ravel() * (nodes / 6)

    both = np.repeat(np.arange(len(owners)).reshape(-1, 1, nodes), 2, axis=1).ravel()
    signs = np.tile(np.repeat([1.0, -1.0], nodes), len(rows))
    x = x[:, both]
    x[TILT] = signs * wanted[both] - d_rad[both]
    return x, signs, owners[both]


def _settle(problem: Problem, x: Floats, signs: Floats, owners: Ints, passes: int) -> tuple[Floats, Floats]:
    """Direct iteration on all but the node. Also gives how far each plane still misses."""
    osculating, misses = problem.osculating[:, owners], np.full(len(owners), np.inf)
    at_epoch = abs(problem.minutes[owners]) < 1.0
    for left in range(passes if len(owners) else 0, 0, -1):
        x[TILT] = np.maximum(x[TILT], 0.0)
        residuals = problem.equations(POLAR)(x, owners)[:6]
        x[[0, 1, 2, 5]] -= residuals[[0, 1, 2, 5]] * at_epoch
        misses = np.nan_to_num(np.hypot(residuals[3], residuals[4]), nan=np.inf)
        if left > 1:
            reached = residuals + osculating
            side = np.sign((reached[3:5] * osculating[3:5]).sum(0))
            x[TILT] += signs * (tilt_rad(osculating) - side * tilt_rad(reached))
    return x, misses


def _deepest_dips(misses: Floats, single: Bools) -> Ints:
    """Flat indices of each problem's best few nodes."""
    is_dip = (misses <= np.roll(misses, 1, axis=2)) & (misses <= np.roll(misses, -1, axis=2))
    # Two roots can share a dip, so its neighbours are worth a start too.
    beside = np.roll(is_dip, 1, axis=2) | np.roll(is_dip, -1, axis=2)
    ranks = np.where(is_dip, misses, np.where(beside, 3.0 * misses, np.inf)).reshape(len(misses), -1)
    best = np.argsort(ranks, axis=1)[:, :_STARTS] + ranks.shape[1] * np.arange(len(ranks))[:, None]
    return np.asarray(best[np.isfinite(ranks.ravel()[best]) & ~(single[:, None] & (np.arange(_STARTS) > 0))])


def is_low(equinoctial: Floats) -> Bools:
    """Where the polar unknowns serve better than the equinoctial ones."""
    return tilt_rad(equinoctial) < 10.0 * fold_width_rad(equinoctial)


def polar_starts(x: Floats, width_rad: float) -> Floats:
    """Copies of `x` with planes all round the equator, for a fit that may lie on any sheet of the fold."""
    tilts, nodes = np.meshgrid(width_rad * np.array([0.05, 0.35, 0.7, 1.1, 1.6]), np.arange(24) * math.tau / 24)
    starts = np.repeat(x[:, None], tilts.size, axis=1)
    starts[TILT], starts[NODE] = tilts.ravel(), nodes.ravel() + 0.1
    return starts
