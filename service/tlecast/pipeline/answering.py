"""From an input to its answer: a TLE, a reject, or a place in the satellite's evidence."""

from collections.abc import Callable, Container, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Literal, NamedTuple

from msgspec.structs import replace

from tlecast.config import Config
from tlecast.conversion.lone_state import convert_lone_state
from tlecast.conversion.point import convert_states, default_epoch_us
from tlecast.errors import InputError
from tlecast.messages import Reject, Tle, reject_of
from tlecast.numerics.arrays import Floats, Ints
from tlecast.orbit.state import Ephemeris, State
from tlecast.orbit.time import iso
from tlecast.pipeline import admission, publishing
from tlecast.pipeline.evidence import CLOCK_TOLERANCE_US, Origin, fingerprint_of, table_of
from tlecast.pipeline.gate.finding import Finding
from tlecast.pipeline.gate.gate import Gate
from tlecast.pipeline.job import Word
from tlecast.pipeline.record import REMEMBERED_MISSES, Hold, Record, Waiting
from tlecast.pipeline.state_log import Row
from tlecast.pipeline.wanted import expiry_us

StatesTrace = Callable[[Sequence[State], Ints, Floats], None]
"""It is told of each of the solver's iterations: the states, which of them are being solved, and their misses."""

_LASTING_DOUBTS = ("far_from_reference", "suspect_state")
"""These warnings hold for the refined TLEs and the passes as well."""


class Answer(NamedTuple):
    """What became of one input. A repeat has no message, nor yet has a table.

    One that is waiting is answered later, and its `state` says only whose it is.
    """

    outcome: Literal["converged", "not_converged", "rejected", "repeated", "table", "waiting"]
    state: State | None
    message: Tle | Reject | None
    also: tuple[Tle, ...] = ()
    """The TLE in force, sent again because the answer is for later."""
    remark: str | None = None
    waited_us: int = 0

    @classmethod
    def refusing(cls, state: State, error: InputError) -> "Answer":
        return cls("rejected", state, reject_of(error, state.norad_id, state.id))

    @property
    def is_taken(self) -> bool:
        return self.outcome not in ("rejected", "repeated", "waiting")

    @property
    def is_news(self) -> bool:
        """Whether it changed the satellite's record, as a hold does too, and the repeat that ends one."""
        return not isinstance(self.message, Reject) or self.message.code == "held_state"

    @property
    def outgoing(self) -> tuple[Tle | Reject, ...]:
        return (self.message, *self.also) if self.message else ()


class _Admitted(NamedTuple):
    place: int
    state: State
    fingerprint: int
    finding: Finding
    waited: Waiting


