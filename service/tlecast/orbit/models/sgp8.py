"""SGP8 and SDP8 of Spacetrack Report No. 3, in its symbols. Lengths are in Earth radii and times in minutes.

The report's long formulas for the higher derivatives of n and e are the chain rule applied to the
first ones. Here `Series` applies it.
"""

import numpy as np

from tlecast.numerics.arrays import Bools, Floats, Ints
from tlecast.orbit.constants import (
    DEEP_SPACE_RAD_MIN,
    DENSITY_Q0_MINUS_S,
    DENSITY_S,
    EARTH_RADIUS_KM,
    J2,
    J3,
    J4,
    KE_PER_MIN,
)
from tlecast.orbit.elements import INC, MOTION, eccentric_anomaly, wrapped
from tlecast.orbit.models.decay import kozai_axis
from tlecast.orbit.models.deep_space import perturbed
from tlecast.orbit.models.model import Model
from tlecast.orbit.models.sgp import KM_S
from tlecast.orbit.models.taylor import Series

K2, K4, A30 = J2 / 2, -3 * J4 / 8, -J3
POWER_LAW_PER_MIN = 1.5e-6
"""From this value of n-dot over n, drag follows a power law and no longer a straight line."""


def drag_rates(
    n: Series, a: Series, e: Series, argp: Series, inclination: Floats, bstar: Floats
) -> tuple[Series, Series, Series]:
    """The rates of n and e from drag, and the first-order rate of the perigee."""
    theta2, e2 = np.cos(inclination) ** 2, e * e
    p, alpha2 = a * (1 - e2), 1 + e2
    xi = (p - DENSITY_S) ** -1
    eta = e * xi * DENSITY_S
    eta2 = eta * eta
    psi2 = 1 - eta2
    c0 = n * a * xi**4 * alpha2**-0.5 * psi2**-3.5 * (bstar * DENSITY_Q0_MINUS_S**4)
    c1 = 1.5 * n * alpha2 * alpha2 * c0
    d5 = xi * psi2**-1
    d1 = d5 * p**-1
    d2, d3, d4 = 12 + eta2 * (36 + 4.5 * eta2), eta2 * (15 + 2.5 * eta2), eta * (5 + 3.75 * eta2)
    d6, d7, d8 = eta * (30 + 22.5 * eta2), eta * (5 + 12.5 * eta2), 1 + eta2 * (6.75 + eta2)
    steady = d1 * (-K2 * (1 - 3 * theta2))
    twice = d1 * (2 * argp + np.pi / 2).sin() * (-K2 * (1 - theta2))
    once = d5 * argp.sin() * (A30 / K2 * np.sin(inclination))
    n_shape = 2 + 3 * eta2 + e * eta * (20 + 5 * eta2) + e2 * (8.5 + 34 * eta2)
    e_shape = eta * (4 + eta2) + e * (5 + 15 * eta2) + e2 * eta * (15.5 + 7 * eta2)
    return (
        c1 * (n_shape + steady * d2 + twice * d3 + once * d4),
        c0 * (e_shape + steady * d6 + twice * d7 + once * d8) * -1.0,
        n * p**-2 * (-1.5 * K2 * (1 - 5 * theta2)),
    )


def drag_series(
    n: Floats, a: Floats, e: Floats, argp: Floats, inclination: Floats, bstar: Floats
) -> tuple[Series, Series]:
    """n-dot and e-dot at epoch, each with its own two derivatives. Every round adds one order."""
    rates = (Series(0.0),) * 3
    for _ in range(3):
        n_t, e_t, argp_t = (Series(x, rate.value, rate.first) for x, rate in zip((n, e, argp), rates, strict=True))
        rates = drag_rates(n_t, (n_t * (1 / n)) ** (-2 / 3) * a, e_t, argp_t, inclination, bstar)
    return rates[0], rates[1]


def _decay(n: Floats, e: Floats, n_dot: Series, e_dot: Series, t: Floats, deep: Bools) -> tuple[Floats, Floats, Floats]:
    """The changes in n and e, and the report's Z1: the anomaly gained. Deep space has no power law."""
    n1, n2, n3 = (np.asarray(x) for x in (n_dot.value, n_dot.first, n_dot.second))
    linear = n1 * t, -2 / 3 * n1 / n * (1 - e) * t, n1 * t * t / 2
    p = (2 * n2**2 - n1 * n3) / (n2**2 - n1 * n3)
    gamma = -n3 / n2 / (p - 2)
    q = 1 - e_dot.first / (e_dot.value * gamma)
    left = np.log1p(-gamma * t)
    n_d, e_d = n1 / (p * gamma), e_dot.value / (q * gamma)
    z1 = n_d * (t + np.expm1((p + 1) * left) / (gamma * (p + 1)))
    power_law = -n_d * np.expm1(p * left), -e_d * np.expm1(q * left), z1
    dn, de, z1 = np.where(deep | (abs(n1 / n) < POWER_LAW_PER_MIN), linear, power_law)
    return dn, de, z1


