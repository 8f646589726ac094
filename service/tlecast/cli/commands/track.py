"""`track`: a rotator on the worker's TLEs, on those of a file, or on the Sun."""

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
from tlecast_clients.rotator.radio import Tuning
from tlecast_clients.rotator.rotctld import Mount, Position
from tlecast_clients.rotator.schedule import SUN
from tlecast_clients.rotator.sources import FromFile, FromWorker
from tlecast_clients.rotator.tracker import Settings, Tracker

_LONGEST_WAIT_S = 0.2
"""So that a signal is noticed about as fast as a person could tell."""
_SUN_WARNING = (
    "a dish focuses the Sun's heat on its feed, which can ruin the feed and the amplifier and burn whoever is near; "
    "keep transmitters off, and turn the antenna away afterwards"
)


class _NoTles:
    source = FromFile()

    def changes(self, wait_s: float) -> list[int]:
        time.sleep(wait_s)
        return []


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


_Tles = _NoTles | _WorkerTles | _FileTles


def track(args: Namespace) -> int:
    config, stopping = config_of(args), stop_on_signals()
    log, station = make_log(config.log_level, config.log_format), station_of(args, config)
    settings, iers = _settings(args, config, station), config.iers.load()
    for link, tuning in (("downlink_hz", settings.downlink), ("uplink_hz", settings.uplink)):
        if tuning.address and (untuned := sorted(settings.priorities.keys() - tuning.frequencies_hz.keys())):
            log.warning("no_frequency", key=link, norad_ids=untuned, effect="that radio is not tuned in their passes")
    with ExitStack() as stack:
        tles: _Tles
        if args.sun:
            tles = _NoTles()
            log.warning("following_the_sun", message=_SUN_WARNING)
        elif args.tle_file:
            tles = _FileTles(args.tle_file, settings.priorities, config, log)
        else:
            listener = Listener(args, config, log, list(settings.priorities), station.name)
            tles = _WorkerTles(stack.enter_context(closing(listener)))
        tracker = Tracker(tles.source, station, settings, _clock(args), iers, log)
        stack.callback(lambda: tracker.close(park=args.once and tracker.passes_done > 0))
        return _run(args, tracker, tles, stopping)


def _run(args: Namespace, tracker: Tracker, tles: _Tles, stopping: threading.Event) -> int:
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
    priorities = _sun_alone(args) if args.sun else _priorities(args, config)
    if args.end_stop is not None and station.mount in ("xeyn", "xsye"):
        raise InputError("bad_field", "--end-stop is for an axis that turns all the way round, and X does not")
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
        downlink=_downlink(args, config, priorities),
        uplink=_uplink(args, config, priorities),
    )


def _address(text: str, flag: str) -> tuple[str, int]:
    host, _, port = text.rpartition(":")
    if not (host and port.isdecimal() and len(port) < 6 and int(port) < 65536):
        raise InputError("bad_endpoint", f"{flag} {quoted(text)} is not HOST:PORT")
    return host.strip("[]"), int(port)


def _sun_alone(args: Namespace) -> dict[int, int]:
    for name in ("norad_id", "group", "tle_file", "radio", "uplink_radio", "frequency_hz"):
        if getattr(args, name):
            raise InputError("bad_field", f"--{name.replace('_', '-')} is for satellites, and does not go with --sun")
    return {SUN: 0}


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
        raise InputError("missing_field", "say what to follow, with --norad-id or --group, or with --sun")
    configured = {one.norad_id: one.priority for one in config.satellite}
    return {norad_id: configured.get(norad_id, 0) for norad_id in norad_ids}


def _downlink(args: Namespace, config: Config, norad_ids: Collection[int]) -> Tuning:
    """A frequency given with the satellite's number wins, then one given without, then the configured one."""
    given = dict(args.frequency_hz or ())
    if strangers := given.keys() - {None, *norad_ids}:
        raise InputError("bad_field", f"--frequency-hz names satellite {min(strangers)}, which is not being followed")
    configured = {one.norad_id: one.downlink_hz for one in config.satellite}
    found = {n: hz for n in norad_ids if (hz := given.get(n) or given.get(None) or configured.get(n))}
    if args.radio and not found:
        raise InputError("missing_field", "--radio needs --frequency-hz, or downlink_hz in a followed [[satellite]]")
    return Tuning(_address(args.radio, "--radio") if args.radio else None, found)


def _uplink(args: Namespace, config: Config, norad_ids: Collection[int]) -> Tuning:
    found = {one.norad_id: one.uplink_hz for one in config.satellite if one.uplink_hz and one.norad_id in norad_ids}
    if args.uplink_radio and not found:
        raise InputError("missing_field", "--uplink-radio needs uplink_hz in a followed [[satellite]]")
    return Tuning(_address(args.uplink_radio, "--uplink-radio") if args.uplink_radio else None, found)
