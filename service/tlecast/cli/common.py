"""What the commands share: settings, reading a state file, and writing results."""

import sys
import time
from argparse import Namespace
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import TypeVar

from tlecast.config import LARGEST_BSTAR, Config, Station
from tlecast.errors import InputError, quoted
from tlecast.formats.config_file import load_config
from tlecast.formats.readers.entry import Entry, Reading
from tlecast.intake.fields import frame_of, time_scale_of
from tlecast.intake.message import Intake, bstar_from_ballistic
from tlecast.messages import Map, Outgoing, Reject, Tle, reject_of, to_json_lines
from tlecast.orbit.state import Ephemeris, State
from tlecast.orbit.time import iso, parse_utc

_Item = TypeVar("_Item")
_MOST_TOLD = 5
"""By choice, enough to show what the rows of one cause have in common."""
_QUIET_S = 2.0
"""By choice, how long a person waits before wanting a sign of progress."""


def config_of(args: Namespace) -> Config:
    config = load_config(
        getattr(args, "config", None),
        {key: getattr(args, key, None) for key in Config.__struct_fields__ if key not in ("station", "version")},
    )
    if getattr(args, "iers_file", None):
        config.iers.load()
    return config


def station_of(args: Namespace, config: Config) -> Station:
    if args.station:
        return config.station_named(args.station)
    if len(config.station) != 1:
        raise InputError("unknown_station", "pass --station NAME, and --config with that [[station]] table")
    return config.station[0]


def reading_of(args: Namespace, config: Config) -> Reading:
    given = vars(args)
    supplied: Map = {key: given.get(key) for key in ("norad_id", "frame", "time_scale", "tle_epoch", "bstar")}
    if ballistic := given.get("ballistic") or given.get("half_ballistic"):
        supplied["bstar"] = bstar_from_ballistic(ballistic, halved=not args.ballistic)
    supplied = {key: value for key, value in supplied.items() if value is not None}
    for key, check in (("frame", frame_of), ("time_scale", time_scale_of)):
        if key in supplied:
            check(supplied)
    # A bad flag is one error, not one for each state.
    if "tle_epoch" in supplied:
        supplied["tle_epoch"] = iso(parse_utc(args.tle_epoch, "--tle-epoch"))
    if not abs(supplied.get("bstar", 0.0)) <= LARGEST_BSTAR:
        raise InputError("bad_field", f"B* is {supplied['bstar']:g}; give one within {LARGEST_BSTAR:g} of zero")
    try:
        "".encode(args.encoding or "utf-8")
    except LookupError:
        raise InputError("bad_field", f"--encoding {quoted(args.encoding)} is unknown; try cp1252 or cp949") from None
    return Reading(
        supplied,
        config.satellite,
        args.date_order,
        args.encoding,
        columns=args.columns,
        epoch_format=args.epoch_format,
        object_name=args.object,
        config=config,
        span_us=_span_of(args),
        is_held_whole=given.get("command") in ("fit", "predict") or bool(given.get("watch")),
        wants_velocities=given.get("command") != "fit",
        wants_whole_states=given.get("command") not in ("fit", "predict"),
    )


def _span_of(args: Namespace) -> tuple[int, int] | None:
    if args.command != "fit" or not (args.start or args.stop):
        return None
    start_us = parse_utc(args.start, "--start") if args.start else -(2**62)
    return start_us, parse_utc(args.stop, "--stop") if args.stop else 2**62


def entries_of(paths: Sequence[str], reading: Reading) -> Iterator[Entry]:
    """The entries of these files and folders. The readers' notes follow them, even where a file proves no use."""
    from tlecast.formats.readers.states import read_entries

    is_lone = len(paths) == 1 and not Path(paths[0]).is_dir()
    try:
        yield from with_progress(read_entries(paths, reading))
    finally:
        for text in reading.notes:
            note(f"{paths[0]}: {text}" if is_lone else text)


def input_of(entry: Entry, intake: Intake) -> State | Ephemeris | Reject:
    """The checked entry. A recorded message is judged as the worker judged it; a file's reject names its line."""
    if entry.frames:
        return intake.read_frames(entry.frames)
    given = reject_of(entry.message) if isinstance(entry.message, InputError) else intake.read(entry.message)
    if isinstance(given, Reject):
        given.message = f"{entry.place}: {given.message}"
    return given


def note(text: object) -> None:
    print(f"tlecast: {text}", file=sys.stderr)


def with_progress(items: Iterable[_Item], unit: str = " states") -> Iterator[_Item]:
    """The items, with a bar on a terminal once they prove slow."""
    items, slow_s = iter(items), time.monotonic() + _QUIET_S
    if not sys.stderr.isatty():
        yield from items
    for count, item in enumerate(items, 1):
        yield item
        if time.monotonic() > slow_s:
            from tqdm import tqdm

            yield from tqdm(items, initial=count, unit=unit, mininterval=0.2, leave=False)


class Results:
    """Writes answers to standard output, tells of rejects, and keeps the exit status."""

    def __init__(self) -> None:
        self.status = 0
        self._counts = Counter[str]()

    def refuse(self, cause: object) -> None:
        self.status = 1
        note(cause)

    def note_some(self, cause: str, text: str) -> None:
        """Tells of the first few of each cause. `note_rest` then counts the others."""
        self._counts[cause] += 1
        if self._counts[cause] <= _MOST_TOLD:
            note(text)

    def note_rest(self) -> None:
        for cause, count in self._counts.items():
            if count > _MOST_TOLD:
                note(f"and {count - _MOST_TOLD:,} more with {cause}")
        self._counts.clear()

    def reject(self, one: Reject, place: str = "") -> None:
        """`place` leads the line; by default the satellite does."""
        self.status = 1
        place = place or (f"satellite {one.norad_id}" if one.norad_id else "")
        self.note_some(f"the fault {one.code}", f"{place}{': ' * bool(place)}{one.message} [{one.code}]")

    def write(self, answers: Iterable[Outgoing], style: str, together: int = 256) -> int:
        if style == "jsonl":
            answers = iter(answers)
            while some := list(islice(answers, together)):
                self.status |= Reject in map(type, some)
                sys.stdout.buffer.write(to_json_lines(some))
                sys.stdout.buffer.flush()
        else:
            from tlecast.formats.writers.tle_text import WRITERS

            sys.stdout.writelines(WRITERS[style](self._tles(answers, needs_lines=style.endswith("le"))))
        return self.status

    def _tles(self, answers: Iterable[Outgoing], needs_lines: bool) -> Iterator[Tle]:
        try:
            for answer in answers:
                if isinstance(answer, Reject):
                    self.reject(answer)
                elif isinstance(answer, Tle) and needs_lines and answer.line1 is None:
                    self.status, advice = 1, "give its [[satellite]] an alias, or use an omm format"
                    self.note_some("too large a number", f"{answer.norad_id} does not fit in a TLE; {advice}")
                elif isinstance(answer, Tle):
                    if answer.warnings:
                        error_m = answer.solver.max_m or answer.solver.printed_error_m
                        codes, where = ", ".join(answer.warnings), f"{answer.norad_id} at {answer.state_epoch}"
                        self.note_some(
                            f"the warning {codes}", f"satellite {where}: {codes} (misses by {error_m:,.0f} m)"
                        )
                    yield answer
        finally:
            self.note_rest()
