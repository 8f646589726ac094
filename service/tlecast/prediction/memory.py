"""The tracks that a satellite's last forecast flew, kept so that the next need not fly them again.

A track is a fact about the force model, whatever state it began from. So nothing here can go stale: a track
serves for as long as the satellite stays close enough to it for a linear correction, which its user checks.
"""

import msgspec
import numpy as np

from tlecast.orbit.frames import inverse, rotate
from tlecast.orbit.time import SECOND_US
from tlecast.prediction.dynamics import Dynamics, Pushes, Track

_MOST_LEGS = 64
"""Each join between two legs adds a little error."""
_MOST_ROWS = 7000
"""Ten days of a low orbit, in 220 KB."""
_FULL_SCALE = 2.0**31 - 2.0
"""Each component is stored as a 32-bit share of its largest value: 3 mm and 4 um/s in low orbit."""


class _StoredLeg(msgspec.Struct, array_like=True):
    tai_us: bytes
    gcrf: bytes
    units: tuple[float, float, float, float, float, float]
    pushes: Pushes


class _Stored(msgspec.Struct, array_like=True):
    solar_flux: float
    rough: bool
    legs: list[_StoredLeg]


class Memory:
    """Legs flown without thrust, in time order and not overlapping."""

    def __init__(self, dynamics: Dynamics, stored: bytes | None = None) -> None:
        self._dynamics = dynamics
        self._legs: list[Track] = []
        try:
            decoded = msgspec.msgpack.decode(stored or b"", type=_Stored)
            if (decoded.solar_flux, decoded.rough) == (dynamics.solar_flux, dynamics.rough):
                self._legs = [self._unpacked(leg) for leg in decoded.legs]
        except (msgspec.DecodeError, ValueError):
            pass  # Without it the forecast is only slower.

    def add(self, leg: Track) -> None:
        """Remember a leg. It replaces all that lay beyond its start, in the direction that it was flown."""
        start_s, forwards = float(leg.seconds[0]), leg.seconds[-1] > leg.seconds[0]
        if len(leg.seconds) < 2:
            return
        if forwards:
            kept = [self._part(old, old.seconds[0], start_s) for old in self._legs if old.seconds[0] < start_s]
            self._legs = [*kept, leg]
        else:
            kept = [self._part(old, start_s, old.seconds[-1]) for old in self._legs if old.seconds[-1] > start_s]
            self._legs = [leg.rows(slice(None, None, -1)), *kept]

    def recall(self, start_s: float, stops_s: list[float]) -> Track | None:
        """The track from `start_s` that lands on each of `stops_s`, as far as the legs go without a gap."""
        forwards, now_s, parts = stops_s[-1] > start_s, start_s, []
        for leg in self._legs if forwards else self._legs[::-1]:
            first_s, last_s = float(leg.seconds[0]), float(leg.seconds[-1])
            end_s = min(max(stops_s[-1], first_s), last_s)
            if first_s <= now_s <= last_s and end_s != now_s:
                part = self._part(leg, min(now_s, end_s), max(now_s, end_s), stops_s)
                parts.append(part if forwards else part.rows(slice(None, None, -1)))
                now_s = end_s
        return Track.joined(parts) if parts else None

    def stored(self, oldest_s: float) -> bytes:
        """The legs from `oldest_s` on, for the next forecast."""
        legs = [leg for leg in self._legs if leg.seconds[-1] > oldest_s][-_MOST_LEGS:]
        packed, room = [], _MOST_ROWS
        for leg in legs:
            first = max(int(np.searchsorted(leg.seconds, oldest_s)) - 1, 0)
            if len((part := leg.rows(slice(first, first + room))).seconds) > 1:
                packed.append(self._packed(part))
            room -= len(part.seconds)
        return msgspec.msgpack.encode(_Stored(self._dynamics.solar_flux, self._dynamics.rough, packed))

    def _part(self, leg: Track, first_s: float, last_s: float, stops_s: list[float] | None = None) -> Track:
        """The leg within a span, with a row at each end and at each of `stops_s`."""
        first_s, last_s = max(first_s, leg.seconds[0]), min(last_s, leg.seconds[-1])
        part = leg.rows((leg.seconds >= first_s) & (leg.seconds <= last_s))
        wanted_s = {float(at_s) for at_s in (first_s, last_s, *(stops_s or ())) if first_s <= at_s <= last_s}
        part = Track.joined([part, *(self._hop(leg, at_s) for at_s in wanted_s if at_s not in part.seconds)])
        return part.rows(np.argsort(part.seconds))

    def _hop(self, leg: Track, to_s: float) -> Track:
        """One new row, flown from the nearest. Interpolation would be too coarse for its velocity."""
        row = int(np.argmin(abs(leg.seconds - to_s)))
        return self._dynamics.fly_on(leg, row, [to_s]).rows(slice(-1, None))

    def _packed(self, leg: Track) -> _StoredLeg:
        gcrf = rotate(inverse(self._dynamics.from_gcrf), leg.states)
        units = np.maximum(abs(gcrf).max(1), 1e-9) / _FULL_SCALE
        tai_us = self._dynamics.tai_us_at(leg.seconds).astype("<i8")
        counts = np.rint(gcrf / units[:, None]).astype("<i4")
        return _StoredLeg(tai_us.tobytes(), counts.tobytes(), tuple(units.tolist()), leg.pushes_at(0))

    def _unpacked(self, leg: _StoredLeg) -> Track:
        seconds = (np.frombuffer(leg.tai_us, "<i8") - self._dynamics.epoch_tai_us) / SECOND_US
        gcrf = np.frombuffer(leg.gcrf, "<i4").reshape(6, len(seconds)) * np.array(leg.units)[:, None]
        return Track.flown(seconds, rotate(self._dynamics.from_gcrf, gcrf), leg.pushes)
