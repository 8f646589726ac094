"""The estimator on simulated feeds, whose true orbits are flown by brahe with other settings than the product's."""

from functools import cache
from itertools import pairwise

import numpy as np
import pytest

from days import Day, FlownTruth, miss_m, us
from prediction.simulated_flights import IERS, LOW, T0, after, ahead_of, bounds_m, fly, misses_m
from tlecast.estimation.checkpoint import checkpoint_of, estimator_of
from tlecast.estimation.fates import Fate
from tlecast.estimation.model import ORBIT, LinearModel
from tlecast.estimation.observations import Observation
from tlecast.orbit.burn import Burn
from tlecast.orbit.time import HOUR_US, MINUTE_US, iso
from tlecast.prediction.dynamics import Pushes
from tlecast.prediction.propagator import Propagator
from tlecast.prediction.state_transition import difference, states_of, steady_elements
from tlecast.prediction.track import Anchor, Track

MINUTES = np.arange(10, 1501, 10)


def at(minutes):
    return T0 + round(minutes * MINUTE_US)


@cache
def truth(*burns):
    return fly(burns, [at(minute) for minute in MINUTES])


def fixes(states, rows, noise_m, noise_m_s, seed=1, **marks):
    noisy = (
        states
        + np.random.default_rng(seed).normal(size=states.shape) * np.repeat([noise_m, noise_m_s], 3)[:, None] / 1e3
    )
    return [Observation(at(MINUTES[row]), tuple(noisy[:, row].tolist()), **marks) for row in rows]


def final_miss_m(estimator, states, burns=()):
    ahead = ahead_of(estimator, (at(MINUTES[-1]) - estimator.leader.epoch_us) / HOUR_US, burns)
    return misses_m(ahead, [at(MINUTES[-1])], states[:, -1:])[0], bounds_m(ahead, [at(MINUTES[-1])])[0]


@pytest.mark.parametrize("seed", range(4))
def test_the_linear_model_agrees_with_two_flights(seed):
    propagator, start = Propagator(IERS, True), truth()[:, seed]
    moved = start + np.random.default_rng(seed).normal(size=6) * np.repeat([0.02, 2e-5], 3)
    one, other = (
        Track(Anchor(T0, tuple(teme.tolist()), Pushes(0.0, 0.0)), propagator).rows(T0, np.array([at(400)]))
        for teme in (start, moved)
    )
    model = LinearModel(one, 1.0)
    departure = difference(steady_elements(moved[:, None], 1.0)[:, 0], model.elements[:, 0])
    later = model.elements[:, -1] + model.between(0, len(model.seconds) - 1).F[ORBIT, ORBIT] @ departure
    apart_km = np.linalg.norm(other.teme[:3, -1] - one.teme[:3, -1])
    assert np.linalg.norm(states_of(later[:, None], 1.0)[:3, 0] - other.teme[:3, -1]) < 2e-3 * apart_km


@pytest.mark.parametrize(("noise_m", "noise_m_s"), [(0.3, 2e-4), (5.0, 0.05), (10.0, 2.0), (1000.0, 1.0)])
def test_the_noise_in_position_and_in_velocity_are_learnt_apart(noise_m, noise_m_s):
    estimator = after(fixes(truth(), range(100), noise_m, noise_m_s))
    learnt = 1e3 * estimator.leader.bank.noise[0]
    assert learnt == pytest.approx([noise_m, noise_m_s], rel=0.6) and estimator.maneuvers() == ()
    missed_m, bound_m = final_miss_m(estimator, truth())
    assert missed_m < bound_m and missed_m < 15 + 3 * noise_m


@pytest.mark.parametrize(
    "burn",
    [
        Burn(at(503), (0.0, 0.12, 0.0)),
        Burn(at(503), (0.5, -3.0, 1.0)),
        Burn(at(400), (0.0, 0.5, 0.0), "rtn", 3 * 3600.0),
    ],
    ids=["small", "large", "finite"],
)
@pytest.mark.parametrize(
    ("rows", "noise"), [(range(110), (5.0, 0.05)), (range(0, 110, 18), (1.0, 1e-3))], ids=["fixes", "states"]
)
def test_an_unannounced_burn_is_measured_and_followed(burn, rows, noise):
    estimator = after(fixes(truth(burn), rows, *noise))
    (seen,) = estimator.maneuvers()
    assert seen.along_m_s == pytest.approx(burn.delta_v_m_s[1], rel=0.1) and seen.planned_m_s is None
    assert abs(seen.along_m_s - burn.delta_v_m_s[1]) < 4 * seen.sigma_m_s + 0.002
    assert seen.after_us - 20 * MINUTE_US < burn.epoch_us and burn.end_us < seen.before_us + 20 * MINUTE_US
    missed_m, bound_m = final_miss_m(estimator, truth(burn))
    assert missed_m < min(bound_m, 60)


