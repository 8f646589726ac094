"""Planned burns and long spans, against simulated flights by brahe with other settings than the product's."""

from itertools import pairwise

import brahe
import msgspec
import numpy as np
import pytest

from tlecast.fitting.history import History
from tlecast.orbit.burn import Burn
from tlecast.orbit.frames import to_teme
from tlecast.orbit.iers import iers_tables
from tlecast.orbit.state import State
from tlecast.orbit.time import DAY_US, HOUR_US, MINUTE_US, SECOND_US, parse_utc
from tlecast.prediction.calibration import Calibration
from tlecast.prediction.forecast import forecast

IERS = iers_tables()
T0 = parse_utc("2024-03-01T00:00:00")
LOW = np.array([5200.0, 3100.0, 3800.0, -2.9, -2.9, 6.25])
HIGH = np.array([26000.0, 3000.0, 1000.0, -0.4, 2.2, 3.2])


def teme_of(epochs_us, gcrf):
    return to_teme("GCRF", np.asarray(epochs_us), gcrf, IERS)


def direction(burn, x):
    """The burn's change of velocity in GCRF, in m/s."""
    normal = np.cross(x[:3], x[3:6])
    first = x[:3] if burn.axes == "rtn" else x[3:6]
    axes = np.array([v / np.linalg.norm(v) for v in (first, np.cross(normal, first), normal)])
    return np.array(burn.delta_v_m_s) @ (teme_of([T0] * 3, np.eye(3)) if burn.axes == "teme" else axes)


def fly(burns, epochs_us):
    """LOW from T0, in TEME at `epochs_us`: adaptive steps, the full rotation of the Earth, and no air."""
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
    x, found = 1e3 * LOW, {}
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


def lone(gcrf=LOW, epoch_us=T0, teme=None, calibration=None, **options):
    teme = teme_of([epoch_us], gcrf[:, None]) if teme is None else teme
    state = State(1, epoch_us, tuple(teme[:, 0].tolist()), drag_m2_kg=1e-6, srp_m2_kg=1e-6)
    return forecast(state, History(np.array([epoch_us]), teme), calibration, IERS, **options)


def states_of(ahead, epochs_us):
    arcs = [next(arc for arc in ahead.arcs if at <= arc.stop_us) for at in epochs_us]
    return np.hstack([arc.at(np.array([at])) for arc, at in zip(arcs, epochs_us, strict=True)])


def misses_m(ahead, epochs_us, truth):
    return 1e3 * np.linalg.norm((states_of(ahead, epochs_us) - truth)[:3], axis=0)


def minutes(count):
    return T0 + round(count * MINUTE_US)


@pytest.mark.parametrize(
    ("burns", "cuts"),
    [
        ([Burn(minutes(0), (0.3, 2.0, -1.0)), Burn(minutes(31), (150.0, 5.0, 20.0), "tnw")], [31]),
        ([Burn(minutes(20), (-60.0, -60.0, 120.0), "teme", 180.0)], [20, 23]),
        ([Burn(minutes(-5), (1.0, 40.0, 3.0), "rtn", 1200.0), Burn(minutes(-1), (9.0, 9.0, 9.0))], [15]),
        (
            [
                Burn(minutes(10), (20.0, 2.0, 0.0), "tnw", 1800.0),
                Burn(minutes(20), (0.0, 0.0, 5.0), "rtn", 2400.0),
                Burn(minutes(22), (1.0, 1.0, 1.0), "teme"),
                Burn(minutes(110), (0.0, 9.0, 0.0), "rtn", 3600.0),
            ],
            [10, 20, 22, 40, 60, 110],
        ),
    ],
    ids=["impulses", "finite", "under way", "overlapping"],
)
def test_burns_are_flown_as_brahe_flies_them(burns, cuts):
    ahead = lone(burns=burns, stop_us=minutes(120))
    edges = [minutes(count) for count in (0, *cuts, 120)]
    assert [(arc.start_us, arc.stop_us) for arc in ahead.arcs] == list(pairwise(edges)) and not ahead.reentry
    epochs_us = [minutes(count) for count in (7.3, 21.51, 22.7, 35.1, 59.0, 90.2, 119.9)]
    assert misses_m(ahead, epochs_us, fly(burns, epochs_us)).max() < 10


@pytest.mark.parametrize("duration_s", [0.0, 600.0])
def test_the_bound_allows_for_a_burn_that_is_a_few_percent_off(duration_s):
    epochs_us = [minutes(20), minutes(100), minutes(180)]
    planned, flown = ([Burn(minutes(30), (0.0, size, 0.0), "rtn", duration_s)] for size in (10.0, 10.4))
    ahead = lone(burns=planned, stop_us=minutes(180))
    bounds, missed = ahead.bounds_m(np.array(epochs_us)), misses_m(ahead, epochs_us, fly(flown, epochs_us))
    assert bounds[0] == pytest.approx(lone(stop_us=minutes(180)).bounds_m(np.array(epochs_us))[0], rel=0.02)
    assert (missed < bounds).all() and (bounds[1:] < 3 * missed[1:]).all()


def test_a_burn_that_brings_the_satellite_down_ends_the_forecast():
    ahead = lone(burns=[Burn(minutes(30), (0.0, -250.0, 0.0)), Burn(minutes(200), (0.0, 1.0, 0.0))])
    assert ahead.reentry and len(ahead.arcs) == 2 and minutes(40) < ahead.arcs[1].stop_us < minutes(80)


@pytest.mark.parametrize("burns", [[], [Burn(minutes(120), (0.0, 5.0, 0.0))]], ids=["coasting", "burn at the epoch"])
def test_a_state_dated_ahead_is_flown_backwards(burns):
    epochs_us = [minutes(1), minutes(50), minutes(120)]
    truth = fly([], epochs_us)
    ahead = lone(epoch_us=minutes(120), teme=truth[:, -1:], burns=burns, start_us=T0, stop_us=minutes(150))
    assert (len(ahead.arcs), ahead.arc.start_us) == (1 + len(burns), T0)
    assert misses_m(ahead, epochs_us, truth).max() < 10
    assert (np.diff(ahead.bounds_m(np.array(epochs_us))) < 0).all()


def test_a_longer_span_changes_nothing_within_the_shorter_and_its_bound_keeps_growing():
    day, month = lone(HIGH), lone(HIGH, start_us=T0 + 6 * HOUR_US, stop_us=T0 + 31 * DAY_US)
    assert [(arc.start_us, arc.stop_us) for arc in month.arcs] == [(T0, T0 + 31 * DAY_US)]
    epochs_us = T0 + 3001 * SECOND_US * np.arange(28)
    assert misses_m(month, epochs_us, day.arc.at(epochs_us)).max() < 0.5
    assert (np.diff(month.bounds_m(T0 + DAY_US * np.array([0, 1, 3, 7, 31]))) > 0).all()


def test_forecasting_from_the_same_state_again_learns_nothing_new():
    epochs_us = T0 + HOUR_US * np.arange(1, 5)
    truth = fly([], epochs_us.tolist())
    state, history = State(1, int(epochs_us[-1]), tuple(truth[:, -1].tolist())), History(epochs_us, truth)
    first = forecast(state, history, None, IERS, stop_us=minutes(300))
    stored = msgspec.msgpack.decode(msgspec.msgpack.encode(first.calibration), type=Calibration)
    again = forecast(state, history, stored, IERS, stop_us=minutes(300))
    assert first.screening.agreeing == 3 and again.calibration == first.calibration
    assert np.array_equal(again.arc.teme, first.arc.teme)
