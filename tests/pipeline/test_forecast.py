"""Refinement through the offline pipeline, against real orbits and against simulated ones."""

import math
from datetime import datetime, timedelta

import brahe
import numpy as np
import pytest
from skyfield.api import EarthSatellite, load, wgs84

import tlecast
from support import EPOCH, KOMPSAT, Orbit, json_lines, printed, pushed, reference, run, table_of, worst_miss_m
from tlecast.intake.message import Intake
from tlecast.orbit.iers import iers_tables
from tlecast.orbit.time import iso
from tlecast.pipeline.from_files.offline import OfflinePipeline
from tlecast.prediction.dynamics import Pushes
from tlecast.prediction.propagator import Propagator

SVALBARD = tlecast.Station("svalbard", 78.2297, 15.3975, 500.0, 5.0)
DAEJEON = tlecast.Station("daejeon", 36.3807, 127.3557, 94.0, 5.0)
INTAKE = Intake(tlecast.Config())


def replay(messages, station=SVALBARD, **settings):
    """For each input, what a worker publishes."""
    failures = []
    pipeline = OfflinePipeline(tlecast.Config(station=(station,), **settings), failures.append)
    outputs = [list(pipeline.run(INTAKE.read(message), 2**61)) for message in messages]
    assert failures == []
    return outputs


def in_teme(states):
    rows = [INTAKE.state(state) for state in states]
    fixed = {"norad_id": 1, "time_scale": "UTC", "frame": "TEME"}
    return [
        fixed | {"epoch": iso(r.epoch_us), "position_km": [*r.teme[:3]], "velocity_km_s": [*r.teme[3:]]} for r in rows
    ]


def between(states, start, hours=24, stop=None):
    stop = stop or (datetime.fromisoformat(start) + timedelta(hours=hours)).isoformat()
    return [state for state in states if start <= state["epoch"] <= stop]


def pass_misses_m(plan, truth, hours=12):
    soon = between(truth, plan.state_epoch, hours)
    return [worst_miss_m(one, seen) for one in plan.passes if (seen := between(soon, one.start, stop=one.stop))]


def noisy(states, seed=2):
    random = np.random.default_rng(seed)
    noise = {"position_km": 3e-3, "velocity_km_s": 3e-6}
    return [s | {key: (s[key] + random.normal(0, sigma, 3)).tolist() for key, sigma in noise.items()} for s in states]


@pytest.fixture(scope="module")
def flown():
    """A simulated orbit at 500 km, every 2 minutes, by brahe with other settings than the product's."""

    def fly(first, hours):
        brahe.set_global_eop_provider(brahe.StaticEOPProvider.from_zero())
        brahe.set_global_space_weather_provider(
            brahe.StaticSpaceWeatherProvider.from_values(3.0, 15.0, 120.0, 120.0, 80)
        )
        value, start = brahe.ParameterSource.value, datetime.fromisoformat(first["epoch"])
        forces = brahe.ForceModelConfig(
            gravity=brahe.GravityConfiguration(degree=50, order=50),
            drag=brahe.DragConfiguration(brahe.AtmosphericModel.NRLMSISE00, value(0.03), value(1.0)),
            third_body=[
                brahe.ThirdBodyConfiguration(body, brahe.EphemerisSource.LowPrecision)
                for body in (brahe.ThirdBody.SUN, brahe.ThirdBody.MOON)
            ],
            mass=value(1.0),
        )
        epoch = brahe.Epoch.from_datetime(*start.timetuple()[:5], 0.0, 0.0, brahe.TimeSystem.UTC)
        method = brahe.NumericalPropagationConfig.with_method(brahe.IntegrationMethod.RKF78).with_max_step(120.0)
        vector_m = 1e3 * np.array(first["position_km"] + first["velocity_km_s"])
        propagator, states = brahe.NumericalOrbitPropagator(epoch, vector_m, method, forces), [first]
        for step in range(1, hours * 30 + 1):
            propagator.propagate_to(epoch + 120.0 * step)
            vector, moment = (propagator.current_state() / 1e3).tolist(), start + timedelta(minutes=2 * step)
            states.append(first | {"epoch": moment.isoformat(), "position_km": vector[:3], "velocity_km_s": vector[3:]})
        return states

    quiet = fly(Orbit(n=15.2, i=97.4).state(frame="GCRF"), 72)
    burnt = quiet[: 30 * 30] + fly(pushed(quiet[30 * 30], 0.05), 42)
    return in_teme(quiet), in_teme(burnt)


