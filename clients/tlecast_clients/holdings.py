"""The worker's schedules, as an antenna-side client follows them from its messages."""

from contextlib import suppress

import msgspec

from tlecast.messages import Map, Pass, Passes, Tle
from tlecast.pointing.choice import Choice, Schedule, choose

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


def parse(message: Map) -> Tle | Passes | None:
    """None for a message of another type, or one that is not well formed."""
    with suppress(msgspec.ValidationError, KeyError, TypeError):
        parsed: Tle | Passes = msgspec.convert(message, _TYPES[message["type"]])
        return parsed
    return None
