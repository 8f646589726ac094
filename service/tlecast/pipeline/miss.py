"""How far the TLE in force missed a new state."""

import math

from sgp4.api import Satrec

from tlecast.messages import Miss, Tle
from tlecast.orbit.bstar import BSTAR_SPREAD
from tlecast.orbit.constants import DENSITY_Q0_MINUS_S, DENSITY_S, EARTH_RADIUS_KM, TRUE_MU_KM3_S2
from tlecast.orbit.omm import lines_of
from tlecast.orbit.state import State
from tlecast.orbit.time import DAY_US, UNIX_JD
from tlecast.pipeline.record import InForce

_OLDEST_US = 60 * DAY_US
_DRIFT_KM_DAY = {"point": 80.0, "history": 40.0}


def in_force(message: Tle) -> InForce:
    lines = lines_of(message.line1, message.line2, message.omm)
    return InForce(*lines, message.kind, message.warnings, message.solver.max_m or message.solver.printed_error_m)


def miss_of(held: InForce, held_state_us: int, state: State) -> tuple[Miss | None, bool]:
    """The miss, and whether it is several times what a TLE of that kind and age can miss by."""
    age_us = state.epoch_us - held_state_us
    if abs(age_us) > _OLDEST_US:
        return None, False
    day, rest_us = divmod(state.epoch_us, DAY_US)
    record = Satrec.twoline2rv(held.line1, held.line2)
    error, position, velocity = record.sgp4(day + UNIX_JD, rest_us / DAY_US)
    x, y, z, vx, vy, vz = state.teme
    offset_km = position[0] - x, position[1] - y, position[2] - z
    if error or not math.isfinite(total_km := math.hypot(*offset_km)):
        return None, False
    hx, hy, hz = y * vz - z * vy, z * vx - x * vz, x * vy - y * vx
    radial_km, along_km, cross_km, ahead_km = (
        (offset_km[0] * axis[0] + offset_km[1] * axis[1] + offset_km[2] * axis[2]) / math.hypot(*axis)
        for axis in ((x, y, z), (hy * z - hz * y, hz * x - hx * z, hx * y - hy * x), (hx, hy, hz), (vx, vy, vz))
    )
    miss = Miss(1e3 * radial_km, 1e3 * along_km, 1e3 * cross_km, 1e3 * total_km, age_us / 1e6, held.kind)

    # Being early or late is the usual error. What is left without it should stay small.
    radius_km, speed_km_s = math.hypot(x, y, z), math.hypot(vx, vy, vz)
    pull = TRUE_MU_KM3_S2 / radius_km**3 * ahead_km / speed_km_s
    off_course_km_s = math.dist(velocity, (vx - pull * x, vy - pull * y, vz - pull * z))
    aside_km = math.sqrt(max(total_km**2 - ahead_km**2, 0.0)) + off_course_km_s * radius_km / speed_km_s
    ahead_limit_km, aside_limit_km = _limits_km(held, record, abs(age_us) / DAY_US)
    return miss, abs(ahead_km) > ahead_limit_km or aside_km > aside_limit_km + 0.02 * abs(ahead_km)


def _limits_km(held: InForce, record: Satrec, days: float) -> tuple[float, float]:
    """Generous, along the track and across it. Refinement looks far more closely."""
    flown_rad = record.no_kozai * 1440.0 * days
    period_days = math.tau / record.no_kozai / 1440.0
    # SGP4 is worse for high orbits, and worse again for eccentric and slow ones.
    scale = record.a * max(1.0, period_days) / (1.0 - record.ecco)
    density = (DENSITY_Q0_MINUS_S / max(record.altp + 1.0 - DENSITY_S, 5e-3)) ** 4
    drag_km = 3.0 * max(abs(record.bstar), BSTAR_SPREAD) * density * record.a**2 * EARTH_RADIUS_KM * flown_rad**2
    misfit_km = 3e-3 * held.max_m
    drift_km = _DRIFT_KM_DAY.get(held.kind, 25.0) * days / (1.0 - record.ecco)
    return 5.0 * scale + misfit_km + drift_km + drag_km, (5.0 + 2.0 * days) * scale + misfit_km
