"""What a worker made of the messages that a sender gave it.

Not every input is answered: a repeat gives nothing, and a table may give a TLE only tomorrow. But the heartbeat
counts the inputs, and the work that is due. So once the count has risen by what was sent, and no work is due, every
reject is in.
"""

import threading
import time
from collections import Counter, OrderedDict
from collections.abc import Callable
from pathlib import PurePath
from typing import NamedTuple

import msgspec

from tlecast.errors import InputError
from tlecast.intake.fields import norad_id_of
from tlecast.messages import REJECT_TOPIC, STATUS_TOPIC, Map, Reject, unpack
from tlecast.transport.keys import Keys
from tlecast.transport.sockets import Inlet

_POLL_MS = 50
_BATCH = 256
_BEATS_FOR_SHARED_COUNT = 2
"""Other feeds raise the count too. This many more heartbeats let the worker empty every queue; by judgement."""
_MISSED_BEATS = 3
"""As for a subscriber, a worker is silent only once it has missed this many."""
_KEPT_PLACES = 200_000
"""Twice what the publisher queues, so that a watcher's memory does not grow for ever."""

_Identity = tuple[int | None, str | int | None]
"""A catalogue number and an input's `id`, as a reject names them."""


class _Place(NamedTuple):
    file: str
    text: str
    announced_s: float


class _Counters(msgspec.Struct):
    states: int
    rejects: int
    repeats: int


class _Status(msgspec.Struct):
    beat: int
    interval_s: float
    waiting: int
    feeds: list[Map]
    counters: _Counters


