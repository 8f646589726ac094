"""Latency, refinement, cold start and scaling, each as a ratio to a baseline of the same run.

python benchmarks/speed.py CATALOGUE.3le
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import msgpack
import numpy as np
import zmq

import tlecast
from common import (
    ANY_PORT,
    STATIONS,
    TLECAST,
    best_seconds,
    catalogue,
    hardware,
    report,
    resident_mb,
    simulated_state,
    state_of,
    worker,
)
from tlecast.intake.message import Intake
from tlecast.orbit.arc import Arc
from tlecast.orbit.time import DAY_US, HOUR_US, MINUTE_US, iso, parse_utc
from tlecast.pipeline.core import Pipeline
from tlecast.pipeline.refine import refine
from tlecast.prediction.dynamics import Pushes
from tlecast.prediction.propagator import Propagator
from tlecast.prediction.track import Anchor, Track
from tlecast_clients.simulation import SimulatedSatellite

EXAMPLES = Path(__file__).parent.parent / "docs" / "examples"
RELAY = """
import sys, zmq
context = zmq.Context()
source, sink = context.socket(zmq.SUB), context.socket(zmq.XPUB)
source.subscribe(b"state.")
source.connect(sys.argv[1])
print(f"tcp://127.0.0.1:{sink.bind_to_random_port('tcp://127.0.0.1')}", flush=True)
sink.recv()
sink.send_multipart([b"status.", b""])
while True:
    sink.send_multipart([b"tle.", source.recv_multipart()[1]])
"""


@contextmanager
def relay(feed):
    with subprocess.Popen([sys.executable, "-c", RELAY, feed], stdout=subprocess.PIPE, text=True) as process:
        try:
            yield process, process.stdout.readline().strip()
        finally:
            process.kill()


@contextmanager
def chain(middle, *flags):
    with zmq.Context() as context, context.socket(zmq.XPUB) as feed, context.socket(zmq.SUB) as antenna:
        feed.linger = feed.sndhwm = antenna.rcvhwm = 0
        feed.bind(ANY_PORT)
        with middle(feed.last_endpoint.decode(), *flags) as (process, endpoint):
            feed.recv()
            antenna.subscribe(b"tle.")
            antenna.subscribe(b"status.")
            antenna.connect(endpoint)
            antenna.recv_multipart()
            antenna.unsubscribe(b"status.")
            yield process, feed, antenna


def frames_of(state):
    return [b"state.%d." % state["norad_id"], msgpack.packb(state)]


def round_trip_s(feed, antenna, frames):
    began = time.perf_counter()
    feed.send_multipart(frames)
    while True:
        payload = antenna.recv_multipart()[1]
        ended = time.perf_counter()
        if payload and msgpack.unpackb(payload).get("kind", "point") == "point":
            return ended - began


def latency():
    messages = [frames_of(simulated_state(1 + k % 5, k // 5)) for k in range(3000)]
    with chain(relay) as (_, *bare), chain(worker, "--config", str(EXAMPLES / "tlecast.toml")) as (_, *real):
        times_s = []
        for frames in messages:
            pair = []
            for sockets in (bare, real):
                time.sleep(0.002)  # a feed has pauses, in which processes fall asleep
                pair.append(round_trip_s(*sockets, frames))
            times_s.append(pair)
    bare_s, real_s = np.array(times_s[300:]).T
    print("\nA state sent to its point TLE received, with store and log on, while forecasts run")
    report("  bare ZeroMQ relay, median", f"{1e6 * np.median(bare_s):.0f} us")
    for label, share, target in (("median", 50, 6), ("99th percentile", 99, 100)):
        value_s = np.percentile(real_s, share)
        report(f"  worker, {label}: {1e6 * value_s:.0f} us", f"{value_s / np.median(bare_s):.1f}", f"target: {target}")


def jobs_until_settled(pipeline, norad_id, now_us):
    jobs = []
    while job := pipeline.job_for(norad_id, now_us):
        (pipeline.after_hearing if job.heard else pipeline.apply)(job, refine(job), now_us)
        jobs.append(job)
    return jobs


def refinement():
    """A simulated low orbit, flown by the product's own force model."""
    config, start_us = tlecast.Config(station=STATIONS), parse_utc("2026-01-01T00:00:00")
    pipeline, intake, satellite = Pipeline(config), Intake(config), SimulatedSatellite(0, start_us)
    for step in range(6):
        state = intake.read(satellite.state_at(start_us + 12 * HOUR_US * step))
        pipeline.accept([state], state.epoch_us)
        whole = jobs_until_settled(pipeline, state.norad_id, state.epoch_us)
    jobs_until_settled(pipeline, state.norad_id, state.epoch_us + 2 * HOUR_US)
    roll = jobs_until_settled(pipeline, state.norad_id, state.epoch_us + 8 * HOUR_US + 1)
    wrong = intake.read(satellite.state_at(state.epoch_us + 12 * HOUR_US) | {"frame": "EME2000"})
    pipeline.accept([wrong], wrong.epoch_us)
    hearing = pipeline.hearing_for(wrong.norad_id)

    def flown(days):
        track = Track(Anchor(state.epoch_us, state.teme, Pushes(0.012, 0.015)), Propagator(config.iers, True))
        return track.rows(state.epoch_us, np.array([state.epoch_us + days * DAY_US]))

    rows, epochs_us = flown(15), state.epoch_us + MINUTE_US * np.arange(15 * 1440 + 1)
    arc = Arc(state.epoch_us, int(epochs_us[-1]), rows.dynamics.tai_us_at(rows.seconds), rows.teme, config.iers)
    table = {"type": "ephemeris", "norad_id": 1, "time_scale": "UTC", "frame": "TEME"}
    table |= {"epochs": [*map(iso, epochs_us.tolist())], "states": arc.at(epochs_us).T.tolist()}

    def first_schedule():
        (fresh := Pipeline(config)).accept([intake.read(table)], state.epoch_us)
        assert jobs_until_settled(fresh, 1, state.epoch_us) and fresh.records[1].plan

    works = {
        "refining a state": (lambda: [*map(refine, whole)], "target: 2"),
        "the same after a restart, with no flight kept": (lambda: refine(replace(whole[-1], flown={})), ""),
        "rolling its schedule on by 6 hours": (lambda: [*map(refine, roll)], "target: 1"),
        "judging a state in the wrong frame": (lambda: refine(hearing), ""),
        "a 15-day table at 60 s to its first schedule": (first_schedule, "target: 4"),
    }
    timed = (work for work, _ in works.values())
    bare_s, *times_s = best_seconds(lambda: flown(1), *timed, rounds=3, clock=time.process_time)
    print(f"\nA low orbit, for two stations, against {bare_s:.2f} s of processor time for a bare 24-hour propagation")
    for (label, (_, target)), time_s in zip(works.items(), times_s, strict=True):
        report(f"  {label}: {time_s:.2f} s", f"{time_s / bare_s:.1f}", target)


