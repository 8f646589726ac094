"""The checks of `tlecast check`. They open no socket, take no lock and change no file of the worker's."""

import os
import re
import shutil
import sqlite3
import stat
import tempfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing
from importlib import import_module
from pathlib import Path
from typing import Literal, NamedTuple

from sgp4.api import Satrec

from tlecast.config import Config, Satellite
from tlecast.errors import InputError, quoted
from tlecast.orbit.time import DAY_US, iso
from tlecast.orbit.tle import LARGEST_NUMBER, parse_lines
from tlecast.pipeline.gate.expectation import tle_state
from tlecast.pipeline.record import Record
from tlecast.pipeline.refine import NO_FORECAST, has_forecast
from tlecast.pipeline.wanted import expiry_us
from tlecast.transport.keys import Keys, allowed_keys, is_local, own_pair, server_keys
from tlecast.worker.catalog import read_catalog
from tlecast.worker.resets import with_data_dir
from tlecast.worker.store import Contents, current_file, read_store
from tlecast.worker.store_rows import VERSION, is_fault_of_disk

_TABLE_NOTICE_US, _REFERENCE_NOTICE_US, _COASTING_NOTICE_US = 30 * DAY_US, 14 * DAY_US, 2 * DAY_US
"""By choice: time to carry a file to an offline station, to fetch a TLE, and to mend a feed over a weekend."""
_LEAST_FREE_BYTES = 200_000_000
"""Room for the most table rows that a worker takes, and for the store's log."""
_LISTED = 10
_LARGEST_PORT = 65535

Level = Literal["ok", "note", "warning", "error"]
_Said = Iterator[tuple[Level, str]]


class Remark(NamedTuple):
    level: Level
    """An error stops the worker or its store, a warning needs action, and a note is advice."""
    subject: str
    text: str


def check_up(config: Config, now_us: int) -> list[Remark]:
    stored: dict[int, Record] = {}
    checks: list[tuple[str, Callable[[], _Said]]] = [
        ("configuration", lambda: _settings(config)),
        ("feed", lambda: _feeds(config)),
        ("publish", lambda: _output(config)),
        ("http", lambda: _http(config)),
        ("keys", lambda: _own_key(config)),
        ("forecast", lambda: _forecast(config)),
        ("tables", lambda: _tables(config, now_us)),
        ("catalog", lambda: _catalog(config)),
        ("folder", lambda: _folder(Path(config.data_dir))),
        ("store", lambda: _store(config, stored)),
        ("satellites", lambda: _satellites(config, stored, now_us)),
    ]
    remarks = []
    for subject, check in checks:
        try:
            for level, text in check():
                remarks.append(Remark(level, subject, text))
        except (InputError, OSError, sqlite3.Error) as error:
            remarks.append(Remark("error", subject, str(error)))
    return remarks


def _settings(config: Config) -> _Said:
    yield "ok", f"valid; stations: {len(config.station)}, satellites: {len(config.satellite)}"
    if not config.station:
        yield "note", "there is no [[station]], so there will be no pass TLEs"
    if unknown := [station.name for station in config.station if station.beam_width_deg is None]:
        yield "note", f"no beam_width_deg for {_listed(unknown)}, so no pass there is checked against the beam"
    if not config.hold_states:
        yield "note", "hold_states is false, so a wrong state reaches the antennas, with a warning"


def _check_endpoint(endpoint: str, binds: bool) -> None:
    tcp = re.fullmatch(r"tcp://(\S+):(\d{1,5}|\*)", endpoint, re.ASCII)
    if re.fullmatch(r"(ipc|inproc)://.+", endpoint):
        return
    if not tcp or (tcp[2] != "*" and int(tcp[2]) > _LARGEST_PORT) or (not binds and "*" in tcp.groups()):
        raise InputError("bad_endpoint", f"{quoted(endpoint)} is not an endpoint like tcp://127.0.0.1:5555")


def _link(endpoint: str, is_locked: bool, danger: str) -> tuple[Level, str]:
    if is_locked or is_local(endpoint):
        return "ok", f"{endpoint}, {'with keys' if is_locked else 'on this machine only'}"
    return "warning", f"{endpoint} is beyond loopback and has no keys, so {danger}"


