"""A week at a station, with a watched folder of OPMs. Every process is real, and is restarted on the way.

The orbit is simulated, and the processes share a clock that the test sets.
"""

import csv
import json
import re
import shlex
import shutil
import signal
from datetime import datetime, timedelta
from types import SimpleNamespace

import icalendar

from antenna_bench import commands, needs_hamlib, start_rotctld
from days import NUMBER, FlownTruth, miss_m
from harness import Clock, free_endpoint, free_port, until
from support import EPOCH, STATION, run

URL = f"NORAD/elements/gp.php?CATNR={NUMBER}&STATION=daejeon"
DISH = '[[station]]\nname = "dish"\nlatitude_deg = 60.0\nlongitude_deg = 10.0\nbeam_width_deg = 0.02\n'
BURN_HOURS, BURN_M_S = 100, 0.5


def opm(state, *more):
    keys = "X", "Y", "Z", "X_DOT", "Y_DOT", "Z_DOT"
    lines = ["CCSDS_OPM_VERS = 2.0", "OBJECT_NAME = SIM-1", "CENTER_NAME = EARTH", f"REF_FRAME = {state['frame']}"]
    lines += ["TIME_SYSTEM = UTC", f"EPOCH = {state['epoch']}"]
    lines += [
        f"{key} = {value}" for key, value in zip(keys, state["position_km"] + state["velocity_km_s"], strict=True)
    ]
    return "\n".join([*lines, *more, ""])


class Station:
    """Every program is started with the one configuration file, as the systemd units do."""

    def __init__(self, bench):
        self.bench, self.truth = bench, FlownTruth.low().burnt(BURN_HOURS, BURN_M_S).burnt(128, 0.0)
        self.folder, self.file = bench.folder / "orbits", bench.folder / "daejeon.txt"
        self.folder.mkdir()
        self.feed, self.output, self.port = free_endpoint(), free_endpoint(), free_port()
        self.settings = f'feed = "{self.feed}"\npublish = "{self.output}"\nstatus_interval_s = 0.1\n'
        self.settings += f'feed_silence_s = 108000\n{STATION}[[satellite]]\nnorad_id = {NUMBER}\nname = "SIM-1"\n'
        bench.config.write_text(self.settings)
        self.clock, self.running = Clock(bench.folder, EPOCH + timedelta(hours=24)), {}
        self.rotctld = start_rotctld(bench, self.port, (0, 360, 0, 180))
        for name in ("track", "subscribe", "watcher", "worker"):
            self.start(name)

    def start(self, name):
        calls = {
            "watcher": ("publish", "--watch", self.folder, "--settle", 0.1),
            "subscribe": ("subscribe", "--file", self.file, "--station", "daejeon"),
            "track": ("track", "--norad-id", NUMBER, "--station", "daejeon", "--rotator", f"127.0.0.1:{self.port}"),
        }
        if name == "worker":
            process = self.bench.worker(self.feed, refiners=1, publish=self.output, data="my data", env=self.clock.env)
        else:
            process = self.bench.start(*calls[name], "--config", self.bench.config, env=self.clock.env)
        self.running[name] = process
        return process

    def restart(self, name):
        self.running[name].kill()
        return self.start(name)

    @property
    def worker(self):
        return self.running["worker"]

    def go_to(self, hours):
        self.clock.set(EPOCH + timedelta(hours=hours))

    def drop(self, hours, *more, name=None, **changes):
        (path := self.folder / (name or f"orbit-{hours}.opm")).write_text(
            opm(self.truth.state(hours, **changes), *more)
        )
        return path

    def overview(self):
        return json.loads(self.worker.get("overview.json")[1])

    def findings(self, *codes, inputs=0):
        """Wait until these are all that is wrong. A reject is a finding for ten real minutes, so that one is let be."""
        seen = {}

        def has_settled():
            status = self.overview()["status"]
            seen.clear()
            seen.update({one["code"]: one for one in status["verdict"]["findings"]})
            is_idle = status["counters"]["states"] >= inputs and not status["waiting"]
            return is_idle and seen.keys() - {"rejects"} == set(codes)

        try:
            until(has_settled)
        except AssertionError:
            raise AssertionError(seen) from None
        return seen

    def passes(self, query=""):
        return list(csv.DictReader(self.worker.get(f"passes.csv?{query}")[1].splitlines()))

    def uids(self):
        return [str(event["UID"]) for event in icalendar.Calendar.from_ical(self.worker.get("passes.ics")[1]).events]

    def is_on_target(self):
        """The file and the URL hold the same TLE, and at the next pass it is within the bound that is listed."""
        until(lambda: self.file.exists() and self.file.read_text().splitlines() == self.worker.get(URL)[1].splitlines())
        _, line1, line2 = self.file.read_text().splitlines()
        coming = self.passes("STATION=daejeon")[0]
        state = self.truth.state(middle_hours(coming))
        return miss_m(SimpleNamespace(line1=line1, line2=line2), state) < float(coming["error_bound_m"])


def middle_hours(listed):
    return sum((datetime.fromisoformat(listed[key]) - EPOCH) / timedelta(hours=2) for key in ("aos", "los"))


def set_up(station):
    assert station.findings("no_tle")["no_tle"]["text"] == "No TLE yet: SIM-1"
    for hours in (0, 12, 24):
        station.drop(hours)
        station.running["watcher"].says(f"orbit-{hours}.opm: sent")
    assert not station.findings(inputs=3) and station.is_on_target()


