"""A TLE for each pass over a station."""

from collections.abc import Callable
from itertools import pairwise

import numpy as np

from tlecast.config import Station
from tlecast.conversion.printing import has_lines
from tlecast.fitting.differential_correction import Fit, Samples, fit_elements
from tlecast.fitting.fitted_tle import print_fit
from tlecast.messages import Pass, Tle
from tlecast.numerics.arrays import Ints
from tlecast.orbit.arc import Arc
from tlecast.orbit.iers import Iers
from tlecast.orbit.model import sgp4_record, sgp4_track
from tlecast.orbit.state import State
from tlecast.orbit.time import DAY_US, HOUR_US, MINUTE_US, SECOND_US, TLE_TICK_US, iso, julian
from tlecast.pointing.look_angles import look_angles
from tlecast.pointing.visibility import visibilities

LONGEST_WINDOW_US = 2 * HOUR_US
SHORTEST_CUT_US = 20 * MINUTE_US
GOOD_ENOUGH_M = 15.0
"""A window is halved while its TLE misses by more than this."""
_POOR_M = 200.0
_SAMPLES = 25
_LEAST_SPAN_US = 4 * MINUTE_US
"""A grazing pass is fitted over more than itself, or the elements would be undetermined."""


class PassFitter:
    """Fits one station's passes in time order.

    Their epochs follow the day's TLE tick by tick. So each is newer than the one before, none lies in
    the future, and the digits of the mean motion can trim the position along the track.
    """

    def __init__(
        self, state: State, station: Station, epoch_us: int, sigma_m: Callable[[Ints], float] | None = None
    ) -> None:
        self._state, self._station, self._epoch_us, self._sigma_m = state, station, epoch_us, sigma_m
        self.passes: list[Pass] = []

    def add_arc(self, arc: Arc, day: Fit) -> None:
        """`day` holds elements near the arc's, at this fitter's epoch."""
        for seen in visibilities(arc.at, self._station, arc.start_us, arc.stop_us, arc.iers):
            windows = -(-(seen.los_us - seen.aos_us) // LONGEST_WINDOW_US)
            for start_us, stop_us in _cut(seen.aos_us, seen.los_us, windows):
                self._add_window(arc, day, start_us, stop_us, seen.peak_us)

    def _add_window(self, arc: Arc, day: Fit, start_us: int, stop_us: int, peak_us: int) -> None:
        pad_us = max(_LEAST_SPAN_US - (stop_us - start_us), 0) // 2
        epochs_us = np.linspace(start_us - pad_us, stop_us + pad_us, _SAMPLES).astype(np.int64)
        epochs_us = np.append(epochs_us, min(max(peak_us, start_us), stop_us))
        samples = Samples(epochs_us, arc.at(epochs_us), self._epoch_us + TLE_TICK_US * (len(self.passes) + 1))
        fit = fit_elements(samples, day, day.bstar, 0.0, minimax=True)
        (line1, line2, omm), misses_m = print_fit(self._state, samples, fit)
        if misses_m.max() > _POOR_M:
            # In SDP4's fold the fit can end somewhere that rounding spoils.
            rivals = ((line1, line2, omm), misses_m), print_fit(self._state, samples, day)
            (line1, line2, omm), misses_m = min(rivals, key=lambda rival: float(rival[1].max()))
        if misses_m.max() > GOOD_ENOUGH_M and stop_us - start_us >= 2 * SHORTEST_CUT_US:
            for half in _cut(start_us, stop_us, 2):
                self._add_window(arc, day, *half, peak_us)
            return
        inside = (epochs_us >= start_us) & (epochs_us <= stop_us)
        elevations = look_angles(self._station, epochs_us, samples.teme, arc.iers).elevation_deg
        peak_deg, max_m = float(elevations[inside].max()), float(misses_m.max())
        one = Pass(iso(start_us), iso(stop_us), peak_deg, line1, line2, omm, max_m)
        if not has_lines(self._state):
            one.line1 = one.line2 = None
        if self._sigma_m:
            one.forecast_sigma_m = self._sigma_m(epochs_us)
        self.passes.append(one)


def _cut(start_us: int, stop_us: int, windows: int) -> list[tuple[int, int]]:
    inner_us = [(start_us + (stop_us - start_us) * k // windows) // SECOND_US * SECOND_US for k in range(1, windows)]
    return list(pairwise([start_us, *inner_us, stop_us]))


def passes_of_one_tle(tle: Tle, fit: Fit, epoch_us: int, start_us: int, station: Station, iers: Iers) -> list[Pass]:
    """With no better orbit to fit to, every pass carries the day's TLE and that TLE's own misfit."""
    record = sgp4_record(fit.elements, fit.bstar, epoch_us)
    max_m = tle.solver.printed_error_m if tle.solver.max_m is None else tle.solver.max_m
    found = visibilities(lambda at_us: sgp4_track(record, julian(at_us)), station, start_us, start_us + DAY_US, iers)
    return [
        Pass(iso(seen.aos_us), iso(seen.los_us), seen.max_elevation_deg, tle.line1, tle.line2, tle.omm, max_m)
        for seen in found
    ]
