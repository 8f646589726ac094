"""The one place where a TLE is picked for an antenna. The URL, the file, the rotator and the page all ask here."""

from dataclasses import dataclass, field

from tlecast.messages import Pass, Passes, Tle
from tlecast.orbit.time import SECOND_US, iso, parse_utc

_VOIDING = {"maneuver", "maneuver_suspected", "future_state_dropped"}
"""The warnings by which a worker that sends no `better` key shows that its passes are void."""


@dataclass
class Schedule:
    """One satellite's TLEs in force."""

    days: list[Tle] = field(default_factory=list)
    """The day's TLEs in time order, with adjoining windows."""
    plans: dict[str, Passes] = field(default_factory=dict)
    """By station."""

    def take(self, message: Tle | Passes) -> None:
        """Follow a worker's schedule from its messages."""
        if isinstance(message, Passes):
            self.plans[message.station] = message
            return
        self.days = message.better or [message, *(message.following or ())]
        if message.better is not None:
            voids_passes = not message.better
        else:
            voids_passes = message.kind == "point" and not _VOIDING.isdisjoint(message.warnings)
        if voids_passes:
            self.plans.clear()


@dataclass(frozen=True)
class Choice:
    """What an antenna should be on, how old that is, and how far it may miss."""

    day: Tle
    passes: list[Pass]
    """The station's current pass and those after it."""
    age_s: float
    """Since the evidence behind it."""
    past_window: bool

    @property
    def elements(self) -> Pass | Tle:
        """The TLE of the current or next pass; the day's where there is none."""
        return self.passes[0] if self.passes else self.day

    @property
    def error_bound_m(self) -> float | None:
        return None if self.past_window else self.elements.error_bound_m


def choose(schedule: Schedule, station: str | None, now_us: int) -> Choice | None:
    """The best TLE at a time, for a station or for any tracker; None if there is none yet."""
    if not schedule.days:
        return None
    # Times on the wire have one width, so they compare as text.
    now = iso(now_us)
    day = next((one for one in schedule.days if now < (one.valid_until or "")), schedule.days[-1])
    plan = schedule.plans.get(station) if station else None
    passes = [one for one in plan.passes if one.stop > now] if plan else []
    age_s = (now_us - parse_utc(day.evidence_time or day.state_epoch)) / SECOND_US
    return Choice(day, passes, age_s, day.valid_until is not None and day.valid_until < now)