@dataclass(slots=True)
class Round:
    """Inputs that are answered at one moment. States of different satellites are solved together."""

    config: Config
    records: dict[int, Record]
    gate: Gate
    refining: Container[int]
    """The satellites whose schedule is being made."""
    seq_floor: int
    trace: StatesTrace | None
    now_us: int
    answers: list[Answer] = field(default_factory=list)
    """Those of the states in the batch are complete only after `solve`."""
    _batch: dict[int, _Admitted] = field(default_factory=dict)

    def answer(self, waited: Waiting, word: Word | None) -> bool:
        """Add the input's answer, unless it needs the estimator's word and there is none."""
        if (state := waited.head) is None:
            self.answers.append(Answer("rejected", None, waited.reject))
            return True
        if state.norad_id in self._batch:
            self.solve()
        try:
            admission.check_date(state, self.config, waited.arrived_us)
            self._check_room(state.norad_id)
            answer = self._take_table(waited.table, waited, word) if waited.table else self._admit(state, waited, word)
        except InputError as error:
            answer = Answer.refusing(state, error)
        except Exception as error:
            # A fault of the gate's own must cost only the input that brought it out.
            cause = f"the worker failed on this input ({error!r}); please report it"
            answer = Answer.refusing(state, InputError("internal_error", cause))
        if answer:
            self.answers.append(answer)
        return answer is not None

    def _check_room(self, norad_id: int) -> None:
        if norad_id not in self.records and len(self.records) + len(self._batch) >= self.config.max_satellites:
            raise InputError(
                "too_many_satellites",
                f"the worker holds its limit of {self.config.max_satellites:,} satellites; raise max_satellites",
            )

    def _admit(self, state: State, waited: Waiting, word: Word | None) -> Answer | None:
        """A state that gets a TLE joins the batch, which fills in its answer."""
        record, fingerprint = self.records.get(state.norad_id), fingerprint_of(state)
        if record and record.evidence.repeats_state(state, fingerprint):
            if record.evidence.newest and record.evidence.newest.state.epoch_us == state.epoch_us:
                record.hold = None
            return Answer("repeated", state, None)
        if record and (blocking_us := record.evidence.log.blocking_us(state.epoch_us)) is not None:
            if self.config.hold_states and (finding := self.gate.of_stale_state(record, state)):
                return _held(record, state, finding, None, waited)
            raise admission.stale_state_error(state, blocking_us)
        if (finding := self.gate.of_state(state, word)) is None:
            return None
        if record and finding.hold:
            return _held(record, state, finding, record.evidence.row_of(state, is_held=True), waited)
        if record:
            admission.inherit(state, record)
        self._batch[state.norad_id] = _Admitted(len(self.answers), state, fingerprint, finding, waited)
        return Answer("converged", state, None)

    def _take_table(self, ephemeris: Ephemeris, waited: Waiting, word: Word | None) -> Answer | None:
        head = ephemeris.head
        record = self.records.get(head.norad_id) or Record(head.norad_id)
        evidence, arrived_us = record.evidence, waited.arrived_us if waited.is_arrival else head.epoch_us
        table = table_of(ephemeris, evidence.revision + 1, arrived_us, waited.arrived_us)
        if evidence.repeats_table(table):
            record.hold = None
            return Answer("repeated", head, None)
        others = (one for other in self.records.values() if other is not record for one in other.evidence.tables)
        admission.check_table(table, evidence, sum(len(one.ephemeris.epochs_us) for one in others))
        if (finding := self.gate.of_table(record, table, word)) is None:
            return None
        if finding.hold:
            return _held(record, head, finding, Row(word.row, is_held=True) if word and word.row else None, waited)
        admission.inherit(head, record)
        head.warnings += (*finding.warnings, "maneuver") if head.maneuver else (*finding.warnings,)
        evidence.note_input(head, None, table.arrived_us)
        evidence.add_table(table, bool(finding.contradicts))
        if word:
            surveys = record.learnt.surveys | ({table.serial: word.survey} if word.survey else {})
            record.learnt = replace(
                record.learnt, surveys=surveys, table_misses=word.table_misses or record.learnt.table_misses
            )
        self.records[head.norad_id] = record
        return Answer("table", head, None, remark=finding.remark)

    def solve(self) -> list[Answer]:
        """Convert the batch, and make its states evidence. Returns all the answers so far."""
        batch, self._batch = list(self._batch.values()), {}
        if not batch:
            return self.answers
        states, epochs_us = [one.state for one in batch], list(map(self._point_epoch_us, batch))
        quick = convert_lone_state(states[0], epochs_us[0]) if len(batch) == 1 and not self.trace else None
        trace = self.trace and partial(self.trace, states)
        messages = [quick] if quick else convert_states(states, epochs_us=epochs_us, trace=trace)
        for one, message in zip(batch, messages, strict=True):
            if isinstance(message, Reject):
                self.answers[one.place] = Answer("rejected", one.state, message)
            else:
                also, is_exact = self._take_point(one, message), message.solver.converged
                self.answers[one.place] = Answer("converged" if is_exact else "not_converged", one.state, message, also)
        return self.answers

    def _clock_us(self, waited: Waiting) -> int | None:
        """What is served goes by the present, however long the input has waited. A file has no present."""
        return self.now_us if waited.is_arrival else None

    def _point_epoch_us(self, admitted: _Admitted) -> int:
        state = admitted.state
        epoch_us, record = default_epoch_us(state), self.records.get(state.norad_id)
        if record is None or state.tle_epoch_us is not None or record.evidence.log.undoes_jump(state.epoch_us):
            return epoch_us
        return publishing.rising_epoch_us(record, epoch_us, self._clock_us(admitted.waited))

    def _take_point(self, admitted: _Admitted, message: Tle) -> tuple[Tle, ...]:
        _, state, fingerprint, finding, waited = admitted
        if (record := self.records.get(state.norad_id)) is None:
            record = self.records[state.norad_id] = Record(state.norad_id)
        evidence, clock_us = record.evidence, self._clock_us(waited)
        arrived_us = waited.arrived_us if waited.is_arrival else state.epoch_us
        is_predicted = state.epoch_us > arrived_us + CLOCK_TOLERANCE_US
        evidence.promote_predictions(min(arrived_us, state.epoch_us))
        counts_now = not is_predicted or admission.counts_at_once(state, finding, evidence, self.config, arrived_us)
        if evidence.log.undoes_jump(state.epoch_us):
            record.last_epoch_us = None
        evidence.note_input(state, fingerprint, arrived_us)
        if counts_now:
            predicted_at_us = arrived_us if is_predicted else None
            message.warnings += admission.take_state(record, state, finding, predicted_at_us, len(self.records))
        else:
            message.warnings += evidence.add_prediction(Origin(state, arrived_us, contradicts=finding.contradicts))
            message.warnings += ["counts_later", "maneuver"] if state.maneuver else ["counts_later"]
        if state.maneuver:
            state.warnings += ("maneuver",)
        if finding.warnings:
            state.warnings += tuple(code for code in finding.warnings if code in _LASTING_DOUBTS)
            message.warnings += finding.warnings
        if finding.miss and counts_now:
            record.misses = (*record.misses, (state.epoch_us, finding.miss.total_m))[-REMEMBERED_MISSES:]

        message.prediction_miss, message.diagnosis, message.message = finding.miss, finding.diagnosis, finding.remark
        message.evidence_time = message.state_epoch
        message.expired = (state.epoch_us if clock_us is None else clock_us) > expiry_us(evidence, self.config)
        if is_predicted and counts_now:
            message.valid_from = iso(arrived_us)
        is_running = state.norad_id in self.refining
        return publishing.publish_point(record, message, counts_now, is_running, self.seq_floor, clock_us)


def _held(record: Record, state: State, finding: Finding, row: Row | None, waited: Waiting) -> Answer:
    if row:
        record.evidence.log.add(row)
    reject = admission.held_reject(state, finding)
    record.hold = Hold(record.evidence.revision, waited.arrived_us, finding.diagnosis, reject.message, state.id)
    return Answer("rejected", state, reject)
