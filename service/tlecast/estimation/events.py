"""What may happen to a satellite or its feed, and how often. Each event makes children of the likeliest hypotheses.

These tables are the estimator's tuning. Their rates are by trial on simulated lives and on real orbits.
"""

import math
from collections.abc import Iterable, Iterator, Sized
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from tlecast.estimation import model
from tlecast.estimation.hypotheses import Bank, Maneuver
from tlecast.estimation.model import DAY_S, EXCESS, GAINED, ORBIT, PERIODIC, THRUST, Transition
from tlecast.numerics.arrays import Bools, Floats
from tlecast.orbit.time import DAY_US, HOUR_US, MINUTE_US

BURNS = {0.015: 0.03, 0.1: 0.03, 0.5: 0.03, 2.5: 0.02, 12.0: 0.01}
"""The size of an unannounced burn in m/s, and how many there are in a day. The largest is above any station keeping."""
THRUSTS = {3e-6: 0.003, 5e-5: 0.01, 2e-3: 0.003, 0.1: 0.0003}
"""The same for the start or a change of a thrust, in m/s^2."""
CUTOFFS_A_DAY = 0.7
WEATHERS = {(0.03, 0.0): 0.3, (0.1, 0.0): 0.25, (0.1, 0.2): 0.05, (0.1, 0.7): 0.02, (0.6, 2.5): 0.005}
"""The same for a change to each kind of weather, from calm to a severe storm. See `Bank.weather`."""
DRAG_STEPS = {0.3: 0.03, 1.5: 0.01}
"""A lasting change of the drag, as a share of it: the satellite turns, or deploys something."""
ROUGHNESSES = {
    (1.0, 0.0): 0.05,
    (4.0, 0.0): 0.05,
    (16.0, 0.0): 0.02,
    (300.0, 0.0): 0.002,
    (4.0, 1.0): 0.002,
    (60.0, 4.0): 0.0005,
}
"""See `Bank.roughness`. A feed that is itself a prediction follows another force model."""
NOISE_CHANGES = {(5.0, 5.0): 0.01, (0.2, 0.2): 0.01, (1.0, 10.0): 0.002, (40.0, 40.0): 0.0005}
"""Factors on the feed's noise in position and in velocity."""


class Outcome(NamedTuple):
    share: float
    excess: float
    sigma: float


AS_PLANNED = Outcome(0.93, 0.0, 0.02)
"""The 2% is assumed: a round value for a calibrated thruster."""
_OUTCOMES = (AS_PLANNED, Outcome(0.03, 0.0, 0.4), Outcome(0.04, -1.0, 0.0))
"""A planned burn goes as planned, is weak or strong, or is not flown."""
LATE_BURNS_A_DAY, LATEST_US = 3.0, 8 * HOUR_US
"""One that was not flown may yet come, for so long."""
_VAGUE_M_S = 0.1
"""A thrust is known by what it gains along the track, so its story gives it no greater size than this."""
_JUST_BEFORE_SHARE, _PAIR_SHARE = 0.2, 0.3
_PAIR_SPREAD = 0.45
"""Of a pair's size. It is narrow enough that a storm, which lowers the orbit, does not pass for one."""
_LEFT_BY_A_PAIR = np.concatenate([[1.0], np.full(4, 0.05), np.ones(model.SIZE - 5)])
"""Two burns half an orbit apart change the height, and hardly the eccentricity or the plane."""
_ANNOUNCED_SHARE = 0.3
"""With `maneuver`, each size of burn is about as likely as none."""
_SAME_BURN_US, _SHORT_GAP_US = 20 * MINUTE_US, 7 * HOUR_US
"""Pushes this close together are one burn, where the measurements are close enough to tell."""
STORY_US = 7 * DAY_US
_LONGEST_STORY = 64
_TIMING_S = 3000.0
"""In a longer gap, a thrust's start and its size can no longer be traded for each other."""
_BURN, _THRUST, _WEATHER, _ROUGHNESS, _NOISE, _OUTCOME, _CUTOFF, _LATE, _DRAG_STEP = range(10, 100, 10)
"""Numbers for the kinds of event."""


