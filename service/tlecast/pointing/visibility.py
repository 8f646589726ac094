"""AOS and LOS: the times between which a satellite is above a station's mask."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tlecast.config import Station
from tlecast.numerics.arrays import Floats, Ints
from tlecast.orbit.constants import EARTH_SPIN_RAD_S, TRUE_MU_KM3_S2
from tlecast.orbit.elements import length
from tlecast.orbit.iers import Iers
from tlecast.orbit.time import SECOND_US
from tlecast.pointing.look_angles import look_angles, mask_deg, site_km

Orbit = Callable[[Ints], Floats]
"""From epochs to TEME states."""
_Flags = NDArray[np.bool_]

_SURVEY_US = 480 * SECOND_US
"""The first look only rules out the hours in which the satellite is far away. By trial, 5 to 16 minutes cost alike."""
_COARSE_US = 60 * SECOND_US
"""No orbit's elevation has two peaks in a minute."""
_FINE_US = (8 * SECOND_US, SECOND_US)
"""Two stages need the fewest samples if each divides by about the root of 60."""
_GRAZING_DEG = 3.0
"""By judgement, the most by which a pass can rise above its best coarse sample while that is near the horizon."""
_BENDING_DEG = 2.0
"""More than refraction and the tilt of the geodetic vertical together."""
_PERTURBED = 1.05
"""Covers what the oblateness, 0.1%, and any but a launcher's thrust do to an osculating orbit between samples."""


class Visibility(NamedTuple):
    aos_us: int
    los_us: int
    peak_us: int
    max_elevation_deg: float


