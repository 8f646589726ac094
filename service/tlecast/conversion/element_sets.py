"""The sets of six unknowns that a solver can work in."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from tlecast.numerics.arrays import Floats
from tlecast.orbit import elements as el

TILT, NODE = 3, 4


@dataclass(frozen=True)
class ElementSetKind:
    to_classical: Callable[[Floats, Floats], Floats]
    from_classical: Callable[[Floats, Floats], Floats]


EQUINOCTIAL = ElementSetKind(el.classical_from_equinoctial, el.equinoctial_from_classical)


def _from_polar(x: Floats, sense: Floats) -> Floats:
    log_n, k, h, tilt, node, longitude = x
    return el.classical_from_tilt(log_n, k, h, tilt, node, longitude, sense)


def _to_polar(elements: Floats, sense: Floats) -> Floats:
    x = el.equinoctial_from_classical(elements, sense)
    x[TILT], x[NODE] = el.tilt_of(elements[el.INC], sense), elements[el.RAAN]
    return x


POLAR = ElementSetKind(_from_polar, _to_polar)
"""Equinoctial in the orbit's plane, with tilt and node for the plane itself.

SDP4 depends on the node even at zero inclination, so it is smooth only in these.
"""


def _from_bounded(x: Floats, sense: Floats) -> Floats:
    return _from_polar(np.array([x[0], x[1] * np.cos(x[2]), x[1] * np.sin(x[2]), *x[3:]]), sense)


def _to_bounded(elements: Floats, sense: Floats) -> Floats:
    x = _to_polar(elements, sense)
    x[1], x[2] = elements[el.ECC], elements[el.ARGP] + sense * elements[el.RAAN]
    return x


BOUNDED = ElementSetKind(_from_bounded, _to_bounded)
"""Polar in the eccentricity too, so that the edges of what a TLE can hold are simple bounds."""
BOUNDS = np.array([-np.inf, 1e-12, -np.inf, 0.0, -np.inf, -np.inf])


def _from_classical_unknowns(x: Floats, _: Floats) -> Floats:
    """A step through zero eccentricity or inclination comes out on the other side."""
    e, argp, inclination, anomaly, n, raan = x
    inclination = el.wrapped(inclination)
    apse_turn, node_turn = math.pi * (e < 0), math.pi * (inclination < 0)
    elements = np.array(
        [abs(e), argp + apse_turn + node_turn, abs(inclination), anomaly + apse_turn, n, raan + node_turn]
    )
    elements[el.ARGP :: 2] %= math.tau
    return elements


CLASSICAL = ElementSetKind(_from_classical_unknowns, lambda elements, _: elements.copy())
