"""A folder that a flight-dynamics system drops files into."""

import os
import signal
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from tlecast.errors import InputError
from tlecast.formats.readers.entry import Entry, Reading
from tlecast.formats.readers.states import read_entries
from tlecast.formats.text.decoding import is_draft

_PATIENCE = 10
"""A file that ends in a number with no newline must rest this many times longer; by judgement."""


class Version(NamedTuple):
    """What tells a file from an earlier one of its name, even after a restore or a change of owner."""

    modified_ns: int
    size_bytes: int


class _Signature(NamedTuple):
    version: Version
    inode: int
    changed_ns: int
    """It moves with the permissions too, so a file that could not be opened is tried again."""


@dataclass
class _Sighting:
    signature: _Signature
    ready_s: float
    done: bool = False
    doubted: bool = False


class DropFolder:
    """A file is whole when it has rested, no process has it open for writing, and its content does not break off."""

    def __init__(
        self,
        folder: Path,
        new_reading: Callable[[], Reading],
        settle_s: float,
        was_sent: Callable[[Path, Version], bool] = lambda *_: False,
    ) -> None:
        if not folder.is_dir():
            raise InputError("unreadable", f"{folder} is not a folder")
        self._folder, self._new_reading, self._settle_s = folder, new_reading, settle_s
        self._was_sent = was_sent
        self._sightings: dict[Path, _Sighting] = {}
        self.versions: dict[Path, Version] = {}
        """Of the files at the last look."""
        self.fault: str | None = None
        """Why the folder could not be listed then."""

    def arrivals(self, now_s: float | None = None) -> Iterator[tuple[Path, list[Entry] | InputError, list[str]]]:
        """Each file that has become whole, or has proved unusable, oldest first; with its reader's notes.

        It looks at the folder at once, and reads each file only when its turn comes.
        """
        now_s = time.monotonic() if now_s is None else now_s
        self._look(now_s)
        return self._whole_files(now_s)

    def _whole_files(self, now_s: float) -> Iterator[tuple[Path, list[Entry] | InputError, list[str]]]:
        for path in sorted(self.versions, key=lambda path: (self.versions[path].modified_ns, path)):
            sighting = self._sightings[path]
            if sighting.done or now_s < sighting.ready_s or _is_being_written(path):
                continue
            reading = self._new_reading()
            found: list[Entry] | InputError
            try:
                found = list(read_entries(path, reading))
                if reading.ends_early:
                    found = InputError("cut_short", f"{path}: it breaks off, and will be read again when it changes")
            except InputError as error:
                found = error
            if reading.may_end_early and not sighting.doubted:
                sighting.doubted, sighting.ready_s = True, now_s + _PATIENCE * self._settle_s
            elif _signature(path) == sighting.signature:
                sighting.done = True
                yield path, found, reading.notes

    def _look(self, now_s: float) -> None:
        present = {}
        try:
            paths = list(self._folder.iterdir())
        except OSError as error:
            # A network share can vanish for a while.
            self.fault = f"cannot list {self._folder}: {error.strerror}"
            return
        for path in paths:
            if not is_draft(path) and (signature := _signature(path)):
                known = self._sightings.get(path)
                if known is None or known.signature != signature:
                    known = _Sighting(signature, now_s + self._settle_s, self._was_sent(path, signature.version))
                present[path] = known
        self._sightings, self.fault = present, None
        self.versions = {path: one.signature.version for path, one in present.items()}


def _signature(path: Path) -> _Signature | None:
    with suppress(OSError):
        if path.is_file() and (status := path.stat()).st_size:
            return _Signature(Version(status.st_mtime_ns, status.st_size), status.st_ino, status.st_ctime_ns)
    return None


def _is_being_written(path: Path) -> bool:
    """True if a process has the file open for writing. Only Linux tells, by refusing a read lease."""
    try:
        import fcntl
    except ImportError:
        return False  # Windows
    if not hasattr(fcntl, "F_SETLEASE"):
        return False
    try:
        descriptor = os.open(path, os.O_RDONLY)
    except OSError:
        return False
    try:
        # Breaking the lease sends a signal, and the default one would end this process.
        fcntl.fcntl(descriptor, fcntl.F_SETSIG, signal.SIGURG)
        fcntl.fcntl(descriptor, fcntl.F_SETLEASE, fcntl.F_RDLCK)
    except OSError as error:
        return isinstance(error, BlockingIOError)
    finally:
        os.close(descriptor)
    return False
