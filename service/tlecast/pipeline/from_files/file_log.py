"""One satellite's inputs from a file. Dense fixes are averaged as they are read, so a long log takes little memory."""

from array import array
from collections import Counter
from collections.abc import Iterator

import numpy as np
from msgspec.structs import replace

from tlecast.estimation.fates import Fate
from tlecast.estimation.observations import normal_points
from tlecast.numerics.arrays import Bools, Ints
from tlecast.numerics.packing import packed, unpacked
from tlecast.orbit.state import Ephemeris, State
from tlecast.orbit.time import MINUTE_US
from tlecast.pipeline.evidence import observation_of
from tlecast.pipeline.from_files.dates import misdated

_DENSE = 4
"""Fixes in a minute."""


class FileLog:
    """The states are held packed, in the file's order. `finish` must follow the last `add`."""

    def __init__(self, norad_id: int) -> None:
        self.norad_id = norad_id
        self.tables: list[tuple[int, Ephemeris]] = []
        """Each with the count of states before it."""
        self.set_aside: Counter[Fate] = Counter()
        """Within their own minute."""
        self.is_misdated: Bools = np.zeros(0, bool)
        self._packed: list[bytes] = []
        self._epochs_us, self._last_us, self._counts = array("q"), array("q"), array("q")
        self._minute: list[State] = []
        self._previous: tuple[float, ...] | None = None

    def add(self, given: State | Ephemeris) -> None:
        if isinstance(given, Ephemeris):
            self._close()
            self.tables.append((len(self._packed), given))
            return
        if self._minute:
            if (last := self._minute[-1]) == given:
                return
            is_same_minute = last.epoch_us < given.epoch_us < (last.epoch_us // MINUTE_US + 1) * MINUTE_US
            if not is_same_minute or given.maneuver or last.maneuver or _context(given) != _context(last):
                self._close()
        self._minute.append(given)

    def finish(self) -> None:
        """Fixes that came out of order are averaged now, as they would have been in order."""
        self._close()
        is_wrong, epochs_us = misdated(self.epochs_us), self.epochs_us
        rows = np.flatnonzero((self.counts == 1) & ~is_wrong)
        if not self.tables and (np.diff(epochs_us[rows]) < 0).any():
            single = self.states(rows[np.argsort(epochs_us[rows], kind="stable")])
            others = np.delete(np.arange(len(self)), rows)
            self._packed, self._previous, is_wrong = self.packed(others), None, is_wrong[others]
            self._epochs_us, self._last_us, self._counts = (
                array("q", np.array(one)[others].tolist()) for one in (self._epochs_us, self._last_us, self._counts)
            )
            for state in single:
                self.add(state)
            self._close()
        self.is_misdated = np.pad(is_wrong, (0, len(self) - len(is_wrong)))

    def _close(self) -> None:
        states, self._minute = self._minute, []
        if len(states) < _DENSE:
            for state in states:
                self._keep(state, state.epoch_us, 1)
            return
        by_epoch = {state.epoch_us: state for state in states}
        for point in normal_points((observation_of(state, ()) for state in states), self._previous, MINUTE_US):
            self.set_aside.update(fate for _, fate in point.set_aside)
            if seen := point.observation:
                self._keep(
                    replace(by_epoch[seen.epoch_us], teme=seen.teme), point.members_us[-1], len(point.members_us)
                )
        self._previous = states[-1].teme

    def _keep(self, state: State, last_us: int, count: int) -> None:
        self._packed.append(packed(state))
        self._epochs_us.append(state.epoch_us)
        self._last_us.append(last_us)
        self._counts.append(count)

    def __len__(self) -> int:
        return len(self._packed)

    @property
    def epochs_us(self) -> Ints:
        return np.array(self._epochs_us, np.int64)

    @property
    def counts(self) -> Ints:
        """How many of the file's rows each state stands for."""
        return np.array(self._counts, np.int64)

    def last_us(self, row: int) -> int:
        """The epoch of the last of them."""
        return self._last_us[row]

    def packed(self, rows: Ints) -> list[bytes]:
        return [self._packed[row] for row in rows.tolist()]

    def states(self, rows: Ints) -> Iterator[State]:
        return (unpacked(item, State) for item in self.packed(rows))


def _context(state: State) -> tuple[object, ...]:
    return state.frame, state.time_scale, state.burns, state.name
