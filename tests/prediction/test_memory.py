"""A forecast's memory saves flying and changes nothing else. The orbits are simulated."""

import numpy as np
import pytest
from tlecast.fitting.history import History
from tlecast.prediction.forecast import forecast

from prediction.simulated_flights import HIGH, IERS, LOW, T0, feed, fly, lone, misses_m, teme_of
from tlecast.orbit.burn import Burn
from tlecast.orbit.state import State
from tlecast.orbit.time import HOUR_US, MINUTE_US, SECOND_US
from tlecast.prediction.dynamics import Dynamics


@pytest.fixture
def flown_hours(monkeypatch):
    """A list that gains the length of each flight."""
    hours, real = [], Dynamics.fly

    def counted(*arguments):
        track = real(*arguments)
        hours.append(abs(track.seconds[-1] - track.seconds[0]) / 3600)
        return track

    monkeypatch.setattr(Dynamics, "fly", counted)
    return hours


def apart_m(one, other, start_us=None):
    epochs_us = np.linspace(start_us or one.arc.start_us + 1, one.arcs[-1].stop_us, 40).astype(np.int64)
    arcs = [next(arc for arc in other.arcs if at <= arc.stop_us) for at in epochs_us]
    return misses_m(
        one, epochs_us, np.hstack([arc.at(np.array([at])) for arc, at in zip(arcs, epochs_us, strict=True)])
    ).max()


def test_the_past_is_not_flown_again(flown_hours):
    epochs_us = T0 + 6 * HOUR_US * np.arange(1, 5) + 17 * SECOND_US
    states = (
        fly([], epochs_us.tolist()) + np.random.default_rng(3).normal(size=(6, 4)) * np.repeat([3e-3, 3e-6], 3)[:, None]
    )
    *_, afresh = feed(epochs_us, states, remember=False)
    forecasts = feed(epochs_us, states)
    for _ in range(3):
        next(forecasts)
    flown_hours.clear()
    remembered = next(forecasts)
    assert apart_m(remembered, afresh) < 3 and sum(flown_hours) < 12.5


@pytest.mark.parametrize("burns", [[], [Burn(T0 + 2 * HOUR_US, (0.0, 20.0, 3.0))]], ids=["coasting", "burn"])
def test_rolling_on_flies_only_the_new_hours(flown_hours, burns):
    first = lone(burns=burns, stop_us=T0 + 25 * HOUR_US)
    later = {
        "burns": burns,
        "calibration": first.calibration,
        "start_us": T0 + 6 * HOUR_US,
        "stop_us": T0 + 31 * HOUR_US,
    }
    flown_hours.clear()
    rolled = lone(memory=first.memory, **later)
    assert sum(flown_hours) < 6.2 and len(rolled.memory) < 40_000
    assert apart_m(rolled, lone(**later), later["start_us"]) < 1


def test_a_history_seen_all_at_once_gives_the_same_forecast_from_memory():
    epochs_us = T0 + 12 * HOUR_US * np.arange(1, 4)
    drag = Burn(T0, (-0.15, 0.0, 0.0), "tnw", 36 * 3600.0)
    states = fly([drag], epochs_us.tolist(), np.array([6758.0, 0.0, 0.0, 0.0, 4.8, 6.0]))
    given = State(1, int(epochs_us[-1]), tuple(states[:, -1].tolist())), History(epochs_us, states)
    first = forecast(*given, None, IERS)
    assert first.screening.agreeing == 2
    assert apart_m(forecast(*given, first.calibration, IERS, memory=first.memory), first) < 5


def test_the_decay_is_that_of_the_whole_span_however_little_is_remembered():
    brief, span = lone(stop_us=T0 + MINUTE_US), {"stop_us": T0 + 6 * HOUR_US}
    assert lone(memory=brief.memory, **span).decay_per_min == pytest.approx(lone(**span).decay_per_min, rel=0.01, abs=0)


def test_a_memory_that_does_not_apply_is_ignored():
    span = {"stop_us": T0 + 4 * HOUR_US}
    plain, burnt = lone(**span), lone(burns=[Burn(T0 + HOUR_US, (0.0, 0.5, 0.0))], **span)
    for memory in (burnt.memory, lone(HIGH, **span).memory, plain.memory[:-9], b"\x93\x01", b""):
        assert apart_m(lone(memory=memory, **span), plain) < 0.5


def test_a_fast_feed_flies_almost_nothing_and_its_memory_stays_small(flown_hours):
    epochs_us = T0 + np.cumsum(np.resize([SECOND_US, 7 * SECOND_US, 2 * MINUTE_US], 24))
    truth = fly([], [*epochs_us.tolist(), T0 + 3 * HOUR_US])
    forecasts = list(feed(epochs_us, truth, hours=3, drag_m2_kg=1e-6, srp_m2_kg=1e-6))
    assert not any(one.screening.warnings for one in forecasts) and sum(flown_hours) < 15
    assert len(forecasts[-1].memory) < 6000 and misses_m(forecasts[-1], [T0 + 3 * HOUR_US], truth[:, -1:])[0] < 30


def test_a_first_state_is_flown_more_cheaply_at_a_cost_that_its_drag_hides():
    teme = teme_of([T0], LOW[:, None])
    state, history = State(1, T0, tuple(teme[:, 0].tolist())), History(np.array([T0]), teme)
    rough = forecast(state, history, None, IERS)
    full = forecast(State(1, T0, state.teme, drag_m2_kg=rough.calibration.drag_m2_kg), history, None, IERS)
    assert len(rough.arc.rows_tai_us) < len(full.arc.rows_tai_us) / 2 and apart_m(rough, full) < 15
