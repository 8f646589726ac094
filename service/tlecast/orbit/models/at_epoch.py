"""Near-Earth SGP4 at its epoch, forwards and backwards, for many orbits at once.

At the epoch only the periodic terms of Spacetrack Report No. 3 are left. They can be taken off again in
reverse order, and arrays evaluate them several times faster than python-sgp4 initialises its records.
Lengths are in Earth radii, and the unit of time makes mu one. "At the epoch" allows for the half
millisecond by which a printed epoch misses a state.
"""

import numpy as np

from tlecast.numerics.arrays import Bools, Floats
from tlecast.orbit.constants import DENSITY_Q0_MINUS_S, DENSITY_S, EARTH_RADIUS_KM, J2, J3, KE_PER_MIN
from tlecast.orbit.elements import ECC, INC, MOTION, state_in_plane
from tlecast.orbit.models.decay import kozai_axis
from tlecast.orbit.models.model import SINGULAR_RAD, is_near_earth
from tlecast.orbit.time import MINUTE_US, TLE_TICK_US

_ROUNDS = 5
"""Each round gains between two and three digits, since the periodic terms are a thousandth of the orbit."""
_KEPLER_ROUNDS, _LARGEST_ECCENTRICITY = 4, 0.1
"""Newton's method reaches the last digit in so many rounds, up to this eccentricity."""
_LEAST_ECCENTRICITY = 1e-6
"""SGP4 raises a smaller one to this."""
_LOWEST_PERIGEE = 1.0 + 180.0 / EARTH_RADIUS_KM
"""Clear of 156 km, under which SGP4 changes its atmosphere."""
_NEGLIGIBLE_DECAY = 1e-12
"""A bound on the decay as a share of the radius. By trial, drag then moves the satellite less than 0.1 mm."""
_SPEED_KM_S = EARTH_RADIUS_KM * KE_PER_MIN / 60.0


def applies(elements: Floats, bstar: Floats, minutes: Floats) -> Bools:
    """Where `states_of` is SGP4 to within 0.1 mm."""
    e, inclination, n = elements[ECC], elements[INC], elements[MOTION]
    perigee = np.cbrt(KE_PER_MIN / n) ** 2 * (1 - e)
    decay = abs(bstar * n * minutes) * ((DENSITY_Q0_MINUS_S / (perigee - DENSITY_S)) ** 2) ** 2
    return np.asarray(
        (abs(minutes) * MINUTE_US <= TLE_TICK_US)
        & is_near_earth(elements)
        & (perigee > _LOWEST_PERIGEE)
        & (decay < _NEGLIGIBLE_DECAY)
        & (e > _LEAST_ECCENTRICITY)
        & (e < _LARGEST_ECCENTRICITY)
        & (inclination < SINGULAR_RAD)
    )


def states_of(elements: Floats, minutes: Floats) -> Floats:
    """TEME states from classical mean elements."""
    e, argp, inclination, anomaly, kozai, raan = elements
    n = kozai / (1 + kozai_axis(kozai, e, inclination)[1])
    per_a, cos_i, sin_i = np.cbrt(n / KE_PER_MIN) ** 2, np.cos(inclination), np.sin(inclination)
    argp, anomaly, raan = np.array([argp, anomaly, raan]) + _secular_rates(n, per_a, e, cos_i) * minutes

    pear = J3 / J2 * sin_i * per_a / (1 - e * e)
    axn, ayn = e * np.cos(argp), e * np.sin(argp) - pear / 2
    eccentric_latitude = mean_latitude = anomaly + argp - pear / 4 * axn * (3 + 5 * cos_i) / (1 + cos_i)
    for _ in range(_KEPLER_ROUNDS):
        cos, sin = np.cos(eccentric_latitude), np.sin(eccentric_latitude)
        e_cos, e_sin = axn * cos + ayn * sin, axn * sin - ayn * cos
        eccentric_latitude = eccentric_latitude + (mean_latitude + e_sin - eccentric_latitude) / (1 - e_cos)

    beta, r, root = np.sqrt(1 - axn**2 - ayn**2), (1 - e_cos) / per_a, np.sqrt(per_a)
    u = eccentric_latitude + 2 * np.arctan2(e_sin, 1 + beta - e_cos)
    mean = np.array([r, e_sin / (root * r), beta / (root * r), u, inclination, raan])
    r, outward, forward, u, inclination, raan = mean + _short_periods(mean)
    return state_in_plane(EARTH_RADIUS_KM * r, _SPEED_KM_S * outward, _SPEED_KM_S * forward, u, inclination, raan)


