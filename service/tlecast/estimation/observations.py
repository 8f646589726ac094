"""What the estimator is given, and the normal points that dense fixes are reduced to."""

import math
from collections.abc import Iterable, Iterator
from itertools import chain, groupby

import msgspec
import numpy as np
from msgspec.structs import replace

from tlecast.estimation.fates import Fate
from tlecast.numerics.arrays import Floats
from tlecast.orbit.arc import coast
from tlecast.orbit.burn import Burn
from tlecast.orbit.elements import length
from tlecast.orbit.time import MINUTE_US, SECOND_US

_BIN_US = 5 * MINUTE_US
"""Coasting to the middle of this errs by decimetres."""
_LEAST_FIXES, _MOST_UNAVERAGED = 4, 10
"""Fewer cannot outvote a wild one."""
_CORE_SHARE = 0.3
"""The fixes that agree best set the scale, so most may be wild."""
_MOST_CANDIDATES, _ROUNDS = 64, 3
_AVERAGED, _WILD = 3.5, 10.0
"""Multiples of that scale. A fix between the two is neither averaged nor reported."""
_LEAST_SCALES, _MOST_SCALES = np.array([[3e-4], [3e-6]]), np.array([[3.0], [0.03]])
"""In km and km/s: what coasting errs by in a bin of one minute, and more than any receiver's noise."""
_LEAST_WILD = np.array([[0.3], [3e-3]])
"""A fix that is nearer than this is not worth telling of."""
_GENTLE_M_S2 = 1e-4
_SAME_RADIUS_KM, _SAME_HEIGHT_KM = 1e-7, 0.03
"""A position that is sent again keeps its radius in any frame, and its z but for the wander of the pole."""


class Observation(msgspec.Struct, frozen=True, omit_defaults=True, gc=False):
    """A state, a fix, or a normal point of several."""

    epoch_us: int
    teme: tuple[float, ...]
    labels: tuple[str, str] = ("TEME", "UTC")
    """The sender's frame and time scale."""
    burns: tuple[Burn, ...] = ()
    """Those that were planned for the time before it, and those still to come."""
    covariance: tuple[float, ...] | None = None
    maneuver: bool = False
    """The sender says that the orbit was changed."""
    is_forced: bool = False
    """It is to be followed, whatever it contradicts."""
    is_doubted: bool = False
    """It is known to be mislabelled, so it establishes nothing."""
    neighbour: tuple[int, float] | None = None
    """Another satellite that it fits, and to how many km that one's place is known."""
    count: int = 1
    """The fixes that were averaged."""
    is_table_row: bool = False
    """Its error is its covariance alone. It has none of the feed's noise, and no receiver's clock."""

    def repeats(self, earlier: tuple[float, ...]) -> bool:
        """Whether a receiver that has lost its lock has sent its last position under a new time."""
        same_radius = abs(math.hypot(*self.teme[:3]) - math.hypot(*earlier[:3])) < _SAME_RADIUS_KM
        return same_radius and self.teme[2] != 0.0 and abs(self.teme[2] - earlier[2]) < _SAME_HEIGHT_KM


class NormalPoint(msgspec.Struct, frozen=True, gc=False):
    """What some minutes' fixes come to."""

    observation: Observation | None
    """None if all were set aside."""
    members_us: tuple[int, ...]
    """The fixes that share its fate."""
    set_aside: tuple[tuple[int, Fate], ...] = ()


def bin_of(one: Observation, bin_us: int = _BIN_US) -> tuple[object, ...]:
    """Neighbours for which this is the same are averaged."""
    begun = [burn for burn in one.burns if burn.epoch_us < one.epoch_us] if one.burns else []
    is_burning = bool(begun) and any(
        one.epoch_us <= burn.end_us and math.hypot(*burn.delta_v_m_s) > _GENTLE_M_S2 * burn.duration_s for burn in begun
    )
    if one.maneuver or one.is_forced or one.neighbour:
        return (one.epoch_us,)
    return (
        one.epoch_us // (bin_us // 10 if is_burning else bin_us),
        is_burning,
        one.labels,
        one.burns,
        len(begun),
        one.is_doubted,
    )


