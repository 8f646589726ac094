"""The fine points of SP3, STK, GMAT, Modified ITC, Horizons, OCM, CPF, Earth Explorer and launchers' reports."""

import json
import math
from datetime import datetime, timedelta

import numpy as np
import pytest
from skyfield.api import wgs84
from skyfield.framelib import ecliptic_J2000_frame

import made_files as made
import tlecast
from made_files import START, simulated_rows
from support import Orbit
from tlecast.cli.main import main
from tlecast.config import Satellite
from tlecast.formats.readers.states import thinned, with_tables
from tlecast.intake.message import Intake

ROWS = simulated_rows()
HIGH = simulated_rows(orbit=Orbit(n=2.0, i=55.0, epoch=START))
ECLIPTIC = [
    (at, (np.reshape(vector, (2, 3)) @ ecliptic_J2000_frame.rotation_at(None).T).ravel()) for at, vector in ROWS
]
INTAKE = Intake(tlecast.Config())


def later(rows, seconds):
    return [(moment + timedelta(seconds=seconds), vector) for moment, vector in rows]


def stk_with_dates(style, spell):
    head, _, _ = made.stk(ROWS, f"CoordinateSystem ICRF\nTimeFormat {style}").partition("PosVel")
    return f"{head}PosVel\n" + "".join(f"{spell(at)} {made.numbers(row, 1e3)}\n" for at, row in ROWS) + "END Ephemeris"


