"""Any file of states, recognised by its content."""

import os
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import chain, islice
from pathlib import Path

from tlecast.config import Config
from tlecast.errors import InputError
from tlecast.formats.readers.bad_runs import until_hopeless
from tlecast.formats.readers.entry import MAX_HELD_STATES, Entry, Reading, require_room
from tlecast.formats.readers.far_rows import far_velocities
from tlecast.formats.readers.flags import Supplier, note_recording, note_unused
from tlecast.formats.readers.identity import chosen
from tlecast.formats.readers.registry import read_by_content
from tlecast.formats.readers.sigmas import Sigmas
from tlecast.formats.recording import MAGIC, read_recording
from tlecast.formats.text.decoding import InputFile, Source, is_draft
from tlecast.intake.fields import MAX_ROWS, time_scale_of
from tlecast.intake.message import Intake
from tlecast.messages import Map
from tlecast.orbit.time import HOUR_US, iso, parse_clock

_ROW_KEYS = ("epoch", "position_km", "velocity_km_s", "keplerian")
_PIECE_FIXES = 300
"""By choice, five minutes of a receiver at one fix a second."""
_SPAN_MARGIN_US = 6 * HOUR_US
"""Covers any time scale, and the neighbours from which the velocities at a span's ends are derived."""


def read_entries(source: Source | Sequence[Source], reading: Reading) -> Iterator[Entry]:
    """Streams a file, a folder's files, or several of either. A fault in one state is an entry.

    A lone file that is no use at all raises. Among several, it is one faulty entry.
    """
    sources = [source] if isinstance(source, str | os.PathLike) else list(source)
    is_lone = len(sources) == 1 and (sources[0] == "-" or not Path(sources[0]).is_dir())
    is_live = is_lone and not reading.is_held_whole and (sources[0] == "-" or not Path(sources[0]).is_file())
    entries = _of_file(sources[0], reading) if is_lone else _of_files(sources, reading)
    entries = chosen(entries, reading, lambda entry: not is_live or entry.in_table or reading.is_separation)
    if reading.wants_velocities:
        entries = _with_velocities(entries, reading)
    count = 0
    try:
        for entry in entries:
            if reading.span_us and _is_outside(entry, reading.span_us):
                continue
            count += 1
            if reading.is_held_whole and not reading.is_averaged:
                if isinstance(entry.message, dict) and isinstance(epochs := entry.message.get("epochs"), list):
                    count += len(epochs[1:])
                require_room(count)
            yield entry
    except InputError as error:
        raise error if error.code == "unreadable" else error.at(name_of(sources)) from None
    note_unused(reading)


def name_of(sources: Sequence[Source]) -> str:
    first = "standard input" if sources[0] == "-" else os.fspath(sources[0])
    return first if len(sources) == 1 else f"{first} and {len(sources) - 1:,} more"


def _of_files(sources: Sequence[Source], reading: Reading) -> Iterator[Entry]:
    remarked: dict[str, list[str]] = defaultdict(list)
    is_separation = False
    for path in _files_in(sources):
        own = reading.for_another_file()
        try:
            for entry in _of_file(path, own):
                entry.file = path
                yield entry
        except InputError as error:
            yield Entry(0, error, file=path)
        is_separation |= own.is_separation
        for text in own.notes:
            remarked[text].append(path)
    reading.is_separation = is_separation
    for text, paths in remarked.items():
        reading.note(f"{name_of(paths)}: {text}")


def _files_in(sources: Sequence[Source]) -> list[str]:
    """Each once, in the order given; a folder's in the order of their names."""
    paths: list[Source] = []
    for source in sources:
        if source == "-" or not (folder := Path(source)).is_dir():
            paths.append(source)
            continue
        try:
            paths += sorted(path for path in folder.iterdir() if path.is_file() and not is_draft(path))
        except OSError as error:
            raise InputError("unreadable", f"cannot read {folder}: {error.strerror}") from None
    if not paths:
        raise InputError("no_states", "there are no files in it")
    return list({os.path.realpath(path): os.fspath(path) for path in paths}.values())


