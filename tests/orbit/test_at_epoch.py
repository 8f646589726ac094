import math

import numpy as np
from sgp4.api import WGS72, Satrec

from tlecast.orbit.models import at_epoch


def by_python_sgp4(elements, bstars, minutes):
    record, states = Satrec(), []
    for column, bstar, minute in zip(elements.T.tolist(), bstars, minutes, strict=True):
        record.sgp4init(WGS72, "i", 1, 27000.0, bstar, 0.0, 0.0, *column)
        error, position, velocity = record.sgp4_tsince(minute)
        states.append([math.nan] * 6 if error else position + velocity)
    return np.array(states).T


def test_wherever_it_applies_it_is_python_sgp4_both_ways():
    random, count = np.random.default_rng(1), 40_000
    argp, anomaly, raan = random.uniform(0, math.tau, (3, count))
    inclination = np.radians(random.choice([0.0, 0.01, 63.4, 90.0, 178.0, 179.0], count) + random.random(count) ** 4)
    inclination[::2] = random.uniform(0, math.pi, count // 2)
    e, n = 10 ** random.uniform(-7, -0.5, count), random.uniform(6, 17, count) * math.tau / 1440
    bstars = random.choice([-1, 1], count) * 10 ** random.uniform(-6, 3, count)
    minutes = random.choice([0.0, 1e-5, 1e-5, 1e-3], count) * random.uniform(-1.4, 1.4, count)
    elements = np.array([e, argp, inclination, anomaly, n, raan])

    applies = at_epoch.applies(elements, bstars, minutes)
    assert 0.3 < applies.mean() < 0.7
    elements, bstars, minutes = elements[:, applies], bstars[applies], minutes[applies]
    states = by_python_sgp4(elements, bstars, minutes)
    assert abs(at_epoch.states_of(elements, minutes) - states).max() < 1e-7
    found = at_epoch.elements_of(states, minutes)
    ordinary = (elements[0] > 2e-6) & (elements[2] > 0)
    assert abs(by_python_sgp4(found, bstars, minutes) - states)[:, ordinary].max() < 1e-6