class Gap(NamedTuple):
    """The time in which something may have happened."""

    after_us: int
    before_us: int
    step: Transition
    """From the last measurement."""
    chance_s: float
    """Since children were last made."""
    slack: Floats
    """For a burn of 1 km/s before the last measurement, if that was not used: the covariance of the orbit's shift."""
    is_announced: bool
    last_tenth: Transition | None = None
    """Of a long gap. A state is often made just after a burn, which noise over the whole gap would find unlikely."""


def _child(parents: Bank, can: Bools | None, event: int, a_day: float, gap: Gap) -> Bank:
    child = parents[np.ones(len(parents), bool) if can is None else can]
    child.log_weight += math.log(-math.expm1(-a_day * gap.chance_s / DAY_S))
    child.event[:] = event
    return child


def children(parents: Bank, gap: Gap) -> Iterator[Bank]:
    """The parents as they would be, had each event happened at some time in the gap."""
    yield from _burns(parents, gap)
    yield from _cutoffs(parents, gap)
    yield from _changes(parents, gap)


def _white_burn(gap: Gap) -> Floats:
    """A burn of 1 km/s at an unknown time is as good as white noise over the gap."""
    covariance: Floats = gap.step.Q[model.IMPULSE] / gap.step.seconds
    covariance[ORBIT, ORBIT] += gap.slack
    return covariance


def _raising_pair(gap: Gap) -> tuple[Floats, Floats]:
    """The mean and covariance for two burns of 1 km/s in all. Without it they would pass for a thrust that goes on."""
    mean = gap.step.F[:, model.ALONG_THRUST] / gap.step.seconds
    mean[THRUST] = 0.0
    covariance = (1.0 + _PAIR_SPREAD**2) * _white_burn(gap) - np.outer(mean, mean)
    return _LEFT_BY_A_PAIR * mean, np.outer(_LEFT_BY_A_PAIR, _LEFT_BY_A_PAIR) * covariance


def _change_of_thrust(gap: Gap, timing_share: float) -> Floats:
    """For 1 km/s^2."""
    Q, seconds = gap.step.Q, gap.step.seconds
    return np.asarray(Q[model.THRUST_CHANGE] / seconds + timing_share * min(seconds, _TIMING_S) * Q[model.IMPULSE])


def _burns(parents: Bank, gap: Gap) -> Iterator[Bank]:
    burn, is_thrusting = _white_burn(gap), parents.thrust_km_s2 > 0.0
    shapes = [(1.0, np.zeros(model.SIZE), burn)]
    if gap.last_tenth:
        just_before = gap.last_tenth.Q[model.IMPULSE] / gap.last_tenth.seconds
        shapes += [(_JUST_BEFORE_SHARE, np.zeros(model.SIZE), just_before), (_PAIR_SHARE, *_raising_pair(gap))]
    for index, (size_m_s, a_day) in enumerate(BURNS.items()):
        a_day = _ANNOUNCED_SHARE * DAY_S / gap.chance_s if gap.is_announced else a_day
        for share, mean, covariance in shapes:
            child = _child(parents, None, _BURN + index, share * a_day, gap)
            _begin_or_extend(child, gap, size_m_s, is_thrusting)
            child.mean += size_m_s / 1e3 * mean
            child.covariance += (size_m_s / 1e3) ** 2 * covariance
            yield child
    change = _change_of_thrust(gap, 0.01)
    for index, (size_m_s2, a_day) in enumerate(THRUSTS.items()):
        if size_m_s2 * gap.step.seconds < 10 * max(BURNS):
            child = _child(parents, None, _THRUST + index, a_day, gap)
            _begin_or_extend(child, gap, min(size_m_s2 * gap.step.seconds, _VAGUE_M_S), np.ones(len(child), bool))
            child.covariance += (size_m_s2 / 1e3) ** 2 * change
            yield child
    if (sizes_m_s := owed_m_s(parents, gap.after_us)).any():
        child = _child(parents, sizes_m_s > 0.0, _LATE, LATE_BURNS_A_DAY, gap)
        _begin_or_extend(child, gap, 0.0, is_thrusting[sizes_m_s > 0.0])
        child.covariance += (sizes_m_s[sizes_m_s > 0.0, None, None] / 1e3) ** 2 * burn
        yield child


