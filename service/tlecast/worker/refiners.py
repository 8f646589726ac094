"""The pool of refinement processes. A thread minds each, so that a stuck one cannot block the worker."""

import os
import socket
import subprocess
import sys
import threading
import time
from contextlib import suppress
from multiprocessing.connection import Connection
from queue import LifoQueue, SimpleQueue
from typing import NamedTuple

from tlecast.pipeline.job import Job, Refinement


class Done(NamedTuple):
    job: Job
    result: Refinement
    duration_s: float


class _Refiner:
    def __init__(self, timeout_s: float) -> None:
        self.jobs: SimpleQueue[Job | None] = SimpleQueue()
        self.stopping = False
        self._timeout_s = timeout_s
        self._process: subprocess.Popen[bytes] | None = None

    def start(self) -> None:
        if self._process and self._process.poll() is None:
            return
        ours, theirs = socket.socketpair()
        with theirs:
            self._pipe = Connection(ours.detach())
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", "tlecast.worker.refiner", str(theirs.fileno()), str(os.getpid())],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                pass_fds=[theirs.fileno()],
                env=os.environ | {"OPENBLAS_NUM_THREADS": "1", "RAYON_NUM_THREADS": "1"},
            )

    def run(self, job: Job) -> Refinement:
        """The job's result, or its failure.

        A process may be killed for no fault of its job, so a crash gets one more try.
        """
        failure = "the worker is stopping"
        for _ in range(2):
            if self.stopping:
                break
            began = time.monotonic()
            watchdog = threading.Timer(self._timeout_s, self.kill)
            try:
                self.start()
                watchdog.start()
                self._pipe.send(job)
                result: Refinement = self._pipe.recv()
                return result
            except (EOFError, OSError) as error:
                self.kill()
                if time.monotonic() - began >= self._timeout_s:
                    return Refinement(failure=f"no result within {self._timeout_s:g} s (refine_timeout_s)")
                failure = f"the refinement process died ({self._process.returncode if self._process else error})"
            finally:
                watchdog.cancel()
        return Refinement(failure=failure)

    def kill(self) -> None:
        if self._process:
            self._process.kill()
            self._process.wait()


class Refiners:
    """`wake` becomes readable when a result is ready."""

    def __init__(self, count: int, timeout_s: float) -> None:
        self.wake, self._bell = socket.socketpair()
        self.wake.setblocking(False)
        self._all = [_Refiner(timeout_s) for _ in range(count)]
        # Last in, first out: a second process starts only once the first is not enough.
        self._idle: LifoQueue[_Refiner] = LifoQueue()
        self._done: SimpleQueue[Done] = SimpleQueue()
        self._threads = [threading.Thread(target=self._mind, args=(one,), daemon=True) for one in self._all]
        for refiner, thread in zip(reversed(self._all), self._threads, strict=True):
            self._idle.put(refiner)
            thread.start()

    def _mind(self, refiner: _Refiner) -> None:
        if refiner is self._all[0]:
            with suppress(OSError):
                refiner.start()
        while job := refiner.jobs.get():
            began = time.perf_counter()
            self._done.put(Done(job, refiner.run(job), time.perf_counter() - began))
            self._idle.put(refiner)
            self._bell.send(b"!")
        refiner.kill()

    @property
    def has_room(self) -> bool:
        return not self._idle.empty()

    def submit(self, job: Job) -> None:
        self._idle.get().jobs.put(job)

    def finished(self) -> list[Done]:
        with suppress(BlockingIOError):
            self.wake.recv(4096)
        return [self._done.get() for _ in range(self._done.qsize())]

    def close(self) -> None:
        for refiner in self._all:
            refiner.stopping = True
            refiner.jobs.put(None)
            refiner.kill()
        for thread in self._threads:
            thread.join(2.0)
