"""The control loop over time: which satellite to look at again when, and whose job is next."""

from collections.abc import Iterable

from tlecast.config import Config
from tlecast.messages import Outgoing, Reject, Tle
from tlecast.orbit.state import Ephemeris, State
from tlecast.pipeline.answering import Answer
from tlecast.pipeline.backlog import Backlog, next_aos_us
from tlecast.pipeline.core import Pipeline
from tlecast.pipeline.job import Job, Refinement

_ANSWERED_AT_ONCE = 256
"""A long queue is answered in parts, so that the other satellites and the heartbeat do not wait for it."""


class Dispatcher:
    """A new input, a clock's step, a failed job and a restart all end here as a schedule that is not the one wanted."""

    def __init__(self, pipeline: Pipeline, config: Config) -> None:
        self.backlog = Backlog()
        self.answered: list[Answer] = []
        self._pipeline, self._config = pipeline, config
        self._review_us: dict[int, int] = {}
        self._reviewed_us: int | None = None

    @property
    def work_left(self) -> int:
        """How many satellites have work that is due or running."""
        return len(self.backlog) + sum(norad_id not in self.backlog for norad_id in self._pipeline.answerable)

    def accept(self, inputs: Iterable[State | Ephemeris | Reject], now_us: int) -> list[Answer]:
        return self._noted(self._pipeline.accept(inputs, now_us))

    def answer_more(self, now_us: int) -> tuple[int, list[Answer]]:
        """The next part of a queue, and whose it is. There is one while the pipeline has anything `answerable`."""
        norad_id = next(iter(self._pipeline.answerable))
        answers = self._pipeline.answer_waiting(norad_id, now_us, _ANSWERED_AT_ONCE)
        self._ask_for_hearing(norad_id)
        return norad_id, self._noted(answers)

    def _noted(self, answers: list[Answer]) -> list[Answer]:
        for answer in answers:
            if answer.state and answer.is_taken:
                self.backlog.add(answer.state.norad_id, is_news=True)
            elif answer.state and answer.outcome == "waiting":
                self._ask_for_hearing(answer.state.norad_id)
        return answers

    def _ask_for_hearing(self, norad_id: int) -> None:
        if self._pipeline.needs_hearing(norad_id):
            self.backlog.add(norad_id, is_urgent=True)

    def advance(self, now_us: int, now_s: float) -> list[Tle]:
        """Queue the work that time has made due, and return the TLEs whose turn has come."""
        self.backlog.wake(now_s)
        if self._reviewed_us is None or now_us < self._reviewed_us:
            due = list(self._pipeline.records)
        else:
            due = [norad_id for norad_id, at_us in self._review_us.items() if at_us <= now_us]
        self._reviewed_us = now_us
        return [tle for norad_id in due for tle in self._review(norad_id, now_us)]

    def _review(self, norad_id: int, now_us: int) -> list[Tle]:
        self._ask_for_hearing(norad_id)
        if self._pipeline.wanted(norad_id, now_us):
            self.backlog.add(norad_id)
        self._review_us[norad_id] = self._pipeline.next_change_us(norad_id, now_us)
        return self._pipeline.advance(norad_id, now_us)

    def next_job(self, now_us: int) -> Job | None:
        """The job whose turn it is. Its result, or its failure, must come back through `finish`."""

        def urgency(norad_id: int) -> int:
            return next_aos_us(self._pipeline.records[norad_id], self._config.station, now_us, self._config.iers)

        while (norad_id := self.backlog.take(urgency)) is not None:
            if job := self._pipeline.job_for(norad_id, now_us):
                return job
            self.backlog.finish(norad_id, 0.0)
        return None

    def finish(self, job: Job, result: Refinement, now_us: int, now_s: float) -> list[Outgoing]:
        """What is to be published. The answers among it are left in `answered` too."""
        norad_id, self.answered = job.latest.norad_id, []
        if job.heard:
            self.backlog.release(norad_id)
            self.answered = self._noted(self._pipeline.after_hearing(job, result, now_us, _ANSWERED_AT_ONCE))
            outgoing: list[Outgoing] = [message for answer in self.answered for message in answer.outgoing]
        else:
            self.backlog.finish(norad_id, now_s, failed=not result.days)
            outgoing = self._pipeline.apply(job, result, now_us)
        return [*outgoing, *self._review(norad_id, now_us)]
