"""Fits of files as people bring them: predicted tables, a receiver's fixes, wrong labels."""

import json
from datetime import datetime, timedelta
from functools import cache

import numpy as np
import pytest

import tlecast
from support import EPOCH, Orbit, json_lines, pushed, reference, table_of, worst_miss_m
from tlecast.cli.main import main

LOW = Orbit(n=15.2, i=97.4, bstar=2e-4)
SPIN_RAD_S = 7.292115e-5
BY_SGP4 = tlecast.Config(forecast=False)
"""The estimator is quicker on SGP4's track, which serves where SGP4 made the states."""


def after_burn(orbit, minute, along_m_s):
    return Orbit.of_omm(tlecast.convert(pushed(orbit.state(minute, bstar=orbit.bstar), along_m_s)).omm)


def flown(minutes, burn_min=np.inf, along_m_s=0.0):
    later = after_burn(LOW, burn_min, along_m_s) if along_m_s else None
    return [LOW.state(float(at)) if at < burn_min else later.state(float(at - burn_min)) for at in minutes]


def with_noise(states, seed, noise_m, noise_m_s, bad_rows=()):
    """Simulated GNSS fixes. A bad one is off by 3 to 300 km."""
    random, fixes = np.random.default_rng(seed), []
    for row, state in enumerate(states):
        off_km = random.normal(0, noise_m / 1e3, 3)
        if row in bad_rows:
            off_km *= 3 * 10 ** random.uniform(0, 2) / np.linalg.norm(off_km)
        velocity = state["velocity_km_s"] + random.normal(0, noise_m_s / 1e3, 3)
        fixes.append(state | {"position_km": (state["position_km"] + off_km).tolist(), "velocity_km_s": [*velocity]})
    return fixes


def fit_by_sgp4(states):
    return tlecast.fit(states, config=BY_SGP4)


def span_min(made):
    return [(datetime.fromisoformat(at) - EPOCH) / timedelta(minutes=1) for at in (made.valid_from, made.valid_until)]


@cache
def real(*parts):
    return list(tlecast.read_states(reference(*parts), norad_id=25544))


