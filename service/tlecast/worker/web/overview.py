"""The data behind the status page. It is cut to one screenful here, whatever the size of the fleet."""

import heapq

import numpy as np

from tlecast.errors import InputError
from tlecast.messages import Map, Pass
from tlecast.orbit.model import sgp4_track
from tlecast.orbit.omm import record_of
from tlecast.orbit.time import DAY_US, iso, julian, now_us, parse_utc
from tlecast.pointing.look_angles import look_angles
from tlecast.worker.web.view import View

PAGE_ROWS = 25
OLD_US = 2 * DAY_US
_PLOTTED, _PASSES = 6, 8


def overview(view: View, query: dict[str, str]) -> Map:
    """Satellites that need attention come first. The plots follow the search."""
    if not (page_text := query.get("PAGE", "0")).isdecimal() or len(page_text) > 6:
        raise InputError("bad_query", "page must be a whole number")
    now, wanted = now_us(), query.get("Q", "").casefold()
    everyone = view.satellites(now)
    old = {state.norad_id for state, day in everyone if now - day.evidence_us > OLD_US}
    found = [
        (state, held)
        for state, held in everyone
        if not wanted or wanted in f"{state.norad_id} {state.name or ''}".casefold()
    ]
    found.sort(key=lambda pair: not (pair[1].warnings or pair[0].norad_id in old))
    page = min(int(page_text), max(len(found) - 1, 0) // PAGE_ROWS)
    rows: list[Map] = []
    for state, held in found[page * PAGE_ROWS :][:PAGE_ROWS]:
        if choice := view.choice(state.norad_id, None, now):
            tle, misses = choice.day, view.records[state.norad_id].misses
            rows.append(
                {
                    "norad_id": state.norad_id,
                    "name": state.name,
                    "kind": tle.kind,
                    "age_s": choice.age_s,
                    "old": state.norad_id in old,
                    "warnings": held.warnings,
                    "line1": tle.line1,
                    "line2": tle.line2,
                    "max_m": tle.solver.max_m,
                    "miss_m": misses[-1][1] if misses else None,
                    "misses": [(epoch_us // 1000, miss_m) for epoch_us, miss_m in misses]
                    if len(rows) < _PLOTTED
                    else [],
                }
            )
    return {
        "status": view.journal.status,
        "now": iso(now),
        "with_warnings": sum(bool(held.warnings) for _, held in everyone),
        "old": len(old),
        "total": len(everyone),
        "matching": len(found),
        "page": page,
        "pages": -(-len(found) // PAGE_ROWS),
        "satellites": rows,
        "passes": _next_passes(view, {state.norad_id for state, _ in found}, now),
        "rejects": list(view.journal.recent_rejects),
    }


def _next_passes(view: View, norad_ids: set[int], now: int) -> list[Map]:
    soonest = heapq.nsmallest(
        _PASSES,
        (
            (stop_us, norad_id, station)
            for norad_id in norad_ids
            if (plan := view.records[norad_id].plan)
            for station, passes in plan.passes.items()
            for _, stop_us in passes.windows_us
            if stop_us > now
        ),
    )
    found = []
    for stop_us, norad_id, station in soonest:
        for one in choice.passes if (choice := view.choice(norad_id, station, now)) else ():
            if one.stop == iso(stop_us):
                found.append(
                    {
                        "name": one.omm["OBJECT_NAME"],
                        "station": station,
                        "start": one.start,
                        "stop": one.stop,
                        "max_elevation_deg": one.max_elevation_deg,
                        "max_m": one.max_m,
                        "track": _azimuths_and_elevations(view, station, one),
                    }
                )
    return sorted(found, key=lambda one: str(one["start"]))


def _azimuths_and_elevations(view: View, station: str, one: Pass) -> list[list[float]]:
    epochs_us = np.linspace(parse_utc(one.start), parse_utc(one.stop), 40).astype(np.int64)
    teme = sgp4_track(record_of(one.line1, one.line2, one.omm), julian(epochs_us))
    angles = look_angles(view.config.station_named(station), epochs_us, teme, view.config.iers)
    return list(np.array(angles[:2]).T.round(1).tolist())
