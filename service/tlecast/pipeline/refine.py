"""Everything that follows a point TLE. A job holds all its input, so any process gives the same result."""

from dataclasses import dataclass, field
from importlib.util import find_spec

import numpy as np

from tlecast.config import Station
from tlecast.errors import InputError
from tlecast.fitting.differential_correction import Fit, Samples, fit_elements
from tlecast.fitting.fitted_tle import fit_samples, fitted_tle, point_fit, spread_of
from tlecast.fitting.history import History, Screening, screened_samples
from tlecast.messages import Kind, Pass, Passes, Tle
from tlecast.orbit.arc import Arc
from tlecast.orbit.bstar import bstar_for_decay
from tlecast.orbit.iers import Iers, iers_tables
from tlecast.orbit.state import Ephemeris, State
from tlecast.orbit.time import DAY_US, iso, to_tick
from tlecast.pointing.passes import PassFitter, passes_of_one_tle
from tlecast.prediction.calibration import Calibration
from tlecast.prediction.tables import arcs_of

NO_FORECAST = "the forecast extra is not installed, so TLEs are fitted to the history; install tlecast[forecast]"
_DAY_SAMPLES = 289
_TELLING_HISTORY_US = DAY_US // 4
"""A fit to less than this matches its states well and predicts no better than one of them."""


@dataclass
class Job:
    state: State
    version: int
    """Which of the satellite's inputs this is."""
    epoch_us: int
    """For the refined TLE, unless the sender chose one."""
    history: History
    calibration: Calibration | None
    stations: tuple[Station, ...]
    use_forecast: bool
    iers_files: tuple[str | None, str | None]
    table: Ephemeris | None = None
    table_start_us: int = 0


@dataclass
class Refinement:
    tle: Tle | None = None
    passes: list[Passes] = field(default_factory=list)
    screening: Screening = field(default_factory=Screening)
    calibration: Calibration | None = None
    bstar: float | None = None
    """For later point TLEs, if the states determined it."""
    valid_until_us: int = 0
    """For a table: when its day's TLE meets a burn or the end."""
    failure: str | None = None


def has_forecast() -> bool:
    return find_spec("brahe") is not None


def refine(job: Job) -> Refinement:
    """Never raises for a difficult orbit: the result says what failed."""
    iers, failure = iers_tables(*job.iers_files), None
    ways = [_from_table] if job.table else [_from_forecast, _from_history] if job.use_forecast else [_from_history]
    for way in ways:
        try:
            with np.errstate(all="ignore"):
                result = way(job, iers)
        except Exception as error:
            failure = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
        else:
            result.failure = failure
            if result.tle:
                result.tle.warnings += result.screening.warnings + ["forecast_failed"] * (failure is not None)
            return result
    return Refinement(failure=failure)


def _from_forecast(job: Job, iers: Iers) -> Refinement:
    from tlecast.prediction.forecast import forecast

    state = job.state
    ahead = forecast(state, job.history, job.calibration, iers)
    start = point_fit(state.epoch_us, ahead.arc.teme[:, 0], 0.0, job.epoch_us).elements
    physical = bstar_for_decay(ahead.decay_per_min, start, job.epoch_us)
    measured = physical is not None and ahead.drag_measured
    bstar = physical if physical is not None else state.bstar if state.bstar_source != "ballistic" else 0.0

    arc, source = ahead.arc, "estimated" if physical is not None else None
    reentry = arc.stop_us < state.epoch_us + DAY_US
    if reentry:
        # No TLE can follow the final plunge.
        arc.stop_us -= (arc.stop_us - arc.start_us) // 4
    tle, day = _day_tle(job, "forecast", arc, bstar, source)
    tle.warnings += ["reentry"] * reentry
    passes = []
    for station in job.stations:
        fitter = PassFitter(state, station, job.epoch_us, ahead.sigma_m)
        fitter.add_arc(arc, day)
        passes.append(_passes_message(state, station, "forecast", fitter.passes))
    return Refinement(tle, passes, ahead.screening, ahead.calibration, physical if measured else None)


def _from_table(job: Job, iers: Iers) -> Refinement:
    assert job.table is not None
    state = job.state
    arcs, warnings = arcs_of(job.table, job.table_start_us, job.table_start_us + DAY_US, iers)
    tle, day = _day_tle(job, "ephemeris", arcs[0], state.bstar, None)
    tle.warnings += warnings
    starts = [
        day,
        *(point_fit(arc.start_us, arc.at(np.array([arc.start_us]))[:, 0], day.bstar, job.epoch_us) for arc in arcs[1:]),
    ]
    passes = []
    for station in job.stations:
        fitter = PassFitter(state, station, job.epoch_us)
        for arc, start in zip(arcs, starts, strict=True):
            fitter.add_arc(arc, start)
        passes.append(_passes_message(state, station, "ephemeris", fitter.passes))
    return Refinement(tle, passes, bstar=day.bstar if day.bstar_determined else None, valid_until_us=arcs[0].stop_us)


def _day_tle(job: Job, kind: Kind, arc: Arc, prior_bstar: float, bstar_source: str | None) -> tuple[Tle, Fit]:
    """The TLE with the least worst miss over the arc, and the same orbit at the job's own epoch."""
    epochs_us = np.linspace(arc.start_us, arc.stop_us, _DAY_SAMPLES).astype(np.int64)
    teme = arc.at(epochs_us)

    def fitted(tle_epoch_us: int) -> tuple[Samples, Fit]:
        samples = Samples(epochs_us, teme, tle_epoch_us)
        start = point_fit(arc.start_us, teme[:, 0], prior_bstar, tle_epoch_us)
        return samples, fit_elements(samples, start, prior_bstar, spread_of(prior_bstar), minimax=True)

    own = fitted(job.epoch_us)
    samples, fit = own if job.state.tle_epoch_us is None else fitted(to_tick(job.state.tle_epoch_us))
    source = bstar_source or ("estimated" if fit.bstar_determined else job.state.bstar_source)
    return fitted_tle(job.state, kind, "minimax", samples, fit, source), own[1]


def _from_history(job: Job, iers: Iers) -> Refinement:
    state = job.state
    epoch_us = job.epoch_us if state.tle_epoch_us is None else to_tick(state.tle_epoch_us)
    samples, screening = screened_samples(job.history, state.bstar, epoch_us, iers)
    kind: Kind = "history" if samples else "point"
    if samples:
        fit = fit_samples(samples, state.bstar)
    else:
        fit = point_fit(state.epoch_us, np.array(state.teme), state.bstar, epoch_us)
        samples = Samples(job.history.epochs_us[-1:], job.history.teme[:, -1:], epoch_us, velocity_s=1e3)
    tle = fitted_tle(
        state, kind, "least-squares", samples, fit, "estimated" if fit.bstar_determined else state.bstar_source
    )
    if np.ptp(samples.epochs_us) < _TELLING_HISTORY_US:
        tle.warnings.append("short_history")
    passes = [
        _passes_message(state, station, kind, passes_of_one_tle(tle, fit, epoch_us, state.epoch_us, station, iers))
        for station in job.stations
    ]
    return Refinement(
        tle if kind == "history" else None, passes, screening, bstar=fit.bstar if fit.bstar_determined else None
    )


def _passes_message(state: State, station: Station, kind: Kind, passes: list[Pass]) -> Passes:
    return Passes(
        norad_id=state.norad_id,
        name=state.name,
        station=station.name,
        kind=kind,
        state_epoch=iso(state.epoch_us),
        state_id=state.id,
        passes=passes,
    )
