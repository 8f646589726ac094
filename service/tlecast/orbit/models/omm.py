"""Back from a published message to SGP4."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from sgp4.api import Satrec

from tlecast.orbit import tle
from tlecast.orbit.time import parse_utc

_ORDER = ("ECCENTRICITY", "ARG_OF_PERICENTER", "INCLINATION", "MEAN_ANOMALY", "MEAN_MOTION", "RA_OF_ASC_NODE")


def lines_of(line1: str | None, line2: str | None, omm: Mapping[str, Any]) -> tuple[str, str]:
    """The message's own lines or, for a number too large to have any, lines under number 0."""
    if line1 and line2:
        return line1, line2
    digits = tle.digits_of(np.array([[omm[key]] for key in _ORDER]) / tle.PRINTED_UNITS)
    epochs_us, bstars = np.array([parse_utc(omm["EPOCH"])]), np.array([omm["BSTAR"]])
    (first,), (second,) = tle.format_many([0], [""], epochs_us, digits, np.zeros(1), bstars, [0])
    return first, second


def record_of(line1: str | None, line2: str | None, omm: Mapping[str, Any]) -> Satrec:
    return Satrec.twoline2rv(*lines_of(line1, line2, omm))
