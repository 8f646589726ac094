"""A large file is streamed or refused; none fills the memory."""

import json
import tracemalloc
from itertools import repeat

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import tlecast
from made_files import itc, simulated_rows
from support import KOMPSAT, Orbit, json_lines
from tlecast.cli.main import main
from tlecast.formats.readers import entry
from tlecast.formats.readers.entry import Entry, Reading
from tlecast.formats.readers.states import read_entries, with_tables
from tlecast.formats.text import json_syntax

ALIASES = "deployments:\n- a0: &a0 [1, 1]\n" + "".join(f"  a{n + 1}: &a{n + 1} [*a{n}, *a{n}]\n" for n in range(60))
JSON_VALUES = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats(allow_nan=False) | st.text(max_size=8),
    lambda values: st.lists(values, max_size=3),
    max_leaves=5,
)


def test_a_json_list_takes_less_memory_than_its_text(files):
    path = files.save(json.dumps([KOMPSAT | {"name": "x" * 200}] * 6000, indent=1))
    tracemalloc.start()
    count = sum(1 for _ in read_entries(path, Reading()))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert count == 6000 and peak < path.stat().st_size / 3


@settings(max_examples=60)
@given(st.lists(st.dictionaries(st.text(max_size=3), JSON_VALUES)), st.sampled_from([None, 1]), st.integers(1, 9))
def test_a_json_list_is_the_same_wherever_its_pieces_end(monkeypatch, maps, indent, chunk_chars):
    monkeypatch.setattr(json_syntax, "_CHUNK_CHARS", chunk_chars)
    lines = enumerate(json.dumps(maps, indent=indent).split("\n"), 1)
    assert [value for _, value in json_syntax.values_of(lines)] == maps


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: '{"states": [' + "[]," * 1_100_000 + "[]]}", "at most 2,000,000 values"),
        (lambda: '[{"states": [\n' + ("[]," * 1000 + "\n") * 2500 + "[]]}]", "at most 2,000,000 values"),
        (lambda: "<oem>" + "<a>" * 100_000, "nested more than 64 deep"),
        (lambda: '<oem a="' + ("x" * 1000 + "\n") * 2000, "over 1,048,576 characters"),
        (lambda: '<oem version="2.0">' + "<a>1</a>" * 20_000, "not a keyword"),
        (lambda: "<x>" + "<a/>" * 110_000, "holds no CCSDS"),
        (lambda: "time,x,y,z\n" + "11," * 400_000, "line 2 is longer than the limit"),
        (lambda: ALIASES, "alias is not read"),
        (lambda: "deployments: " + "[" * 100_000, "nested more than 16 deep|nesting depth"),
        (lambda: "deployments:\n" + "- a: 1\n" * 200_000, "at most 1,048,576 characters"),
    ],
)
def test_a_file_that_would_fill_the_memory_is_refused(files, make, cause):
    with pytest.raises(tlecast.InputError, match=cause):
        files.entries(make())


def test_an_endless_table_is_refused_at_its_limit():
    (refusal,) = with_tables(repeat(Entry(1, KOMPSAT, in_table=True)))
    assert refusal.message.code == "too_large" and "--every" in str(refusal.message)


def test_only_a_file_that_is_held_whole_has_a_limit_on_its_states(files, monkeypatch):
    monkeypatch.setattr(entry, "MAX_HELD_STATES", 3)
    assert len(files.entries(itc(simulated_rows(4)))) == 4
    with pytest.raises(tlecast.InputError, match="more than 3 states"):
        files.entries(itc(simulated_rows(4)), is_held_whole=True)
    with pytest.raises(tlecast.InputError, match="more than 3 states"):
        files.entries(json.dumps([{"type": "ephemeris", "epochs": ["", ""]}] * 2), is_held_whole=True)


def test_a_part_of_a_file_too_large_to_hold_can_be_fitted(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(entry, "MAX_HELD_STATES", 100)
    (path := tmp_path / "states.jsonl").write_text(json_lines(Orbit().state(30 * k) for k in range(200)))
    assert main(["fit", str(path)]) == 2 and "more than 100" in capsys.readouterr().err
    assert main(["fit", str(path), "--start", "2024-03-02T00:00:00", "--stop", "2024-03-03T00:00:00"]) == 0
    assert "fitted 49 states" in capsys.readouterr().err
