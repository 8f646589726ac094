"""How far the TLE in force missed a new state."""

import math

from sgp4.api import Satrec

from tlecast.messages import Miss, Tle
from tlecast.orbit.omm import lines_of
from tlecast.orbit.state import State
from tlecast.orbit.time import DAY_US, UNIX_JD
from tlecast.pipeline.record import InForce

_OLDEST_US = 60 * DAY_US


def in_force(message: Tle) -> InForce:
    return InForce(*lines_of(message.line1, message.line2, message.omm), message.kind, message.warnings)


def miss_of(held: InForce, held_state_us: int, state: State) -> Miss | None:
    if abs(state.epoch_us - held_state_us) > _OLDEST_US:
        return None
    days, rest_us = divmod(state.epoch_us, DAY_US)
    error, predicted, _ = Satrec.twoline2rv(held.line1, held.line2).sgp4(days + UNIX_JD, rest_us / DAY_US)
    x, y, z, vx, vy, vz = state.teme
    offset_m = [1e3 * (a - b) for a, b in zip(predicted, (x, y, z), strict=True)]
    if error or not math.isfinite(total_m := math.hypot(*offset_m)):
        return None
    hx, hy, hz = y * vz - z * vy, z * vx - x * vz, x * vy - y * vx
    radial_m, along_m, cross_m = (
        (offset_m[0] * axis[0] + offset_m[1] * axis[1] + offset_m[2] * axis[2]) / math.hypot(*axis)
        for axis in ((x, y, z), (hy * z - hz * y, hz * x - hx * z, hx * y - hy * x), (hx, hy, hz))
    )
    return Miss(radial_m, along_m, cross_m, total_m, (state.epoch_us - held_state_us) / 1e6, held.kind)


def is_surprising(miss: Miss, state: State) -> bool:
    """Several times what a TLE of that kind and age can miss by. Refinement looks far more closely."""
    days, scale = abs(miss.age_s) / 86400.0, max(1.0, math.hypot(*state.teme[:3]) / 14_000.0)
    drift_km_day = {"point": 80.0, "history": 40.0}.get(miss.kind, 25.0)
    across_km, along_km = math.hypot(miss.radial_m, miss.cross_track_m) / 1e3, abs(miss.along_track_m) / 1e3
    along_limit_km = scale * (5.0 + drift_km_day * days + 15.0 * days**2)
    return along_km > along_limit_km or across_km > scale * (4.0 + 2.0 * days) + 0.1 * along_km
