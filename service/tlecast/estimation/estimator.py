"""The estimator: the one place that gives each input its status. The gate, the forecast and `fit` only read that.

One filter leads. A run of measurements that it does not use starts a challenger, which takes over once it has shown
enough. So no history can lock good data out.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import islice

import msgspec
import numpy as np

from tlecast.estimation.burns_seen import shown_burns
from tlecast.estimation.events import BURNS
from tlecast.estimation.fates import Fate
from tlecast.estimation.filter import Filter, Fit
from tlecast.estimation.first_state import LEARNT_ODDS, Forces
from tlecast.estimation.hypotheses import REMEMBERED_FATES, Maneuver, Story
from tlecast.estimation.model import GAINED
from tlecast.estimation.observations import NormalPoint, Observation
from tlecast.orbit import elements as el
from tlecast.orbit.time import DAY_US, MINUTE_US
from tlecast.prediction.propagator import Propagator
from tlecast.prediction.state_transition import LOG_MOTION, steady_elements

ESTABLISHED = 3
"""Two states can share a mistake; by the third the feed has shown what it is like."""
_LONGEST_HOLD_US = 5 * DAY_US
"""After a longer silence anything may have happened, so only a diagnosis holds a state."""
_LONGEST_DIAGNOSIS_US = 7 * DAY_US
"""After this long without a state that fits, even states with a diagnosis are better than the old orbit."""
LONGEST_FLIGHT_US = 16 * DAY_US
"""An orbit says nothing of a state that is further off than this."""
LONGEST_PAST_US = 30 * DAY_US
"""States from before this have no bearing on the orbit, and flying through them would only take time."""
_CONFIRMING_US, _CONFIRMING_COUNT = 4 * MINUTE_US, 5
"""A challenger with no diagnosis against it needs two measurements this far apart, or so many."""
_OUTLIER_SIGMAS = 20.0
_LOOK_AHEAD = 128
_MOST_ANCESTORS = 64


class Status(msgspec.Struct, frozen=True, array_like=True, gc=False):
    """What became of a measurement."""

    epoch_us: int
    fate: Fate
    """By the filter that led then, as it stands now."""
    user: int | None
    """The filter that used it, if any did."""
    distance_km: float = 0.0
    speed_km_s: float = 0.0
    """How far it lay from what was expected, where that was a surprise."""
    condition: str = ""
    reading_km: float | None = None
    """Under which condition it would fit, and how well, if that can be said."""
    is_outlier: bool = False
    """It was used, but it lay so far out that it hardly moved the orbit."""


@dataclass
class Estimator:
    """It is a value: `after` gives a new one."""

    forces: Forces = field(default_factory=Forces)
    """What was known before the first measurement."""
    leader: Filter | None = None
    challenger: Filter | None = None
    former: Filter | None = None
    """The last leader that was displaced. It leads again if a measurement fits it and not its successor."""
    ancestors: tuple[int, ...] = ()
    """The filters whose orbits the leader's took over from. The measurements of any other were wrong."""
    run: int = 0
    """How many measurements in a row the leader has not used."""
    recent: tuple[Status, ...] = ()
    previous: tuple[float, ...] | None = None
    """The last state that was given."""

    @property
    def is_established(self) -> bool:
        return self.leader is not None and self.leader.used >= ESTABLISHED

    @property
    def was_established(self) -> bool:
        """Whether any orbit that it still has was established."""
        return any(one is not None and one.used >= ESTABLISHED for one in (self.leader, self.former))

    @property
    def used_before_us(self) -> int | None:
        """The epoch of the last used measurement but one."""
        return next((one.epoch_us for one in reversed(self.recent[:-1]) if self.is_used(one)), None)

    def is_used(self, status: Status) -> bool:
        return self.leader is not None and (status.user == self.leader.first_us or status.user in self.ancestors)

    def seeded(self, from_table: Filter) -> "Estimator":
        """With the orbit of a table in place of the leader's. Nothing is told of a burn between the two."""
        if (old := self.leader) and old.used >= ESTABLISHED:
            distances = abs(np.log(from_table.bank.noise / old.bank.noise[old.bank.best])).sum(1)
            from_table.bank.log_weight[distances.argmin()] += LEARNT_ODDS
        if old:
            _tell(from_table, old.bank.story(old.bank.best))
        ancestors = (*self.ancestors, old.first_us)[-_MOST_ANCESTORS:] if old else ()
        return replace(self, leader=from_table, challenger=None, former=None, ancestors=ancestors, run=0)

    def after(self, seen: Observation, propagator: Propagator, later_us: Sequence[int] = ()) -> "Estimator":
        """`later_us` holds the epochs of the measurements to come, which saves time."""
        if self.leader is None:
            return self._led_by(self._started(seen, propagator), Status(seen.epoch_us, Fate.USED, None))
        leader, fit = _stepped(self.leader, seen, propagator, later_us)
        if fit is None:
            now, status = replace(self), Status(seen.epoch_us, Fate.WILD, None)
        else:
            now, status = replace(self, leader=leader), _status_of(leader, fit)
            now.recent = _revised(self.recent, leader)
            if status.fate == Fate.USED and status.speed_km_s and _is_outlier(seen, status, leader, propagator):
                status = msgspec.structs.replace(status, is_outlier=True)
        if now.former and now.former.used < leader.used > ESTABLISHED:
            now.former = None
        # A young filter can explain almost anything, so a surprise to it is shown to the former one too.
        if now.former and (status.fate != Fate.USED or (status.distance_km and leader.used <= ESTABLISHED)):
            former, former_fit = _stepped(now.former, seen, propagator)
            is_worse = leader.used > 1 and not _is_as_sharp(former, leader)
            if former_fit and former.fate == Fate.USED and not (_needs_burn(former) or is_worse):
                return now._led_by(former, status, follows=False)
        if status.fate == Fate.USED and now.challenger and status.distance_km and _needs_event(leader, self.leader):
            # A large enough event explains anything. An orbit that needs none for the unused ones too is likelier.
            challenger, fit = _stepped(now.challenger, seen, propagator)
            is_plain = fit and challenger.fate == Fate.USED and not _needs_event(challenger, now.challenger)
            if is_plain and self._gives_way_to(challenger, fate := self.recent[-1].fate):
                return self._led_by(challenger, status, follows=fate == Fate.WILD)
        if status.fate == Fate.USED:
            return replace(now, challenger=None, run=0, recent=(*now.recent, status)[-REMEMBERED_FATES:])

        has_diagnosis, silence_us = status.fate.is_diagnosis, seen.epoch_us - leader.used_us
        is_open = leader.used < ESTABLISHED or seen.is_forced or fit is None
        if is_open or (not has_diagnosis and (seen.maneuver or silence_us > _LONGEST_HOLD_US)):
            follows = leader.used > 1 and not has_diagnosis
            return now._led_by(now._started(seen, propagator, follows), status, follows)
        return now._challenged(seen, status, propagator)

    def _challenged(self, seen: Observation, status: Status, propagator: Propagator) -> "Estimator":
        assert self.leader is not None
        now, challenger = replace(self, run=self.run + 1), self.challenger
        if challenger:
            challenger, fit = _stepped(challenger, seen, propagator)
            if fit and challenger.fate == Fate.USED:
                if now._gives_way_to(challenger, status.fate):
                    return now._led_by(challenger, status, follows=status.fate == Fate.WILD)
                status = msgspec.structs.replace(status, user=challenger.first_us)
        # Wild fixes come in thousands, so among close ones a new start is tried ever more rarely.
        is_due = (
            now.run.bit_count() == 1 or challenger is None or seen.epoch_us - challenger.used_us >= 3 * _CONFIRMING_US
        )
        if status.user is None and is_due:
            challenger = now._started(seen, propagator, follows=status.fate == Fate.WILD)
            status = msgspec.structs.replace(status, user=challenger.first_us)
        return replace(now, challenger=challenger, recent=(*now.recent, status)[-REMEMBERED_FATES:])

    def _gives_way_to(self, challenger: Filter, fate: Fate) -> bool:
        """With a diagnosis against it, a challenger must have outlasted what the leader's orbit rests on."""
        leader = self.leader
        assert leader is not None
        span_us = challenger.used_us - challenger.first_us
        # In a feed that has many wild fixes, a few will agree by chance.
        wild = sum(one.fate == Fate.WILD for one in self.recent if one.epoch_us < leader.used_us)
        is_telling = span_us >= _CONFIRMING_US and _is_as_sharp(challenger, leader)
        if challenger.used < (2 if is_telling else _CONFIRMING_COUNT) + wild // 2:
            return False
        if fate == Fate.WILD or challenger.used_us - leader.used_us > _LONGEST_DIAGNOSIS_US:
            return True
        # A burn can hide a wrong time, so the states before the last burn do not vouch for the time.
        is_time = fate in (Fate.WRONG_TIME_SCALE, Fate.TIME_OFFSET)
        count, since_us = leader.vouched if is_time else (0, leader.first_us)
        return challenger.used > leader.used - count and span_us > leader.used_us - since_us

    def _started(self, seen: Observation, propagator: Propagator, follows: bool = False) -> Filter:
        """A new filter, with what is known of the forces and the feed. If it `follows`, a burn lies between."""
        if (old := self.leader) is None:
            return Filter.started(seen, self.forces, propagator.is_numerical)
        position_km, speed_km_s = old.bank.noise[old.bank.best].tolist()
        noise = (position_km, speed_km_s) if old.used >= ESTABLISHED else None
        new = Filter.started(seen, old.forces(), propagator.is_numerical, noise)
        story = old.bank.story(old.bank.best)
        if not self.was_established:
            # What led to an orbit that did not last was likelier a wild fix than a burn.
            story = tuple(one for one in story if one.is_expected or (one.before_us or 2**62) < old.first_us)
        if follows and 0 < seen.epoch_us - old.used_us <= LONGEST_FLIGHT_US:
            story += (_burn_between(old, seen, propagator),)
        _tell(new, story)
        return new

    def _led_by(self, new: Filter, status: Status, follows: bool = False) -> "Estimator":
        old, ancestors = self.leader, tuple(one for one in self.ancestors if one != new.first_us)
        if old and follows:
            ancestors = (*ancestors, old.first_us)[-_MOST_ANCESTORS:]
        # A lone wild fix must not make a well-founded orbit forgotten.
        is_better = (
            self.former is not None and self.former is not new and old and self.former.used > old.used < ESTABLISHED
        )
        status = msgspec.structs.replace(status, fate=Fate.USED, user=new.first_us)
        recent = (*self.recent, status)[-REMEMBERED_FATES:]
        former = self.former if is_better else old
        return replace(self, leader=new, challenger=None, former=former, ancestors=ancestors, run=0, recent=recent)

    def maneuvers(self) -> Story:
        """The burns of the last seven days that the measurements have shown, oldest first."""
        return shown_burns(self.leader) if self.leader else ()


