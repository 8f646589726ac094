"""A rotator behind rotctld: where it can really go, and the few commands that tracking needs.

Outside this file an azimuth is a compass bearing that runs on past 0 and 360 as far as the rotator can turn.
On an X/Y or equatorial mount the azimuth stands for the first axis, and the elevation for the second.
"""

import math
from contextlib import suppress
from typing import NamedTuple

from tlecast_clients.rotator.hamlib import Connection, Refused

Range = tuple[float, float]

_GS232_MODELS = range(600, 700)
"""Hamlib reports -180 as the lowest azimuth of this family, but adds 360 to a negative one."""
_END_STOP_MARGIN_DEG = 0.6
"""Many controllers take whole degrees, and the stop's own degree could mean either end."""
_SETTING_S = 1.0
"""rotctld needs no controller to take a setting, so a longer silence is most likely a server that takes none."""
_MOST_LINES = 100
"""Hamlib 4.5 gives its state in nine."""


class Limits(NamedTuple):
    min_azimuth_deg: float
    max_azimuth_deg: float
    min_elevation_deg: float
    max_elevation_deg: float


class Position(NamedTuple):
    azimuth_deg: float
    elevation_deg: float


class Mount(NamedTuple):
    """What the user says of the rotator. The ranges are in the controller's own degrees."""

    azimuth_deg: Range | None = None
    elevation_deg: Range | None = None
    end_stop_deg: float | None = None
    """The bearing that it cannot turn through, if the controller takes plain bearings on both sides of it."""


class _State(NamedTuple):
    protocol: int
    model: int
    limits: Limits
    south_zero: bool


_AS_REPORTED = Mount()


