import gzip
import json
import re
import tempfile
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

import tlecast
from support import KOMPSAT, REPORT_TLE, json_lines, printed, reference, run
from tlecast.config import Satellite
from tlecast.formats import recording
from tlecast.formats.readers.entry import Reading
from tlecast.formats.readers.states import read_entries, with_tables
from tlecast.formats.readers.tles.tle_lines import read_tles
from tlecast.intake.message import Intake
from tlecast.messages import pack

HEADER = "norad_id,epoch,time_scale,frame,x_km,y_km,z_km,vx_km_s,vy_km_s,vz_km_s"
NUMBERS = "-1799.56322,3883.60987,-5632.97758,4.03338703,-4.52428114,-4.41288927"
METRES = "-1799563.22,3883609.87,-5632977.58,4033.38703,-4524.28114,-4412.88927"
EPOCH = "2001-02-13T00:00:29"
ROW = f"26032,{EPOCH},UTC,TEME,{NUMBERS}"
CSV = f"{HEADER}\n{ROW}\n"
META = "OBJECT_NAME = KOMPSAT-1\nOBJECT_ID = 1999-070A\nCENTER_NAME = EARTH\nREF_FRAME = TEME\nTIME_SYSTEM = UTC\n"
VECTOR = dict(zip(("X", "Y", "Z", "X_DOT", "Y_DOT", "Z_DOT"), NUMBERS.split(","), strict=True))
OPM = f"CCSDS_OPM_VERS = 2.0\nORIGINATOR =\n{META}EPOCH = {EPOCH}\n" + "".join(
    f"{k} = {v}\n" for k, v in VECTOR.items()
)
OEM_ROW = f"{EPOCH} {NUMBERS.replace(',', ' ')}\n"
OEM = f"CCSDS_OEM_VERS = 1.0\nMETA_START\n{META}META_STOP\nCOMMENT x = y\n{OEM_ROW}"
CONFIG = tlecast.Config(satellite=(Satellite(26032, cospar_id="1999-070A"),))


def as_xml(kind):
    def tags(pairs):
        return "".join(f"<{key}>{value}</{key}>\n" for key, value in pairs)

    metadata, vector = tags(line.split(" = ") for line in META.splitlines()), tags([("EPOCH", EPOCH), *VECTOR.items()])
    body = f"<metadata>\n{metadata}</metadata><data><stateVector>\n{vector}</stateVector></data>"
    return f'<?xml version="1.0"?>\n<{kind} version="3.0"><body><segment>{body}</segment></body></{kind}>\n'


SAME = {
    "csv": CSV,
    "json lines": json_lines([KOMPSAT]),
    "indented json": json.dumps([KOMPSAT], indent=2),
    "upper-case json": json.dumps({key.upper(): value for key, value in KOMPSAT.items()}),
    "opm": OPM,
    "opm in metres": OPM.replace("X = -1799.56322", "x = -1799563.22 [m]"),
    "oem": OEM,
    "opm xml": as_xml("opm"),
    "oem xml": as_xml("oem"),
    "recording": recording.HEADER + pack([0, [b"state.26032.", pack(KOMPSAT)]]),
    "gzip": gzip.compress(CSV.encode("utf-16")),
    "byte-order mark": CSV.encode("utf-8-sig"),
    "utf-16 without one": CSV.encode("utf-16-le"),
    "code page": f"{HEADER},name\n{ROW},Señal\n".encode("cp1252"),
    "carriage returns": CSV.replace("\n", "\r"),
    "decimal commas": CSV.replace(",", ";").replace(".", ","),
    "thousands": CSV.replace(",", ";").replace(".", ",").replace("3883", "3.883").replace("26032", "26.032"),
    "tabs and case": CSV.replace(",", "\t").swapcase(),
    "title and empty rows": f"Orbit report, February\n\n,,,\n{HEADER}\n,,,,\n{ROW}\n\n",
    "metres in the header": "NORAD ID,Epoch (UTC),Frame,X (m),Y (m),Z (m),VX [m/s],vy_m_s,Z_DOT (m/s)\n"
    + f"26032,{EPOCH},TEME,{METRES}",
    "a row of units": "norad_id,epoch,time_scale,frame,x,y,z,vx,vy,vz\n,,,,m,m,m,m/s,m/s,m/s\n"
    + ROW.replace(NUMBERS, METRES),
    "a cell of two lines": f'{HEADER},name\n{ROW},"two\nlines"\n',
} | {
    date: CSV.replace(EPOCH, f'"{date}"')
    for date in (
        "13 Feb 2001 00:00:29.000",
        "2/13/2001 12:00:29 AM",
        "13.02.2001 0:00:29",
        "2001/02/13 00:00:29 UTC",
        "Tue, February 13, 2001 00:00:29",
    )
}


@pytest.fixture
def saved(tmp_path):
    def saved(content):
        (path := tmp_path / "file").write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return saved


