"""Never the wrong satellite, and no flag dropped without a word: in every format and every command."""

import json
import re
import shlex

import pytest

import made_files as made
import tlecast
from support import Orbit, json_lines
from tlecast.cli.main import main
from tlecast.config import Satellite
from tlecast.formats.readers import bad_runs, identity
from tlecast.intake.message import Intake

OURS, THEIRS = made.earth_fixed_rows(3), made.earth_fixed_rows(3, orbit=Orbit(epoch=made.START, anomaly=5.0, n=14.0))
INTAKE = Intake(tlecast.Config())
HEADER = "epoch,time_scale,frame,x_km,y_km,z_km,vx_km_s,vy_km_s,vz_km_s"


def table(rows, name):
    return "".join(f"{name},{at.isoformat()},UTC,ITRF,{made.numbers(vector, between=',')}\n" for at, vector in rows)


def as_json(rows, name):
    head = {"name": name, "time_scale": "UTC", "frame": "ITRF"}
    return json_lines(head | {"epoch": at.isoformat(), "position_km": v[:3], "velocity_km_s": v[3:]} for at, v in rows)


def gmat(rows, name):
    return made.gmat(rows).replace("Sat.", f"{name}.")


WRITERS = {
    "opm": made.opm,
    "oem": made.oem,
    "opm by designator": lambda rows, name: made.opm(rows, "LEMUR", name),
    "ocm": lambda rows, name: made.ocm(rows, f"OBJECT_NAME = {name}\n"),
    "csv": lambda rows, name: f"name,{HEADER}\n{table(rows, name)}",
    "csv by satellite": lambda rows, name: f"Satellite,{HEADER}\n{table(rows, name)}",
    "json": as_json,
    "sp3": lambda rows, name: made.sp3(rows).replace("L50", name),
    "gmat": gmat,
    "horizons": lambda rows, name: made.horizons(rows, target=name),
    "stk report": lambda rows, name: made.stk_report(rows).replace("Testsat", name),
    "cpf": lambda rows, name: made.cpf(rows).replace("testsat", name).replace("9207002", "0"),
    "intelsat": made.intelsat,
    "launcher": lambda rows, name: "---\n" + made.launcher_yaml(rows[:1]).replace("payload-1", name),
}
each_format = pytest.mark.parametrize("write", WRITERS.values(), ids=WRITERS)


def positions(states):
    return [pytest.approx(state["position_km"], abs=1e-6) for state in states]


@each_format
def test_the_object_that_is_asked_for_is_read_and_no_other(files, write):
    both = write(THEIRS, "L51") + write(OURS, "L52")
    for name, rows in (("l51", THEIRS), ("L52", OURS)):
        states = files.states(both, object_name=name)
        assert positions(states) == [state["position_km"] for state in files.states(write(rows, name.upper()))]
        assert {state["norad_id"] for state in states} == {7}


@each_format
def test_one_number_for_two_objects_or_an_unknown_name_is_refused_with_a_list(files, write):
    both = write(THEIRS, "L51") + write(OURS, "L52")
    with pytest.raises(tlecast.InputError, match=r"2 objects.*L51.*L52.*--object"):
        next(tlecast.read_states(files.save(both), norad_id=7))
    with pytest.raises(tlecast.InputError, match=r"'L53' is not one of.*L51.*L52"):
        files.entries(both, object_name="L53")


@pytest.mark.parametrize("write", [made.opm, made.oem, WRITERS["csv"], WRITERS["sp3"]])
def test_the_configuration_tells_objects_apart(files, write):
    both, listed = write(THEIRS, "L51") + write(OURS, "L52"), [Satellite(2, name="l52")]
    for supplied in ({}, {"norad_id": 2}):
        states = files.states(both, supplied, satellites=listed)
        assert positions(states) == [row[:3] for _, row in OURS] and states[0]["norad_id"] == 2
        assert len(files.reading.notes) == 1


def test_a_name_that_two_share_is_no_choice_and_a_faulty_neighbour_still_counts(files):
    twins = made.opm(THEIRS[:1], "LEMUR", "2024-001A") + made.opm(OURS[:1], "LEMUR", "2024-001B")
    with pytest.raises(tlecast.InputError, match=r"2024-001A.*2024-001B"):
        files.entries(twins, object_name="lemur")
    assert positions(files.states(twins, object_name="24001b")) == [OURS[0][1][:3]]
    faulty = made.opm(OURS[:1], "A").replace("X = ", "X = x") + made.opm(THEIRS[:1], "B")
    with pytest.raises(tlecast.InputError, match="2 objects"):
        files.entries(faulty)
    assert len(files.states(faulty, object_name="B")) == 1


