"""What `predict` tells a person: the coming passes with their bounds, and what would narrow those."""

from collections.abc import Iterator

from tlecast.messages import BurnSeen
from tlecast.orbit.time import DAY_US, HOUR_US, iso, now_us, parse_utc
from tlecast.pipeline.evidence import Evidence
from tlecast.pipeline.gate.finding import distance_text
from tlecast.pointing.outlook import Outlook

_MOST_LINES = 12
"""Of TLEs and of passes, so that the summary fits a screen."""
_DRAG_MATTERS_REV_DAY = 13.5
"""A faster orbit is below about 1,000 km."""
_TELLING_HISTORY_US = DAY_US // 2
"""Over this long, states show the drag better than a sender's parameters do."""
_OLD_US = 12 * HOUR_US
"""By judgement: a low orbit's bound has then grown to several times that of a fresh state."""


def summary_of(outlook: Outlook, evidence: Evidence) -> Iterator[str]:
    first = outlook.days[0]
    name = f" {first.name}" if first.name else ""
    yield f"Satellite {first.norad_id}{name}, {_time(iso(outlook.start_us))} to {_time(iso(outlook.stop_us))} UTC"
    days = [
        f"  {day.kind} TLE from {_time(day.valid_from)}, within {_distance(day.error_bound_m)}" for day in outlook.days
    ]
    yield from _shortened(days, "TLEs")
    yield from _shortened([_burn_line(burn) for burn in first.burns_seen or ()], "burns")

    width = max(len(name) for name in ("station", *(station.name for station in outlook.passes)))
    passes = [
        f"  {station.name:<{width}}  {_time(one.start)}  {_time(one.stop)[11:]}  {one.max_elevation_deg:4.0f} deg  "
        f"{_distance(one.error_bound_m)}, {one.error_bound_deg or 0.0:.3f} deg {' '.join(one.warnings)}".rstrip()
        for station, one in outlook.passes_in_order()
    ]
    if passes:
        yield f"  {'station':<{width}}  {'start':<19}  {'stop':<8}  {'highest':>8}  error bound"
        yield from _shortened(passes, "passes")
    elif outlook.passes:
        yield "  There is no pass in this span."
    yield from (f"  {advice}" for advice in _advice(outlook, evidence))


def _burn_line(burn: BurnSeen) -> str:
    when = f"between {_time(burn.after)} and {_time(burn.before)}"
    if burn.before in (None, burn.after):
        when = f"{'at' if burn.before else 'going on since'} {_time(burn.after)}"
    planned = "not planned" if burn.planned_m_s is None else f"planned {burn.planned_m_s:+.3f} m/s"
    achieved = f"achieved {burn.along_track_m_s:+.3f} +/- {burn.sigma_m_s:.2g} m/s"
    return f"  burn {when}: {planned}, {achieved} along the track"


def _shortened(lines: list[str], what: str) -> list[str]:
    if len(lines) <= _MOST_LINES:
        return lines
    return [*lines[:_MOST_LINES], f"  and {len(lines) - _MOST_LINES} more {what}; --format jsonl lists them all"]


def _advice(outlook: Outlook, evidence: Evidence) -> Iterator[str]:
    last = outlook.days[-1]
    if not outlook.passes:
        yield "For passes, and a far better TLE for each, give --config with a [[station]] table."
    if assumed := next((day.bound_assumes for day in outlook.days if day.bound_assumes), None):
        yield f"The bounds assume that {assumed}."
    if evidence.tables:
        if last.kind != "ephemeris":
            yield "A table that covers the whole span would narrow the bounds."
    elif evidence.newest:
        state = evidence.newest.state
        if state.epoch_us - (evidence.log.first_us or state.epoch_us) < _TELLING_HISTORY_US:
            yield "More states would narrow the bounds: a few, spread over a day or two."
            is_low = last.omm["MEAN_MOTION"] > _DRAG_MATTERS_REV_DAY
            if is_low and last.kind == "forecast" and state.drag_m2_kg is None:
                yield "So would the drag parameters: mass_kg, drag_area_m2 and drag_coeff, in a state or in --config."
        if (age_us := outlook.start_us - parse_utc(outlook.days[0].state_epoch)) > _OLD_US:
            yield f"A newer state would narrow the bounds: this one is {age_us / HOUR_US:.0f} hours old at the start."
    if outlook.stop_us < now_us():
        yield "This span is in the past; --start now predicts from the present."


def _time(text: str | None) -> str:
    return (text or "")[:19].replace("T", " ")


def _distance(bound_m: float | None) -> str:
    return "an unknown bound" if bound_m is None else distance_text(bound_m)
