"""Which of a satellite's states a fit uses: one arc between burns, no longer than a TLE can follow."""

from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np

from tlecast.errors import InputError
from tlecast.fitting.differential_correction import Samples
from tlecast.fitting.editing import edited
from tlecast.fitting.fitted_tle import POOR_SHARE, spread_of
from tlecast.fitting.robust_fit import ArcFit, offsets_of, robust_fit
from tlecast.fitting.series import Series
from tlecast.fitting.small_burns import small_burn_us
from tlecast.numerics.arrays import Ints
from tlecast.orbit.elements import MOTION, length
from tlecast.orbit.iers import Iers
from tlecast.orbit.time import DAY_US, MINUTE_US, to_tick

_SHORTER_SPANS_US = {3 * DAY_US: 4e-4, DAY_US: POOR_SHARE}
"""A longer arc is cut to each span if the fit misses by more than this share of the radius.

By trial on precise low orbits: three days predict best, and SGP4 follows them to within 3 km.
"""
_WORTH_SHORTENING = 0.8
_LEAST_STATES_TO_SHORTEN = 4
_DERIVED_SPEED_NOISE_KM_S = 3e-4
"""By trial: velocities derived at the edge of a gap are this poor, however good the others are."""
_DOUBTFUL_ROWS = 3
_DRAG_SHOWN_US = DAY_US
"""By trial: over less, SGP4's daily errors pass for drag."""
_LENT_BSTAR_SHARE, _LEAST_LENT_SPREAD = 0.1, 2e-6
"""The standard deviation of a B* from beyond a burn. By trial; it must outweigh those daily errors."""


@dataclass
class ArcChoice:
    """The arc to fit, as it is narrowed down towards `wanted_us`."""

    series: Series
    rows: Ints
    wanted_us: int
    iers: Iers
    derived_velocities: bool
    warnings: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        self._first_row, self._last_row = self.rows[[0, -1]].tolist()
        self._bstar = self.series.state(self._last_row).bstar
        self._speed_noise_km_s = 0.0
        self._beyond_burns: list[Ints] = []
        self.has_lent_bstar = False

    def dropped(self, used: Ints) -> int:
        """How many bad fixes the arc has, if these rows were used."""
        return int(self._last_row - self._first_row + 1 - len(used))

    def ends_in_doubt(self, used: Ints, period_us: float) -> bool:
        """Whether so much was dropped at the arc's end that it may lie beyond a burn instead."""
        lost_us = self.series.epochs_us[self._last_row] - self.series.epochs_us[used[-1]]
        return bool(self._last_row - used[-1] >= _DOUBTFUL_ROWS and lost_us > period_us)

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

    def edit(self) -> None:
        """Leave out the bad fixes and the burns that neighbouring states show."""
        rows = self.rows
        least_km_s = _DERIVED_SPEED_NOISE_KM_S if self.derived_velocities else 0.0
        edit = edited(self.series.epochs_us[rows], self.series.teme.take(rows, 1), self._bstar, self.iers, least_km_s)
        self.take([rows[arc] for arc in edit.arcs])
        if any(rows[edit.arcs[end][0]] == self.rows[0] for end in edit.doubtful_ends):
            self.warnings.append("maneuver_suspected")
        self._speed_noise_km_s = np.inf if self.derived_velocities else edit.speed_noise_km_s
        if len(self.rows) < 2:
            raise InputError(
                "too_few_states",
                "only one state follows the last burn, and a fit needs two; `tlecast convert` takes one",
            )

    def fit(self, tle_epoch_us: int | None, may_shorten: bool) -> ArcFit:
        """Fit, and fit again on less for as long as the residuals show a burn, or more than a TLE can follow."""
        while True:
            at_us = self.series.epochs_us[self.rows]
            epoch_us = to_tick(int(at_us[-1]) if tle_epoch_us is None else tle_epoch_us)
            prior = self._prior(int(at_us[-1] - at_us[0]))
            arc = robust_fit(
                self.series.epochs_us, self.series.teme, self.rows, epoch_us, prior, self._speed_noise_km_s
            )
            if burn_us := self._small_burn_us(arc):
                before, after = np.searchsorted(at_us, burn_us)
                self.take([self.rows[: max(before, 2)], self.rows[min(after, len(at_us) - 2) :]])
            elif not (may_shorten and self._shorten(arc, at_us)):
                return arc

    def _small_burn_us(self, arc: ArcFit) -> tuple[int, int] | None:
        """The search includes what the fit dropped at either end, since that may be all that lies beyond a burn."""
        ends = self.rows[(self.rows < arc.rows[0]) | (self.rows > arc.rows[-1])]
        if not len(ends):
            return small_burn_us(arc.samples, arc.fit, arc.offsets_km)
        rows = np.union1d(arc.rows, ends)
        samples = Samples(self.series.epochs_us[rows], self.series.teme[:, rows], arc.samples.tle_epoch_us)
        return small_burn_us(samples, arc.fit, offsets_of(arc.fit, samples))

    def _prior(self, span_us: int) -> tuple[float, float]:
        """B* and its standard deviation. An arc too short to show its drag takes that of a long one beside it."""
        epochs_us = self.series.epochs_us
        for rows in reversed(self._beyond_burns if span_us < _DRAG_SHOWN_US else []):
            if epochs_us[rows[-1]] - epochs_us[rows[0]] < _DRAG_SHOWN_US:
                continue
            nearest_us = int(epochs_us[np.clip(self.rows[0], rows[0], rows[-1])])
            other = ArcChoice(self.series, rows, nearest_us, self.iers, self.derived_velocities)
            with suppress(InputError):
                other.edit()
                arc = other.fit(None, may_shorten=True)
                if arc.fit.bstar_determined and np.ptp(arc.samples.epochs_us) >= _DRAG_SHOWN_US:
                    self.has_lent_bstar = True
                    return arc.fit.bstar, max(_LENT_BSTAR_SHARE * abs(arc.fit.bstar), _LEAST_LENT_SPREAD)
        return self._bstar, spread_of(self._bstar)

    def _shorten(self, arc: ArcFit, at_us: Ints) -> bool:
        """Whether the arc has been cut down."""
        worst_share = length(arc.offsets_km).max() / length(arc.samples.teme[:3]).mean()
        period_us = 2.0 * np.pi / arc.fit.elements[MOTION] * MINUTE_US
        for span_us, share in _SHORTER_SPANS_US.items():
            if worst_share < share or not 2.0 * period_us < span_us < _WORTH_SHORTENING * np.ptp(at_us):
                continue
            # A TLE is used after its epoch, so the span starts there if the states allow.
            start_us = np.clip(self.wanted_us, at_us[0], at_us[-1] - span_us)
            rows = self.rows[(at_us >= start_us) & (at_us <= start_us + span_us)]
            if len(rows) >= _LEAST_STATES_TO_SHORTEN:
                self.rows, self._first_row, self._last_row = rows, rows[0], rows[-1]
                self.warnings.append("arc_shortened")
                return True
        return False
