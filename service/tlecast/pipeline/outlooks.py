"""A refinement's result, or the plan in force, as an outlook over a span."""

from collections.abc import Iterable

import numpy as np

from tlecast.config import Station
from tlecast.orbit.iers import Iers
from tlecast.pipeline.job import Refinement
from tlecast.pipeline.record import Plan, Segment
from tlecast.pointing.outlook import Outlook, Stretch, outlook_between


def outlook_of_result(
    result: Refinement, stations: Iterable[Station], start_us: int, stop_us: int, iers: Iers
) -> Outlook | None:
    passes = {station: plan for station in stations for plan in result.passes if plan.station == station.name}
    return outlook_between(start_us, stop_us, result.days, passes, [_stretch(one, iers) for one in result.orbit], iers)


def outlook_of_plan(plan: Plan, stations: Iterable[Station], start_us: int, stop_us: int, iers: Iers) -> Outlook | None:
    """A station whose passes the plan does not hold is left out."""
    passes = {station: plan.passes[station.name].message for station in stations if station.name in plan.passes}
    days = (day.message for day in plan.days)
    return outlook_between(start_us, stop_us, days, passes, [_stretch(one, iers) for one in plan.orbit], iers)


def _stretch(segment: Segment, iers: Iers) -> Stretch:
    # TAI is ahead of UTC by under a minute, in which a bound does not change.
    return Stretch(
        segment.start_us,
        segment.stop_us,
        segment.arc(iers).at,
        lambda epochs_us: np.asarray(np.interp(epochs_us, segment.rows_tai_us, segment.bounds_m)),
    )