def fleet(other_program, count=300):
    stations = len(tlecast.load_config(EXAMPLES / "tlecast.toml").station)

    def serve(program):
        now_us = time.time_ns() // 1000
        states = [simulated_state(number, 0) | {"epoch": iso(now_us)} for number in range(1, count + 1)]
        with chain(partial(worker, program=program), "--config", str(EXAMPLES / "tlecast.toml")) as (_, feed, antenna):
            antenna.subscribe(b"pass.")
            began, planned = time.perf_counter(), set()
            for state in states:
                feed.send_multipart(frames_of(state))
            while len(planned) < count * stations:
                if (topic := antenna.recv_multipart()[0]).startswith(b"pass."):
                    planned.add(topic)
            return time.perf_counter() - began

    ours_s, other_s = serve(TLECAST), serve([other_program])
    print(f"\n{count} new satellites at once, to all their passes, on two refiners")
    report(f"  {ours_s:.0f} s, against {other_s:.0f} s by the other release", f"{ours_s / other_s:.2f}", "target: 0.5")


def command(*arguments):
    return lambda: subprocess.run(arguments, check=True, capture_output=True)


def cold_start():
    ours = command(*TLECAST, "convert", EXAMPLES / "kompsat.json")
    ours_s, numpy_s = best_seconds(ours, command(sys.executable, "-c", "import numpy"), rounds=15)
    print("\ntlecast convert on one state, from a cold start")
    report(
        f"  {1e3 * ours_s:.0f} ms, against {1e3 * numpy_s:.0f} ms to import numpy",
        f"{ours_s / numpy_s:.1f}",
        "target: 3",
    )


def scaling(states):
    print("\nTen times the work")
    with tempfile.TemporaryDirectory() as folder:
        for times in (1, 10):
            Path(folder, str(times)).write_text("".join(json.dumps(state) + "\n" for state in states) * times)
        runs = [command(*TLECAST, "convert", Path(folder, str(times)), "--format", "jsonl") for times in (1, 10)]
        small_s, large_s = best_seconds(*runs, rounds=2)
    report(f"  convert: {len(states):,} states in {small_s:.1f} s", f"{large_s / small_s:.1f}", "target: 11")

    def serve(some):
        messages = [*map(frames_of, some)]
        with chain(worker, "--refiners", "0") as (process, feed, antenna):
            began = time.perf_counter()
            for frames in messages:
                feed.send_multipart(frames)
            for _ in messages:
                antenna.recv_multipart()
            return time.perf_counter() - began, resident_mb(process.pid)

    (small_s, _), (large_s, large_mb) = np.min([[serve(states[::10]), serve(states)] for _ in range(3)], axis=0)
    report(f"  worker: {len(states):,} satellites in {large_s:.1f} s", f"{large_s / small_s:.1f}", "target: 11")
    report("  its main process then", f"{large_mb:.0f} MB", "target: 300")


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("catalogue", help="a file of TLEs")
    parser.add_argument("--only", choices=("latency", "refinement", "cold-start", "scaling", "fleet"))
    parser.add_argument("--against", metavar="TLECAST", help="another release's command, for the fleet's time")
    args = parser.parse_args()
    print(hardware())
    parts = {"latency": latency, "refinement": refinement, "cold-start": cold_start}
    parts["scaling"] = lambda: scaling([state_of(one) for one in catalogue(args.catalogue)])
    if args.against:
        parts["fleet"] = lambda: fleet(args.against)
    for name, part in parts.items():
        if args.only in (None, name):
            part()


if __name__ == "__main__":
    main()
