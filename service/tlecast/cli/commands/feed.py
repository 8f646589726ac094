"""`publish`, `record` and `replay`: the feed's side."""

import math
import signal
import sys
import time
from argparse import Namespace
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, contextmanager
from itertools import chain, islice
from pathlib import Path

from tlecast.cli.common import Results, config_of, input_of, note, reading_of, with_progress
from tlecast.cli.signals import stop_on_signals
from tlecast.config import Config
from tlecast.errors import InputError
from tlecast.formats.readers.entry import Entry
from tlecast.formats.readers.states import read_entries, thinned, with_tables
from tlecast.intake.message import Intake
from tlecast.messages import STATE_PREFIX, Outgoing, Reject, to_json
from tlecast.orbit.time import now_us
from tlecast.transport.keys import Keys
from tlecast_clients.publisher import RawPublisher
from tlecast_clients.receipts import Receipts
from tlecast_clients.replay import send_entries, shifted

_OTHERS_S = 0.3
"""After the first worker, the time given to others that were retrying too: three of ZeroMQ's redials."""
_ANSWER_S = 15.0
"""The wait for a worker that shows no progress: three times the silence after which a subscriber warns."""
_QUIET_S = 2.0
"""A wait for a worker is mentioned only after this long; by judgement."""


def _entries(args: Namespace, config: Config) -> Iterator[Entry]:
    """The file's entries. The first is read now, so that an unusable file fails before any wait for a worker."""
    reading = reading_of(args, config)
    rows = read_entries(args.file, reading)
    entries = thinned(rows, args.every) if args.every else with_tables(rows)

    def notes() -> Iterator[Entry]:
        for text in reading.notes:
            note(f"{args.file}: {text}")
        yield from ()

    return chain(list(islice(entries, 1)), entries, notes())


@contextmanager
def _publisher(args: Namespace, config: Config, lossless: bool = True) -> Iterator[RawPublisher]:
    if args.feed and len(args.feed) > 1:
        raise InputError("bad_endpoint", "give --feed once: every worker connects to the one endpoint")
    publisher = RawPublisher(
        config.feed[0], keys=Keys(config.key, config.allow, (), config.insecure), lossless=lossless
    )
    try:
        if lossless:
            # Being told to stop is how --stay ends; otherwise it means that the file was not all sent.
            signal.signal(signal.SIGTERM, lambda *_: sys.exit(0 if args.stay else 128 + signal.SIGTERM))
            if not publisher.wait_for_worker(min(_QUIET_S, args.timeout or _QUIET_S), count=args.workers):
                note(f"waiting for a worker to connect: tlecast serve --feed {publisher.endpoint}")
            if not publisher.wait_for_worker(args.timeout and max(args.timeout - _QUIET_S, 0.0), count=args.workers):
                raise InputError("no_worker", f"no worker connected to {publisher.endpoint} within {args.timeout:g} s")
            time.sleep(_OTHERS_S)
        yield publisher
        while args.stay and lossless:
            time.sleep(3600.0)  # until a signal ends the process
        publisher.close(None if lossless else 1.0)
    finally:
        publisher.close(0.0)


@contextmanager
def _receipts(args: Namespace, config: Config, results: Results) -> Iterator[Receipts | None]:
    if not args.worker:
        yield None
        return
    keys = Keys(config.key, (), config.worker_key, config.insecure)
    with closing(Receipts(args.worker, keys, args.timeout or _ANSWER_S, results.refuse)) as receipts:
        yield receipts


def _send(
    entries: Iterable[Entry],
    name: str,
    speed: float,
    config: Config,
    results: Results,
    publisher: RawPublisher,
    receipts: Receipts | None,
) -> int:
    """How many messages were sent on a worker's topics. Those that it must reject are reported here as well."""
    intake, strays = Intake(config), 0

    def checked() -> Iterator[Entry]:
        nonlocal strays
        for entry in entries:
            if isinstance(given := input_of(entry, intake), Reject):
                results.refuse(f"{name}: {given.message} [{given.code}]")
            if isinstance(entry.message, dict) or entry.frames:
                if receipts and isinstance(given, Reject):
                    receipts.foresee(given)
                elif receipts and isinstance(entry.message, dict):
                    receipts.announce(entry.message, name, entry.line)
                strays += bool(entry.frames and not entry.frames[0].startswith(STATE_PREFIX))
                yield entry

    def refuse(entry: Entry, error: InputError) -> None:
        results.refuse(f"{name}: line {entry.line} was not sent: {error}")

    sent = send_entries(with_progress(checked()), publisher, speed, refuse)
    note(f"{name}: sent {sent:,} message(s)")
    return sent - strays


