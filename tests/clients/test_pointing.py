"""Look angles against Skyfield, and the rotator against Hamlib's dummy."""

import csv
from contextlib import closing
from datetime import datetime, timedelta

import numpy as np
import pytest
from skyfield.api import EarthSatellite, load

import tlecast
from antenna_bench import DAEJEON, apart_deg, commands, direction, needs_hamlib, skyfield_view, start_rotctld
from harness import free_port
from support import EPOCH, EXAMPLES, Orbit, run, table_of
from tlecast_clients.rotator.path import plan_path
from tlecast_clients.rotator.rotctld import Limits, Rotctld

CONFIG = "--config", EXAMPLES / "tlecast.toml"
LOW = tlecast.convert(Orbit().state())


def look(tle, *flags):
    text = run("look", "-", *CONFIG, "--start", EPOCH.isoformat(), *flags, stdin=f"{tle.line1}\n{tle.line2}").stdout
    return list(csv.DictReader(text.splitlines()))


@pytest.mark.parametrize(
    "orbit", [Orbit(), Orbit(n=2.006, e=0.72, i=63.4), Orbit(n=1.0027, i=1)], ids=["low", "molniya", "geostationary"]
)
def test_look_angles_agree_with_skyfield(orbit):
    tle = tlecast.convert(orbit.state())
    rows = look(tle, "--station", "daejeon", "--stop", "2024-03-02T00:00:00", "--step", 30, "--frequency-hz", 2.2e9)
    assert list(rows[0]) == ["epoch", "azimuth_deg", "elevation_deg", "range_km", "range_rate_km_s", "doppler_hz"]
    ours = np.array([list(row.values())[1:] for row in rows], float).T
    azimuth, elevation, range_km, rate_km_s = skyfield_view(tle, np.arange(0, 86401, 30))
    assert apart_deg(direction(*ours[:2]), direction(azimuth, elevation)).max() < 0.002
    # Skyfield leaves out polar motion, which moves the station by some ten metres.
    assert abs(ours[2] - range_km).max() < 0.015 and abs(ours[3] - rate_km_s).max() < 2e-4
    assert ours[4] == pytest.approx(-2.2e9 * rate_km_s / 299792.458, abs=3)


def test_the_list_of_passes_agrees_with_skyfield():
    scales = load.timescale()
    times, _ = EarthSatellite(LOW.line1, LOW.line2).find_events(
        DAEJEON, scales.utc(2024, 3, 1), scales.utc(2024, 3, 2), 5.0
    )
    ours = [datetime.fromisoformat(row[key]) for row in look(LOW, "--passes") for key in ("start", "peak", "stop")]
    assert len(ours) >= 9
    for mine, theirs in zip(ours, times.utc_datetime(), strict=True):
        assert abs(mine - theirs.replace(tzinfo=None)) < timedelta(seconds=1.6)


def passes_of(tle):
    """Each pass over three days as seconds from the epoch, with Skyfield's azimuth and elevation."""
    rows = look(tle, "--passes", "--stop", "2024-03-03T20:00:00")
    spans = [[(datetime.fromisoformat(row[key]) - EPOCH).total_seconds() for key in ("start", "stop")] for row in rows]
    return [(seconds := np.arange(*span), *skyfield_view(tle, seconds)[:2]) for span in spans]


@pytest.fixture(scope="module")
def passes():
    found = passes_of(LOW)
    return {
        "north": next(one for one in found if abs(np.diff(one[1])).max() > 300 and one[2].max() < 80),
        "overhead": next(one for one in found if one[2].max() > 88),
    }


def track(bench, port, start_s, *flags):
    start = (EPOCH + timedelta(seconds=start_s)).isoformat()
    rehearsal = "--start", start, "--speed", 150, "--interval", 0.01
    return bench.start("track", "--norad-id", 26032, *CONFIG, "--rotator", f"127.0.0.1:{port}", *rehearsal, *flags)


@pytest.fixture
def tle_file(tmp_path):
    (path := tmp_path / "low.tle").write_text(f"{LOW.line1}\n{LOW.line2}\n")
    return path


@needs_hamlib
@pytest.mark.parametrize(
    ("which", "limits", "mode"),
    [
        ("north", (-180, 450, 0, 90), "direct"),
        ("north", (0, 360, 0, 180), "flipped"),
        ("overhead", (0, 360, 0, 180), "over_zenith"),
    ],
)
def test_a_pass_is_followed_without_unwinding(bench, passes, tle_file, which, limits, mode):
    seconds, azimuth, elevation = passes[which]
    daemon = start_rotctld(bench, port := free_port(), limits)
    tracker = track(bench, port, seconds[0] - 200, "--tle-file", tle_file, "--once")
    assert tracker.wait() == 0 and tracker.logs("pass_planned")["mode"] == mode
    daemon.says("dummy_rot_stop")

    sent = commands(daemon)
    assert (sent >= limits[::2]).all() and (sent <= limits[1::2]).all()
    assert (sent[0] == sent[1]).all() and apart_deg(direction(*sent[0]), direction(azimuth[0], elevation[0])) < 0.01
    assert abs(np.diff(sent[:, 0])).sum() < (60 if mode == "over_zenith" else 180)
    off_track_deg = apart_deg(direction(*sent.T)[:, None], direction(azimuth, elevation)).min(1)
    assert off_track_deg.max() < 1.0 and len(np.unique(sent, axis=0)) > 30


@needs_hamlib
def test_the_tracker_uses_the_pass_tle_reconnects_and_stops_the_rotator(bench):
    feed, worker, antenna = bench.chain(refiners=1)
    feed.send(table_of([Orbit().state(2 * k) for k in range(730)]))
    first = antenna.next("passes")["passes"][0]
    start_s = (datetime.fromisoformat(first["start"]) - EPOCH).total_seconds()
    tracker = track(bench, port := free_port(), start_s, "--worker", worker.endpoint, "--speed", 1)
    tracker.logs("rotator_fault")
    for is_last in (False, True):
        daemon = start_rotctld(bench, port, (-180, 450, 0, 90))
        daemon.says("dummy_rot_set_position")
        tracker.says('"tle":"pass"')
        if not is_last:
            daemon.kill()
    assert tracker.stop() == 0
    daemon.says("dummy_rot_stop")


@needs_hamlib
def test_an_old_tle_is_refused(bench, tle_file):
    daemon = start_rotctld(bench, port := free_port(), (0, 360, 0, 90))
    tracker = track(bench, port, 4 * 86400, "--tle-file", tle_file)
    assert tracker.wait() == 1 and tracker.logs("tle_too_old")["age_hours"] >= 96
    daemon.says("dummy_rot_stop")
    assert len(commands(daemon)) == 0


@needs_hamlib
def test_nan_and_positions_out_of_range_never_reach_the_rotator(bench):
    daemon = start_rotctld(bench, port := free_port(), (10, 350, 5, 80))
    with closing(Rotctld("127.0.0.1", port)) as rotator:
        rotator.point(float("nan"), 10.0)
        rotator.point(400.0, -3.0)
        rotator.stop()
    daemon.says("dummy_rot_stop")
    assert commands(daemon).tolist() == [[350.0, 5.0]]


def test_a_rotator_with_no_way_round_unwinds_once(passes):
    seconds, azimuth, elevation = passes["north"]
    path = plan_path((seconds * 1e6).astype(np.int64), azimuth, elevation, Limits(0, 360, 0, 90), 6.0)
    assert path.mode == "unwinding" and path.azimuth_deg == pytest.approx(azimuth)
