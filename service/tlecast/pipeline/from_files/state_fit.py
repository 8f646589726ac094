"""One TLE for a set of states, as `tlecast fit` makes it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from msgspec.structs import replace

from tlecast.config import Config
from tlecast.conversion.point import default_epoch_us
from tlecast.errors import InputError, quoted
from tlecast.fitting.arc_fit import ArcFit
from tlecast.fitting.fitted_tle import fitted_tle, point_fit, samples_of
from tlecast.messages import Tle
from tlecast.numerics.arrays import Floats, Ints
from tlecast.orbit.elements import length
from tlecast.orbit.iers import Iers
from tlecast.orbit.state import Ephemeris, State
from tlecast.orbit.time import DAY_US, HOUR_US, iso
from tlecast.pipeline.from_files.arc_choice import ArcChoice
from tlecast.pipeline.from_files.state_series import Series, series_of

if TYPE_CHECKING:
    from tlecast.estimation.screening import Screening

FIT_METHODS = ("least-squares", "lee-park", "lee-park-equal-latitude")
_SHORT_ARC_US, _SHORT_ARC_REVOLUTIONS = 18 * HOUR_US, 0.75
"""By trial on precise orbits: a fit to less than either misses the next day by several times SGP4's own error."""
_HOPELESS_SHARE = 0.01
"""Of the orbit's radius, in rms. That is 70 km in low orbit, or several degrees from a station."""


@dataclass
class StateFit:
    """A TLE, and what was done with the states to get it."""

    tle: Tle
    used: int
    dropped: int
    """Bad fixes within the arc."""
    causes: str = ""
    """How many of them are of each kind."""


def fit_arc(
    inputs: Sequence[State | Ephemeris],
    method: str,
    config: Config,
    *,
    derived_velocities: bool = False,
    may_shorten: bool = True,
    is_in_host: bool = False,
) -> StateFit:
    """The fit of the arc between burns that holds the last state's `tle_epoch`, or else of the last arc.

    With `derived_velocities` only the positions are fitted. `is_in_host` says that this is not a process of tlecast's
    own. Raises `InputError` where no TLE follows the states.
    """
    if method not in FIT_METHODS:
        raise InputError("unknown_method", f"method {quoted(method)} is not one of {', '.join(FIT_METHODS)}", "method")
    series, iers = series_of(inputs), config.iers
    if (count := len(series.epochs_us)) < 2:
        raise InputError(
            "too_few_states", "there are fewer than two epochs, and a fit needs two; `tlecast convert` takes one"
        )
    tle_epoch_us = series.state(count - 1).tle_epoch_us
    wanted_us = int(series.epochs_us[-1]) if tle_epoch_us is None else tle_epoch_us
    choice = ArcChoice(
        series, np.arange(count), wanted_us, derived_velocities, partial(_screened, series, config, is_in_host)
    )
    choice.leave_out(series.misdated)
    choice.take(
        [arc for arc in np.split(choice.rows, np.searchsorted(choice.rows, series.announced)) if len(arc)], "maneuver"
    )
    choice.warnings[:0] = series.warnings_of(segment := choice.rows)
    with np.errstate(all="ignore"):
        arc = choice.clean_fit(tle_epoch_us)
        # A short arc fits in any frame.
        if arc is None or len(segment) == 2 or np.ptp(series.epochs_us[segment]) < _SHORT_ARC_US:
            _refuse_if_misread(series, segment, iers)
        if arc is None:
            choice.edit()
        return _fitted(choice, arc, method, tle_epoch_us, may_shorten)


def _fitted(
    choice: ArcChoice, arc: ArcFit | None, method: str, tle_epoch_us: int | None, may_shorten: bool
) -> StateFit:
    """`arc` is the fit of the chosen rows, if it has been made."""
    series = choice.series
    if method == "least-squares":
        arc = arc or choice.fit(tle_epoch_us, may_shorten)
        rows, state = choice.rows, series.state(choice.rows[-1])
        source = "estimated" if arc.fit.bstar_determined or choice.has_lent_bstar else state.bstar_source
        tle = fitted_tle(replace(state, warnings=()), "ephemeris", method, arc.samples, arc.fit, source)
        _refuse_if_hopeless(tle, arc.samples.teme)
    else:
        tle = _by_lee_and_park(series, rows := choice.rows, method)

    first_us, last_us = series.epochs_us[rows[[0, -1]]].tolist()
    period_us = DAY_US / tle.omm["MEAN_MOTION"]
    if choice.ends_in_doubt(period_us):
        choice.warnings.append("maneuver_suspected")
    if dropped := choice.dropped().total():
        choice.warnings.append("outlier_dropped")
        tle.solver.dropped_states = dropped
    if last_us - first_us < max(_SHORT_ARC_US, _SHORT_ARC_REVOLUTIONS * period_us):
        choice.warnings.append("short_arc")
    tle.warnings = list(dict.fromkeys(choice.warnings + tle.warnings))
    tle.valid_from, tle.valid_until = iso(first_us), iso(last_us)
    return StateFit(tle, len(rows), dropped, _causes(choice) if dropped else "")


def _causes(choice: ArcChoice) -> str:
    from tlecast.pipeline.from_files.screen import tally_text

    return tally_text(choice.dropped())


def _screened(series: Series, config: Config, is_in_host: bool, rows: Ints) -> "Screening | None":
    """The estimator is imported only for states that need it."""
    from tlecast.numerics.packing import packed
    from tlecast.own_process import apart
    from tlecast.pipeline.from_files.screen import Log, screen
    from tlecast.prediction.propagator import has_forecast

    # The fit is cut at every burn, planned or not.
    states = [packed(replace(series.state(row), burns=None)) for row in rows.tolist()]
    use_forecast, files = config.forecast and has_forecast(), (config.iers_file, config.leap_seconds_file)
    log = Log(series.epochs_us[rows], states, np.ones(len(rows), np.int64), 2**62, use_forecast, files)
    return apart(screen, log) if is_in_host and use_forecast else screen(log)


def _by_lee_and_park(series: Series, rows: Ints, method: str) -> Tle:
    from tlecast.fitting.lee_park import bstar_from_two_states

    epochs_us, teme = series.epochs_us[rows], series.teme.take(rows, 1)
    bstar = bstar_from_two_states(epochs_us[[0, -1]], teme[:, [0, -1]], method.endswith("latitude"))
    first = replace(series.state(rows[0]), warnings=())
    samples = samples_of(epochs_us, teme, default_epoch_us(first))
    fit = point_fit(first.epoch_us, teme[:, 0], bstar, samples.tle_epoch_us)
    return fitted_tle(first, "ephemeris", method, samples, fit, "estimated")


def _refuse_if_hopeless(tle: Tle, teme: Floats) -> None:
    if (rms_km := (tle.solver.rms_m or 0.0) / 1e3) > _HOPELESS_SHARE * length(teme[:3]).mean():
        raise InputError(
            "hopeless_fit",
            f"no orbit follows these states: the best misses them by {rms_km:,.0f} km rms; "
            "check their frame, units and times, and that they are of one satellite",
        )


def _refuse_if_misread(series: Series, rows: Ints, iers: Iers) -> None:
    from tlecast.pipeline.from_files.misreadings import misreading

    frame = series.state(rows[-1]).frame
    if len(rows) > 1 and (clause := misreading(series.epochs_us[rows], series.teme.take(rows, 1), frame, iers)):
        raise InputError("hopeless_fit", f"no orbit follows these states in {frame} and km; one does if {clause}")