@pytest.mark.parametrize(
    ("content", "rows", "frame", "time_scale"),
    [
        (made.sp3(ROWS, velocity_unit=1e3), ROWS, "ITRF", "GPS"),
        (made.sp3(HIGH, velocity_unit=1e3), HIGH, "ITRF", "GPS"),
        (made.sp3(ROWS, system="BDT"), later(ROWS, 14), "ITRF", "GPS"),
        (made.sp3(ROWS, system="UTC", frame="SLR08"), ROWS, "ITRF", "UTC"),
        (made.sp3(ROWS, system="TAI", frame="GCRF"), ROWS, "GCRF", "TAI"),
        (made.sp3(ROWS, system="ccc", version="a").replace("L50", " 14"), ROWS, "ITRF", "GPS"),
        ("\n".join(" ".join(line.split()) for line in made.sp3(ROWS).splitlines()), ROWS, "ITRF", "GPS"),
        (made.stk(ROWS, "DistanceUnit Kilometers", factor=1), ROWS, "ITRF", "UTC"),
        (made.stk(ROWS, "coordinatesystem temeofdate").upper(), ROWS, "TEME", "UTC"),
        (stk_with_dates("TAIG", made.gregorian), ROWS, "GCRF", "TAI"),
        (stk_with_dates("ISO-YMD", datetime.isoformat), ROWS, "GCRF", "UTC"),
        (stk_with_dates("JDate", lambda at: f"{made.days_since(at, 0):.10f}"), ROWS, "GCRF", "UTC"),
        (made.stk(ROWS).replace("END", "CovarianceTimePos\n0 1 2 3 4 5 6\nEND"), ROWS, "EME2000", "UTC"),
        (made.gmat(ROWS, "EarthFixed", "TAIModJulian"), ROWS, "ITRF", "TAI"),
        (made.gmat(ROWS, time="A1ModJulian"), later(ROWS, -0.0343817), "EME2000", "TAI"),
        (made.gmat(ROWS, "EarthICRF", between=","), ROWS, "GCRF", "UTC"),
        (made.gmat(ROWS, between=" ").replace(".EarthMJ2000Eq", ""), ROWS, "EME2000", "UTC"),
        (made.gmat(ROWS[:2]) + made.gmat(ROWS[1:]), ROWS, "EME2000", "UTC"),
        (made.gmat(ECLIPTIC, "EarthMJ2000Ec"), ROWS, "EME2000", "UTC"),
        (made.itc(ROWS, covariance=False), ROWS, "EME2000", "UTC"),
        (made.horizons(ROWS, "plain", "KM-D"), ROWS, "GCRF", "TDB"),
        (made.horizons(ROWS, "csv", "AU-D").replace("JDTDB", "JDUT"), ROWS, "GCRF", "UTC"),
        (made.horizons(ECLIPTIC, frame="Ecliptic of J2000.0"), ROWS, "GCRF", "TDB"),
        (
            made.horizons(ECLIPTIC, frame="ICRF/J2000.0\nCoordinate systm: Ecliptic and Mean Equinox"),
            ROWS,
            "GCRF",
            "TDB",
        ),
        (
            json.dumps({"signature": {"source": "NASA/JPL Horizons API"}, "result": made.horizons(ROWS)}),
            ROWS,
            "GCRF",
            "TDB",
        ),
        (made.ocm(ROWS, keywords="TRAJ_UNITS = [m, m, m, m/s, m/s, m/s]\n", factor=1e3), ROWS, "GCRF", "UTC"),
        (made.ocm(ROWS, keywords="USEABLE_START_TIME = 60.0\nTRAJ_REF_FRAME = EFG\n"), ROWS[1:], "PEF", "UTC"),
        (made.ocm(ROWS) + made.ocm_trajectory(HIGH), ROWS, "TEME", "UTC"),
        (made.stk(ROWS).replace("1 Mar 2024 06:07:08.000", " 1 Mar 2024  6: 7: 8.000000000"), ROWS, "EME2000", "UTC"),
        (made.stk(ROWS).replace("1 Mar 2024 06:07:08.000", '"1 Mar 2024 06:07:08.000"'), ROWS, "EME2000", "UTC"),
        (stk_with_dates("UTCG", lambda at: f'"1 Mar 2024 {at.hour:2}:{at.minute:2}: 8.0"'), ROWS, "GCRF", "UTC"),
        (made.stk_report(ROWS).replace(" 06:0", "  6: ").replace(":08.", ": 8."), ROWS, "TEME", "UTC"),
        (made.stk(ROWS, "", "EphemerisEciTimePosVel"), ROWS, "EME2000", "UTC"),
        (made.stk(ROWS, "CoordinateSystem TrueOfDate", "EphemerisEciTimePosVel"), ROWS, "TOD", "UTC"),
        (made.stk(ROWS, "", "EphemerisEcfTimePosVel"), ROWS, "ITRF", "UTC"),
        (made.cpf(ROWS, version=1, frame=1), ROWS, "TOD", "UTC"),
        (made.cpf(ROWS, frame=2, leap_flag=37), ROWS, "EME2000", "UTC"),
        (made.earth_explorer(ROWS, "GEO_MEAN_2000", "Earth_Observation").replace("\n", ""), ROWS, "EME2000", "UTC"),
        (made.earth_explorer(ROWS, quality="DEGRADED-MANOEUVRE"), ROWS, "ITRF", "UTC"),
        (
            made.launcher_yaml(ROWS[:1]).replace("2024-03-01T06:07:08.000Z", "2024-03-01-Fri-06-07-08"),
            ROWS[:1],
            "ITRF",
            "UTC",
        ),
    ],
    ids=lambda value: value[:12] if isinstance(value, str) else "",
)
def test_each_variety_gives_its_states(files, content, rows, frame, time_scale):
    files.assert_holds(content, rows, frame, time_scale)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (made.sp3(ROWS, system="GLO"), "--time-scale"),
        (made.sp3(ROWS, frame="INERT"), "--frame"),
        (made.sp3(ROWS, {"G01": HIGH}), "2 objects .'L50', 'G01'.*--object"),
        (made.sp3(ROWS).replace("*  2024  3  1  6  8  8.00000000\n", ""), "epoch line is missing"),
        (made.stk(ROWS).replace("Earth", "Moon"), "CentralBody is 'Moon'"),
        (made.stk(ROWS, "CoordinateSystem B1950"), "'B1950' is not read"),
        (made.stk(ROWS, "CoordinateSystem TrueOfEpoch"), "needs a CoordinateSystemEpoch"),
        (made.stk(ROWS, "DistanceUnit Furlongs"), "Furlongs"),
        (made.stk(ROWS, kind="EphemerisMSLLLATimePos"), "MSLLLA"),
        (made.stk(ROWS).replace("ScenarioEpoch", "#"), "ScenarioEpoch is missing"),
        (made.stk(ROWS)[:-25], "stops in this row"),
        (made.gmat(ROWS, "MyAxes"), "--frame"),
        (made.gmat(ROWS, "LunaFixed"), "not centred on the Earth"),
        (made.horizons(ROWS).replace("Earth (399)", "Sun (10)"), "500@399"),
        (made.horizons(ROWS).replace("BODY CENTER", "Palomar"), "500@399"),
        (made.horizons(ROWS).replace("GEOMETRIC", "LT CORRECTED"), "geometric"),
        (made.horizons(ROWS, frame="FK4/B1950"), "ask Horizons for ICRF"),
        (made.horizons(ROWS, frame="ITRF93 body equator and node of date"), "ask Horizons for ICRF"),
        (made.ocm(ROWS, keywords="TRAJ_TYPE = KEPLERIAN\nORB_AVERAGING = BROUWER\n"), "only osculating"),
        (made.ocm(ROWS, keywords="CENTER_NAME = MARS\n"), "'MARS'"),
        (made.stk(ROWS, "CoordinateSystem Fixed", "EphemerisEciTimePosVel"), "ECI, but CoordinateSystem is Fixed"),
        (made.cpf(ROWS, version=3), "version 1 or 2"),
        (made.cpf(ROWS, frame=5), "reference frame"),
        (made.cpf(ROWS).replace("10 0 ", "10 1 "), "light pulse"),
        (made.earth_explorer(ROWS, "HEL_MEAN_2000"), "Ref_Frame 'HEL_MEAN_2000'"),
        (made.earth_explorer(ROWS).replace('"m/s"', '"m"'), "VX has the unit 'm'"),
        (made.ocm(ROWS, keywords="TRAJ_TYPE = DELAUNAY\n"), "not one of CARTP"),
        (made.launcher_yaml(ROWS), "4 objects.*--object"),
        (made.launcher_text(ROWS[:1]).replace("ECEF", "ECI"), "--frame"),
        (made.launcher_text(ROWS[:1]).replace("UTC time", "Time"), "--time-scale"),
        (made.launcher_text(ROWS[:1]).replace("2024-02-10", ""), "has no year"),
    ],
    ids=lambda value: value[:16],
)
def test_what_a_file_does_not_settle_is_refused_by_name(files, content, cause):
    with pytest.raises(tlecast.InputError, match=cause):
        files.states(content)


