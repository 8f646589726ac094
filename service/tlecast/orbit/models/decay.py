"""Two formulas of Spacetrack Report No. 3 that python-sgp4 does not expose. Lengths are in Earth radii."""

import numpy as np

from tlecast.numerics.arrays import Floats
from tlecast.orbit.constants import EARTH_RADIUS_KM, J2, KE_PER_MIN


def kozai_axis(n: Floats, e: Floats, inclination: Floats) -> tuple[Floats, Floats]:
    """The report's a0 and delta0. Brouwer's mean motion is a TLE's divided by 1 + delta0."""
    oblateness = 0.75 * J2 * (3 * np.cos(inclination) ** 2 - 1) / ((1 - e * e) * np.sqrt(1 - e * e))
    a1 = np.cbrt(KE_PER_MIN / n) ** 2
    delta1 = oblateness / a1**2
    a0 = a1 * (1 - delta1 * (1 / 3 + delta1 * (1 + 134 / 81 * delta1)))
    return a0, oblateness / a0**2


def near_earth_rate(elements: Floats, bstar: Floats) -> Floats:
    """Half the first derivative of mean motion in rad/min^2, from SGP4's coefficient C1."""
    e, _, inclination, _, kozai, _ = elements
    n = kozai / (1 + kozai_axis(kozai, e, inclination)[1])
    a = np.cbrt(KE_PER_MIN / n) ** 2
    # Under a perigee of 156 km SGP4 lowers the floor of its atmosphere.
    floor_km = np.clip((a * (1 - e) - 1) * EARTH_RADIUS_KM - 78.0, 20.0, 78.0)
    xi = 1 / (a - 1 - floor_km / EARTH_RADIUS_KM)
    eta = a * e * xi
    eta2, psi2 = eta * eta, abs(1 - eta * eta)
    oblate = 0.375 * J2 * xi / psi2 * (3 * np.cos(inclination) ** 2 - 1) * (8 + 3 * eta2 * (8 + eta2))
    density = ((120.0 - floor_km) / EARTH_RADIUS_KM * xi) ** 4 / psi2**3.5
    c1 = bstar * density * n * (a * (1 + 1.5 * eta2 + e * eta * (4 + eta2)) + oblate)
    return np.asarray(1.5 * kozai * c1)
