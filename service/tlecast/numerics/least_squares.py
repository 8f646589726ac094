"""Levenberg-Marquardt for a handful of unknowns, and its minimax finish."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from tlecast.numerics.arrays import Floats

Residuals = Callable[[Floats], Floats]
"""From columns of unknowns to columns of residuals, in metres. Each three rows are one vector."""

# The solver's settings are by trial, on catalogue TLEs and on fits of real orbits.
_MOST_STEPS = 120
_SETTLED_SHARE, _SETTLED_DAMPED_SHARE = 1e-4, 1e-6
"""A step that would gain less than this share of the cost is not taken. A damped step understates the gain."""
_NONLINEAR_SHARE = 1e-5
"""The Jacobian is renewed once it mispredicts a step by this share, in squares."""
_DAMPING_FACTOR, _LEAST_DAMPING = 30.0, 1e-12
_LEAST_SINGULAR_VALUE = 1e-12
_LEAST_SCALE_SHARE = 1e-4
_LAWSON_ROUNDS, _LAWSON_POWER = 15, 1.75
"""Lawson weighs by the first power of each miss. A higher one gets as far in fewer rounds; the second oscillates."""
_LAWSON_GAP_M = 0.2
"""What is left to gain is then lost in the rounding of a TLE's digits."""


@dataclass
class Minimum:
    """Where a search ended, with the residuals and the last Jacobian."""

    x: Floats
    residuals: Floats
    jacobian: Floats
    iterations: int
    converged: bool
    linear: "_Linear | None" = None

    @property
    def cost(self) -> float:
        return _cost(self.residuals)


def _cost(residuals: Floats) -> float:
    cost = float(residuals @ residuals)
    return cost if math.isfinite(cost) else np.inf


def distances(residuals: Floats) -> Floats:
    """The length of each vector of three rows."""
    vectors = residuals.reshape(-1, 3, *residuals.shape[1:])
    return np.asarray(np.sqrt((vectors * vectors).sum(1)))


def jacobian_at(residuals_of: Residuals, x: Floats, residuals: Floats, steps: Floats) -> Floats:
    """The partials at `x` by forward differences, with zero where the model fails."""
    jacobian = (residuals_of(x[:, None] + np.diag(steps)) - residuals[:, None]) / steps
    return np.where(np.isfinite(jacobian), jacobian, 0.0)


def with_jacobian(residuals_of: Residuals, x: Floats, steps: Floats) -> tuple[Floats, Floats]:
    """The residuals at `x` and `jacobian_at` them, from one call."""
    columns = residuals_of(x[:, None] + steps[:, None] * np.eye(len(x), len(x) + 1, 1))
    jacobian = (columns[:, 1:] - columns[:, :1]) / steps
    return columns[:, 0].copy(), np.where(np.isfinite(jacobian), jacobian, 0.0)


def least_squares(
    residuals_of: Residuals,
    x: Floats,
    steps: Floats,
    lowest: Floats,
    floor_m: float = 1e-4,
    jacobian: Floats | None = None,
) -> Minimum:
    """The minimum of the squared residuals nearest to `x`, with no unknown below `lowest`.

    It stops when no step would move the residuals by `floor_m`, or by a hundredth of their size.
    A Jacobian, such as the one given, is kept for as long as it predicts what each step does.
    """
    if jacobian is not None and np.isfinite(jacobian).all():
        residuals, is_fresh = residuals_of(x[:, None])[:, 0], False
    else:
        (residuals, jacobian), is_fresh = with_jacobian(residuals_of, x, steps), True
    found = Minimum(x, residuals, jacobian, 0, False)
    if (cost := found.cost) == np.inf:
        return found
    damping, renew = 0.0, False
    found.linear = linear = _Linear(jacobian)
    for _ in range(_MOST_STEPS):
        if renew:
            found.jacobian, is_fresh = jacobian_at(residuals_of, found.x, found.residuals, steps), True
            found.linear = linear = _Linear(found.jacobian)
        trial = _bounded_step(found, linear, lowest, damping)
        expected = found.jacobian @ (trial - found.x)
        settled_share = _SETTLED_DAMPED_SHARE if damping else _SETTLED_SHARE
        if _cost(expected) < max(len(expected) * floor_m**2, settled_share * cost):
            found.converged = True
            break
        residuals = residuals_of(trial[:, None])[:, 0]
        if (trial_cost := _cost(residuals)) < cost:
            renew = _cost(residuals - found.residuals - expected) > _NONLINEAR_SHARE * _cost(expected)
            is_fresh = False
            found.x, found.residuals, cost, damping = trial, residuals, trial_cost, damping / _DAMPING_FACTOR
            found.iterations += 1
        elif is_fresh:
            renew, damping = False, max(damping * _DAMPING_FACTOR, _LEAST_DAMPING)
        else:
            renew = True
    return found