def next_day_miss_m(made, states):
    end = datetime.fromisoformat(made.valid_until)
    later = [state for state in states if end < datetime.fromisoformat(state["epoch"]) < end + timedelta(days=1)]
    points = [Orbit.of_omm(point.omm).state() for point in tlecast.convert_many(later[:: len(later) // 40 + 1])]
    return worst_miss_m(made, points)


@pytest.fixture
def fit_command(tmp_path, capfd):
    def run(states, *flags):
        (path := tmp_path / "states.jsonl").write_text(json_lines(states))
        (config := tmp_path / "tlecast.toml").write_text("forecast = false\n")
        status = main(["fit", str(path), "--format", "jsonl", "--config", str(config), *flags])
        out, err = capfd.readouterr()
        return status, [json.loads(line) for line in out.splitlines()], err

    return run


@pytest.mark.parametrize("announced", [False, True])
@pytest.mark.parametrize(
    ("epoch_min", "span"), [(-60, [0, 1430]), (700, [0, 1430]), (1435, [1440, 2880]), (None, [1440, 2880])]
)
def test_the_arc_that_holds_the_epoch_is_fitted(epoch_min, span, announced):
    states = flown(range(0, 2881, 10), 1435, 2.0)
    more = {"segment_starts": [144]} if announced else {}
    if epoch_min is not None:
        more["tle_epoch"] = (EPOCH + timedelta(minutes=epoch_min)).isoformat()
    made = fit_by_sgp4([table_of(states, **more)])
    assert span_min(made) == pytest.approx(span, abs=1e-3)
    assert made.warnings == ["maneuver_ahead" if span[0] == 0 else "maneuver" if announced else "maneuver_suspected"]
    assert worst_miss_m(made, states[:144] if span[0] == 0 else states[144:]) < 30


def test_the_command_says_what_it_fitted_and_dropped(fit_command):
    status, (made,), said = fit_command(with_noise(flown(range(0, 2881, 10), 1435, 2.0), 1, 5, 0.02, {20, 200, 201}))
    assert (status, made["valid_from"][:16], made["valid_until"][:16]) == (0, "2024-03-02T00:00", "2024-03-03T00:00")
    assert "fitted 143 states from 2024-03-02T00:00:00 to 2024-03-03T00:00:00" in said
    assert "dropped 2 bad fixes" in said and "tlecast predict" in said and "--tle-epoch" in said


SAMPLINGS = {
    "every minute": np.arange(0, 1441),
    "every hour": np.arange(0, 4321, 60),
    "with gaps": [at for at in range(0, 2881, 5) if at % 700 < 400],
    "with bursts": np.union1d(np.arange(0, 2881, 10), [at + k / 60 for at in (300, 1500, 2700) for k in range(70)]),
}


@pytest.mark.parametrize(
    ("noise_m", "noise_m_s", "bad_share"), [(3, 0.02, 0), (30, 1, 0), (10, 0.1, 0.03), (20, 0.5, 0.2)]
)
@pytest.mark.parametrize("sampling", SAMPLINGS)
def test_noise_and_bad_fixes_are_no_burns(sampling, noise_m, noise_m_s, bad_share):
    minutes = SAMPLINGS[sampling]
    bad_rows = set(np.flatnonzero(np.random.default_rng(noise_m).random(len(minutes)) < bad_share).tolist())
    made = fit_by_sgp4(with_noise(flown(minutes), noise_m, noise_m, noise_m_s, bad_rows))
    assert made.warnings == (["outlier_dropped"] if bad_rows else [])
    assert worst_miss_m(made, flown(minutes[-1] + np.arange(0, 1440, 60))) < 20 * noise_m


@pytest.mark.parametrize("count", [3, 4, 5])
@pytest.mark.parametrize("step_min", [0.1, 3])
def test_a_few_noisy_fixes_all_count(count, step_min):
    assert tlecast.fit(with_noise(flown(step_min * np.arange(count)), count, 10, 0.05)).warnings == ["short_arc"]


def test_one_bad_fix_among_four_loses_no_other(fit_command):
    _, (made,), said = fit_command(with_noise(flown([0, 20, 40, 60]), 1, 10, 0.05, {2}))
    assert made["warnings"] == ["outlier_dropped", "short_arc"] and "fitted 3 states" in said


def test_hours_of_dropped_fixes_at_the_end_may_be_a_burn():
    fixes = with_noise(flown(range(0, 1441, 30)), 1, 10, 0.05, {10, *range(44, 49)})
    made = fit_by_sgp4(fixes)
    assert made.warnings == ["maneuver_suspected", "outlier_dropped"] and span_min(made) == [0, 1290]


@pytest.mark.parametrize("first", [0, 70, 141])
def test_a_burst_of_fixes_with_one_offset_is_dropped(first, fit_command):
    fixes = with_noise(flown(range(0, 1441, 10)), first, 10, 0.1)
    for fix in fixes[first : first + 4]:
        fix["position_km"][0] += 12.0
    _, (made,), said = fit_command(fixes)
    assert made["warnings"] == ["outlier_dropped"] and "dropped 4 bad fixes" in said


@pytest.mark.parametrize(("along_m_s", "noise_m_s"), [(5.0, 0.1), (0.2, 0.5), (-0.2, 0.5), (-2.0, 1.0)])
@pytest.mark.parametrize("sampling", ["with gaps", "with bursts"])
def test_a_burn_is_found_among_noise_and_bad_fixes(sampling, along_m_s, noise_m_s):
    minutes = SAMPLINGS[sampling]
    made = fit_by_sgp4(with_noise(flown(minutes, 1003, along_m_s), 5, 10, noise_m_s, range(7, 2000, 23)))
    assert "maneuver_suspected" in made.warnings and span_min(made)[0] == pytest.approx(1020, abs=40)
    assert worst_miss_m(made, flown(range(2880, 4320, 60), 1003, along_m_s)) < 500


def test_the_few_fixes_after_a_burn_are_not_taken_for_bad_ones():
    made = fit_by_sgp4(with_noise(flown(range(0, 2881, 60), 2450, 3.0), 4, 30, 1.5))
    assert made.warnings == ["maneuver_suspected", "short_arc"] and round(span_min(made)[0]) in (2460, 2520)


def test_a_short_arc_after_a_burn_takes_its_drag_from_before():
    made = fit_by_sgp4(with_noise(flown(range(0, 3000, 10), 2885, 2.0), 2, 20, 0.02))
    assert made.warnings == ["maneuver_suspected", "short_arc"]
    assert (made.omm["BSTAR"], made.bstar_source) == (pytest.approx(2e-4, rel=0.1), "estimated")


def test_positions_alone_are_fitted_among_bad_fixes(fit_command):
    fixes = with_noise(flown(range(0, 1441, 5)), 3, 10, 0, {0, 50, 51, 200})
    status, (made,), said = fit_command([fix | {"velocity_km_s": None} for fix in fixes])
    assert (status, made["warnings"]) == (0, ["outlier_dropped"]) and "dropped 4 bad fixes" in said
    assert worst_miss_m(tlecast.Tle(**made), flown(range(1440, 2880, 60))) < 100


def test_a_lone_position_is_refused_with_the_cause(fit_command):
    status, (reject,), _ = fit_command([LOW.state() | {"velocity_km_s": None}])
    assert (status, reject["code"]) == (2, "missing_field") and "too few" in reject["message"]


def earth_fixed(state):
    """Without polar motion, and from any sidereal angle."""
    angle = SPIN_RAD_S * (datetime.fromisoformat(state["epoch"]) - EPOCH).total_seconds()
    turn = np.array([[np.cos(angle), np.sin(angle), 0], [-np.sin(angle), np.cos(angle), 0], [0, 0, 1]])
    relative = relative_to_the_earth(state)["velocity_km_s"]
    return state | {"position_km": [*turn @ state["position_km"]], "velocity_km_s": [*turn @ relative]}


def relative_to_the_earth(state):
    return state | {"velocity_km_s": [*state["velocity_km_s"] - np.cross([0, 0, SPIN_RAD_S], state["position_km"])]}


def in_nautical_miles(state):
    state = Orbit(n=2.0056, i=55).state((datetime.fromisoformat(state["epoch"]) - EPOCH) / timedelta(minutes=1))
    return state | {key: [x / 1.852 for x in state[key]] for key in ("position_km", "velocity_km_s")}


@pytest.mark.parametrize("minutes", [range(4), range(0, 721, 10), [0, 300]], ids=["short", "long", "two"])
@pytest.mark.parametrize(
    ("spoil", "named"),
    [
        (earth_fixed, "Earth-fixed"),
        (lambda state: state | {"frame": "ITRF"}, "frame is inertial"),
        (relative_to_the_earth, "relative to the Earth"),
        (in_nautical_miles, "lengths are in nautical miles"),
    ],
)
def test_a_hopeless_fit_is_refused_with_the_reading_that_would_fit(spoil, named, minutes):
    with pytest.raises(tlecast.InputError, match=named) as caught:
        tlecast.fit([*map(spoil, with_noise(flown(minutes), 1, 5, 0.02))])
    assert caught.value.code == "hopeless_fit"


def test_two_satellites_under_one_number_are_refused():
    with pytest.raises(tlecast.InputError, match="one satellite") as caught:
        fit_by_sgp4([(LOW if k % 2 else Orbit(anomaly=210)).state(10 * k) for k in range(100)])
    assert caught.value.code == "hopeless_fit"


def test_nasas_table_is_fitted_from_the_epoch_up_to_the_reboost():
    states = real("ccsds", "nasa", "ISS_2023-04-17.oem")
    made = tlecast.fit([state | {"tle_epoch": "2023-04-18T00:00:00"} for state in states])
    assert made.warnings == ["maneuver_ahead", "arc_shortened"] and made.solver.max_m < 1500
    assert (made.valid_from[:13], made.valid_until[:10]) == ("2023-04-18T00", "2023-04-20")


@pytest.mark.parametrize(("stop", "warnings"), [("2024-04-20T12", []), ("2024-04-27", ["arc_shortened"])])
def test_a_real_receivers_fixes_through_a_storm_show_no_burn(stop, warnings):
    states = real("hard", "gnss-2024.csv.gz")
    made = tlecast.fit([state for state in states if state["epoch"] < stop])
    assert made.warnings == warnings and next_day_miss_m(made, states) < 5000


def test_spot5s_burns_of_a_centimetre_a_second_are_found():
    made = tlecast.fit(real("hard", "spot5.csv.gz")[::5])
    assert made.warnings == ["maneuver_suspected"] and made.valid_from[:10] == "2010-06-28"


@pytest.mark.parametrize("command", ["convert", "fit"])
def test_the_help_points_to_predict(command, capsys):
    with pytest.raises(SystemExit):
        main([command, "--help"])
    assert "predict`" in capsys.readouterr().out
