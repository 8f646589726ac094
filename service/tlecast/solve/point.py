"""One TLE for each state: solve, print, read back."""

import math
from collections.abc import Sequence
from itertools import chain

import numpy as np
from sgp4.api import Satrec

from tlecast.errors import InputError
from tlecast.messages import Reject, Solver, Tle, reject_of
from tlecast.orbit import tle
from tlecast.orbit.constants import DEEP_SPACE_RAD_MIN, EARTH_RADIUS_KM, Floats, Ints
from tlecast.orbit.elements import ECC, INC, MOTION, classical_from_equinoctial, length, semi_major_axis_km
from tlecast.orbit.model import SGP4, Model
from tlecast.orbit.state import State
from tlecast.orbit.time import MINUTE_US, iso, to_tick
from tlecast.solve.assemble import Printed, assemble, has_lines
from tlecast.solve.digits import best_digits
from tlecast.solve.least_squares import least_squares
from tlecast.solve.methods import method_named
from tlecast.solve.newton import Trace
from tlecast.solve.problem import Problem

NEAREST_SHARE = 5e-4
"""An unconverged TLE still goes out if it misses by less than this share of the orbit's radius."""
_SINGULAR_RAD = math.radians(179.0)
_LOW_PERIGEE_KM = EARTH_RADIUS_KM + 100.0


def convert_states(
    states: Sequence[State],
    method: str = "newton",
    model: Model = SGP4,
    epochs_us: Sequence[int] | None = None,
    trace: Trace | None = None,
) -> list[Tle | Reject]:
    """One answer for each state, in order. `epochs_us` overrides the TLEs' epochs."""
    solve = method_named(method)
    if not states:
        return []
    epochs_us = epochs_us or [default_epoch_us(state) for state in states]
    try:
        with np.errstate(all="ignore"):
            problem = _pose(states, model, epochs_us, trace)
            solve(problem)
            return _answers(states, problem, method)
    except Exception as error:
        # A fault of the solver's own must cost only the state that brought it out.
        if len(states) > 1:
            return [convert_states([s], method, model, [t])[0] for s, t in zip(states, epochs_us, strict=True)]
        fault = InputError("internal_error", f"the solver failed on this state ({error!r}); please report it")
        return [reject_of(fault, states[0].norad_id, states[0].id)]


def default_epoch_us(state: State) -> int:
    return to_tick(state.epoch_us if state.tle_epoch_us is None else state.tle_epoch_us)


def _pose(states: Sequence[State], model: Model, epochs_us: Sequence[int], trace: Trace | None) -> Problem:
    teme = np.fromiter(chain.from_iterable([state.teme for state in states]), np.float64).reshape(-1, 6)
    epochs = np.array(epochs_us)
    drag = np.zeros((3, len(states)))
    drag[0] = [state.bstar for state in states]
    minutes = (np.array([state.epoch_us for state in states]) - epochs) / MINUTE_US
    problem = Problem(model, np.ascontiguousarray(teme.T), drag, epochs, minutes, trace)
    if not model.reads_bstar:
        # Solve with the rate as it will be printed, since this model's prediction depends on it.
        osculating = classical_from_equinoctial(problem.osculating, problem.sense)
        rate = np.nan_to_num(SGP4.motion_rate(osculating, drag, epochs)) * tle.RATE_UNITS
        drag[1] = rate.round(8) / tle.RATE_UNITS
    return problem


def _answers(states: Sequence[State], problem: Problem, method: str) -> list[Tle | Reject]:
    model, elements = problem.model, problem.elements
    _judge_as_published(problem)
    radius_km, speed_km_s = length(problem.states[:3]), length(problem.states[3:])
    usable = (problem.miss[0] <= 1e3 * NEAREST_SHARE * radius_km) & (
        problem.miss[1] <= 1e3 * 10 * NEAREST_SHARE * speed_km_s
    )
    rates = np.nan_to_num(model.motion_rate(elements, problem.drag, problem.epochs_us)) * tle.RATE_UNITS
    low = semi_major_axis_km(elements[MOTION]) * (1.0 - elements[ECC]) < _LOW_PERIGEE_KM
    # Several times what rounding each field on its own can cost.
    rounding_m = problem.miss[0] + 3e-3 * np.maximum(radius_km, speed_km_s * 60.0 / elements[MOTION])
    columns = zip(
        states,
        problem.epochs_us.tolist(),
        problem.minutes.tolist(),
        (elements * tle.PRINTED_UNITS).T.tolist(),
        tle.printed_values(tle.digits_of(elements)).T.tolist(),
        *(column.tolist() for column in (rates, usable, problem.converged, low, rounding_m, *problem.miss)),
        problem.iterations.tolist(),
        problem.propagations.tolist(),
        strict=True,
    )
    answers: list[Tle | Reject] = []
    for row, column in enumerate(columns):
        state, epoch_us, minutes, exact, printed, rate, is_usable, converged, is_low, limit_m, *counts = column
        miss_m, miss_m_s, iterations, propagations = counts
        error_m = math.inf
        if is_usable:
            text = assemble(state, epoch_us, exact, printed, rate, state.bstar, model)
            error_m = _read_back_m(text, state, minutes, model)
            if not error_m <= limit_m:
                text = assemble(state, epoch_us, exact, _reprinted(problem, row), rate, state.bstar, model)
                error_m = _read_back_m(text, state, minutes, model)
        if not error_m <= 1e3 * NEAREST_SHARE * 2 * radius_km[row]:
            answers.append(reject_of(_failure(problem, row, method, is_usable), state.norad_id, state.id))
            continue
        line1, line2, omm = text
        warnings = list(state.warnings)
        if not converged:
            warnings.append("not_converged")
        if is_low:
            warnings.append("low_perigee")
        if not (numbered := has_lines(state)):
            warnings.append("needs_alias")
        answers.append(
            Tle(
                norad_id=state.norad_id,
                name=state.name,
                kind="point",
                state_epoch=omm["EPOCH"] if epoch_us == state.epoch_us else iso(state.epoch_us),
                state_id=state.id,
                line1=line1 if numbered else None,
                line2=line2 if numbered else None,
                omm=omm,
                solver=Solver(method, model.name, converged, iterations, propagations, miss_m, miss_m_s, error_m),
                bstar_source=state.bstar_source,
                warnings=warnings,
            )
        )
    return answers


