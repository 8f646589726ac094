"""A prediction: a file's inputs go through the pipeline, and what lies ahead comes out for each satellite."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import Protocol, TypeVar

import msgspec
import numpy as np

from tlecast.config import Config
from tlecast.errors import InputError, quoted
from tlecast.estimation.estimator import Status
from tlecast.estimation.fates import Fate
from tlecast.estimation.screening import Screening
from tlecast.messages import Reject, Tle, reject_of
from tlecast.numerics.arrays import Ints
from tlecast.orbit.state import State
from tlecast.orbit.time import DAY_US, HOUR_US, MINUTE_US, iso, now_us, within_tle_years
from tlecast.pipeline.admission import RESET_ADVICE
from tlecast.pipeline.core import Answer, Pipeline
from tlecast.pipeline.evidence import Evidence
from tlecast.pipeline.from_files.file_log import FileLog
from tlecast.pipeline.from_files.screen import Log, rejects_for, screen
from tlecast.pipeline.from_files.steps import Input, head_of, steps_within, table_from
from tlecast.pipeline.job import Job, Refinement
from tlecast.pipeline.outlooks import outlook_of_result
from tlecast.pipeline.record import Learnt
from tlecast.pipeline.refine import refine
from tlecast.pipeline.state_log import StateLog
from tlecast.pointing.outlook import Outlook, joined

MOST_HOURS = 720.0
"""The longest that `coast_days` can be set to."""
_SHORTEST_TLE_US = HOUR_US
"""Rather than give a TLE for less than this, the next state is flown backwards."""
_NO_LIMIT_DAYS = 1e6
"""No state is too far ahead: a launch is planned for weeks."""
_LARGE_BURN_M_S = 20.0
_TOLD_WARNINGS = ("epoch_leap", "burn_not_as_planned", "older_than_table", "reference_unusable")
"""Those on a state's own TLE that the day's TLEs do not repeat."""

_Given = TypeVar("_Given")
_Result = TypeVar("_Result")


class MapAll(Protocol):
    """Like `map`, though perhaps in other processes."""

    def __call__(self, work: Callable[[_Given], _Result], given: list[_Given], /) -> Iterable[_Result]: ...


@dataclass(frozen=True)
class Request:
    start_us: int | None = None
    """By default the epoch of a satellite's last state, or the first of its table."""
    hours: float = 24.0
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


def predict_all(logs: list[FileLog], request: Request, config: Config, map_all: MapAll = map) -> Iterator[Outcome]:
    """An outcome for each satellite.

    The satellites take their steps side by side in one pipeline, so the gate knows them all, and `map_all` can
    share each round's work among processes without changing any result.
    """
    unlimited = msgspec.structs.replace(config, max_satellites=max(len(logs), 1), max_future_days=_NO_LIMIT_DAYS)
    pipeline = Pipeline(unlimited, lambda job: next(iter(map_all(refine, [job]))))
    satellites = [_Satellite(log, request, config, pipeline) for log in logs]
    screened = [(one, log) for one in satellites if (log := one.to_screen())]
    screenings = {
        one: found for (one, _), found in zip(screened, map_all(screen, [log for _, log in screened]), strict=True)
    }
    for satellite in satellites:
        satellite.begin(screenings.get(satellite))
    for satellite in satellites:
        satellite.tell_set_aside()
    for steps_left in range(max((len(one.steps) for one in satellites), default=0), 0, -1):
        due = [one for one in satellites if len(one.steps) == steps_left]
        jobs = [one.next_job() for one in due]
        results = iter(map_all(refine, [job for job in jobs if job]))
        for satellite, job in zip(due, jobs, strict=True):
            if job:
                satellite.take(job, next(results))
            if steps_left == 1:
                yield satellite.finish()


