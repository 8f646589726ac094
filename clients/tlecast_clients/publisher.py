"""Mission control's end of the feed."""

import threading
import time
from collections.abc import Mapping, Sequence
from typing import Any, Self

from tlecast.config import FEED
from tlecast.intake.fields import norad_id_of
from tlecast.messages import check_size, pack, state_topic
from tlecast.transport.keys import Keys
from tlecast.transport.sockets import Outlet

_NO_KEYS = Keys()
_WATCH_S = 0.02
"""Between looks for a new worker: well under the 0.1 s at which ZeroMQ redials."""
_RETRY_S = 0.002
"""Between tries while a lossless queue is full: short enough, by judgement, not to starve the worker."""
_LOSSLESS_QUEUE = 1000
"""ZeroMQ's own default."""
_LOSSY_QUEUE = 100_000
"""Twice the default of `max_satellites`, so that a whole catalogue can be sent at once."""


class Publisher:
    """Binds `endpoint` and sends states. Safe to share between threads.

    A worker that connects, or returns, is sent the last message of each satellite.
    """

    def __init__(self, endpoint: str = FEED, *, keys: Keys = _NO_KEYS, lossless: bool = False) -> None:
        """With `lossless`, `send` waits while no worker is connected or one lags. Otherwise it never waits."""
        self._outlet = Outlet(endpoint, keys, queue=_LOSSLESS_QUEUE if lossless else _LOSSY_QUEUE, lossless=lossless)
        self._lossless, self._closed = lossless, False
        self._last: dict[bytes, Sequence[bytes]] = {}
        self._owed: dict[bytes, None] = {}
        self._newcomers: set[bytes] = set()
        self._changed = threading.Condition()
        self._watcher = threading.Thread(target=self._watch, daemon=True)
        self._watcher.start()

    @property
    def endpoint(self) -> str:
        """As bound, so with the port that `*` chose."""
        return self._outlet.endpoint

    def wait_for_worker(self, timeout_s: float | None = None, *, count: int = 1) -> bool:
        """True once `count` subscriptions have arrived; a worker makes one, or one for each listed satellite."""
        with self._changed:
            return self._changed.wait_for(lambda: self._outlet.subscription_count >= count, timeout_s)

    def send(self, message: Mapping[str, Any]) -> None:
        """Send a `state` or an `ephemeris`. Only its number and size are checked here; the worker checks the rest."""
        topic, payload = state_topic(norad_id_of(message)), pack(dict(message))
        check_size(payload)
        self._send_frames((topic, payload), remember=True)

    def _send_frames(self, frames: Sequence[bytes], remember: bool) -> None:
        with self._changed:
            while True:
                if self._closed:
                    raise ValueError("the publisher is closed")
                self._serve_newcomers()
                ready = not self._lossless or (self._outlet.subscription_count > 0 and not self._owed)
                if ready and self._outlet.send(frames):
                    break
                self._changed.wait(_RETRY_S)
            if remember:
                self._last[frames[0]] = frames

    def _serve_newcomers(self) -> None:
        for prefix in self._outlet.new_subscriptions():
            matching = [prefix] if prefix in self._last else [topic for topic in self._last if topic.startswith(prefix)]
            self._owed.update(dict.fromkeys(matching))
            self._newcomers.add(prefix)
            self._changed.notify_all()
        for topic in list(self._owed):
            if not self._outlet.send(self._last[topic]):
                return
            del self._owed[topic]

    def _watch(self) -> None:
        while not self._closed:
            with self._changed:
                self._serve_newcomers()
            time.sleep(_WATCH_S)

    def close(self, timeout_s: float | None = 5.0) -> None:
        """Wait up to `timeout_s` for queued messages to leave, then free the endpoint."""
        with self._changed:
            was_closed, self._closed = self._closed, True
        if not was_closed:
            self._watcher.join()
            self._outlet.close(timeout_s)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


class RawPublisher(Publisher):
    """For replay, which must send malformed messages as they were, and for a watcher, which serves newcomers itself."""

    remembers = True
    """Whether it sends a newcomer the last message of each satellite."""

    def send_frames(self, frames: Sequence[bytes], remember: bool) -> None:
        self._send_frames(frames, remember)

    def _send_frames(self, frames: Sequence[bytes], remember: bool) -> None:
        super()._send_frames(frames, remember and self.remembers)

    def newcomers(self) -> set[bytes]:
        """The prefixes that have been subscribed to since the last call."""
        with self._changed:
            self._serve_newcomers()
            prefixes, self._newcomers = self._newcomers, set()
            return prefixes
