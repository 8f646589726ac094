"""A receiver behind rigctld."""

from tlecast.log import Log
from tlecast_clients.rotator.hamlib import Connection, Link


class Radio:
    """Never waits for the receiver. Between passes it is left alone, for the operator to tune."""

    def __init__(self, address: tuple[str, int], log: Log) -> None:
        self._address, self._log = address, log
        self._link = Link("radio", self._connect, log)
        # A wrong address should show now, not at the first AOS.
        self._link.submit(lambda _: None)

    def _connect(self) -> Connection:
        connection = Connection(*self._address)
        self._log.info("radio_connected")
        return connection

    def tune(self, frequency_hz: float) -> None:
        self._link.submit(lambda rig: rig.command(f"F {frequency_hz:.0f}"))

    def close(self) -> None:
        self._link.close()