def test_a_second_object_beyond_the_look_ahead_still_gets_no_number(files, monkeypatch):
    monkeypatch.setattr(identity, "LOOK_AHEAD", 1)
    states = tlecast.read_states(files.save(made.oem(OURS, "A") + made.oem(THEIRS, "B")), norad_id=7)
    assert positions(next(states) for _ in OURS) == [row[:3] for _, row in OURS]
    with pytest.raises(tlecast.InputError, match="2 objects"):
        next(states)


@pytest.mark.parametrize("names", [("A", "B"), ("1", "2")])
@pytest.mark.parametrize("order", [list, lambda lines: sorted(lines, key=lambda line: line[2:])], ids=["runs", "time"])
def test_an_id_column_whose_runs_share_their_hours_names_objects(files, names, order):
    lines = (table(THEIRS[1:], names[0]) + table(OURS, names[1])).splitlines(keepends=True)
    both = f"id,{HEADER}\n{''.join(order(lines))}"
    with pytest.raises(tlecast.InputError, match=rf"2 objects.*'{names[1]}'.*'{names[0]}'.*--object"):
        next(tlecast.read_states(files.save(both), norad_id=7))
    assert positions(files.states(both, object_name=names[1])) == [row[:3] for _, row in OURS]


@pytest.mark.parametrize("ids", ["123456", "aaabbb", "aaaaaa"])
def test_an_id_for_each_row_or_each_run_names_no_object(files, ids):
    rows = [*OURS[:2], *made.earth_fixed_rows(5)[1:]] if ids[0] == "1" else made.earth_fixed_rows(6)
    content = f"id,{HEADER}\n" + "".join(table([row], name) for row, name in zip(rows, ids, strict=True))
    assert [(state["id"], state["norad_id"]) for state in files.states(content)] == [(name, 7) for name in ids]


def test_a_catalogue_number_chooses_among_numbered_rows(files):
    both = f"norad_id,{HEADER}\n{table(THEIRS, 1)}{table(OURS, 2)}"
    assert positions(files.states(both, {}, object_name="2")) == [row[:3] for _, row in OURS]


@pytest.mark.parametrize("command", ["convert", "fit", "predict", "replay --offline", "publish --timeout 1"])
def test_no_command_merges_a_rideshare(files, capsys, command):
    path = files.save(made.opm(THEIRS, "A") + made.opm(OURS, "B"))
    assert main([*command.split(), str(path), "--norad-id", "7"]) == 2
    printed = capsys.readouterr()
    assert not printed.out and "--object" in printed.err


@pytest.mark.parametrize("kind", made.KINDS.values(), ids=made.KINDS)
def test_a_flag_that_the_file_overrules_is_named_and_one_that_agrees_is_not(files, kind):
    content = kind.write(OURS[: kind.most_rows])
    files.states(content, {"norad_id": 7, "frame": kind.frame.lower(), "time_scale": kind.time_scale})
    assert not [note for note in files.reading.notes if "--" in note]
    (state, *_) = files.states(content, {"norad_id": 7, "frame": "MOD", "time_scale": "TT"}, date_order="dmy")
    notes = " ".join(files.reading.notes)
    assert ("--frame MOD" in notes) == (state["frame"] != "MOD")
    assert "--time-scale TT" in notes and "--date-order" in notes


