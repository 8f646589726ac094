"""How far a TLE can stray from its satellite, where no forecast says more."""

import math

from sgp4.api import Satrec

from tlecast.orbit.constants import DENSITY_Q0_MINUS_S, DENSITY_S, EARTH_RADIUS_KM
from tlecast.orbit.models.bstar import BSTAR_SPREAD

# These limits were set by trial, at several times the worst misses of the orbits in docs/accuracy.md.
_MODEL_ERROR_M = 5000.0
_DRIFT_M_DAY = {"point": 80_000.0, "history": 40_000.0}
_FITTED_DRIFT_M_DAY = 25_000.0
_ASIDE_DRIFT_M_DAY = 2000.0
_MARGIN = 3.0
_LOWEST_HEIGHT = 5e-3
"""In Earth radii above the floor of SGP4's atmosphere, where its density has a pole."""


def tle_limits_m(record: Satrec, kind: str, misfit_m: float, days: float) -> tuple[float, float]:
    """Generous limits on the error along the track and across it, `days` after the state."""
    flown_rad = record.no_kozai * 1440.0 * days
    period_days = math.tau / record.no_kozai / 1440.0
    # SGP4 is worse for high orbits, and worse again for eccentric and slow ones.
    scale = record.a * max(1.0, period_days) / (1.0 - record.ecco)
    density = (DENSITY_Q0_MINUS_S / max(record.altp + 1.0 - DENSITY_S, _LOWEST_HEIGHT)) ** 4
    decay_m_rad = _MARGIN * max(abs(record.bstar), BSTAR_SPREAD) * density * record.a**2 * 1e3 * EARTH_RADIUS_KM
    drift_m = _DRIFT_M_DAY.get(kind, _FITTED_DRIFT_M_DAY) * days / (1.0 - record.ecco)
    steady_m = _MODEL_ERROR_M * scale + _MARGIN * misfit_m
    return (
        steady_m + drift_m + decay_m_rad * flown_rad**2,
        steady_m + _ASIDE_DRIFT_M_DAY * days * scale + decay_m_rad * flown_rad,
    )
