"""A table is its maker's forecast, and errs as one does."""

import math
from collections.abc import Sequence

import numpy as np
from msgspec.structs import replace

from tlecast.estimation.bounds import SIGMAS, Spread, spread_along
from tlecast.estimation.filter import Filter
from tlecast.estimation.first_state import Forces
from tlecast.estimation.model import LinearModel
from tlecast.estimation.observations import Observation
from tlecast.numerics.arrays import Floats, Ints
from tlecast.orbit.arc import tai_us, turn_rate_rad_s
from tlecast.orbit.burn import Burn
from tlecast.orbit.elements import length
from tlecast.orbit.iers import Iers
from tlecast.orbit.time import DAY_US, SECOND_US
from tlecast.prediction import track
from tlecast.prediction.dynamics import Pushes
from tlecast.prediction.propagator import Propagator
from tlecast.prediction.tables import TableRows

_MAKERS_SIGMAS = np.repeat([1.2e-3, 1.2e-6], 3)
_MAKERS_DRAG_SHARE = 0.08
"""What a table's maker is taken to have known of the state, in km and km/s, and of the drag. Both are assumed."""
_ROWS_APART_RAD = 0.15
_FAR_DRIFT_M_S = 0.03
"""Far from the Earth there is no model of the error. It is assumed to grow this fast."""
_CAUTION = (22.0, 3.4, 2.0, 1.6, 1.4, 1.3, 1.2)
"""Student's t at 99% for one to seven misses, over the multiple of sigma that a bound is."""
_LEAST_SCALE, _WORST_SIGMAS = 0.025, 6.0
"""One table that a change of plan undid must not widen the bounds for a week."""


def table_spread(
    rows: TableRows, exact_us: int, until_us: int, burns: Sequence[Burn], forces: Forces, propagator: Propagator
) -> Spread | None:
    """The spread of a forecast along the table from `exact_us` on; None if nothing lies beyond that."""
    if until_us <= exact_us:
        return None
    start_us = max(exact_us, int(rows.epochs_us[0]))
    first, end = rows.row_by(start_us) + 1, rows.row_by(until_us) + 1
    turned_rad = np.cumsum(
        np.diff(rows.epochs_us[first - 1 : end]) / SECOND_US * turn_rate_rad_s(rows.teme[:, first:end])
    )
    kept = first + np.flatnonzero(np.diff(turned_rad // _ROWS_APART_RAD, prepend=0.0))
    burns = tuple(burn for burn in burns if burn.end_us >= start_us)
    edges_us = [at_us for burn in burns for at_us in (burn.epoch_us, burn.end_us) if start_us <= at_us <= until_us]
    extra_us = [start_us, until_us, *edges_us]
    kept = kept[~np.isin(rows.epochs_us[kept], extra_us)]
    epochs_us = np.append(rows.epochs_us[kept], extra_us)
    order = np.argsort(epochs_us, kind="stable")
    teme = np.column_stack([rows.teme[:, kept], *map(rows.at, extra_us)])[:, order]

    dynamics = propagator.dynamics(start_us, teme[:, 0])
    seconds = dynamics.seconds_at(epochs_us[order])
    if exact_us < start_us:
        # The maker's forecast began before its table does. Only the partials are needed there, so SGP4 will do.
        anchor = track.Anchor(start_us, tuple(teme[:, 0].tolist()), Pushes(0.0, 0.0))
        before = track.Track(anchor, Propagator(rows.iers, False), -1).rows(start_us, np.array([exact_us]))
        seconds, teme = np.append(before.seconds[:1:-1], seconds), np.hstack([before.teme[:, :1:-1], teme])
    known = replace(forces, drag_sigma=_MAKERS_DRAG_SHARE * abs(forces.drag), srp_sigma=min(forces.srp_sigma, 0.002))
    maker = Filter.from_table(row_observation(exact_us, teme[:, 0], 0.0, 0.0), known, (1.0, 0.0)).with_burns(burns)
    linear = LinearModel(track.Rows(dynamics, seconds, teme, Pushes(0.0, 0.0), burns), maker.sense)
    bank = maker.bank[[0]]
    return spread_along(linear, bank, bank.mean[0], [row for row, _ in maker.ignitions(linear, until_us)], exact_us)


def far_spread(exact_us: int, until_us: int) -> Spread | None:
    if until_us <= exact_us:
        return None
    bounds_m = np.array([10.0, 10.0 + _FAR_DRIFT_M_S * (until_us - exact_us) / SECOND_US])
    return Spread(np.array([exact_us, until_us]), bounds_m / SIGMAS, bounds_m, 0 * bounds_m)


def row_observation(epoch_us: int, teme: Floats, sigma_km: float, age_s: float) -> Observation:
    """A table's row as a measurement. `sigma_km` is its error along the track, which has grown over `age_s`."""
    covariance, speed_km_s = np.diag(_MAKERS_SIGMAS**2), float(length(teme[3:]))
    ahead, up = teme[3:] / speed_km_s, teme[:3] / length(teme[:3])
    lead = sigma_km * np.concatenate([ahead, -up * turn_rate_rad_s(teme)])
    drift = np.concatenate([0 * ahead, ahead * sigma_km / max(1.5 * age_s, 3600.0)])
    covariance += np.outer(lead, lead) + np.outer(drift, drift) + np.diag(np.repeat([0.0, drift @ drift], 3))
    return Observation(epoch_us, tuple(teme.tolist()), covariance=tuple(covariance.ravel().tolist()), is_table_row=True)


def record_scale(misses: Sequence[float]) -> float:
    """The factor on a table's bound, from how many sigmas the satellite's earlier tables missed their successors by."""
    if not misses:
        return 1.0
    rms = math.sqrt(sum(min(miss, _WORST_SIGMAS) ** 2 for miss in misses) / len(misses))
    cautious = rms * _CAUTION[min(len(misses), len(_CAUTION)) - 1]
    return max(min(cautious, max(rms, 1.0)), _LEAST_SCALE)


def table_bounds_m(
    spread: Spread | None, scale: float, sigmas: Sequence[tuple[int, float]], epochs_us: Ints, iers: Iers
) -> Floats:
    """How far the rows may be from the satellite. `sigmas` is the maker's own word, which counts where it is larger."""
    bounds_m = np.zeros(len(epochs_us))
    if spread:
        at_us = tai_us(epochs_us, iers)
        whole_m, burns_m = (np.interp(at_us, spread.tai_us, one, left=0.0) for one in (spread.bounds_m, spread.burns_m))
        # Past the survey the error goes on growing, at most as the square of the age.
        growth = np.maximum((at_us - spread.tai_us[0]) / max(np.ptp(spread.tai_us), DAY_US // 24), 1.0) ** 2
        # A good record says that the error grows slowly, and not that the first row is exact.
        first_m = np.minimum(whole_m, spread.bounds_m[0])
        bounds_m = growth * np.sqrt(scale**2 * np.maximum(whole_m**2 - burns_m**2, 0.0) + burns_m**2) + first_m
    if sigmas:
        given_us, given_km = np.array(sigmas).T
        bounds_m = np.maximum(bounds_m, 3e3 * np.interp(epochs_us, given_us, given_km))
    return bounds_m
