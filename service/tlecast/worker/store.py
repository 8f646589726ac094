"""The worker's memory on disk, in SQLite. A fault of the store is reported and never stops the feed."""

import fcntl
import os
import re
import sqlite3
from contextlib import closing
from dataclasses import dataclass, field
from pathlib import Path

from tlecast.config import Config
from tlecast.errors import InputError
from tlecast.log import Log
from tlecast.orbit.time import now_us
from tlecast.pipeline.record import Record
from tlecast.worker import store_rows, store_v1, store_v2
from tlecast.worker.store_rows import SCHEMA, VERSION, Written, is_fault_of_disk, rows_of

_LOCK_WAIT_S = 0.05
"""A state waits no longer than this for a store that something else has locked."""


@dataclass
class Contents:
    version: int = VERSION
    records: dict[int, Record] = field(default_factory=dict)
    seq_floor: int = 0
    faults: list[str] = field(default_factory=list)
    """What was damaged."""


class Store:
    """What `save` could not write is kept for `retry`."""

    def __init__(self, config: Config, log: Log) -> None:
        self.fault: str | None = None
        self._config, self._folder, self._log = config, Path(config.data_dir), log
        self._path: Path | None = None
        self._database: sqlite3.Connection | None = None
        self._lock: int | None = None
        self._unsaved: dict[int, Record] = {}
        self._written: dict[int, Written] = {}
        self._has_schema, self._seq_floor = False, 0

    def open(self) -> Contents:
        """What the store holds. It raises only if another worker has the folder."""
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
            # Locking the folder itself needs no free space.
            self._lock = os.open(self._folder, os.O_RDONLY)
            fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            self._path = path = current_file(self._folder)
            found = read_store(path, self._config) if path.exists() else Contents(version=0)
        except BlockingIOError:
            raise InputError(
                "locked", f"another worker is using {self._folder}; give this one its own --data-dir"
            ) from None
        except (OSError, sqlite3.Error) as error:
            return self._go_without(f"cannot use {self._folder}: {getattr(error, 'strerror', None) or error}")

        if found.version > VERSION and not found.faults:
            return self._go_without(f"{path} has version {found.version}, from a newer tlecast")
        if found.faults:
            # The file stays as it is, and what could be read goes into a new one.
            self._path = self._folder / f"store-{_generation_of(path) + 1}.sqlite"
            self._log.error(
                "store_damaged", file=str(path), cause=found.faults[0], salvaged=len(found.records),
                new_file=str(self._path),
            )  # fmt: skip
            found.seq_floor = _seq_beyond_any()
        self._has_schema, self._seq_floor = found.version == VERSION and not found.faults, found.seq_floor
        if self._has_schema:
            self._note_written(found.records)
        else:
            self._unsaved = dict(found.records)
        self.retry()
        if 0 < found.version < VERSION:
            self._log.info(
                "store_converted", from_version=found.version, version=VERSION, satellites=len(found.records)
            )
        return found

    def _go_without(self, cause: str) -> Contents:
        self._path, self.fault = None, cause
        self._log.error("store_unusable", cause=cause, effect="publishing goes on, but nothing will survive a restart")
        return Contents(seq_floor=_seq_beyond_any())

    def save(self, records: list[Record]) -> None:
        if self._path is not None and records:
            self._unsaved.update({record.norad_id: record for record in records})
            if self.fault is None:
                self.retry()

    def retry(self) -> None:
        if self._path is None:
            return
        try:
            self._database = self._database or _connect(self._path)
            with self._database:
                self._write(self._database)
        except (sqlite3.Error, OSError) as error:
            if self.fault is None:
                effect = "publishing goes on, and writing is retried"
                self._log.error("store_failing", cause=str(error), file=str(self._path), effect=effect)
            self.fault = str(error)
            return
        if self.fault is not None:
            self._log.info("store_recovered")
        self._note_written(self._unsaved)
        self._unsaved, self.fault, self._has_schema = {}, None, True

    def _write(self, database: sqlite3.Connection) -> None:
        if not self._has_schema:
            # A migration is one transaction, so a crash leaves the old version whole.
            database.execute("BEGIN")
            for statement in (
                *(f"DROP TABLE IF EXISTS {name}" for name in (*store_v1.TABLES, *store_v2.TABLES)),
                *SCHEMA,
            ):
                database.execute(statement)
            database.execute("INSERT INTO setting VALUES ('seq_floor', ?)", (self._seq_floor,))
        for norad_id, record in self._unsaved.items():
            store_rows.write_record(database, record, self._written.get(norad_id, Written()))

    def _note_written(self, records: dict[int, Record]) -> None:
        self._written.update({norad_id: Written.of(record) for norad_id, record in records.items()})

    def close(self) -> None:
        self.retry()
        if self._database:
            self._database.close()
        if self._lock is not None:
            os.close(self._lock)


