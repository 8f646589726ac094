"""`track`: a rotator on the worker's TLEs, or on those of a file."""

import time
from argparse import Namespace
from contextlib import ExitStack, closing

from sgp4.api import Satrec

from tlecast.cli.common import Results, config_of, station_of
from tlecast.cli.listener import Listener
from tlecast.cli.signals import stop_on_signals
from tlecast.errors import InputError, quoted
from tlecast.log import make_log
from tlecast.orbit.time import HOUR_US, SECOND_US, now_us, parse_utc

_BURST_S = 0.2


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
            listener = stack.enter_context(closing(Listener(args, config, log, [args.norad_id], station.name)))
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
