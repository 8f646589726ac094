"""What `ipc://` needs beyond ZeroMQ's care: a path that stays its owner's, and a close that loses nothing.

Python has no Unix sockets on Windows, so there this module does nothing.
"""

import errno
import os
import socket
import stat
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

_READ_BYTES = 65536


def is_ipc(endpoint: str) -> bool:
    return endpoint.startswith("ipc://") and hasattr(socket, "AF_UNIX")


@contextmanager
def claimed(endpoint: str) -> Iterator[None]:
    """Bind inside this. It raises OSError if the path is taken, where ZeroMQ would delete what is there."""
    name = endpoint.removeprefix("ipc://")
    # A wildcard gets a new folder, and the system itself guards an abstract name.
    if not is_ipc(endpoint) or name[:1] in ("", "*", "@"):
        yield
        return
    with _one_at_a_time(Path(f"{name}.binding")):
        _require_free(Path(name))
        yield


@contextmanager
def _one_at_a_time(lock: Path) -> Iterator[None]:
    """Two processes that start together must not both find the path free."""
    descriptor = os.open(lock, os.O_RDONLY | os.O_CREAT | os.O_NOFOLLOW, 0o644)
    try:
        with suppress(ImportError):
            import fcntl

            fcntl.flock(descriptor, fcntl.LOCK_EX)
        yield
    finally:
        with suppress(OSError):
            lock.unlink()
        os.close(descriptor)


def _require_free(path: Path) -> None:
    if not path.exists():
        return
    if not stat.S_ISSOCK(path.stat().st_mode):
        raise OSError(errno.EEXIST, "a file that is not a socket has this name")
    with socket.socket(socket.AF_UNIX) as probe:
        probe.setblocking(False)
        try:
            probe.connect(str(path))
        except ConnectionRefusedError:
            return  # Left by a process that has ended.
        except BlockingIOError:
            pass
    raise OSError(errno.EADDRINUSE, os.strerror(errno.EADDRINUSE))


def hold_open(descriptors: Iterable[int], endpoint: str) -> list[socket.socket]:
    """Copies of those descriptors that are still connections to `endpoint`, to outlive ZeroMQ's own."""
    connections = []
    for descriptor in descriptors:
        try:
            copy = os.dup(descriptor)
        except OSError:
            continue
        # The subscriber may have left, and its number may be anything's by now.
        if not stat.S_ISSOCK(os.fstat(copy).st_mode):
            os.close(copy)
        elif _endpoint_of(connection := socket.socket(fileno=copy)) == endpoint:
            connections.append(connection)
        else:
            connection.close()
    return connections


def _endpoint_of(connection: socket.socket) -> str | None:
    if connection.family != socket.AF_UNIX:
        return None
    return "ipc://" + os.fsdecode(connection.getsockname()).replace("\0", "@", 1)


def close_when_read(connections: list[socket.socket], deadline_s: float | None) -> None:
    """Tell each peer that no more will come, and wait until it has read all and closed its end.

    If a Unix socket closes while the receiver's queue is full, libzmq there drops what it has not yet read.
    """
    for connection in connections:
        with suppress(OSError):
            connection.shutdown(socket.SHUT_WR)
    for connection in connections:
        with connection, suppress(OSError):
            while deadline_s is None or deadline_s > time.monotonic():
                connection.settimeout(None if deadline_s is None else max(deadline_s - time.monotonic(), 0.0))
                if not connection.recv(_READ_BYTES):
                    break
