"""Newton's method on many six-dimensional problems at once.

The engine knows nothing of orbits. A `Scheme` supplies the partials and the step rule, so that the
default method and those of the papers are all this one loop.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from tlecast.numerics.arrays import Floats, Ints

CONVERGED_M = 0.01
"""A solution must come within this many metres, and metres per second."""

Equations = Callable[[Floats, Ints], Floats]
"""From columns of unknowns, and the problem that each belongs to, to eight rows:
six residuals, then the miss in metres and in metres per second. NaN marks a failed column."""

Partials = Callable[[Equations, Floats, Floats, Ints], Floats]
"""From the equations, the unknowns, their values and their problems to one Jacobian each."""

Trace = Callable[[Ints, Floats], None]
"""Told the problems and their misses at the guess and after each iteration."""

_IDENTITY = np.eye(6)
_ALL = slice(None)
_RESIDUALS, _MISS = slice(0, 6), slice(6, 8)
_LEAST_DAMPING = 1e-3
"""A step that still fails after being quartered five times is given up."""
_NOISE_MARGIN = 1e3
"""How far above the tolerance rounding noise may lie, by trial on SGP4 far from its epoch."""


def forward_differences(step_of: Callable[[Floats], Floats], unknowns: slice = _ALL) -> Partials:
    """One evaluation for each of the `unknowns` (Lee 2002, equation 6). The other columns are the identity's."""

    def partials(equations: Equations, x: Floats, values: Floats, rows: Ints) -> Floats:
        steps = step_of(x)
        columns = (_shifted(equations, x, steps, rows, unknowns) - values[_RESIDUALS, None]) / steps[unknowns]
        jacobians = np.repeat(_IDENTITY[None], len(rows), axis=0)
        jacobians[:, :, unknowns] = columns.transpose(2, 0, 1)
        return jacobians

    return partials


def four_point_differences(step_of: Callable[[Floats], Floats], rho: float = 0.5) -> Partials:
    """Twenty-four evaluations for each Jacobian (Der and Danchick, step 5)."""

    def partials(equations: Equations, x: Floats, _: Floats, rows: Ints) -> Floats:
        h = step_of(x)
        y1, y2, y3, y4 = (_shifted(equations, x, h * part / 2, rows) for part in (1, -1, rho, -rho))
        return (((y3 - y4) - rho**3 * (y1 - y2)) / (rho * h * (1 - rho**2))).transpose(2, 0, 1)

    return partials


def identity_partials(_: Equations, x: Floats, __: Floats, ___: Ints) -> Floats:
    """No evaluations: this makes Newton's method a direct iteration."""
    return np.tile(_IDENTITY, (x.shape[1], 1, 1))


def _shifted(equations: Equations, x: Floats, steps: Floats, rows: Ints, unknowns: slice = _ALL) -> Floats:
    """The residuals with each unknown moved in turn, indexed by residual, unknown and problem."""
    moved = x[:, None] + _IDENTITY[:, unknowns, None] * steps[unknowns]
    return equations(moved.reshape(6, -1), np.concatenate([rows] * moved.shape[1]))[_RESIDUALS].reshape(moved.shape)


@dataclass(frozen=True)
class Scheme:
    """One variant of Newton's method: its partials, its step rule and when it stops."""

    partials: Partials
    tolerance: float
    max_iterations: int
    keep_below: float = 0.0
    """A Jacobian is kept while each step leaves less than this share of the residual."""
    largest_step: Floats | None = None
    """If given, steps are cut to this, and one that does not lower the residual is taken back."""
    tidy: Callable[[Floats], Floats] | None = None
    starts_from_identity: bool = False
    """The identity counts as a kept Jacobian from the start."""


@dataclass
class Roots:
    """The best iterate of each problem."""

    x: Floats
    miss: Floats
    iterations: Ints


