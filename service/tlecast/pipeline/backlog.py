"""The satellites that wait for refinement, and whose turn it is."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np

from tlecast.config import Station
from tlecast.orbit.iers import Iers
from tlecast.orbit.models.model import sgp4_track
from tlecast.orbit.models.omm import record_of
from tlecast.orbit.time import HOUR_US, MINUTE_US, julian
from tlecast.pipeline.record import Record
from tlecast.pointing.look_angles import look_angles

_FAIR_TURN = 4
"""Every so many jobs go to the satellite that has waited longest, so that none starves."""
_RANKED_AT_ONCE = 64
"""About 20 ms of work, which is all that a state should have to wait."""
_RETRY_AFTER_S = (0.0, 2.0, 10.0, 30.0, 120.0, 300.0)
"""A first failure may be no fault of the job's; one that repeats must not take a refiner from the others."""
_LOOK_AHEAD_US = np.arange(0, 3 * HOUR_US, MINUTE_US)
_BELOW_MASK_DEG = 1.0
"""So that a grazing pass shows at one of those minutes."""


@dataclass
class _Failure:
    count: int
    retry_at_s: float


class Backlog:
    """Its times are monotonic seconds, so that a step of the clock neither hastens nor delays a retry."""

    def __init__(self) -> None:
        # In order of arrival. A satellite is ranked only once there is a choice to make.
        self._waiting: dict[int, int] = {}
        self._unranked: dict[int, None] = {}
        self._running: dict[int, bool] = {}
        """Whether each must wait again afterwards."""
        self._failures: dict[int, _Failure] = {}
        self._resting: set[int] = set()
        self._turns = 0

    def __len__(self) -> int:
        """The work that is due or running."""
        return len(self._waiting) + len(self._running)

    def __contains__(self, norad_id: int) -> bool:
        return norad_id in self._waiting or norad_id in self._running

    @property
    def failing(self) -> list[int]:
        """The satellites whose last refinement failed."""
        return list(self._failures)

    def add(self, norad_id: int, is_news: bool = False, is_urgent: bool = False) -> None:
        """With `is_news` there is new evidence, worth a try even if the old failed. An urgent one owes an answer."""
        if is_news or is_urgent:
            self._resting.discard(norad_id)
        if norad_id in self._running:
            self._running[norad_id] = True
        elif is_urgent:
            self._waiting[norad_id] = -1
            self._unranked.pop(norad_id, None)
        elif norad_id not in self._waiting and norad_id not in self._resting:
            self._waiting[norad_id], self._unranked[norad_id] = 2**62, None

    def wake(self, now_s: float) -> None:
        """Let the failed work that has rested long enough wait again."""
        for norad_id in [one for one in self._resting if self._failures[one].retry_at_s <= now_s]:
            self.add(norad_id, is_news=True)

    def take(self, urgency: Callable[[int], int]) -> int | None:
        """The satellite whose turn it is, by when each needs its passes. It counts as running until `finish`."""
        if not self._waiting:
            return None
        self._turns += 1
        norad_id = next(iter(self._waiting))
        if len(self._waiting) > 1 and self._turns % _FAIR_TURN:
            self._rank_some(urgency)
            norad_id = min(self._waiting, key=self._waiting.__getitem__)
        del self._waiting[norad_id]
        self._unranked.pop(norad_id, None)
        self._running[norad_id] = False
        return norad_id

    def _rank_some(self, urgency: Callable[[int], int]) -> None:
        for norad_id in list(islice(self._unranked, _RANKED_AT_ONCE)):
            del self._unranked[norad_id]
            self._waiting[norad_id] = urgency(norad_id)

    def release(self, norad_id: int) -> None:
        """End a turn. Whether the satellite's refinement is failing stays as it was."""
        if self._running.pop(norad_id):
            self.add(norad_id)

    def finish(self, norad_id: int, now_s: float, failed: bool = False) -> None:
        if failed:
            del self._running[norad_id]
            count = self._failures[norad_id].count + 1 if norad_id in self._failures else 1
            self._failures[norad_id] = _Failure(count, now_s + _RETRY_AFTER_S[min(count, len(_RETRY_AFTER_S)) - 1])
            self._resting.add(norad_id)
            self.wake(now_s)
        else:
            self._failures.pop(norad_id, None)
            self.release(norad_id)


def next_aos_us(record: Record, stations: Sequence[Station], now_us: int, iers: Iers) -> int:
    """About when a satellite next rises at any station: now if it is up, or if only a table knows."""
    days = record.days_from(now_us)
    if not days or not stations:
        return now_us
    day, epochs_us = days[0].message, now_us + _LOOK_AHEAD_US
    if day.expired:
        return int(epochs_us[-1]) + 1
    teme = sgp4_track(record_of(day.line1, day.line2, day.omm), julian(epochs_us))
    is_up = np.zeros(len(epochs_us), bool)
    for station in stations:
        is_up |= look_angles(station, epochs_us, teme, iers).elevation_deg > station.min_elevation_deg - _BELOW_MASK_DEG
    return int(epochs_us[is_up.argmax() if is_up.any() else -1])
