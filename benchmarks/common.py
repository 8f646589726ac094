"""What the benchmarks share: their input, and a worker on loopback."""

import json
import os
import platform
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from sgp4.api import WGS72, Satrec

import tlecast
from tlecast.formats.readers.tles.tle_lines import read_tles
from tlecast.intake.message import Intake
from tlecast.orbit.time import MINUTE_US, iso

TLECAST = [sys.executable, "-m", "tlecast"]
ANY_PORT = "tcp://127.0.0.1:*"
STATIONS = (
    tlecast.Station("daejeon", 36.3807, 127.3557, 94.0, 5.0),
    tlecast.Station("svalbard", 78.2297, 15.3975, 500.0, 5.0),
)


def hardware():
    cpu = platform.processor()
    if (info := Path("/proc/cpuinfo")).exists():
        cpu = next((line.split(":")[1].strip() for line in info.read_text().splitlines() if "model name" in line), cpu)
    return f"{cpu}, {os.cpu_count()} cores, Python {platform.python_version()}"


def catalogue(path):
    """The sound TLEs of a file, such as CelesTrak's list of active satellites."""
    return [one for one in read_tles(path) if not isinstance(one, Exception)]


def load_orbit(path):
    """A file's states, in TEME and UTC."""
    return [*map(Intake(tlecast.Config()).state, tlecast.read_states(path, norad_id=1))]


def state_of(one, minutes=0.0, **more):
    """A TLE's state, by python-sgp4."""
    _, position, velocity = Satrec.twoline2rv(one.line1, one.line2).sgp4_tsince(minutes)
    return {
        "norad_id": one.element_set.number,
        "epoch": iso(one.element_set.epoch_us + round(minutes * MINUTE_US)),
        "time_scale": "UTC",
        "frame": "TEME",
        "position_km": list(position),
        "velocity_km_s": list(velocity),
        "bstar": one.element_set.drag[0],
    } | more


def simulated_state(norad_id, step):
    """Low orbits, one for each number, a minute further on at each step."""
    record = Satrec()
    record.sgp4init(WGS72, "i", 1, 27000.0, 1e-5, 0, 0, 0.001, 1.0, 1.7, norad_id % 6.28, 0.062, norad_id * 0.1 % 6.28)
    _, position, velocity = record.sgp4_tsince(step)
    epoch = iso((27000 - 7306) * 1440 * MINUTE_US + step * MINUTE_US)
    state = {"norad_id": norad_id, "epoch": epoch, "time_scale": "UTC", "frame": "TEME"}
    return state | {"position_km": list(position), "velocity_km_s": list(velocity)}


def best_seconds(*works, rounds=5, clock=time.perf_counter):
    """The least time of each piece of work. They take turns, so that a busy spell slows them alike."""
    times = np.zeros((rounds, len(works)))
    for row in times:
        for index, work in enumerate(works):
            began = clock()
            work()
            row[index] = clock() - began
    return times.min(0)


def report(label, value, target=""):
    print(f"{label:<68}{value:>14}   {target}", flush=True)


def resident_mb(pid):
    return int(subprocess.check_output(["ps", "-o", "rss=", "-p", str(pid)])) / 1024


def processor_seconds(pid):
    """Of one process, without its children. It needs Linux."""
    user, system = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[11:13]
    return (int(user) + int(system)) / os.sysconf("SC_CLK_TCK")


@contextmanager
def worker(feed, *flags, program=TLECAST):
    """`tlecast serve` with its store and log on disk. Gives the process and its output's endpoint."""
    with tempfile.TemporaryDirectory() as folder, (Path(folder) / "log").open("w") as log:
        command = [*program, "serve", "--feed", feed, "--publish", ANY_PORT, "--http", "127.0.0.1:0"]
        process = subprocess.Popen([*command, "--data-dir", folder, *flags], stderr=log)
        try:
            while not (started := [x for x in Path(log.name).read_text().splitlines() if '"started"' in x]):
                if process.poll() is not None:
                    raise SystemExit(Path(log.name).read_text())
                time.sleep(0.05)
            yield process, json.loads(started[0])["publish"]
        finally:
            process.terminate()
            process.wait()
