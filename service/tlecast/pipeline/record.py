"""All that is remembered of one satellite: its evidence, what was learnt from that, and what is published."""

import zlib

import msgspec
import numpy as np

from tlecast.fitting.history import History, Screening
from tlecast.messages import Passes, Tle
from tlecast.numerics.arrays import Floats, Ints
from tlecast.orbit.arc import Arc
from tlecast.orbit.iers import Iers
from tlecast.orbit.time import parse_utc
from tlecast.pipeline.evidence import HISTORY_ROWS, Evidence
from tlecast.pipeline.wanted import Wanted
from tlecast.pointing.choice import Schedule
from tlecast.prediction.calibration import Calibration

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


class Learnt(msgspec.Struct, gc=False):
    """What refinement has found out from the evidence."""

    calibration: Calibration | None = None
    bstar: float | None = None
    outliers_us: tuple[int, ...] = ()
    restart_us: int | None = None
    """States before this lie beyond an unannounced burn."""
    jumped: bool = False
    """The last state to be refined agreed with none before it."""

    def screen(self, screening: Screening) -> None:
        self.outliers_us = (*self.outliers_us, *screening.outliers_us)[-HISTORY_ROWS:]
        self.restart_us = screening.restart_us or self.restart_us
        self.jumped = screening.jumped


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
    learnt: Learnt = msgspec.field(default_factory=Learnt)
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

    def emptied(self) -> "Record":
        """A record with the counters alone."""
        revision = self.evidence.revision + 1
        return Record(
            self.norad_id,
            Evidence(revision),
            void_before=revision,
            jobs=self.jobs,
            tle_seq=self.tle_seq,
            pass_seqs=self.pass_seqs,
            delivered=self.delivered,
        )

    def history(self) -> History:
        """The states that refinement has not set aside, ending with the newest."""
        *earlier, newest = self.evidence.rows
        first_us = self.learnt.restart_us or -(2**62)
        rows = [row for row in earlier if row.epoch_us >= first_us and row.epoch_us not in self.learnt.outliers_us]
        rows.append(newest)
        epochs_us, teme = np.array([row.epoch_us for row in rows]), np.array([row.teme for row in rows])
        return History(epochs_us, teme.T.copy(), self.learnt.jumped)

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
