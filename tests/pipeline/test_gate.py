"""The gate, on simulated orbits and real ones. Wrong labels are made with Skyfield's frames."""

import copy
from datetime import datetime, timedelta
from functools import cache

import numpy as np
import pytest
from skyfield.api import load
from skyfield.framelib import itrs, mean_equator_and_equinox_of_date, true_equator_and_equinox_of_date
from skyfield.positionlib import Geocentric
from skyfield.sgp4lib import TEME
from skyfield.units import Distance, Velocity

import tlecast
from days import NORTH, NUMBER, Day, FlownTruth, Sgp4Truth, miss_m
from support import EPOCH, Orbit, pushed, reference
from tlecast.config import Satellite
from tlecast.intake.message import Intake
from tlecast.pipeline.from_files.offline import OfflinePipeline

FRAMES = {"TEME": TEME, "ITRF": itrs, "TOD": true_equator_and_equinox_of_date, "MOD": mean_equator_and_equinox_of_date}


@cache
def _established():
    day, truth = Day(forecast=True), FlownTruth.low()
    for hours in (0, 12, 24, 36):
        day.send(hours, truth.state(hours))
    return day


@pytest.fixture
def day():
    return copy.deepcopy(_established())


def in_frame(state, frame):
    if frame == "GCRF":
        return state
    moment = datetime.fromisoformat(state["epoch"])
    at = Geocentric(
        Distance(km=np.array(state["position_km"])).au,
        Velocity(km_per_s=np.array(state["velocity_km_s"])).au_per_d,
        load.timescale().utc(*moment.timetuple()[:6]),
    )
    position, velocity = at.frame_xyz_and_velocity(FRAMES[frame])
    return state | {"frame": frame, "position_km": position.km.tolist(), "velocity_km_s": velocity.km_per_s.tolist()}


def redated(state, seconds):
    return state | {"epoch": (datetime.fromisoformat(state["epoch"]) + timedelta(seconds=seconds)).isoformat()}


def good(hours, frame="GCRF"):
    return in_frame(FlownTruth.low().state(hours), frame)


@pytest.mark.parametrize(
    ("true", "label", "named"),
    [
        ("GCRF", "TEME", "EME2000"),
        ("TEME", "J2000", "TEME"),
        ("MOD", "GCRF", "MOD"),
        ("ITRF", "TEME", "ITRF"),
        ("TEME", "ITRF", "TEME"),
        ("MOD", "TEME", "MOD"),
    ],
)
def test_a_wrong_frame_is_named_however_often_it_comes(day, true, label, named):
    for hours in (40, 42, 44):
        reject = day.send(hours, good(hours, true) | {"frame": label, "maneuver": hours == 44})
        assert (reject.code, reject.diagnosis) == ("held_state", "wrong_frame")
        assert f"if read as {named}" in reject.message
    day.follow(FlownTruth.low(), 45)
    assert day.post(48, good(48))[0].warnings == []


@pytest.mark.parametrize("frame", ["GCRF", "ITRF"])
@pytest.mark.parametrize(
    ("seconds", "label", "code", "words"),
    [
        (0, "GPS", "wrong_time_scale", "as UTC, not GPS"),
        (18, "UTC", "wrong_time_scale", "as GPS, not UTC"),
        (37, "UTC", "wrong_time_scale", "as TAI, not UTC"),
        (69.184, "TAI", "wrong_time_scale", "as TT, not TAI"),
        (1, "UTC", "time_offset", "1 s earlier"),
        (9 * 3600, "UTC", "time_offset", "9 hour(s) earlier"),
        (-8 * 3600, "UTC", "time_offset", "8 hour(s) later"),
        (86400, "UTC", "time_offset", "1 day(s) earlier"),
    ],
)
def test_a_wrong_time_is_named(day, frame, seconds, label, code, words):
    (reject,) = day.post(42, redated(good(42, frame), seconds) | {"time_scale": label})
    assert (reject.code, reject.diagnosis) == ("held_state", code) and words in reject.message


@pytest.mark.parametrize("wrong", [{"time_scale": "GPS"}, {"epoch": "2024-03-02T17:00:00"}], ids=["scale", "zone"])
def test_a_held_state_is_taken_once_its_time_is_corrected(day, wrong):
    assert [one.type for one in (*day.post(42, good(42) | wrong), *day.post(42, good(42)))] == ["reject", "tle"]


