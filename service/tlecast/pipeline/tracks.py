"""The orbit in each part of a job: a table's own, or the estimator's."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import numpy as np

from tlecast.errors import InputError
from tlecast.estimation.burns_seen import suspects_burn
from tlecast.estimation.checkpoint import estimator_of
from tlecast.estimation.events import LATEST_US
from tlecast.estimation.filter import Filter
from tlecast.estimation.first_state import first_forces
from tlecast.estimation.forecast import forecast
from tlecast.estimation.hypotheses import Story
from tlecast.fitting.fitted_tle import point_fit
from tlecast.messages import Kind
from tlecast.numerics.arrays import Floats, Ints
from tlecast.orbit.arc import Arc, tai_us
from tlecast.orbit.burn import Burn
from tlecast.orbit.models.bstar import bstar_for_decay
from tlecast.orbit.state import State
from tlecast.orbit.time import DAY_US, MINUTE_US, iso, to_tick
from tlecast.pipeline.determination import Determination
from tlecast.pipeline.evidence import observation_of
from tlecast.pipeline.gate.hearing import warning_of
from tlecast.pipeline.job import FromState, FromTable, FromTableEnd, Job
from tlecast.prediction import tables

TABLE_IS_EXACT = "the table is exact"
TABLE_IS_FLOWN = "the satellite flies the table's burns, and no others"
PREDICTION_IS_EXACT = "the state that was dated ahead is exact"
STATE_IS_RIGHT = "the newest state is right, and shows a burn"
_TELLING_HISTORY_US = DAY_US // 4
"""SGP4 fitted to less than this predicts no better than from one state."""
_NEWS_US = 90 * MINUTE_US
"""A burn or a bad state is flagged on the TLEs of the states that come within this long of it."""


@dataclass
class Source:
    """What a stretch of orbit rests on, as its messages name it."""

    state: State
    evidence_us: int
    assumes: str | None = None
    warnings: list[str] = field(default_factory=list)


@dataclass
class Track:
    """A stretch of orbit with no impulse in it."""

    arc: Arc
    source: Source
    kind: Kind
    bounds_m: Callable[[Ints], Floats]
    cause: Callable[[int], str]
    """What most of the bound at a time comes from."""
    prior_bstar: float
    bstar_source: str | None = None
    sigma_m: Callable[[Ints], float] | None = None


def tracks_of(job: Job, orbits: Determination) -> Iterator[Track]:
    """In time order."""
    for part in job.parts:
        if isinstance(part, FromTable):
            tracks = _table_tracks(part, orbits)
        elif isinstance(part, FromTableEnd):
            tracks = _tracks_beyond_table(job, part, orbits)
        else:
            tracks = _state_tracks(job, part, orbits)
        yield from tracks
        if tracks and "reentry" in tracks[-1].source.warnings:
            return


def _burn_cause(burns: tuple[Burn, ...], whole_m: float, burns_m: float, at_us: int) -> str | None:
    flown = [burn for burn in burns if burn.epoch_us < at_us]
    if not flown or 2.0 * burns_m**2 < whole_m**2:
        return None
    largest = max(flown, key=lambda burn: float(np.linalg.norm(burn.delta_v_m_s)) * (at_us - burn.epoch_us))
    return f"the planned burn at {iso(largest.epoch_us)[:19]}"


def _table_tracks(part: FromTable, orbits: Determination) -> list[Track]:
    table, iers = part.table, orbits.propagator.iers
    survey, head = orbits.survey(table, part.start_us, part.stop_us), table.ephemeris.head
    rows = tables.TableRows.of(table.ephemeris, iers).without(survey.bad_us)
    arcs = rows.arcs(part.start_us, part.stop_us, survey.burns)
    is_exact = part.stop_us <= table.exact_us
    source = Source(
        head, table.ephemeris.created_us or table.arrived_us, TABLE_IS_EXACT if is_exact else TABLE_IS_FLOWN
    )
    source.warnings += (
        ["outlier_dropped"] if any(part.start_us <= at_us <= part.stop_us for at_us in survey.bad_us) else []
    )
    source.warnings += ["sparse_table"] if any(map(tables.is_sparse, arcs)) else []

    def cause(at_us: int) -> str:
        whole_m = float(orbits.table_bounds_m(table, np.array([at_us]))[0])
        burns_m = float(np.interp(at_us, survey.spread.tai_us, survey.spread.burns_m)) if survey.spread else 0.0
        return _burn_cause(survey.burns, whole_m, burns_m, at_us) or "the age of the table"

    def track(arc: Arc) -> Track:
        between_m = tables.interpolation_bounds_m(arc)

        def bounds_m(epochs_us: Ints) -> Floats:
            return orbits.table_bounds_m(table, epochs_us) + np.interp(
                tai_us(epochs_us, iers), arc.rows_tai_us, between_m
            )

        return Track(arc, source, "ephemeris", bounds_m, cause, head.bstar)

    return [*map(track, arcs)]


def _tracks_beyond_table(job: Job, part: FromTableEnd, orbits: Determination) -> list[Track]:
    table, end_us = part.table, part.end_us
    state = table.ephemeris.row(int(np.flatnonzero(table.ephemeris.epochs_us == end_us)[-1]))
    survey = orbits.survey(table, end_us, end_us)
    leader = estimator_of(survey.checkpoint).leader if survey.checkpoint else None
    if leader is None or leader.epoch_us != end_us:
        leader = Filter.started(observation_of(state, ()), survey.forces, orbits.propagator.is_numerical)
    burns = orbits.burns(part.burns, job.known.announced, end_us, part.stop_us)

    def inherited_m(epochs_us: Ints) -> Floats:
        """The table's own error goes on growing."""
        return orbits.table_bounds_m(table, epochs_us)

    source = Source(state, end_us, TABLE_IS_EXACT if end_us <= table.exact_us else TABLE_IS_FLOWN)
    return _forecast_tracks(leader, (), burns, part.start_us, part.stop_us, source, orbits, inherited_m)


