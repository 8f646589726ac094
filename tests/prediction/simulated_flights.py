"""Simulated true orbits, flown by brahe with other settings than the product's, and forecasts of them."""

import math
from itertools import pairwise

import brahe
import numpy as np

from tlecast.estimation.estimator import Estimator, digested
from tlecast.estimation.first_state import Forces
from tlecast.estimation.forecast import forecast
from tlecast.estimation.observations import Observation, normal_points
from tlecast.orbit.arc import tai_us
from tlecast.orbit.frames import to_teme
from tlecast.orbit.iers import iers_tables
from tlecast.orbit.time import HOUR_US, parse_utc
from tlecast.prediction.propagator import Propagator

NO_FORCES = Forces(1e-6, 1e-6, 1e-6, 1e-6)
IERS = iers_tables()
T0 = parse_utc("2024-03-01T00:00:00")
LOW = np.array([5200.0, 3100.0, 3800.0, -2.9, -2.9, 6.25])
HIGH = np.array([26000.0, 3000.0, 1000.0, -0.4, 2.2, 3.2])


def teme_of(epochs_us, gcrf):
    return to_teme("GCRF", np.asarray(epochs_us), gcrf, IERS)


def direction(burn, x):
    """The burn's change of velocity in GCRF, in m/s."""
    if burn.axes == "teme":
        return np.array(burn.delta_v_m_s) @ teme_of([T0] * 3, np.eye(3))
    if burn.axes == "tnw" and not any(burn.delta_v_m_s[1:]):
        return burn.delta_v_m_s[0] * x[3:6] / math.hypot(*x[3:6])  # The same as below, for days of drag.
    normal = np.cross(x[:3], x[3:6])
    first = x[:3] if burn.axes == "rtn" else x[3:6]
    return np.array(burn.delta_v_m_s) @ [v / np.linalg.norm(v) for v in (first, np.cross(normal, first), normal)]


def fly(burns, epochs_us, gcrf=LOW):
    """From T0, in TEME at `epochs_us`: adaptive steps, and no air but what a burn stands in for."""
    brahe.set_global_eop_provider(brahe.StaticEOPProvider.from_zero())
    bodies = brahe.ThirdBody.SUN, brahe.ThirdBody.MOON
    model = brahe.ForceModelConfig(
        gravity=brahe.GravityConfiguration(degree=40, order=40, parallel=brahe.ParallelMode.Never),
        third_body=[brahe.ThirdBodyConfiguration(body, brahe.EphemerisSource.LowPrecision) for body in bodies],
        tides=brahe.TidesConfiguration(brahe.PermanentTideConfig.AUTO, brahe.SolidTideConfig()),
    )
    method = brahe.NumericalPropagationConfig.with_method(brahe.IntegrationMethod.RKF78).with_max_step(120.0)
    zero = brahe.Epoch.from_datetime(2024, 3, 1, 0, 0, 0.0, 0.0, brahe.TimeSystem.UTC)
    cuts = {at for burn in burns for at in (burn.epoch_us, burn.end_us) if T0 < at < max(epochs_us)}
    x, found = 1e3 * gcrf, {}
    for start, stop in pairwise(sorted({T0, *cuts, *epochs_us})):
        for burn in burns:
            if burn.epoch_us == burn.end_us == start:
                x = np.concatenate([x[:3], x[3:] + direction(burn, x)])
        lit = [burn for burn in burns if burn.epoch_us <= start < burn.end_us]

        def push(_, y, __, lit=lit):
            return np.concatenate([np.zeros(3), sum(direction(burn, y) / burn.duration_s for burn in lit)])

        propagator = brahe.NumericalOrbitPropagator(
            zero + (start - T0) / 1e6, x, method, model, control_input=push if lit else None
        )
        propagator.propagate_to(zero + (stop - T0) / 1e6)
        found[stop] = x = propagator.current_state()
    return teme_of(epochs_us, np.array([found[at] for at in epochs_us]).T / 1e3)


def estimated(epochs_us, teme, estimator=None, propagator=None, **marks):
    """The estimator after these states."""
    seen = [Observation(int(at_us), tuple(row.tolist()), **marks) for at_us, row in zip(epochs_us, teme.T, strict=True)]
    return after(seen, estimator, propagator)


def after(observations, estimator=None, propagator=None):
    estimator = estimator or Estimator()
    points = normal_points(observations, None)
    return [estimator, *(one for one, _ in digested(estimator, points, propagator or Propagator(IERS, True)))][-1]


def ahead_of(estimator, hours=24.0, burns=(), start_us=None, propagator=None):
    leader, propagator = estimator.leader, propagator or Propagator(IERS, True)
    stop_us = leader.epoch_us + round(hours * HOUR_US)
    with np.errstate(all="ignore"):
        return forecast(leader, estimator.maneuvers(), burns, start_us or leader.epoch_us, stop_us, propagator)


def lone(gcrf=LOW, epoch_us=T0, teme=None, **options):
    """The forecast from one state of a satellite that feels neither air nor light."""
    teme = teme_of([epoch_us], gcrf[:, None]) if teme is None else teme
    return ahead_of(estimated([epoch_us], teme, Estimator(NO_FORCES)), **options)


def states_of(ahead, epochs_us):
    arcs = [next(arc for arc in ahead.arcs if at <= arc.stop_us) for at in epochs_us]
    return np.hstack([arc.at(np.array([at])) for arc, at in zip(arcs, epochs_us, strict=True)])


def misses_m(ahead, epochs_us, truth):
    return 1e3 * np.linalg.norm((states_of(ahead, epochs_us) - truth)[:3], axis=0)


def bounds_m(ahead, epochs_us):
    return np.interp(tai_us(np.array(epochs_us), IERS), ahead.spread.tai_us, ahead.spread.bounds_m)
