"""SGP4 as a force model, for a worker without the `forecast` extra."""

import math

import numpy as np

from tlecast.fitting.fitted_tle import point_fit
from tlecast.numerics.arrays import Floats
from tlecast.orbit import elements as el
from tlecast.orbit.burn import Burn
from tlecast.orbit.constants import MU_KM3_S2
from tlecast.orbit.iers import Iers
from tlecast.orbit.models.bstar import decay_per_bstar
from tlecast.orbit.models.model import sgp4_record, sgp4_track
from tlecast.orbit.time import SECOND_US, julian
from tlecast.prediction.dynamics import Dynamics, Leg, Pushes, UnitForces

BSTAR_PER_DRAG = 0.01
"""Here the drag stands for B*, scaled so that a usual satellite has about the same value as in m^2/kg."""
_STEP_RAD = 0.2


class Sgp4Dynamics(Dynamics):
    flies_thrust = False

    def __init__(self, epoch_us: int, teme: Floats, iers: Iers) -> None:
        super().__init__(epoch_us, iers)
        mean_elements = point_fit(epoch_us, teme, 0.0, epoch_us).elements
        self._decay_per_s = BSTAR_PER_DRAG * decay_per_bstar(mean_elements, epoch_us) / 60

    def leg(self, teme: Floats, start_s: float, direction: int, pushes: Pushes, burning: tuple[Burn, ...]) -> Leg:
        return _Leg(self.epoch_us, teme, start_s, direction, BSTAR_PER_DRAG * pushes.drag_m2_kg)

    def unit_forces(self, seconds: Floats, teme: Floats) -> UnitForces:
        """SGP4 has only a rate of decay. This is the push against the velocity that gives it."""
        speed2 = (teme[3:] ** 2).sum(0)
        binding = 2.0 * MU_KM3_S2 / el.length(teme[:3]) - speed2
        return UnitForces(-self._decay_per_s * binding / (3.0 * speed2) * teme[3:], 0 * teme[3:], 0 * teme[3:])


class _Leg:
    def __init__(self, zero_us: int, teme: Floats, start_s: float, direction: int, bstar: float) -> None:
        self._zero_us, self._start_s = zero_us, start_s
        epoch_us = zero_us + round(start_s * SECOND_US)
        elements = point_fit(epoch_us, teme, bstar, epoch_us).elements
        self._record = sgp4_record(elements, bstar, epoch_us)
        e = min(float(elements[el.ECC]), 0.95)
        at_perigee_rad_s = elements[el.MOTION] / 60.0 * math.sqrt(1.0 + e) / (1.0 - e) ** 1.5
        self._step_s = direction * max(round(_STEP_RAD / at_perigee_rad_s), 1)

    def rows_until(self, stop_s: float) -> tuple[Floats, Floats]:
        seconds = self._start_s + self._step_s * np.arange(max((stop_s - self._start_s) // self._step_s, 0) + 2)
        teme = self.at(seconds)
        flying = np.logical_and.accumulate(np.isfinite(teme).all(0))
        return seconds[flying], teme[:, flying]

    def at(self, seconds: Floats) -> Floats:
        return sgp4_track(self._record, julian(self._zero_us + np.rint(seconds * SECOND_US).astype(np.int64)))
