"""Rows that no TLE can hold."""

import csv

import numpy as np
import pytest

import tlecast
from support import Orbit, table_of, worst_miss_m
from tlecast.intake.message import Intake
from tlecast.orbit.arc import coast
from tlecast.orbit.time import iso, parse_utc
from tlecast.pointing.look_angles import look_angles

INTAKE = Intake(tlecast.Config())
SECONDS = np.arange(0.0, 7200.0, 120.0)


def table(rows, **more):
    epochs = [iso(1_700_000_000_000_000 + int(at_s * 1e6)) for at_s in SECONDS]
    head = {"type": "ephemeris", "norad_id": 7, "time_scale": "UTC", "frame": "TEME"}
    return head | {"epochs": epochs, "states": rows.T.tolist()} | more


def flown(state):
    return coast(np.array(state, float)[:, None].repeat(len(SECONDS), 1), SECONDS)


def about_the_moon():
    angle, still = SECONDS * 1.63 / 1840, np.zeros_like(SECONDS)
    cos, sin = np.cos(angle), np.sin(angle)
    return np.array([384_400 + 1840 * cos, SECONDS + 1840 * sin, still, -1.63 * sin, 1 + 1.63 * cos, still])


@pytest.mark.parametrize("rows", [flown([7000, 0, 0, 0, 11, 1]), flown([3e5, 0, 0, 0.8, 0.01, 0]), about_the_moon()])
def test_a_craft_that_no_tle_can_follow_keeps_its_rows(rows):
    taken = INTAKE.read(table(rows))
    assert np.array_equal(taken.teme, rows) and not taken.head.warnings
    codes = {getattr(one, "code", "tle") for one in tlecast.convert_many([table(rows, rev_number=1)])}
    assert codes & {"escape_orbit", "not_an_orbit"} and "internal_error" not in codes


@pytest.mark.parametrize("bad", [[0] * 6, [7000, 0, 0, 0, 0, 0], [7000, 0, 0, 0, 20, 0], [7e6, 0, 0, 0, 7500, 0]])
@pytest.mark.parametrize("at", [0, 4, 9])
def test_a_bad_row_costs_only_itself(bad, at):
    message = table_of([Orbit().state(minute) for minute in range(10)], segment_starts=[6])
    whole = INTAKE.read(message)
    message["states"][at] = bad
    taken = INTAKE.read(message)
    assert np.array_equal(taken.teme, np.delete(whole.teme, at, 1)) and taken.head.warnings == ("outlier_dropped",)
    assert taken.epochs_us[taken.segment_starts[0]] == whole.epochs_us[6]


def test_a_table_in_the_wrong_frame_is_still_refused():
    assert INTAKE.read(table(flown([42164, 0, 0, 0, 3.0747, 0]), frame="ITRF")).code == "escape_orbit"
    assert INTAKE.read(table(about_the_moon(), frame="ITRF")).code == "escape_orbit"
    at_rest = np.array([42164.0, 0, 0, 0, 1e-3, 0])[:, None] + np.eye(6)[:, 1:2] * 1e-3 * SECONDS
    assert INTAKE.read(table(at_rest)).code == "not_an_orbit"


@pytest.mark.parametrize("rows", [flown([7000, 0, 0, 0, 11, 1]), flown([3e5, 0, 0, 0.8, 0.01, 0]), about_the_moon()])
def test_predict_gives_such_rows_as_they_are_and_tles_that_own_to_their_misses(rows, tmp_path):
    station = tlecast.Station("gs", 0.0, 0.0, min_elevation_deg=0.0)
    ahead = tlecast.predict([table(rows)], hours=SECONDS[-1] / 3600, config=tlecast.Config(station=(station,)))
    epochs_us = np.array([parse_utc(epoch) for epoch in table(rows)["epochs"]])
    (path := tmp_path / "ahead.oem").write_text(ahead.oem(40))
    given = {one.epoch_us: one.teme for one in map(INTAKE.row, tlecast.read_states(path, norad_id=7))}
    assert abs(np.array([given[at_us] for at_us in epochs_us]).T - rows).max() < 1e-3

    view = look_angles(station, epochs_us, rows, tlecast.Config().iers)
    pointed = {parse_utc(row["epoch"]): row for row in csv.DictReader(ahead.pointing(40).splitlines())}
    is_up = (view.elevation_deg > 0.01) & (epochs_us < epochs_us[-1])
    assert is_up.sum() > 20
    for key in ("elevation_deg", "range_km"):
        found = [float(pointed[at_us][key]) for at_us in epochs_us[is_up]]
        assert found == pytest.approx(getattr(view, key)[is_up], abs=1e-3)

    spans = [(one, one.start, one.stop) for one in ahead.passes["gs"].passes]
    for one, start, stop in [*spans, *((day, day.valid_from, day.valid_until) for day in ahead.days)]:
        inside = [row for row, at_us in enumerate(epochs_us) if parse_utc(start) <= at_us <= parse_utc(stop)]
        states = [{"epoch": iso(int(epochs_us[row])), "position_km": rows[:3, row]} for row in inside]
        assert 0.5 * one.error_bound_m < worst_miss_m(one, states) <= one.error_bound_m
