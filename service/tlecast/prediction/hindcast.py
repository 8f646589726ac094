"""Calibration: the newest state is run backwards past the earlier ones, which correct it and the forces."""

import numpy as np
from msgspec.structs import replace

from tlecast.fitting.history import History, Screening
from tlecast.numerics.arrays import Floats, Ints
from tlecast.orbit import elements as el
from tlecast.orbit.bstar import decay_per_bstar
from tlecast.orbit.frames import rotate
from tlecast.orbit.state import State
from tlecast.orbit.time import SECOND_US
from tlecast.prediction import forces
from tlecast.prediction.calibration import Calibration, first_calibration
from tlecast.prediction.dynamics import Dynamics, Track
from tlecast.prediction.estimation import NOISE_LEVELS_M, TYPICAL_NOISE, Estimate, Residuals
from tlecast.prediction.forces import DRAG, SRP
from tlecast.prediction.memory import Memory
from tlecast.prediction.state_transition import LONGITUDE, StateTransition

_MOST_STATES = 12
"""The estimate's cost grows with the cube of their number."""
_LINEAR_RAD = 6e-4
"""A backward track that strays further than this along the orbit is corrected and run again."""
_RECALL_RAD = 3e-4
"""A remembered track serves only if it passes this close to the newest state: 2 km in low orbit."""
_MOST_RUNS = 4
_LOW_SPAN_S, _LONGEST_SPAN_S = 37 * 3600.0, 110 * 3600.0
"""How far back to look: three states of a feed of two a day, and nine for a high orbit; by trial."""
_SPAN_RADIUS_KM = 7300.0
"""Above this perigee radius the span grows with its square."""
_UNKNOWN_FEED = (100.0, 0.1)
"""The noise in m and m/s that a feed is allowed before its own is known: that of raw GPS fixes."""


def starting_calibration(state: State, dynamics: Dynamics) -> Calibration:
    """The prior for a new satellite. A B* from the sender gives it the drag that makes the orbit decay as fast."""
    first, newest = first_calibration(state), dynamics.state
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


def span_s(dynamics: Dynamics) -> float:
    """How far back the states still tell of the forces. Drag forgets in a day or two; high orbits do not."""
    return min(_LOW_SPAN_S * max(dynamics.perigee_km / _SPAN_RADIUS_KM, 1.0) ** 2, _LONGEST_SPAN_S)


def calibrate(
    dynamics: Dynamics, history: History, known: Calibration, jumped_before: bool, memory: Memory
) -> tuple[Estimate, Screening]:
    """The best estimate of the newest state and the forces, and which earlier states agree with it."""
    rows = _spread_rows(history, dynamics)
    seconds = dynamics.seconds_at(history.epochs_us[rows])
    earlier = rotate(dynamics.from_teme(seconds), history.teme[:, rows]) if len(rows) else np.zeros((6, 0))
    expected = (known.noise_m, known.noise_m_s) if known.noise_m and known.noise_m_s else None
    mean, covariance = forces.prior(known, known.drag_m2_kg)
    estimate = unchecked = _prior_estimate(mean, covariance, expected or TYPICAL_NOISE)
    kept: list[int] = []

    shift, drag_m2_kg, srp_m2_kg = np.zeros(6), known.drag_m2_kg, known.srp_m2_kg
    track = _recalled(dynamics, memory, seconds)
    for _ in range(_MOST_RUNS):
        if track is None:
            track = dynamics.propagate(dynamics.state + shift, seconds.tolist(), drag_m2_kg, srp_m2_kg)
            memory.add(track)
        steps = np.searchsorted(-track.seconds, -seconds[seconds >= track.seconds[-1]])
        if not len(steps):
            break
        past = forces.linearise(dynamics, track, dynamics.state)
        residuals = Residuals(past, steps, earlier[:, : len(steps)], *forces.prior(known, drag_m2_kg))
        if not (kept := _agreeing(residuals, known, jumped_before)):
            break
        estimate = residuals.estimate(kept, expected)
        if abs(residuals.raw_misses[kept, LONGITUDE]).max() < _LINEAR_RAD:
            break
        track, shift = None, estimate.unknowns[:6]
        drag_m2_kg, srp_m2_kg = np.clip(estimate.unknowns[6:][[DRAG, SRP]], 1e-6, 100.0).tolist()
    return estimate if kept else unchecked, Screening.of(history.epochs_us[rows], kept)


def _recalled(dynamics: Dynamics, memory: Memory, seconds: Floats) -> Track | None:
    """The backward track from memory, flown on where it is too short; None if it is not this satellite's."""
    track = memory.recall(0.0, seconds.tolist()) if len(seconds) else None
    if track is None:
        return None
    apart = el.length((track.states[:, 0] - dynamics.state).reshape(2, 3).T) / el.length(dynamics.state.reshape(2, 3).T)
    if not apart.max() < _RECALL_RAD:
        return None
    if older_s := seconds[seconds < track.seconds[-1]].tolist():
        drag_m2_kg, srp_m2_kg, from_s = (
            float(track.drag_m2_kg[-1]),
            float(track.srp_m2_kg[-1]),
            float(track.seconds[-1]),
        )
        memory.add(older := dynamics.propagate(track.states[:, -1], older_s, drag_m2_kg, srp_m2_kg, from_s))
        track = Track.joined([track, older])
    return track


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
    """The earlier states to calibrate on, newest first."""
    ages_s = (dynamics.epoch_us - history.epochs_us[:-1]) / SECOND_US
    rows = np.flatnonzero((ages_s > 0) & (ages_s <= _LONGEST_SPAN_S))[::-1]
    rows = rows[: max(2, np.count_nonzero(ages_s[rows] <= span_s(dynamics)))]
    if len(rows) <= _MOST_STATES:
        return rows
    return np.concatenate([rows[:2], rows[np.linspace(2, len(rows) - 1, _MOST_STATES - 2).astype(int)]])


def _prior_estimate(mean: Floats, covariance: Floats, noise: tuple[float, float]) -> Estimate:
    whole = np.pad(covariance, (6, 0))
    whole[:6, :6] = np.diag(np.repeat(np.square(noise), 3) * 1e-6)
    return Estimate(np.pad(mean, (6, 0)), whole, noise)


def learnt(known: Calibration, estimate: Estimate, drag_m2_kg: float, screening: Screening) -> Calibration:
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
