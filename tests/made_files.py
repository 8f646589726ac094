"""Writers of each kind of state file, from its specification. A row is a datetime and six values in km and km/s."""

import math
import struct
from collections.abc import Callable
from datetime import datetime, timedelta
from decimal import Decimal
from functools import reduce
from operator import xor
from typing import NamedTuple

import erfa
import numpy as np

from support import Orbit
from tlecast.orbit.frames import to_itrf
from tlecast.orbit.iers import iers_tables
from tlecast.orbit.time import from_datetime

START = datetime(2024, 3, 1, 6, 7, 8)
GPS_ORIGIN = datetime(1980, 1, 6)


def simulated_rows(count=4, step_s=60.0, orbit=None):
    orbit = orbit or Orbit(epoch=START)
    moments = [orbit.epoch + timedelta(seconds=step_s * index) for index in range(count)]
    return [(moment, [value for vector in orbit.at(moment) for value in vector]) for moment in moments]


def earth_fixed_rows(count=4, step_s=60.0, orbit=None):
    """For a test that needs a true orbit in ITRF, where the others need only numbers."""
    rows = simulated_rows(count, step_s, orbit)
    epochs_us, teme = np.array([from_datetime(at) for at, _ in rows]), np.array([vector for _, vector in rows]).T
    return [
        (at, vector) for (at, _), vector in zip(rows, to_itrf(epochs_us, teme, iers_tables()).T.tolist(), strict=True)
    ]


def numbers(vector, factor=1.0, between=" ", style=".9f"):
    return between.join(f"{value * factor:{style}}" for value in vector)


def gregorian(moment):
    return f"{moment.day} {moment:%b %Y %H:%M:%S.%f}"[:-3]


