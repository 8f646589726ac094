"""SGP, the oldest model of Spacetrack Report No. 3. Lengths are in Earth radii and times in minutes."""

import numpy as np

from tlecast.numerics.arrays import Floats, Ints
from tlecast.orbit.constants import DEEP_SPACE_RAD_MIN, EARTH_RADIUS_KM, J2, J3, KE_PER_MIN
from tlecast.orbit.elements import eccentric_anomaly, state_in_plane
from tlecast.orbit.models.decay import kozai_axis
from tlecast.orbit.models.model import Model

KM_S = EARTH_RADIUS_KM / 60.0
"""From Earth radii a minute."""


class Sgp(Model):
    """Drag comes from the TLE's two derivatives of mean motion, not from B*."""

    name = "sgp"
    ephemeris_type = 1
    reads_bstar = False

    def secular(self, elements: Floats, drag: Floats, epochs_us: Ints, minutes: Floats) -> Floats:
        e0, argp, inclination, anomaly, n0, raan = elements
        _, rate, second_rate = drag
        a0, delta0 = kozai_axis(n0, e0, inclination)
        a0 = np.where(n0 / (1 + delta0) > DEEP_SPACE_RAD_MIN, a0, np.nan)
        t, cos_i = minutes, np.cos(inclination)
        swing = 0.75 * J2 * n0 / (a0 * (1 - e0 * e0)) ** 2 * t
        n = n0 + 2 * rate * t + 3 * second_rate * t * t
        # Drag lowers the apogee and leaves the perigee.
        e = 1 - (1 - e0) * (n / n0) ** (2 / 3)
        anomaly = anomaly + (n0 + (rate + second_rate * t) * t) * t
        argp, raan = argp + swing * (5 * cos_i**2 - 1), raan - 2 * swing * cos_i
        return np.array([np.where(e > 0, e, 1e-6), argp, inclination, anomaly, n, raan])

    def motion_rate(self, elements: Floats, drag: Floats, epochs_us: Ints) -> Floats:
        return np.asarray(drag[1])

    def states(self, elements: Floats, drag: Floats, epochs_us: Ints, minutes: Floats) -> Floats:
        e, argp, inclination, anomaly, n, raan = self.secular(elements, drag, epochs_us, minutes)
        a = kozai_axis(elements[4], elements[0], inclination)[0] * (elements[4] / n) ** (2 / 3)
        cos_i, sin_i = np.cos(inclination), np.sin(inclination)

        pear = J3 / J2 * sin_i / (a * (1 - e * e))
        axn, ayn = e * np.cos(argp), e * np.sin(argp) - pear / 2
        mean_latitude = anomaly + argp - pear / 4 * axn * (3 + 5 * cos_i) / np.maximum(1 + cos_i, 1.5e-12)

        e, argp = np.hypot(axn, ayn), np.arctan2(ayn, axn)
        eccentric, p = eccentric_anomaly(mean_latitude - argp, e), a * (1 - e * e)
        r = a * (1 - e * np.cos(eccentric))
        u = argp + np.arctan2(np.sqrt(1 - e * e) * np.sin(eccentric), np.cos(eccentric) - e)
        short, cos_2u, sin_2u = J2 / (4 * p * p), np.cos(2 * u), np.sin(2 * u)
        return state_in_plane(
            EARTH_RADIUS_KM * np.where(r > 1, r + short * p * sin_i**2 * cos_2u, np.nan),
            KM_S * KE_PER_MIN * np.sqrt(a) * e * np.sin(eccentric) / r,
            KM_S * KE_PER_MIN * np.sqrt(p) / r,
            u - short / 2 * (7 * cos_i**2 - 1) * sin_2u,
            inclination + 3 * short * sin_i * cos_i * cos_2u,
            raan + 3 * short * cos_i * sin_2u,
        )
