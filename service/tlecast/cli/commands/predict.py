"""`predict`: from a file of states or tables to the TLEs and products for the hours ahead."""

import os
import sys
from argparse import Namespace
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from pathlib import Path

import msgspec

from tlecast.cli import plot, pool
from tlecast.cli.common import Results, config_of, entries_of, note, reading_of
from tlecast.cli.summary import summary_of
from tlecast.config import Config
from tlecast.errors import InputError
from tlecast.formats.readers.states import name_of
from tlecast.formats.writers import oem_output, pointing_table
from tlecast.formats.writers.tle_series import series_of
from tlecast.formats.writers.tle_text import WRITERS, Elements, write_each
from tlecast.messages import Reject, to_json, to_json_lines
from tlecast.pipeline.from_files.look_ahead import Outcome, predict_all
from tlecast.pointing.outlook import Outlook
from tlecast.predictor import NO_FORECAST, lacks_forecast, logs_of, request_of, step_us_of

_PRODUCT_SUFFIXES = {"jsonl": ".jsonl", "series": ".json", "oem": ".oem", "pointing": ".csv"}
_DEFAULT_STEPS_S = {"oem": oem_output.DEFAULT_STEP_S, "pointing": pointing_table.DEFAULT_STEP_S}
_MOST_SUMMARIES = 5
"""More would push the first off the screen."""


def predict(args: Namespace) -> int:
    config = _checked_config(args)
    reading, report = reading_of(args, config), _Report(args)
    # A bad flag must not wait for a long file.
    request_of(args.start, args.hours, args.delay, reading)
    reading.is_averaged = True
    logs, rejects = logs_of(entries_of(args.paths, reading), config, args.norad_id, args.delay)
    report.refuse_all(rejects)
    if not logs:
        raise InputError("no_states", f"{name_of(args.paths)} has no usable state{' of `only`' if config.only else ''}")
    if lacks_forecast(config):
        note(NO_FORECAST)
    norad_ids = {log.norad_id for log in logs}
    satellites = len(norad_ids)
    if satellites > 1 and args.format in ("series", "oem") and not args.output_dir:
        note(f"the {satellites} satellites' documents follow one another; --output-dir writes a file for each")

    request = request_of(args.start, args.hours, args.delay, reading)
    with pool.refiners(pool.process_count(satellites, args.processes)) as map_all:
        outlooks = report.outlooks(predict_all(logs, request, config, map_all))
        # A file that is no use must fail before any header is printed.
        if not (first := list(islice(outlooks, 1))):
            return 2
        if args.format in _PRODUCT_SUFFIXES:
            listed = [one for one in config.satellite if one.norad_id in norad_ids]
            pointing = pointing_table.PointingTable(config.station, listed, args.frequency_hz)
            _write_products(chain(first, outlooks), pointing, args, report)
        else:
            _write_tles(chain(first, outlooks), args, report)
    report.close()
    return report.status if report.unwritten < report.predicted else 2


def _checked_config(args: Namespace) -> Config:
    """The configuration with the chosen stations alone, once the flags are known to go together."""
    config = config_of(args)
    if args.station:
        config = msgspec.structs.replace(config, station=tuple(dict.fromkeys(map(config.station_named, args.station))))
    if args.format == "pointing" and not config.station:
        raise InputError("unknown_station", "--format pointing needs --config with a [[station]] table")
    if args.step and args.format not in _DEFAULT_STEPS_S:
        raise InputError("bad_field", "--step goes with --format oem or pointing")
    if args.step:
        step_us_of(args.step)
    if args.frequency_hz and args.format != "pointing":
        raise InputError("bad_field", "--frequency-hz goes with --format pointing")
    if args.plot:
        plot.check_plot(args.plot)
    return config


