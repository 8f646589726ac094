"""A feed, a worker and an antenna-side client on loopback."""

import json
import os
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from tlecast.errors import InputError
from tlecast.messages import Map
from tlecast.orbit.time import HOUR_US, now_us
from tlecast_clients.publisher import Publisher
from tlecast_clients.subscriber import Subscriber

# Lee 2002, tables 1 and 3.
KOMPSAT = {
    "norad_id": 26032, "name": "KOMPSAT-1", "cospar_id": "1999-070A", "rev_number": 5997, "bstar": 3.4851e-4,
    "epoch": "2001-02-13T00:00:29", "time_scale": "UTC", "frame": "TEME",
    "position_km": [-1799.56322, 3883.60987, -5632.97758], "velocity_km_s": [4.03338703, -4.52428114, -4.41288927],
}  # fmt: skip
_CONFIG = """
[[station]]
name = "daejeon"
latitude_deg = 36.3807
longitude_deg = 127.3557
altitude_m = 94.0
min_elevation_deg = 5.0
beam_width_deg = 3.0
"""
_ANY_PORT = "tcp://127.0.0.1:*"
_PATIENCE_S = 90.0


@contextmanager
def _worker(feed: str, http: str) -> Iterator[Map]:
    """Run `tlecast serve` apart from any real one, and give the line that it logs on starting."""
    with tempfile.TemporaryDirectory(prefix="tlecast-demo-") as folder:
        (config := Path(folder) / "tlecast.toml").write_text(_CONFIG)
        command = [
            sys.executable,
            "-P",
            "-m",
            "tlecast",
            "serve",
            "--feed",
            feed,
            "--publish",
            _ANY_PORT,
            "--http",
            http,
        ]
        command += ["--data-dir", folder, "--config", str(config)]
        environment = {key: value for key, value in os.environ.items() if not key.startswith("TLECAST_")}
        with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, env=environment) as process:
            try:
                assert process.stderr is not None
                said = []
                for line in process.stderr:
                    if '"event":"started"' in line:
                        threading.Thread(target=_drain, args=(process.stderr,), daemon=True).start()
                        yield json.loads(line)
                        return
                    said.append(line)
                raise InputError("no_worker", f"the worker did not start: {''.join(said).strip()}")
            finally:
                process.terminate()
                process.wait()


def _drain(lines: Iterator[str]) -> None:
    try:
        for line in lines:
            if '"level":"error"' in line:
                sys.stderr.write(line)
    except ValueError:
        return  # closed at the end of the demo


def show_one_state() -> None:
    with (
        Publisher(_ANY_PORT) as feed,
        _worker(feed.endpoint, "off") as worker,
        Subscriber(worker["publish"], station="daejeon", status=True) as antenna,
    ):
        print(f"feed {feed.endpoint} -> worker -> antenna {worker['publish']}\n")
        print(f"Mission control sends {KOMPSAT['name']} at {KOMPSAT['epoch']} UTC, in TEME:")
        print(f"  {KOMPSAT['position_km']} km\n  {KOMPSAT['velocity_km_s']} km/s")
        antenna.receive(_PATIENCE_S)  # a heartbeat shows that the antenna is listening
        feed.send(KOMPSAT)
        deadline_s = time.monotonic() + _PATIENCE_S
        while (message := antenna.receive(_PATIENCE_S)) and time.monotonic() < deadline_s:
            if message["type"] != "status":
                print(f"\n{_described(message)}", flush=True)
            if message["type"] == "passes":
                return
        raise InputError("no_worker", f"the worker did not answer within {_PATIENCE_S:g} s")


def _described(message: Map) -> str:
    if message["type"] == "passes":
        heading = "3. A TLE for each pass over daejeon:"
        if message["kind"] != "forecast":
            heading = "2. No forecast without the forecast extra.\n\n3. The passes over daejeon, all on the point TLE:"
        return heading + "".join(
            f"\n  {one['start'][:19]} to {one['stop'][11:19]}, peak {one['max_elevation_deg']:.0f} deg, "
            f"fits to {one['max_m']:.0f} m\n    {one['line1']}\n    {one['line2']}"
            for one in message["passes"]
        )
    solver = message["solver"]
    heading = f"2. The forecast TLE, within {solver.get('max_m', 0):.0f} m of the next 24 hours' forecast:"
    if message["kind"] == "point":
        heading = "1. The point TLE, {printed_error_m:.1f} m from the state after {iterations} Newton iterations:"
        heading = heading.format_map(solver)
    return f"{heading}\n  {message['line1']}\n  {message['line2']}"


def run_live(http: str, stopping: threading.Event, interval_s: float = 30.0) -> None:
    from tlecast_clients.simulation import FLEET, SimulatedSatellite

    start_us = now_us() - 12 * HOUR_US
    fleet = [SimulatedSatellite(index, start_us) for index in range(len(FLEET))]
    with Publisher(_ANY_PORT, lossless=True) as feed, _worker(feed.endpoint, http) as worker:
        if not worker["http"]:
            raise InputError("bad_endpoint", f"{http} is in use; choose another with --http")
        print(f"{len(fleet)} simulated satellites are running. Ctrl-C stops them.")
        print(f"  Status page  {worker['http']}")
        print(f"  Tracker URL  {worker['http']}NORAD/elements/gp.php?GROUP=active&FORMAT=TLE")
        print(f"  ZeroMQ       tlecast subscribe --worker {worker['publish']}", flush=True)
        # Half a day of the past gives the page something to plot at once.
        for hour in range(12):
            for satellite in fleet:
                feed.send(satellite.state_at(start_us + hour * HOUR_US))
        while not stopping.is_set():
            began_s = time.monotonic()
            for satellite in fleet:
                feed.send(satellite.state_at(now_us()))
            stopping.wait(interval_s - (time.monotonic() - began_s))
