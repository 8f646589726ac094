"""Simulated satellites, for the live demo."""

import math

import numpy as np

from tlecast.messages import Map
from tlecast.orbit import elements as el
from tlecast.orbit.arc import coast
from tlecast.orbit.constants import TRUE_MU_KM3_S2
from tlecast.orbit.iers import iers_tables
from tlecast.orbit.time import iso
from tlecast.prediction.dynamics import Pushes
from tlecast.prediction.propagator import Propagator, has_forecast
from tlecast.prediction.track import Anchor, Track

FLEET = (
    # name, semi-major axis in km, eccentricity, and inclination, node, perigee and anomaly in degrees
    ("SIM-IMAGER", 7063.0, 0.001, 98.1, 40.0, 90.0, 0.0),
    ("SIM-RADAR", 6930.0, 0.001, 97.6, 160.0, 90.0, 130.0),
    ("SIM-STATION", 6798.0, 0.0005, 51.6, 250.0, 30.0, 250.0),
    ("SIM-ALTIMETER", 7714.0, 0.001, 66.0, 310.0, 270.0, 60.0),
)


class SimulatedSatellite:
    """Flies by the numerical force model where that is installed, else by J2 alone."""

    def __init__(self, index: int, epoch_us: int) -> None:
        self._name, a_km, e, *angles_deg = FLEET[index]
        self._norad_id, self._epoch_us = 99901 + index, epoch_us
        inclination, raan, argp, anomaly = map(math.radians, angles_deg)
        motion = float(el.motion_rad_min(np.array(a_km), TRUE_MU_KM3_S2))
        self._teme = el.state_from_classical(
            np.array([[e, argp, inclination, anomaly, motion, raan]]).T, TRUE_MU_KM3_S2
        )

    def state_at(self, epoch_us: int) -> Map:
        seconds = np.array([(epoch_us - self._epoch_us) / 1e6])
        if has_forecast():
            anchor = Anchor(self._epoch_us, tuple(self._teme[:, 0].tolist()), Pushes(0.012, 0.015))
            rows = Track(anchor, Propagator(iers_tables(), True)).rows(self._epoch_us, np.array([epoch_us]))
            self._teme = rows.teme[:, -1:]
        else:
            self._teme = coast(self._teme, seconds)
        self._epoch_us, vector = epoch_us, self._teme[:, 0].tolist()
        return {
            "norad_id": self._norad_id,
            "name": self._name,
            "epoch": iso(epoch_us),
            "time_scale": "UTC",
            "frame": "TEME",
            "position_km": vector[:3],
            "velocity_km_s": vector[3:],
        }
