"""Calibration: the newest state is run backwards past the earlier ones, which correct it and the forces."""

from dataclasses import dataclass

import numpy as np
from msgspec.structs import replace

from tlecast.fitting.history import History, Screening
from tlecast.numerics.arrays import Ints
from tlecast.orbit import elements as el
from tlecast.orbit.frames import rotate
from tlecast.orbit.models.bstar import decay_per_bstar
from tlecast.orbit.state import State
from tlecast.orbit.time import SECOND_US
from tlecast.prediction import forces
from tlecast.prediction.calibration import Calibration, first_calibration
from tlecast.prediction.dynamics import Dynamics, Pushes, Track
from tlecast.prediction.estimation import NOISE_LEVELS_M, TYPICAL_NOISE, Estimate, Miss, Noise, Residuals
from tlecast.prediction.forces import DRAG, SRP, THRUST
from tlecast.prediction.memory import Memory
from tlecast.prediction.state_transition import LOG_MOTION, LONGITUDE, StateTransition

_MOST_STATES = 12
"""The estimate's cost grows with the cube of their number."""
_LINEAR_RAD = 6e-4
"""A backward track that strays further than this along the orbit is corrected and run again."""
_RECALL_RAD = 3e-4
"""A remembered track serves only if it passes this close to the newest state: 2 km in low orbit."""
_RESCALE_SHARE = 0.3
"""The weather is a share of the drag, so the fit is repeated if the drag proves this far from what was assumed."""
_MOST_RUNS = 4
_LOW_SPAN_S, _LONGEST_SPAN_S = 37 * 3600.0, 110 * 3600.0
"""How far back to look: three states of a feed of two a day, and nine for a high orbit; by trial."""
_SPAN_RADIUS_KM = 7300.0
"""Above this perigee radius the span grows with its square."""
_UNKNOWN_FEED = (100.0, 0.1)
"""The noise in m and m/s that a feed is allowed before its own is known: that of raw GPS fixes."""
_TELLING_AGE_S = 3 * 3600.0
"""A miss over less time than this tells of the feed's noise, not of the forecast."""
_THRUST_SIGMAS = 4.0
"""A climb that is too gentle to be a jump is taken for thrust once a forecast misses by this much."""
_STOPPED_SHARE = 0.05
"""A thrust that falls to this share of itself has been turned off."""
_LEAST_THRUST_KM_S2, _MOST_THRUST_KM_S2 = 1e-11, 2e-6
"""From a millimetre a second each day to several times what an electric thruster gives a small satellite."""


def starting_calibration(state: State, dynamics: Dynamics) -> Calibration:
    """The prior for a new satellite. A B* from the sender gives it the drag that makes the orbit decay as fast."""
    first = first_calibration(state)
    if state.bstar_source not in ("message", "config", "estimated") or state.bstar <= 0.0:
        return first
    elements = el.classical_from_state(dynamics.state[:, None])[:, 0]
    minutes = 2 * np.pi / elements[el.MOTION]
    turn = dynamics.propagate(dynamics.state, [60.0 * minutes], 0.0, 0.0)
    if turn.seconds[-1] < 60.0 * minutes:
        return first
    unit_decay = StateTransition(turn).to_forces(dynamics.unit_drag(turn)[None])[-1, LOG_MOTION, 0] / minutes
    if not unit_decay > 1e-11:
        return first
    drag = float(np.clip(state.bstar * decay_per_bstar(elements, state.epoch_us) / unit_decay, 1e-4, 2.0))
    return replace(first, drag_m2_kg=drag, drag_sigma_m2_kg=max(drag, 0.003))


def span_s(dynamics: Dynamics) -> float:
    """How far back the states still tell of the forces. Drag forgets in a day or two; high orbits do not."""
    return min(_LOW_SPAN_S * max(dynamics.perigee_km / _SPAN_RADIUS_KM, 1.0) ** 2, _LONGEST_SPAN_S)


@dataclass
class Findings:
    """What the earlier states say of the newest."""

    estimate: Estimate
    screening: Screening
    calibration: Calibration
    oldest_us: int
    """The epoch of the oldest state that was used."""
    miss: Miss | None = None
    jump_m_s: float | None = None
    """For a state that agrees with none before it: the along-track burn that gives its change of energy."""


@dataclass
class _Fit:
    """The earlier states against a track, those that agree with the newest, and the estimate if any does."""

    residuals: Residuals
    kept: list[int]
    estimate: Estimate | None = None


