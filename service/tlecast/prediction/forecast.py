"""A forecast: run the newest state backwards past the earlier ones, correct it, and run it forwards."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from msgspec.structs import replace

from tlecast.fitting.history import History, Screening
from tlecast.numerics.arrays import Floats, Ints
from tlecast.orbit import elements as el
from tlecast.orbit.arc import Arc, tai_us
from tlecast.orbit.bstar import decay_per_bstar
from tlecast.orbit.burn import Burn
from tlecast.orbit.frames import inverse, rotate
from tlecast.orbit.iers import Iers
from tlecast.orbit.state import State
from tlecast.orbit.time import DAY_US, MINUTE_US, SECOND_US
from tlecast.prediction import forces
from tlecast.prediction.calibration import Calibration, first_calibration
from tlecast.prediction.dynamics import Dynamics
from tlecast.prediction.estimation import NOISE_LEVELS_M, TYPICAL_NOISE, Estimate, Residuals
from tlecast.prediction.flight import Flight, Stretch
from tlecast.prediction.forces import DRAG, SRP
from tlecast.prediction.state_transition import StateTransition

_MOST_STATES = 12
_LINEAR_RAD = 6e-4
"""A backward track that strays further than this along the orbit is corrected and run again."""
_LOW_SPAN_S, _LONGEST_SPAN_S = 37 * 3600.0, 110 * 3600.0
_UNKNOWN_FEED = (100.0, 0.1)
_UNFORESEEN_DRAG = 0.06
"""A calm past does not rule out this much change in the density tomorrow."""
_OVERRUN_S = 300.0
"""The rows run this far past the span, since a grazing pass is fitted over more than itself."""
_PLUNGE_US = 200 * SECOND_US
"""The last rows before re-entry are too far apart for the drag there."""
_SHORTEST_LIFE_S = 900.0


@dataclass
class Forecast:
    """An orbit over a span of time, and what its states taught."""

    arcs: list[Arc]
    """In time order and adjoining, cut at each impulse and at both ends of each finite burn."""
    reentry: bool
    """The last arc ends early, because the satellite comes down."""
    calibration: Calibration
    screening: Screening
    decay_per_min: float
    """The rate of ln n from drag."""
    drag_measured: bool
    rows_tai_us: Ints
    sigmas_m: Floats
    """The expected error at each of those rows."""
    memory: bytes = b""
    """For the satellite's next forecast, which it makes faster."""

    @property
    def arc(self) -> Arc:
        return self.arcs[0]

    def sigma_m(self, epochs_us: Ints) -> float:
        """The largest expected error at these epochs."""
        return float(self._sigmas_at(epochs_us).max())

    def bounds_m(self, epochs_us: Ints) -> Floats:
        """What the forecast should miss the satellite by at most, at each epoch."""
        return 3.0 * self._sigmas_at(epochs_us)

    def _sigmas_at(self, epochs_us: Ints) -> Floats:
        return np.asarray(np.interp(tai_us(epochs_us, self.arc.iers), self.rows_tai_us, self.sigmas_m))


def forecast(
    state: State,
    history: History,
    calibration: Calibration | None,
    iers: Iers,
    *,
    burns: Sequence[Burn] = (),
    start_us: int | None = None,
    stop_us: int | None = None,
    memory: bytes | None = None,
) -> Forecast:
    """The orbit from `start_us` to `stop_us`, by default the 24 hours after `state`.

    The arcs always reach the state's epoch as well, and a minute past it. `history` ends with `state` and
    spans no planned burn. Only the part of `burns` from the state's epoch on is flown.
    """
    dynamics = Dynamics(state.epoch_us, np.array(state.teme), iers)
    known, jumped_before = calibration or _first_calibration(state, dynamics, dynamics.state), history.jumped
    if known.before and known.epoch_us == state.epoch_us:
        known = known.before
        jumped_before = jumped_before and known.jumped
    estimate, screening = _calibrate(dynamics, dynamics.state, history, known, jumped_before)
    drag_m2_kg = forces.mean_drag_m2_kg(estimate.forces, 0.0, 86400.0)
    drag_measured = bool(estimate.covariance[6 + DRAG, 6 + DRAG] < (0.5 * drag_m2_kg) ** 2)
    learnt = replace(
        _learnt(known, estimate, drag_m2_kg, screening),
        epoch_us=state.epoch_us,
        jumped=screening.jumped,
        before=replace(known, before=None),
    )
    estimate.covariance[6 + DRAG, 6 + DRAG] += (_UNFORESEEN_DRAG * drag_m2_kg) ** 2

    start_us = state.epoch_us if start_us is None else min(start_us, state.epoch_us)
    stop_us = state.epoch_us + DAY_US if stop_us is None else max(stop_us, state.epoch_us + MINUTE_US)
    start_s, stop_s = dynamics.seconds_at(np.array([start_us, stop_us])).tolist()
    burns = [burn for burn in burns if burn.epoch_us >= state.epoch_us or burn.end_us > state.epoch_us]
    flight = Flight(dynamics, estimate, burns)
    stretches = list(flight.stretches(stop_s, _OVERRUN_S))
    if flight.ended and stretches[-1].seconds[-1] < _SHORTEST_LIFE_S:
        raise ArithmeticError("the satellite re-enters within minutes")
    cuts_us = sorted({at for burn in burns for at in (burn.epoch_us, burn.end_us) if state.epoch_us < at < stop_us})
    starts_us = [state.epoch_us, *cuts_us][: len(stretches)]
    if start_us < state.epoch_us:
        (past,) = Flight(dynamics, estimate).stretches(start_s, -_OVERRUN_S)
        if any(burn.epoch_us <= state.epoch_us for burn in burns):
            stretches, starts_us = [past, *stretches], [start_us, *starts_us]
        else:
            stretches[0], starts_us[0] = Stretch.joined([past, stretches[0]]), start_us

    epoch_tai_us = int(tai_us(np.array([state.epoch_us]), iers)[0])
    end_us = stop_us
    if flight.ended:
        end_us = min(stop_us, state.epoch_us + round(stretches[-1].seconds[-1] * SECOND_US) - _PLUNGE_US)

    def rows_tai_us(stretch: Stretch) -> Ints:
        return epoch_tai_us + np.rint(stretch.seconds * SECOND_US).astype(np.int64)

    arcs = [
        Arc(
            first_us,
            min(last_us, end_us),
            rows_tai_us(stretch),
            rotate(inverse(dynamics.from_teme(stretch.seconds)), stretch.states),
            iers,
        )
        for stretch, first_us, last_us in zip(stretches, starts_us, [*starts_us[1:], end_us], strict=True)
        if first_us < end_us
    ]
    whole = Stretch.joined(stretches)
    sigmas_m = 1e3 * np.sqrt(np.maximum(whole.variances_km2, 0.0))
    return Forecast(
        arcs, end_us < stop_us, learnt, screening, flight.decay_per_min, drag_measured, rows_tai_us(whole), sigmas_m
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


def _calibrate(
    dynamics: Dynamics, newest: Floats, history: History, known: Calibration, jumped_before: bool
) -> tuple[Estimate, Screening]:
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
        if not (kept := _agreeing(residuals, known, jumped_before)):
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
