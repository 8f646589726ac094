"""Naming a state's mistake against a TLE, where the estimator has no orbit for its time."""

import math

import numpy as np

from tlecast.estimation.estimator import Status
from tlecast.estimation.fates import Fate
from tlecast.estimation.readings import readings_of
from tlecast.numerics.arrays import Floats
from tlecast.orbit import elements as el
from tlecast.orbit.iers import Iers
from tlecast.orbit.state import State
from tlecast.pipeline.evidence import observation_of
from tlecast.pipeline.gate.expectation import Expectation
from tlecast.prediction.state_transition import LONGITUDE, difference, steady_elements

_CLEAR = 3.0
"""A state gets a diagnosis only if, as labelled, it is this many times further off than is no surprise."""


def against_tle(state: State, expected: Expectation, iers: Iers) -> Status | None:
    """None if the state is no surprise. Otherwise how far off it is, with the reading under which it would fit."""
    teme = np.array([expected.teme, state.teme]).T
    sense, radius_km = float(el.sense_of(teme)[0]), math.hypot(*expected.teme[:3])
    with np.errstate(all="ignore"):
        there, as_sent = steady_elements(teme, sense).T
        limits = np.where(np.arange(6) == LONGITUDE, expected.lead_km, expected.aside_km) / radius_km

        def score(elements: Floats, sigma: float = 0.0) -> float:
            return float(np.nan_to_num(abs(difference(elements, there)) / (limits + 3.0 * sigma), nan=np.inf).max())

        if (sent := score(as_sent)) <= 1.0:
            return None
        readings = readings_of(observation_of(state, ()), there, sense, iers) if sent > _CLEAR else []
    apart = math.dist(state.teme[:3], expected.teme[:3]), math.dist(state.teme[3:], expected.teme[3:])
    # Against limits this wide, a shift that is chosen to fit would explain any burn.
    fitting = [one for one in readings if not one.spread_rad and score(one.elements, one.sigma) <= 1.0]
    if not fitting:
        return Status(state.epoch_us, Fate.WILD, None, *apart)
    best = min(fitting, key=lambda one: (one.sigma > 1e-4, score(one.elements)))
    return Status(state.epoch_us, best.fate, None, *apart, best.condition)
