"""Cartesian states, classical elements and equinoctial elements.

Every array has one column for each orbit, and these rows:

    state        x, y, z in km; vx, vy, vz in km/s
    classical    e, argp, i, mean anomaly, n, raan; in radians and rad/min, the order of `sgp4init`
    equinoctial  ln n, e cos(perigee longitude), e sin, tan(i/2) cos(raan), tan(i/2) sin, mean longitude

`sense` is +1 or -1. With -1 the inclination counts from 180 degrees and the node runs backwards, which
keeps retrograde equatorial orbits regular.
"""

import math
from collections.abc import Sequence
from contextlib import suppress
from types import ModuleType
from typing import Any

import numpy as np

from tlecast.numerics.arrays import Floats
from tlecast.orbit.constants import MU_KM3_S2

ECC, ARGP, INC, ANOMALY, MOTION, RAAN = range(6)
Sense = Floats | float
_FEW = 8
"""Up to this many orbits, plain floats are quicker than arrays. By trial."""


def wrapped(angles_rad: Floats) -> Floats:
    """Into the half turn either side of zero, leaving small angles exact."""
    return angles_rad - math.tau * np.rint(angles_rad / math.tau)


def length(vectors: Floats) -> Floats:
    return np.asarray(np.sqrt((vectors * vectors).sum(0)))


def sense_of(states: Floats) -> Floats:
    return np.asarray(np.copysign(1.0, states[0] * states[4] - states[1] * states[3]))


def equinoctial_from_state(states: Floats, sense: Sense, mu_km3_s2: float = MU_KM3_S2) -> Floats:
    """Osculating elements; NaN where the orbit is not an ellipse."""
    if 0 < states.shape[1] <= _FEW:
        # For a live feed's single state, numpy's cost per call is ten times that of the arithmetic.
        with suppress(ValueError, ArithmeticError):
            senses = sense.tolist() if isinstance(sense, np.ndarray) else [sense] * states.shape[1]
            orbits = zip(states.T.tolist(), senses, strict=True)
            return np.array([_equinoctial(math, *orbit, mu_km3_s2) for orbit in orbits]).T
    return np.array(_equinoctial(np, states, sense, mu_km3_s2))


def equinoctial_of_one(state: Sequence[float], sense: float, mu_km3_s2: float) -> list[float]:
    """The same for one state, without numpy. It raises ValueError or ArithmeticError where that gives NaN."""
    return _equinoctial(math, state, sense, mu_km3_s2)


def _equinoctial(lib: ModuleType, state: Any, sense: Any, mu_km3_s2: float) -> list[Any]:
    """`lib` is math for one orbit, or numpy for many."""
    x, y, z, vx, vy, vz = state
    hx, hy, hz = y * vz - z * vy, z * vx - x * vz, x * vy - y * vx
    h = lib.sqrt(hx * hx + hy * hy + hz * hz)
    lift = h + sense * hz
    q, p = -hy / lift, hx / lift
    r = lib.sqrt(x * x + y * y + z * z)
    per_a = 2.0 / r - (vx * vx + vy * vy + vz * vz) / mu_km3_s2
    root = lib.sqrt(per_a / mu_km3_s2)
    e_cos, e_sin = 1.0 - r * per_a, (x * vx + y * vy + z * vz) * root
    # True minus eccentric anomaly, in a form that holds at e = 0.
    lead = 2.0 * lib.atan2(e_sin, 1.0 + h * root - e_cos)
    eccentric_longitude = lib.atan2(sense * y + z * q, x - sense * z * p) - lead
    cos, sin = lib.cos(eccentric_longitude), lib.sin(eccentric_longitude)
    log_n = lib.log(60.0 * mu_km3_s2 * root * per_a)
    return [log_n, e_cos * cos + e_sin * sin, e_cos * sin - e_sin * cos, q, p, eccentric_longitude - e_sin]


def classical_from_equinoctial(elements: Floats, sense: Sense) -> Floats:
    if elements.shape[1:] == (1,):
        # As above, plain floats are quicker for a single state.
        with suppress(ValueError, ArithmeticError):
            log_n, k, h, q, p, longitude = elements[:, 0].tolist()
            tilt, one_sense = 2.0 * math.atan(math.hypot(q, p)), np.asarray(sense).item()
            return np.array(_classical(math, log_n, k, h, tilt, math.atan2(p, q), longitude, one_sense))[:, None]
    log_n, k, h, q, p, longitude = elements
    return classical_from_tilt(log_n, k, h, 2.0 * np.arctan(np.hypot(q, p)), np.arctan2(p, q), longitude, sense)


