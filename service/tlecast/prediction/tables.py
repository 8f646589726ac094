"""An operator's table as an orbit."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from tlecast.errors import InputError
from tlecast.numerics.arrays import Floats, Ints
from tlecast.orbit.arc import TIDAL_PER_S2, Arc, coast, tai_us, turn_rate_rad_s
from tlecast.orbit.burn import Burn
from tlecast.orbit.constants import EARTH_RADIUS_KM
from tlecast.orbit.elements import length
from tlecast.orbit.iers import Iers
from tlecast.orbit.state import Ephemeris
from tlecast.orbit.time import SECOND_US

SPARSE_RAD = 0.7
"""Rows further apart than this are interpolated worse than a pass's TLE fits."""
_GRAVITY_FIELD_KM_S2 = 1e-7
"""What coasting leaves out of the gravity field, at the surface."""
_STRONG_KM_S2 = 4e-7
"""A gentler thrust does not harm the interpolation."""
_KINK_LIMITS, _KINK_MEDIANS = 4.0, 5.0
_NEIGHBOURS = 8


@dataclass
class TableRows:
    """A table's rows in time order. An impulse has two of one time."""

    epochs_us: Ints
    teme: Floats
    starts: Ints
    """The rows, after the first, that begin a segment."""
    iers: Iers

    @classmethod
    def of(cls, table: Ephemeris, iers: Iers) -> "TableRows":
        """Where segments overlap, the later one rules."""
        segments, until_us = list[Ints](), 2**62
        for rows in reversed(np.split(np.arange(len(table.epochs_us)), table.segment_starts)):
            if len(rows := rows[table.epochs_us[rows] <= until_us]):
                segments.insert(0, rows)
                until_us = int(table.epochs_us[rows[0]])
        rows = np.concatenate(segments)
        return cls(table.epochs_us[rows], table.teme[:, rows], np.cumsum([len(one) for one in segments])[:-1], iers)

    def without(self, left_out_us: Sequence[int]) -> "TableRows":
        kept = np.flatnonzero(~np.isin(self.epochs_us, left_out_us))
        starts = np.setdiff1d(np.searchsorted(kept, self.starts), [0, len(kept)])
        return TableRows(self.epochs_us[kept], self.teme[:, kept], starts, self.iers)

    def row_by(self, epoch_us: int) -> int:
        """The last row up to a time, or the first of all."""
        return max(int(np.searchsorted(self.epochs_us, epoch_us, "right")) - 1, 0)

    def at(self, epoch_us: int) -> Floats:
        """The state at a time, coasted from the row before it."""
        row = self.row_by(epoch_us)
        seconds = np.diff(tai_us(np.array([self.epochs_us[row], epoch_us]), self.iers)) / SECOND_US
        return coast(self.teme[:, row : row + 1], seconds)[:, 0]

    def kinks(self, first: int, last: int) -> Ints:
        """The rows from which the next cannot be reached by coasting: each shows a burn, a bad row or a boundary."""
        teme = self.teme[:, first : last + 1]
        steps_s = np.diff(tai_us(self.epochs_us[first : last + 1], self.iers)) / SECOND_US
        if not len(steps_s):
            return np.zeros(0, np.int64)
        apart = teme[:, 1:] - coast(teme[:, :-1], steps_s)
        misses = np.nan_to_num(length(apart[3:]) + length(apart[:3]) / np.maximum(steps_s, 1.0), nan=np.inf)
        limits = np.maximum(_KINK_LIMITS * _left_out_km_s2(teme[:, 1:]) * steps_s, _KINK_MEDIANS * np.median(misses))
        return np.union1d(
            first + np.flatnonzero(misses > limits), self.starts[(self.starts > first) & (self.starts <= last)] - 1
        )

    def arcs(self, start_us: int, stop_us: int, burns: Sequence[Burn]) -> list[Arc]:
        """Adjoining arcs over a span, cut at each segment, each impulse and both ends of a strong burn."""
        first_rows = {int(self.epochs_us[row]): int(row) for row in self.starts}
        for burn in burns:
            if 1e-3 * np.linalg.norm(burn.delta_v_m_s) > _STRONG_KM_S2 * burn.duration_s:
                for at_us in (burn.epoch_us, burn.end_us):
                    first_rows.setdefault(at_us, int(np.searchsorted(self.epochs_us, at_us)))
        cuts = [(-(2**62), 0), *sorted(first_rows.items()), (2**62, len(self.epochs_us))]
        arcs = []
        for (first_us, first), (last_us, end) in pairwise(cuts):
            if (first_us := max(first_us, start_us)) >= (last_us := min(last_us, stop_us)):
                continue
            # A row on a cut belongs to both sides, unless it begins a segment.
            end += end < len(self.epochs_us) and self.epochs_us[end] == last_us and end not in self.starts
            first = min(max(first, self.row_by(first_us) - _NEIGHBOURS), len(self.epochs_us) - 1)
            rows = slice(first, max(min(end, self.row_by(last_us) + _NEIGHBOURS), first + 1))
            arcs.append(Arc(first_us, last_us, tai_us(self.epochs_us[rows], self.iers), self.teme[:, rows], self.iers))
        if not arcs:
            raise InputError("empty_table", "the ephemeris covers no stretch of time")
        return arcs


def _left_out_km_s2(teme: Floats) -> Floats:
    radius_km = length(teme[:3])
    return np.asarray(_GRAVITY_FIELD_KM_S2 * (EARTH_RADIUS_KM / radius_km) ** 4 + TIDAL_PER_S2 * radius_km)


def is_sparse(arc: Arc) -> bool:
    return bool((np.diff(arc.rows_tai_us) / SECOND_US * turn_rate_rad_s(arc.teme[:, 1:]) > SPARSE_RAD).any())


def interpolation_bounds_m(arc: Arc) -> Floats:
    """At each row, the most that the arc should stray from the orbit between the rows around it.

    That is what the forces left out of the interpolation can do. Leaving out every other row shows any more, such as
    the noise of a receiver's fixes or the pull of the Moon nearby.
    """
    rows_us, count = arc.rows_tai_us, len(arc.rows_tai_us)
    bounds_km = np.append(_left_out_km_s2(arc.teme[:, 1:]) * (np.diff(rows_us) / SECOND_US) ** 2 / 8, 0.0)
    if count > 2:
        coarse, odd = Arc(arc.start_us, arc.stop_us, rows_us[::2], arc.teme[:, ::2], arc.iers), slice(1, count - 1, 2)
        at_us = rows_us[odd] - arc.iers.tai_minus_utc_us(rows_us[odd])
        missed_km = np.nan_to_num(length((coarse.at(at_us) - arc.teme[:, odd])[:3]))
        bounds_km[odd] = np.maximum(bounds_km[odd], 2.0 * (missed_km - 4.0 * bounds_km[odd]))
    return np.asarray(1e3 * sliding_window_view(np.pad(bounds_km, _NEIGHBOURS), 2 * _NEIGHBOURS + 1).max(1))
