"""One TLE for a set of states, as `tlecast fit` makes it."""

from collections.abc import Sequence

import numpy as np
from msgspec.structs import replace

from tlecast.errors import InputError, quoted
from tlecast.messages import Tle
from tlecast.orbit.iers import Iers
from tlecast.orbit.state import State
from tlecast.solve.fitted import fit_samples, fitted_tle, point_fit, samples_of
from tlecast.solve.jumps import unbroken_runs
from tlecast.solve.point import default_epoch_us

FIT_METHODS = ("least-squares", "lee-park", "lee-park-equal-latitude")


def fit_states(states: Sequence[State], method: str, iers: Iers) -> Tle:
    if method not in FIT_METHODS:
        raise InputError("unknown_method", f"method {quoted(method)} is not one of {', '.join(FIT_METHODS)}", "method")
    if len(numbers := sorted({state.norad_id for state in states})) > 1:
        raise InputError(
            "bad_field", f"a fit is of one satellite, and these states are of {quoted(numbers)}", "norad_id"
        )
    with np.errstate(all="ignore"):
        chosen, warnings = _since_the_last_burn(states, iers)
        if len(chosen) < 2:
            cause = "only one state follows the last burn" if warnings else "there are fewer than two epochs"
            raise InputError("too_few_states", f"{cause}, and a fit needs two; `tlecast convert` takes one")
        last = replace(chosen[-1], warnings=(*dict.fromkeys(w for state in chosen for w in state.warnings), *warnings))
        epochs_us, teme = (np.array([state.epoch_us for state in chosen]), np.array([state.teme for state in chosen]).T)
        if method == "least-squares":
            samples = samples_of(epochs_us, teme, default_epoch_us(last))
            fit = fit_samples(samples, last.bstar)
            return fitted_tle(
                last, "ephemeris", method, samples, fit, "estimated" if fit.bstar_determined else last.bstar_source
            )

        from tlecast.solve.two_states import bstar_from_two_states

        bstar = bstar_from_two_states(epochs_us[[0, -1]], teme[:, [0, -1]], method.endswith("latitude"))
        first = replace(chosen[0], warnings=last.warnings)
        samples = samples_of(epochs_us, teme, default_epoch_us(first))
        fit = point_fit(first.epoch_us, teme[:, 0], bstar, samples.tle_epoch_us)
        return fitted_tle(first, "ephemeris", method, samples, fit, "estimated")


def _since_the_last_burn(states: Sequence[State], iers: Iers) -> tuple[list[State], list[str]]:
    # Of two states at one epoch the later in the file counts: it follows the burn, or corrects the first.
    ordered = sorted({state.epoch_us: state for state in states}.values(), key=lambda state: state.epoch_us)
    announced = max((row for row, state in enumerate(ordered) if state.maneuver), default=0)
    ordered = ordered[announced:]
    if len(ordered) < 3:
        return ordered, ["maneuver"] * bool(announced)
    epochs_us, teme = (np.array([state.epoch_us for state in ordered]), np.array([state.teme for state in ordered]).T)
    runs, outliers = unbroken_runs(epochs_us, teme, ordered[-1].bstar, iers)
    # A last state that stands alone cannot be fitted, whether it follows a burn or is wrong.
    stray = len(runs) > 1 and len(runs[-1]) == 1 and len(runs[-2]) > 1
    runs = runs[: len(runs) - stray]
    flags = {
        "maneuver": announced,
        "maneuver_suspected": len(runs) > 1 or stray,
        "outlier_dropped": len(outliers) or stray,
    }
    return [ordered[row] for row in runs[-1].tolist()], [code for code, raised in flags.items() if raised]
