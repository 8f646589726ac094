"""The newest TLE and pass plan of each satellite, as an antenna-side client holds them."""

import msgspec

from tlecast.messages import Map, Pass, Passes, Tle
from tlecast.orbit.time import iso
from tlecast.pointing.choice import coming_passes


class Holdings:
    def __init__(self) -> None:
        self.tles: dict[int, Tle] = {}
        self.plans: dict[int, Passes] = {}

    def take(self, message: Map) -> int | None:
        """The satellite that the message changed, if any."""
        try:
            if message.get("type") == "tle":
                tle = self.tles[message["norad_id"]] = msgspec.convert(message, Tle)
                return tle.norad_id
            if message.get("type") == "passes":
                plan = self.plans[message["norad_id"]] = msgspec.convert(message, Passes)
                return plan.norad_id
        except msgspec.ValidationError:
            pass
        return None

    def passes(self, norad_id: int, now_us: int) -> list[Pass]:
        return coming_passes(self.tles.get(norad_id), self.plans.get(norad_id), iso(now_us))
