"""The estimator, run over a whole log: which rows it uses, why it sets the others aside, and the burns between."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from tlecast.estimation.checkpoint import checkpoint_of
from tlecast.estimation.estimator import ESTABLISHED, LONGEST_PAST_US, Estimator, Status, digested
from tlecast.estimation.fates import LEAP_US, Fate
from tlecast.estimation.first_state import Forces
from tlecast.estimation.hypotheses import Maneuver
from tlecast.estimation.observations import NormalPoint, Observation, normal_points
from tlecast.numerics.arrays import Bools, Ints
from tlecast.orbit.time import DAY_US, HOUR_US
from tlecast.prediction.propagator import Propagator

Observations = Callable[[], Iterable[Observation]]

_EXAMPLES = 3
_TRIAL_POINTS, _FALSE_START_US = 16, 2 * HOUR_US
"""After so many measurements it is clear whether the first ones, of at most so long, misled the filter."""
_NOBODY = -(2**62)


@dataclass
class Screening:
    fates: Ints
    """For each row."""
    examples: list[Status]
    """The first few rows of each fate but `USED`."""
    burns: list[Maneuver]
    checkpoint: bytes
    """The estimator after the last row that it used, up to the time that was asked for; empty if there is none."""
    noise: tuple[float, float] | None
    """As `Filter.noise_limits`; None if no orbit was established."""
    speed_noise_km_s: float

    @property
    def is_used(self) -> Bools:
        return np.asarray(self.fates == Fate.USED)


def screened(
    epochs_us: Ints, observations: Observations, until_us: int, forces: Forces, propagator: Propagator, first: int = 0
) -> Screening:
    """The observations come at these rising epochs, and none is kept. Those before the row `first` are wild."""
    fates, users = np.zeros(len(epochs_us), np.int64), np.full(len(epochs_us), _NOBODY)
    last_us = int(epochs_us[epochs_us <= max(until_us, epochs_us[0])][-ESTABLISHED:][0])
    old = int(np.searchsorted(epochs_us, last_us - LONGEST_PAST_US))
    # Rows that are too old to matter are not judged, but a lone one has a wrong date.
    is_unjudged = np.arange(len(epochs_us)) < (0 if old < ESTABLISHED <= len(epochs_us) - old else old)
    recent = islice(observations(), max(first, old), None)
    members: dict[int, Ints] = {}
    seen: dict[int, Status] = {}
    kept: dict[int | None, Estimator] = {}
    burns: list[Maneuver] = []
    estimator, last, taken, begun = Estimator(forces), None, 0, list[int]()
    for estimator, point in digested(Estimator(forces), normal_points(recent, None), propagator):
        for at_us, fate in point.set_aside:
            fates[np.searchsorted(epochs_us, at_us)] = fate
        if (last := point.observation or last) is None or point.observation is None:
            continue
        members[last.epoch_us] = np.searchsorted(epochs_us, point.members_us)
        members = {one.epoch_us: members[one.epoch_us] for one in estimator.recent}
        for status in estimator.recent:
            rows = members[status.epoch_us]
            fates[rows], users[rows] = status.fate, _NOBODY if status.user is None else status.user
            if status.distance_km and len(seen) < 10_000:
                seen[status.epoch_us] = status
        _note(estimator, point, until_us, kept, burns)
        if (taken := taken + 1) == _TRIAL_POINTS and not first and (again_us := _end_of_false_start(estimator, begun)):
            return screened(epochs_us, observations, until_us, forces, propagator, int((epochs_us < again_us).sum()))
        begun += [last.epoch_us] * (len(begun) < ESTABLISHED)

    estimator = _without_lone_end(estimator, last, until_us)
    assert estimator.leader is not None
    accepted = [estimator.leader.first_us, *estimator.ancestors]
    is_used = np.isin(users, accepted) | is_unjudged
    if not estimator.was_established:
        # Nothing is known well enough to doubt a state by.
        is_used |= users != _NOBODY
        accepted = [one for one in kept if one is not None]
    fates = np.where(is_used, Fate.USED, np.where(fates == Fate.USED, Fate.WILD, fates))
    at_end = max((kept[one] for one in accepted if one in kept), key=_time_of, default=None)
    return Screening(
        fates,
        _examples(epochs_us, fates, seen, estimator),
        _with_latest(burns, estimator),
        checkpoint_of(at_end) if at_end else b"",
        _noise_of(estimator),
        float(estimator.leader.bank.noise[estimator.leader.bank.best, 1]),
    )


def _time_of(estimator: Estimator) -> int:
    return estimator.leader.used_us if estimator.leader else _NOBODY


def _note(
    estimator: Estimator, point: NormalPoint, until_us: int, kept: dict[int | None, Estimator], burns: list[Maneuver]
) -> None:
    """Keep the estimator after each leader's last used measurement, and the burns before they are forgotten."""
    status, leader = estimator.recent[-1], estimator.leader
    if leader is None or status.fate != Fate.USED:
        return
    if point.members_us[0] <= until_us or not kept:
        kept[status.user] = estimator
        living = {*estimator.ancestors[-2:], *(one.first_us for one in (leader, estimator.former) if one)}
        for name in [name for name in kept if name not in living][:-1]:
            del kept[name]
    if len(estimator.recent) > 1 and estimator.recent[-2].epoch_us // DAY_US != status.epoch_us // DAY_US:
        burns[:] = _with_latest(burns, estimator)


