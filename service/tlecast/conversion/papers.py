"""The conversions of the source papers. Each is a guess and a scheme for the one Newton engine.

They work in classical elements and take every step in full, as the papers do.
"""

import numpy as np

from tlecast.conversion.element_sets import CLASSICAL
from tlecast.conversion.problem import Problem
from tlecast.numerics.arrays import Floats
from tlecast.numerics.newton import Scheme, forward_differences, four_point_differences, identity_partials
from tlecast.orbit import elements as el
from tlecast.orbit.constants import DENSITY_Q0_MINUS_S, DENSITY_S, EARTH_RADIUS_KM, EARTH_SPIN_RAD_S, J2, J4

_LOW_ORBIT_RAD_MIN = 2 * np.pi / 128.0


def _share(x: Floats, share: float) -> Floats:
    """The papers scale each step by its element, which gives no step for an element of zero."""
    return share * np.maximum(abs(x), 1e-6)


def _within_one_turn(x: Floats) -> Floats:
    x[el.ARGP :: 2] %= 2 * np.pi
    return x


def _eccentricity_kept_positive(x: Floats) -> Floats:
    x[el.ECC] = abs(x[el.ECC])
    return _within_one_turn(x)


LEE = Scheme(forward_differences(lambda x: _share(x, 1e-3)), 1e-8, 50, tidy=_within_one_turn)
DER_DANCHICK = Scheme(four_point_differences(lambda x: _share(x, 1e-4)), 1e-10, 30, tidy=_within_one_turn)
WALTER = Scheme(identity_partials, 1e-7, 500, tidy=_eccentricity_kept_positive)


def lee(problem: Problem) -> None:
    _run(problem, LEE, el.classical_from_state(problem.states))


def walter(problem: Problem) -> None:
    _run(problem, WALTER, el.classical_from_state(problem.states))


def der_danchick(problem: Problem) -> None:
    osculating = el.classical_from_state(problem.states)
    _run(problem, DER_DANCHICK, der_danchick_guess(osculating, problem.drag[0], problem.minutes))


def _run(problem: Problem, scheme: Scheme, guess: Floats) -> None:
    problem.attempt(CLASSICAL, scheme, guess, np.arange(guess.shape[1]))


def der_danchick_guess(osculating: Floats, bstar: Floats, minutes: Floats) -> Floats:
    """Equation 16, with the rates taken halfway back in a low orbit (the paper's step 1)."""
    e, argp, inclination, anomaly, n, raan = osculating
    a = el.semi_major_axis_km(n) / EARTH_RADIUS_KM
    back = np.where(n > _LOW_ORBIT_RAD_MIN, 0.5, 0.0) * minutes
    # The osculating elements only start the process: the rates belong to the elements halfway.
    mid_a, mid_e = a, e
    for _ in range(12):
        mid_n = el.motion_rad_min(mid_a * EARTH_RADIUS_KM)
        a_rate, e_rate = _drag_rates(mid_a, mid_e, inclination, mid_n, bstar)
        mid_a, mid_e = (mid_a + a - back * a_rate) / 2, (mid_e + abs(e - back * e_rate)) / 2

    raan_rate, argp_rate, anomaly_rate = _gravity_rates(mid_a, mid_e, inclination, mid_n)
    first_n = el.motion_rad_min((a - a_rate * minutes) * EARTH_RADIUS_KM)
    # Equation 15 adds the drag term to the mean motion at the TLE's epoch.
    anomaly_rate += first_n - 0.75 * mid_n / mid_a * a_rate * minutes
    rates = np.array([e_rate, argp_rate, 0 * n, anomaly_rate, 0 * n, raan_rate])
    return _eccentricity_kept_positive(np.array([e, argp, inclination, anomaly, first_n, raan]) - rates * minutes)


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


def _drag_rates(a: Floats, e: Floats, inclination: Floats, n: Floats, bstar: Floats) -> tuple[Floats, Floats]:
    """Equations 10 and 11 by the midpoint rule. The paper names no atmosphere, so this is SGP4's."""
    cos = np.cos((np.arange(96) + 0.5) * np.pi / 96)[:, None]
    near, far = 1 - e * cos, 1 + e * cos
    # B* is the paper's B, which includes the half, times the reference density.
    b_rho = bstar * (DENSITY_Q0_MINUS_S / np.maximum(a * near - DENSITY_S, 1e-3)) ** 4
    q0 = 60.0 * EARTH_SPIN_RAD_S * np.cos(inclination) * np.sqrt(1 - e * e) / n
    q1 = 1 - q0 * near / far
    q2 = cos - q0 / (2 * (1 - e * e)) * near * (2 * cos - e - e * cos**2)
    common = -2 * n * a * b_rho * q1 * np.sqrt(far / near)
    return a * (common * q1 * far).mean(0), (1 - e * e) * (common * q2).mean(0)