def test_sp3_gives_one_table_for_each_named_satellite(files):
    content = made.sp3(ROWS, {"G01": HIGH, "E14": HIGH})
    named = Satellite(1, name="g01"), Satellite(2, name="L50")
    entries = files.entries(content, {}, satellites=named)
    tables = {entry.message["norad_id"]: entry.message["states"] for entry in with_tables(entries)}
    assert tables.keys() == {1, 2} and "'E14'" in files.reading.notes[0]
    assert np.array(tables[1]) == pytest.approx(np.array([vector for _, vector in HIGH]), abs=1e-6)
    files.assert_holds(content, HIGH, "ITRF", "GPS", object_name="e14")
    files.assert_holds(content, ROWS, "ITRF", "GPS", {"norad_id": 2}, satellites=named)


def test_sp3_marks_absent_rows_and_burns_for_their_own_satellite(files):
    lines = made.sp3([ROWS[0], (ROWS[1][0], [0] * 6), *ROWS[2:]], {"G01": HIGH}).splitlines()
    at = [index for index, line in enumerate(lines) if line.startswith("PL50")][2]
    lines[at] = lines[at].ljust(78) + "M"
    entries = files.entries("\n".join(lines), {}, satellites=(Satellite(1, name="L50"), Satellite(2, name="G01")))
    rows = [(entry.message["norad_id"], "maneuver" in entry.message) for entry in thinned(entries, 170)]
    assert len(entries) == 7 and rows == [(1, False), (2, False), (1, True), (2, False)]