@pytest.mark.parametrize("name", SAME)
def test_each_form_gives_the_same_state(saved, name):
    (state,) = map(Intake(CONFIG).state, tlecast.read_states(saved(SAME[name]), config=CONFIG))
    assert (state.norad_id, state.epoch_us) == (26032, 982022429_000000)
    assert state.teme == pytest.approx(KOMPSAT["position_km"] + KOMPSAT["velocity_km_s"], rel=1e-15)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (CSV.replace(EPOCH, "01/02/2001 00:00:29"), "line 2.*--date-order"),
        (CSV.replace(EPOCH, "2/13/2001 0:00"), "line 2.*no seconds"),
        (CSV.replace(EPOCH, "13 Feb 2001 00:00:29 UTC").replace(",UTC", ",TAI"), "is in UTC"),
        (CSV.replace(".", ","), "line 2.*are the commas decimal"),
        (CSV.replace(",", ";").replace("4.033", "4,033"), "both decimal points and decimal commas"),
        (CSV.replace("x_km,y", "x_ft,y"), "line 1.*x_ft"),
        (CSV.replace("y_km,z", "x_m,z"), "two columns give x_km"),
        (CSV.replace("frame,", "").replace("TEME,", ""), "no column frame.*--frame"),
        (OPM.replace("Y = 3883.60987", "Y = 3883.60987 [s]"), "line 10: Y has the unit"),
        (OPM.replace("EARTH", "MOON"), "line 5: CENTER_NAME is 'MOON'"),
        (OPM.replace("Z_DOT", "W_DOT"), "line 14: 'W_DOT' is not a keyword"),
        (OPM.replace("1999-070A", "2001-001A"), "--norad-id"),
        (OPM.replace("2.0", "4.0"), "version 1 to 3"),
        (as_xml("opm")[:-20], "not well-formed"),
        (as_xml("opm").replace("?>", '?><!DOCTYPE opm [<!ENTITY a "b">]>'), "DOCTYPE"),
        ("\n".join(REPORT_TLE), "holds TLEs"),
        (gzip.compress(CSV.encode())[:-12], "cannot read"),
        (b"tlecast-recording 2\n", "reads version 1"),
        ("", "no states"),
    ],
)
def test_what_is_wrong_or_ambiguous_is_refused_by_name(saved, content, cause):
    with pytest.raises(tlecast.InputError, match=cause):
        list(tlecast.read_states(saved(content), config=CONFIG))


def test_flags_supply_what_a_file_lacks(saved):
    path = saved(f"epoch,x,y,z,vx,vy,vz,name\n02/01/2001 00:00:29,{NUMBERS},위성\n".encode("cp949"))
    flags = "--norad-id", 7, "--frame", "teme", "--time-scale", "utc", "--date-order", "dmy", "--encoding", "cp949"
    (made,) = printed(run("convert", path, "--format", "jsonl", *flags))
    assert (made["norad_id"], made["state_epoch"][:10], made["name"]) == (7, "2001-01-02", "위성")


@pytest.mark.parametrize(
    "content",
    [
        f"{HEADER}\n{ROW}\n{ROW.replace('UTC', chr(34) + 'UTC')}\n{ROW}\n",
        json_lines([KOMPSAT]) + '{"norad_id": \n' + json_lines([KOMPSAT]),
        json_lines([KOMPSAT, KOMPSAT | {"position_km": [float("nan")] * 3}, KOMPSAT]),
        OEM + OEM_ROW.replace("3883", "x") + OEM_ROW,
    ],
)
def test_a_bad_row_costs_only_itself(saved, content):
    answers = printed(run("convert", saved(content), "--format", "jsonl", "--norad-id", 26032, status=1))
    assert [answer["type"] for answer in answers] == ["tle", "reject", "tle"]
    assert answers[1]["message"].startswith("line ")


