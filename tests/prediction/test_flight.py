"""Planned burns and long spans, against simulated flights by brahe with other settings than the product's."""

from itertools import pairwise

import numpy as np
import pytest

from prediction.simulated_flights import (
    HIGH,
    IERS,
    LOW,
    T0,
    ahead_of,
    bounds_m,
    estimated,
    fly,
    lone,
    misses_m,
    teme_of,
)
from tlecast.estimation.estimator import Estimator
from tlecast.estimation.first_state import Forces
from tlecast.orbit.burn import Burn
from tlecast.orbit.time import DAY_US, HOUR_US, MINUTE_US, SECOND_US
from tlecast.prediction.propagator import Propagator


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
    ahead = lone(burns=burns, hours=2)
    edges = [minutes(count) for count in (0, *cuts, 120)]
    assert [(arc.start_us, arc.stop_us) for arc in ahead.arcs] == list(pairwise(edges)) and not ahead.reentry
    epochs_us = [minutes(count) for count in (7.3, 21.51, 22.7, 35.1, 59.0, 90.2, 119.9)]
    assert misses_m(ahead, epochs_us, fly(burns, epochs_us)).max() < 10


@pytest.mark.parametrize("duration_s", [0.0, 600.0])
def test_the_bound_allows_for_a_burn_that_is_a_few_percent_off(duration_s):
    epochs_us = [minutes(20), minutes(100), minutes(180)]
    planned, flown = ([Burn(minutes(30), (0.0, size, 0.0), "rtn", duration_s)] for size in (10.0, 10.4))
    ahead = lone(burns=planned, hours=3)
    bounds, missed = bounds_m(ahead, epochs_us), misses_m(ahead, epochs_us, fly(flown, epochs_us))
    assert bounds[0] == pytest.approx(bounds_m(lone(hours=3), epochs_us)[0], rel=0.02)
    assert (missed < bounds).all() and (bounds[1:] < 3 * missed[1:]).all()


def test_a_burn_that_brings_the_satellite_down_ends_the_forecast():
    ahead = lone(burns=[Burn(minutes(30), (0.0, -250.0, 0.0)), Burn(minutes(200), (0.0, 1.0, 0.0))])
    assert ahead.reentry and len(ahead.arcs) == 2 and minutes(40) < ahead.arcs[1].stop_us < minutes(80)


@pytest.mark.parametrize("burns", [[], [Burn(minutes(120), (0.0, 5.0, 0.0))]], ids=["coasting", "burn at the epoch"])
def test_a_state_dated_ahead_is_flown_backwards(burns):
    epochs_us = [minutes(1), minutes(50), minutes(120)]
    truth = fly([], epochs_us)
    ahead = lone(epoch_us=minutes(120), teme=truth[:, -1:], burns=burns, start_us=T0, hours=0.5)
    assert (len(ahead.arcs), ahead.arcs[0].start_us) == (1 + len(burns), T0)
    assert misses_m(ahead, epochs_us, truth).max() < 10
    assert (np.diff(bounds_m(ahead, epochs_us)) < 0).all()


def test_a_longer_span_changes_nothing_within_the_shorter_and_its_bound_keeps_growing():
    day, month = lone(HIGH), lone(HIGH, hours=31 * 24)
    assert [(arc.start_us, arc.stop_us) for arc in month.arcs] == [(T0, T0 + 31 * DAY_US)]
    epochs_us = T0 + 3001 * SECOND_US * np.arange(28)
    assert misses_m(month, epochs_us, day.arcs[0].at(epochs_us)).max() < 0.5
    assert (np.diff(bounds_m(month, T0 + DAY_US * np.array([0, 1, 3, 7, 31]))) > 0).all()


def test_flights_that_are_remembered_change_nothing_and_are_not_flown_again(monkeypatch):
    import brahe

    first = Propagator(IERS, True)
    afresh = lone(hours=9, propagator=first)
    made, real = [], brahe.NumericalOrbitPropagator
    monkeypatch.setattr(
        brahe, "NumericalOrbitPropagator", lambda *args, **more: made.append(args) or real(*args, **more)
    )
    again = lone(hours=9, propagator=Propagator(IERS, True, first.worth_keeping()))
    assert len(made) == 1 and np.array_equal(again.arcs[0].teme, afresh.arcs[0].teme)

    short = Propagator(IERS, True)
    lone(hours=2, propagator=short)
    resumed = lone(hours=9, propagator=Propagator(IERS, True, short.worth_keeping()))
    assert abs(resumed.arcs[0].teme - afresh.arcs[0].teme).max() < 1e-6


def test_a_first_state_is_flown_more_cheaply_at_a_cost_that_its_drag_hides():
    teme, at_us = teme_of([T0], LOW[:, None]), [T0 + 12 * HOUR_US]
    guessed, told = (ahead_of(estimated([T0], teme, Estimator(Forces(0.015, sigma))), 12) for sigma in (0.03, 0.001))
    assert len(guessed.arcs[0].rows_tai_us) < len(told.arcs[0].rows_tai_us) / 2
    assert misses_m(guessed, at_us, told.arcs[0].at(np.array(at_us)))[0] < bounds_m(guessed, at_us)[0] / 30
