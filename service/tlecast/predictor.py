"""`tlecast.predict`: what lies ahead of one satellite."""

import os
from collections.abc import Callable, Iterable, Iterator
from datetime import datetime
from itertools import groupby, islice
from typing import Any, TypeVar

from tlecast.config import Config
from tlecast.errors import InputError, quoted
from tlecast.fitting.velocities import lacks_velocity
from tlecast.formats.readers.entry import Entry, Reading, require_room
from tlecast.formats.readers.states import fill_velocities, read_entries, with_tables
from tlecast.formats.writers import oem_output, pointing_table
from tlecast.formats.writers.tle_series import series_of
from tlecast.intake.fields import Message, clock_of
from tlecast.intake.message import Intake, reject_for
from tlecast.messages import STATE_PREFIX, Map, Passes, Reject, Tle
from tlecast.orbit.state import Ephemeris, State
from tlecast.orbit.time import SECOND_US, now_us, within_tle_years
from tlecast.own_process import apart
from tlecast.pipeline.from_files.file_log import FileLog
from tlecast.pipeline.from_files.launch import delayed
from tlecast.pipeline.from_files.look_ahead import MapAll, Request, predict_all
from tlecast.pipeline.from_files.steps import head_of
from tlecast.pipeline.refine import has_forecast
from tlecast.pointing.outlook import Outlook

NO_FORECAST = (
    "the forecast extra is not installed, so SGP4 predicts from the states: expect to miss by kilometres within a day. "
    "With tlecast[forecast], a few states give tens of metres, and each pass gets a TLE of its own"
)
_STEPS_S = (0.01, 86400.0)
"""By choice, from faster than any antenna is commanded to slower than any table can be interpolated."""
_LONGEST_DELAY_S = 1e9
"""Thirty years; it only keeps the arithmetic finite."""
_BATCH = 256
"""States that are checked together, which is ten times as quick. One bad state costs its batch that gain."""
_DEFAULTS = Config()
_Given = TypeVar("_Given")
_Result = TypeVar("_Result")


class Prediction:
    """One satellite's TLEs and passes over a span, and the products that are made from them."""

    def __init__(self, outlook: Outlook, rejects: list[Reject], remarks: list[str], config: Config = _DEFAULTS) -> None:
        self._outlook, self._own = outlook, [one for one in config.satellite if one.norad_id == outlook.norad_id]
        self.days: list[Tle] = outlook.days
        """The day's TLEs in time order, with adjoining windows."""
        self.passes: dict[str, Passes] = {station.name: plan for station, plan in outlook.passes.items()}
        """By the station's name."""
        self.rejects = rejects
        """The inputs that were bad or held, and so not used."""
        self.remarks = remarks
        """What a person should know, as sentences."""

    def series(self) -> Map:
        """TLEs with adjoining windows, as AWS Ground Station takes them."""
        return series_of(self._outlook)

    def oem(self, step_s: float = oem_output.DEFAULT_STEP_S) -> str:
        """The orbit as a CCSDS OEM."""
        return "".join(oem_output.oem_text(self._outlook, step_us_of(step_s)))

    def pointing(self, step_s: float = pointing_table.DEFAULT_STEP_S, frequency_hz: float | None = None) -> str:
        """Look angles over the passes as CSV; with a downlink's frequency, its Doppler shift too."""
        if not self.passes:
            raise InputError("unknown_station", "a pointing table needs a station in the configuration")
        table = pointing_table.PointingTable(self._outlook.passes, self._own, frequency_hz)
        return "".join([table.header, *table.rows(self._outlook, step_us_of(step_s))])


def predict(
    states: Iterable[Message] | str | os.PathLike[str],
    *,
    start: str | datetime | None = None,
    hours: float = 24.0,
    delay_s: float | None = None,
    norad_id: int | None = None,
    config: Config = _DEFAULTS,
) -> Prediction:
    """The best TLEs for `hours` from `start`, with the passes over the stations of `config`.

    `states` is one satellite's `state` and `ephemeris` maps, or the path of any file of them. `start` is UTC or `now`,
    and by default the last state's epoch or a table's first. `delay_s` is a launch slip. `norad_id` supplies the
    number that a file lacks, or chooses one of several satellites. Raises `InputError` if nothing can be predicted.
    """
    supplied = {"norad_id": norad_id} if norad_id else {}
    reading = Reading(supplied, config.satellite, config=config, is_held_whole=True, is_averaged=True)
    if isinstance(states, str | os.PathLike):
        entries: Iterable[Entry] = read_entries(os.fspath(states), reading)
    else:
        maps: Iterable[Any] = [states] if isinstance(states, dict) else states
        entries = (Entry(0, supplied | one if isinstance(one, dict) else one) for one in maps)
    # A bad argument must not wait for a long file.
    request_of(start, hours, delay_s, reading)
    logs, rejects = logs_of(entries, config, norad_id, delay_s)
    if (count := len(logs)) > 1:
        raise InputError("bad_field", f"the states are of {count} satellites; choose one with norad_id", "norad_id")
    map_all: MapAll = _apart if config.forecast and has_forecast() else map
    for outcome in predict_all(logs, request_of(start, hours, delay_s, reading), config, map_all):
        rejects += outcome.rejects
        if outcome.outlook:
            lacking = [NO_FORECAST] if lacks_forecast(config) else []
            return Prediction(outcome.outlook, rejects, [*reading.notes, *lacking, *outcome.remarks], config)
    if not rejects:
        raise InputError("no_states", "there are no states")
    raise InputError(rejects[-1].code, rejects[-1].message, rejects[-1].field)


