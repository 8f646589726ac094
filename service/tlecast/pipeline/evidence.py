"""What a satellite's feed has said: states, tables and planned burns. Only an input changes it."""

from hashlib import blake2b
from itertools import pairwise

import msgspec
import numpy as np

from tlecast.orbit.burn import Burn
from tlecast.orbit.state import Ephemeris, State
from tlecast.orbit.time import DAY_US, HOUR_US, MINUTE_US

HISTORY_ROWS = 32
HISTORY_US = 5 * DAY_US
"""A little more than the forecast of a high orbit looks back."""
REMEMBERED_INPUTS = 128
"""How far one of two redundant feeds may lag the other."""
MOST_TABLES, MOST_PREDICTIONS = 16, 8
"""For each satellite: two weeks of daily tables, and a week of daily burns."""
CLOCK_TOLERANCE_US = MINUTE_US
"""An epoch is ahead of the clock only beyond this, since no two clocks agree."""
EPOCH_JUMP_US = 7 * DAY_US
"""A state this far beyond the last may have a wrong date, so it gives way if the feed returns to the old dates."""
_JUMP_CONFIRMED_AFTER = 20
BRIDGED_GAP_US = 10 * MINUTE_US
"""A table is carried over a gap this short, which costs some metres in a low orbit."""
_ENDED_TABLE_US = 2 * DAY_US
"""An ended table is kept this long, in case the clock was ahead."""
_STEP_MEMORY_US = 2 * DAY_US
"""A feed that goes on fitting the orbit for this long after a step has shown the step to be real."""
_RELEASED_STATE_FIELDS = 16
_LATER_STATE_FIELDS = ("burns", "covariance_teme")


class Row(msgspec.Struct, array_like=True, frozen=True, gc=False):
    """A past state."""

    epoch_us: int
    teme: tuple[float, ...]
    is_predicted: bool = False
    """It was dated ahead of the clock when it arrived."""


class Step(msgspec.Struct, frozen=True, gc=False):
    """An input that was taken though it did not fit. It shows a burn, or it was wrong."""

    epoch_us: int
    lead_m: float
    distance_m: float
    drift_m_s: float
    """How fast its orbit leaves the one before."""
    is_burn: bool
    """A burn explains it."""


class Table(msgspec.Struct, frozen=True):
    serial: int
    """The revision of the evidence at which it arrived."""
    arrived_us: int
    fingerprint: int
    spans_us: tuple[tuple[int, int], ...]
    ephemeris: Ephemeris
    step: Step | None = None

    def covers(self, epoch_us: int) -> bool:
        return any(start_us <= epoch_us <= stop_us for start_us, stop_us in self.spans_us)

    def overlaps(self, other: "Table") -> bool:
        return any(start < end and begin < stop for start, stop in self.spans_us for begin, end in other.spans_us)

    @property
    def stop_us(self) -> int:
        return self.spans_us[-1][1]


class Origin(msgspec.Struct, frozen=True, gc=False):
    """A state that a forecast can start from."""

    state: State
    overrules: int = 0
    """The serial of a table that it contradicts. That table, and those before it, no longer count."""
    predicted_at_us: int | None = None
    """When it arrived, if that was before its epoch."""
    is_displaced: bool = False
    """A table that it disagrees with has arrived since, and counts in its place."""


