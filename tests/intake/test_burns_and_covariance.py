import numpy as np
import pytest
from skyfield.api import load
from skyfield.sgp4lib import TEME

import tlecast
from support import KOMPSAT, Orbit, table_of
from tlecast.intake.message import Intake

INTAKE = Intake(tlecast.Config())
BURN = {"epoch": "2001-02-13T01:00:00", "delta_v_m_s": [1.0, 2.0, 3.0]}
BURN_US = 982026000_000000
CLIMBING = np.array([7000.0, 0.0, 0.0, 4.5, 6.0, 0.0])
VARIANCES = np.array([1.0, 4.0, 9.0, 1e-6, 4e-6, 9e-6])
TRIANGLE = np.diag(VARIANCES)[np.tril_indices(6)].tolist()


def test_burns_are_sorted_and_read_in_the_states_time_scale():
    later = BURN | {"epoch": "2001-02-13T02:00:00", "duration_s": 30}
    first, second = INTAKE.state(KOMPSAT | {"time_scale": "TAI", "burns": [later, BURN]}).burns
    assert (first.epoch_us, first.axes, first.duration_s) == (BURN_US - 32_000_000, "rtn", 0.0)
    assert second.end_us == first.epoch_us + 3630_000_000


def test_no_list_differs_from_an_empty_one():
    assert INTAKE.state(KOMPSAT).burns is None and INTAKE.state(KOMPSAT | {"burns": []}).burns == ()


@pytest.mark.parametrize(
    ("axes", "rows"),
    [
        ("rtn", np.eye(3)),
        ("RSW_ROTATING", np.eye(3)),
        ("TNW", [[0.6, 0.8, 0], [-0.8, 0.6, 0], [0, 0, 1]]),
        ("VNC", [[0.6, 0.8, 0], [0, 0, 1], [0.8, -0.6, 0]]),
        ("NTW", [[0.8, -0.6, 0], [0.6, 0.8, 0], [0, 0, 1]]),
        ("GCRF", TEME.rotation_at(load.timescale().utc(2001, 2, 13, 1)).T),
    ],
)
def test_a_burn_points_along_its_axes(axes, rows):
    (burn,) = INTAKE.state(KOMPSAT | {"burns": [BURN | {"axes": axes}]}).burns
    assert 1e3 * burn.delta_v_teme_km_s(CLIMBING) == pytest.approx(np.array([1, 2, 3]) @ rows, abs=1e-6)


@pytest.mark.parametrize(
    ("burns", "code"),
    [
        (BURN, "bad_field"),
        ([BURN] * 65, "bad_field"),
        ([BURN, 7], "bad_field"),
        ([BURN | {"epoch": "soon"}], "bad_epoch"),
        ([BURN | {"delta_v_m_s": [0, 9000, 0]}], "wrong_units"),
        ([BURN | {"duration_s": -1}], "bad_field"),
        ([BURN | {"axes": "ITRF"}], "unknown_frame"),
        ([BURN | {"axes": "body"}], "unknown_frame"),
    ],
)
def test_a_faulty_burn_is_refused(burns, code):
    reject = INTAKE.read(KOMPSAT | {"burns": burns})
    assert (reject.code, reject.field) == (code, "burns")


def test_a_covariance_is_turned_into_teme():
    northward = KOMPSAT | {"position_km": [0.0, 7000.0, 0.0], "velocity_km_s": [0.0, 0.0, 7.6]}
    state = INTAKE.state(northward | {"covariance": TRIANGLE, "covariance_axes": "RTN"})
    assert np.reshape(state.covariance_teme, (6, 6)) == pytest.approx(np.diag(VARIANCES[[2, 0, 1, 5, 3, 4]]))

    state = INTAKE.state(KOMPSAT | {"frame": "GCRF", "covariance": TRIANGLE})
    turn = np.kron(np.eye(2), TEME.rotation_at(load.timescale().utc(2001, 2, 13)))
    assert np.reshape(state.covariance_teme, (6, 6)) == pytest.approx(turn @ np.diag(VARIANCES) @ turn.T, abs=1e-5)


@pytest.mark.parametrize(
    "change",
    [
        {"covariance": TRIANGLE[:20]},
        {"covariance": "large"},
        {"covariance": [-1.0, *TRIANGLE[1:]]},
        {"covariance": [1.0, 5.0, *TRIANGLE[2:]]},
        {"covariance": TRIANGLE, "covariance_axes": "body"},
    ],
)
def test_a_faulty_covariance_costs_only_itself(change):
    state = INTAKE.state(KOMPSAT | change)
    assert (state.covariance_teme, state.warnings) == (None, ("covariance_ignored",))


def test_a_covariance_of_zeros_is_none():
    state = INTAKE.state(KOMPSAT | {"covariance": [0] * 21})
    assert (state.covariance_teme, state.warnings) == (None, ())


def test_a_faulty_date_of_creation_costs_only_itself():
    table = INTAKE.read(table_of([Orbit().state(0), Orbit().state(1)], created="today"))
    assert (table.created_us, table.head.warnings) == (None, ("created_ignored",))