class _Satellite:
    """Each step takes some inputs and refines. The result is kept for the hours until the next step's state."""

    def __init__(self, log: FileLog, request: Request, config: Config, pipeline: Pipeline) -> None:
        self._log, self._request, self._config, self._pipeline = log, request, config, pipeline
        self._norad_id, self._outcome, self._outlooks = log.norad_id, Outcome(log.norad_id), list[Outlook]()
        self._failure: InputError | None = None
        self._kept_until_us: int | None = None
        self._epochs_us, self._fates = log.epochs_us, np.where(log.is_misdated, Fate.MISDATED, Fate.USED)
        self._examples = [Status(at_us, Fate.MISDATED, None) for at_us in self._epochs_us[self._fates > 0][:3].tolist()]
        self._order = np.argsort(self._epochs_us, kind="stable")
        self.steps: list[list[Input]] = [[]]

    @property
    def _rows(self) -> Ints:
        """The states that have not been set aside, in time order."""
        return np.asarray(self._order[self._fates[self._order] == Fate.USED])

    def _screened_rows(self) -> Ints:
        """Of two states at one epoch the later in the file counts: it follows a burn, or corrects the first."""
        rows, start_us = self._rows, self._request.start_us
        rows = rows[np.diff(self._epochs_us[rows], append=2**62) > 0]
        if start_us is None:
            return rows
        return rows[: np.searchsorted(self._epochs_us[rows], start_us + round(self._request.hours * HOUR_US)) + 2]

    def to_screen(self) -> Log | None:
        """Among tables the states go through the gate one by one, as in a worker."""
        if self._log.tables or len(rows := self._screened_rows()) < 2:
            return None
        config, until_us = self._config, 2**62 if self._request.start_us is None else self._request.start_us
        files = config.iers_file, config.leap_seconds_file
        return Log(
            self._epochs_us[rows],
            self._log.packed(rows),
            self._log.counts[rows],
            until_us,
            self._pipeline.use_forecast,
            files,
        )

    def begin(self, screening: Screening | None) -> None:
        """Choose the span, and the steps that cover it."""
        log, request = self._log, self._request
        if screening:
            rows = self._screened_rows()
            if self._config.hold_states:
                self._fates[rows] = screening.fates
                self._examples += screening.examples
            self._outcome.remarks += [
                f"a large burn seems to precede the state at {_time(one.before_us)}" for one in screening.burns
                if one.before_us and not one.is_expected and abs(one.along_m_s) > _LARGE_BURN_M_S
            ]  # fmt: skip
        rows = self._rows
        starts_us = [table.head.epoch_us for _, table in log.tables]
        is_table_last = bool(log.tables) and log.tables[-1][0] == len(log)
        last_us = starts_us[-1] if is_table_last else log.last_us(int(rows[-1]))
        self._first_us = min([*starts_us, *self._epochs_us[rows[:1]].tolist()])
        self._covered_us = last_us if request.start_us is None else request.start_us
        self._stop_us = within_tle_years(self._covered_us + round(request.hours * HOUR_US), "the span's end")
        try:
            self._start_with_orbit(request.is_launch, not len(log))
        except InputError as error:
            self._failure = error
            return
        # With no state before the span, the first one is flown backwards.
        known = max(int(np.searchsorted(self._epochs_us[rows], self._covered_us, "right")), 1)
        end = max(int(np.searchsorted(self._epochs_us[rows], self._stop_us)), known)
        if log.tables:
            self.steps = [self._among_tables(rows[:end])]
            return
        if screening and screening.checkpoint and (self._config.hold_states or screening.is_used.all()):
            self._take_past(rows[:known], screening)
        else:
            self.steps = [list(log.states(rows[:known]))]
        if end > known and (table := table_from(list(log.states(rows[known - 1 : end + 1])))):
            self.steps[0].append(table)
        else:
            self.steps += steps_within(list(log.states(rows[known:end])), max(self._covered_us, self._first_us))

    def _among_tables(self, rows: Ints) -> list[Input]:
        """The states in time order. Tables keep their places, since the later of two tables rules."""
        inputs: list[Input] = list(self._log.states(rows))
        for place, table in reversed(self._log.tables):
            inputs.insert(place, table)
        return inputs

    def _take_past(self, rows: Ints, screening: Screening) -> None:
        states = _telling(self._log.states(rows))
        first_us, last_us = self._epochs_us[rows[[0, -1]]].tolist()
        log = StateLog(count=len(rows), first_us=first_us, real_us=last_us)
        learnt = Learnt(screening.checkpoint, is_established=screening.noise is not None, noise=screening.noise)
        self._note(self._pipeline.take_screened(states, log, learnt))

    def tell_set_aside(self) -> None:
        """It runs once every satellite of the file is known, so that another's state can be named."""
        counts, examples = Counter(self._log.set_aside), []
        for fate in np.unique(self._fates[self._fates > 0]).tolist():
            counts[Fate(fate)] += int(self._log.counts[self._fates == fate].sum())
        for one in self._examples:
            (state,) = self._log.states(np.flatnonzero(self._epochs_us == one.epoch_us)[-1:])
            if (
                one.distance_km
                and self._norad_id in self._pipeline.records
                and (other := self._pipeline.neighbour_of(state))
            ):
                counts.update({one.fate: -1, Fate.WRONG_SATELLITE: 1})
                one = msgspec.structs.replace(one, fate=Fate.WRONG_SATELLITE, condition=f"satellite {other}")
            examples.append(one)
        total = int(self._log.counts.sum()) + self._log.set_aside.total()
        self._outcome.rejects += rejects_for(+counts, examples, total, self._norad_id)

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
        for answer in self._pipeline.accept(self.steps.pop(0), now_us(), is_arrival=False):
            self._note(answer)
        record = self._pipeline.records.get(self._norad_id)
        if record is None or record.evidence.latest is None:
            return None
        self._kept_until_us = self._keep_until_us(record.evidence)
        if self._kept_until_us is None:
            return None
        if (age_us := self._covered_us - record.evidence.reach_us) > self._config.coast_days * DAY_US:
            self._failure = self._too_far(age_us, f"after the evidence ends, at {_time(record.evidence.reach_us)}")
            return None
        return self._pipeline.job_between(self._norad_id, self._covered_us, self._kept_until_us)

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
            message.message = message.message.partition(RESET_ADVICE)[0]
            self._outcome.rejects.append(message)
        elif isinstance(message, Tle):
            told = [f"warning {code}" for code in message.warnings if code in _TOLD_WARNINGS]
            remarks += [f"at {_time(state.epoch_us)}: {text}" for text in (message.message, *told) if text]
        elif answer.remark:
            remarks.append(answer.remark)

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
            self._pipeline.apply(job, result, None)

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


def _telling(states: Iterable[State]) -> list[State]:
    """The last state, after those that say what the next does not."""
    kept: list[State] = []
    for state in states:
        if kept and not _says_more(kept[-1], state):
            kept.pop()
        kept.append(state)
    return kept


def _says_more(state: State, following: State) -> bool:
    has_other_burns = state.burns is not None and following.burns is None
    is_named = (state.name and not following.name) or (state.cospar_id and not following.cospar_id)
    return bool(has_other_burns or is_named or (state.rev_number is not None and following.rev_number is None))


def _time(epoch_us: int) -> str:
    return iso(epoch_us).partition(".")[0]
