"""A row's numbers, and the coordinates that are not yet Cartesian and equatorial."""

import math
from collections.abc import Sequence

from tlecast.errors import InputError, quoted
from tlecast.messages import Map

WGS84_RADIUS_KM = 6378.137
_WGS84_FLATTENING = 1 / 298.257223563
_OBLIQUITY_RAD = math.radians(84381.448 / 3600)
"""The IAU 1976 value at J2000, by which both Horizons and GMAT define their ecliptic."""


def numbers_in(cells: Sequence[str], *counts: int) -> list[float]:
    """The cells as finite numbers, of which there must be one of `counts`. Fortran's D exponent is allowed."""
    if counts and len(cells) not in counts:
        raise InputError("bad_field", f"the row has {len(cells)} numbers, not {' or '.join(map(str, counts))}")
    try:
        if math.isfinite(sum(values := [*map(float, cells)])) and "_" not in "".join(cells):
            return values
    except ValueError:
        pass
    return [_number(cell) for cell in cells]


def _number(cell: str) -> float:
    try:
        if "_" not in cell and math.isfinite(value := float(cell.replace("D", "e").replace("d", "e"))):
            return value
    except ValueError:
        pass
    raise InputError("bad_field", f"{quoted(cell)} is not a number")


def vector_keys(values: Sequence[float]) -> Map:
    """A state's keys for three or six values in km and km/s. A position alone has no `velocity_km_s`."""
    if len(values) == 3:
        return {"position_km": list(values)}
    return {"position_km": list(values[:3]), "velocity_km_s": list(values[3:6])}


def from_geodetic(latitude_deg: float, longitude_deg: float, altitude_km: float) -> list[float]:
    """The position in ITRF of a point above the WGS 84 ellipsoid."""
    if not (abs(latitude_deg) <= 90.0 and abs(longitude_deg) <= 720.0):
        raise InputError("bad_field", f"{latitude_deg:g}, {longitude_deg:g} is not a latitude and longitude in degrees")
    latitude, longitude = math.radians(latitude_deg), math.radians(longitude_deg)
    e_squared = _WGS84_FLATTENING * (2.0 - _WGS84_FLATTENING)
    normal_km = WGS84_RADIUS_KM / math.sqrt(1.0 - e_squared * math.sin(latitude) ** 2)
    from_axis_km = (normal_km + altitude_km) * math.cos(latitude)
    z_km = (normal_km * (1.0 - e_squared) + altitude_km) * math.sin(latitude)
    return [from_axis_km * math.cos(longitude), from_axis_km * math.sin(longitude), z_km]


def from_ecliptic(values: Sequence[float]) -> list[float]:
    """One or two vectors, turned from the ecliptic of J2000 to its equator."""
    cos, sin = math.cos(_OBLIQUITY_RAD), math.sin(_OBLIQUITY_RAD)
    turned = []
    for x, y, z in zip(values[0::3], values[1::3], values[2::3], strict=True):
        turned += [x, y * cos - z * sin, y * sin + z * cos]
    return turned
