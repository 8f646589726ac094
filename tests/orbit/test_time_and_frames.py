import re
from datetime import datetime
from pathlib import Path

import astropy_iers_data
import msgpack
import numpy as np
import pytest
from skyfield.api import load
from skyfield.framelib import ICRS_to_J2000
from skyfield.sgp4lib import TEME

import tlecast
from support import KOMPSAT
from tlecast.intake.message import Intake

# Vallado, AIAA 2006-6753.
VALLADO_EPOCH = "2004-04-06T07:51:28.386009"
VALLADO = {
    "TEME": [5094.1801621, 6127.6446595, 6380.3445327, -4.746131487, 0.785818041, 5.531931288],
    "ITRF": [-1033.4793830, 7901.2952754, 6380.3565958, -3.225636520, -2.872451450, 5.531924446],
    "GCRF": [5102.5089579, 6123.0114007, 6378.1369282, -4.743220157, 0.790536497, 5.533755727],
    "EME2000": [5102.5096, 6123.01152, 6378.1363, -4.7432196, 0.7905366, 5.53375619],
    "TOD": [5094.5162030, 6127.3652784, 6380.3445327, -4.746088385, 0.786078324, 5.531931288],
}


def read(config=None, **keys):
    return Intake(config or tlecast.Config()).state(KOMPSAT | keys)


def teme_of(frame, vector, config=None, **keys):
    keys = {"epoch": VALLADO_EPOCH, "position_km": list(vector[:3]), "velocity_km_s": list(vector[3:])} | keys
    return np.array(read(config, frame=frame, **keys).teme)


def errors_m(teme, expected):
    return 1e3 * np.linalg.norm((teme - expected).reshape(2, 3), axis=1)


@pytest.mark.parametrize(
    ("name", "frame", "limit_m"),
    [
        ("GCRF", "GCRF", 0.01),
        ("icrf", "GCRF", 0.01),
        ("EME2000", "EME2000", 0.01),
        ("J2000", "EME2000", 0.01),
        ("TOD", "TOD", 2.0),
        # The paper takes UT1 at midnight, where the product interpolates.
        ("ITRF2014", "ITRF", 0.5),
        ("ITRF-97", "ITRF", 0.5),
        ("ECEF", "ITRF", 0.5),
    ],
)
def test_vallados_state_comes_out_in_teme(name, frame, limit_m):
    assert (errors_m(teme_of(name, VALLADO[frame]), VALLADO["TEME"]) < [limit_m, limit_m / 1e3]).all()


def test_itrf_is_exact_with_the_papers_own_earth_orientation(tmp_path):
    def row(mjd):
        return f"{'':7}{mjd:8.2f}{'':3}{-0.140682:9.6f}{'':10}{0.333309:9.6f}{'':12}{-0.4399619:10.7f}\n"

    (finals := tmp_path / "finals").write_text(row(53101) + row(53102))
    config = tlecast.Config(iers_file=str(finals))
    assert errors_m(teme_of("ITRF", VALLADO["ITRF"], config), VALLADO["TEME"])[0] < 0.01
    assert read(config, frame="ITRF").warnings == ("iers_out_of_range",)


def test_mean_of_date_agrees_with_skyfield():
    time = load.timescale().utc(2004, 4, 6, 7, 51, 28.386009)
    to_mod = time.precession_matrix() @ ICRS_to_J2000 @ TEME.rotation_at(time).T
    mod = (np.reshape(VALLADO["TEME"], (2, 3)) @ to_mod.T).ravel()
    # Skyfield's precession is of 2006 and the product's of 1976.
    assert errors_m(teme_of("MOD", mod), VALLADO["TEME"])[0] < 3.0


def test_a_frame_frozen_at_j2000_is_eme2000():
    frozen = teme_of("MOD", VALLADO["EME2000"], frame_epoch="2000-01-01T11:58:55.816")
    assert errors_m(frozen, VALLADO["TEME"])[0] < 0.01


@pytest.mark.parametrize("utc", [(2001, 2, 13, 0, 0, 29), (2016, 12, 31, 23, 59, 50), (2017, 1, 1, 0, 0, 3)])
@pytest.mark.parametrize("scale", ["TAI", "TT", "TDB", "UT1", "GPS"])
def test_time_scales_agree_with_skyfield(utc, scale):
    scales = load.timescale()
    time = scales.utc(*utc)
    if scale == "GPS":
        time, calendar = scales.utc(*utc[:5], utc[5] - 19), "tai"
        if utc[0] == 2017:  # counting back by the calendar steps over the leap second
            time = scales.tai(2017, 1, 1, 0, 0, 21)
    else:
        calendar = scale.lower()
    *date, second = getattr(time, f"{calendar}_calendar")()
    text = "{:04}-{:02}-{:02}T{:02}:{:02}:".format(*date) + f"{second:09.6f}"
    expected_us = (datetime(*utc) - datetime(1970, 1, 1)).total_seconds() * 1e6
    assert read(epoch=text, time_scale=scale).epoch_us == pytest.approx(expected_us, abs=60)


