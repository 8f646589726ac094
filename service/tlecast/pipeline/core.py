"""The rules of the feed: which input counts, what epoch its TLE gets, and what may replace what."""

from collections.abc import Iterable
from typing import Literal, NamedTuple

from tlecast.config import Config
from tlecast.conversion.point import convert_states, default_epoch_us
from tlecast.errors import InputError
from tlecast.messages import Outgoing, Reject, Tle, reject_of
from tlecast.numerics.newton import Trace
from tlecast.orbit.state import Ephemeris, State
from tlecast.orbit.time import DAY_US, HOUR_US, MINUTE_US, TLE_TICK_US, iso, parse_utc, to_tick
from tlecast.pipeline.miss import in_force, miss_of
from tlecast.pipeline.record import Leap, Record, fingerprint_of
from tlecast.pipeline.refine import Job, Refinement, has_forecast

LEAP_US = 7 * DAY_US
"""A state this far beyond the last is published, but gives way if the feed returns to the old dates."""
_LEAP_CONFIRMED_AFTER = 20
TABLE_REFRESH_US = 6 * HOUR_US
MAX_TABLE_ROWS = 2_000_000


class Answer(NamedTuple):
    """What became of one input. A repeat has no message, nor yet has a table."""

    outcome: Literal["converged", "not_converged", "rejected", "repeated", "table"]
    state: State | None
    message: Tle | Reject | None


