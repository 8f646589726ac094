"""Keeps a rotator on one satellite, pass after pass."""

from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from sgp4.api import Satrec

from tlecast.config import Station
from tlecast.log import Log
from tlecast.messages import Map
from tlecast.orbit.iers import Iers
from tlecast.orbit.model import sgp4_track
from tlecast.orbit.omm import record_of
from tlecast.orbit.time import DAY_US, HOUR_US, MINUTE_US, SECOND_US, iso, julian, parse_utc
from tlecast.pointing.look_angles import look_angles
from tlecast.pointing.visibility import visibilities
from tlecast_clients.holdings import Holdings
from tlecast_clients.rotator.path import Path, plan_path
from tlecast_clients.rotator.rotctld import Limits, Rotctld

_LONGEST_PLAN_US = 12 * HOUR_US
_COMMITTED_US = 20 * MINUTE_US
"""A pass under way keeps its path this long, so that only a long one takes up a newer TLE."""


@dataclass(frozen=True)
class Settings:
    host: str
    port: int
    max_age_us: int
    lead_us: int
    fastest_deg_s: float


class _Window(NamedTuple):
    start_us: int
    stop_us: int
    record: Satrec


class Tracker:
    """Call `step` about once a second, and `close` at the end."""

    def __init__(self, norad_id: int, station: Station, settings: Settings, iers: Iers, log: Log) -> None:
        self.passes_done = 0
        self.too_old = False
        self._norad_id, self._station, self._settings, self._iers = norad_id, station, settings, iers
        self._log = log.bind(norad_id=norad_id)
        self._holdings = Holdings()
        self._day: tuple[Satrec, int] | None = None
        self._rotator: Rotctld | None = None
        self._fault: str | None = None
        self._path: Path | None = None
        self._plan_at_us: int | None = None
        self._planned_us = 0

    def take(self, message: Map) -> None:
        if self._holdings.take(message) == self._norad_id and (tle := self._holdings.tles.get(self._norad_id)):
            # A table's day may lie long after its first row.
            made = tle.omm["EPOCH"] if tle.kind == "ephemeris" else tle.state_epoch
            self.use(record_of(tle.line1, tle.line2, tle.omm), parse_utc(made))

    def use(self, record: Satrec, made_us: int) -> None:
        self._day, self._plan_at_us = (record, made_us), 0

    def step(self, now_us: int) -> None:
        try:
            if self._rotator is None:
                self._rotator = Rotctld(self._settings.host, self._settings.port)
                self._log.info("rotator_connected", **self._rotator.limits._asdict())
            self._follow(self._rotator, now_us)
            self._fault = None
        except OSError as error:
            if str(error) != self._fault:
                self._log.error("rotator_fault", cause=str(error), effect="connecting again at each step")
            self._fault = str(error)
            if self._rotator:
                self._rotator.close()
            self._rotator = None

    def _follow(self, rotator: Rotctld, now_us: int) -> None:
        if self._path and now_us > self._path.epochs_us[-1]:
            self._log.info("pass_over", time=iso(now_us))
            last, self._path, self._plan_at_us = self._path.at(now_us), None, 0
            self.passes_done += 1
            self._plan(rotator.limits, now_us, last)
        underway = self._path is not None and now_us >= self._path.epochs_us[0]
        committed = underway and self._path and now_us < max(self._planned_us, self._path.epochs_us[0]) + _COMMITTED_US
        if self._plan_at_us is not None and now_us >= self._plan_at_us and not committed:
            self._plan(rotator.limits, now_us, self._path.at(now_us) if self._path and underway else None)
        if self._path and now_us >= self._path.epochs_us[0] - self._settings.lead_us:
            rotator.point(*self._path.at(now_us))

    def _plan(self, limits: Limits, now_us: int, position: tuple[float, float] | None) -> None:
        if self._day is None:
            return
        self._path, self._planned_us, self._plan_at_us = None, now_us, now_us + HOUR_US
        windows, source = self._pass_windows(now_us), "pass"
        if not windows:
            windows, source = self._day_windows(self._day[0], now_us), "day"
        age_us = abs(max(now_us, windows[0].start_us if windows else 0) - self._day[1])
        self.too_old = age_us > self._settings.max_age_us
        if self.too_old:
            self._log.error(
                "tle_too_old", age_hours=round(age_us / HOUR_US, 1), message="not tracking; see --max-age-hours"
            )
            return

        parts = [np.linspace(max(one.start_us, now_us), one.stop_us, _samples(one), dtype=np.int64) for one in windows]
        if parts:
            epochs_us, first = np.unique(np.concatenate(parts), return_index=True)
            teme = np.hstack([sgp4_track(one.record, julian(part)) for one, part in zip(windows, parts, strict=True)])
            azimuth, elevation, *_ = look_angles(self._station, epochs_us, teme[:, first], self._iers)
            if (sound := np.isfinite(azimuth + elevation)).sum() > 1:
                position = position if windows[0].start_us <= now_us else None
                self._path = plan_path(
                    epochs_us[sound], azimuth[sound], elevation[sound], limits, self._settings.fastest_deg_s, position
                )
                (self._log.warning if self._path.mode == "unwinding" else self._log.info)(
                    "pass_planned", start=iso(int(epochs_us[0])), stop=iso(int(epochs_us[-1])), tle=source,
                    max_elevation_deg=round(float(elevation[sound].max()), 1), mode=self._path.mode,
                )  # fmt: skip
                return
        self._log.info("no_pass", message="the satellite does not rise in the next 24 hours")

    def _pass_windows(self, now_us: int) -> list[_Window]:
        """The next pass, with the windows that adjoin it."""
        windows: list[_Window] = []
        for one in self._holdings.passes(self._norad_id, now_us + 5 * SECOND_US):
            start_us = parse_utc(one.start)
            if windows and (start_us > windows[-1].stop_us or start_us > windows[0].start_us + _LONGEST_PLAN_US):
                break
            windows.append(_Window(start_us, parse_utc(one.stop), record_of(one.line1, one.line2, one.omm)))
        return windows

    def _day_windows(self, record: Satrec, now_us: int) -> list[_Window]:
        found = visibilities(
            lambda at_us: sgp4_track(record, julian(at_us)), self._station, now_us, now_us + DAY_US, self._iers
        )
        ahead = [seen for seen in found if seen.los_us > now_us + 5 * SECOND_US][:1]
        return [_Window(seen.aos_us, min(seen.los_us, seen.aos_us + _LONGEST_PLAN_US), record) for seen in ahead]

    def close(self) -> None:
        """Stop the motors, over a new connection if the old one is gone."""
        for rotator in (self._rotator, None):
            with suppress(OSError):
                rotator = rotator or Rotctld(self._settings.host, self._settings.port)
                try:
                    rotator.stop()
                finally:
                    rotator.close()
                self._log.info("rotator_stopped")
                return
        self._log.error("rotator_not_stopped", message="rotctld does not answer")


def _samples(window: _Window) -> int:
    return min((window.stop_us - window.start_us) // SECOND_US + 2, 5000)
