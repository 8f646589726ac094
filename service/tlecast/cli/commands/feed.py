"""`publish`, `record` and `replay`: the feed's side."""

import math
from argparse import Namespace
from collections.abc import Callable, Iterable, Iterator
from itertools import chain, islice
from pathlib import Path

from tlecast.cli import sending
from tlecast.cli.common import Results, config_of, entries_of, input_of, note, reading_of
from tlecast.cli.signals import stop_on_signals
from tlecast.config import Config
from tlecast.errors import InputError
from tlecast.formats.readers.entry import Entry
from tlecast.formats.readers.states import thinned, with_tables
from tlecast.intake.message import Intake
from tlecast.messages import Outgoing, to_json
from tlecast.orbit.time import now_us
from tlecast.transport.keys import Keys
from tlecast_clients.replay import shifted


def _is_report(message: object) -> bool:
    return isinstance(message, dict) and message.get("type") == "unreadable"


def _entries(args: Namespace, config: Config) -> Iterator[Entry]:
    """The file's entries. The first is read now, so that an unusable file fails before any wait for a worker."""
    # A recorded watcher's word on its files is no input, and is not true of today's folder.
    rows = entries_of([args.file], reading_of(args, config))
    rows = (one for one in rows if not (one.frames and _is_report(one.message)))
    entries = thinned(rows, args.every) if args.every else with_tables(rows)
    return chain(list(islice(entries, 1)), entries)


def _send_file(args: Namespace, config: Config, entries: Callable[[], Iterable[Entry]], speed: float) -> int:
    """The exit status. `entries` is called only once a worker is there."""
    results, answers = Results(), Results()  # the second is used by the thread that hears the worker

    def tell(text: str) -> None:
        results.status = 1
        answers.note_some("a reject from the worker", text)

    with sending.worker_receipts(args, config, tell) as heard, sending.bound_publisher(args, config) as publisher:
        receipts = heard if sending.hears_worker(args, config, heard, publisher.endpoint) or args.worker else None
        sent = sending.send_file(entries(), args.file, speed, config, results, publisher, receipts)
        try:
            note(receipts.finish(sent) if receipts else f"not confirmed: the worker is not heard; {sending.NOT_HEARD}")
        except InputError as error:
            # Where workers share a fleet, one that the user did not name may rightly take only a part.
            if not args.stay and (args.worker or args.workers == 1):
                publisher.close()
                raise
            note(error)
        finally:
            answers.note_rest()
    return results.status


def publish(args: Namespace) -> int:
    config = config_of(args)
    if args.watch:
        from tlecast.cli.watcher import watch

        return watch(args, config)
    entries = _entries(args, config)
    entries = entries if args.file == "-" else sending.identified(entries, Path(args.file))
    return _send_file(args, config, lambda: entries, math.inf)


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
    from tlecast.pipeline.from_files.offline import OfflinePipeline

    intake, pipeline = Intake(config), OfflinePipeline(config, note)
    for entry in entries:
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
