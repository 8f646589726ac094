"""What a watcher has sent, kept on disk so that it outlasts the watcher."""

import os
from collections.abc import Callable, Collection
from contextlib import suppress
from hashlib import blake2b
from pathlib import Path

import msgspec

from tlecast.orbit.time import DAY_US, now_us
from tlecast_clients.drop_folder import Version

_FORMAT = "v1"
"""Part of the file's name, so that no release misreads or overwrites another's."""
_OFFERED_US = 7 * DAY_US
"""A week of a satellite's files is more than the forecast needs to learn its drag again."""
_SPARE_LINES = 100
"""By choice, so that a small folder's ledger is seldom rewritten."""


class Sent(msgspec.Struct, frozen=True):
    name: str
    version: Version
    serial: int
    """That of its first message. It counts microseconds since 1970, or more if the clock has gone back."""
    count: int
    norad_ids: list[int]
    fault: str | None = None
    """Why some of its rows could not be sent."""


def ledger_path(folder: Path) -> Path:
    """Not in the folder itself, which may be read-only, or mirrored from elsewhere."""
    home = os.environ.get("XDG_STATE_HOME") or os.path.expanduser("~/.local/state")  # noqa: PTH111
    digest = blake2b(os.fsencode(folder.resolve()), digest_size=8).hexdigest()
    return Path(home, "tlecast", f"sent-{digest}.{_FORMAT}.jsonl")


class Ledger:
    """A line for each file that was sent. A fault of the disk is told, and stops nothing."""

    def __init__(self, path: Path, tell: Callable[[str], None]) -> None:
        self.files: dict[str, Sent] = {}
        self._path, self._tell = path, tell
        self._lines, self._is_failing = 0, False
        with suppress(OSError):
            for line in path.read_bytes().splitlines():
                # A power cut may have torn a line.
                with suppress(msgspec.MsgspecError, ValueError):
                    sent = msgspec.json.decode(line, type=Sent)
                    self.files[sent.name], self._lines = sent, self._lines + 1
        self._next = max((one.serial + one.count for one in self.files.values()), default=0)

    def has(self, name: str, version: Version) -> bool:
        return name in self.files and self.files[name].version == version

    def next_serial(self) -> int:
        return max(now_us(), self._next)

    def add(self, sent: Sent, present: Collection[str]) -> None:
        """`present` names the files in the folder. The others are forgotten once they are most of the ledger."""
        self.files[sent.name], self._next = sent, sent.serial + sent.count
        self._lines += 1
        try:
            self._path.parent.mkdir(parents=True, exist_ok=True)
            if self._is_failing or self._lines > 2 * len(present) + _SPARE_LINES:
                self.files = {name: one for name, one in self.files.items() if name in present}
                _write(draft := self._path.with_suffix(f".{os.getpid()}"), "wb", list(self.files.values()))
                draft.replace(self._path)
                self._lines = len(self.files)
            else:
                _write(self._path, "ab", [sent])
        except OSError as error:
            if not self._is_failing:
                effect = "a restart will send the files as new; set XDG_STATE_HOME to a folder that can be written"
                self._tell(f"cannot write {self._path}: {error.strerror}; {effect}")
            self._is_failing = True
        else:
            self._is_failing = False

    def recent(self) -> list[Sent]:
        """The files of each satellite's last week, in the order in which they were sent."""
        ordered = sorted(self.files.values(), key=lambda one: one.serial)
        last = {norad_id: one.serial for one in ordered for norad_id in one.norad_ids}
        return [one for one in ordered if any(one.serial >= last[number] - _OFFERED_US for number in one.norad_ids)]


def _write(path: Path, mode: str, files: list[Sent]) -> None:
    with path.open(mode) as file:
        # The line break comes first, to end a line that was torn.
        file.write(b"".join(b"\n" + msgspec.json.encode(one) for one in files))
        file.flush()
        os.fsync(file.fileno())
