"""The control loop over time: which satellite to look at again when, and whose job is next."""

from collections.abc import Iterable

from tlecast.config import Config
from tlecast.messages import Outgoing, Reject, Tle
from tlecast.numerics.newton import Trace
from tlecast.orbit.state import Ephemeris, State
from tlecast.pipeline.backlog import Backlog, next_aos_us
from tlecast.pipeline.core import Answer, Pipeline
from tlecast.pipeline.job import Job, Refinement


class Dispatcher:
    """A new input, a clock's step, a failed job and a restart all end here as a schedule that is not the one wanted."""

    def __init__(self, pipeline: Pipeline, config: Config) -> None:
        self.backlog = Backlog()
        self.answered: list[Answer] = []
        self._pipeline, self._config = pipeline, config
        self._review_us: dict[int, int] = {}
        self._reviewed_us: int | None = None

    def accept(
        self, inputs: Iterable[State | Ephemeris | Reject], now_us: int, trace: Trace | None = None
    ) -> list[Answer]:
        answers = self._pipeline.accept(inputs, now_us, trace)
        self._note(answers)
        return answers

    def _note(self, answers: list[Answer]) -> None:
        for answer in answers:
            if answer.state and (answer.is_taken or answer.outcome == "waiting"):
                self.backlog.add(answer.state.norad_id, is_news=True, is_urgent=answer.outcome == "waiting")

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
        if self._pipeline.records[norad_id].waiting.items:
            self.backlog.add(norad_id, is_news=True, is_urgent=True)
        elif self._pipeline.wanted(norad_id, now_us):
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
        self.backlog.finish(norad_id, now_s, failed=not (result.days or job.heard))
        if job.heard:
            self.answered = self._pipeline.after_hearing(job, result, now_us)
            outgoing: list[Outgoing] = [
                one for answer in self.answered if answer.message for one in (answer.message, *answer.also)
            ]
        else:
            outgoing = self._pipeline.apply(job, result, now_us)
        return [*outgoing, *self._review(norad_id, now_us)]
