"""A day's forecast: run the newest state backwards past the earlier ones, correct it, and run it forwards."""

from dataclasses import dataclass

import numpy as np
from msgspec.structs import replace

from tlecast.fitting.history import History, Screening
from tlecast.numerics.arrays import Floats, Ints
from tlecast.orbit import elements as el
from tlecast.orbit.arc import Arc, tai_us
from tlecast.orbit.bstar import decay_per_bstar
from tlecast.orbit.frames import inverse, rotate
from tlecast.orbit.iers import Iers
from tlecast.orbit.state import State
from tlecast.orbit.time import DAY_US, SECOND_US
from tlecast.prediction import forces
from tlecast.prediction.calibration import Calibration, first_calibration
from tlecast.prediction.dynamics import Dynamics
from tlecast.prediction.estimation import NOISE_LEVELS_M, TYPICAL_NOISE, Estimate, Residuals
from tlecast.prediction.forces import DRAG, SRP, WEATHER
from tlecast.prediction.state_transition import StateTransition

_MOST_STATES = 12
_LINEAR_RAD = 6e-4
"""A backward track that strays further than this along the orbit is corrected and run again."""
_LOW_SPAN_S, _LONGEST_SPAN_S = 37 * 3600.0, 110 * 3600.0
_UNKNOWN_FEED = (100.0, 0.1)
_UNFORESEEN_DRAG = 0.06
"""A calm past does not rule out this much change in the density tomorrow."""
_AHEAD_S = 86400.0 + 300.0


@dataclass
class Forecast:
    arc: Arc
    calibration: Calibration
    screening: Screening
    decay_per_min: float
    """The rate of ln n from drag."""
    drag_measured: bool
    sigmas_m: Floats
    """The expected error at each row of the arc."""

    def sigma_m(self, epochs_us: Ints) -> float:
        return float(np.interp(tai_us(epochs_us, self.arc.iers), self.arc.rows_tai_us, self.sigmas_m).max())


def forecast(state: State, history: History, calibration: Calibration | None, iers: Iers) -> Forecast:
    """`history` ends with `state`."""
    teme = np.array(state.teme)
    dynamics = Dynamics(state.epoch_us, teme, iers)
    newest = rotate(dynamics.from_teme(np.zeros(1)), teme[:, None])[:, 0]
    known = calibration or _first_calibration(state, dynamics, newest)
    estimate, screening = _calibrate(dynamics, newest, history, known)

    found = estimate.unknowns[6:]
    ahead = forces.WEATHER_NODES_S >= 0
    drag_m2_kg = max(found[DRAG] + found[WEATHER][ahead].mean(), 0.0)
    track = dynamics.propagate(newest + estimate.unknowns[:6], [_AHEAD_S], drag_m2_kg, max(found[SRP], 0.0))
    if len(track.seconds) < 8:
        raise ArithmeticError("the satellite re-enters within minutes")
    future = forces.linearise(dynamics, track, drag_m2_kg, max(found[SRP], 0.0))
    to_state = np.linalg.inv(future.stm.per_state).astype(np.float64)
    states = track.states + np.einsum("nij,nj->in", to_state, future.offset + future.per_force @ found)

    rows_us = tai_us(np.array([state.epoch_us]), iers) + np.rint(track.seconds * SECOND_US).astype(np.int64)
    stop_us = state.epoch_us + min(DAY_US, int(rows_us[-1] - rows_us[0]) - 200 * SECOND_US)
    sigmas = np.sqrt(np.diag(estimate.covariance))[6:]
    return Forecast(
        Arc(state.epoch_us, stop_us, rows_us, rotate(inverse(dynamics.from_teme(track.seconds)), states), iers),
        _learnt(known, estimate, drag_m2_kg, screening),
        screening,
        float(future.per_force[-1, 0, DRAG] * drag_m2_kg * 60.0 / track.seconds[-1]),
        bool(sigmas[DRAG] < 0.5 * drag_m2_kg),
        _sigmas_m(future, to_state, estimate, drag_m2_kg),
    )


def _first_calibration(state: State, dynamics: Dynamics, newest: Floats) -> Calibration:
    """A B* from the sender says how fast the orbit decays; find the drag that does the same."""
    first = first_calibration(state)
    if state.bstar_source not in ("message", "config", "estimated") or state.bstar <= 0.0:
        return first
    elements = el.classical_from_state(newest[:, None])[:, 0]
    minutes = 2 * np.pi / elements[el.MOTION]
    turn = dynamics.propagate(newest, [60.0 * minutes], 0.0, 0.0)
    if len(turn.seconds) < 8:
        return first
    unit_decay = StateTransition(turn).to_forces(dynamics.unit_drag(turn)[None])[-1, 0, 0] / minutes
    if not unit_decay > 1e-11:
        return first
    drag = float(np.clip(state.bstar * decay_per_bstar(elements, state.epoch_us) / unit_decay, 1e-4, 2.0))
    return replace(first, drag_m2_kg=drag, drag_sigma_m2_kg=max(drag, 0.003))


