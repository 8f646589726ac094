"""AOS and LOS: the times between which a satellite is above a station's mask."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from tlecast.config import Station
from tlecast.numerics.arrays import Floats, Ints
from tlecast.orbit.iers import Iers
from tlecast.orbit.time import SECOND_US
from tlecast.pointing.look_angles import look_angles

Orbit = Callable[[Ints], Floats]
"""From epochs to TEME states."""

_COARSE_US = 60 * SECOND_US


class Visibility(NamedTuple):
    aos_us: int
    los_us: int
    peak_us: int
    max_elevation_deg: float


def visibilities(orbit: Orbit, station: Station, start_us: int, stop_us: int, iers: Iers) -> list[Visibility]:
    """Every stretch above the mask, widened to the whole second on either side."""
    mask_deg = station.min_elevation_deg

    def elevation_deg(epochs_us: Ints) -> Floats:
        return np.nan_to_num(look_angles(station, epochs_us, orbit(epochs_us), iers).elevation_deg, nan=-90.0)

    first_us = -(-start_us // SECOND_US) * SECOND_US
    epochs_us = np.unique(np.array([start_us, *range(first_us, stop_us, _COARSE_US), stop_us]))
    elevations = elevation_deg(epochs_us)

    # Look again, each second, around every crossing and every peak: a grazing pass can fall between samples.
    padded = np.pad(elevations, 1, constant_values=-90.0)
    peak = (elevations >= padded[:-2]) & (elevations >= padded[2:]) & (elevations > mask_deg - 3.0)
    above = elevations > mask_deg
    closer = epochs_us[:-1][(above[:-1] != above[1:]) | peak[:-1] | peak[1:]]
    extra_us = (closer[:, None] // SECOND_US * SECOND_US + np.arange(SECOND_US, _COARSE_US, SECOND_US)).ravel()
    if len(extra_us := extra_us[extra_us < stop_us]):
        epochs_us, index = np.unique(np.concatenate([epochs_us, extra_us]), return_index=True)
        elevations = np.concatenate([elevations, elevation_deg(extra_us)])[index]

    found = []
    for rise, fall in np.flatnonzero(np.diff(np.pad(elevations > mask_deg, 1))).reshape(-1, 2):
        top = rise + np.argmax(elevations[rise:fall])
        edges_us = epochs_us[[max(rise - 1, 0), min(fall, len(epochs_us) - 1), top]].tolist()
        found.append(Visibility(edges_us[0], edges_us[1], edges_us[2], float(elevations[top])))
    return found