def test_sp3_may_count_to_minute_sixty(files):
    rows = simulated_rows(orbit=Orbit(epoch=datetime(2024, 3, 1, 6, 59)))
    files.assert_holds(made.sp3(rows).replace(" 7  0  0.0", " 6 60  0.0"), rows, "ITRF", "GPS")


@pytest.mark.parametrize(
    "write",
    [
        lambda rows: made.sp3(rows, velocity_unit=None, frame="TEME", system="UTC"),
        lambda rows: made.stk(rows, "CoordinateSystem TEMEOfDate", "EphemerisTimePos", width=3),
    ],
)
def test_an_ephemeris_of_positions_gets_its_velocities(files, write, capsys):
    rows = simulated_rows(20)
    for command, count in (("convert", 20), ("fit", 1)):
        assert main([command, str(files.save(write(rows))), "--norad-id", "7", "--format", "2le"]) == 0
        assert len(capsys.readouterr().out.splitlines()) == 2 * count
    # SGP4's own velocity differs from the rate of its position by a few cm/s.
    assert abs(files.table(write(rows)).teme.T - [vector for _, vector in rows]).max() < 5e-5


def test_stk_takes_geodetic_rows_with_their_rates(files):
    def place_km(seconds):
        return wgs84.latlon(40 + 0.05 * seconds, 10 + 0.03 * seconds, 600e3 + 9 * seconds).itrs_xyz.km

    row = [(START, [40, 10, 600e3, 0.05, 0.03, 9])]
    expected = [(START, [*place_km(0), *(place_km(0.05) - place_km(-0.05)) * 10])]
    files.assert_holds(made.stk(row, "", "EphemerisLLATimePosVel", factor=1), expected, "ITRF", "UTC")


@pytest.mark.parametrize(("rows", "starts"), [([*ROWS[:3], *ROWS[2:]], (3,)), (ROWS, (2,))])
def test_stk_keeps_its_segments(files, rows, starts):
    boundaries = "CoordinateSystem J2000\nBEGIN SegmentBoundaryTimes\n0\n1.2e+02\n180\nEND SegmentBoundaryTimes"
    assert files.table(made.stk(rows, boundaries)).segment_starts == starts


@pytest.mark.parametrize("write", [made.stk, made.ocm])
def test_elapsed_seconds_count_a_leap_second(files, write):
    rows = simulated_rows(2, orbit=Orbit(epoch=datetime(2016, 12, 31, 23, 59, 30)))
    assert files.states(write(rows))[1]["epoch"] == "2017-01-01T00:00:29.000000"


def test_keplerian_rows_make_a_table_too(files):
    elements = [(START + timedelta(minutes=at), [7000, 0.01, 98, 40, 70, 10 + 3.7 * at]) for at in range(2)]
    keys = dict(zip(("a_km", "e", "i_deg", "raan_deg", "argp_deg", "true_anomaly_deg"), elements[0][1], strict=True))
    head = {"norad_id": 7, "epoch": START.isoformat(), "time_scale": "UTC", "frame": "EME2000"}
    report = made.gmat(elements)
    for axis, name in zip(
        ("X ", "Y ", "Z ", "VX", "VY", "VZ"), ("SMA", "ECC", "INC", "RAAN", "AOP", "TA"), strict=True
    ):
        report = report.replace(
            f"MJ2000Eq.{axis}", f".{name} " if name in ("SMA", "ECC", "TA") else f"MJ2000Eq.{name} "
        )
    for content in (report, made.ocm(elements, keywords="TRAJ_REF_FRAME = EME2000\nTRAJ_TYPE = KEPLERIAN\n")):
        assert files.table(content).head.teme == pytest.approx(INTAKE.state(head | {"keplerian": keys}).teme)


def test_a_catalogue_number_that_the_file_implies_is_used(files):
    starlink = files.states(made.itc(ROWS), {}, name="MEME_50805_STARLINK-3321_0611234_Operational.txt")[0]
    assert (starlink["norad_id"], starlink["name"], starlink["created"][:19]) == (
        50805,
        "STARLINK-3321",
        START.isoformat(),
    )
    assert files.states(made.horizons(ROWS, target="ISS (spacecraft) (-125544)"), {})[0]["norad_id"] == 25544
    assert files.states(made.ocm(ROWS, "OBJECT_DESIGNATOR = 22444\nCATALOG_NAME = CSPOC\n"))[0]["norad_id"] == 22444
    assert files.states(made.ocm(ROWS, "OBJECT_DESIGNATOR = 22444\nCATALOG_NAME = ESA\n"))[0]["norad_id"] == 7


