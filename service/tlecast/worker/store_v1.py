"""Reads a store of version 1 into today's records."""

import sqlite3
import struct
from collections.abc import Callable

import msgspec
import numpy as np
from msgspec.structs import replace

from tlecast.config import Config
from tlecast.messages import Pass, Passes, Tle
from tlecast.orbit.state import Ephemeris, State
from tlecast.orbit.time import DAY_US, iso, parse_utc
from tlecast.orbit.tle import parse_lines
from tlecast.pipeline.evidence import Evidence, Origin, table_of
from tlecast.pipeline.record import PackedPasses, PackedTle, Plan, Record, decode_passes, decode_tle, encode
from tlecast.pipeline.refine import has_forecast
from tlecast.pipeline.wanted import Wanted, expiry_us
from tlecast.worker.store_rows import rows_of
from tlecast.worker.store_v2 import Calibration, PastState, learnt_from, log_states

TABLES = ("satellite", "ephemeris", "message", "setting")
_VOIDING = {"maneuver", "maneuver_suspected", "future_state_dropped"}


class _Stored(msgspec.Struct):
    """The fields of a version 1 record that are not implied by the others."""

    norad_id: int
    tle_seq: int = 0
    pass_seqs: dict[str, int] = {}
    version: int = 0
    pending: bool = False
    state: State | None = None
    last_epoch_us: int | None = None
    rows: bytes = b""
    fingerprints: bytes = b""
    bstar: float | None = None
    calibration: Calibration | None = None
    misses: bytes = b""


def read_version_1(database: sqlite3.Connection, config: Config, now_us: int, faults: list[str]) -> dict[int, Record]:
    """Every record that can be read. Version 1 has no checksums of its own, so those of the TLEs are checked."""
    records: dict[int, Record] = {}
    past: dict[int, list[PastState]] = {}
    pending: set[int] = set()
    tles: dict[int, Tle] = {}
    plans: dict[int, list[Passes]] = {}

    def take_record(norad_id: int, content: bytes) -> None:
        stored = msgspec.msgpack.decode(content, type=_Stored)
        records[norad_id], past[norad_id] = _record_of(stored, now_us), _states_of(stored, now_us)
        if stored.pending:
            pending.add(norad_id)

    def take_table(norad_id: int, head: bytes, epochs: bytes, states: bytes, starts: bytes) -> None:
        ephemeris = Ephemeris(
            msgspec.msgpack.decode(head, type=State),
            np.frombuffer(epochs, "<i8"),
            np.frombuffer(states, "<f8").reshape(6, len(epochs) // 8),
            msgspec.msgpack.decode(starts, type=tuple[int, ...]),
        )
        _add_table(records[norad_id].evidence, ephemeris, past[norad_id])

    def take_message(topic: bytes, payload: bytes) -> None:
        if topic.startswith(b"tle."):
            _check_lines(tle := decode_tle(payload))
            tles[tle.norad_id] = tle
        else:
            for one in (passes := decode_passes(payload)).passes:
                _check_lines(one)
                parse_utc(one.start), parse_utc(one.stop)
            plans.setdefault(passes.norad_id, []).append(passes)

    def guarded(what: str, take: Callable[..., None], *arguments: object) -> None:
        try:
            take(*arguments)
        except (ValueError, TypeError, LookupError, AttributeError, struct.error) as error:
            faults.append(f"a row of {what}: {error}")

    for name, take in (("satellite", take_record), ("ephemeris", take_table), ("message", take_message)):
        for row in rows_of(database, f"SELECT * FROM {name}", faults):
            guarded(name, take, *row)
    for norad_id, states in past.items():
        log_states(records[norad_id].evidence, states)
    for norad_id, tle in tles.items():
        if (record := records.get(norad_id)) and record.evidence.latest:
            guarded("message", _serve, record, tle, plans.get(norad_id, []), norad_id in pending, config, now_us)
    return records


def _check_lines(one: Tle | Pass) -> None:
    if one.line1 and one.line2:
        parse_lines(one.line1, one.line2)


def _states_of(stored: _Stored, now_us: int) -> list[PastState]:
    if (state := stored.state) is None:
        return []
    rows = [
        (epoch_us, tuple(teme))
        for epoch_us, *teme in struct.iter_unpack("<q6d", stored.rows)
        if epoch_us < state.epoch_us
    ]
    return [PastState(epoch_us, teme, epoch_us > now_us) for epoch_us, teme in (*rows, (state.epoch_us, state.teme))]


def _record_of(stored: _Stored, now_us: int) -> Record:
    evidence = Evidence(stored.version)
    if state := stored.state:
        evidence.latest, evidence.newest, evidence.heard_us = state, Origin(state), min(state.epoch_us, now_us)
    evidence.fingerprints = [value for (value,) in struct.iter_unpack(">Q", stored.fingerprints)]
    return Record(
        stored.norad_id,
        evidence,
        learnt_from(stored.calibration, stored.bstar),
        tuple(struct.iter_unpack("<qf", stored.misses)),
        last_epoch_us=stored.last_epoch_us,
        tle_seq=stored.tle_seq,
        pass_seqs=stored.pass_seqs,
    )


def _add_table(evidence: Evidence, ephemeris: Ephemeris, states: list[PastState]) -> None:
    """Version 1 kept a table's first row as its newest state."""
    evidence.tables = (table_of(ephemeris, evidence.revision, evidence.heard_us),)
    del states[-1:]
    evidence.newest = None
    for last in states[-1:]:
        evidence.newest = Origin(replace(ephemeris.head, epoch_us=last.epoch_us, teme=last.teme, id=None))


def _serve(record: Record, tle: Tle, plans: list[Passes], is_pending: bool, config: Config, now_us: int) -> None:
    """Go on serving the stored messages. They cover only 24 hours, so a live satellite is refined again at once."""
    start_us = parse_utc(tle.omm["EPOCH"] if tle.kind == "ephemeris" else tle.state_epoch)
    tle.valid_from, tle.valid_until, tle.evidence_time = iso(start_us), iso(start_us + DAY_US), tle.state_epoch
    tle.expired = now_us > expiry_us(record.evidence, config)
    day, record.last_tle = PackedTle.of(tle), encode(tle)
    if tle.kind == "point":
        record.point = day
    is_void = not _VOIDING.isdisjoint(tle.warnings)
    passes = {one.station: PackedPasses.of(one) for one in plans if not is_void or one.state_epoch == tle.state_epoch}
    if passes or tle.kind != "point":
        revision, use_forecast = record.evidence.revision - is_pending, config.forecast and has_forecast()
        made = Wanted(revision, config.station, use_forecast, start_us, start_us + DAY_US, tle.expired)
        names = {station.name for station in config.station}
        record.plan = Plan(0, made, (day,), {name: one for name, one in passes.items() if name in names})
        record.announced = 0, 0, tle.expired