class _Report(Results):
    """Tells on standard error what became of each satellite, and keeps what the summary and the plot need."""

    def __init__(self, args: Namespace) -> None:
        super().__init__()
        self.predicted = self.unwritten = 0
        self._args, self._summaries, self._plotted = args, list[str](), list[Outlook]()

    def refuse_all(self, rejects: Iterable[Reject]) -> None:
        for one in rejects:
            self.reject(one)
        self.note_rest()

    def refuse_output(self, cause: str) -> None:
        self.unwritten += 1
        self.refuse(cause)

    def outlooks(self, outcomes: Iterable[Outcome]) -> Iterator[Outlook]:
        for outcome in outcomes:
            self.refuse_all(outcome.rejects)
            outlook = outcome.outlook
            for text in chain(outcome.remarks, self._warnings(outlook) if outlook else ()):
                note(f"satellite {outcome.norad_id}: {text}")
            if outlook and outcome.evidence:
                self.predicted += 1
                if self.predicted <= _MOST_SUMMARIES and (self._args.summary or sys.stderr.isatty()):
                    self._summaries += summary_of(outlook, outcome.evidence)
                if self._args.plot and self.predicted <= plot.MOST_SATELLITES:
                    self._plotted.append(outlook)
                yield outlook

    def _warnings(self, outlook: Outlook) -> Iterator[str]:
        codes = [code for day in outlook.days for code in day.warnings]
        codes += [code for plan in outlook.passes.values() for code in plan.warnings]
        if codes:
            yield f"warnings: {', '.join(dict.fromkeys(codes))}"
        if self._args.format in WRITERS and not self._args.station:
            # These formats have no place for a window.
            for day in outlook.days:
                if "maneuver_ahead" in day.warnings:
                    yield f"the orbit changes at {str(day.valid_until)[:19]}, and the next TLE takes over there"
        if (self._args.station or self._args.format == "pointing") and not outlook.passes_in_order():
            yield "there is no pass in this span"

    def close(self) -> None:
        sys.stdout.flush()
        if self._summaries:
            print(*self._summaries, sep="\n", file=sys.stderr)
            if self.predicted > _MOST_SUMMARIES:
                print(f"and {self.predicted - _MOST_SUMMARIES:,} more satellites", file=sys.stderr)
        if self._plotted:
            plot.draw(self._plotted, self._args.plot)
            if self.predicted > len(self._plotted):
                note(f"the plot shows the first {len(self._plotted)} satellites; --norad-id chooses another")


def _write_tles(outlooks: Iterable[Outlook], args: Namespace, report: _Report) -> None:
    def sets() -> Iterator[Elements]:
        for outlook in outlooks:
            if args.format.endswith("le") and outlook.days[0].line1 is None:
                advice = "give its [[satellite]] an alias, or use an omm format"
                report.refuse_output(f"{outlook.norad_id} does not fit in a TLE; {advice}")
            elif args.station:
                yield from (one for _, one in outlook.passes_in_order())
            else:
                yield from outlook.days

    if args.output_dir:
        for path in write_each(sets(), args.format, Path(args.output_dir)):
            print(path)
    else:
        sys.stdout.writelines(WRITERS[args.format](sets()))


def _write_products(
    outlooks: Iterable[Outlook], pointing: pointing_table.PointingTable, args: Namespace, report: _Report
) -> None:
    header = pointing.header if args.format == "pointing" else ""
    if not args.output_dir:
        sys.stdout.write(header)
    for outlook in outlooks:
        try:
            if args.output_dir:
                path = Path(args.output_dir, f"{outlook.norad_id}{_PRODUCT_SUFFIXES[args.format]}")
                _write_whole(path, chain([header], _product(outlook, pointing, args)))
                print(path)
            else:
                sys.stdout.writelines(_product(outlook, pointing, args))
        except InputError as error:
            report.refuse_output(f"satellite {outlook.norad_id}: {error} [{error.code}]")


def _product(outlook: Outlook, pointing: pointing_table.PointingTable, args: Namespace) -> Iterable[str]:
    if args.format == "jsonl":
        return [to_json_lines([*outlook.days, *outlook.passes.values()]).decode()]
    if args.format == "series":
        return [to_json(series_of(outlook)).decode(), "\n"]
    step_us = step_us_of(args.step or _DEFAULT_STEPS_S[args.format])
    if args.format == "oem":
        return oem_output.oem_text(outlook, step_us)
    return pointing.rows(outlook, step_us)


def _write_whole(path: Path, pieces: Iterable[str]) -> None:
    """A program that watches the folder never sees half a file."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        with draft.open("w", encoding="utf-8", newline="") as file:
            file.writelines(pieces)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