def _calibrate(dynamics: Dynamics, newest: Floats, history: History, known: Calibration) -> tuple[Estimate, Screening]:
    rows = _spread_rows(history, dynamics)
    seconds = dynamics.seconds_at(history.epochs_us[rows])
    earlier = rotate(dynamics.from_teme(seconds), history.teme[:, rows]) if len(rows) else np.zeros((6, 0))
    expected = (known.noise_m, known.noise_m_s) if known.noise_m and known.noise_m_s else None
    mean, covariance = forces.prior(known, known.drag_m2_kg)
    estimate = unchecked = _prior_estimate(mean, covariance, expected or TYPICAL_NOISE)
    kept: list[int] = []

    shift, drag_m2_kg, srp_m2_kg = np.zeros(6), known.drag_m2_kg, known.srp_m2_kg
    for _ in range(4):
        track = dynamics.propagate(newest + shift, seconds.tolist(), drag_m2_kg, srp_m2_kg)
        steps = np.flatnonzero(np.isin(track.seconds, seconds))
        if not len(steps):
            break
        past = forces.linearise(dynamics, track, drag_m2_kg, srp_m2_kg)
        past.offset -= past.stm.transition @ past.stm.per_state[0] @ shift
        residuals = Residuals(past, steps, earlier[:, : len(steps)], *forces.prior(known, drag_m2_kg))
        if not (kept := _agreeing(residuals, known, history.jumped)):
            break
        estimate = residuals.estimate(kept, expected)
        if abs(residuals.raw_misses[kept, 5]).max() < _LINEAR_RAD:
            break
        shift = estimate.unknowns[:6]
        drag_m2_kg, srp_m2_kg = np.clip(estimate.unknowns[6:][[DRAG, SRP]], 1e-6, 100.0).tolist()
    return estimate if kept else unchecked, Screening.of(history.epochs_us[rows], kept)


def _agreeing(residuals: Residuals, known: Calibration, jumped_before: bool) -> list[int]:
    gate = _UNKNOWN_FEED
    if known.noise_m and known.noise_m_s and known.process_noise_scale:
        gate = max(2.5 * known.noise_m, 1.0), max(2.5 * known.noise_m_s, 1e-3)
        kept = residuals.agreeing(gate, max(2.0 * known.process_noise_scale, 4.0))
    else:
        kept = residuals.agreeing(gate)
    if kept or not jumped_before:
        return kept
    # Two jumps in a row are more likely a feed that is noisier than was thought.
    for level_m in NOISE_LEVELS_M[gate[0] < NOISE_LEVELS_M]:
        if (kept := residuals.agreeing((level_m, level_m * 1e-3)))[:2] == [0, 1]:
            return kept
    return []


def _spread_rows(history: History, dynamics: Dynamics) -> Ints:
    """The earlier states to calibrate on, newest first. Drag forgets in a day or two; high orbits do not."""
    ages_s = (dynamics.epoch_us - history.epochs_us[:-1]) / SECOND_US
    span_s = min(_LOW_SPAN_S * (dynamics.perigee_km / 7300.0) ** 2, _LONGEST_SPAN_S)
    rows = np.flatnonzero((ages_s > 0) & (ages_s <= _LONGEST_SPAN_S))[::-1]
    rows = rows[: max(2, np.count_nonzero(ages_s[rows] <= max(span_s, _LOW_SPAN_S)))]
    if len(rows) <= _MOST_STATES:
        return rows
    return np.concatenate([rows[:2], rows[np.linspace(2, len(rows) - 1, _MOST_STATES - 2).astype(int)]])


def _prior_estimate(mean: Floats, covariance: Floats, noise: tuple[float, float]) -> Estimate:
    whole = np.pad(covariance, (6, 0))
    whole[:6, :6] = np.diag(np.repeat(np.square(noise), 3) * 1e-6)
    return Estimate(np.pad(mean, (6, 0)), whole, noise)


def _learnt(known: Calibration, estimate: Estimate, drag_m2_kg: float, screening: Screening) -> Calibration:
    """The next forecast sees most of these states again, so what they taught is carried over loosely."""
    if not screening.agreeing:
        return known
    sigmas, srp_m2_kg = (np.sqrt(np.diag(estimate.covariance))[6:], max(float(estimate.unknowns[6 + SRP]), 1e-4))
    drag_m2_kg = max(float(drag_m2_kg), 1e-5)
    if screening.agreeing > 1:
        known = replace(
            known,
            noise_m=estimate.noise[0],
            noise_m_s=estimate.noise[1],
            process_noise_scale=estimate.process_noise_scale,
        )
    return replace(
        known,
        drag_m2_kg=drag_m2_kg,
        drag_sigma_m2_kg=max(float(sigmas[DRAG]), 0.3 * drag_m2_kg),
        srp_m2_kg=srp_m2_kg,
        srp_sigma_m2_kg=max(float(sigmas[SRP]), 0.2 * srp_m2_kg),
    )


def _sigmas_m(future: forces.Linearised, to_state: Floats, estimate: Estimate, drag_m2_kg: float) -> Floats:
    stm, track = future.stm, future.stm.track
    carried = to_state[:, :3] @ stm.transition
    design = np.concatenate([carried @ stm.per_state[0], to_state[:, :3] @ future.per_force], 2)
    wander = estimate.process_noise_scale**2 * stm.to_noise(forces.process_noise_densities(track))
    variances = (design @ estimate.covariance * design).sum((1, 2)) + (carried @ wander * carried).sum((1, 2))
    variances += (_UNFORESEEN_DRAG * drag_m2_kg) ** 2 * (design[:, :, 6 + DRAG] ** 2).sum(1)
    return np.asarray(1e3 * np.sqrt(np.maximum(variances, 0.0)))