def elements_of(states: Floats, minutes: Floats) -> Floats:
    """Classical mean elements from TEME states. `states_of` tells how well they match."""
    mean = osculating = _polar_nodal(states)
    # The terms depend on what is left without them, so each kind takes a direct iteration.
    for _ in range(_ROUNDS):
        mean = osculating - _short_periods(mean)
    r, outward, forward, u, inclination, raan = mean
    cos_i, sin_i, cos_u, sin_u = np.cos(inclination), np.sin(inclination), np.cos(u), np.sin(u)
    h, per_a = r * forward, 2 / r - outward**2 - forward**2
    e_cos_true, e_sin_true = h * forward - 1, h * outward
    axn, ayn = e_cos_true * cos_u + e_sin_true * sin_u, e_cos_true * sin_u - e_sin_true * cos_u
    root = np.sqrt(per_a)
    e_sin_eccentric = r * outward * root
    mean_latitude = u - 2 * np.arctan2(e_sin_eccentric, h * root + r * per_a) - e_sin_eccentric

    e_sin_argp = ayn
    for _ in range(_ROUNDS):
        pear = J3 / J2 * sin_i * per_a / (1 - axn**2 - e_sin_argp**2)
        e_sin_argp = ayn + pear / 2
    mean_latitude += pear / 4 * axn * (3 + 5 * cos_i) / (1 + cos_i)
    e, argp = np.sqrt(axn**2 + e_sin_argp**2), np.arctan2(e_sin_argp, axn)

    kozai = brouwer = KE_PER_MIN * per_a * root
    for _ in range(_ROUNDS):
        kozai = brouwer * (1 + kozai_axis(kozai, e, inclination)[1])

    angles = np.array([argp, mean_latitude - argp, raan]) - _secular_rates(brouwer, per_a, e, cos_i) * minutes
    argp, anomaly, raan = angles % (2 * np.pi)
    return np.array([e, argp, inclination, anomaly, kozai, raan])


def _secular_rates(n: Floats, per_a: Floats, e: Floats, cos_i: Floats) -> Floats:
    """The rates of perigee, anomaly and node in rad/min, to first order."""
    swing = 0.75 * J2 * n * (per_a / (1 - e * e)) ** 2
    anomaly_rate = n + swing * np.sqrt(1 - e * e) * (3 * cos_i**2 - 1)
    return np.array([swing * (5 * cos_i**2 - 1), anomaly_rate, -2 * swing * cos_i])


def _polar_nodal(states: Floats) -> Floats:
    """Radius, outward and forward speed, argument of latitude, inclination and node."""
    (x, y, z), (vx, vy, vz) = states[:3] / EARTH_RADIUS_KM, states[3:] / _SPEED_KM_S
    hx, hy, hz = y * vz - z * vy, z * vx - x * vz, x * vy - y * vx
    r, leaning = np.sqrt(x * x + y * y + z * z), np.sqrt(hx * hx + hy * hy)
    h = np.sqrt(leaning * leaning + hz * hz)
    u = np.arctan2(z * h, y * hx - x * hy)
    return np.array([r, (x * vx + y * vy + z * vz) / r, h / r, u, np.arctan2(leaning, hz), np.arctan2(hx, -hy)])


def _short_periods(polar_nodal: Floats) -> Floats:
    """What the Earth's oblateness adds to each of these six."""
    r, outward, forward, u, inclination, _ = polar_nodal
    cos_i, sin_i, cos_2u, sin_2u = np.cos(inclination), np.sin(inclination), np.cos(2 * u), np.sin(2 * u)
    cos2, sin2, p, per_a = cos_i**2, sin_i**2, (r * forward) ** 2, 2 / r - outward**2 - forward**2
    first, n, flattening = J2 / 2 / p, per_a * np.sqrt(per_a), 1.5 * (3 * cos2 - 1)
    second = first / p
    return np.array(
        [
            first / 2 * sin2 * cos_2u - r * second * np.sqrt(p * per_a) * flattening,
            -n * first * sin2 * sin_2u,
            n * first * (sin2 * cos_2u + flattening),
            -second / 4 * (7 * cos2 - 1) * sin_2u,
            1.5 * second * cos_i * sin_i * cos_2u,
            1.5 * second * cos_i * sin_2u,
        ]
    )