@pytest.mark.parametrize(
    ("flown", "achieved_m_s"),
    [([(503, 1.01)], 1.01), ([(503, 0.6)], 0.6), ([], 0.0), ([(520, 1.0)], 1.0), ([(640, 1.0)], 1.0)],
    ids=["as planned", "weak", "never", "late", "after the next state"],
)
def test_a_planned_burn_is_reported_against_its_plan(flown, achieved_m_s):
    states = truth(*(Burn(at(minute), (0.0, size, 0.0)) for minute, size in flown))
    estimator = after(fixes(states, range(0, 110, 18), 1.0, 1e-3, burns=(Burn(at(503), (0.0, 1.0, 0.0)),)))
    (seen,) = estimator.maneuvers()
    assert (seen.planned_m_s, seen.along_m_s) == pytest.approx((1.0, achieved_m_s), abs=0.01)
    assert seen.is_expected == (achieved_m_s == 1.01) and final_miss_m(estimator, states)[0] < 60


@pytest.mark.parametrize("seed", range(6))
def test_no_history_locks_good_data_out(seed):
    """Before the good fixes come junk, another orbit, and the same orbit by a wrong clock, in any order and amount."""
    random, seen = np.random.default_rng(seed), fixes(truth(), range(100), 5.0, 0.05, seed)
    other = fixes(fly([], [at(minute) for minute in MINUTES], LOW * [1, 1, 1, 1.01, 1, 1]), range(100), 5.0, 0.05)
    edges = [0, *np.sort(random.integers(0, 40, 4)).tolist(), 40]
    for first, end in pairwise(edges):
        kind = random.choice(["good", "junk", "other", "late"])
        for row in range(first, end):
            if kind == "junk":
                seen[row] = fixes(truth(), [row], 1e5, 100.0, row)[0]
            elif kind != "good":
                seen[row] = (
                    other[row] if kind == "other" else Observation(seen[row].epoch_us + 18_000_000, seen[row].teme)
                )
    estimator = after(seen)
    assert estimator.recent[-1].fate == Fate.USED and final_miss_m(estimator, truth())[0] < 150


def test_a_checkpoint_and_the_batches_change_nothing():
    seen = fixes(truth(Burn(at(503), (0.0, 0.12, 0.0))), range(70), 5.0, 0.05)
    seen[20] = fixes(truth(), [20], 5e3, 5.0)[0]
    whole, piecewise = after(seen), None
    for first, end in pairwise([0, 1, 7, 21, 22, 52, 70]):
        piecewise = estimator_of(checkpoint_of(after(seen[first:end], piecewise)))
    one, other = (ahead_of(estimator, 6).arcs[0].teme for estimator in (whole, piecewise))
    assert abs(one - other).max() < 1e-5 and [one.fate for one in whole.recent] == [
        one.fate for one in piecewise.recent
    ]


def test_a_worker_gives_one_orbit_however_a_dump_arrives_and_across_a_restart():
    orbit, random = FlownTruth.low(), np.random.default_rng(1)
    dump = [orbit.state(step / 30) for step in (*range(20), *range(180, 200))]
    for fix, error in zip(dump, random.normal(size=(40, 2, 3)), strict=True):
        fix["position_km"] = (fix["position_km"] + 0.005 * error[0]).tolist()
        fix["velocity_km_s"] = (fix["velocity_km_s"] + 5e-4 * error[1]).tolist()
    dump[25]["position_km"][0] += 5.0
    lines = []
    for edges in ([0, 40], [0, 3, 20, 26, 40]):
        day = Day(forecast=True)
        for first, end in pairwise(edges):
            day.post(7, *dump[first:end])
            day.settle().restart()
        assert [one.state_id for one in day.of_type("reject")] == [None] and "T06:10" in day.of_type("reject")[
            0
        ].message
        day.follow(orbit, 8, pass_m=300)
        lines.append(miss_m(day.choice().elements, orbit.state(day.hours)))
    assert lines[0] == pytest.approx(lines[1], abs=3.0) and day.choice().day.state_epoch == iso(us(199 / 30))
