from itertools import islice

import numpy as np
import pytest

import tlecast
from support import Orbit, reference
from tlecast.fitting.velocities import why_no_velocity, with_velocities

CONFIG = tlecast.Config()
LOW = Orbit(n=15.2, i=97.4, bstar=1e-4)


def bare(states):
    return [{key: value for key, value in state.items() if key != "velocity_km_s"} for state in states]


def errors_m_s(filled, states):
    found, true = (np.array([state["velocity_km_s"] for state in some]) for some in (filled, states))
    return 1e3 * np.linalg.norm(found - true, axis=1)


def real(name, step, count):
    return list(islice(tlecast.read_states(reference("orbits", f"{name}.csv.gz")), 0, step * count, step))


@pytest.mark.parametrize(
    ("name", "step", "within_m_s"),
    [("swarm-a", 1, 0.001), ("sentinel3a", 1, 0.001), ("lageos2", 5, 0.001), ("sentinel3a", 5, 0.03)],
)
def test_a_precise_orbits_own_velocities_come_back(name, step, within_m_s):
    states = real(name, step, 60)
    assert errors_m_s(with_velocities(bare(states), CONFIG), states).max() < within_m_s


@pytest.mark.parametrize("step", [1, 10])
def test_noise_gaps_and_bad_fixes_leave_the_velocities_good(step):
    random = np.random.default_rng(step)
    states = [state for k, state in enumerate(real("swarm-a", step, 200)) if k % 60 < 30]
    fixes = bare(states)
    for fix in fixes:
        off_km = 10 ** random.uniform(-0.5, 2) if random.random() < 0.1 else 0.01
        fix["position_km"] = (fix["position_km"] + random.normal(0, off_km, 3)).tolist()
    assert np.percentile(errors_m_s(with_velocities(fixes, CONFIG), states), 90) < 0.2


@pytest.mark.parametrize(
    ("orbit", "step_min"),
    [(LOW, 35), (LOW, 130), (Orbit(n=2.006, e=0.72, i=63.4), 200), (Orbit(n=1.0027, e=2e-4, i=0.1), 400)],
)
def test_sparse_positions_give_an_orbit(orbit, step_min):
    states = [orbit.state(step_min * k) for k in range(6)]
    assert errors_m_s(with_velocities(bare(states), CONFIG), states).max() < 2.0


def test_satellites_are_kept_apart_and_other_maps_pass_through():
    states = [orbit.state(k, number) for k in range(8, 0, -1) for number, orbit in ((1, LOW), (2, Orbit()))]
    others = [LOW.state(3, 1), *bare([LOW.state(4, 1, epoch="noon"), LOW.state(5, 1, position_km=[7e6, 0, 0])]), {}]
    given = [*bare(states), *others, *bare([LOW.state(0, 3)])]
    filled = with_velocities(given, CONFIG)
    assert errors_m_s(filled[:16], states).max() < 0.05 and filled[16:] == given[16:]
    assert given[:16] == bare(states)
    causes = why_no_velocity(filled, CONFIG)
    assert {row: error.code for row, error in causes.items()} == {
        17: "bad_epoch",
        18: "wrong_units",
        20: "missing_field",
    }
    assert "too few" in causes[20].message


def test_an_announced_burn_is_not_smoothed_over():
    after = Orbit(n=15.21, i=97.4)
    states = [*map(LOW.state, range(8)), after.state(8, maneuver=True), *map(after.state, range(9, 16))]
    assert errors_m_s(with_velocities(bare(states), CONFIG), states).max() < 0.05


@pytest.mark.parametrize("step_min", [1, 10])
def test_positions_in_a_wrong_frame_get_no_velocity_and_the_frame_is_named(step_min):
    filled = with_velocities(bare(LOW.state(step_min * k, frame="ITRF") for k in range(30)), CONFIG)
    causes = why_no_velocity(filled, CONFIG)
    assert len(causes) == 30 and "inertial" in causes[0].message
