"""All that is remembered of one satellite: its evidence, what was learnt from that, and what is published."""

import zlib
from functools import lru_cache

import msgspec
from sgp4.api import Satrec

from tlecast.estimation.estimator import ESTABLISHED
from tlecast.estimation.first_state import Forces
from tlecast.estimation.tables.survey import Survey
from tlecast.messages import Kind, Passes, Reject, Tle
from tlecast.numerics.arrays import Floats, Ints
from tlecast.orbit.arc import Arc
from tlecast.orbit.iers import Iers
from tlecast.orbit.models.omm import record_of
from tlecast.orbit.state import Ephemeris, State
from tlecast.orbit.time import parse_utc
from tlecast.pipeline.evidence import Evidence
from tlecast.pipeline.state_log import Queue, StateLog
from tlecast.pipeline.wanted import Wanted
from tlecast.pointing.choice import Schedule

REMEMBERED_MISSES = 48
"""As many as the status page can plot apart."""

encode = msgspec.msgpack.Encoder().encode
decode_tle = msgspec.msgpack.Decoder(Tle).decode
decode_passes = msgspec.msgpack.Decoder(Passes).decode


class PackedTle(msgspec.Struct, array_like=True, frozen=True, gc=False):
    """A `tle` message in its wire form, which takes a third of the memory, with what is read most often."""

    payload: bytes
    stop_us: int
    evidence_us: int
    warnings: tuple[str, ...]

    @classmethod
    def of(cls, message: Tle) -> "PackedTle":
        assert message.valid_until and message.evidence_time
        times_us = parse_utc(message.valid_until), parse_utc(message.evidence_time)
        # The encoder leaves up to half as much again unused behind its bytes, so a copy is what is kept.
        return cls(bytes(memoryview(encode(message))), *times_us, tuple(message.warnings))

    @property
    def message(self) -> Tle:
        return decode_tle(self.payload)

    @property
    def satrec(self) -> Satrec:
        return _flyable(self.payload)[0]

    @property
    def kind(self) -> Kind:
        return _flyable(self.payload)[1]

    @property
    def known_us(self) -> int:
        """When the orbit behind it was known. A table's day may lie long after its first row."""
        return _flyable(self.payload)[2]


@lru_cache(maxsize=256)
def _flyable(payload: bytes) -> tuple[Satrec, Kind, int]:
    """A fast feed's states are all compared with one TLE."""
    tle = decode_tle(payload)
    known = tle.valid_from if tle.kind == "ephemeris" and tle.valid_from else tle.state_epoch
    return record_of(tle.line1, tle.line2, tle.omm), tle.kind, parse_utc(known)


class PackedPasses(msgspec.Struct, array_like=True, frozen=True, gc=False):
    """A `passes` message, compressed: a fleet's passes would be most of the worker's memory."""

    compressed: bytes
    windows_us: tuple[tuple[int, int], ...]
    outside_beam_until_us: int = 0
    """The end of the last pass that may leave the beam."""

    @classmethod
    def of(cls, message: Passes) -> "PackedPasses":
        windows_us = tuple((parse_utc(one.start), parse_utc(one.stop)) for one in message.passes)
        wide_us = [parse_utc(one.stop) for one in message.passes if "outside_beam" in one.warnings]
        return cls(zlib.compress(encode(message), 1), windows_us, max(wide_us, default=0))

    @property
    def payload(self) -> bytes:
        return zlib.decompress(self.compressed)

    @property
    def message(self) -> Passes:
        return decode_passes(self.payload)


class Segment(msgspec.Struct, frozen=True, eq=False):
    """A stretch of the predicted orbit with no impulse in it, free of SGP4's error."""

    start_us: int
    stop_us: int
    origin_us: int
    """The epoch of the state that it was predicted from; for a table, its own start."""
    rows_tai_us: Ints
    teme: Floats
    bounds_m: Floats

    def arc(self, iers: Iers) -> Arc:
        return Arc(self.start_us, self.stop_us, self.rows_tai_us, self.teme, iers)


class Plan(msgspec.Struct, frozen=True):
    """The result of one refinement, as it is served. It is replaced whole, so other threads may read it."""

    number: int
    made: Wanted
    days: tuple[PackedTle, ...]
    passes: dict[str, PackedPasses]
    orbit: tuple[Segment, ...] = ()

    def index_at(self, epoch_us: int) -> int:
        """Which of the day's TLEs is in force at a time."""
        return next((index for index, day in enumerate(self.days) if epoch_us < day.stop_us), len(self.days) - 1)