def test_another_satellites_state_is_named(day):
    other = Sgp4Truth(Orbit(raan=200), norad_id=7)
    day.send(41, other.state(41))
    (reject,) = day.post(42, other.state(42) | {"norad_id": NUMBER})
    assert reject.diagnosis == "wrong_satellite" and "satellite 7 " in reject.message


def test_a_table_passes_through_the_same_gate(day):
    table = FlownTruth.low().table(35, 70)
    (reject,) = day.post(37, table | {"frame": "TEME"})
    assert (reject.code, reject.diagnosis) == ("held_state", "wrong_frame") and day.post(37, table) == [None]


def test_a_table_establishes_an_orbit():
    day = Day()
    day.send(36, FlownTruth.low().table(35, 70))
    assert day.post(40, good(40) | {"time_scale": "GPS"})[0].diagnosis == "wrong_time_scale"


@pytest.mark.parametrize("along_m_s", [-0.1157, -2.08, 15.0])
def test_an_ordinary_burn_is_taken_even_where_it_gives_the_lead_of_a_wrong_time(day, along_m_s):
    """The first two put the satellite 1 s and 18 s ahead after six hours."""
    assert day.post(42, FlownTruth.low().burnt(36, along_m_s).state(42))[0].type == "tle"


@pytest.mark.parametrize("burn_h", [38, 39.9], ids=["plain", "a thrust would fit the second state"])
def test_a_large_burn_is_held_until_the_next_state_agrees(day, burn_h):
    raised = FlownTruth.low().burnt(burn_h, 150.0)
    first, again = day.post(42, raised.state(42), raised.state(42))
    assert (first.code, first.diagnosis, again.code) == ("held_state", None, "held_state")
    assert day.restart().send(44, raised.state(44)).type == "tle"
    day.follow(raised, 45, 55)


def test_a_large_burn_is_taken_at_once_if_announced_and_a_reset_ends_a_hold(day):
    raised = FlownTruth.low().burnt(38, 150.0)
    assert copy.deepcopy(day).post(42, raised.state(42, maneuver=True))[0].warnings == ["maneuver"]
    day.pipeline.reset(NUMBER)
    assert day.post(42, good(42) | {"frame": "TEME"})[0].type == "tle"


def test_nonsense_twice_confirms_nothing(day):
    for hours in (40, 42):
        state = good(hours)
        assert day.post(hours, state | {"velocity_km_s": [-x for x in state["velocity_km_s"]]})[0].code == "held_state"


def test_a_clock_that_steps_by_less_than_a_second_is_named_and_the_next_state_is_taken(day):
    reject = day.send(40, redated(good(40), 0.7))
    assert reject.diagnosis == "time_offset" and "0.7 s earlier" in reject.message
    day.follow(FlownTruth.low(), 41, pass_m=30)
    assert day.send(52, good(52)).warnings == []


def test_a_position_that_is_a_kilometre_too_high_is_held_and_moves_no_antenna(day):
    state = good(42)
    reject = day.send(42, state | {"position_km": [x * (1 + 1 / 7000) for x in state["position_km"]]})
    assert (reject.code, reject.diagnosis) == ("held_state", None)
    day.follow(FlownTruth.low(), 46, pass_m=30)


def test_a_setting_turns_a_hold_into_a_warning(day):
    day.settings["hold_states"] = False
    (tle,) = day.restart().post(42, good(42) | {"frame": "TEME"})
    assert "suspect_state" in tle.warnings and tle.diagnosis == "wrong_frame" and "EME2000" in tle.message


def test_a_new_satellite_is_never_held_but_is_checked_against_its_reference():
    official = tlecast.convert(good(0))
    settings = {"satellite": (Satellite(NUMBER, reference_tle=(official.line1, official.line2)),)}
    (tle,) = Day(**settings).post(3, good(3) | {"frame": "TEME"})
    assert (tle.warnings, tle.diagnosis) == (["far_from_reference"], "wrong_frame")
    assert Day(**settings).post(3, good(3))[0].warnings == []


def test_a_first_state_after_a_week_is_taken():
    day, truth = Day(), Sgp4Truth()
    for hours in (0, 12, 24, 36):
        day.send(hours, truth.state(hours))
    assert day.settle(200).post(204, pushed(truth.burnt(50, 3.0).state(204), 0.1))[0].type == "tle"


