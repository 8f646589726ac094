"""The angles of X/Y and equatorial mounts, and both corrected frequencies, against Skyfield."""

import csv
import pickle
from datetime import datetime, timedelta

import numpy as np
import pytest
from skyfield.api import EarthSatellite, load, wgs84

import tlecast
from antenna_bench import LOW, apart_deg, boresight, direction
from harness import Clock
from support import EPOCH, Orbit, json_lines, table_of
from tlecast.cli.main import main

LIGHT_KM_S = 299_792.458
COLUMNS = {"xeyn": ["x_deg", "y_deg"], "xsye": ["x_deg", "y_deg"], "hadec": ["hour_angle_deg", "declination_deg"]}
PLAIN = ["epoch", "azimuth_deg", "elevation_deg", "range_km", "range_rate_km_s"]
LINKS = "[[satellite]]\nnorad_id = 26032\ndownlink_hz = 2.2e9\nuplink_hz = 2.05e9\n"
ALL_MOUNTS = "".join(
    f'[[station]]\nname = "{mount}"\nmount = "{mount}"\nlatitude_deg = 36.4\nlongitude_deg = 127.4\n'
    for mount in ("azel", *COLUMNS)
)


def skyfield(record, latitude_deg, moments):
    scales, site = load.timescale(), wgs84.latlon(latitude_deg, 127.4)
    times = scales.utc(*np.array([(*one.timetuple()[:5], one.second) for one in moments]).T)
    return (EarthSatellite.from_satrec(record, scales) - site).at(times), site


def check_rows(rows, mount, record):
    """Turning the mount by a row's angles puts the beam on the satellite, and both signals arrive as they should."""
    view, site = skyfield(record, 36.4, [datetime.fromisoformat(row["epoch"]) for row in rows])
    elevation, azimuth, *_, rate = view.frame_latlon_and_rates(site)
    names = COLUMNS.get(mount, PLAIN[1:3])
    first, second, down_hz, up_hz = np.array(
        [[row[name] for name in (*names, "downlink_hz", "uplink_hz")] for row in rows], float
    ).T
    assert apart_deg(boresight(mount, first, second, 36.4), direction(azimuth.degrees, elevation.degrees)).max() < 0.003
    receding = rate.km_per_s / LIGHT_KM_S
    relativistic = np.sqrt((1 - receding) / (1 + receding))
    assert down_hz == pytest.approx(2.2e9 * relativistic, abs=3) and np.ptp(down_hz) > 1e4
    assert up_hz * relativistic == pytest.approx(2.05e9, abs=3)


def check_table(text, record):
    rows = list(csv.DictReader(text.splitlines()))
    gained = [*COLUMNS["xeyn"], *COLUMNS["hadec"], "downlink_hz", "uplink_hz"]
    assert list(rows[0]) == [*PLAIN, "error_bound_deg", "norad_id", "station", *gained]
    for mount in ("azel", *COLUMNS):
        own = [row for row in rows if row["station"] == mount]
        check_rows(own, mount, record)
        assert {name for row in own for name in gained[:4] if row[name]} == set(COLUMNS.get(mount, ()))


@pytest.mark.parametrize("latitude_deg", [36.4, -67.0, 0.0, 90.0])
@pytest.mark.parametrize("mount", COLUMNS)
def test_the_librarys_angles_agree_with_skyfield(mount, latitude_deg):
    moments = [EPOCH + timedelta(minutes=minutes) for minutes in range(1440)]
    ours = tlecast.look(LOW.line1, LOW.line2, tlecast.Station("site", latitude_deg, 127.4, mount=mount), moments)
    view, site = skyfield(Orbit.of_lines(LOW.line1, LOW.line2).record, latitude_deg, moments)
    north, east, up = view.frame_xyz(site).km / view.distance().km
    hour_angle, declination, _ = view.hadec()
    theirs = {
        "xeyn": (np.arctan2(east, up), np.arcsin(north)),
        "xsye": (np.arctan2(-north, up), np.arcsin(east)),
        "hadec": (hour_angle.radians, declination.radians),
    }[mount]
    first, second = (getattr(ours, name) for name in COLUMNS[mount])
    assert apart_deg(direction(first, second), direction(*np.degrees(theirs))).max() < 0.002
    assert abs(first).max() <= 180 and abs(second).max() <= 90