class Learnt(msgspec.Struct, frozen=True, eq=False):
    """What the estimator has made of the evidence. It is replaced whole."""

    checkpoint: bytes = b""
    serial: int = 0
    """The estimator after the sealed rows before this one."""
    forces: Forces | None = None
    """What is known of them before the first of those rows."""
    is_established: bool | None = None
    noise: tuple[float, float] | None = None
    """How far a state may be off, on each axis, in km and km/s."""
    bstar: float | None = None
    surveys: dict[int, Survey] = {}
    """By the table's serial."""
    table_misses: tuple[float, ...] = ()
    """By how many sigmas the last tables missed their successors."""


class Waiting(msgspec.Struct, array_like=True):
    """An input that waits for the estimator's word, or behind one that does."""

    arrived_us: int
    is_arrival: bool
    state: State | None
    table: Ephemeris | None
    reject: Reject | None = None
    """One of these three is set."""

    @classmethod
    def of(cls, given: State | Ephemeris | Reject, arrived_us: int, is_arrival: bool) -> "Waiting":
        if isinstance(given, State):
            return cls(arrived_us, is_arrival, given, None)
        if isinstance(given, Ephemeris):
            return cls(arrived_us, is_arrival, None, given)
        return cls(arrived_us, is_arrival, None, None, given)

    @property
    def head(self) -> State | None:
        return self.table.head if self.table else self.state


class Hold(msgspec.Struct, frozen=True, gc=False):
    """The last input that the gate held."""

    revision: int
    """Of the evidence then. While that stands, no input has been taken since."""
    arrived_us: int
    diagnosis: str | None
    message: str
    state_id: str | int | None = None


class Record(msgspec.Struct, gc=False):
    norad_id: int
    evidence: Evidence = msgspec.field(default_factory=Evidence)
    learnt: Learnt = Learnt()
    misses: tuple[tuple[int, float], ...] = ()
    """Each recent state's epoch, and how many metres the TLE in force missed it by."""

    hold: Hold | None = None

    point: PackedTle | None = None
    """The TLE of the newest state that counts."""
    pinned: PackedTle | None = None
    """The point TLE that was served when the running job began. A later one would make the job's epochs too early."""
    plan: Plan | None = None
    void_before: int = 0
    """Work on a revision before this one, as from before a burn, is worthless."""
    refused: int = 0
    """The revision of the last table that no TLE could be fitted to."""
    jobs: int = 0
    reset_after: int = 0
    """What the jobs up to this one have learnt is of an orbit that was forgotten."""
    last_epoch_us: int | None = None
    """The latest epoch printed, leaving out those ahead of the clock."""

    tle_seq: int = 0
    pass_seqs: dict[str, int] = {}
    last_tle: bytes | None = None
    """The last message on the `tle` topic."""
    announced: tuple[int, int, bool] | None = None
    """Which plan and day that message is, and whether it was expired; None if it answers a state."""
    delivered: int = 0
    """The serial of the last input from a watched folder, whatever became of it. It outlasts a reset."""
    waiting: Queue = msgspec.field(default_factory=Queue)
    """Packed `Waiting`, in order of arrival."""

    @property
    def is_established(self) -> bool:
        """Whether its orbit is known well enough to hold a state against."""
        if any("far_from_reference" not in table.ephemeris.head.warnings for table in self.evidence.tables):
            return True
        newest = self.evidence.newest
        is_doubted = newest is not None and "far_from_reference" in newest.state.warnings
        return bool(self.learnt.is_established or (self.evidence.log.count >= ESTABLISHED and not is_doubted))

    def emptied(self) -> "Record":
        """A record with the counters alone."""
        revision = self.evidence.revision + 1
        return Record(
            self.norad_id,
            Evidence(revision, log=StateLog(Queue(self.evidence.log.sealed.end))),
            waiting=Queue(self.waiting.end),
            void_before=revision,
            jobs=self.jobs,
            reset_after=self.jobs,
            tle_seq=self.tle_seq,
            pass_seqs=self.pass_seqs,
            delivered=self.delivered,
        )

    def days_from(self, epoch_us: int) -> tuple[PackedTle, ...]:
        """The day's TLE that is served at a time, and those that follow it."""
        if plan := self.plan:
            return plan.days[plan.index_at(epoch_us) :]
        return (point,) if (point := self.pinned or self.point) else ()

    def schedule(self, station: str | None, epoch_us: int) -> Schedule:
        """As much of the schedule as `choose` needs for a station from a time on."""
        plan = self.plan
        passes = {station: plan.passes[station].message} if plan and station and station in plan.passes else {}
        return Schedule([day.message for day in self.days_from(epoch_us)], passes)
