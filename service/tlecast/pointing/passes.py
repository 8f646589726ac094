"""A TLE for each pass over a station, and how far each may miss."""

import math
from collections.abc import Callable, Iterator
from itertools import pairwise

import numpy as np

from tlecast.config import Station
from tlecast.conversion.printing import has_lines
from tlecast.fitting.differential_correction import Fit, Samples, fit_elements
from tlecast.fitting.fitted_tle import print_fit, start_of_fit
from tlecast.messages import Pass, Tle
from tlecast.numerics.arrays import Floats, Ints
from tlecast.orbit.arc import Arc
from tlecast.orbit.elements import length
from tlecast.orbit.models.model import sgp4_track
from tlecast.orbit.models.omm import record_of
from tlecast.orbit.state import State
from tlecast.orbit.time import HOUR_US, MINUTE_US, SECOND_US, TLE_TICK_US, iso, julian, parse_utc
from tlecast.pointing.look_angles import look_angles
from tlecast.pointing.visibility import visibilities

LONGEST_WINDOW_US = 2 * HOUR_US
"""SGP4 follows a high orbit to metres for about this long."""
SHORTEST_CUT_US = 20 * MINUTE_US
"""No pass of a low orbit is cut."""
GOOD_ENOUGH_M = 15.0
"""A window is halved while its TLE misses by more than this, which is about what the printed digits can hold."""
_POOR_M = 200.0
"""A fit that misses by this much has gone wrong."""
_SAMPLES = 25
"""By trial: more do not lower the miss between them."""
_LEAST_SPAN_US = 4 * MINUTE_US
"""A grazing pass is fitted over more than itself, or the elements would be undetermined."""

OverTime = Callable[[Ints], Floats]


