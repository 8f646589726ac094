"""Burns too small to show between two states, found from the drift that they leave in a fit's residuals.

A burn along the track bends the along-track residual sharply. SGP4's own errors repeat each revolution and each day,
and a change of drag bends it gradually. So the search is a regression with all of these in it.
"""

import numpy as np
from sgp4.api import Satrec

from tlecast.fitting.differential_correction import Fit, Samples
from tlecast.fitting.robust_fit import aside_of
from tlecast.numerics.arrays import Floats
from tlecast.orbit import elements as el
from tlecast.orbit.arc import TIDAL_PER_S2
from tlecast.orbit.constants import EARTH_SPIN_RAD_S
from tlecast.orbit.models.bstar import decay_per_bstar
from tlecast.orbit.models.model import sgp4_record
from tlecast.orbit.time import MINUTE_US

# All are by trial on precise orbits without burns, on fixes through a storm, and on simulated burns.
_MOST_POINTS, _LEAST_POINTS = 192, 12
_LEAST_SPAN_RAD = 4.0 * np.pi
_LEAST_DRIFT_RAD = 2e-4
"""Residuals within this, 1.4 km in low orbit, are not searched."""
_WHITE_RAD = 2.2e-5
"""SGP4's errors of short period, which are 150 m in low orbit. Far out, the Moon's and the Sun's pull adds more."""
# The sizes of the errors that repeat, as multiples of that.
_DAILY_ORDERS = np.arange(1, 10)
_DAILY_SIZES = 3.0 * np.minimum(1.0, 2.0 / _DAILY_ORDERS)
_SIDEBAND_ORDERS = np.array([-4, -3, -2, -1, 1, 2, 3, 4])
_SIDEBAND_SIZE, _ORBITAL_SIZE, _FREE_SIZE = 0.7, 3.0, 1e3
_DRAG_STEP_MIN, _MOST_DRAG_STEPS = 180.0, 40
_DRAG_CHANGE = 0.5
"""The share by which drag may change in each such step."""
_LEAST_CHANGE_RAD_MIN2 = 2e-11
"""What resonances and sunlight do in each step, in the same way as drag."""
_LEAST_SIGMAS = 5.0
"""Real orbits without a burn reach 2.3."""
_LEAST_SCATTERS = 4.0
"""The same limit, where the residuals scatter more than this model says."""
_MOST_EVENTS = 12
"""So many burns and bad points are taken out of the residuals before their scatter is measured."""
_LEAST_POINTS_BEYOND = 3
_ASIDE_MEDIANS, _ASIDE_SHARE = 4.0, 0.3


