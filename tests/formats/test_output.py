import csv
import io
import json
import math

import pytest
from sgp4 import omm
from sgp4.api import Satrec

from support import KOMPSAT, Orbit, json_lines, reference, run

NAME = '=A & <B>, "C"'
STATES = [KOMPSAT | {"name": NAME, "bstar": 3e-4}, Orbit(n=2.006, e=0.72, i=63.4).state(norad_id=100001)]


def parse_kvn(file):
    for message in file.read().split("CCSDS_OMM_VERS = 2.0")[1:]:
        yield {key.strip(): value.strip() for key, _, value in (line.partition("=") for line in message.splitlines())}


READERS = {"omm-json": json.load, "omm-csv": omm.parse_csv, "omm-xml": omm.parse_xml, "omm-kvn": parse_kvn}


@pytest.mark.parametrize("style", READERS)
def test_python_sgp4_flies_the_omm_to_the_state(style):
    sets = list(READERS[style](io.StringIO(run("convert", "-", "--format", style, stdin=json_lines(STATES)).stdout)))
    for fields, state in zip(sets, STATES, strict=True):
        omm.initialize(record := Satrec(), fields)
        minutes = (
            Orbit().epoch.fromisoformat(state["epoch"]) - Orbit().epoch.fromisoformat(fields["EPOCH"])
        ).total_seconds() / 60
        assert math.dist(record.sgp4_tsince(minutes)[1], state["position_km"]) < 1e-5
    assert sets[0]["OBJECT_NAME"] == ("'" + NAME.replace(",", " ") if style == "omm-csv" else NAME)


def test_the_layouts_are_celestraks():
    def ours(style):
        return run("convert", "-", "--format", style, stdin=json_lines(STATES)).stdout

    assert next(csv.reader(ours("omm-csv").splitlines())) == reference(
        "catalogs", "celestrak-sample.csv"
    ).read_text().split()[0].split(",")
    assert list(json.loads(ours("omm-json"))[0]) == list(
        json.loads(reference("catalogs", "celestrak-stations.json").read_text())[0]
    )
    assert [*map(len, ours("3le").splitlines())][:3] == [
        *map(len, reference("catalogs", "celestrak-stations.3le").read_text().splitlines())
    ][:3]


def test_a_number_without_lines_is_reported_and_the_rest_are_printed():
    done = run("convert", "-", stdin=json_lines([KOMPSAT | {"norad_id": 400000}, KOMPSAT]), status=1)
    assert len(done.stdout.splitlines()) == 3 and "alias" in done.stderr


def test_an_unusable_file_prints_nothing_and_exits_2(tmp_path):
    done = run("convert", tmp_path / "missing.csv", "--format", "omm-csv", status=2)
    assert done.stdout == "" and "missing.csv" in done.stderr
