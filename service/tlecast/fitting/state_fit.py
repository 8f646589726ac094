"""One TLE for a set of states, as `tlecast fit` makes it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from msgspec.structs import replace

from tlecast.conversion.point import default_epoch_us
from tlecast.errors import InputError, quoted
from tlecast.fitting.fitted_tle import fit_samples, fitted_tle, point_fit, samples_of
from tlecast.fitting.maneuver_detection import unbroken_runs
from tlecast.messages import Tle
from tlecast.numerics.arrays import Floats, Ints
from tlecast.orbit.iers import Iers
from tlecast.orbit.state import Ephemeris, State

FIT_METHODS = ("least-squares", "lee-park", "lee-park-equal-latitude")


@dataclass
class _Series:
    """States in time order, from the last announced burn on."""

    epochs_us: Ints
    teme: Floats
    state: Callable[[int], State]
    warnings: list[str]


def fit_states(inputs: Sequence[State | Ephemeris], method: str, iers: Iers) -> Tle:
    if method not in FIT_METHODS:
        raise InputError("unknown_method", f"method {quoted(method)} is not one of {', '.join(FIT_METHODS)}", "method")
    series = _series_of(inputs)
    with np.errstate(all="ignore"):
        rows, found = _since_the_last_burn(series, iers)
        warnings = tuple(dict.fromkeys(series.warnings + found))
        if len(rows) < 2:
            is_cut = "maneuver" in warnings or found
            cause = "only one state follows the last burn" if is_cut else "there are fewer than two epochs"
            raise InputError("too_few_states", f"{cause}, and a fit needs two; `tlecast convert` takes one")
        last = replace(series.state(rows[-1]), warnings=warnings)
        epochs_us, teme = series.epochs_us[rows], series.teme.take(rows, 1)
        if method == "least-squares":
            samples = samples_of(epochs_us, teme, default_epoch_us(last))
            fit = fit_samples(samples, last.bstar)
            return fitted_tle(
                last, "ephemeris", method, samples, fit, "estimated" if fit.bstar_determined else last.bstar_source
            )

        from tlecast.fitting.lee_park import bstar_from_two_states

        bstar = bstar_from_two_states(epochs_us[[0, -1]], teme[:, [0, -1]], method.endswith("latitude"))
        first = replace(series.state(rows[0]), warnings=warnings)
        samples = samples_of(epochs_us, teme, default_epoch_us(first))
        fit = point_fit(first.epoch_us, teme[:, 0], bstar, samples.tle_epoch_us)
        return fitted_tle(first, "ephemeris", method, samples, fit, "estimated")


def _series_of(inputs: Sequence[State | Ephemeris]) -> _Series:
    if len(inputs) == 1 and isinstance(table := inputs[0], Ephemeris) and not table.segment_starts:
        return _Series(table.epochs_us, table.teme, table.row, [*table.head.warnings])
    states = [state for one in inputs for state in (one.rows() if isinstance(one, Ephemeris) else (one,))]
    if len(numbers := sorted({state.norad_id for state in states})) > 1:
        raise InputError(
            "bad_field", f"a fit is of one satellite, and these states are of {quoted(numbers)}", "norad_id"
        )
    # Of two states at one epoch the later in the file counts: it follows the burn, or corrects the first.
    ordered = sorted({state.epoch_us: state for state in states}.values(), key=lambda state: state.epoch_us)
    announced = max((row for row, state in enumerate(ordered) if state.maneuver), default=0)
    ordered = ordered[announced:]
    epochs_us, teme = (np.array([state.epoch_us for state in ordered]), np.array([state.teme for state in ordered]).T)
    warnings = [code for state in ordered for code in state.warnings]
    if announced:
        warnings.append("maneuver")
    return _Series(epochs_us, teme, ordered.__getitem__, warnings)


def _since_the_last_burn(series: _Series, iers: Iers) -> tuple[Ints, list[str]]:
    if (count := len(series.epochs_us)) < 3:
        return np.arange(count), []
    runs, outliers = unbroken_runs(series.epochs_us, series.teme, series.state(count - 1).bstar, iers)
    # A last state that stands alone cannot be fitted, whether it follows a burn or is wrong.
    stray = len(runs) > 1 and len(runs[-1]) == 1 and len(runs[-2]) > 1
    runs = runs[: len(runs) - stray]
    flags = {"maneuver_suspected": len(runs) > 1 or stray, "outlier_dropped": len(outliers) or stray}
    return runs[-1], [code for code, raised in flags.items() if raised]