def _seq_beyond_any() -> int:
    """Where counters were lost, milliseconds since 1970 lie above any that subscribers have seen."""
    return now_us() // 1000


def current_file(folder: Path) -> Path:
    """The folder's store: the last to have taken over from a damaged one."""
    return max(folder.glob("store*.sqlite"), key=_generation_of, default=folder / "store.sqlite")


def _generation_of(path: Path) -> int:
    match = re.fullmatch(r"store(?:-(\d+))?\.sqlite", path.name)
    return int(match[1] or 1) if match else 0


def _connect(path: Path) -> sqlite3.Connection:
    database = sqlite3.connect(path, timeout=_LOCK_WAIT_S)
    try:
        # In WAL mode a commit survives the death of the process without waiting for the disk.
        database.executescript("PRAGMA journal_mode=WAL; PRAGMA synchronous=NORMAL; PRAGMA journal_size_limit=8388608")
    except sqlite3.Error:
        database.close()
        raise
    return database


def read_store(path: Path, config: Config) -> Contents:
    """All that is sound in a store of any version. A fault of the disk raises; damage is listed in the result."""
    uri = path.resolve().as_uri()
    try:
        # Read-only, so that a damaged file is not made worse.
        with closing(sqlite3.connect(f"{uri}?mode=ro", uri=True)) as database:
            return _read(database, config)
    except sqlite3.Error:
        # On a full disk SQLite cannot make the index of its log. With the file to itself it keeps that in memory.
        with closing(sqlite3.connect(f"{uri}?mode=rw", uri=True)) as database:
            database.execute("PRAGMA locking_mode=EXCLUSIVE")
            return _read(database, config)


def _read(database: sqlite3.Connection, config: Config) -> Contents:
    found = Contents()
    try:
        found.version = database.execute("PRAGMA user_version").fetchone()[0]
        if found.version > VERSION:
            return found
        if not database.execute("SELECT count(*) FROM sqlite_master").fetchone()[0]:
            return Contents(version=0)
    except (sqlite3.DatabaseError, UnicodeDecodeError) as error:
        if is_fault_of_disk(error):
            raise
        return Contents(faults=[str(error)])
    if found.version == 1:
        found.records = store_v1.read_version_1(database, config, now_us(), found.faults)
    elif found.version == 2:
        found.records = store_v2.read_version_2(database, found.faults)
    else:
        found.records = store_rows.read_records(database, found.faults)
    floor = dict(rows_of(database, "SELECT name, value FROM setting", found.faults)).get("seq_floor", 0)
    found.seq_floor = floor if isinstance(floor, int) and 0 <= floor < 2**62 else _seq_beyond_any()
    found.faults += [line for (line,) in rows_of(database, "PRAGMA quick_check(1)", found.faults) if line != "ok"]
    return found


def back_up(folder: Path, target: Path) -> Path:
    """Copy a store as one consistent file, even while its worker writes. Returns the store that was copied."""
    if not (path := current_file(folder)).exists():
        raise InputError("no_store", f"{folder} holds no store; pass the worker's --data-dir")
    if target.exists():
        raise InputError("exists", f"{target} exists already; choose another name")
    try:
        with closing(sqlite3.connect(f"{path.resolve().as_uri()}?mode=ro", uri=True)) as database:
            database.execute("VACUUM INTO ?", (str(target.resolve()),))
    except sqlite3.Error as error:
        target.unlink(missing_ok=True)
        raise InputError("unwritable", f"cannot copy {path} to {target}: {error}") from None
    return path
