from datetime import timedelta

import pytest

import tlecast
from support import EPOCH, Orbit, pushed, table_of, worst_miss_m
from tlecast.config import Satellite
from tlecast.intake.message import Intake
from tlecast.orbit.time import DAY_US, HOUR_US, from_datetime
from tlecast.pipeline.core import Pipeline
from tlecast.pipeline.refine import refine

ORBIT = Orbit(bstar=1e-4)
DAY = 1440
LATER_US = from_datetime(EPOCH) + 3000 * DAY_US


class Feed:
    def __init__(self, **settings):
        config = tlecast.Config(forecast=False, station=(tlecast.Station("north", 70.0, 0.0),), **settings)
        self.pipeline, self._intake = Pipeline(config, refine), Intake(config)

    def send(self, *states, now_us=LATER_US):
        messages = [answer.message for answer in self.pipeline.accept(map(self._intake.read, states), now_us)]
        return messages[0] if len(states) == 1 else messages

    def job(self, now_us=LATER_US):
        return self.pipeline.job_for(26032, now_us)

    def finish(self, job, now_us=LATER_US):
        return self.pipeline.apply(job, refine(job), now_us)


def test_a_repeat_changes_nothing_however_late_and_whatever_its_id():
    feed = Feed()
    first, second, *repeats = feed.send(ORBIT.state(0), ORBIT.state(1), ORBIT.state(1, id="b"), ORBIT.state(0))
    assert (first.seq, second.seq, repeats) == (1, 2, [None, None])


def test_an_older_state_is_refused_with_the_reason():
    reject = Feed().send(ORBIT.state(60), ORBIT.state(0, id=7))[1]
    assert (reject.code, reject.state_id) == ("stale_state", 7) and "tlecast reset 26032" in reject.message


def test_a_correction_replaces_with_a_later_epoch_and_the_original_does_not_return():
    feed, correction = Feed(), pushed(ORBIT.state(), 0.5)
    first, second, again = feed.send(ORBIT.state(), correction, ORBIT.state())
    assert second.line1[18:32] > first.line1[18:32] and second.warnings == ["correction"] and again is None
    assert second.solver.converged and worst_miss_m(second, [correction]) < 15


def test_every_tle_on_a_topic_has_a_later_epoch_than_the_last():
    feed, tles = Feed(), []
    for minutes in (0, 60, 60 + 1e-5, 60 + 2e-5, 120):
        tles += [feed.send(ORBIT.state(minutes)), *(m for m in feed.finish(feed.job()) if m.type == "tle")]
    epochs = [tle.line1[18:32] for tle in tles]
    assert len(tles) == 9 and epochs == sorted(set(epochs)) and [tle.seq for tle in tles] == list(range(1, 10))


def test_the_senders_epoch_is_kept_and_does_not_drag_later_ones():
    feed, chosen = Feed(), (EPOCH + timedelta(days=20)).isoformat(timespec="microseconds")
    feed.send(ORBIT.state(0))
    point = feed.send(ORBIT.state(60, tle_epoch=chosen))
    assert point.omm["EPOCH"] == feed.finish(feed.job())[0].omm["EPOCH"] == chosen
    assert feed.send(ORBIT.state(120)).omm["EPOCH"].startswith("2024-03-01")


def test_a_state_far_ahead_of_the_clock_is_refused():
    feed, now_us = Feed(), from_datetime(EPOCH)
    assert feed.send(ORBIT.state(400 * DAY), now_us=now_us).code == "future_epoch"
    assert feed.send(ORBIT.state(0), now_us=now_us).seq == 1


def test_states_dated_far_ahead_give_way_when_the_feed_returns():
    feed = Feed()
    *_, wrong, also_wrong, good = feed.send(*map(ORBIT.state, (0, 60, 365 * DAY, 365 * DAY + 1, 120)))
    assert (wrong.warnings, also_wrong.type, good.warnings) == (["epoch_leap"], "tle", ["future_state_dropped"])
    assert (
        good.omm["EPOCH"].startswith("2024-03-01")
        and worst_miss_m(feed.finish(feed.job())[0], [ORBIT.state(600)]) < 3000
    )
    assert feed.send(ORBIT.state(90)).code == "stale_state"


