"""A three-line file that a tracker may read at any moment."""

import os
import shutil
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from sgp4.alpha5 import from_alpha5

from tlecast.errors import InputError
from tlecast.formats.output import three_lines
from tlecast.formats.tle_file import read_tles
from tlecast.messages import Map, Pass
from tlecast.orbit.time import HOUR_US, SECOND_US, parse_utc
from tlecast.orbit.tle import title_line
from tlecast_clients.holdings import Holdings

_PLAN_WAIT_US = 3 * SECOND_US
_FRESH_US = 48 * HOUR_US
_ENDING_US = 5 * SECOND_US


@dataclass
class _Place:
    text: str
    inherited_epoch_us: int | None = None
    """Set while the text is still that of the file as it was found."""
    start_us: int = 0
    stop_us: int = 0


class TleFile:
    """A satellite keeps its place for good, since some controllers find it by that. New ones go last."""

    def __init__(self, path: Path, by_pass: bool, warn: Callable[[str], None]) -> None:
        self._path, self._by_pass = path.resolve(), by_pass
        self._holdings = Holdings()
        self._places: dict[int, _Place] = {}
        self._due_us: dict[int, int] = {}
        self._first_heard_us: int | None = None
        self._unwritten = False
        if not self._path.parent.is_dir():
            raise InputError("unwritable", f"the folder {self._path.parent} does not exist")
        if self._path.exists() and self._path.read_bytes().strip():
            for found in read_tles(self._path):
                if isinstance(found, InputError):
                    warn(f"{found}; it will be left out")
                else:
                    number = found.element_set.number
                    text = f"{title_line(found.name, number)}\n{found.line1}\n{found.line2}\n"
                    self._places[number] = _Place(text, found.element_set.epoch_us)

    def take(self, message: Map) -> None:
        if (norad_id := self._holdings.take(message)) is not None:
            self._due_us[norad_id] = 0

    def update(self, now_us: int) -> bool:
        """Bring the file up to date. True if it was written."""
        for norad_id in [key for key, due_us in self._due_us.items() if due_us <= now_us]:
            self._first_heard_us = self._first_heard_us or now_us
            if (due_us := self._choose(norad_id, now_us)) is None:
                del self._due_us[norad_id]
            else:
                self._due_us[norad_id] = due_us
        if not self._unwritten:
            return False
        _replace(self._path, "".join(place.text for place in self._places.values()))
        self._unwritten = False
        return True

    def _choose(self, norad_id: int, now_us: int) -> int | None:
        """Returns when to look again."""
        # A new plan may end the pass that is just over a second later.
        passes = self._holdings.passes(norad_id, now_us + _ENDING_US) if self._by_pass else []
        chosen = passes[0] if passes else self._holdings.tles.get(norad_id)
        if chosen is None or chosen.line1 is None:
            return None
        number = from_alpha5(chosen.line1[2:7])
        held, new = self._places.get(number), _Place(three_lines(chosen))
        if isinstance(chosen, Pass):
            new.start_us, new.stop_us = parse_utc(chosen.start), parse_utc(chosen.stop)
        if held and held.start_us <= now_us < held.stop_us:
            return held.stop_us
        if held and held.inherited_epoch_us is not None and self._by_pass:
            # After a restart, find out first whether a pass is being tracked on the text in the file.
            waited_us = (self._first_heard_us or 0) + _PLAN_WAIT_US
            if norad_id not in self._holdings.plans and now_us < waited_us:
                return waited_us
            if new.start_us <= now_us < new.stop_us and abs(now_us - held.inherited_epoch_us) < _FRESH_US:
                new.text = held.text
        self._unwritten |= held is None or held.text != new.text
        self._places[number] = new
        return new.stop_us or None


def _replace(path: Path, text: str) -> None:
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        with partial.open("w", encoding="utf-8") as file:
            file.write(text)
            file.flush()
            os.fsync(file.fileno())
        if path.exists():
            shutil.copymode(path, partial)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