@pytest.mark.parametrize("noise_m", [3.0, 100.0, 1000.0])
def test_no_state_of_a_noisy_feed_is_held(noise_m):
    day, random = Day(forecast=noise_m == 100.0), np.random.default_rng(5)
    for hours in range(0, 60, 6):
        state = good(hours)
        for key, sigma in (("position_km", noise_m / 1e3), ("velocity_km_s", noise_m / 1e6)):
            state[key] = (state[key] + random.normal(0, sigma, 3)).tolist()
        assert day.send(hours, state).type == "tle"


def test_a_pass_that_may_leave_the_beam_is_marked():
    station = tlecast.Station("gs", NORTH.latitude_deg, NORTH.longitude_deg, beam_width_deg=0.2)
    day = Day(forecast=True, station=station)
    day.send(0, good(0))
    plan = day.of_type("passes")[-1]
    marked = ["outside_beam" in one.warnings for one in plan.passes]
    assert marked == [one.error_bound_deg > 0.1 for one in plan.passes] and len(set(marked)) == 2
    assert "outside_beam" in plan.warnings


@pytest.mark.parametrize("forecast", [True, False])
@pytest.mark.parametrize("feed", ["state", "table"])
def test_the_bound_of_the_tle_at_aos_holds_to_los_across_a_burn(feed, forecast):
    def hours_of(text):
        return (datetime.fromisoformat(text) - EPOCH) / timedelta(hours=1)

    station = tlecast.Station("gs", NORTH.latitude_deg, NORTH.longitude_deg, min_elevation_deg=5, beam_width_deg=0.6)
    calm, day, truth = Day(forecast, station), Day(forecast, station), Sgp4Truth()
    calm.send(0, truth.table(0, 12))
    whole = next(one for one in calm.choice().passes if one.max_elevation_deg > 30)
    burn_h, los_h = (int(30 * hours_of(whole.start)) + 2) / 30, hours_of(whole.stop)
    truth = truth.burnt(burn_h, 50.0)
    burn = {"epoch": truth.state(burn_h)["epoch"], "delta_v_m_s": [0, 50.0, 0]}
    day.send(0, truth.table(0, 12) if feed == "table" else truth.state(burn_h - 0.2, burns=[burn]))

    first, second = day.settle(hours_of(whole.start) - 0.02).choice().passes[:2]
    kept_m = miss_m(first, truth.state(hours_of(second.stop)))
    assert first.stop == second.start and hours_of(second.stop) == pytest.approx(los_h, abs=0.01)
    assert 10_000 < kept_m <= first.error_bound_m < 1.3 * kept_m
    assert first.warnings == ["outside_beam"] and first.cause.endswith(f"{burn['epoch'][:19]}, during the pass")
    assert second.warnings == []


