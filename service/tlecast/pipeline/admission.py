"""The rules by which a state or a table becomes evidence."""

from tlecast.config import Config
from tlecast.errors import InputError
from tlecast.messages import Reject, reject_of
from tlecast.orbit.state import State
from tlecast.orbit.time import DAY_US, HOUR_US, iso
from tlecast.pipeline.evidence import Evidence, Origin, Table
from tlecast.pipeline.gate.verdict import Verdict
from tlecast.pipeline.record import Record
from tlecast.pipeline.wanted import expiry_us

MAX_TABLE_ROWS = 2_000_000
"""In all: 110 MB."""
_SLIGHT_M = 1000.0
"""Less than any wrong time scale moves a satellite."""


def check_date(state: State, config: Config, now_us: int) -> None:
    if state.epoch_us - now_us > config.max_future_days * DAY_US:
        raise InputError(
            "future_epoch",
            f"the epoch {iso(state.epoch_us)} is more than {config.max_future_days:g} days ahead of the "
            "worker's clock; check both, or raise max_future_days",
            "epoch",
        )


def stale_state_error(state: State, blocking_us: int) -> InputError:
    return InputError(
        "stale_state",
        f"the epoch {iso(state.epoch_us)} is older than {iso(blocking_us)}, which already has a TLE; "
        f"if that one was wrong, run `tlecast reset {state.norad_id}`",
        "epoch",
    )


def check_table(table: Table, evidence: Evidence, rows_of_others: int) -> None:
    created_us = table.ephemeris.created_us
    for held in evidence.tables:
        newer_us = held.ephemeris.created_us
        if created_us is not None and newer_us is not None and created_us < newer_us and held.overlaps(table):
            raise InputError(
                "stale_state",
                f"the table was created at {iso(created_us)}, and one of {iso(newer_us)} already covers its hours; "
                "to go back to it, send it with a new `created`",
                "created",
            )
    if rows_of_others + sum(len(one.ephemeris.epochs_us) for one in evidence.tables_with(table)) > MAX_TABLE_ROWS:
        raise InputError("too_large", f"the worker holds its limit of {MAX_TABLE_ROWS:,} ephemeris rows")


def held_reject(state: State, verdict: Verdict, what: str) -> Reject:
    advice = "Correct it at the source"
    if verdict.diagnosis is None:
        advice = "It counts once the next state agrees with it, or if it is sent with `maneuver`"
    cause = (
        f"the {what} at {iso(state.epoch_us)} {verdict.hold}. {advice}; "
        f"if the known orbit is the wrong one, run `tlecast reset {state.norad_id}`"
    )
    reject = reject_of(InputError("held_state", cause), state.norad_id, state.id)
    reject.diagnosis = verdict.diagnosis
    return reject


def inherit(state: State, record: Record) -> None:
    """Fill in what the satellite's past supplies."""
    if (last := record.evidence.latest) is None:
        return
    state.name, state.cospar_id = state.name or last.name, state.cospar_id or last.cospar_id
    if last.rev_number is not None and (state.rev_number is None or state.rev_from_config):
        state.rev_number = last.rev_number_at(state.epoch_us, state.teme)
    if record.learnt.bstar is not None and state.bstar_source not in ("message", "config"):
        state.bstar, state.bstar_source = record.learnt.bstar, "estimated"


def counts_at_once(state: State, verdict: Verdict, evidence: Evidence, config: Config, now_us: int) -> bool:
    """Whether a state dated ahead of the clock speaks for the present too: it agrees, or there is nothing else."""
    if evidence.latest is None or now_us > expiry_us(evidence, config):
        return True
    if not evidence.tables and all(row.is_predicted for row in evidence.rows[:1]):
        # It replaces the only thing known, or is the first word on the hours before it.
        newest = evidence.newest
        if newest and now_us < state.epoch_us <= newest.state.epoch_us:
            return True
    if state.maneuver or evidence.burns_before(state.epoch_us):
        return False
    if any(one.state.epoch_us <= state.epoch_us for one in evidence.predictions):
        return False
    # A TLE tells agreement from a small burn only over a short time.
    is_soon = verdict.miss is not None and abs(verdict.miss.age_s) * 1e6 < HOUR_US
    return verdict.fits and (verdict.is_precise or is_soon)


def take_state(record: Record, state: State, verdict: Verdict, predicted_at_us: int | None) -> list[str]:
    """Make a state the newest, void what it contradicts, and return the warnings due."""
    evidence, learnt = record.evidence, record.learnt
    is_later = evidence.newest is None or evidence.newest.state.epoch_us < state.epoch_us
    after_burn = bool(evidence.burns_before(state.epoch_us))
    if (first := verdict.confirms) and first.epoch_us < state.epoch_us and evidence.blocking_us(first.epoch_us) is None:
        first.maneuver = True
        evidence.add_state(Origin(first, predicted_at_us=predicted_at_us))
    warnings = evidence.add_state(Origin(state, verdict.overrules, predicted_at_us))
    evidence.table_miss_m, step = verdict.table_miss_m, verdict.step
    # A slight misfit just after a large step must not make that one forgotten.
    if step and (evidence.step is None or not step.is_burn or step.distance_m > _SLIGHT_M):
        evidence.step = step
    if verdict.diagnosis and "far_from_reference" in verdict.warnings:
        # A feed that is known to be mislabelled must establish nothing, or its mended states would be held.
        evidence.agreeing = 0
    elif not verdict.follows:
        evidence.agreeing = 2 if verdict.confirms else 1
    elif is_later:
        evidence.agreeing += 1

    is_dropped = "future_state_dropped" in warnings
    if is_dropped or len(evidence.rows) == 1 or verdict.confirms:
        learnt.restart_us, learnt.outliers_us, learnt.jumped = None, (), False
    if state.maneuver:
        warnings.append("maneuver")
    elif after_burn and step and not verdict.fits and verdict.knew_of_burns:
        warnings.append("burn_not_as_planned")
    # After a jump the TLE in force is itself in doubt.
    elif verdict.is_surprise and not warnings and not learnt.jumped and not after_burn:
        warnings.append("maneuver_suspected")
    if verdict.voids or is_dropped or "epoch_leap" in warnings or (state.maneuver and not verdict.table_miss_m):
        record.void_before, record.plan, record.pinned = evidence.revision, None, None
    return warnings
