import math

import msgpack
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from skyfield.api import load
from skyfield.elementslib import OsculatingElements
from skyfield.units import Distance, Velocity

import tlecast
from support import KOMPSAT, Orbit, table_of
from tlecast.intake.message import KEYS, Intake
from tlecast.messages import pack

INTAKE = Intake(tlecast.Config())
TABLE = table_of([Orbit().state(minute) for minute in range(3)])
ELEMENTS = {"a_km": 26600.0, "e": 0.7, "i_deg": 116.6, "raan_deg": 10.0, "argp_deg": 270.0, "mean_anomaly_deg": 33.0}


@pytest.mark.parametrize(
    ("change", "code", "field"),
    [
        ({"epoch": None}, "missing_field", "epoch"),
        ({"frame": None}, "missing_field", "frame"),
        ({"velocity_km_s": None}, "missing_field", "velocity_km_s"),
        ({"epoch": 982022429.0}, "bad_epoch", "epoch"),
        ({"norad_id": True}, "bad_field", "norad_id"),
        ({"norad_id": 10**9}, "bad_field", "norad_id"),
        ({"position_km": [7000.0, math.nan, 0.0]}, "not_finite", "position_km"),
        ({"position_km": [7000.0, "0", 0.0]}, "bad_field", "position_km"),
        ({"position_km": [7000.0, 0.0]}, "bad_field", "position_km"),
        ({"position_km": [7e6, 0, 0], "velocity_km_s": [0, 7500, 0]}, "wrong_units", "position_km"),
        ({"velocity_km_s": [0, 7500, 0]}, "wrong_units", "velocity_km_s"),
        ({"position_km": [6000, 0, 0]}, "inside_earth", "position_km"),
        ({"velocity_km_s": [0, 11, 0]}, "escape_orbit", "velocity_km_s"),
        ({"velocity_km_s": [0, 0, 0]}, "not_an_orbit", "velocity_km_s"),
        ({"frame": "ECI"}, "unknown_frame", "frame"),
        ({"time_scale": "KST"}, "unknown_time_scale", "time_scale"),
        ({"bstar": math.inf}, "not_finite", "bstar"),
        ({"mass_kg": -1}, "bad_field", "mass_kg"),
        ({"maneuver": "no"}, "bad_field", "maneuver"),
        ({"tle_epoch": "2040-01-01T00:00:00"}, "bad_field", "tle_epoch"),
        ({"name": "x" * 300}, "bad_field", "name"),
        ({"v": 2}, "bad_version", "v"),
        ({"type": "tle"}, "bad_type", "type"),
        ({"position_km": None, "keplerian": ELEMENTS | {"e": 1.2}}, "escape_orbit", "keplerian"),
        ({"position_km": None, "keplerian": ELEMENTS | {"a_km": 2.66e7}}, "wrong_units", "position_km"),
        ({"position_km": None, "keplerian": ELEMENTS, "frame": "ITRF"}, "bad_field", "frame"),
        (TABLE | {"epochs": TABLE["epochs"][::-1]}, "bad_field", "epochs"),
        (TABLE | {"states": TABLE["states"][:2]}, "bad_field", "states"),
        (TABLE | {"states": [TABLE["states"][0], *[[1, 2, 3, 4, 5, 6]] * 2]}, "inside_earth", "states"),
    ],
)
def test_a_reject_names_its_cause(change, code, field):
    reject = INTAKE.read(KOMPSAT | {"id": "od-7"} | change)
    assert (reject.code, reject.field, reject.state_id) == (code, field, "od-7")
    assert reject.norad_id == (None if field == "norad_id" else 26032)


def nested(depth):
    return b"\x81\xa1x" + b"\x91" * depth + b"\x00"


