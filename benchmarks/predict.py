"""What `tlecast predict` costs, how well its products point, and whether serving them delays the feed.

    python benchmarks/predict.py [ORBIT]

ORBIT is a precise ephemeris of more than five days, with rows on whole seconds. Without it, accuracy is left out.
"""

import csv
import os
import resource
import socket
import subprocess
import sys
import tempfile
import threading
import time
import urllib.request
from pathlib import Path

import msgpack
import numpy as np
import zmq
from sgp4.api import Satrec

import tlecast
from common import ANY_PORT, STATIONS, TLECAST, best_seconds, hardware, load_orbit, report, simulated_state, worker
from tlecast.intake.message import Intake
from tlecast.orbit.arc import Arc
from tlecast.orbit.frames import to_itrf
from tlecast.orbit.models.model import sgp4_track
from tlecast.orbit.time import DAY_US, HOUR_US, SECOND_US, iso, julian, now_us, parse_utc
from tlecast.pointing.look_angles import look_angles
from tlecast.prediction.dynamics import Pushes
from tlecast.prediction.propagator import Propagator
from tlecast.prediction.track import Anchor, Track

EXAMPLES = Path(__file__).parent.parent / "docs" / "examples"
CONFIG = tlecast.Config(station=STATIONS)


def cpu_seconds(*commands, rounds=5):
    """The least processor time of each command, from a cold start. They take turns."""
    times = np.zeros((rounds, len(commands)))
    for row in times:
        for index, command in enumerate(commands):
            before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
            subprocess.run([*TLECAST, *command], check=True, capture_output=True)
            row[index] = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before
    return times.min(0)


def speed():
    given = [EXAMPLES / "kompsat.json", "--config", EXAMPLES / "tlecast.toml"]
    day = ["predict", *given, "--format", "jsonl"]
    replay_s, day_s, week_s = cpu_seconds(["replay", *given, "--offline"], day, [*day, "--hours", "168"])
    report("One state to a day's passes, from a cold start", f"{day_s:.2f} s")
    report("  over replay --offline", f"{day_s / replay_s:.2f}", "at most 1")
    report("Seven days over one, from a cold start", f"{week_s / day_s:.1f}", "at most 8")


def write_log(path, days):
    """Simulated fixes at 1 Hz, Earth-fixed, with 3 m and 3 cm/s of noise. Gives a day's bare propagation."""
    first, noise = Intake(CONFIG).state(simulated_state(1, 0)), np.random.default_rng(1)
    anchor, propagator = Anchor(first.epoch_us, first.teme, Pushes(0.02, 0.01)), Propagator(CONFIG.iers, True)
    stop_us = first.epoch_us + days * DAY_US
    rows = Track(anchor, propagator).rows(first.epoch_us, np.array([stop_us]))
    arc = Arc(first.epoch_us, stop_us, rows.dynamics.tai_us_at(rows.seconds), rows.teme, CONFIG.iers)
    with path.open("w") as file:
        print("epoch,x_km,y_km,z_km,vx_km_s,vy_km_s,vz_km_s", file=file)
        for epochs_us in np.split(np.arange(first.epoch_us, stop_us, SECOND_US), 24 * days):
            fixes = to_itrf(epochs_us, arc.at(epochs_us), CONFIG.iers).T
            fixes += noise.normal(0.0, np.repeat([3e-3, 3e-5], 3), fixes.shape)
            for epoch_us, fix in zip(epochs_us.tolist(), fixes.round(7).tolist(), strict=True):
                print(iso(epoch_us), *fix, sep=",", file=file)
    return lambda: Track(anchor, Propagator(CONFIG.iers, True)).rows(
        anchor.epoch_us, np.array([anchor.epoch_us + DAY_US])
    )


def long_logs():
    found = []
    for days in (1, 10):
        with tempfile.TemporaryDirectory() as folder:
            (bare_s,) = best_seconds(write_log(path := Path(folder, "log.csv"), days), clock=time.process_time)
            flags = "--norad-id", "1", "--frame", "ITRF", "--time-scale", "UTC"
            process = subprocess.Popen([*TLECAST, "predict", path, *flags], stdout=subprocess.DEVNULL)
            _, process.returncode, used = os.wait4(process.pid, 0)
            assert process.returncode == 0
            found.append((used.ru_utime + used.ru_stime, bare_s, used.ru_maxrss / 1024))
    (day_s, bare_s, day_mb), (ten_s, _, ten_mb) = found
    report(f"A day of fixes at 1 Hz, {day_s:.1f} s, in bare propagations", f"{day_s / bare_s:.0f}", "at most 30")
    report("Ten days over one", f"{ten_s / day_s:.1f}", "at most 11")
    report("  the most memory, for one day and for ten", f"{day_mb:.0f}, {ten_mb:.0f} MB")


