"""A direction as the angles of a mount's two axes.

Each pair is a longitude and a latitude on the sky, about the axis that is fixed to the ground.
"""

import math

import erfa
import numpy as np

from tlecast.config import Station
from tlecast.numerics.arrays import Floats

AXES = {
    "azel": ("azimuth", "elevation"),
    "xeyn": ("x", "y"),
    "xsye": ("x", "y"),
    "hadec": ("hour_angle", "declination"),
}
"""The fixed axis, and the one that it carries. The mounts' names are those of CCSDS tracking data."""


def axes_deg(station: Station, azimuth_deg: Floats, elevation_deg: Floats) -> tuple[Floats, Floats]:
    """The angles of the station's `AXES`. X and the hour angle run from -180 to 180."""
    if station.mount == "azel":
        return azimuth_deg, elevation_deg
    azimuth, elevation = np.radians(azimuth_deg), np.radians(elevation_deg)
    east, north, up = np.cos(elevation) * np.sin(azimuth), np.cos(elevation) * np.cos(azimuth), np.sin(elevation)
    match station.mount:
        case "xeyn":
            first, second = np.arctan2(east, up), np.arcsin(north)
        case "xsye":
            first, second = np.arctan2(-north, up), np.arcsin(east)
        case "hadec":
            with np.errstate(invalid="ignore"):  # a decayed satellite stays NaN
                first, second = erfa.ae2hd(azimuth, elevation, math.radians(station.latitude_deg))
    return np.degrees(first), np.degrees(second)


def extra_columns(station: Station) -> tuple[str, ...]:
    """The names of the mount's angles, unless they are the azimuth and the elevation."""
    return () if station.mount == "azel" else tuple(f"{axis}_deg" for axis in AXES[station.mount])