class Rotctld(Connection):
    """One connection. Within `limits`, near azimuths are near each other for the motor too."""

    def __init__(self, host: str, port: int, mount: Mount = _AS_REPORTED) -> None:
        super().__init__(host, port)
        self._mount = mount
        try:
            state = self._read_state()
            self._accepted = self._accepted_limits(state)
        except OSError:
            self.close()
            raise
        self.model, self.south_zero = state.model, state.south_zero
        lowest_deg, highest_deg = self._accepted.min_azimuth_deg, self._accepted.max_azimuth_deg
        if mount.end_stop_deg is not None:
            lowest_deg = mount.end_stop_deg + _END_STOP_MARGIN_DEG
            highest_deg = mount.end_stop_deg + 360.0 - _END_STOP_MARGIN_DEG
        elif self.south_zero:
            lowest_deg, highest_deg = lowest_deg + 180.0, highest_deg + 180.0
        self.limits = self._accepted._replace(min_azimuth_deg=lowest_deg, max_azimuth_deg=highest_deg)

    def _read_state(self, owed_answer: bool = False) -> _State:
        """The answer to dump_state: the protocol, the model, four limits and, since Hamlib 4.0, south_zero."""
        self.send("\\dump_state")
        if (first := self.line()).startswith("RPRT") and owed_answer:
            first = self.line()
        if first.startswith("RPRT"):
            if self._mount.azimuth_deg and self._mount.elevation_deg:
                return _State(0, 0, Limits(*self._mount.azimuth_deg, *self._mount.elevation_deg), False)
            raise ConnectionError("the server reports no limits; give --azimuth-limits and --elevation-limits")
        head = [first, *(self.line() for _ in range(5))]
        try:
            protocol, model, *numbers = map(_value_of, head)
        except ValueError:
            raise ConnectionError("the answer to dump_state is not rotctld's") from None
        if protocol == 0:
            south_zero = self._lines_after(head)[:1] == ["1"]
        else:
            south_zero = "south_zero=1" in self._lines_until("done")
        return _State(int(protocol), int(model), Limits(*numbers), south_zero)

    def _lines_after(self, head: list[str]) -> list[str]:
        """The rest of an answer in protocol 0, which has no end mark. Asking again shows where it ends."""
        self.send("\\dump_state")
        lines: list[str] = []
        while lines[-len(head) :] != head:
            if len(lines) > _MOST_LINES:
                raise ConnectionError("the answer to dump_state is not rotctld's")
            lines.append(self.line())
        return [self.line() for _ in range(len(lines) - len(head))]

    def _lines_until(self, end: str) -> list[str]:
        lines: list[str] = []
        while not (line := self.line()).startswith(end):
            if len(lines) > _MOST_LINES:
                raise ConnectionError("the answer is not rotctld's")
            lines.append(line)
        return lines

    def _offsets_deg(self, state: _State) -> Position:
        """rotctld's --set-azoffset and --set-eloffset. The usual limits show that there are none."""
        lowest_deg, highest_deg, horizon_deg, _ = state.limits
        if state.protocol == 0 or (lowest_deg in (-180.0, 0.0) and 360.0 <= highest_deg <= 540.0 and not horizon_deg):
            return Position(0.0, 0.0)
        return Position(
            self._offset_deg("min_az", "min_azimuth_deg", lowest_deg),
            self._offset_deg("min_el", "min_elevation_deg", horizon_deg),
        )

    def _offset_deg(self, setting: str, limit: str, reported_deg: float) -> float:
        """One axis's offset, found without moving it.

        rotctld reports only the sum of a limit and the offset. So the limit is set to that sum. Without an offset
        this changes nothing; with one the report moves by it, and the limit is put back.
        """
        self.send(f"C {setting} {reported_deg:f}")
        answer = None
        with suppress(TimeoutError):
            answer = self.line(_SETTING_S)
        shifted_deg: float = getattr(self._read_state(owed_answer=answer is None).limits, limit)
        # rotctld keeps them in single precision.
        if offset_deg := round(shifted_deg - reported_deg, 3):
            self.command(f"C {setting} {reported_deg - offset_deg:.3f}")
        return offset_deg

    def _accepted_limits(self, state: _State) -> Limits:
        """What may be commanded, leaving south_zero aside."""
        self._offsets = offsets = self._offsets_deg(state)
        # rotctld adds an offset to the limits that it reports, and also to each command before it checks that.
        min_azimuth_deg, max_azimuth_deg = (limit - offsets.azimuth_deg for limit in state.limits[:2])
        min_elevation_deg, max_elevation_deg = (limit - offsets.elevation_deg for limit in state.limits[2:])
        if state.model in _GS232_MODELS:
            min_azimuth_deg = max(min_azimuth_deg, 0.0)
        limits = Limits(
            *_shared((min_azimuth_deg, max_azimuth_deg), self._mount.azimuth_deg, offsets.azimuth_deg),
            *_shared((min_elevation_deg, max_elevation_deg), self._mount.elevation_deg, offsets.elevation_deg),
        )
        if limits.min_azimuth_deg >= limits.max_azimuth_deg or limits.min_elevation_deg > limits.max_elevation_deg:
            given = ", with those given," if self._mount.azimuth_deg or self._mount.elevation_deg else ""
            raise ConnectionError(f"rotctld's limits {tuple(state.limits)}{given} leave nowhere to point")
        return limits

    def point(self, azimuth_deg: float, elevation_deg: float) -> None:
        """rotctld would pass NaN on to the motors, so it is dropped here."""
        if not math.isfinite(azimuth_deg + elevation_deg):
            return
        accepted = self._accepted
        azimuth_deg = min(max(azimuth_deg, self.limits.min_azimuth_deg), self.limits.max_azimuth_deg)
        if self.south_zero:
            azimuth_deg -= 180.0
        if self._mount.end_stop_deg is not None:
            first_deg = max(accepted.min_azimuth_deg, min(0.0, accepted.max_azimuth_deg - 360.0))
            azimuth_deg = (azimuth_deg - first_deg) % 360.0 + first_deg
        azimuth_deg = _within(azimuth_deg, accepted.min_azimuth_deg, accepted.max_azimuth_deg)
        elevation_deg = _within(elevation_deg, accepted.min_elevation_deg, accepted.max_elevation_deg)
        if self.south_zero:
            # rotctld takes 180 from an azimuth of 180 or more, and adds 180 to any other.
            azimuth_deg += 180.0 if azimuth_deg + self._offsets.azimuth_deg >= 0.0 else -180.0
        self.command(f"P {azimuth_deg:.3f} {elevation_deg:.3f}")

    def position(self) -> Position:
        """Where the rotator says it is. With south_zero or an end stop, the azimuth may be whole turns out."""
        self.send("p")
        if (first := self.line()).startswith("RPRT"):
            raise Refused("p", first)
        second = self.line()
        try:
            return Position(_value_of(first), _value_of(second))
        except ValueError:
            raise Refused("p", f"{first[:20]} {second[:20]}") from None

    def stop(self) -> None:
        self.command("S")

    def park(self) -> None:
        self.command("K")


def _value_of(line: str) -> float:
    """The finite number at the end of a line, which may have a name before it and a comma for its point."""
    if not math.isfinite(value := float(line.replace("=", ":").rpartition(":")[2].replace(",", "."))):
        raise ValueError(line)
    return value


def _shared(controller_deg: Range, stated_deg: Range | None, offset_deg: float) -> Range:
    """The commands that put the controller inside both ranges."""
    (low_deg, high_deg), (stated_low_deg, stated_high_deg) = controller_deg, stated_deg or controller_deg
    low_deg, high_deg = max(low_deg, stated_low_deg) - offset_deg, min(high_deg, stated_high_deg) - offset_deg
    # rotctld adds in single precision, which could carry the very limit outside.
    margin_deg = 0.001 if offset_deg and high_deg > low_deg else 0.0
    return low_deg + margin_deg, high_deg - margin_deg


def _within(angle_deg: float, lowest_deg: float, highest_deg: float) -> float:
    """The nearest angle that is inside the limits even once it is printed to three places."""
    return min(max(angle_deg, math.ceil(lowest_deg * 1e3) / 1e3), math.floor(highest_deg * 1e3) / 1e3)
