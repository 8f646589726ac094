"""A track: the flight from one state through its planned burns."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import msgspec
import numpy as np

from tlecast.numerics.arrays import Floats, Ints
from tlecast.orbit.burn import Burn
from tlecast.prediction.dynamics import Dynamics, Leg, Pushes
from tlecast.prediction.propagator import Propagator


class Anchor(msgspec.Struct, frozen=True, array_like=True):
    """All that a track depends on."""

    epoch_us: int
    teme: tuple[float, ...]
    pushes: Pushes
    burns: tuple[Burn, ...] = ()
    """Those that end at the epoch or later. An impulse at the epoch is still to come."""


@dataclass
class Rows:
    """TEME states in the order flown. An impulse has two rows of the same time."""

    dynamics: Dynamics
    seconds: Floats
    teme: Floats
    pushes: Pushes
    burns: Sequence[Burn]

    def spans_s(self) -> Iterator[tuple[Burn, float, float]]:
        """Each burn with its ignition and its cutoff."""
        for burn in self.burns:
            ignition_s, cutoff_s = self.dynamics.seconds_at(np.array([burn.epoch_us, burn.end_us])).tolist()
            yield burn, ignition_s, cutoff_s


class Track:
    """It is flown as far as it is asked for. Backwards it has no burns."""

    def __init__(self, anchor: Anchor, propagator: Propagator, direction: int = 1, may_be_rough: bool = False) -> None:
        teme = np.array(anchor.teme)
        self.anchor, self._direction = anchor, direction
        self.dynamics = dynamics = propagator.dynamics(anchor.epoch_us, teme, may_be_rough)
        self._burns = anchor.burns if direction > 0 else ()
        self._pushes = anchor.pushes if dynamics.flies_thrust else anchor.pushes._replace(thrust_km_s2=0.0)
        self._spans_s = [dynamics.seconds_at(np.array([burn.epoch_us, burn.end_us])).tolist() for burn in self._burns]
        self._cuts_s = sorted({0.0, *(max(edge_s, 0.0) for span_s in self._spans_s for edge_s in span_s)})
        self._legs: list[Leg] = []

    def _leg(self, index: int) -> Leg:
        while len(self._legs) <= index:
            start_s = self._cuts_s[len(self._legs)]
            teme = self._legs[-1].at(np.array([start_s]))[:, 0] if self._legs else np.array(self.anchor.teme)
            burning = []
            for burn, (ignition_s, cutoff_s) in zip(self._burns, self._spans_s, strict=True):
                if ignition_s == cutoff_s == start_s:
                    teme = np.concatenate([teme[:3], teme[3:] + burn.delta_v_teme_km_s(teme)])
                elif ignition_s <= start_s < cutoff_s:
                    burning.append(burn)
            self._legs.append(self.dynamics.leg(teme, start_s, self._direction, self._pushes, tuple(burning)))
        return self._legs[index]

    def rows(self, start_us: int, stops_us: Ints) -> Rows:
        """The rows from one time to the last of `stops_us`, with one at each of those. They end early at re-entry.

        Both ends of a burn have two rows. The first row and the stops lie before an impulse of their own time.
        """
        sign = self._direction
        wanted_s = self.dynamics.seconds_at(np.append(start_us, stops_us))
        first_s, last_s = float(wanted_s[0]), float(wanted_s[-1])
        seconds, states = ([0.0], [np.array(self.anchor.teme)[:, None]]) if first_s == 0.0 else ([], [])
        for index, (from_s, until_s) in enumerate(pairwise([*self._cuts_s, sign * np.inf])):
            if sign * from_s >= sign * last_s:
                break
            leg, to_s = self._leg(index), sign * min(sign * until_s, sign * last_s)
            steps_s, flown = leg.rows_until(to_s)
            has_ended = not len(steps_s) or sign * steps_s[-1] < sign * to_s
            if has_ended:
                to_s = float(steps_s[-1]) if len(steps_s) else from_s
            if sign * to_s >= sign * first_s and len(steps_s):
                low_s, high_s = max(sign * from_s, sign * first_s), sign * to_s
                inner = (sign * steps_s > low_s) & (sign * steps_s < high_s)
                asked_s = wanted_s[(sign * wanted_s > low_s) & (sign * wanted_s < high_s)]
                exact_s = np.setdiff1d(np.append(asked_s, [sign * low_s, to_s]), steps_s[inner])
                at_s = np.append(steps_s[inner], exact_s)
                order = np.argsort(sign * at_s)
                seconds += at_s[order].tolist()
                states.append(np.hstack([flown[:, inner], leg.at(exact_s)])[:, order])
            if has_ended:
                break
        teme = np.hstack(states) if states else np.zeros((6, 0))
        return Rows(self.dynamics, np.array(seconds), teme, self._pushes, self._burns)
