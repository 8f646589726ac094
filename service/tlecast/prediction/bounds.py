"""How far a forecast may miss: its formal error, and allowances for what no estimate can foresee.

The constants were chosen by trial on the orbits of docs/accuracy.md.
"""

import math

import numpy as np

from tlecast.fitting.history import History
from tlecast.numerics.arrays import Floats
from tlecast.orbit.time import SECOND_US
from tlecast.prediction.calibration import Calibration, Record
from tlecast.prediction.flight import Stretch
from tlecast.prediction.hindcast import Findings

_SIGMAS = 3.0
_UNFORESEEN_DRAG = 0.06
"""The usual change of the density by tomorrow that a calm past gives no sign of, as a share."""
_DENSITY_STEP_KG_M3 = 5e-13
"""The onset of a storm may add this much air with no warning."""
_LEAST_DRAG_SHARE, _MOST_DRAG_SHARE = 0.25, 1.2
"""The range of the allowance for a change of the drag, as a share of it."""
_RECORD_S = 1.5 * 86400.0
"""The record of misses forgets in about this time."""
_WORST_SIGMAS, _WORST_DRAG_SHARE = 4.0, 0.4
"""One wild miss must not widen the bounds for weeks."""
_ROUTINE_S = 3 * 86400.0
"""Unannounced burns are allowed for only if they come at least this often."""
_DUE_SHARE = 0.85
"""A burn that makes up for drag is due once the drag has undone this share of the last one."""
_BURN_MARGIN = 1.3
_DAY_S = 86400.0
_DAILY_BURN_M_S = 0.03
"""The most that a satellite is assumed to burn each day to make up for drag, until it has been watched for a day."""


def recorded(known: Calibration, epoch_us: int, history: History, found: Findings) -> Record:
    """The record after one more state, the last of `history`."""
    sigmas2, share2 = known.record.mean_square_sigmas, known.record.mean_square_drag_share
    jumps = known.record.jumps
    elapsed_s = 0.0 if known.epoch_us is None else max(epoch_us - known.epoch_us, 0) / SECOND_US
    if known.jumped and jumps and found.oldest_us < jumps[-1][0]:
        # States before the last jump agree after all, so it was a bad state, noise or a steady thrust.
        jumps = jumps[:-1]
    if found.jump_m_s is not None:
        jumps = (*jumps[-1:], (int(history.epochs_us[-2:].sum() // 2), found.jump_m_s))
    if found.miss:
        weight = -math.expm1(-elapsed_s / _RECORD_S)
        sigmas2 += weight * (min(found.miss.sigmas, _WORST_SIGMAS) ** 2 - sigmas2)
        share2 += weight * (min(found.miss.drag_share, _WORST_DRAG_SHARE) ** 2 - share2)
    watched_s = max(known.record.watched_s + elapsed_s, int(epoch_us - history.epochs_us[0]) / SECOND_US)
    return Record(watched_s, sigmas2, share2, jumps)


def sigmas_m(orbit: Stretch, calibration: Calibration) -> Floats:
    """The expected error at each row."""
    drag_km = _UNFORESEEN_DRAG * calibration.drag_m2_kg * orbit.per_drag_km
    return np.asarray(1e3 * np.sqrt(orbit.variances_km2 + orbit.burn_variances_km2 + drag_km**2))


def bounds_m(orbit: Stretch, calibration: Calibration, density_kg_m3: float, speed_m_s: float) -> Floats:
    """The bound at each row, for an orbit with this mean density of the model's air."""
    record = calibration.record
    variances_km2 = max(record.mean_square_sigmas, 1.0) * orbit.variances_km2 + orbit.burn_variances_km2
    onset_share = _DENSITY_STEP_KG_M3 / max(density_kg_m3, _DENSITY_STEP_KG_M3 / _MOST_DRAG_SHARE)
    recent_share = _SIGMAS * math.sqrt(record.mean_square_drag_share)
    share = min(max(math.hypot(recent_share, onset_share), _LEAST_DRAG_SHARE), _MOST_DRAG_SHARE)
    storm_km = share * calibration.drag_m2_kg * orbit.per_drag_km
    drag_m_s2 = 0.5 * density_kg_m3 * speed_m_s**2 * calibration.drag_m2_kg
    thrust_km = recent_share * calibration.thrust_km_s2 * orbit.per_thrust_km
    unannounced_m = _unannounced_m(orbit.seconds, calibration, drag_m_s2)
    return np.asarray(np.sqrt(1e6 * (_SIGMAS**2 * variances_km2 + storm_km**2 + thrust_km**2) + unannounced_m**2))


def _unannounced_m(seconds: Floats, calibration: Calibration, drag_m_s2: float) -> Floats:
    """The drift from the routine burn that may come next. One of dv along the track drifts by 3 dv t."""
    record, burn_m_s, due_s = calibration.record, 0.0, 0.0
    ages_s = [((calibration.epoch_us or 0) - epoch_us) / SECOND_US for epoch_us, _ in record.jumps]
    sizes_m_s = [size_m_s for _, size_m_s in record.jumps]
    if sizes_m_s and ages_s[-1] < 2 * _ROUTINE_S and 0.0 < sizes_m_s[-1] < drag_m_s2 * _ROUTINE_S:
        burn_m_s = sizes_m_s[-1]
        due_s = max(_DUE_SHARE * burn_m_s / drag_m_s2 - ages_s[-1], 0.0)
    elif len(sizes_m_s) == 2 and ages_s[0] < _ROUTINE_S:
        burn_m_s = max(map(abs, sizes_m_s))
    elif record.watched_s < _DAY_S:
        burn_m_s = min(drag_m_s2 * _DAY_S, _DAILY_BURN_M_S)
    return np.asarray(3.0 * _BURN_MARGIN * burn_m_s * np.maximum(seconds - due_s, 0.0))
