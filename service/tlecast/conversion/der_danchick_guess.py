"""Der and Danchick's initial guess, from their first-order theory of secular perturbations.

Lengths are in Earth radii and times in minutes. The paper leaves three things unsaid, which its printed
numbers settle: its mean semi-major axis is the a0 of Spacetrack Report No. 3, its "mean mean motion" is
Brouwer's, and its atmosphere is a real one, far thinner than SGP4's above 400 km.
"""

import numpy as np

from tlecast.numerics.arrays import Floats
from tlecast.orbit import elements as el
from tlecast.orbit.constants import EARTH_RADIUS_KM, EARTH_SPIN_RAD_S, J2, J4
from tlecast.orbit.models.decay import kozai_axis

_LOW_ORBIT_RAD_MIN = 2 * np.pi / 128.0
"""The customary edge of low orbit, 2,000 km up."""
_BALLISTIC_M2_KG_PER_BSTAR = 0.00718 / 1.35e-3
"""The paper's B over the B* that matches its states. Its own formula leaves this open by a factor of two."""
_DENSITY_KG_M3 = {
    100: 5.604e-7, 110: 9.708e-8, 120: 2.222e-8, 130: 8.152e-9, 140: 3.831e-9, 150: 2.076e-9, 160: 1.233e-9,
    180: 5.194e-10, 200: 2.541e-10, 250: 6.073e-11, 300: 1.916e-11, 350: 7.014e-12, 400: 2.803e-12, 450: 1.184e-12,
    500: 5.215e-13, 550: 2.384e-13, 600: 1.137e-13, 650: 5.712e-14, 700: 3.070e-14, 750: 1.788e-14, 800: 1.136e-14,
    900: 5.759e-15, 1000: 3.561e-15,
}  # fmt: skip
"""The U.S. Standard Atmosphere of 1976, by height in km."""
_COS_ANOMALIES = np.cos((np.arange(96) + 0.5) * np.pi / 96)[:, None]
"""The midpoints for the drag integrals: two within the scale height at a Molniya orbit's perigee."""
_HALFWAY_ROUNDS = 12
_KOZAI_ROUNDS = 4
"""Each round gains three digits, since the oblateness is a thousandth."""


def der_danchick_guess(osculating: Floats, bstar: Floats, minutes: Floats) -> Floats:
    """Classical mean elements `minutes` before the osculating ones, by equation 16."""
    e, argp, inclination, anomaly, n, raan = osculating
    a = el.semi_major_axis_km(n) / EARTH_RADIUS_KM
    # In a low orbit the rates belong to the elements halfway back (step 1), which depend on the rates.
    back = np.where(n > _LOW_ORBIT_RAD_MIN, 0.5, 0.0) * minutes
    mid_a, mid_e = a, e
    for _ in range(_HALFWAY_ROUNDS):
        a_rate, e_rate = _drag_rates(mid_a, mid_e, inclination, bstar)
        mid_a, mid_e = (mid_a + a - back * a_rate) / 2, (mid_e + abs(e - back * e_rate)) / 2

    first_a, first_e = a - a_rate * minutes, abs(e - e_rate * minutes)
    kozai, first_n = _mean_motions(first_a, first_e, inclination)
    mid_n = _mean_motions(mid_a, mid_e, inclination)[1]
    raan_rate, argp_rate, anomaly_rate = _gravity_rates(mid_a, mid_e, inclination, mid_n)
    # Equation 15 adds the drag term to the mean motion at the TLE's epoch.
    anomaly_rate += first_n - 0.75 * mid_n / mid_a * a_rate * minutes
    argp, anomaly, raan = np.array([argp, anomaly, raan]) - np.array([argp_rate, anomaly_rate, raan_rate]) * minutes
    return np.array([first_e, argp % (2 * np.pi), inclination, anomaly % (2 * np.pi), kozai, raan % (2 * np.pi)])


def _mean_motions(a0: Floats, e: Floats, inclination: Floats) -> tuple[Floats, Floats]:
    """Kozai's mean motion, which a TLE holds, and Brouwer's."""
    kozai = el.motion_rad_min(a0 * EARTH_RADIUS_KM)
    for _ in range(_KOZAI_ROUNDS):
        reached, delta0 = kozai_axis(kozai, e, inclination)
        kozai = kozai * (reached / a0) ** 1.5
    return kozai, kozai / (1 + delta0)


def _gravity_rates(a: Floats, e: Floats, inclination: Floats, n: Floats) -> tuple[Floats, Floats, Floats]:
    """Equations 7 to 9, the last without the mean motion itself."""
    s2, e2, p2 = np.sin(inclination) ** 2, e * e, (a * (1 - e * e)) ** 2
    first, second, fourth = n * J2 / p2, n * J2**2 / p2**2, n * J4 / p2**2
    raan = first - second / 16 * (12 - 80 * s2 - e2 * (4 + 15 * s2)) - 5 / 16 * fourth * (4 - 7 * s2) * (2 + 3 * e2)
    argp = (
        0.75 * first * (4 - 5 * s2)
        + 9 / 384 * second * (10 * s2 * (76 - 89 * s2) + e2 * (56 - 36 * s2 - 45 * s2**2))
        - 15 / 32 * fourth * (16 - 62 * s2 + 49 * s2**2 + e2 * (18 - 63 * s2 + 189 / 4 * s2**2))
    )
    anomaly = (
        0.75 * first * (2 - 3 * s2)
        + 9 / 96 * second * (s2 * (100 - 131 * s2) + e2 * (20 - 98 * s2 + 67 * s2**2))
        - 45 / 128 * fourth * e2 * (8 - 40 * s2 + 35 * s2**2)
    )
    return -1.5 * np.cos(inclination) * raan, argp, np.sqrt(1 - e2) * anomaly


def _drag_rates(a: Floats, e: Floats, inclination: Floats, bstar: Floats) -> tuple[Floats, Floats]:
    """The rates of a and e: equations 10 and 11, by the midpoint rule."""
    cos, n = _COS_ANOMALIES, el.motion_rad_min(a * EARTH_RADIUS_KM)
    near, far = 1 - e * cos, 1 + e * cos
    heights_km = (a * near - 1) * EARTH_RADIUS_KM
    log_density = np.interp(heights_km, list(_DENSITY_KG_M3), np.log(list(_DENSITY_KG_M3.values())), right=-np.inf)
    b_rho = bstar * _BALLISTIC_M2_KG_PER_BSTAR * np.exp(log_density) * 1e3 * EARTH_RADIUS_KM
    q0 = 60.0 * EARTH_SPIN_RAD_S * np.cos(inclination) * np.sqrt(1 - e * e) / n
    q1 = 1 - q0 * near / far
    q2 = cos - q0 / (2 * (1 - e * e)) * near * (2 * cos - e - e * cos**2)
    common = -2 * n * a * b_rho * q1 * np.sqrt(far / near)
    return a * (common * q1 * far).mean(0), (1 - e * e) * (common * q2).mean(0)
