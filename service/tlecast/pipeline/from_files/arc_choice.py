"""Which of a satellite's states a fit uses: one arc between burns, no longer than a TLE can follow."""

from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from tlecast.errors import InputError
from tlecast.estimation.fates import LEAP_US, Fate
from tlecast.fitting.arc_fit import ArcFit, arc_fit
from tlecast.fitting.fitted_tle import POOR_SHARE, spread_of
from tlecast.numerics.arrays import Ints
from tlecast.orbit.elements import MOTION, length
from tlecast.orbit.time import DAY_US, HOUR_US, MINUTE_US, to_tick
from tlecast.pipeline.from_files.state_series import Series

if TYPE_CHECKING:
    from tlecast.estimation.screening import Screening

_SHORTER_SPANS_US = {3 * DAY_US: 4e-4, DAY_US: POOR_SHARE}
"""A longer arc is cut to each span if the fit misses by more than this share of the radius.

By trial on precise low orbits: three days predict best, and SGP4 follows them to within 3 km.
"""
_LONGEST_SCREENED_US = 15 * DAY_US
"""On either side of the wanted epoch. The estimator looks no further back than twice this."""
_WHOLLY_SCREENED_US, _SAMPLE_US = 2 * DAY_US, 70 * MINUTE_US
_WORTH_SHORTENING = 0.8
_LEAST_STATES_TO_SHORTEN = 4
_MOST_EDITS, _YOUNG_ROWS, _OTHER_ROWS = 6, 12, 16
_DOUBTFUL_ROWS = 3
_DRAG_SHOWN_US = DAY_US
"""By trial: over less, SGP4's daily errors pass for drag."""
_LENT_BSTAR_SHARE, _LEAST_LENT_SPREAD = 0.1, 2e-6
"""The standard deviation of a B* from beyond a burn. By trial; it must outweigh those daily errors."""
_LONG_BURN_US = 3 * HOUR_US
"""The rows within a longer thrust are an arc of their own."""