class Hindcast:
    """The newest state and the earlier ones, newest first, in the axes of `Dynamics`."""

    def __init__(self, dynamics: Dynamics, state: State, history: History, memory: Memory) -> None:
        self._dynamics, self._memory = dynamics, memory
        rows = _spread_rows(history, dynamics)
        self._epochs_us = history.epochs_us[rows]
        self._seconds = dynamics.seconds_at(self._epochs_us)
        self._earlier = np.zeros((6, 0))
        if len(rows):
            self._earlier = rotate(dynamics.from_teme(self._seconds), history.teme[:, rows])
        self._given = None
        if state.covariance_teme:
            turn = np.kron(np.eye(2), dynamics.from_teme(np.zeros(1))[0])
            self._given = turn @ np.reshape(state.covariance_teme, (6, 6)) @ turn.T

    def findings(self, known: Calibration, jumped_before: bool) -> Findings:
        """`jumped_before` says that the state before the newest agreed with none before it."""
        fit = self._fit(known, self._recalled())
        if fit and (thrusting := self._with_thrust(fit, known, jumped_before)):
            known, fit = thrusting
        elif fit and not fit.kept and jumped_before and (kept := self._agreeing_if_noisier(fit.residuals, known)):
            fit = _Fit(fit.residuals, kept, fit.residuals.estimate(kept, self._noise(known)))
        screening = Screening.of(self._epochs_us, fit.kept if fit else [])
        if not (fit and fit.estimate):
            jump_m_s = fit.residuals.jump_m_s() if fit else None
            return Findings(self._unchecked(known), screening, known, self._dynamics.epoch_us, jump_m_s=jump_m_s)
        learnt, oldest_us = _learnt(known, fit.estimate, len(fit.kept)), int(self._epochs_us[fit.kept[-1]])
        return Findings(fit.estimate, screening, learnt, oldest_us, self._miss(fit, known))

    def _miss(self, fit: _Fit, known: Calibration) -> Miss | None:
        telling = [index for index in fit.kept if self._seconds[index] <= -_TELLING_AGE_S]
        return fit.residuals.miss(telling, known) if telling else None

    def _with_thrust(self, fit: _Fit, known: Calibration, jumped_before: bool) -> tuple[Calibration, _Fit] | None:
        """The fit with a new value of the steady thrust, if the states call for one and it explains them."""
        if not fit.kept:
            called_for = jumped_before or bool(known.thrust_km_s2)
        elif not known.thrust_km_s2 and fit.residuals.climbs_steadily() and (miss := self._miss(fit, known)):
            called_for = miss.sigmas > _THRUST_SIGMAS
        else:
            called_for = False
        thrust_km_s2 = known.thrust_km_s2 + fit.residuals.jump_m_s() / 1e3 / -float(self._seconds[0])
        # Any one burn can pass for a thrust, so a new thrust has to explain two intervals.
        needed = [0] if known.thrust_km_s2 else [0, 1]
        if not (called_for and abs(thrust_km_s2) < _MOST_THRUST_KM_S2 and len(self._seconds) >= len(needed)):
            return None
        stopped = abs(thrust_km_s2) < _STOPPED_SHARE * abs(known.thrust_km_s2)
        thrusting = replace(known, thrust_km_s2=0.0 if stopped else thrust_km_s2)
        refitted = self._fit(thrusting, None)
        return (thrusting, refitted) if refitted and refitted.kept[: len(needed)] == needed else None

    def _agreeing_if_noisier(self, residuals: Residuals, known: Calibration) -> list[int]:
        """Two jumps in a row are more likely a feed that is noisier than was thought."""
        (gate_m, _), _ = self._gate(known)
        for level_m in NOISE_LEVELS_M[gate_m < NOISE_LEVELS_M]:
            if (kept := residuals.agreeing((level_m, level_m * 1e-3)))[:2] == [0, 1]:
                return kept
        return []

    def _fit(self, known: Calibration, track: Track | None) -> _Fit | None:
        """The fit along a track that passes close to the earlier states; None if it reaches none of them."""
        dynamics, seconds = self._dynamics, self._seconds
        shift, pushes = np.zeros(6), Pushes(known.drag_m2_kg, known.srp_m2_kg, known.thrust_km_s2)
        fit, weather_scale_m2_kg = None, known.drag_m2_kg
        for _ in range(_MOST_RUNS if len(seconds) else 0):
            if track is None:
                track = dynamics.fly(dynamics.state + shift, 0.0, seconds.tolist(), pushes)
                self._memory.add(track)
            steps = np.searchsorted(-track.seconds, -seconds[seconds >= track.seconds[-1]])
            if not len(steps):
                return None
            past = forces.linearise(dynamics, track, dynamics.state)
            prior = forces.prior(known, weather_scale_m2_kg)
            residuals = Residuals(past, steps, self._earlier[:, : len(steps)], prior, self._given)
            if not (kept := residuals.agreeing(*self._gate(known))):
                return _Fit(residuals, [])
            estimate = residuals.estimate(kept, self._noise(known))
            fit = _Fit(residuals, kept, estimate)

            drag_m2_kg, srp_m2_kg = np.clip(estimate.forces[[DRAG, SRP]], 1e-6, 100.0).tolist()
            rescale = estimate.drag_measured and abs(drag_m2_kg / weather_scale_m2_kg - 1.0) > _RESCALE_SHARE
            if rescale:
                weather_scale_m2_kg = drag_m2_kg
            if abs(residuals.raw_misses[kept, LONGITUDE]).max() >= _LINEAR_RAD:
                track, shift = None, estimate.unknowns[:6]
                pushes = Pushes(drag_m2_kg, srp_m2_kg, float(estimate.forces[THRUST]) if known.thrust_km_s2 else 0.0)
            elif not rescale:
                break
        return fit

    def _recalled(self) -> Track | None:
        """The backward track from memory, flown on where it is too short; None if the satellite has left it."""
        seconds, newest = self._seconds, self._dynamics.state
        track = self._memory.recall(0.0, seconds.tolist()) if len(seconds) else None
        if track is None:
            return None
        apart = el.length((track.states[:, 0] - newest).reshape(2, 3).T) / el.length(newest.reshape(2, 3).T)
        if not apart.max() < _RECALL_RAD:
            return None
        if older_s := seconds[seconds < track.seconds[-1]].tolist():
            older = self._dynamics.fly_on(track, -1, older_s)
            self._memory.add(older)
            track = Track.joined([track, older])
        return track

    def _noise(self, known: Calibration) -> Noise | None:
        """The feed's noise as learnt, or else as the sender states it."""
        if known.noise_m and known.noise_m_s:
            return known.noise_m, known.noise_m_s
        if self._given is None:
            return None
        position_m, velocity_m_s = (1e3 * np.sqrt(self._given.diagonal().reshape(2, 3).mean(1))).tolist()
        return max(position_m, NOISE_LEVELS_M[0]), max(velocity_m_s, 1e-3 * NOISE_LEVELS_M[0])

    def _gate(self, known: Calibration) -> tuple[Noise, float]:
        """The most noise, of the feed and of the forces, that a state is allowed before it counts as a jump."""
        noise_m, noise_m_s = self._noise(known) or (0.0, 0.0)
        least_m, least_m_s = (1.0, 1e-3) if known.process_noise_scale else _UNKNOWN_FEED
        scale = max(2.0 * known.process_noise_scale, 4.0) if known.process_noise_scale else 16.0
        return (max(2.5 * noise_m, least_m), max(2.5 * noise_m_s, least_m_s)), scale

    def _unchecked(self, known: Calibration) -> Estimate:
        """The estimate from the newest state alone."""
        prior, noise = forces.prior(known, known.drag_m2_kg), self._noise(known) or TYPICAL_NOISE
        covariance = np.pad(prior.fixed + prior.weather + prior.storm * known.storm**2, (6, 0))
        covariance[:6, :6] = np.diag(np.repeat(np.square(noise), 3) * 1e-6) if self._given is None else self._given
        return Estimate(np.pad(prior.mean, (6, 0)), covariance, noise, known.process_noise_scale or 1.0)


