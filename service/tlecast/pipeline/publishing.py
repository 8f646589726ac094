"""What goes out for a satellite: which TLE is served, the epochs, and the sequence numbers."""

from msgspec.structs import replace

from tlecast.config import Station
from tlecast.errors import InputError
from tlecast.messages import Outgoing, Tle, reject_of
from tlecast.orbit.time import DAY_US, TLE_TICK_US, parse_utc, to_tick
from tlecast.pipeline.evidence import CLOCK_TOLERANCE_US
from tlecast.pipeline.job import FromTable, Job, Refinement
from tlecast.pipeline.record import PackedPasses, PackedTle, Plan, Record, encode


def rising_epoch_us(record: Record, epoch_us: int, now_us: int | None) -> int:
    """The epoch, or the first after those printed already: Gpredict takes a TLE only if its epoch is later.

    It also keeps one from the future for good, so epochs that a clock's step has left ahead are not followed.
    """
    last_us = record.last_epoch_us
    if last_us is None:
        return epoch_us
    if now_us is not None and last_us > now_us + 2 * CLOCK_TOLERANCE_US:
        record.last_epoch_us = last_us = to_tick(now_us - TLE_TICK_US)
    return max(epoch_us, last_us + TLE_TICK_US)


def _note_epoch(record: Record, epoch: str, latest_us: int) -> None:
    """An epoch that is far ahead must not drag the later ones with it."""
    if (epoch_us := parse_utc(epoch)) <= latest_us:
        record.last_epoch_us = max(epoch_us, record.last_epoch_us or epoch_us)


def _latest_us(record: Record, message: Tle, now_us: int | None) -> int:
    state = record.evidence.latest
    latest_us = 2**62 if now_us is None else now_us + 2 * CLOCK_TOLERANCE_US
    is_chosen = state is not None and state.tle_epoch_us is not None
    return min(latest_us, parse_utc(message.state_epoch) + DAY_US) if is_chosen else latest_us


def _numbered(record: Record, message: Tle, seq_floor: int) -> Tle:
    message.seq = record.tle_seq = max(record.tle_seq, seq_floor) + 1
    return message


def publish_point(
    record: Record, message: Tle, counts_now: bool, is_running: bool, seq_floor: int, now_us: int | None
) -> tuple[Tle, ...]:
    """Complete a state's answer with the TLEs that are better than it. Returns what must follow it on the topic."""
    _numbered(record, message, seq_floor)
    _note_epoch(record, message.omm["EPOCH"], _latest_us(record, message, now_us))
    message.better, record.announced = [], None
    point, at_us = PackedTle.of(message), _moment_us(record, now_us)
    if counts_now:
        record.point = point
        if not is_running:
            _drop_plan_if_worse(record, at_us)
    days = record.days_from(at_us)
    if days and days[0] is not point:
        message.better = [day.message for day in days]
    record.last_tle = encode(message) if message.better else point.payload
    return () if counts_now or not days else tuple(announce(record, message.expired, seq_floor, at_us))


def _moment_us(record: Record, now_us: int | None) -> int:
    """The time to serve: the present or, for a replay of old evidence, the last input's epoch."""
    assert record.evidence.latest is not None
    is_replay = now_us is None or (record.plan is not None and record.plan.made.is_expired)
    return record.evidence.latest.epoch_us if now_us is None or is_replay else now_us


def _drop_plan_if_worse(record: Record, at_us: int) -> None:
    """A newer state's own TLE is better than a plan that has run out, or that is little more than a point TLE."""
    plan, point = record.plan, record.point
    if plan is None or point is None or plan.made.revision == record.evidence.revision:
        return
    day = plan.days[plan.index_at(at_us)]
    is_newer = day.evidence_us < point.evidence_us <= at_us + CLOCK_TOLERANCE_US
    is_weak = "short_history" in day.warnings and "unchecked" not in point.warnings
    if is_newer and (at_us > day.stop_us or is_weak):
        record.plan = None


def publish_plan(record: Record, job: Job, result: Refinement, seq_floor: int, now_us: int | None) -> list[Outgoing]:
    """Serve a result. A late one stays off the `tle` topic, whose epochs must rise; the next answer carries it."""
    days = result.days[:1] if job.made.is_expired else result.days
    latest_us = _latest_us(record, days[0], now_us)
    for day in days:
        _note_epoch(record, day.omm["EPOCH"], latest_us)
    for passes in result.passes:
        passes.seq = record.pass_seqs[passes.station] = max(record.pass_seqs.get(passes.station, 0), seq_floor) + 1
        if passes.passes:
            _note_epoch(record, passes.passes[-1].omm["EPOCH"], latest_us)
    packed = {passes.station: PackedPasses.of(passes) for passes in result.passes}
    record.plan = Plan(job.number, job.made, tuple(map(PackedTle.of, days)), packed, tuple(result.orbit))

    if job.made.revision != record.evidence.revision:
        return [*result.passes]
    point, is_first = record.point, record.announced is None and not (job.is_roll or result.failure)
    if point and is_first and len(days) == 1 and days[0].kind == "point" and point.evidence_us == job.made.start_us:
        # With one state and no forecast, the answer to that state is the day's TLE, and has gone out already.
        day = replace(point.message, valid_until=days[0].valid_until, error_bound_m=days[0].error_bound_m)
        record.plan = replace(record.plan, days=(PackedTle.of(day),))
        if record.last_tle == point.payload:
            record.announced = job.number, 0, job.made.is_expired
            return [*result.passes]
    at_us = job.made.start_us if now_us is None or job.made.is_expired else now_us
    return [*announce(record, job.made.is_expired, seq_floor, at_us), *result.passes]


def after_failure(record: Record, job: Job, result: Refinement, seq_floor: int, now_us: int | None) -> list[Outgoing]:
    """What goes out when a job gives nothing: the TLE that stays in force, and a reject for a table that failed."""
    if job.made.revision != record.evidence.revision or result.days:
        return []
    messages: list[Outgoing] = []
    at_us = _moment_us(record, now_us)
    _drop_plan_if_worse(record, at_us)
    if record.plan and record.announced is None and now_us is not None:
        messages += announce(record, record.plan.made.is_expired, seq_floor, at_us)
    is_table = any(isinstance(part, FromTable) and part.table.serial == job.made.revision for part in job.parts)
    if result.is_unfit and is_table and record.refused != job.made.revision:
        record.refused = job.made.revision
        cause = InputError("not_converged", f"no TLE fits this ephemeris: {result.failure}")
        messages.append(reject_of(cause, record.norad_id, job.latest.id))
    return messages


def announce(record: Record, is_expired: bool, seq_floor: int, at_us: int) -> list[Tle]:
    """The TLE to use now, with those that follow it, unless it is the last on the topic already."""
    plan = record.plan
    which = (plan.number, plan.index_at(at_us), is_expired) if plan else (0, 0, is_expired)
    if record.announced == which:
        return []
    message, *following = (day.message for day in record.days_from(at_us))
    message.following = following or None
    if is_expired and not message.expired:
        message.expired = True
        message.warnings.append("expired")
    record.announced, record.last_tle = which, encode(_numbered(record, message, seq_floor))
    return [message]


def drop_moved_stations(record: Record, stations: tuple[Station, ...]) -> None:
    if (plan := record.plan) and plan.made.stations != stations:
        same = {station.name for station in stations if station in plan.made.stations}
        record.plan = replace(plan, passes={name: one for name, one in plan.passes.items() if name in same})
