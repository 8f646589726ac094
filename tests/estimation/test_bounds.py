"""What a satellite does unannounced, and whether the bound owns up to it. All but the last orbits are simulated."""

from itertools import islice

import numpy as np
import pytest

import tlecast
from prediction.simulated_flights import HIGH, IERS, LOW, T0, ahead_of, bounds_m, estimated, fly, misses_m, teme_of
from support import reference
from tlecast.estimation.model import ALONG_THRUST
from tlecast.intake.message import Intake
from tlecast.orbit.burn import Burn
from tlecast.orbit.time import HOUR_US
from tlecast.prediction.propagator import Propagator

AT_490_KM = np.array([6868.0, 0.0, 0.0, 0.0, 0.133, 7.617])


def push(start_h, stop_h, m_s2):
    """A steady acceleration along the velocity, which stands in for drag or for an electric thruster."""
    seconds = 3600.0 * (stop_h - start_h)
    return Burn(T0 + round(start_h * HOUR_US), (m_s2 * seconds, 0.0, 0.0), "tnw", seconds)


def played(burns, step_h, count, gcrf=AT_490_KM):
    """The estimator after each state, with its forecast's miss and bound at the next."""
    epochs_us, propagator = T0 + step_h * HOUR_US * np.arange(1, count + 2), Propagator(IERS, True)
    truth, estimators, missed, bounds = fly(burns, epochs_us.tolist(), gcrf), [None], [], []
    for k in range(count):
        estimators.append(estimated(epochs_us[k : k + 1], truth[:, k : k + 1], estimators[-1], propagator))
        ahead = ahead_of(estimators[-1], step_h, propagator=propagator)
        missed += [*misses_m(ahead, epochs_us[k + 1 : k + 2], truth[:, k + 1 : k + 2])]
        bounds += [*bounds_m(ahead, epochs_us[k + 1 : k + 2])]
    return estimators[1:], np.array(missed), np.array(bounds)


def thrust_m_s2(estimator):
    return 1e3 * estimator.leader.bank.mean[0, ALONG_THRUST]


def test_a_steady_thrust_is_learnt_and_so_is_its_end():
    estimators, missed, bounds = played([push(0, 15, 1e-4)], 3, 7, LOW)
    assert (
        thrust_m_s2(estimators[3]) == pytest.approx(1e-4, rel=0.01) and estimators[3].maneuvers()[0].before_us is None
    )
    assert missed[0] > 10_000 and missed[2:4].max() < 100 and (np.delete(missed < bounds, 4)[2:]).all()
    # The thrust stops just after a state, which is the worst time. The bound allows for most of that.
    assert missed[4] < 2 * bounds[4]
    assert thrust_m_s2(estimators[-1]) == 0.0 and missed[-2:].max() < 100
    (burn,) = estimators[-1].maneuvers()
    assert burn.along_m_s == pytest.approx(1e-4 * 12 * 3600, rel=0.01) and burn.before_us is not None


def after_a_pair(each_m_s, first_h):
    pair = [Burn(T0 + round(hours * HOUR_US), (0.0, each_m_s, 0.0)) for hours in (first_h, first_h + 0.787)]
    return played([push(0, 80, -1e-7), *pair], 12, 5)


@pytest.mark.parametrize(("each_m_s", "first_h"), [(0.012, 53.6), (0.05, 57), (0.2, 53.6), (1.0, 50)])
def test_two_burns_half_an_orbit_apart_are_not_taken_for_a_thrust_that_goes_on(each_m_s, first_h):
    estimators, missed, bounds = after_a_pair(each_m_s, first_h)
    (burn,) = estimators[-1].maneuvers()
    assert burn.before_us is not None and burn.along_m_s == pytest.approx(2 * each_m_s, rel=0.1)
    assert missed[-1] < min(bounds[-1], 100)


