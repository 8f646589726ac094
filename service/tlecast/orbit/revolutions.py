"""Counting revolutions, which begin at the ascending node."""

import math
from collections.abc import Sequence

import numpy as np

from tlecast.numerics.arrays import Floats
from tlecast.orbit.elements import ANOMALY, ARGP, ECC, classical_from_state
from tlecast.orbit.models.model import sgp4_record


def osculating(teme: Sequence[float]) -> Floats:
    return classical_from_state(np.array(teme)[:, None])[:, 0]


def node_crossings(first: Floats, second: Floats, minutes: float) -> int:
    """The ascending nodes passed between two sets of classical elements, `minutes` apart."""
    turns = 0.0
    for sign, elements in ((1, first), (-1, second)):
        record = sgp4_record(elements, 0.0, 0)
        turns += ((record.mdot + record.argpdot) * minutes / 2 + sign * _since_node_rad(elements)) / math.tau
    return round(turns) if math.isfinite(turns) else 0


def _since_node_rad(elements: Floats) -> float:
    e, half_true = elements[ECC], -elements[ARGP] / 2
    eccentric = 2.0 * math.atan2(math.sqrt(1 - e) * math.sin(half_true), math.sqrt(1 + e) * math.cos(half_true))
    return float((elements[ANOMALY] - eccentric + e * math.sin(eccentric)) % math.tau)
