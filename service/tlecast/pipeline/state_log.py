"""The states that the estimator has not finished with, in the order in which they were taken or held."""

import msgspec

from tlecast.estimation.fates import LEAP_US
from tlecast.estimation.observations import Observation
from tlecast.numerics.packing import packed
from tlecast.orbit.burn import Burn

_JUMP_CONFIRMED_AFTER = 20
_LONGEST_TAIL = 32


class Queue(msgspec.Struct, gc=False):
    """Packed items, numbered for good, so that the store need write only the new ones."""

    first: int = 0
    items: list[bytes] = []

    @property
    def end(self) -> int:
        return self.first + len(self.items)

    def drop_before(self, serial: int) -> None:
        count = min(max(serial - self.first, 0), len(self.items))
        self.first, self.items = self.first + count, self.items[count:]


class Announced(msgspec.Struct, frozen=True, array_like=True, gc=False):
    """When the feed's list of burns last changed, and the burns that it has called off."""

    changed_us: int = -(2**62)
    withdrawn: tuple[Burn, ...] = ()


class Row(msgspec.Struct, frozen=True, array_like=True, gc=False):
    seen: Observation
    announced: Announced | None = None
    is_predicted: bool = False
    """It was dated ahead of the clock when it arrived."""
    is_held: bool = False
    """It got no TLE. It is kept because later states may show that it was right."""

    @property
    def epoch_us(self) -> int:
        return self.seen.epoch_us

    def is_mended_by(self, later: "Row") -> bool:
        """Whether this one was held, and the other is the same numbers under another time."""
        return self.is_held and later.seen.repeats(self.seen.teme)


class StateLog(msgspec.Struct, gc=False):
    sealed: Queue = msgspec.field(default_factory=Queue)
    """Rows that nothing can take back. They are dropped once a checkpoint has them."""
    tail: list[Row] = []
    """The last real state, which a correction may replace, and the held and predicted ones after it."""
    count: int = 0
    """How many states were taken."""
    first_us: int | None = None
    real_us: int | None = None
    """The epochs of the first, and of the last that was not dated ahead."""
    jump: tuple[int, int, int] | None = None
    """The epochs before and after the last leap of the dates, and the count then."""

    def undoes_jump(self, epoch_us: int) -> bool:
        """Whether a state of this epoch is the feed's return from a wrong date."""
        if self.jump is None:
            return False
        before_us, after_us, count = self.jump
        return self.count - count < _JUMP_CONFIRMED_AFTER and 0 <= epoch_us - before_us < after_us - epoch_us

    def blocking_us(self, epoch_us: int) -> int | None:
        """The epoch of the real state that makes one of this epoch stale, if any."""
        is_stale = self.real_us is not None and epoch_us < self.real_us and not self.undoes_jump(epoch_us)
        return self.real_us if is_stale else None

    def add(self, row: Row) -> None:
        """A taken row replaces those that are not earlier. A held one replaces only held ones."""
        epoch_us, tail = row.epoch_us, self.tail
        while tail and tail[-1].epoch_us >= epoch_us:
            if row.is_held and not tail[-1].is_held:
                return
            self.count -= not tail.pop().is_held
        while tail and tail[-1].is_mended_by(row):
            tail.pop()
        if not row.is_held:
            self._count(row)
        sealed = len(tail) if not (row.is_held or row.is_predicted) else max(len(tail) - _LONGEST_TAIL, 0)
        self.sealed.items += map(packed, tail[:sealed])
        self.tail = [*tail[sealed:], row]

    def _count(self, row: Row) -> None:
        self.count += 1
        self.first_us = min(row.epoch_us, self.first_us or row.epoch_us)
        if row.is_predicted:
            return
        if self.undoes_jump(row.epoch_us):
            self.jump = None
        elif self.real_us is not None and row.epoch_us - self.real_us > LEAP_US:
            self.jump = self.real_us, row.epoch_us, self.count
        self.real_us = row.epoch_us

    def drop_held(self) -> None:
        while self.tail and self.tail[-1].is_held:
            self.tail = self.tail[:-1]
