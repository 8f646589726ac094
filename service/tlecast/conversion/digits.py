"""Choosing the printed digits together, so that their rounding errors cancel.

This is a closest-vector search in the lattice of printable element sets.
"""

import numpy as np

from tlecast.numerics.arrays import Floats
from tlecast.numerics.least_squares import Residuals, distances, with_jacobian
from tlecast.orbit import tle
from tlecast.orbit.elements import ANOMALY, ARGP, INC, MOTION, RAAN

# By trial on the catalogue.
_BEAM = 48
"""How many partial choices of digits the search keeps."""
_VERIFIED = 6
"""How many of the best are propagated."""
_NEIGHBOURS = np.arange(-2.0, 3.0)
_STRAY_M = 2e-3
"""The cost of moving one digit, which keeps the search where the model is linear."""
_IDENTITY = np.eye(6)


def best_digits(elements: Floats, residuals_of: Residuals) -> Floats:
    """The digits near `elements` with the least worst residual. `residuals_of` takes classical elements."""
    step = tle.DIGIT[:, 0]
    exact, plain = elements / step, tle.digits_of(elements[:, None])
    jacobian = with_jacobian(residuals_of, elements, step)[1] * step
    gram = 3.0 * jacobian.T @ jacobian / len(jacobian) + _STRAY_M**2 * _IDENTITY

    # Search in the longitude rather than the anomaly, which a small eccentricity leaves undetermined.
    mix = _IDENTITY.copy()
    mix[ANOMALY, ARGP], mix[ANOMALY, RAAN] = 1.0, np.rint(np.cos(elements[INC]))
    unmix = 2.0 * _IDENTITY - mix
    found = unmix @ _closest(unmix.T @ gram @ unmix, mix @ exact)

    # Rounding can carry the orbit over one of SGP4's jumps; a neighbour then stays on the right side.
    sideways = _IDENTITY[:, [MOTION, INC]]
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
        variances = covariance.diagonal().tolist()
        k = min(free, key=variances.__getitem__)
        free.remove(k)
        variance, values = max(variances[k], 1e-18), points[k, :, None]
        shifts = np.rint(values) + _NEIGHBOURS - values
        totals = (costs[:, None] + shifts * shifts / variance).ravel()
        kept = totals.argsort()[:_BEAM]
        gain = covariance[:, k, None] / variance
        points, costs = points.take(kept // len(_NEIGHBOURS), 1) + gain * shifts.take(kept), totals[kept]
        covariance = covariance - gain * covariance[k]
    return np.rint(points[:, :_VERIFIED])