def directions(azimuth_deg, elevation_deg):
    azimuth, elevation = np.radians(azimuth_deg), np.radians(elevation_deg)
    return np.array([np.cos(elevation) * np.sin(azimuth), np.cos(elevation) * np.cos(azimuth), np.sin(elevation)])


def misses(prediction, epochs_us, teme):
    """The worst miss of the series in metres, and of the pointing table in degrees, at the orbit's rows in passes."""
    table = {
        (row["station"], parse_utc(row["epoch"])): row for row in csv.DictReader(prediction.pointing().splitlines())
    }
    in_pass, worst_deg = np.zeros(len(epochs_us), bool), 0.0
    for station in STATIONS:
        seen = np.array([(station.name, epoch_us) in table for epoch_us in epochs_us.tolist()])
        rows = [table[station.name, epoch_us] for epoch_us in epochs_us[seen].tolist()]
        given = directions(*([float(row[key]) for row in rows] for key in ("azimuth_deg", "elevation_deg")))
        true = directions(*look_angles(station, epochs_us[seen], teme[:, seen], CONFIG.iers)[:2])
        in_pass, worst_deg = in_pass | seen, max(worst_deg, np.degrees(np.linalg.norm(given - true, axis=0).max()))
    worst_m = 0.0
    for one in prediction.series()["tleData"]:
        start_us, stop_us = map(parse_utc, one["validTimeRange"].values())
        if (rows := in_pass & (start_us <= epochs_us) & (epochs_us < stop_us)).any():
            flown = sgp4_track(Satrec.twoline2rv(one["tleLine1"], one["tleLine2"]), julian(epochs_us[rows]))
            worst_m = max(worst_m, 1e3 * np.linalg.norm((flown - teme[:, rows])[:3], axis=0).max())
    return worst_m, worst_deg


def accuracy(path):
    states, maps = load_orbit(path), list(tlecast.read_states(path, norad_id=1))
    epochs_us, teme = np.array([one.epoch_us for one in states]), np.array([one.teme for one in states]).T
    found = []
    for first_us in range(epochs_us[0], epochs_us[-1] - 120 * HOUR_US, 12 * HOUR_US):
        rows = np.searchsorted(epochs_us, first_us + 12 * HOUR_US * np.arange(5))
        found.append(misses(tlecast.predict([maps[row] for row in rows], hours=72, config=CONFIG), epochs_us, teme))
    series_m, table_deg = np.array(found).T
    print(f"Five states 12 hours apart, then 72 hours over two stations; {len(found)} starts")
    report("  series in passes: median and worst start", f"{np.median(series_m):.0f}, {series_m.max():.0f} m", "60")
    report("  pointing table", f"{np.median(table_deg):.4f}, {table_deg.max():.4f}", "0.01 degrees")


def feed_delay():
    """The time from a state to its TLE, with and without four clients that fetch the largest OEM without a pause."""
    context, stop = zmq.Context(), threading.Event()
    feed, antenna = context.socket(zmq.XPUB), context.socket(zmq.SUB)
    feed.bind(ANY_PORT)
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    url = f"http://127.0.0.1:{port}/ephemeris.oem?CATNR=1&STEP=1"
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))

    def fetch():
        while not stop.is_set():
            opener.open(url).read()

    def delays_ms(first):
        for norad_id in range(first, first + 300):
            time.sleep(0.01)
            began = time.perf_counter()
            feed.send_multipart([b"state.%d." % norad_id, msgpack.packb(simulated_state(norad_id, 0))])
            while antenna.recv_multipart()[0] != b"tle.%d." % norad_id:
                pass
            yield 1e3 * (time.perf_counter() - began)

    with tempfile.TemporaryDirectory() as folder:
        (config := Path(folder, "tlecast.toml")).write_text("forecast = false\nrefiners = 1\n")
        with worker(feed.last_endpoint.decode(), "--http", f"127.0.0.1:{port}", "--config", config) as (_, endpoint):
            antenna.connect(endpoint)
            antenna.subscribe(b"")
            feed.recv(), antenna.recv_multipart()
            feed.send_multipart([b"state.1.", msgpack.packb(simulated_state(1, 0) | {"epoch": iso(now_us())})])
            calm = np.array([*delays_ms(1000)])
            clients = [threading.Thread(target=fetch) for _ in range(4)]
            for client in clients:
                client.start()
            busy = np.array([*delays_ms(2000)])
            stop.set()
            for client in clients:
                client.join()
    context.destroy(0)
    for label, delays in (("A state to its TLE: median and 95th percentile", calm), ("  while OEMs are served", busy)):
        report(label, f"{np.median(delays):.1f}, {np.quantile(delays, 0.95):.1f} ms")


if __name__ == "__main__":
    print(hardware())
    speed()
    long_logs()
    if len(sys.argv) > 1:
        accuracy(sys.argv[1])
    feed_delay()
