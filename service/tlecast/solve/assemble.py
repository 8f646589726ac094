"""From solved elements to the lines and the OMM of a TLE."""

from collections.abc import Sequence

import numpy as np

from tlecast.messages import Map
from tlecast.orbit import tle
from tlecast.orbit.model import Model
from tlecast.orbit.revolutions import node_crossings, osculating
from tlecast.orbit.state import State
from tlecast.orbit.time import MINUTE_US, SECOND_US, iso

Printed = tuple[str, str, Map]


def assemble(
    state: State,
    epoch_us: int,
    exact: Sequence[float],
    printed: Sequence[float],
    rate_rev_day2: float,
    bstar: float,
    model: Model,
) -> Printed:
    """`exact` and `printed` are in the units of a TLE.

    A number that no TLE can hold gets lines under number 0, good only for reading back.
    """
    rev_number = 0 if state.rev_number is None else _rev_number(state, epoch_us, exact)
    number = state.alias or (state.norad_id if state.norad_id <= tle.LARGEST_NUMBER else 0)
    line1, line2 = tle.format_lines(
        number, state.cospar_id, epoch_us, printed, rate_rev_day2, bstar, rev_number, model.ephemeris_type
    )
    e, argp, inclination, anomaly, motion, raan = exact
    return (
        line1,
        line2,
        {
            "OBJECT_NAME": state.name or f"NORAD {state.norad_id}",
            "OBJECT_ID": state.cospar_id or "UNKNOWN",
            "EPOCH": iso(epoch_us),
            "MEAN_MOTION": motion,
            "ECCENTRICITY": e,
            "INCLINATION": inclination,
            "RA_OF_ASC_NODE": raan,
            "ARG_OF_PERICENTER": argp,
            "MEAN_ANOMALY": anomaly,
            "EPHEMERIS_TYPE": model.ephemeris_type,
            "CLASSIFICATION_TYPE": "U",
            "NORAD_CAT_ID": state.norad_id,
            "ELEMENT_SET_NO": tle.ELEMENT_SET_NO,
            "REV_AT_EPOCH": rev_number,
            "BSTAR": bstar,
            "MEAN_MOTION_DOT": rate_rev_day2,
            "MEAN_MOTION_DDOT": 0.0,
        },
    )


def has_lines(state: State) -> bool:
    return state.alias is not None or state.norad_id <= tle.LARGEST_NUMBER


def _rev_number(state: State, epoch_us: int, exact: Sequence[float]) -> int:
    assert state.rev_number is not None
    if abs(epoch_us - state.epoch_us) < SECOND_US:
        return state.rev_number
    elements = np.array(exact) / tle.PRINTED_UNITS[:, 0]
    minutes = (epoch_us - state.epoch_us) / MINUTE_US
    return max(state.rev_number + node_crossings(osculating(state.teme), elements, minutes), 0)
