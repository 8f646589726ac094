"""A launch slip: the rocket flies the same path over the ground, so much later."""

import msgspec
import numpy as np

from tlecast.numerics.arrays import Floats, Ints
from tlecast.orbit.burn import Burn
from tlecast.orbit.frames import inverse, rotate, teme_from
from tlecast.orbit.iers import Iers
from tlecast.orbit.state import Ephemeris, State
from tlecast.orbit.time import within_tle_years


def delayed(given: State | Ephemeris, delay_us: int, iers: Iers) -> State | Ephemeris:
    """The same Earth-fixed state or table, with its burns, `delay_us` later."""
    if isinstance(given, State):
        return _delayed_state(given, delay_us, iers)
    head = _delayed_state(given.head, delay_us, iers)
    teme = rotate(_turns(given.epochs_us, delay_us, iers), given.teme)
    sigmas = tuple((epoch_us + delay_us, sigma_km) for epoch_us, sigma_km in given.sigmas)
    created_us = given.created_us and given.created_us + delay_us
    return msgspec.structs.replace(
        given, head=head, epochs_us=given.epochs_us + delay_us, teme=teme, sigmas=sigmas, created_us=created_us
    )


def _turns(epochs_us: Ints, delay_us: int, iers: Iers) -> Floats:
    """How the Earth turns in TEME from each epoch until its delayed one."""
    return teme_from("ITRF", epochs_us + delay_us, iers) @ inverse(teme_from("ITRF", epochs_us, iers))


def _delayed_state(state: State, delay_us: int, iers: Iers) -> State:
    epoch_us = within_tle_years(state.epoch_us + delay_us, "the delayed epoch")
    (turn,) = _turns(np.array([state.epoch_us]), delay_us, iers)
    both = np.kron(np.eye(2), turn)
    later = msgspec.structs.replace(state, epoch_us=epoch_us, teme=tuple((both @ state.teme).tolist()))
    if state.tle_epoch_us is not None:
        later.tle_epoch_us = state.tle_epoch_us + delay_us
    if state.burns:
        later.burns = tuple(_delayed_burn(burn, delay_us, turn) for burn in state.burns)
    if state.covariance_teme:
        later.covariance_teme = tuple((both @ np.reshape(state.covariance_teme, (6, 6)) @ both.T).ravel().tolist())
    return later


def _delayed_burn(burn: Burn, delay_us: int, turn: Floats) -> Burn:
    """The orbit's own axes turn with it, and a burn in TEME is turned to match."""
    x, y, z = (turn @ burn.delta_v_m_s).tolist() if burn.axes == "teme" else burn.delta_v_m_s
    return msgspec.structs.replace(burn, epoch_us=burn.epoch_us + delay_us, delta_v_m_s=(x, y, z))
