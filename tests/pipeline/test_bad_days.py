"""Bad days at a station, played against the pure pipeline. The orbits are simulated."""

import pytest

from days import NUMBER, SOUTH, Day, FlownTruth, Sgp4Truth, miss_m, us
from support import Orbit, pushed
from tlecast.orbit.time import iso
from tlecast.pipeline.job import Refinement
from tlecast.pipeline.refine import refine

COAST = Sgp4Truth()
BURNT = COAST.burnt(40, 1.0)
BURN = {"epoch": iso(us(40)), "delta_v_m_s": [0.0, 1.0, 0.0]}


def warm(truth=COAST, **settings):
    day = Day(**settings)
    for hours in (0, 12, 24, 36):
        day.send(hours, truth.state(hours))
    return day


def test_tomorrows_table_waits_for_its_day():
    day, later = Day(), COAST.burnt(66, 1.0)
    day.send(36, COAST.table(35, 66 - 1 / 30), later.table(66, 96))
    day.follow(later, 37, 60, 68, 85)


def test_a_reissued_table_that_begins_earlier_counts():
    day = Day()
    day.send(36, COAST.table(35, 80), BURNT.table(34, 80))
    day.follow(BURNT, 37, 45, 70)
    assert day.of_type("reject") == []


def test_a_table_sent_again_cancels_a_burn_and_only_then_is_a_repeat():
    day, coasting = Day(), COAST.table(35, 80)
    day.send(36, coasting, BURNT.table(35, 80), coasting)
    day.follow(COAST, 45)
    heard = len(day.heard)
    day.send(day.hours, coasting)
    assert len(day.heard) == heard


def test_a_table_created_earlier_is_refused_aloud():
    day = Day()
    day.send(36, BURNT.table(35, 80, created=iso(us(30))))
    reject = day.send(36, COAST.table(35, 80, created=iso(us(20))))
    assert (reject.code, reject.field) == ("stale_state", "created")
    day.follow(BURNT, 45)


def test_a_state_that_agrees_with_a_table_keeps_its_burn():
    day = Day()
    day.send(36, BURNT.table(35, 80))
    answer = day.send(36.5, BURNT.state(36.5, id="od"))
    assert (answer.state_id, answer.warnings, day.of_type("tle")[-1].kind) == ("od", [], "history")
    assert [one.valid_until for one in day.of_type("tle")[-1:]] == [iso(us(40))]
    day.follow(BURNT, 37, 45, 62)


def test_a_state_that_disagrees_counts_with_the_tables_burns_to_come():
    day, real = Day(), COAST.burnt(36.2, 0.3).burnt(40, 1.0)
    day.send(36, BURNT.table(35, 80))
    assert "table_contradicted" in day.send(38, real.state(38, bstar=1e-4)).warnings
    assert "table_contradicted" in day.of_type("passes")[-1].warnings
    day.follow(real, 41, 55, pass_m=600)


def test_past_a_tables_end_the_orbit_is_predicted_from_there():
    day = Day()
    day.send(36, BURNT.table(35, 70))
    day.follow(BURNT, 72, 100)
    assert day.choice().day.state_epoch == iso(us(70))


def test_a_state_dated_ahead_waits_for_its_epoch_and_makes_no_real_one_stale():
    day, later = warm(), COAST.burnt(84, 1.0)
    (answer,) = day.post(36.2, later.state(84, maneuver=True))
    assert "counts_later" in answer.warnings and answer.valid_from == iso(us(84))
    assert day.of_type("tle")[-1].state_epoch == iso(us(36))
    day.follow(later, 37)
    assert day.send(50, later.state(50)).type == "tle"
    day.follow(later, 70, 86, 100, pass_m=3000)
    assert day.choice().day.state_epoch == iso(us(84))


def test_a_prediction_without_a_burn_gives_way_to_a_real_state():
    day = warm()
    day.send(36, COAST.burnt(60, 1.0).state(84))
    assert day.send(48, COAST.state(48)).warnings == ["future_state_dropped"]
    day.follow(COAST, 90)


def test_a_lone_state_dated_ahead_serves_the_hours_before_it():
    day = Day()
    day.send(36, COAST.state(60, bstar=1e-4))
    day.follow(COAST, 37)
    assert (
        day.choice().elements.omm["EPOCH"] <= iso(us(day.hours) + 10**6)
        and day.send(40, COAST.state(39.9)).type == "tle"
    )


@pytest.mark.parametrize("duration_s", [0, 600])
def test_a_planned_burn_changes_the_days_tle_and_is_no_surprise(duration_s):
    day, burn = warm(), BURN | {"epoch": iso(us(40) - duration_s * 500_000), "duration_s": duration_s}
    day.send(37, COAST.state(37, burns=[burn]))
    day.send(38, COAST.state(38))
    before = day.settle(39.9).choice().day
    assert "maneuver_ahead" in before.warnings and day.settle(40.1).choice().day.line2 != before.line2
    day.follow(BURNT, 41, 46, pass_m=1000)
    assert day.send(48, BURNT.state(48)).warnings == []


