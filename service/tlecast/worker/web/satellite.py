"""One satellite's row on the status page: its TLE in force, where its orbit comes from, its burns and its troubles."""

import math
from collections.abc import Sequence

from tlecast.messages import Map
from tlecast.orbit.time import MINUTE_US, iso
from tlecast.pipeline.evidence import Origin, Table
from tlecast.pipeline.record import Record
from tlecast.pipeline.wanted import source_at
from tlecast.worker.health.explanations import Explanation, explain
from tlecast.worker.health.verdict import KINDS
from tlecast.worker.web.view import View

_SAME_BURN_US = MINUTE_US
"""A change of the day's TLE this near an announced burn is that burn's."""


def satellite_row(view: View, norad_id: int, troubles: Sequence[str], now_us: int) -> Map | None:
    """None if the satellite has just lost its TLE."""
    record, choice = view.records[norad_id], view.choice(norad_id, None, now_us)
    if choice is None or (state := record.evidence.latest) is None:
        return None
    tle, misses = choice.day, record.misses
    return {
        "norad_id": norad_id,
        "name": state.name,
        "kind": tle.kind,
        "age_s": choice.age_s,
        "warnings": tle.warnings,
        "line1": tle.line1,
        "line2": tle.line2,
        "max_m": tle.solver.max_m,
        "error_bound_m": None if "expired" in troubles else choice.error_bound_m,
        "bound_assumes": tle.bound_assumes,
        "valid_until": tle.valid_until,
        "miss_m": misses[-1][1] if misses else None,
        "misses": [(epoch_us // 1000, miss_m) for epoch_us, miss_m in misses],
        "source": _source(record, now_us),
        "burns": _burns(record, now_us),
        "burns_seen": tle.burns_seen or [],
        "troubles": [_trouble(code, explain(code, record, view.config, now_us)) for code in troubles],
    }


def _source(record: Record, now_us: int) -> Map | None:
    """The evidence that counts now, and its time: a state's epoch, or the end of a table."""
    source = source_at(record.evidence, now_us)
    if source is None:
        return None
    if isinstance(source, Table):
        return {"from": "table", "time": iso(source.stop_us)}
    if isinstance(source, Origin):
        return {"from": "state", "time": iso(source.state.epoch_us)}
    return {"from": "table_end", "time": iso(source.epoch_us)}


def _burns(record: Record, now_us: int) -> list[Map]:
    """The burns that no state has confirmed yet, in time order. One that only shows in the orbit has no size."""
    evidence = record.evidence
    announced = evidence.burns
    if isinstance(source_at(evidence, now_us), Table):
        announced = tuple(burn for burn in announced if burn.end_us >= now_us)
    burns: list[Map] = [
        {"epoch": iso(burn.epoch_us), "delta_v_m_s": math.hypot(*burn.delta_v_m_s), "duration_s": burn.duration_s}
        for burn in announced
    ]
    changes_us = {day.stop_us for day in record.days_from(now_us) if "maneuver_ahead" in day.warnings}
    changes_us.update(one.state.epoch_us for one in evidence.predictions if one.state.maneuver)
    for at_us in changes_us:
        is_announced = any(burn.epoch_us - _SAME_BURN_US <= at_us <= burn.end_us + _SAME_BURN_US for burn in announced)
        if at_us > now_us and not is_announced:
            burns.append({"epoch": iso(at_us), "delta_v_m_s": None, "duration_s": None})
    return sorted(burns, key=lambda burn: str(burn["epoch"]))


def _trouble(code: str, explanation: Explanation) -> Map:
    kind = KINDS[code]
    text = f"{kind.title} {explanation.subject}".rstrip()
    return {"code": code, "level": kind.level, "text": text, "detail": explanation.advice or None}
