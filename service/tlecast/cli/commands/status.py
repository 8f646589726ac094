"""`status`: a running worker's verdict, in the manner of a Nagios plugin."""

import re
import time
from argparse import Namespace
from collections.abc import Sequence
from contextlib import closing, suppress

import msgspec

from tlecast.cli.common import config_of
from tlecast.errors import InputError
from tlecast.messages import STATUS_TOPIC, Map, to_json, unpack
from tlecast.transport.keys import Keys
from tlecast.transport.sockets import Inlet, Link
from tlecast.worker.health.verdict import LEVELS, Level

_CONNECTING_S = 5.0
"""Half of the ten seconds that Nagios plugins commonly get."""
_WATCH_MS = 50


class _Finding(msgspec.Struct):
    level: Level
    text: str
    advice: str


class _Verdict(msgspec.Struct):
    level: Level
    summary: str
    findings: list[_Finding] = []


def status(args: Namespace) -> int:
    config = config_of(args)
    # The worker's own configuration names what it binds, which may be every interface.
    endpoints = args.worker or [re.sub(r"//(\*|0\.0\.0\.0):", "//127.0.0.1:", config.publish).replace("[::]", "[::1]")]
    timeout_s = args.timeout or _CONNECTING_S + config.status_interval_s
    beats = _heartbeats(endpoints, Keys(config.key, (), config.worker_key, config.insecure), timeout_s)
    beats.sort(key=lambda beat: LEVELS.index(_verdict_in(beat).level), reverse=True)
    for beat in beats:
        if args.json:
            print(to_json(beat).decode())
            continue
        verdict, worker = _verdict_in(beat), f"{beat['worker']}: " if len(beats) > 1 else ""
        print(_plain(f"{verdict.level.upper()}: {worker}{verdict.summary}"))
        for one in verdict.findings:
            print(_plain(f"  {one.level}: {one.text}. {one.advice}"))
    return LEVELS.index(_verdict_in(beats[0]).level)


def _heartbeats(endpoints: Sequence[str], keys: Keys, timeout_s: float) -> list[Map]:
    """Each worker's next `status` message or, for one that sends none, a verdict that says so."""
    heard: dict[Link, Map] = {}
    deadline_s = time.monotonic() + timeout_s
    with closing(Inlet(endpoints, [STATUS_TOPIC], keys)) as inlet:
        while len(heard) < len(inlet.links) and time.monotonic() < deadline_s:
            inlet.poller.poll(_WATCH_MS)
            for link in inlet.links:
                link.watch()
                if frames := link.take():
                    with suppress(InputError):
                        heard[link] = unpack(frames[-1])
        return [(heard.get(link) or _no_answer(link, timeout_s)) | {"worker": link.endpoint} for link in inlet.links]


def _no_answer(link: Link, timeout_s: float) -> Map:
    cause = {
        "disconnected": "is it running?",
        "refused": "it refused the connection; do the keys match?",
        "connected": "it is connected, so it has stalled, or this is not a worker's output",
    }[link.state]
    summary = f"The worker at {link.endpoint} does not answer within {timeout_s:g} s: {cause}"
    return {"verdict": {"level": "critical", "summary": summary, "findings": []}}


def _verdict_in(beat: Map) -> _Verdict:
    try:
        return msgspec.convert(beat.get("verdict"), _Verdict)
    except msgspec.ValidationError:
        return _Verdict("warning", "The worker runs, but gives no verdict; it may be an older release")


def _plain(line: str) -> str:
    """A satellite's name must not steer a terminal, nor begin Nagios's performance data with a bar."""
    return "".join(letter if letter.isprintable() and letter != "|" else " " for letter in line)