def _state_tracks(job: Job, part: FromState, orbits: Determination) -> list[Track]:
    state, estimator = part.state, orbits.estimator
    source = Source(state, part.predicted_at_us or state.epoch_us)
    source.assumes = None if part.predicted_at_us is None else PREDICTION_IS_EXACT
    source.warnings = ["table_contradicted"] if part.contradicts_table else []
    if part.is_newest and estimator.leader:
        leader, seen = estimator.leader, estimator.maneuvers()
        for burn in seen:
            is_news = (
                burn.before_us or burn.after_us
            ) >= state.epoch_us - _NEWS_US or burn.after_us == estimator.used_before_us
            if is_news and (code := warning_of(burn)) and not state.maneuver:
                source.warnings.append(code)
                source.assumes = source.assumes or STATE_IS_RIGHT
        if suspects_burn(leader) and not state.maneuver and "burn_not_as_planned" not in source.warnings:
            source.warnings.append("maneuver_suspected")
        elif orbits.drops_taken_state(state.epoch_us - _NEWS_US):
            source.warnings.append("outlier_dropped")
    else:
        forces = estimator.leader.forces() if estimator.leader else first_forces(state, orbits.propagator)
        leader, seen = Filter.started(observation_of(state, ()), forces, orbits.propagator.is_numerical), ()
    burns = orbits.burns(part.burns, job.known.announced, leader.epoch_us, part.stop_us)
    # A state at the instant of an impulse lies after it if it says so.
    burns = tuple(
        burn for burn in burns if burn.end_us >= leader.epoch_us + state.maneuver and burn.epoch_us < part.stop_us
    )
    return _forecast_tracks(leader, seen, burns, part.start_us, part.stop_us, source, orbits, None, part.is_newest)


def _forecast_tracks(
    leader: Filter,
    seen: Story,
    burns: tuple[Burn, ...],
    start_us: int,
    stop_us: int,
    source: Source,
    orbits: Determination,
    inherited_m: Callable[[Ints], Floats] | None,
    teaches: bool = False,
) -> list[Track]:
    propagator, state = orbits.propagator, source.state
    ahead = forecast(leader, seen, burns, start_us, stop_us, propagator)
    epoch_us, spread = to_tick(leader.epoch_us), ahead.spread
    physical = bstar_for_decay(
        ahead.decay_per_min, point_fit(leader.epoch_us, ahead.teme, 0.0, epoch_us).elements, epoch_us
    )
    if physical is not None and (propagator.is_numerical or ahead.drag_measured):
        bstar, bstar_source = physical, "estimated"
    else:
        bstar, bstar_source = 0.0 if state.bstar_source == "ballistic" and physical is None else state.bstar, None
    if teaches and ahead.drag_measured and physical is not None:
        orbits.bstar = physical
    kind: Kind = "forecast"
    if not propagator.is_numerical:
        kind = "point" if leader.first_us == leader.epoch_us else "history"
        source.warnings += ["short_history"] if leader.used_us - leader.first_us < _TELLING_HISTORY_US else []
    if ahead.reentry:
        # No TLE can follow the final plunge.
        last = ahead.arcs[-1]
        last.stop_us -= min(last.stop_us - last.start_us, DAY_US) // 4
        source.warnings.append("reentry")
        if last.stop_us <= start_us:
            raise InputError("decayed", "the satellite has re-entered by its forecast")

    def at(epochs_us: Ints, by_row_m: Floats) -> Floats:
        return np.asarray(np.interp(tai_us(epochs_us, propagator.iers), spread.tai_us, by_row_m))

    def bounds_m(epochs_us: Ints) -> Floats:
        return np.asarray(np.hypot(at(epochs_us, spread.bounds_m), inherited_m(epochs_us) if inherited_m else 0.0))

    def cause(at_us: int) -> str:
        whole_m, burns_m = bounds_m(np.array([at_us]))[0], at(np.array([at_us]), spread.burns_m)[0]
        if seen and seen[-1].is_owed and leader.epoch_us < seen[-1].after_us + LATEST_US:
            return f"the planned burn at {iso(seen[-1].after_us)[:19]}, which was not flown and may yet be"
        if seen and seen[-1].before_us is None:
            return "an unannounced burn that is under way and may stop"
        other = "the age of the table" if inherited_m else "the age of the newest state"
        return _burn_cause(burns, whole_m, burns_m, at_us) or other

    def sigma_m(epochs_us: Ints) -> float:
        return float(at(epochs_us, spread.sigmas_m).max())

    for arc in ahead.arcs:
        arc.stop_us = min(arc.stop_us, stop_us)
    formal = sigma_m if propagator.is_numerical else None
    return [
        Track(arc, source, kind, bounds_m, cause, bstar, bstar_source, formal)
        for arc in ahead.arcs
        if arc.start_us < arc.stop_us
    ]