def test_a_reset_forgets_all_but_the_count():
    feed = Feed()
    feed.send(ORBIT.state(0), ORBIT.state(60))
    job = feed.job()
    feed.pipeline.reset(26032)
    assert feed.finish(job) == [] and feed.send(ORBIT.state(0)).seq == 3


def test_a_late_result_gives_its_passes_but_not_its_tle():
    feed = Feed()
    feed.send(ORBIT.state(0), ORBIT.state(60))
    job = feed.job()
    feed.send(ORBIT.state(61))
    assert [message.type for message in feed.finish(job)] == ["passes"]
    assert [(message.type, message.seq) for message in feed.finish(feed.job())] == [("tle", 4), ("passes", 2)]
    assert feed.job() is None


def test_an_announced_burn_voids_old_work_and_keeps_the_drag():
    feed = Feed()
    feed.send(*map(ORBIT.state, (0, DAY, 2 * DAY)))
    feed.finish(feed.job())
    feed.send(ORBIT.state(2 * DAY + 1))
    job = feed.job()
    after = feed.send(pushed(ORBIT.state(2 * DAY + 2, maneuver=True), 1.0))
    assert (after.warnings, after.bstar_source) == (["maneuver"], "estimated")
    assert after.omm["BSTAR"] == pytest.approx(1e-4, rel=0.02)
    assert feed.finish(job) == []


def test_the_miss_of_the_tle_in_force_is_reported_by_axis():
    start = {"norad_id": 1, "epoch": "2024-03-01T00:00:00", "time_scale": "UTC", "frame": "TEME"}
    start |= {"position_km": [7000.0, 0.0, 0.0], "velocity_km_s": [0.0, 6.0, 4.5]}
    first, second = Feed().send(start, start | {"position_km": [7000.1, 0.8 * 0.2 - 0.6 * 0.3, 0.6 * 0.2 + 0.8 * 0.3]})
    miss = second.prediction_miss
    assert first.prediction_miss is None and miss.kind == "point"
    assert (miss.radial_m, miss.along_track_m, miss.cross_track_m) == pytest.approx((-100, -200, -300), abs=8)


def test_an_unannounced_burn_is_flagged_on_the_point_tle():
    assert Feed().send(ORBIT.state(0), pushed(ORBIT.state(30), 10.0))[1].warnings == ["maneuver_suspected"]


def test_a_fast_feed_is_kept_only_until_the_estimator_has_it():
    feed = Feed()
    feed.send(*(ORBIT.state(k / 4) for k in range(1500)))
    log = feed.pipeline.records[26032].evidence.log
    assert len(log.sealed.items) == 1499
    day = feed.finish(feed.job())[0]
    assert len(log.sealed.items) < 20 and worst_miss_m(day, [ORBIT.state(600)]) < 300


def test_identity_and_revolutions_carry_on():
    feed = Feed(satellite=(Satellite(26032, rev_number=100),))
    first, second = feed.send(ORBIT.state(0, name="K1", cospar_id="1999-070A"), ORBIT.state(DAY))
    assert (first.omm["REV_AT_EPOCH"], second.omm["REV_AT_EPOCH"]) == (100, 115)
    assert (second.name, second.omm["OBJECT_ID"]) == ("K1", "1999-070A")


def test_the_number_of_satellites_is_limited():
    answers = Feed(max_satellites=2).send(*(ORBIT.state(0, number) for number in (1, 2, 3)), ORBIT.state(1, 1))
    assert [getattr(answer, "code", "ok") for answer in answers] == ["ok", "ok", "too_many_satellites", "ok"]


def test_a_long_table_is_served_from_the_present_and_moves_on_with_it():
    feed, now_us = Feed(), from_datetime(EPOCH) + DAY_US
    assert feed.send(table_of([ORBIT.state(4 * k) for k in range(1440)]), now_us=now_us) is None
    first, plan = feed.finish(feed.job(now_us), now_us)
    assert first.kind == "ephemeris" and plan.passes[0].start > "2024-03-02"
    assert feed.job(now_us + HOUR_US) is None
    second, plan = feed.finish(feed.job(now_us + 7 * HOUR_US), now_us + 7 * HOUR_US)
    assert second.omm["EPOCH"].startswith("2024-03-02T07") and plan.passes[-1].stop > "2024-03-03T04"
