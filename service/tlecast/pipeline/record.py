"""All that is remembered of one satellite. The worker's store keeps these as they are."""

import struct
from hashlib import blake2b

import msgspec
import numpy as np

from tlecast.fitting.history import History, Screening
from tlecast.messages import Kind
from tlecast.orbit.state import Ephemeris, State
from tlecast.orbit.time import DAY_US, HOUR_US
from tlecast.prediction.calibration import Calibration

HISTORY_ROWS = 32
HISTORY_US = 5 * DAY_US
REMEMBERED_INPUTS = 128
REMEMBERED_MISSES = 48

_ROW = struct.Struct("<q6d")
_ROWS = np.dtype([("epoch_us", "<i8"), ("teme", "<f8", 6)])
_MISS = struct.Struct("<qf")
_FINGERPRINT_BYTES = 8


class InForce(msgspec.Struct, gc=False):
    line1: str
    line2: str
    kind: Kind
    warnings: list[str]
    max_m: float = 0.0


class Leap(msgspec.Struct, gc=False):
    """Where a satellite stood before its epochs leapt ahead, in case the leap was a mistake."""

    state: State
    last_epoch_us: int | None
    states_since: int = 0


class Record(msgspec.Struct, gc=False):
    norad_id: int
    tle_seq: int = 0
    pass_seqs: dict[str, int] = {}
    version: int = 0
    """Counts the inputs taken."""
    first_valid_version: int = 0
    """Work begun before this, such as before a burn, is worthless."""
    passes_version: int = 0
    pending: bool = False
    state: State | None = None
    last_epoch_us: int | None = None
    in_force: InForce | None = None
    rows: bytes = b""
    fingerprints: bytes = b""
    bstar: float | None = None
    calibration: Calibration | None = None
    jumped: bool = False
    leap: Leap | None = None
    misses: bytes = b""
    table_start_us: int = 0
    table_due_us: int | None = None

    def emptied(self) -> "Record":
        """Only the counters stay."""
        version = self.version + 1
        return Record(self.norad_id, self.tle_seq, self.pass_seqs, version, version)

    def has_seen(self, fingerprint: bytes) -> bool:
        return fingerprint in self.fingerprints

    def note(self, fingerprint: bytes) -> None:
        self.fingerprints = (self.fingerprints + fingerprint)[-REMEMBERED_INPUTS * _FINGERPRINT_BYTES :]

    def history(self) -> History:
        rows = np.frombuffer(self.rows, _ROWS)
        return History(rows["epoch_us"].copy(), rows["teme"].T.copy(), self.jumped)

    def remember(self, state: State) -> None:
        """Add the newest state. Old rows thin out, so that a fast feed still spans days."""
        rows = self.rows
        while rows and _ROW.unpack_from(rows, len(rows) - _ROW.size)[0] >= state.epoch_us:
            rows = rows[: -_ROW.size]
        rows += _ROW.pack(state.epoch_us, *state.teme)
        while len(rows) > 3 * _ROW.size and not self.leap and _ROW.unpack_from(rows)[0] < state.epoch_us - HISTORY_US:
            rows = rows[_ROW.size :]
        if len(rows) > HISTORY_ROWS * _ROW.size:
            epochs_us = np.frombuffer(rows, _ROWS)["epoch_us"]
            # The last three rows stay, to tell a bad state from a burn.
            gaps = (epochs_us[2:-2] - epochs_us[:-4]) / (state.epoch_us + HOUR_US - epochs_us[1:-3])
            spare = (int(gaps.argmin()) + 1) * _ROW.size
            rows = rows[:spare] + rows[spare + _ROW.size :]
        self.rows = rows

    def note_miss(self, epoch_us: int, miss_m: float) -> None:
        self.misses = (self.misses + _MISS.pack(epoch_us, miss_m))[-REMEMBERED_MISSES * _MISS.size :]

    def recent_misses(self) -> list[tuple[int, float]]:
        return list(_MISS.iter_unpack(self.misses))

    def screen(self, screening: Screening) -> None:
        rows = np.frombuffer(self.rows, _ROWS)
        kept = ~np.isin(rows["epoch_us"], screening.outliers_us)
        if screening.restart_us is not None:
            kept &= rows["epoch_us"] >= screening.restart_us
        self.rows, self.jumped = rows[kept].tobytes(), screening.jumped


def fingerprint_of(given: State | Ephemeris) -> bytes:
    """The same for a repeat, whatever its `id`: redundant feeds number their messages apart."""
    state = given.head if isinstance(given, Ephemeris) else given
    content = msgspec.msgpack.encode(msgspec.structs.replace(state, id=None))
    if isinstance(given, Ephemeris):
        content += given.epochs_us.tobytes() + given.teme.tobytes() + repr(given.segment_starts).encode()
    return blake2b(content, digest_size=_FINGERPRINT_BYTES).digest()
