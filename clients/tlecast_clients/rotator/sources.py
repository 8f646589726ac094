"""Where the tracker's TLEs come from: a worker's messages, or a file."""

from collections.abc import Iterable
from typing import NamedTuple, Protocol

from tlecast.formats.readers.tles.tle_lines import NamedTle
from tlecast.messages import Map, Pass
from tlecast.orbit.models.omm import lines_of
from tlecast.orbit.time import SECOND_US, parse_utc
from tlecast_clients.holdings import Holdings


class Elements(NamedTuple):
    """The TLE to use at one time."""

    lines: tuple[str, str]
    origin: str
    """`pass` or `day`."""
    name: str | None
    age_us: int
    vouched_for: bool
    """The worker says that it is valid at that time."""


class Source(Protocol):
    def elements(self, norad_id: int, at_us: int) -> Elements | None: ...

    def windows_us(self, norad_id: int, now_us: int) -> list[tuple[int, int]]:
        """The current and coming windows that have a TLE of their own. No pass lies between them."""


class FromWorker:
    def __init__(self) -> None:
        self._holdings = Holdings()

    def take(self, message: Map) -> int | None:
        """The satellite that the message changed, if any."""
        return self._holdings.take(message)

    def elements(self, norad_id: int, at_us: int) -> Elements | None:
        if (choice := self._holdings.choose(norad_id, at_us)) is None:
            return None
        chosen = choice.elements
        return Elements(
            lines=lines_of(chosen.line1, chosen.line2, chosen.omm),
            origin="pass" if isinstance(chosen, Pass) else "day",
            name=choice.day.name,
            age_us=round(abs(choice.age_s) * SECOND_US),
            vouched_for=choice.day.valid_until is not None and not choice.past_window,
        )

    def windows_us(self, norad_id: int, now_us: int) -> list[tuple[int, int]]:
        return [(parse_utc(one.start), parse_utc(one.stop)) for one in self._holdings.passes(norad_id, now_us)]


class FromFile:
    """Of a satellite's TLEs, the newest at each time; the earliest while all are later."""

    def __init__(self) -> None:
        self._tles: dict[int, list[NamedTle]] = {}

    def take(self, tles: Iterable[tuple[int, NamedTle]]) -> list[int]:
        """The satellites that these TLEs are of. Any other keeps what it had."""
        found: dict[int, list[NamedTle]] = {}
        for norad_id, one in sorted(tles, key=lambda pair: pair[1].element_set.epoch_us):
            found.setdefault(norad_id, []).append(one)
        self._tles |= found
        return list(found)

    def elements(self, norad_id: int, at_us: int) -> Elements | None:
        if not (tles := self._tles.get(norad_id)):
            return None
        one = next((one for one in reversed(tles) if one.element_set.epoch_us <= at_us), tles[0])
        return Elements((one.line1, one.line2), "day", one.name, abs(at_us - one.element_set.epoch_us), False)

    def windows_us(self, norad_id: int, now_us: int) -> list[tuple[int, int]]:
        return []
