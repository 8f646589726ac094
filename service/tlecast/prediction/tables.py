"""An operator's table as an orbit: cut at its segment boundaries and burns, with those burns measured."""

import math
from itertools import pairwise

import numpy as np

from tlecast.errors import InputError
from tlecast.fitting.history import History
from tlecast.fitting.maneuver_detection import unbroken_runs
from tlecast.numerics.arrays import Floats, Ints
from tlecast.orbit.arc import Arc, coast, tai_us, turn_rate_rad_s
from tlecast.orbit.burn import Burn
from tlecast.orbit.constants import EARTH_RADIUS_KM
from tlecast.orbit.elements import length, orbit_axes
from tlecast.orbit.iers import Iers
from tlecast.orbit.state import Ephemeris, State
from tlecast.orbit.time import DAY_US, HOUR_US, MINUTE_US, SECOND_US

_SPARSE_RAD = 0.7
"""Rows further apart than this are interpolated worse than a pass's TLE fits."""
_HISTORY_US, _HISTORY_STEP_US = 4 * DAY_US, 3 * HOUR_US
"""The end of a table stands in for a feed's past states: as many as a satellite's own history holds."""
_GRAVITY_FIELD_M_S2, _MOON_M_S2_KM = 1e-4, 2.5e-10
"""What coasting leaves out: the rest of the gravity field at the surface, and the tides for each km of radius."""
_THRUST_M_S2 = 4e-4
"""A steady acceleration above this is no natural force."""
_LEAST_BURN_M_S, _SAME_PLACE_KM = 1e-3, 1.0
"""A boundary between segments is a burn if the velocity steps and the position does not."""
_LEAST_BURN_BETWEEN_M_S, _SAME_ORBIT_KM = 0.15, 0.1
"""The same between two tables, which differ by their own errors as well: a mm/s for each metre in a low orbit."""
SAME_BURN_US, _SAME_BURN_SHARE = 10 * MINUTE_US, 0.1
"""An announced burn is one in a table if it is this near in time and in size."""


def runs_of(table: Ephemeris, start_us: int, stop_us: int, iers: Iers) -> tuple[list[Ints], list[str]]:
    """The rows of each unbroken stretch that reaches into the given time, and the warnings due."""
    runs: list[Ints] = []
    warnings = []
    for rows in np.split(np.arange(len(table.epochs_us)), table.segment_starts):
        epochs_us = table.epochs_us[rows]
        if epochs_us[-1] < start_us or epochs_us[0] > stop_us:
            continue
        rows = rows[max(np.searchsorted(epochs_us, start_us) - 2, 0) : np.searchsorted(epochs_us, stop_us) + 2]
        pieces, outliers = unbroken_runs(table.epochs_us[rows], table.teme[:, rows], table.head.bstar, iers)
        runs += [rows[piece] for piece in pieces if len(piece)]
        if len(outliers):
            warnings = ["outlier_dropped"]
    return runs, warnings


def arcs_of(table: Ephemeris, start_us: int, stop_us: int, iers: Iers) -> tuple[list[Arc], list[str]]:
    """Adjoining arcs from one time to the other. Across a burn between two rows, each side is carried to the middle."""
    runs, warnings = runs_of(table, start_us, stop_us, iers)
    cuts_us = [start_us]
    for before, after in pairwise(runs):
        last_us, first_us = int(table.epochs_us[before[-1]]), int(table.epochs_us[after[0]])
        # Where segments overlap, the later one rules.
        cut_us = first_us if after[0] in table.segment_starts else (last_us + first_us) // 2
        cuts_us.append(min(max(cut_us, cuts_us[-1]), stop_us))
    arcs = [
        Arc(first_us, last_us, tai_us(table.epochs_us[rows], iers), table.teme[:, rows], iers)
        for rows, (first_us, last_us) in zip(runs, pairwise([*cuts_us, stop_us]), strict=False)
        if first_us < last_us
    ]
    if not arcs:
        raise InputError("empty_table", "the ephemeris covers no stretch of time")
    if max(_steps_rad(arc).max(initial=0.0) for arc in arcs) > _SPARSE_RAD:
        warnings.append("sparse_table")
    return arcs, warnings


def _steps_rad(arc: Arc) -> Floats:
    return np.asarray(np.diff(arc.rows_tai_us) / SECOND_US * turn_rate_rad_s(arc.teme[:, 1:]))


def interpolation_bound_m(arc: Arc) -> float:
    """The most that an arc should stray from the orbit between its rows."""
    radius_km = length(arc.teme[:3, 1:])
    unmodelled_m_s2 = _GRAVITY_FIELD_M_S2 * (EARTH_RADIUS_KM / radius_km) ** 4 + _MOON_M_S2_KM * radius_km
    return float((unmodelled_m_s2 * (np.diff(arc.rows_tai_us) / SECOND_US) ** 2 / 8).max(initial=0.0))


