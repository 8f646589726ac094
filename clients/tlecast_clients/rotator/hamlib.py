"""A connection to one of Hamlib's daemons, and a thread that keeps it up."""

import socket
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Generic, TypeVar

from tlecast.log import Log

_CONNECT_S = 3.0
"""Lets TCP repeat a lost first packet once."""
_ANSWER_S = 30.0
"""Hamlib tries a silent controller four times, for up to some seconds each, before it answers itself."""
_LONGEST_LINE = 4096
_FINISH_S, _LAST_JOB_S = 3.0, 15.0
"""The waits at exit for the job under way and for the last one; by judgement, far inside systemd's 90 s."""
_ERRORS = {
    "-1": "out of range",
    "-4": "not implemented",
    "-5": "the controller does not answer",
    "-6": "input/output error",
    "-8": "the controller's answer makes no sense",
    "-9": "rejected by the controller",
    "-11": "not available",
    "-20": "switched off",
    "-21": "out of range",
}
"""From `rig_errcode_e` in Hamlib's rig.h. A position beyond the limits is -1 up to Hamlib 4.5, and -21 since."""


class Refused(OSError):
    """The daemon answered with an error. The connection is still sound."""

    def __init__(self, command: str, answer: str) -> None:
        code = answer.removeprefix("RPRT ")
        # Without its numbers, so that a lasting fault reads the same each time.
        super().__init__(f"{answer!r} to {command.split()[0]}: {_ERRORS.get(code, 'an error')}")
        self.unsupported = code in ("-4", "-11")


class Connection:
    """Lines of text to and from rotctld or rigctld. Every fault is an OSError."""

    def __init__(self, host: str, port: int) -> None:
        try:
            self._socket = socket.create_connection((host, port), _CONNECT_S)
        except UnicodeError:
            raise ConnectionError(f"{host!r} is not a host name") from None
        self._unread = b""

    def send(self, command: str) -> None:
        self._socket.sendall(f"{command}\n".encode())

    def line(self, timeout_s: float = _ANSWER_S) -> str:
        self._socket.settimeout(timeout_s)
        while b"\n" not in self._unread:
            if len(self._unread) > _LONGEST_LINE:
                raise ConnectionError("the answer is not Hamlib's")
            if not (received := self._socket.recv(_LONGEST_LINE)):
                raise ConnectionError("the daemon closed the connection")
            self._unread += received
        line, _, self._unread = self._unread.partition(b"\n")
        return line.decode("ascii", "replace").strip()

    def command(self, text: str) -> None:
        self.send(text)
        if (answer := self.line()) == "RPRT 0":
            return
        if answer.startswith("RPRT "):
            raise Refused(text, answer)
        raise ConnectionError(f"the answer to {text.split()[0]} is {answer[:80]!r}, which is not Hamlib's")

    def close(self) -> None:
        """Also ends another thread's wait for an answer."""
        with suppress(OSError):
            self._socket.shutdown(socket.SHUT_RDWR)
        self._socket.close()


_Device = TypeVar("_Device", bound=Connection)


class Link(Generic[_Device]):
    """Runs jobs on one device in a thread, so that a slow or absent device holds up nothing else.

    Only the newest job waits. A lost connection is made again for the next job, and a fault is logged once.
    """

    def __init__(self, name: str, connect: Callable[[], _Device], log: Log) -> None:
        self._name, self._connect, self._log = name, connect, log
        self._device: _Device | None = None
        self._job: Callable[[_Device], None] | None = None
        self._fault: str | None = None
        self.tried = threading.Event()
        """Set once the first job has been done, or has failed."""
        self._closing, self._changed = False, threading.Condition()
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def submit(self, job: Callable[[_Device], None]) -> None:
        with self._changed:
            self._job = job
            self._changed.notify()

    def _run(self) -> None:
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._job or self._closing)
                job, self._job = self._job, None
            if self._closing or job is None:
                return
            self._attempt(job)
            self.tried.set()

    def _attempt(self, job: Callable[[_Device], None]) -> OSError | None:
        try:
            device = self._device = self._device or self._connect()
            job(device)
        except OSError as error:
            if str(error) != self._fault and not self._closing:
                self._log.error(f"{self._name}_fault", cause=str(error), effect="trying again at each step")
            self._fault = str(error)
            if not isinstance(error, Refused):
                self._disconnect()
            return error
        if self._fault and not self._closing:
            self._log.info(f"{self._name}_recovered")
        self._fault = None
        return None

    def _disconnect(self) -> None:
        device, self._device = self._device, None
        if device:
            device.close()

    def close(self, last_job: Callable[[_Device], None] | None = None) -> OSError | None:
        """Does `last_job`, over a new connection if the old one is stuck or gone. Gives the fault if that fails."""
        with self._changed:
            self._closing = True
            self._changed.notify()
        self._thread.join(_FINISH_S if last_job else 0.0)
        if self._thread.is_alive():
            self._disconnect()
            self._thread.join(_FINISH_S if last_job else 0.0)
        faults: list[OSError | None] = [None]
        if last_job:
            faults.append(TimeoutError(f"no answer in {_LAST_JOB_S:g} s"))

            def finish() -> None:
                faults.append(self._attempt(last_job) and self._attempt(last_job))

            (finishing := threading.Thread(target=finish, daemon=True)).start()
            finishing.join(_LAST_JOB_S)
        fault = faults[-1]
        self._disconnect()
        return fault
