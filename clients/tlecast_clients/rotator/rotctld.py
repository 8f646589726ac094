"""The few commands of rotctld's protocol that tracking needs."""

import math
import socket
from contextlib import suppress
from typing import NamedTuple

_TIMEOUT_S = 3.0


class Limits(NamedTuple):
    min_azimuth_deg: float
    max_azimuth_deg: float
    min_elevation_deg: float
    max_elevation_deg: float


class Rotctld:
    """One connection. Every fault of it, or of the rotator, is an OSError."""

    def __init__(self, host: str, port: int) -> None:
        self._socket = socket.create_connection((host, port), _TIMEOUT_S)
        self._lines = self._socket.makefile("r", encoding="ascii", errors="replace")
        try:
            self.limits = self._read_limits()
        except OSError:
            self.close()
            raise

    def _line(self) -> str:
        if not (line := self._lines.readline(256)):
            raise ConnectionError("rotctld closed the connection")
        return line.strip()

    def _read_limits(self) -> Limits:
        """Protocol 0 sends the four bare numbers; protocol 1 names them, and goes on until `done`."""
        self._socket.sendall(b"\\dump_state\n")
        version, _model, *fields = (self._line() for _ in range(6))
        for _ in range(0 if version == "0" else 50):
            if self._line() == "done":
                break
        try:
            limits = Limits(*(float(field.rpartition("=")[2]) for field in fields))
        except ValueError:
            raise ConnectionError("the answer to dump_state is not rotctld's") from None
        if not (all(map(math.isfinite, limits)) and limits[0] < limits[1] and limits[2] <= limits[3]):
            raise ConnectionError(f"rotctld reports unusable limits {tuple(limits)}")
        return limits

    def _command(self, text: str) -> None:
        self._socket.sendall(f"{text}\n".encode())
        if (answer := self._line()) != "RPRT 0":
            raise ConnectionError(f"rotctld answered {answer!r} to {text!r}")

    def point(self, azimuth_deg: float, elevation_deg: float) -> None:
        """rotctld would pass NaN on to the motors, so it is dropped here."""
        if math.isfinite(azimuth_deg + elevation_deg):
            self._command(
                f"P {_within(azimuth_deg, *self.limits[:2]):.3f} {_within(elevation_deg, *self.limits[2:]):.3f}"
            )

    def stop(self) -> None:
        self._command("S")

    def close(self) -> None:
        with suppress(OSError):
            self._lines.close()
            self._socket.close()


def _within(angle_deg: float, lowest_deg: float, highest_deg: float) -> float:
    """Inside the limits even once it is printed to three places."""
    return min(max(angle_deg, math.ceil(lowest_deg * 1e3) / 1e3), math.floor(highest_deg * 1e3) / 1e3)
