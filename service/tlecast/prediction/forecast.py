"""A forecast: run the newest state backwards past the earlier ones, correct it, and run it forwards."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from msgspec.structs import replace

from tlecast.fitting.history import History, Screening
from tlecast.numerics.arrays import Floats, Ints
from tlecast.orbit.arc import Arc, tai_us
from tlecast.orbit.burn import Burn
from tlecast.orbit.elements import length
from tlecast.orbit.frames import inverse, rotate
from tlecast.orbit.iers import Iers
from tlecast.orbit.state import State
from tlecast.orbit.time import DAY_US, MINUTE_US, SECOND_US
from tlecast.prediction import bounds, hindcast
from tlecast.prediction.calibration import Calibration
from tlecast.prediction.dynamics import Dynamics
from tlecast.prediction.flight import Flight, Stretch
from tlecast.prediction.forces import mean_drag_m2_kg
from tlecast.prediction.memory import Memory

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
    row_bounds_m: Floats
    """The expected error and the bound at each of those rows."""
    memory: bytes = b""
    """For the satellite's next forecast, which it makes faster."""

    @property
    def arc(self) -> Arc:
        return self.arcs[0]

    def sigma_m(self, epochs_us: Ints) -> float:
        """The largest expected error at these epochs."""
        return float(self._at(epochs_us, self.sigmas_m).max())

    def bounds_m(self, epochs_us: Ints) -> Floats:
        """What the forecast should miss the satellite by at most, at each epoch."""
        return self._at(epochs_us, self.row_bounds_m)

    def _at(self, epochs_us: Ints, by_row: Floats) -> Floats:
        return np.asarray(np.interp(tai_us(epochs_us, self.arc.iers), self.rows_tai_us, by_row))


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

    The arcs always reach the state's epoch as well, and a minute past it, but before `start_us` they may be
    some metres coarser. `history` ends with `state` and spans no planned burn. Only the part of `burns` from
    the state's epoch on is flown. `memory` is that of any earlier forecast.
    """
    lone = len(history.epochs_us) == 1 and not (calibration and calibration.noise_m)
    dynamics = Dynamics(state.epoch_us, np.array(state.teme), iers, lone and not (state.drag_m2_kg or burns))
    flown = Memory(dynamics, memory)
    found = _calibrated(dynamics, state, history, calibration, flown)
    learnt = found.calibration

    wanted_us = state.epoch_us if start_us is None else start_us
    start_us = min(wanted_us, state.epoch_us)
    stop_us = state.epoch_us + DAY_US if stop_us is None else max(stop_us, state.epoch_us + MINUTE_US)
    start_s, wanted_s, stop_s = dynamics.seconds_at(np.array([start_us, wanted_us, stop_us])).tolist()
    burns = [burn for burn in burns if burn.epoch_us >= state.epoch_us or burn.end_us > state.epoch_us]
    flight = Flight(dynamics, found.estimate, learnt.thrust_km_s2, flown, burns)
    stretches = list(flight.stretches(stop_s, _OVERRUN_S, wanted_s - _OVERRUN_S))
    end_us = stop_us
    if flight.ended:
        if (life_s := float(stretches[-1].seconds[-1])) < _SHORTEST_LIFE_S:
            raise ArithmeticError("the satellite re-enters within minutes")
        end_us = min(stop_us, state.epoch_us + round(life_s * SECOND_US) - _PLUNGE_US)
    cuts_us = sorted({at for burn in burns for at in (burn.epoch_us, burn.end_us) if state.epoch_us < at < stop_us})
    starts_us = [state.epoch_us, *cuts_us][: len(stretches)]
    if start_us < state.epoch_us:
        (past,) = Flight(dynamics, found.estimate, learnt.thrust_km_s2, flown).stretches(start_s, -_OVERRUN_S)
        if any(burn.epoch_us <= state.epoch_us for burn in burns):
            stretches, starts_us = [past, *stretches], [start_us, *starts_us]
        else:
            stretches[0], starts_us[0] = Stretch.joined([past, stretches[0]]), start_us

    whole = Stretch.joined(stretches)
    speed_m_s = 1e3 * float(length(dynamics.state[3:]))
    # On a circular orbit ln n grows by 1.5 * density * speed for each m^2/kg.
    density_kg_m3 = flight.unit_decay_per_s / (1.5 * speed_m_s)
    spans_us = zip(stretches, starts_us, [*starts_us[1:], end_us], strict=True)
    return Forecast(
        arcs=[_arc(dynamics, part, first, min(last, end_us), iers) for part, first, last in spans_us if first < end_us],
        reentry=end_us < stop_us,
        calibration=learnt,
        screening=found.screening,
        decay_per_min=60.0 * flight.unit_decay_per_s * mean_drag_m2_kg(found.estimate.forces, 0.0, 86400.0),
        drag_measured=found.estimate.drag_measured,
        rows_tai_us=dynamics.tai_us_at(whole.seconds),
        sigmas_m=bounds.sigmas_m(whole, learnt),
        row_bounds_m=bounds.bounds_m(whole, learnt, density_kg_m3, speed_m_s),
        memory=flown.stored(-hindcast.span_s(dynamics)),
    )


def _calibrated(
    dynamics: Dynamics, state: State, history: History, known: Calibration | None, flown: Memory
) -> hindcast.Findings:
    """What the history says of the state, with the calibration to keep."""
    known, jumped_before = known or hindcast.starting_calibration(state, dynamics), history.jumped
    if known.before and known.epoch_us == state.epoch_us:
        known = known.before
        jumped_before = jumped_before and known.jumped
    found = hindcast.Hindcast(dynamics, state, history, flown).findings(known, jumped_before)
    found.calibration = replace(
        found.calibration,
        record=bounds.recorded(known, state.epoch_us, history, found),
        epoch_us=state.epoch_us,
        jumped=found.screening.jumped,
        before=replace(known, before=None),
    )
    return found


def _arc(dynamics: Dynamics, stretch: Stretch, start_us: int, stop_us: int, iers: Iers) -> Arc:
    teme = rotate(inverse(dynamics.from_teme(stretch.seconds)), stretch.states)
    return Arc(start_us, stop_us, dynamics.tai_us_at(stretch.seconds), teme, iers)
