"""Validated input: TEME and UTC, whatever the sender used."""

import math
from collections.abc import Iterator

import msgspec

from tlecast.numerics.arrays import Floats, Ints
from tlecast.orbit.burn import Burn
from tlecast.orbit.constants import MU_KM3_S2
from tlecast.orbit.revolutions import node_crossings, osculating
from tlecast.orbit.time import MINUTE_US

StateId = str | int | None


def _is_ellipse(teme: tuple[float, ...]) -> bool:
    return math.hypot(*teme[3:]) ** 2 * math.hypot(*teme[:3]) < 2.0 * MU_KM3_S2


class State(msgspec.Struct, gc=False):
    """One osculating state, with what the sender or the configuration says of the satellite."""

    norad_id: int
    epoch_us: int
    teme: tuple[float, ...]
    name: str | None = None
    cospar_id: str = ""
    alias: int | None = None
    rev_number: int | None = None
    rev_from_config: bool = False
    bstar: float = 0.0
    bstar_source: str = "none"
    drag_m2_kg: float | None = None
    """Drag coefficient times area over mass."""
    srp_m2_kg: float | None = None
    tle_epoch_us: int | None = None
    maneuver: bool = False
    id: StateId = None
    warnings: tuple[str, ...] = ()
    burns: tuple[Burn, ...] | None = None
    """In time order. None leaves the earlier list standing."""
    covariance_teme: tuple[float, ...] | None = None
    """Six rows of six, in km and km/s."""
    frame: str = "TEME"
    time_scale: str = "UTC"
    """These two are the sender's labels, kept so that a wrong one can be named."""

    def rev_number_at(self, epoch_us: int, teme: tuple[float, ...]) -> int | None:
        """Count on to another state of the same satellite."""
        if self.rev_number is None or not (_is_ellipse(self.teme) and _is_ellipse(teme)):
            return None
        minutes = (epoch_us - self.epoch_us) / MINUTE_US
        return max(self.rev_number + node_crossings(osculating(self.teme), osculating(teme), minutes), 0)


class Ephemeris(msgspec.Struct, eq=False):
    """An operator's table. `head` is its first row, and carries the satellite's details."""

    head: State
    epochs_us: Ints
    teme: Floats
    segment_starts: tuple[int, ...] = ()
    """The rows, after the first, that begin a new segment."""
    created_us: int | None = None
    sigmas: tuple[tuple[int, float], ...] = ()
    """The maker's own error, in time order: an epoch, and the root of the position covariance's trace in km."""

    def rows(self) -> Iterator[State]:
        """Each row as a state. The first of a later segment counts as following a burn."""
        starts = set(self.segment_starts)
        yield self.head
        for index, (epoch_us, teme) in enumerate(zip(self.epochs_us.tolist(), self.teme.T.tolist(), strict=True)):
            if index:
                yield self._state(epoch_us, tuple(teme), index in starts)

    def row(self, index: int, maneuver: bool = False) -> State:
        if not index:
            return self.head
        return self._state(int(self.epochs_us[index]), tuple(self.teme[:, index].tolist()), maneuver)

    def _state(self, epoch_us: int, teme: tuple[float, ...], maneuver: bool) -> State:
        rev_number = self.head.rev_number_at(epoch_us, teme)
        return msgspec.structs.replace(
            self.head, epoch_us=epoch_us, teme=teme, rev_number=rev_number, maneuver=maneuver
        )
