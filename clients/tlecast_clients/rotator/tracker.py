"""Keeps one antenna, and its radios, on one satellite after another, or on the Sun."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np

from tlecast.config import Station
from tlecast.log import Log
from tlecast.messages import Map
from tlecast.orbit.iers import Iers
from tlecast.orbit.time import HOUR_US, SECOND_US, iso
from tlecast.pointing.look_angles import LookAngles, look_angles
from tlecast.pointing.mounts import AXES, axes_deg
from tlecast_clients.rotator.hooks import Hooks
from tlecast_clients.rotator.monitor import PointingRecord, StallWatch
from tlecast_clients.rotator.motors import Motors, Park
from tlecast_clients.rotator.path import Path, plan_for_mount, resting_place, separation_deg
from tlecast_clients.rotator.radio import Tuning, radios_for
from tlecast_clients.rotator.rotctld import Limits, Mount, Position
from tlecast_clients.rotator.schedule import BRIDGED_US, SUN, Slot
from tlecast_clients.rotator.sources import Source
from tlecast_clients.rotator.timetable import Timetable

_LONGEST_PASS_US = 12 * HOUR_US
"""After so long a satellite that never sets counts as one pass done."""
_MOST_SAMPLES = 5000
"""One a second through any low pass; 17 s apart for a satellite that is up all day."""
_SAME_PLAN_US = 5 * SECOND_US
"""A pass that has moved by less is not announced again."""
_FIRST_TLES_US = 10 * SECOND_US
"""After a start, the time for the worker to say that a pass is under way before the antenna is parked."""
_HARMLESS_MISS_DEG = 1.0
"""A path that leaves the satellite by less needs no warning, unless the tolerance is smaller."""


@dataclass(frozen=True)
class Settings:
    rotator: tuple[str, int]
    priorities: Mapping[int, int]
    """Of every satellite to follow, or of `SUN`."""
    max_age_us: int | None = None
    lead_us: int = 120 * SECOND_US
    fastest_deg_s: float = 6.0
    mount: Mount = field(default_factory=Mount)
    dead_band_deg: float = 0.0
    tolerance_deg: float = 5.0
    park: Park | None = None
    on_aos: str | None = None
    on_los: str | None = None
    downlink: Tuning = field(default_factory=Tuning)
    uplink: Tuning = field(default_factory=Tuning)

    @property
    def slew_us(self) -> int:
        """The time allowed for getting from one satellite to another: that of a full turn."""
        return round(min(360.0 / self.fastest_deg_s * SECOND_US, HOUR_US))


@dataclass
class _Plan:
    """A slot and, once the rotator's limits are known, its path."""

    slot: Slot
    limits: Limits | None
    max_elevation_deg: float
    path: Path | None


@dataclass
class _Contact:
    """The time between an AOS and its LOS, through any number of new plans."""

    plan: _Plan
    start_us: int
    max_elevation_deg: float
    record: PointingRecord
    commands_before: int


