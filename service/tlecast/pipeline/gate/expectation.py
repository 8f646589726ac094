"""Where a satellite should be: by the track that its last refinement left or, failing that, by a TLE.

This runs for every state of a live feed, so it works on plain floats: numpy's cost per call would be ten times
that of the arithmetic.
"""

import math
from bisect import bisect_right
from typing import NamedTuple

from sgp4.api import Satrec

from tlecast.messages import Kind, Miss
from tlecast.orbit.constants import EARTH_RADIUS_KM, J2, TRUE_MU_KM3_S2
from tlecast.orbit.iers import Iers
from tlecast.orbit.state import State
from tlecast.orbit.time import DAY_US, SECOND_US, UNIX_JD
from tlecast.pipeline.gate.tle_errors import tle_limits_m
from tlecast.pipeline.record import PackedTle, Record

Vector = tuple[float, ...]

_ACROSS_SHARE = 0.05
"""Of a bound, what is left across the track."""
_INTERPOLATION_KM, _INTERPOLATION_KM_S = 0.01, 2e-5
_OLDEST_TLE_US = 60 * DAY_US
"""SGP4 integrates a resonant orbit from its epoch, which takes too long beyond this."""
_STEP_RAD = 0.1
"""The integrator then errs by decimetres over the half radian between two rows."""
_MOST_STEPS = 200


class Expectation(NamedTuple):
    """A state, and how far from it another is still no surprise."""

    teme: Vector
    lead_km: float
    aside_km: float
    speed_km_s: float

    def holds(self, teme: Vector, noise_km: float, noise_km_s: float, most_lead_km: float = math.inf) -> bool:
        """Whether a state lies within it, once that is moved along the orbit to the same place."""
        x, y, z, vx, vy, vz = self.teme
        dx, dy, dz = teme[0] - x, teme[1] - y, teme[2] - z
        speed2, radius2 = vx * vx + vy * vy + vz * vz, x * x + y * y + z * z
        ahead_s = (dx * vx + dy * vy + dz * vz) / speed2
        lead_km, turn = abs(ahead_s) * math.sqrt(speed2), TRUE_MU_KM3_S2 * ahead_s / radius2**1.5
        curve = lead_km**2 / radius2
        return (
            lead_km <= min(self.lead_km, most_lead_km) + noise_km
            and math.hypot(dx - vx * ahead_s, dy - vy * ahead_s, dz - vz * ahead_s)
            <= self.aside_km + noise_km + curve * math.sqrt(radius2)
            and math.hypot(teme[3] - vx + x * turn, teme[4] - vy + y * turn, teme[5] - vz + z * turn)
            <= self.speed_km_s + noise_km_s + curve * math.sqrt(speed2)
        )


def by_plan(record: Record, epoch_us: int, iers: Iers) -> Expectation | None:
    """None if the schedule's orbit does not cover the time."""
    for segment in record.plan.orbit if record.plan else ():
        if segment.start_us <= epoch_us <= segment.stop_us:
            at_us, rows_us = iers.to_tai_us(epoch_us), segment.rows_tai_us
            after = bisect_right(rows_us, at_us)
            rows = slice(max(after - 1, 0), after + 1)
            teme = _between(rows_us[rows].tolist(), segment.teme[:, rows].T.tolist(), at_us)
            bound_km = float(segment.bounds_m[min(after, len(rows_us) - 1)]) / 1e3
            aside_km = _INTERPOLATION_KM + _ACROSS_SHARE * min(bound_km, 3.0)
            return Expectation(teme, bound_km + _INTERPOLATION_KM, aside_km, _INTERPOLATION_KM_S + 1e-3 * aside_km)
    return None


def by_coasting(earlier: State, epoch_us: int) -> Expectation:
    """From a state of some minutes before, between which the forces beyond J2 amount to little."""
    seconds = (epoch_us - earlier.epoch_us) / SECOND_US
    speed_km_s = _INTERPOLATION_KM_S + 3e-7 * abs(seconds)
    within_km = _INTERPOLATION_KM + (speed_km_s + 3e-5) * abs(seconds)
    return Expectation(coasted(earlier.teme, seconds), within_km, within_km, speed_km_s)


def tle_in_force(record: Record, epoch_us: int) -> PackedTle | None:
    """The day's TLE for a time; the newest state's own if the day's is older and has run out."""
    plan, point = record.plan, record.point
    if plan:
        day = plan.days[plan.index_at(epoch_us)]
        if point is None or epoch_us <= day.stop_us or plan.made.revision == record.evidence.revision:
            return day
    return point


