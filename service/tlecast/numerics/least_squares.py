"""Levenberg-Marquardt for a handful of unknowns, and its minimax finish."""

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
_LAWSON_ROUNDS = 25


@dataclass
class Minimum:
    """Where a search ended, with the residuals and the last Jacobian."""

    x: Floats
    residuals: Floats
    jacobian: Floats
    iterations: int
    converged: bool

    @property
    def cost(self) -> float:
        return _cost(self.residuals)


def _cost(residuals: Floats) -> float:
    cost = float(residuals @ residuals)
    return cost if np.isfinite(cost) else np.inf


def distances(residuals: Floats) -> Floats:
    """The length of each vector of three rows."""
    vectors = residuals.reshape(-1, 3, *residuals.shape[1:])
    return np.asarray(np.sqrt((vectors * vectors).sum(1)))


def jacobian_at(residuals_of: Residuals, x: Floats, residuals: Floats, steps: Floats) -> Floats:
    """The partials at `x` by forward differences, with zero where the model fails."""
    jacobian = (residuals_of(x[:, None] + np.diag(steps)) - residuals[:, None]) / steps
    return np.where(np.isfinite(jacobian), jacobian, 0.0)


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
    residuals = residuals_of(x[:, None])[:, 0]
    found = Minimum(x, residuals, np.zeros((len(residuals), len(x))), 0, False)
    damping, renew, is_fresh = 0.0, True, False
    if jacobian is not None and np.isfinite(jacobian).all():
        found.jacobian, linear, renew = jacobian, _Linear(jacobian), False
    for _ in range(_MOST_STEPS if found.cost < np.inf else 0):
        if renew:
            found.jacobian, is_fresh = jacobian_at(residuals_of, found.x, found.residuals, steps), True
            linear = _Linear(found.jacobian)
        trial = _bounded_step(found, linear, lowest, damping)
        expected = found.jacobian @ (trial - found.x)
        settled_share = _SETTLED_DAMPED_SHARE if damping else _SETTLED_SHARE
        if _cost(expected) < max(len(expected) * floor_m**2, settled_share * found.cost):
            found.converged = True
            break
        residuals = residuals_of(trial[:, None])[:, 0]
        if _cost(residuals) < found.cost:
            renew = _cost(residuals - found.residuals - expected) > _NONLINEAR_SHARE * _cost(expected)
            is_fresh = False
            found.x, found.residuals, damping = trial, residuals, damping / _DAMPING_FACTOR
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
        self._left, self._singular, self._right = np.linalg.svd(jacobian / self._scale, full_matrices=False)

    def step(self, residuals: Floats, damping: float) -> Floats:
        gains = np.where(
            self._singular > _LEAST_SINGULAR_VALUE, self._singular / (self._singular**2 + damping + 1e-30), 0.0
        )
        return np.asarray(-(gains * (residuals @ self._left)) @ self._right / self._scale)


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
    rows, weights = 3 * vectors, np.ones(len(found.residuals))
    basis, triangle = np.linalg.qr(found.jacobian)
    linear, shift = found.residuals, np.zeros(len(found.x))
    for _ in range(_LAWSON_ROUNDS):
        weights[:rows] *= np.repeat(distances(linear[:rows]), 3) + 1e-9
        weights[:rows] /= weights[:rows].mean()
        weighted = basis.T * weights
        shift = -np.linalg.solve(weighted @ basis + 1e-9 * np.eye(len(shift)), weighted @ found.residuals)
        linear = found.residuals + basis @ shift
    step = np.linalg.lstsq(triangle, shift)[0]
    trials = np.maximum(found.x[:, None] + step[:, None] * np.array([0.0, 0.5, 1.0]), lowest[:, None])
    worst = distances(residuals_of(trials)[:rows]).max(0)
    return trials[:, np.nanargmin(worst)], float(np.nanmin(worst))
