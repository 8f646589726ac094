"""From a satellite's record to the job that brings its schedule up to date."""

import numpy as np
from msgspec.structs import replace

from tlecast.config import Config
from tlecast.fitting.history import History
from tlecast.orbit.time import HOUR_US, SECOND_US, to_tick
from tlecast.pipeline.evidence import Evidence, Origin, Table
from tlecast.pipeline.job import FromState, FromTable, FromTableEnd, Job, Part
from tlecast.pipeline.publishing import rising_epoch_us
from tlecast.pipeline.record import Record
from tlecast.pipeline.wanted import TableEnd, Wanted, legs_of, source_at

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
    return Job(
        record.jobs + 1,
        record.evidence.latest,
        made,
        _parts_of(record, made.start_us if passes_from_us is None else passes_from_us, made.stop_us),
        rising_epoch_us(record, to_tick(made.start_us), None),
        record.learnt.calibration,
        (config.iers_file, config.leap_seconds_file),
    )


def _parts_of(record: Record, start_us: int, stop_us: int) -> list[Part]:
    """The evidence that a job needs for each of its hours."""
    evidence, parts = record.evidence, list[Part]()
    for first_us, last_us, source in legs_of(evidence, start_us, stop_us):
        if isinstance(source, Table):
            parts.append(FromTable(first_us, last_us, source, evidence.table_miss_m))
        elif isinstance(source, TableEnd):
            parts.append(FromTableEnd(first_us, last_us, source.table, source.epoch_us, evidence.burns))
        else:
            state = source.state
            if source is evidence.newest:
                part = FromState(first_us, last_us, state, record.history(), evidence.burns, teaches=True)
                if evidence.step and evidence.step.epoch_us == state.epoch_us and not state.maneuver:
                    part.step = evidence.step
            else:
                alone = History(np.array([state.epoch_us]), np.array([state.teme]).T)
                part = FromState(first_us, last_us, state, alone, evidence.burns_after(state))
            part.predicted_at_us = source.predicted_at_us
            tables = tuple(table for table in evidence.tables if table.serial <= source.overrules)
            for leg in legs_of(Evidence(tables=tables), state.epoch_us, last_us) if tables else ():
                if isinstance(leg.source, Table):
                    part.overruled.append(FromTable(leg.start_us, leg.stop_us, leg.source))
            parts.append(part)
    return parts