def _mean(elements: Floats, bstar: Floats, epochs_us: Ints, t: Floats, periodic: bool) -> tuple[Floats, Floats]:
    """Mean elements with Brouwer's n, and the factor that makes it the TLE's again.

    `periodic` adds the lunisolar periodic terms, which only deep space has.
    """
    e, argp, inclination, anomaly, kozai, raan = elements
    a0, delta0 = kozai_axis(kozai, e, inclination)
    n, a = kozai / (1 + delta0), a0 / (1 - delta0)
    theta, beta, deep = np.cos(inclination), np.sqrt(1 - e * e), n <= DEEP_SPACE_RAD_MIN
    theta2, theta4, p2 = theta**2, theta**4, (a * beta**2) ** 2
    first, second, fourth = n * K2 / p2, n * K2**2 / p2**2, n * K4 / p2**2
    anomaly_1, argp_1 = -1.5 * first * beta * (1 - 3 * theta2), -1.5 * first * (1 - 5 * theta2)
    raan_1 = -3 * first * theta

    dn, de, z1 = _decay(n, e, *drag_series(n, a, e, argp, inclination, bstar), t, deep)
    # The first-order rates grow as n^(7/3) while the orbit decays.
    z7 = 7 / 3 * z1 / n
    drag_changes = np.array([de, z7 * argp_1, np.zeros_like(t), z1 + z7 * anomaly_1, dn, z7 * raan_1])

    anomaly_rate = n + anomaly_1 + 3 / 16 * second * beta * (13 - 78 * theta2 + 137 * theta4)
    argp_rate = argp_1 + 3 / 16 * second * (7 - 114 * theta2 + 395 * theta4)
    argp_rate += 1.25 * fourth * (3 - 36 * theta2 + 49 * theta4)
    raan_rate = raan_1 + theta * (1.5 * second * (4 - 19 * theta2) + 2.5 * fourth * (3 - 7 * theta2))
    mean = np.array([e, argp + argp_rate * t, inclination, anomaly + anomaly_rate * t, n, raan + raan_rate * t])
    mean += drag_changes
    if deep.any():
        mean[:, deep] = perturbed(elements[:, deep], epochs_us[deep], t[deep], drag_changes[:, deep], periodic)
    return mean, 1 + delta0


class Sgp8(Model):
    """SGP8, and SDP8 for periods of 225 minutes or more."""

    name = "sgp8"
    ephemeris_type = 4
    has_deep_space = True

    def secular(self, elements: Floats, drag: Floats, epochs_us: Ints, minutes: Floats) -> Floats:
        mean, to_kozai = _mean(elements, drag[0], epochs_us, minutes, periodic=False)
        mean[MOTION] *= to_kozai
        return mean

    def states(self, elements: Floats, drag: Floats, epochs_us: Ints, minutes: Floats) -> Floats:
        e, argp, moved_inclination, anomaly, n, raan = _mean(elements, drag[0], epochs_us, minutes, periodic=True)[0]
        # The Sun and the Moon turn the plane, but the short-period terms keep the inclination of the epoch.
        inclination = elements[INC]
        theta, sin_i = np.cos(inclination), np.sin(inclination)
        sin_half, cos_half = np.sin(inclination / 2), np.cos(inclination / 2)
        a, beta, eccentric = (KE_PER_MIN / n) ** (2 / 3), np.sqrt(1 - e * e), eccentric_anomaly(anomaly, e)
        f = np.arctan2(beta * np.sin(eccentric), np.cos(eccentric) - e)
        p, u = a * beta**2, f + argp
        r = p / (1 + e * np.cos(f))
        sin_u, cos_u, sin_2u, cos_2u = np.sin(u), np.cos(u), np.sin(2 * u), np.cos(2 * u)

        oblate, pear = K2 / (2 * p * p), A30 / (4 * K2 * p)
        centre, lobe = wrapped(f - anomaly) + e * np.sin(f), (2 + e * np.cos(f)) * cos_u
        dr = p * (oblate * (sin_i**2 * cos_2u + 3 * (1 - 3 * theta**2)) - pear * sin_i * sin_u)
        dr_dot = -n * (a / r) ** 2 * p * (2 * oblate * sin_i**2 * sin_2u + pear * sin_i * cos_u)
        di_per_theta = 3 * oblate * sin_i * cos_2u - pear * e * np.sin(argp)
        du = oblate * ((1 - 7 * theta**2) / 2 * sin_2u - 3 * (1 - 5 * theta**2) * centre) - pear * sin_i * lobe
        # The node's own periodic terms make du into d(lambda).
        longitude = u + raan + du + oblate * theta * (3 * sin_2u - 6 * centre)
        longitude += pear * theta * sin_half / cos_half * e * np.cos(argp)

        turn = sin_half * du - pear * theta**2 * e * np.cos(argp) / (2 * cos_half)
        lean = np.sin(moved_inclination / 2) + cos_half * theta * di_per_theta / 2
        y4, y5 = lean * sin_u + turn * cos_u, lean * cos_u - turn * sin_u
        sin_l, cos_l = np.sin(longitude), np.cos(longitude)
        twist = np.array([y5 * sin_l - y4 * cos_l, -y5 * cos_l - y4 * sin_l, np.sqrt(1 - y4 * y4 - y5 * y5)])
        up = 2 * y4 * twist + np.array([cos_l, sin_l, 0 * u])
        ahead = 2 * y5 * twist + np.array([-sin_l, cos_l, 0 * u])

        outward = n * a * e / beta * np.sin(f) + dr_dot
        forward = n * a * a / r * (beta + sin_i * di_per_theta - dr / r)
        radius_km = EARTH_RADIUS_KM * np.where(r > 1, r + dr, np.nan)
        return np.concatenate([radius_km * up, KM_S * (outward * up + forward * ahead)])
