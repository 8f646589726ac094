"""`status`: a running worker's verdict, in the manner of a Nagios plugin."""

import math
import time
from argparse import Namespace
from collections import defaultdict
from collections.abc import Sequence
from contextlib import closing, suppress

import msgspec

from tlecast.cli.common import config_of
from tlecast.errors import InputError
from tlecast.messages import STATUS_TOPIC, Map, Passes, to_json, unpack
from tlecast.orbit.time import DAY_US, parse_utc
from tlecast.transport.keys import Keys
from tlecast.transport.names import reachable
from tlecast.transport.sockets import Inlet, Link
from tlecast.worker.health.verdict import LEVELS, Level
from tlecast.worker.pass_list import ComingPass, coming_passes

_CONNECTING_S = 5.0
"""Half of the ten seconds that Nagios plugins commonly get."""
_WATCH_MS = 50
_SNAPSHOT_QUIET_S = 0.5
"""A worker sends its passes to a new subscriber in pieces 5 ms apart. After a pause this long, all have come."""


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
    endpoints = args.worker or [reachable(config.publish)]
    timeout_s = args.timeout or _CONNECTING_S + config.status_interval_s
    beats = _heartbeats(endpoints, Keys(config.key, (), config.worker_key, config.insecure), timeout_s, args.passes)
    beats.sort(key=lambda beat: LEVELS.index(_verdict_in(beat).level), reverse=True)
    for beat in beats:
        if args.json:
            print(to_json(beat).decode())
            continue
        verdict, worker = _verdict_in(beat), f"{beat['worker']}: " if len(beats) > 1 else ""
        print(_plain(f"{verdict.level.upper()}: {worker}{verdict.summary}"))
        for one in verdict.findings:
            print(_plain(f"  {one.level}: {one.text}. {one.advice}"))
        if "passes" in beat:
            print("", *map(_plain, _pass_lines(beat["passes"])), sep="\n")
    return LEVELS.index(_verdict_in(beats[0]).level)


def _heartbeats(endpoints: Sequence[str], keys: Keys, timeout_s: float, with_passes: bool) -> list[Map]:
    """Each worker's next `status` message or, for one that sends none, a verdict that says so."""
    heard: dict[Link, Map] = {}
    plans: dict[Link, dict[bytes, Passes]] = defaultdict(dict)
    deadline_s, news_s = time.monotonic() + timeout_s, -math.inf
    with closing(Inlet(endpoints, [b"pass.", STATUS_TOPIC] if with_passes else [STATUS_TOPIC], keys)) as inlet:
        while (len(heard) < len(inlet.links) and time.monotonic() < deadline_s) or (
            with_passes and time.monotonic() < news_s + _SNAPSHOT_QUIET_S
        ):
            inlet.poller.poll(_WATCH_MS)
            for link in inlet.links:
                link.watch()
            for link, frames in inlet.waiting(256):
                is_news = link not in heard if frames[0] == STATUS_TOPIC else frames[0] not in plans[link]
                with suppress(InputError, msgspec.ValidationError):
                    if frames[0] == STATUS_TOPIC:
                        heard[link] = unpack(frames[-1])
                    else:
                        plans[link][frames[0]] = msgspec.convert(unpack(frames[-1]), Passes)
                    news_s = time.monotonic() if is_news else news_s
        for link, beat in heard.items() if with_passes else ():
            beat["passes"] = coming_passes(plans[link].values(), str(beat.get("time", "")))
        return [(heard.get(link) or _no_answer(link, timeout_s)) | {"worker": link.endpoint} for link in inlet.links]


def _pass_lines(passes: list[ComingPass]) -> list[str]:
    if not passes:
        return ["The worker has no coming pass."]
    rows = [("AOS (UTC)", "LOS", "Satellite", "Station", "Peak", "Bound", "")]
    for one in passes:
        bound = "unknown" if one.error_bound_m is None else f"{math.ceil(one.error_bound_m):,} m"
        remark = "may leave the beam" + (f", because of {one.cause}" if one.cause else "") if one.outside_beam else ""
        aos, los = (moment[:19].replace("T", " ") for moment in (one.aos, one.los))
        satellite, peak = f"{one.norad_id} {one.name or ''}", f"{one.max_elevation_deg:.0f} deg"
        is_short = parse_utc(one.los) - parse_utc(one.aos) < DAY_US // 2
        rows.append((aos, los[11:] if is_short else los, satellite, one.station, peak, bound, remark))
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(map("{:{}{}}".format, row, "<<<<>><", widths)).rstrip() for row in rows]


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
