"""Reads a store of version 2 into today's records. Its checksums, and its rows for plans and tables, are as today's."""

import sqlite3

import msgspec
from msgspec.structs import replace

from tlecast.estimation.first_state import Forces
from tlecast.estimation.observations import Observation
from tlecast.orbit.state import State
from tlecast.pipeline.evidence import Evidence, observation_of
from tlecast.pipeline.record import Learnt, Record
from tlecast.pipeline.state_log import Announced, Row
from tlecast.worker.store_rows import add_plans_and_tables, sound_rows

TABLES = ("record", "plan", "ephemeris", "setting")


class PastState(msgspec.Struct, array_like=True):
    epoch_us: int
    teme: tuple[float, ...]
    is_predicted: bool = False


class Calibration(msgspec.Struct):
    """What versions 1 and 2 had learnt of the forces and of the feed."""

    drag_m2_kg: float
    drag_sigma_m2_kg: float
    srp_m2_kg: float
    srp_sigma_m2_kg: float
    noise_m: float | None = None
    noise_m_s: float | None = None


class _Origin(msgspec.Struct):
    overrules: int = 0


class _Evidence(msgspec.Struct):
    rows: list[PastState] = []
    newest: _Origin | None = None
    held: State | None = None
    burns_revision: int = 0


class _Learnt(msgspec.Struct):
    calibration: Calibration | None = None
    bstar: float | None = None


class _Changed(msgspec.Struct):
    """The fields of a version 2 record that today's has in another form."""

    evidence: _Evidence
    learnt: _Learnt


def learnt_from(calibration: Calibration | None, bstar: float | None) -> Learnt:
    if calibration is None:
        return Learnt(bstar=bstar)
    *forces, noise_m, noise_m_s = msgspec.structs.astuple(calibration)
    noise = (noise_m / 1e3, noise_m_s / 1e3) if noise_m and noise_m_s else None
    return Learnt(forces=Forces(*forces), noise=noise, bstar=bstar)


def log_states(evidence: Evidence, states: list[PastState]) -> None:
    """The estimator takes them all at the satellite's next refinement."""
    newest = evidence.newest.state if evidence.newest else None
    labels = (newest.frame, newest.time_scale) if newest else ("TEME", "UTC")
    for one in states:
        is_newest = newest is not None and one.epoch_us == newest.epoch_us
        seen = observation_of(newest, ()) if newest and is_newest else Observation(one.epoch_us, one.teme, labels)
        evidence.log.add(Row(seen, is_predicted=one.is_predicted))


def read_version_2(database: sqlite3.Connection, faults: list[str]) -> dict[int, Record]:
    records = dict(sound_rows(database, "record", Record, faults))
    add_plans_and_tables(database, records, faults)
    for norad_id, old in sound_rows(database, "record", _Changed, []):
        if record := records.get(norad_id):
            _convert_evidence(record.evidence, old.evidence)
            record.learnt = learnt_from(old.learnt.calibration, old.learnt.bstar)
            if plan := record.plan:
                # It is served until the estimator has made another, at once: its bounds take a table to be exact.
                record.plan = replace(plan, made=replace(plan.made, revision=plan.made.revision - 1))
    return records


def _convert_evidence(evidence: Evidence, old: _Evidence) -> None:
    log_states(evidence, old.rows)
    if old.held:
        evidence.log.add(evidence.row_of(old.held, is_held=True))
    if evidence.newest and old.newest:
        evidence.newest = replace(evidence.newest, contradicts=old.newest.overrules)
    evidence.tables = tuple(replace(one, is_past=one.stop_us <= one.arrived_us) for one in evidence.tables)
    # Burns that were announced after a table are the later word, which only their time can say now.
    if earlier_us := [one.made_us for one in evidence.tables if one.serial < old.burns_revision]:
        evidence.announced = Announced(max(earlier_us) + 1)