class _Samples:
    """The satellite's look angles at a growing set of epochs, in time order."""

    def __init__(self, orbit: Orbit, station: Station, epochs_us: Ints, iers: Iers) -> None:
        self._orbit, self._station, self._iers = orbit, station, iers
        self.epochs_us, teme = epochs_us, orbit(epochs_us)
        self.azimuth_deg, self.elevation_deg = self._angles_deg(epochs_us, teme)
        self.survey_teme = teme

    def _angles_deg(self, epochs_us: Ints, teme: Floats) -> tuple[Floats, Floats]:
        """A satellite that has decayed counts as straight down."""
        angles = look_angles(self._station, epochs_us, teme, self._iers)
        lost = np.isnan(angles.elevation_deg)
        return np.where(lost, 0.0, angles.azimuth_deg), np.where(lost, -90.0, angles.elevation_deg)

    @property
    def clearance_deg(self) -> Floats:
        """The height above the mask."""
        return self.elevation_deg - mask_deg(self._station, self.azimuth_deg)

    def divide(self, intervals: _Flags, step_us: int) -> None:
        """Add samples on whole seconds, `step_us` apart, inside the flagged intervals."""
        ends_us = zip(self.epochs_us[:-1][intervals].tolist(), self.epochs_us[1:][intervals].tolist(), strict=True)
        extra = [at_us for a, b in ends_us for at_us in range(a // SECOND_US * SECOND_US + step_us, b, step_us)]
        if extra:
            extra_us = np.array(extra)
            azimuth_deg, elevation_deg = self._angles_deg(extra_us, self._orbit(extra_us))
            self.epochs_us, order = np.unique(np.concatenate([self.epochs_us, extra_us]), return_index=True)
            self.azimuth_deg = np.concatenate([self.azimuth_deg, azimuth_deg])[order]
            self.elevation_deg = np.concatenate([self.elevation_deg, elevation_deg])[order]


def visibilities(orbit: Orbit, station: Station, start_us: int, stop_us: int, iers: Iers) -> list[Visibility]:
    """Every stretch above the mask, widened to the whole second on either side."""
    first_us = -(-start_us // SECOND_US) * SECOND_US
    survey_us = np.unique(np.array([start_us, *range(first_us, stop_us, _SURVEY_US), stop_us]))
    samples = _Samples(orbit, station, survey_us, iers)
    samples.divide(~_out_of_reach(samples, station), _COARSE_US)
    for step_us in _FINE_US:
        samples.divide(_eventful(samples, station), step_us)

    found, epochs_us, elevation_deg = [], samples.epochs_us, samples.elevation_deg
    above = np.concatenate([[False], samples.clearance_deg > 0.0, [False]])
    for rise, fall in np.flatnonzero(np.diff(above)).reshape(-1, 2):
        top = rise + np.argmax(elevation_deg[rise:fall])
        aos_us, los_us, peak_us = epochs_us[[max(rise - 1, 0), min(fall, len(epochs_us) - 1), top]].tolist()
        found.append(Visibility(aos_us, los_us, peak_us, float(elevation_deg[top])))
    return found


def _out_of_reach(survey: _Samples, station: Station) -> _Flags:
    """The intervals in which the satellite cannot come near the mask, however fast it moves round the Earth."""
    position, velocity = survey.survey_teme[:3], survey.survey_teme[3:]
    radius_km, site_radius_km = length(position), float(np.linalg.norm(site_km(station)))

    def central_angle_rad(elevation_rad: Floats | float, at_km: Floats) -> Floats:
        return np.asarray(np.arccos(np.minimum(site_radius_km / at_km * np.cos(elevation_rad), 1.0)) - elevation_rad)

    momentum = length(np.cross(position, velocity, axis=0))
    twice_energy = (velocity * velocity).sum(0) - 2.0 * TRUE_MU_KM3_S2 / radius_km
    eccentricity = np.sqrt(np.maximum(1.0 + twice_energy * (momentum / TRUE_MU_KM3_S2) ** 2, 0.0))
    semi_latus_km = momentum**2 / TRUE_MU_KM3_S2
    with np.errstate(divide="ignore", invalid="ignore"):
        perigee_km, apogee_km = semi_latus_km / (1.0 + eccentricity), semi_latus_km / np.maximum(1.0 - eccentricity, 0)
        fastest_rad_s = _PERTURBED * momentum / perigee_km**2 + EARTH_SPIN_RAD_S
        lowest_rad = math.radians(station.min_elevation_deg - _GRAZING_DEG - _BENDING_DEG)
        reach_rad = central_angle_rad(lowest_rad, _PERTURBED * apogee_km)
    spare_rad = central_angle_rad(np.radians(survey.elevation_deg), radius_km) - reach_rad
    spare_s = spare_rad / fastest_rad_s
    # NaN compares as false, so the hours around a decay are looked at closely.
    return np.asarray(spare_s[:-1] + spare_s[1:] > np.diff(survey.epochs_us) / SECOND_US)


def _eventful(samples: _Samples, station: Station) -> _Flags:
    """The intervals that may hold an AOS, a LOS or a culmination. A grazing pass can fall between samples."""
    clearance_deg, elevation_deg = samples.clearance_deg, samples.elevation_deg
    above = clearance_deg > 0.0
    risen = elevation_deg > station.min_elevation_deg - _GRAZING_DEG
    turning = _peaks(elevation_deg) & risen
    eventful = above[:-1] != above[1:]
    if station.horizon_mask_deg:
        # Between the mask's corners the clearance is smooth; at one, a mast or a gap can be of any width.
        corners_deg, heights_deg = np.array(station.horizon_mask_deg).T
        low = elevation_deg < heights_deg.max() + _GRAZING_DEG
        turning |= (_peaks(clearance_deg) | _peaks(-clearance_deg)) & risen & low
        sector = np.searchsorted(np.sort(corners_deg), samples.azimuth_deg)
        eventful |= (sector[:-1] != sector[1:]) & (risen[:-1] | risen[1:]) & (low[:-1] | low[1:])
    return np.asarray(eventful | turning[:-1] | turning[1:])


def _peaks(values: Floats) -> _Flags:
    padded = np.concatenate([[-np.inf], values, [-np.inf]])
    return np.asarray((values >= padded[:-2]) & (values >= padded[2:]))
