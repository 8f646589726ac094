"""Levenberg-Marquardt for a handful of unknowns, and its minimax finish."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from tlecast.orbit.constants import Floats

Residuals = Callable[[Floats], Floats]
"""From columns of unknowns to columns of residuals, in metres. Each three rows are one vector."""


@dataclass
class Minimum:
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
    vectors = residuals.reshape(-1, 3, *residuals.shape[1:])
    return np.asarray(np.sqrt((vectors * vectors).sum(1)))


def jacobian_at(residuals_of: Residuals, x: Floats, residuals: Floats, steps: Floats) -> Floats:
    jacobian = (residuals_of(x[:, None] + np.diag(steps)) - residuals[:, None]) / steps
    return np.where(np.isfinite(jacobian), jacobian, 0.0)


def least_squares(
    residuals_of: Residuals, x: Floats, steps: Floats, lowest: Floats, floor_m: float = 1e-4, max_iterations: int = 40
) -> Minimum:
    """Stops when no step would move the residuals by `floor_m`, or by a thousandth of their size."""
    residuals = residuals_of(x[:, None])[:, 0]
    found = Minimum(x, residuals, np.zeros((len(residuals), len(x))), 0, False)
    damping = 0.0
    while found.iterations < max_iterations and not found.converged and found.cost < np.inf:
        found.iterations += 1
        found.jacobian = jacobian_at(residuals_of, found.x, found.residuals, steps)
        negligible = max(len(residuals) * floor_m**2, 1e-6 * found.cost)
        for _ in range(14):
            trial = _bounded_step(found, lowest, damping)
            moved = _cost(found.jacobian @ (trial - found.x))
            residuals = residuals_of(trial[:, None])[:, 0]
            found.converged = moved < negligible
            if _cost(residuals) < found.cost:
                found.x, found.residuals = trial, residuals
                damping /= 30.0
                break
            if found.converged:
                break
            damping = max(damping * 30.0, 1e-12)
        else:
            break
    return found


def _bounded_step(at: Minimum, lowest: Floats, damping: float) -> Floats:
    # Mild scaling: an unknown with almost no effect must not be given an enormous step.
    scale = np.sqrt((at.jacobian**2).sum(0))
    scale = np.maximum(scale, 1e-4 * np.median(scale) + 1e-30)
    trial: Floats = at.x + _solve(at.jacobian / scale, at.residuals, damping) / scale
    if (blocked := trial < lowest).any():
        trial[blocked] = lowest[blocked]
        free = ~blocked
        left = at.residuals + at.jacobian[:, blocked] @ (trial - at.x)[blocked]
        trial[free] = at.x[free] + _solve(at.jacobian[:, free] / scale[free], left, damping) / scale[free]
    return trial


def _solve(jacobian: Floats, residuals: Floats, damping: float) -> Floats:
    left, singular, right = np.linalg.svd(jacobian, full_matrices=False)
    gains = np.where(singular > 1e-12, singular / (singular**2 + damping + 1e-30), 0.0)
    return np.asarray(-right.T @ (gains * (left.T @ residuals)))


def lower_the_worst(residuals_of: Residuals, found: Minimum, lowest: Floats, vectors: int) -> Floats:
    """Trade mean error for worst error over the first `vectors` vectors, by Lawson's reweighting.

    The rows after those, such as a prior, keep their weight.
    """
    rows, weights = 3 * vectors, np.ones(len(found.residuals))
    basis, triangle = np.linalg.qr(found.jacobian)
    linear, shift = found.residuals, np.zeros(len(found.x))
    for _ in range(25):
        weights[:rows] *= np.repeat(distances(linear[:rows]), 3) + 1e-9
        weights[:rows] /= weights[:rows].mean()
        weighted = basis.T * weights
        shift = -np.linalg.solve(weighted @ basis + 1e-9 * np.eye(len(shift)), weighted @ found.residuals)
        linear = found.residuals + basis @ shift
    step = np.linalg.lstsq(triangle, shift)[0]
    trials = np.maximum(found.x[:, None] + step[:, None] * np.array([0.0, 0.5, 1.0]), lowest[:, None])
    worst = distances(residuals_of(trials)[:rows]).max(0)
    return np.asarray(trials[:, np.nanargmin(worst)])
