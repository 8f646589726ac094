"""The velocity at each of a satellite's positions, by least-squares collocation.

Each position has a window of neighbours. They are modelled as an orbit under the central force and J2, plus a smooth
random signal for the other forces, plus white noise whose size is learnt. With precise positions this is
interpolation of a high order; with noisy ones it smooths; with sparse ones it is a small orbit determination.
"""

from dataclasses import dataclass, fields

import numpy as np

from tlecast.fitting.initial_orbit import rough_velocities_km_s
from tlecast.numerics.arrays import Bools, Floats, Ints
from tlecast.orbit.arc import TIDAL_PER_S2, coast, turn_rate_rad_s
from tlecast.orbit.constants import EARTH_RADIUS_KM, TRUE_MU_KM3_S2
from tlecast.orbit.elements import length

# The sizes of the windows and the limits are by trial, on precise orbits and on simulated GNSS fixes.
_NEIGHBOURS = 10
_SPACING_RAD = 0.03
"""Closer positions are passed over, since their differences are mostly noise."""
_REACH_RAD, _FARTHEST_RAD = 5.0, 120.0
_LEAST_NEIGHBOURS = 4
"""These count even beyond the usual reach."""
_STEP_RAD, _FAR_STEP_RAD, _PARTIALS_STEP_RAD = 0.04, 0.1, 0.15
_NOISES_KM = np.geomspace(1e-6, 1.0, 10)
"""From the last digit of an SP3 file to a very poor fix."""
_LEARNING_WINDOWS = 24
_BAD_SIGMAS = 4.0
_BAD_FIX_KM = 30.0
"""How far off a bad fix typically is, when the noise is learnt."""
_MOST_BAD_SHARE = 0.45
_MOST_ROUNDS = 10
_SETTLED_SHARE = 2e-5
"""Of the radius. After a step this small, what the partials leave out is a few millimetres."""
_NEAR_SHARE = 0.02
"""Of the radius: how near a neighbour's orbit must come to a position to lend it a velocity."""
_BATCH = 512
_DEGREES = 2.0 ** np.arange(1, 7)
_KAULA = 4e-5
"""Kaula's rule: the gravity field's degrees near l move an orbit by about this / l^2 of its radius."""
_SLOW_RAD = np.array([4.0, 16.0, 64.0])
_SLOW_SHARE = 2e-5
"""Drag and resonances move an orbit by about this share of its radius for each radian flown."""


@dataclass
class _Windows:
    """Arrays indexed by window, and then by member. Member 0 is the position whose velocity is sought."""

    seconds: Floats
    position_km: Floats
    present: Bools
    signal_km2: Floats
    """The covariance of what the forces that are left out do to the members."""
    slope_km2_s: Floats
    """Its covariance with the velocity of member 0."""

    def __getitem__(self, chosen: Ints | Bools) -> "_Windows":
        return _Windows(*(getattr(self, field.name)[chosen] for field in fields(self)))


