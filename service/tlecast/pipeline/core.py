"""The pipeline: inputs become evidence, the evidence says what is wanted, and jobs close the gap to the schedule."""

from collections.abc import Callable, Iterable
from typing import Literal, NamedTuple

from msgspec.structs import replace

from tlecast.config import Config
from tlecast.conversion.point import convert_states, default_epoch_us
from tlecast.errors import InputError
from tlecast.messages import Outgoing, Reject, Tle, reject_of
from tlecast.numerics.newton import Trace
from tlecast.numerics.packing import packed, unpacked
from tlecast.orbit.state import Ephemeris, State
from tlecast.orbit.time import DAY_US, iso
from tlecast.pipeline import admission, publishing
from tlecast.pipeline.evidence import CLOCK_TOLERANCE_US, Evidence, Origin, fingerprint_of, table_of
from tlecast.pipeline.gate.finding import Finding
from tlecast.pipeline.gate.gate import Gate
from tlecast.pipeline.job import Job, Refinement, Word
from tlecast.pipeline.job_making import due_job, hearing_job, new_job
from tlecast.pipeline.record import REMEMBERED_MISSES, Hold, Learnt, Record, Waiting
from tlecast.pipeline.state_log import Row, StateLog
from tlecast.pipeline.wanted import AHEAD_US, Wanted, expiry_us, first_day, wanted
from tlecast.prediction.propagator import Flown, has_forecast

_MOST_WAITING = 200_000
"""For one satellite: two days of fixes at 1 Hz."""
_REMEMBERED_FLIGHTS = 500
"""Satellites whose last forecast is kept to speed up the next: 50 kB each, and up to 400 kB after days of coasting."""


class Answer(NamedTuple):
    """What became of one input. A repeat has no message, nor yet has a table. One that is waiting is answered later."""

    outcome: Literal["converged", "not_converged", "rejected", "repeated", "table", "waiting"]
    state: State | None
    message: Tle | Reject | None
    also: tuple[Tle, ...] = ()
    """The TLE in force, sent again because the answer is for later."""
    remark: str | None = None

    @property
    def is_taken(self) -> bool:
        return self.outcome not in ("rejected", "repeated", "waiting")

    @property
    def is_news(self) -> bool:
        """Whether it changed the satellite's record, as a hold does too, and the repeat that ends one."""
        return not isinstance(self.message, Reject) or self.message.code == "held_state"


class _Admitted(NamedTuple):
    place: int
    state: State
    fingerprint: int
    finding: Finding
    waited: Waiting


def _heard_in_passing(job: Job) -> Refinement:
    """A worker without refiners asks the estimator itself, on SGP4's track and with few states, to stay quick."""
    from tlecast.pipeline.refine import refine

    job.made, job.most_points = replace(job.made, use_forecast=False), 24
    return refine(job)


