"""Fits as TLEs: where to start, which digits to print, and how well the lines match."""

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np
from sgp4.api import Satrec

from tlecast.conversion import default_method
from tlecast.conversion.digits import best_digits
from tlecast.conversion.printing import Printed, assemble, tle_message
from tlecast.conversion.problem import Problem
from tlecast.errors import InputError
from tlecast.fitting.differential_correction import MOST_ECCENTRICITY, NEAR_EARTH_LOG_N, Fit, Samples, fit_elements
from tlecast.messages import Kind, Solver, Tle
from tlecast.numerics.arrays import Floats, Ints
from tlecast.orbit import elements as el
from tlecast.orbit import tle
from tlecast.orbit.constants import MU_KM3_S2
from tlecast.orbit.models.bstar import BSTAR_SPREAD, bstar_for_decay
from tlecast.orbit.models.model import SGP4, sgp4_record, sgp4_track
from tlecast.orbit.state import State
from tlecast.orbit.time import DAY_US, MINUTE_US, julian

POOR_SHARE = 1e-3
"""Of the orbit's radius: 7 km in low orbit, several times SGP4's own error."""
# The rest are by trial on the real orbits.
_ROUGH_ROWS = 300
"""The most states in a fit that only starts a longer one."""
_FIRST_REACH_US = 2 * DAY_US
_ROUNDING_SHARE = 1.015
"""Plain rounding is kept where it raises the worst miss by less than this."""
_ROUNDING_SHOWS_M = 100.0
"""Plain rounding costs metres, so below this miss it is not tried."""
_MATCHED, _MOST_CORRECTIONS = 1e-12, 8
"""Each correction of the fixed point gains about three digits."""
_QUICK_MIN = 200.0
"""Farther from the epoch it settles too slowly."""
_SOUND_CIRCLE_KM = 200_000.0
"""Further out, SGP4's terms for the Moon may throw an orbit out of range."""
_FEW_STATES, _MANY_STATES = 8.0, 100
_LEAST_TELLING_DECAY = 1e-4
"""The change of ln n that stands clear of SGP4's own error."""


def point_fit(epoch_us: int, teme: Floats, bstar: float, tle_epoch_us: int) -> Fit:
    """The elements that match one state, as the start of a fit."""
    minutes = np.array([(epoch_us - tle_epoch_us) / MINUTE_US])
    if (elements := _by_fixed_point(teme, bstar, tle_epoch_us, float(minutes[0]))) is not None:
        return Fit(elements, bstar)
    problem = Problem(SGP4, teme[:, None], np.array([[bstar], [0.0], [0.0]]), np.array([tle_epoch_us]), minutes)
    default_method.solve(problem)
    if not np.isfinite(problem.elements).all():
        raise InputError("not_converged", "SGP4 cannot carry these states to the TLE's epoch; choose a nearer one")
    return Fit(problem.elements[:, 0], bstar)


