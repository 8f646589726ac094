"""How an orbit answers a small change of its state: Gauss's equations along a track, in steady elements."""

import numpy as np

from tlecast.numerics.arrays import Floats
from tlecast.orbit import elements as el
from tlecast.orbit.arc import gravity_km_s2
from tlecast.orbit.constants import EARTH_RADIUS_KM, J2, TRUE_MU_KM3_S2

LOG_MOTION, LONGITUDE = 0, 5
_STATE_NUDGES = np.repeat([1e-3, 1e-6], 3)
"""The steps of the finite differences: a metre, and a millimetre a second."""
_ELEMENT_NUDGE = 1e-7
_ROUNDS = 4
"""Each gains three digits."""


def steady_elements(states: Floats, sense: float) -> Floats:
    """Equinoctial elements whose mean motion comes from the energy with J2, and so does not oscillate."""
    elements = el.equinoctial_from_state(states, sense, TRUE_MU_KM3_S2)
    r = el.length(states[:3])
    oblate = J2 * EARTH_RADIUS_KM**2 / r**3 * (1.0 - 3.0 * (states[2] / r) ** 2)
    per_a = 2.0 / r + oblate - (states[3:] ** 2).sum(0) / TRUE_MU_KM3_S2
    elements[LOG_MOTION] = np.log(60.0 * np.sqrt(TRUE_MU_KM3_S2 * per_a**3))
    return elements


def states_of(steady: Floats, sense: float) -> Floats:
    """The reverse of `steady_elements`."""
    osculating = steady.copy()
    for _ in range(_ROUNDS + 1):
        states = el.state_from_classical(el.classical_from_equinoctial(osculating, sense), TRUE_MU_KM3_S2)
        osculating[LOG_MOTION] += steady[LOG_MOTION] - steady_elements(states, sense)[LOG_MOTION]
    return states


def difference(elements: Floats, reference: Floats) -> Floats:
    change = elements - reference
    change[LONGITUDE] = el.wrapped(change[LONGITUDE])
    return change


def with_partials(states: Floats, sense: float) -> tuple[Floats, Floats]:
    """The steady elements, and for each state the matrix of their partials by it."""
    nudged = states[:, None] + np.hstack([np.zeros((6, 1)), np.diag(_STATE_NUDGES)])[:, :, None]
    around = steady_elements(nudged.reshape(6, -1), sense).reshape(nudged.shape)
    return around[:, 0], (difference(around[:, 1:], around[:, :1]) / _STATE_NUDGES[:, None]).transpose(2, 0, 1)


def drifted(elements: Floats, seconds: Floats, sense: float) -> Floats:
    """The elements after `seconds` of J2's secular drift."""
    log_n, k, h, q, p, longitude = elements
    n, beta2, lean2 = np.exp(log_n), 1.0 - k * k - h * h, q * q + p * p
    cos_i = sense * (1.0 - lean2) / (1.0 + lean2)
    flown = n * seconds / 60.0
    swing = 0.75 * J2 * (EARTH_RADIUS_KM / (el.semi_major_axis_km(n) * beta2)) ** 2 * flown
    node = -2.0 * cos_i * swing
    perigee = (5.0 * cos_i**2 - 1.0) * swing + sense * node
    # Against the mean motion of the energy, the anomaly itself has no first-order drift.
    eccentricity, plane = (k + 1j * h) * np.exp(1j * perigee), (q + 1j * p) * np.exp(1j * node)
    turned = eccentricity.real, eccentricity.imag, plane.real, plane.imag
    return np.array([log_n + 0 * flown, *turned, longitude + flown + perigee])


def motion_rad_s(elements: Floats) -> Floats:
    return np.asarray(np.exp(elements[LOG_MOTION]) / 60.0)


def transitions(seconds: Floats, states: Floats, elements: Floats, per_state: Floats, sense: float) -> Floats:
    """For each step from a row to the next, the partials of the elements after it by those before."""
    steps_s = np.diff(seconds)
    nudged = elements[:, None, :-1] + _ELEMENT_NUDGE * np.eye(6, 7, 1)[:, :, None]
    around = drifted(nudged, steps_s, sense)
    secular = ((around[:, 1:] - around[:, :1]) / _ELEMENT_NUDGE).transpose(2, 0, 1)

    # A satellite that is ahead meets J2's periodic terms at another phase, by their rate times its lead.
    rates = np.einsum("nij,jn->in", per_state, np.vstack([states[3:], gravity_km_s2(states[:3])]))
    periodic = (rates - (drifted(elements, np.ones(1), sense) - elements)) / motion_rad_s(elements)
    periodic[LOG_MOTION] = 0.0
    phase = np.tile(np.eye(6), (len(seconds), 1, 1))
    phase[:, :, LONGITUDE] += periodic.T
    steps: Floats = phase[1:] @ secular @ np.linalg.inv(phase[:-1])

    # An impulse leaves a small difference of position and velocity as it is.
    jumps = np.flatnonzero(steps_s == 0.0)
    steps[jumps] = per_state[jumps + 1] @ np.linalg.inv(per_state[jumps])
    return steps
