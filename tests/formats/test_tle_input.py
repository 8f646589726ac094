"""OMMs and damaged lines, wherever a TLE is read."""

import json
import math
import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sgp4.api import Satrec
from sgp4.exporter import export_omm, export_tle

import tlecast
from support import REPORT_TLE, Orbit, reference
from tlecast.cli.main import main
from tlecast.formats.readers.tles.tle_lines import read_tles

LINES = (
    "1 25544U 98067A   26117.36127981  .00010360  00000+0  19594-3 0  9994",
    "2 25544  51.6320 191.6695 0007016 356.2195   3.8740 15.48988133563872",
)
OMM = export_omm(Satrec.twoline2rv(*LINES), "ISS")
KVN = "".join(f"{key} = {value}\n" for key, value in OMM.items())
TAGS = "".join(f"<{key}>{value}</{key}>" for key, value in OMM.items())
CSV = ",".join(OMM) + "\n" + ",".join(map(str, OMM.values())) + "\n"
FORMS = {
    "json": json.dumps([OMM]),
    "json of text": json.dumps({key: str(value) for key, value in OMM.items()}, indent=2),
    "csv": CSV,
    "csv with decimal commas": re.sub(r"(?<=\d)\.", ",", CSV.replace(",", ";")),
    "kvn": "CCSDS_OMM_VERS = 2.0\n" + KVN,
    "xml": f'<ndm><omm version="2.0"><body><segment>{TAGS}</segment></body></omm></ndm>',
}


def collapsed(line):
    return " ".join(line.split())


def read(files, content):
    notes = []
    return list(read_tles(files.save(content), note=notes.append)), notes


@pytest.mark.parametrize("form", FORMS)
def test_each_form_of_omm_gives_the_lines(files, form):
    (one,), _ = read(files, FORMS[form])
    assert (one.name, one.line1, one.line2) == ("ISS", *LINES)


@pytest.mark.parametrize("style", ["omm-json", "omm-csv", "omm-kvn", "omm-xml", "jsonl"])
def test_our_own_output_is_read_back(files, style, capsys):
    states = [Orbit().state(0, 26032), Orbit(n=2.0).state(0, 123_456_789)]
    main(["convert", str(files.save(json.dumps(states))), "--format", style])
    tles, _ = read(files, capsys.readouterr().out)
    assert [one.element_set.number for one in tles] == [26032, 123_456_789]
    for one, state in zip(tles, states, strict=True):
        assert math.dist(Orbit.of_lines(one.line1, one.line2).at(state["epoch"])[0], state["position_km"]) < 0.05


@pytest.mark.parametrize(
    "change", [{"MEAN_ELEMENT_THEORY": "DSST"}, {"REF_FRAME": "GCRF"}, {"TIME_SYSTEM": "TAI"}, {"BSTAR": None}]
)
def test_an_omm_that_is_not_for_sgp4_costs_only_itself(files, change):
    (fault, sound), _ = read(files, json.dumps([OMM | change, OMM]))
    assert next(iter(change)) in str(fault) and sound.line2 == LINES[1]


def test_an_omm_is_not_a_state(files):
    for form in ("csv", "kvn", "xml"):
        with pytest.raises(tlecast.InputError, match="tlecast propagate"):
            files.states(FORMS[form])


def test_celestraks_json_gives_its_own_lines():
    from_json, from_lines = (read_tles(reference("catalogs", f"celestrak-stations.{end}")) for end in ("json", "3le"))
    pairs = list(zip(from_json, from_lines, strict=True))
    assert len(pairs) > 10
    for ours, theirs in pairs:
        assert ours.line1[:43] == theirs.line1[:43]
        apart_km = tlecast.propagate(ours.line1, ours.line2, [60]) - tlecast.propagate(theirs.line1, theirs.line2, [60])
        assert abs(apart_km).max() < 0.01


@pytest.mark.parametrize(
    ("damage", "lost"),
    [
        (lambda line: line[:68] + "\n", "checksum"),
        (lambda line: collapsed(line) + "\n", "blanks"),
        (lambda line: collapsed(line[:68]) + "\n", "blanks and checksums"),
        (lambda line: collapsed(line) + " ", "blanks"),
        (lambda line: line.replace(" ", "&nbsp;") + "<br>", None),
    ],
)
def test_lines_from_a_web_page_are_mended_with_a_note(files, damage, lost):
    (one,), notes = read(files, "ISS\n" + "".join(map(damage, LINES)))
    assert (one.name, one.line1, one.line2) == ("ISS", *LINES)
    assert [lost in note for note in notes] == ([True] if lost else [])


@pytest.mark.parametrize("damage", [str, collapsed])
@pytest.mark.parametrize("change", [("51.6320", "51.6321"), ("51.6320", "1.6320")])
def test_a_wrong_checksum_is_still_an_error(files, damage, change):
    (fault,), _ = read(files, "\n".join(damage(line.replace(*change)) for line in LINES))
    assert fault.code == "bad_checksum"


@pytest.mark.parametrize("which", [0, 1])
def test_a_lost_digit_is_not_taken_for_a_lost_checksum(files, which):
    for at, digit in enumerate(LINES[which][:63]):
        if digit in "123456789":
            lines = list(LINES)
            lines[which] = lines[which][:at] + lines[which][at + 1 :]
            assert all(isinstance(one, tlecast.InputError) for one in read(files, "\n".join(lines))[0]), lines


@settings(max_examples=60)
@given(
    st.builds(Orbit, n=st.floats(1, 16), i=st.floats(0, 180), raan=st.floats(0, 359), bstar=st.floats(1e-6, 1e-2)),
    st.integers(0, 99_999),
    st.sampled_from(["", "98067A", "24001ABC"]),
)
def test_any_tle_survives_the_loss_of_its_blanks(files, orbit, revolutions, designator):
    orbit.record.revnum, orbit.record.intldesg, orbit.record.elnum = revolutions, designator, 999
    for lines in (export_tle(orbit.record), REPORT_TLE):
        (one,), _ = read(files, "\n".join(map(collapsed, lines)))
        assert (one.line1, one.line2) == lines


@given(
    st.sampled_from([*FORMS.values()]), st.text('09,.;"{}[]<>=\n e-', max_size=6), st.floats(0, 1), st.integers(0, 9)
)
def test_no_damage_crashes_the_reader_of_omms(files, text, junk, where, cut):
    at = int(where * len(text))
    try:
        found, _ = read(files, text[:at] + junk + text[at + cut :])
    except tlecast.InputError as error:
        found = [error]
    assert all(one.code if isinstance(one, Exception) else len(one.line1 + one.line2) == 138 for one in found)
