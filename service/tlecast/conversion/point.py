"""One TLE for each state: solve, print, read back."""

import math
from collections.abc import Sequence
from itertools import chain, repeat

import numpy as np
from sgp4.api import Satrec

from tlecast.conversion.digits import best_digits
from tlecast.conversion.methods import method_named
from tlecast.conversion.printing import Printed, assemble, iso_many, tle_message
from tlecast.conversion.problem import Problem
from tlecast.conversion.schemes import BULK_STATES
from tlecast.errors import InputError
from tlecast.messages import Reject, Solver, Tle, reject_of
from tlecast.numerics.arrays import Floats, Ints
from tlecast.numerics.least_squares import least_squares
from tlecast.numerics.newton import Trace
from tlecast.orbit import tle
from tlecast.orbit.constants import DEEP_SPACE_RAD_MIN, EARTH_RADIUS_KM
from tlecast.orbit.elements import ECC, INC, MOTION, classical_from_equinoctial, length, semi_major_axis_km
from tlecast.orbit.models import at_epoch
from tlecast.orbit.models.model import SGP4, SINGULAR_RAD, Model
from tlecast.orbit.state import State
from tlecast.orbit.time import DAY_US, MINUTE_US, to_tick

NEAREST_SHARE = 5e-4
"""An unconverged TLE still goes out if it misses by less than this share of the orbit's radius."""
_NOWHERE = [math.nan] * 3
_NO_LINE = "0" * 69
_LOW_PERIGEE_KM = EARTH_RADIUS_KM + 100.0
"""The usual edge of the atmosphere."""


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
    epochs_us = epochs_us or list(map(default_epoch_us, states))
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
    teme = np.fromiter(chain.from_iterable([state.teme for state in states]), np.float64, 6 * len(states))
    epochs = np.array(epochs_us)
    drag = np.zeros((3, len(states)))
    drag[0] = [state.bstar for state in states]
    minutes = (np.array([state.epoch_us for state in states]) - epochs) / MINUTE_US
    problem = Problem(model, np.ascontiguousarray(teme.reshape(-1, 6).T), drag, epochs, minutes, trace)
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
    nearest_m = 1e3 * NEAREST_SHARE * radius_km
    usable = (problem.miss[0] <= nearest_m) & (problem.miss[1] <= 1e4 * NEAREST_SHARE * speed_km_s)
    low = semi_major_axis_km(elements[MOTION]) * (1.0 - elements[ECC]) < _LOW_PERIGEE_KM
    # Several times what rounding each field on its own can cost.
    rounding_m = problem.miss[0] + 3e-3 * np.maximum(radius_km, speed_km_s * 60.0 / elements[MOTION])

    texts = assemble(states, problem.epochs_us, elements, tle.digits_of(elements), problem.drag, model, usable)
    errors_m = _read_back_m(texts, problem)
    for row in np.flatnonzero(usable & ~(errors_m <= rounding_m)).tolist():
        one = slice(row, row + 1)
        digits = _searched_digits(problem, row)
        texts[one] = assemble(
            states[one], problem.epochs_us[one], elements[:, one], digits, problem.drag[:, one], model
        )
        errors_m[one] = _read_each_m(texts[one], problem, one)

    counts = problem.converged, problem.iterations, problem.propagations, *problem.miss, errors_m
    solvers = map(Solver, repeat(method), repeat(model.name), *(column.tolist() for column in counts))
    ends_us = np.array([state.epoch_us for state in states]) + DAY_US
    answers: list[Tle | Reject] = []
    for state, text, solver, is_low, is_sound, is_at_state, valid_until in zip(
        states,
        texts,
        solvers,
        low.tolist(),
        (errors_m <= 2 * nearest_m).tolist(),
        (problem.minutes == 0).tolist(),
        iso_many(ends_us),
        strict=True,
    ):
        if text is None or not is_sound:
            failure = _failure(problem, len(answers), method, solved=text is not None)
            answers.append(reject_of(failure, state.norad_id, state.id))
            continue
        warnings = [] if solver.converged else ["not_converged"]
        if is_low:
            warnings.append("low_perigee")
        message = tle_message(state, "point", text, solver, state.bstar_source, warnings, is_at_state)
        message.valid_from, message.valid_until = message.state_epoch, valid_until
        answers.append(message)
    return answers


def _judge_as_published(problem: Problem) -> None:
    """At its singularity of 180 degrees SGP4 feels even the rounding from radians to degrees and back."""
    if len(rows := np.flatnonzero(problem.elements[INC] > SINGULAR_RAD)):
        published = problem.elements[:, rows] * tle.PRINTED_UNITS
        read = np.radians(published)
        read[ECC], read[MOTION] = published[ECC], published[MOTION] * math.tau / 1440.0
        problem.miss[:, rows] = problem.miss_of(problem.propagate(read, rows), rows)


def _read_back_m(texts: list[Printed | None], problem: Problem) -> Floats:
    """How far each TLE's lines, as a tracker reads them, are from its state."""
    if problem.model is not SGP4 or len(texts) < BULK_STATES:
        return _read_each_m(texts, problem, slice(None))
    lines1 = [text[0] if text else _NO_LINE for text in texts]
    lines2 = [text[1] if text else _NO_LINE for text in texts]
    epochs_us, elements = tle.read_many(lines1, lines2)
    minutes = problem.minutes + (problem.epochs_us - epochs_us) / MINUTE_US
    errors_m = 1e3 * length(at_epoch.states_of(elements, minutes)[:3] - problem.states[:3])
    rows = np.flatnonzero(~at_epoch.applies(elements, problem.drag[0], minutes))
    errors_m[rows] = _read_each_m([texts[row] for row in rows.tolist()], problem, rows)
    return errors_m


def _read_each_m(texts: list[Printed | None], problem: Problem, rows: Ints | slice) -> Floats:
    model, minutes = problem.model, problem.minutes[rows].tolist()
    positions_km: list[float] = []
    for text, minute in zip(texts, minutes, strict=True):
        if text is None:
            positions_km += _NOWHERE
        elif model is SGP4:
            error, position_km, _ = Satrec.twoline2rv(text[0], text[1]).sgp4_tsince(minute)
            positions_km += _NOWHERE if error else position_km
        else:
            positions_km += model.track(tle.parse_lines(text[0], text[1]), np.array([minute]))[:3, 0].tolist()
    return 1e3 * length(
        np.fromiter(positions_km, np.float64, len(positions_km)).reshape(-1, 3).T - problem.states[:3, rows]
    )


def _searched_digits(problem: Problem, row: int) -> Floats:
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
    if elements[INC] > SINGULAR_RAD:
        # SGP4 is singular at 180 degrees, where one digit of inclination is no small step: fix it first.
        elements[INC] = np.rint(elements[INC] / tle.DIGIT[INC, 0]) * tle.DIGIT[INC, 0]
        steps, lowest = 0.01 * tle.DIGIT[:, 0], np.array([0.0, *[-np.inf] * 5])

        def pinned_m(columns: Floats) -> Floats:
            return residuals_m(np.where(np.arange(6)[:, None] == INC, elements[INC], columns))

        elements = least_squares(pinned_m, elements, steps, lowest).x
    return best_digits(elements, residuals_m)[:, None]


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
