from itertools import islice

import numpy as np
import pytest

import tlecast
from support import EPOCH, Orbit, miss_m, pushed, reference, worst_miss_m
from tlecast.fitting.arc_fit import arc_fit
from tlecast.fitting.fitted_tle import spread_of
from tlecast.fitting.partials import position_shifts_km
from tlecast.intake.message import Intake
from tlecast.numerics.least_squares import least_squares
from tlecast.orbit.arc import coast
from tlecast.orbit.time import from_datetime

ORBITS = {
    "low": Orbit(n=15.5, i=51.6, bstar=3e-4),
    "circular equatorial": Orbit(n=15.2, e=0, i=0, bstar=1e-4),
    "retrograde": Orbit(n=15.0, i=170, bstar=2e-3),
    "decaying": Orbit(n=16.0, e=0.005, i=72, bstar=1e-3),
    "molniya": Orbit(n=2.006, e=0.72, i=63.4),
    "navigation": Orbit(n=2.0056, e=0.005, i=55),
    "geostationary": Orbit(n=1.0027, e=2e-4, i=0.015, raan=250),
    "geostationary in the equator": Orbit(n=1.0027, e=2e-4, i=0.001, raan=100),
}


@pytest.mark.parametrize(
    "minutes", [[0, 720], range(0, 1441, 5), range(0, 7201, 720)], ids=["two", "a day", "five days"]
)
@pytest.mark.parametrize("name", ORBITS)
def test_states_of_sgp4_are_followed_to_the_printed_digits(name, minutes):
    states = [ORBITS[name].state(minute) for minute in minutes]
    made = tlecast.fit([*states[:-1], states[-1] | {"tle_epoch": states[0]["epoch"]}])
    assert made.solver.converged and made.solver.max_m == pytest.approx(worst_miss_m(made, states), abs=0.01)
    assert made.solver.max_m < 3e-3 * max(np.linalg.norm(state["position_km"]) for state in states)
    if ORBITS[name].bstar:
        assert (made.omm["BSTAR"], made.bstar_source) == (pytest.approx(ORBITS[name].bstar, rel=0.01), "estimated")


@pytest.mark.parametrize("seed", range(12))
def test_partials_without_propagation_agree_with_python_sgp4(seed):
    random = np.random.default_rng(seed)
    n = random.uniform(7.0, 15.2)
    base = np.array([n, 0.002 + 0.02 * (15.2 - n) * random.random(), *random.uniform(5, 160, 4), 1e-4])
    nudged = base + np.eye(8, 7, -1) * [1e-6, 1e-6, 1e-4, 1e-4, 1e-4, 1e-4, 1e-5]
    orbits, minutes = [Orbit(*row) for row in nudged], np.arange(-720.0, 721.0, 20.0)
    flown = np.array([[np.ravel(orbit.record.sgp4_tsince(t)[1:]) for t in minutes] for orbit in orbits])
    keys = "ecco", "argpo", "inclo", "mo", "no_kozai", "nodeo"
    elements = np.array([[getattr(orbit.record, key) for orbit in orbits] for key in keys])
    shifts_km = position_shifts_km(elements, nudged[:, 6], from_datetime(EPOCH), minutes, flown[0].T)
    expected_km = (flown[1:, :, :3] - flown[0, :, :3]).reshape(7, -1).T
    errors = np.linalg.norm(shifts_km - expected_km, axis=0) / np.linalg.norm(expected_km, axis=0)
    assert errors[:6].max() < 0.01 and errors[6] < 0.2


def test_a_wrong_first_jacobian_does_not_change_the_minimum():
    random = np.random.default_rng(1)
    matrix, targets = random.normal(size=(30, 4)), random.normal(size=(30, 1))
    wrong = matrix + 0.2 * random.normal(size=matrix.shape)
    found = least_squares(
        lambda x: matrix @ x - targets, np.ones(4), np.full(4, 1e-6), np.full(4, -np.inf), jacobian=wrong
    )
    assert found.converged and found.x == pytest.approx(np.linalg.lstsq(matrix, targets[:, 0])[0], abs=1e-6)


@pytest.mark.parametrize(
    "shared",
    [
        {},
        {"name": "KOMPSAT", "bstar": 1e-4, "id": "day 1", "cospar_id": "1999-070A"},
        {"time_scale": "GPS", "frame": "TOD"},
        {"rev_number": 77},
        {"tle_epoch": "2024-03-01T03:00:00"},
    ],
)
@pytest.mark.parametrize("order", [list, reversed, lambda states: [*states, states[-1]]])
def test_alike_states_fit_as_they_do_one_by_one(shared, order):
    states = list(order([ORBITS["low"].state(minute, **shared) for minute in range(0, 600, 5)]))
    together, singly = tlecast.fit(states), tlecast.fit([states[0] | {"remark": ""}, *states[1:]])
    assert (together.line1, together.line2, together.warnings) == (singly.line1, singly.line2, singly.warnings)
    assert (together.name, together.state_id, together.state_epoch) == (
        singly.name,
        singly.state_id,
        singly.state_epoch,
    )


