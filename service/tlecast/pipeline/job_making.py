"""From a satellite's record to the job that brings its schedule up to date."""

from msgspec.structs import replace

from tlecast.config import Config
from tlecast.numerics.packing import unpacked
from tlecast.orbit.state import State
from tlecast.orbit.time import HOUR_US, SECOND_US, to_tick
from tlecast.pipeline.evidence import Origin, Table, table_of
from tlecast.pipeline.gate.gate import Gate
from tlecast.pipeline.job import FromState, FromTable, FromTableEnd, Job, Known, Part
from tlecast.pipeline.publishing import rising_epoch_us
from tlecast.pipeline.record import Record, Waiting
from tlecast.pipeline.state_log import Row
from tlecast.pipeline.wanted import TableEnd, Wanted, legs_of, source_at

_MOST_HEARD = 3600
"""An hour of fixes at 1 Hz, or days of sparser ones. The first of them wait no longer than a few seconds."""
ROLL_US = 6 * HOUR_US
"""The schedule rolls on by this much at a time, so the day's TLE that a tracker fetches holds 18 hours or more."""
FIRST_ROLL_US = HOUR_US
"""A first plan has this little to spare, since most are soon replaced by the next state's."""


def due_job(record: Record, needed: Wanted, config: Config, now_us: int) -> Job:
    """The job that meets what is wanted now, with some hours to spare."""
    # A plan from the same evidence lacks only hours, or a station.
    plan = record.plan if record.plan and record.plan.made.revision == needed.revision else None
    if needed.is_expired:
        span = plan.made if plan else needed
        return new_job(record, replace(needed, start_us=span.start_us, stop_us=span.stop_us), config)

    day_start_us = start_us = needed.start_us
    source = source_at(record.evidence, start_us)
    if plan is None and isinstance(source, Origin) and source.state == record.evidence.latest:
        # The first plan for a state covers the 24 hours after it, however late it came.
        start_us = min(start_us, source.state.epoch_us)
        if now_us - start_us < FIRST_ROLL_US:
            day_start_us = start_us
    made = replace(needed, start_us=day_start_us, stop_us=needed.stop_us + (ROLL_US if plan else FIRST_ROLL_US))
    job = new_job(record, made, config, start_us)
    job.epoch_us = rising_epoch_us(record, to_tick(min(day_start_us, now_us)), now_us)
    job.coasting_after_us, job.is_roll = round(config.feed_silence_s * SECOND_US), plan is not None
    if plan and plan.orbit and plan.made.start_us <= start_us < plan.made.stop_us:
        job.earlier = [passes.message for passes in plan.passes.values()]
    return job


def new_job(record: Record, made: Wanted, config: Config, passes_from_us: int | None = None) -> Job:
    """The job for a span, with no regard to the clock."""
    assert record.evidence.latest is not None
    job = _job(record, record.evidence.latest, made, config)
    job.parts = _parts_of(record, made.start_us if passes_from_us is None else passes_from_us, made.stop_us)
    job.epoch_us = rising_epoch_us(record, to_tick(made.start_us), None)
    return job


def _job(record: Record, latest: State, made: Wanted, config: Config) -> Job:
    evidence, log = record.evidence, record.evidence.log
    sealed = log.sealed.items[max(record.learnt.serial - log.sealed.first, 0) :]
    known = Known(record.learnt, sealed, log.sealed.end, list(log.tail), evidence.tables, evidence.announced, log.count)
    return Job(record.jobs + 1, latest, made, known, (config.iers_file, config.leap_seconds_file))


def hearing_job(record: Record, config: Config, use_forecast: bool, gate: Gate) -> Job:
    """The job that gives a word on the first input that is waiting, and on the states that follow on from it."""
    evidence, first = record.evidence, unpacked(record.waiting.items[0], Waiting)
    head = first.table.head if first.table else first.state
    assert head is not None
    made = Wanted(evidence.revision, (), use_forecast, first.arrived_us, first.arrived_us)
    job = _job(record, head, made, config)
    if first.table:
        arrived_us = first.arrived_us if first.is_arrival else head.epoch_us
        job.heard = [table_of(first.table, evidence.revision + 1, arrived_us, first.arrived_us)]
        job.newest, job.burns = evidence.newest.state if evidence.newest else None, evidence.burns
        return job

    rows: list[Row] = []
    planned = replace(evidence)
    for item in record.waiting.items[:_MOST_HEARD]:
        waited = unpacked(item, Waiting)
        if waited.table:
            break
        if (state := waited.state) is None or (rows and state.epoch_us <= rows[-1].epoch_us):
            continue
        row = planned.row_of(state)
        rows.append(replace(row, seen=replace(row.seen, neighbour=gate.neighbour_of(record, state))))
        planned.burns = planned.burns_after(state)
    job.heard = rows
    return job


def _parts_of(record: Record, start_us: int, stop_us: int) -> list[Part]:
    """The source of each of a job's hours."""
    evidence, parts = record.evidence, list[Part]()
    for first_us, last_us, source in legs_of(evidence, start_us, stop_us):
        if isinstance(source, Table):
            parts.append(FromTable(first_us, last_us, source))
        elif isinstance(source, TableEnd):
            parts.append(FromTableEnd(first_us, last_us, source.table, source.epoch_us, evidence.burns))
        else:
            state, is_newest = source.state, source is evidence.newest
            burns = evidence.burns if is_newest else evidence.burns_after(state)
            parts.append(
                FromState(first_us, last_us, state, burns, is_newest, source.predicted_at_us, bool(source.contradicts))
            )
    return parts
