"""The antenna's end: the worker's messages, each once."""

import time
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime
from typing import NamedTuple, Self

from tlecast.config import PUBLISH
from tlecast.errors import InputError
from tlecast.messages import REJECT_TOPIC, STATUS_TOPIC, Map, pass_topic, tle_topic, unpack
from tlecast.transport.keys import Keys
from tlecast.transport.sockets import Inlet, Link

_NO_KEYS = Keys()
_WATCH_S = 0.1
_RANKS = {"point": 0, "history": 1, "forecast": 2, "ephemeris": 2}
_ROLLED_S = 3600.0
"""Two workers that refine the same evidence end their schedules closer together than this."""


class _Seen(NamedTuple):
    link: Link
    digest: int
    state_epoch: str
    rank: int
    content: int
    """Alike for the same TLE or passes from any worker."""
    valid_until_s: float

    @classmethod
    def of(cls, link: Link, payload: bytes, message: Map) -> "_Seen":
        lines = [(one.get("line1"), one.get("line2")) for one in message.get("passes", [message])]
        until = (message.get("following") or [message])[-1].get("valid_until")
        return cls(
            link,
            hash(payload),
            str(message.get("state_epoch")),
            _RANKS.get(str(message.get("kind")), 0),
            hash((*lines, message.get("expired"))),
            datetime.fromisoformat(f"{until}Z").timestamp() if until else 0.0,
        )


class Subscriber:
    """Receives `tle` messages as maps, from one worker or from a main and a standby.

    `norad_ids` limits the satellites. `station` adds that station's `passes`, or every station's if it
    is `"*"`. `rejects` and `status` add those messages. Use it from one thread.
    """

    def __init__(
        self,
        endpoints: str | Sequence[str] = PUBLISH,
        *,
        norad_ids: Iterable[int] = (),
        station: str | None = None,
        rejects: bool = False,
        status: bool = False,
        keys: Keys = _NO_KEYS,
        silence_s: float = 5.0,
    ) -> None:
        norad_ids = list(norad_ids)
        self._prefixes = [*map(tle_topic, norad_ids)] or [b"tle."]
        if station:
            each = [b"pass.%d." % one if station == "*" else pass_topic(one, station) for one in norad_ids]
            self._prefixes += each or [b"pass."]
        prefixes = [*self._prefixes, STATUS_TOPIC, *([REJECT_TOPIC] if rejects else [])]
        self._inlet = Inlet([endpoints] if isinstance(endpoints, str) else endpoints, prefixes, keys)
        self._station, self._wants_status, self._silence_s = station, status, silence_s
        self._ready: deque[Map] = deque()
        self._seen: dict[bytes, _Seen] = {}
        self._beats: dict[Link, int] = {}
        self._last_heard_s: dict[Link, float] = {}
        self._alive: set[Link] = set()
        self._heard_s, self._watch_at, self._interval_s = time.monotonic(), 0.0, 0.0

    @property
    def worker_silent(self) -> bool:
        """True if no worker has been heard, not even its heartbeat, for `silence_s` and three heartbeats."""
        if not self._ready:
            self._collect(0.0)
        return not self._ready and time.monotonic() - self._heard_s > max(self._silence_s, 3 * self._interval_s)

    def receive(self, timeout_s: float | None = None) -> Map | None:
        """The next message; None if there is none in time."""
        deadline = time.monotonic() + (float("inf") if timeout_s is None else timeout_s)
        while not self._ready:
            left_s = deadline - time.monotonic()
            self._collect(min(max(left_s, 0.0), _WATCH_S))
            if left_s <= 0.0:
                break
        return self._ready.popleft() if self._ready else None

    def __iter__(self) -> Iterator[Map]:
        while message := self.receive():
            yield message

    def _collect(self, timeout_s: float) -> None:
        self._inlet.poller.poll(round(1e3 * timeout_s))
        for link, frames in self._inlet.waiting(256):
            self._heard_s = self._last_heard_s[link] = time.monotonic()
            self._alive.add(link)
            try:
                message = unpack(frames[-1])
            except InputError:
                continue
            if self._is_wanted(link, frames, message):
                self._ready.append(message)
        if time.monotonic() >= self._watch_at:
            self._watch_at = time.monotonic() + _WATCH_S
            self._watch_links()

    def _is_wanted(self, link: Link, frames: list[bytes], message: Map) -> bool:
        if frames[0] == STATUS_TOPIC:
            self._note_beat(link, message)
            return self._wants_status
        if frames[0] == REJECT_TOPIC:
            return True
        if "station" in message and self._station not in ("*", message["station"]):
            return False
        try:
            new, old = _Seen.of(link, frames[-1], message), self._seen.get(frames[0])
        except (ValueError, TypeError, AttributeError, KeyError):
            return False
        if old and not self._replaces(new, old, message):
            return False
        self._seen[frames[0]] = new
        return True

    def _replaces(self, new: _Seen, old: _Seen, message: Map) -> bool:
        """A worker's own order rules. Another takes over with something better, or once the first is gone."""
        if new.link is old.link:
            return new.digest != old.digest
        if (new.state_epoch, new.rank) > (old.state_epoch, old.rank):
            return True
        if (new.state_epoch, new.rank) == (
            old.state_epoch,
            old.rank,
        ) and new.valid_until_s > old.valid_until_s + _ROLLED_S:
            return True
        if old.link in self._alive or new.content == old.content:
            return False
        if new.state_epoch == old.state_epoch:
            return new.rank == old.rank or "correction" in message.get("warnings", ())
        # A table that is issued again may begin earlier; an older state is a standby that lags.
        return message.get("kind") == "ephemeris"

    def _watch_links(self) -> None:
        """When a worker is lost, fetch from the others what was passed over while it led."""
        for link in self._inlet.links:
            link.watch()
        since_s = time.monotonic() - max(self._silence_s, 3 * self._interval_s)
        alive = {link for link in self._inlet.links if link.connected and self._last_heard_s.get(link, 0.0) > since_s}
        if self._alive - alive:
            for link in alive:
                self._fetch_again(link)
        self._alive = alive

    def _fetch_again(self, link: Link) -> None:
        for prefix in self._prefixes:
            link.socket.subscribe(prefix)

    def _note_beat(self, link: Link, status: Map) -> None:
        """A gap in the heartbeats means that messages were dropped. Subscribing again fetches the last ones."""
        beat, interval_s = status.get("beat"), status.get("interval_s")
        if isinstance(beat, int) and isinstance(interval_s, float):
            if beat > self._beats.get(link, beat) + 1:
                self._fetch_again(link)
            self._beats[link], self._interval_s = beat, interval_s

    def close(self) -> None:
        self._inlet.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
