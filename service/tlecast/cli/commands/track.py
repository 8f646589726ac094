"""`track`: a rotator on the worker's TLEs, or on those of a file."""

import threading
import time
from argparse import Namespace
from collections.abc import Callable, Collection
from contextlib import ExitStack, closing, suppress
from pathlib import Path

from tlecast.cli.commands.tles import tles_of
from tlecast.cli.common import Results, config_of, station_of
from tlecast.cli.listener import Listener
from tlecast.cli.signals import stop_on_signals
from tlecast.config import Config, Station
from tlecast.errors import InputError, quoted
from tlecast.log import Log, make_log
from tlecast.orbit.time import HOUR_US, SECOND_US, now_us, parse_utc
from tlecast_clients.rotator.rotctld import Mount, Position
from tlecast_clients.rotator.sources import FromFile, FromWorker
from tlecast_clients.rotator.tracker import Settings, Tracker

_LONGEST_WAIT_S = 0.2
"""So that a signal is noticed about as fast as a person could tell."""


class _WorkerTles:
    def __init__(self, listener: Listener) -> None:
        self.source, self._listener = FromWorker(), listener

    def changes(self, wait_s: float) -> list[int]:
        """The satellites that get a new TLE within this time."""
        message = self._listener.receive(wait_s)
        norad_id = self.source.take(message) if message else None
        return [norad_id] if norad_id else []


class _FileTles:
    """A file of TLEs, read again whenever it changes."""

    def __init__(self, file: str, norad_ids: Collection[int], config: Config, log: Log) -> None:
        self.source, self._file, self._log = FromFile(), file, log
        aliases = {one.alias: one.norad_id for one in config.satellite if one.alias and one.norad_id in norad_ids}
        self._by_printed_number = aliases | {norad_id: norad_id for norad_id in norad_ids}
        self._version = self._version_now()
        found = self._read()
        if missing := [norad_id for norad_id in norad_ids if norad_id not in found]:
            cause = f"{file} has no sound TLE of satellite {', '.join(map(str, missing))}"
            if not found:
                raise InputError("no_tles", cause)
            log.warning("no_tles", norad_ids=missing, message=cause)

    def _version_now(self) -> tuple[int, int] | None:
        with suppress(OSError):
            if self._file != "-" and (path := Path(self._file)).is_file():
                return path.stat().st_mtime_ns, path.stat().st_size
        return None

    def _read(self) -> list[int]:
        wanted, tles = self._by_printed_number, tles_of(self._file, None, Results())
        return self.source.take(
            (wanted[one.element_set.number], one) for one in tles if one.element_set.number in wanted
        )

    def changes(self, wait_s: float) -> list[int]:
        time.sleep(wait_s)
        if (version := self._version_now()) in (None, self._version):
            return []
        self._version = version
        try:
            return self._read()
        except (InputError, OSError) as error:
            self._log.warning("tle_file_unusable", cause=str(error), effect="keeping the TLEs read before")
            return []


def track(args: Namespace) -> int:
    config, stopping = config_of(args), stop_on_signals()
    log, station = make_log(config.log_level, config.log_format), station_of(args, config)
    settings, iers = _settings(args, config, station), config.iers.load()
    with ExitStack() as stack:
        tles: _FileTles | _WorkerTles
        if args.tle_file:
            tles = _FileTles(args.tle_file, settings.priorities, config, log)
        else:
            listener = Listener(args, config, log, list(settings.priorities), station.name)
            tles = _WorkerTles(stack.enter_context(closing(listener)))
        tracker = Tracker(tles.source, station, settings, _clock(args), iers, log)
        stack.callback(lambda: tracker.close(park=args.once and tracker.passes_done > 0))
        return _run(args, tracker, tles, stopping)


def _run(args: Namespace, tracker: Tracker, tles: _FileTles | _WorkerTles, stopping: threading.Event) -> int:
    while not stopping.is_set():
        next_s = time.monotonic() + args.interval
        tracker.step()
        if tracker.timetable.too_old and (args.once or args.tle_file):
            return 1
        if args.once and tracker.passes_done:
            return int(tracker.passes_lost > 0)
        # At least once, or steps that outlast the interval would never see a new TLE.
        while True:
            tracker.timetable.renew(tles.changes(min(max(next_s - time.monotonic(), 0.0), _LONGEST_WAIT_S)))
            if stopping.is_set() or time.monotonic() >= next_s:
                break
    return 0


def _clock(args: Namespace) -> Callable[[], int]:
    if not args.start and args.speed == 1.0:
        return now_us
    start_us, began_s = parse_utc(args.start, "--start") if args.start else now_us(), time.monotonic()
    return lambda: start_us + round((time.monotonic() - began_s) * args.speed * SECOND_US)


def _settings(args: Namespace, config: Config, station: Station) -> Settings:
    priorities = _priorities(args, config)
    if args.end_stop is not None and args.azimuth_limits and args.azimuth_limits[1] - args.azimuth_limits[0] < 359.0:
        raise InputError("bad_field", "--end-stop is for a rotator that turns all the way round; give only the limits")
    return Settings(
        rotator=_address(args.rotator, "--rotator"),
        priorities=priorities,
        max_age_us=args.max_age_hours and round(args.max_age_hours * HOUR_US),
        lead_us=round(args.lead * SECOND_US),
        fastest_deg_s=args.azimuth_deg_s,
        mount=Mount(args.azimuth_limits, args.elevation_limits, args.end_stop),
        dead_band_deg=args.dead_band_deg,
        tolerance_deg=args.tolerance_deg or (station.beam_width_deg or 2 * Settings.tolerance_deg) / 2,
        park=Position(*args.park) if isinstance(args.park, tuple) else args.park,
        on_aos=args.on_aos,
        on_los=args.on_los,
        radio=_address(args.radio, "--radio") if args.radio else None,
        frequencies_hz=_frequencies_hz(args, priorities),
    )


def _address(text: str, flag: str) -> tuple[str, int]:
    host, _, port = text.rpartition(":")
    if not (host and port.isdecimal() and len(port) < 6 and int(port) < 65536):
        raise InputError("bad_endpoint", f"{flag} {quoted(text)} is not HOST:PORT")
    return host.strip("[]"), int(port)


def _priorities(args: Namespace, config: Config) -> dict[int, int]:
    """Every satellite to follow, with its priority."""
    norad_ids = list(args.norad_id or ())
    for group in args.group or ():
        members = [one.norad_id for one in config.satellite if group.lower() in map(str.lower, one.groups)]
        if not members:
            known = ", ".join(sorted({name for one in config.satellite for name in one.groups})) or "none"
            raise InputError("bad_field", f"no [[satellite]] is in the group {quoted(group)} (the groups are {known})")
        norad_ids += members
    if not norad_ids:
        raise InputError("missing_field", "say what to follow, with --norad-id or --group")
    configured = {one.norad_id: one.priority for one in config.satellite}
    return {norad_id: configured.get(norad_id, 0) for norad_id in norad_ids}


def _frequencies_hz(args: Namespace, norad_ids: Collection[int]) -> dict[int, float]:
    """Each satellite's downlink. One given without a number is that of all the others."""
    given = dict(args.frequency_hz or ())
    if args.radio and not given:
        raise InputError("missing_field", "--radio needs --frequency-hz")
    if strangers := given.keys() - {None, *norad_ids}:
        raise InputError("bad_field", f"--frequency-hz names satellite {min(strangers)}, which is not being followed")
    return {norad_id: hz for norad_id in norad_ids if (hz := given.get(norad_id, given.get(None)))}