def end_of(table: Ephemeris, epoch_us: int, iers: Iers) -> tuple[State, History]:
    """The last row up to a time as a state, with the rows since the last burn as its history."""
    rows = runs_of(table, epoch_us - _HISTORY_US, epoch_us, iers)[0][-1]
    rows = rows[table.epochs_us[rows] <= epoch_us]
    steps_back = (table.epochs_us[rows[-1]] - table.epochs_us[rows[::-1]]) // _HISTORY_STEP_US
    spread = rows[::-1][np.unique(steps_back, return_index=True)[1]][::-1]
    return table.row(int(rows[-1])), History(table.epochs_us[spread], table.teme[:, spread])


def burns_of(table: Ephemeris, start_us: int, stop_us: int, iers: Iers) -> list[Burn]:
    """The burns that show in a table between two times."""
    runs, _ = runs_of(table, start_us, stop_us, iers)
    found = [_thrust_within(table, rows, iers) for rows in runs]
    for before, after in pairwise(runs):
        rows = [before[-1], after[0]]
        found.append(_impulse_between(table.epochs_us[rows], table.teme[:, rows], _SAME_PLACE_KM, iers))
    return sorted((burn for burn in found if burn and burn.end_us > start_us), key=lambda burn: burn.epoch_us)


def holds_burn(table: Ephemeris, burn: Burn, iers: Iers) -> bool:
    """Whether a table shows a burn of about this size at about this time."""
    found = burns_of(table, burn.epoch_us - SAME_BURN_US, burn.end_us + SAME_BURN_US, iers)
    found_m_s, planned_m_s = sum(math.hypot(*one.delta_v_m_s) for one in found), math.hypot(*burn.delta_v_m_s)
    return abs(found_m_s - planned_m_s) <= _SAME_BURN_SHARE * planned_m_s


def burn_between(before: Ephemeris, after: Ephemeris, epoch_us: int, iers: Iers) -> Burn | None:
    """The burn where one table takes over from another, if their positions meet there."""
    last = max(int(np.searchsorted(before.epochs_us, epoch_us, "right")) - 1, 0)
    first = min(int(np.searchsorted(after.epochs_us, epoch_us)), len(after.epochs_us) - 1)
    epochs_us = np.array([before.epochs_us[last], after.epochs_us[first]])
    burn = _impulse_between(epochs_us, np.array([before.teme[:, last], after.teme[:, first]]).T, _SAME_ORBIT_KM, iers)
    return burn if burn and math.hypot(*burn.delta_v_m_s) > _LEAST_BURN_BETWEEN_M_S else None


def _thrust_within(table: Ephemeris, rows: Ints, iers: Iers) -> Burn | None:
    if len(rows) < 2:
        return None
    teme, steps_s = table.teme[:, rows], np.diff(tai_us(table.epochs_us[rows], iers)) / SECOND_US
    gained_m_s = 1e3 * (teme[3:, 1:] - coast(teme[:, :-1], steps_s)[3:])
    radial, along, cross = np.einsum("ain,in->a", orbit_axes(teme[:, 1:]), gained_m_s).tolist()
    duration_s = float(steps_s.sum())
    if np.linalg.norm([radial, along, cross]) < _THRUST_M_S2 * duration_s:
        return None
    return Burn(int(table.epochs_us[rows[0]]), (radial, along, cross), "rtn", duration_s)


def _impulse_between(epochs_us: Ints, rows: Floats, same_place_km: float, iers: Iers) -> Burn | None:
    """The impulse at the time when the two rows' orbits come nearest each other."""
    gap_s = float(np.diff(tai_us(epochs_us, iers))[0]) / SECOND_US
    at_s = gap_s / 2 if gap_s > 0.0 else gap_s
    for _ in range(3):
        both = coast(rows, np.array([at_s, at_s - gap_s]))
        apart_km, delta_v_km_s = np.split(both[:, 1] - both[:, 0], 2)
        if 1e3 * length(delta_v_km_s) < _LEAST_BURN_M_S:
            return None
        if gap_s > 0.0:
            at_s = float(np.clip(at_s - apart_km @ delta_v_km_s / (delta_v_km_s @ delta_v_km_s), 0.0, gap_s))
    if length(apart_km) > same_place_km:
        return None
    radial, along, cross = (1e3 * orbit_axes(both[:, :1])[:, :, 0] @ delta_v_km_s).tolist()
    return Burn(int(epochs_us[0]) + round(at_s * SECOND_US), (radial, along, cross))
