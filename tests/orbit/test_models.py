import numpy as np
import pytest

import tlecast
from support import REPORT_TLE, Orbit, run
from tlecast.orbit.constants import KE_PER_MIN
from tlecast.orbit.models import sgp8
from tlecast.orbit.models.taylor import Series
from tlecast.orbit.tle import checksum

MINUTES = [0, 360, 720, 1080, 1440]
# Spacetrack Report No. 3.
POSITIONS_KM = {
    "sgp8": [
        [2328.87265015, -5995.21289063, 1720.04884338],
        [2456.04577637, -6071.90490722, 1222.84086609],
        [2567.68383789, -6112.40881348, 713.29282379],
        [2663.49508667, -6115.18182373, 194.62816810],
        [2743.29238892, -6078.90783691, -329.73434067],
    ],
    "sgp": [
        [2328.96594238, -5995.21600342, 1719.97894287],
        [2456.00610352, -6071.94232177, 1222.95977784],
        [2567.39477539, -6112.49725342, 713.97710419],
        [2663.03179932, -6115.37414551, 195.73919105],
        [2742.85470581, -6079.13580322, -328.86091614],
    ],
}


@pytest.mark.parametrize("model", POSITIONS_KM)
def test_the_reports_positions(model):
    states = tlecast.propagate(*REPORT_TLE, MINUTES, model=model)
    assert np.linalg.norm(states[:, :3] - POSITIONS_KM[model], axis=1).max() < 0.05


def test_the_reports_sgp8_velocities():
    expected = [[2.91210661, -0.98353850, -7.09081554], [1.94680957, 1.21500109, -7.35625595]]
    assert abs(tlecast.propagate(*REPORT_TLE, [0, 1440], model="sgp8")[:, 3:] - expected).max() < 5e-5


@pytest.mark.parametrize(("model", "ephemeris_type"), [("sgp8", "4"), ("sgp", "1"), ("sgp4", "0")])
def test_each_model_inverts_its_own_states(model, ephemeris_type):
    states = run("propagate", "-", "--minutes", "0,360,1440", "--model", model, stdin="\n".join(REPORT_TLE)).stdout
    lines = run("convert", "-", "--model", model, "--format", "2le", stdin=states).stdout.splitlines()
    assert lines[1][:63] == REPORT_TLE[1][:63]
    assert {line[62] for line in lines[::2]} == {ephemeris_type}
    expected = tlecast.propagate(*REPORT_TLE, [1440], model=model)
    assert abs(tlecast.propagate(*lines[4:], [0], model=model) - expected).max() < 0.01


@pytest.mark.parametrize("model", ["sgp8", "sgp"])
def test_a_distant_epoch_holds_in_the_printed_lines(model):
    orbit = Orbit(n=15.9, bstar=5e-4)
    made = tlecast.convert(state := orbit.state(2880, bstar=5e-4, tle_epoch=orbit.epoch), model=model)
    assert made.solver.converged
    assert (
        abs(tlecast.propagate(made.line1, made.line2, [2880], model=model)[0, :3] - state["position_km"]).max() < 0.03
    )


# The report's deep-space case. It prints no checksums.
DEEP_TLE = [
    line + checksum(line)
    for line in (
        "1 11801U          80230.29629788  .01431103  00000-0  14311-1 0    1",
        "2 11801  46.7916 230.4354 7318036  47.4722  10.4117  2.28537848    1",
    )
]
SDP8_KM = [
    [7469.47631836, 415.99390792, 5829.64318848],
    [-3337.38992310, 32351.39086914, -24658.63037109],
    [14226.54333496, 24236.08740234, -4856.19744873],
    [-10151.59838867, 22223.69848633, -23392.39770508],
    [9420.08203125, 33847.21875000, -15391.06469727],
]


def test_the_reports_sdp8_positions():
    states = tlecast.propagate(*DEEP_TLE, MINUTES, model="sgp8")
    assert np.linalg.norm(states[:, :3] - SDP8_KM, axis=1).max() < 0.06


def state_by_sgp8(lines, minutes, **more):
    orbit = Orbit.of_lines(*lines)
    teme = tlecast.propagate(*lines, [minutes], model="sgp8")[0]
    return orbit.state(minutes, bstar=orbit.bstar, **more) | {"position_km": teme[:3], "velocity_km_s": teme[3:]}


def test_each_sdp8_state_gives_the_reports_elements_back():
    states = [state_by_sgp8(DEEP_TLE, minutes, tle_epoch=Orbit.of_lines(*DEEP_TLE).epoch) for minutes in MINUTES]
    assert {made.line2[8:63] for made in tlecast.convert_many(states, model="sgp8")} == {DEEP_TLE[1][8:63]}


