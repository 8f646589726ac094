"""`convert` and `fit`: from a file of states to TLEs."""

import gc
from argparse import Namespace
from collections import defaultdict
from collections.abc import Iterator
from itertools import chain, islice

from tlecast.api import convert_inputs, rows_of
from tlecast.cli.common import Results, config_of, input_of, note, reading_of, with_progress
from tlecast.config import Config
from tlecast.errors import InputError
from tlecast.formats.states import read_entries
from tlecast.intake.message import Intake
from tlecast.messages import Reject, Tle, reject_of
from tlecast.orbit.state import Ephemeris, State
from tlecast.orbit.time import parse_utc


def _inputs(args: Namespace, config: Config) -> Iterator[State | Ephemeris | Reject]:
    reading, intake = reading_of(args, config), Intake(config)
    from_ballistic = reading.supplied.get("bstar") if args.bstar is None else None
    for entry in with_progress(read_entries(args.file, reading)):
        given = input_of(entry, intake)
        if from_ballistic and isinstance(given, State) and given.bstar == from_ballistic:
            given.bstar_source = "ballistic"
        yield given
    for text in reading.notes:
        note(f"{args.file}: {text}")


def convert(args: Namespace) -> int:
    # Batches make no cycles, and collecting would walk each one many times.
    gc.set_threshold(100_000)
    answers = convert_inputs(_inputs(args, config_of(args)), args.method, args.model)
    # A file that is no use must fail before any header is printed.
    return Results().write(chain(list(islice(answers, 1)), answers), args.format)


def fit(args: Namespace) -> int:
    from tlecast.fitting.state_fit import fit_states

    config = config_of(args)
    start_us = parse_utc(args.start, "--start") if args.start else -(2**62)
    stop_us = parse_utc(args.stop, "--stop") if args.stop else 2**62
    answers: list[Tle | Reject] = []
    by_satellite: dict[int, list[State]] = defaultdict(list)
    for row in rows_of(_inputs(args, config)):
        if isinstance(row, Reject):
            answers.append(row)
        elif start_us <= row.epoch_us <= stop_us:
            by_satellite[row.norad_id].append(row)
    for norad_id, states in by_satellite.items():
        try:
            answers.append(fit_states(states, args.method, config.iers))
        except InputError as error:
            answers.append(reject_of(error, norad_id))
    if not answers:
        raise InputError("no_states", "no state lies between --start and --stop")
    status = Results().write(answers, args.format)
    return status if any(isinstance(answer, Tle) for answer in answers) else 2
