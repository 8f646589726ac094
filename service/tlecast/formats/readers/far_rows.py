"""Velocities for a table of positions far from the Earth, where the Moon may bend the path from any orbit."""

import math
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from tlecast.errors import InputError
from tlecast.intake.fields import FARTHEST_KM
from tlecast.messages import Map
from tlecast.numerics.arrays import Floats
from tlecast.orbit.time import SECOND_US, parse_utc

_FAR_KM = 50_000.0
"""Beyond the geostationary ring. Nearer in, positions that fit no orbit are in the wrong frame."""
_NEIGHBOURS = 7
_LONGEST_SPAN_SHARE = 0.5
"""Of the distance from the Earth. A polynomial follows the rows only while they are close together."""


def far_velocities(rows: Sequence[Map]) -> dict[int, list[float]]:
    """For each row that is far out, the slope of a polynomial through the nearest rows."""
    if not any(math.hypot(*row["position_km"]) > _FAR_KM for row in rows):
        return {}
    segments: dict[object, list[tuple[int, int]]] = defaultdict(list)
    places: dict[int, tuple[list[tuple[int, int]], int]] = {}
    for index, row in enumerate(rows):
        key = row["norad_id"], row["frame"], row["time_scale"]
        if row.get("maneuver"):
            segments[key] = []
        with suppress(InputError):
            epoch_us, segment = parse_utc(row["epoch"]), segments[key]
            if not segment or segment[-1][0] < epoch_us:
                places[index] = segment, len(segment)
                segment.append((epoch_us, index))

    velocities = {}
    for index, (segment, at) in places.items():
        if len(segment) >= _NEIGHBOURS and _FAR_KM < math.hypot(*rows[index]["position_km"]) < FARTHEST_KM:
            near = segment[max(at - _NEIGHBOURS + 1, 0) : at + _NEIGHBOURS]
            seconds = np.array([epoch_us - segment[at][0] for epoch_us, _ in near]) / SECOND_US
            positions_km = np.array([rows[other]["position_km"] for _, other in near])
            if velocity_km_s := _slope_km_s(seconds, positions_km, rows[index]["position_km"]):
                velocities[index] = velocity_km_s
    return velocities


@np.errstate(all="ignore")
def _slope_km_s(seconds: Floats, positions_km: Floats, own_km: list[float]) -> list[float] | None:
    """Real tables are stitched from several solutions, with jumps. So the smoothest run of rows is taken."""
    runs = np.arange(len(seconds) - _NEIGHBOURS + 1)[:, None] + np.arange(_NEIGHBOURS)
    span_s, offsets_km = seconds[-1] - seconds[0], (positions_km - own_km)[runs]
    powers = (seconds / span_s)[runs][:, :, None] ** np.arange(_NEIGHBOURS)
    try:
        terms_km = np.linalg.solve(powers, offsets_km)
    except np.linalg.LinAlgError:
        return None
    best = abs(terms_km[:, -1]).sum(1).argmin()
    is_close = abs(offsets_km[best]).max() < _LONGEST_SPAN_SHARE * math.hypot(*own_km)
    return (terms_km[best, 1] / span_s).tolist() if is_close else None
