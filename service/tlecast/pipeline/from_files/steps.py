"""Which of the states within a prediction's span it takes, and after which of them it refines."""

from itertools import pairwise

import msgspec
import numpy as np

from tlecast.orbit.arc import turn_rate_rad_s
from tlecast.orbit.state import Ephemeris, State
from tlecast.orbit.time import HOUR_US, SECOND_US
from tlecast.prediction.tables import SPARSE_RAD

Input = State | Ephemeris

_REFINED_APART_US = 6 * HOUR_US
_LEAST_TABLE_ROWS, _TABLE_GAP_RAD = 5, np.pi
"""States are a table if most are as close as a table that is not called sparse, and none half an orbit apart."""


def head_of(given: Input) -> State:
    return given.head if isinstance(given, Ephemeris) else given


def steps_within(states: list[State], start_us: int) -> list[list[Input]]:
    """Sparse states in time order, in the groups that are each followed by a refinement."""
    steps: list[list[Input]] = []
    waiting: list[Input] = []
    due_us = start_us + _REFINED_APART_US
    for state in states:
        waiting.append(state)
        if state.epoch_us >= due_us or state.maneuver or state is states[-1]:
            steps.append(waiting)
            waiting, due_us = [], state.epoch_us + _REFINED_APART_US
    return steps


def table_from(rows: list[State]) -> Ephemeris | None:
    """Close states as a table. A repeated epoch holds the states before and after a burn, as in any table."""
    rows = [rows[0], *(row for before, row in pairwise(rows) if row.teme != before.teme)]
    if len(rows) < _LEAST_TABLE_ROWS:
        return None
    epochs_us, teme = np.array([row.epoch_us for row in rows]), np.array([row.teme for row in rows]).T
    rates_rad_s = turn_rate_rad_s(teme)
    steps_rad = np.diff(epochs_us) / SECOND_US * np.maximum(rates_rad_s[:-1], rates_rad_s[1:])
    if np.median(steps_rad) > SPARSE_RAD or steps_rad.max() > _TABLE_GAP_RAD:
        return None
    starts = [
        at for at, (before, row) in enumerate(pairwise(rows), 1) if row.maneuver or row.epoch_us == before.epoch_us
    ]
    burns = next((row.burns for row in reversed(rows) if row.burns is not None), None)
    return Ephemeris(msgspec.structs.replace(rows[0], burns=burns, maneuver=False), epochs_us, teme, (*starts,))
