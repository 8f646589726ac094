import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest
import zmq
from hypothesis import HealthCheck, settings

from harness import ANY_PORT, Antenna, Feed, Process, Worker
from support import STATION

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, max_examples=200, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


class Bench:
    """Starts processes and sockets for one test, and ends them after it."""

    def __init__(self, folder):
        self.folder, self.context, self._processes, self._connections = folder, zmq.Context(), [], []
        self.config = folder / "tlecast.toml"
        self.config.write_text("status_interval_s = 0.1\n" + STATION)

    def start(self, *arguments, **options):
        self._processes.append(Process(*arguments, **options))
        return self._processes[-1]

    def keep(self, connection):
        self._connections.append(connection)
        return connection

    def worker(self, feed, *flags, refiners=0, publish=ANY_PORT, data="data", **options):
        fixed = "--http", "127.0.0.1:0", "--data-dir", self.folder / data, "--config", self.config
        endpoints = "--feed", feed, "--publish", publish
        self._processes.append(Worker("serve", *endpoints, "--refiners", refiners, *fixed, *flags, **options))
        return self._processes[-1].await_start()

    def feed(self, endpoint=ANY_PORT):
        return Feed(self.context, endpoint)

    def antenna(self, worker, **options):
        return Antenna(self.context, worker.endpoint, **options)

    def chain(self, *flags, **options):
        """A feed, a worker and an antenna that all hear each other."""
        feed = self.feed()
        worker = self.worker(feed.endpoint, *flags, **options)
        feed.await_subscription()
        return feed, worker, self.antenna(worker)

    def close(self):
        for process in self._processes:
            process.kill()
        for connection in self._connections:
            connection.close()
        self.context.destroy(0)
        for process in self._processes:
            assert not [line for line in process.lines if "Traceback" in line]


@pytest.fixture
def bench(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "state"))
    yield (bench := Bench(tmp_path))
    bench.close()
