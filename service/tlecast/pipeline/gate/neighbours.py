"""Whether a state lies where another satellite is expected. The estimator weighs that against other explanations."""

import math
from collections.abc import Callable, Mapping

from tlecast.orbit.state import State
from tlecast.orbit.time import DAY_US
from tlecast.pipeline.gate.expectation import Expectation
from tlecast.pipeline.record import Record

_SAME_PLANE_SHARE = 0.01
"""Of the angular momentum about the pole, which only burns and drag change."""
_FASTEST_NODE_RAD_DAY = 0.1
"""J2 turns no orbit's plane faster."""
_OLDEST_US = 5 * DAY_US
"""An orbit older than this is known so loosely that a state may fit it by chance."""


def neighbour_of(
    record: Record, state: State, records: Mapping[int, Record], expected: Callable[[Record, State], Expectation | None]
) -> tuple[int, float] | None:
    """The other satellite's number, and to how many km its place is known.

    `expected` gives a satellite's expectation if a state lies within it.
    """
    momentum, last = _momentum(state), record.evidence.latest
    size = math.hypot(*momentum)
    for other in records.values():
        if (known := other.evidence.latest) is None or other is record:
            continue
        theirs, age_us = _momentum(known), abs(known.epoch_us - state.epoch_us)
        if abs(theirs[2] - momentum[2]) > _SAME_PLANE_SHARE * size or age_us > _OLDEST_US:
            continue
        if math.dist(theirs, momentum) > (_SAME_PLANE_SHARE + _FASTEST_NODE_RAD_DAY * age_us / DAY_US) * size:
            continue
        # Two that fly as one, as when docked, make the same burn.
        if (there := expected(other, state)) and not (last and expected(other, last)):
            return other.norad_id, there.aside_km
    return None


def _momentum(state: State) -> tuple[float, float, float]:
    x, y, z, vx, vy, vz = state.teme
    return y * vz - z * vy, z * vx - x * vz, x * vy - y * vx
