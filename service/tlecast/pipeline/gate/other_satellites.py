"""Whether a state that does not fit its own satellite is another's."""

import math
from collections.abc import Mapping

from tlecast.orbit.iers import Iers
from tlecast.orbit.state import State
from tlecast.orbit.time import DAY_US
from tlecast.pipeline.gate.diagnosis import CLEAR_SCORE, Diagnosis, distance_text
from tlecast.pipeline.gate.expectation import expected_at, noise_of
from tlecast.pipeline.gate.mismatch import Mismatch, mismatch_of
from tlecast.pipeline.record import Record

_SAME_PLANE_SHARE = 0.01
"""Of the angular momentum about the pole, which only burns and drag change."""
_FASTEST_NODE_RAD_DAY = 0.1
"""J2 turns no orbit's plane faster."""
_SMALL_FLEET = 200
"""Searching this many satellites takes a few tenths of a millisecond."""
_WORTH_SEARCH_M = 10_000.0
"""A larger fleet is searched only for a miss that a noisy feed does not have with every state."""
_NEAR_M = 3000.0
"""No state comes this near another orbit, in every element, by chance."""
_OLDEST_S = 5 * 86400.0
"""An orbit older than this is known so loosely that it may."""


class OtherSatellites:
    def __init__(self, records: Mapping[int, Record], iers: Iers) -> None:
        self._records, self._iers = records, iers

    def neighbour(self, record: Record, state: State, mismatch: Mismatch) -> Diagnosis | None:
        """Another satellite that the state fits so well that this is likelier than the burn which would explain it."""
        is_worth_search = mismatch.distance_m > _WORTH_SEARCH_M or len(self._records) <= _SMALL_FLEET
        if mismatch.score < CLEAR_SCORE or not is_worth_search or (last := record.evidence.latest) is None:
            return None
        for fit, other in self._satellites_near(state):
            # Two that fly as one, as when docked, make the same burn.
            before = expected_at(other, last.epoch_us, noise_of(other, last), self._iers)
            was_here = before is not None and 1e3 * math.dist(before.teme[:3], last.teme[:3]) < mismatch.distance_m / 2
            has_moved = other.evidence.step_behind(state.epoch_us) is not None
            if fit.score <= 1.0 and fit.expected.is_precise and not was_here and not has_moved:
                return _wrong_satellite(fit, other)
        return None

    def any_other(self, state: State) -> Diagnosis | None:
        for fit, other in self._satellites_near(state):
            if fit.score <= 1.0 or max(abs(fit.lead_m), fit.aside_m) < _NEAR_M:
                return _wrong_satellite(fit, other)
        return None

    def _satellites_near(self, state: State) -> list[tuple[Mismatch, Record]]:
        """The other satellites that are about where the state is, the best fit first."""
        momentum, near = _momentum(state), []
        size = math.hypot(*momentum)
        for other in self._records.values():
            if (known := other.evidence.latest) is None or other.norad_id == state.norad_id:
                continue
            theirs, days = _momentum(known), abs(known.epoch_us - state.epoch_us) / DAY_US
            if abs(theirs[2] - momentum[2]) > _SAME_PLANE_SHARE * size:
                continue
            if math.dist(theirs, momentum) > (_SAME_PLANE_SHARE + _FASTEST_NODE_RAD_DAY * days) * size:
                continue
            expected = expected_at(other, state.epoch_us, noise_of(other, state), self._iers)
            if expected is None or abs(expected.age_s) > _OLDEST_S:
                continue
            if 1e3 * math.dist(state.teme[:3], expected.teme[:3]) < _NEAR_M + 3.0 * expected.lead_m:
                near.append((mismatch_of(state.teme, expected), other))
        return sorted(near, key=lambda pair: pair[0].score)


def _wrong_satellite(fit: Mismatch, other: Record) -> Diagnosis:
    text = f"fits the orbit of satellite {other.norad_id} to {distance_text(fit.distance_m)}"
    return Diagnosis("wrong_satellite", text)


def _momentum(state: State) -> tuple[float, float, float]:
    x, y, z, vx, vy, vz = state.teme
    return y * vz - z * vy, z * vx - x * vz, x * vy - y * vx
