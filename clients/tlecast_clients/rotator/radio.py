"""A receiver or a transmitter behind rigctld. No command here can key a radio."""

import socket
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import NamedTuple

from tlecast.log import Log
from tlecast.pointing.look_angles import received_hz, sent_hz
from tlecast_clients.rotator.hamlib import Connection, Link

Address = tuple[str, int]


class Tuning(NamedTuple):
    """One direction of the radio link: where its rigctld is, and each satellite's own frequency."""

    address: Address | None = None
    frequencies_hz: Mapping[int, float] = {}


class Radio:
    """Never waits for rigctld. Between passes the radio is left alone, for the operator to tune."""

    def __init__(self, name: str, tuning: Tuning, at_station_hz: Callable[[float, float], float], log: Log) -> None:
        self._name, self._tuning, self._at_station_hz, self._log = name, tuning, at_station_hz, log
        self._link = Link(name, self._connect, log)
        # A wrong address should show now, not at the first AOS.
        self._link.submit(lambda _: None)

    def _connect(self) -> Connection:
        assert self._tuning.address
        connection = Connection(*self._tuning.address)
        self._log.info(f"{self._name}_connected")
        self.rest()
        return connection

    def tune(self, norad_id: int, range_rate_km_s: float) -> None:
        if frequency_hz := self._tuning.frequencies_hz.get(norad_id):
            self._link.submit(lambda rig: self._set(rig, self._at_station_hz(frequency_hz, range_rate_km_s)))

    def _set(self, rig: Connection, frequency_hz: float) -> None:
        rig.command(f"F {frequency_hz:.0f}")

    def rest(self) -> None:
        """Note that somebody else may change the radio's settings now."""

    def close(self) -> None:
        self._link.close()


class _SplitTransmitter(Radio):
    """The transmitting half of a transceiver whose main frequency is on the downlink."""

    _is_split = False

    def _set(self, rig: Connection, frequency_hz: float) -> None:
        if not self._is_split:
            rig.send("s")
            if not (answer := rig.line()).startswith("RPRT"):
                rig.line()  # the transmitting VFO
            # Without split it takes the uplink, and yet would transmit on the downlink.
            if answer == "0":
                rig.command("S 1 VFOB")
                self._log.info("split_turned_on")
            self._is_split = True
        rig.command(f"I {frequency_hz:.0f}")

    def rest(self) -> None:
        self._is_split = False


def radios_for(downlink: Tuning, uplink: Tuning, log: Log) -> list[Radio]:
    radios = [Radio("radio", downlink, received_hz, log)] if downlink.address else []
    if uplink.address:
        kind = _SplitTransmitter if downlink.address and _is_same(downlink.address, uplink.address) else Radio
        radios.append(kind("uplink_radio", uplink, sent_hz, log))
    return radios


def _is_same(first: Address, second: Address) -> bool:
    """True also for two names of one host, such as localhost and 127.0.0.1."""
    if first != second and first[1] == second[1]:
        with suppress(OSError, UnicodeError):
            ours, theirs = ({found[4][0] for found in socket.getaddrinfo(*one)} for one in (first, second))
            return bool(ours & theirs)
    return first == second