def test_a_burn_that_was_not_flown_is_noticed():
    day = warm()
    day.send(37, COAST.state(37, burns=[BURN]))
    assert day.send(48, COAST.state(48)).warnings == ["burn_not_as_planned"]
    day.follow(COAST, 49)


def test_the_same_state_sent_again_cancels_a_burn():
    day = warm()
    day.send(37, COAST.state(37, burns=[]), COAST.state(37, burns=[BURN]), COAST.state(37, burns=[]))
    day.follow(COAST, 50)


def test_the_schedule_coasts_for_a_week_across_a_restart_and_then_expires():
    day = warm()
    for hours in range(40, 204, 9):
        day.restart() if hours == 85 else None
        day.settle(hours)
        plan = day.of_type("passes")[-1]
        assert plan.valid_from <= iso(us(hours)) and plan.valid_until >= iso(us(hours + 24))
        assert ("coasting" in day.choice().day.warnings) or hours < 60
    day.follow(COAST, 203.5 - 3)
    last = day.settle(203.9).choice().day
    expired = day.settle(240).of_type("tle")[-1]
    assert expired.expired and "expired" in expired.warnings and not last.expired
    assert day.choice().past_window and day.choice().age_s == 204 * 3600 and day.choice().day.line2 == expired.line2


def test_the_clock_steps_ahead_and_back():
    day, later = Day(), COAST.burnt(66, 1.0)
    day.send(36, later.table(35, 130))
    day.settle(84).settle(36.1).follow(later, 37)
    assert day.choice().elements.omm["EPOCH"] < iso(us(day.hours))


def test_a_moved_station_never_gets_the_old_passes():
    day = warm().restart(SOUTH)
    assert day.choice().passes == []
    day.follow(COAST, 37, 50)


def test_a_fast_feed_is_served_the_best_tle_and_its_late_results():
    day = warm()
    day.post(37, COAST.state(37))
    job = day.next_job()
    day.post(37.1, COAST.state(37.1))
    assert [message.type for message in day.finish(job)] == ["passes"]
    day.post(37.2, COAST.state(37.2))
    for choice in (day.choice(), day.client.choose(NUMBER, us(37.2))):
        assert (choice.day.kind, choice.day.state_epoch) == ("history", iso(us(37))) and choice.passes


def test_a_correction_by_a_metre_voids_nothing_and_a_burn_voids_all():
    day = warm()
    day.post(37, state := COAST.state(37))
    job = day.next_job()
    day.post(37, state | {"position_km": [x + 1e-3 for x in state["position_km"]]})
    assert day.finish(job)
    job = day.next_job()
    day.post(37.1, pushed(COAST.state(37.1, maneuver=True), 1.0))
    assert day.finish(job) == [] and day.choice().passes == day.client.passes(NUMBER, us(37.1)) == []
    assert day.choice().day.state_epoch == iso(us(37.1))


def test_failed_work_is_tried_again_ever_more_rarely():
    day, tries_s = warm(), []
    day.post(48, COAST.state(48))
    for day.seconds in range(700):
        while job := day.next_job():
            tries_s.append(day.seconds)
            day.finish(job, Refinement(failure="killed"))
    assert tries_s == [0, 0, 2, 12, 42, 162, 462] and len(day.dispatcher.backlog) == 0
    assert day.of_type("tle")[-1].kind == "history" and day.dispatcher.backlog.failing == [NUMBER]
    day.seconds = 1000
    assert day.settle().choice().day.state_epoch == iso(us(48)) and day.dispatcher.backlog.failing == []


def test_the_satellite_that_rises_soonest_goes_first_and_none_starves():
    day = Day()
    day.send(0, COAST.state(0))
    rise = day.choice().passes[1].start
    hours = next(k / 60 for k in range(1440) if iso(us((k + 5) / 60)) > rise)
    day, rising = Day(), COAST.state(hours)
    far_side = rising | {key: [-x for x in rising[key]] for key in ("position_km", "velocity_km_s")}
    day.post(hours, *(far_side | {"norad_id": number} for number in (1, 2, 3)), rising)
    served = []
    for second in range(1, 13):
        served.append((job := day.next_job()).latest.norad_id)
        day.finish(job)
        day.post(hours, COAST.state(hours + second / 3600))
    assert served[0] == NUMBER and set(served) == {1, 2, 3, NUMBER}


def test_a_geostationary_window_runs_on_without_a_gap_as_the_schedule_rolls():
    day, truth = Day(station=SOUTH), Sgp4Truth(Orbit(n=1.0027, i=2, anomaly=200))
    day.send(0, truth.table(0, 50))
    for hours in (0, 5, 13):
        passes = day.settle(hours).choice().passes
        assert [one.stop for one in passes[:-1]] == [one.start for one in passes[1:]]
        assert passes[0].start <= iso(us(hours)) and passes[-1].stop >= iso(us(hours + 24))
        assert miss_m(passes[0], truth.state(hours)) < 60


