"""A prediction: a file's inputs go through the pipeline, and what lies ahead comes out for each satellite."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace

import msgspec

from tlecast.config import Config
from tlecast.errors import InputError, quoted
from tlecast.messages import Reject, Tle, reject_of
from tlecast.orbit.state import Ephemeris, State
from tlecast.orbit.time import DAY_US, HOUR_US, MINUTE_US, iso, within_tle_years
from tlecast.pipeline.core import Answer, Pipeline
from tlecast.pipeline.evidence import HISTORY_US, Evidence
from tlecast.pipeline.job import FromTable, Job, Refinement
from tlecast.pipeline.launch import delayed
from tlecast.pipeline.outlooks import outlook_of_result
from tlecast.pipeline.refine import refine
from tlecast.pipeline.steps import Input, head_of, in_time_order, scatter_m, steps_of
from tlecast.pointing.outlook import Outlook, joined

MOST_HOURS = 720.0
"""The longest that `coast_days` can be set to."""
_SHORTEST_TLE_US = HOUR_US
"""Rather than give a TLE for less than this, the next state is flown backwards."""
_NO_CLOCK_US = 2**62
"""No state is too far ahead: a launch is planned for weeks."""
_TOLD_WARNINGS = ("epoch_leap", "burn_not_as_planned", "older_than_table", "reference_unusable")
"""Those on a state's own TLE that the day's TLEs do not repeat."""

RefineAll = Callable[[list[Job]], Iterable[Refinement]]


@dataclass(frozen=True)
class Request:
    start_us: int | None = None
    """By default the epoch of a satellite's last state, or the first of its table."""
    hours: float = 24.0
    delay_us: int = 0
    is_launch: bool = False
    """There is no orbit before the first state."""

    def __post_init__(self) -> None:
        if not 1 / 60 <= self.hours <= MOST_HOURS:
            cause = f"the span is {quoted(self.hours)} hours; ask for a minute to {MOST_HOURS:g} hours"
            raise InputError("bad_field", cause, "hours")


@dataclass
class Outcome:
    """What became of one satellite."""

    norad_id: int
    outlook: Outlook | None = None
    rejects: list[Reject] = field(default_factory=list)
    """The inputs that were not used. If there is no outlook, the last one says why."""
    remarks: list[str] = field(default_factory=list)
    evidence: Evidence | None = None


def predict_all(
    inputs: Iterable[Input], request: Request, config: Config, refine_all: RefineAll = lambda jobs: map(refine, jobs)
) -> Iterator[Outcome]:
    """An outcome for each satellite, in the order in which they first appear.

    The satellites take their steps side by side in one pipeline, so the gate knows them all, and `refine_all` can
    share each round's jobs among processes without changing any result.
    """
    by_satellite: dict[int, list[Input]] = defaultdict(list)
    for given in inputs:
        moved = delayed(given, request.delay_us, config.iers) if request.delay_us else given
        by_satellite[head_of(given).norad_id].append(moved)
    pipeline = Pipeline(msgspec.structs.replace(config, max_satellites=max(len(by_satellite), 1)))
    satellites = [_Satellite(in_time_order(own), request, config, pipeline) for own in by_satellite.values()]
    for steps_left in range(max((len(one.steps) for one in satellites), default=0), 0, -1):
        due = [one for one in satellites if len(one.steps) == steps_left]
        jobs = [one.next_job() for one in due]
        results = iter(refine_all([job for job in jobs if job]))
        for satellite, job in zip(due, jobs, strict=True):
            if job:
                satellite.take(job, next(results))
            if steps_left == 1:
                yield satellite.finish()