def _with_latest(burns: Sequence[Maneuver], estimator: Estimator) -> list[Maneuver]:
    """The estimator's word on the last days replaces any earlier one."""
    latest, since_us = estimator.maneuvers(), _time_of(estimator) - 5 * DAY_US
    since_us = min([since_us, *(one.after_us for one in latest)])
    return [*(one for one in burns if one.after_us < since_us), *latest]


def _end_of_false_start(estimator: Estimator, begun_us: list[int]) -> int | None:
    """A burn among a log's first fixes, before any orbit was established, is likelier to be a wild fix."""
    assert estimator.leader is not None
    bank, soon_us = estimator.leader.bank, begun_us[0] + _FALSE_START_US
    early = [one for one in bank.story(bank.best) if one.after_us <= begun_us[-1] and not one.is_expected]
    ends_us = [one.before_us for one in early if one.before_us and one.planned_m_s is None and one.size_m_s > 0.1]
    return max((end_us for end_us in ends_us if end_us <= soon_us), default=None)


def _without_lone_end(estimator: Estimator, last: Observation | None, until_us: int) -> Estimator:
    """A last row that fits nothing has a wrong date sooner than a new orbit, unless that date was asked for."""
    leader, former = estimator.leader, estimator.former
    if not (leader and former and last) or last.maneuver or 0 <= until_us - last.epoch_us < LEAP_US:
        return estimator
    if leader.used == 1 and estimator.was_established:
        return replace(estimator, leader=former, former=None)
    return estimator


def _examples(epochs_us: Ints, fates: Ints, seen: dict[int, Status], estimator: Estimator) -> list[Status]:
    leader = estimator.leader
    assert leader is not None
    is_far = (epochs_us > leader.used_us + LEAP_US) | (epochs_us < epochs_us[fates == Fate.USED][0] - LEAP_US)
    fates[is_far & (fates != Fate.USED)] = Fate.MISDATED
    examples = []
    for fate in np.unique(fates[fates != Fate.USED]).tolist():
        for at_us in epochs_us[fates == fate][:_EXAMPLES].tolist():
            near = [one for one in seen.values() if one.fate in (fate, Fate.USED) and abs(one.epoch_us - at_us) < 3e8]
            known = min(near, key=lambda one: abs(one.epoch_us - at_us), default=None)
            facts = (known.distance_km, known.speed_km_s, known.condition, known.reading_km) if known else ()
            examples.append(Status(at_us, Fate(fate), None, *facts))
    return examples


def _noise_of(estimator: Estimator) -> tuple[float, float] | None:
    return estimator.leader.noise_limits() if estimator.leader and estimator.is_established else None