class Evidence(msgspec.Struct, gc=False):
    revision: int = 0
    """Counts the inputs taken."""
    heard_us: int = 0
    """When the last of them arrived."""
    latest: State | None = None
    """That input, or its first row."""
    newest: Origin | None = None
    """The newest state that counts already."""
    rows: list[Row] = []
    """The states since the last known burn, in time order. The last is `newest`."""
    predictions: tuple[Origin, ...] = ()
    """States dated ahead that count only from their epochs on, in time order."""
    burns: tuple[Burn, ...] = ()
    burns_revision: int = 0
    """When they were last announced."""
    tables: tuple[Table, ...] = ()
    """In order of arrival."""
    table_miss_m: float = 0.0
    """How far the last state lay from the table that it agreed with."""
    agreeing: int = 0
    """How many states in a row followed from the one before."""
    step: Step | None = None
    """The last state that did not fit."""
    held: State | None = None
    """A held state that the next one may confirm."""
    fingerprints: list[int] = []

    @property
    def reach_us(self) -> int:
        """The latest time that any state or table speaks of."""
        reach_us = self.newest.state.epoch_us if self.newest else -(2**62)
        if self.predictions:
            reach_us = max(reach_us, self.predictions[-1].state.epoch_us)
        for table in self.tables:
            reach_us = max(reach_us, table.stop_us)
        return reach_us

    def origin_at(self, epoch_us: int) -> Origin | None:
        """The state that counts at a time."""
        return next((one for one in reversed(self.predictions) if one.state.epoch_us <= epoch_us), self.newest)

    def table_at(self, epoch_us: int, after_serial: int = 0) -> Table | None:
        """The last table to arrive that covers a time."""
        return next((one for one in reversed(self.tables) if one.serial > after_serial and one.covers(epoch_us)), None)

    def step_behind(self, epoch_us: int) -> Step | None:
        """The step on which the orbit at a time rests: that of its table, or else a recent state's."""
        origin = self.origin_at(epoch_us)
        if table := self.table_at(epoch_us, origin.overrules if origin else 0):
            return table.step
        return self.step if self.step and epoch_us - self.step.epoch_us < _STEP_MEMORY_US else None

    def burns_before(self, epoch_us: int) -> list[Burn]:
        """The planned burns that should have begun by then."""
        return [burn for burn in self.burns if burn.epoch_us < epoch_us]

    def repeats_state(self, state: State, fingerprint: int) -> bool:
        """Whether the state was seen before, and says nothing that later input has undone."""
        if fingerprint not in self.fingerprints:
            return False
        if self.newest is None or self.newest.state.epoch_us != state.epoch_us:
            return True
        restores_burns = state.burns is not None and _still_to_come(state.burns, state) != self.burns
        return not (restores_burns or self.newest.is_displaced)

    def repeats_table(self, table: Table) -> bool:
        """Whether the same table is held, and no later table or state has displaced any of it."""
        last = next((held for held in reversed(self.tables) if held.overlaps(table)), None)
        if last is None or last.fingerprint != table.fingerprint:
            return False
        return self.newest is None or self.newest.overrules < last.serial

    def blocking_us(self, epoch_us: int) -> int | None:
        """The epoch of the real state that makes one of this epoch stale, if any."""
        for row in reversed(self.rows[: self._rows_before_undone_jump(epoch_us)]):
            if row.epoch_us <= epoch_us:
                return None
            if not row.is_predicted:
                return row.epoch_us
        return None

    def undoes_jump(self, epoch_us: int) -> bool:
        """Whether a state of this epoch is the feed's return from a wrong date."""
        return self._rows_before_undone_jump(epoch_us) < len(self.rows)

    def _rows_before_undone_jump(self, epoch_us: int) -> int:
        """The count of rows that stand if a state of this epoch is taken for the feed's return from a wrong date."""
        if self.rows and epoch_us < self.rows[-1].epoch_us:
            for index, (before, after) in enumerate(pairwise(self.rows), 1):
                is_return = 0 <= epoch_us - before.epoch_us < after.epoch_us - epoch_us
                if is_return and after.epoch_us - before.epoch_us > EPOCH_JUMP_US:
                    return index if len(self.rows) - index <= _JUMP_CONFIRMED_AFTER else len(self.rows)
        return len(self.rows)

    def note_input(self, state: State, fingerprint: int | None, now_us: int) -> None:
        self.revision, self.heard_us, self.latest, self.held = self.revision + 1, now_us, state, None
        if fingerprint is not None:
            self.fingerprints.append(fingerprint)
            del self.fingerprints[:-REMEMBERED_INPUTS]

    def add_prediction(self, origin: Origin) -> list[str]:
        """Keep a state that counts from its epoch on. Returns the warnings due."""
        warnings = self._drop_predictions_after(origin.state.epoch_us)
        others = [one for one in self.predictions if one.state.epoch_us != origin.state.epoch_us]
        ordered = sorted([*others, origin], key=lambda one: one.state.epoch_us)
        # The first says when the orbit changes, and the last ones say best what it changes to.
        self.predictions = (ordered[0], *ordered[1:][1 - MOST_PREDICTIONS :])
        if origin.state.burns is not None:
            # They stand even if a real state replaces this one.
            self.burns = (*self.burns_before(origin.state.epoch_us), *_still_to_come(origin.state.burns, origin.state))
            self.burns_revision = self.revision
        return warnings

    def promote_predictions(self, until_us: int) -> None:
        """Make the predictions whose time has come into past states."""
        while self.predictions and self.predictions[0].state.epoch_us < until_us:
            origin, self.predictions = self.predictions[0], self.predictions[1:]
            self._extend_history(origin)

    def add_state(self, origin: Origin) -> list[str]:
        """Make a state the newest. Returns the warnings due."""
        epoch_us, last = origin.state.epoch_us, self.newest
        warnings = self._drop_predictions_after(epoch_us)
        self.predictions = tuple(one for one in self.predictions if one.state.epoch_us > epoch_us)
        if last is None:
            pass
        elif epoch_us == last.state.epoch_us:
            warnings.append("correction")
        elif epoch_us - last.state.epoch_us > EPOCH_JUMP_US:
            warnings.append("epoch_leap")
        elif epoch_us < last.state.epoch_us:
            if last.state.maneuver and self.rows[-1].is_predicted:
                self.predictions = (last, *self.predictions)
            else:
                warnings = ["future_state_dropped"]
        self._extend_history(origin)
        return warnings

    def _drop_predictions_after(self, epoch_us: int) -> list[str]:
        kept = tuple(one for one in self.predictions if one.state.maneuver or one.state.epoch_us <= epoch_us)
        dropped, self.predictions = len(kept) < len(self.predictions), kept
        return ["future_state_dropped"] if dropped else []

    def _extend_history(self, origin: Origin) -> None:
        state = origin.state
        if state.maneuver or self.burns_before(state.epoch_us):
            self.rows = []
        while self.rows and self.rows[-1].epoch_us >= state.epoch_us:
            self.rows.pop()
        self.rows.append(Row(state.epoch_us, state.teme, origin.predicted_at_us is not None))
        self._thin_rows()
        self.newest, self.burns = origin, self.burns_after(state)
        if state.burns is not None:
            self.burns_revision = self.revision

    def burns_after(self, state: State) -> tuple[Burn, ...]:
        """The burns that are planned once this state counts."""
        if state.burns is not None:
            return _still_to_come(state.burns, state)
        # A state at the very instant of an impulse lies before it, unless it says otherwise.
        return tuple(burn for burn in self.burns if burn.end_us >= state.epoch_us + state.maneuver)

    def _thin_rows(self) -> None:
        """Old rows thin out, so that a fast feed still spans days."""
        rows, newest_us = self.rows, self.rows[-1].epoch_us
        if rows[0].epoch_us < newest_us - HISTORY_US:
            recent = rows[-_JUMP_CONFIRMED_AFTER - 1 :]
            if all(after.epoch_us - before.epoch_us <= EPOCH_JUMP_US for before, after in pairwise(recent)):
                while len(rows) > 3 and rows[0].epoch_us < newest_us - HISTORY_US:
                    del rows[0]
        if len(rows) > HISTORY_ROWS:
            epochs_us = [row.epoch_us for row in rows]
            # The last three rows stay, to tell a bad state from a burn.
            gaps_by_age = [
                (after_us - before_us) / (newest_us + HOUR_US - epoch_us)
                for before_us, epoch_us, after_us in zip(epochs_us, epochs_us[1:-3], epochs_us[2:], strict=False)
            ]
            del rows[1 + gaps_by_age.index(min(gaps_by_age))]

    def tables_with(self, table: Table) -> tuple[Table, ...]:
        """The tables that are worth keeping once this one has arrived."""
        kept = [table]
        for held in reversed(self.tables):
            has_ended = held.stop_us < min(table.arrived_us, table.stop_us) - _ENDED_TABLE_US
            if not has_ended and not any(_hides(later, held) for later in kept):
                kept.insert(0, held)
        # Of too many, the one that ends first is of least use.
        if len(kept) > MOST_TABLES:
            kept.remove(min(kept[:-1], key=lambda one: one.stop_us))
        return tuple(kept)

    def add_table(self, table: Table, state_miss_m: float = 0.0, contradicts_state: bool = False) -> None:
        """Of a table and a newest state that disagree, the later word counts: the table, unless it was made earlier."""
        self.tables, self.table_miss_m = self.tables_with(table), state_miss_m
        if self.newest and contradicts_state:
            is_older = (table.ephemeris.created_us or 2**62) < self.newest.state.epoch_us
            overrules = table.serial if is_older else self.newest.overrules
            self.newest = msgspec.structs.replace(self.newest, overrules=overrules, is_displaced=not is_older)
        if (burns := table.ephemeris.head.burns) is not None:
            self.burns = burns


