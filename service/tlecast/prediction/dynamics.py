"""What a track needs of a force model. There are two: the numerical one, and SGP4 where that is not installed."""

from abc import ABC, abstractmethod
from typing import NamedTuple, Protocol

import numpy as np

from tlecast.numerics.arrays import Floats, Ints
from tlecast.orbit.arc import tai_us
from tlecast.orbit.burn import Burn
from tlecast.orbit.iers import Iers
from tlecast.orbit.time import SECOND_US


class Pushes(NamedTuple):
    """The sizes of the forces that differ from one satellite to another."""

    drag_m2_kg: float
    srp_m2_kg: float
    thrust_km_s2: float = 0.0
    """Steady, and along the track."""


class Leg(Protocol):
    """A flight from one state under unchanging forces. Its rows depend on nothing else, however far it is flown."""

    def rows_until(self, stop_s: float) -> tuple[Floats, Floats]:
        """The seconds and TEME states of its steps, to the first beyond `stop_s`. They end early at re-entry."""

    def at(self, seconds: Floats) -> Floats:
        """TEME states at times within those rows."""


class UnitForces(NamedTuple):
    """Accelerations in km/s^2, by component and row."""

    drag: Floats
    radiation: Floats
    """These two are for 1 m^2/kg."""
    missed: Floats
    """What is known, but was not flown."""


class Dynamics(ABC):
    """The forces on one satellite around one epoch. Times are true seconds from there, so a leap second counts."""

    flies_thrust = True
    """Otherwise thrust and finite burns are left to the linear model."""

    def __init__(self, epoch_us: int, iers: Iers) -> None:
        self.epoch_us, self.iers = epoch_us, iers
        self.epoch_tai_us = iers.to_tai_us(epoch_us)

    def seconds_at(self, epochs_us: Ints) -> Floats:
        return (tai_us(epochs_us, self.iers) - self.epoch_tai_us) / SECOND_US

    def tai_us_at(self, seconds: Floats) -> Ints:
        return self.epoch_tai_us + np.rint(seconds * SECOND_US).astype(np.int64)

    @abstractmethod
    def leg(self, teme: Floats, start_s: float, direction: int, pushes: Pushes, burning: tuple[Burn, ...]) -> Leg:
        """The flight from a state, forwards or backwards, with these finite burns under way."""

    @abstractmethod
    def unit_forces(self, seconds: Floats, teme: Floats) -> UnitForces: ...