class _Linear:
    """Damped solutions for one Jacobian."""

    def __init__(self, jacobian: Floats) -> None:
        # Mild scaling: an unknown with almost no effect must not be given an enormous step.
        scale = np.sqrt(np.einsum("ij,ij->j", jacobian, jacobian))
        self._scale = np.maximum(scale, _LEAST_SCALE_SHARE * np.sort(scale)[len(scale) // 2] + 1e-30)
        self.basis, self._singular, self._right = np.linalg.svd(jacobian / self._scale, full_matrices=False)

    def step_along(self, amounts: Floats) -> Floats:
        """The step that moves the residuals by these amounts of the orthonormal `basis`."""
        gains = np.where(self._singular > _LEAST_SINGULAR_VALUE, 1.0 / (self._singular + 1e-30), 0.0)
        return np.asarray((gains * amounts) @ self._right / self._scale)

    def step(self, residuals: Floats, damping: float) -> Floats:
        gains = np.where(
            self._singular > _LEAST_SINGULAR_VALUE, self._singular / (self._singular**2 + damping + 1e-30), 0.0
        )
        return np.asarray(-(gains * (residuals @ self.basis)) @ self._right / self._scale)


def _bounded_step(at: Minimum, linear: _Linear, lowest: Floats, damping: float) -> Floats:
    trial = at.x + linear.step(at.residuals, damping)
    if (blocked := trial < lowest).any():
        trial[blocked] = lowest[blocked]
        left = at.residuals + at.jacobian[:, blocked] @ (trial - at.x)[blocked]
        trial[~blocked] = at.x[~blocked] + _Linear(at.jacobian[:, ~blocked]).step(left, damping)
    return trial


def lower_the_worst(residuals_of: Residuals, found: Minimum, lowest: Floats, vectors: int) -> tuple[Floats, float]:
    """The unknowns with the least worst length among the first `vectors` vectors, and that length.

    This is Lawson's reweighting. The rows after those, such as a prior, keep their weight.
    """
    rows, linear = 3 * vectors, found.linear or _Linear(found.jacobian)
    columns = np.column_stack([linear.basis, found.residuals])
    size = columns.shape[1]
    # Each vector's share of the normal equations, so that a round costs two small products.
    blocks = columns[:rows].reshape(vectors, 3, size)
    products = (blocks.swapaxes(1, 2) @ blocks).reshape(vectors, -1)
    fixed = (columns[rows:].T @ columns[rows:] + 1e-9 * np.eye(size)).ravel()
    shift, weights = np.eye(size)[-1], np.ones(vectors)
    for _ in range(_LAWSON_ROUNDS):
        squares = abs(products @ (shift[:, None] * shift).ravel()) + 1e-18
        # No step can bring the worst miss below the weighted rms.
        if math.sqrt(squares.max()) - math.sqrt(squares @ weights / vectors) < _LAWSON_GAP_M:
            break
        weights *= squares ** (_LAWSON_POWER / 2)
        weights *= vectors / weights.sum()
        normal = (weights @ products + fixed).reshape(size, size)
        shift[:-1] = np.linalg.solve(normal[:-1, :-1], -normal[-1, :-1])
    step, worst_m = linear.step_along(shift[:-1]), float(distances(found.residuals[:rows]).max())
    for share in (1.0, 0.5):
        trial = np.maximum(found.x + share * step, lowest)
        if (lower_m := float(distances(residuals_of(trial[:, None])[:rows]).max())) < worst_m:
            return trial, lower_m
    return found.x, worst_m
