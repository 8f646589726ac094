"""What a satellite does unannounced, and whether the bound owns up to it. All but the last orbits are simulated."""

from itertools import islice

import msgspec
import numpy as np
import pytest
from tlecast.fitting.history import History
from tlecast.prediction.calibration import Calibration
from tlecast.prediction.forecast import forecast

import tlecast
from prediction.simulated_flights import HIGH, IERS, LOW, T0, feed, fly, lone, misses_m, teme_of
from support import reference
from tlecast.intake.message import Intake
from tlecast.orbit.burn import Burn
from tlecast.orbit.state import State
from tlecast.orbit.time import DAY_US, HOUR_US

AT_490_KM = np.array([6868.0, 0.0, 0.0, 0.0, 0.133, 7.617])


def push(start_h, stop_h, m_s2):
    """A steady acceleration along the velocity, which stands in for drag or for an electric thruster."""
    seconds = 3600.0 * (stop_h - start_h)
    return Burn(T0 + round(start_h * HOUR_US), (m_s2 * seconds, 0.0, 0.0), "tnw", seconds)


def played(burns, step_h, count, gcrf=AT_490_KM):
    """Each state's forecast, with its miss and its bound at the next state."""
    epochs_us = T0 + step_h * HOUR_US * np.arange(1, count + 2)
    truth = fly(burns, epochs_us.tolist(), gcrf)
    forecasts = list(feed(epochs_us[:-1], truth, hours=step_h))
    missed = [misses_m(one, epochs_us[k : k + 1], truth[:, k : k + 1])[0] for k, one in enumerate(forecasts, 1)]
    bounds = [one.bounds_m(epochs_us[k : k + 1])[0] for k, one in enumerate(forecasts, 1)]
    return forecasts, np.array(missed), np.array(bounds)


def test_a_steady_thrust_is_learnt_and_so_is_its_end():
    forecasts, missed, bounds = played([push(0, 15, 1e-4)], 3, 7, LOW)
    assert [one.screening.jumped for one in forecasts] == [False, True, False, False, False, False, False]
    assert forecasts[3].calibration.thrust_km_s2 == pytest.approx(1e-7, rel=0.01)
    assert missed[0] > 10_000 and missed[2:4].max() < 100 and (missed[2:4] < bounds[2:4]).all()
    assert forecasts[-1].calibration.thrust_km_s2 == 0.0 and missed[-2:].max() < 100


def test_a_thrust_too_gentle_to_be_a_jump_is_learnt_too():
    forecasts, missed, _ = played([push(0, 60, -3e-7), push(20, 60, 1.3e-6)], 6, 8)
    assert forecasts[-1].calibration.thrust_km_s2 > 0.0 and missed[-1] < 100


def test_a_storm_is_no_burn_and_widens_the_bound():
    storm = [push(0, 60, -3e-7), push(33, 60, -6e-7)]
    forecasts, missed, bounds = played(storm, 8, 6)
    assert [one.screening.warnings for one in forecasts] == [[]] * 6
    assert forecasts[-1].calibration.drag_m2_kg > 2 * forecasts[3].calibration.drag_m2_kg
    assert (missed[-2:] < bounds[-2:]).all() and bounds[-1] > 2 * bounds[3]


def test_the_next_burn_that_makes_up_for_drag_is_allowed_for_when_it_is_due():
    burns = [Burn(T0 + hour * HOUR_US, (0.0, 0.026, 0.0)) for hour in (27, 51)]
    forecasts, missed, bounds = played([push(0, 60, -3e-7), *burns], 6, 8)
    assert [one.screening.jumped for one in forecasts] == [False] * 4 + [True] + [False] * 3
    assert 500 < missed[-1] < bounds[-1] and bounds[5] < bounds[-1] / 4


def test_a_bad_state_leaves_no_burn_on_the_record():
    epochs_us = T0 + 6 * HOUR_US * np.arange(1, 7)
    states = fly([], epochs_us.tolist(), HIGH)
    states[3:, 4] *= 1.0001
    *_, bad, after = feed(epochs_us, states)
    assert (len(bad.calibration.record.jumps), after.calibration.record.jumps) == (1, ())


def test_a_first_state_is_bounded_by_its_covariance_and_by_its_ignorance_of_drag():
    def bound_m(gcrf, sigma_km, at_h):
        teme = teme_of([T0], gcrf[:, None])
        covariance = np.diag(np.repeat([sigma_km, sigma_km / 1e4], 3) ** 2)
        state = State(1, T0, tuple(teme[:, 0].tolist()), covariance_teme=tuple(covariance.ravel().tolist()))
        ahead = forecast(state, History(np.array([T0]), teme), None, IERS)
        return ahead.bounds_m(np.array([T0 + at_h * HOUR_US]))[0]

    assert bound_m(HIGH, 1.0, 0) == pytest.approx(3 * np.sqrt(3) * 1000, rel=0.01)
    assert bound_m(HIGH, 1e-4, 1) < lone(HIGH).bounds_m(np.array([T0 + HOUR_US]))[0] / 3
    assert bound_m(AT_490_KM, 1e-4, 24) > 10_000


def test_a_calibration_stored_before_the_record_was_kept_still_opens():
    old = {"drag_m2_kg": 0.02, "drag_sigma_m2_kg": 0.01, "srp_m2_kg": 0.01, "srp_sigma_m2_kg": 0.01, "roughness": 4.0}
    known = msgspec.convert(old, Calibration)
    assert known.process_noise_scale == 4.0 and lone(HIGH, calibration=known).calibration.drag_m2_kg == 0.02


def test_five_real_states_hold_sentinel_3a_for_three_days():
    intake = Intake(tlecast.Config())
    rows = [
        intake.state(row) for row in islice(tlecast.read_states(reference("orbits", "sentinel3a.csv.gz")), 0, 7500, 60)
    ]
    epochs_us, truth = np.array([row.epoch_us for row in rows]), np.array([row.teme for row in rows]).T
    fed = np.searchsorted(epochs_us, epochs_us[0] + 12 * HOUR_US * np.arange(5))
    ahead = forecast(
        rows[fed[-1]], History(epochs_us[fed], truth[:, fed]), None, IERS, stop_us=rows[fed[-1]].epoch_us + 3 * DAY_US
    )
    seen = (epochs_us > ahead.arc.start_us) & (epochs_us < ahead.arc.stop_us)
    missed = misses_m(ahead, epochs_us[seen], truth[:, seen])
    assert missed.max() < 45 and (missed < ahead.bounds_m(epochs_us[seen]) + 2).all()