def _tell(new: Filter, story: Story) -> None:
    """Give a filter that has just started the burns before it. None of them goes on."""
    new.bank.stories.fill(tuple(msgspec.structs.replace(one, before_us=one.before_us or new.epoch_us) for one in story))
    for last in story[-1:]:
        new.bank.set_state(GAINED, last.along_m_s / 1e3, last.sigma_m_s / 1e3)


def _is_as_sharp(one: Filter, other: Filter) -> bool:
    """Any two fixes agree if the feed is taken to be noisy enough."""
    return bool((np.array(one.noise_limits()) < 5.0 * np.array(other.noise_limits())).all())


def _needs_event(stepped: Filter, before: Filter) -> bool:
    """Whether its story has another end than it had before the measurement."""
    return bool(stepped.bank.stories[0][-1:] != before.bank.stories[before.bank.best][-1:])


def _needs_burn(stepped: Filter) -> bool:
    return stepped.vouched[1] == stepped.epoch_us


def _stepped(
    before: Filter, seen: Observation, propagator: Propagator, later_us: Sequence[int] = ()
) -> tuple[Filter, Fit | None]:
    """The filter after a measurement; or as it was, with None, if its orbit does not reach that time."""
    if 0 < seen.epoch_us - before.epoch_us <= LONGEST_FLIGHT_US:
        try:
            return before.after(seen, propagator, later_us)
        except (ArithmeticError, ValueError):
            pass
    return before, None


