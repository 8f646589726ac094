"""Which of an OCM's maneuver blocks add, and what a thrust is worth (CCSDS 502.0-B-3, 6.2.8)."""

import math

import pytest

import made_files as made
from tlecast.config import Satellite
from tlecast.orbit.time import from_datetime

STATE = made.ocm(made.simulated_rows(1))
MASS = "PHYS_START\nWET_MASS = 200 [kg]\nPHYS_STOP\n"
THRUST = "MAN_DURA, THR_X, THR_Y, THR_Z"


def block(rows="3600 0 0.001 0 0", composition="MAN_DURA, DV_X, DV_Y, DV_Z", **keys):
    keys = {"MAN_ID": "M1", "MAN_BASIS": "PLANNED", "MAN_DEVICE_ID": "THR_01", "MAN_REF_FRAME": "TNW"} | keys
    lines = "".join(f"{key} = {value}\n" for key, value in keys.items())
    return f"MAN_START\n{lines}MAN_COMPOSITION = TIME_RELATIVE, {composition}\n{rows}\nMAN_STOP\n"


def burns(files, *blocks, **options):
    """The seconds to each ignition, the duration, and the size in m/s."""
    start_us = from_datetime(made.START)
    found = files.table(STATE + "".join(blocks), **options).burns or ()
    return [((one.epoch_us - start_us) / 1e6, one.duration_s, round(math.hypot(*one.delta_v_m_s), 5)) for one in found]


@pytest.mark.parametrize(
    ("second", "expected"),
    [
        (block("3600 0 0 0.002 0", MAN_REF_FRAME="RSW_ROTATING"), [(3600, 0, 1)]),
        (block("3600 0 0 0.002 0", MAN_REF_FRAME="RTN", MAN_DEVICE_ID="ALL"), [(3600, 0, 1)]),
        (block("3550 100 4 0 0", THRUST), [(3600, 0, 1)]),
        (block("3600 0 0.002 0 0", MAN_BASIS_ID="OD-2"), [(3600, 0, 1)]),
        (block(), [(3600, 0, 1)]),
        (block("3600 0 0.002 0 0", MAN_BASIS="CANDIDATE"), [(3600, 0, 1)]),
        (block("3600 0 0.002 0 0", MAN_BASIS="TELEMETRY"), [(3600, 0, 2)]),
        (block("9000 0 0.002 0 0", MAN_BASIS="TELEMETRY"), [(9000, 0, 2)]),
        (block("3630 0 0.002 0 0", MAN_BASIS="DETERMINED", MAN_ID="M1-AFTER"), [(3630, 0, 2)]),
        (block("-60 0 0.002 0 0", MAN_BASIS="TELEMETRY"), []),
        (block(MAN_DEVICE_ID="THR_02"), [(3600, 0, 1)] * 2),
        (block(MAN_DEVICE_ID="THR_02", MAN_REF_FRAME="RTN"), [(3600, 0, 1)] * 2),
        (block(MAN_ID="M2"), [(3600, 0, 1)] * 2),
        (block("6000 0 0 0.002 0", MAN_REF_FRAME="RTN"), [(3600, 0, 1), (6000, 0, 2)]),
    ],
)
def test_a_burn_that_is_told_twice_is_applied_once_and_its_parts_add(files, second, expected):
    assert burns(files, MASS, block(), second) == expected
    assert bool(files.reading.notes) == (len(expected) < 2)


def test_telemetry_of_the_first_burn_leaves_the_later_ones_planned(files):
    plan = block("3600 0 0.001 0 0\n9000 0 0.003 0 0")
    assert burns(files, plan, block("3610 0 0.002 0 0", MAN_BASIS="TELEMETRY")) == [(3610, 0, 2), (9000, 0, 3)]


def test_a_copy_stands_in_for_a_burn_in_the_axes_of_the_body(files):
    assert burns(files, block("3600 0 0 0 0.002", MAN_REF_FRAME="SC_BODY_1"), block()) == [(3600, 0, 1)]


DUTY = {"DC_TYPE": "TIME", "DC_EXEC_START": 600, "DC_EXEC_STOP": 680}
DUTY |= {"DC_TIME_PULSE_DURATION": 1, "DC_TIME_PULSE_PERIOD": 4}
ROCKET_M_S = round(300 * 9.80665 * math.log(200 / (200 - 50_000 / (300 * 9.80665))), 5)


@pytest.mark.parametrize(
    ("lines", "expected"),
    [
        (block("600 100 0 0.5 0 0.95", f"{THRUST}, THR_EFFIC"), [(600, 100, 0.2375)]),
        (block("600 100 500 0 0 300", f"{THRUST}, THR_ISP"), [(600, 100, ROCKET_M_S)]),
        (block("600 100 1e-5 0 0", "MAN_DURA, ACC_X, ACC_Y, ACC_Z"), [(600, 100, 1)]),
        (block("600 2 0 0\n700 4 0 0\n750 0 0 0", "THR_X, THR_Y, THR_Z"), [(600, 100, 1), (700, 50, 1)]),
        (block("600 500 2 0 0\n700 0 0 0 0", THRUST), [(600, 100, 1)]),
        (block("600 100 2 0 0 ON\n700 50 4 0 0 OFF", f"{THRUST}, THR_INTERP"), [(600, 100, 1.5), (700, 50, 1)]),
        (block("600 100 0.001 0 0 2 0 0", "MAN_DURA, DV_X, DV_Y, DV_Z, THR_X, THR_Y, THR_Z"), [(600, 100, 1)]),
        (block("600 100 2 0 0", THRUST, **DUTY), [(600, 80, 0.2)]),
        (block("-25 100 2 0 0", THRUST), [(0, 75, 0.75)]),
        (block("\n".join(f"{600 + at} 1 2 0 0" for at in range(500)), THRUST), [(600, 500, 5)]),
    ],
)
def test_a_thrust_or_an_acceleration_is_a_burn(files, lines, expected):
    assert burns(files, MASS, lines) == expected and not files.reading.notes


def test_a_thrust_needs_a_mass(files):
    thrust = block("600 100 2 0 0", THRUST)
    assert burns(files, thrust) == [] and "WET_MASS" in files.reading.notes[0]
    assert burns(files, thrust, satellites=[Satellite(7, mass_kg=100.0)]) == [(600, 100, 2)]
