"""The values printed in the source papers."""

import math
from datetime import datetime, timedelta

import numpy as np
import pytest

import tlecast
from support import KOMPSAT, REPORT_TLE, Orbit, json_lines, printed, run
from tlecast.conversion.der_danchick_guess import der_danchick_guess
from tlecast.orbit.elements import classical_from_state, motion_rad_min

METHODS = ["newton", "lee", "der-danchick", "walter"]
LEE_TLE = Orbit(14.62292261, 0.0006329, 98.1516, 305.7348, 85.2914, 148.1408, 3.4851e-4)
REPORT_EPOCH = Orbit.of_lines(*REPORT_TLE).epoch


def digits(line2):
    return np.array([int(field.replace(".", "")) for field in line2.split()])


@pytest.mark.parametrize("method", METHODS[:3])
def test_lee_table_2(method):
    made = tlecast.convert(KOMPSAT, method=method)
    expected = digits("98.1516 305.7348 0006329 85.2914 148.1408 14.62292261")
    assert made.solver.converged and made.solver.method == method
    assert abs(digits(made.line2[8:63]) - expected).max() <= 2


@pytest.mark.parametrize(
    ("bstar", "expected_km"),
    [
        (1e-4, [0.22, 2.02, 5.59, 10.97]),
        (5e-4, [1.12, 10.08, 27.93, 54.87]),
        (1e-3, [2.24, 20.16, 55.88, 109.77]),
        (5e-3, [11.21, 100.91, 279.77, 549.85]),
    ],
)
def test_lee_table_7(bstar, expected_km):
    free, dragged = (tlecast.convert(KOMPSAT | {"bstar": value}, method="lee") for value in (0.0, bstar))
    a, b = (tlecast.propagate(made.line1, made.line2, 1440 * np.array([1, 3, 5, 7])) for made in (free, dragged))
    assert np.linalg.norm((a - b)[:, :3], axis=1).round(2).tolist() == expected_km


def test_andersen_run_1():
    position = [2328.9706707997, -5995.2208359032, 1719.9707003254]
    velocity = [2.9120722786609, -0.98341536059274, -7.0908169515364]
    state = KOMPSAT | {"epoch": REPORT_EPOCH, "position_km": position, "velocity_km_s": velocity}
    made, direct = tlecast.convert(state), tlecast.convert(state, method="walter")
    assert made.solver.iterations == 2 and direct.solver.iterations == 8
    # The thesis used the report's rounded constants.
    assert abs(digits(made.line2[8:63]) - digits(REPORT_TLE[1][8:63])).max() <= 2


def test_andersen_run_6_where_direct_iteration_fails():
    position = np.add(
        [-6687.0312717373, 1024.0383009369, -4.1046931859644], [-4.0271127081566, -2.6768241745073, 4.1105197419237]
    )
    velocity = np.add(
        [-0.71865926437086, -4.7125757148652, 6.0221085863692],
        [3.3210339852855e-3, 2.0383078498642e-3, -3.1785367071631e-3],
    )
    state = KOMPSAT | {"epoch": "1994-027T17:06:28.581120", "position_km": position, "velocity_km_s": velocity}
    made = tlecast.convert(state)
    assert made.solver.converged and made.solver.iterations == 2
    assert abs(digits(made.line2[8:63]) - digits("51.6150 171.3210 0004383 242.7692 117.2855 15.59769565")).max() <= 2
    with pytest.raises(tlecast.InputError, match="walter found no sgp4 elements"):
        tlecast.convert(state, method="walter")


@pytest.mark.parametrize(
    "row",
    [
        # Table 4.1: inclination, node, eccentricity, perigee, anomaly, mean motion. Runs 6, 7, 8 and 10 failed there.
        (73, 116, 0.00867, 53, 111, 16),
        (73, 116, 0.20658, 161, 2, 11),
        (47, 230, 0.73180, 47, 10, 2),
        (47, 230, 0.57356, 29, 30, 5),
        (0, 252, 0.00008, 191, 311, 1),
        (18, 246, 0.71975, 83, 347, 2),
        (99, 104, 0.00006, 84, 276, 14),
        (52, 171, 0.00044, 243, 117, 16),
        (52, 176, 0.00043, 248, 112, 16),
        (28, 276, 0.00105, 240, 120, 15),
        (52, 153, 0.00630, 192, 168, 16),
        (28, 77, 0.00050, 183, 177, 15),
        (67, 82, 0.00341, 164, 196, 16),
    ],
)
def test_the_default_converges_on_all_of_andersens_runs(row):
    i, raan, e, argp, anomaly, n = row
    made = tlecast.convert(Orbit(n, e, i, raan, argp, anomaly).state())
    assert made.solver.converged and float(made.line2[52:63]) == n


