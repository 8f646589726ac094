"""The store's format, version 2: a record as rows of SQLite, each with a checksum.

A satellite has one row for what changes with every state, one for its plan, and one for each table. So a state
does not rewrite the large ones.
"""

import sqlite3
import zlib
from collections.abc import Iterator
from typing import Any, TypeVar

import msgspec
import numpy as np
from msgspec.structs import replace

from tlecast.pipeline.evidence import Table
from tlecast.pipeline.record import Plan, Record

VERSION = 2
SCHEMA = (
    "CREATE TABLE record (norad_id INTEGER PRIMARY KEY, content BLOB NOT NULL, crc32 INTEGER NOT NULL)",
    "CREATE TABLE plan (norad_id INTEGER PRIMARY KEY, content BLOB NOT NULL, crc32 INTEGER NOT NULL)",
    "CREATE TABLE ephemeris (norad_id INTEGER NOT NULL, content BLOB NOT NULL, crc32 INTEGER NOT NULL,"
    " serial INTEGER NOT NULL, PRIMARY KEY (norad_id, serial))",
    "CREATE TABLE setting (name TEXT PRIMARY KEY, value INTEGER NOT NULL)",
    f"PRAGMA user_version = {VERSION}",
)

Large = tuple[Plan | None, tuple[Table, ...]]
"""The parts of a record that have rows of their own."""
_Content = TypeVar("_Content")


def _encode_array(array: Any) -> object:
    little = array.dtype.newbyteorder("<")
    return little.str, array.shape, array.astype(little, copy=False).tobytes()


def _decode_array(_: type, parts: Any) -> object:
    return np.frombuffer(parts[2], parts[0]).reshape(parts[1])


_encode = msgspec.msgpack.Encoder(enc_hook=_encode_array).encode


def _checksum(norad_id: int, content: bytes) -> int:
    """It covers the key too, so that no row can pass for another satellite's."""
    return zlib.crc32(content, norad_id)


def _row(norad_id: int, value: object) -> tuple[int, bytes, int]:
    content = _encode(value)
    return norad_id, content, _checksum(norad_id, content)


def write_record(database: sqlite3.Connection, record: Record, written: Large) -> None:
    """Write a record, and those of its large parts that differ from the ones written before."""
    norad_id, tables = record.norad_id, record.evidence.tables
    small = replace(record, plan=None, pinned=None, evidence=replace(record.evidence, tables=()))
    database.execute("INSERT OR REPLACE INTO record VALUES (?, ?, ?)", _row(norad_id, small))
    if record.plan is written[0]:
        pass
    elif record.plan is None:
        database.execute("DELETE FROM plan WHERE norad_id = ?", (norad_id,))
    else:
        database.execute("INSERT OR REPLACE INTO plan VALUES (?, ?, ?)", _row(norad_id, record.plan))
    if tables is not written[1]:
        before, now = ({table.serial for table in some} for some in (written[1], tables))
        for serial in before - now:
            database.execute("DELETE FROM ephemeris WHERE norad_id = ? AND serial = ?", (norad_id, serial))
        for table in tables:
            if table.serial not in before:
                row = (*_row(norad_id, table), table.serial)
                database.execute("INSERT OR REPLACE INTO ephemeris VALUES (?, ?, ?, ?)", row)


def read_records(database: sqlite3.Connection, faults: list[str]) -> dict[int, Record]:
    """Every sound record. A damaged row costs only itself, and is named in `faults`."""
    records = dict(_sound_rows(database, "record", Record, faults))
    for norad_id, plan in _sound_rows(database, "plan", Plan, faults):
        if record := records.get(norad_id):
            record.plan = plan
    for norad_id, table in sorted(_sound_rows(database, "ephemeris", Table, faults), key=lambda row: row[1].serial):
        if record := records.get(norad_id):
            record.evidence.tables += (table,)
    return records


def _sound_rows(
    database: sqlite3.Connection, name: str, kind: type[_Content], faults: list[str]
) -> Iterator[tuple[int, _Content]]:
    decode = msgspec.msgpack.Decoder(kind, dec_hook=_decode_array).decode
    for norad_id, content, crc32 in rows_of(database, f"SELECT norad_id, content, crc32 FROM {name}", faults):
        try:
            if crc32 != _checksum(norad_id, content):
                raise ValueError("its checksum is wrong")
            yield norad_id, decode(content)
        except (ValueError, TypeError) as error:
            faults.append(f"the {name} of satellite {norad_id!r}: {error}")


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
