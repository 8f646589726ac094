"""The data behind the status page. It is cut to one screenful here, whatever the size of the fleet."""

import heapq

import numpy as np

from tlecast.config import Station
from tlecast.errors import InputError
from tlecast.messages import Map, Pass
from tlecast.orbit.models.model import sgp4_track
from tlecast.orbit.models.omm import record_of
from tlecast.orbit.time import DAY_US, iso, julian, now_us, parse_utc
from tlecast.pointing.look_angles import look_angles
from tlecast.worker.health.verdict import rank_of
from tlecast.worker.web.satellite import satellite_row
from tlecast.worker.web.view import View

PAGE_ROWS = 25
OLD_US = 2 * DAY_US
"""For the keys `old` alone. The verdict has its own rule, which follows `feed_silence_s`."""
_PLOTTED, _PASSES, _TRACK_POINTS = 6, 8, 40
"""By eye: the most lines that each plot can tell apart, and the points that make a track look smooth."""


def overview(view: View, query: dict[str, str]) -> Map:
    """Satellites that need attention come first. The plots follow the search."""
    if not (page_text := query.get("PAGE", "0")).isdecimal() or len(page_text) > 6:
        raise InputError("bad_query", "page must be a whole number")
    now, wanted, troubles = now_us(), query.get("Q", "").casefold(), view.journal.troubles
    everyone = view.satellites(now)
    old = {state.norad_id for state, day in everyone if now - day.evidence_us > OLD_US}
    # A satellite's place in the whole fleet picks its colour, so that no search or trouble changes it.
    colours = {state.norad_id: place for place, (state, _) in enumerate(everyone)}
    found = [
        state.norad_id
        for state, _ in everyone
        if not wanted or wanted in f"{state.norad_id} {state.name or ''}".casefold()
    ]
    found.sort(key=lambda norad_id: rank_of(troubles.get(norad_id, ())))
    page = min(int(page_text), max(len(found) - 1, 0) // PAGE_ROWS)
    rows: list[Map] = []
    for norad_id in found[page * PAGE_ROWS :][:PAGE_ROWS]:
        if row := satellite_row(view, norad_id, troubles.get(norad_id, ()), now):
            row["misses"] = row["misses"] if sum(bool(one["misses"]) for one in rows) < _PLOTTED else []
            rows.append(row | {"old": norad_id in old, "colour": colours[norad_id]})
    return {
        "status": view.journal.status,
        "verdict": view.journal.verdict(),
        "now": iso(now),
        "with_warnings": sum(bool(day.warnings) for _, day in everyone),
        "old": len(old),
        "total": len(everyone),
        "matching": len(found),
        "page": page,
        "pages": -(-len(found) // PAGE_ROWS),
        "satellites": rows,
        "passes": [one | {"colour": colours[one["norad_id"]]} for one in _next_passes(view, found, now)],
        "rejects": list(view.journal.recent_rejects),
    }


def _next_passes(view: View, norad_ids: list[int], now: int) -> list[Map]:
    """The next few and, however far off, the pass that each warning of the beam names."""
    stations = {station.name: station for station in view.config.station}
    warned = [norad_id for norad_id in norad_ids if "outside_beam" in view.journal.troubles.get(norad_id, ())]
    wide = {window for norad_id in warned[:_PASSES] if (window := _first_wide(view, norad_id, now))}
    soonest = heapq.nsmallest(
        _PASSES,
        (
            (start_us, norad_id, station)
            for norad_id in norad_ids
            if (plan := view.records[norad_id].plan)
            for station, passes in plan.passes.items()
            for start_us, stop_us in passes.windows_us
            if stop_us > now
        ),
    )
    return [
        {
            "norad_id": norad_id,
            "name": one.omm["OBJECT_NAME"],
            "station": station.name,
            "start": one.start,
            "stop": one.stop,
            "max_elevation_deg": one.max_elevation_deg,
            "max_m": one.max_m,
            "error_bound_m": one.error_bound_m,
            "error_bound_deg": one.error_bound_deg,
            "beam_width_deg": station.beam_width_deg,
            "warnings": one.warnings,
            "cause": one.cause,
            "track": _azimuths_and_elevations(view, station, one),
        }
        for start_us, norad_id, name in sorted(wide.union(soonest))
        # A reload may have changed the stations since they were read.
        if (station := stations.get(name)) and (choice := view.choice(norad_id, name, now))
        for one in choice.passes
        if one.start == iso(start_us)
    ]


def _first_wide(view: View, norad_id: int, now: int) -> tuple[int, int, str] | None:
    return min(
        (
            (parse_utc(one.start), norad_id, station.name)
            for station in view.config.station
            if (choice := view.choice(norad_id, station.name, now))
            for one in choice.passes
            if "outside_beam" in one.warnings
        ),
        default=None,
    )


def _azimuths_and_elevations(view: View, station: Station, one: Pass) -> list[list[float]]:
    epochs_us = np.linspace(parse_utc(one.start), parse_utc(one.stop), _TRACK_POINTS).astype(np.int64)
    teme = sgp4_track(record_of(one.line1, one.line2, one.omm), julian(epochs_us))
    angles = look_angles(station, epochs_us, teme, view.config.iers)
    return list(np.array(angles[:2]).T.round(1).tolist())