@pytest.mark.parametrize(
    ("change", "code"),
    [
        ({"epoch": "2024-02-30T00:00:00"}, "bad_epoch"),
        ({"epoch": "2057-03-01T00:00:00"}, "bad_epoch"),
        ({"epoch": "today"}, "bad_epoch"),
        ({"frame": "MARS"}, "unknown_frame"),
        ({"position_km": ["7000", 0.0, 0.0]}, "bad_field"),
        ({"position_km": [np.nan, 0.0, 0.0]}, "not_finite"),
        ({"position_km": [7e6, 0.0, 0.0]}, "wrong_units"),
        ({"position_km": [6000.0, 0.0, 0.0]}, "inside_earth"),
        ({"velocity_km_s": [0.0, 11.5, 0.0]}, "escape_orbit"),
        ({"velocity_km_s": [0.0, 0.1, 0.0]}, "not_an_orbit"),
    ],
)
def test_one_faulty_state_among_many_is_named(change, code):
    states = [ORBITS["low"].state(minute) for minute in range(20)]
    states[7] |= change
    with pytest.raises(tlecast.InputError) as caught:
        tlecast.fit(states)
    assert caught.value.code == code


def test_two_states_weeks_apart_with_heavy_drag():
    orbit = Orbit(n=15.6, i=51.6, bstar=1.5e-3)
    made = tlecast.fit(states := [orbit.state(0), orbit.state(20 * 1440)])
    assert worst_miss_m(made, states) < 2000 and made.solver.converged


@pytest.mark.parametrize(
    ("name", "minutes"), [("low", [0, 0.5, 1]), ("navigation", [0, 700, 1400]), ("geostationary", [0, 900])]
)
def test_bstar_stays_at_its_prior_where_the_states_cannot_tell(name, minutes):
    random = np.random.default_rng(3)
    states = [ORBITS[name].state(minute, bstar=2e-4) for minute in minutes]
    for state in states:
        state["position_km"] = (state["position_km"] + random.normal(0, 0.02, 3)).tolist()
    made = tlecast.fit(states)
    assert (made.omm["BSTAR"], made.bstar_source) == (pytest.approx(2e-4, abs=2e-5), "message")


@pytest.mark.parametrize("step_min", [1, 60, 720])
def test_a_fit_does_not_cross_a_burn(step_min):
    before = [ORBITS["low"].state(step_min * k) for k in range(8)]
    after = Orbit.of_omm(tlecast.convert(pushed(before[-1], 3.0) | {"bstar": 3e-4}).omm)
    later = [after.state(step_min * k) for k in range(1, 6)]
    made = tlecast.fit(before + later)
    short = [] if step_min == 720 else ["short_arc"]
    assert made.warnings == ["maneuver_suspected", *short] and worst_miss_m(made, later) < 30


def test_one_bad_state_is_left_out():
    states = [ORBITS["low"].state(minute) for minute in range(0, 1440, 30)]
    made = tlecast.fit([*states[:20], pushed(states[20], 20.0), *states[21:]])
    assert made.warnings == ["outlier_dropped"] and worst_miss_m(made, states) < 30
    assert made.solver.dropped_states == 1


@pytest.mark.parametrize(
    ("states", "cause"),
    [
        ([Orbit().state()] * 2, "needs two"),
        ([], "needs two"),
        ([Orbit().state(0, 1), Orbit().state(9, 2)], "one satellite"),
    ],
)
def test_what_cannot_be_fitted_is_refused(states, cause):
    with pytest.raises(tlecast.InputError, match=cause):
        tlecast.fit(states)


def test_the_slow_reboost_in_nasas_table_is_found():
    made = tlecast.fit(tlecast.read_states(reference("ccsds", "nasa", "ISS_2023-04-17.oem"), norad_id=25544))
    assert made.warnings == ["maneuver_suspected"] and made.solver.max_m < 1500


def test_a_real_day_fits_far_better_than_one_state_predicts():
    states = list(islice(tlecast.read_states(reference("orbits", "swarm-a.csv.gz")), 0, 1441, 5))
    teme = [Orbit.of_omm(made.omm).state() for made in tlecast.convert_many(states)]
    made = tlecast.fit(states)
    assert made.warnings == [] and made.solver.rms_m < 650 and abs(made.omm["BSTAR"]) < 3e-4
    assert miss_m(Orbit.of_omm(tlecast.convert(states[0]).omm), teme[-1]) > made.solver.max_m


@pytest.mark.parametrize("name", ["sentinel3a", "swarm-a"])
@pytest.mark.parametrize("burn_row", [None, 144, 216, 270, 283])
def test_a_fit_that_is_calm_enough_to_skip_the_estimator_hides_no_burn_of_a_decimetre_a_second(name, burn_row):
    rows = list(islice(tlecast.read_states(reference("orbits", f"{name}.csv.gz")), 0, 1441, 5))
    table = Intake(tlecast.Config()).as_table(rows)
    epochs_us, teme = table.epochs_us, table.teme
    if burn_row:
        seconds = (epochs_us[burn_row:] - epochs_us[burn_row]) / 1e6
        before = teme[:, [burn_row]].repeat(len(seconds), 1)
        after = before * np.repeat([1.0, 1.0 + 1e-4 / np.linalg.norm(before[3:, 0])], 3)[:, None]
        teme[:, burn_row:] += coast(after, seconds, 0.2) - coast(before, seconds, 0.2)
    assert arc_fit(epochs_us, teme, int(epochs_us[-1]), (0.0, spread_of(0.0)), 0.0).is_calm() == (burn_row is None)
