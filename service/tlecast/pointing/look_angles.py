"""Look angles: azimuth, elevation, range and range rate from a station."""

import math
from typing import NamedTuple

import erfa
import numpy as np

from tlecast.config import Station
from tlecast.numerics.arrays import Floats, Ints
from tlecast.orbit.elements import length
from tlecast.orbit.frames import to_itrf
from tlecast.orbit.iers import Iers


class LookAngles(NamedTuple):
    """Geometric, without refraction or light time. Azimuth runs east from north."""

    azimuth_deg: Floats
    elevation_deg: Floats
    range_km: Floats
    range_rate_km_s: Floats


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
