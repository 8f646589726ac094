"""What one antenna will follow, kept up to date as TLEs arrive and the clock moves."""

from collections.abc import Iterable, Mapping

from tlecast.config import Station
from tlecast.log import Log
from tlecast.orbit.iers import Iers
from tlecast.orbit.time import HOUR_US, iso
from tlecast_clients.rotator.schedule import SUN, Sighting, Slot, allot, coming_daylight, coming_sightings
from tlecast_clients.rotator.sources import Elements, Source

_REFRESH_US = HOUR_US
"""Passes are found 24 hours ahead, so at least 23 are always known."""
_DEFAULT_MAX_AGE_US = 72 * HOUR_US
"""By judgement: after three days a low orbit's TLE is commonly kilometres off."""


class Timetable:
    """`priorities` lists the satellites. Without `max_age_us`, a TLE that its worker vouches for is never too old."""

    def __init__(
        self,
        source: Source,
        priorities: Mapping[int, int],
        station: Station,
        max_age_us: int | None,
        slew_us: int,
        iers: Iers,
        log: Log,
    ) -> None:
        self._source, self._priorities, self._station, self._iers, self._log = source, priorities, station, iers, log
        self._max_age_us, self._slew_us = max_age_us, slew_us
        self._sightings: dict[int, list[Sighting]] = {}
        self._renew_at_us: dict[int, int] = {}
        self._too_old: set[int] = set()
        self._skipped_until_us: dict[int, int] = {}
        self._slots: list[Slot] = []
        self._skipped: list[Sighting] = []
        self._last_us = 0

    @property
    def too_old(self) -> bool:
        """True if nothing is left to follow because every satellite's TLE is too old."""
        return len(self._too_old) == len(self._priorities) and not self._slots

    def renew(self, norad_ids: Iterable[int]) -> None:
        """Note that these satellites have new TLEs."""
        for norad_id in norad_ids:
            self._renew_at_us.pop(norad_id, None)

    def slots(self, now_us: int, following: int | None) -> list[Slot]:
        """The current slot, if any, and those after it."""
        if now_us < self._last_us:
            self._renew_at_us.clear()  # the clock has stepped back
        self._last_us = now_us
        due = [norad_id for norad_id in self._priorities if now_us >= self._renew_at_us.get(norad_id, now_us)]
        for norad_id in due:
            self._find(norad_id, now_us)
        if due:
            ahead = [one for found in self._sightings.values() for one in found if one.los_us > now_us]
            self._slots = allot(ahead, self._priorities, now_us, self._slew_us, following)
            followed = {slot.sighting for slot in self._slots}
            self._skipped = [one for one in ahead if one not in followed and one.norad_id != following]
        self._slots = [slot for slot in self._slots if slot.stop_us > now_us]
        self._tell_of_skipped()
        return self._slots

    def _find(self, norad_id: int, now_us: int) -> None:
        self._renew_at_us[norad_id] = now_us + _REFRESH_US
        if norad_id == SUN:
            self._sightings[SUN] = coming_daylight(self._station, now_us, self._iers)
            if not self._sightings[SUN]:
                self._log.info("no_pass", message="the Sun does not rise in the next 24 hours")
            return
        found = coming_sightings(self._source, norad_id, self._station, now_us, self._iers)
        self._sightings[norad_id] = [one for one in found if not self._is_too_old(one.elements)]
        self._too_old.discard(norad_id)
        if (elements := found[0].elements if found else self._source.elements(norad_id, now_us)) is None:
            return
        if self._is_too_old(elements):
            self._too_old.add(norad_id)
            age_hours = round(elements.age_us / HOUR_US, 1)
            self._log.error(
                "tle_too_old", norad_id=norad_id, age_hours=age_hours, message="not tracking; see --max-age-hours"
            )
        elif not found:
            self._log.info("no_pass", norad_id=norad_id, message="the satellite does not rise in the next 24 hours")

    def _is_too_old(self, elements: Elements) -> bool:
        if self._max_age_us is None:
            return not elements.vouched_for and elements.age_us > _DEFAULT_MAX_AGE_US
        return elements.age_us > self._max_age_us

    def _tell_of_skipped(self) -> None:
        """Log, once, each pass that loses to the next slot."""
        for one in self._skipped if self._slots else ():
            winner = self._slots[0]
            loses = one.aos_us < winner.stop_us and one.los_us > winner.start_us - self._slew_us
            if loses and one.aos_us > self._skipped_until_us.get(one.norad_id, one.aos_us - 1):
                self._skipped_until_us[one.norad_id] = one.los_us
                self._log.info(
                    "pass_skipped", norad_id=one.norad_id, start=iso(one.aos_us), stop=iso(one.los_us),
                    in_favour_of=winner.sighting.norad_id,
                )  # fmt: skip
