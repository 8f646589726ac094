"""`convert` and `fit`: from a file of states to TLEs."""

import gc
from argparse import Namespace
from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from typing import TYPE_CHECKING

from tlecast.api import convert_inputs, rows_of
from tlecast.cli import output_dir
from tlecast.cli.common import Results, config_of, entries_of, input_of, note, reading_of
from tlecast.config import Config
from tlecast.errors import InputError
from tlecast.formats.readers.entry import Entry
from tlecast.formats.readers.states import fill_velocities, without_superseded
from tlecast.intake.message import Intake
from tlecast.messages import Reject, Tle, reject_of
from tlecast.orbit.state import Ephemeris, State
from tlecast.orbit.time import parse_utc

if TYPE_CHECKING:
    from tlecast.pipeline.from_files.state_fit import StateFit

_ADVICE = {
    "maneuver": "a burn comes before the span, and the TLE is wrong before it; --tle-epoch chooses another arc",
    "maneuver_suspected": "a burn seems to border the span, and the TLE is wrong beyond it; --tle-epoch picks an arc",
    "maneuver_ahead": "a burn follows the span, and the TLE is wrong after it",
    "arc_shortened": "no TLE follows the whole arc well, so a part was fitted; --start fits all from that time on",
    "short_arc": "the span is too short to predict from: a day later the TLE may miss by tens of kilometres",
}


def _inputs(
    paths: list[str], args: Namespace, config: Config, derived: set[int] | None = None
) -> Iterator[State | Ephemeris | Reject]:
    """With `derived`, positions alone get velocities, and their satellites' numbers are added to it."""
    reading, intake = reading_of(args, config), Intake(config)
    from_ballistic = reading.supplied.get("bstar") if args.bstar is None else None
    entries: Iterable[Entry] = entries_of(paths, reading)
    if derived is not None:
        entries = list(entries)
        derived |= fill_velocities(entries, config)
        entries = without_superseded(entries)
    for entry in entries:
        given = input_of(entry, intake)
        if from_ballistic and isinstance(given, State) and given.bstar == from_ballistic:
            given.bstar_source = "ballistic"
        yield given


def convert(args: Namespace) -> int:
    # Batches make no cycles, and collecting would walk each one many times.
    gc.set_threshold(100_000)
    answers = convert_inputs(_inputs([args.file], args, config_of(args)), args.method, args.model)
    # A file that is no use must fail before any header is printed.
    return output_dir.write(Results(), chain(list(islice(answers, 1)), answers), args)


def fit(args: Namespace) -> int:
    from tlecast.pipeline.from_files.state_fit import fit_arc

    config = config_of(args)
    start_us = parse_utc(args.start, "--start") if args.start else -(2**62)
    stop_us = parse_utc(args.stop, "--stop") if args.stop else 2**62
    answers: list[Tle | Reject] = []
    by_satellite: dict[int, list[State]] = defaultdict(list)
    derived: set[int] = set()
    for row in rows_of(_inputs(args.paths, args, config, derived)):
        if isinstance(row, Reject):
            answers.append(row)
        elif start_us <= row.epoch_us <= stop_us:
            by_satellite[row.norad_id].append(row)
    for norad_id, states in by_satellite.items():
        try:
            made = fit_arc(
                states, args.method, config, derived_velocities=norad_id in derived, may_shorten=not args.start
            )
        except InputError as error:
            answers.append(reject_of(error, norad_id))
        else:
            answers.append(made.tle)
            for remark in _remarks(made):
                note(f"satellite {norad_id}: {remark}")
    if not answers:
        raise InputError("no_states", "no state lies between --start and --stop")
    status = output_dir.write(Results(), answers, args)
    return status if any(isinstance(answer, Tle) for answer in answers) else 2


def _remarks(made: "StateFit") -> Iterator[str]:
    """Which states a fit used, and when its TLE holds."""
    tle = made.tle
    first, last = (str(epoch).partition(".")[0] for epoch in (tle.valid_from, tle.valid_until))
    yield (
        f"fitted {made.used:,} states from {first} to {last} UTC. The TLE holds for that span, where it misses them "
        f"by {tle.solver.max_m:,.0f} m at most, and its error grows outside it"
    )
    if made.dropped:
        yield f"dropped {made.dropped:,} bad {'fix' if made.dropped == 1 else 'fixes'}: {made.causes}"
    yield from (text for code, text in _ADVICE.items() if code in tle.warnings)
    yield "for the TLEs of a given day, run `tlecast predict`"
