"""The store's rows follow a record through a simulated day, and the large ones are written only when they change."""

import re
import sqlite3
from contextlib import closing

from msgspec.structs import replace

from days import NUMBER, Day, Sgp4Truth, us
from tlecast.intake.message import Intake
from tlecast.numerics.packing import packed
from tlecast.worker.store_rows import SCHEMA, Written, read_records, write_record

TRUTH = Sgp4Truth()


def test_the_rows_hold_the_record_after_every_step():
    day, written, statements = Day(), Written(), []

    def saved():
        """The names of the tables that were written to."""
        nonlocal written
        record, faults = day.pipeline.records[NUMBER], []
        statements.clear()
        write_record(database, record, written)
        written, names = Written.of(record), set(re.findall(r"(?:INTO|DELETE FROM) (\w+)", " ".join(statements)))
        assert packed(read_records(database, faults)[NUMBER]) == packed(replace(record, pinned=None)) and not faults
        return names - {"record"}

    with closing(sqlite3.connect(":memory:")) as database:
        database.executescript(";".join(SCHEMA))
        database.set_trace_callback(statements.append)
        day.send(0, TRUTH.table(0, 4))
        assert saved() == {"plan", "ephemeris", "survey"}
        day.send(2, TRUTH.state(1), TRUTH.state(1.5), TRUTH.state(2))
        assert "checkpoint" in saved()
        day.send(2.01, TRUTH.state(2.01))
        assert saved() == {"plan", "sealed"}
        day.send(3, TRUTH.table(0, 5))
        assert saved() >= {"ephemeris", "survey"} and len(written.tables) == 1
        day.dispatcher.accept([Intake(day.config).read(TRUTH.state(3, frame="EME2000"))], us(3))
        assert saved() == {"waiting"}
        day.pipeline.reset(NUMBER)
        assert saved() == {"plan", "checkpoint", "ephemeris", "survey", "sealed", "waiting"}