@dataclass
class ArcChoice:
    """The arc to fit, as it is narrowed down towards `wanted_us`."""

    series: Series
    rows: Ints
    wanted_us: int
    derived_velocities: bool
    screen: Callable[[Ints], "Screening | None"]
    """Runs the estimator over some rows."""
    warnings: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        self._first_row, self._last_row = self.rows[[0, -1]].tolist()
        self._bstar = self.series.state(self._last_row).bstar
        self._speed_noise_km_s = np.inf if self.derived_velocities else 0.0
        self._beyond_burns: list[Ints] = []
        self._fates = np.zeros(len(self.series.epochs_us), np.int64)
        self.has_lent_bstar = False

    def dropped(self) -> Counter[Fate]:
        """How many of the arc's rows were set aside, by their fate."""
        fates = self._fates[self._first_row : self._last_row + 1]
        return Counter(map(Fate, fates[fates > 0].tolist()))

    def leave_out(self, misdated: Sequence[int]) -> None:
        if len(misdated):
            self._fates[misdated], self.rows = Fate.MISDATED, np.setdiff1d(self.rows, misdated)

    def ends_in_doubt(self, period_us: float) -> bool:
        """Whether so much was dropped at the arc's end that it may lie beyond a burn instead."""
        lost_us = self.series.epochs_us[self._last_row] - self.series.epochs_us[self.rows[-1]]
        return bool(self._last_row - self.rows[-1] >= _DOUBTFUL_ROWS and lost_us > period_us)

    def take(self, arcs: list[Ints], burn_before: str = "maneuver_suspected") -> None:
        """Narrow to the arc that holds the wanted epoch; within a burn, to the one after it."""
        epochs_us = self.series.epochs_us
        index = next((k for k, arc in enumerate(arcs) if epochs_us[arc[-1]] >= self.wanted_us), len(arcs) - 1)
        self.rows = arcs[index]
        self._beyond_burns += arcs[max(index - 1, 0) : index] + arcs[index + 1 : index + 2]
        if index > 0:
            self._first_row = self.rows[0]
            self.warnings.append(burn_before)
        if index < len(arcs) - 1:
            self._last_row = self.rows[-1]
            self.warnings.append("maneuver_ahead")

    def clean_fit(self, tle_epoch_us: int | None) -> ArcFit | None:
        """The fit of all the rows but lone wild ones, if it follows them too well to leave the estimator anything."""
        self._require_two()
        rows = self.rows
        if len(rows) > 2 and np.diff(self.series.epochs_us[rows]).max() > LEAP_US:
            return None
        with suppress(InputError):
            arc = self._fit(tle_epoch_us)
            if len(rows) == 2 or arc.is_calm():
                return arc
            arc = self._without_strays(arc, tle_epoch_us)
            # Rows that stray together, or at either end, may show a burn or a fault of the clock.
            is_kept = np.isin(rows, self.rows)
            if is_kept[0] and is_kept[-1] and (is_kept[1:] | is_kept[:-1]).all() and arc.is_calm():
                return arc
        self.rows, self._fates[rows] = rows, Fate.USED
        return None

    def _without_strays(self, arc: ArcFit, tle_epoch_us: int | None) -> ArcFit:
        for _ in range(_MOST_EDITS):
            if not (is_stray := arc.strays(not self.derived_velocities)).any():
                break
            self._fates[self.rows[is_stray]], self.rows = Fate.WILD, self.rows[~is_stray]
            arc = self._fit(tle_epoch_us)
        return arc

    def edit(self) -> None:
        """Leave out the rows that the estimator sets aside, and narrow to one arc between the burns that it finds."""
        is_near = abs(self.series.epochs_us[self.rows] - self.wanted_us) < _LONGEST_SCREENED_US
        if min(is_near.sum(), (~is_near).sum()) >= _LEAST_STATES_TO_SHORTEN:
            self._narrow_to(self.rows[is_near])
        if len(taken := self._worth_screening()) < 3 or (found := self.screen(taken)) is None:
            return
        self._refuse_if_two(found, taken)
        self._fates[taken] = found.fates
        rows = self.rows[self._fates[self.rows] == Fate.USED]
        if found.noise and not self.derived_velocities:
            self._speed_noise_km_s = found.speed_noise_km_s
        epochs_us, arcs, first = self.series.epochs_us[rows], [], 0
        for burn in found.burns:
            last = int(np.searchsorted(epochs_us, burn.after_us, "right"))
            after = len(rows) if burn.before_us is None else int(np.searchsorted(epochs_us, burn.before_us))
            is_long = after == len(rows) or (after > last + 1 and epochs_us[after] - epochs_us[last] > _LONG_BURN_US)
            arcs += [rows[first:last], *([rows[max(first, last) : after]] if is_long else [])]
            first = max(first, after)
        self.take([arc for arc in (*arcs, rows[first:]) if len(arc)])
        self._require_two()

    def _worth_screening(self) -> Ints:
        """Days from the wanted epoch a sample shows the burns, and the fit itself finds any wild rows."""
        epochs_us = self.series.epochs_us[self.rows]
        is_near = abs(epochs_us - np.clip(self.wanted_us, epochs_us[0], epochs_us[-1])) <= _WHOLLY_SCREENED_US
        return np.asarray(self.rows[is_near | (np.diff(epochs_us // _SAMPLE_US, prepend=-1) > 0)])

    def _require_two(self) -> None:
        if len(self.rows) < 2:
            raise InputError(
                "too_few_states",
                "only one state follows the last burn, and a fit needs two; `tlecast convert` takes one",
            )

    def _refuse_if_two(self, found: "Screening", rows: Ints) -> None:
        """Rows that take turns between two good orbits are of two satellites, and nothing says which is meant."""
        if np.count_nonzero(np.diff(found.is_used)) > max(len(rows) // 2, 8):
            other = self.screen(rows[~found.is_used][:_OTHER_ROWS])
            if other and other.noise and other.is_used.mean() > 0.9:
                raise InputError(
                    "hopeless_fit", "these states follow two orbits in turn; check that they are of one satellite"
                )

    def fit(self, tle_epoch_us: int | None, may_shorten: bool) -> ArcFit:
        """Fit, and fit again on less for as long as the residuals show more than a TLE can follow."""
        # A filter judges its first rows by little, where a fit judges each by all the others.
        arc = self._without_strays(self._fit(tle_epoch_us), tle_epoch_us)
        if self._take_back(arc):
            arc = self._fit(tle_epoch_us)
        while may_shorten and self._shorten(arc):
            arc = self._fit(tle_epoch_us)
        return arc

    def _take_back(self, arc: ArcFit) -> bool:
        """Whether any of the first rows was taken for wild, and yet lies on the fit like the others."""
        rows = self._first_row + np.flatnonzero(self._fates[self._first_row : _YOUNG_ROWS] == Fate.WILD)
        if arc.samples.velocity_s or not len(rows):
            return False
        rows = rows[arc.shares_missed(self.series.epochs_us[rows], self.series.teme[:, rows]) <= arc.miss_shares.max()]
        self._fates[rows], self.rows = Fate.USED, np.union1d(self.rows, rows)
        return bool(len(rows))

    def _fit(self, tle_epoch_us: int | None) -> ArcFit:
        at_us = self.series.epochs_us[self.rows]
        epoch_us = to_tick(int(at_us[-1]) if tle_epoch_us is None else tle_epoch_us)
        prior = self._prior(int(at_us[-1] - at_us[0]))
        return arc_fit(at_us, self.series.teme.take(self.rows, 1), epoch_us, prior, self._speed_noise_km_s)

    def _prior(self, span_us: int) -> tuple[float, float]:
        """B* and its standard deviation. An arc too short to show its drag takes that of a long one beside it."""
        epochs_us = self.series.epochs_us
        for rows in reversed(self._beyond_burns if span_us < _DRAG_SHOWN_US else []):
            if epochs_us[rows[-1]] - epochs_us[rows[0]] < _DRAG_SHOWN_US:
                continue
            nearest_us = int(epochs_us[np.clip(self.rows[0], rows[0], rows[-1])])
            other = ArcChoice(self.series, rows, nearest_us, self.derived_velocities, self.screen)
            with suppress(InputError):
                if (arc := other.clean_fit(None)) is None:
                    other.edit()
                    arc = other.fit(None, may_shorten=True)
                if arc.fit.bstar_determined and np.ptp(arc.samples.epochs_us) >= _DRAG_SHOWN_US:
                    self.has_lent_bstar = True
                    return arc.fit.bstar, max(_LENT_BSTAR_SHARE * abs(arc.fit.bstar), _LEAST_LENT_SPREAD)
        return self._bstar, spread_of(self._bstar)

    def _shorten(self, arc: ArcFit) -> bool:
        """Whether the arc has been cut down."""
        at_us, given_km = arc.samples.epochs_us, arc.samples.teme[:3]
        worst_share = length(arc.teme[:3] - given_km).max() / length(given_km).mean()
        period_us = 2.0 * np.pi / arc.fit.elements[MOTION] * MINUTE_US
        for span_us, share in _SHORTER_SPANS_US.items():
            if worst_share < share or not 2.0 * period_us < span_us < _WORTH_SHORTENING * np.ptp(at_us):
                continue
            # A TLE is used after its epoch, so the span starts there if the states allow.
            start_us = np.clip(self.wanted_us, at_us[0], at_us[-1] - span_us)
            rows = self.rows[(at_us >= start_us) & (at_us <= start_us + span_us)]
            if len(rows) >= _LEAST_STATES_TO_SHORTEN:
                self._narrow_to(rows)
                return True
        return False

    def _narrow_to(self, rows: Ints) -> None:
        self.rows, self._first_row, self._last_row = rows, rows[0], rows[-1]
        self.warnings.append("arc_shortened")
