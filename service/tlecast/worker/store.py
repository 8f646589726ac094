"""The worker's memory on disk, in SQLite. A fault of the store is reported and never stops the feed."""

import fcntl
import os
import re
import sqlite3
from collections.abc import Iterable
from contextlib import closing
from dataclasses import dataclass, field
from pathlib import Path

import msgspec
import numpy as np

from tlecast.errors import InputError
from tlecast.log import Log
from tlecast.messages import unpack
from tlecast.orbit.state import Ephemeris, State
from tlecast.orbit.time import now_us
from tlecast.pipeline.record import Record

STORE_VERSION = 1
_SCHEMA = f"""
BEGIN;
CREATE TABLE satellite (norad_id INTEGER PRIMARY KEY, record BLOB NOT NULL);
CREATE TABLE ephemeris (norad_id INTEGER PRIMARY KEY, head BLOB, epochs BLOB, states BLOB, segment_starts BLOB);
CREATE TABLE message (topic BLOB PRIMARY KEY, payload BLOB NOT NULL);
CREATE TABLE setting (name TEXT PRIMARY KEY, value INTEGER NOT NULL);
PRAGMA user_version = {STORE_VERSION};
COMMIT;
"""
_encode = msgspec.msgpack.Encoder().encode
_decode_record = msgspec.msgpack.Decoder(Record).decode


@dataclass
class Contents:
    """The whole store, or the part of it that changed. None deletes."""

    records: dict[int, Record] = field(default_factory=dict)
    tables: dict[int, Ephemeris | None] = field(default_factory=dict)
    messages: dict[bytes, bytes | None] = field(default_factory=dict)
    seq_floor: int | None = None

    def __bool__(self) -> bool:
        return bool(self.records or self.tables or self.messages or self.seq_floor)


class Store:
    """Note changes in `unsaved`, then call `save`. What could not be written stays there for `retry`."""

    def __init__(self, folder: Path, log: Log) -> None:
        self.unsaved = Contents()
        self.fault: str | None = None
        self._folder, self._log = folder, log
        self._path: Path | None = folder / "store.sqlite"
        self._database: sqlite3.Connection | None = None
        self._lock: int | None = None

    def open(self) -> Contents:
        """Raises only if another worker has the folder."""
        found = Contents()
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
            # Locking the folder itself needs no free space.
            self._lock = os.open(self._folder, os.O_RDONLY)
            fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            generation = max(map(_generation_of, self._folder.glob("store*.sqlite")), default=1)
        except BlockingIOError:
            raise InputError(
                "locked", f"another worker is using {self._folder}; give this one its own --data-dir"
            ) from None
        except OSError as error:
            return self._go_without(f"cannot use {self._folder}: {error.strerror}")

        self._path = path = self._named(generation)
        try:
            if path.exists() and (version := _read(path, found)) > STORE_VERSION:
                return self._go_without(f"{path} has version {version}, from a newer tlecast")
        except (sqlite3.Error, ValueError, TypeError) as error:
            # The file stays as it is, and what could be read goes into a new one.
            self._path = self._named(generation + 1)
            self._log.error(
                "store_damaged", file=str(path), cause=str(error), salvaged=len(found.records), new_file=str(self._path)
            )
            found.seq_floor = _seq_beyond_any()
            self.unsaved = Contents(dict(found.records), dict(found.tables), dict(found.messages), found.seq_floor)
        self.retry()
        return found

    def _named(self, generation: int) -> Path:
        return self._folder / ("store.sqlite" if generation == 1 else f"store-{generation}.sqlite")

    def _go_without(self, cause: str) -> Contents:
        self._path, self.fault = None, cause
        self._log.error("store_unusable", cause=cause, effect="publishing goes on, but nothing will survive a restart")
        return Contents(seq_floor=_seq_beyond_any())

    def save(self) -> None:
        if self.fault is None and self.unsaved:
            self.retry()

    def retry(self) -> None:
        if self._path is None:
            self.unsaved = Contents()
            return
        try:
            self._database = self._database or _connect(self._path)
            with self._database:
                _write(self._database, self.unsaved)
        except (sqlite3.Error, OSError) as error:
            if self.fault is None:
                self._log.error(
                    "store_failing",
                    cause=str(error),
                    file=str(self._path),
                    effect="publishing goes on, and writing is retried",
                )
            self.fault = str(error)
            return
        if self.fault is not None:
            self._log.info("store_recovered")
        self.unsaved, self.fault = Contents(), None

    def close(self) -> None:
        self.retry()
        if self._database:
            self._database.close()
        if self._lock is not None:
            os.close(self._lock)