def test_a_noisy_feed_is_calibrated_and_the_forecast_knows_its_error(flown):
    truth = flown[0]
    outputs = replay(noisy(truth[:1441:360]))
    assert all([m.type for m in out] == ["tle", "tle", "passes"] and not out[1].warnings for out in outputs)
    point, day, plan = outputs[-1]
    assert (point.bstar_source, day.kind, point.prediction_miss.kind) == ("estimated", "forecast", "forecast")
    assert worst_miss_m(day, between(truth, day.state_epoch)) == pytest.approx(day.solver.max_m, abs=300)
    assert day.solver.max_m < 1400 and np.median(pass_misses_m(plan, truth)) < 40
    for one in plan.passes:
        if seen := between(truth, one.start, stop=one.stop):
            assert worst_miss_m(one, seen) < one.max_m + 4 * one.forecast_sigma_m


def test_a_small_burn_is_noticed_at_once_and_the_drag_survives(flown):
    truth = flown[1]
    outputs = replay(truth[:1441:360])
    assert [out[1].warnings for out in outputs] == [[], [], [], ["maneuver_suspected"], []]
    for _, day, _ in outputs[3:]:
        assert worst_miss_m(day, between(truth, day.state_epoch)) < 2500
    assert outputs[4][0].omm["BSTAR"] == pytest.approx(outputs[3][0].omm["BSTAR"], rel=0.2)


def test_one_bad_state_does_not_spoil_the_next(flown):
    truth, feed = flown[0], flown[0][:1441:360]
    feed[3] = pushed(feed[3], 0.2)
    outputs = replay(feed)
    assert outputs[3][1].warnings == ["maneuver_suspected"]
    assert (outputs[4][1].warnings, outputs[4][1].burns_seen) == (["outlier_dropped"], [])
    assert np.median(pass_misses_m(outputs[4][2], truth)) < 40


def test_a_feed_that_is_coarser_than_thought_is_learnt():
    outputs = replay([Orbit(n=14.2, bstar=1e-4).state(360 * k) for k in range(7)], DAEJEON)
    assert [out[1].warnings for out in outputs[-3:]] == [[], [], []]


def test_without_a_forecast_the_history_is_fitted(flown):
    outputs = replay(flown[0][:1441:360], forecast=False)
    assert [[m.kind for m in out] for out in outputs[:2]] == [["point", "point"], ["point", "history", "history"]]
    assert worst_miss_m(outputs[-1][1], between(flown[0], outputs[-1][1].state_epoch)) < 4000
    assert outputs[-1][0].bstar_source == "estimated"


def test_a_table_gives_passes_to_metres_on_both_sides_of_a_burn(flown):
    rows = flown[1][600:1400]
    burnt = Orbit.of_omm(tlecast.convert(pushed(rows[300], 5.0)).omm)
    rows = rows[:301] + [burnt.state(2 * k, 1) for k in range(1, 500)]
    ((day, plan),) = replay([table_of(rows)])
    assert (day.kind, day.warnings) == ("ephemeris", ["maneuver_ahead"])
    assert worst_miss_m(day, rows[:301]) < 1000
    assert len(plan.passes) >= 10 and max(pass_misses_m(plan, rows, 24)) < 25


def test_a_segment_boundary_is_not_crossed_however_small_the_step(flown):
    ((day, _),) = replay([table_of(flown[0][:800], segment_starts=[100])])
    assert day.warnings == ["maneuver_ahead"] and day.solver.max_m < 500


