"""One orbit's filter: hypotheses about their departures from a track, which time and measurements move on."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace as replace_fields

from tlecast.estimation import events
from tlecast.estimation.fates import Fate
from tlecast.estimation.first_state import Forces, first_bank, table_bank
from tlecast.estimation.hypotheses import SLOW_SHARE, Bank, Maneuver, predicted, pruned
from tlecast.estimation.measurement import Measurement, updated
from tlecast.estimation.model import ALONG_THRUST, DRAG, ORBIT, PERIODIC_SIGMAS, SRP, STORM, LinearModel, Transition
from tlecast.estimation.observations import Observation
from tlecast.estimation.readings import Reading, readings_of
from tlecast.numerics.arrays import Floats
from tlecast.orbit import elements as el
from tlecast.orbit.burn import Burn
from tlecast.orbit.time import HOUR_US, MINUTE_US, SECOND_US
from tlecast.prediction.dynamics import Pushes
from tlecast.prediction.propagator import Propagator
from tlecast.prediction.state_transition import LOG_MOTION, difference, motion_rad_s, states_of, steady_elements
from tlecast.prediction.track import Anchor, Track

_BRANCH_US = 10 * MINUTE_US
"""Without a surprise, children are made at most this often."""
_PARENTS = 5
"""After a long gap. Where measurements are close, the likeliest alone has children."""
_TRACK_US = 90 * MINUTE_US
NEAR = np.array([5e-6, 1e-4, 1e-4, 1e-4, 1e-4, 1e-4])
"""The track starts afresh from the likeliest hypothesis after so long, or once that is further from it than this."""
_DOUBT = -12.0
"""Any one measurement may be wrong, so the likeliest hypothesis that did not use it never weighs less than this."""
_LONGEST_SLACK_S = 600.0
_ONE_BURN_US = 10 * MINUTE_US
"""Planned burns this close together succeed or fail as one."""
_MOST_LABELS = 4
_AIR_S = 3 * 3600.0
_TABLE_WORTH = 5
"""A table vouches for its orbit as much as so many states."""


class Fit(NamedTuple):
    """How a measurement lay against the orbit that was expected."""

    distance_km: float
    speed_km_s: float
    reading: Reading | None
    reading_km: float = 0.0
    """How far off it is when it is read so."""


@dataclass
class Filter:
    """It is a value: a step gives a new filter, and leaves this one as it was."""

    anchor: Anchor
    sense: float
    bank: Bank
    epoch_us: int
    """The time of `bank`, which is that of the last measurement."""
    first_us: int
    """That of the first. It also names the filter."""
    used_us: int
    branched_us: int
    used: int = 1
    vouched: tuple[int, int] = (0, 0)
    """The count of used measurements, and the time, at the last unexpected burn."""
    labels: tuple[tuple[str, str], ...] = ()
    measured: int = 1
    """How many of the feed's states it has seen."""
    air_m_s2: float = 0.0
    """The drag of the last hours."""
    _track: Track | None = field(default=None, repr=False)
    _model: LinearModel | None = field(default=None, repr=False)
    _stops_us: tuple[int, ...] = ()
    """The measurements to come that `_model` has rows for."""

    @classmethod
    def started(
        cls, seen: Observation, forces: Forces, is_numerical: bool, noise: tuple[float, float] | None = None
    ) -> "Filter":
        teme, epoch_us = np.array(seen.teme)[:, None], seen.epoch_us
        sense = float(el.sense_of(teme)[0])
        bank = first_bank(
            Measurement(seen, steady_elements(teme, sense)[:, 0], sense, 0.0), forces, is_numerical, noise
        )
        anchor = Anchor(epoch_us, seen.teme, Pushes(max(forces.drag, 0.0), max(forces.srp, 0.0)))
        used = 0 if seen.is_doubted else 1
        return cls(anchor, sense, bank, epoch_us, epoch_us, epoch_us, epoch_us, used, (0, epoch_us), (seen.labels,))

    @classmethod
    def from_table(cls, row: Observation, forces: Forces, roughness: tuple[float, float]) -> "Filter":
        """An orbit that a table's row establishes. The row's error is its own, and says nothing of the feed's."""
        new = cls.started(replace_fields(row, covariance=None, is_table_row=False), forces, True)
        teme = np.array(row.teme)[:, None]
        measured = Measurement(row, steady_elements(teme, new.sense)[:, 0], new.sense, 0.0)
        return replace(new, bank=table_bank(new.bank, measured, roughness), used=_TABLE_WORTH, labels=(), measured=0)

    def with_burns(self, burns: Sequence[Burn]) -> "Filter":
        """A filter that has only just started, with planned burns."""
        return replace(self, anchor=replace_fields(self.anchor, burns=self._still_to_come(burns)), _track=None)

    @property
    def fate(self) -> Fate:
        """What the likeliest hypothesis made of the last measurement."""
        return Fate(self.bank.fates[self.bank.best, -1])

    @property
    def is_from_table(self) -> bool:
        return self.used > self.measured

    def forces(self) -> Forces:
        """What it has learnt, loosely, for an orbit that starts afresh."""
        best = self.bank.best
        (drag, srp), variances = self.bank.mean[best, [DRAG, SRP]].tolist(), self.bank.covariance[best].diagonal()
        return Forces(drag, math.sqrt(variances[DRAG] + (0.2 * drag) ** 2), srp, math.sqrt(variances[SRP]))

    def noise_limits(self) -> tuple[float, float]:
        """The error of the feed's states on each axis, slow and quick together, in km and km/s."""
        best, sizes = self.bank.best, el.length(np.reshape(self.anchor.teme, (2, 3)).T)
        periodic = self.bank.roughness[best, 1] * PERIODIC_SIGMAS.max() * sizes
        position_km, speed_km_s = (self.bank.noise[best] * [1.0 + SLOW_SHARE, 1.0] + periodic).tolist()
        return position_km, speed_km_s

    def track(self, propagator: Propagator) -> Track:
        if self._track is None:
            self._track = Track(self.anchor, propagator)
        return self._track

    def elements(self, propagator: Propagator) -> Floats:
        """The track's, at the filter's time."""
        if self._model is not None:
            return self._model.elements[:, self._row(self._model, self.epoch_us)]
        if self.anchor.epoch_us == self.epoch_us:
            return steady_elements(np.array(self.anchor.teme)[:, None], self.sense)[:, 0]
        rows = self.track(propagator).rows(self.epoch_us, np.array([self.epoch_us]))
        return steady_elements(rows.teme, self.sense)[:, 0]

    def state(self, propagator: Propagator) -> Floats:
        """The likeliest, in TEME."""
        return states_of((self.elements(propagator) + self.bank.mean[self.bank.best, ORBIT])[:, None], self.sense)[:, 0]

    def anchored(self, propagator: Propagator, burns: Sequence[Burn], mean: Floats | None = None) -> "Filter":
        """The same hypotheses against a new track, which starts from the likeliest of them or from `mean`."""
        mean = self.bank.mean[self.bank.best] if mean is None else mean
        old = self.elements(propagator)
        teme = states_of((old + mean[ORBIT])[:, None], self.sense)
        if not np.isfinite(teme).all():
            raise ArithmeticError("the satellite leaves its orbit of the Earth")
        departures = self.bank.mean.copy()
        departures[:, ORBIT] = difference(old[:, None] + departures[:, ORBIT].T, steady_elements(teme, self.sense)).T
        pushes = Pushes(
            max(float(mean[DRAG] + mean[STORM]), 0.0), max(float(mean[SRP]), 0.0), float(mean[ALONG_THRUST])
        )
        anchor = Anchor(self.epoch_us, tuple(teme[:, 0].tolist()), pushes, self._still_to_come(burns))
        return replace(
            self, anchor=anchor, bank=replace(self.bank, mean=departures), _track=None, _model=None, _stops_us=()
        )

    def _still_to_come(self, burns: Sequence[Burn]) -> tuple[Burn, ...]:
        return tuple(burn for burn in burns if burn.end_us > self.epoch_us or burn.epoch_us == self.epoch_us)

    def with_plan(self, propagator: Propagator, burns: Sequence[Burn]) -> "Filter":
        """The filter with a track that flies these planned burns."""
        if self._still_to_come(burns) == self._still_to_come(self.anchor.burns):
            return self
        if self.anchor.epoch_us == self.first_us == self.epoch_us:
            return self.with_burns(burns)
        now = self
        if any(burn.epoch_us < self.epoch_us < burn.end_us and burn not in self.anchor.burns for burn in burns):
            # The thrust that was found is the one that is now announced.
            now = replace(self, bank=events.without_thrust(self.bank, self.epoch_us))
        return now.anchored(propagator, burns)

    @staticmethod
    def _row(model: LinearModel, epoch_us: int) -> int:
        dynamics = model.rows.dynamics
        return model.row_at((dynamics.iers.to_tai_us(epoch_us) - dynamics.epoch_tai_us) / SECOND_US)

    def after(self, seen: Observation, propagator: Propagator, later_us: Sequence[int] = ()) -> tuple["Filter", Fit]:
        """The filter after a later measurement. `later_us` holds the epochs of the next ones, which saves time.

        Raises `ArithmeticError` if the track does not get there.
        """
        now = self.with_plan(propagator, seen.burns)._reaching(seen.epoch_us, later_us, propagator)
        model = now._model
        assert model is not None
        first, last = now._row(model, now.epoch_us), now._row(model, seen.epoch_us)
        step, track = model.between(first, last), model.elements[:, last]
        bank = now._through_burns(model, first, last, step, seen.epoch_us)
        measured = Measurement(seen, track, now.sense, step.seconds * float(motion_rad_s(track)))

        expected = track + bank.mean[bank.best, ORBIT]
        is_surprise, branched_us = measured.surprises(bank), now.branched_us
        if is_surprise or seen.maneuver or seen.epoch_us - branched_us >= _BRANCH_US:
            is_long = seen.epoch_us - now.epoch_us > HOUR_US and last - first > 2
            last_tenth = model.between(last - (last - first) // 10 - 2, last) if is_long and is_surprise else None
            bank, branched_us = Bank.joined([bank, *now._children(bank, step, last_tenth, measured)]), seen.epoch_us
        readings = now._readings(seen, expected, propagator) if is_surprise else []
        bank, reading = updated(bank, measured, readings, now.labels, now.used)

        if (unused := np.flatnonzero(bank.fates[:, -1] != Fate.USED)).size:
            doubter = unused[bank.log_weight[unused].argmax()]
            if bank.fates[doubter, -2] == Fate.USED:
                bank.log_weight[doubter] = max(bank.log_weight[doubter], bank.log_weight.max() + _DOUBT)
        later = replace(
            now, bank=pruned(bank), epoch_us=seen.epoch_us, branched_us=branched_us, measured=now.measured + 1
        )
        later._stops_us = now._stops_us[1:]
        later._count(seen, self)
        slowed_m_s = 1e3 / 3 * math.hypot(*now.anchor.teme[3:]) * step.F[LOG_MOTION, DRAG] * later.bank.drag_m2_kg[0]
        later.air_m_s2 += -math.expm1(-step.seconds / _AIR_S) * (slowed_m_s / max(step.seconds, 1e-6) - now.air_m_s2)
        is_far = (abs(later.bank.mean[0, ORBIT]) > NEAR).any()
        if is_far or seen.epoch_us - later.anchor.epoch_us >= _TRACK_US:
            later = later.anchored(propagator, seen.burns)
        return later, _fit_of(seen, expected, reading, now.sense) if is_surprise else Fit(0.0, 0.0, None)

    def _reaching(self, epoch_us: int, later_us: Sequence[int], propagator: Propagator) -> "Filter":
        """The filter with a linear model that has a row at this epoch."""
        if self._stops_us[:1] == (epoch_us,):
            return self
        stops_us = [epoch_us]
        for one_us in later_us:
            if not 0 < one_us - stops_us[-1] <= _TRACK_US or stops_us[-1] >= self.anchor.epoch_us + _TRACK_US:
                break
            stops_us.append(one_us)
        rows = self.track(propagator).rows(self.epoch_us, np.array(stops_us))
        reached_s = rows.seconds[-1] if len(rows.seconds) else -np.inf
        if not (reached := int((rows.dynamics.seconds_at(np.array(stops_us)) <= reached_s).sum())):
            raise ArithmeticError("the satellite has re-entered by its forecast")
        return replace(self, _model=LinearModel(rows, self.sense), _stops_us=tuple(stops_us[:reached]))

    def _through_burns(self, model: LinearModel, first: int, last: int, whole: Transition, until_us: int) -> Bank:
        """The time update, with a stop at each ignition."""
        bank = self.bank
        if not (ignitions := self.ignitions(model, until_us)):
            return predicted(bank, whole)
        for row, planned in ignitions:
            bank, first = pruned(events.ignited(predicted(bank, model.between(first, row)), planned)), row
        return predicted(bank, model.between(first, last))

    def ignitions(self, model: LinearModel, until_us: int) -> list[tuple[int, Maneuver]]:
        """The planned burns that begin from the filter's time on, each with its row. One under way begins at once."""
        groups: list[list[Burn]] = []
        for burn in self.anchor.burns:
            if groups and burn.epoch_us <= max(one.end_us for one in groups[-1]) + _ONE_BURN_US:
                groups[-1].append(burn)
            else:
                groups.append([burn])
        found = []
        for group in groups:
            start_us, end_us = group[0].epoch_us, max(one.end_us for one in group)
            is_known = any(
                one.planned_m_s is not None and one.after_us < end_us and (one.before_us or end_us) > start_us
                for one in self.bank.stories[0]
            )
            if start_us < until_us and (start_us >= self.epoch_us or (end_us > self.epoch_us and not is_known)):
                row = self._row(model, max(start_us, self.epoch_us))
                teme = model.rows.teme[:, row : row + 1]
                along_m_s = sum(
                    1e3 * float((one.delta_v_teme_km_s(teme) * el.orbit_axes(teme)[1]).sum()) for one in group
                )
                size_m_s = sum(math.hypot(*one.delta_v_m_s) for one in group)
                found.append((row, Maneuver(start_us, end_us, size_m_s, along_m_s)))
        return found

    def _children(
        self, bank: Bank, step: Transition, last_tenth: Transition | None, measured: Measurement
    ) -> list[Bank]:
        seen, order = measured.seen, np.argsort(-bank.log_weight, kind="stable")
        rows = order[: _PARENTS if seen.epoch_us - self.epoch_us > HOUR_US else 1].tolist()
        # A thrust that may end, or a burn that may yet come, needs a parent even if it is not the likeliest.
        for can in (bank.thrust_km_s2 > 0.0, events.owed_m_s(bank, self.epoch_us) > 0.0):
            rows += order[can[order]][:1].tolist()
        unused_s = min((self.epoch_us - self.used_us) / SECOND_US, _LONGEST_SLACK_S)
        per_position = measured.per_state[:, :3] * unused_s / 2
        is_planned = any(self.epoch_us <= burn.end_us and burn.epoch_us < seen.epoch_us for burn in seen.burns)
        gap = events.Gap(
            self.epoch_us - round(unused_s * SECOND_US),
            seen.epoch_us,
            step._replace(seconds=max(step.seconds, 1e-6)),
            (seen.epoch_us - self.branched_us) / SECOND_US,
            per_position @ per_position.T,
            seen.maneuver and not is_planned,
            last_tenth,
        )
        return list(events.children(bank[sorted(set(rows))], gap))

    def _readings(self, seen: Observation, expected: Floats, propagator: Propagator) -> list[Reading]:
        readings = readings_of(seen, expected, self.sense, propagator.iers)
        if seen.is_table_row or (self.is_from_table and self.measured < 2):
            # Unless the noise is known to be a receiver's, a shift that is chosen to fit would hide any burn.
            readings = [one for one in readings if not one.spread_rad]
        if seen.neighbour:
            norad_id, within_km = seen.neighbour
            sigma = within_km / 3.0 / math.hypot(*seen.teme[:3])
            readings.append(
                Reading(Fate.WRONG_SATELLITE, f"satellite {norad_id} to within {within_km:.1f} km", expected, sigma)
            )
        return readings

    def _count(self, seen: Observation, before: "Filter") -> None:
        if self.fate != Fate.USED:
            return
        story, earlier = self.bank.stories[0], before.bank.stories[before.bank.best]
        if (
            story
            and story[-1].size_m_s > min(events.BURNS)
            and (not earlier or earlier[-1].after_us != story[-1].after_us)
        ):
            self.vouched = self.used, seen.epoch_us
        self.used, self.used_us = self.used + (not seen.is_doubted), seen.epoch_us
        self.labels = (*(one for one in self.labels if one != seen.labels), seen.labels)[-_MOST_LABELS:]


def _fit_of(seen: Observation, expected: Floats, reading: Reading | None, sense: float) -> Fit:
    there, as_read = states_of(np.array([expected, expected if reading is None else reading.elements]).T, sense).T
    apart = np.nan_to_num(np.array(seen.teme) - there)
    return Fit(
        float(el.length(apart[:3])), float(el.length(apart[3:])), reading, float(el.length((as_read - there)[:3]))
    )
