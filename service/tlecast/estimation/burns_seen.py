"""Which of the burns in a filter's stories are worth telling of. The filter follows them all in any case."""

import numpy as np

from tlecast.estimation.events import STORY_US
from tlecast.estimation.filter import Filter
from tlecast.estimation.hypotheses import Maneuver, Story
from tlecast.estimation.model import GAINED
from tlecast.orbit.time import HOUR_US, SECOND_US

_BELIEVED_SHARE = 0.9
_LEAST_M_S, _LEAST_SIGMAS = 0.005, 3.0
_SGP4_M_S = 0.07
"""Where either the feed or the track comes from SGP4, its errors pass for burns of up to this."""
_SIDEWAYS_M_S = 0.5
"""A burn of this size counts even if it gained nothing along the track."""
_STORM_DRAGS, _MOST_STORM_M_S = 4.0, 0.09
"""A slowing by less than so many times the drag cannot be told from a storm."""
_SAME_TIME_US = 6 * HOUR_US
"""Hypotheses differ by hours on when a small burn was."""
_SUSPECT_SHARE, _SUSPECT_KM_S = 0.02, 1e-4


def shown_burns(leader: Filter) -> Story:
    """Those of the last seven days, oldest first."""
    story = leader.bank.story(leader.bank.best)
    return tuple(one for one in story if _end_us(one) > leader.used_us - STORY_US and _is_shown(one, leader))


def _end_us(burn: Maneuver) -> int:
    return burn.before_us or 2**62


def _is_shown(burn: Maneuver, leader: Filter) -> bool:
    if burn.after_us >= leader.used_us:
        # No measurement that was used has followed it.
        return False
    if burn.planned_m_s is not None:
        return True
    bank = leader.bank
    gravity, periodic = bank.roughness[bank.best]
    follows_sgp4 = gravity > 50.0 or periodic > 0.0
    least_m_s = max(_SGP4_M_S if follows_sgp4 else _LEAST_M_S, _LEAST_SIGMAS * burn.sigma_m_s)
    if burn.along_m_s < 0.0:
        storm_m_s = _STORM_DRAGS * leader.air_m_s2 * (min(_end_us(burn), leader.used_us) - burn.after_us) / SECOND_US
        least_m_s = max(least_m_s, storm_m_s if burn.before_us is None else min(storm_m_s, _MOST_STORM_M_S))
    if abs(burn.along_m_s) <= least_m_s and burn.size_m_s < _SIDEWAYS_M_S * (4.0 if follows_sgp4 else 1.0):
        return False
    has_it = [any(_overlap(burn, other) for other in story) for story in bank.stories]
    return bool(bank.weights[has_it].sum() > _BELIEVED_SHARE)


def _overlap(one: Maneuver, other: Maneuver) -> bool:
    return one.after_us < _end_us(other) + _SAME_TIME_US and other.after_us < _end_us(one) + _SAME_TIME_US


def suspects_burn(leader: Filter) -> bool:
    """Whether enough weight to widen the bounds has an unannounced burn just before the last measurement."""
    bank = leader.bank
    is_new = [bool(one) and one[-1].before_us == leader.epoch_us and not one[-1].is_expected for one in bank.stories]
    return bool(bank.weights[np.array(is_new) & (abs(bank.mean[:, GAINED]) > _SUSPECT_KM_S)].sum() > _SUSPECT_SHARE)
