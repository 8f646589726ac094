"""Tables under the headers that other programs write."""

import json
import math
import re
from datetime import datetime

import pytest
from skyfield.api import wgs84

import tlecast
from made_files import START, numbers, simulated_rows
from support import Orbit, worst_miss_m
from tlecast.cli.main import main

ROWS = simulated_rows(1)
VECTOR = ROWS[0][1]
KM, METRES, EPOCH = numbers(VECTOR, 1, ","), numbers(VECTOR, 1e3, ","), START.isoformat()
AXES = "x_km,y_km,z_km,vx_km_s,vy_km_s,vz_km_s"
FLAGS = {"norad_id": 7, "frame": "TEME", "time_scale": "TT"}


def six(position, velocity):
    return ",".join(form.replace("@", axis) for form in (position, velocity) for axis in "XYZ")


@pytest.mark.parametrize(
    ("header", "row", "frame"),
    [
        (six("Pos@ (km)", "Vel@ (km/sec)"), KM, "TEME"),
        (six("@_ECEF_m", "V@_ECEF_mps"), METRES, "ITRF"),
        (six("sat.gps.position.@ [m]", "sat.gps.velocity.@ [m s^-1]"), METRES, "TEME"),
        (six("r_@_j2000_km", "v_@_j2000_km_s"), KM, "EME2000"),
        (six("ecef@ (cm)", "ecefV@ (cm/s)"), numbers(VECTOR, 1e5, ","), "ITRF"),
        (six("True of Date @ (meters)", "True of Date @ (meters per second)"), METRES, "TOD"),
        (six("ECEF_@ (m)", "@dot (m/s)"), METRES, "ITRF"),
        (six("@", "d@ (km/s)"), KM, "TEME"),
        (six("sigma_@_m", "gyro_@") + "," + six("nav_@_m", "nav_v@_m_s"), f"1,2,3,4,5,6,{METRES}", "TEME"),
        (six("@_ecef_m", "v@_ecef_mps") + "," + six("@_eci_m", "v@_eci_mps"), f"1,2,3,4,5,6,{METRES}", "TEME"),
    ],
)
def test_headings_with_prefixes_units_and_frames(files, header, row, frame):
    files.assert_holds(f"time,{header}\n{EPOCH},{row}\n", ROWS, frame, "TT", FLAGS)


@pytest.mark.parametrize(
    ("header", "cells", "epoch_format", "time_scale"),
    [
        ("Time (UTCG)", "1 Mar 2024 06:07:08.000", None, "UTC"),
        ("Date,Time (TAI)", "2024-03-01,06:07:08", None, "TAI"),
        ("year,month,day,hour,minute,second", "2024,3,1,6,7,8.0", None, "TT"),
        ("elapsed_time,t_utc", f"60,{EPOCH}", None, "UTC"),
        ("unix_time", "1709273228", None, "UTC"),
        ("UnixTime (ms)", "1709273228000", None, "UTC"),
        ("timestamp_ns", "1709273228000000000", "unix", "UTC"),
        ("GPS Week,GPS Seconds", "2303,454028.0", None, "GPS"),
        ("week,tow", "2303,454028", "gps", "GPS"),
        ("gps_time", "1393308428", "gps", "GPS"),
        ("seconds_since_j2000", "762545228", None, "TT"),
        ("epoch", "7.62545228e+08", "j2000", "TT"),
        ("MJD (UTC)", "60370.254953703704", None, "UTC"),
        ("JDTDB", "2460370.754953703704", None, "TDB"),
        ("t", "2460370.754953703704", "jd", "TT"),
    ],
)
def test_each_way_to_give_the_epoch(files, header, cells, epoch_format, time_scale):
    files.assert_holds(f"{header},{AXES}\n{cells},{KM}\n", ROWS, "TEME", time_scale, FLAGS, epoch_format=epoch_format)


def test_a_z_says_utc(files):
    files.assert_holds(f"time,{AXES}\n{EPOCH}Z,{KM}\n", ROWS, "TEME", "UTC", {"norad_id": 7, "frame": "TEME"})


