"""A satellite as a station sees it: look angles and the times above the mask."""

import math
from collections.abc import Callable
from typing import NamedTuple

import erfa
import numpy as np

from tlecast.config import Station
from tlecast.orbit.constants import Floats, Ints
from tlecast.orbit.elements import length
from tlecast.orbit.frames import to_itrf
from tlecast.orbit.iers import Iers
from tlecast.orbit.time import SECOND_US

Orbit = Callable[[Ints], Floats]
"""From epochs to TEME states."""

_COARSE_US = 60 * SECOND_US


class LookAngles(NamedTuple):
    """Geometric, without refraction or light time. Azimuth runs east from north."""

    azimuth_deg: Floats
    elevation_deg: Floats
    range_km: Floats
    range_rate_km_s: Floats


class Visibility(NamedTuple):
    start_us: int
    stop_us: int
    peak_us: int
    max_elevation_deg: float


def look_angles(station: Station, epochs_us: Ints, teme: Floats, iers: Iers) -> LookAngles:
    latitude, longitude = math.radians(station.latitude_deg), math.radians(station.longitude_deg)
    site_km = erfa.gd2gc(erfa.WGS84, longitude, latitude, station.altitude_m) / 1e3
    itrf = to_itrf(epochs_us, teme, iers)
    offset = itrf[:3] - site_km[:, None]
    south, east, up = erfa.ry(math.pi / 2 - latitude, erfa.rz(longitude, np.eye(3))) @ offset
    range_km = length(offset)
    return LookAngles(
        np.degrees(np.arctan2(east, -south)) % 360.0,
        np.degrees(np.arctan2(up, np.hypot(south, east))),
        range_km,
        (offset * itrf[3:]).sum(0) / range_km,
    )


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