@pytest.mark.parametrize("name", ["hard/spot5", "hard/chandra", "hard/starlink-50805", "orbits/beidou-geo"])
def test_no_state_of_a_real_orbit_is_held(name):
    config, rows = tlecast.Config(), list(tlecast.read_states(reference(f"{name}.csv.gz")))
    pipeline, intake = OfflinePipeline(config), Intake(config)
    heard = [message for row in rows[:: len(rows) // 8] for message in pipeline.run(intake.read(row), 2**61)]
    assert len(heard) > 12 and [message for message in heard if message.type == "reject"] == []


@pytest.mark.parametrize(
    "orbit",
    [Orbit(), Orbit(i=1), Orbit(n=2.006, e=0.72, i=63.4, argp=270), Orbit(n=1.0027, i=0.5)],
    ids=["polar", "equatorial", "molniya", "geostationary"],
)
def test_no_ordinary_burn_is_held_whatever_its_size_direction_and_time(orbit):
    day, truth, random = Day(), Sgp4Truth(orbit), np.random.default_rng(3)
    for hours in (0, 12, 24, 36):
        day.send(hours, truth.state(hours))
    for _ in range(25):
        burn_hours, seen_hours = np.sort(random.uniform(36.1, 48, 2))
        direction, state = random.normal(size=3), truth.state(burn_hours)
        delta_v_km_s = direction / np.linalg.norm(direction) * 10 ** random.uniform(-4.5, -1.8)
        burnt = tlecast.convert(state | {"velocity_km_s": (state["velocity_km_s"] + delta_v_km_s).tolist()})
        seen = Sgp4Truth(Orbit.of_omm(burnt.omm)).state(seen_hours)
        assert copy.deepcopy(day).post(seen_hours, seen)[0].type == "tle"


def test_a_feed_that_its_reference_shows_to_be_mislabelled_establishes_nothing():
    official = tlecast.convert(good(0))
    day = Day(satellite=(Satellite(NUMBER, reference_tle=(official.line1, official.line2)),))
    for hours in range(1, 6):
        assert day.send(hours, good(hours) | {"frame": "TEME"}).diagnosis == "wrong_frame"
    assert "far_from_reference" in day.of_type("passes")[-1].warnings
    assert day.send(6, good(6)).type == "tle" and "far_from_reference" not in day.choice().day.warnings


@pytest.mark.parametrize("wrong", [{"time_scale": "GPS"}, {"frame": "EME2000"}], ids=["time", "frame"])
def test_a_feed_that_began_mislabelled_gives_way_once_the_right_states_have_outlasted_it(wrong):
    day, truth = Day(), Sgp4Truth()
    for hours in (0, 6, 12):
        day.send(hours, truth.state(hours) | wrong)
    answers = [day.send(hours, truth.state(hours)).type for hours in (18, 24, 30, 36, 42)]
    assert answers == ["reject"] * 3 + ["tle"] * 2
    day.follow(truth, 43)


def test_a_wrong_time_that_a_burn_hid_does_not_lock_out_the_right_states(day):
    burnt = FlownTruth.low().burnt(38, 2.0)
    assert day.send(44, redated(burnt.state(44), -18) | {"maneuver": True}).type == "tle"
    assert [day.send(hours, burnt.state(hours)).type for hours in (46, 48)][1] == "tle"
    day.follow(burnt, 49)


def test_a_label_that_changes_just_after_a_burn_is_doubted(day):
    burnt = FlownTruth.low().burnt(38, 2.0)
    assert day.send(44, burnt.state(44, time_scale="GPS")).diagnosis == "wrong_time_scale"
    assert day.send(46, burnt.state(46)).warnings == ["maneuver_suspected"]
    day.follow(burnt, 47)


def test_a_table_that_begins_beyond_the_schedule_is_held_for_a_wrong_time_scale(day):
    table = FlownTruth.low().table(90, 110)
    (reject,) = day.post(37, table | {"time_scale": "GPS"})
    assert reject.diagnosis == "wrong_time_scale" and day.post(37, table) == [None]


def test_a_wrong_frame_just_after_a_burn_is_held_however_often(day):
    burnt = FlownTruth.low().burnt(38, 2.0)
    day.send(44, burnt.state(44))
    assert {day.send(hours, burnt.state(hours, frame="TEME")).diagnosis for hours in (46, 48, 50)} == {"wrong_frame"}


def test_a_wrong_time_scale_is_named_after_days_of_coasting(day):
    assert day.settle(100).post(104, good(104) | {"time_scale": "GPS"})[0].diagnosis == "wrong_time_scale"


def test_a_wrong_hour_is_named_for_a_real_satellite_that_hovers():
    rows, day = list(tlecast.read_states(reference("orbits", "beidou-geo.csv.gz"))), Day(forecast=True)
    hours = [(datetime.fromisoformat(row["epoch"]) - EPOCH) / timedelta(hours=1) for row in rows]
    *known, last = np.searchsorted(hours, hours[0] + np.array([0, 12, 24, 36, 42]))
    for row in known:
        day.send(hours[row], rows[row])
    assert "1 hour(s) later" in day.post(hours[last], redated(rows[last], -3600))[0].message


def test_a_neighbours_state_is_named_though_a_burn_would_explain_it_but_a_companion_is_not(day):
    truth = FlownTruth.low()

    def ahead(hours):
        return redated(truth.state(hours + 1 / 30), -120) | {"norad_id": 7}

    docked, burnt = copy.deepcopy(day), truth.burnt(38, 2.0)
    day.send(
        36,
        truth.table(35, 60, norad_id=7)
        | {
            "epochs": [ahead(35 + k / 30)["epoch"] for k in range(751)],
            "states": truth.table(35 + 1 / 30, 60 + 1 / 30)["states"],
        },
    )
    assert day.post(48, ahead(48) | {"norad_id": NUMBER})[0].diagnosis == "wrong_satellite"
    docked.send(36, burnt.table(35, 60, norad_id=7))
    assert docked.post(48, burnt.state(48))[0].type == "tle"


def test_a_transfer_burn_is_confirmed_by_the_next_state(day):
    raised = FlownTruth.low().burnt(38, 480.0)
    assert [day.send(hours, raised.state(hours)).type for hours in (42, 44)] == ["reject", "tle"]