def learnt_noise_km(seconds: Floats, position_km: Floats) -> float:
    """The noise, on each axis, with which the positions are best predicted by their neighbours."""
    members = _members(seconds, position_km, np.arange(len(seconds)))
    windows = _windows(seconds, position_km, members[:: -(-len(seconds) // _LEARNING_WINDOWS)])
    count, starts = len(windows.seconds), _rough_states(windows)
    states, _ = _solved(windows, starts, _NOISES_KM[-1])
    each = np.tile(np.arange(count), len(_NOISES_KM))
    _, surprise = _solved(windows[each], np.where(np.isnan(states), starts, states)[:, each], _NOISES_KM.repeat(count))
    costs = np.fmin(surprise, 3.0 * np.log(_BAD_FIX_KM)).reshape(-1, count).sum(1)
    return float(_NOISES_KM[np.argmin(costs) if np.ptp(costs) else -1])


def velocities_km_s(seconds: Floats, position_km: Floats, noise_km: float) -> Floats:
    """Inertial velocities at two or more positions in TEME, at rising times, with NaN where no orbit fits."""
    rows = np.arange(len(seconds))
    states, surprise = np.empty((6, len(rows))), np.empty(len(rows))

    def solve(wanted: Ints, members: Ints) -> None:
        for first in range(0, len(wanted), _BATCH):
            batch = wanted[first : first + _BATCH]
            windows = _windows(seconds, position_km, members[batch])
            states[:, batch], surprise[batch] = _solved(windows, _rough_states(windows), noise_km)

    solve(rows, members := _members(seconds, position_km, rows))
    # A window that was crowded with bad fixes gets good neighbours in their place.
    is_bad = np.isnan(surprise)
    if len(rows) / 2 > np.count_nonzero(is_bad) > 0:
        crowded = (is_bad[members] & (members >= 0)).any(1)
        solve(rows[crowded], _members(seconds, position_km, rows[~is_bad]))
    _lend_velocities(seconds, position_km, states)
    return states[3:]


def _members(seconds: Floats, position_km: Floats, usable: Ints) -> Ints:
    """For each position, its own row and then its neighbours among `usable`, nearest first; -1 where they run out."""
    rate_rad_s = turn_rate_rad_s(position_km)
    spacing_s = np.minimum(_SPACING_RAD / rate_rad_s, np.ptp(seconds) / (2 * _NEIGHBOURS))
    row_at = np.append(usable, -1)
    following = np.append(row_at[np.searchsorted(seconds[usable], seconds + spacing_s)], -1)
    preceding = np.append(row_at[np.searchsorted(seconds[usable], seconds - spacing_s, "right") - 1], -1)
    later = earlier = np.arange(len(seconds))
    chain = [later]
    for _ in range(_NEIGHBOURS):
        later, earlier = following[later], preceding[earlier]
        chain += [later, earlier]
    rows = np.stack(chain, axis=1)
    away_rad = np.where(rows < 0, np.inf, abs(seconds[rows] - seconds[:, None]) * rate_rad_s[:, None])
    order = np.argsort(away_rad, axis=1)[:, : _NEIGHBOURS + 1]
    reach_rad = np.where(np.arange(_NEIGHBOURS + 1) <= _LEAST_NEIGHBOURS, _FARTHEST_RAD, _REACH_RAD)
    return np.where(np.take_along_axis(away_rad, order, 1) <= reach_rad, np.take_along_axis(rows, order, 1), -1)


def _windows(seconds: Floats, position_km: Floats, members: Ints) -> _Windows:
    present = members >= 0
    members = np.where(present, members, members[:, :1])
    later_s, own_km = seconds[members] - seconds[members[:, :1]], position_km[:, members[:, 0]]
    radius_km, rate_rad_s = length(own_km)[:, None], turn_rate_rad_s(own_km)[:, None]
    tidal = TIDAL_PER_S2 / rate_rad_s**2
    quick = _KAULA / _DEGREES**2 * (EARTH_RADIUS_KM / radius_km) ** _DEGREES + tidal * (_DEGREES == 2)
    # A signal much slower than its window is long changes nothing but the conditioning.
    is_felt = 4.0 * abs(later_s).max(1, keepdims=True) * rate_rad_s > _SLOW_RAD
    slow = (_SLOW_SHARE + tidal) * _SLOW_RAD * is_felt
    variances_km2 = (np.hstack([quick, slow]) * radius_km) ** 2
    per_s2 = (rate_rad_s / np.append(1.5 / _DEGREES, _SLOW_RAD)) ** 2
    apart_s2 = (later_s[:, :, None] - later_s[:, None]) ** 2
    parts = variances_km2[..., None, None] * np.exp(np.maximum(-0.5 * per_s2[..., None, None] * apart_s2[:, None], -50))
    slope = (parts[:, :, 0] * per_s2[..., None]).sum(1) * later_s
    return _Windows(later_s, position_km.T[members], present, parts.sum(1), slope)


def _rough_states(windows: _Windows) -> Floats:
    own_km, others_km = windows.position_km[:, 0].T, windows.position_km[:, 1:].transpose(2, 0, 1)
    seconds = np.where(windows.present, windows.seconds, np.nan)[:, 1:]
    return np.concatenate([own_km, rough_velocities_km_s(own_km, others_km, seconds)])


def _solved(windows: _Windows, states: Floats, noise_km: Floats | float) -> tuple[Floats, Floats]:
    """The state at each window's own time, or NaN; and the negative log likelihood of its own position."""
    count = len(windows.seconds)
    states, found, surprise = states.copy(), np.full((6, count), np.nan), np.full(count, np.nan)
    noise_km, active = noise_km + np.zeros(count), np.arange(count)
    for _ in range(_MOST_ROUNDS):
        active = active[_is_orbit(states[:, active])]
        if not len(active):
            break
        some = windows[active]
        residuals_km, partials = _linearised(some, states[:, active])
        fit = _robust_solution(some, residuals_km, partials, noise_km[active])
        states[:, active] += fit.step.T
        moved_km = abs(partials @ fit.step[:, None, :, None]).max((1, 2, 3))
        settled = moved_km < _SETTLED_SHARE * length(states[:3, active])
        is_good = settled & (fit.sigmas.max(1) <= _BAD_SIGMAS)
        good = active[is_good]
        found[:, good], surprise[good] = states[:, good], fit.surprise[is_good]
        found[3:, good] += fit.signal_km_s[is_good].T
        active = active[~settled & (moved_km < 2.0 * length(states[:3, active]))]
    return found, surprise


def _is_orbit(states: Floats) -> Bools:
    radius_km, speed_km_s = length(states[:3]), length(states[3:])
    momentum_km2_s = length(np.cross(states[:3], states[3:], axis=0))
    # A semi-latus rectum below this would take the orbit deep into the Earth.
    clears = momentum_km2_s**2 > 0.8 * EARTH_RADIUS_KM * TRUE_MU_KM3_S2
    return np.asarray(clears & (speed_km_s**2 * radius_km < 2.0 * TRUE_MU_KM3_S2))


def _linearised(windows: _Windows, states: Floats) -> tuple[Floats, Floats]:
    """Each member less the orbit through `states`, and the orbit's partials there by those states."""
    shape, seconds = windows.seconds.shape, windows.seconds.ravel()
    starts = states.repeat(shape[1], axis=1)
    flown, is_far = np.empty_like(starts), abs(seconds) * turn_rate_rad_s(starts) > 2.0 * _REACH_RAD
    for chosen, step_rad in ((~is_far, _STEP_RAD), (is_far, _FAR_STEP_RAD)):
        flown[:, chosen] = coast(starts[:, chosen], seconds[chosen], step_rad)
    residuals_km = windows.position_km - flown[:3].T.reshape(*shape, 3)
    nudges = np.repeat([1e-3, 1e-6], 3)
    nudged = (starts[:, None] + (np.eye(6, 7, 1) * nudges[:, None])[..., None]).reshape(6, -1)
    flown = coast(nudged, np.tile(seconds, 7), _PARTIALS_STEP_RAD)[:3].reshape(3, 7, *shape)
    return residuals_km, (flown[:, 1:] - flown[:, :1]).transpose(2, 3, 0, 1) / nudges


@dataclass
class _Solution:
    step: Floats
    signal_km_s: Floats
    sigmas: Floats
    """How far each member lies from where the others put it."""
    surprise: Floats


def _robust_solution(windows: _Windows, residuals_km: Floats, partials: Floats, noise_km: Floats) -> _Solution:
    """Leave out each window's worst member for as long as it is a bad fix, and enough remain."""
    used = windows.present.copy()
    fit = _solution(windows, used, residuals_km, partials, noise_km)
    least = np.maximum(np.ceil((1.0 - _MOST_BAD_SHARE) * used.sum(1)), 3)
    while len(again := np.flatnonzero((fit.sigmas.max(1) > _BAD_SIGMAS) & (used.sum(1) > least))):
        used[again, fit.sigmas[again].argmax(1)] = False
        better = _solution(windows[again], used[again], residuals_km[again], partials[again], noise_km[again])
        for field in fields(fit):
            getattr(fit, field.name)[again] = getattr(better, field.name)
    return fit


def _solution(windows: _Windows, used: Bools, residuals_km: Floats, partials: Floats, noise_km: Floats) -> _Solution:
    """Generalised least squares. Each of the three axes has the same covariance."""
    count, size = used.shape
    pairs = used[:, :, None] & used[:, None]
    # The floor keeps the covariance invertible.
    noise_km2 = np.maximum(noise_km**2, 1e-12 * windows.signal_km2[:, 0, 0])
    weights = np.linalg.inv(windows.signal_km2 * pairs + noise_km2[:, None, None] * np.eye(size)) * pairs
    design = np.nan_to_num(partials).reshape(count, 3 * size, 6)
    weighted = (weights @ design.reshape(count, size, 18)).reshape(design.shape)
    normal = design.swapaxes(1, 2) @ weighted
    gain = weighted @ np.linalg.inv(normal * (1.0 + 1e-12 * np.eye(6)) + 1e-30 * np.eye(6))
    step = (residuals_km.reshape(count, 1, -1) @ gain)[:, 0]
    pulls = weights @ (residuals_km - (design @ step[..., None]).reshape(count, size, 3))
    own_weights = np.einsum("nkk->nk", weights)
    precision = own_weights - (gain * weighted).reshape(count, size, 18).sum(2) / 3
    # Where the others cannot place a member, as with only two, it is not judged.
    squares = np.where(precision > 1e-9 * own_weights, (pulls * pulls).sum(2) / precision, 0.0)
    surprise = np.where(used[:, 0], 0.5 * squares[:, 0] - 1.5 * np.log(precision[:, 0]), np.nan)
    return _Solution(step, (windows.slope_km2_s[:, None] @ pulls)[:, 0], np.sqrt(squares / 3), surprise)


def _lend_velocities(seconds: Floats, position_km: Floats, states: Floats) -> None:
    """Where a window found no orbit, take the nearest one that was found, if it passes by."""
    is_solved = np.isfinite(states[3])
    solved, lacking = np.flatnonzero(is_solved), np.flatnonzero(~is_solved)
    if not len(solved) or not len(lacking):
        return
    lenders = solved[np.rint(np.interp(seconds[lacking], seconds[solved], np.arange(len(solved)))).astype(int)]
    flown = coast(states[:, lenders], seconds[lacking] - seconds[lenders], 2 * _STEP_RAD)
    near = length(flown[:3] - position_km[:, lacking]) < _NEAR_SHARE * length(flown[:3])
    states[3:, lacking[near]] = flown[3:, near]
