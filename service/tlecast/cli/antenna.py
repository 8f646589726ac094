"""`subscribe` and `track`: the antenna's side."""

import time
from argparse import Namespace
from contextlib import ExitStack, closing
from pathlib import Path

from sgp4.api import Satrec

from tlecast.cli.common import Results, config_of, station_of, stop_on_signals
from tlecast.config import Config, Station
from tlecast.errors import InputError, quoted
from tlecast.formats.output import WRITERS, Elements
from tlecast.log import Log, make_log
from tlecast.messages import Map, to_json
from tlecast.orbit.time import HOUR_US, SECOND_US, now_us, parse_utc
from tlecast.transport.keys import Keys
from tlecast_clients.holdings import Holdings
from tlecast_clients.subscriber import Subscriber
from tlecast_clients.tle_file import TleFile

_BURST_S = 0.2


class _Listener:
    """A subscriber that logs when the worker falls silent and when it returns."""

    def __init__(self, args: Namespace, config: Config, log: Log, norad_ids: list[int], station: str | None) -> None:
        keys = Keys(config.key, (), config.worker_key, config.insecure)
        self._endpoints, self._log, self._silent, self._station = (args.worker or [config.publish], log, False, station)
        self._subscriber = Subscriber(
            self._endpoints, norad_ids=norad_ids, station=station, rejects=True, status=True, keys=keys
        )
        self._norad_ids = norad_ids

    def receive(self, timeout_s: float) -> Map | None:
        message = self._subscriber.receive(timeout_s)
        if (silent := message is None and self._subscriber.worker_silent) != self._silent:
            if silent:
                self._log.warning(
                    "worker_silent", endpoints=self._endpoints, message="is it running, and do the keys match?"
                )
            else:
                self._log.info("worker_heard")
            self._silent = silent
        if message and message.get("type") == "status":
            if self._station and self._station not in message.get("stations", [self._station]):
                self._log.error(
                    "unknown_station", station=self._station, known=message["stations"], effect="no pass TLEs"
                )
                self._station = None
            return None
        if message and message.get("type") == "reject":
            if self._norad_ids and message.get("norad_id") not in self._norad_ids:
                return None
            self._log.warning("reject", **{key: message.get(key) for key in ("norad_id", "code", "message")})
        return message

    def close(self) -> None:
        self._subscriber.close()


def subscribe(args: Namespace) -> int:
    config, stopping = config_of(args), stop_on_signals()
    log, left = make_log(config.log_level, config.log_format), args.count or float("inf")
    if args.station:
        try:
            Station(args.station, 0.0, 0.0)
        except ValueError as error:
            raise InputError("unknown_station", str(error)) from None
    file = (
        TleFile(Path(args.file), bool(args.station), lambda text: log.warning("bad_tle", message=text))
        if args.file
        else None
    )
    fault = None
    with closing(_Listener(args, config, log, args.norad_id or [], args.station)) as listener:
        while left > 0 and not stopping.is_set():
            # A burst of messages is written to the file once.
            until_s = time.monotonic() + _BURST_S
            while left > 0 and (wait_s := until_s - time.monotonic()) > 0:
                if message := listener.receive(wait_s):
                    left -= message.get("type") != "reject" or args.format == "jsonl"
                    file.take(message) if file else _print(message, args.format)
            try:
                if file and file.update(now_us()):
                    log.info("file_written", file=args.file)
                fault = None
            except OSError as error:
                if error.strerror != fault:
                    log.error("file_not_written", file=args.file, cause=error.strerror, effect="the old file stays")
                fault = error.strerror
    return 2 if fault else 0


def _print(message: Map, style: str) -> None:
    if style == "jsonl":
        print(to_json(message).decode(), flush=True)
        return
    holdings = Holdings()
    holdings.take(message)
    sets: list[Elements] = [*holdings.tles.values(), *(one for plan in holdings.plans.values() for one in plan.passes)]
    print("".join(WRITERS[style](sets)), end="", flush=True)


def track(args: Namespace) -> int:
    from tlecast.cli.tles import tle_at
    from tlecast_clients.rotator.tracker import Settings, Tracker

    config, stopping = config_of(args), stop_on_signals()
    log, station = make_log(config.log_level, config.log_format), station_of(args, config)
    host, _, port = args.rotator.rpartition(":")
    if not (host and port.isdecimal() and int(port) < 65536):
        raise InputError("bad_endpoint", f"--rotator {quoted(args.rotator)} is not HOST:PORT")
    settings = Settings(
        host.strip("[]"),
        int(port),
        round(args.max_age_hours * HOUR_US),
        round(args.lead * SECOND_US),
        args.azimuth_deg_s,
    )
    start_us = parse_utc(args.start, "--start") if args.start else now_us()
    tracker = Tracker(args.norad_id, station, settings, config.iers.load(), log)
    with ExitStack() as stack:
        listener = None
        if args.tle_file:
            one = tle_at(args.tle_file, args.norad_id, start_us, Results())
            tracker.use(Satrec.twoline2rv(one.line1, one.line2), one.element_set.epoch_us)
        else:
            listener = stack.enter_context(closing(_Listener(args, config, log, [args.norad_id], station.name)))
        stack.callback(tracker.close)
        began_s, rehearsal = time.monotonic(), args.start or args.speed != 1.0
        while not stopping.is_set():
            next_s = time.monotonic() + args.interval
            tracker.step(
                start_us + round((time.monotonic() - began_s) * args.speed * SECOND_US) if rehearsal else now_us()
            )
            if tracker.too_old and (args.once or args.tle_file):
                return 1
            if args.once and tracker.passes_done:
                break
            while not stopping.is_set() and (wait_s := min(next_s - time.monotonic(), _BURST_S)) > 0:
                if listener is None:
                    stopping.wait(wait_s)
                elif message := listener.receive(wait_s):
                    tracker.take(message)
    return 0
