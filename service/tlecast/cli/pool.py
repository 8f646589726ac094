"""Refinements shared among the cores, with a sign of progress."""

import os
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from tlecast.cli.common import with_progress
from tlecast.errors import InputError
from tlecast.pipeline.from_files.look_ahead import MapAll

_SATELLITES_A_PROCESS = 8
"""Starting a process costs about as much as refining half as many."""
_MOST_PROCESSES = 61
"""The limit on Windows."""


def process_count(satellites: int, wanted: int | None) -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return max(min(wanted or min(cores, satellites // _SATELLITES_A_PROCESS), satellites, _MOST_PROCESSES), 1)


@contextmanager
def refiners(processes: int) -> Iterator[MapAll]:
    if processes == 1:
        yield lambda work, given: with_progress(map(work, given), " satellites")
        return
    from concurrent.futures.process import BrokenProcessPool, ProcessPoolExecutor
    from multiprocessing import get_context

    # Every system can spawn, and a fork would copy the locks of numpy's and brahe's threads.
    pool = ProcessPoolExecutor(processes, get_context("spawn"), _follow_parent)
    try:
        yield lambda work, given: with_progress(pool.map(work, given), " satellites")
    except BrokenProcessPool:
        raise InputError("failed", "a process died, perhaps for lack of memory; try --processes 1") from None
    finally:
        pool.shutdown(cancel_futures=True)


def _follow_parent() -> None:
    """Leave Ctrl-C to the command, and end when it does, even if it is killed."""
    from multiprocessing import parent_process

    def watch() -> None:
        if parent := parent_process():
            parent.join()
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()
