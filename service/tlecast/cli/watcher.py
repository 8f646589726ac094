"""`publish --watch`: each file of a folder goes to the worker once, and again to a worker that lacks it."""

import math
from argparse import Namespace
from contextlib import suppress
from pathlib import Path

from tlecast.cli import sending
from tlecast.cli.common import Results, note, reading_of
from tlecast.cli.signals import stop_on_signals
from tlecast.config import Config
from tlecast.errors import InputError
from tlecast.formats.readers.entry import Entry
from tlecast.formats.readers.states import read_entries, thinned, with_tables
from tlecast.intake.fields import norad_id_of
from tlecast.messages import LONGEST_REMARK, NAMED_FILES, STATE_PREFIX, Map, Unreadable, check_size, pack
from tlecast_clients.drop_folder import DropFolder, Version
from tlecast_clients.ledger import Ledger, Sent, ledger_path
from tlecast_clients.publisher import RawPublisher
from tlecast_clients.receipts import Receipts

_ALL_READ = Unreadable(count=0, files={})


def watch(args: Namespace, config: Config) -> int:
    reading_of(args, config)
    ledger = Ledger(ledger_path(Path(args.watch)), note)
    folder = DropFolder(
        Path(args.watch),
        lambda: reading_of(args, config),
        args.settle,
        lambda path, version: ledger.has(sending.name_of(path), version),
    )
    stopping = stop_on_signals()
    with (
        sending.worker_receipts(args, config, note) as receipts,
        sending.bound_publisher(args, config, lossless=False) as publisher,
    ):
        note(f"watching {args.watch}, and sending on {publisher.endpoint}")
        watcher = _Watcher(args, config, folder, ledger, publisher, receipts)
        while not stopping.wait(min(args.settle / 4, 0.25)):
            # Files wait in the folder while there is no worker, so that it gets all their states.
            if publisher.wait_for_worker(0.0, count=args.workers):
                watcher.turn()
    return 0


class _Watcher:
    """Every message carries a serial. By that the worker tells which of those that come again it has had."""

    def __init__(
        self,
        args: Namespace,
        config: Config,
        folder: DropFolder,
        ledger: Ledger,
        publisher: RawPublisher,
        receipts: Receipts | None,
    ) -> None:
        self._args, self._config, self._folder, self._ledger = args, config, folder, ledger
        self._publisher, self._receipts = publisher, receipts
        publisher.remembers = False
        self._last: dict[int, Map] = {}
        """Each satellite's last message, in case its file is taken away."""
        self._faults = {name: (one.version, one.fault) for name, one in ledger.files.items() if one.fault}
        self._topics: set[bytes] = set()
        self._reported, self._is_report_due = _ALL_READ, False

    def turn(self) -> None:
        arrivals = self._folder.arrivals()
        present = {sending.name_of(path): (path, version) for path, version in self._folder.versions.items()}
        self._greet(present)
        for path, rows, notes in arrivals:
            # A worker that has just come must get the older files first.
            self._greet(present)
            for text in notes:
                note(f"{path}: {text}")
            name, version = sending.name_of(path), self._folder.versions[path]
            if isinstance(rows, InputError):
                note(rows)
                self._faults[name] = version, str(rows)
            else:
                self._send(path, version, rows, present)
        self._report(present)

    def _greet(self, present: dict[str, tuple[Path, Version]]) -> None:
        if not (prefixes := self._publisher.newcomers()):
            return
        # A worker with `only` hears no topic but those of its own satellites.
        self._topics.update(max(one, STATE_PREFIX, key=len) for one in prefixes if STATE_PREFIX.startswith(one[:6]))
        self._is_report_due = self._reported != _ALL_READ
        if not sending.hears_worker(self._args, self._config, self._receipts, self._publisher.endpoint):
            note(f"the worker has connected, but is not heard; {sending.NOT_HEARD}")
        self._offer_again(present)

    def _entries(self, path: Path, rows: list[Entry], serial: int) -> list[Entry]:
        messages = thinned(rows, self._args.every) if self._args.every else with_tables(rows)
        # A recorded message is sent as its map, which can carry a serial.
        entries = list(sending.identified((Entry(one.line, one.message) for one in messages), path))
        for index, entry in enumerate(entries):
            if isinstance(entry.message, dict):
                entry.message = entry.message | {"delivery": {"serial": serial + index}}
        return entries

    def _send(self, path: Path, version: Version, rows: list[Entry], present: dict[str, tuple[Path, Version]]) -> None:
        name, serial = sending.name_of(path), self._ledger.next_serial()
        entries, sendable, fault = self._entries(path, rows, serial), {}, None
        for entry in entries:
            try:
                if isinstance(entry.message, InputError):
                    raise entry.message
                check_size(pack(entry.message))
                sendable[norad_id_of(entry.message)] = entry.message
            except InputError as error:
                fault = fault or _remark(f"{path}: line {entry.line}: {error}")
        self._faults.pop(name, None)
        if fault:
            self._faults[name] = version, fault
        if sendable:
            # Written first: if the watcher dies now, the next one offers the file, and the worker takes it.
            self._ledger.add(Sent(name, version, serial, len(entries), list(sendable), fault), present)
            self._last |= sendable
        sending.send_file(entries, str(path), math.inf, self._config, Results(), self._publisher, self._receipts)

    def _offer_again(self, present: dict[str, tuple[Path, Version]]) -> None:
        offered = 0
        for sent in self._ledger.recent():
            path, version = present.get(sent.name, (None, None))
            if path is None or version != sent.version:
                continue
            offered += 1
            try:
                rows = list(read_entries(path, reading_of(self._args, self._config)))
            except InputError as error:
                self._faults[sent.name] = sent.version, str(error)
                continue
            for entry in self._entries(path, rows, sent.serial):
                if isinstance(entry.message, dict):
                    if self._receipts:
                        self._receipts.announce(entry.message, str(path), entry.line)
                    self._send_again(entry.message)
        for message in self._last.values():
            self._send_again(message)
        if offered:
            note(f"{offered:,} file(s) were sent before; the worker takes only those that it lacks")

    def _send_again(self, message: Map) -> None:
        with suppress(InputError):  # it was told the first time
            self._publisher.send(message | {"delivery": message["delivery"] | {"again": True}})

    def _report(self, present: dict[str, tuple[Path, Version]]) -> None:
        """Tell the worker which files cannot be read, if that has changed."""
        versions = {name: version for name, (_, version) in present.items()}
        self._faults = {name: fault for name, fault in self._faults.items() if versions.get(name) == fault[0]}
        standing = {name: cause for name, (_, cause) in self._faults.items()}
        if cause := self._folder.fault:
            standing[str(self._args.watch)] = cause
        newest = list(standing.items())[::-1][:NAMED_FILES]
        report = Unreadable(count=len(standing), files={_remark(name): _remark(cause) for name, cause in newest})
        if report != self._reported or self._is_report_due:
            self._reported, self._is_report_due = report, False
            for topic in self._topics:
                self._publisher.send_frames((topic, pack(report)), remember=False)


def _remark(text: str) -> str:
    return text.encode(errors="backslashreplace").decode()[:LONGEST_REMARK]