def _of_file(source: Source, reading: Reading) -> Iterator[Entry]:
    with InputFile(source, reading.encoding) as file:
        reading.file_name = Path(file.name).name
        if file.head.startswith(MAGIC):
            note_recording(reading)
            yield from read_recording(file, reading)
            return
        yield from until_hopeless(_completed(read_by_content(file, reading), reading), reading)
        reading.may_end_early &= not file.ends_in_newline
        if file.used_encoding:
            reading.used.add("encoding")
        if file.guessed_code_page:
            reading.note("the file is not UTF-8, so names were read as Windows-1252; --encoding names another")


def _is_outside(entry: Entry, span_us: tuple[int, int]) -> bool:
    if not isinstance(entry.message, dict) or not isinstance(epoch := entry.message.get("epoch"), str):
        return False
    try:
        return not span_us[0] - _SPAN_MARGIN_US <= parse_clock(epoch)[0] <= span_us[1] + _SPAN_MARGIN_US
    except InputError:
        return False


def _completed(entries: Iterator[Entry], reading: Reading) -> Iterator[Entry]:
    complete = Supplier(reading).complete
    for entry in entries:
        if isinstance(entry.message, dict):
            try:
                complete(entry.message)
            except InputError as error:
                entry.message = error
        yield entry


def _with_velocities(entries: Iterator[Entry], reading: Reading) -> Iterator[Entry]:
    """An ephemeris of positions alone is smooth and dense, so its velocities follow from it.

    From its first such row on, the file is held. Other positions may be noisy, and are left to any fit that follows.
    """
    for entry in entries:
        if not (isinstance(row := entry.message, dict) and "position_km" in row and "velocity_km_s" not in row):
            yield entry
        elif entry.in_table:
            held = [entry]
            for later in entries:
                held.append(later)
                require_room(len(held))
            fill_velocities([one for one in held if one.in_table], reading.config)
            yield from held
        elif reading.is_receiver_log and reading.wants_whole_states:
            yield from _filled_in_pieces(chain([entry], entries), reading.config)
        else:
            yield entry


def _filled_in_pieces(entries: Iterator[Entry], config: Config) -> Iterator[Entry]:
    """A receiver's log may have no end. Each piece has the one before as its neighbours."""
    before: list[Entry] = []
    while piece := list(islice(entries, _PIECE_FIXES)):
        neighbours, before = before, [Entry(one.line, one.message, file=one.file) for one in piece]
        fill_velocities(neighbours + piece, config)
        yield from piece


def fill_velocities(entries: list[Entry], config: Config) -> set[int]:
    """Give each entry that has only a position its velocity, or the reason why none follows.

    Returns the numbers of the satellites that got any.
    """
    from tlecast.fitting.velocities import lacks_velocity, why_no_velocity, with_velocities

    bare = [one for one in entries if isinstance(one.message, dict) and not one.frames and lacks_velocity(one.message)]
    # Tables may overlap and differ, so each is taken by itself.
    groups: dict[str | None, list[Entry]] = defaultdict(list)
    for entry in bare:
        groups[entry.file if entry.in_table else None].append(entry)
    derived = set()
    for table, group in groups.items():
        filled = with_velocities([*map(_message, group)], config)
        causes = why_no_velocity(filled, config)
        for row, velocity_km_s in far_velocities(filled).items() if table is not None else ():
            filled[row] = filled[row] | {"velocity_km_s": velocity_km_s}
            causes.pop(row, None)
        for row, entry in enumerate(group):
            entry.message = causes.get(row, filled[row])
        derived |= {message["norad_id"] for row, message in enumerate(filled) if row not in causes}
    return derived


def without_superseded(entries: list[Entry]) -> list[Entry]:
    """Where two files' tables of one satellite overlap, only the rows of the one that begins later."""
    tables: dict[int, dict[str, list[tuple[int, Entry]]]] = defaultdict(lambda: defaultdict(list))
    for entry in entries:
        if entry.file and entry.in_table and isinstance(row := entry.message, dict):
            with suppress(InputError):
                tables[row["norad_id"]][entry.file].append((parse_clock(row["epoch"])[0], entry))
    superseded: set[int] = set()
    for by_file in tables.values():
        spans: list[tuple[int, int]] = []
        for rows in sorted(by_file.values(), key=lambda rows: rows[0][0])[::-1]:
            first_us, last_us = rows[0][0], rows[-1][0]
            later = [span for span in spans if span[0] <= last_us]
            superseded.update(id(one) for at_us, one in rows if any(start <= at_us <= stop for start, stop in later))
            spans.append((first_us, last_us))
    return [entry for entry in entries if id(entry) not in superseded]