def _feeds(config: Config) -> _Said:
    for endpoint in config.feed:
        _check_endpoint(endpoint, binds=False)
    keys = Keys(config.key, (), config.feed_key, config.insecure)
    for endpoint, key in zip(config.feed, server_keys(keys, config.feed), strict=True):
        yield _link(endpoint, key is not None, "whoever can pose as it steers the antennas")
    if not config.feed:
        yield "warning", "there is none, so no state can arrive"


def _output(config: Config) -> _Said:
    _check_endpoint(endpoint := config.publish, binds=True)
    if endpoint in config.feed:
        raise InputError("bad_endpoint", f"{endpoint} is also a feed; the worker would listen to itself")
    if endpoint.startswith("ipc://") and not (folder := Path(endpoint.removeprefix("ipc://")).parent).is_dir():
        raise InputError("bad_endpoint", f"the folder {folder} of {endpoint} does not exist")
    allowed = allowed_keys(Keys(config.key, config.allow, (), config.insecure), endpoint)
    yield _link(endpoint, allowed is not None, "anyone who can reach it can read the TLEs")


def _http(config: Config) -> _Said:
    host, _, port = config.http.rpartition(":")
    if config.http == "off":
        yield "ok", "off"
    elif not port.isdecimal() or int(port) > _LARGEST_PORT:
        yield "error", f"{quoted(config.http)} is not HOST:PORT or off"
    elif int(port) and config.publish == f"tcp://{config.http}":
        yield "error", f"{config.http} is also the address of `publish`"
    elif not host or is_local(f"tcp://{config.http}"):
        yield "ok", f"{config.http}, on this machine only"
    else:
        yield "note", f"{config.http} is beyond loopback, and anyone who can reach it can read the TLEs"


def _own_key(config: Config) -> _Said:
    if not (config.key or config.allow or config.feed_key):
        return
    own_pair(Keys(config.key))
    if Path(config.key or "").stat().st_mode & (stat.S_IROTH | stat.S_IWOTH):
        yield "warning", f"every user of this machine has access to {config.key}; run chmod 600 on it"
    else:
        yield "ok", f"{config.key} is a sound secret key"


def _forecast(config: Config) -> _Said:
    if not config.refiners:
        yield "warning", "refiners is 0, so there are point TLEs only, and none from a table"
    elif not config.forecast:
        yield "warning", "forecast is false, so TLEs from states are fitted to the history"
    elif not has_forecast():
        yield "warning", NO_FORECAST
    else:
        try:
            import_module("brahe")
        except ImportError as error:
            yield "warning", f"the forecast extra is installed, but does not load: {error}"
        else:
            yield "ok", "the forecast extra is installed"


def _tables(config: Config, now_us: int) -> _Said:
    iers = config.iers.load()
    for name, end_us, setting in (
        ("the leap second table", iers.leap_seconds_expire_us, "leap_seconds_file"),
        ("the Earth orientation table", iers.table_end_us, "iers_file"),
    ):
        remedy = f"renew {setting}" if getattr(config, setting) else f"upgrade astropy-iers-data, or set {setting}"
        if end_us is None:
            yield "note", f"{name} does not say when it expires"
        elif end_us > now_us + _TABLE_NOTICE_US:
            yield "ok", f"{name} holds until {_date(end_us)}"
        else:
            yield "warning", f"{name} {'expired' if end_us < now_us else 'expires'} on {_date(end_us)}; {remedy}"


def _catalog(config: Config) -> _Said:
    if config.catalog_file:
        tles, fault = read_catalog(Path(config.catalog_file))
        yield ("warning", fault) if fault else ("ok", f"{config.catalog_file} is sound; satellites: {len(tles):,}")


def _folder(folder: Path) -> _Said:
    nearest = next(path for path in (folder.absolute(), *folder.absolute().parents) if path.exists())
    if not nearest.is_dir():
        yield "error", f"{nearest} is not a folder"
    elif not os.access(nearest, os.R_OK | os.W_OK | os.X_OK):
        yield "error", f"this user cannot write in {nearest}"
    elif (free_bytes := shutil.disk_usage(nearest).free) < _LEAST_FREE_BYTES:
        yield "warning", f"the disk of {folder} has only {free_bytes / 1e6:,.0f} MB free"
    else:
        yield "ok", f"{folder} {'is writable' if folder.exists() else 'can be made'}"


