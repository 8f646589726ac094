"""Hamlib's real daemons, a mock Yaesu controller behind them, and Skyfield as the judge of where to point."""

import json
import os
import re
import select
import shutil
import threading
import time
from contextlib import suppress
from functools import cache

import msgspec
import numpy as np
import pytest
from skyfield.api import EarthSatellite, load, wgs84

import tlecast
from harness import PATIENCE_S, until
from support import EPOCH, Orbit
from tlecast.config import Config, Station
from tlecast.formats.readers.tles.tle_lines import NamedTle
from tlecast.log import make_log
from tlecast.orbit.time import SECOND_US, parse_utc
from tlecast.orbit.tle import parse_lines
from tlecast_clients.rotator.hamlib import Connection
from tlecast_clients.rotator.sources import FromFile
from tlecast_clients.rotator.tracker import Settings, Tracker

DAEJEON = wgs84.latlon(36.3807, 127.3557, 94.0)
LOW = tlecast.convert(Orbit().state())
START_US, SITE = parse_utc(EPOCH.isoformat()), Station("daejeon", 36.3807, 127.3557, 94.0, 5.0)
needs_hamlib = pytest.mark.skipif(not shutil.which("rotctld"), reason="needs Hamlib's rotctld (libhamlib-utils)")


def skyfield_view(tle, seconds):
    times = load.timescale().utc(*EPOCH.timetuple()[:5], seconds)
    elevation, azimuth, distance, _, _, rate = (
        (EarthSatellite(tle.line1, tle.line2) - DAEJEON).at(times).frame_latlon_and_rates(DAEJEON)
    )
    return azimuth.degrees, elevation.degrees, distance.km, rate.km_per_s


@cache
def awkward_passes():
    """By Skyfield: the seconds from the epoch, every tenth, of a pass over each awkward place."""
    seconds = np.arange(0, 244_000, 60)
    rising = seconds[1:][np.diff((skyfield_view(LOW, seconds)[1] > 5).astype(int)) > 0]
    found = {}
    for rise in rising:
        azimuth, elevation, *_ = skyfield_view(LOW, near := np.arange(rise - 60, rise + 900, 10))
        up, turning = elevation > 5.1, azimuth[elevation > 7]
        if elevation.max() > 85:
            found["zenith"] = near[up]
        elif elevation.max() > 20:
            found["north" if abs(np.diff(turning)).max() > 300 else "south" if np.ptp(turning // 180) else ""] = near[
                up
            ]
    return found


def direction(azimuth_deg, elevation_deg):
    azimuth, elevation = np.radians([azimuth_deg, elevation_deg])
    return np.array([np.cos(elevation) * np.cos(azimuth), np.cos(elevation) * np.sin(azimuth), np.sin(elevation)]).T


def boresight(mount, first_deg, second_deg, latitude_deg=DAEJEON.latitude.degrees):
    """Where the beam goes, as north, east and up, when the mount's two shafts are turned by these angles."""
    north, east, up = np.eye(3)
    cos, sin = np.cos(np.radians(latitude_deg)), np.sin(np.radians(latitude_deg))
    # The beam with both shafts at zero, and the way that each shaft alone then moves it.
    rest, first_way, second_way = {
        "azel": (north, east, up),
        "xeyn": (up, east, north),
        "xsye": (up, -north, east),
        "hadec": (cos * up - sin * north, -east, cos * north + sin * up),
    }[mount]
    return direction(first_deg, second_deg) @ np.array([rest, first_way, second_way])


def apart_deg(first, second):
    return np.degrees(2 * np.arcsin(np.linalg.norm(first - second, axis=-1) / 2))


def start_daemon(bench, program, port, *flags):
    """Its `connection` stays open. Hamlib closes a leaving client's descriptor thrice, which can cut off the next."""
    daemon = bench.start("-T", "127.0.0.1", "-t", port, *flags, program=[program])

    def connected():
        with suppress(OSError):
            return bench.keep(Connection("127.0.0.1", port))

    daemon.connection = until(connected)
    return daemon


def start_rotctld(bench, port, limits, *flags):
    names = "min_az", "max_az", "min_el", "max_el"
    settings = ",".join(f"{name}={value}" for name, value in zip(names, limits, strict=True))
    return start_daemon(bench, "rotctld", port, "-m", 1, "-C", settings, "-vvvvv", *flags)


def commands(daemon):
    """What reached the dummy rotator's own driver."""
    pairs = re.findall(r"dummy_rot_set_position called: (\S+) (\S+)", "\n".join(daemon.lines))
    return np.array(pairs, float).reshape(-1, 2)


class Yaesu:
    """A GS-232B on a pseudo-terminal. It is at once where it is sent, unless its azimuth motor is jammed."""

    def __init__(self):
        self._master, self._slave = os.openpty()
        self.device, self.moves, self.position = os.ttyname(self._slave), [], (0, 0)
        self.times_asked, self._caught_up = 0, threading.Event()
        self.jammed, self.answer_after_s, self._closed = False, 0.0, False
        self._thread = threading.Thread(target=self._serve, daemon=True)
        self._thread.start()

    def _serve(self):
        unread = b""
        while not self._closed:
            if select.select([self._master], [], [], 0.05)[0]:
                *lines, unread = (unread + os.read(self._master, 256)).split(b"\r")
                for line in lines:
                    self._obey(line)

    def catch_up(self):
        """Wait until all that was sent so far has been obeyed. Hamlib does not wait for a move."""
        self._caught_up.clear()
        os.write(self._slave, b"MARK\r")
        assert self._caught_up.wait(PATIENCE_S)

    def _obey(self, line):
        if move := re.fullmatch(rb"W(\d{3}) (\d{3})", line):
            azimuth, elevation = map(int, move.groups())
            self.position = self.position[0] if self.jammed else azimuth, elevation
            self.moves.append((azimuth, elevation))
        elif line == b"MARK":
            self._caught_up.set()
        elif line == b"C2":
            self.times_asked += 1
            time.sleep(self.answer_after_s)
            os.write(self._master, b"AZ=%03d  EL=%03d\r\n" % self.position)

    def close(self):
        self._closed = True
        self._thread.join()
        os.close(self._master)
        os.close(self._slave)


class Rehearsal:
    """A tracker whose clock stands still until the rotator has been commanded and read."""

    def __init__(self, rotator, capsys, start_s, source=None, station=SITE, priorities=None, **settings):
        if source is None:
            source = FromFile()
            source.take([(26032, NamedTle("LOW", LOW.line1, LOW.line2, parse_lines(LOW.line1, LOW.line2)))])
        self._now_s, self._capsys, self._events, self.source = start_s, capsys, [], source
        settings = Settings(("127.0.0.1", rotator.port), priorities or {26032: 0}, tolerance_deg=10.0, **settings)
        self._rotator = rotator
        self.tracker = Tracker(source, station, settings, self._clock_us, Config().iers, make_log(style="json"))
        self._job_done = self.tracker._motors._link.tried
        assert self._job_done.wait(PATIENCE_S)
        self.play([start_s])

    def _clock_us(self):
        return START_US + int(self._now_s) * SECOND_US

    def play(self, seconds):
        for self._now_s in seconds:
            self._job_done.clear()
            self.tracker.step()
            assert self._job_done.wait(PATIENCE_S)
            self._rotator.catch_up()

    def send(self, *messages):
        self.tracker.timetable.renew([self.source.take(msgspec.to_builtins(one)) for one in messages])

    def logged(self, event):
        self._events += map(json.loads, self._capsys.readouterr().err.splitlines())
        return [one for one in self._events if one["event"] == event]

    def close(self):
        self.tracker.close()