def _spread_rows(history: History, dynamics: Dynamics) -> Ints:
    """The earlier states to calibrate on, newest first: the last two, and others spread over the span."""
    ages_s = (dynamics.epoch_us - history.epochs_us[:-1]) / SECOND_US
    rows = np.flatnonzero((ages_s > 0) & (ages_s <= _LONGEST_SPAN_S))[::-1]
    rows = rows[: max(2, np.count_nonzero(ages_s[rows] <= span_s(dynamics)))]
    if len(rows) <= _MOST_STATES:
        return rows
    return np.concatenate([rows[:2], rows[np.linspace(2, len(rows) - 1, _MOST_STATES - 2).astype(int)]])


def _learnt(known: Calibration, estimate: Estimate, agreeing: int) -> Calibration:
    """The next forecast sees most of these states again, so what they taught is carried over loosely."""
    sigmas, srp_m2_kg = np.sqrt(np.diag(estimate.covariance))[6:], max(float(estimate.forces[SRP]), 1e-4)
    drag_m2_kg = max(forces.mean_drag_m2_kg(estimate.forces, 0.0, 86400.0), 1e-5)
    thrust_km_s2 = float(estimate.forces[THRUST])
    if agreeing > 1:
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
        thrust_km_s2=thrust_km_s2 if known.thrust_km_s2 and abs(thrust_km_s2) > _LEAST_THRUST_KM_S2 else 0.0,
        weather=estimate.weather,
        storm=estimate.storm,
    )