class Receipts:
    """Listens to a worker's output in a thread, and gives `tell` each reject of an input that was announced."""

    def __init__(self, endpoint: str, keys: Keys, patience_s: float, tell: Callable[[str], None]) -> None:
        self._endpoint, self._patience_s, self._tell = endpoint, patience_s, tell
        # Subscriptions arrive in order, so the first heartbeat shows that rejects will come too.
        self._inlet = Inlet([endpoint], [REJECT_TOPIC, STATUS_TOPIC], keys)
        self._places: OrderedDict[_Identity, _Place] = OrderedDict()
        self._foreseen: Counter[tuple[_Identity, str]] = Counter()
        self._restarted = self._closed = False
        self._first: _Status | None = None
        self._status: _Status | None = None
        self._rejects_heard = self._rejects_at_status = self._rejects_of_ours = 0
        self._changed = threading.Condition()
        self._thread = threading.Thread(target=self._listen, daemon=True)
        self._thread.start()

    def begin(self, wait_s: float | None = None, feed: str | None = None) -> bool:
        """True once there is a heartbeat to count from. If none comes, the inputs should still be sent.

        With `feed`, only a worker that is connected to that port or path counts.
        """

        def is_heard() -> bool:
            if self._status is None or feed is None:
                return self._status is not None
            connected = [str(one.get("endpoint")) for one in self._status.feeds if one.get("state") == "connected"]
            return feed.rpartition(":")[2] in (endpoint.rpartition(":")[2] for endpoint in connected)

        with self._changed:
            self._first = self._status if self._changed.wait_for(is_heard, wait_s or self._patience_s) else None
            self._restarted = False
            self._rejects_heard -= self._rejects_at_status
            self._rejects_at_status = 0
            return self._first is not None

    def announce(self, message: Map, file: str, line: int) -> None:
        """Note an input that is about to be sent."""
        try:
            state_id = message.get("id")
            identity = norad_id_of(message), state_id if isinstance(state_id, str | int) else None
        except InputError:
            return
        with self._changed:
            text, other = f"{file}: line {line}", self._places.pop(identity, None)
            # Where inputs that may both be unanswered look alike to a reject, it cannot be pinned on one.
            if other and other.text != text and time.monotonic() - other.announced_s < self._patience_s:
                text = file if other.file == file else f"{other.file} or {file}"
            self._places[identity] = _Place(file, text, time.monotonic())
            if len(self._places) > _KEPT_PLACES:
                self._places.popitem(last=False)

    def foresee(self, reject: Reject) -> None:
        """Note a reject that the user has been told of already."""
        with self._changed:
            self._foreseen[(reject.norad_id, reject.state_id), reject.code] += 1

    def finish(self, sent: int) -> str:
        """A summary, once the worker has taken `sent` inputs. It is an InputError if that cannot be confirmed."""
        with self._changed:
            if self._first is None or self._status is None:
                raise self._unconfirmed("is not heard; is that its output, and do the keys match?")
            first, status, still_s = self._first.counters, self._status, 0.0
            while (taken := status.counters.states - first.states) < sent:
                status = self._next_status(status)
                still_s = still_s + status.interval_s if status.counters.states - first.states == taken else 0.0
                if still_s > max(self._patience_s, _MISSED_BEATS * status.interval_s):
                    raise self._unconfirmed(f"took only {taken:,} of {sent:,}; see its --feed and --only")
            if sum(feed.get("state") == "connected" for feed in status.feeds) > 1:
                for _ in range(_BEATS_FOR_SHARED_COUNT):
                    status = self._next_status(status)
            waited_s = 0.0
            while status.waiting and waited_s < self._patience_s:
                status = self._next_status(status)
                waited_s += status.interval_s
            if (unheard := status.counters.rejects - first.rejects - self._rejects_at_status) > 0:
                raise self._unconfirmed(f"sent {unheard:,} reject(s) that were lost on the way; see its log")
        summary = f"the worker has received all {sent:,}, and rejected {self._rejects_of_ours or 'none'}"
        if repeats := status.counters.repeats - first.repeats:
            summary += f"; {repeats:,} repeated what it had"
        return summary + ("; it is still at work, and may yet reject some" if status.waiting else "")

    def _next_status(self, last: _Status) -> _Status:
        patience_s = max(self._patience_s, _MISSED_BEATS * last.interval_s)
        if not self._changed.wait_for(lambda: self._status is not last, patience_s) or self._status is None:
            raise self._unconfirmed("has fallen silent")
        if self._restarted:
            raise self._unconfirmed("restarted meanwhile; send the file again")
        return self._status

    def _unconfirmed(self, cause: str) -> InputError:
        return InputError("no_answer", f"sent, but not confirmed: the worker at {self._endpoint} {cause}")

    def _listen(self) -> None:
        while not self._closed:
            self._inlet.poller.poll(_POLL_MS)
            for _, frames in self._inlet.waiting(_BATCH):
                try:
                    message = unpack(frames[-1])
                    with self._changed:
                        if frames[0] == STATUS_TOPIC:
                            self._take_status(msgspec.convert(message, _Status))
                        else:
                            self._take_reject(msgspec.convert(message, Reject))
                except (InputError, msgspec.ValidationError):
                    continue
            for link in self._inlet.links:
                link.watch()

    def _take_status(self, status: _Status) -> None:
        self._restarted |= self._status is not None and status.beat <= self._status.beat
        self._status, self._rejects_at_status = status, self._rejects_heard
        self._changed.notify_all()

    def _take_reject(self, reject: Reject) -> None:
        self._rejects_heard += 1
        identity = reject.norad_id, reject.state_id
        if self._foreseen[identity, reject.code]:
            self._foreseen[identity, reject.code] -= 1
            self._rejects_of_ours += 1
        elif place := self._places.get(identity):
            self._rejects_of_ours += 1
            is_file_name = str(reject.state_id).startswith(PurePath(place.file).name)
            named = "" if reject.state_id is None or is_file_name else f" (id {reject.state_id!r})"
            cause = f"{reject.message} [{reject.code}]"
            self._tell(f"{place.text}: the worker rejected satellite {reject.norad_id}{named}: {cause}")

    def close(self) -> None:
        self._closed = True
        self._thread.join()
        self._inlet.close()