@pytest.mark.parametrize(
    ("header", "row", "cause"),
    [
        (f"time,{AXES}", f"1709273228,{KM}", "--epoch-format"),
        (f"unix_time,{AXES}", f"1.70927E+09,{KM}", "lost its last digits"),
        (f"mjd,{AXES}", f"#VALUE!,{KM}", "'#VALUE!' is not a number"),
        (f"mjd,{AXES}", f"30370.754953703704,{KM}", "read as mjd, is outside"),
        (f"gps_week,gps_seconds,{AXES}", f"255,454028,{KM}", "rolled over"),
        (f"gps_seconds,{AXES}", f"454028,{KM}", "the week is missing"),
        (f"week,tow,{AXES}", f"1279,454028,{KM}", "--epoch-format gps"),
        (f"sent_time,fix_time,{AXES}", f"{EPOCH},{EPOCH},{KM}", "two columns could give the epoch"),
        (f"time,{six('@_m', 'v@')}", f"{EPOCH},42164000,0,0,0,3.07,0", "unit of column 'vX'"),
        (f"time,{six('@ (furlong)', 'v@')}", f"{EPOCH},{KM}", "furlong"),
        (f"time,{six('gps1_@_m', 'gps2_@_m')}", f"{EPOCH},{METRES}", "several columns could give the position"),
        (f"time,{six('@_ecliptic', 'v@_ecliptic')}", f"{EPOCH},{KM}", "no column x_km"),
        ("time,lat,lon,alt", f"{EPOCH},10,20,500", "unit of column 'alt'"),
        ("time,a,e,i,raan,argp,ta", f"{EPOCH},7000,0,1,1,1,1", "unit of column 'i'"),
    ],
)
def test_what_could_mean_two_things_is_refused(files, header, row, cause):
    with pytest.raises(tlecast.InputError, match=cause):
        files.states(f"{header}\n{row}\n", FLAGS)


@pytest.mark.parametrize("title", ["", "Pass 12\nwhen;flag;a;b;c;d;e;f\n", f"time;ok;{AXES.replace(',', ';')}\n"])
@pytest.mark.parametrize("delimiter", ";\t ")
def test_columns_name_what_a_header_does_not(files, title, delimiter):
    content = title + f"2024-03-01 06:07:08,1,{METRES}\n".replace(",", delimiter) * 2
    names = ["epoch", "-", "x_m", "y_m", "z_m", "vx_m_s", "vy_m_s", "vz_m_s"]
    files.assert_holds(content, ROWS * 2, "TEME", "TT", FLAGS, columns=names)
    with pytest.raises(tlecast.InputError, match="--columns names 6"):
        files.states(content, FLAGS, columns=names[:6])


def test_the_flags_reach_the_readers(files, capsys):
    flags = ["--norad-id", "7", "--frame", "TEME", "--epoch-format", "unix", "--format", "jsonl"]
    assert main(["convert", str(files.save(f"1709273228,{KM}")), "--columns", f"epoch,{AXES}", *flags]) == 0
    state = {"epoch": 1709273228.0, "position_km": VECTOR[:3], "velocity_km_s": VECTOR[3:]}
    assert main(["convert", str(files.save(json.dumps(state))), *flags]) == 0
    assert [json.loads(line)["state_epoch"][:19] for line in capsys.readouterr().out.splitlines()] == [EPOCH] * 2


def test_a_later_header_counts_from_there(files):
    swapped = ",".join([*METRES.split(",")[3:], *METRES.split(",")[:3]])
    content = f"time,{AXES}\n{EPOCH},{KM}\ntime,{six('v@_m_s', '@_m')}\n{EPOCH},{swapped}\n"
    files.assert_holds(content, ROWS * 2, "TEME", "TT", FLAGS)