def tle_state(satrec: Satrec, known_us: int, epoch_us: int) -> Vector | None:
    if abs(epoch_us - known_us) > _OLDEST_TLE_US:
        return None
    day, rest_us = divmod(epoch_us, DAY_US)
    error, position, velocity = satrec.sgp4(day + UNIX_JD, rest_us / DAY_US)
    return None if error or not math.isfinite(sum(position)) else position + velocity


def by_tle(satrec: Satrec, teme: Vector, kind: str, misfit_m: float, age_us: int) -> Expectation:
    """With the generous limits of a TLE. `teme` is its state."""
    lead_m, aside_m = tle_limits_m(satrec, kind, misfit_m, abs(age_us) / DAY_US)
    return Expectation(
        teme, lead_m / 1e3, aside_m / 1e3, aside_m / 1e3 * satrec.no_kozai / 60.0 / (1.0 - satrec.ecco) ** 1.5
    )


def miss_of(expected: Vector, state: State, age_us: int, kind: Kind) -> Miss:
    """A TLE's position minus a state's, along the state's own axes."""
    x, y, z, vx, vy, vz = state.teme
    dx, dy, dz = expected[0] - x, expected[1] - y, expected[2] - z
    hx, hy, hz = y * vz - z * vy, z * vx - x * vz, x * vy - y * vx
    radial_m, along_m, cross_m = (
        1e3 * (dx * axis[0] + dy * axis[1] + dz * axis[2]) / math.hypot(*axis)
        for axis in ((x, y, z), (hy * z - hz * y, hz * x - hx * z, hx * y - hy * x), (hx, hy, hz))
    )
    return Miss(radial_m, along_m, cross_m, 1e3 * math.hypot(dx, dy, dz), age_us / SECOND_US, kind)


def _between(rows_us: list[int], rows: list[Vector], at_us: int) -> Vector:
    """Coast from the rows on both sides, and blend."""
    coasts = [coasted(row, (at_us - row_us) / SECOND_US) for row_us, row in zip(rows_us, rows, strict=True)]
    forward, backward, span_s = coasts[0], coasts[-1], (rows_us[-1] - rows_us[0]) / SECOND_US
    share = (at_us - rows_us[0]) / SECOND_US / span_s if span_s else 0.0
    blend = [one + share * (other - one) for one, other in zip(forward, backward, strict=True)]
    for axis in range(3):
        blend[axis] += (backward[3 + axis] - forward[3 + axis]) * span_s * share * (1.0 - share) / 2
    return tuple(blend)


def _gravity_km_s2(x: float, y: float, z: float) -> tuple[float, float, float]:
    r2 = x * x + y * y + z * z
    central = -TRUE_MU_KM3_S2 / (r2 * math.sqrt(r2))
    oblate = 1.5 * J2 * EARTH_RADIUS_KM**2 * central / r2
    radial = central + oblate * (1.0 - 5.0 * z * z / r2)
    return x * radial, y * radial, z * (radial + 2.0 * oblate)


def coasted(teme: Vector, seconds: float) -> Vector:
    """One state after a short time: `orbit.arc.coast` without numpy. NaN beyond a few orbits."""
    x, y, z, vx, vy, vz = teme
    for _ in range(_MOST_STEPS):
        if abs(seconds) < 1e-9:
            return x, y, z, vx, vy, vz
        longest_s = _STEP_RAD * math.hypot(x, y, z) ** 1.5 / math.sqrt(TRUE_MU_KM3_S2)
        h = math.copysign(min(abs(seconds), longest_s), seconds)
        ax, ay, az = _gravity_km_s2(x, y, z)
        half, eighth = h / 2, h * h / 8
        bx, by, bz = _gravity_km_s2(
            x + half * vx + eighth * ax, y + half * vy + eighth * ay, z + half * vz + eighth * az
        )
        x, y, z = x + h * vx, y + h * vy, z + h * vz
        cx, cy, cz = _gravity_km_s2(x + half * h * bx, y + half * h * by, z + half * h * bz)
        sixth = h / 6
        x, y, z = x + sixth * h * (ax + 2 * bx), y + sixth * h * (ay + 2 * by), z + sixth * h * (az + 2 * bz)
        vx, vy, vz = vx + sixth * (ax + 4 * bx + cx), vy + sixth * (ay + 4 * by + cy), vz + sixth * (az + 4 * bz + cz)
        seconds -= h
    return (math.nan,) * 6
