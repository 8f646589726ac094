"""The rotator as the tracker sees it: told at each step where it should be, and read back."""

import math
import time
from collections import deque
from collections.abc import Callable
from typing import Literal, NamedTuple

from tlecast.log import Log
from tlecast_clients.rotator.hamlib import Link, Refused
from tlecast_clients.rotator.path import Path
from tlecast_clients.rotator.rotctld import Limits, Mount, Position, Rotctld

Park = Position | Literal["own"]
"""Where to rest: at these angles, or at the controller's own parking place."""

_REPEAT_S = 30.0
"""A command that the dead band holds is repeated this often, in case the controller was restarted; by judgement."""
_FIRST_ANSWER_S = 1.0
"""The wait for the limits at the start, so that the first step can point. Enough for a serial controller."""
_SLOW_READING_S, _READING_SHARE = 0.5, 0.2
"""Readings that take longer than the first get only this share of the time, which leaves the rest for commands."""


class Reading(NamedTuple):
    at_us: int
    position: Position
    commanded: Position | None


class Motors:
    """`follow` and `rest` never wait for the controller."""

    def __init__(
        self, address: tuple[str, int], mount: Mount, dead_band_deg: float, clock_us: Callable[[], int], log: Log
    ) -> None:
        self.limits: Limits | None = None
        self.whereabouts: Position | None = None
        """The last command; before any, the first reading."""
        self.readings: deque[Reading] = deque()
        self.commands = 0
        self._address, self._mount, self._dead_band_deg = address, mount, dead_band_deg
        self._clock_us, self._log = clock_us, log
        self._commanded: Position | None = None
        self._parked: Park | None = None
        self._repeat_at_s = self._read_at_s = 0.0
        self._unreadable = False
        self._link = Link("rotator", self._connect, log)
        self.rest(None)
        self._link.tried.wait(_FIRST_ANSWER_S)

    def follow(self, path: Path) -> None:
        self._link.submit(lambda rotator: self._follow(rotator, path))

    def rest(self, park: Park | None) -> None:
        self._link.submit(lambda rotator: self._rest(rotator, park))

    def _connect(self) -> Rotctld:
        rotator = Rotctld(*self._address, self._mount)
        self._commanded = self._parked = None
        self._log.info(
            "rotator_connected", **rotator.limits._asdict(), model=rotator.model, south_zero=rotator.south_zero
        )
        return rotator

    def _follow(self, rotator: Rotctld, path: Path) -> None:
        self.limits, self._parked = rotator.limits, None
        # Read first: the motors have had the whole interval, and Hamlib's dummy turns only from a command to a reading.
        self._read(rotator)
        position = path.at(self._clock_us())
        if held := self._commanded:
            # Each motor rests until its own axis is out by the dead band.
            pairs = zip(position, held, strict=True)
            position = Position(*(new if abs(new - old) >= self._dead_band_deg else old for new, old in pairs))
        if position != held or not self._dead_band_deg or time.monotonic() >= self._repeat_at_s:
            self._point(rotator, position)
        self.commands += 1

    def _point(self, rotator: Rotctld, position: Position) -> None:
        rotator.point(*position)
        self._commanded = self.whereabouts = position
        self._repeat_at_s = time.monotonic() + _REPEAT_S

    def _rest(self, rotator: Rotctld, park: Park | None) -> None:
        if park and park != self._parked:
            self._park(rotator, park)
        if not self._parked:
            self._commanded = None  # the operator may move it now
        try:
            self._read(rotator)
        finally:
            # Only now, so that the first plan knows where the antenna stands.
            self.limits = rotator.limits

    def _park(self, rotator: Rotctld, park: Park) -> None:
        if isinstance(park, Position):
            self._point(rotator, park)
            self._log.info("parking", **park._asdict())
        else:
            try:
                rotator.park()
                self._commanded = self.whereabouts = None
                self._log.info("parking")
            except Refused as error:
                if not error.unsupported:
                    raise
                self._log.error("not_parked", message="this controller has no parking place; give --park AZ,EL")
        self._parked = park

    def _read(self, rotator: Rotctld) -> None:
        if (began_s := time.monotonic()) < self._read_at_s:
            return
        try:
            position = rotator.position()
        except Refused as error:
            if not self._unreadable:
                self._log.warning("no_read_back", cause=str(error), effect="a stuck antenna would go unnoticed")
            self._unreadable = True
            if error.unsupported:
                self._read_at_s = math.inf
        else:
            self._unreadable = False
            self.readings.append(Reading(self._clock_us(), position, self._commanded))
            if self._commanded is None:
                self.whereabouts = _on_the_range(position, rotator.limits)
        finally:
            if (took_s := time.monotonic() - began_s) > _SLOW_READING_S:
                self._read_at_s = max(self._read_at_s, began_s + took_s / _READING_SHARE)

    def close(self, park: Park | None = None) -> None:
        """Stop the motors, or send them to park."""
        fault = self._link.close((lambda rotator: self._park(rotator, park)) if park else Rotctld.stop)
        if isinstance(fault, Refused) and fault.unsupported:
            # Sending it to where it reads could cost a full turn, since a reading may be whole turns out.
            self._log.info("no_stop_command", effect="the motors stop by themselves where they were last sent")
        elif fault:
            self._log.error("rotator_not_stopped", message=str(fault))
        elif not park:
            self._log.info("rotator_stopped")


def _on_the_range(reading: Position, limits: Limits) -> Position:
    """A reading moved by a whole turn if that is needed to bring it inside the limits."""
    for shift_deg in (0.0, 360.0, -360.0):
        if limits.min_azimuth_deg <= reading.azimuth_deg + shift_deg <= limits.max_azimuth_deg:
            return reading._replace(azimuth_deg=reading.azimuth_deg + shift_deg)
    return reading
