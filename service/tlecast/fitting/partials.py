"""How a near-Earth track moves with each unknown of a fit, without flying it again.

These are two-body partials along SGP4's secular drift. They leave out the periodic terms, a thousandth of the
whole, so the solver checks them on its first step and otherwise falls back on differences.
"""

import math

import numpy as np
from sgp4.api import Satrec

from tlecast.numerics.arrays import Floats
from tlecast.orbit import elements as el
from tlecast.orbit.constants import KE_PER_MIN
from tlecast.orbit.models.model import sgp4_record

_PROBE_MIN = 100.0
"""The decay is read off after about one revolution."""


def position_shifts_km(elements: Floats, bstars: Floats, epoch_us: int, minutes: Floats, teme: Floats) -> Floats:
    """How far each later column of `elements` flies from the first, which passes near `teme` after `minutes`.

    The rows are x, y and z at each time in turn.
    """
    records = [sgp4_record(column, bstar, epoch_us) for column, bstar in zip(elements.T, bstars.tolist(), strict=True)]
    # Indexed by power of time, element and orbit.
    drifts = np.array([_drift(record) for record in records]).T.reshape(3, 6, -1)
    changes = el.wrapped(drifts[..., 1:] - drifts[..., :1]).reshape(3, -1)
    powers = np.array([np.ones(len(minutes)), minutes, minutes * minutes]).T
    partials = _two_body_partials(records[0], minutes, teme).transpose(2, 1, 0)
    return np.asarray(partials @ (powers @ changes).reshape(len(minutes), 6, -1)).reshape(3 * len(minutes), -1)


def _drift(record: Satrec) -> list[float]:
    """ln n, e, perigee, perigee plus anomaly, i and node: at epoch, then their terms in t and in t^2."""
    record.sgp4_tsince(_PROBE_MIN)
    decay = math.log(record.nm * record.a**1.5 / KE_PER_MIN) / _PROBE_MIN
    return [
        *(math.log(record.no_kozai), record.ecco, record.argpo, record.argpo + record.mo, record.inclo, record.nodeo),
        *(decay, 0.0, record.argpdot, record.argpdot + record.mdot, 0.0, record.nodedot),
        *(0.0, 0.0, 0.0, record.mdot * decay / 2, 0.0, 0.0),
    ]


def _two_body_partials(record: Satrec, minutes: Floats, teme: Floats) -> Floats:
    """The partials of position, indexed by the elements of `_drift`, component and time."""
    e, position = record.ecco, teme[:3]
    beta, radius_km = math.sqrt(1.0 - e * e), el.length(position)
    node, perigee = record.nodeo + record.nodedot * minutes, record.argpo + record.argpdot * minutes
    up, ahead, normal = el.orbit_axes(teme)
    cos_node, sin_node = np.cos(node), np.sin(node)
    sin_u = -(ahead[0] * cos_node + ahead[1] * sin_node)
    true = np.arctan2(sin_u, up[0] * cos_node + up[1] * sin_node) - perigee
    cos, sin = np.cos(true), np.sin(true)
    w = 1.0 + e * cos
    a_km = radius_km * w / beta**2
    climb_km, advance_km = a_km * sin * (e / beta), a_km * w / beta
    return np.array(
        [
            -2 / 3 * position,
            -a_km * cos * up + a_km * sin * (1.0 + 1.0 / w) * ahead,
            (radius_km - advance_km) * ahead - climb_km * up,
            advance_km * ahead + climb_km * up,
            radius_km * sin_u * normal,
            [-position[1], position[0], 0.0 * radius_km],
        ]
    )