@pytest.mark.parametrize("axes", ["teme", "rtn"])
def test_andersens_burn_and_its_reverse(axes):
    velocity_m_s = 1e3 * tlecast.propagate(*REPORT_TLE, [0])[0, 3:]
    burn = 0.1 * velocity_m_s if axes == "teme" else np.array([-20.0, 300.0, 0.0])

    def after(text, delta_v):
        return run("maneuver", "-", "--axes", axes, "--delta-v-m-s", ",".join(map(str, delta_v)), stdin=text).stdout

    there = after("\n".join(REPORT_TLE), burn)
    if axes == "teme":  # run 1b starts from these
        assert float(there.splitlines()[2][26:33]) / 1e7 == pytest.approx(0.20658, abs=1e-5)
    back = after(there, -burn).splitlines()
    assert back[1][18:32] + back[1][53:61] == REPORT_TLE[0][18:32] + REPORT_TLE[0][53:61]
    first, last = (tlecast.propagate(*lines, [0, 90])[:, :3] for lines in (REPORT_TLE, back[1:]))
    assert abs(first - last).max() < 0.03


def test_a_burn_is_applied_at_its_time_along_its_axes():
    at = REPORT_EPOCH + timedelta(minutes=360)
    before = tlecast.propagate(*REPORT_TLE, [360])[0]
    made = tlecast.maneuver(*REPORT_TLE, [1.0, 2.0, 3.0], at=at)
    position, velocity = Orbit.of_omm(made.omm).at(at)
    radial, normal = before[:3], np.cross(before[:3], before[3:])
    axes = [axis / np.linalg.norm(axis) for axis in (radial, np.cross(normal, radial), normal)]
    assert np.dot(axes, 1e3 * (velocity - before[3:])) == pytest.approx([1, 2, 3], abs=1e-3)
    assert math.dist(position, before[:3]) < 1e-5 and made.omm["REV_AT_EPOCH"] == 105 + 4


DECAYING = Orbit(16.05824518, 0.0086731, 72.8435, 115.9689, 52.6988, 110.5714, 1.35e-3, REPORT_EPOCH)
# The paper gives a0 for the mean motion, and no epoch. Of those that a TLE can hold, this one fits its states best.
MOLNIYA_ANGLES = 63.3361, 120.0032, 0.0077, 143.8417
MOLNIYA = Orbit(1.9981758, 0.7416966, *MOLNIYA_ANGLES, 1.35e-3, datetime(1968, 7, 7, 5, 0, 0, 576))
FAR_CASES = [
    (DECAYING, 0, 75),
    (DECAYING, 1, 75),
    (DECAYING, 5, 100),
    (MOLNIYA, 10, 75),
    (MOLNIYA, 100, 100),
    (MOLNIYA, 200, 175),
]


def far_state(orbit, days):
    return orbit.state(days * 1440, bstar=orbit.bstar, tle_epoch=orbit.epoch.isoformat())


@pytest.mark.parametrize(("orbit", "days", "papers_calls"), FAR_CASES)
def test_der_and_danchicks_cases_need_no_more_calls_than_the_paper(orbit, days, papers_calls):
    made = tlecast.convert(far_state(orbit, days))
    assert made.solver.converged and made.solver.propagations <= papers_calls
    assert made.line2 == tlecast.convert(orbit.state()).line2


@pytest.mark.parametrize(("orbit", "days", "papers_calls"), FAR_CASES)
def test_der_and_danchicks_own_method_gives_their_table(orbit, days, papers_calls):
    made = tlecast.convert(far_state(orbit, days), method="der-danchick")
    # The paper does not count the call that finds the last iterate good.
    assert made.solver.converged and made.solver.propagations == 25 * made.solver.iterations + 1 == papers_calls + 1
    assert made.line2 == tlecast.convert(orbit.state()).line2


@pytest.mark.parametrize("method", ["newton", "der-danchick"])
def test_200_days_of_a_molniya_orbit_converge_wherever_the_satellite_is(method):
    orbits = [Orbit(1.99811474, 0.7416966, *MOLNIYA_ANGLES, 1.35e-3, REPORT_EPOCH)]
    orbits += [Orbit(1.9981758, 0.7416966, *MOLNIYA_ANGLES[:3], m, 1.35e-3, REPORT_EPOCH) for m in range(0, 360, 30)]
    answers = tlecast.convert_many([far_state(orbit, 200) for orbit in orbits], method=method)
    for orbit, made in zip(orbits, answers, strict=True):
        assert made.solver.propagations <= 176
        assert made.solver.converged and made.line2 == tlecast.convert(orbit.state()).line2


@pytest.mark.parametrize("method", ["lee", "walter"])
def test_without_the_secular_guess_five_days_are_too_many(method):
    (answer,) = tlecast.convert_many([far_state(DECAYING, 5)], method=method)
    assert answer.code == "not_converged"


# Example 1 as printed: a in km, e, i, node, perigee and anomaly.
PRINTED = {
    0: (6641.774062, 0.0096661858, 72.85385095, 115.9622955, 59.40458042, 103.8371428),
    1: (6633.640850, 0.0083375605, 72.85513567, 113.4116703, 56.77943987, 130.9131346),
    5: (6589.666059, 0.0053578232, 72.84433117, 103.0554340, 54.07490762, 349.1054119),
}