def days_since(moment, origin_jd):
    seconds = Decimal((moment - datetime(1970, 1, 1)) // timedelta(microseconds=1)) / 10**6
    return seconds / 86400 + Decimal("2440587.5") - Decimal(origin_jd)


def sp3(rows, others=None, velocity_unit=1e4, system="GPS", frame="IGS20", version="d"):
    """`others` has more satellites' rows, by name. Without a `velocity_unit` there are positions alone."""
    satellites = {"L50": rows} | (others or {})

    def clock(moment):
        return (
            f"{moment.year:4} {moment.month:2} {moment.day:2} {moment.hour:2} {moment.minute:2} {moment.second:11.8f}"
        )

    lines = [
        f"#{version}{'V' if velocity_unit else 'P'}{clock(rows[0][0])} {len(rows):7} ORBIT {frame:5} FIT TEST",
        "## 2303 454028.00000000    60.00000000 60370 0.2549537037037",
        f"+  {len(satellites):3}   {''.join(satellites)}{'  0' * (17 - len(satellites))}",
        "++       " + "  0" * 17,
        f"%c M  cc {system} ccc cccc cccc cccc cccc ccccc ccccc ccccc ccccc",
        "%c cc cc ccc ccc cccc cccc cccc cccc ccccc ccccc ccccc ccccc",
        "/* A simulated orbit",
    ]
    for index, (moment, _) in enumerate(rows):
        lines.append(f"*  {clock(moment)}")
        for name, own in satellites.items():
            lines.append(f"P{name}{numbers(own[index][1][:3], 1, '', '14.6f')} 999999.999999")
            if velocity_unit:
                lines.append(f"V{name}{numbers(own[index][1][3:], velocity_unit, '', '14.6f')} 999999.999999")
    return "\n".join([*lines, "EOF\n"])


def stk(rows, keywords="CoordinateSystem J2000", kind="EphemerisTimePosVel", factor=1e3, width=6):
    table = "".join(
        f" {(moment - rows[0][0]).total_seconds():.14e} {numbers(vector[:width], factor, style='.14e')}\n"
        for moment, vector in rows
    )
    head = (
        f"NumberOfEphemerisPoints\t{len(rows)}\nScenarioEpoch\t{gregorian(rows[0][0])}\nCentralBody Earth\n{keywords}"
    )
    return f"stk.v.12.0\n\n# Simulated\n\nBEGIN Ephemeris\n{head}\n\n{kind}\n\n{table}\nEND Ephemeris\n"


def gmat(rows, system="EarthMJ2000Eq", time="UTCGregorian", between=None):
    names = [f"Sat.{time}", *(f"Sat.{system}.{axis}" for axis in ("X", "Y", "Z", "VX", "VY", "VZ"))]
    table = [names] + [
        [gregorian(moment) if "Greg" in time else f"{days_since(moment, 2430000):.11f}", *numbers(vector).split()]
        for moment, vector in rows
    ]
    return "".join((between.join(row) if between else "".join(f"{cell:30}" for cell in row)) + "\n" for row in table)


def itc(rows, covariance=True):
    first, last = (f"{rows[at][0]:%Y-%m-%d %H:%M:%S} UTC" for at in (0, -1))
    head = f"created:{first}\nephemeris_start:{first} ephemeris_stop:{last} step_size:60\nephemeris_source:blend\nUVW\n"
    block = (numbers([2.5e-7] * 7, style=".10e") + "\n") * 3 if covariance else ""
    return head + "".join(f"{moment:%Y%j%H%M%S}.000 {numbers(vector)}\n{block}" for moment, vector in rows)


def horizons(rows, style="labels", units="KM-S", frame="ICRF", target="Testsat (spacecraft) (-999999)"):
    length_km, time_s = {"KM-S": (1, 1), "KM-D": (1, 86400), "AU-D": (149597870.7, 86400)}[units]
    rule, names = "*" * 79, ("X ", "Y ", "Z ", "VX", "VY", "VZ", "LT", "RG", "RR")
    lines = [rule, " Revised: Mar 01, 2024    Testsat", *["  A line of the mission's history."] * 30, rule]
    lines += [f"Target body name: {target}  {{source: test}}", "Center body name: Earth (399)   {source: DE441}"]
    lines += ["Center-site name: BODY CENTER", rule, f"Output units    : {units}"]
    lines += ["Output type     : GEOMETRIC cartesian states", f"Reference frame : {frame}", rule]
    if style == "csv":
        lines += [f"   JDTDB,   Calendar Date (TDB),  delta-T,  {',   '.join(names)},", rule, "$$SOE"]
    else:
        lines += ["JDTDB", "   X     Y     Z", "   VX    VY    VZ", "   LT    RG    RR", rule, "$$SOE"]
    for moment, vector in rows:
        values = [value / length_km * (time_s if at > 2 else 1) for at, value in enumerate(vector)] + [0.02, 7e3, 0.0]
        date, cells = f"A.D. {moment:%Y-%b-%d %H:%M:%S}.0000", [f"{value: .15E}" for value in values]
        if style == "csv":
            lines.append(f"{days_since(moment, 0):.9f}, {date}, 69.185, {', '.join(cells)},")
        else:
            cells = [f"{name}={cell}" for name, cell in zip(names, cells, strict=True)] if style == "labels" else cells
            lines += [
                f"{days_since(moment, 0):.9f} = {date} TDB",
                *(" " + " ".join(cells[at : at + 3]) for at in (0, 3, 6)),
            ]
    return "\n".join([*lines, "$$EOE", rule, "Coordinate system description:\n"])


def _ccsds_object(name, object_id):
    return f"OBJECT_NAME = {name}\nOBJECT_ID = {object_id}\nCENTER_NAME = EARTH\nREF_FRAME = TEME\nTIME_SYSTEM = UTC\n"


def oem(rows, name="TESTSAT", object_id="UNKNOWN"):
    table = "".join(f"{moment.isoformat()} {numbers(vector)}\n" for moment, vector in rows)
    return f"CCSDS_OEM_VERS = 2.0\nMETA_START\n{_ccsds_object(name, object_id)}META_STOP\n{table}"


def opm(rows, name="TESTSAT", object_id="UNKNOWN"):
    keys = ("X", "Y", "Z", "X_DOT", "Y_DOT", "Z_DOT")
    return "".join(
        f"CCSDS_OPM_VERS = 2.0\n{_ccsds_object(name, object_id)}EPOCH = {moment.isoformat()}\n"
        + "".join(f"{key} = {value:.9f}\n" for key, value in zip(keys, vector, strict=True))
        for moment, vector in rows
    )


def ocm_trajectory(rows, keywords="TRAJ_REF_FRAME = TEME\n", origin=START, factor=1.0):
    table = "".join(f"{(moment - origin).total_seconds()} {numbers(vector, factor)}\n" for moment, vector in rows)
    return f"TRAJ_START\n{keywords}{table}TRAJ_STOP\n"


def ocm(rows, meta="", **options):
    head = "CCSDS_OCM_VERS = 3.0\nCREATION_DATE = 2024-03-01T00:00:00\nORIGINATOR = TEST\n"
    meta = f"META_START\n{meta}TIME_SYSTEM = UTC\nEPOCH_TZERO = {rows[0][0].isoformat()}\nMETA_STOP\n"
    return head + meta + ocm_trajectory(rows, origin=rows[0][0], **options)


def ocm_xml(rows):
    table = "".join(f"<trajLine>{moment.isoformat()} {numbers(vector)}</trajLine>\n" for moment, vector in rows)
    return (
        '<?xml version="1.0"?>\n<ocm id="CCSDS_OCM_VERS" version="3.0"><body><segment>\n'
        "<metadata><TIME_SYSTEM>TAI</TIME_SYSTEM></metadata>\n"
        f"<data><traj><TRAJ_TYPE>CARTPV</TRAJ_TYPE>\n{table}</traj>\n"
        "<cov><covLine>0.0 1 2 3</covLine></cov></data></segment></body></ocm>\n"
    )


def launcher_yaml(rows):
    head = "# Simulated\nheader:\n  generation_date: 2024-03-01-Fri-05-00-00\n  launch_date: 2024-03-01T05:00:00Z\n"
    return f"{head}\ndeployments:\n" + "".join(
        f"- name: payload-{index}\n  sequence_number: {index}\n  mission_time_s: +4028.00\n"
        f"  date: {moment.isoformat()}.000Z\n  r_ecef_m: [{numbers(vector[:3], 1e3, ', ', '+.4f')}]\n"
        f"  v_ecef_m_per_s: [{numbers(vector[3:], 1e3, ', ', '+.6f')}]\n  mean_perigee_altitude_km: 526.768\n"
        "  mean_inclination_deg: 97.1\n  mean_longitude_ascending_node_deg: 85.0\n  ballistic_coef_kg_per_m2: 50.0\n"
        for index, (moment, vector) in enumerate(rows, 1)
    )


def launcher_text(rows):
    ((moment, vector),) = rows
    return f"""Simulated OPM output (generated {moment - timedelta(20):%Y-%m-%d-%a-%H-%M-%S}):

All orbital elements are defined as osculating at the instant of the printed state.

UTC time at liftoff:                {moment - timedelta(hours=1):%j:%H:%M:%S}.00
UTC time of current state:          {moment:%j:%H:%M:%S}.00
Mission elapsed time (s):           +3600.00
ECEF (X,Y,Z) Position (m):          {numbers(vector[:3], 1e3, ", ", "+.4f")}
ECEF (X,Y,Z) Velocity* (m/s):       {numbers(vector[3:], 1e3, ", ", "+.6f")}
LVLH to BODY quaternion (S,X,Y,Z):  +0.5000000, +0.5000000, +0.5000000, +0.5000000
Inertial body rates (X,Y,Z) (deg/s): +0.0100000, -0.0200000, +0.0300000
Apogee Altitude** (km):             +00568.430
Inclination (deg):                  +97.123
Longitude of the Asc. Node*** (deg): +085.057
True Anomaly (deg):                 +179.263

Notes:
* ECEF velocity is Earth relative
"""


def stk_report(rows):
    head = "     Time (UTCG)          x (km)     y (km)     z (km)    vx (km/sec)    vy (km/sec)    vz (km/sec)\n"
    title = f"{'1 Mar 2024 09:00:00':>90}\nSatellite-Testsat:  TEMEOfDate Position & Velocity\n\n\n"
    rule = "-----------------------    " + "------------    " * 6 + "\n"
    return title + head + rule + "".join(f"{gregorian(at)}    {numbers(vector, 1, '    ')}\n" for at, vector in rows)


def telemetry(rows):
    names = [f"gnss.ecef_{kind}_{axis}_{unit}" for kind, unit in (("pos", "m"), ("vel", "mps")) for axis in "xyz"]
    lines = [",".join(["gps_week", "gps_tow_ms", "mag_x_nT", "mag_y_nT", "mag_z_nT", *names])]
    for moment, vector in rows:
        week, rest = divmod(moment - GPS_ORIGIN, timedelta(weeks=1))
        lines.append(f"{week},{rest // timedelta(milliseconds=1)},21000,-300,4000,{numbers(vector, 1e3, ',', '.6f')}")
    return "\n".join(lines) + "\n"


def cpf(rows, version=2, velocities=True, number=0, frame=0, leap_flag=0):
    start, sub_daily = f"{rows[0][0]:%Y %m %d %H %M %S}", " 01" * (version == 2)
    lines = [f"H1 CPF  {version}  TST 2024  3  1  5  5611{sub_daily} testsat"]
    lines += [f"H2  9207002 5986 {number:8} {start} {start}    60 1 1 {frame:2} 0 0{' 1' * (version == 2)}", "H9"]
    for moment, vector in rows:
        day, rest = divmod(moment - datetime(1858, 11, 17), timedelta(1))
        lines.append(f"10 0 {day} {rest.total_seconds():13.6f} {leap_flag:2} {numbers(vector[:3], 1e3, style='17.4f')}")
        lines += [f"20 0 {numbers(vector[3:], 1e3, style='19.6f')}"] * velocities
    return "\n".join([*lines, "99\n"])


def earth_explorer(rows, frame="EARTH_FIXED", root="Earth_Explorer", quality="NOMINAL"):
    head = "<Mission>Testsat</Mission>\n<Source><Creation_Date>UTC=2024-03-01T05:00:00</Creation_Date></Source>"
    head = f"<Fixed_Header>{head}</Fixed_Header>\n<Variable_Header><Ref_Frame>{frame}</Ref_Frame></Variable_Header>"
    vectors = "".join(
        f"<OSV>\n<TAI>TAI={(moment + timedelta(seconds=37)).isoformat()}</TAI>\n<UTC>UTC={moment.isoformat()}</UTC>\n"
        + "".join(
            f'<{tag} unit="m{"/s" * (len(tag) - 1)}">{value * 1e3:+016.6f}</{tag}>\n'
            for tag, value in zip(("X", "Y", "Z", "VX", "VY", "VZ"), vector, strict=True)
        )
        + f"<Quality>{quality}</Quality>\n</OSV>\n"
        for moment, vector in rows
    )
    data = f'<Data_Block type="xml"><List_of_OSVs count="{len(rows)}">\n{vectors}</List_of_OSVs></Data_Block>'
    return f'<?xml version="1.0"?>\n<{root}_File>\n<{root}_Header>{head}</{root}_Header>\n{data}\n</{root}_File>\n'


def novatel_crc(content):
    crc = 0
    for byte in content:
        crc ^= byte
        for _ in range(8):
            crc = crc >> 1 ^ 0xEDB88320 * (crc & 1)
    return crc


def gps_week(moment):
    week, rest = divmod(moment - GPS_ORIGIN, timedelta(weeks=1))
    return week, rest.total_seconds()


def novatel(rows, clock="FINESTEERING", position="SOL_COMPUTED,SINGLE", velocity="SOL_COMPUTED", latency_s=0.0):
    logs = []
    for moment, vector in rows:
        week, seconds = gps_week(moment)
        log = (
            f"BESTXYZA,COM1,0,55.0,{clock},{week},{seconds:.3f},02000040,d821,2724;"
            f"{position},{numbers(vector[:3], 1e3, ',', '.4f')},2.0000,3.0000,4.0000,{velocity},DOPPLER_VELOCITY,"
            f"{numbers(vector[3:], 1e3, ',', '.5f')},0.1000,0.1000,0.2000,"
            f'"",{latency_s:.3f},0.000,0.000,12,11,11,0,0,01,0,33'
        )
        logs.append(f"#{log}*{novatel_crc(log.encode()):08x}\n")
    return "".join(logs)


def novatel_binary(rows, status=0):
    logs = []
    for moment, vector in rows:
        week, seconds = gps_week(moment)
        log = struct.pack(
            "<3sBHBBHHBBHIIHH", b"\xaa\x44\x12", 28, 241, 0, 32, 112, 0, 0, 180, week, round(seconds * 1e3), 0, 0, 0
        )
        log += struct.pack("<II3d3f", status, 16, *(1e3 * km for km in vector[:3]), 2, 3, 4)
        log += struct.pack("<II3d3f", status, 8, *(1e3 * km_s for km_s in vector[3:]), 0.1, 0.1, 0.2) + bytes(24)
        logs.append(log + struct.pack("<I", novatel_crc(log)))
    return b"".join(logs)


def geodetic(position_km):
    """Latitude and longitude in degrees, and the height in metres."""
    longitude, latitude, height_m = erfa.gc2gd(1, [1e3 * km for km in position_km])
    return math.degrees(latitude), math.degrees(longitude), float(height_m)


def sentence(text):
    return f"${text}*{reduce(xor, text.encode()):02X}\r\n"


def nmea(rows, kinds=("RMC", "GGA"), quality=1, satellites=9, status="A", geoid="-31.50"):
    lines = []
    for moment, vector in rows:
        latitude, longitude, height_m = geodetic(vector[:3])
        place = ",".join(
            f"{int(abs(angle)):0{width}}{abs(angle) % 1 * 60:011.8f},{sides[angle < 0]}"
            for angle, width, sides in ((latitude, 2, "NS"), (longitude, 3, "EW"))
        )
        altitude = f"{height_m - float(geoid or 0):.4f}"
        fields = {
            "RMC": f"{status},{place},,,{moment:%d%m%y},,,A",
            "GGA": f"{place},{quality},{satellites:02},1.0,{altitude},M,{geoid},M,,",
            "GNS": f"{place},{'AN' if quality else 'NN'},{satellites:02},1.0,{altitude},{geoid},,",
            "ZDA": f"{moment:%d,%m,%Y},00,00",
        }
        lines += [sentence(f"GN{kind},{moment:%H%M%S}.00,{fields[kind]}") for kind in kinds]
    return "".join(lines)


def intelsat(rows, name="TEST-1"):
    head = f"ECF Ephemeris for Intelsat {name} / 140.00 deg E / 220.00 deg W\n\n"
    head += f"{'UTC':>23}{'ECF Pos.X':>16}{'ECF Pos.Y':>16}{'ECF Pos.Z':>16}\n{'':23}{'meters'.rjust(16) * 3}\n\n"
    return head + "".join(f"{at:%Y/%m/%d %H:%M:%S}.000{numbers(row[:3], 1e3, '', '16.4f')}\n" for at, row in rows)


class Kind(NamedTuple):
    write: Callable
    frame: str
    time_scale: str
    is_table: bool = True
    most_rows: int | None = None


KINDS = {
    "sp3": Kind(sp3, "ITRF", "GPS"),
    "stk": Kind(stk, "EME2000", "UTC"),
    "gmat": Kind(gmat, "EME2000", "UTC"),
    "itc": Kind(itc, "EME2000", "UTC"),
    "horizons": Kind(horizons, "GCRF", "TDB"),
    "horizons-csv": Kind(lambda rows: horizons(rows, "csv"), "GCRF", "TDB"),
    "cpf": Kind(cpf, "ITRF", "UTC"),
    "earth-explorer": Kind(earth_explorer, "ITRF", "UTC"),
    "novatel": Kind(novatel, "ITRF", "GPS", is_table=False),
    "oem": Kind(oem, "TEME", "UTC"),
    "ocm": Kind(ocm, "TEME", "UTC"),
    "ocm-xml": Kind(ocm_xml, "GCRF", "TAI"),
    "launcher-yaml": Kind(launcher_yaml, "ITRF", "UTC", is_table=False, most_rows=1),
    "launcher-text": Kind(launcher_text, "ITRF", "UTC", is_table=False, most_rows=1),
    "stk-report": Kind(stk_report, "TEME", "UTC", is_table=False),
    "telemetry": Kind(telemetry, "ITRF", "GPS", is_table=False),
}
