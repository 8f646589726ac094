from itertools import islice

import numpy as np
import pytest

import tlecast
from support import Orbit, reference
from tlecast.intake.message import Intake
from tlecast.orbit.arc import Arc, coast, tai_us

IERS = tlecast.Config().iers


def table_of(states):
    (table,) = Intake(tlecast.Config()).read_series(list(states))
    return table.epochs_us, table.teme


def arc_of(epochs_us, teme):
    return Arc(int(epochs_us[0]), int(epochs_us[-1]), tai_us(epochs_us, IERS), teme, IERS)


@pytest.mark.parametrize(("step_min", "within_m"), [(2, 0.05), (6, 1.0), (12, 8.0)])
def test_a_thinned_precise_orbit_gives_back_the_rows_left_out(step_min, within_m):
    epochs_us, teme = table_of(islice(tlecast.read_states(reference("orbits", "swarm-a.csv.gz")), 721))
    errors = arc_of(epochs_us[::step_min], teme[:, ::step_min]).at(epochs_us) - teme
    assert 1e3 * np.linalg.norm(errors[:3], axis=0).max() < within_m
    assert 1e3 * np.linalg.norm(errors[3:], axis=0).max() < within_m / 20


@pytest.mark.parametrize("rows_s", [[1000], [700, 700, 1000, 1000, 1360], [0, 1, 400, 2000, 2060]])
def test_any_spacing_of_rows_and_times_beyond_them(rows_s):
    (start_us, _), start = table_of([Orbit().state(0), Orbit().state(1)])
    rows_s, wanted_s = np.array(rows_s), np.arange(-100, 2200, 20)
    rows, wanted = (coast(start[:, :1].repeat(len(seconds), 1), seconds, 0.005) for seconds in (rows_s, wanted_s))
    found = arc_of(start_us + 10**6 * rows_s, rows).at(start_us + 10**6 * wanted_s)
    assert abs(found - wanted)[:3].max() < 2e-3 and abs(found - wanted)[3:].max() < 3e-6


def test_rounded_positions_in_close_rows_do_not_spoil_the_velocity():
    epochs_us, teme = table_of(Orbit().state(k / 60) for k in range(60))
    rounded = np.vstack([teme[:3].round(3), teme[3:]])
    assert abs(arc_of(epochs_us[::2], rounded[:, ::2]).at(epochs_us) - teme)[3:].max() < 1e-6