DEEP_ORBITS = {
    "geostationary": Orbit(n=1.0027, e=2e-4, i=0.05),
    "in the fold": Orbit(n=1.0027, e=2e-4, i=0.01),
    "molniya": Orbit(n=2.006, e=0.72, i=63.4, argp=270, bstar=1e-4),
    "navigation": Orbit(n=1.7, e=3e-4, i=56),
    "transfer": Orbit(n=2.25, e=0.72, i=6, bstar=1e-4),
    "just deep": Orbit(n=6.39, e=0.1, i=110),
    "just near": Orbit(n=6.41, e=0.1, i=110),
}


@pytest.mark.parametrize("orbit", DEEP_ORBITS.values(), ids=DEEP_ORBITS)
def test_sdp8_stays_beside_sdp4_and_inverts_its_states(orbit):
    made = tlecast.convert(orbit.state(bstar=orbit.bstar))
    lines, minutes = (made.line1, made.line2), np.linspace(-5 * 1440, 5 * 1440, 41)
    by_sdp4, by_sdp8 = (tlecast.propagate(*lines, minutes, model=model) for model in ("sgp4", "sgp8"))
    apart = np.linalg.norm((by_sdp4 - by_sdp8).reshape(-1, 2, 3), axis=2).max(0)
    # The report's own SDP4 and SDP8 are 13 km apart at the epoch of its eccentric case.
    assert (apart < ([30.0, 0.015] if orbit.record.ecco > 0.7 else [1.0, 5e-4])).all()
    for minute, tle_epoch in ((0, None), (4000, None), (30 * 1440, orbit.epoch)):
        state = state_by_sgp8(lines, minute, tle_epoch=tle_epoch)
        back = tlecast.convert(state, model="sgp8")
        again = tlecast.propagate(back.line1, back.line2, [minute if tle_epoch else 0], model="sgp8")
        assert back.solver.converged and np.linalg.norm(again[0, :3] - state["position_km"]) < 0.1


def test_sgp_refuses_deep_space():
    model, state = "sgp", Orbit(n=2.0).state()
    with pytest.raises(tlecast.InputError, match="deep-space"):
        tlecast.convert(state, model=model)
    made = tlecast.convert(state)
    with pytest.raises(tlecast.InputError, match="deep-space"):
        tlecast.propagate(made.line1, made.line2, [0], model=model)


def test_a_tle_of_another_model_is_not_flown_by_sgp4_unasked():
    made = tlecast.convert(Orbit().state(), model="sgp8")
    with pytest.raises(tlecast.InputError, match="ephemeris type 4"):
        tlecast.propagate(made.line1, made.line2, [0])


def test_the_power_laws_derivatives_agree_with_differences_along_the_decay():
    inclination, bstar, step_min = np.array(1.27), np.array(5e-3), 2.0

    def rates(x):
        values = x[0], (KE_PER_MIN / x[0]) ** (2 / 3), x[1], x[2]
        return np.array([rate.value for rate in sgp8.drag_rates(*map(Series, values), inclination, bstar)])

    def moved(x, h):
        k1 = rates(x)
        k2 = rates(x + h / 2 * k1)
        k3 = rates(x + h / 2 * k2)
        return x + h / 6 * (k1 + 2 * k2 + 2 * k3 + rates(x + h * k3))

    n, e, argp = start = np.array([0.0701, 0.0087, 0.92])
    before, now, after = rates(moved(start, -step_min)), rates(start), rates(moved(start, step_min))
    n_dot, e_dot = sgp8.drag_series(n, (KE_PER_MIN / n) ** (2 / 3), e, argp, inclination, bstar)
    assert n_dot.value / n > sgp8.POWER_LAW_PER_MIN
    assert n_dot.first == pytest.approx((after[0] - before[0]) / (2 * step_min), rel=1e-5)
    assert n_dot.second == pytest.approx((after[0] - 2 * now[0] + before[0]) / step_min**2, rel=1e-4)
    assert e_dot.first == pytest.approx((after[1] - before[1]) / (2 * step_min), rel=1e-5)


def test_the_power_law_follows_sgp4_through_heavy_drag():
    orbit = Orbit(n=15.95, e=0.001, i=51.6, bstar=0.02)
    made = tlecast.convert(orbit.state(bstar=0.02))
    assert 2 * made.omm["MEAN_MOTION_DOT"] / 15.95 / 1440 > sgp8.POWER_LAW_PER_MIN
    by_sgp4, by_sgp8 = (tlecast.propagate(made.line1, made.line2, [360], model=m)[0, :3] for m in ("sgp4", "sgp8"))
    without_drag = Orbit(n=15.95, e=0.001, i=51.6).state(360)["position_km"]
    assert np.linalg.norm(by_sgp8 - by_sgp4) < 0.02 * np.linalg.norm(by_sgp4 - without_drag)