def normal_points(
    observations: Iterable[Observation], previous: tuple[float, ...] | None, bin_us: int = _BIN_US
) -> Iterator[NormalPoint]:
    """`previous` is the state before the first."""
    for _, group in groupby(observations, lambda one: bin_of(one, bin_us)):
        fresh, repeated = [], []
        for one in group:
            if previous and one.repeats(previous) and not one.is_forced:
                repeated.append((one.epoch_us, Fate.REPEATED))
            else:
                fresh.append(one)
            previous = one.teme
        yield from _reduced(fresh)
        if repeated:
            yield NormalPoint(None, (), tuple(repeated))


def _apart(differences: Floats) -> Floats:
    return np.array([length(differences[:3]), length(differences[3:])])


def _sampled(fixes: list[Observation]) -> Iterator[NormalPoint]:
    """The filter takes each. Of many that agree on nothing, a sample shows whether any is good."""
    stride = len(fixes) // _MOST_UNAVERAGED + 1
    for first in range(0, len(fixes), stride):
        yield NormalPoint(fixes[first], tuple(one.epoch_us for one in fixes[first : first + stride]))


def _reduced(fixes: list[Observation]) -> Iterable[NormalPoint]:
    """One point, if the fixes agree but for wild ones."""
    if len(fixes) < _LEAST_FIXES:
        return _sampled(fixes)
    middle = fixes[len(fixes) // 2]
    epochs_us, given = np.array([one.epoch_us for one in fixes]), np.array([one.teme for one in fixes]).T
    seconds = (epochs_us - middle.epoch_us) / SECOND_US
    states = np.nan_to_num(coast(given, -seconds))
    distances = _apart(states[:, :: len(fixes) // _MOST_CANDIDATES + 1, None] - states[:, None])
    reach = np.maximum(
        np.sort(distances)[:, :, max(round(_CORE_SHARE * len(fixes)), 2)], _LEAST_SCALES * np.ptp(seconds) / 60
    )
    centre = int(reach.prod(0).argmin())
    misses, scales = distances[:, centre], reach[:, centre, None]
    is_averaged, is_off = (misses <= _AVERAGED * scales).all(0), (misses > _WILD * scales).any(0)
    if (scales > _MOST_SCALES).any():
        return _sampled(fixes)
    # Those that are off together at one end may lie beyond a burn or a step of the clock, which is the filter's to say.
    if is_off.sum() > 1 and len(steps := np.flatnonzero(np.diff(is_off)) + 1) == 1:
        return chain(_reduced(fixes[: steps[0]]), _reduced(fixes[steps[0] :]))

    # Coasting a fix has put the noise of its velocity into its position. A line through the positions has none of it.
    mean, seconds = states[:, is_averaged].mean(1), seconds[is_averaged]
    residuals_km = (given[:, is_averaged] - coast(np.repeat(mean[:, None], len(seconds), axis=1), seconds))[:3].T
    design, weights = np.column_stack([np.ones(len(seconds)), seconds]), np.ones((len(seconds), 1))
    for _ in range(_ROUNDS):
        line = np.linalg.lstsq(weights * design, weights * residuals_km, rcond=None)[0]
        left_km = length((residuals_km - design @ line).T)
        weights = 1.0 / np.maximum(left_km / (2.0 * np.median(left_km) + 1e-9), 1.0)[:, None]
    mean[:3] += line[0]

    is_wild = is_off & (misses > _LEAST_WILD).any(0)
    count = sum(one.count for one, is_in in zip(fixes, is_averaged.tolist(), strict=True) if is_in)
    wild = tuple((epoch_us, Fate.WILD) for epoch_us in epochs_us[is_wild].tolist())
    seen = replace(middle, teme=tuple(mean.tolist()), count=count)
    return [NormalPoint(seen, tuple(epochs_us[~is_wild].tolist()), wild)]