class _Satellite:
    """Each step takes some inputs and refines. The result is kept for the hours until the next step's state."""

    def __init__(self, inputs: list[Input], request: Request, config: Config, pipeline: Pipeline) -> None:
        self._config, self._pipeline, self._norad_id = config, pipeline, head_of(inputs[0]).norad_id
        self._outcome, self._outlooks = Outcome(self._norad_id), list[Outlook]()
        self._held: list[tuple[State, Reject]] = []
        self._failure: InputError | None = None
        self._first_us = min(head_of(one).epoch_us for one in inputs)
        self._covered_us = head_of(inputs[-1]).epoch_us if request.start_us is None else request.start_us
        self._stop_us = within_tle_years(self._covered_us + round(request.hours * HOUR_US), "the span's end")
        self._kept_until_us: int | None = None
        self._has_only_states = all(isinstance(one, State) for one in inputs)
        self.steps: list[list[Input]] = [[]]
        try:
            self._start_with_orbit(request.is_launch, all(isinstance(one, Ephemeris) for one in inputs))
            self.steps = steps_of(inputs, self._covered_us, self._stop_us)
        except InputError as error:
            self._failure = error

    def _start_with_orbit(self, is_launch: bool, is_tabled: bool) -> None:
        """A state is flown backwards, but a launch or a table is not."""
        if self._covered_us >= self._first_us:
            return
        first = _time(self._first_us)
        if is_launch or is_tabled:
            what = f"separation at {first}" if is_launch else f"the table's first row at {first}"
            if self._stop_us < self._first_us + MINUTE_US:
                raise InputError("outside_evidence", f"the span ends before {what}", "start")
            self._covered_us = self._first_us
            self._outcome.remarks.append(f"nothing is given before {what}")
        elif self._first_us - self._covered_us > self._config.coast_days * DAY_US:
            raise self._too_far(self._first_us - self._covered_us, f"before the first state, of {first}")

    def _too_far(self, distance_us: int, where: str) -> InputError:
        return InputError(
            "outside_evidence",
            f"the span begins {distance_us / DAY_US:,.1f} days {where}, and the limit is {self._config.coast_days:g}; "
            "give a state nearer to it, choose another start, or raise coast_days",
            "start",
        )

    def next_job(self) -> Job | None:
        """Take the next step's inputs. The job's result must come back through `take`."""
        for answer in self._pipeline.accept(self.steps.pop(0), _NO_CLOCK_US, is_arrival=False):
            self._note(answer)
        record = self._pipeline.records.get(self._norad_id)
        if record is None or (latest := record.evidence.latest) is None:
            return None
        self._excuse_confirmed(record.evidence)
        self._kept_until_us = self._keep_until_us(record.evidence)
        if self._kept_until_us is None:
            # This forecast only serves the gate and the calibration, so it needs no passes.
            until_us = min(head_of(self.steps[0][-1]).epoch_us, latest.epoch_us + HISTORY_US)
            job = self._pipeline.job_between(self._norad_id, latest.epoch_us, until_us + MINUTE_US)
            return replace(job, made=msgspec.structs.replace(job.made, stations=()))
        if (age_us := self._covered_us - record.evidence.reach_us) > self._config.coast_days * DAY_US:
            self._failure = self._too_far(age_us, f"after the evidence ends, at {_time(record.evidence.reach_us)}")
            return None
        job = self._pipeline.job_between(self._norad_id, self._covered_us, self._kept_until_us)
        for part in job.parts:
            if isinstance(part, FromTable) and self._has_only_states:
                # This table was made of the states within the span, and nobody has said that those are exact.
                part.miss_m = scatter_m(part.table.ephemeris, self._config.iers)
        return job

    def _keep_until_us(self, evidence: Evidence) -> int | None:
        if not self.steps:
            return self._stop_us
        following = head_of(self.steps[0][-1])
        follows_burn = following.maneuver or evidence.burns_before(following.epoch_us)
        least_us = 1 if follows_burn else _SHORTEST_TLE_US
        return following.epoch_us if following.epoch_us - self._covered_us >= least_us else None

    def _note(self, answer: Answer) -> None:
        message, state, remarks = answer.message, answer.state, self._outcome.remarks
        assert state is not None
        if isinstance(message, Reject):
            # The advice on a held state is for a worker's operator.
            message.message = message.message.partition("; if the known orbit is the wrong one")[0]
            self._outcome.rejects.append(message)
            self._held += [(state, message)] if message.code == "held_state" else []
        elif isinstance(message, Tle):
            told = [f"warning {code}" for code in message.warnings if code in _TOLD_WARNINGS]
            remarks += [f"at {_time(state.epoch_us)}: {text}" for text in (message.message, *told) if text]
        elif answer.remark:
            remarks.append(answer.remark)

    def _excuse_confirmed(self, evidence: Evidence) -> None:
        """A held state that the next one agreed with was used after all."""
        for state, reject in self._held:
            if any(row.teme == state.teme for row in evidence.rows) and reject in self._outcome.rejects:
                self._outcome.rejects.remove(reject)
                self._outcome.remarks.append(f"a large burn seems to precede the state at {_time(state.epoch_us)}")

    def take(self, job: Job, result: Refinement) -> None:
        stations = self._config.station
        if self._kept_until_us is not None:
            outlook = outlook_of_result(result, stations, self._covered_us, self._kept_until_us, self._config.iers)
            if outlook:
                self._outlooks.append(outlook)
                self._covered_us, self._failure = outlook.stop_us, None
                self._outcome.remarks += [f"the forecast failed: {result.failure}"] if result.failure else []
            elif result.days:
                self._failure = InputError("decayed", f"the satellite comes down before {_time(self._covered_us)}")
            else:
                self._failure = InputError("not_converged", f"no TLE could be made: {result.failure}")
        if self.steps:
            self._pipeline.apply(replace(job, made=msgspec.structs.replace(job.made, stations=stations)), result, None)

    def finish(self) -> Outcome:
        outcome, record = self._outcome, self._pipeline.records.get(self._norad_id)
        if self._failure:
            outcome.rejects.append(reject_of(self._failure, self._norad_id))
        if self._outlooks and record:
            outcome.outlook, outcome.evidence = joined(self._outlooks), record.evidence
            for seq, day in enumerate(outcome.outlook.days, 1):
                day.seq = seq
            for plan in outcome.outlook.passes.values():
                plan.seq = 1
            outcome.remarks += self._remarks_on_span(record.evidence)
        # A fleet's orbits are written one by one, and must not pile up here.
        self._outcome, self._outlooks = Outcome(self._norad_id), []
        return outcome

    def _remarks_on_span(self, evidence: Evidence) -> Iterator[str]:
        if self._covered_us < self._stop_us:
            yield f"the prediction ends early, at {_time(self._covered_us)}"
        if (age_us := self._covered_us - evidence.reach_us) > self._config.coast_days * DAY_US:
            yield f"the span ends {age_us / DAY_US:.1f} days after the evidence, further than a worker would predict"
        if self._config.station and not self._config.iers.covers(self._covered_us):
            yield "the span is outside the Earth orientation table; give a fresher one as iers_file"


def _time(epoch_us: int) -> str:
    return iso(epoch_us).partition(".")[0]