def owed_m_s(bank: Bank, now_us: int) -> Floats:
    """For each hypothesis, the size of a planned burn that may yet come late, or zero."""
    lasts = [story[-1] if story else None for story in bank.stories]
    return np.array(
        [one.size_m_s if one and one.is_owed and now_us < one.after_us + LATEST_US else 0.0 for one in lasts]
    )


def _cutoffs(parents: Bank, gap: Gap) -> Iterator[Bank]:
    if (parents.thrust_km_s2 > 0.0).any():
        child = _child(parents, parents.thrust_km_s2 > 0.0, _CUTOFF, CUTOFFS_A_DAY, gap)
        child.covariance += child.thrust_km_s2[:, None, None] ** 2 * _change_of_thrust(gap, 0.1)
        # The thrust has changed, and is now known to be zero: a measurement without noise.
        gain = child.covariance[:, :, THRUST] @ np.linalg.inv(child.covariance[:, THRUST, THRUST])
        child.mean -= (gain @ child.mean[:, THRUST, None])[..., 0]
        child.covariance -= gain @ child.covariance[:, THRUST]
        child.set_state(THRUST, 0.0, 0.0)
        _begin_or_extend(child, gap, 0.0, np.zeros(len(child), bool))
        yield child

    # A planned burn that is under way may be stopped too.
    is_burning = np.array([bool(story) and (story[-1].before_us or 0) > gap.before_us for story in parents.stories])
    if (is_burning := is_burning & (parents.mean[:, EXCESS] > -1.0)).any():
        child = _child(parents, is_burning, _CUTOFF + 1, 1.0 - AS_PLANNED.share, gap)
        lost = gap.step.F[:, EXCESS] - np.eye(model.SIZE)[EXCESS]
        child.mean -= lost / 2
        child.covariance += np.outer(lost, lost) / 12 + lost[GAINED] ** 2 / 12 * _white_burn(gap)
        child.set_state(EXCESS, -1.0, 0.0)
        for row, story in enumerate(child.stories):
            child.stories[row] = *story[:-1], replace(story[-1], before_us=gap.before_us, is_expected=False)
        yield child