class Pipeline:
    """Every satellite's evidence and schedule. The time is always passed in."""

    def __init__(self, config: Config, hear: Callable[[Job], Refinement] | None = None) -> None:
        """With `hear`, the estimator's word is got at once, and no input waits."""
        self._hear = hear or (None if config.refiners else _heard_in_passing)
        self.records: dict[int, Record] = {}
        self.use_forecast = config.forecast and has_forecast()
        self.seq_floor = 0
        self.solving: list[State] = []
        """The states that a `trace` is being told about."""
        self._config, self._gate = config, Gate(config, self.records)
        self._running: dict[int, int] = {}
        self._flights: dict[int, Flown] = {}
        self._batch: dict[int, _Admitted] = {}
        self._last_heard: set[int] = set()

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
        for given in inputs:
            if isinstance(given, Reject):
                answers.append(Answer("rejected", None, given))
                continue
            state, table = (given.head, given) if isinstance(given, Ephemeris) else (given, None)
            waited = Waiting(now_us, is_arrival, None if table else state, table)
            record = self.records.get(state.norad_id)
            if (record and record.waiting.items) or not self._answer(waited, None, answers, trace):
                answers.append(self._wait(self.records[state.norad_id], waited, state))
            if self._hear and answers[-1].outcome == "waiting":
                job = self.hearing_for(state.norad_id)
                answers[-1:] = self.after_hearing(job, self._hear(job), now_us)
        self._convert(answers, trace)
        return answers

    def _wait(self, record: Record, waited: Waiting, state: State) -> Answer:
        if len(record.waiting.items) >= _MOST_WAITING:
            cause = InputError("too_large", f"{_MOST_WAITING:,} inputs of this satellite are waiting for the estimator")
            return Answer("rejected", state, reject_of(cause, state.norad_id, state.id))
        record.waiting.items.append(packed(waited))
        return Answer("waiting", state, None)

    def after_hearing(self, job: Job, result: Refinement, now_us: int) -> list[Answer]:
        """The answers to the inputs that a job has heard, and to those behind them that need no hearing."""
        record, answers = self.records[job.latest.norad_id], list[Answer]()
        self._finished(record, job, result)
        if job.number <= record.reset_after:
            return []
        # With no word, as when a refiner dies, a state is taken. It voids nothing, so the antennas stay where they are.
        words = iter(result.words or [Word()] * len(job.heard))
        answered, batch, self._batch = 0, self._batch, {}
        for item in record.waiting.items:
            if not self._answer(unpacked(item, Waiting), next(words, None), answers, None):
                break
            answered += 1
        record.waiting.drop_before(record.waiting.first + answered)
        self._convert(answers, None)
        self._batch = batch
        return answers

    def _answer(self, waited: Waiting, word: Word | None, answers: list[Answer], trace: Trace | None) -> bool:
        """Add the input's answer, unless it needs the estimator's word and there is none."""
        state = waited.table.head if waited.table else waited.given
        assert isinstance(state, State)
        if state.norad_id in self._batch:
            self._convert(answers, trace)
        try:
            admission.check_date(state, self._config, waited.arrived_us)
            self._check_room(state.norad_id, len(self._batch))
            answer = (
                self._take_table(waited, word) if waited.table else self._admit_state(state, waited, word, len(answers))
            )
        except InputError as error:
            answer = Answer("rejected", state, reject_of(error, state.norad_id, state.id))
        except Exception as error:
            # A fault of the gate's own must cost only the input that brought it out.
            fault = InputError("internal_error", f"the worker failed on this input ({error!r}); please report it")
            answer = Answer("rejected", state, reject_of(fault, state.norad_id, state.id))
        answers += [answer] if answer else []
        return answer is not None

    def take_screened(self, states: list[State], log: StateLog, learnt: Learnt) -> Answer:
        """For a file that the estimator has been through: the newest state, after those that say more than it does."""
        *earlier, newest = states
        evidence = Evidence()
        self.records[newest.norad_id] = record = Record(newest.norad_id, evidence, learnt)
        for state in earlier:
            admission.inherit(state, record)
            evidence.latest, evidence.burns = state, evidence.burns_after(state)
        answers: list[Answer] = []
        self._answer(Waiting(2**62, False, newest, None), Word(fits=True), answers, None)
        self._convert(answers, None)
        evidence.log = log
        return answers[0]

    def neighbour_of(self, state: State) -> int | None:
        """Another satellite that is expected where the state is."""
        return (found := self._gate.neighbour_of(self.records[state.norad_id], state)) and found[0]

    def _check_room(self, norad_id: int, newcomers: int) -> None:
        if norad_id not in self.records and len(self.records) + newcomers >= self._config.max_satellites:
            raise InputError(
                "too_many_satellites",
                f"the worker holds its limit of {self._config.max_satellites:,} satellites; raise max_satellites",
            )

    def _admit_state(self, state: State, waited: Waiting, word: Word | None, place: int) -> Answer | None:
        """A state that gets a TLE joins the batch, which fills in its answer."""
        record, fingerprint = self.records.get(state.norad_id), fingerprint_of(state)
        if record and record.evidence.repeats_state(state, fingerprint):
            if record.evidence.newest and record.evidence.newest.state.epoch_us == state.epoch_us:
                record.hold = None
            return Answer("repeated", state, None)
        if record and (blocking_us := record.evidence.log.blocking_us(state.epoch_us)) is not None:
            if self._config.hold_states and (finding := self._gate.of_stale_state(record, state)):
                return self._held(record, state, finding, None, waited)
            raise admission.stale_state_error(state, blocking_us)
        if (finding := self._gate.of_state(state, word)) is None:
            return None
        if record and finding.hold:
            return self._held(record, state, finding, record.evidence.row_of(state, is_held=True), waited)
        if record:
            admission.inherit(state, record)
        self._batch[state.norad_id] = _Admitted(place, state, fingerprint, finding, waited)
        return Answer("converged", state, None)

    def _held(self, record: Record, state: State, finding: Finding, row: Row | None, waited: Waiting) -> Answer:
        if row:
            record.evidence.log.add(row)
        reject = admission.held_reject(state, finding)
        record.hold = Hold(record.evidence.revision, waited.arrived_us, finding.diagnosis, reject.message, state.id)
        return Answer("rejected", state, reject)

    def _take_table(self, waited: Waiting, word: Word | None) -> Answer | None:
        ephemeris = waited.table
        assert ephemeris is not None
        head = ephemeris.head
        record = self.records.get(head.norad_id) or Record(head.norad_id)
        evidence, arrived_us = record.evidence, waited.arrived_us if waited.is_arrival else head.epoch_us
        table = table_of(ephemeris, evidence.revision + 1, arrived_us, waited.arrived_us)
        if evidence.repeats_table(table):
            record.hold = None
            return Answer("repeated", head, None)
        others = (one for other in self.records.values() if other is not record for one in other.evidence.tables)
        admission.check_table(table, evidence, sum(len(one.ephemeris.epochs_us) for one in others))
        if (finding := self._gate.of_table(record, table, word)) is None:
            return None
        if finding.hold:
            return self._held(record, head, finding, Row(word.row, is_held=True) if word and word.row else None, waited)
        admission.inherit(head, record)
        head.warnings += (*finding.warnings, "maneuver") if head.maneuver else (*finding.warnings,)
        evidence.note_input(head, None, table.arrived_us)
        evidence.add_table(table, bool(finding.contradicts))
        if word:
            surveys = record.learnt.surveys | ({table.serial: word.survey} if word.survey else {})
            record.learnt = replace(
                record.learnt, surveys=surveys, table_misses=word.table_misses or record.learnt.table_misses
            )
        self.records[head.norad_id] = record
        return Answer("table", head, None, remark=finding.remark)

    def _convert(self, answers: list[Answer], trace: Trace | None) -> None:
        batch, self._batch = list(self._batch.values()), {}
        if not batch:
            return
        self.solving = [one.state for one in batch]
        clocks_us = [one.waited.arrived_us if one.waited.is_arrival else None for one in batch]
        epochs_us = list(map(self._point_epoch_us, self.solving, clocks_us))
        messages = convert_states(self.solving, epochs_us=epochs_us, trace=trace)
        for one, message, clock_us in zip(batch, messages, clocks_us, strict=True):
            if isinstance(message, Reject):
                answers[one.place] = Answer("rejected", one.state, message)
                continue
            also = self._take_point(one, message, clock_us)
            answers[one.place] = Answer(
                "converged" if message.solver.converged else "not_converged", one.state, message, also
            )

    def _point_epoch_us(self, state: State, clock_us: int | None) -> int:
        epoch_us, record = default_epoch_us(state), self.records.get(state.norad_id)
        if record is None or state.tle_epoch_us is not None or record.evidence.log.undoes_jump(state.epoch_us):
            return epoch_us
        return publishing.rising_epoch_us(record, epoch_us, clock_us)

    def _take_point(self, admitted: _Admitted, message: Tle, clock_us: int | None) -> tuple[Tle, ...]:
        _, state, fingerprint, finding, _ = admitted
        if (record := self.records.get(state.norad_id)) is None:
            record = self.records[state.norad_id] = Record(state.norad_id)
        evidence, now_us = record.evidence, state.epoch_us if clock_us is None else clock_us
        is_predicted = state.epoch_us > now_us + CLOCK_TOLERANCE_US
        evidence.promote_predictions(min(now_us, state.epoch_us))
        counts_now = not is_predicted or admission.counts_at_once(state, finding, evidence, self._config, now_us)
        if evidence.log.undoes_jump(state.epoch_us):
            record.last_epoch_us = None
        evidence.note_input(state, fingerprint, now_us)
        if counts_now:
            message.warnings += admission.take_state(
                record, state, finding, now_us if is_predicted else None, len(self.records)
            )
        else:
            message.warnings += [
                *evidence.add_prediction(Origin(state, now_us, contradicts=finding.contradicts)),
                "counts_later",
            ]
            message.warnings += ["maneuver"] if state.maneuver else []
        if state.maneuver:
            state.warnings += ("maneuver",)
        # The doubt holds for the refined TLEs and the passes as well.
        state.warnings += tuple(code for code in finding.warnings if code in ("far_from_reference", "suspect_state"))
        if finding.miss and counts_now:
            record.misses = (*record.misses, (state.epoch_us, finding.miss.total_m))[-REMEMBERED_MISSES:]

        message.warnings += finding.warnings
        message.prediction_miss, message.diagnosis = finding.miss, finding.diagnosis
        message.message = finding.remark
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
        """The work that is due now. Its result, or its failure, must come back through `apply` or `after_hearing`."""
        record, needed = self.records[norad_id], self.wanted(norad_id, now_us)
        # Hearings and refinements take turns, or a feed that is never expected would get no schedule.
        if record.waiting.items and not (needed and norad_id in self._last_heard):
            self._last_heard.add(norad_id)
            return self.hearing_for(norad_id)
        self._last_heard.discard(norad_id)
        return self._started(due_job(record, needed, self._config, now_us)) if needed else None

    def hearing_for(self, norad_id: int) -> Job:
        """The job that gives the estimator's word on the inputs that wait."""
        return self._started(hearing_job(self.records[norad_id], self._config, self.use_forecast, self._gate))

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
        record.jobs, job.flown = job.number, self._flights.get(record.norad_id, {})
        if not job.heard:
            self._running[record.norad_id], record.pinned = job.number, record.point
        return job

    def _finished(self, record: Record, job: Job, result: Refinement) -> None:
        """Keep what a job has learnt. That holds whatever has arrived meanwhile, since later rows only add to it."""
        if (learnt := result.learnt) and job.number > record.reset_after and learnt.serial >= record.learnt.serial:
            surveys = record.learnt.surveys | learnt.surveys
            surveys = {
                table.serial: surveys[table.serial] for table in record.evidence.tables if table.serial in surveys
            }
            record.learnt = replace(learnt, surveys=surveys, table_misses=record.learnt.table_misses)
            record.evidence.log.sealed.drop_before(learnt.serial)
        # A replay of old states never rolls on, so its flights are not worth their memory.
        self._flights.pop(record.norad_id, None)
        if result.flown and not job.made.is_expired:
            self._flights[record.norad_id] = result.flown
            if len(self._flights) > _REMEMBERED_FLIGHTS:
                del self._flights[next(iter(self._flights))]

    def apply(self, job: Job, result: Refinement, now_us: int | None) -> list[Outgoing]:
        """Put a result in force, unless something has voided it or a later one is in force. Returns what to publish."""
        record = self.records[job.latest.norad_id]
        if self._running.get(record.norad_id) == job.number:
            del self._running[record.norad_id]
            record.pinned = None
        self._finished(record, job, result)
        plan = record.plan
        is_outdated = job.made.revision < record.void_before or (plan is not None and job.number < plan.number)
        is_moved = job.made.stations != self._config.station
        if is_outdated or is_moved or not result.days:
            return publishing.after_failure(record, job, result, self.seq_floor, now_us)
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
