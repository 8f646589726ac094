"""Back from a published message to SGP4."""

from collections.abc import Mapping
from typing import Any

from sgp4.api import Satrec

from tlecast.orbit.time import parse_utc
from tlecast.orbit.tle import format_lines

_ORDER = ("ECCENTRICITY", "ARG_OF_PERICENTER", "INCLINATION", "MEAN_ANOMALY", "MEAN_MOTION", "RA_OF_ASC_NODE")


def lines_of(line1: str | None, line2: str | None, omm: Mapping[str, Any]) -> tuple[str, str]:
    """The message's own lines or, for a number too large to have any, lines under number 0."""
    if line1 and line2:
        return line1, line2
    return format_lines(0, "", parse_utc(omm["EPOCH"]), [omm[key] for key in _ORDER], 0.0, omm["BSTAR"], 0)


def record_of(line1: str | None, line2: str | None, omm: Mapping[str, Any]) -> Satrec:
    return Satrec.twoline2rv(*lines_of(line1, line2, omm))
