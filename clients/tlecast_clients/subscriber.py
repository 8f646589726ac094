"""The antenna's end: the worker's messages, each once."""

import time
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from typing import Self

from tlecast.config import PUBLISH
from tlecast.messages import REJECT_TOPIC, STATUS_TOPIC, Map, pass_topic, tle_topic, unpack
from tlecast.transport.keys import Keys
from tlecast.transport.sockets import Inlet, Link
from tlecast_clients.holdings import reset_notice
from tlecast_clients.leaders import Following

_NO_KEYS = Keys()
_WATCH_S = 0.1
"""How late a lost worker may be noticed."""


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
        self._norad_ids, self._wants_rejects = set(norad_ids), rejects
        self._reset: dict[Link, set[int]] = {}
        self._ready: deque[Map] = deque()
        self._followed: dict[object, Following] = {}
        self._contested: set[object] = set()
        self._beats: dict[Link, int] = {}
        self._last_heard_s: dict[Link, float] = {}
        self._unfed: set[Link] = set()
        self._sound: set[Link] = set()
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
            # Whatever is not a message of the worker's is passed over.
            with suppress(ValueError, TypeError, AttributeError, LookupError):
                self._ready += self._wanted(link, frames, unpack(frames[-1]))
        if time.monotonic() >= self._watch_at:
            self._watch_at = time.monotonic() + _WATCH_S
            self._watch_links()

    def _wanted(self, link: Link, frames: list[bytes], message: Map) -> list[Map]:
        if frames[0] == STATUS_TOPIC:
            self._note_beat(link, message)
            return [*self._withdrawals(link, message), *([message] if self._wants_status else [])]
        if frames[0] == REJECT_TOPIC:
            return [message]
        if "station" in message and self._station not in ("*", message["station"]):
            return []
        self._reset.get(link, set()).discard(message["norad_id"])
        following = self._followed.setdefault(message["norad_id"], Following())
        given = following.take(link, frames[0], hash(frames[-1]), message, time.monotonic())
        if not given:
            self._contested.add(message["norad_id"])
        return given

    def _withdrawals(self, link: Link, status: Map) -> list[Map]:
        """A `reject` for each satellite that the worker which it follows has reset since the last heartbeat."""
        aliases = {one["norad_id"]: one["alias"] for one in status.get("reset", ())}
        new, self._reset[link] = aliases.keys() - self._reset.get(link, set()), set(aliases)
        gone = [one for one in sorted(new) if self._followed.get(one, Following()).withdraw(link)]
        for norad_id in gone:
            self._followed.pop(norad_id, None)
            self._contested.discard(norad_id)
        for other in self._inlet.links if gone else ():
            if other is not link:
                self._ask_again(other)  # a standby may still have them
        wanted = [one for one in gone if self._wants_rejects and (not self._norad_ids or one in self._norad_ids)]
        return [reset_notice(one, aliases[one]) for one in wanted]

    def _ask_again(self, link: Link) -> None:
        """Subscribing again fetches the last message of each topic."""
        for prefix in self._prefixes:
            link.socket.subscribe(prefix)

    def _watch_links(self) -> None:
        """Follow another worker for the satellites whose own is gone, has lost its feed, or has fallen behind."""
        for link in self._inlet.links:
            link.watch()
        now_s = time.monotonic()
        since_s = now_s - max(self._silence_s, 3 * self._interval_s)
        alive = {link for link in self._inlet.links if link.connected and self._last_heard_s.get(link, 0.0) > since_s}
        sound = (alive - self._unfed) or alive
        due = list(self._followed if sound != self._sound else self._contested)
        for norad_id in due:
            self._ready += self._followed[norad_id].review(sound, now_s)
        self._sound, self._contested = sound, {one for one in due if self._followed[one].is_contested}

    def _note_beat(self, link: Link, status: Map) -> None:
        """A gap in the heartbeats means that messages were dropped."""
        beat, interval_s = status.get("beat"), status.get("interval_s")
        if isinstance(beat, int) and isinstance(interval_s, float):
            if beat > self._beats.get(link, beat) + 1:
                self._ask_again(link)
            self._beats[link], self._interval_s = beat, interval_s
        self._unfed.discard(link)
        if all(feed["state"] != "connected" for feed in status.get("feeds", ())):
            self._unfed.add(link)

    def close(self) -> None:
        self._inlet.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