def _send_file(args: Namespace, config: Config, entries: Callable[[], Iterable[Entry]], speed: float) -> int:
    """The exit status. `entries` is called only once a worker is there."""
    results = Results()
    with _receipts(args, config, results) as receipts, _publisher(args, config) as publisher:
        if receipts:
            receipts.begin()
        sent = _send(entries(), args.file, speed, config, results, publisher, receipts)
        try:
            if receipts:
                note(receipts.finish(sent))
        except InputError as error:
            if not args.stay:
                publisher.close()
                raise
            note(error)
    return results.status


def publish(args: Namespace) -> int:
    config = config_of(args)
    if args.watch:
        return _watch(args, config)
    entries = _entries(args, config)
    return _send_file(args, config, lambda: entries, math.inf)


def _watch(args: Namespace, config: Config) -> int:
    from tlecast_clients.drop_folder import DropFolder

    reading_of(args, config)
    folder = DropFolder(Path(args.watch), lambda: reading_of(args, config), args.settle)
    stopping, results = stop_on_signals(), Results()
    with _receipts(args, config, results) as receipts, _publisher(args, config, lossless=False) as publisher:
        note(f"watching {args.watch}, and sending on {publisher.endpoint}")
        while not stopping.wait(min(args.settle / 4, 0.25)):
            # Files wait in the folder while there is no worker, so that it gets all their states.
            for path, rows, notes in folder.arrivals() if publisher.wait_for_worker(0.0, count=args.workers) else ():
                for text in notes:
                    note(f"{path}: {text}")
                if isinstance(rows, InputError):
                    note(rows)
                    continue
                if receipts and not receipts.begin():
                    note(f"the worker at {args.worker} is not heard, so its rejects cannot be shown")
                entries = thinned(rows, args.every) if args.every else with_tables(rows)
                _send(entries, str(path), math.inf, config, results, publisher, receipts)
    return 0


def record(args: Namespace) -> int:
    from tlecast.log import make_log
    from tlecast_clients import recorder

    config, stopping = config_of(args), stop_on_signals()
    keys, log = (Keys(config.key, (), config.feed_key, config.insecure), make_log(config.log_level, config.log_format))
    count = recorder.record(
        Path(args.file), config.feed, keys, log, lambda n: not stopping.is_set() and n != args.count
    )
    log.info("recorded", messages=count)
    return 0


def replay(args: Namespace) -> int:
    if args.compare and not args.offline:
        raise InputError("bad_field", "--compare needs --offline")
    if args.worker and args.offline:
        raise InputError("bad_field", "--offline uses no worker; leave out --worker")
    config, results = config_of(args), Results()
    entries = _entries(args, config)
    if args.offline:
        messages = _offline(
            shifted(entries, now_us(), config) if args.shift_to_now else entries, config, args.shift_to_now
        )
        return _compare(args.compare, messages) if args.compare else results.write(messages, "jsonl", together=1)
    return _send_file(
        args, config, lambda: shifted(entries, now_us(), config) if args.shift_to_now else entries, args.speed
    )


def _offline(entries: Iterable[Entry], config: Config, moved: bool) -> Iterator[Outgoing]:
    from tlecast.pipeline.offline import OfflinePipeline

    intake, pipeline = Intake(config), OfflinePipeline(config, note)
    for entry in with_progress(entries):
        # The worker does not subscribe to other topics.
        if not entry.frames or entry.frames[0].startswith(b"state."):
            arrival_us = None if moved else entry.arrival_us
            yield from pipeline.run(input_of(entry, intake), arrival_us or now_us(), arrived=arrival_us is not None)


def _compare(file: str, messages: Iterable[Outgoing]) -> int:
    from tlecast_clients.compare import differences, read_output

    earlier, count, largest_m = read_output(file), 0, 0.0
    for difference in differences(earlier, messages):
        count, largest_m = count + 1, max(largest_m, difference.get("max_m", 0.0))
        print(to_json(difference).decode())
    note(f"{count} message(s) differ from {file}; the largest move is {largest_m:,.3f} m")
    return int(count > 0)
