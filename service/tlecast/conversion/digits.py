"""Choosing the printed digits together, so that their rounding errors cancel.

This is a closest-vector search in the lattice of printable element sets.
"""

import numpy as np

from tlecast.numerics.arrays import Floats
from tlecast.numerics.least_squares import Residuals, distances, jacobian_at
from tlecast.orbit import tle
from tlecast.orbit.elements import ANOMALY, ARGP, INC, MOTION, RAAN

# By trial on the catalogue.
_BEAM = 48
"""How many partial choices of digits the search keeps."""
_VERIFIED = 6
"""How many of the best are propagated."""
_NEIGHBOURS = np.arange(-2, 3)
_STRAY_M = 2e-3
"""The cost of moving one digit, which keeps the search where the model is linear."""


def best_digits(elements: Floats, residuals_of: Residuals) -> Floats:
    """The digits near `elements` with the least worst residual. `residuals_of` takes classical elements."""
    step = tle.DIGIT[:, 0]
    exact, plain = elements / step, tle.digits_of(elements[:, None])
    residuals = residuals_of(elements[:, None])[:, 0]
    jacobian = jacobian_at(residuals_of, elements, residuals, step) * step
    gram = 3.0 * jacobian.T @ jacobian / len(jacobian) + _STRAY_M**2 * np.eye(6)

    # Search in the longitude rather than the anomaly, which a small eccentricity leaves undetermined.
    mix = np.eye(6)
    mix[ANOMALY, ARGP], mix[ANOMALY, RAAN] = 1.0, np.rint(np.cos(elements[INC]))
    unmix = np.rint(np.linalg.inv(mix))
    found = unmix @ _closest(unmix.T @ gram @ unmix, mix @ exact)

    # Rounding can carry the orbit over one of SGP4's jumps; a neighbour then stays on the right side.
    sideways = np.eye(6)[:, [MOTION, INC]]
    trials = tle.printable(np.concatenate([plain, found, plain + sideways, plain - sideways], axis=1))
    worst = distances(residuals_of(trials * tle.DIGIT)).max(0)
    return np.asarray(trials[:, np.argmin(np.where(np.isfinite(worst), worst, np.inf))])


def _closest(gram: Floats, target: Floats) -> Floats:
    """The integer points nearest to `target` in the metric `gram`, best first.

    A beam search: fix the best determined integer, let the others adjust, and go on.
    """
    covariance = np.linalg.inv(gram)
    points, costs = target[:, None].copy(), np.zeros(1)
    free = list(range(len(target)))
    while free:
        k = min(free, key=lambda index: covariance[index, index])
        free.remove(k)
        variance = max(covariance[k, k], 1e-18)
        shifts = (np.rint(points[k])[:, None] + _NEIGHBOURS) - points[k][:, None]
        totals = (costs[:, None] + shifts**2 / variance).ravel()
        kept = np.argsort(totals)[:_BEAM]
        gain = covariance[:, k] / variance
        points, costs = points[:, kept // len(_NEIGHBOURS)] + gain[:, None] * shifts.ravel()[kept], totals[kept]
        covariance = covariance - np.outer(gain, covariance[k])
    return np.rint(points[:, :_VERIFIED])
