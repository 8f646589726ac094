"""The rules by which a state or a table becomes evidence."""

from tlecast.config import Config
from tlecast.errors import InputError
from tlecast.messages import Reject, reject_of
from tlecast.orbit.state import State
from tlecast.orbit.time import DAY_US, iso
from tlecast.pipeline.evidence import Evidence, Origin, Table
from tlecast.pipeline.gate.finding import Finding
from tlecast.pipeline.record import Record
from tlecast.pipeline.wanted import expiry_us

RESET_ADVICE = ". Only if the known orbit is the wrong one"
MAX_TABLE_ROWS = 2_000_000
"""In all: 110 MB."""
_MOST_UNDIGESTED, _LEAST_UNDIGESTED = 100_000, 64
"""States that wait for the estimator, in all (12 MB) and for each satellite. Beyond that the oldest are dropped."""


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
        f"send a later state. Only if that one was wrong, run `tlecast reset {state.norad_id}` and send this one again",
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


def held_reject(state: State, finding: Finding) -> Reject:
    advice = "Correct it at the source and send it again"
    if finding.diagnosis is None:
        advice = "If it is right, send it with `maneuver`, or send the next state, which confirms it"
    cause = f"{finding.hold}. {advice}{RESET_ADVICE}, run `tlecast reset {state.norad_id}` and then send a good state"
    reject = reject_of(InputError("held_state", cause), state.norad_id, state.id)
    reject.diagnosis = finding.diagnosis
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


def counts_at_once(state: State, finding: Finding, evidence: Evidence, config: Config, now_us: int) -> bool:
    """Whether a state dated ahead of the clock speaks for the present too: it agrees, or there is nothing else."""
    if evidence.latest is None or now_us > expiry_us(evidence, config):
        return True
    if not evidence.tables and evidence.log.real_us is None:
        # It replaces the only thing known, or is the first word on the hours before it.
        newest = evidence.newest
        if newest and now_us < state.epoch_us <= newest.state.epoch_us:
            return True
    if state.maneuver or evidence.burns_before(state.epoch_us):
        return False
    if any(one.state.epoch_us <= state.epoch_us for one in evidence.predictions):
        return False
    return finding.fits


def take_state(record: Record, state: State, finding: Finding, predicted_at_us: int | None, fleet: int) -> list[str]:
    """Make a state the newest, void what it contradicts, and return the warnings due."""
    evidence = record.evidence
    row = evidence.row_of(
        state, predicted_at_us is not None, is_forced=finding.is_forced, is_doubted=finding.is_doubted
    )
    warnings = evidence.add_state(Origin(state, predicted_at_us, contradicts=finding.contradicts), row)
    sealed, room = evidence.log.sealed, max(_MOST_UNDIGESTED // fleet, _LEAST_UNDIGESTED)
    if len(sealed.items) > room:
        sealed.drop_before(sealed.end - room * 7 // 8)

    is_lost = "future_state_dropped" in warnings or "epoch_leap" in warnings
    if state.maneuver:
        warnings.append("maneuver")
    elif finding.burn and not warnings:
        warnings.append(finding.burn)
    if finding.voids or is_lost or (state.maneuver and not finding.fits_table):
        record.void_before, record.plan, record.pinned = evidence.revision, None, None
    return warnings
