"""What a satellite's feed has said: states, tables and planned burns. Only an input changes it."""

from hashlib import blake2b

import msgspec
import numpy as np

from tlecast.estimation.fates import LEAP_US
from tlecast.estimation.observations import Observation
from tlecast.orbit.burn import Burn
from tlecast.orbit.state import Ephemeris, State
from tlecast.orbit.time import DAY_US, MINUTE_US
from tlecast.pipeline.state_log import Announced, Row, StateLog

REMEMBERED_INPUTS = 128
"""How far one of two redundant feeds may lag the other."""
MOST_TABLES, MOST_PREDICTIONS = 16, 8
"""For each satellite: two weeks of daily tables, and a week of daily burns."""
CLOCK_TOLERANCE_US = MINUTE_US
"""An epoch is ahead of the clock only beyond this, since no two clocks agree."""
BRIDGED_GAP_US = 10 * MINUTE_US
"""A table is carried over a gap this short, which costs some metres in a low orbit."""
_ENDED_TABLE_US = 2 * DAY_US
"""An ended table is kept this long, in case the clock was ahead."""
_MOST_WITHDRAWN = 16
_RELEASED_STATE_FIELDS = 16
_LATER_STATE_FIELDS = ("burns", "covariance_teme")


class Table(msgspec.Struct, frozen=True):
    serial: int
    """The revision of the evidence at which it arrived."""
    arrived_us: int
    fingerprint: int
    spans_us: tuple[tuple[int, int], ...]
    ephemeris: Ephemeris
    is_past: bool = False
    """It had ended when it arrived."""

    @property
    def made_us(self) -> int:
        """A state that is later than this knows more than the table."""
        return self.ephemeris.created_us or min(self.spans_us[0][0], self.arrived_us)

    @property
    def exact_us(self) -> int:
        """Up to this time its rows are as good as states. After it they are a forecast."""
        return self.stop_us if self.is_past and self.ephemeris.created_us is None else self.made_us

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
    predicted_at_us: int | None = None
    """When it arrived, if that was before its epoch."""
    is_displaced: bool = False
    """A table that it disagrees with has arrived since, and counts in its place."""
    contradicts: int = 0
    """The serial of a table whose bound it lies outside, or that lacks a burn which it announces."""

    @property
    def known_us(self) -> int:
        return self.predicted_at_us or self.state.epoch_us

    def outranks(self, table: Table) -> bool:
        return self.known_us > table.made_us and not self.is_displaced


class Evidence(msgspec.Struct, gc=False):
    revision: int = 0
    """Counts the inputs taken."""
    heard_us: int = 0
    """When the last of them arrived."""
    latest: State | None = None
    """That input, or its first row."""
    newest: Origin | None = None
    """The newest state that counts already."""
    log: StateLog = msgspec.field(default_factory=StateLog)
    predictions: tuple[Origin, ...] = ()
    """States dated ahead that count only from their epochs on, in time order."""
    burns: tuple[Burn, ...] = ()
    announced: Announced | None = None
    tables: tuple[Table, ...] = ()
    """In order of arrival."""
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

    def table_at(self, epoch_us: int) -> Table | None:
        """The last table to arrive that covers a time."""
        return next((one for one in reversed(self.tables) if one.covers(epoch_us)), None)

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
        is_restated = table.ephemeris.created_us is None and self.newest and self.newest.contradicts == last.serial
        return not (is_restated and self.newest and not self.newest.is_displaced)

    def note_input(self, state: State, fingerprint: int | None, now_us: int) -> None:
        self.revision, self.heard_us, self.latest = self.revision + 1, now_us, state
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
            burns = (*self.burns_before(origin.state.epoch_us), *_still_to_come(origin.state.burns, origin.state))
            self._announce(burns, self.burns, origin.known_us)
        return warnings

    def promote_predictions(self, until_us: int) -> None:
        """Make the predictions whose time has come into past states."""
        while self.predictions and self.predictions[0].state.epoch_us < until_us:
            origin, self.predictions = self.predictions[0], self.predictions[1:]
            self._log(origin, self.row_of(origin.state, is_predicted=True, is_forced=True))

    def add_state(self, origin: Origin, row: Row) -> list[str]:
        """Make a state the newest. Returns the warnings due."""
        epoch_us, last = origin.state.epoch_us, self.newest
        warnings = self._drop_predictions_after(epoch_us)
        self.predictions = tuple(one for one in self.predictions if one.state.epoch_us > epoch_us)
        if last is None:
            pass
        elif epoch_us == last.state.epoch_us:
            warnings.append("correction")
        elif epoch_us - last.state.epoch_us > LEAP_US:
            warnings.append("epoch_leap")
        elif epoch_us < last.state.epoch_us:
            if last.state.maneuver and last.predicted_at_us is not None:
                self.predictions = (last, *self.predictions)
            else:
                warnings = ["future_state_dropped"]
        self._log(origin, row)
        return warnings

    def _drop_predictions_after(self, epoch_us: int) -> list[str]:
        kept = tuple(one for one in self.predictions if one.state.maneuver or one.state.epoch_us <= epoch_us)
        dropped, self.predictions = len(kept) < len(self.predictions), kept
        return ["future_state_dropped"] if dropped else []

    def row_of(self, state: State, is_predicted: bool = False, is_held: bool = False, **marks: bool) -> Row:
        """A state for the estimator, with the burns that are planned before it and after."""
        seen = observation_of(state, self.burns, **marks)
        return Row(seen, self.announced, is_predicted, is_held)

    def _log(self, origin: Origin, row: Row) -> None:
        self.log.add(row)
        self.newest = origin
        if self.burns or origin.state.burns:
            self._announce(self.burns_after(origin.state), _still_to_come(self.burns, origin.state), origin.known_us)

    def _announce(self, burns: tuple[Burn, ...], earlier: tuple[Burn, ...], known_us: int) -> None:
        self.burns = burns
        if any(burn not in earlier for burn in burns) or any(
            burn not in burns and burn.end_us > known_us for burn in earlier
        ):
            withdrawn = [
                *(self.announced.withdrawn if self.announced else ()),
                *(one for one in earlier if one not in burns),
            ]
            self.announced = Announced(known_us, tuple(one for one in withdrawn if one not in burns)[-_MOST_WITHDRAWN:])

    def burns_after(self, state: State) -> tuple[Burn, ...]:
        """The burns that are planned once this state counts."""
        if state.burns is not None:
            return _still_to_come(state.burns, state)
        # A state at the very instant of an impulse lies before it, unless it says otherwise.
        return tuple(burn for burn in self.burns if burn.end_us >= state.epoch_us + state.maneuver)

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

    def add_table(self, table: Table, contradicts_state: bool = False) -> None:
        """A table that does not say when it was made is the later word, where the newest state contradicts it."""
        self.tables = self.tables_with(table)
        self.log.drop_held()
        if self.newest:
            is_displaced = contradicts_state and table.ephemeris.created_us is None
            contradicts = table.serial if contradicts_state else 0
            self.newest = msgspec.structs.replace(self.newest, is_displaced=is_displaced, contradicts=contradicts)
        if self.announced and self.announced.changed_us <= table.made_us:
            # Until this table begins, an older one still holds the burns that were called off.
            withdrawn = tuple(one for one in self.announced.withdrawn if one.epoch_us < table.spans_us[0][0])
            self.announced = Announced(self.announced.changed_us, withdrawn)
        if (burns := table.ephemeris.head.burns) is not None:
            self.burns = burns


