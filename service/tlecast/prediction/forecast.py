"""A forecast: run the newest state backwards past the earlier ones, correct it, and run it forwards."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from msgspec.structs import replace

from tlecast.fitting.history import History, Screening
from tlecast.numerics.arrays import Floats, Ints
from tlecast.orbit.arc import Arc, tai_us
from tlecast.orbit.burn import Burn
from tlecast.orbit.frames import inverse, rotate
from tlecast.orbit.iers import Iers
from tlecast.orbit.state import State
from tlecast.orbit.time import DAY_US, MINUTE_US, SECOND_US
from tlecast.prediction import forces, hindcast
from tlecast.prediction.calibration import Calibration
from tlecast.prediction.dynamics import Dynamics
from tlecast.prediction.flight import Flight, Stretch
from tlecast.prediction.forces import DRAG
from tlecast.prediction.memory import Memory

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
    known, jumped_before = calibration or hindcast.starting_calibration(state, dynamics), history.jumped
    if known.before and known.epoch_us == state.epoch_us:
        known = known.before
        jumped_before = jumped_before and known.jumped
    flown = Memory(dynamics, memory)
    estimate, screening = hindcast.calibrate(dynamics, history, known, jumped_before, flown)
    drag_m2_kg = forces.mean_drag_m2_kg(estimate.forces, 0.0, 86400.0)
    drag_measured = bool(estimate.covariance[6 + DRAG, 6 + DRAG] < (0.5 * drag_m2_kg) ** 2)
    learnt = replace(
        hindcast.learnt(known, estimate, drag_m2_kg, screening),
        epoch_us=state.epoch_us,
        jumped=screening.jumped,
        before=replace(known, before=None),
    )
    estimate.covariance[6 + DRAG, 6 + DRAG] += (_UNFORESEEN_DRAG * drag_m2_kg) ** 2

    start_us = state.epoch_us if start_us is None else min(start_us, state.epoch_us)
    stop_us = state.epoch_us + DAY_US if stop_us is None else max(stop_us, state.epoch_us + MINUTE_US)
    start_s, stop_s = dynamics.seconds_at(np.array([start_us, stop_us])).tolist()
    burns = [burn for burn in burns if burn.epoch_us >= state.epoch_us or burn.end_us > state.epoch_us]
    flight = Flight(dynamics, estimate, flown, burns)
    stretches = list(flight.stretches(stop_s, _OVERRUN_S))
    if flight.ended and stretches[-1].seconds[-1] < _SHORTEST_LIFE_S:
        raise ArithmeticError("the satellite re-enters within minutes")
    cuts_us = sorted({at for burn in burns for at in (burn.epoch_us, burn.end_us) if state.epoch_us < at < stop_us})
    starts_us = [state.epoch_us, *cuts_us][: len(stretches)]
    if start_us < state.epoch_us:
        (past,) = Flight(dynamics, estimate, flown).stretches(start_s, -_OVERRUN_S)
        if any(burn.epoch_us <= state.epoch_us for burn in burns):
            stretches, starts_us = [past, *stretches], [start_us, *starts_us]
        else:
            stretches[0], starts_us[0] = Stretch.joined([past, stretches[0]]), start_us

    end_us = stop_us
    if flight.ended:
        end_us = min(stop_us, state.epoch_us + round(stretches[-1].seconds[-1] * SECOND_US) - _PLUNGE_US)

    def rows_tai_us(stretch: Stretch) -> Ints:
        return dynamics.epoch_tai_us + np.rint(stretch.seconds * SECOND_US).astype(np.int64)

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
        arcs,
        end_us < stop_us,
        learnt,
        screening,
        flight.decay_per_min,
        drag_measured,
        rows_tai_us(whole),
        sigmas_m,
        flown.stored(-hindcast.span_s(dynamics)),
    )
