"""Refraction and the horizon mask, against Skyfield and against a look at every second."""

import csv
from datetime import datetime

import msgspec
import numpy as np
import pytest
from skyfield.api import EarthSatellite, load, wgs84

import tlecast
from support import EPOCH, STATION, Orbit
from tlecast.cli.main import main
from tlecast.config import Config, Station
from tlecast.orbit.models.model import sgp4_track
from tlecast.orbit.time import HOUR_US, SECOND_US, julian, parse_utc
from tlecast.pointing.look_angles import look_angles, mask_deg
from tlecast.pointing.visibility import visibilities

START_US, IERS = parse_utc(EPOCH.isoformat()), Config().iers
PLAIN = Station("daejeon", 36.3807, 127.3557, 94.0)
# Hills, a mast one degree wide, and a gap of two degrees between buildings.
SKYLINE = (
    (20, 3), (90, 14), (120, 2), (120, 60), (121, 60), (121, 2), (200, 4), (230, 35), (260, 35), (260, 0), (262, 0),
    (262, 35), (300, 35), (340, 8),
)  # fmt: skip


def station(**settings):
    return msgspec.structs.replace(PLAIN, **settings)


def track_of(orbit):
    return lambda epochs_us: sgp4_track(orbit.record, julian(epochs_us))


def skyfield_view(orbit, site, seconds):
    satellite = EarthSatellite.from_satrec(orbit.record, scales := load.timescale())
    place = wgs84.latlon(site.latitude_deg, site.longitude_deg, site.altitude_m)
    return (satellite - place).at(scales.utc(*EPOCH.timetuple()[:5], seconds))


@pytest.mark.parametrize(
    ("settings", "theirs"),
    [
        ({}, ("standard", "standard")),
        ({"altitude_m": 4200.0}, ("standard", "standard")),
        ({"temperature_c": -40.0, "pressure_hpa": 1050.0}, (-40.0, 1050.0)),
        ({"pressure_hpa": 0.0}, (10.0, 0.0)),
    ],
)
def test_refraction_agrees_with_skyfield(settings, theirs):
    orbit, site, seconds = Orbit(n=2.006, i=55), station(refraction=True, **settings), np.arange(0, 86400, 60)
    view, epochs_us = skyfield_view(orbit, site, seconds), START_US + seconds * SECOND_US
    ours = look_angles(site, epochs_us, track_of(orbit)(epochs_us), IERS).elevation_deg
    geometric = view.altaz()[0].degrees
    seen = geometric > -0.99
    assert geometric[seen].min() < -0.5
    assert abs(ours - view.altaz(*theirs)[0].degrees)[seen].max() < 5e-4
    assert (np.sign(np.diff(ours)) == np.sign(np.diff(geometric))).all()
    assert abs(ours - geometric)[geometric < -5].max() < 5e-4


def test_the_mask_joins_its_points_round_the_north_and_keeps_the_minimum():
    site = station(horizon_mask_deg=((350, 10), (10, 20), (180, 0), (180, 30)), min_elevation_deg=4.0)
    azimuths = np.array([0.0, 355.0, 360.0, 95.0, 179.99, 180.01, 265.0])
    assert mask_deg(site, azimuths) == pytest.approx([15, 12.5, 15, 10, 4, 30, 20], abs=0.01)


def random_orbit(random):
    mean_motion = random.choice([16.0, 15.2, 14.2, 12.0, 6.0, 2.2, 2.006, 1.0027])
    lowest_perigee = 1 - 6600 / (42241 / mean_motion ** (2 / 3))
    eccentricity = random.choice([0.0005, lowest_perigee * random.uniform(0.5, 1)])
    return Orbit(mean_motion, eccentricity, random.uniform(0, 120), *random.uniform(0, 360, 3))


@pytest.mark.parametrize("mask", [(), SKYLINE], ids=["flat", "skyline"])
def test_no_pass_and_no_obstacle_falls_between_samples(mask):
    random, count = np.random.default_rng(15), 0
    epochs_us = START_US + np.arange(8 * 3600 + 1) * SECOND_US
    for _ in range(25):
        orbit = track_of(random_orbit(random))
        site = station(
            latitude_deg=random.uniform(-85, 85),
            min_elevation_deg=random.choice([-8.0, 0.0, 10.0]),
            refraction=random.random() < 0.5,
            horizon_mask_deg=mask,
        )
        azimuth, elevation, *_ = look_angles(site, epochs_us, orbit(epochs_us), IERS)
        edges = np.flatnonzero(np.diff(np.pad(elevation > mask_deg(site, azimuth), 1))).reshape(-1, 2)
        found = visibilities(orbit, site, START_US, START_US + 8 * HOUR_US, IERS)
        for seen, (rise, fall) in zip(found, edges, strict=True):
            assert (seen.aos_us, seen.los_us) == (epochs_us[max(rise - 1, 0)], epochs_us[min(fall, 8 * 3600)])
            assert seen.max_elevation_deg == pytest.approx(elevation[rise:fall].max(), abs=1e-9)
        count += len(found)
    assert count > 30


def test_look_lists_passes_from_where_skyfield_sees_the_satellite_clear_the_hills(tmp_path, capsys):
    tle = tlecast.convert(Orbit().state())
    (tmp_path / "low.tle").write_text(f"{tle.line1}\n{tle.line2}\n")
    settings = "refraction = true\nhorizon_mask_deg = [[0, 6], [180, 15], [360, 6]]\n"
    (tmp_path / "site.toml").write_text(STATION + settings)
    call = "look", tmp_path / "low.tle", "--config", tmp_path / "site.toml", "--passes", "--start", EPOCH.isoformat()
    assert main([*map(str, call)]) == 0
    rows = list(csv.DictReader(capsys.readouterr().out.splitlines()))
    assert len(rows) >= 3
    for row in rows:
        aos_s, los_s = ((datetime.fromisoformat(row[key]) - EPOCH).total_seconds() for key in ("start", "stop"))
        view = skyfield_view(Orbit.of_lines(tle.line1, tle.line2), PLAIN, [aos_s, aos_s + 1, los_s - 1, los_s])
        elevation, azimuth, _ = view.altaz("standard")
        clear = elevation.degrees > 15 - abs(azimuth.degrees - 180) / 20
        assert clear.tolist() == [False, True, True, False]
