"""What holds for each kind of file alike."""

import gzip
import json
import subprocess
import sys
from datetime import datetime

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import tlecast
from made_files import KINDS, simulated_rows
from support import EXAMPLES, KOMPSAT, Orbit
from tlecast.cli.main import main
from tlecast.formats.readers.entry import Reading
from tlecast.formats.readers.states import with_tables
from tlecast_clients.drop_folder import DropFolder

ROWS = simulated_rows()
each_kind = pytest.mark.parametrize("kind", KINDS.values(), ids=KINDS)
ORBITS = st.builds(
    Orbit,
    n=st.floats(2.0, 15.0),
    i=st.integers(0, 179),
    raan=st.floats(0, 360),
    anomaly=st.floats(0, 360),
    epoch=st.datetimes(datetime(2017, 1, 2), datetime(2050, 1, 1)).map(lambda at: at.replace(microsecond=0)),
)


@each_kind
@settings(max_examples=15)
@given(orbit=ORBITS, step_s=st.integers(1, 900), count=st.integers(1, 5))
def test_any_orbit_is_read_back(files, kind, orbit, step_s, count):
    rows = simulated_rows(kind.most_rows or count, step_s, orbit)
    files.assert_holds(kind.write(rows), rows, kind.frame, kind.time_scale)
    assert not files.reading.ends_early


@each_kind
@pytest.mark.parametrize(
    "saved_again",
    [
        lambda text: gzip.compress(text.replace("\n", "\r\n").encode("utf-16")),
        lambda text: "\n\n" + text.rstrip(),
        lambda text: "".join(f"\x1b[32m{line}\x1b[0m\n" for line in text.replace(" ", "\u00a0").splitlines()),
        lambda text: f"```text\n{text}```\n",
    ],
)
def test_the_way_of_saving_changes_nothing(files, kind, saved_again):
    rows = ROWS[: kind.most_rows]
    files.assert_holds(saved_again(kind.write(rows)), rows, kind.frame, kind.time_scale)


@each_kind
@settings(max_examples=50)
@given(junk=st.text('09,.;"{}[]<>=\n e-:/*#$&PV', max_size=6), where=st.floats(0, 1), cut=st.integers(0, 40))
def test_no_damage_crashes_a_reader(files, kind, junk, where, cut):
    text = kind.write(ROWS[: kind.most_rows])
    at = int(where * len(text))
    try:
        messages = [entry.message for entry in with_tables(files.entries(text[:at] + junk + text[at + cut :]))]
    except tlecast.InputError as error:
        messages = [error]
    assert messages and all(isinstance(one, dict) or (one.code and str(one)) for one in messages)


@each_kind
def test_a_file_cut_anywhere_is_doubted_or_gives_only_right_states(files, kind):
    text = kind.write(ROWS[: kind.most_rows or 2])
    whole = [(state["epoch"], state["position_km"], state["velocity_km_s"]) for state in files.states(text)]
    for length in range(len(text) - 1, max(len(text) - 700, 0), -7):
        try:
            entries = files.entries(text[:length])
        except tlecast.InputError:
            continue
        if not (files.reading.ends_early or files.reading.may_end_early):
            states = [entry.message for entry in entries if isinstance(entry.message, dict)]
            assert all((s["epoch"], s["position_km"], s.get("velocity_km_s")) in whole for s in states), text[:length]


@each_kind
def test_the_watched_folder_sends_an_ephemeris_as_one_table(files, kind):
    files.save(kind.write(ROWS[: kind.most_rows]))
    folder = DropFolder(files.folder, lambda: Reading({"norad_id": 7}), 1.0)
    ((_, entries, _),) = [*folder.arrivals(0.0), *folder.arrivals(2.0)]
    kinds = [entry.message.get("type", "state") for entry in with_tables(entries)]
    assert kinds == (["ephemeris"] if kind.is_table else ["state"] * (kind.most_rows or len(ROWS)))


@each_kind
def test_convert_takes_it_and_asks_for_the_catalogue_number(files, kind, capsys):
    path = str(files.save(kind.write(ROWS[: kind.most_rows])))
    assert main(["convert", path, "--format", "jsonl", "--norad-id", "7"]) == 0
    tles = [json.loads(line) for line in capsys.readouterr().out.splitlines()]
    assert [tle["line1"][2:7] for tle in tles] == ["00007"] * (kind.most_rows or len(ROWS))
    assert main(["convert", path]) == 2
    assert "--norad-id" in capsys.readouterr().err


def test_an_unknown_file_is_told_what_can_be_read(files):
    with pytest.raises(tlecast.InputError, match=r"CSV.*OCM.*Horizons.*SP3.*STK.*ITC.*GMAT.*launcher.*--columns"):
        files.states("Dear operator,\nthe orbit is fine.\n")


def test_an_archive_that_is_not_unpacked_is_named(files):
    with pytest.raises(tlecast.InputError, match="packed with compress"):
        files.states(b"\x1f\x9d\x90#cP")


def test_a_state_with_a_key_named_result_is_still_json(files):
    assert files.states(json.dumps({"result": "converged"} | KOMPSAT))[0]["epoch"] == KOMPSAT["epoch"]


def test_json_needs_no_other_reader():
    program = "import sys, tlecast; list(tlecast.read_states(sys.argv[1])); print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", program, EXAMPLES / "kompsat.json"], text=True).split()
    assert not {"yaml", "erfa", "tlecast.formats.text.headings", "tlecast.fitting.velocities"} & set(modules)
