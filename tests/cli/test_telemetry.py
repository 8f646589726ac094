"""`predict` and `fit` on simulated logs of a receiver, with the faults that real ones have."""

import json
import random
import re
from datetime import datetime, timedelta

import numpy as np
import pytest

import tlecast
from days import FlownTruth, Sgp4Truth, miss_m
from support import EPOCH, json_lines
from tlecast.cli.main import main
from tlecast.pipeline.from_files.dates import misdated

TRUTH = Sgp4Truth()
BY_SGP4 = tlecast.Config(forecast=False)
DAY_US = 86_400_000_000


def fixes_of(truth, hours, noise_m=5.0, noise_m_s=0.05, seed=0):
    states, noise = [truth.state(at) for at in hours], np.random.default_rng(seed)
    for state in states:
        for key, sigma in (("position_km", noise_m), ("velocity_km_s", noise_m_s)):
            state[key] = (state[key] + noise.normal(0, sigma / 1e3, 3)).tolist()
    return states


def redated(state, **shift):
    return state | {"epoch": (datetime.fromisoformat(state["epoch"]) + timedelta(**shift)).isoformat()}


def hours_of(text):
    return (datetime.fromisoformat(text) - EPOCH) / timedelta(hours=1)


def wild(fixes, rows):
    noise = np.random.default_rng(1)
    for row in rows:
        fixes[row] |= {"position_km": (fixes[row]["position_km"] + noise.normal(0, 50, 3)).tolist()}


def repeated(fixes, rows):
    for row in rows:
        fixes[row] = fixes[row - 1] | {"epoch": fixes[row]["epoch"]}


def rolled_over(fixes, rows):
    for row in rows:
        fixes[row] = redated(fixes[row], weeks=-1024)


def stepped(fixes, rows):
    for row in rows:
        fixes[row] = redated(fixes[row], seconds=-4)


@pytest.mark.parametrize(
    ("spoil", "why"), [(wild, "wild"), (repeated, "repeated"), (rolled_over, "misdated"), (stepped, "clock")]
)
def test_bad_fixes_are_set_aside_and_counted_even_where_they_are_most(spoil, why):
    fixes = fixes_of(TRUTH, np.arange(1441) / 360)
    rows = [row for row in range(100, 1400) if row % 100 < 70] if spoil is not wild else range(1, 1440)
    rows = [row for row in rows if spoil is not wild or row % 5 > 1]
    spoil(fixes, rows)
    ahead = tlecast.predict(fixes, hours=3, config=BY_SGP4)
    said = [re.match(r"(\d+) of 1,441 states were set aside as ([^.]*)", one.message) for one in ahead.rejects]
    # A stepped fix that stands alone among good ones is only known to be wild.
    assert sum(int(one[1]) for one in said) == len(rows) < 1.02 * int(said[0][1]) and why in said[0][2]
    assert hours_of(ahead.days[0].valid_from) == 4 and not ahead.days[0].burns_seen
    assert miss_m(ahead.days[0], TRUTH.state(7)) < 100
    made = tlecast.fit(fixes, config=BY_SGP4)
    assert made.solver.dropped_states == len(rows) and miss_m(made, TRUTH.state(7)) < 100


@pytest.mark.parametrize(
    "log",
    ["WWgWggWWWgWWWgWgggWWWWgg", "ggWWWWWWWggWWgggWWgWWWgW", "WgWggWWWWWWWWWgWWWgggWWW", "gWgWWWggWggWWgggWgWgWWWg"],
)
def test_hourly_fixes_that_are_mostly_wild_from_the_start_show_no_burn(log):
    fixes = fixes_of(TRUTH, range(len(log)))
    wild(fixes, [row for row, kind in enumerate(log) if kind == "W"])
    (day,) = tlecast.predict(fixes, hours=6, config=BY_SGP4).days
    assert hours_of(day.valid_from) == log.rindex("g") and not day.burns_seen
    assert miss_m(day, TRUTH.state(log.rindex("g") + 6)) < min(day.error_bound_m, 300)