def _store(config: Config, stored: dict[int, Record]) -> _Said:
    """The sound records go into `stored`."""
    if not (path := current_file(Path(config.data_dir))).exists():
        yield "ok", "there is none yet"
        return
    found = _read_copy(path, config)
    stored.update((key, one) for key, one in found.records.items() if not config.only or key in config.only)
    if found.faults:
        yield "error", f"{path} is damaged: {found.faults[0]}; sound satellites: {len(found.records)}"
    elif found.version > VERSION:
        yield "error", f"{path} has version {found.version}, from a newer tlecast"
    elif not os.access(path, os.W_OK):
        yield "error", f"this user cannot write {path}"
    else:
        yield "ok", f"{path} is sound; satellites: {len(found.records)}"
    if 0 < found.version < VERSION:
        yield "note", "the worker will convert it, and older releases cannot read it then; run `tlecast backup` first"


def _read_copy(path: Path, config: Config) -> Contents:
    """A store's contents, from a copy: `read_store` may lock a file, and SQLite leaves its own files beside one."""
    with tempfile.TemporaryDirectory(prefix="tlecast-check-") as folder:
        copy = Path(folder, path.name)
        if not Path(f"{path}-wal").exists():
            return read_store(shutil.copyfile(path, copy), config)
        # A worker may be writing. A reader of the log neither waits for it nor makes it wait.
        try:
            with (
                closing(sqlite3.connect(f"{path.resolve().as_uri()}?mode=ro", uri=True)) as source,
                closing(sqlite3.connect(copy)) as target,
            ):
                # On a locked file this fails in seconds, where `backup` would wait for ever.
                source.execute("BEGIN").execute("SELECT count(*) FROM sqlite_master")
                source.backup(target)
        except sqlite3.DatabaseError as error:
            if is_fault_of_disk(error):
                raise InputError("unreadable", f"cannot read {path}: {error}") from None
            return Contents(faults=[str(error)])
        return read_store(copy, config)


def _satellites(config: Config, stored: Mapping[int, Record], now_us: int) -> _Said:
    heard = {norad_id: record.evidence.latest for norad_id, record in stored.items() if record.evidence.latest}
    known = heard | {one.norad_id: one for one in config.satellite}
    designated = {norad_id for norad_id, one in (*heard.items(), *known.items()) if one.cospar_id}
    if blank := sorted(known.keys() - designated):
        yield "note", f"no cospar_id for {_listed(blank)}; pypredict refuses a TLE without one, so set it or send it"
    if long := sorted(norad_id for norad_id, one in known.items() if norad_id > LARGEST_NUMBER and not one.alias):
        yield "warning", f"no alias for {_listed(long)}, so there is no TLE, only OMM: the number is too long"
    for satellite in config.satellite:
        yield from _reference(satellite, stored.get(satellite.norad_id), now_us)

    left_us = {norad_id: expiry_us(stored[norad_id].evidence, config) - now_us for norad_id in sorted(heard)}
    notice_us = min(_COASTING_NOTICE_US, config.coast_days * DAY_US / 2)
    if expired := [norad_id for norad_id, span_us in left_us.items() if span_us < 0]:
        remedy = with_data_dir(f"send a state or, for one that has retired, run `tlecast reset {expired[0]}`", config)
        yield "warning", f"the stored TLE of {_listed(expired)} has expired; {remedy}"
    if soon := [norad_id for norad_id, span_us in left_us.items() if 0 <= span_us < notice_us]:
        first_us = now_us + min(left_us[norad_id] for norad_id in soon)
        yield "warning", f"the stored TLE of {_listed(soon)} expires soon, from {_date(first_us)}; send a state"


def _reference(satellite: Satellite, record: Record | None, now_us: int) -> _Said:
    if (lines := satellite.reference_tle) is None:
        return
    epoch_us = parse_lines(*lines).epoch_us
    now, soon = (
        tle_state(Satrec.twoline2rv(*lines), epoch_us, at_us) for at_us in (now_us, now_us + _REFERENCE_NOTICE_US)
    )
    if now and soon:
        return
    text = f"the reference_tle of {satellite.norad_id}, dated {_date(epoch_us)}, {'will soon be' if now else 'is'}"
    if record and record.is_established:
        yield "note", f"{text} too old to use, which matters only after a reset"
    else:
        yield "warning", f"{text} too old to check a first state against; renew it"


def _date(epoch_us: int) -> str:
    return iso(epoch_us).partition("T")[0]


def _listed(things: Sequence[object]) -> str:
    more = f" and {len(things) - _LISTED:,} more" if len(things) > _LISTED else ""
    return ", ".join(map(str, things[:_LISTED])) + more