def _status_of(leader: Filter, fit: Fit) -> Status:
    user, reading = leader.first_us if leader.fate == Fate.USED else None, fit.reading
    if reading is None:
        return Status(leader.epoch_us, leader.fate, user, fit.distance_km, fit.speed_km_s)
    is_exact = reading.sigma < 1e-5 and reading.fate != Fate.WRONG_SATELLITE
    reading_km = fit.reading_km if is_exact else None
    fate = reading.fate if leader.fate.is_diagnosis else leader.fate
    return Status(leader.epoch_us, fate, user, fit.distance_km, fit.speed_km_s, reading.condition, reading_km)


def _is_outlier(seen: Observation, status: Status, leader: Filter, propagator: Propagator) -> bool:
    left_km_s = math.dist(leader.state(propagator)[3:], seen.teme[3:])
    return bool(left_km_s > max(0.8 * status.speed_km_s, _OUTLIER_SIGMAS * leader.bank.noise[leader.bank.best, 1]))


def _revised(recent: tuple[Status, ...], leader: Filter) -> tuple[Status, ...]:
    """The earlier statuses, as the hypothesis that is now the likeliest has them."""
    revised = list(recent)
    for index, fate in zip(reversed(range(len(recent))), leader.bank.fates[0, -2::-1].tolist(), strict=False):
        status = recent[index]
        if status.epoch_us <= leader.first_us or (status.fate == Fate.USED and status.user != leader.first_us):
            break
        if (fate == Fate.USED) != (status.fate == Fate.USED):
            user = leader.first_us if fate == Fate.USED else None
            revised[index] = msgspec.structs.replace(status, fate=Fate(fate), user=user)
    return tuple(revised)


