import math
from datetime import datetime
from importlib.resources import files

import numpy as np
import pytest

import tlecast
from support import KOMPSAT, Orbit, is_well_formed, miss_m, reference, worst_miss_m
from tlecast.conversion import point
from tlecast.formats.readers.tles.tle_lines import read_tles

# Ranges of mean motion in rev/day, eccentricity, inclination, and the days from the TLE's epoch to the state.
KINDS = {
    "low": ((12, 16.3), (0, 0.01), (0, 180), 0),
    "circular": ((1, 16), (0, 0), (0, 180), 0),
    "equatorial": ((1, 16), (0, 0.01), (0, 0), 0),
    "retrograde equatorial": ((7, 16), (0, 0.01), (180, 180), 0),
    "nearly so": ((1, 16), (0, 0.02), (179.5, 180), 0),
    "critically inclined": ((2, 15), (0, 0.05), (63.43, 63.44), 0),
    "at the 225-minute switch": ((6.398, 6.402), (0, 0.4), (0, 180), 0),
    "at the Lyddane switch": ((1, 6), (0, 0.4), (11.44, 11.48), 0),
    "geostationary": ((0.99, 1.01), (0, 0.001), (0, 0.06), 0),
    "equatorial transfer": ((2.2, 2.3), (0.7, 0.73), (0, 0.1), 0),
    "highly eccentric": ((0.07, 0.5), (0.6, 0.95), (0, 180), 0),
    "low, five days on": ((13, 15.7), (0, 0.01), (0, 179), 5),
    "low, five days back": ((13, 15.7), (0, 0.01), (0, 179), -5),
    "decaying, three days on": ((15.9, 16.2), (0, 0.01), (0, 179), 3),
    "molniya, 200 days on": ((2.0, 2.012), (0.68, 0.74), (62, 65), 200),
    "geostationary, a year on": ((1.002, 1.0035), (0, 0.001), (0, 0.3), 365),
}


def assert_truthful(made, state):
    position, velocity = Orbit.of_omm(made.omm).at(state["epoch"])
    position_m, velocity_m_s = (
        1e3 * math.dist(position, state["position_km"]),
        1e3 * math.dist(velocity, state["velocity_km_s"]),
    )
    assert made.solver.residual_m == pytest.approx(position_m, abs=1e-3)
    assert made.solver.converged == (max(position_m, velocity_m_s) <= 0.01)
    assert ("not_converged" in made.warnings) != made.solver.converged
    assert is_well_formed(made.line1) and is_well_formed(made.line2)
    assert made.solver.printed_error_m == pytest.approx(worst_miss_m(made, [state]), abs=0.01)
    assert Orbit.of_lines(made.line1, made.line2).epoch == datetime.fromisoformat(made.omm["EPOCH"])


@pytest.mark.parametrize("kind", KINDS)
def test_every_state_that_sgp4_made_comes_back(kind):
    *ranges, days = KINDS[kind]
    random, states = np.random.default_rng(list(KINDS).index(kind)), []
    while len(states) < 60:
        epoch = datetime(random.integers(1990, 2040), random.integers(1, 13), 1)
        elements = [random.uniform(*limits) for limits in ranges]
        orbit = Orbit(*elements, *random.uniform(0, 360, 3), round(random.uniform(0, 1e-3), 8), epoch)
        if state := orbit.state(days * 1440, bstar=orbit.bstar, tle_epoch=epoch.isoformat()):
            states.append(state)
    for made, state in zip(tlecast.convert_many(states), states, strict=True):
        assert made.solver.converged, state
        assert_truthful(made, state)


def test_any_ellipse_converges_or_says_that_it_did_not():
    random, states = np.random.default_rng(1), []
    for _ in range(700):
        perigee_km, e = 6500 * 10 ** random.uniform(0, 0.9), random.choice([0, 1e-7, 1e-3, 0.1, 0.8]) * random.random()
        inclination = random.choice([0, 0.01, 63.4, 90, 179.99, 180, random.uniform(0, 180)])
        angles = dict(zip(("raan_deg", "argp_deg", "mean_anomaly_deg"), random.uniform(0, 360, 3), strict=True))
        keplerian = {"a_km": perigee_km / (1 - e), "e": e, "i_deg": inclination} | angles
        states.append(
            {key: KOMPSAT[key] for key in ("norad_id", "epoch", "time_scale", "frame")} | {"keplerian": keplerian}
        )
    answers = list(tlecast.convert_many(states))
    intake = tlecast.intake.message.Intake(tlecast.Config())
    for answer, state in zip(answers, states, strict=True):
        if isinstance(answer, tlecast.Reject):
            assert answer.code in ("not_converged", "unprintable")
        else:
            teme = intake.state(state).teme
            assert_truthful(answer, state | {"position_km": teme[:3], "velocity_km_s": teme[3:]})
            assert answer.solver.residual_m < 0.5 * math.hypot(*teme[:3])
        if 1 < state["keplerian"]["i_deg"] < 179:
            assert answer.solver.converged


def test_the_verification_cases_of_python_sgp4():
    lines = [x[:69] for x in (files("sgp4") / "SGP4-VER.TLE").read_text().splitlines() if x[:2] in ("1 ", "2 ")]
    orbits = [Orbit.of_lines(*pair) for pair in zip(lines[::2], lines[1::2], strict=True)]
    states = [state for o in orbits for minutes in (0, 20, 720) if (state := o.state(minutes, bstar=o.bstar))]
    answers = list(tlecast.convert_many(states))
    converged = 0
    for answer, state in zip(answers, states, strict=True):
        if isinstance(answer, tlecast.Tle):
            assert_truthful(answer, state)
            converged += answer.solver.converged
    # Object 33333 is a made-up fall through the Earth, and 25954 drifts into SDP4's fold after 720 minutes.
    assert (len(states), converged) == (94, 91)


