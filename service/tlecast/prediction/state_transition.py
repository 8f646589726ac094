"""How an orbit answers small changes of its start and its forces: Gauss's equations along a track.

This is what lets one backward propagation calibrate a forecast, where differences would need one for
each unknown.
"""

import numpy as np

from tlecast.numerics.arrays import Floats, Ints
from tlecast.orbit import elements as el
from tlecast.orbit.arc import coast
from tlecast.orbit.constants import EARTH_RADIUS_KM, J2, TRUE_MU_KM3_S2
from tlecast.prediction.dynamics import Track

LOG_MOTION, LONGITUDE = 0, 5
_NUDGES = np.repeat([1e-3, 1e-6], 3)
"""The steps of the finite differences: a metre, and a millimetre a second."""


def steady_elements(states: Floats, sense: el.Sense) -> Floats:
    """Equinoctial elements whose mean motion comes from the energy with J2, and so does not oscillate."""
    elements = el.equinoctial_from_state(states, sense, TRUE_MU_KM3_S2)
    r = el.length(states[:3])
    oblate = J2 * EARTH_RADIUS_KM**2 / r**3 * (1.0 - 3.0 * (states[2] / r) ** 2)
    per_a = 2.0 / r + oblate - (states[3:] ** 2).sum(0) / TRUE_MU_KM3_S2
    elements[LOG_MOTION] = np.log(60.0 * np.sqrt(TRUE_MU_KM3_S2 * per_a**3))
    return elements


def difference(elements: Floats, reference: Floats) -> Floats:
    change = elements - reference
    change[LONGITUDE] = el.wrapped(change[LONGITUDE])
    return change


def _drifted(elements: Floats, seconds: Floats, sense: float) -> Floats:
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


def _ahead_s(changes: Floats, elements: Floats) -> Floats:
    """A change of mean longitude as a time of flight, within the range where a linear model holds."""
    return np.asarray(np.clip(changes[LONGITUDE], -0.01, 0.01) * 60.0 / np.exp(elements[LOG_MOTION]))


class StateTransition:
    """The state transition matrix along a track, in steady elements. Matrices are indexed by the track's step first."""

    def __init__(self, track: Track) -> None:
        self.track, self.sense = track, float(el.sense_of(track.states[:, :1])[0])
        self.elements = steady_elements(track.states, self.sense)
        columns = [
            difference(steady_elements(track.states + nudge[:, None], self.sense), self.elements) / nudge.sum()
            for nudge in np.diag(_NUDGES)
        ]
        self.per_state: Floats = np.array(columns).transpose(2, 1, 0)
        """Elements by state, at each step."""
        start = self.elements[:, 0]
        ahead, behind = (
            np.array(
                [
                    _drifted(start + sign * nudge, track.seconds - track.seconds[0], self.sense)
                    for nudge in 1e-6 * np.eye(6)
                ]
            )
            for sign in (1, -1)
        )
        self.transition: Floats = ((ahead - behind) / 2e-6).transpose(2, 1, 0)
        """Elements at each step by elements at the first."""
        self._kick = np.linalg.solve(self.transition, self.per_state[:, :, 3:])

    def departures(self, states: Floats, steps: Ints) -> Floats:
        """How each state's elements differ from the track's at its step, by state and element.

        A satellite that is ahead or behind meets J2's periodic terms at another phase. So it is first moved
        along its orbit to the track's place.
        """
        reference = self.elements[:, steps]
        ahead_s = np.nan_to_num(_ahead_s(difference(steady_elements(states, self.sense), reference), reference))
        abreast = steady_elements(coast(states, -ahead_s), self.sense)
        return difference(_drifted(abreast, ahead_s, self.sense), reference).T

    def displaced(self, changes: Floats, to_state: Floats) -> Floats:
        """The track's states after `changes` to their elements: the reverse of `departures`."""
        ahead_s = np.nan_to_num(_ahead_s(changes.T, self.elements))
        rest = changes.T - difference(_drifted(self.elements, ahead_s, self.sense), self.elements)
        return coast(self.track.states + np.einsum("nij,jn->in", to_state, rest), ahead_s)

    def to_jumps(self) -> Floats:
        """What would carry the track smoothly through its joins, by step and element."""
        after = np.flatnonzero(np.diff(self.track.seconds) == 0.0) + 1
        jumps = np.zeros((len(self.track.seconds), 6, 1))
        if len(after):
            departures = self.departures(self.track.states[:, after - 1], after)
            jumps[after] = np.linalg.solve(self.transition[after], departures[:, :, None])
        return np.asarray(self.transition @ jumps.cumsum(0))[:, :, 0]

    def to_forces(self, accelerations: Floats) -> Floats:
        """From accelerations by force, component and step to element changes by step, element and force."""
        return self.transition @ self._integral(self._kick @ accelerations.transpose(2, 1, 0))

    def to_noise(self, densities: Floats) -> Floats:
        """For white acceleration noise along the orbit's axes: its covariance so far, carried to the first step."""
        kick = self._kick @ el.orbit_axes(self.track.states).transpose(2, 1, 0)
        direction = 1.0 if self.track.seconds[-1] > self.track.seconds[0] else -1.0
        return direction * self._integral(kick * densities @ kick.transpose(0, 2, 1))

    def _integral(self, rates: Floats) -> Floats:
        slices = (rates[1:] + rates[:-1]) * np.diff(self.track.seconds)[:, None, None] / 2
        return np.concatenate([np.zeros_like(rates[:1]), slices.cumsum(0)])