@pytest.mark.parametrize("each_m_s", [0.05, 1.0])
def test_the_bound_holds_where_one_state_cannot_tell_such_a_pair_from_a_thrust(each_m_s):
    estimators, missed, bounds = after_a_pair(each_m_s, 53.6)
    assert estimators[-1].maneuvers()[0].along_m_s == pytest.approx(2 * each_m_s, rel=0.1) and missed[-1] < bounds[-1]


def test_a_thrust_of_a_few_times_the_drag_is_followed():
    estimators, missed, _ = played([push(0, 60, -3e-7), push(20, 60, 1.3e-6)], 6, 8)
    assert thrust_m_s2(estimators[-1]) > 0.0 and missed[-1] < 100


def test_a_storm_is_no_burn_and_widens_the_bound():
    estimators, missed, bounds = played([push(0, 60, -3e-7), push(33, 60, -6e-7)], 8, 6)
    assert [one.maneuvers() for one in estimators] == [()] * 6
    assert estimators[4].leader.bank.drag_m2_kg[0] > 2 * estimators[3].leader.bank.drag_m2_kg[0]
    # This storm never fades, so later it may pass for a thrust. Either way the forecast must follow it.
    assert missed[-1] < missed[3] / 10
    assert (missed[-2:] < bounds[-2:]).all() and bounds[-1] > 2 * bounds[3]


def test_the_next_burn_that_makes_up_for_drag_is_allowed_for_when_it_is_due():
    burns = [Burn(T0 + hour * HOUR_US, (0.0, 0.026, 0.0)) for hour in (27, 51)]
    estimators, missed, bounds = played([push(0, 60, -3e-7), *burns], 6, 8)
    assert [len(one.maneuvers()) for one in estimators] == [0] * 4 + [1] * 4
    assert 500 < missed[-1] < bounds[-1] and bounds[5] < bounds[-1] / 4


def test_a_bad_state_leaves_no_burn_on_the_record():
    epochs_us = T0 + 6 * HOUR_US * np.arange(1, 7)
    states = fly([], epochs_us.tolist(), HIGH)
    states[3:, 4] *= 1.0001
    estimator = estimated(epochs_us, states)
    assert estimator.maneuvers() == () and [estimator.is_used(one) for one in estimator.recent[-3:]] == [
        True,
        False,
        True,
    ]


def test_a_first_state_is_bounded_by_its_covariance_and_by_its_ignorance_of_drag():
    def bound_m(gcrf, sigma_km, at_h):
        covariance = sigma_km and tuple(np.diag(np.repeat([sigma_km, sigma_km / 1e4], 3) ** 2).ravel().tolist())
        estimator = estimated([T0], teme_of([T0], gcrf[:, None]), covariance=covariance)
        return bounds_m(ahead_of(estimator), [T0 + at_h * HOUR_US])[0]

    assert bound_m(HIGH, 1.0, 0) == pytest.approx(3 * np.sqrt(3) * 1000, rel=0.04)
    assert bound_m(HIGH, 1e-4, 1) < bound_m(HIGH, None, 1) / 3
    assert bound_m(AT_490_KM, 1e-4, 24) > 10_000


def test_five_real_states_hold_sentinel_3a_for_three_days():
    intake = Intake(tlecast.Config())
    rows = [
        intake.state(row) for row in islice(tlecast.read_states(reference("orbits", "sentinel3a.csv.gz")), 0, 7500, 60)
    ]
    epochs_us, truth = np.array([row.epoch_us for row in rows]), np.array([row.teme for row in rows]).T
    fed = np.searchsorted(epochs_us, epochs_us[0] + 12 * HOUR_US * np.arange(5))
    estimator = estimated(epochs_us[fed], truth[:, fed])
    ahead = ahead_of(estimator, 72)
    seen = (epochs_us > ahead.arcs[0].start_us) & (epochs_us < ahead.arcs[0].stop_us)
    missed = misses_m(ahead, epochs_us[seen], truth[:, seen])
    assert missed.max() < 45 and (missed < bounds_m(ahead, epochs_us[seen]) + 2).all() and not estimator.maneuvers()
