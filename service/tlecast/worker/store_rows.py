"""The store's format, version 3: a record as rows of SQLite, each with a checksum.

A satellite has one row for what changes with every state, and one each for its plan, for what the estimator has learnt,
for every table, and for every input that is queued. So a state does not rewrite the large ones.
"""

import sqlite3
import zlib
from collections.abc import Iterator
from typing import Any, NamedTuple, TypeVar

from msgspec.structs import replace

from tlecast.numerics.packing import packed, unpacked
from tlecast.pipeline.evidence import Table
from tlecast.pipeline.record import Learnt, Plan, Record
from tlecast.pipeline.state_log import Queue

VERSION = 3
_CONTENT = "content BLOB NOT NULL, crc32 INTEGER NOT NULL"
_NUMBERED = f"norad_id INTEGER NOT NULL, serial INTEGER NOT NULL, {_CONTENT}, PRIMARY KEY (norad_id, serial)"
"""The key comes first, or SQLite 3.40's check finds NULLs in a sound table without a rowid."""
SCHEMA = (
    *(f"CREATE TABLE {name} (norad_id INTEGER PRIMARY KEY, {_CONTENT})" for name in ("record", "plan", "learnt")),
    *(f"CREATE TABLE {name} ({_NUMBERED})" for name in ("ephemeris", "waiting")),
    f"CREATE TABLE sealed ({_NUMBERED}) WITHOUT ROWID",
    "CREATE TABLE setting (name TEXT PRIMARY KEY, value INTEGER NOT NULL)",
    f"PRAGMA user_version = {VERSION}",
)
_Content = TypeVar("_Content")
_NOTHING_LEARNT = Record(0).learnt


class Written(NamedTuple):
    """The parts of a record that have rows of their own, as they were last written."""

    plan: Plan | None = None
    tables: tuple[Table, ...] = ()
    learnt: Learnt = _NOTHING_LEARNT
    sealed: tuple[int, int] = (0, 0)
    waiting: tuple[int, int] = (0, 0)

    @classmethod
    def of(cls, record: Record) -> "Written":
        sealed, waiting = record.evidence.log.sealed, record.waiting
        return cls(
            record.plan, record.evidence.tables, record.learnt, (sealed.first, sealed.end), (waiting.first, waiting.end)
        )


def _checksum(norad_id: int, content: bytes) -> int:
    """It covers the key too, so that no row can pass for another satellite's."""
    return zlib.crc32(content, norad_id)


def _put(database: sqlite3.Connection, name: str, value: object, *key: int) -> None:
    content = value if isinstance(value, bytes) else packed(value)
    row = (*key, content, _checksum(key[0], content))
    database.execute(f"INSERT OR REPLACE INTO {name} VALUES (?, ?, ?{', ?' * (len(key) - 1)})", row)


def write_record(database: sqlite3.Connection, record: Record, written: Written) -> None:
    """Write a record, and those of its large parts that differ from the ones written before."""
    norad_id, evidence, tables = record.norad_id, record.evidence, record.evidence.tables
    evidence = replace(evidence, tables=(), log=replace(evidence.log, sealed=Queue(evidence.log.sealed.end)))
    small = replace(
        record, plan=None, pinned=None, evidence=evidence, learnt=_NOTHING_LEARNT, waiting=Queue(record.waiting.end)
    )
    _put(database, "record", small, norad_id)
    _write_queue(database, "sealed", norad_id, record.evidence.log.sealed, *written.sealed)
    _write_queue(database, "waiting", norad_id, record.waiting, *written.waiting)
    if record.learnt is not written.learnt:
        _put(database, "learnt", record.learnt, norad_id)
    if record.plan is written.plan:
        pass
    elif record.plan is None:
        database.execute("DELETE FROM plan WHERE norad_id = ?", (norad_id,))
    else:
        _put(database, "plan", record.plan, norad_id)
    if tables is not written.tables:
        before, now = ({table.serial for table in some} for some in (written.tables, tables))
        for serial in before - now:
            database.execute("DELETE FROM ephemeris WHERE norad_id = ? AND serial = ?", (norad_id, serial))
        for table in tables:
            if table.serial not in before:
                _put(database, "ephemeris", table, norad_id, table.serial)


def _write_queue(database: sqlite3.Connection, name: str, norad_id: int, queue: Queue, first: int, end: int) -> None:
    if first < min(queue.first, end):
        database.execute(f"DELETE FROM {name} WHERE norad_id = ? AND serial < ?", (norad_id, queue.first))
    for serial in range(max(end, queue.first), queue.end):
        _put(database, name, queue.items[serial - queue.first], norad_id, serial)


def read_records(database: sqlite3.Connection, faults: list[str]) -> dict[int, Record]:
    """Every sound record. A damaged row costs only itself, and is named in `faults`."""
    records = dict(sound_rows(database, "record", Record, faults))
    for record in records.values():
        record.learnt = _NOTHING_LEARNT  # one for the whole fleet
    for norad_id, learnt in sound_rows(database, "learnt", Learnt, faults):
        if norad_id in records:
            records[norad_id].learnt = learnt
    for name in ("sealed", "waiting"):
        for norad_id, item in sound_rows(database, f"{name} ORDER BY norad_id, serial", bytes, faults):
            if norad_id in records:
                # The record holds where its queue ends.
                queue = records[norad_id].waiting if name == "waiting" else records[norad_id].evidence.log.sealed
                queue.items.append(item)
                queue.first -= 1
    add_plans_and_tables(database, records, faults)
    return records


def add_plans_and_tables(database: sqlite3.Connection, records: dict[int, Record], faults: list[str]) -> None:
    for norad_id, plan in sound_rows(database, "plan", Plan, faults):
        if record := records.get(norad_id):
            record.plan = plan
    for norad_id, table in sorted(sound_rows(database, "ephemeris", Table, faults), key=lambda row: row[1].serial):
        if record := records.get(norad_id):
            record.evidence.tables += (table,)


def sound_rows(
    database: sqlite3.Connection, name: str, kind: type[_Content], faults: list[str]
) -> Iterator[tuple[int, _Content]]:
    for norad_id, content, crc32 in rows_of(database, f"SELECT norad_id, content, crc32 FROM {name}", faults):
        try:
            if crc32 != _checksum(norad_id, content):
                raise ValueError("its checksum is wrong")
            yield norad_id, content if kind is bytes else unpacked(content, kind)
        except (ValueError, TypeError) as error:
            faults.append(f"the {name.split()[0]} row of satellite {norad_id!r}: {error}")


def rows_of(database: sqlite3.Connection, query: str, faults: list[str]) -> Iterator[Any]:
    """A query's rows, up to the first damaged page."""
    try:
        yield from database.execute(query)
    except sqlite3.DatabaseError as error:
        if is_fault_of_disk(error):
            raise
        faults.append(str(error))


def is_fault_of_disk(error: BaseException) -> bool:
    """Whether SQLite failed for want of room or access, which says nothing against the file."""
    name = getattr(error, "sqlite_errorname", "")
    return name.startswith(("SQLITE_FULL", "SQLITE_IOERR", "SQLITE_CANTOPEN", "SQLITE_READONLY", "SQLITE_BUSY"))