def _judge_as_published(problem: Problem) -> None:
    """At its singularity of 180 degrees SGP4 feels even the rounding from radians to degrees and back."""
    if len(rows := np.flatnonzero(problem.elements[INC] > _SINGULAR_RAD)):
        published = problem.elements[:, rows] * tle.PRINTED_UNITS
        read = np.radians(published)
        read[ECC], read[MOTION] = published[ECC], published[MOTION] * math.tau / 1440.0
        problem.miss[:, rows] = problem.miss_of(problem.propagate(read, rows), rows)


def _read_back_m(text: Printed, state: State, minutes: float, model: Model) -> float:
    if model is SGP4:
        error, position, _ = Satrec.twoline2rv(text[0], text[1]).sgp4_tsince(minutes)
        return math.inf if error else 1e3 * math.dist(position, state.teme[:3])
    states = model.track(tle.parse_lines(text[0], text[1]), np.array([minutes]))
    return 1e3 * math.dist(states[:3, 0], state.teme[:3])


def _reprinted(problem: Problem, row: int) -> list[float]:
    """Plain rounding did badly, as it does far from the epoch or beside a jump, so search the digits."""
    drag = problem.drag[:, [row]]
    drag[0] = tle.printed_bstar(drag[0, 0])
    # Velocity counts for less than position: the state's place is what is reported.
    scale = 1e3 * np.repeat([1.0, 20.0 / problem.elements[MOTION, row]], 3)[:, None]

    def residuals_m(elements: Floats) -> Floats:
        rows: Ints = np.full(elements.shape[1], row)
        each = np.repeat(drag, len(rows), axis=1)
        states = problem.model.states(elements, each, problem.epochs_us[rows], problem.minutes[rows])
        return np.asarray((states - problem.states[:, rows]) * scale)

    elements = problem.elements[:, row].copy()
    if elements[INC] > _SINGULAR_RAD:
        # SGP4 is singular at 180 degrees, where one digit of inclination is no small step: fix it first.
        elements[INC] = np.rint(elements[INC] / tle.DIGIT[INC, 0]) * tle.DIGIT[INC, 0]
        steps, lowest = 0.01 * tle.DIGIT[:, 0], np.array([0.0, *[-np.inf] * 5])

        def pinned_m(columns: Floats) -> Floats:
            return residuals_m(np.where(np.arange(6)[:, None] == INC, elements[INC], columns))

        elements = least_squares(pinned_m, elements, steps, lowest).x
    digits = best_digits(elements, residuals_m)
    return list(tle.printed_values(digits[:, None])[:, 0].tolist())


def _failure(problem: Problem, row: int, method: str, solved: bool) -> InputError:
    model, miss_m = problem.model, problem.miss[0, row]
    if not model.has_deep_space and problem.osculating[0, row] < math.log(1.002 * DEEP_SPACE_RAD_MIN):
        return model.deep_space_error()
    if solved:
        return InputError("unprintable", "the orbit's elements do not survive rounding to the digits of a TLE")
    outcome = f"the nearest misses it by {miss_m / 1e3:,.1f} km" if math.isfinite(miss_m) else "the model fails"
    advice = "check the state"
    if abs(problem.minutes[row]) > 1.0:
        advice = "move tle_epoch nearer to the state, or lower bstar"
    elif method != "newton":
        advice = "try the method newton"
    return InputError("not_converged", f"{method} found no {model.name} elements for this state: {outcome}; {advice}")