def classical_from_tilt(
    log_n: Floats, k: Floats, h: Floats, tilt: Floats, raan: Floats, longitude: Floats, sense: Sense
) -> Floats:
    """Classical elements. `tilt` is the angle between the orbit and the equator, whichever way the orbit runs."""
    return np.array(_classical(np, log_n, k, h, tilt, raan, longitude, sense))


def _classical(lib: ModuleType, *polar: Any) -> list[Any]:
    log_n, k, h, tilt, raan, longitude, sense = polar
    perigee = lib.atan2(h, k)
    inclination = sense * tilt + (1.0 - sense) * (math.pi / 2)
    argp, anomaly = (perigee - sense * raan) % math.tau, (longitude - perigee) % math.tau
    return [lib.hypot(k, h), argp, inclination, anomaly, lib.exp(log_n), raan % math.tau]


def equinoctial_from_classical(elements: Floats, sense: Sense) -> Floats:
    e, argp, inclination, anomaly, n, raan = elements
    perigee = argp + sense * raan
    lean = np.tan(tilt_of(inclination, sense) / 2)
    return np.array(
        [
            np.log(n),
            e * np.cos(perigee),
            e * np.sin(perigee),
            lean * np.cos(raan),
            lean * np.sin(raan),
            anomaly + perigee,
        ]
    )


def tilt_of(inclination_rad: Floats, sense: Sense) -> Floats:
    return sense * inclination_rad + (1.0 - sense) * (math.pi / 2)


def classical_from_state(states: Floats) -> Floats:
    sense = sense_of(states)
    return classical_from_equinoctial(equinoctial_from_state(states, sense), sense)


def semi_major_axis_km(motion_rad_min: Floats, mu_km3_s2: float = MU_KM3_S2) -> Floats:
    return np.asarray(np.cbrt(mu_km3_s2 * (60.0 / motion_rad_min) ** 2))


def motion_rad_min(a_km: Floats, mu_km3_s2: float = MU_KM3_S2) -> Floats:
    return np.asarray(60.0 * np.sqrt(mu_km3_s2 / a_km**3))


def eccentric_anomaly(anomaly_rad: Floats, e: Floats) -> Floats:
    """Kepler's equation by Newton's method from Danby's start, which converges for every ellipse."""
    anomaly_rad = wrapped(anomaly_rad)
    eccentric: Floats = anomaly_rad + 0.85 * e * np.sign(anomaly_rad)
    for _ in range(50):
        step = (anomaly_rad + e * np.sin(eccentric) - eccentric) / (1.0 - e * np.cos(eccentric))
        eccentric = eccentric + step
        if not (abs(step) > 1e-13).any():
            break
    return eccentric


def state_in_plane(
    r_km: Floats, outward_km_s: Floats, forward_km_s: Floats, latitude: Floats, inc: Floats, raan: Floats
) -> Floats:
    """The state at argument of latitude `latitude`, from its radius and its two speeds."""
    node = np.array([np.cos(raan), np.sin(raan), np.zeros_like(raan)])
    apex = np.array([-np.sin(raan) * np.cos(inc), np.cos(raan) * np.cos(inc), np.sin(inc)])
    up = node * np.cos(latitude) + apex * np.sin(latitude)
    ahead = apex * np.cos(latitude) - node * np.sin(latitude)
    return np.concatenate([r_km * up, outward_km_s * up + forward_km_s * ahead])


def state_from_classical(elements: Floats, mu_km3_s2: float = MU_KM3_S2) -> Floats:
    e, argp, inclination, anomaly, n, raan = elements
    a_km, eccentric, beta = (semi_major_axis_km(n, mu_km3_s2), eccentric_anomaly(anomaly, e), np.sqrt(1 - e * e))
    r_km = a_km * (1.0 - e * np.cos(eccentric))
    true = np.arctan2(beta * np.sin(eccentric), np.cos(eccentric) - e)
    speed_km_s = np.sqrt(mu_km3_s2 * a_km) / r_km
    outward_km_s = speed_km_s * e * np.sin(eccentric)
    return state_in_plane(r_km, outward_km_s, speed_km_s * beta, argp + true, inclination, raan)


def orbit_axes(states: Floats) -> Floats:
    """Radial, along-track and cross-track unit vectors, indexed by axis, component and orbit."""
    x, y, z, vx, vy, vz = states
    radial = states[:3] / length(states[:3])
    normal = np.array([y * vz - z * vy, z * vx - x * vz, x * vy - y * vx])
    normal /= length(normal)
    along = normal[[1, 2, 0]] * radial[[2, 0, 1]] - normal[[2, 0, 1]] * radial[[1, 2, 0]]
    return np.array([radial, along, normal])
