"""`subscribe`: the worker's TLEs, printed or kept in a file."""

import time
from argparse import Namespace
from contextlib import closing
from pathlib import Path

from tlecast.cli.common import config_of
from tlecast.cli.listener import Listener
from tlecast.cli.signals import stop_on_signals
from tlecast.config import Station
from tlecast.errors import InputError
from tlecast.formats.writers.tle_text import WRITERS, Elements
from tlecast.log import make_log
from tlecast.messages import Map, to_json
from tlecast.orbit.time import now_us
from tlecast_clients.holdings import parse
from tlecast_clients.tle_file import TleFile

_BURST_S = 0.2
"""The file lags a message by this at most, and a whole fleet's snapshot is written only a few times."""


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
    with closing(Listener(args, config, log, args.norad_id or [], args.station)) as listener:
        while left > 0 and not stopping.is_set():
            # A burst of messages is written to the file once.
            until_s = time.monotonic() + _BURST_S
            while left > 0 and (wait_s := until_s - time.monotonic()) > 0:
                if message := listener.receive(wait_s):
                    if message.get("type") != "reject" or args.format == "jsonl":
                        left -= 1
                    if file:
                        file.take(message)
                    else:
                        _print(message, args.format)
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
    parsed = parse(message)
    sets: list[Elements] = [] if parsed is None else [*parsed.passes] if parsed.type == "passes" else [parsed]
    print("".join(WRITERS[style](sets)), end="", flush=True)