@pytest.mark.parametrize(
    "orbit",
    [Orbit(), Orbit(n=2.006, e=0.72, i=63.4, argp=270), Orbit(n=1.0027, i=2, anomaly=176)],
    ids=["low", "molniya", "geostationary"],
)
def test_the_passes_cover_all_that_skyfield_sees(orbit):
    rows = [orbit.state(2 * k) for k in range(730)]
    ((_, plan),) = replay([table_of(rows)], DAEJEON)
    own, seconds = tlecast.convert(rows[0]), np.arange(0, 86400, 20)
    times = load.timescale().utc(*EPOCH.timetuple()[:5], seconds)
    sky = EarthSatellite(own.line1, own.line2) - wgs84.latlon(36.3807, 127.3557, 94.0)
    elevation_deg = sky.at(times).altaz()[0].degrees
    planned = np.zeros(len(seconds), bool)
    for one in plan.passes:
        start, stop = ((datetime.fromisoformat(text) - EPOCH).total_seconds() for text in (one.start, one.stop))
        planned |= (inside := (seconds >= start) & (seconds <= stop))
        assert stop - start <= 7201 and one.max_m < 60
        around = np.clip(seconds[inside][elevation_deg[inside].argmax()] + np.arange(-20, 21), start, stop)
        peak_deg = sky.at(load.timescale().utc(*EPOCH.timetuple()[:5], around)).altaz()[0].degrees.max()
        assert one.max_elevation_deg == pytest.approx(peak_deg, abs=0.05)
    assert planned.any() and planned[elevation_deg > 5.01].all() and not planned[elevation_deg < 4.8].any()
    epochs = [one.omm["EPOCH"] for one in plan.passes]
    assert epochs == sorted(set(epochs)) and [p.start for p in plan.passes] == sorted(p.start for p in plan.passes)


def test_a_satellite_about_to_reenter_is_flagged():
    ((_, day, _),) = replay([Orbit(n=16.45, e=0.0005, i=51).state()])
    assert day.kind == "forecast" and "reentry" in day.warnings


def test_a_leap_second_between_two_states_is_no_burn():
    start = INTAKE.state(KOMPSAT | {"epoch": "2016-12-31T12:00:00"})
    dynamics = Propagator(iers_tables(), True).dynamics(start.epoch_us, np.array(start.teme))
    (leg := dynamics.leg(np.array(start.teme), 0.0, 1, Pushes(0.01, 0.01), ())).rows_until(15 * 3600.0)
    # The flight counts real seconds, so after midnight its clock is one ahead of UTC.
    epochs = "2016-12-31T12:00:00", "2016-12-31T17:00:00", "2016-12-31T22:00:00", "2017-01-01T02:59:59"
    states = [
        KOMPSAT | {"epoch": epoch, "position_km": row[:3], "velocity_km_s": row[3:]}
        for epoch, row in zip(epochs, leg.at(5 * 3600.0 * np.arange(4)).T.tolist(), strict=True)
    ]
    assert replay(states)[3][1].warnings == []


def test_offline_replay_gives_the_same_output_every_time(tmp_path, flown):
    (path := tmp_path / "states.jsonl").write_text(json_lines([*flown[0][:121:60], KOMPSAT | {"frame": "?"}]))
    first, second = (run("replay", path, "--offline", status=1) for _ in range(2))
    assert first.stdout == second.stdout
    assert [m.get("kind", m["type"]) for m in printed(first)] == ["point", "forecast"] * 3 + ["reject"]


@pytest.mark.parametrize(
    ("name", "station", "day_m", "pass_m"),
    [("sentinel3a", SVALBARD, 1080, 15), ("galileo-eccentric", SVALBARD, 750, 100), ("beidou-geo", DAEJEON, 1550, 100)],
)
def test_real_orbits_with_a_noisy_feed(name, station, day_m, pass_m):
    rows = list(tlecast.read_states(reference("orbits", f"{name}.csv.gz")))
    truth = in_teme(between(rows, rows[0]["epoch"], 73))
    step = round(len(between(truth, truth[0]["epoch"], 12)) - 1)
    _, day, plan = replay(noisy(truth[: 4 * step + 1 : step]), station)[-1]
    assert worst_miss_m(day, between(truth, day.state_epoch)) < day_m
    assert np.median(pass_misses_m(plan, truth)) < pass_m


def test_the_real_reboost_of_the_iss():
    rows = tlecast.read_states(reference("ccsds", "nasa", "ISS_2023-04-17.oem"), norad_id=25544)
    truth = in_teme(between(rows, "2023-04-28T12", 100))
    feed = [between(truth, (datetime(2023, 4, 28, 12) + timedelta(hours=12 * k)).isoformat())[0] for k in range(7)]
    outputs = replay(feed, DAEJEON)
    assert outputs[4][0].warnings == ["maneuver_suspected"] and math.isfinite(outputs[4][0].prediction_miss.total_m)
    assert max(worst_miss_m(day, between(truth, day.state_epoch)) for _, day, _ in outputs[4:]) < 5000