def _changes(parents: Bank, gap: Gap) -> Iterator[Bank]:
    """Of the weather, the force model, the drag and the feed's noise. They are made as one bank, which is quicker."""
    kinds: list[tuple[int, Sized]] = [
        (_WEATHER, WEATHERS),
        (_ROUGHNESS, ROUGHNESSES),
        (_DRAG_STEP, DRAG_STEPS),
        (_NOISE, NOISE_CHANGES),
    ]
    events = [first + index for first, table in kinds for index in range(len(table))]
    a_day = [rate for table in (WEATHERS, ROUGHNESSES, DRAG_STEPS, NOISE_CHANGES) for rate in table.values()]
    rows = np.tile(np.arange(len(parents)), len(events))
    child, event = parents[rows], np.repeat(events, len(parents))
    child.event[:] = event
    child.log_weight += np.repeat(np.log(-np.expm1(-np.array(a_day) * gap.chance_s / DAY_S)), len(parents))

    def of(first: int, table: Sized) -> Bools:
        return np.asarray((first <= event) & (event < first + len(table)))

    def each(table: Iterable[object]) -> Floats:
        return np.repeat(np.array(list(table)), len(parents), axis=0)

    is_weather, is_roughness, is_step = of(_WEATHER, WEATHERS), of(_ROUGHNESS, ROUGHNESSES), of(_DRAG_STEP, DRAG_STEPS)
    child.weather[is_weather], child.roughness[is_roughness] = each(WEATHERS), each(ROUGHNESSES)
    child.noise[of(_NOISE, NOISE_CHANGES)] *= each(NOISE_CHANGES)
    child.set_state(PERIODIC, 0.0, 0.0, child.roughness[:, 1] == 0.0)
    # The noise that the new kind would have added over the gap.
    more = np.maximum(child.noise_sizes() ** 2 - parents.noise_sizes()[rows] ** 2, 0.0)
    more[is_step, model.WALK] += (each(DRAG_STEPS) * child.drag_m2_kg[is_step]) ** 2 * DAY_S / gap.step.seconds
    child.covariance += np.tensordot(more, gap.step.Q, 1)
    spread = np.maximum(child.fading_sigmas() ** 2 - parents.fading_sigmas()[rows] ** 2, 0.0)
    np.einsum("hii->hi", child.covariance)[:] += spread
    is_same = (child.weather == parents.weather[rows]).all(1) & (child.roughness == parents.roughness[rows]).all(1)
    yield child[~(is_same & (is_weather | is_roughness))]


def _begin(bank: Bank, row: int, maneuver: Maneuver) -> None:
    told = [one for one in bank.story(row) if (one.before_us or maneuver.after_us) > maneuver.after_us - STORY_US]
    bank.stories[row] = *told[1 - _LONGEST_STORY :], maneuver
    bank.set_state(GAINED, 0.0, 0.0, row)


def _begin_or_extend(bank: Bank, gap: Gap, size_m_s: float, goes_on: Bools) -> None:
    """Put an unannounced push into each story, as a new burn or as more of the last."""
    is_owed = owed_m_s(bank, gap.after_us) > 0.0
    for row, story in enumerate(bank.stories):
        before_us, last = None if goes_on[row] else gap.before_us, story[-1] if story else None
        since_us = gap.after_us - (last.before_us or gap.after_us) if last else DAY_US
        is_adjacent = since_us <= _SAME_BURN_US and gap.before_us - gap.after_us < _SHORT_GAP_US
        if last and (last.before_us is None or since_us < 0 or is_adjacent or is_owed[row]):
            # A slight push during a planned burn is only part of that burn's error.
            is_expected = last.is_expected and (last.planned_m_s is None or size_m_s < 0.1 * last.size_m_s)
            before_us = before_us and max(before_us, last.before_us or 0)
            changes = {"before_us": before_us, "size_m_s": max(size_m_s, last.size_m_s), "is_expected": is_expected}
            bank.stories[row] = *story[:-1], replace(last, is_owed=False, **changes)
        else:
            _begin(bank, row, Maneuver(gap.after_us, before_us, size_m_s, is_expected=gap.is_announced))


def without_thrust(bank: Bank, now_us: int) -> Bank:
    bank = bank[np.arange(len(bank))]
    bank.set_state(THRUST, 0.0, 0.0)
    for row, story in enumerate(bank.stories):
        bank.stories[row] = tuple(replace(one, before_us=one.before_us or now_us) for one in story)
    return bank


def ignited(bank: Bank, planned: Maneuver) -> Bank:
    """The hypotheses at the ignition of a planned burn, for each way in which it may go."""
    banks = []
    for index, outcome in enumerate(_OUTCOMES):
        child = bank[np.arange(len(bank))]
        child.log_weight += math.log(outcome.share)
        child.set_state(EXCESS, outcome.excess, outcome.sigma)
        child.event[:] = _OUTCOME + index if index else child.event
        for row in range(len(child)):
            _begin(child, row, replace(planned, is_expected=outcome is AS_PLANNED, is_owed=outcome.excess == -1.0))
        banks.append(child)
    return Bank.joined(banks)