@pytest.mark.parametrize(
    ("header", "row"),
    [("Lat (deg),Lon (deg),Alt (km)", "-33.5,250,612"), ("gps_lat_rad,gps_lon_rad,height_m", "{},{},612000")],
)
def test_a_geodetic_place_is_a_position_in_itrf(files, header, row):
    content = f"time,{header}\n{EPOCH},{row.format(math.radians(-33.5), math.radians(250))}\n"
    files.assert_holds(content, [(START, wgs84.latlon(-33.5, 250, 612e3).itrs_xyz.km.tolist())], "ITRF", "TT", FLAGS)


def test_stks_classical_elements(files):
    header = "Time (UTCG),Semi-major Axis (km),Eccentricity,Inclination (deg),RAAN (deg),Arg of Perigee (deg)"
    (state,) = files.states(f"{header},True Anomaly (deg)\n{EPOCH},7000,0.01,98,40,70,10\n", FLAGS)
    assert [*state["keplerian"].values()][:6] == [7000, 0.01, 98, 40, 70, 10] and "true_anomaly_deg" in state[
        "keplerian"
    ]


def test_positions_alone_are_fitted_but_not_converted(files):
    orbit = Orbit(epoch=datetime(2024, 3, 1))
    rows = "".join(
        f"{at.isoformat()},{numbers(vector[:3], 1e3, ',')}\n" for at, vector in simulated_rows(40, 300, orbit)
    )
    states = files.states("time_utc,x_m,y_m,z_m\n" + rows, FLAGS)
    assert worst_miss_m(tlecast.fit(states), [orbit.state(minutes) for minutes in range(0, 200, 7)]) < 20
    with pytest.raises(tlecast.InputError, match=r"`tlecast fit` and `tlecast predict`"):
        tlecast.convert(states[0])


@pytest.mark.parametrize(
    ("header", "row", "said"),
    [
        (six("@", "v@"), METRES, "metres are taken"),
        (six("@_m", "v@"), METRES, "m/s is taken"),
        (six("@", "v@"), ",".join(KM.split(",")[:3] + METRES.split(",")[3:]), "m/s is taken"),
        (six("@", "v@"), KM, None),
    ],
)
def test_the_only_unit_that_gives_an_earth_orbit_is_taken_and_named(files, header, row, said):
    files.assert_holds(f"time,{header}\n{EPOCH},{row}\n", ROWS, "TEME", "TT", FLAGS)
    assert [said in note for note in files.reading.notes] == ([True] if said else [])


def test_a_slow_earth_fixed_velocity_shares_the_metres_of_its_position(files):
    (state,) = files.states(f"time,x,y,z,vx,vy,vz\n{EPOCH},42164000,0,0,0,1.5,0\n", FLAGS | {"frame": "ITRF"})
    assert state["position_km"] + state["velocity_km_s"] == [42164, 0, 0, 0, 0.0015, 0]


@pytest.mark.parametrize(
    ("heading", "good", "bad"),
    [
        ("fix_quality", ["1", "2", "4"], ["0", "6", "8"]),
        ("fixType", ["3", "4.0"], ["0", "1", "2"]),
        ("GPS Valid", ["1", "TRUE", "yes"], ["0", "False"]),
        ("fix", ["1", "3D", ""], ["0", "No Fix", "2D"]),
        ("sol_status", ["SOL_COMPUTED", "0"], ["INSUFFICIENT_OBS"]),
        ("status", ["A", "0", "OK"], ["V"]),
    ],
)
def test_rows_that_a_receiver_marks_as_no_fix_are_passed_over_and_counted(files, heading, good, bad):
    rows = [f",,,,,,,,{bad[0]}", *(f"2303,454028,{KM},{mark}" for mark in [*good, *bad])]
    states = files.states("\n".join([f"gps_week,gps_seconds,{AXES},{heading}", *rows]), FLAGS | {"time_scale": "GPS"})
    assert len(states) == len(good)
    assert re.fullmatch(f"{len(bad) + 1} rows were passed over: the column '{heading}'.*", *files.reading.notes)
