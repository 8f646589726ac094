"""A long run with bad input and a stalled subscriber: every state must get exactly one answer.

python benchmarks/soak.py [--against OTHER/.venv/bin/tlecast]
"""

import argparse
import math
import sys
import time
from collections import Counter

import msgpack
import zmq

from common import ANY_PORT, TLECAST, hardware, processor_seconds, report, resident_mb, simulated_state, worker

SATELLITES, WINDOW = 200, 2000
FAULTS = (
    {"position_km": [math.nan, 0.0, 0.0]},
    {"position_km": [7e6, 0.0, 0.0]},
    {"velocity_km_s": [0.0, 20.0, 0.0]},
    {"frame": "LVLH"},
    {"epoch": "2001-01-01T00:00:00"},
    {"epoch": "2056-01-01T00:00:00"},
    None,
)


def frames_of(index):
    """Every twentieth is bad. A bad one's place moves, so that each satellite also has good states."""
    norad_id = 1 + (index + index // SATELLITES) % SATELLITES
    state = simulated_state(norad_id, index // SATELLITES) | {"id": index}
    topic = b"state.%d." % norad_id
    if index % 20 != 19 or index < SATELLITES:
        return topic, msgpack.packb(state)
    fault = FAULTS[index // 20 % len(FAULTS)]
    return topic, msgpack.packb(state | fault) if fault else b"\xc1"


def subscriber(context, endpoint, queue):
    socket = context.socket(zmq.SUB)
    socket.rcvhwm, socket.rcvtimeo = queue, 30_000
    socket.subscribe(b"")
    socket.connect(endpoint)
    socket.recv_multipart()
    return socket


def soak(program, count):
    """Whether all held; and the seconds, the main process's seconds of processor time, and its last memory in MB."""
    context = zmq.Context()
    feed = context.socket(zmq.XPUB)
    feed.sndhwm = 0
    feed.bind(ANY_PORT)
    answers, kinds, memory_mb, sent = Counter(), Counter(), [], 0
    with worker(feed.last_endpoint.decode(), program=program) as (process, endpoint):
        feed.recv()
        _stalled, antenna = subscriber(context, endpoint, 1), subscriber(context, endpoint, 0)
        began, used_s = time.perf_counter(), processor_seconds(process.pid)
        while (answered := kinds["point"] + kinds["reject"]) < count:
            while sent < min(count, answered + WINDOW):
                feed.send_multipart(frames_of(sent))
                sent += 1
            message = msgpack.unpackb(antenna.recv_multipart()[1])
            kinds[kind := message.get("kind", message["type"])] += 1
            if kind in ("point", "reject"):
                answers[message["state_id"]] += 1
                if (answered + 1) % (count // 10) == 0:
                    memory_mb.append(round(resident_mb(process.pid)))
        elapsed_s, used_s = time.perf_counter() - began, processor_seconds(process.pid) - used_s
    context.destroy(0)

    # Undecodable bytes have no id to give back.
    nameless = {index for index in range(SATELLITES, count) if index % 20 == 19 and frames_of(index)[1] == b"\xc1"}
    exactly_once = answers == Counter(set(range(count)) - nameless) + Counter({None: len(nameless)})
    flat = memory_mb[-1] <= 1.03 * memory_mb[4]
    report(
        f"{count:,} states in {elapsed_s:.0f} s, {used_s:.0f} s of them in the main process",
        f"{count / elapsed_s:,.0f} a second",
    )
    report(f"{kinds['point']:,} point TLEs and {kinds['reject']:,} rejects; one for each state", str(exactly_once))
    report(f"memory in MB at each tenth: {memory_mb}; flat", str(flat))
    return exactly_once and flat, (elapsed_s, used_s, memory_mb[-1])


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--states", type=int, default=200_000)
    parser.add_argument("--against", metavar="TLECAST", help="another release's command")
    args = parser.parse_args()
    print(hardware())
    has_held, ours = soak(TLECAST, args.states)
    if args.against:
        print("\nThe other release")
        _, theirs = soak([args.against], args.states)
        print()
        for label, one, other in zip(("time", "processor time", "memory"), ours, theirs, strict=True):
            report(f"{label}, over the other release's", f"{one / other:.2f}", "target: 1")
    sys.exit(not has_held)


if __name__ == "__main__":
    main()