class Pipeline:
    """With `follows_clock`, a table that covers the present is served from the present on."""

    def __init__(self, config: Config, follows_clock: bool = True) -> None:
        self.records: dict[int, Record] = {}
        self.tables: dict[int, Ephemeris] = {}
        self.use_forecast = config.forecast and has_forecast()
        self.seq_floor = 0
        self.solving: list[State] = []
        """The states that a `trace` is being told about."""
        self._config, self.follows_clock = config, follows_clock

    def accept(
        self, inputs: Iterable[State | Ephemeris | Reject], now_us: int, trace: Trace | None = None
    ) -> list[Answer]:
        """One answer for each input, in order. States of different satellites are solved together."""
        answers: list[Answer] = []
        waiting: dict[int, tuple[int, State, bytes]] = {}
        for given in inputs:
            if isinstance(given, Reject):
                answers.append(Answer("rejected", None, given))
                continue
            state = given.head if isinstance(given, Ephemeris) else given
            if state.norad_id in waiting:
                self._convert(waiting, answers, trace)
            record, fingerprint = self.records.get(state.norad_id), fingerprint_of(given)
            try:
                if record and record.has_seen(fingerprint):
                    answers.append(Answer("repeated", state, None))
                    continue
                self._admit(state, record, now_us, len(waiting))
                if isinstance(given, Ephemeris):
                    self._take_table(given, fingerprint, now_us)
                else:
                    waiting[state.norad_id] = len(answers), state, fingerprint
                answers.append(Answer("table", state, None))
            except InputError as error:
                answers.append(Answer("rejected", state, reject_of(error, state.norad_id, state.id)))
        self._convert(waiting, answers, trace)
        return answers

    def _admit(self, state: State, record: Record | None, now_us: int, newcomers: int) -> None:
        """Raise if the state cannot count; else fill in what the satellite's past supplies."""
        if state.epoch_us - now_us > self._config.max_future_days * DAY_US:
            raise InputError(
                "future_epoch",
                f"the epoch {iso(state.epoch_us)} is more than {self._config.max_future_days:g} days ahead of the "
                "worker's clock; check both, or raise max_future_days",
                "epoch",
            )
        if record is None:
            if len(self.records) + newcomers >= self._config.max_satellites:
                raise InputError(
                    "too_many_satellites",
                    f"the worker holds its limit of {self._config.max_satellites:,} satellites; raise max_satellites",
                )
            return
        if (last := _predecessor(record, state)) is None:
            return
        if state.epoch_us < last.epoch_us:
            raise InputError(
                "stale_state",
                f"the epoch {iso(state.epoch_us)} is older than {iso(last.epoch_us)}, which already has a TLE; "
                f"if that one was wrong, run `tlecast reset {state.norad_id}`",
                "epoch",
            )
        state.name, state.cospar_id = state.name or last.name, state.cospar_id or last.cospar_id
        if last.rev_number is not None and (state.rev_number is None or state.rev_from_config):
            state.rev_number = last.rev_number_at(state.epoch_us, state.teme)
        if record.bstar is not None and state.bstar_source not in ("message", "config"):
            state.bstar, state.bstar_source = record.bstar, "estimated"

    def _convert(
        self, waiting: dict[int, tuple[int, State, bytes]], answers: list[Answer], trace: Trace | None
    ) -> None:
        self.solving = [state for _, state, _ in waiting.values()]
        results = convert_states(
            self.solving, epochs_us=[self._epoch_for(state) for state in self.solving], trace=trace
        )
        for (index, state, fingerprint), message in zip(waiting.values(), results, strict=True):
            if isinstance(message, Reject):
                answers[index] = Answer("rejected", state, message)
            else:
                self._take_point(state, fingerprint, message)
                answers[index] = Answer("converged" if message.solver.converged else "not_converged", state, message)
        waiting.clear()

    def _epoch_for(self, state: State) -> int:
        """Trackers take a TLE only if its epoch is later than that of the one they hold."""
        epoch_us, record = default_epoch_us(state), self.records.get(state.norad_id)
        if record is None or state.tle_epoch_us is not None:
            return epoch_us
        leap = _undone_leap(record, state)
        last_us = leap.last_epoch_us if leap else record.last_epoch_us
        return epoch_us if last_us is None else max(epoch_us, last_us + TLE_TICK_US)

    def _take(self, state: State, fingerprint: bytes) -> tuple[Record, list[str]]:
        if (record := self.records.get(state.norad_id)) is None:
            record = self.records[state.norad_id] = Record(state.norad_id)
        last, warnings = record.state, []
        if leap := _undone_leap(record, state):
            record.leap, record.last_epoch_us, record.in_force = None, leap.last_epoch_us, None
            warnings.append("future_state_dropped")
        elif last and state.epoch_us - last.epoch_us > LEAP_US:
            record.leap = (
                Leap(record.leap.state, record.leap.last_epoch_us) if record.leap else Leap(last, record.last_epoch_us)
            )
            warnings.append("epoch_leap")
        elif record.leap:
            record.leap.states_since += 1
            record.leap = record.leap if record.leap.states_since < _LEAP_CONFIRMED_AFTER else None
        if last and state.epoch_us == last.epoch_us:
            warnings.append("correction")
        if state.maneuver:
            record.rows, record.jumped = b"", False
            state.warnings += ("maneuver",)
        record.version += 1
        if warnings or state.maneuver:
            record.first_valid_version = record.version
        record.state, record.pending, record.table_due_us = state, True, None
        record.note(fingerprint)
        record.remember(state)
        self.tables.pop(state.norad_id, None)
        return record, warnings + ["maneuver"] * state.maneuver

    def _take_point(self, state: State, fingerprint: bytes, message: Tle) -> None:
        known = self.records.get(state.norad_id)
        last = known.state if known else None
        record, warnings = self._take(state, fingerprint)
        if last and record.in_force:
            miss, surprising = miss_of(record.in_force, last.epoch_us, state)
            message.prediction_miss = miss
            if miss:
                record.note_miss(state.epoch_us, miss.total_m)
            # After a jump the TLE in force is itself in doubt.
            if surprising and not warnings and not record.jumped:
                warnings.append("maneuver_suspected")
                record.first_valid_version = record.version
        message.warnings += warnings
        self._put_in_force(record, message)

    def _take_table(self, table: Ephemeris, fingerprint: bytes, now_us: int) -> None:
        held = sum(len(other.epochs_us) for key, other in self.tables.items() if key != table.head.norad_id)
        if held + len(table.epochs_us) > MAX_TABLE_ROWS:
            raise InputError("too_large", f"the worker holds its limit of {MAX_TABLE_ROWS:,} ephemeris rows")
        record, _ = self._take(table.head, fingerprint)
        first_us, last_us = table.head.epoch_us, int(table.epochs_us[-1])
        record.table_start_us = now_us if self.follows_clock and first_us < now_us < last_us - MINUTE_US else first_us
        record.first_valid_version = record.version
        self.tables[record.norad_id] = table

    def _put_in_force(self, record: Record, message: Tle) -> None:
        assert record.state is not None
        message.seq = record.tle_seq = max(record.tle_seq, self.seq_floor) + 1
        record.in_force = in_force(message)
        epoch_us = parse_utc(message.omm["EPOCH"])
        # An epoch that the sender put far ahead must not drag the later ones with it.
        if record.state.tle_epoch_us is None or epoch_us <= record.state.epoch_us + DAY_US:
            record.last_epoch_us = max(epoch_us, record.last_epoch_us or epoch_us)

    def job_for(self, norad_id: int) -> Job | None:
        """The refinement that the satellite's newest input still needs."""
        record = self.records.get(norad_id)
        if record is None or record.state is None or not record.pending:
            return None
        table, config = self.tables.get(norad_id), self._config
        epoch_us = to_tick(record.table_start_us if table else record.state.epoch_us)
        if record.last_epoch_us is not None:
            epoch_us = max(epoch_us, record.last_epoch_us + TLE_TICK_US)
        return Job(
            record.state, record.version, epoch_us, record.history(), record.calibration, config.station,
            self.use_forecast, (config.iers_file, config.leap_seconds_file), table, record.table_start_us,
        )  # fmt: skip

    def apply(self, job: Job, result: Refinement, now_us: int) -> list[Outgoing]:
        """A late result loses its TLE. Its passes and its drag estimate still count, or a fast feed would get none."""
        record = self.records[job.state.norad_id]
        if job.version < record.first_valid_version or job.version <= record.passes_version:
            return []
        record.passes_version = job.version
        if result.failure is None or result.tle or result.passes:
            record.screen(result.screening)
        record.calibration = result.calibration or record.calibration
        record.bstar = record.bstar if result.bstar is None else result.bstar
        messages: list[Outgoing] = []
        if job.version == record.version:
            record.pending = False
            if result.tle:
                self._put_in_force(record, result.tle)
                messages.append(result.tle)
            if job.table:
                messages += self._after_table(record, job, result, now_us)
        for passes in result.passes:
            seq = max(record.pass_seqs.get(passes.station, 0), self.seq_floor) + 1
            passes.seq = record.pass_seqs[passes.station] = seq
        return [*messages, *result.passes]

    def _after_table(self, record: Record, job: Job, result: Refinement, now_us: int) -> list[Reject]:
        due_us = min(job.table_start_us + TABLE_REFRESH_US, result.valid_until_us + 1)
        if result.tle and self.follows_clock and max(due_us, now_us) < self.tables[record.norad_id].epochs_us[-1]:
            record.table_due_us = due_us
        else:
            del self.tables[record.norad_id]
        if result.tle:
            return []
        return [
            reject_of(
                InputError("not_converged", f"no TLE fits this ephemeris: {result.failure}"),
                record.norad_id,
                job.state.id,
            )
        ]

    def advance(self, now_us: int) -> list[int]:
        """Move on through the tables as time passes. Gives the satellites that now need refining."""
        due = []
        for norad_id, table in list(self.tables.items()):
            record = self.records[norad_id]
            if record.table_due_us is None or now_us < record.table_due_us:
                continue
            record.table_due_us = None
            if now_us < table.epochs_us[-1] - MINUTE_US:
                record.version, record.pending, record.table_start_us = record.version + 1, True, now_us
            else:
                del self.tables[norad_id]
            due.append(norad_id)
        return due

    def reset(self, norad_id: int) -> None:
        """Forget a satellite, so that its next state counts whatever its epoch."""
        if record := self.records.get(norad_id):
            self.records[norad_id] = record.emptied()
        self.tables.pop(norad_id, None)


def _undone_leap(record: Record, state: State) -> Leap | None:
    """The leap, if this state returns to where the feed was before it."""
    leap, last = record.leap, record.state
    if leap and last and 0 <= state.epoch_us - leap.state.epoch_us < last.epoch_us - state.epoch_us:
        return leap
    return None


def _predecessor(record: Record, state: State) -> State | None:
    leap = _undone_leap(record, state)
    return leap.state if leap else record.state