def _still_to_come(burns: tuple[Burn, ...], state: State) -> tuple[Burn, ...]:
    return tuple(burn for burn in burns if burn.end_us >= state.epoch_us)


def _hides(later: Table, earlier: Table) -> bool:
    return all(any(a <= start and stop <= b for a, b in later.spans_us) for start, stop in earlier.spans_us)


def table_of(ephemeris: Ephemeris, serial: int, arrived_us: int) -> Table:
    spans_us: list[tuple[int, int]] = []
    segments = np.split(ephemeris.epochs_us, ephemeris.segment_starts)
    for start_us, stop_us in sorted((int(epochs_us[0]), int(epochs_us[-1])) for epochs_us in segments):
        if spans_us and start_us - spans_us[-1][1] <= BRIDGED_GAP_US:
            spans_us[-1] = spans_us[-1][0], max(spans_us[-1][1], stop_us)
        else:
            spans_us.append((start_us, stop_us))
    return Table(serial, arrived_us, fingerprint_of(ephemeris), tuple(spans_us), ephemeris)


def fingerprint_of(given: State | Ephemeris) -> int:
    """A hash that is the same for a repeat, whatever its `id`: redundant feeds number their messages apart."""
    state = given.head if isinstance(given, Ephemeris) else given
    # Stored fingerprints must stay true, so the fields added since store 1 count only where they are set.
    fields = {name: getattr(state, name) for name in State.__struct_fields__[:_RELEASED_STATE_FIELDS]} | {"id": None}
    fields |= {name: value for name in _LATER_STATE_FIELDS if (value := getattr(state, name)) is not None}
    content = msgspec.msgpack.encode(fields)
    if isinstance(given, Ephemeris):
        content += given.epochs_us.tobytes() + given.teme.tobytes()
        content += repr((given.segment_starts, given.created_us)).encode()
    return int.from_bytes(blake2b(content, digest_size=8).digest())