@pytest.mark.parametrize(
    ("content", "supplied", "options", "said"),
    [
        (made.oem(OURS), {}, {"columns": ["epoch"]}, "--columns is not used"),
        (made.oem(OURS), {}, {"epoch_format": "unix"}, "--epoch-format is not used"),
        (made.oem(OURS).encode("utf-16"), {}, {"encoding": "cp949"}, "--encoding is not used"),
        (made.stk(OURS), {}, {"object_name": "A"}, "--object is not used"),
        (made.cpf(OURS, number=5), {}, {}, "not all are --norad-id 7"),
        (made.oem(OURS), {}, {"satellites": [Satellite(5, name="testsat")]}, "leave that out to read it as 5"),
        (made.telemetry(OURS), {}, {"epoch_format": "unix"}, "not --epoch-format unix"),
        (f"bstar,{HEADER}\n{table(OURS, 0.001)}", {"bstar": 0.002}, {}, "not --bstar 0.002"),
        ("time,x,y,z\n2024-03-01T00:00:00Z,7000,0,0\n", {"time_scale": "GPS", "frame": "ITRF"}, {}, "end in Z"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 40 else "",
)
def test_no_other_flag_is_dropped_without_a_word(files, content, supplied, options, said):
    files.states(content, {"norad_id": 7} | supplied, **options)
    assert any(said in note for note in files.reading.notes), files.reading.notes


@pytest.mark.parametrize(("key", "value"), [("time_scale", "TAI"), ("time_scale", "GPS"), ("frame", "PEF")])
@pytest.mark.parametrize("write", [made.stk_report, made.intelsat, lambda rows: f"id,{HEADER}\n{table(rows, 'a')}"])
def test_the_advice_on_a_table_gives_the_flags_reading_as_printed(files, write, key, value):
    supplied = {"norad_id": 7, key: value}
    before = files.states(write(OURS), supplied)
    (advice,) = (shlex.split(note.partition("add ")[2]) for note in files.reading.notes if "add " in note)
    after = files.states(write(OURS), supplied, columns=advice[0].removeprefix("--columns=").split(","))
    for state, earlier in zip(after, before, strict=True):
        ours, wanted = INTAKE.row(state), INTAKE.row(earlier | {key: value})
        assert (ours.epoch_us, ours.teme[:3]) == (wanted.epoch_us, wanted.teme[:3])
    assert not files.reading.notes


def test_the_library_logs_what_it_remarks(files, caplog):
    list(tlecast.read_states(files.save(made.oem(OURS)), norad_id=7, time_scale="GPS"))
    assert "--time-scale GPS" in caplog.text


@pytest.mark.parametrize("bad", ["x,y,z,1,2,3", "0,0,0,0,0,0"])
def test_a_flood_of_bad_rows_is_counted_and_given_up(files, capsys, monkeypatch, bad):
    for name, value in (("MOST_BAD_AT_FIRST", 50), ("MOST_BAD_LATER", 80), ("_UNCHECKED", 3)):
        monkeypatch.setattr(bad_runs, name, value)
    good, flood = table(OURS, 7), f"7,2024-03-01T00:00:00,UTC,ITRF,{bad}\n"
    assert main(["convert", str(files.save(f"norad_id,{HEADER}\n{flood * 500}{good}"))]) == 2
    said = capsys.readouterr().err.splitlines()
    assert len(said) < 8 and re.search("line 51: gave up.*last 50 rows.*line 2: ", said[-1])

    content = f"norad_id,{HEADER}\n{flood * 49}{good}{flood * 70}{good}{flood * 500}{good}"
    assert main(["convert", str(files.save(content)), "--format", "2le"]) == 1
    printed = capsys.readouterr()
    assert len(printed.out.splitlines()) == 12 and "last 80 rows" in printed.err
    assert len(printed.err.splitlines()) == 7 and re.search(r"and 19\d more with the fault", printed.err)


def test_fit_and_predict_take_several_files_or_a_folder(files, capsys):
    rows = made.simulated_rows(6, 3600.0)
    paths = [str(files.save(made.opm([row]), f"{9 - at}.opm")) for at, row in enumerate(rows)]
    whole = str(files.save(made.opm(rows), ".all"))
    for command in (["fit"], ["predict", "--hours", "1"]):
        outputs = []
        for given in ([whole], paths, [str(files.folder)], [str(files.folder), paths[0]]):
            assert main([*command, *given, "--norad-id", "7"]) == 0
            outputs.append(capsys.readouterr().out)
        assert len(set(outputs)) == 1 and outputs[0].count("\n") == 3

    files.save("Dear operator\n", "notes.txt")
    assert main(["fit", str(files.folder), "--norad-id", "7"]) == 1
    assert re.search("notes.txt: this is none of the formats", capsys.readouterr().err)
    files.save(made.opm(THEIRS, "NEIGHBOUR"), "other.opm")
    assert main(["fit", str(files.folder), "--norad-id", "7"]) == 2 and "NEIGHBOUR" in capsys.readouterr().err


def test_of_two_files_tables_the_later_takes_over(files, capsys):
    early, late = made.simulated_rows(100), made.simulated_rows(200)[40:]
    early[40:] = [(at, [1.001 * value for value in vector]) for at, vector in early[40:]]
    files.save(made.oem(late), "a"), files.save(made.oem(early), "b")
    assert main(["fit", str(files.folder), "--norad-id", "7", "--format", "jsonl"]) == 0
    printed = capsys.readouterr()
    assert json.loads(printed.out)["solver"]["max_m"] < 20 and "fitted 200 states" in printed.err
