"""The worker's schedules, as an antenna-side client follows them from its messages."""

from contextlib import suppress

import msgspec

from tlecast.messages import Map, Pass, Passes, Reject, Tle
from tlecast.pointing.choice import Choice, Schedule, choose

_RESET = "reset"
_TYPES: dict[object, type[Tle] | type[Passes]] = {"tle": Tle, "passes": Passes}


class Holdings:
    """It is given the `passes` of one station at most."""

    def __init__(self) -> None:
        self._schedules: dict[int, Schedule] = {}

    @property
    def norad_ids(self) -> list[int]:
        return [norad_id for norad_id, schedule in self._schedules.items() if schedule.days]

    def take(self, message: Map) -> int | None:
        """The satellite that the message changed, if any."""
        if is_reset(message):
            self._schedules.pop(norad_id := int(message["norad_id"]), None)
            return norad_id
        if (parsed := parse(message)) is None:
            return None
        self._schedules.setdefault(parsed.norad_id, Schedule()).take(parsed)
        return parsed.norad_id

    def has_plan(self, norad_id: int) -> bool:
        return norad_id in self._schedules and bool(self._schedules[norad_id].plans)

    def choose(self, norad_id: int, now_us: int) -> Choice | None:
        schedule = self._schedules.get(norad_id, Schedule())
        return choose(schedule, next(iter(schedule.plans), None), now_us)

    def passes(self, norad_id: int, now_us: int) -> list[Pass]:
        """The current pass and those after it."""
        return choice.passes if (choice := self.choose(norad_id, now_us)) else []


def reset_notice(norad_id: int, alias: int | None) -> Map:
    """A worker lists its reset satellites in each heartbeat. A subscriber tells of each once, as a `reject`."""
    cause = "the operator has reset this satellite, so it has no TLE until a new state arrives"
    notice: Map = msgspec.to_builtins(Reject(code=_RESET, message=cause, norad_id=norad_id))
    return notice | {"alias": alias}


def is_reset(message: Map) -> bool:
    """Whether the message withdraws a satellite's TLEs and passes."""
    return message.get("type") == "reject" and message.get("code") == _RESET


def parse(message: Map) -> Tle | Passes | None:
    """None for a message of another type, or one that is not well formed."""
    with suppress(msgspec.ValidationError, KeyError, TypeError):
        parsed: Tle | Passes = msgspec.convert(message, _TYPES[message["type"]])
        return parsed
    return None