def _burn_between(old: Filter, seen: Observation, propagator: Propagator) -> Maneuver:
    """A burn too large for the hypotheses, as far as the change of energy tells."""
    before = old.state(propagator)[:, None]
    log_motions = [steady_elements(one, old.sense)[LOG_MOTION, 0] for one in (before, np.array(seen.teme)[:, None])]
    speed_m_s = 1e3 * float(el.length(before[3:])[0])
    # The energy goes as the mean motion to the power of two thirds.
    along_m_s = float(
        np.nan_to_num(speed_m_s * (math.sqrt(max(2.0 - math.exp(np.diff(log_motions)[0] * 2 / 3), 0)) - 1))
    )
    size_m_s = max(abs(along_m_s), max(BURNS))
    return Maneuver(old.used_us, seen.epoch_us, size_m_s, None, seen.maneuver, False, along_m_s, 0.05 * size_m_s)


def digested(
    estimator: Estimator, points: Iterable[NormalPoint], propagator: Propagator
) -> Iterator[tuple[Estimator, NormalPoint]]:
    """The estimator after each normal point in turn."""
    points, waiting = iter(points), list[NormalPoint]()
    while waiting := [*waiting, *islice(points, _LOOK_AHEAD - len(waiting))]:
        point, *waiting = waiting
        if point.observation:
            later_us = [one.observation.epoch_us for one in waiting if one.observation]
            with np.errstate(all="ignore"):
                estimator = estimator.after(point.observation, propagator, later_us)
        yield estimator, point
