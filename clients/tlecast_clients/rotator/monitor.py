"""Judging the antenna by what the rotator reads back."""

import math
from dataclasses import dataclass

from tlecast.log import Log
from tlecast.orbit.time import SECOND_US
from tlecast_clients.rotator.motors import Reading

_LAGGING_US = 5 * SECOND_US
"""A few readings, so that one bad one raises no alarm."""
_STUCK_US = 15 * SECOND_US
_MOVED_DEG = 1.5
"""More than the jitter of a controller that reads whole degrees. A motor of 0.1 degree a second still moves so far."""
_STALLED_DEG = 3.0
"""Controllers have a dead band of their own, of up to about two degrees, within which they do not start a motor."""


@dataclass
class _Axis:
    name: str
    angle_deg: float = math.nan
    """Where it has stood since `still_since_us`; NaN while it is where it was sent."""
    still_since_us: int = 0
    stuck: bool = False


class StallWatch:
    """Warns when a motor stands still though it is far from where it was sent."""

    def __init__(self, axes: tuple[str, str], log: Log) -> None:
        self._log, self._axes = log, [_Axis(name) for name in axes]

    def take(self, reading: Reading) -> None:
        commanded = reading.commanded or reading.position
        for axis, angle_deg, commanded_deg in zip(self._axes, reading.position, commanded, strict=True):
            arrived = _apart_deg(angle_deg, commanded_deg) <= _STALLED_DEG
            if arrived or not _apart_deg(angle_deg, axis.angle_deg) <= _MOVED_DEG:
                if axis.stuck:
                    self._log.info("antenna_moving", axis=axis.name)
                axis.angle_deg = math.nan if arrived else angle_deg
                axis.still_since_us, axis.stuck = reading.at_us, False
            elif not axis.stuck and reading.at_us - axis.still_since_us > _STUCK_US:
                axis.stuck = True
                self._log.warning(
                    "antenna_stuck", axis=axis.name, at_deg=angle_deg, commanded_deg=round(commanded_deg, 2)
                )


def _apart_deg(first_deg: float, second_deg: float) -> float:
    return abs((first_deg - second_deg + 180.0) % 360.0 - 180.0)


class PointingRecord:
    """One pass's pointing error, with a warning while the antenna lags behind its path.

    An antenna that had no time to get into position is judged from when it arrives, or from `due_us`.
    """

    def __init__(self, tolerance_deg: float, due_us: int, log: Log) -> None:
        self._tolerance_deg, self._due_us, self._log = tolerance_deg, due_us, log
        self._count, self._worst_deg, self._squares_deg2 = 0, 0.0, 0.0
        self._behind_since_us: int | None = None
        self._warned = False

    def take(self, at_us: int, error_deg: float, lag_deg: float) -> None:
        """`error_deg` is measured from the satellite, and `lag_deg` from the planned path."""
        behind = lag_deg > self._tolerance_deg
        if behind and not self._count and at_us < self._due_us:
            return
        self._count += 1
        self._worst_deg, self._squares_deg2 = max(self._worst_deg, error_deg), self._squares_deg2 + error_deg**2
        if not behind:
            if self._warned:
                self._log.info("antenna_on_target")
            self._behind_since_us, self._warned = None, False
        elif self._behind_since_us is None:
            self._behind_since_us = at_us
        elif not self._warned and at_us - self._behind_since_us >= _LAGGING_US:
            self._warned = True
            self._log.warning("antenna_lagging", lag_deg=round(lag_deg, 2), tolerance_deg=self._tolerance_deg)

    def summary(self) -> dict[str, float | None]:
        return {
            "worst_error_deg": round(self._worst_deg, 3) if self._count else None,
            "rms_error_deg": round(math.sqrt(self._squares_deg2 / self._count), 3) if self._count else None,
            "readings": self._count,
        }