def test_an_oem_keeps_its_segments_and_only_its_usable_rows(saved):
    def segment(seconds, more="", frame="TEME"):
        rows = "".join(OEM_ROW.replace(":29", f":{second}") for second in seconds)
        return f"META_START\n{META.replace('TEME', frame)}{more}META_STOP\n{rows}"

    usable = "USEABLE_START_TIME = 2001-044T00:00:11\nUSEABLE_STOP_TIME = 2001-044T00:00:12\n"
    path = saved("CCSDS_OEM_VERS = 2.0\n" + segment([10, 11, 12, 13], usable) + segment([12, 14], frame="TOD"))
    (entry,) = with_tables(read_entries(path, Reading({"norad_id": 1})))
    table = Intake(CONFIG).read(entry.message)
    assert ((table.epochs_us // 10**6 % 60).tolist(), table.segment_starts) == ([11, 12, 12, 14], (2,))
    assert 0.1 < abs(table.teme[:, 0] - table.teme[:, 3]).max() < 1.0


def test_an_opm_gives_its_spacecraft(saved):
    (state,) = tlecast.read_states(
        saved(OPM + "MASS = 448 [kg]\nDRAG_AREA = 8.5 [m**2]\nDRAG_COEFF = 2.2\n"), norad_id=1
    )
    assert (state["mass_kg"], state["drag_area_m2"], state["drag_coeff"]) == (448, 8.5, 2.2)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_tle_file_as_people_save_it(saved, encoding):
    broken = REPORT_TLE[1][:-1] + "0"
    text = "\r\n".join(
        ["0 TEST ", *REPORT_TLE, "", "BAD", REPORT_TLE[0], broken, " " + REPORT_TLE[0] + "  ", REPORT_TLE[1]]
    )
    first, fault, last = read_tles(saved(text.encode(encoding)))
    assert (first.name, last.name, last.line1) == ("TEST", None, REPORT_TLE[0])
    assert re.search("line 6: .*checksum", str(fault))


@given(
    st.sampled_from([*SAME.values(), "\n".join(REPORT_TLE)]),
    st.binary(max_size=12) | st.text('0,.;"{}[]<>=\n e-:/', max_size=6),
    st.floats(0, 1),
    st.integers(0, 30),
)
def test_no_bytes_crash_a_reader(sample, junk, where, cut):
    sample, junk = (x if isinstance(x, bytes) else x.encode() for x in (sample, junk))
    at = int(where * len(sample))
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder) / "file").write_bytes(sample[:at] + junk + sample[at + cut :])
        readers = read_tles, tlecast.load_config, lambda p: tlecast.convert_many(tlecast.read_states(p, config=CONFIG))
        for reader in readers:
            try:
                outcome = reader(path)
                assert isinstance(outcome, tlecast.Config) or "internal_error" not in repr(list(outcome))
            except tlecast.InputError as error:
                assert error.code and str(error)


def test_the_ccsds_samples():
    paths = sorted(reference("ccsds").glob("*/*"))
    assert len(paths) > 30
    for path in paths:
        text = path.read_text()
        unusable = path.parent.name == "invalid" or re.search(r"MARS|CCSDS_OMM|TIME_SYSTEM *= GMST", text)
        if unusable:
            with pytest.raises(tlecast.InputError, match=r"line \d+: \S"):
                list(tlecast.read_states(path, norad_id=1))
        else:
            answers = list(tlecast.convert_many(tlecast.read_states(path, norad_id=1)))
            assert len(answers) == max(len(re.findall(r"^ *\d{4}-\d\d-\d\dT", text, re.M)), 1), path
            assert all(answer.solver.converged for answer in answers)


def burn_block(hour, axes, along="0.0015"):
    head = f"MAN_EPOCH_IGNITION = 2001-02-13T0{hour}:00:00\nMAN_DURATION = 20 [s]\nMAN_DELTA_MASS = -0.1\n"
    return f"{head}MAN_REF_FRAME = {axes}\nMAN_DV_1 = 0\nMAN_DV_2 = {along}\nMAN_DV_3 = 0\n"


def test_an_opm_gives_its_whole_list_of_burns(saved):
    reading = Reading({"norad_id": 1})
    planned = OPM + burn_block(1, "RTN") + burn_block(2, "SC_BODY_1") + burn_block(3, "TNW", "2 [m/s]")
    first, second = (Intake(CONFIG).state(entry.message) for entry in read_entries(saved(planned + OPM), reading))
    assert [(burn.delta_v_m_s, burn.axes, burn.duration_s) for burn in first.burns] == [
        ((0, 1.5, 0), "rtn", 20),
        ((0, 2, 0), "tnw", 20),
    ]
    assert second.burns == ()
    assert re.fullmatch("line 22: this burn is not applied.*SC_BODY_1.*", *reading.notes)


def test_an_opm_gives_its_covariance(saved):
    keys = [f"C{row}_{column}" for at, row in enumerate(VECTOR, 1) for column in list(VECTOR)[:at]]
    block = "COV_REF_FRAME = RTN\n" + "".join(f"{key} = {at}\n" for at, key in enumerate(keys))
    (state,) = tlecast.read_states(saved(OPM + block.replace("= 1\n", "= 1e6 [m**2]\n")), norad_id=1)
    assert (state["covariance"], state["covariance_axes"]) == (list(range(21)), "RTN")

    tags = "".join(f"<{key}>{at}</{key}>" for at, key in enumerate(keys))
    xml = as_xml("opm").replace("</data>", f"<covarianceMatrix>{tags}</covarianceMatrix></data>")
    assert next(tlecast.read_states(saved(xml), norad_id=1))["covariance"] == list(range(21))

    (state,) = tlecast.read_states(saved(OPM + "CX_X = large\n"), norad_id=1)
    assert tlecast.convert(state).warnings.count("covariance_ignored") == 1


@pytest.mark.parametrize(("text", "created_us"), [("2001-044T00:00:29Z", 982022429_000000), ("today", None)])
def test_an_oem_gives_its_date_of_creation(saved, text, created_us):
    content = OEM.replace("META_START", f"CREATION_DATE = {text}\nMETA_START") + OEM_ROW.replace(":29", ":30")
    (entry,) = with_tables(read_entries(saved(content), reading := Reading({"norad_id": 1})))
    assert Intake(CONFIG).read(entry.message).created_us == created_us
    assert bool(reading.notes) == (created_us is None)