class PassFitter:
    """Fits one station's passes over one arc."""

    def __init__(
        self,
        state: State,
        station: Station,
        arc: Arc,
        day: Fit,
        bounds_m: OverTime,
        sigma_m: Callable[[Ints], float] | None = None,
    ) -> None:
        """`day` holds elements near the arc's, at an epoch near those of the passes."""
        self._state, self._station, self._arc, self._day = state, station, arc, day
        self._bounds_m, self._sigma_m = bounds_m, sigma_m

    def passes(self, start_us: int, stop_us: int, epochs_us: Iterator[int] | None, finish_by_us: int) -> list[Pass]:
        """The passes that begin between two times, in order.

        One that is under way at `stop_us` runs on to its LOS, if that is soon and no later than `finish_by_us`.
        Each takes the next of `epochs_us` for its TLE. With None it is dated by the end of the pass before, so that
        a tracker which picks from a list by epoch picks the right one.
        """
        passes: list[Pass] = []
        end_us = min(stop_us + 2 * SHORTEST_CUT_US, finish_by_us)
        for seen in visibilities(self._arc.at, self._station, start_us, end_us, self._arc.iers):
            if seen.aos_us >= stop_us:
                break
            los_us = stop_us if seen.los_us == end_us < finish_by_us else seen.los_us
            windows = _cut(seen.aos_us, los_us, -(-(los_us - seen.aos_us) // LONGEST_WINDOW_US))
            epoch_us = None
            while windows:
                first_us, last_us = windows.pop(0)
                if epochs_us is None:
                    epoch_us = (parse_utc(passes[-1].stop) if passes else start_us) // TLE_TICK_US * TLE_TICK_US
                    ends_us = np.array([first_us, last_us])
                    start = start_of_fit(ends_us, self._arc.at(ends_us), self._day.bstar, epoch_us)
                else:
                    epoch_us, start = epoch_us or next(epochs_us), self._day
                one = self._fitted(first_us, last_us, seen.peak_us, epoch_us, start)
                if one.max_m > GOOD_ENOUGH_M and last_us - first_us >= 2 * SHORTEST_CUT_US:
                    windows[:0] = _cut(first_us, last_us, 2)
                else:
                    passes.append(one)
                    epoch_us = None
        return passes

    def _fitted(self, start_us: int, stop_us: int, peak_us: int, epoch_us: int, day: Fit) -> Pass:
        pad_us = max(_LEAST_SPAN_US - (stop_us - start_us), 0) // 2
        epochs_us = np.linspace(start_us - pad_us, stop_us + pad_us, _SAMPLES).astype(np.int64)
        epochs_us = np.append(epochs_us, min(max(peak_us, start_us), stop_us))
        samples = Samples(epochs_us, self._arc.at(epochs_us), epoch_us)
        text, misses_m = print_fit(self._state, samples, fit_elements(samples, day, day.bstar, 0.0, minimax=True))
        if misses_m.max() > _POOR_M:
            # In SDP4's fold the fit can end somewhere that rounding spoils.
            rivals = (text, misses_m), print_fit(self._state, samples, day)
            text, misses_m = min(rivals, key=lambda rival: float(rival[1].max()))
        inside = (epochs_us >= start_us) & (epochs_us <= stop_us)
        view = look_angles(self._station, epochs_us, samples.teme, self._arc.iers)
        one = Pass(iso(start_us), iso(stop_us), float(view.elevation_deg[inside].max()), *text, float(misses_m.max()))
        if not has_lines(self._state):
            one.line1 = one.line2 = None
        if self._sigma_m:
            one.forecast_sigma_m = self._sigma_m(epochs_us)
        bound_m = one.max_m + float(self._bounds_m(epochs_us).max())
        _set_bound(one, bound_m, float(view.range_km[inside].min()), self._station)
        return one


def _cut(start_us: int, stop_us: int, windows: int) -> list[tuple[int, int]]:
    inner_us = [(start_us + (stop_us - start_us) * k // windows) // SECOND_US * SECOND_US for k in range(1, windows)]
    return list(pairwise([start_us, *inner_us, stop_us]))


def _set_bound(one: Pass, bound_m: float, least_range_km: float, station: Station) -> None:
    """The angle is that of the whole bound seen side-on from the least range, so no part of the pass has more."""
    share = bound_m / (1e3 * least_range_km)
    one.error_bound_m = max(bound_m, one.error_bound_m or 0.0)
    one.error_bound_deg = max(math.degrees(math.asin(share)) if share < 1.0 else 180.0, one.error_bound_deg or 0.0)
    if station.beam_width_deg and one.error_bound_deg > station.beam_width_deg / 2:
        one.warnings = ["outside_beam"]


def bound_across_cut(earlier: list[Pass], later: Pass, arc: Arc, bounds_m: OverTime, station: Station) -> None:
    """Many trackers load one TLE at AOS. So the bounds of the windows that lead up to `later` must hold in it too."""
    start_us, joined = parse_utc(later.start), later.start
    for one in reversed(earlier):
        stop_us = min(parse_utc(later.stop), parse_utc(one.start) + SHORTEST_CUT_US)
        if one.stop < joined or stop_us <= start_us:
            return
        epochs_us, joined = np.linspace(start_us, stop_us, _SAMPLES).astype(np.int64), one.start
        teme, kept = arc.at(epochs_us), sgp4_track(record_of(one.line1, one.line2, one.omm), julian(epochs_us))
        bound_m = float((1e3 * length(kept[:3] - teme[:3]) + bounds_m(epochs_us)).max())
        _set_bound(one, bound_m, float(look_angles(station, epochs_us, teme, arc.iers).range_km.min()), station)
        if one.warnings and not one.cause:
            one.cause = f"a change of orbit at {one.stop[:19]}, during the pass"


def passes_of_one_tle(
    tle: Tle, arc: Arc, start_us: int, stop_us: int, bounds_m: OverTime, station: Station
) -> list[Pass]:
    """With no better orbit than SGP4's to fit to, every pass carries the day's TLE and that TLE's own misfit."""
    passes, max_m = [], tle.solver.max_m or 0.0
    for seen in visibilities(arc.at, station, start_us, min(stop_us + 2 * SHORTEST_CUT_US, arc.stop_us), arc.iers):
        if seen.aos_us >= stop_us:
            break
        los_us = seen.los_us if seen.los_us < stop_us + 2 * SHORTEST_CUT_US else stop_us
        one = Pass(iso(seen.aos_us), iso(los_us), seen.max_elevation_deg, tle.line1, tle.line2, tle.omm, max_m)
        epochs_us = np.append(np.linspace(seen.aos_us, los_us, _SAMPLES).astype(np.int64), seen.peak_us)
        ranges_km = look_angles(station, epochs_us, arc.at(epochs_us), arc.iers).range_km
        _set_bound(one, max_m + float(bounds_m(epochs_us).max()), float(np.nanmin(ranges_km)), station)
        passes.append(one)
    return passes