def thinned(entries: Iterable[Entry], every_s: float) -> Iterator[Entry]:
    """The rows of an ephemeris file as single states, at least `every_s` apart. A skipped burn is passed on."""
    due_us: dict[int, float] = {}
    burnt: set[int] = set()
    for entry in entries:
        if entry.in_table and isinstance(row := entry.message, dict):
            norad_id, epoch_us = row["norad_id"], parse_clock(row["epoch"])[0]
            if "maneuver" in row:
                burnt.add(norad_id)
            if epoch_us < due_us.get(norad_id, epoch_us):
                continue
            due_us[norad_id] = epoch_us + every_s * 1e6
            entry.message = row | ({"maneuver": True} if norad_id in burnt else {})
            burnt.discard(norad_id)
        yield entry


def with_tables(entries: Iterable[Entry]) -> Iterator[Entry]:
    """Gather the rows of an ephemeris file into one `ephemeris` message for each satellite."""
    tables: dict[tuple[str, int], list[Entry]] = defaultdict(list)
    held = 0
    for entry in entries:
        if not (entry.in_table and isinstance(entry.message, dict)):
            yield entry
            continue
        (table := tables[entry.file, entry.message["norad_id"]]).append(entry)
        held += 1
        if len(table) > MAX_ROWS or held > MAX_HELD_STATES:
            limits = f"a table may have {MAX_ROWS:,} rows, and a file's tables {MAX_HELD_STATES:,} in all"
            yield Entry(
                entry.line, InputError("too_large", f"{limits}; split the file, or pass --every"), file=entry.file
            )
            return
    for table in tables.values():
        try:
            yield Entry(table[0].line, _ephemeris(table), file=table[0].file)
        except InputError as error:
            yield Entry(table[0].line, error, file=table[0].file)


def _message(entry: Entry) -> Map:
    assert isinstance(entry.message, dict)
    return entry.message


def _ephemeris(table: list[Entry]) -> Map:
    rows = [_message(entry) for entry in table]
    if len(rows) == 1:
        return rows[0]
    starts = [index for index, row in enumerate(rows) if index and row.get("maneuver")]
    labels = {(row["frame"], row["time_scale"], row.get("frame_epoch")) for row in rows}
    if len(labels) > 1 or any("keplerian" in row for row in rows):
        rows = [_in_teme(row) for row in rows]
    shared = {key: value for key, value in rows[0].items() if key not in _ROW_KEYS}
    sigmas = Sigmas.joined({entry.sigmas for entry in table if entry.sigmas})
    if sigmas.pairs or sigmas.is_faulty:
        own_scale, iers = time_scale_of(_message(table[0])), Config().iers
        scale = "UTC" if own_scale == time_scale_of(shared) else own_scale
        # The empty pair makes intake warn of it, here or in a worker.
        pairs: list[list[object]] = [[iso(iers.to_utc_us(at_us, scale)), km] for at_us, km in sigmas.pairs]
        shared["sigmas_km"] = pairs + [[None, None]] * sigmas.is_faulty
    return shared | {
        "type": "ephemeris",
        "epochs": [row["epoch"] for row in rows],
        "states": [[*row["position_km"], *row["velocity_km_s"]] for row in rows],
        "segment_starts": starts,
    }


def _in_teme(row: Map) -> Map:
    """The row as a vector in TEME and UTC. One message has one frame and time scale, while a file need not."""
    state = Intake(Config()).row(row)
    vectors = {"position_km": state.teme[:3], "velocity_km_s": state.teme[3:]}
    return row | vectors | {"epoch": iso(state.epoch_us), "time_scale": "UTC", "frame": "TEME", "frame_epoch": None}