def small_burn_us(samples: Samples, fit: Fit, offsets_km: Floats) -> tuple[int, int] | None:
    """Two epochs between which the clearest burn lies, if there is one. `offsets_km` holds the fit less each sample."""
    if not (el.length(offsets_km) > _LEAST_DRIFT_RAD * el.length(samples.teme[:3])).any():
        return None
    motion_rad_min, epochs_us = fit.elements[el.MOTION], samples.epochs_us
    minutes = (epochs_us - epochs_us[0]) / MINUTE_US
    # A burn's drift lies along the track, and a bad fix's miss points anywhere.
    aside_km = aside_of(offsets_km, samples.teme)
    rows = np.flatnonzero(
        aside_km < np.maximum(_ASIDE_MEDIANS * np.median(aside_km), _ASIDE_SHARE * el.length(offsets_km))
    )
    rows = rows[np.flatnonzero(np.diff(minutes[rows] // (minutes[-1] / _MOST_POINTS), prepend=-1.0))]
    if len(rows) < _LEAST_POINTS or minutes[-1] * motion_rad_min < _LEAST_SPAN_RAD:
        return None
    minutes, velocity = minutes[rows], samples.teme[3:, rows]
    drift_rad = (offsets_km[:, rows] * velocity).sum(0) / (velocity * velocity).sum(0) * motion_rad_min / 60.0

    # Hill's equations give the drift after a burn at each of these times.
    burns_min = np.linspace(minutes[_LEAST_POINTS_BEYOND - 1], minutes[-_LEAST_POINTS_BEYOND], _MOST_POINTS)
    since_rad = np.maximum(minutes[:, None] - burns_min, 0.0) * motion_rad_min
    white_rad = np.hypot(_WHITE_RAD, TIDAL_PER_S2 * (60.0 / motion_rad_min) ** 2)
    burns = 4.0 * np.sin(since_rad) - 3.0 * since_rad
    # A lone bad point competes with the burns, so that it cannot pass for one.
    columns = np.column_stack([drift_rad / white_rad, burns, np.eye(len(rows))])
    # Burns bend the fit's B* too. So a first search, with steady drag, finds the drag whose changes the second allows.
    drag_rad_min2 = 0.0
    for _ in range(2):
        # Ridge regression takes out what the other causes explain; the added rows are the price of that.
        causes = _other_causes(
            minutes, sgp4_record(fit.elements, fit.bstar, samples.tle_epoch_us), drag_rad_min2, white_rad
        )
        amounts = np.linalg.solve(causes.T @ causes + np.eye(causes.shape[1]), causes.T @ columns)
        unexplained = np.vstack([columns - causes @ amounts, amounts])
        chosen, left = _greedy_regression(unexplained[:, 0], unexplained[:, 1:], len(rows) // 4)
        if not chosen:
            return None
        curvature_rad_min2 = 2.0 * left[len(rows)] * _FREE_SIZE * white_rad / minutes[-1] ** 2
        fitted_rad_min2 = fit.bstar * decay_per_bstar(fit.elements, samples.tle_epoch_us) * motion_rad_min
        drag_rad_min2 = max(fitted_rad_min2 - curvature_rad_min2, 0.0)
    scatter = np.sqrt(left @ left / (len(rows) - 3 - len(chosen)))
    for column, sigmas in chosen.items():
        if column < burns.shape[1] and sigmas > _LEAST_SCATTERS * scatter:
            burn_us = int(epochs_us[0] + burns_min[column] * MINUTE_US)
            margin_us = int(minutes[-1] / _MOST_POINTS * MINUTE_US)
            return burn_us - margin_us, burn_us + margin_us
    return None


def _greedy_regression(left: Floats, columns: Floats, most: int) -> tuple[dict[int, float], Floats]:
    """The columns that explain `left`, best first, each with its sigmas; and what is then left."""
    chosen = {}
    for _ in range(min(most, _MOST_EVENTS)):
        sizes = np.sqrt((columns * columns).sum(0)) + 1e-6
        gains = left @ columns / sizes
        best = int(np.argmax(abs(gains)))
        if not abs(gains[best]) > _LEAST_SIGMAS:
            break
        chosen[best] = float(abs(gains[best]))
        direction = columns[:, best] / sizes[best]
        left, columns = left - gains[best] * direction, columns - np.outer(direction, direction @ columns)
    return chosen, left


def _other_causes(minutes: Floats, record: Satrec, drag_rad_min2: float, white_rad: float) -> Floats:
    """Columns of drift, each of its likely size, in units of the white noise. The first is a steady drag."""
    share = minutes[:, None] / minutes[-1]
    daily = np.exp(1j * minutes[:, None] * (60.0 * EARTH_SPIN_RAD_S - record.nodedot))
    orbital = np.exp(1j * minutes[:, None] * (record.mdot + record.argpdot))
    waves = np.hstack(
        [
            _DAILY_SIZES * daily**_DAILY_ORDERS,
            _SIDEBAND_SIZE * orbital * daily**_SIDEBAND_ORDERS,
            _ORBITAL_SIZE * np.hstack([orbital, orbital * share, orbital**2]),
        ]
    )

    steps = int(np.clip(minutes[-1] / _DRAG_STEP_MIN, 2, _MOST_DRAG_STEPS))
    change_rad_min2 = _DRAG_CHANGE * drag_rad_min2 + _LEAST_CHANGE_RAD_MIN2
    change_rad_min2 *= np.sqrt(minutes[-1] / steps / _DRAG_STEP_MIN)
    since_min = np.maximum(minutes[:, None] - np.linspace(0.0, minutes[-1], steps + 1)[1:-1], 0.0)
    # The fit has already chosen the phase, the period and the mean drag, so these are free.
    free = _FREE_SIZE * share ** np.array([2, 1, 0])
    return np.hstack([free, waves.real, waves.imag, 0.5 * change_rad_min2 / white_rad * since_min**2])