def lacks_forecast(config: Config) -> bool:
    return config.forecast and not has_forecast()


def request_of(start: str | datetime | None, hours: float, delay_s: float | None, reading: Reading) -> Request:
    """The checked request. `reading` has been read to its end."""
    if isinstance(start, str) and start.lower() == "now":
        start_us: int | None = now_us() // SECOND_US * SECOND_US
    else:
        start_us = None if start is None else within_tle_years(clock_of(start, "start")[0], "start")
    if not abs(delay_s or 0.0) < _LONGEST_DELAY_S:
        raise InputError("bad_field", f"the delay {quoted(delay_s)} is not a usable number of seconds", "delay_s")
    is_launch = delay_s is not None or reading.is_separation
    return Request(start_us, hours, is_launch)


def step_us_of(step_s: float) -> int:
    least_s, most_s = _STEPS_S
    if not least_s <= step_s <= most_s:
        raise InputError("bad_field", f"the step is {quoted(step_s)} s; give {least_s:g} to {most_s:g}", "step_s")
    return round(step_s * SECOND_US)


def logs_of(
    entries: Iterable[Entry], config: Config, norad_id: int | None, delay_s: float | None
) -> tuple[list[FileLog], list[Reject]]:
    """Each satellite's sound inputs, and the rejects. Of several satellites, `norad_id` or `only` chooses."""
    logs: dict[int, FileLog] = {}
    rejects, held, delay_us = [], 0, round((delay_s or 0.0) * SECOND_US)
    for given in _checked(_with_velocities(with_tables(entries), config), Intake(config)):
        if isinstance(given, Reject):
            rejects.append(given)
            continue
        if (number := head_of(given).norad_id) not in logs:
            logs[number] = FileLog(number)
        held -= len(log := logs[number])
        log.add(delayed(given, delay_us, config.iers) if delay_us else given)
        require_room(held := held + len(log))
    for log in logs.values():
        log.finish()
    is_there = norad_id in logs or any(one.norad_id == norad_id for one in rejects)
    if chosen := {norad_id} if norad_id and is_there else set(config.only):
        logs = {number: log for number, log in logs.items() if number in chosen}
        rejects = [one for one in rejects if one.norad_id is None or one.norad_id in chosen]
    return list(logs.values()), rejects


def _with_velocities(entries: Iterable[Entry], config: Config) -> Iterator[Entry]:
    """Positions alone are held until the end, since each needs its neighbours."""
    held = []
    for entry in entries:
        # A recording may hold other topics, which a worker would not have heard.
        if entry.frames and not entry.frames[0].startswith(STATE_PREFIX):
            continue
        if lacks_velocity(entry.message):
            held.append(entry)
            require_room(len(held))
        else:
            yield entry
    fill_velocities(held, config)
    yield from held


def _checked(entries: Iterator[Entry], intake: Intake) -> Iterator[State | Ephemeris | Reject]:
    for is_map, run in groupby(entries, lambda entry: isinstance(entry.message, dict) and not entry.frames):
        while batch := list(islice(run, _BATCH)):
            table = intake.as_table([entry.message for entry in batch]) if is_map else None
            yield from table.rows() if table else (_checked_alone(entry, intake) for entry in batch)


def _checked_alone(entry: Entry, intake: Intake) -> State | Ephemeris | Reject:
    if entry.frames:
        return intake.read_frames(entry.frames)
    given = reject_for(entry.message, None) if isinstance(entry.message, InputError) else intake.read(entry.message)
    if isinstance(given, Reject) and entry.place:
        given.message = f"{entry.place}: {given.message}"
    return given


def _apart(work: Callable[[_Given], _Result], given: list[_Given]) -> Iterator[_Result]:
    return (apart(work, one) for one in given)