def test_an_ocm_gives_its_segments_spacecraft_and_coming_burns(files):
    burns = "MAN_START\nMAN_REF_FRAME = RSW_ROTATING\nMAN_COMPOSITION = TIME_RELATIVE, DV_X, DV_Y, DV_Z\n"
    burns += "MAN_UNITS = [m/s, m/s, m/s]\n60 0 1 0\n900 0 2 0\nMAN_STOP\n"
    spacecraft = "PHYS_START\nWET_MASS = 100 [kg]\nDRAG_CONST_AREA = 2\nDRAG_COEFF_NOM = 2.5\nPHYS_STOP\n"
    table = files.table(made.ocm(ROWS[:2]) + made.ocm_trajectory(ROWS[1:]) + spacecraft + burns)
    assert (table.segment_starts, table.head.drag_m2_kg, table.created_us) == ((2,), 0.05, 1709251200_000000)
    assert [burn.delta_v_m_s for burn in table.head.burns] == [(0, 2, 0)]


def test_a_launcher_gives_the_chosen_payload_and_its_drag(files):
    (state,) = files.states(made.launcher_yaml(ROWS), object_name="payload-3")
    assert state["position_km"] == pytest.approx(ROWS[2][1][:3])
    assert (state["name"], INTAKE.state(state).drag_m2_kg) == ("payload-3", 0.02)


def test_a_report_with_one_value_to_a_line(files):
    def block(name, moment, vector):
        labels = [f"{kind} {axis} (J2000)" for kind in ("Position", "Velocity") for axis in "XYZ"]
        units = ["km"] * 3 + ["km/s"] * 3
        lines = [f"{label} = {value!r} {unit}" for label, value, unit in zip(labels, vector, units, strict=True)]
        return "\n".join([f"Payload: {name}", f"Separation time: {moment:%Y/%m/%d %H:%M:%S} UTC", *lines, ""])

    files.assert_holds(block("A", *ROWS[0]) + block("B", *ROWS[1]), ROWS[1:2], "EME2000", "UTC", object_name="b")


@pytest.mark.parametrize("write", [made.intelsat, lambda rows: made.cpf(rows, 1, velocities=False)])
def test_an_earth_fixed_table_of_positions_is_an_ephemeris_with_velocities(files, write):
    rows = made.earth_fixed_rows(12)
    (entry,) = with_tables(files.entries(write(rows)))
    assert entry.message["states"] == [pytest.approx(vector, abs=2e-4) for _, vector in rows]


def test_a_cpf_names_its_satellite_and_leaves_a_leap_second_to_the_reader(files):
    rows = [(datetime(2017, 1, 1, 0, 5), ROWS[0][1])]
    (state,) = files.states(made.cpf(rows, number=22195, leap_flag=1), {})
    assert (state["norad_id"], state["cospar_id"], state["name"]) == (22195, "1992-070B", "testsat")
    assert (state["epoch"][:19], state["created"][:19]) == ("2017-01-01T00:04:59", "2024-03-01T05:00:00")


def test_positions_about_the_moon_get_their_velocities_though_two_solutions_meet(files):
    rows = []
    for at_s in range(0, 7200, 120):
        cos, sin = math.cos(at_s * 1.63 / 1840), math.sin(at_s * 1.63 / 1840)
        vector = [384_400 + 70 * (at_s > 3000) + 1840 * cos, at_s + 1840 * sin, 0, -1.63 * sin, 1 + 1.63 * cos, 0]
        rows.append((START + timedelta(seconds=at_s), vector))
    states = files.states(made.stk(rows, kind="EphemerisTimePos", width=3))
    assert [one["velocity_km_s"] for one in states] == [pytest.approx(vector[3:], abs=1e-5) for _, vector in rows]
