"""What the evidence calls for: which hours the schedule must cover, and which source counts in each."""

from itertools import pairwise
from typing import NamedTuple

import msgspec

from tlecast.config import Config, Station
from tlecast.orbit.time import DAY_US, MINUTE_US
from tlecast.pipeline.evidence import BRIDGED_GAP_US, Evidence, Origin, Table

AHEAD_US = DAY_US + 10 * MINUTE_US
"""The passes of the next 24 hours, and time to work out the next ones."""


class Wanted(msgspec.Struct, frozen=True, gc=False):
    """What a schedule is made from, and the hours that it covers."""

    revision: int
    stations: tuple[Station, ...]
    use_forecast: bool
    start_us: int
    stop_us: int
    is_expired: bool = False
    """The evidence is too old to say anything of the present."""

    def is_met_by(self, made: "Wanted") -> bool:
        if (self.revision, self.stations, self.use_forecast) != (made.revision, made.stations, made.use_forecast):
            return False
        return self.is_expired or (made.start_us <= self.start_us and self.stop_us <= made.stop_us)


class TableEnd(NamedTuple):
    """The last row before a table, or a stretch of it, ends."""

    table: Table
    epoch_us: int


Source = Table | TableEnd | Origin


class Leg(NamedTuple):
    start_us: int
    stop_us: int
    source: Source


def wanted(evidence: Evidence, config: Config, use_forecast: bool, now_us: int) -> Wanted:
    """The least that the schedule must hold now."""
    made_from = evidence.revision, config.station, use_forecast
    start_us = _first_served_us(evidence, config, now_us)
    if start_us is None:
        return Wanted(*made_from, *first_day(evidence), is_expired=True)
    return Wanted(*made_from, start_us, start_us + AHEAD_US)


def expiry_us(evidence: Evidence, config: Config) -> int:
    """When the schedule stops rolling, unless more evidence arrives."""
    return evidence.reach_us + round(config.coast_days * DAY_US)


def first_day(evidence: Evidence, arrived_us: int | None = None) -> tuple[int, int]:
    """The 24 hours after the last input. A table's day ends with it, and begins at its arrival if it covers that."""
    assert evidence.latest is not None
    start_us = evidence.latest.epoch_us
    if not evidence.tables or (table := evidence.tables[-1]).serial != evidence.revision:
        return start_us, start_us + DAY_US
    if arrived_us is not None and start_us < arrived_us < table.stop_us - MINUTE_US:
        start_us = arrived_us
    return start_us, min(start_us + DAY_US, table.stop_us)


def _first_served_us(evidence: Evidence, config: Config, now_us: int) -> int | None:
    """The present; or, where nothing speaks of the present, the next time that something does."""
    # No input is taken from further ahead than this, so a clock that is further behind is wrong.
    horizon_us = now_us + round((config.max_future_days + 1) * DAY_US)
    source = source_at(evidence, now_us)
    if isinstance(source, Table):
        return now_us
    if source is not None:
        epoch_us = source.epoch_us if isinstance(source, TableEnd) else source.state.epoch_us
        if now_us - round(config.coast_days * DAY_US) <= epoch_us <= horizon_us:
            return now_us
    return min((start_us for start_us in _starts_us(evidence) if now_us < start_us <= horizon_us), default=None)


def source_at(evidence: Evidence, epoch_us: int) -> Source | None:
    """The table that covers a time, unless a state is newer; else whichever is later, the state or a table's end."""
    origin = evidence.origin_at(epoch_us)
    if not evidence.tables:
        return origin
    if table := evidence.table_at(epoch_us):
        return origin if origin and origin.outranks(table) else table
    ends = [
        TableEnd(table, stop_us)
        for table in evidence.tables
        if not (origin and origin.outranks(table))
        for _, stop_us in table.spans_us
        if stop_us < epoch_us and (origin is None or origin.state.epoch_us <= stop_us)
    ]
    return max(ends, key=lambda end: (end.epoch_us, end.table.serial), default=origin)


def _starts_us(evidence: Evidence) -> list[int]:
    starts_us = [start_us for table in evidence.tables for start_us, _ in table.spans_us]
    return starts_us + [one.state.epoch_us for one in evidence.predictions]


def legs_of(evidence: Evidence, start_us: int, stop_us: int) -> list[Leg]:
    """The sources from one time to another, in order. They adjoin, from the first time that has any."""
    edges_us = {*_starts_us(evidence), *(edge_us for table in evidence.tables for _, edge_us in table.spans_us)}
    inner_us = sorted(edge_us for edge_us in edges_us if start_us < edge_us < stop_us)
    legs: list[Leg] = []
    for first_us, last_us in pairwise([start_us, *inner_us, stop_us]):
        if (source := source_at(evidence, (first_us + last_us + 1) // 2)) is None:
            continue
        before = legs[-1].source if legs else None
        is_short_gap = (
            isinstance(source, TableEnd) and source.table is before and last_us - source.epoch_us <= BRIDGED_GAP_US
        )
        if is_short_gap or _is_same(source, before):
            legs[-1] = legs[-1]._replace(stop_us=last_us)
        else:
            legs.append(Leg(first_us, last_us, source))
    return legs


def _is_same(source: Source, other: Source | None) -> bool:
    if isinstance(source, TableEnd) and isinstance(other, TableEnd):
        return source.table is other.table and source.epoch_us == other.epoch_us
    return source is other