def newton(
    equations: Equations,
    x: Floats,
    rows: Ints,
    scheme: Scheme,
    weights: Floats | None = None,
    trace: Trace | None = None,
) -> Roots:
    """Solve from the guesses `x`. `weights` scale each problem's residuals when steps are judged."""
    count = len(rows)
    weights = np.ones((6, count)) if weights is None else weights
    values = equations(x, rows)
    size = _size(values, weights)
    roots = Roots(x.copy(), values[_MISS].copy(), np.zeros(count, np.int64))
    if trace:
        trace(rows, values[_MISS])

    live = np.arange(count)
    inverses = np.repeat(_IDENTITY[None], count, axis=0)
    stale, damping = np.full(count, not scheme.starts_from_identity), np.ones(count)
    going = ~_is_solved(values, size, scheme.tolerance) & np.isfinite(size)
    for iteration in range(1, scheme.max_iterations + 1):
        if not going.all():
            if not going.any():
                break
            live, rows, size = live[going], rows[going], size[going]
            stale, damping, inverses = stale[going], damping[going], inverses[going]
            x, values, weights = x[:, going], values[:, going], weights[:, going]
        if stale.all():
            inverses = _invert(scheme.partials(equations, x, values, rows))
        elif stale.any():
            inverses[stale] = _invert(scheme.partials(equations, x[:, stale], values[:, stale], rows[stale]))

        step = np.einsum("nij,jn->in", inverses, values[_RESIDUALS])
        if scheme.largest_step is not None:
            step *= damping / np.maximum(abs(step / scheme.largest_step).max(0), 1.0)
        trial = scheme.tidy(x - step) if scheme.tidy else x - step
        trial_values = equations(trial, rows)
        trial_size = _size(trial_values, weights)
        if trace:
            trace(rows, trial_values[_MISS])

        slow = ~(trial_size < scheme.keep_below * size)
        better = trial_size < size
        if scheme.largest_step is None or better.all():
            x, values, size, stale, damping = (trial, trial_values, trial_size, slow, np.minimum(2 * damping, 1))
        else:
            # After a failed step, first renew an old Jacobian, and only then shorten the step.
            renewed = stale | (damping < 1.0)
            stale = np.where(better, slow, ~renewed)
            damping = np.where(better, np.minimum(2 * damping, 1), np.where(renewed, damping / 4, damping))
            x, values = np.where(better, trial, x), np.where(better, trial_values, values)
            size = np.where(better, trial_size, size)

        _remember(roots, live, x, values, iteration, always=scheme.largest_step is not None)
        # Rounding noise can lie above the tolerance; a solution that has stopped improving is then done.
        tolerance = np.where(better, scheme.tolerance, _NOISE_MARGIN * scheme.tolerance)
        going = ~_is_solved(values, size, tolerance) & (damping > _LEAST_DAMPING) & np.isfinite(size)
    return roots


def _size(values: Floats, weights: Floats) -> Floats:
    return np.asarray(abs(values[_RESIDUALS] * weights).max(0))


def _is_solved(values: Floats, size: Floats, tolerance: Floats | float) -> np.typing.NDArray[np.bool_]:
    return np.asarray((size < tolerance) & (np.maximum(values[6], values[7]) < CONVERGED_M / 10))


def _remember(roots: Roots, live: Ints, x: Floats, values: Floats, iteration: int, always: bool) -> None:
    roots.iterations[live] = iteration
    if not always:
        nearer = values[6] <= roots.miss[0, live]
        live, x, values = live[nearer], x[:, nearer], values[:, nearer]
    roots.x[:, live], roots.miss[:, live] = x, values[_MISS]


def _invert(jacobians: Floats) -> Floats:
    """One singular or failed Jacobian must not spoil the batch: it becomes a direct iteration step."""
    if not np.isfinite(jacobians).all():
        jacobians[~np.isfinite(jacobians).all((1, 2))] = _IDENTITY
    try:
        return np.asarray(np.linalg.inv(jacobians))
    except np.linalg.LinAlgError:
        jacobians[np.linalg.det(jacobians) == 0.0] = _IDENTITY
        return np.asarray(np.linalg.inv(jacobians))
