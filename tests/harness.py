"""Real processes and sockets on loopback. Every wait ends at an event, or fails at a deadline."""

import json
import os
import socket
import subprocess
import threading
import time
import urllib.error
import urllib.request
from contextlib import suppress
from datetime import UTC

import msgpack
import zmq

from support import TLECAST

PATIENCE_S = 60
ANY_PORT = "tcp://127.0.0.1:*"
_next_port = iter(range(11000 + 4000 * int(os.environ.get("PYTEST_XDIST_WORKER", "gw0")[2:]), 32000))


def free_port():
    """Below the range that the system hands out, so that it stays free across a restart."""
    for port in _next_port:
        with socket.socket() as probe, suppress(OSError):
            probe.bind(("127.0.0.1", port))
            return port
    raise AssertionError("no free port")


def free_endpoint():
    return f"tcp://127.0.0.1:{free_port()}"


def until(condition):
    """For what gives no signal, such as a file. It asks ever less often, since asking slows what it waits for."""
    began = time.monotonic()
    while not (result := condition()):
        waited_s = time.monotonic() - began
        assert waited_s < PATIENCE_S, "the condition never came true"
        time.sleep(0.02 + waited_s / 10)
    return result


def is_running(pid):
    state = subprocess.run(["ps", "-o", "stat=", "-p", str(pid)], capture_output=True, text=True).stdout
    return state.strip()[:1] not in ("", "Z")


def fetch(url, method="GET"):
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    try:
        with opener.open(urllib.request.Request(url, method=method), timeout=PATIENCE_S) as reply:
            return reply.status, reply.read().decode()
    except urllib.error.HTTPError as error:
        return error.code, error.read().decode()


class Process:
    def __init__(self, *arguments, program=TLECAST, env=None, cwd=None):
        self.lines, self.output = [], []
        self._changed = threading.Condition()
        self.popen = subprocess.Popen(
            [*program, *map(str, arguments)],
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            errors="replace",
            env=os.environ | {key: str(value) for key, value in (env or {}).items()},
            cwd=cwd,
        )
        pairs = (self.popen.stderr, self.lines), (self.popen.stdout, self.output)
        self._readers = [threading.Thread(target=self._read, args=pair, daemon=True) for pair in pairs]
        for reader in self._readers:
            reader.start()

    def _read(self, stream, into):
        with stream:
            for line in stream:
                with self._changed:
                    into.append(line.rstrip("\n"))
                    self._changed.notify_all()

    def says(self, text, times=1):
        def found():
            lines = [line for line in self.lines + self.output if text in line]
            return lines[times - 1] if len(lines) >= times else None

        with self._changed:
            line = self._changed.wait_for(found, PATIENCE_S)
        assert line, (text, self.lines[-10:])
        return line

    def logs(self, event, times=1):
        return json.loads(self.says(f'"event":"{event}"', times))

    def children(self):
        listing = subprocess.run(["ps", "-A", "-o", "pid=,ppid=,stat="], capture_output=True, text=True).stdout
        rows = map(str.split, listing.splitlines())
        return [int(pid) for pid, parent, state in rows if int(parent) == self.popen.pid and "Z" not in state]

    def wait(self):
        status = self.popen.wait(PATIENCE_S)
        for reader in self._readers:
            reader.join(PATIENCE_S)
        return status

    def stop(self):
        self.popen.terminate()
        return self.wait()

    def kill(self):
        self.popen.kill()
        return self.wait()


class Worker(Process):
    def await_start(self):
        started = self.logs("started")
        self.endpoint, self.url = started["publish"], started["http"]
        return self

    def get(self, path, method="GET"):
        return fetch(self.url + path, method)


class Feed:
    """Mission control, in plain pyzmq."""

    def __init__(self, context, endpoint=ANY_PORT):
        self.socket = context.socket(zmq.XPUB)
        self.socket.sndhwm, self.socket.linger, self.socket.rcvtimeo = 0, 0, 1000 * PATIENCE_S
        self.socket.setsockopt(zmq.XPUB_VERBOSE, 1)
        self.socket.bind(endpoint)
        self.endpoint = self.socket.last_endpoint.decode()

    def await_subscription(self):
        while (event := self.socket.recv())[0] != 1:
            pass
        return event[1:]

    def send(self, *states):
        for state in states:
            self.socket.send_multipart([b"state.%d." % state["norad_id"], msgpack.packb(state)])


class Antenna:
    """A subscriber in plain pyzmq. It is ready once it has heard a heartbeat."""

    def __init__(self, context, endpoint, prefixes=(b"",), **options):
        self.socket, self.received = context.socket(zmq.SUB), []
        for name, value in {"linger": 0, "rcvhwm": 0, **options}.items():
            setattr(self.socket, name, value)
        for prefix in (*prefixes, b"status."):
            self.socket.subscribe(prefix)
        self.socket.connect(endpoint)
        self._unclaimed = []
        self.next("status")

    def next(self, *types, **wanted):
        """The first unclaimed message of these types with these values."""

        def fits(message):
            return message["type"] in types and wanted.items() <= message.items()

        deadline = time.monotonic() + PATIENCE_S
        for index, message in enumerate(self._unclaimed):
            if fits(message):
                return self._unclaimed.pop(index)
        while True:
            assert time.monotonic() < deadline and self.socket.poll(1000 * PATIENCE_S), (types, wanted)
            topic, payload = self.socket.recv_multipart()
            message = msgpack.unpackb(payload) | {"topic": topic.decode()}
            self.received.append(message)
            if fits(message):
                return message
            if message["type"] != "status":
                self._unclaimed.append(message)


class Clock:
    """A wall clock that only the processes started with `env` see."""

    def __init__(self, folder, moment):
        self._offset, self.env = folder / "clock-offset", {"PYTHONPATH": folder}
        offset = f"int(open({str(self._offset)!r}).read())"
        shim = f"import time\nreal = time.time_ns\ntime.time_ns = lambda: real() + {offset}\n"
        (folder / "sitecustomize.py").write_text(shim)
        self.set(moment)

    def set(self, moment):
        partial = self._offset.with_suffix(".new")
        partial.write_text(str(int(moment.replace(tzinfo=UTC).timestamp() * 1e9) - time.time_ns()))
        partial.replace(self._offset)
