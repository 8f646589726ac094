"""A three-line file that a tracker may read at any moment."""

import os
import shutil
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from sgp4.alpha5 import from_alpha5
from sgp4.api import Satrec

from tlecast.errors import InputError
from tlecast.formats.readers.tles.tle_lines import read_tles
from tlecast.formats.writers.tle_text import three_lines
from tlecast.messages import Map, Pass
from tlecast.orbit.elements import length
from tlecast.orbit.models.model import sgp4_track
from tlecast.orbit.time import SECOND_US, julian, parse_utc
from tlecast.orbit.tle import title_line
from tlecast_clients.holdings import Holdings, is_reset

_PLAN_WAIT_US = 3 * SECOND_US
"""A worker's snapshot of the passes follows that of the TLEs well within this."""
_ENDING_US = 5 * SECOND_US
_SAME_PASS_M = 150.0
"""A pass under way keeps its TLE unless a new one differs by more: 0.02 degrees at the closest range."""
_NEVER_US = 2**62


@dataclass
class _Place:
    text: str
    """Empty after a reset, so that the satellite comes back to the same place."""
    is_inherited: bool = False
    """The text is still that of the file as it was found."""
    start_us: int = 0
    stop_us: int = 0


class TleFile:
    """A satellite keeps its place, since some controllers find it by that. New ones go last."""

    def __init__(self, path: Path, by_pass: bool, warn: Callable[[str], None]) -> None:
        self._path, self._by_pass = path.resolve(), by_pass
        self._holdings = Holdings()
        self._places: dict[int, _Place] = {}
        self._due_us: dict[int, int] = {}
        self._first_heard_us: int | None = None
        self._unwritten, self._updated_us = False, 0
        if not self._path.parent.is_dir():
            raise InputError("unwritable", f"the folder {self._path.parent} does not exist")
        if self._path.exists() and self._path.read_bytes().strip():
            for found in read_tles(self._path):
                if isinstance(found, InputError):
                    warn(f"{found}; it will be left out")
                else:
                    number = found.element_set.number
                    text = f"{title_line(found.name, number)}\n{found.line1}\n{found.line2}\n"
                    self._places[number] = _Place(text, is_inherited=True)

    def take(self, message: Map) -> None:
        if (norad_id := self._holdings.take(message)) is None:
            return
        self._due_us[norad_id] = 0
        if is_reset(message) and (number := message.get("alias") or norad_id) in self._places:
            self._unwritten |= bool(self._places[number].text)
            self._places[number] = _Place("")

    def update(self, now_us: int) -> bool:
        """Bring the file up to date. True if it was written."""
        has_stepped_back, self._updated_us = now_us < self._updated_us, now_us
        for norad_id in [key for key, due_us in self._due_us.items() if due_us <= now_us or has_stepped_back]:
            self._first_heard_us = min(self._first_heard_us or now_us, now_us)
            self._due_us[norad_id] = self._choose(norad_id, now_us)
        if not self._unwritten:
            return False
        _replace(self._path, "".join(place.text for place in self._places.values()))
        self._unwritten = False
        return True

    def _choose(self, norad_id: int, now_us: int) -> int:
        """Put the satellite's TLE in its place. Returns when to look again."""
        # A new plan may end the pass that is just over a second later.
        choice = self._holdings.choose(norad_id, now_us + _ENDING_US) if self._by_pass else None
        if not (choice and choice.passes):
            choice = self._holdings.choose(norad_id, now_us)
            choice = choice and replace(choice, passes=[])
        if choice is None or (chosen := choice.elements).line1 is None:
            return _NEVER_US
        number = from_alpha5(chosen.line1[2:7])
        held, new = self._places.get(number), _Place(three_lines(chosen))
        if held and held.start_us <= now_us < held.stop_us <= now_us + _ENDING_US:
            return held.stop_us
        if held and held.is_inherited and self._by_pass and not self._holdings.has_plan(norad_id):
            # After a restart, find out first whether a pass is being tracked on the text in the file.
            waited_us = (self._first_heard_us or 0) + _PLAN_WAIT_US
            if now_us < waited_us:
                return waited_us

        if isinstance(chosen, Pass):
            new.start_us, new.stop_us = parse_utc(chosen.start), parse_utc(chosen.stop)
            until_us = new.stop_us
            is_under_way = new.start_us <= now_us
            if held and is_under_way and (held.is_inherited or held.start_us <= now_us < held.stop_us):
                until_us = new.stop_us if held.is_inherited else min(held.stop_us, new.stop_us)
                if _apart_m(held.text, new.text, now_us, until_us) < _SAME_PASS_M:
                    new = _Place(held.text, start_us=new.start_us, stop_us=until_us)
        else:
            until_us = _NEVER_US if choice.past_window else parse_utc(choice.day.valid_until or "2056-01-01")
        self._unwritten |= held is None or held.text != new.text
        self._places[number] = new
        return until_us


def _apart_m(text: str, other: str, start_us: int, stop_us: int) -> float:
    dates = julian(np.linspace(start_us, stop_us, 8).astype(np.int64))
    first, second = (sgp4_track(Satrec.twoline2rv(*one.splitlines()[1:]), dates)[:3] for one in (text, other))
    return 1e3 * float(length(first - second).max())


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