@pytest.mark.parametrize(
    "epoch",
    [
        "2001-044T00:00:29",
        "2001-02-13T00:00:29Z",
        "2001-02-13 00:00:29.000000000",
        "2001-02-13T00:00:28.9999999",
        "2001-02-13T09:00:29+09:00",
        "20010213T000029",
        msgpack.Timestamp(982022429),
        datetime(2001, 2, 13, 0, 0, 29),
    ],
)
def test_spellings_of_one_epoch(epoch):
    assert read(epoch=epoch).epoch_us == 982022429_000000


def test_a_state_in_a_leap_second_is_dated_so_that_the_next_day_is_right():
    inside = read(epoch="2016-12-31T23:59:60.5")
    assert inside.epoch_us == read(epoch="2017-01-01T00:00:36.5", time_scale="TAI").epoch_us
    assert read(epoch="2017-01-01T00:00:10").epoch_us - inside.epoch_us == 10_500_000
    assert inside.warnings == ("leap_second",)


@pytest.mark.parametrize("epoch", ["2017-06-30T23:59:60", "2001-366T00:00:00", "2001-02-30T00:00:00", "2057-001T00:00"])
def test_times_that_do_not_exist_are_refused(epoch):
    with pytest.raises(tlecast.InputError, match="epoch"):
        read(epoch=epoch)


def test_a_newer_leap_second_file_is_used(tmp_path):
    known = Path(astropy_iers_data.IERS_LEAP_SECOND_FILE).read_text()
    (leaps := tmp_path / "leaps").write_text(known + "    66154.0    1  1 2040       99\n")
    keys = {"epoch": "2041-01-01T00:00:00", "time_scale": "TAI"}
    utc_us = read(epoch=keys["epoch"]).epoch_us
    assert utc_us - read(tlecast.Config(leap_seconds_file=str(leaps)), **keys).epoch_us == 99_000_000


@pytest.mark.parametrize(
    ("frame", "names"),
    [
        ("TEME", ["TEMEOFDATE", "TEME of date"]),
        ("GCRF", ["ICRF3", "GCRS", "EarthICRF"]),
        ("EME2000", ["MEME", "MEME2000", "J2K", "EarthMJ2000Eq"]),
        ("TOD", ["TrueOfDate", "TETE", "TOD_EARTH"]),
        ("ITRF", ["WGS84", "WGS-84", "IGS20", "IGb14", "ITR97", "EarthFixed"]),
    ],
)
def test_other_names_of_a_frame(frame, names):
    assert all((teme_of(name, VALLADO[frame]) == teme_of(frame, VALLADO[frame])).all() for name in names)


@pytest.mark.parametrize("name", ["PEF", "TDR", "GRC", "GTOD", "EFG"])
def test_the_pseudo_earth_fixed_frame_has_no_polar_motion(name):
    vallados = [-1033.4750313, 7901.3055856, 6380.3445328, -3.225632747, -2.872442511, 5.531931288]
    assert (errors_m(teme_of(name, vallados), VALLADO["TEME"]) < [0.5, 5e-4]).all()


@pytest.mark.parametrize("name", ["ECI", "Inertial", "EarthMJ2000Ec", "B1950", "MoonFixed", "TEMEOFEPOCH"])
def test_a_name_that_does_not_settle_the_axes_is_refused(name):
    with pytest.raises(tlecast.InputError, match="frame"):
        read(frame=name)


def test_a_single_teme_state_takes_its_frame_epoch():
    scales, frozen_at = load.timescale(), "2003-04-06T00:00:00"
    turn = TEME.rotation_at(scales.utc(2003, 4, 6)) @ TEME.rotation_at(scales.utc(2004, 4, 6, 7, 51, 28)).T
    frozen = (np.reshape(VALLADO["TEME"], (2, 3)) @ turn.T).ravel()
    assert errors_m(frozen, VALLADO["TEME"])[0] > 1000
    assert errors_m(teme_of("TEME", frozen, frame_epoch=frozen_at), VALLADO["TEME"])[0] < 1.0
    assert (teme_of("TEMEOFDATE", frozen, frame_epoch=frozen_at) == frozen).all()


def test_an_epoch_that_needs_an_expired_leap_second_table_is_warned_of(tmp_path):
    known = Path(astropy_iers_data.IERS_LEAP_SECOND_FILE).read_text()
    (leaps := tmp_path / "leaps").write_text(re.sub("expires on .*", "expires on 28 June 2020", known))
    config = tlecast.Config(leap_seconds_file=str(leaps))
    assert config.iers.leap_seconds_expire_us == 1593302400_000000
    assert read(config, epoch="2020-06-27T23:00:00", time_scale="GPS").warnings == ()
    assert read(config, epoch="2020-06-28T01:00:00", time_scale="GPS").warnings == ("leap_seconds_expired",)
    assert read(config, epoch="2020-06-28T01:00:00", frame="ITRF").warnings == ("leap_seconds_expired",)
    assert read(config, epoch="2020-06-28T01:00:00").warnings == ()
    assert config.iers.covers(config.iers.table_end_us) and not config.iers.covers(config.iers.table_end_us + 1000)