@pytest.mark.parametrize(
    ("frames", "code"),
    [
        ([b"state.26032.", b"\xc1"], "undecodable"),
        ([b"state.26032.", b""], "undecodable"),
        ([b"state.26032.", pack(KOMPSAT)[:-3]], "undecodable"),
        ([b"state.26032.", pack([1])], "undecodable"),
        ([b"state.26032."], "undecodable"),
        ([b"state.25544.", pack(KOMPSAT)], "topic_mismatch"),
        ([b"state.26032", pack(KOMPSAT)], "topic_mismatch"),
        ([b"state.26032.", nested(20)], "too_deep"),
        ([b"state.26032.", nested(5000)], "too_deep"),
        ([b"state.26032.", pack({"x": [[[]] * 1000] * 1000})], "too_large"),
        ([b"state.26032.", pack({"x": b"." * (9 << 20)})], "too_large"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_frames(frames, code):
    reject = INTAKE.read_frames(frames)
    assert (reject.code, reject.norad_id) == (code, 26032)


def test_keplerian_input_is_what_skyfield_reads_from_the_state():
    teme = np.array(INTAKE.state(KOMPSAT | {"position_km": None, "keplerian": ELEMENTS}).teme)
    seen = OsculatingElements(
        Distance(km=teme[:3]), Velocity(km_per_s=teme[3:]), load.timescale().utc(2001), 398600.4418
    )
    angles = seen.inclination, seen.longitude_of_ascending_node, seen.argument_of_periapsis, seen.mean_anomaly
    assert [seen.semi_major_axis.km, seen.eccentricity, *(x.degrees for x in angles)] == pytest.approx(
        [*ELEMENTS.values()]
    )


def test_unknown_keys_are_ignored_and_a_name_becomes_one_line():
    made = tlecast.convert(KOMPSAT | {"covariance": [[1.0]], "name": " A\nB\x00 ", "cospar_id": "99070a"})
    assert (made.name, made.omm["OBJECT_ID"], made.line1[9:17]) == ("A B", "1999-070A", "99070A  ")


VALUES = st.recursive(
    st.none()
    | st.booleans()
    | st.floats()
    | st.integers(-(2**63), 2**64 - 1)
    | st.text(max_size=30)
    | st.binary(max_size=9),
    lambda inner: st.lists(inner, max_size=6) | st.dictionaries(st.sampled_from([*ELEMENTS]), inner, max_size=6),
    max_leaves=8,
)


@given(
    st.sampled_from([KOMPSAT, TABLE, KOMPSAT | {"frame": "ITRF"}]),
    st.dictionaries(st.sampled_from([*sorted(KEYS), "keplerian"]), VALUES, max_size=2),
)
def test_no_value_crashes_the_converter(message, change):
    for answer in tlecast.convert_many([message | change]):
        assert getattr(answer, "code", None) != "internal_error" and msgpack.unpackb(pack(answer))["v"] == 1


@given(st.binary(max_size=40), st.integers(0, 200), st.integers(0, 4))
def test_no_bytes_crash_the_decoder(junk, at, cut):
    payload = pack(KOMPSAT)
    given = INTAKE.read_frames([b"state.26032.", payload[:at] + junk + payload[at + cut :]])
    assert isinstance(given, tlecast.Reject) or given.norad_id == 26032


@pytest.mark.parametrize("mean_anomaly_deg", [0.0, 33.0, 180.0, 301.0])
def test_a_true_anomaly_gives_the_state_of_its_mean_anomaly(mean_anomaly_deg):
    keys = KOMPSAT | {"position_km": None}
    teme = np.array(INTAKE.state(keys | {"keplerian": ELEMENTS | {"mean_anomaly_deg": mean_anomaly_deg}}).teme)
    theirs = OsculatingElements(Distance(km=teme[:3]), Velocity(km_per_s=teme[3:]), load.timescale().J2000, 398600.4418)
    elements = ELEMENTS | {"mean_anomaly_deg": None, "true_anomaly_deg": theirs.true_anomaly.degrees}
    assert INTAKE.state(keys | {"keplerian": elements}).teme == pytest.approx(teme, abs=1e-3)