@pytest.mark.parametrize("method", ["newton", "der-danchick"])
@pytest.mark.parametrize("days", PRINTED)
def test_der_and_danchicks_printed_states_give_their_printed_elements(days, method):
    keys = "a_km", "e", "i_deg", "raan_deg", "argp_deg", "mean_anomaly_deg"
    keplerian = dict(zip(keys, PRINTED[days], strict=True), mu_km3_s2=398600.8)
    omm = tlecast.convert(far_state(DECAYING, days) | {"position_km": None, "keplerian": keplerian}, method=method).omm
    # The paper's states lie up to 74 m from those of its elements; an error in a grows along the track.
    assert omm["MEAN_MOTION"] == pytest.approx(16.05824518, abs=1e-4)
    assert omm["ECCENTRICITY"] == pytest.approx(0.0086731, abs=1e-5)
    assert (omm["INCLINATION"], omm["RA_OF_ASC_NODE"]) == pytest.approx((72.8435, 115.9689), abs=2e-4 * (1 + days))
    assert omm["ARG_OF_PERICENTER"] == pytest.approx(52.6988, abs=0.05)
    assert omm["ARG_OF_PERICENTER"] + omm["MEAN_ANOMALY"] == pytest.approx(163.2702, abs=0.001 + 0.03 * days)


# Example 2 as printed.
PRINTED_MOLNIYA = {
    10: (26626.70165, 0.7415398328, 63.45549845, 118.5145116, 0.0695130482, 137.6237041),
    100: (26630.49652, 0.7364330943, 63.36886054, 105.0926980, 0.4435084366, 77.71324416),
    200: (26626.65222, 0.7323070455, 63.72013696, 90.19640476, 0.7794822322, 26.78924405),
}


def classical(printed):
    a_km, e, *angles = printed
    i, raan, argp, anomaly = np.radians(angles)
    return np.array([[e, argp, i, anomaly, motion_rad_min(np.array(a_km)), raan]]).T


@pytest.mark.parametrize(("days", "guessed_anomaly_deg"), [(10, 144.12848), (100, 158.12109), (200, 156.05599)])
def test_der_and_danchicks_second_example_is_theirs(days, guessed_anomaly_deg):
    printed = classical(PRINTED_MOLNIYA[days])
    state = far_state(MOLNIYA, days)
    ours = classical_from_state(np.array([state["position_km"] + state["velocity_km_s"]]).T)
    assert (abs(ours - printed)[:, 0] < [2e-4, 3e-4, 1e-4, 5e-3, 1e-7, 3e-5]).all()
    guess = der_danchick_guess(printed, np.array([1.35e-3]), np.array([days * 1440.0]))
    assert math.degrees(guess[3, 0]) == pytest.approx(guessed_anomaly_deg, abs=0.25)


def test_der_and_danchicks_printed_guess():
    guess = der_danchick_guess(classical(PRINTED[1]), np.array([1.35e-3]), np.array([1440.0]))[:, 0]
    assert np.degrees(guess[[5, 1]]) == pytest.approx([115.97053, 59.232901], abs=0.015)
    # The paper names no atmosphere, and asks only that the anomaly be within 30 degrees.
    assert math.degrees(guess[3]) == pytest.approx(105.09619, abs=4)


@pytest.mark.parametrize("method", ["lee-park", "lee-park-equal-latitude"])
def test_lee_and_park_give_back_bstar(method):
    for days in np.arange(1.0, 7.01, 0.173):
        made = tlecast.fit([LEE_TLE.state(), LEE_TLE.state(days * 1440)], method=method)
        assert made.omm["BSTAR"] == pytest.approx(3.4851e-4, rel=0.01), days


def test_lee_and_park_on_the_command_line():
    states = json_lines([LEE_TLE.state(), LEE_TLE.state(4000)])
    (made,) = printed(run("fit", "-", "--method", "lee-park", "--format", "jsonl", stdin=states))
    assert (made["line1"][53:61], made["bstar_source"]) == (" 34851-3", "estimated")


def test_bstar_from_a_ballistic_coefficient_in_both_conventions():
    # Der and Danchick's satellite, and the report's reference density of 2.461e-5 kg/m^2 a kilometre.
    whole, expected = 2.0 * 12.2778 / 1710.0, 0.00718 * 2.461e-5 * 6378.135
    assert tlecast.bstar_from_ballistic(whole) == pytest.approx(expected, rel=1e-4)
    assert tlecast.bstar_from_ballistic(0.00718, halved=True) == pytest.approx(expected, rel=1e-4)
    spacecraft = {"mass_kg": 1710.0, "drag_area_m2": 12.2778, "drag_coeff": 2.0}
    for state, flags in (
        (KOMPSAT | spacecraft, []),
        (KOMPSAT, ["--ballistic", whole]),
        (KOMPSAT, ["--half-ballistic", 0.00718]),
    ):
        (made,) = printed(run("convert", "-", "--format", "jsonl", *flags, stdin=json_lines([state])))
        assert (made["omm"]["BSTAR"], made["bstar_source"]) == (pytest.approx(expected, rel=1e-4), "ballistic")
