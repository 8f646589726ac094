"""The coming passes as an operator plans by them: each from AOS to LOS, in time order."""

from collections.abc import Iterable

import msgspec

from tlecast.messages import Pass, Passes
from tlecast.orbit.time import iso
from tlecast.pipeline.record import Record


class ComingPass(msgspec.Struct, gc=False):
    norad_id: int
    name: str | None
    station: str
    aos: str
    los: str
    max_elevation_deg: float
    error_bound_m: float | None
    error_bound_deg: float | None
    outside_beam: bool
    cause: str | None


def coming_passes(plans: Iterable[Passes], now: str) -> list[ComingPass]:
    """Those that have not ended. Times on the wire have one width, so they compare as text."""
    found = [
        _joined(plan, windows) for plan in plans for windows in _visibilities(plan.passes) if windows[-1].stop > now
    ]
    return sorted(found, key=lambda one: (one.aos, one.norad_id, one.station))


def passes_of(records: Iterable[Record], now_us: int) -> list[ComingPass]:
    plans = (plan for record in records if (plan := record.plan))
    return coming_passes((packed.message for plan in plans for packed in plan.passes.values()), iso(now_us))


def _visibilities(windows: list[Pass]) -> list[list[Pass]]:
    """A long pass, or one with a burn in it, is published as several adjoining windows."""
    groups: list[list[Pass]] = []
    for window in windows:
        if groups and window.start <= groups[-1][-1].stop:
            groups[-1].append(window)
        else:
            groups.append([window])
    return groups


def _joined(plan: Passes, windows: list[Pass]) -> ComingPass:
    wide = [one for one in windows if "outside_beam" in one.warnings]
    return ComingPass(
        plan.norad_id,
        plan.name,
        plan.station,
        windows[0].start,
        windows[-1].stop,
        max(one.max_elevation_deg for one in windows),
        _worst([one.error_bound_m for one in windows]),
        _worst([one.error_bound_deg for one in windows]),
        bool(wide),
        wide[0].cause if wide else None,
    )


def _worst(bounds: list[float | None]) -> float | None:
    known = [bound for bound in bounds if bound is not None]
    return max(known) if len(known) == len(bounds) else None
