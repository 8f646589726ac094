"""States made by python-sgp4, and judges that share no code with the product."""

import json
import math
import os
import subprocess
import sys
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np
import pytest
from sgp4.api import WGS72, Satrec

ROOT = Path(__file__).parent.parent
EXAMPLES = ROOT / "docs" / "examples"
TLECAST = [sys.executable, "-m", "tlecast"]
EPOCH = datetime(2024, 3, 1)

# Lee 2002, table 1.
KOMPSAT = {
    "norad_id": 26032,
    "epoch": "2001-02-13T00:00:29",
    "time_scale": "UTC",
    "frame": "TEME",
    "position_km": [-1799.56322, 3883.60987, -5632.97758],
    "velocity_km_s": [4.03338703, -4.52428114, -4.41288927],
}
# Spacetrack Report No. 3.
REPORT_TLE = (
    "1 88888U          80275.98708465  .00073094  13844-3  66816-4 0    87",
    "2 88888  72.8435 115.9689 0086731  52.6988 110.5714 16.05824518  1058",
)
STATION = """
[[station]]
name = "daejeon"
latitude_deg = 36.3807
longitude_deg = 127.3557
altitude_m = 94.0
min_elevation_deg = 5.0
"""


def utc_now():
    return datetime.now(UTC).replace(tzinfo=None, microsecond=0)


def reference(*parts):
    if not (folder := os.environ.get("TLECAST_REFERENCE_DATA")):
        pytest.skip("TLECAST_REFERENCE_DATA does not name the folder of real orbits and files")
    return Path(folder, *parts)


class Orbit:
    """Mean elements in a TLE's units, flown by python-sgp4."""

    def __init__(self, n=14.6, e=0.001, i=98.0, raan=40.0, argp=70.0, anomaly=200.0, bstar=0.0, epoch=EPOCH):
        self.epoch, self.bstar, self.record = epoch, bstar, Satrec()
        days = (epoch - datetime(1949, 12, 31)) / timedelta(days=1)
        argp, i, anomaly, raan = map(math.radians, (argp, i, anomaly, raan))
        self.record.sgp4init(WGS72, "i", 1, days, bstar, 0, 0, e, argp, i, anomaly, n * math.tau / 1440, raan)

    @classmethod
    def of_omm(cls, omm):
        keys = "MEAN_MOTION", "ECCENTRICITY", "INCLINATION", "RA_OF_ASC_NODE", "ARG_OF_PERICENTER", "MEAN_ANOMALY"
        return cls(*(omm[key] for key in keys), omm["BSTAR"], datetime.fromisoformat(omm["EPOCH"]))

    @classmethod
    def of_lines(cls, line1, line2):
        orbit = cls()
        orbit.record = record = Satrec.twoline2rv(line1, line2)
        orbit.bstar = record.bstar
        orbit.epoch = datetime(1970, 1, 1) + timedelta(record.jdsatepoch - 2440587.5) + timedelta(record.jdsatepochF)
        return orbit

    def at(self, moment):
        moment = datetime.fromisoformat(moment) if isinstance(moment, str) else moment
        error, position, velocity = self.record.sgp4_tsince((moment - self.epoch) / timedelta(minutes=1))
        return None if error else (list(position), list(velocity))

    def state(self, minutes=0.0, norad_id=26032, **more):
        moment = self.epoch + timedelta(minutes=minutes)
        if (vectors := self.at(moment)) is None:
            return None
        state = {"norad_id": norad_id, "epoch": moment.isoformat(), "time_scale": "UTC", "frame": "TEME"}
        return state | {"position_km": vectors[0], "velocity_km_s": vectors[1]} | more


def table_of(states, **more):
    shared = {key: states[0][key] for key in ("norad_id", "time_scale", "frame")}
    rows = [state["position_km"] + state["velocity_km_s"] for state in states]
    return shared | {"type": "ephemeris", "epochs": [state["epoch"] for state in states], "states": rows} | more


def miss_m(orbit, state):
    return 1e3 * math.dist(orbit.at(state["epoch"])[0], state["position_km"])


def worst_miss_m(lines, states):
    orbit = Orbit.of_lines(lines.line1, lines.line2)
    return max(miss_m(orbit, state) for state in states)


def pushed(state, along_m_s):
    velocity = np.array(state["velocity_km_s"])
    return state | {"velocity_km_s": (velocity * (1 + along_m_s / 1e3 / np.linalg.norm(velocity))).tolist()}


def is_well_formed(line):
    checksum = sum(int(c) if c.isdigit() else c == "-" for c in line[:68]) % 10
    return len(line) == 69 and line[68] == str(checksum)


def json_lines(messages):
    return "".join(json.dumps(message) + "\n" for message in messages)


def run(*arguments, stdin=None, status=0, **options):
    done = subprocess.run([*TLECAST, *map(str, arguments)], input=stdin, capture_output=True, text=True, **options)
    assert done.returncode == status, done.stderr
    assert "Traceback" not in done.stderr
    return done


def printed(done):
    return [json.loads(line) for line in done.stdout.splitlines()]
