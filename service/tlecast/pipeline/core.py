"""The pipeline: inputs become evidence, the evidence says what is wanted, and jobs close the gap to the schedule."""

from collections.abc import Iterable
from typing import Literal, NamedTuple

from msgspec.structs import replace

from tlecast.config import Config
from tlecast.conversion.point import convert_states, default_epoch_us
from tlecast.errors import InputError
from tlecast.messages import Outgoing, Reject, Tle, reject_of
from tlecast.numerics.newton import Trace
from tlecast.orbit.state import Ephemeris, State
from tlecast.orbit.time import DAY_US, iso
from tlecast.pipeline import admission, publishing
from tlecast.pipeline.evidence import CLOCK_TOLERANCE_US, Origin, fingerprint_of, table_of
from tlecast.pipeline.gate.verdict import Gate, Verdict
from tlecast.pipeline.job import Job, Refinement
from tlecast.pipeline.job_making import due_job, new_job
from tlecast.pipeline.record import REMEMBERED_MISSES, Hold, Record
from tlecast.pipeline.refine import has_forecast
from tlecast.pipeline.wanted import AHEAD_US, Wanted, expiry_us, first_day, wanted

_REMEMBERED_FLIGHTS = 500
"""Satellites whose last forecast is kept to speed up the next: 60 kB each, and up to 225 kB after days of coasting."""


class Answer(NamedTuple):
    """What became of one input. A repeat has no message, nor yet has a table."""

    outcome: Literal["converged", "not_converged", "rejected", "repeated", "table"]
    state: State | None
    message: Tle | Reject | None
    also: tuple[Tle, ...] = ()
    """The TLE in force, sent again because the answer is for later."""
    remark: str | None = None

    @property
    def is_taken(self) -> bool:
        return self.outcome not in ("rejected", "repeated")

    @property
    def is_news(self) -> bool:
        """Whether it changed the satellite's record, as a hold does too, and the repeat that ends one."""
        return not isinstance(self.message, Reject) or self.message.code == "held_state"


class _Admitted(NamedTuple):
    place: int
    state: State
    fingerprint: int
    verdict: Verdict