def test_a_view_still_unpacks_to_four_and_has_only_its_own_mounts_angles():
    view = tlecast.look(LOW.line1, LOW.line2, tlecast.Station("site", 36.4, 127.4, mount="xeyn"), [EPOCH])
    assert len(view) == 4 and list(view._asdict()) == PLAIN[1:] and not hasattr(view, "hour_angle_deg")
    assert pickle.loads(pickle.dumps(view)).x_deg == view.x_deg


@pytest.mark.parametrize("mount", COLUMNS)
def test_refraction_lifts_the_beam_of_every_mount(mount):
    station = tlecast.Station("site", 36.4, 127.4, refraction=True, mount=mount)
    view = tlecast.look(LOW.line1, LOW.line2, station, [EPOCH + timedelta(minutes=n) for n in range(1440)])
    beam = boresight(mount, *(getattr(view, name) for name in COLUMNS[mount]), 36.4)
    assert apart_deg(beam, direction(view.azimuth_deg, view.elevation_deg)).max() < 1e-6


@pytest.mark.parametrize("mount", ["azel", *COLUMNS])
def test_look_gives_the_mounts_angles_and_the_frequencies_of_the_satellite_behind_an_alias(tmp_path, capsys, mount):
    (tmp_path / "low.tle").write_text(f"{LOW.line1}\n{LOW.line2}\n")
    others = "[[satellite]]\nnorad_id = 26032\nalias = 1\ndownlink_hz = 1e8\n"
    (tmp_path / "site.toml").write_text(ALL_MOUNTS + others + LINKS.replace("26032", "800000001\nalias = 26032"))
    call = "look", tmp_path / "low.tle", "--config", tmp_path / "site.toml", "--station", mount, "--step", 60
    assert main([*map(str, call), "--start", "2024-03-01T00:00:00", "--stop", "2024-03-02T00:00:00"]) == 0
    rows = list(csv.DictReader(capsys.readouterr().out.splitlines()))
    assert list(rows[0]) == [*PLAIN, *COLUMNS.get(mount, ()), "downlink_hz", "uplink_hz"]
    check_rows(rows, mount, Orbit.of_lines(LOW.line1, LOW.line2).record)


def test_the_worker_serves_each_stations_own_angles_in_one_table(bench):
    bench.config.write_text(ALL_MOUNTS + LINKS + "[[satellite]]\nnorad_id = 7\n")
    feed, worker, antenna = bench.chain(refiners=1, env=Clock(bench.folder, EPOCH + timedelta(minutes=10)).env)
    orbit = Orbit()
    feed.send(table_of([orbit.state(minutes) for minutes in range(0, 30 * 60, 2)]))
    antenna.next("passes")
    check_table(worker.get("pointing.csv?CATNR=26032&STEP=20")[1], orbit.record)
    header = worker.get("pointing.csv?CATNR=26032&STEP=600&STATION=xsye&FREQUENCY_HZ=1e9")[1].partition("\n")[0]
    assert header.endswith("doppler_hz,error_bound_deg,norad_id,station,x_deg,y_deg,downlink_hz,uplink_hz")


def test_predict_gives_each_stations_own_angles_and_leaves_empty_a_frequency_that_a_satellite_lacks(tmp_path, capsys):
    (config := tmp_path / "site.toml").write_text("forecast = false\n" + ALL_MOUNTS + LINKS)
    (states := tmp_path / "states.jsonl").write_text(json_lines([Orbit().state(), Orbit(raan=90).state(norad_id=7)]))
    assert main(["predict", str(states), "--config", str(config), "--format", "pointing", "--step", "20"]) == 0
    header, *rows = capsys.readouterr().out.splitlines()
    check_table("\n".join([header, *(row for row in rows if ",26032," in row)]), Orbit().record)
    assert {(row.count(","), row[-2:]) for row in rows if ",7," in row} == {(header.count(","), ",,")}


def test_the_librarys_pointing_table_has_the_same_columns(tmp_path):
    (path := tmp_path / "site.toml").write_text("forecast = false\n" + ALL_MOUNTS + LINKS)
    check_table(tlecast.predict([Orbit().state()], config=tlecast.load_config(path)).pointing(20), Orbit().record)