@pytest.mark.parametrize(
    "lines",
    [
        (
            "1 33153U 08034A   21327.46310733 -.00000207  00000+0  00000+0 0  9990",
            "2 33153   0.0042  20.7353 0003042 213.9370 323.2156  1.00270917 48929",
        ),
        (
            "1 26451U 00043A   10130.13784012 -.00000276  00000-0  10000-3 0  3866",
            "2 26451 000.0000 266.1044 0001893 160.7642 152.5985 01.00271160 35865",
        ),
    ],
)
def test_real_geostationary_satellites_in_the_fold(lines):
    made = tlecast.convert(state := Orbit.of_lines(*lines).state())
    assert miss_m(Orbit.of_omm(made.omm), state) < 0.01
    assert made.omm["INCLINATION"] <= float(lines[1][8:16]) + 1e-6


def test_of_two_roots_the_one_nearer_the_equator_is_chosen():
    orbits = [Orbit(n=1.0027, e=2e-4, i=0.03, raan=raan) for raan in range(0, 360, 5)]
    inclinations = [made.omm["INCLINATION"] for made in tlecast.convert_many(orbit.state() for orbit in orbits)]
    assert max(inclinations) < 0.03 + 1e-6 and min(inclinations) < 0.029


def test_where_no_root_exists_the_nearest_goes_out_with_a_warning():
    answers = []
    for raan in range(0, 360, 30):
        keplerian = {"a_km": 42164.2, "e": 1e-4, "i_deg": 0.004, "raan_deg": raan, "argp_deg": 0, "mean_anomaly_deg": 9}
        answers.append(tlecast.convert(KOMPSAT | {"position_km": None, "keplerian": keplerian}))
    unreached = [made for made in answers if not made.solver.converged]
    assert unreached and all(m.warnings == ["not_converged"] and 0.01 < m.solver.residual_m < 9000 for m in unreached)


def test_rounding_does_not_carry_a_tle_over_the_225_minute_jump():
    low, high = 6.39, 6.41
    for _ in range(60):
        middle = (low + high) / 2
        low, high = (middle, high) if Orbit(n=middle, i=50).record.method == "d" else (low, middle)
    for n in (low - 1e-9, high + 1e-9):
        assert tlecast.convert(Orbit(n=n, i=50).state()).solver.printed_error_m < 30


def test_a_batch_gives_the_lines_of_single_conversions():
    states = [Orbit(n=1.5 + k / 39.9, e=0.2 / (k + 1), raan=k).state(k, bstar=1e-4) for k in range(600)]
    together = list(tlecast.convert_many(states))
    for state, made in [*zip(states, together, strict=True)][19::20]:
        alone = tlecast.convert(state)
        assert (alone.line2, alone.line1[:33]) == (made.line2, made.line1[:33])
        assert alone.omm["MEAN_MOTION_DOT"] == pytest.approx(made.omm["MEAN_MOTION_DOT"], rel=1e-3, abs=1e-9)


def test_a_fault_in_the_solver_costs_one_state(monkeypatch):
    message = point.tle_message
    monkeypatch.setattr(
        point, "tle_message", lambda state, *rest: message(state, *rest) if state.norad_id != 2 else 1 / 0
    )
    answers = tlecast.convert_many(KOMPSAT | {"norad_id": number} for number in (1, 2, 3))
    assert [getattr(answer, "code", "ok") for answer in answers] == ["ok", "internal_error", "ok"]


def test_the_active_catalogue():
    tles = list(read_tles(reference("catalogs", "celestrak-active-2026-07.3le.gz")))
    orbits = [Orbit.of_lines(one.line1, one.line2) for one in tles]
    states = [orbit.state(bstar=orbit.bstar) for orbit in orbits]
    answers = list(tlecast.convert_many(states))
    assert len(answers) == 16_126
    assert max(miss_m(Orbit.of_omm(made.omm), state) for made, state in zip(answers, states, strict=True)) <= 0.01
    assert sum(made.line2[8:63] == one.line2[8:63] for made, one in zip(answers, tles, strict=True)) >= 16_110


def test_a_point_tle_is_valid_for_the_day_after_its_state_whatever_its_epoch():
    state = Orbit().state() | {"epoch": "2024-02-28T23:59:59.000123"}
    for made in tlecast.convert_many([state, state | {"tle_epoch": "2024-02-27T12:00:00"}]):
        assert (made.valid_from, made.valid_until) == ("2024-02-28T23:59:59.000123", "2024-02-29T23:59:59.000123")
        assert made.error_bound_m is None


def test_a_large_batch_of_every_kind_converges_and_tells_the_truth():
    random, states = np.random.default_rng(2), []
    for *ranges, days in [KINDS["low"]] * 5 + list(KINDS.values()):
        for _ in range(0 if days else 50):
            elements = [random.uniform(*limits) for limits in ranges]
            orbit = Orbit(*elements, *random.uniform(0, 360, 3), random.choice([0.0, 1e-4, 0.5]))
            # Whole seconds, which a printed epoch misses by a fraction of a millisecond.
            if state := orbit.state(bstar=orbit.bstar):
                states.append(state | {"epoch": f"2024-03-01T00:00:{random.integers(60):02}"})
    answers = list(tlecast.convert_many(states))
    alone = [answer for start in range(0, len(states), 100) for answer in tlecast.convert_many(states[start:][:100])]
    assert sum(made.solver.propagations == 1 for made in answers) > 200
    for made, single, state in zip(answers, alone, states, strict=True):
        assert made.solver.converged or not single.solver.converged, state
        assert_truthful(made, state)
