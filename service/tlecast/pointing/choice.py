"""Which of a satellite's published TLEs an antenna should be on."""

from tlecast.messages import Pass, Passes, Tle

_VOIDING = {"maneuver", "maneuver_suspected", "future_state_dropped"}


def coming_passes(tle: Tle | None, plan: Passes | None, now: str) -> list[Pass]:
    """The current pass and those after it. A plan from before a burn is worse than the day's TLE."""
    if plan is None or (tle and tle.state_epoch != plan.state_epoch and _VOIDING.intersection(tle.warnings)):
        return []
    # Times on the wire have one width, so they compare as text.
    return [one for one in plan.passes if one.stop > now]