def _seq_beyond_any() -> int:
    """Where counters were lost, milliseconds since 1970 lie above any that subscribers have seen."""
    return now_us() // 1000


def _generation_of(path: Path) -> int:
    match = re.fullmatch(r"store-(\d+)\.sqlite", path.name)
    return int(match[1]) if match else 1


def _connect(path: Path) -> sqlite3.Connection:
    database = sqlite3.connect(path, timeout=0.05)
    try:
        # In WAL mode a commit survives the death of the process without waiting for the disk.
        database.executescript("PRAGMA journal_mode=WAL; PRAGMA synchronous=NORMAL; PRAGMA journal_size_limit=8388608")
        if database.execute("PRAGMA user_version").fetchone()[0] == 0:
            database.executescript(_SCHEMA)
    except sqlite3.Error:
        database.close()
        raise
    return database


def _read(path: Path, into: Contents) -> int:
    """Read-only, so that a damaged file is not made worse. Raises after taking what it can."""
    try:
        return _read_as(f"{path.resolve().as_uri()}?mode=ro", into)
    except sqlite3.OperationalError:
        # On a full disk SQLite cannot make the index of its log, but the main file can still be read.
        _read_as(f"{path.resolve().as_uri()}?immutable=1", into)
        raise


def _read_as(uri: str, into: Contents) -> int:
    with closing(sqlite3.connect(uri, uri=True)) as database:
        version: int = database.execute("PRAGMA user_version").fetchone()[0]
        if version > STORE_VERSION or not database.execute("SELECT count(*) FROM sqlite_master").fetchone()[0]:
            return version
        faults: list[object] = []
        for table, take in (("satellite", _take_record), ("message", _take_message), ("ephemeris", _take_table)):
            try:
                for row in database.execute(f"SELECT * FROM {table}"):
                    try:
                        take(into, *row)
                    except (ValueError, TypeError) as error:
                        faults.append(error)
            except sqlite3.DatabaseError as error:
                faults.append(error)
        into.seq_floor = dict(database.execute("SELECT name, value FROM setting")).get("seq_floor")
        faults += [line for (line,) in database.execute("PRAGMA quick_check(1)") if line != "ok"]
        if faults:
            raise sqlite3.DatabaseError(str(faults[0]))
        return version


def _take_record(into: Contents, norad_id: int, record: bytes) -> None:
    into.records[norad_id] = _decode_record(record)


def _take_message(into: Contents, topic: bytes, payload: bytes) -> None:
    unpack(payload)
    into.messages[topic] = payload


def _take_table(into: Contents, norad_id: int, head: bytes, epochs: bytes, states: bytes, starts: bytes) -> None:
    into.tables[norad_id] = Ephemeris(
        msgspec.msgpack.decode(head, type=State),
        np.frombuffer(epochs, "<i8"),
        np.frombuffer(states, "<f8").reshape(6, len(epochs) // 8),
        msgspec.msgpack.decode(starts, type=tuple[int, ...]),
    )


def _write(database: sqlite3.Connection, changes: Contents) -> None:
    def put(table: str, key: str, rows: Iterable[tuple[object, tuple[object, ...] | None]]) -> None:
        for name, values in rows:
            if values is None:
                database.execute(f"DELETE FROM {table} WHERE {key} = ?", (name,))
            else:
                database.execute(f"INSERT OR REPLACE INTO {table} VALUES (?{', ?' * len(values)})", (name, *values))

    put("satellite", "norad_id", ((key, (_encode(record),)) for key, record in changes.records.items()))
    put("message", "topic", ((topic, (payload,) if payload else None) for topic, payload in changes.messages.items()))
    put("ephemeris", "norad_id", ((key, _table_row(table) if table else None) for key, table in changes.tables.items()))
    if changes.seq_floor:
        put("setting", "name", [("seq_floor", (changes.seq_floor,))])


def _table_row(table: Ephemeris) -> tuple[bytes, ...]:
    columns = table.epochs_us.astype("<i8").tobytes(), table.teme.astype("<f8").tobytes()
    return _encode(table.head), *columns, _encode(table.segment_starts)
