"""Each satellite's coming passes, and which of them one antenna follows when."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from sgp4.api import Satrec

from tlecast.config import Station
from tlecast.numerics.arrays import Floats, Ints
from tlecast.orbit.iers import Iers
from tlecast.orbit.models.model import sgp4_track
from tlecast.orbit.time import DAY_US, MINUTE_US, SECOND_US, julian
from tlecast.pointing.sun import apparent_sun
from tlecast.pointing.visibility import visibilities
from tlecast_clients.rotator.sources import Elements, Source

BRIDGED_US = MINUTE_US
"""A pass goes on through a shorter gap, such as behind a mast: a common rotator's full turn would not fit in it."""
_SHORTEST_PASS_US = 5 * SECOND_US
"""Less is the tail of a pass that has just ended, seen again with a newer TLE."""
_SHORTEST_REST_US = MINUTE_US
"""What another satellite leaves of a pass is not worth the slew if it is shorter; by judgement."""
SUN = 0
"""Stands for the Sun where a catalogue number is asked for. No satellite has it."""
_SUN_ELEMENTS = Elements(lines=("", ""), origin="none", name="Sun", age_us=0, vouched_for=True)


class Orbit:
    """One satellite over a span, on whichever TLE the source chooses at each time."""

    def __init__(self, source: Source, norad_id: int, start_us: int, stop_us: int) -> None:
        self._source, self._norad_id = source, norad_id
        first = self._chosen(start_us)
        pieces = [(start_us, first), *self._changes(start_us, first, stop_us - 1, self._chosen(stop_us - 1))]
        self._changes_us = np.array([at_us for at_us, _ in pieces[1:]], np.int64)
        self._records = [Satrec.twoline2rv(*elements.lines) for _, elements in pieces]

    def _chosen(self, at_us: int) -> Elements:
        elements = self._source.elements(self._norad_id, at_us)
        assert elements, "a source that has a TLE for one time has one for every time"
        return elements

    def _changes(self, start_us: int, first: Elements, stop_us: int, last: Elements) -> list[tuple[int, Elements]]:
        """When the choice changes, by bisection: a TLE that has been left is never chosen again."""
        if first.lines == last.lines:
            return []
        if stop_us - start_us <= SECOND_US:
            return [(stop_us, last)]
        middle = self._chosen(middle_us := (start_us + stop_us) // 2)
        return self._changes(start_us, first, middle_us, middle) + self._changes(middle_us, middle, stop_us, last)

    def __call__(self, epochs_us: Ints) -> Floats:
        """TEME states."""
        teme, pieces = np.empty((6, len(epochs_us))), np.searchsorted(self._changes_us, epochs_us, "right")
        for piece in np.unique(pieces).tolist():
            teme[:, pieces == piece] = sgp4_track(self._records[piece], julian(epochs_us[pieces == piece]))
        return teme


@dataclass(frozen=True, eq=False)
class Sighting:
    """One pass, or what is still to come of it."""

    norad_id: int
    aos_us: int
    los_us: int
    orbit: Callable[[Ints], Floats]
    elements: Elements
    """As chosen at AOS."""


class Slot(NamedTuple):
    """The part of a pass for which it has the antenna."""

    start_us: int
    stop_us: int
    sighting: Sighting


def coming_sightings(source: Source, norad_id: int, station: Station, now_us: int, iers: Iers) -> list[Sighting]:
    """The passes of the next 24 hours. Within a worker's plan they are its passes, cut to this station's mask."""
    if source.elements(norad_id, now_us) is None:
        return []
    horizon_us = now_us + DAY_US
    windows_us = source.windows_us(norad_id, now_us)
    unplanned_us = (windows_us[-1][1] if windows_us else now_us), horizon_us
    found = []
    for start_us, stop_us in _bridged([*windows_us, unplanned_us]):
        start_us, stop_us = max(start_us, now_us), min(stop_us, horizon_us)
        if start_us >= stop_us:
            continue
        orbit = Orbit(source, norad_id, start_us, stop_us)
        seen = visibilities(orbit, station, start_us, stop_us, iers)
        for aos_us, los_us in _bridged((one.aos_us, one.los_us) for one in seen):
            if elements := source.elements(norad_id, aos_us):
                found.append(Sighting(norad_id, aos_us, los_us, orbit, elements))
    return found


def coming_daylight(station: Station, now_us: int, iers: Iers) -> list[Sighting]:
    """The Sun's passes of the next 24 hours."""
    sun = partial(apparent_sun, iers=iers)
    seen = visibilities(sun, station, now_us, now_us + DAY_US, iers)
    return [Sighting(SUN, *span_us, sun, _SUN_ELEMENTS) for span_us in _bridged(one[:2] for one in seen)]


def _bridged(spans_us: Iterable[tuple[int, int]]) -> list[tuple[int, int]]:
    joined: list[tuple[int, int]] = []
    for start_us, stop_us in spans_us:
        if joined and start_us - joined[-1][1] <= BRIDGED_US:
            joined[-1] = joined[-1][0], max(stop_us, joined[-1][1])
        else:
            joined.append((start_us, stop_us))
    return joined


def allot(
    sightings: Iterable[Sighting], priorities: Mapping[int, int], now_us: int, slew_us: int, following: int | None
) -> list[Slot]:
    """The antenna's slots in time order. `following` is the satellite that it is on now.

    The higher priority wins; of equals, the pass being followed, and then the one that rises first.
    The loser keeps what is left of its pass, and gives way `slew_us` before the winner starts.
    """

    def is_followed(one: Sighting) -> bool:
        return one.norad_id == following and one.aos_us <= now_us + BRIDGED_US

    def rank(one: Sighting) -> tuple[int, bool, int, int]:
        return -priorities.get(one.norad_id, 0), not is_followed(one), one.aos_us, one.norad_id

    slots: list[Slot] = []
    for one in sorted(sightings, key=rank):
        first_us = max(one.aos_us, now_us)
        free_us = [(first_us, one.los_us)]
        for taken in slots:
            taken_from_us = taken.start_us - slew_us
            if taken_from_us < one.los_us and taken.stop_us > one.aos_us:
                before = [(start_us, min(stop_us, taken_from_us)) for start_us, stop_us in free_us]
                after = [(max(start_us, taken.stop_us), stop_us) for start_us, stop_us in free_us]
                free_us = [(start_us, stop_us) for start_us, stop_us in before + after if start_us < stop_us]
        for start_us, stop_us in free_us:
            shortest_us = _SHORTEST_PASS_US if (start_us, stop_us) == (one.aos_us, one.los_us) else _SHORTEST_REST_US
            if is_followed(one) and start_us == first_us:
                shortest_us = 1
            if stop_us - start_us >= shortest_us:
                slots.append(Slot(start_us, stop_us, one))
    return sorted(slots, key=lambda slot: slot.start_us)