class Pipeline:
    """Every satellite's evidence and schedule. The time is always passed in."""

    def __init__(self, config: Config) -> None:
        self.records: dict[int, Record] = {}
        self.use_forecast = config.forecast and has_forecast()
        self.seq_floor = 0
        self.solving: list[State] = []
        """The states that a `trace` is being told about."""
        self._config, self._gate = config, Gate(config, self.records)
        self._running: dict[int, int] = {}
        self._flights: dict[int, bytes] = {}

    def accept(
        self,
        inputs: Iterable[State | Ephemeris | Reject],
        now_us: int,
        trace: Trace | None = None,
        is_arrival: bool = True,
    ) -> list[Answer]:
        """One answer for each input, in order. States of different satellites are solved together.

        Without `is_arrival` the inputs come from a file, and `now_us` only refuses what is too far ahead.
        """
        answers: list[Answer] = []
        batch: dict[int, _Admitted] = {}
        clock_us = now_us if is_arrival else None
        for given in inputs:
            if isinstance(given, Reject):
                answers.append(Answer("rejected", None, given))
                continue
            state = given.head if isinstance(given, Ephemeris) else given
            if state.norad_id in batch:
                self._convert(batch, answers, clock_us, trace)
            try:
                admission.check_date(state, self._config, now_us)
                self._check_room(state.norad_id, len(batch))
                if isinstance(given, Ephemeris):
                    answers.append(self._take_table(given, clock_us))
                else:
                    answers.append(self._admit_state(given, len(answers), batch, now_us))
            except InputError as error:
                answers.append(Answer("rejected", state, reject_of(error, state.norad_id, state.id)))
            except Exception as error:
                # A fault of the gate's own must cost only the input that brought it out.
                fault = InputError("internal_error", f"the worker failed on this input ({error!r}); please report it")
                answers.append(Answer("rejected", state, reject_of(fault, state.norad_id, state.id)))
        self._convert(batch, answers, clock_us, trace)
        return answers

    def _check_room(self, norad_id: int, newcomers: int) -> None:
        if norad_id not in self.records and len(self.records) + newcomers >= self._config.max_satellites:
            raise InputError(
                "too_many_satellites",
                f"the worker holds its limit of {self._config.max_satellites:,} satellites; raise max_satellites",
            )

    def _admit_state(self, state: State, index: int, batch: dict[int, _Admitted], now_us: int) -> Answer:
        """The answer to a state that gets no TLE. One that does joins the batch, which answers it later."""
        record, fingerprint = self.records.get(state.norad_id), fingerprint_of(state)
        if record and record.evidence.repeats_state(state, fingerprint):
            if record.evidence.newest and record.evidence.newest.state.epoch_us == state.epoch_us:
                record.hold = None
            return Answer("repeated", state, None)
        verdict = self._gate.judge_state(state)
        if record:
            blocking_us = record.evidence.blocking_us(state.epoch_us)
            if blocking_us is not None and not (verdict.diagnosis and verdict.hold and self._config.hold_states):
                raise admission.stale_state_error(state, blocking_us)
            if reject := self._held(record, state, verdict, "state", now_us):
                return Answer("rejected", state, reject)
            admission.inherit(state, record)
        batch[state.norad_id] = _Admitted(index, state, fingerprint, verdict)
        return Answer("repeated", state, None)

    def _held(self, record: Record, state: State, verdict: Verdict, what: str, now_us: int) -> Reject | None:
        if verdict.hold is None:
            return None
        if not self._config.hold_states:
            verdict.remark = verdict.hold
            verdict.warnings.append("suspect_state")
            return None
        if verdict.may_be_confirmed:
            record.evidence.held = state
        reject = admission.held_reject(state, verdict, what)
        record.hold = Hold(record.evidence.revision, now_us, verdict.diagnosis, reject.message, state.id)
        return reject

    def _take_table(self, ephemeris: Ephemeris, clock_us: int | None) -> Answer:
        head = ephemeris.head
        record = self.records.get(head.norad_id) or Record(head.norad_id)
        evidence = record.evidence
        table = table_of(ephemeris, evidence.revision + 1, head.epoch_us if clock_us is None else clock_us)
        if evidence.repeats_table(table):
            record.hold = None
            return Answer("repeated", head, None)
        others = (one for other in self.records.values() if other is not record for one in other.evidence.tables)
        admission.check_table(table, evidence, sum(len(one.ephemeris.epochs_us) for one in others))
        verdict, row = self._gate.judge_table(table)
        if reject := self._held(record, row, verdict, "table's row", table.arrived_us):
            return Answer("rejected", head, reject)
        admission.inherit(head, record)
        table = replace(table, step=verdict.step)
        head.warnings += (*verdict.warnings, "maneuver") if head.maneuver else (*verdict.warnings,)
        evidence.note_input(head, None, table.arrived_us)
        mismatch = self._gate.table_mismatch(record, table, evidence.newest.state) if evidence.newest else None
        if mismatch:
            evidence.add_table(table, mismatch.distance_m, contradicts_state=mismatch.score > 1.0)
        else:
            evidence.add_table(table)
        self.records[head.norad_id] = record
        return Answer("table", head, None, remark=verdict.remark and f"the table {verdict.remark}")

    def _convert(
        self, batch: dict[int, _Admitted], answers: list[Answer], clock_us: int | None, trace: Trace | None
    ) -> None:
        self.solving = [one.state for one in batch.values()]
        epochs_us = [self._point_epoch_us(state, clock_us) for state in self.solving]
        messages = convert_states(self.solving, epochs_us=epochs_us, trace=trace)
        for one, message in zip(batch.values(), messages, strict=True):
            if isinstance(message, Reject):
                answers[one.place] = Answer("rejected", one.state, message)
                continue
            also = self._take_point(one, message, clock_us)
            answers[one.place] = Answer(
                "converged" if message.solver.converged else "not_converged", one.state, message, also
            )
        batch.clear()

    def _point_epoch_us(self, state: State, clock_us: int | None) -> int:
        epoch_us, record = default_epoch_us(state), self.records.get(state.norad_id)
        if record is None or state.tle_epoch_us is not None or record.evidence.undoes_jump(state.epoch_us):
            return epoch_us
        return publishing.rising_epoch_us(record, epoch_us, clock_us)

    def _take_point(self, admitted: _Admitted, message: Tle, clock_us: int | None) -> tuple[Tle, ...]:
        _, state, fingerprint, verdict = admitted
        if (record := self.records.get(state.norad_id)) is None:
            record = self.records[state.norad_id] = Record(state.norad_id)
        evidence, now_us = record.evidence, state.epoch_us if clock_us is None else clock_us
        is_predicted = state.epoch_us > now_us + CLOCK_TOLERANCE_US
        evidence.promote_predictions(min(now_us, state.epoch_us))
        counts_now = not is_predicted or admission.counts_at_once(state, verdict, evidence, self._config, now_us)
        if evidence.undoes_jump(state.epoch_us):
            record.last_epoch_us = None
        evidence.note_input(state, fingerprint, now_us)
        if counts_now:
            message.warnings += admission.take_state(record, state, verdict, now_us if is_predicted else None)
        else:
            message.warnings += [*evidence.add_prediction(Origin(state, verdict.overrules, now_us)), "counts_later"]
            message.warnings += ["maneuver"] if state.maneuver else []
        if state.maneuver:
            state.warnings += ("maneuver",)
        # The doubt holds for the refined TLEs and the passes as well.
        state.warnings += tuple(code for code in verdict.warnings if code in ("far_from_reference", "suspect_state"))
        if verdict.miss and counts_now:
            record.misses = (*record.misses, (state.epoch_us, verdict.miss.total_m))[-REMEMBERED_MISSES:]

        message.warnings += verdict.warnings
        message.prediction_miss, message.diagnosis = verdict.miss, verdict.diagnosis
        message.message = verdict.remark and f"the state {verdict.remark}"
        message.evidence_time, message.expired = message.state_epoch, now_us > expiry_us(evidence, self._config)
        if is_predicted and counts_now:
            message.valid_from = iso(now_us)
        is_running = state.norad_id in self._running
        return publishing.publish_point(record, message, counts_now, is_running, self.seq_floor, clock_us)

    def wanted(self, norad_id: int, now_us: int) -> Wanted | None:
        """What the satellite's evidence calls for, if its schedule does not hold that yet."""
        record = self.records.get(norad_id)
        if record is None or record.evidence.latest is None:
            return None
        needed = wanted(record.evidence, self._config, self.use_forecast, now_us)
        return None if record.plan and needed.is_met_by(record.plan.made) else needed

    def job_for(self, norad_id: int, now_us: int) -> Job | None:
        """The work that is due now, if any. Its result, or its failure, must come back through `apply`."""
        if (needed := self.wanted(norad_id, now_us)) is None:
            return None
        return self._started(due_job(self.records[norad_id], needed, self._config, now_us))

    def job_after_input(self, norad_id: int, arrived_us: int | None = None) -> Job:
        """For work without a clock: the 24 hours after the satellite's last input."""
        return self._job_over(norad_id, *first_day(self.records[norad_id].evidence, arrived_us))

    def job_between(self, norad_id: int, start_us: int, stop_us: int) -> Job:
        """For a prediction: any span, with each TLE dated by its own window."""
        job = self._job_over(norad_id, start_us, stop_us)
        job.epoch_us = None
        return job

    def _job_over(self, norad_id: int, start_us: int, stop_us: int) -> Job:
        record = self.records[norad_id]
        made = Wanted(record.evidence.revision, self._config.station, self.use_forecast, start_us, stop_us)
        return self._started(new_job(record, made, self._config))

    def _started(self, job: Job) -> Job:
        record = self.records[job.latest.norad_id]
        record.jobs = self._running[record.norad_id] = job.number
        record.pinned, job.memory = record.point, self._flights.get(record.norad_id)
        return job

    def apply(self, job: Job, result: Refinement, now_us: int | None) -> list[Outgoing]:
        """Put a result in force, unless something has voided it or a later one is in force. Returns what to publish."""
        record = self.records[job.latest.norad_id]
        if self._running.get(record.norad_id) == job.number:
            del self._running[record.norad_id]
            record.pinned = None
        plan = record.plan
        is_outdated = job.made.revision < record.void_before or (plan is not None and job.number < plan.number)
        is_moved = job.made.stations != self._config.station
        if is_outdated or is_moved or not result.days:
            return publishing.after_failure(record, job, result, self.seq_floor, now_us)

        learnt = record.learnt
        if result.screening:
            learnt.screen(result.screening)
        learnt.calibration = result.calibration or learnt.calibration
        learnt.bstar = learnt.bstar if result.bstar is None else result.bstar
        self._flights.pop(record.norad_id, None)
        # A replay of old states never rolls on, so its flights are not worth their memory.
        if result.memory and not job.made.is_expired:
            self._flights[record.norad_id] = result.memory
            if len(self._flights) > _REMEMBERED_FLIGHTS:
                del self._flights[next(iter(self._flights))]
        return publishing.publish_plan(record, job, result, self.seq_floor, now_us)

    def advance(self, norad_id: int, now_us: int) -> list[Tle]:
        """What time alone makes due on the `tle` topic: the next TLE at a burn, or the mark of expiry."""
        record = self.records[norad_id]
        if record.plan is None or record.announced is None:
            return []
        is_expired = record.plan.made.is_expired or now_us > expiry_us(record.evidence, self._config)
        return publishing.announce(record, is_expired, self.seq_floor, now_us)

    def next_change_us(self, norad_id: int, now_us: int) -> int:
        """The first time after now at which `wanted` or `advance` may answer otherwise, with no new input."""
        record = self.records[norad_id]
        times_us = [expiry_us(record.evidence, self._config) + 1, now_us + DAY_US]
        if plan := record.plan:
            times_us += [plan.made.stop_us - AHEAD_US + 1, *(day.stop_us for day in plan.days)]
        return min(time_us for time_us in times_us if time_us > now_us)

    def restore(self, records: Iterable[Record]) -> None:
        """Take stored records. The passes of a station that has moved or gone are not served."""
        for record in records:
            self.records[record.norad_id], record.pinned = record, None
            publishing.drop_moved_stations(record, self._config.station)

    def reset(self, norad_id: int) -> None:
        """Forget a satellite, so that its next state counts whatever its epoch, and is not held."""
        if record := self.records.get(norad_id):
            self.records[norad_id] = record.emptied()
        self._flights.pop(norad_id, None)
