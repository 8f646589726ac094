"""Any file of states, recognised by its content."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from pathlib import Path

from tlecast.config import Config
from tlecast.errors import InputError
from tlecast.formats.readers.entry import MAX_HELD_STATES, Entry, Lines, Reading, require_room
from tlecast.formats.readers.registry import read_by_content
from tlecast.formats.readers.sigmas import Sigmas
from tlecast.formats.recording import MAGIC, read_recording
from tlecast.formats.text.decoding import InputFile, Source
from tlecast.intake.fields import MAX_ROWS, time_scale_of
from tlecast.messages import Map
from tlecast.orbit.time import HOUR_US, iso, parse_clock

_ROW_KEYS = ("epoch", "position_km", "velocity_km_s", "keplerian")
_SPAN_MARGIN_US = 6 * HOUR_US
"""Covers any time scale, and the neighbours from which the velocities at a span's ends are derived."""


def read_entries(source: Source, reading: Reading) -> Iterator[Entry]:
    """Streams the file. A fault in one state is an entry; a file that is no use at all raises."""
    with InputFile(source, reading.encoding) as file:
        reading.file_name = Path(file.name).name
        try:
            is_recording = file.head.startswith(MAGIC)
            entries = read_recording(file, reading) if is_recording else _read(file, reading)
            if reading.wants_velocities:
                entries = _with_velocities(entries, reading)
            count, is_empty = 0, True
            for entry in entries:
                is_empty = False
                if reading.span_us and _is_outside(entry, reading.span_us):
                    continue
                count += 1
                if reading.is_held_whole:
                    if isinstance(entry.message, dict) and isinstance(epochs := entry.message.get("epochs"), list):
                        count += len(epochs[1:])
                    require_room(count)
                yield entry
            if is_empty and not is_recording:
                raise InputError("no_states", "there are no states in it")
        except InputError as error:
            raise error if error.code == "unreadable" else error.at(file.name) from None
        reading.may_end_early &= not file.ends_in_newline
        if file.guessed_code_page:
            reading.note("the file is not UTF-8, so names were read as Windows-1252; --encoding names another")


def _is_outside(entry: Entry, span_us: tuple[int, int]) -> bool:
    if not isinstance(entry.message, dict) or not isinstance(epoch := entry.message.get("epoch"), str):
        return False
    try:
        return not span_us[0] - _SPAN_MARGIN_US <= parse_clock(epoch)[0] <= span_us[1] + _SPAN_MARGIN_US
    except InputError:
        return False


def _numbered(file: InputFile, reading: Reading) -> Lines:
    for row in enumerate(file.lines(), 1):
        if not file.ends_in_newline:
            reading.unended_line = row[0]
        yield row


def _read(file: InputFile, reading: Reading) -> Iterator[Entry]:
    for entry in read_by_content(_numbered(file, reading), reading):
        if isinstance(entry.message, dict):
            try:
                _complete(entry.message, reading)
            except InputError as error:
                entry.message = error
        yield entry


def _complete(message: Map, reading: Reading) -> None:
    if reading.epoch_format:
        from tlecast.formats.text.epochs import read_counts

        read_counts(message, reading)
    for key, value in reading.supplied.items():
        if message.get(key) is None:
            message[key] = value
    for key in ("epoch", "tle_epoch"):
        if type(text := message.get(key)) is str and not (text[10:11] == "T" and text[4] == "-" and text[-1].isdigit()):
            from tlecast.formats.text.spelling import iso_spelling

            scale = message.get("time_scale") if key == "epoch" else "UTC"
            message[key] = iso_spelling(text, reading.date_order, scale, key)
        elif key == "epoch" and type(text) in (int, float):
            from tlecast.formats.text.epochs import bare_number_error

            raise bare_number_error(str(text)[:40])


def _with_velocities(entries: Iterator[Entry], reading: Reading) -> Iterator[Entry]:
    """An ephemeris of positions alone is smooth and dense, so its velocities follow from it.

    From its first such row on, the file is held. Positions outside an ephemeris may be noisy, and are left for a fit.
    """
    for entry in entries:
        if (
            entry.in_table
            and isinstance(row := entry.message, dict)
            and "position_km" in row
            and "velocity_km_s" not in row
        ):
            held = [entry]
            for later in entries:
                held.append(later)
                require_room(len(held))
            fill_velocities(held, reading.config)
            yield from held
        else:
            yield entry


def fill_velocities(entries: list[Entry], config: Config) -> set[int]:
    """Give each entry that has only a position its velocity, or the reason why none follows.

    Returns the numbers of the satellites that got any.
    """
    from tlecast.fitting.velocities import lacks_velocity, why_no_velocity, with_velocities

    bare = [one for one in entries if isinstance(one.message, dict) and not one.frames and lacks_velocity(one.message)]
    filled = with_velocities([*map(_message, bare)], config)
    causes = why_no_velocity(filled, config)
    for row, entry in enumerate(bare):
        entry.message = causes.get(row, filled[row])
    return {message["norad_id"] for row, message in enumerate(filled) if row not in causes}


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
    tables: dict[int, list[Entry]] = defaultdict(list)
    held = 0
    for entry in entries:
        if not (entry.in_table and isinstance(entry.message, dict)):
            yield entry
            continue
        (table := tables[entry.message["norad_id"]]).append(entry)
        held += 1
        if len(table) > MAX_ROWS or held > MAX_HELD_STATES:
            limits = f"a table may have {MAX_ROWS:,} rows, and a file's tables {MAX_HELD_STATES:,} in all"
            yield Entry(entry.line, InputError("too_large", f"{limits}; split the file, or pass --every"))
            return
    for table in tables.values():
        try:
            yield Entry(table[0].line, _ephemeris(table))
        except InputError as error:
            yield Entry(table[0].line, error)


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
    from tlecast.intake.message import Intake

    state = Intake(Config()).row(row)
    vectors = {"position_km": state.teme[:3], "velocity_km_s": state.teme[3:]}
    return row | vectors | {"epoch": iso(state.epoch_us), "time_scale": "UTC", "frame": "TEME", "frame_epoch": None}
