"""Rough velocities from positions alone, good enough to start a fit."""

import numpy as np

from tlecast.numerics.arrays import Floats
from tlecast.orbit.arc import coast
from tlecast.orbit.constants import TRUE_MU_KM3_S2
from tlecast.orbit.elements import length

SHORT_RAD = 1.3
"""By trial: within this much of an orbit, two positions give a velocity that a fit can start from."""
_STEP_RAD = 0.15


def rough_velocities_km_s(position_km: Floats, others_km: Floats, seconds: Floats) -> Floats:
    """A velocity at each position, or NaN.

    `others_km` is indexed by component, position and neighbour, nearest first. `seconds` holds how much later each
    neighbour is, and NaN where there is none.
    """
    rate_rad_s = np.sqrt(TRUE_MU_KM3_S2 / ((length(position_km)[:, None] + length(others_km)) / 2) ** 3)
    angle_rad = rate_rad_s * seconds
    # Lagrange's f and g for a circular orbit. The median passes over bad fixes.
    each = (others_km - np.cos(angle_rad) * position_km[..., None]) * rate_rad_s / np.sin(angle_rad)
    is_near = abs(angle_rad) < SHORT_RAD
    ordered = np.sort(np.where(is_near, each, np.inf), axis=2)
    velocity: Floats = ordered[:, np.arange(len(seconds)), np.maximum(is_near.sum(1) - 1, 0) // 2]
    if (far := ~is_near.any(1)).any():
        velocity[:, far] = _from_far_positions(position_km[:, far], others_km[:, far, :3], seconds[far, :3])
    return velocity


def _from_far_positions(position_km: Floats, others_km: Floats, seconds: Floats) -> Floats:
    """Whichever passes nearest to the neighbours: Gibbs's conic or a circle, flown either way round."""
    guesses = [_circular(position_km, others_km[..., k]) for k in range(others_km.shape[2])]
    if others_km.shape[2] > 1:
        guesses.append(_gibbs(position_km, others_km[..., 0], others_km[..., 1]))
    velocities = np.stack([*guesses, *(-guess for guess in guesses)], axis=1)
    shape = (*velocities.shape[1:], seconds.shape[1])
    starts = np.concatenate([np.broadcast_to(position_km[:, None], velocities.shape), velocities])
    starts = np.broadcast_to(starts[..., None], (6, *shape)).reshape(6, -1)
    flown = coast(starts, np.broadcast_to(np.nan_to_num(seconds), shape).ravel(), _STEP_RAD)
    misses_km = np.where(np.isnan(seconds), 0.0, length(flown[:3].reshape(3, *shape) - others_km[:, None])).sum(2)
    best = np.argmin(np.nan_to_num(misses_km, nan=np.inf), axis=0)
    return np.asarray(velocities[:, best, np.arange(len(best))])


def _cross(a: Floats, b: Floats) -> Floats:
    return np.asarray(np.cross(a, b, axis=0))


def _circular(position_km: Floats, other_km: Floats) -> Floats:
    ahead = _cross(_cross(position_km, other_km), position_km)
    return np.asarray(ahead / length(ahead) * np.sqrt(TRUE_MU_KM3_S2 / length(position_km)))


def _gibbs(r1: Floats, r2: Floats, r3: Floats) -> Floats:
    """The velocity at `r1` on the conic through all three, in the usual notation of Gibbs's method."""
    n = length(r1) * _cross(r2, r3) + length(r2) * _cross(r3, r1) + length(r3) * _cross(r1, r2)
    d = _cross(r1, r2) + _cross(r2, r3) + _cross(r3, r1)
    s = r1 * (length(r2) - length(r3)) + r2 * (length(r3) - length(r1)) + r3 * (length(r1) - length(r2))
    return np.asarray(np.sqrt(TRUE_MU_KM3_S2 / (length(n) * length(d))) * (_cross(d, r1) / length(r1) + s))
