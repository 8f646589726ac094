"""The orbit in each part of a job: from a table, from the numerical forecast or, without one, from a TLE."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from itertools import pairwise

import msgspec
import numpy as np

from tlecast.errors import InputError
from tlecast.fitting.differential_correction import Fit, Samples
from tlecast.fitting.fitted_tle import fit_samples, fitted_tle, point_fit
from tlecast.fitting.history import screened_samples
from tlecast.messages import Kind, Tle
from tlecast.numerics.arrays import Floats, Ints
from tlecast.orbit.arc import Arc
from tlecast.orbit.burn import Burn
from tlecast.orbit.iers import Iers
from tlecast.orbit.models.bstar import bstar_for_decay
from tlecast.orbit.models.model import sgp4_record, sgp4_track
from tlecast.orbit.state import State
from tlecast.orbit.time import DAY_US, MINUTE_US, SECOND_US, julian, to_tick
from tlecast.pipeline.job import FromState, FromTable, FromTableEnd, Job, Refinement
from tlecast.prediction import tables

TABLE_IS_EXACT = "the table is exact, but for how far the last state lay from it"
END_IS_EXACT = "the table is exact where it ends"
PREDICTION_IS_EXACT = "the state that was dated ahead is exact"
STATE_IS_RIGHT = "the newest state is right, and shows a burn"
_TELLING_HISTORY_US = DAY_US // 4
"""A fit to less than this matches its states well and predicts no better than one of them."""
_BURN_STEP_US = 5 * MINUTE_US
"""A TLE takes a finite burn as impulses this far apart, a twentieth of a low orbit."""
_MOST_BURN_STEPS = 24


@dataclass
class Source:
    """What a stretch of orbit rests on, as its messages name it."""

    state: State
    evidence_us: int
    assumes: str | None = None
    warnings: list[str] = field(default_factory=list)


@dataclass
class Track:
    """A stretch of precise orbit with no impulse in it."""

    arc: Arc
    source: Source
    kind: Kind
    bounds_m: Callable[[Ints], Floats]
    prior_bstar: float
    bstar_source: str | None = None
    sigma_m: Callable[[Ints], float] | None = None


@dataclass
class TleTrack:
    """A stretch of orbit that is known only as a TLE."""

    start_us: int
    stop_us: int
    source: Source
    fitted: Callable[[int], tuple[Tle, Fit]]
    """The TLE at a given epoch."""
    burnt_m_s: float = 0.0


def tracks_of(job: Job, use_forecast: bool, iers: Iers, result: Refinement) -> Iterator[Track | TleTrack]:
    """In time order. What the evidence teaches on the way is written into `result`."""
    for part in job.parts:
        if isinstance(part, FromTable):
            yield from _table_tracks(part, iers)
            continue
        if isinstance(part, FromTableEnd):
            state, history = tables.end_of(part.table.ephemeris, part.end_us, iers)
            source = Source(state, state.epoch_us, END_IS_EXACT)
            part = FromState(part.start_us, part.stop_us, state, history, part.burns)
        else:
            source = Source(part.state, part.state.epoch_us)
            if part.predicted_at_us is not None:
                source.evidence_us, source.assumes = part.predicted_at_us, PREDICTION_IS_EXACT
            source.warnings = ["table_contradicted"] if part.overruled else []
        burns = _burns_of(part, iers)
        if use_forecast:
            yield from _forecast_tracks(job, part, source, burns, iers, result)
        else:
            yield from _history_tracks(part, source, burns, iers, result)
        if "reentry" in source.warnings:
            return


def _table_tracks(part: FromTable, iers: Iers) -> Iterator[Track]:
    table = part.table.ephemeris
    arcs, warnings = tables.arcs_of(table, part.start_us, part.stop_us, iers)
    source = Source(table.head, table.created_us or part.table.arrived_us, TABLE_IS_EXACT, warnings)
    for arc in arcs:
        # A state's miss is one sample of an error that swings round the orbit.
        bound_m = tables.interpolation_bound_m(arc) + 2.0 * part.miss_m
        yield Track(arc, source, "ephemeris", _constant(bound_m), table.head.bstar)


def _constant(value: float) -> Callable[[Ints], Floats]:
    return lambda epochs_us: np.full(len(epochs_us), value)


def _burns_of(part: FromState, iers: Iers) -> list[Burn]:
    """The announced burns, and those of the contradicted tables that are still to come."""
    burns = [burn for burn in part.burns if part.state.epoch_us <= burn.end_us and burn.epoch_us < part.stop_us]
    found = [
        burn for one in part.overruled for burn in tables.burns_of(one.table.ephemeris, one.start_us, one.stop_us, iers)
    ]
    for before, after in pairwise(part.overruled):
        if before.stop_us == after.start_us:
            between = tables.burn_between(before.table.ephemeris, after.table.ephemeris, after.start_us, iers)
            found += [between] if between else []
    for burn in found:
        first_us, last_us = burn.epoch_us - tables.SAME_BURN_US, burn.end_us + tables.SAME_BURN_US
        if not any(first_us < other.end_us and other.epoch_us < last_us for other in part.burns):
            burns.append(burn)
    return sorted(burns, key=lambda burn: burn.epoch_us)


def _forecast_tracks(
    job: Job, part: FromState, source: Source, burns: list[Burn], iers: Iers, result: Refinement
) -> Iterator[Track]:
    from tlecast.prediction.forecast import forecast

    state = part.state
    # A table is not the feed, so the feed's noise says nothing of its rows.
    has_own_past = source.assumes == END_IS_EXACT and np.ptp(part.history.epochs_us) >= _TELLING_HISTORY_US
    ahead = forecast(
        state,
        part.history,
        None if has_own_past else job.calibration,
        iers,
        burns=burns,
        start_us=part.start_us,
        stop_us=part.stop_us,
        memory=job.memory,
    )
    result.memory = result.memory or ahead.memory
    epoch_us = to_tick(state.epoch_us)
    elements = point_fit(state.epoch_us, np.array(state.teme), 0.0, epoch_us).elements
    physical = bstar_for_decay(ahead.decay_per_min, elements, epoch_us)
    if physical is not None:
        bstar, bstar_source = physical, "estimated"
    else:
        bstar, bstar_source = 0.0 if state.bstar_source == "ballistic" else state.bstar, None
    if part.teaches:
        result.screening, result.calibration = ahead.screening, ahead.calibration
        result.bstar = physical if ahead.drag_measured else None
        source.warnings += ahead.screening.warnings
    if ahead.reentry:
        # No TLE can follow the final plunge.
        last = ahead.arcs[-1]
        last.stop_us -= min(last.stop_us - last.start_us, DAY_US) // 4
        source.warnings.append("reentry")
        if last.stop_us <= part.start_us:
            raise InputError("decayed", "the satellite has re-entered by its forecast")
    step = part.step if part.teaches and ahead.screening.jumped else None
    if step and step.is_burn:
        source.assumes = STATE_IS_RIGHT

    def bounds_m(epochs_us: Ints) -> Floats:
        if step is None or step.is_burn:
            return ahead.bounds_m(epochs_us)
        # No burn explains the state, so the orbit before it may be the right one.
        return ahead.bounds_m(epochs_us) + step.distance_m + step.drift_m_s * abs(epochs_us - step.epoch_us) / SECOND_US

    for arc in ahead.arcs:
        arc.stop_us = min(arc.stop_us, part.stop_us)
        if arc.start_us < arc.stop_us:
            yield Track(arc, source, "forecast", bounds_m, bstar, bstar_source, ahead.sigma_m)


def _history_tracks(
    part: FromState, source: Source, burns: list[Burn], iers: Iers, result: Refinement
) -> Iterator[TleTrack]:
    """The TLE fitted to the past, and after each burn the TLE that `maneuver` would make of it."""
    state, epoch_us = part.state, to_tick(part.state.epoch_us)
    samples, screening = screened_samples(part.history, state.bstar, epoch_us, iers)
    fit = fit_samples(samples, state.bstar) if samples else None
    bstar_source = "estimated" if fit and fit.bstar_determined else state.bstar_source
    if samples is None or np.ptp(samples.epochs_us) < _TELLING_HISTORY_US:
        source.warnings.append("short_history")
    if part.teaches:
        result.screening, result.bstar = screening, fit.bstar if fit and fit.bstar_determined else None
        source.warnings += screening.warnings
    kind: Kind = "history" if samples else "point"

    def through(at_us: int, teme: Floats, bstar: float) -> Callable[[int], tuple[Tle, Fit]]:
        def fitted(tle_epoch_us: int) -> tuple[Tle, Fit]:
            one = Samples(np.array([at_us]), teme[:, None], tle_epoch_us, velocity_s=1e3)
            found = point_fit(at_us, teme, bstar, tle_epoch_us)
            return fitted_tle(state, kind, "least-squares", one, found, bstar_source), found

        return fitted

    def over_history(tle_epoch_us: int) -> tuple[Tle, Fit]:
        assert samples is not None and fit is not None
        dated = Samples(samples.epochs_us, samples.teme, tle_epoch_us, samples.velocity_s, samples.weights)
        found = fit if tle_epoch_us == epoch_us else fit_samples(dated, state.bstar)
        return fitted_tle(state, kind, "least-squares", dated, found, bstar_source), found

    start_us, burnt_m_s = min(part.start_us, state.epoch_us), 0.0
    fitted = over_history if samples else through(state.epoch_us, np.array(state.teme), state.bstar)
    fit = fit or point_fit(state.epoch_us, np.array(state.teme), state.bstar, epoch_us)
    record = sgp4_record(fit.elements, fit.bstar, epoch_us)
    for impulse in _impulses(burns, state.epoch_us, part.stop_us):
        if start_us < impulse.epoch_us:
            yield TleTrack(start_us, impulse.epoch_us, source, fitted, burnt_m_s)
        start_us, burnt_m_s = impulse.epoch_us, burnt_m_s + float(np.linalg.norm(impulse.delta_v_m_s))
        teme = sgp4_track(record, julian(np.array([start_us])))[:, 0]
        teme[3:] += impulse.delta_v_teme_km_s(teme)
        fitted = through(start_us, teme, fit.bstar)
        record = sgp4_record(fitted(to_tick(start_us))[1].elements, fit.bstar, to_tick(start_us))
    yield TleTrack(start_us, part.stop_us, source, fitted, burnt_m_s)


def _impulses(burns: list[Burn], start_us: int, stop_us: int) -> list[Burn]:
    impulses = []
    for burn in burns:
        span_us = burn.end_us - burn.epoch_us
        count = min(span_us // _BURN_STEP_US + 1, _MOST_BURN_STEPS)
        x, y, z = (component / count for component in burn.delta_v_m_s)
        for step in range(count):
            at_us = burn.epoch_us + span_us * (2 * step + 1) // (2 * count)
            if start_us <= at_us < stop_us:
                impulses.append(msgspec.structs.replace(burn, epoch_us=at_us, delta_v_m_s=(x, y, z), duration_s=0.0))
    return sorted(impulses, key=lambda burn: burn.epoch_us)
