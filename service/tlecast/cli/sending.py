"""What `publish` and `replay` share: the feed's socket, the worker's answers, and the sending of one file."""

import os
import signal
import sys
import time
from argparse import Namespace
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from tlecast.cli.common import Results, input_of, note
from tlecast.config import PUBLISH, Config
from tlecast.errors import InputError
from tlecast.formats.config_file import load_config
from tlecast.formats.readers.entry import Entry
from tlecast.intake.fields import MAX_TEXT
from tlecast.intake.message import Intake
from tlecast.messages import STATE_PREFIX, Reject
from tlecast.transport.keys import Keys
from tlecast.transport.names import reachable
from tlecast_clients.publisher import RawPublisher
from tlecast_clients.receipts import Receipts
from tlecast_clients.replay import send_entries

_OTHERS_S = 0.3
"""After the first worker, the time given to others that were retrying too: three of ZeroMQ's redials."""
_ANSWER_S = 15.0
"""The wait for a worker that shows no progress: three times the silence after which a subscriber warns."""
_QUIET_S = 2.0
"""A wait for a worker is mentioned only after this long; by judgement."""
_HEARTBEAT_GRACE_S = 2.0
"""A worker that is connected to the feed is heard within this of its next heartbeat, if it can be heard at all."""
_IN_USE = (
    "Another sender has this endpoint. If that is `publish --watch`, copy the file into its folder. "
    "Otherwise stop that sender, or use another --feed and give the worker both"
)
NOT_HEARD = "to hear of its rejects, pass --worker with the worker's output"


@contextmanager
def bound_publisher(args: Namespace, config: Config, lossless: bool = True) -> Iterator[RawPublisher]:
    if args.feed and len(args.feed) > 1:
        raise InputError("bad_endpoint", "give --feed once: every worker connects to the one endpoint")
    keys = Keys(config.key, config.allow, (), config.insecure)
    try:
        publisher = RawPublisher(config.feed[0], keys=keys, lossless=lossless)
    except InputError as error:
        raise InputError(error.code, f"{error}. {_IN_USE}") if "in use" in error.message else error from None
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
def worker_receipts(args: Namespace, config: Config, tell: Callable[[str], None]) -> Iterator[Receipts | None]:
    """None where there is no telling which output belongs to the feed's worker, or no key for it."""
    if not (args.worker or _is_configured_worker(args, config)):
        yield None
        return
    endpoint, keys = args.worker or reachable(config.publish), Keys(config.key, (), config.worker_key, config.insecure)
    try:
        receipts = Receipts(endpoint, keys, args.timeout or _ANSWER_S, tell)
    except InputError:
        if args.worker:
            raise
        yield None
        return
    with closing(receipts):
        yield receipts


def _is_configured_worker(args: Namespace, config: Config) -> bool:
    """A --feed that departs from the configuration may lead to another worker than the default one."""
    return not args.feed or config.publish != PUBLISH or args.feed[0] in load_config(args.config).feed


def hears_worker(args: Namespace, config: Config, receipts: Receipts | None, feed: str) -> bool:
    """Begin to count. A worker that the user did not name counts only if it says that it has this feed."""
    if receipts is None:
        return False
    wait_s = None if args.worker and args.file else config.status_interval_s + _HEARTBEAT_GRACE_S
    return receipts.begin(wait_s, None if args.worker else feed)


def name_of(path: Path) -> str:
    """A file's name as text that any message can carry."""
    return os.fsencode(path.name).decode(errors="backslashreplace")


def identified(entries: Iterable[Entry], path: Path) -> Iterator[Entry]:
    """Give each message that has no `id` the file's name, so that whatever it causes names the file."""
    name = name_of(path)
    for index, entry in enumerate(entries):
        if isinstance(entry.message, dict) and not entry.frames and entry.message.get("id") is None:
            entry.message = entry.message | {"id": (f"{name}:{entry.line}" if index else name)[-MAX_TEXT:]}
        yield entry


def send_file(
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
                results.reject(given, name)
            if isinstance(entry.message, dict) or entry.frames:
                if receipts and isinstance(given, Reject):
                    receipts.foresee(given)
                elif receipts and isinstance(entry.message, dict):
                    receipts.announce(entry.message, name, entry.line)
                strays += bool(entry.frames and not entry.frames[0].startswith(STATE_PREFIX))
                yield entry

    def refuse(entry: Entry, error: InputError) -> None:
        results.status = 1
        results.note_some("a row that was not sent", f"{name}: line {entry.line} was not sent: {error}")

    sent = send_entries(checked(), publisher, speed, refuse)
    results.note_rest()
    note(f"{name}: sent {sent:,} message(s)")
    return sent - strays
