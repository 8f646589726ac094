"""How far the TLE in force missed a new state."""

import math

from sgp4.api import Satrec

from tlecast.messages import Miss, Tle
from tlecast.orbit.constants import TRUE_MU_KM3_S2
from tlecast.orbit.omm import lines_of
from tlecast.orbit.state import State
from tlecast.orbit.time import DAY_US, UNIX_JD
from tlecast.pipeline.record import InForce

_OLDEST_US = 60 * DAY_US
_DRIFT_KM_DAY = {"point": 80.0, "history": 40.0}


def in_force(message: Tle) -> InForce:
    return InForce(*lines_of(message.line1, message.line2, message.omm), message.kind, message.warnings)


def miss_of(held: InForce, held_state_us: int, state: State) -> tuple[Miss | None, bool]:
    """The miss, and whether it is several times what a TLE of that kind and age can miss by."""
    age_us = state.epoch_us - held_state_us
    if abs(age_us) > _OLDEST_US:
        return None, False
    day, rest_us = divmod(state.epoch_us, DAY_US)
    error, position, velocity = Satrec.twoline2rv(held.line1, held.line2).sgp4(day + UNIX_JD, rest_us / DAY_US)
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
    radius_km, speed_km_s, days = math.hypot(x, y, z), math.hypot(vx, vy, vz), abs(age_us) / DAY_US
    pull = TRUE_MU_KM3_S2 / radius_km**3 * ahead_km / speed_km_s
    off_course_km_s = math.dist(velocity, (vx - pull * x, vy - pull * y, vz - pull * z))
    aside_km = math.sqrt(max(total_km**2 - ahead_km**2, 0.0)) + off_course_km_s * radius_km / speed_km_s
    scale = max(1.0, radius_km / 7000.0)
    drift_km_day = _DRIFT_KM_DAY.get(held.kind, 25.0)
    too_far_ahead = abs(ahead_km) > scale * (5.0 + 15.0 * days**2) + drift_km_day * days
    return miss, too_far_ahead or aside_km > scale * (5.0 + 2.0 * days) + 0.02 * abs(ahead_km)