def a_mislabelled_file(station):
    station.go_to(48)
    station.drop(48, name="mislabelled.opm", frame="TEME")
    assert station.findings("held", inputs=4)["held"]["text"] == "State held: SIM-1 in mislabelled.opm"
    assert "mislabelled.opm" in station.running["watcher"].says("[held_state]")
    station.drop(48)
    station.findings(inputs=5)

    # The file that comes while it is down shows when the new watcher has been through all the old ones.
    station.running["watcher"].kill()
    station.go_to(49)
    station.drop(49)
    station.start("watcher")
    station.findings(inputs=6)
    counters = station.overview()["status"]["counters"]
    assert (counters["states"], counters["rejects"], counters["repeats"]) == (6, 1, 0) and station.is_on_target()


def an_unreadable_file(station):
    station.go_to(72)
    (path := station.folder / "orbit-72.opm").write_bytes(b"\xff\xd8\xff")
    assert "orbit-72.opm" in station.findings("unreadable_file")["unreadable_file"]["text"]
    uids = station.uids()

    # The watcher offers every file again. None is taken, rejected or held a second time.
    station.restart("worker")
    assert list(station.findings("unreadable_file")) == ["unreadable_file"] and station.uids() == uids
    metrics = station.worker.get("metrics")[1]
    assert 'findings{code="unreadable_file",level="warning"} 1.0' in metrics and "states_total 0.0" in metrics
    path.write_text(opm(station.truth.state(72)))
    assert not station.findings(inputs=1) and station.is_on_target()
    assert station.uids()[:3] == uids[:3]


def a_burn_and_a_new_station(station):
    station.go_to(96)
    burn = [f"MAN_EPOCH_IGNITION = {station.truth.state(BURN_HOURS)['epoch']}", "MAN_DURATION = 0"]
    burn += [
        "MAN_DELTA_MASS = -0.1",
        "MAN_REF_FRAME = TNW",
        f"MAN_DV_1 = {BURN_M_S / 1e3}",
        "MAN_DV_2 = 0",
        "MAN_DV_3 = 0",
    ]
    station.drop(96, *burn)
    station.findings(inputs=2)

    def reload(text):
        station.bench.config.write_text(text)
        station.worker.popen.send_signal(signal.SIGHUP)

    reload(f"max_satellites = 9\n{station.settings}{DISH}")
    found = station.findings("outside_beam", "restart_needed")
    wide = next(one for one in station.passes() if one["outside_beam"] == "true")
    assert found["outside_beam"]["text"].endswith(f"SIM-1 over dish at {wide['aos'][:16].replace('T', ' ')} UTC")
    assert wide["cause"] in found["outside_beam"]["advice"] and "max_satellites" in found["restart_needed"]["text"]
    assert wide["cause"] == f"the planned burn at {station.truth.state(BURN_HOURS)['epoch'][:19]}"
    listed = run("status", "--passes", "--config", station.bench.config, status=1).stdout
    assert re.findall(r"^(\S+) (\S+) .* SIM-1 +(\w+) .* deg", listed, re.M) == [
        (one["aos"][:10], one["aos"][11:19], one["station"]) for one in station.passes()
    ]

    reload(station.settings + "latitude = 1")
    assert "latitude" in station.findings("outside_beam", "reload_failed")["reload_failed"]["advice"]
    reload(station.settings)
    assert not station.findings() and {one["station"] for one in station.passes()} == {"daejeon"}

    station.restart("subscribe")
    station.go_to(108)
    assert not station.findings() and station.is_on_target()


def a_lost_store(station):
    station.go_to(120)
    station.drop(120)
    station.findings(inputs=3)
    station.worker.kill()
    shutil.rmtree(station.bench.folder / "my data")
    (station.folder / "mislabelled.opm").unlink()
    station.start("worker")
    assert not station.findings(inputs=8) and station.is_on_target()
    assert station.overview()["status"]["counters"]["states"] == 8


def a_reset(station):
    station.go_to(144)
    good = station.drop(144)
    station.findings(inputs=9)
    station.drop(144, name="mislabelled-again.opm", frame="TEME")
    advice = station.findings("held", inputs=10)["held"]["advice"]
    good.touch()
    station.findings(inputs=11)

    _, *command = shlex.split(re.findall("`(tlecast .*?)`", advice)[-1])
    assert "is reset" in run(*command, cwd="/").stderr
    station.findings("no_tle")
    assert station.worker.get(URL)[0] == 404 and not station.passes()
    until(lambda: station.file.read_text() == "")
    assert station.running["track"].logs("satellite_reset") and station.restart("track").logs("satellite_reset")

    good.touch()
    station.findings(inputs=12)
    assert station.is_on_target()


@needs_hamlib
def test_a_week_with_no_surprises(bench):
    station = Station(bench)
    for day in (set_up, a_mislabelled_file, an_unreadable_file, a_burn_and_a_new_station, a_lost_store, a_reset):
        day(station)
    moves = len(commands(station.rotctld))
    station.go_to(middle_hours(station.passes()[0]))
    until(lambda: (commands(station.rotctld)[moves:, 1] > 5.0).any())
    assert [process.stop() for process in station.running.values()] == [0, 0, 0, 0]
