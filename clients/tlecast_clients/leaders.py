"""Which of several workers a subscriber follows for one satellite.

A satellite's TLE and its passes belong together, so they are all taken from one worker, the leader. Another takes over
when the leader is gone, or has had time to match something better and has not.
"""

from collections.abc import Collection, Hashable
from dataclasses import dataclass, field
from datetime import datetime
from typing import NamedTuple

from tlecast.messages import Map

_RANKS = {"point": 0, "history": 1, "forecast": 2, "ephemeris": 2}
_PATIENCE_S = 2.0
"""Two sound workers answer a state, and refine it, within this of each other."""
_SAME_TABLE_S = 60.0
"""A table's age may count from its arrival, which differs a little between workers."""
_ROLLED_S = 3600.0
"""Two workers that refine the same evidence end their schedules closer together than this."""


class Merit(NamedTuple):
    evidence_s: float
    rank: int
    valid_until_s: float

    @classmethod
    def of(cls, message: Map) -> "Merit":
        """Of the best that a `tle` message holds. It raises for one that is not well formed."""
        days = message.get("better") or [message, *(message.get("following") or ())]
        newest = days[0] if "counts_later" in message["warnings"] else message
        until = days[-1].get("valid_until")
        evidence_s = _seconds(newest.get("evidence_time") or newest["state_epoch"])
        return cls(evidence_s, _RANKS.get(newest["kind"], 0), _seconds(until) if until else 0.0)

    def beats(self, other: "Merit", is_table: bool) -> bool:
        margin_s = _SAME_TABLE_S if is_table else 0.0
        if abs(self.evidence_s - other.evidence_s) > margin_s:
            return self.evidence_s > other.evidence_s
        return self.rank > other.rank or (self.rank == other.rank and self.outlasts(other))

    def outlasts(self, other: "Merit") -> bool:
        return self.valid_until_s > other.valid_until_s + _ROLLED_S


def _seconds(time: str) -> float:
    return datetime.fromisoformat(f"{time}Z").timestamp()


def _content(message: Map) -> int:
    """A hash that is alike for the same TLE or passes from any worker."""
    lines = [(one.get("line1"), one.get("line2")) for one in message.get("passes", [message])]
    return hash((*lines, message.get("expired")))


@dataclass
class _Offer:
    """What one worker has sent."""

    digests: dict[bytes, int] = field(default_factory=dict)
    best: Merit | None = None
    """The most that it has reached, so that a table which it has since replaced does not count against it."""
    waiting: dict[bytes, Map] = field(default_factory=dict)
    """While it does not lead: its last message on each topic, the TLE first."""
    is_table: bool = False
    ahead_since_s: float | None = None


class Following:
    def __init__(self) -> None:
        self._offers: dict[Hashable, _Offer] = {}
        self._leader: Hashable | None = None
        self._given: dict[bytes, tuple[Hashable, int]] = {}
        self._given_merit: Merit | None = None

    @property
    def is_contested(self) -> bool:
        return any(offer.ahead_since_s is not None for offer in self._offers.values())

    def take(self, worker: Hashable, topic: bytes, digest: int, message: Map, now_s: float) -> list[Map]:
        """The message, if it is to be passed on now."""
        offer = self._offers.setdefault(worker, _Offer())
        if offer.digests.get(topic) == digest:
            return []
        offer.digests[topic] = digest
        if is_tle := message["type"] == "tle":
            merit, offer.is_table = Merit.of(message), message["kind"] == "ephemeris"
            offer.best = merit if offer.best is None or not offer.best.beats(merit, False) else offer.best
        self._leader = self._leader or worker
        if worker is self._leader:
            return self._give(topic, message)
        if is_tle:
            passes = {} if message.get("better") == [] else offer.waiting
            offer.waiting = {topic: message} | {key: one for key, one in passes.items() if key != topic}
        else:
            offer.waiting[topic] = message
        if offer.ahead_since_s is None and self._is_ahead(offer):
            offer.ahead_since_s = now_s
        return []

    def withdraw(self, worker: Hashable) -> bool:
        """Forget what a worker has sent. True if nothing that was given out still stands."""
        self._offers.pop(worker, None)
        return self._leader is None or worker is self._leader

    def _is_ahead(self, offer: _Offer) -> bool:
        leading = self._offers[self._leader]
        is_table = offer.is_table and leading.is_table
        return offer.best is not None and (leading.best is None or offer.best.beats(leading.best, is_table))

    def review(self, sound: Collection[Hashable], now_s: float) -> list[Map]:
        """Change the leader if that is due, among the `sound` workers. Returns what the new one has that differs."""
        for worker, offer in self._offers.items():
            if worker is self._leader or not self._is_ahead(offer):
                offer.ahead_since_s = None
            has_waited = offer.ahead_since_s is not None and now_s - offer.ahead_since_s >= _PATIENCE_S
            if worker is not self._leader and worker in sound and (has_waited or self._leader not in sound):
                self._leader, waiting, offer.waiting, offer.ahead_since_s = worker, offer.waiting, {}, None
                return [given for topic, message in waiting.items() for given in self._give(topic, message)]
        return []

    def _give(self, topic: bytes, message: Map) -> list[Map]:
        content, is_tle = _content(message), message["type"] == "tle"
        giver, given_content = self._given.get(topic, (self._leader, None))
        merit = Merit.of(message) if is_tle else None
        if giver is not self._leader:
            # A new leader that lags must not repeat what the last one gave, nor go back on it.
            before = self._given_merit
            if content == given_content or (
                merit and before and before.beats(merit, True) and not merit.outlasts(before)
            ):
                return []
        if message.get("better") == []:
            self._given.clear()
        self._given[topic], self._given_merit = (self._leader, content), merit or self._given_merit
        return [message]
