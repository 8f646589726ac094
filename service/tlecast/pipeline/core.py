"""The pipeline: inputs become evidence, the evidence says what is wanted, and jobs close the gap to the schedule."""

from collections.abc import Callable, Iterable

from msgspec.structs import replace

from tlecast.config import Config
from tlecast.messages import Outgoing, Reject, Tle
from tlecast.orbit.state import Ephemeris, State
from tlecast.orbit.time import DAY_US
from tlecast.pipeline import admission, publishing
from tlecast.pipeline.answering import Answer, Round, StatesTrace
from tlecast.pipeline.evidence import Evidence
from tlecast.pipeline.gate.gate import Gate
from tlecast.pipeline.gate.waiting import Words, answer_queue, dismissed, join_queue, words_of
from tlecast.pipeline.job import Job, Refinement, Word
from tlecast.pipeline.job_making import due_job, hearing_job, new_job
from tlecast.pipeline.record import Learnt, Record, Waiting
from tlecast.pipeline.state_log import StateLog
from tlecast.pipeline.wanted import AHEAD_US, Wanted, expiry_us, first_day, wanted
from tlecast.prediction.propagator import Flown, has_forecast

__all__ = ["Answer", "Pipeline"]

_REMEMBERED_FLIGHTS = 500
"""Satellites whose last forecast is kept to speed up the next: 50 kB each, and up to 400 kB after days of coasting."""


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
        self.trace: StatesTrace | None = None
        self.answerable: dict[int, Words] = {}
        """The satellites that `answer_waiting` has yet to go through, with the words that are left."""
        self._config, self._gate = config, Gate(config, self.records)
        self._running: dict[int, int] = {}
        self._flights: dict[int, Flown] = {}
        self._last_heard: set[int] = set()

    def _round(self, now_us: int) -> Round:
        return Round(self._config, self.records, self._gate, self._running, self.seq_floor, self.trace, now_us)

    def accept(
        self, inputs: Iterable[State | Ephemeris | Reject], now_us: int, is_arrival: bool = True
    ) -> list[Answer]:
        """One answer for each input, in order.

        Without `is_arrival` the inputs come from a file, and `now_us` only refuses what is too far ahead.
        """
        answering = self._round(now_us)
        for given in inputs:
            waited = Waiting.of(given, now_us, is_arrival)
            norad_id = (given.head if isinstance(given, Ephemeris) else given).norad_id or 0
            is_behind = norad_id in self.records and bool(self.records[norad_id].waiting.items)
            if is_behind or not answering.answer(waited, None):
                answer = join_queue(self.records[norad_id], waited, self._config)
                answering.answers += self._heard_now(norad_id, now_us) if self._hear and not is_behind else [answer]
        return answering.solve()

    def _heard_now(self, norad_id: int, now_us: int, most: int | None = None) -> list[Answer]:
        assert self._hear is not None
        job = self.hearing_for(norad_id)
        return self.after_hearing(job, self._hear(job), now_us, most)

    def after_hearing(self, job: Job, result: Refinement, now_us: int, most: int | None = None) -> list[Answer]:
        """The answers to the inputs that a job has heard, and to those behind them that need no hearing."""
        record = self.records[job.latest.norad_id]
        self._finished(record, job, result)
        if job.number <= record.reset_after:
            return []
        self.answerable[record.norad_id] = words_of(job, result)
        return self.answer_waiting(record.norad_id, now_us, most)

    def answer_waiting(self, norad_id: int, now_us: int, most: int | None = None) -> list[Answer]:
        """The next answers of an `answerable` satellite. If it has more, it goes to the end of those."""
        record, words = self.records[norad_id], self.answerable.pop(norad_id)
        answers = answer_queue(record, words, self._round(now_us), most)
        if record.waiting.items and self._hear and not answers:
            return self._heard_now(norad_id, now_us, most)
        if record.waiting.items and (self._hear or len(answers) == most):
            self.answerable[norad_id] = words
        return answers

    def take_screened(self, states: list[State], log: StateLog, learnt: Learnt) -> Answer:
        """For a file that the estimator has been through: the newest state, after those that say more than it does."""
        *earlier, newest = states
        evidence = Evidence()
        self.records[newest.norad_id] = record = Record(newest.norad_id, evidence, learnt)
        for state in earlier:
            admission.inherit(state, record)
            evidence.latest, evidence.burns = state, evidence.burns_after(state)
        answering = self._round(2**62)
        answering.answer(Waiting.of(newest, answering.now_us, is_arrival=False), Word(is_given=True, fits=True))
        (answer,) = answering.solve()
        evidence.log = log
        return answer

    def neighbour_of(self, state: State) -> int | None:
        """Another satellite that is expected where the state is."""
        return (found := self._gate.neighbour_of(self.records[state.norad_id], state)) and found[0]

    def wanted(self, norad_id: int, now_us: int) -> Wanted | None:
        """What the satellite's evidence calls for, if its schedule does not hold that yet."""
        record = self.records.get(norad_id)
        if record is None or record.evidence.latest is None:
            return None
        needed = wanted(record.evidence, self._config, self.use_forecast, now_us)
        return None if record.plan and needed.is_met_by(record.plan.made) else needed

    def needs_hearing(self, norad_id: int) -> bool:
        return bool(self.records[norad_id].waiting.items) and norad_id not in self.answerable

    def job_for(self, norad_id: int, now_us: int) -> Job | None:
        """The work that is due now. Its result, or its failure, must come back through `apply` or `after_hearing`."""
        record, needed = self.records[norad_id], self.wanted(norad_id, now_us)
        # Hearings and refinements take turns, or a feed that is never expected would get no schedule.
        if self.needs_hearing(norad_id) and not (needed and norad_id in self._last_heard):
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
            if record.waiting.items:
                self.answerable[record.norad_id] = {}

    def reset(self, norad_id: int) -> list[Answer]:
        """Forget a satellite, so that its next state counts whatever its epoch. Its waiting inputs are refused."""
        if (record := self.records.get(norad_id)) is None:
            return []
        self.records[norad_id] = record.emptied()
        self._flights.pop(norad_id, None)
        self.answerable.pop(norad_id, None)
        return dismissed(record)
