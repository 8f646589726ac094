"""Which of a file's inputs a prediction takes, and after which of them it refines.

The gate needs a forecast to compare a state with, and each refinement calibrates the next. But a file may hold a
state for every second, so only some are taken, and fewer are refined.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from itertools import pairwise

import msgspec
import numpy as np

from tlecast.orbit.arc import Arc, tai_us, turn_rate_rad_s
from tlecast.orbit.elements import length
from tlecast.orbit.iers import Iers
from tlecast.orbit.state import Ephemeris, State
from tlecast.orbit.time import HOUR_US, SECOND_US
from tlecast.pipeline.evidence import HISTORY_ROWS, HISTORY_US

Input = State | Ephemeris

_MOST_STATES = 2 * HISTORY_ROWS
"""Of a longer run only so many are taken, since the evidence keeps half as many."""
_LAST_STATES = 4
"""These are always taken, so that a bad state at the end can be told from a burn."""
_REFINED_APART_US = 6 * HOUR_US
"""A forecast over less than this says little of the drag."""
_PAST_REFINEMENTS = 4
"""Before the one that is used. They span a day or more, after which a satellite counts as watched."""
_TABLE_STEP_RAD, _TABLE_GAP_RAD = 0.7, np.pi
"""States are a table if most are as close as a table that is not called sparse, and none half an orbit apart."""
_SCATTER_QUANTILE = 0.95
"""The rest may be burns and bad fixes, which a table's reader finds by itself."""


def head_of(given: Input) -> State:
    return given.head if isinstance(given, Ephemeris) else given


def in_time_order(inputs: Sequence[Input]) -> list[Input]:
    """The states sorted among themselves. Tables keep their places, since the later of two tables rules."""
    states = iter(sorted((one for one in inputs if isinstance(one, State)), key=lambda state: state.epoch_us))
    return [next(states) if isinstance(one, State) else one for one in inputs]


def steps_of(inputs: Sequence[Input], start_us: int, stop_us: int) -> list[list[Input]]:
    """One satellite's inputs, which are in time order, in the groups that are each followed by a refinement."""
    states = [one for one in inputs if isinstance(one, State)]
    epochs_us = [state.epoch_us for state in states]
    # With no state before the span, the first one is flown backwards.
    known = bisect_right(epochs_us, max(start_us, epochs_us[0])) if states else 0
    past = _thinned(states[:known], HISTORY_US)
    within = states[known : bisect_left(epochs_us, stop_us)]
    if len(states) < len(inputs):
        taken = set(map(id, [*past, *_thinned(within, stop_us - start_us)]))
        return [[one for one in inputs if isinstance(one, Ephemeris) or id(one) in taken]]

    steps = _past_steps(past)
    rows = states[known - 1 : known + len(within) + 1]
    rows = [rows[0], *(row for before, row in pairwise(rows) if row.teme != before.teme)]
    if within and _is_table(rows):
        steps[-1].append(_table_of(rows))
        return steps
    due_us = max(start_us, past[-1].epoch_us) + _REFINED_APART_US
    waiting: list[Input] = []
    for state in _thinned(within, stop_us - start_us):
        waiting.append(state)
        if state.epoch_us >= due_us or state.maneuver or state is within[-1]:
            steps.append(waiting)
            waiting, due_us = [], state.epoch_us + _REFINED_APART_US
    return steps


def _thinned(states: list[State], span_us: int) -> list[State]:
    """Some states spread evenly over the last `span_us`, the last few, and those that say what the next does not."""
    if len(states) <= _MOST_STATES:
        return states
    epochs_us = np.array([state.epoch_us for state in states])
    first_us = max(epochs_us[0], epochs_us[-1] - span_us)
    spread_us = np.linspace(first_us, epochs_us[-1], _MOST_STATES - _LAST_STATES)
    rows = {*np.searchsorted(epochs_us[:-1], spread_us).tolist(), *range(len(states) - _LAST_STATES, len(states))}
    rows |= {row for row, (state, following) in enumerate(pairwise(states)) if _says_more(state, following)}
    return [states[row] for row in sorted(rows)]


def _says_more(state: State, following: State) -> bool:
    has_other_burns = state.burns is not None and state.burns != following.burns
    return state.maneuver or has_other_burns or bool(state.name and not following.name)


def _past_steps(states: list[State]) -> list[list[Input]]:
    ends, last_us = [len(states)], states[-1].epoch_us
    for row in reversed(range(len(states))):
        epoch_us = states[row].epoch_us
        is_due = epoch_us <= states[ends[0] - 1].epoch_us - _REFINED_APART_US
        if is_due and len(ends) <= _PAST_REFINEMENTS and last_us - epoch_us <= HISTORY_US:
            ends.insert(0, row + 1)
    return [[*states[first:end]] for first, end in pairwise([0, *ends])]


def _is_table(rows: list[State]) -> bool:
    if len(rows) <= _LAST_STATES:
        return False
    rates_rad_s = turn_rate_rad_s(np.array([row.teme for row in rows]).T)
    steps_s = np.diff([row.epoch_us for row in rows]) / SECOND_US
    steps_rad = steps_s * np.maximum(rates_rad_s[:-1], rates_rad_s[1:])
    return bool(np.median(steps_rad) <= _TABLE_STEP_RAD and steps_rad.max() <= _TABLE_GAP_RAD)


def _table_of(rows: list[State]) -> Ephemeris:
    """A repeated epoch holds the states before and after a burn, as in any table."""
    starts = [
        at for at, (before, row) in enumerate(pairwise(rows), 1) if row.maneuver or row.epoch_us == before.epoch_us
    ]
    burns = next((row.burns for row in reversed(rows) if row.burns is not None), None)
    head = msgspec.structs.replace(rows[0], burns=burns, maneuver=False)
    return Ephemeris(head, np.array([row.epoch_us for row in rows]), np.array([row.teme for row in rows]).T, (*starts,))


def scatter_m(table: Ephemeris, iers: Iers) -> float:
    """How far a table's rows stray from the orbit through their neighbours, which shows a receiver's noise."""
    epochs_us, teme = table.epochs_us, table.teme
    arc = Arc(int(epochs_us[0]), int(epochs_us[-1]), tai_us(epochs_us[::2], iers), teme[:, ::2], iers)
    return 1e3 * float(np.quantile(length((arc.at(epochs_us[1::2]) - teme[:, 1::2])[:3]), _SCATTER_QUANTILE))