def observation_of(state: State, planned: tuple[Burn, ...], **marks: bool) -> Observation:
    """`planned` is the list of burns until this state. Its own list is the later word on the times that it covers."""
    burns = planned
    if state.burns is not None and (planned or state.burns):
        own_us = min([state.epoch_us, *(burn.epoch_us for burn in state.burns)])
        is_restated = own_us < state.epoch_us
        past = [burn for burn in planned if burn.epoch_us < state.epoch_us + state.maneuver]
        burns = (*(burn for burn in past if not (is_restated and burn.end_us >= own_us)), *state.burns)
    if state.maneuver and any(burn.end_us == burn.epoch_us == state.epoch_us for burn in planned):
        # The state says that it lies after the impulse of its own instant.
        early = {
            burn: msgspec.structs.replace(burn, epoch_us=burn.epoch_us - 1) for burn in planned if not burn.duration_s
        }
        burns = tuple(
            early.get(burn, burn) if burn.epoch_us == state.epoch_us else burn for burn in dict.fromkeys(burns)
        )
    labels = state.frame, state.time_scale
    return Observation(state.epoch_us, state.teme, labels, burns, state.covariance_teme, state.maneuver, **marks)  # type: ignore[arg-type]


def _still_to_come(burns: tuple[Burn, ...], state: State) -> tuple[Burn, ...]:
    return tuple(burn for burn in burns if burn.end_us >= state.epoch_us)


def _hides(later: Table, earlier: Table) -> bool:
    return all(any(a <= start and stop <= b for a, b in later.spans_us) for start, stop in earlier.spans_us)


def table_of(ephemeris: Ephemeris, serial: int, arrived_us: int, now_us: int | None = None) -> Table:
    """`now_us` is the clock, for a table from a file, which counts as arriving at its first row."""
    spans_us: list[tuple[int, int]] = []
    segments = np.split(ephemeris.epochs_us, ephemeris.segment_starts)
    for start_us, stop_us in sorted((int(epochs_us[0]), int(epochs_us[-1])) for epochs_us in segments):
        if spans_us and start_us - spans_us[-1][1] <= BRIDGED_GAP_US:
            spans_us[-1] = spans_us[-1][0], max(spans_us[-1][1], stop_us)
        else:
            spans_us.append((start_us, stop_us))
    is_past = spans_us[-1][1] <= (arrived_us if now_us is None else now_us)
    return Table(serial, arrived_us, fingerprint_of(ephemeris), tuple(spans_us), ephemeris, is_past)


def fingerprint_of(given: State | Ephemeris) -> int:
    """A hash that is the same for a repeat, whatever its `id`: redundant feeds number their messages apart."""
    state = given.head if isinstance(given, Ephemeris) else given
    # Stored fingerprints must stay true, so the fields added since store 1 count only where they are set.
    fields = msgspec.structs.asdict(state)
    fields["id"] = None
    for name in State.__struct_fields__[_RELEASED_STATE_FIELDS:]:
        if name not in _LATER_STATE_FIELDS or fields[name] is None:
            del fields[name]
    content = msgspec.msgpack.encode(fields)
    if isinstance(given, Ephemeris):
        content += given.epochs_us.tobytes() + given.teme.tobytes()
        content += repr((given.segment_starts, given.created_us)).encode()
    return int.from_bytes(blake2b(content, digest_size=8).digest())
