"""Tables as forecasts: their burns, their bounds, and newer states. The orbits are simulated."""

import numpy as np
import pytest

import tlecast
from days import NUMBER, Day, FlownTruth, miss_m, us
from prediction.simulated_flights import IERS, T0, fly
from tlecast.estimation.first_state import Forces
from tlecast.estimation.tables.survey import surveyed
from tlecast.estimation.tables.table_bounds import record_scale
from tlecast.orbit.burn import Burn
from tlecast.orbit.state import Ephemeris, State
from tlecast.orbit.time import HOUR_US, MINUTE_US, iso
from tlecast.prediction.propagator import Propagator

EPOCHS_US = T0 + 2 * MINUTE_US * np.arange(1, 541)


def table_through(*burns):
    teme = fly(burns, EPOCHS_US.tolist())
    return Ephemeris(State(1, int(EPOCHS_US[0]), tuple(teme[:, 0].tolist())), EPOCHS_US, teme)


def survey_of(table, hours=18, known=None):
    return surveyed(table, T0, (T0, T0 + hours * HOUR_US), known, Forces(), Propagator(IERS, True))


@pytest.mark.parametrize(
    "burn",
    [
        Burn(T0 + 301 * MINUTE_US, (0.02, 0.05, -0.03)),
        Burn(T0 + 301 * MINUTE_US, (1.0, 40.0, 3.0), "rtn", 1500.0),
        Burn(T0 + 301 * MINUTE_US, (0.0, 0.3, 0.1), "rtn", 600.0),
        Burn(T0 + 201 * MINUTE_US, (0.0, 0.3, 0.0), "rtn", 12 * 3600.0),
    ],
    ids=["impulse", "strong", "finite", "gentle"],
)
def test_the_burns_found_in_a_table_lead_to_its_end(burn):
    table = table_through(burn)
    survey = survey_of(table)
    assert sum(one.delta_v_m_s[1] for one in survey.burns) == pytest.approx(burn.delta_v_m_s[1], rel=0.01)
    moved_km, missed_km = (
        np.linalg.norm((fly(some, [int(EPOCHS_US[-1])])[:, 0] - table.teme[:, -1])[:3]) for some in ((), survey.burns)
    )
    assert missed_km < 0.01 * moved_km and survey.bad_us == ()


def test_a_bad_row_is_no_burn_and_a_survey_finds_the_same_in_stints():
    table = table_through(Burn(T0 + 715 * MINUTE_US, (0.0, 0.2, 0.0), "rtn", 600.0))
    table.teme[0, 200] += 2.0
    whole, resumed = survey_of(table), survey_of(table, known=survey_of(table, 1))
    assert whole.bad_us == resumed.bad_us == (EPOCHS_US[200],) and whole.burns
    for one, other in zip(whole.burns, resumed.burns, strict=True):
        assert (
            one.delta_v_m_s == pytest.approx(other.delta_v_m_s, abs=1e-6) and abs(one.epoch_us - other.epoch_us) < 100
        )


def pass_bounds_m(table, hours=36):
    day = Day(forecast=True)
    day.send(hours, table)
    return [one.error_bound_m for one in day.choice().passes]


def test_a_table_is_followed_exactly_under_the_bound_of_its_age():
    truth, day = FlownTruth.low(), Day(forecast=True)
    day.send(36, truth.table(24, 66, created=iso(us(24))))
    day.follow(truth, 40, pass_m=15)
    old, fresh = pass_bounds_m(truth.table(24, 66)), pass_bounds_m(truth.table(24, 66, created=iso(us(36))))
    assert day.choice().day.kind == "ephemeris" and old == sorted(old) and 300 < old[0] < 3000
    assert all(later < earlier for later, earlier in zip(fresh, old, strict=True))
    own = [[iso(us(hours)), 5.0] for hours in (24, 66)]
    assert min(pass_bounds_m(truth.table(24, 66, sigmas_km=own))) > 15_000


def test_a_table_of_the_past_keeps_its_tight_bound():
    station = tlecast.Station("gs", 60.0, 10.0)
    ahead = tlecast.predict([FlownTruth.low().table(24, 50)], config=tlecast.Config(station=(station,)))
    assert max(one.error_bound_m for one in ahead.passes["gs"].passes) < 20


def test_the_bound_follows_how_earlier_tables_fared():
    assert record_scale([]) == record_scale([0.5]) == 1.0 and record_scale([3.0, 2.0]) > 2.0
    truth, day = FlownTruth.low(), Day(forecast=True)
    for hours in (0, 12, 24, 36):
        day.send(hours, truth.table(hours, hours + 26, created=iso(us(hours))))
    alone = pass_bounds_m(truth.table(36, 62, created=iso(us(36))))
    assert day.choice().passes[-1].error_bound_m < alone[-1] / 5


def test_a_newer_state_corrects_a_table_and_keeps_its_burn():
    """The table's maker had the velocity wrong by 2 mm/s."""
    coast = FlownTruth.low()
    truth, planned = coast.burnt(44, 0.5), coast.burnt(24, 0.002).burnt(44, 0.5)
    day = Day(forecast=True)
    for hours in (0, 12, 24):
        day.send(hours, coast.state(hours))
    day.send(25, planned.table(24, 54, created=iso(us(24.5))))
    assert day.choice().day.kind == "ephemeris"
    assert day.send(36, coast.state(36)).warnings == [] and day.choice().day.kind == "forecast"
    day.follow(truth, 37, 48, pass_m=60)
    assert miss_m(day.choice().elements, planned.state(day.hours)) > 300
    day.send(53, truth.state(53))
    (seen,) = day.pipeline.records[NUMBER].schedule(None, us(53)).days[0].burns_seen
    assert (seen.planned_m_s, seen.along_track_m_s) == pytest.approx((0.5, 0.5), abs=0.005)


@pytest.mark.parametrize("along_m_s", [0.33, -0.11])
def test_a_table_that_follows_a_quiet_burn_is_not_taken_for_one_with_a_wrong_clock(along_m_s):
    coast, day = FlownTruth.low(), Day(forecast=True)
    day.post(36, coast.table(36, 50, created=iso(us(36))))
    assert day.post(48, coast.burnt(41.6, along_m_s).table(48, 52, created=iso(us(48)))) == [None]
