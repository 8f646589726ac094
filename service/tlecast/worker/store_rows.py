"""The store's format, version 3: a record as rows of SQLite, each with a checksum.

A satellite has one row for what changes with every state, and one each for its plan, the estimator's checkpoint, every
table, every table's survey and every input that is queued. So the large ones are written only when they change.
"""

import sqlite3
import zlib
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, TypeVar

from msgspec.structs import replace

from tlecast.estimation.tables.survey import Survey
from tlecast.numerics.packing import packed, unpacked
from tlecast.pipeline.evidence import Table
from tlecast.pipeline.record import Learnt, Plan, Record
from tlecast.pipeline.state_log import Queue

VERSION = 3
_CONTENT = "content BLOB NOT NULL, crc32 INTEGER NOT NULL"
_KEY = "norad_id, serial"
_NUMBERED = f"norad_id INTEGER NOT NULL, serial INTEGER NOT NULL, {_CONTENT}, PRIMARY KEY ({_KEY})"
"""The key comes first, or SQLite 3.40's check finds NULLs in a sound table without a rowid."""
SCHEMA = (
    *(f"CREATE TABLE {name} (norad_id INTEGER PRIMARY KEY, {_CONTENT})" for name in ("record", "plan", "checkpoint")),
    *(f"CREATE TABLE {name} ({_NUMBERED})" for name in ("ephemeris", "survey", "waiting")),
    f"CREATE TABLE sealed ({_NUMBERED}) WITHOUT ROWID",
    "CREATE TABLE setting (name TEXT PRIMARY KEY, value INTEGER NOT NULL)",
    f"PRAGMA user_version = {VERSION}",
)
_Content = TypeVar("_Content")


class Written(NamedTuple):
    """The parts of a record that have rows of their own, as they were last written."""

    plan: Plan | None = None
    tables: tuple[Table, ...] = ()
    learnt: Learnt = Learnt()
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
    norad_id, evidence, learnt = record.norad_id, record.evidence, record.learnt
    small = replace(
        record,
        plan=None,
        pinned=None,
        evidence=replace(evidence, tables=(), log=replace(evidence.log, sealed=Queue(evidence.log.sealed.end))),
        learnt=replace(learnt, checkpoint=b"", surveys={}),
        waiting=Queue(record.waiting.end),
    )
    _put(database, "record", small, norad_id)
    _write_queue(database, "sealed", norad_id, evidence.log.sealed, *written.sealed)
    _write_queue(database, "waiting", norad_id, record.waiting, *written.waiting)
    if record.plan is not written.plan:
        _write_one(database, "plan", norad_id, record.plan)
    if learnt.checkpoint != written.learnt.checkpoint:
        _write_one(database, "checkpoint", norad_id, learnt.checkpoint)
    if evidence.tables is not written.tables:
        now, before = ({one.serial: one for one in some} for some in (evidence.tables, written.tables))
        _write_numbered(database, "ephemeris", norad_id, now, before, lambda one: one.fingerprint)
    if learnt.surveys is not written.learnt.surveys:
        surveys = learnt.surveys, written.learnt.surveys
        _write_numbered(database, "survey", norad_id, *surveys, lambda one: (one.from_us, one.until_us))


def _write_one(database: sqlite3.Connection, name: str, norad_id: int, value: object) -> None:
    if value:
        _put(database, name, value, norad_id)
    else:
        database.execute(f"DELETE FROM {name} WHERE norad_id = ?", (norad_id,))


def _write_numbered(
    database: sqlite3.Connection,
    name: str,
    norad_id: int,
    now: dict[int, _Content],
    before: dict[int, _Content],
    identity: Callable[[_Content], object],
) -> None:
    for serial in before.keys() - now.keys():
        database.execute(f"DELETE FROM {name} WHERE norad_id = ? AND serial = ?", (norad_id, serial))
    for serial, value in now.items():
        if serial not in before or identity(value) != identity(before[serial]):
            _put(database, name, value, norad_id, serial)


def _write_queue(database: sqlite3.Connection, name: str, norad_id: int, queue: Queue, first: int, end: int) -> None:
    if first < min(queue.first, end):
        database.execute(f"DELETE FROM {name} WHERE norad_id = ? AND serial < ?", (norad_id, queue.first))
    for serial in range(max(end, queue.first), queue.end):
        _put(database, name, queue.items[serial - queue.first], norad_id, serial)


def read_records(database: sqlite3.Connection, faults: list[str]) -> dict[int, Record]:
    """Every sound record. A damaged row costs only itself, and is named in `faults`."""
    records = dict(sound_rows(database, "record", Record, faults))
    for (norad_id,), checkpoint in _keyed_rows(database, "checkpoint", "norad_id", bytes, faults):
        if record := records.get(norad_id):
            record.learnt = replace(record.learnt, checkpoint=checkpoint)
    for (norad_id, serial), survey in _keyed_rows(database, "survey", _KEY, Survey, faults):
        if record := records.get(norad_id):
            record.learnt.surveys[serial] = survey
    for name in ("sealed", "waiting"):
        for (norad_id, _), item in _keyed_rows(database, name, _KEY, bytes, faults):
            if record := records.get(norad_id):
                # The record holds where its queue ends.
                queue = record.waiting if name == "waiting" else record.evidence.log.sealed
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
    return ((norad_id, value) for (norad_id,), value in _keyed_rows(database, name, "norad_id", kind, faults))


def _keyed_rows(
    database: sqlite3.Connection, name: str, key: str, kind: type[_Content], faults: list[str]
) -> Iterator[tuple[list[int], _Content]]:
    """The sound rows with their `key`, which names columns. Those that are numbered come in order."""
    order = f" ORDER BY {key}" if key == _KEY else ""
    for *found, content, crc32 in rows_of(database, f"SELECT {key}, content, crc32 FROM {name}{order}", faults):
        try:
            if crc32 != _checksum(found[0], content):
                raise ValueError("its checksum is wrong")
            yield found, content if kind is bytes else unpacked(content, kind)
        except (ValueError, TypeError) as error:
            faults.append(f"the {name} row of satellite {found[0]!r}: {error}")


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
