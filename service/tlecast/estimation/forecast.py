"""The estimator's orbit over a span of time, with its bounds."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from tlecast.estimation.bounds import Habits, Spread, spread_along
from tlecast.estimation.fates import Fate
from tlecast.estimation.filter import NEAR, Filter
from tlecast.estimation.first_state import USUAL_NOISE
from tlecast.estimation.hypotheses import Bank, Story
from tlecast.estimation.model import DRAG, EXCESS, ORBIT, STORM, LinearModel
from tlecast.numerics.arrays import Floats, Ints
from tlecast.orbit.arc import Arc
from tlecast.orbit.burn import Burn
from tlecast.orbit.time import MINUTE_US, SECOND_US
from tlecast.prediction.propagator import Propagator
from tlecast.prediction.state_transition import LOG_MOTION, states_of
from tlecast.prediction.track import Track

_OVERRUN_US = 5 * MINUTE_US
"""The rows run this far past the span, since a grazing pass is fitted over more than itself."""
_PLUNGE_US = 200 * SECOND_US
"""The last rows before re-entry are too far apart for the drag there."""
_SHORTEST_LIFE_US = 15 * MINUTE_US
_LIGHTEST = 1e-4


@dataclass
class Forecast:
    arcs: list[Arc]
    """In time order and adjoining, cut at each impulse and at both ends of each finite burn."""
    reentry: bool
    """The last arc ends early, because the satellite comes down."""
    spread: Spread
    teme: Floats
    """The estimate at the epoch of the last measurement."""
    decay_per_min: float
    """The rate of ln n from drag."""
    drag_measured: bool
    """The drag is known to better than half of itself."""


def forecast(
    leader: Filter, seen: Story, burns: Sequence[Burn], start_us: int, stop_us: int, propagator: Propagator
) -> Forecast:
    """The orbit over a span, and from the filter's time if that is earlier. `seen` holds the burns shown so far."""
    now_us, stop_us = leader.epoch_us, max(stop_us, leader.epoch_us + MINUTE_US)
    leader = replace(leader, bank=_believed(leader)).with_plan(propagator, burns)
    if (abs(_chosen(leader.bank)[ORBIT]) > NEAR).any() or start_us < now_us:
        leader = leader.anchored(propagator, burns, _chosen(leader.bank))
    bank, mean = leader.bank, _chosen(leader.bank)
    is_guess = leader.first_us == now_us and bank.covariance[0, DRAG, DRAG] > mean[DRAG] ** 2 and not burns
    track = Track(leader.anchor, propagator, may_be_rough=True) if is_guess else leader.track(propagator)

    ahead = LinearModel(track.rows(now_us, np.array([stop_us + _OVERRUN_US])), leader.sense)
    flown_us = now_us + round((ahead.seconds[-1] - ahead.seconds[0]) * SECOND_US)
    if flown_us < min(now_us + _SHORTEST_LIFE_US, stop_us):
        raise ArithmeticError("the satellite re-enters within minutes")
    end_us = stop_us if flown_us >= stop_us + _OVERRUN_US - 2 * SECOND_US else min(stop_us, flown_us - _PLUNGE_US)
    ignitions, habits = [row for row, _ in leader.ignitions(ahead, end_us)], Habits(seen, now_us - leader.first_us)
    tai_us, teme = _followed(ahead, mean, leader.sense, ignitions)
    spread, first = spread_along(ahead, bank, mean, ignitions, now_us, habits), teme[:, 0]
    if start_us < now_us:
        backwards = Track(leader.anchor, propagator, -1).rows(now_us, np.array([start_us - _OVERRUN_US]))
        behind = LinearModel(backwards, leader.sense)
        past_us, past = _followed(behind, mean, leader.sense, [])
        tai_us, teme = np.append(past_us[:0:-1], tai_us), np.hstack([past[:, :0:-1], teme])
        spread = spread.after(spread_along(behind, bank, mean, [], now_us, habits))

    cuts_us = {at_us for burn in burns for at_us in (burn.epoch_us, burn.end_us) if now_us <= at_us < end_us}
    edges_us = sorted({min(start_us, now_us), *cuts_us, end_us})
    arcs = [_arc(*span_us, tai_us, teme, span_us[1] == end_us, propagator) for span_us in pairwise(edges_us)]
    drag_m2_kg = max(float(mean[DRAG] + mean[STORM] / 2), 0.0)
    day = ahead.seconds[1:] <= ahead.seconds[0] + 86400.0
    decay_per_s = ahead.F[day, LOG_MOTION, DRAG].sum() / np.diff(ahead.seconds)[day].sum()
    is_measured = bool(np.sqrt(bank.covariance[bank.best, DRAG, DRAG]) < 0.5 * mean[DRAG])
    return Forecast(arcs, end_us < stop_us, spread, first, 60.0 * decay_per_s * drag_m2_kg, is_measured)


def _believed(leader: Filter) -> Bank:
    """The hypotheses that matter. A lone state says nothing of its noise, and is taken to be as good as is usual."""
    bank = leader.bank
    if leader.measured == 1:
        most = np.maximum(bank.noise[bank.best], USUAL_NOISE if leader.first_us < leader.epoch_us else 0.0)
        is_usual = (bank.noise <= 1.5 * most).all(1)
        bank = bank[is_usual & (bank.roughness <= bank.roughness[bank.best]).all(1)]
    bank = bank[bank.weights > _LIGHTEST]
    # Air that a storm has lifted sinks again, but a fall of the density stays.
    fall = np.minimum(bank.mean[:, STORM], 0.0)
    bank.mean[:, DRAG] += fall
    bank.mean[:, STORM] -= fall
    return bank


def _chosen(bank: Bank) -> Floats:
    """The mean of the hypotheses that tell the likeliest story. Halfway between two stories there is no satellite."""
    plots = [
        (len(story), story and (story[-1].before_us is None, story[-1].is_owed), fate == Fate.USED)
        for story, fate in zip(bank.stories, bank.fates[:, -1].tolist(), strict=True)
    ]
    shares = np.array([[one == other for other in plots] for one in plots]) * bank.weights
    weights = shares[shares.sum(1).argmax()]
    return np.asarray(weights @ bank.mean / weights.sum())


def _followed(model: LinearModel, mean: Floats, sense: float, ignitions: list[int]) -> tuple[Ints, Floats]:
    """The TAI of each row, and the state there of a satellite that starts from `mean`."""
    departures = [mean[ORBIT]]
    for row, (F, b) in enumerate(zip(model.F, model.b, strict=True)):
        if row in ignitions:
            mean = np.where(np.arange(len(mean)) == EXCESS, 0.0, mean)
        departures.append((mean := F @ mean + b)[ORBIT])
    teme = states_of(model.elements + np.array(departures).T, sense)
    # In the last minutes before re-entry no elements hold.
    teme = np.where(np.isfinite(teme).all(0), teme, model.rows.teme)
    return model.rows.dynamics.tai_us_at(model.seconds), teme


def _arc(start_us: int, stop_us: int, tai_us: Ints, teme: Floats, is_last: bool, propagator: Propagator) -> Arc:
    """Of two rows at a cut, the first ends one arc and the second begins the next."""
    iers = propagator.iers
    first = max(int(np.searchsorted(tai_us, iers.to_tai_us(start_us), "right")) - 1, 0)
    end = len(tai_us) if is_last else int(np.searchsorted(tai_us, iers.to_tai_us(stop_us))) + 1
    rows = first + np.unique(tai_us[first:end], return_index=True)[1]
    return Arc(start_us, stop_us, tai_us[rows], teme[:, rows], iers)
