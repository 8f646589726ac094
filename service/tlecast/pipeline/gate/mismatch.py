"""How a state differs from the one expected, and whether a burn can account for that.

This runs for every state of a live feed, so it works on plain floats: numpy's cost per call would be ten times
that of the arithmetic.
"""

import math
from typing import NamedTuple

from tlecast.orbit.constants import EARTH_RADIUS_KM, J2, TRUE_MU_KM3_S2
from tlecast.orbit.elements import equinoctial_of_one

Vector = tuple[float, ...]

_STEP_RAD = 0.1
"""The integrator then errs by decimetres over the half radian between two rows."""
_MOST_STEPS = 200
"""Three orbits."""
_NODE_DRIFT_SHARE = 4e-3
"""J2 turns the plane and the perigee of a satellite that is ahead or behind by up to this share of its lead."""
_NO_ORBIT_M = 1e12
"""A lead beyond any orbit, but finite, so that it can be reduced by whole turns."""
_LINEAR_SHARE = 0.05
"""How far the drift after an ordinary burn strays from the linear formula."""


class Expectation(NamedTuple):
    """Where a satellite should be at some time, and how far from there is still no surprise."""

    teme: Vector
    age_s: float
    """Since the orbit was last known."""
    lead_m: float
    aside_m: float
    axis_m: float
    is_precise: bool
    """From a table or the numerical forecast, and not from a TLE."""


class Mismatch(NamedTuple):
    """A state minus the one expected. All but the lead are measured at the same place in the orbit."""

    lead_m: float
    """In mean longitude."""
    axis_m: float
    """In semi-major axis."""
    eccentricity_m: float
    plane_m: float
    distance_m: float
    expected: Expectation
    motion_rad_s: float
    semi_major_axis_m: float
    eccentricity: float = 0.0

    @property
    def aside_m(self) -> float:
        return math.hypot(self.axis_m, self.eccentricity_m, self.plane_m)

    @property
    def score(self) -> float:
        """The mismatch as a multiple of what is no surprise."""
        return max(abs(self.lead_m) / self.expected.lead_m, self.aside_m / self.expected.aside_m)

    @property
    def lag_s(self) -> float:
        """How much later the expected orbit reaches the state's place."""
        return self.lead_m / self.semi_major_axis_m / self.motion_rad_s

    @property
    def drift_m_s(self) -> float:
        """How fast the lead changes."""
        return 1.5 * self.motion_rad_s * abs(self.axis_m)

    @property
    def unexplained_plane_m(self) -> float:
        return max(self.plane_m - _NODE_DRIFT_SHARE * abs(self.lead_m) - self.expected.aside_m, 0.0)

    @property
    def delta_v_m_s(self) -> float:
        """The least change of velocity that makes this orbit from the expected one (Gauss's equations)."""
        in_plane_m = max(abs(self.axis_m), self.eccentricity_m - _NODE_DRIFT_SHARE * abs(self.lead_m)) / 2
        size_m = math.hypot(max(in_plane_m - self.expected.aside_m, 0.0), self.unexplained_plane_m)
        # An eccentric orbit's size is changed most cheaply at its perigee, and its plane at its apogee.
        return self.motion_rad_s * size_m * math.sqrt((1.0 - self.eccentricity) / (1.0 + self.eccentricity))

    @property
    def is_displacement(self) -> bool:
        """Whether the satellite would have had to jump: the orbits never cross, and it is too soon for two burns."""
        never_cross = self.eccentricity_m + self.expected.aside_m < (1.0 - _LINEAR_SHARE) * abs(self.axis_m)
        # Half an orbit between two burns gives a lead of 3/4 pi times the change.
        return never_cross and abs(self.lead_m) < 2.0 * abs(self.axis_m) and self.eccentricity < _LINEAR_SHARE

    @property
    def lead_follows_from_axis(self) -> bool:
        """Whether the change in semi-major axis, made at some time since the orbit was known, gives this lead.

        Burns, thrust and drag all move a satellite along its track in this way. A wrong epoch does not.
        """
        expected, drift_per_axis = self.expected, -1.5 * self.motion_rad_s * self.expected.age_s
        most_m = drift_per_axis * self.axis_m
        # An eccentricity that is off shows a feed noisier than was thought, whose semi-major axis is off as well.
        axis_doubt_m = expected.axis_m + 3.0 * max(self.eccentricity_m - expected.aside_m, 0.0)
        # A burn also moves the mean longitude at once, and most of all at an apogee.
        at_once_m = 2.0 * self.eccentricity_m * (1.0 + self.eccentricity) / (1.0 - self.eccentricity) + self.plane_m
        slack_m = expected.lead_m + at_once_m + abs(drift_per_axis) * axis_doubt_m
        if not math.isfinite(most_m):
            return False
        from_middle_m = math.remainder(self.lead_m - most_m / 2, math.tau * self.semi_major_axis_m)
        return abs(from_middle_m) <= (0.5 + _LINEAR_SHARE) * abs(most_m) + slack_m


def plainly_fits(teme: Vector, expected: Expectation) -> bool:
    """A quick test that a state's score is under one. It may say no for a state that fits."""
    radius_km, speed_km_s = math.hypot(*teme[:3]), math.hypot(*teme[3:])
    apart_km = math.dist(teme[:3], expected.teme[:3]) + math.dist(teme[3:], expected.teme[3:]) * radius_km / speed_km_s
    # By Gauss's equations no element moves by over twice this on a circle, and eccentricity gives leverage both ways.
    radius_per_axis = 2.0 - radius_km * speed_km_s**2 / TRUE_MU_KM3_S2
    return 0.9 < radius_per_axis < 1.1 and 5e3 * apart_km <= min(expected.aside_m, expected.lead_m)


def mismatch_of(teme: Vector, expected: Expectation) -> Mismatch:
    """The mismatch of a state. It is beyond every limit for one that is no ellipse, or runs exactly backwards."""
    x, y, _, vx, vy, _ = expected.teme
    sense, distance_m = math.copysign(1.0, x * vy - y * vx), 1e3 * math.dist(teme[:3], expected.teme[:3])
    try:
        seen, there = (equinoctial_of_one(one, sense, TRUE_MU_KM3_S2) for one in (teme, expected.teme))
        motion_rad_s, lead_rad = math.exp(there[0]) / 60.0, math.remainder(seen[5] - there[5], math.tau)
        # At the same place in the orbit both have the same short-period terms.
        level = equinoctial_of_one(coasted(expected.teme, lead_rad / motion_rad_s), sense, TRUE_MU_KM3_S2)
    except (ValueError, ArithmeticError):
        return Mismatch(_NO_ORBIT_M, math.inf, math.inf, math.inf, distance_m, expected, 1.0, 1.0)
    a_m = 1e3 * (TRUE_MU_KM3_S2 / motion_rad_s**2) ** (1 / 3)
    parts_m = (
        a_m * math.expm1(-2 / 3 * (seen[0] - level[0])),
        a_m * math.dist(seen[1:3], level[1:3]),
        a_m * 2.0 * math.dist(seen[3:5], level[3:5]) / (1.0 + level[3] ** 2 + level[4] ** 2),
    )
    axis_m, eccentricity_m, plane_m = (part if math.isfinite(part) else math.inf for part in parts_m)
    orbit = motion_rad_s, a_m, math.hypot(there[1], there[2])
    return Mismatch(a_m * lead_rad, axis_m, eccentricity_m, plane_m, distance_m, expected, *orbit)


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