class Tracker:
    """Call `step` about once a second, `timetable.renew` when the source has changed, and `close` at the end."""

    def __init__(
        self, source: Source, station: Station, settings: Settings, clock_us: Callable[[], int], iers: Iers, log: Log
    ) -> None:
        self.passes_done = self.passes_lost = 0
        slew_us = min(settings.slew_us, settings.lead_us)
        self.timetable = Timetable(source, settings.priorities, station, settings.max_age_us, slew_us, iers, log)
        self._station, self._settings, self._clock_us, self._iers, self._log = station, settings, clock_us, iers, log
        self._motors = Motors(settings.rotator, settings.mount, settings.dead_band_deg, clock_us, log)
        self._radios = radios_for(settings.downlink, settings.uplink, log)
        self._hooks, self._stall_watch = (
            Hooks(settings.on_aos, settings.on_los, log),
            StallWatch(AXES[station.mount], log),
        )
        self._plan: _Plan | None = None
        self._contact: _Contact | None = None
        self._started_us = self._free_since_us = clock_us()

    def step(self) -> None:
        now_us, contact = self._clock_us(), self._contact
        self._judge_readings()
        # After a jump of the clock the same satellite may be up again, on another pass.
        fresh = contact and contact.start_us - BRIDGED_US < now_us < contact.plan.slot.stop_us + BRIDGED_US
        following = contact.plan.slot.sighting.norad_id if contact and fresh else None
        slots = self.timetable.slots(now_us, following)
        if not (slots and slots[0].sighting.norad_id == following and slots[0].start_us <= now_us + BRIDGED_US):
            self._end_contact(now_us)
        plan = self._plan = self._plan_for(slots, now_us) if slots else None
        if plan and self._contact:
            self._contact.plan = plan
            self.passes_done = max(self.passes_done, (now_us - self._contact.start_us) // _LONGEST_PASS_US)
        elif plan and now_us >= plan.slot.start_us:
            self._begin_contact(plan, now_us)

        if plan and (self._contact or now_us >= plan.slot.start_us - self._settings.lead_us):
            self._follow(plan, now_us)
        else:
            self._rest(plan, now_us)

    def _rest(self, plan: _Plan | None, now_us: int) -> None:
        self._free_since_us = now_us
        for radio in self._radios:
            radio.rest()
        if plan:
            parks = plan.slot.start_us - now_us > self._settings.lead_us + self._settings.slew_us
        else:
            parks = abs(now_us - self._started_us) > _FIRST_TLES_US
        self._motors.rest(self._parking() if parks else None)

    def _follow(self, plan: _Plan, now_us: int) -> None:
        if plan.path:
            self._motors.follow(plan.path)
        else:
            self._motors.rest(None)
        if self._radios:
            rate_km_s = float(self._angles(plan.slot, [max(now_us, plan.slot.start_us)]).range_rate_km_s[0])
            for radio in self._radios if np.isfinite(rate_km_s) else ():
                radio.tune(plan.slot.sighting.norad_id, rate_km_s)

    def _parking(self) -> Park | None:
        park, limits = self._settings.park, self._motors.limits
        if isinstance(park, Position):
            return limits and resting_place(park, limits, self._motors.whereabouts, self._station.mount)
        return park

    def _angles(self, slot: Slot, epochs_us: list[int]) -> LookAngles:
        at_us = np.array(epochs_us)
        return look_angles(self._station, at_us, slot.sighting.orbit(at_us), self._iers)

    def _plan_for(self, slots: list[Slot], now_us: int) -> _Plan:
        """The plan for the first slot. A new TLE counts at once, and a pass under way keeps to its turn."""
        slot, limits, old = slots[0], self._motors.limits, self._plan
        if old and old.slot == slot and old.limits == limits:
            return old
        start_us = max(slot.start_us, now_us)
        count = min((slot.stop_us - start_us) // SECOND_US + 2, _MOST_SAMPLES)
        epochs_us = np.unique(start_us + np.linspace(0, slot.stop_us - start_us, count).astype(np.int64))
        azimuth_deg, elevation_deg, *_ = self._angles(slot, epochs_us.tolist())
        sound = np.isfinite(elevation_deg)
        plan = _Plan(slot, limits, round(float(elevation_deg[sound].max(initial=-90.0)), 1), None)
        if limits is None or sound.sum() < 2:
            return plan
        underway_at = None
        if self._contact and old and old.path and old.limits == limits:
            underway_at = old.path.at(now_us)
        pressed = start_us - now_us < self._settings.lead_us
        plan.path = plan_for_mount(
            self._station.mount, epochs_us[sound], axes_deg(self._station, azimuth_deg[sound], elevation_deg[sound]),
            limits, self._settings.fastest_deg_s, underway_at, self._motors.whereabouts if pressed else None,
            to_align=slot.sighting.norad_id == SUN,
        )  # fmt: skip
        if not (old and _is_same_plan(old, plan, now_us)):
            self._announce(plan, plan.path, slots[1:])
        return plan

    def _announce(self, plan: _Plan, path: Path, later: list[Slot]) -> None:
        slot, sighting = plan.slot, plan.slot.sighting
        poor = path.mode == "unwinding" or path.miss_deg > min(self._settings.tolerance_deg, _HARMLESS_MISS_DEG)
        (self._log.warning if poor else self._log.info)(
            "pass_planned", norad_id=_number(slot), name=sighting.elements.name, start=iso(int(path.epochs_us[0])),
            stop=iso(slot.stop_us), tle=sighting.elements.origin, max_elevation_deg=plan.max_elevation_deg,
            mode=path.mode, miss_deg=round(path.miss_deg, 2), cut_short=slot.stop_us < sighting.los_us,
            next_norad_id=_number(later[0]) if later else None,
            next_start=iso(later[0].start_us) if later else None,
        )  # fmt: skip

    def _details(self, contact: _Contact) -> Map:
        slot, sighting = contact.plan.slot, contact.plan.slot.sighting
        line1, line2 = sighting.elements.lines
        return {
            "norad_id": _number(slot),
            "name": sighting.elements.name,
            "station": self._station.name,
            "start": iso(contact.start_us),
            "stop": iso(slot.stop_us),
            "max_elevation_deg": contact.max_elevation_deg,
            "line1": line1,
            "line2": line2,
            "frequency_hz": round(self._settings.downlink.frequencies_hz.get(sighting.norad_id, 0)) or None,
            "uplink_hz": round(self._settings.uplink.frequencies_hz.get(sighting.norad_id, 0)) or None,
        }

    def _begin_contact(self, plan: _Plan, now_us: int) -> None:
        log = self._log.bind(norad_id=_number(plan.slot))
        record = PointingRecord(self._settings.tolerance_deg, self._free_since_us + self._settings.slew_us, log)
        self._contact = _Contact(plan, plan.slot.start_us, plan.max_elevation_deg, record, self._motors.commands)
        log.info("pass_started", time=iso(now_us), stop=iso(plan.slot.stop_us))
        self._hooks.run("aos", self._details(self._contact))

    def _end_contact(self, now_us: int) -> None:
        if (contact := self._contact) is None:
            return
        self._contact, self._free_since_us = None, now_us
        self.passes_done += 1
        log, summary = self._log.bind(norad_id=_number(contact.plan.slot)), contact.record.summary()
        if self._motors.commands == contact.commands_before:
            self.passes_lost += 1
            log.error("pass_lost", message="no command reached the rotator")
        log.info("pass_over", time=iso(now_us), **summary)
        self._hooks.run("los", self._details(contact) | summary | {"stop": iso(now_us)})

    def _judge_readings(self) -> None:
        while self._motors.readings:
            self._stall_watch.take(reading := self._motors.readings.popleft())
            contact = self._contact
            if contact and contact.plan.path and contact.start_us <= reading.at_us <= contact.plan.slot.stop_us:
                azimuth_deg, elevation_deg, *_ = self._angles(contact.plan.slot, [reading.at_us])
                first_deg, second_deg = axes_deg(self._station, azimuth_deg, elevation_deg)
                error_deg = separation_deg(reading.position, Position(first_deg[0], second_deg[0]))
                lag_deg = separation_deg(reading.position, contact.plan.path.at(reading.at_us))
                if np.isfinite(error_deg):
                    contact.record.take(reading.at_us, float(error_deg), float(lag_deg))

    def close(self, park: bool = False) -> None:
        """Stop the motors or, with `park` and a parking place, send them there. A pass under way gets its LOS."""
        self._motors.close(self._parking() if park else None)
        self._judge_readings()
        self._end_contact(self._clock_us())
        self._hooks.close()
        for radio in self._radios:
            radio.close()


def _number(slot: Slot) -> int | None:
    return None if slot.sighting.norad_id == SUN else slot.sighting.norad_id


def _is_same_plan(old: _Plan, new: _Plan, now_us: int) -> bool:
    """True if the operator has nothing new to learn from it."""

    def gist(plan: _Plan) -> tuple[object, ...]:
        sighting = plan.slot.sighting
        return sighting.norad_id, sighting.elements.origin, plan.path and plan.path.mode == "unwinding"

    start_moved_us = max(old.slot.start_us, now_us) - max(new.slot.start_us, now_us)
    moved_us = max(abs(start_moved_us), abs(old.slot.stop_us - new.slot.stop_us))
    return gist(old) == gist(new) and moved_us <= _SAME_PLAN_US
