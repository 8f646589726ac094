"""An operator's table, cut at its segment boundaries and burns."""

import numpy as np

from tlecast.errors import InputError
from tlecast.fitting.maneuver_detection import unbroken_runs
from tlecast.numerics.arrays import Ints
from tlecast.orbit.arc import Arc, tai_us, turn_rate_rad_s
from tlecast.orbit.iers import Iers
from tlecast.orbit.state import Ephemeris
from tlecast.orbit.time import DAY_US, MINUTE_US, SECOND_US

_SPARSE_RAD = 0.7
_SHORTEST_US = MINUTE_US


def runs_of(
    table: Ephemeris, iers: Iers, start_us: int | None = None, stop_us: int | None = None
) -> tuple[list[Ints], list[str]]:
    """The rows of each unbroken stretch that reaches into the given time, and the warnings due."""
    runs: list[Ints] = []
    warnings = []
    for rows in np.split(np.arange(len(table.epochs_us)), table.segment_starts):
        epochs_us = table.epochs_us[rows]
        if start_us is not None and stop_us is not None:
            if epochs_us[-1] < start_us or epochs_us[0] > stop_us:
                continue
            rows = rows[max(np.searchsorted(epochs_us, start_us) - 2, 0) : np.searchsorted(epochs_us, stop_us) + 2]
        pieces, outliers = unbroken_runs(table.epochs_us[rows], table.teme[:, rows], table.head.bstar, iers)
        runs += [rows[piece] for piece in pieces]
        warnings += ["outlier_dropped"] * bool(len(outliers))
    return runs, warnings[:1]


def arcs_of(table: Ephemeris, start_us: int, stop_us: int, iers: Iers) -> tuple[list[Arc], list[str]]:
    """Arcs in time order. Across a burn each side is carried to the middle; a gap between segments stays one."""
    runs, warnings = runs_of(table, iers, start_us, stop_us)
    epochs_us, arcs = table.epochs_us, []
    for index, rows in enumerate(runs):
        first_us, last_us = epochs_us[rows[[0, -1]]].tolist()
        if index and rows[0] not in table.segment_starts:
            first_us = (first_us + int(epochs_us[runs[index - 1][-1]])) // 2
        if index + 1 < len(runs):
            following = runs[index + 1][0]
            # Where segments overlap, the later one rules.
            shared_us = (last_us + int(epochs_us[following])) // 2
            last_us = min(last_us, int(epochs_us[following])) if following in table.segment_starts else shared_us
        if min(last_us, stop_us) > max(first_us, start_us):
            rows_us = tai_us(epochs_us[rows], iers)
            arcs.append(Arc(max(first_us, start_us), min(last_us, stop_us), rows_us, table.teme[:, rows], iers))
    # A sliver before a burn would give the day a TLE that is out of date at once.
    while len(arcs) > 1 and arcs[0].stop_us - arcs[0].start_us < _SHORTEST_US:
        del arcs[0]
    if not arcs:
        raise InputError("empty_table", "the ephemeris covers no stretch of time")

    steps_rad = np.concatenate(
        [np.diff(arc.rows_tai_us) / SECOND_US * turn_rate_rad_s(arc.teme[:, 1:]) for arc in arcs]
    )
    flags = {
        "maneuver_ahead": len(arcs) > 1,
        "short_table": arcs[-1].stop_us < start_us + DAY_US,
        "sparse_table": steps_rad.max(initial=0.0) > _SPARSE_RAD,
    }
    return arcs, warnings + [code for code, raised in flags.items() if raised]