def start_of_fit(epochs_us: Ints, teme: Floats, bstar: float, tle_epoch_us: int) -> Fit:
    """The elements of the first state that a TLE can hold, and that SGP4 can fly to all the epochs.

    A craft that passes the Moon or leaves the Earth may have none. It starts from a circle in its direction, and the
    fit's misses then say how little a TLE can do.
    """
    radius_km = el.length(teme[:3])
    bound = np.flatnonzero(el.length(teme[3:]) ** 2 * radius_km < 2.0 * MU_KM3_S2)
    for row in bound[:: len(epochs_us) // 4 + 1].tolist():
        with suppress(InputError):
            fit = point_fit(int(epochs_us[row]), teme[:, row], bstar, tle_epoch_us)
            if radius_km[row] < _SOUND_CIRCLE_KM or _flies(fit, epochs_us, tle_epoch_us):
                return fit
    up, along, _ = el.orbit_axes(teme[:, :1])[:, :, 0]
    circle_km = min(radius_km[0], _SOUND_CIRCLE_KM)
    circular = np.concatenate([up * circle_km, along * math.sqrt(MU_KM3_S2 / circle_km)])
    return point_fit(int(epochs_us[0]), circular, bstar, tle_epoch_us)


def _flies(fit: Fit, epochs_us: Ints, tle_epoch_us: int) -> bool:
    track = sgp4_track(sgp4_record(fit.elements, fit.bstar, tle_epoch_us), julian(epochs_us))
    return bool(fit.elements[el.ECC] < MOST_ECCENTRICITY and np.isfinite(track).all())


def _by_fixed_point(teme: Floats, bstar: float, tle_epoch_us: int, minutes: float) -> Floats | None:
    """The elements by plain iteration, which is quick and settles for most low orbits near their epoch; or None."""
    sense = float(el.sense_of(teme))
    wanted = el.equinoctial_from_state(teme[:, None], sense)
    if not (wanted[0, 0] > NEAR_EARTH_LOG_N and abs(minutes) < _QUICK_MIN):
        return None
    mean, step, motion_rad_min = np.zeros((6, 1)), wanted, math.exp(wanted[0, 0])
    mean[5] = -motion_rad_min * minutes
    for _ in range(_MOST_CORRECTIONS):
        mean += step
        elements = el.classical_from_equinoctial(mean, sense)[:, 0]
        error, position, velocity = sgp4_record(elements, bstar, tle_epoch_us).sgp4_tsince(minutes)
        if error:
            break
        step = wanted - el.equinoctial_from_state(np.array(position + velocity)[:, None], sense)
        step[5] = math.remainder(step[5, 0] - step[0, 0] * motion_rad_min * minutes, math.tau)
        if abs(step).max() < _MATCHED:
            return elements
    return None


def spread_of(prior_bstar: float) -> float:
    """The standard deviation of a prior B*."""
    return max(abs(prior_bstar), BSTAR_SPREAD)


def samples_of(epochs_us: Ints, teme: Floats, tle_epoch_us: int, weights: Floats | None = None) -> Samples:
    """Samples in which velocities count as much as positions among few states, and ever less among many."""
    radian_s = float((el.length(teme[:3]) / el.length(teme[3:])).mean())
    velocity_s = radian_s * min(1.0, _FEW_STATES / len(epochs_us))
    covered = np.ptp(epochs_us) > 1e6 * radian_s and len(epochs_us) > _MANY_STATES
    return Samples(epochs_us, teme, tle_epoch_us, 0.0 if covered else velocity_s, weights)


def fit_samples(samples: Samples, prior_bstar: float, bstar_spread: float | None = None) -> Fit:
    """The elements and B* that fit the samples.

    It works outwards from the state nearest the epoch, so that the along-track error stays small.
    """
    epochs_us, teme, tle_epoch_us = samples.epochs_us, samples.teme, samples.tle_epoch_us
    anchor = int(np.argmin(abs(epochs_us - tle_epoch_us)))
    away_us = abs(epochs_us - epochs_us[anchor])
    reach_us = _FIRST_REACH_US
    bstar = prior_bstar if away_us.max() <= reach_us else _bstar_from_ends(samples, prior_bstar)
    fit = point_fit(int(epochs_us[anchor]), teme[:, anchor], bstar, tle_epoch_us)
    while reach_us < away_us.max():
        near = np.flatnonzero(away_us <= reach_us)
        if len(near := near[:: len(near) // _ROUGH_ROWS + 1]) > 1:
            fit = fit_elements(samples_of(epochs_us[near], teme[:, near], tle_epoch_us), fit, bstar, spread_of(bstar))
        reach_us *= 3
    return fit_elements(samples, fit, prior_bstar, bstar_spread or spread_of(prior_bstar))


def _bstar_from_ends(samples: Samples, fallback: float) -> float:
    """A first B* from the change in mean motion, if that stands clear of SGP4's own error."""
    first_us, last_us = samples.epochs_us[[0, -1]].tolist()
    first = point_fit(first_us, samples.teme[:, 0], 0.0, first_us).elements
    last = point_fit(last_us, samples.teme[:, -1], 0.0, last_us).elements
    change = math.log(last[el.MOTION] / first[el.MOTION])
    decay_per_min = change * MINUTE_US / (last_us - first_us)
    bstars = [bstar_for_decay(decay_per_min, end, first_us) for end in (first, last)]
    if abs(change) < _LEAST_TELLING_DECAY or bstars[0] is None or bstars[1] is None:
        return fallback
    return 2.0 / (1.0 / bstars[0] + 1.0 / bstars[1])


def print_fit(state: State, samples: Samples, fit: Fit) -> tuple[Printed, Floats]:
    """The lines with the best digits, and their miss in metres at each sample, read back."""
    bstar, elements = tle.printed_bstar(fit.bstar), fit.elements[:, None]

    def printed(digits: Floats) -> tuple[Printed, Floats]:
        (text,) = assemble(
            [state], np.array([samples.tle_epoch_us]), elements, digits, np.array([[bstar], [0.0], [0.0]]), SGP4
        )
        assert text is not None
        track = sgp4_track(Satrec.twoline2rv(text[0], text[1]), samples.dates)
        return text, 1e3 * el.length(track[:3] - samples.teme[:3])

    # The search pays only where rounding is a noticeable share of the miss.
    plain = printed(tle.digits_of(elements)) if fit.worst_m > _ROUNDING_SHOWS_M else None
    if plain and plain[1].max() < _ROUNDING_SHARE * fit.worst_m:
        text, misses_m = plain
    else:
        text, misses_m = printed(best_digits(fit.elements, lambda trials: samples.residuals_m(trials, bstar))[:, None])
    if not np.isfinite(misses_m).all():
        raise InputError("not_converged", "SGP4 fails within these states, as it does near re-entry")
    return text, misses_m


def fitted_tle(state: State, kind: Kind, method: str, samples: Samples, fit: Fit, bstar_source: str) -> Tle:
    """The message for a fit. `state` names the satellite; the residuals are those at the sample nearest to it."""
    if not np.isfinite(fit.elements).all():
        raise InputError("not_converged", "the fit found no elements for these states")
    fit = replace(fit, bstar=tle.printed_bstar(fit.bstar))
    text, misses_m = print_fit(state, samples, fit)
    nearest = np.argmin(abs(samples.epochs_us - state.epoch_us))
    minutes = (int(samples.epochs_us[nearest]) - samples.tle_epoch_us) / MINUTE_US
    _, position, velocity = sgp4_record(fit.elements, fit.bstar, samples.tle_epoch_us).sgp4_tsince(minutes)
    residual_m, residual_m_s = (
        1e3 * math.dist(*pair)
        for pair in zip((position, velocity), samples.teme[:, nearest].reshape(2, 3), strict=True)
    )
    rms_m = float(np.sqrt((misses_m**2).mean()))
    is_poor = bool(misses_m.max() > 1e3 * POOR_SHARE * math.hypot(*state.teme[:3]))
    counts = fit.converged, fit.iterations, samples.propagations
    errors_m = float(misses_m[nearest]), rms_m, float(misses_m.max())
    solver = Solver(method, SGP4.name, *counts, residual_m, residual_m_s, *errors_m)
    warnings = []
    if not fit.converged:
        warnings.append("not_converged")
    if is_poor:
        warnings.append("poor_fit")
    return tle_message(state, kind, text, solver, bstar_source, warnings)
