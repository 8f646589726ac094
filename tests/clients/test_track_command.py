"""`track` as a process, against Hamlib's dummy rotator and radio."""

import re
import shlex
import time
from contextlib import closing
from datetime import datetime, timedelta

import numpy as np
import pytest

import tlecast
from antenna_bench import (
    LOW,
    apart_deg,
    awkward_passes,
    commands,
    direction,
    needs_hamlib,
    skyfield_view,
    start_daemon,
    start_rotctld,
)
from harness import free_port, until
from support import EPOCH, STATION, Orbit
from tlecast.cli.main import main
from tlecast_clients.rotator.rotctld import Rotctld


@pytest.fixture
def passes():
    return awkward_passes()


def lines_of(tles):
    return "".join(f"{tle.name or 'X'}\n{tle.line1}\n{tle.line2}\n" for tle in tles)


def track(*flags):
    return main(["track", *map(str, flags)])


@needs_hamlib
def test_three_satellites_with_overlapping_passes_share_the_dummy_rotator_and_radio(bench, passes):
    # They follow each other by 5 and 10 minutes. The second matters most, and the first has a hostile name.
    names = {1: "$(touch hacked); `touch hacked`", 2: "TWO", 3: "THREE"}
    tles = {n: tlecast.convert(Orbit(anomaly=200 - 18 * (n - 1)).state(norad_id=n, name=names[n])) for n in names}
    (bench.folder / "fleet.tle").write_text(
        "".join(f"{names[n]}\n{tle.line1}\n{tle.line2}\n" for n, tle in tles.items())
    )
    fleet = "".join(f'[[satellite]]\nnorad_id = {n}\ngroups = ["fleet"]\npriority = {int(n == 2)}\n' for n in names)
    bench.config.write_text(STATION + fleet)
    hook = "env | grep ^TLECAST_PASS_ > $TLECAST_PASS_NORAD_ID.$TLECAST_PASS_EVENT"
    rotator = start_rotctld(bench, rotator_port := free_port(), (-180, 450, 0, 90))
    radio = start_daemon(bench, "rigctld", radio_port := free_port(), "-m", 1, "-vvvvv")
    start_s, downlinks_hz = int(passes["south"][0]) - 500, {1: 145.8e6, 2: 437e6, 3: 145.8e6}
    tracker = bench.start(
        "track", "--group", "FLEET", "--config", bench.config, "--tle-file", "fleet.tle",
        "--rotator", f"127.0.0.1:{rotator_port}", "--park", "180,90", "--on-aos", hook, "--on-los", f"{hook}; exit 3",
        "--radio", f"127.0.0.1:{radio_port}", "--frequency-hz", "145.8e6", "--frequency-hz", "2=437e6",
        "--start", (EPOCH + timedelta(seconds=start_s)).isoformat(), "--speed", 200, "--interval", 0.03,
        cwd=bench.folder,
    )  # fmt: skip
    tracker.logs("pass_over", 3)
    until(lambda: commands(rotator)[-1].tolist() == [180, 90])
    assert tracker.logs("command_failed", 3)["status"] == 3 and tracker.stop() == 0

    def seconds_of(text):
        return (datetime.fromisoformat(text) - EPOCH).total_seconds()

    seconds = np.arange(start_s, start_s + 2200)
    views = {n: skyfield_view(tle, seconds) for n, tle in tles.items()}
    (aos1, los1), (aos2, los2), (aos3, los3) = (seconds[view[1] > 5][[0, -1]] for view in views.values())
    assert aos2 < los1 and aos3 < los2
    plans = [tracker.logs("pass_planned", n) for n in names]
    assert [(one["norad_id"], one["next_norad_id"], one["cut_short"]) for one in plans[:2]] == [
        (1, 2, True),
        (2, 3, False),
    ]
    sent, tuned_hz = commands(rotator), re.findall(r"dummy_set_freq called: \S+ ([\d.]+) MHz", "\n".join(radio.lines))
    tuned_hz, off_deg = np.array(tuned_hz, float) * 1e6, [apart_deg(direction(*sent.T), direction(180, 90))]
    for n, slot in {1: (aos1, aos2 - 60), 2: (aos2, los2), 3: (los2, los3)}.items():
        aos, los = (
            dict(
                line.removeprefix("TLECAST_PASS_").split("=", 1)
                for line in (bench.folder / f"{n}.{event}").read_text().splitlines()
            )
            for event in ("aos", "los")
        )
        assert (seconds_of(aos["START"]), seconds_of(aos["STOP"])) == pytest.approx(slot, abs=2)
        assert (aos["NAME"], aos["LINE1"], float(aos["FREQUENCY_HZ"])) == (names[n], tles[n].line1, downlinks_hz[n])
        assert float(los["WORST_ERROR_DEG"]) >= float(los["RMS_ERROR_DEG"]) > 0
        azimuth, elevation, _, rate_km_s = (
            values[(seconds > slot[0] - 3) & (seconds < slot[1] + 3)] for values in views[n]
        )
        off_deg.append(apart_deg(direction(*sent.T)[:, None], direction(azimuth, elevation)).min(1))
        expected_hz = downlinks_hz[n] * (1 - rate_km_s / 299792.458)
        ours_hz = tuned_hz[(tuned_hz > expected_hz.min() - 5) & (tuned_hz < expected_hz.max() + 5)]
        assert np.ptp(ours_hz) > 0.7 * np.ptp(expected_hz) and (np.diff(ours_hz[:8]) <= 0).all()
        assert abs(ours_hz[:, None] - expected_hz).min(1).max() <= abs(np.diff(expected_hz)).max()
    # Each command belongs to the parking place, 0, or to the nearest satellite's track.
    followed = np.where(off_deg[0] < 1e-3, 0, np.argmin(off_deg[1:], axis=0) + 1)
    assert followed[np.flatnonzero(np.diff(followed, prepend=0))].tolist() == [1, 2, 3, 0]
    for n, plan in zip(names, plans, strict=True):
        assert off_deg[n][followed == n].max() < plan["miss_deg"] + 0.4
    assert not (bench.folder / "hacked").exists()


