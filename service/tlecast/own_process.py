"""Work for the library, in a process of tlecast's own.

The numerical forecast sets brahe's Earth orientation and space weather, which belong to a whole process. In the
caller's they would change its own results, and two threads would change each other's.
"""

import atexit
import os
import pickle
import signal
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

from tlecast.errors import InputError

_Given = TypeVar("_Given")
_Result = TypeVar("_Result")
_idle: list[tuple[int, "subprocess.Popen[bytes]"]] = []
"""Each with its owner's process id, since a fork must not share its parent's."""


def apart(work: Callable[[_Given], _Result], given: _Given) -> _Result:
    """`work(given)`, where `work` is a module's function that raises nothing. Each thread gets a process to itself."""
    process = _take()
    assert process.stdin and process.stdout
    try:
        pickle.dump((work, given), process.stdin)
        process.stdin.flush()
        result: _Result = pickle.load(process.stdout)
    except BaseException as error:
        process.kill()
        _end(process)
        if isinstance(error, EOFError | OSError | pickle.UnpicklingError):
            raise InputError("failed", "the process for the forecast died, perhaps for lack of memory") from None
        raise
    _idle.append((os.getpid(), process))
    return result


def _take() -> "subprocess.Popen[bytes]":
    while True:
        try:
            owner, process = _idle.pop()
        except IndexError:
            break
        if owner == os.getpid() and process.poll() is None:
            return process
    path = os.pathsep.join([str(Path(__file__).parents[1]), *filter(None, sys.path)])
    env = os.environ | {"PYTHONPATH": path, "OPENBLAS_NUM_THREADS": "1", "RAYON_NUM_THREADS": "1"}
    return subprocess.Popen(
        [sys.executable, "-P", "-m", __name__], stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=env
    )


def _end(process: "subprocess.Popen[bytes]") -> None:
    try:
        process.communicate(timeout=2.0)
    except (subprocess.TimeoutExpired, OSError, ValueError):
        process.kill()


@atexit.register
def _end_all() -> None:
    for owner, process in _idle:
        if owner == os.getpid():
            _end(process)


def _serve() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    # Whatever a library prints must not get among the results.
    results = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    try:
        while True:
            work, given = pickle.load(sys.stdin.buffer)
            pickle.dump(work(given), results)
            results.flush()
    except (EOFError, OSError):
        return


if __name__ == "__main__":
    _serve()
