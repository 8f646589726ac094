"""Look angles: azimuth, elevation, range and range rate from a station; its mask; the Doppler shifts."""

import math
from typing import NamedTuple, TypeVar

import erfa
import numpy as np

from tlecast.config import Station
from tlecast.numerics.arrays import Floats, Ints
from tlecast.orbit.elements import length
from tlecast.orbit.frames import to_itrf
from tlecast.orbit.iers import Iers
from tlecast.pointing.mounts import axes_deg, extra_columns

LIGHT_KM_S = 299_792.458
_SEA_LEVEL_HPA, _SCALE_HEIGHT_M = 1010.0, 9100.0
"""The standard pressure at an altitude, as Skyfield takes it."""
_REFRACTION_FADES_DEG = (-5.0, -1.0)
"""Bennett's formula fails below the second elevation. Fading out to the first keeps the elevation continuous."""
_REFRACTION_ITERATIONS = 10
"""At the horizon each leaves a fifth of the error, or a third in the densest air that can be configured."""

_Rate = TypeVar("_Rate", float, Floats)


class _Topocentric(NamedTuple):
    azimuth_deg: Floats
    elevation_deg: Floats
    range_km: Floats
    range_rate_km_s: Floats


class LookAngles(_Topocentric):
    """Azimuth runs east from north. The elevation is refracted if the station asks for it. No light time.

    It unpacks to these four on any mount. The angles of another mount are further attributes, and only it has them.
    """

    x_deg: Floats
    y_deg: Floats
    hour_angle_deg: Floats
    declination_deg: Floats


def site_km(station: Station) -> Floats:
    """The station's position in ITRF."""
    latitude, longitude = math.radians(station.latitude_deg), math.radians(station.longitude_deg)
    return np.asarray(erfa.gd2gc(erfa.WGS84, longitude, latitude, station.altitude_m) / 1e3)


def look_angles(station: Station, epochs_us: Ints, teme: Floats, iers: Iers) -> LookAngles:
    latitude, longitude = math.radians(station.latitude_deg), math.radians(station.longitude_deg)
    itrf = to_itrf(epochs_us, teme, iers)
    offset = itrf[:3] - site_km(station)[:, None]
    south, east, up = erfa.ry(math.pi / 2 - latitude, erfa.rz(longitude, np.eye(3))) @ offset
    range_km = length(offset)
    elevation_deg = np.degrees(np.arctan2(up, np.hypot(south, east)))
    if station.refraction:
        elevation_deg += _refraction_deg(station, elevation_deg)
    azimuth_deg = np.degrees(np.arctan2(east, -south)) % 360.0
    angles = LookAngles(azimuth_deg, elevation_deg, range_km, (offset * itrf[3:]).sum(0) / range_km)
    if names := extra_columns(station):
        vars(angles).update(zip(names, axes_deg(station, azimuth_deg, elevation_deg), strict=True))
    return angles


def _refraction_deg(station: Station, geometric_deg: Floats) -> Floats:
    """How far the air lifts each elevation (Bennett 1982, Journal of Navigation 35, formula G).

    The formula takes the apparent elevation, so it is iterated.
    """
    pressure_hpa = station.pressure_hpa
    if pressure_hpa is None:
        pressure_hpa = _SEA_LEVEL_HPA * math.exp(-station.altitude_m / _SCALE_HEIGHT_M)
    density_ratio = 0.28 * pressure_hpa / (station.temperature_c + 273.0)
    valid_deg = np.maximum(geometric_deg, _REFRACTION_FADES_DEG[1])
    lift_deg = np.zeros_like(valid_deg)
    for _ in range(_REFRACTION_ITERATIONS):
        apparent_deg = valid_deg + lift_deg
        lift_deg = density_ratio / 60.0 / np.tan(np.radians(apparent_deg + 7.31 / (apparent_deg + 4.4)))
    return np.asarray(np.maximum(lift_deg, 0.0) * np.interp(geometric_deg, _REFRACTION_FADES_DEG, (0.0, 1.0)))


def mask_deg(station: Station, azimuth_deg: Floats) -> Floats:
    """The lowest usable elevation at each azimuth from 0 to 360."""
    if not station.horizon_mask_deg:
        return np.full_like(azimuth_deg, station.min_elevation_deg)
    # A stable sort keeps two points at one azimuth in their order, so that they make a wall.
    points = np.array(sorted(station.horizon_mask_deg, key=lambda point: point[0]), float)
    turn = np.array([360.0, 0.0])
    azimuths_deg, elevations_deg = np.vstack([points[-1] - turn, points, points[0] + turn]).T
    return np.asarray(np.maximum(np.interp(azimuth_deg, azimuths_deg, elevations_deg), station.min_elevation_deg))


def doppler_hz(frequency_hz: float, range_rate_km_s: _Rate) -> _Rate:
    """What a station receives of a downlink, less what the satellite sends."""
    return -frequency_hz * range_rate_km_s / (LIGHT_KM_S + range_rate_km_s)


def received_hz(downlink_hz: float, range_rate_km_s: _Rate) -> _Rate:
    """What a station receives when the satellite sends `downlink_hz`."""
    return downlink_hz + doppler_hz(downlink_hz, range_rate_km_s)


def sent_hz(uplink_hz: float, range_rate_km_s: _Rate) -> _Rate:
    """What a station must send for the satellite to receive `uplink_hz`."""
    return uplink_hz * LIGHT_KM_S / (LIGHT_KM_S - range_rate_km_s)