@pytest.mark.parametrize("row", [0, 9, 19], ids=["first", "middle", "last"])
@pytest.mark.parametrize("minutes", [7, -7, 1440, -3 * 1440, 6 * 1440 + 100, 40 * 1440, -20 * 525_960, 20 * 525_960])
def test_one_wrong_date_never_moves_the_epoch(row, minutes):
    fixes = fixes_of(TRUTH, np.arange(20) / 4)
    fixes[row] = redated(fixes[row], minutes=minutes)
    last = 4.5 if row == 19 else 4.75
    ahead, made = tlecast.predict(fixes, hours=1, config=BY_SGP4), tlecast.fit(fixes, config=BY_SGP4)
    assert (hours_of(ahead.days[0].valid_from), hours_of(made.valid_until)) == (last, last)
    assert (len(ahead.rejects), made.solver.dropped_states) == (1, 1)
    assert max(miss_m(one, TRUTH.state(5.5)) for one in (ahead.days[0], made)) < 100


def test_a_state_weeks_after_the_others_counts_if_the_start_asks_for_it():
    states = [TRUTH.state(hours) for hours in (0, 6, 12, 18, 500)]
    ahead = tlecast.predict(states, start=states[-1]["epoch"], hours=1, config=BY_SGP4)
    assert not ahead.rejects and miss_m(ahead.days[0], TRUTH.state(501)) < 100


@pytest.mark.parametrize(
    ("eras", "wrong"),
    [("aaaBBBBBBaaa", "B"), ("0aaaaa000aaaaa0", "0"), ("aaaaFFFFFFFFFFaF", "F"), ("aaaBBB", ""), ("BBBaaa", "")],
)
def test_of_interleaved_dates_the_less_believable_are_wrong(eras, wrong):
    first_days = {"0": 3657, "a": 19_800, "B": 19_900, "F": 31_000}
    epochs_us = np.array([first_days[era] * DAY_US + row for row, era in enumerate(eras)])
    assert misdated(epochs_us).tolist() == [era == wrong for era in eras]


@pytest.mark.parametrize("noise_m_s", [1e-4, 0.1, 3.0])
def test_velocities_count_for_what_they_are_worth(noise_m_s):
    ahead = tlecast.predict(fixes_of(TRUTH, np.arange(181) / 60, 5, noise_m_s), hours=6, config=BY_SGP4)
    assert not ahead.rejects and not ahead.days[0].burns_seen and miss_m(ahead.days[0], TRUTH.state(6)) < 100


def test_dense_fixes_give_one_orbit_in_any_order():
    fixes = fixes_of(TRUTH, np.arange(721) / 720)
    wild(fixes, [100, 500])
    orders = fixes, fixes[::-1], random.Random(1).sample(fixes, len(fixes)), [one for one in fixes for _ in range(2)]
    first, *others = [tlecast.predict(order, hours=1, config=BY_SGP4) for order in orders]
    assert all((one.days, one.rejects) == (first.days, first.rejects) for one in others)


@pytest.mark.parametrize("along_m_s", [0.0, 0.12, -1.5])
def test_fit_and_predict_agree_on_a_burn_that_nobody_announced(along_m_s):
    truth = FlownTruth.low().burnt(8, along_m_s) if along_m_s else FlownTruth.low()
    fixes = fixes_of(truth, np.arange(37) / 3, 2.0, 0.005)
    seen, made = tlecast.predict(fixes, hours=1).days[0].burns_seen, tlecast.fit(fixes)
    assert [one.along_track_m_s for one in seen] == pytest.approx([along_m_s] if along_m_s else [], rel=0.1)
    assert ("maneuver_suspected" in made.warnings) == bool(along_m_s)
    assert hours_of(made.valid_from) == (hours_of(seen[0].before) if seen else 0)
    assert all(hours_of(one.after) <= 8 <= hours_of(one.before) < 9 for one in seen)


def test_the_summary_shows_planned_against_achieved(tmp_path, capsys):
    fixes = fixes_of(FlownTruth.low().burnt(8, -1.5), np.arange(4, 13), 2.0, 0.005)
    fixes[0]["burns"] = [{"epoch": (EPOCH + timedelta(hours=7.9999)).isoformat(), "delta_v_m_s": [0, -2.0, 0]}]
    (path := tmp_path / "fixes.jsonl").write_text(json_lines(fixes))
    assert main(["predict", str(path), "--hours", "1", "--summary", "--format", "jsonl"]) == 0
    out, err = capsys.readouterr()
    (burn,) = json.loads(out)["burns_seen"]
    assert (burn["planned_m_s"], burn["along_track_m_s"]) == pytest.approx((-2.0, -1.5), abs=0.02)
    assert re.search(r"planned -2\.000 m/s, achieved -1\.(49|50)", err)
