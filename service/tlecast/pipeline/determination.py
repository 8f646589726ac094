"""Orbit determination for one job: the estimator brought up to date from its checkpoint, and the tables surveyed."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property

import msgspec
import numpy as np

from tlecast.estimation.bounds import SIGMAS
from tlecast.estimation.checkpoint import checkpoint_of, estimator_of
from tlecast.estimation.estimator import ESTABLISHED, LONGEST_PAST_US, Estimator, Status, digested
from tlecast.estimation.filter import Filter
from tlecast.estimation.first_state import Forces, first_forces
from tlecast.estimation.observations import Observation, bin_of, normal_points
from tlecast.estimation.tables.survey import Survey, surveyed
from tlecast.estimation.tables.table_bounds import record_scale, row_observation, table_bounds_m
from tlecast.messages import BurnSeen
from tlecast.numerics.arrays import Floats, Ints
from tlecast.numerics.packing import unpacked
from tlecast.orbit.burn import Burn
from tlecast.orbit.time import DAY_US, SECOND_US, iso
from tlecast.pipeline.evidence import Table
from tlecast.pipeline.job import Job
from tlecast.pipeline.record import Learnt
from tlecast.pipeline.state_log import Announced, Row
from tlecast.pipeline.table_burns import expected_burns, table_burns
from tlecast.prediction.propagator import Propagator
from tlecast.prediction.tables import TableRows

_TABLE_IS_BETTER_US = 2 * DAY_US
"""After this long without a state, a table that was made meanwhile knows the orbit better than the estimator does."""


class Determination:
    def __init__(self, job: Job, propagator: Propagator) -> None:
        self._job, self._known, self.propagator = job, job.known, propagator
        self._learnt, self._surveys = job.known.learnt, dict(job.known.learnt.surveys)
        self.bstar = self._learnt.bstar
        self.statuses: dict[int, Status] = {}
        """Of the states that this job has given the estimator, by epoch."""
        self._held_us: set[int] = set()
        self._latest: Estimator | None = None

    @cached_property
    def _forces(self) -> Forces:
        return self._learnt.forces or first_forces(self._job.latest, self.propagator)

    def survey(self, table: Table, start_us: int, stop_us: int) -> Survey:
        known, span_us = self._surveys.get(table.serial), (start_us, stop_us)
        self._surveys[table.serial] = surveyed(
            table.ephemeris, table.exact_us, span_us, known, self._forces, self.propagator
        )
        return self._surveys[table.serial]

    def forget(self, table: Table) -> Survey | None:
        """The survey of a table that is only being heard. If it is held, another will get its serial."""
        return self._surveys.pop(table.serial, None)

    def table_bounds_m(self, table: Table, epochs_us: Ints) -> Floats:
        """The table has been surveyed that far."""
        spread, scale = self._surveys[table.serial].spread, record_scale(self._learnt.table_misses)
        return table_bounds_m(spread, scale, table.ephemeris.sigmas, epochs_us, self.propagator.iers)

    def row_of(self, table: Table, row: int, rows: TableRows) -> Observation:
        """A table's row as a measurement, with the error that it has by then."""
        at_us = int(rows.epochs_us[row])
        self.survey(table, at_us, at_us)
        sigma_km = float(self.table_bounds_m(table, np.array([at_us]))[0]) / 1e3 / SIGMAS
        seen = row_observation(at_us, rows.teme[:, row], sigma_km, (at_us - table.exact_us) / SECOND_US)
        head = table.ephemeris.head
        return msgspec.structs.replace(seen, labels=(head.frame, head.time_scale), maneuver=head.maneuver)

    def burns(
        self, listed: Sequence[Burn], announced: Announced | None, start_us: int, stop_us: int
    ) -> tuple[Burn, ...]:
        """The burns that are expected in a span."""
        if not self._known.tables or stop_us <= start_us:
            return tuple(listed)
        tabled = table_burns(self._known.tables, start_us, stop_us, self.survey, self.propagator.iers)
        return expected_burns(listed, announced, tabled)

    @cached_property
    def _settled(self) -> tuple[Estimator, list[Row]]:
        """The estimator after the rows that nothing can change any more, and the other rows."""
        known, learnt = self._known, self._learnt
        estimator = estimator_of(learnt.checkpoint) if learnt.checkpoint else Estimator(self._forces)
        rows, count = [unpacked(item, Row) for item in known.sealed], len(known.sealed)
        # The last fixes may yet be joined by more.
        is_open = not known.tail or known.tail[0].is_held or known.tail[0].is_predicted
        while count and bin_of(rows[count - 1].seen) == bin_of((rows[-1] if is_open else known.tail[0]).seen):
            count -= 1
        if count:
            estimator = self.after(estimator, rows[:count])
            serial = known.end - len(rows) + count
            self._learnt = msgspec.structs.replace(learnt, checkpoint=checkpoint_of(estimator), serial=serial)
        return estimator, [*rows[count:], *known.tail]

    def before(self, new: Row) -> tuple[Estimator, list[Row]]:
        """The same, without the rows that a new one would replace."""
        estimator, rows = self._settled
        return estimator, [row for row in rows if row.epoch_us < new.epoch_us and not row.is_mended_by(new)]

    @cached_property
    def estimator(self) -> Estimator:
        """After the last state that was taken."""
        estimator, rows = self._settled
        while rows and rows[-1].is_held:
            rows = rows[:-1]
        return self.after(estimator, rows)

    def after(self, estimator: Estimator, rows: Sequence[Row]) -> Estimator:
        if not rows:
            return estimator
        # One wrong date at the end must not make all before it seem old.
        oldest_us = min(row.epoch_us for row in rows[-3:]) - LONGEST_PAST_US
        rows = [row for row in rows if row.epoch_us > oldest_us]
        self._held_us.update(row.epoch_us for row in rows if row.is_held)
        labels = estimator.leader.labels[-1] if estimator.leader and estimator.leader.labels else None
        for run in self._runs(rows):
            estimator = self._seeded(estimator, run[0].epoch_us)
            since_us = estimator.leader.epoch_us if estimator.leader else run[0].epoch_us
            since_us = max(since_us, run[0].epoch_us - LONGEST_PAST_US)
            burns = self.burns(run[0].seen.burns, run[0].announced, since_us, run[-1].epoch_us)
            seen = [
                row.seen if row.seen.burns == burns else msgspec.structs.replace(row.seen, burns=burns) for row in run
            ]
            # The same numbers under another label are a correction, and no receiver's repeat.
            is_relabelled = labels not in (None, seen[0].labels)
            estimator, labels = replace(estimator, previous=None) if is_relabelled else estimator, seen[-1].labels
            estimator = replace(self._digested(estimator, seen), previous=seen[-1].teme)
        self._latest = estimator
        return estimator

    def trial(self, estimator: Estimator, row: Row) -> Estimator:
        """After a row that is no state of the feed, and so teaches nothing."""
        latest, estimator = self._latest, self.after(estimator, [row])
        self._latest = latest
        return estimator

    def _runs(self, rows: Sequence[Row]) -> Iterator[Sequence[Row]]:
        """Rows that follow one another under one plan and one label."""
        first = 0
        for index in range(1, len(rows)):
            one, other = rows[index - 1 : index + 1]
            is_far = self._known.tables and other.epoch_us - one.epoch_us > _TABLE_IS_BETTER_US
            is_other_plan = (one.seen.burns, one.announced) != (other.seen.burns, other.announced)
            if is_far or is_other_plan or one.seen.labels != other.seen.labels:
                yield rows[first:index]
                first = index
        yield rows[first:]

    def _digested(self, estimator: Estimator, seen: list[Observation]) -> Estimator:
        points = list(normal_points(seen, estimator.previous))
        if (most := self._job.most_points) and len(points) > most:
            older, last = points[: -most // 2], points[-most // 2 :]
            points = [*older[:: 2 * len(older) // most + 1], *last]
        members: dict[int, tuple[int, ...]] = {}
        for estimator, point in digested(estimator, points, self.propagator):  # noqa: B020
            self.statuses |= {at_us: Status(at_us, fate, None) for at_us, fate in point.set_aside}
            if point.observation:
                members[point.observation.epoch_us] = point.members_us
                for status in estimator.recent:
                    if self.statuses.get(status.epoch_us) is not status:
                        self.statuses |= dict.fromkeys(members.get(status.epoch_us, (status.epoch_us,)), status)
        return estimator

    def _seeded(self, estimator: Estimator, epoch_us: int) -> Estimator:
        """The estimator that a state of this epoch is compared with: a table's, where that knows better."""
        leader, earlier = estimator.leader, [one for one in self._known.tables if one.spans_us[0][0] < epoch_us]
        if not earlier or "far_from_reference" in (table := earlier[-1]).ephemeris.head.warnings:
            return estimator
        is_current = leader and estimator.is_established and epoch_us - leader.used_us <= _TABLE_IS_BETTER_US
        if is_current or (leader and leader.used_us >= table.made_us):
            return estimator
        rows = TableRows.of(table.ephemeris, self.propagator.iers)
        seen = self.row_of(table, rows.row_by(min(table.exact_us, epoch_us - 1)), rows)
        if not (survey := self.survey(table, seen.epoch_us, epoch_us)).checkpoint:
            return estimator
        forces = leader.forces() if leader and estimator.is_established else survey.forces
        return estimator.seeded(Filter.from_table(seen, forces, survey.roughness))

    def drops_taken_state(self, since_us: int) -> bool:
        """Whether the estimator has set aside a state that got its TLE: the one before the newest, or a later one."""
        estimator, held_us = self.estimator, self._held_us
        recent = [one for one in estimator.recent if one.epoch_us >= since_us or one in estimator.recent[-2:]]
        return any(
            (one.is_outlier or not estimator.is_used(one))
            and one.epoch_us in self.statuses
            and one.epoch_us not in held_us
            for one in recent
        )

    def burns_seen(self) -> list[BurnSeen]:
        if not self._known.states or (leader := self.estimator.leader) is None:
            return []
        return [
            BurnSeen(
                iso(one.after_us),
                iso(one.before_us) if one.before_us and one.before_us <= leader.epoch_us else None,
                one.along_m_s,
                one.sigma_m_s,
                one.planned_m_s,
            )
            for one in self.estimator.maneuvers()
        ]

    def learnt(self) -> Learnt:
        """What is worth keeping."""
        learnt = msgspec.structs.replace(self._learnt, surveys=self._surveys, bstar=self.bstar)
        if self._latest is None or (leader := self._latest.leader) is None:
            return learnt
        is_established = self._latest.is_established
        noise = leader.noise_limits() if min(leader.used, leader.measured) >= ESTABLISHED else None
        return msgspec.structs.replace(learnt, forces=self._forces, is_established=is_established, noise=noise)
