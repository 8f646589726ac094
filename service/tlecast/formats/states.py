"""Any file of states, recognised by its content."""

import re
from collections.abc import Iterable, Iterator
from itertools import chain, groupby, islice

from tlecast.errors import InputError
from tlecast.formats.entry import Entry, Reading
from tlecast.formats.recording import MAGIC, read_recording
from tlecast.formats.text import InputFile, Source
from tlecast.messages import Map
from tlecast.orbit.time import iso, parse_clock


def read_entries(source: Source, reading: Reading) -> Iterator[Entry]:
    """Streams the file. A fault in one state is an entry; a file that is no use at all raises."""
    with InputFile(source, reading.encoding) as file:
        try:
            if file.head.startswith(MAGIC):
                yield from read_recording(file, reading)
                return
            empty = True
            for entry in _by_content(enumerate(file.lines(), 1), reading):
                empty = False
                if isinstance(entry.message, dict):
                    _complete(entry, entry.message, reading)
                yield entry
            if empty:
                raise InputError("no_states", "there are no states in it")
        except InputError as error:
            raise error if error.code == "unreadable" else error.at(file.name) from None
        reading.may_end_early &= not file.ends_in_newline
        if file.guessed_code_page:
            reading.notes.append("the file is not UTF-8, so names were read as Windows-1252; --encoding names another")


def _by_content(lines: Iterator[tuple[int, str]], reading: Reading) -> Iterator[Entry]:
    head = []
    for row in lines:
        if row[1].strip():
            head = [row, *islice(lines, 12)]
            break
    starts = [line.lstrip()[:80] for _, line in head]
    lines = chain(head, lines)
    if not head:
        return iter(())
    if starts[0].startswith("<") or any(re.match(r"CCSDS_\w+_VERS", start, re.IGNORECASE) for start in starts):
        from tlecast.formats.ccsds import read_ccsds
        from tlecast.formats.ccsds_syntax import kvn_items, xml_items

        return read_ccsds((xml_items if starts[0].startswith("<") else kvn_items)(lines), reading)
    if any(re.match(r"\{|\[\s*($|[{\]])", start) for start in starts):
        from tlecast.formats.json_states import read_json

        return read_json(lines, reading)
    if any(re.match(r"1 .{5}[UCS] .{8} \d{5}\.", start) for start in starts):
        raise InputError("not_states", "it holds TLEs, not states; `tlecast propagate` turns them into states")
    from tlecast.formats.csv_states import read_csv

    return read_csv(lines, reading)


def _complete(entry: Entry, message: Map, reading: Reading) -> None:
    for key, value in reading.supplied.items():
        if message.get(key) is None:
            message[key] = value
    for key in ("epoch", "tle_epoch"):
        if type(text := message.get(key)) is str and not (text[10:11] == "T" and text[4] == "-" and text[-1].isdigit()):
            from tlecast.formats.spelling import iso_spelling

            try:
                scale = message.get("time_scale") if key == "epoch" else "UTC"
                message[key] = iso_spelling(text, reading.date_order, scale, key)
            except InputError as error:
                entry.message = error


def thinned(entries: Iterable[Entry], every_s: float) -> Iterator[Entry]:
    """The rows of an ephemeris file as single states, at least `every_s` apart. A skipped burn is passed on."""
    due_us: dict[int, float] = {}
    burnt = False
    for entry in entries:
        if entry.in_table and isinstance(row := entry.message, dict):
            burnt, epoch_us = burnt or "maneuver" in row, parse_clock(row["epoch"])[0]
            if epoch_us < due_us.get(row["norad_id"], epoch_us):
                continue
            due_us[row["norad_id"]], entry.message = (
                epoch_us + every_s * 1e6,
                row | ({"maneuver": True} if burnt else {}),
            )
            burnt = False
        yield entry


def with_tables(entries: Iterable[Entry]) -> Iterator[Entry]:
    """Gather the rows of an ephemeris file into one `ephemeris` message for each satellite."""
    rows: list[Entry] = []
    for entry in entries:
        if entry.in_table and isinstance(entry.message, dict):
            rows.append(entry)
        else:
            yield entry
    for _, group in groupby(rows, lambda row: _message(row)["norad_id"]):
        table = list(group)
        try:
            yield Entry(table[0].line, _ephemeris([_message(row) for row in table]))
        except InputError as error:
            yield Entry(table[0].line, error)


def _message(entry: Entry) -> Map:
    assert isinstance(entry.message, dict)
    return entry.message


def _ephemeris(rows: list[Map]) -> Map:
    if len(rows) == 1:
        return rows[0]
    starts = [index for index, row in enumerate(rows) if index and row.get("maneuver")]
    if len({(row["frame"], row["time_scale"], row.get("frame_epoch")) for row in rows}) > 1:
        rows = [_in_teme(row) for row in rows]
    shared = {key: value for key, value in rows[0].items() if key not in ("epoch", "position_km", "velocity_km_s")}
    return shared | {
        "type": "ephemeris",
        "epochs": [row["epoch"] for row in rows],
        "states": [[*row["position_km"], *row["velocity_km_s"]] for row in rows],
        "segment_starts": starts,
    }


def _in_teme(row: Map) -> Map:
    """One message has one frame and time scale, while the segments of a file need not."""
    from tlecast.config import Config
    from tlecast.intake.message import Intake

    state = Intake(Config()).state(row)
    vectors = {"position_km": state.teme[:3], "velocity_km_s": state.teme[3:]}
    return row | vectors | {"epoch": iso(state.epoch_us), "time_scale": "UTC", "frame": "TEME", "frame_epoch": None}