def test_the_forecast_flies_a_planned_burn_and_coasts_on():
    truth = FlownTruth.low()
    day, burnt = warm(truth, forecast=True), truth.burnt(40, 1.0)
    day.send(37, truth.state(37, burns=[BURN | {"axes": "tnw", "delta_v_m_s": [1.0, 0, 0]}]))
    day.follow(burnt, 37.5, 41, 55)
    one = day.choice().elements
    assert miss_m(one, burnt.state(day.hours)) < one.error_bound_m and one.error_bound_m > 1000
    assert day.send(60, burnt.state(60)).warnings == day.choice().day.warnings == []


def test_a_prediction_dates_each_pass_so_that_the_newest_tle_is_the_right_one():
    day = Day()
    day.post(0, COAST.table(0, 50))
    (plan,) = refine(day.pipeline.job_between(NUMBER, us(0), us(50))).passes
    for one in plan.passes:
        assert [other for other in plan.passes if other.omm["EPOCH"] <= one.start][-1] is one and one.max_m < 15


def test_a_state_flown_backwards_ends_where_a_table_begins():
    day, truth = Day(forecast=True), FlownTruth.low()
    day.send(36, truth.state(44), truth.table(38, 64))
    assert day.pipeline.records[NUMBER].plan.orbit[0].stop_us == us(38)
    day.follow(truth, 36.1, 39)


def test_a_state_that_came_while_the_clock_was_ahead_is_planned_again_after():
    day = warm()
    day.send(85, COAST.state(37, burns=[BURN]))
    assert day.settle(37.2).choice().day.omm["EPOCH"] < iso(us(37.3))
    day.follow(BURNT, 37.2, 41)


def test_a_table_sent_again_counts_over_a_state_and_the_state_again_over_it():
    day, table, bad = Day(), COAST.table(35, 80), pushed(COAST.state(38), 0.75)
    day.send(38, table, bad, table)
    day.follow(COAST, 50)
    day.send(day.hours, bad)
    assert "table_contradicted" in day.choice().day.warnings


def test_a_burn_announced_after_a_table_counts_unless_the_table_has_it():
    day = Day()
    day.send(36, COAST.table(35, 80))
    assert day.send(37, COAST.state(37, burns=[BURN], bstar=1e-4)).warnings == ["table_contradicted"]
    day.send(38, COAST.state(38, bstar=1e-4))
    day.follow(BURNT, 50, pass_m=1000)
    day = Day()
    day.send(37, BURNT.table(35, 80), COAST.state(37, burns=[BURN]))
    assert "table_contradicted" not in day.choice().day.warnings
    day.follow(BURNT, 50)


def test_a_burn_that_a_state_calls_off_or_moves_is_not_taken_from_an_older_table():
    for later, truth in (([], COAST), ([BURN | {"epoch": iso(us(43))}], COAST.burnt(43, 1.0))):
        day = warm()
        day.send(36.5, COAST.state(36.5, burns=[BURN]), BURNT.table(35, 80, created=iso(us(36.6))))
        day.send(38, COAST.state(38, burns=later))
        day.follow(truth, 50, pass_m=1000)


def test_a_burn_stays_called_off_or_moved_when_a_table_arrives_that_begins_after_it():
    for later, truth in (([], COAST), ([BURN | {"epoch": iso(us(43))}], COAST.burnt(43, 1.0))):
        day = warm()
        day.send(36.5, COAST.state(36.5, burns=[BURN]), BURNT.table(35, 80, created=iso(us(36.6))))
        day.send(38, COAST.state(38, burns=later))
        day.send(39, truth.table(60, 100, created=iso(us(39))))
        day.follow(truth, 50, pass_m=1000)


def test_states_that_never_list_a_burn_do_not_cancel_a_tables():
    day = warm()
    day.send(36.5, BURNT.table(35, 80), COAST.state(36.5, burns=[]))
    day.follow(BURNT, 50)


def test_an_unannounced_burn_overrules_tomorrows_table_too_but_keeps_its_burn():
    day, real = Day(), BURNT.burnt(66, 1.0)
    day.send(36, COAST.table(35, 66 - 1 / 30), COAST.burnt(66, 1.0).table(66, 96))
    day.send(44, real.state(44, bstar=1e-4))
    day.follow(real, 50, 70, pass_m=3000)


def test_a_table_made_before_a_state_that_contradicts_it_does_not_count():
    day = warm()
    day.send(44, BURNT.state(44), COAST.table(35, 80, created=iso(us(35))))
    day.follow(BURNT, 46)


def test_a_state_dated_ahead_that_agrees_with_a_table_leaves_the_plan():
    day = Day()
    day.send(36, COAST.table(35, 96))
    day.post(37, COAST.state(86))
    assert day.choice().day.kind == "ephemeris" and day.client.passes(NUMBER, us(37))


def test_the_burns_of_a_state_dated_ahead_outlast_it():
    day, later = warm(), COAST.burnt(84, 1.0)
    day.send(36, COAST.state(70, burns=[BURN | {"epoch": iso(us(84))}]))
    day.send(48, COAST.state(48))
    day.follow(later, 90, pass_m=1000)
