"""One satellite's states as columns."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from tlecast.errors import InputError, quoted
from tlecast.numerics.arrays import Floats, Ints
from tlecast.orbit.state import Ephemeris, State
from tlecast.pipeline.from_files.dates import misdated


@dataclass
class Series:
    """States in time order."""

    epochs_us: Ints
    teme: Floats
    state: Callable[[int], State]
    announced: Sequence[int]
    """The rows that the sender says follow a burn."""
    warnings_of: Callable[[Ints], list[str]]
    misdated: Sequence[int] = ()


def series_of(inputs: Sequence[State | Ephemeris]) -> Series:
    if len(inputs) == 1 and isinstance(table := inputs[0], Ephemeris) and not table.segment_starts:
        return Series(table.epochs_us, table.teme, table.row, (), lambda _: [*table.head.warnings])
    states = [state for one in inputs for state in (one.rows() if isinstance(one, Ephemeris) else (one,))]
    if len(numbers := sorted({state.norad_id for state in states})) > 1:
        raise InputError(
            "bad_field", f"a fit is of one satellite, and these states are of {quoted(numbers)}", "norad_id"
        )
    # Of two states at one epoch the later in the file counts: it follows the burn, or corrects the first.
    ordered = sorted({state.epoch_us: state for state in states}.values(), key=lambda state: state.epoch_us)
    given_us, epochs_us = (np.array([state.epoch_us for state in some], np.int64) for some in (states, ordered))
    return Series(
        epochs_us,
        np.array([state.teme for state in ordered]).T,
        ordered.__getitem__,
        [row for row, state in enumerate(ordered) if row and state.maneuver],
        lambda rows: [code for row in rows.tolist() for code in ordered[row].warnings],
        np.searchsorted(epochs_us, given_us[misdated(given_us)]).tolist(),
    )