@needs_hamlib
def test_the_dummy_turns_towards_the_satellite_while_it_is_commanded(bench, passes):
    start_rotctld(bench, port := free_port(), (-180, 450, 0, 90))
    (path := bench.folder / "low.tle").write_text(lines_of([LOW]))
    start = (EPOCH + timedelta(seconds=int(passes["south"][20]))).isoformat()
    call = "--tle-file", path, "--start", start, "--rotator", f"127.0.0.1:{port}", "--interval", 0.2, "--on-los", "env"
    tracker = bench.start("track", "--norad-id", 26032, "--config", bench.config, *call)
    tracker.logs("pass_started")
    with closing(Rotctld("127.0.0.1", port)) as observer:
        time.sleep(2.0)  # an earlier reading would itself turn the dummy
        assert observer.position().elevation_deg > 3
    assert tracker.stop() == 0 and "TLECAST_PASS_EVENT=los" in tracker.output


@needs_hamlib
def test_a_changed_tle_file_is_read_again_and_an_absent_radio_costs_no_pointing(bench, passes):
    daemon, path = start_rotctld(bench, port := free_port(), (-180, 450, 0, 90)), bench.folder / "low.tle"
    path.write_text(lines_of([LOW]))
    start = (EPOCH + timedelta(seconds=int(passes["south"][0]) - 100)).isoformat()
    tracker = bench.start(
        "track", "--norad-id", "26032,7", "--config", bench.config, "--tle-file", path, "--start", start,
        "--rotator", f"127.0.0.1:{port}", "--radio", f"127.0.0.1:{free_port()}", "--frequency-hz", 2e9,
        "--interval", 0.05,
    )  # fmt: skip
    first = tracker.logs("pass_planned")
    assert tracker.logs("no_tles")["norad_ids"] == [7] and tracker.logs("radio_fault")
    path.write_text("half a fi")
    tracker.logs("tle_file_unusable")
    path.write_text(lines_of([tlecast.convert(Orbit(anomaly=201).state())]))
    assert tracker.logs("pass_planned", 2)["stop"] < first["stop"]
    until(lambda: len(np.unique(commands(daemon), axis=0)) > 1)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("", "--norad-id or --group"),
        ("--group cubes", "the groups are none"),
        ("--norad-id 1 --radio 127.0.0.1:1", "--radio needs --frequency-hz"),
        ("--norad-id 1 --frequency-hz 2=1e9", "satellite 2, which is not being followed"),
        ("--norad-id 1 --uplink-radio 127.0.0.1:1", "--uplink-radio needs uplink_hz"),
        ("--sun --norad-id 1", "--norad-id is for satellites"),
        ("--sun --uplink-radio 127.0.0.1:1", "--uplink-radio is for satellites"),
        ("--norad-id 1 --rotator here", "is not HOST:PORT"),
        ("--norad-id 1 --end-stop 180 --azimuth-limits 10,350", "all the way round"),
    ],
)
def test_a_call_that_makes_no_sense_is_refused_with_its_cause(bench, capsys, monkeypatch, flags, cause):
    monkeypatch.setattr("signal.signal", lambda *_: None)
    assert track("--config", bench.config, *shlex.split(flags)) == 2 and cause in capsys.readouterr().err
