"""What one state says with nothing before it, for each kind of feed that it may come from."""

import math
from itertools import product

import msgspec
import numpy as np

from tlecast.estimation import model
from tlecast.estimation.hypotheses import REMEMBERED_FATES, Bank
from tlecast.estimation.measurement import Measurement
from tlecast.estimation.model import DRAG, EMPIRICAL, HEIGHT_BIAS, ORBIT, PERIODIC, SIZE, SRP
from tlecast.fitting.fitted_tle import spread_of
from tlecast.orbit import elements as el
from tlecast.orbit.models.bstar import decay_per_bstar
from tlecast.orbit.state import State
from tlecast.orbit.time import MINUTE_US
from tlecast.prediction.by_sgp4 import BSTAR_PER_DRAG
from tlecast.prediction.dynamics import Pushes
from tlecast.prediction.propagator import Propagator
from tlecast.prediction.state_transition import LOG_MOTION
from tlecast.prediction.track import Anchor, Track

TYPICAL_M2_KG = 0.015
"""A coefficient times area over mass, for drag and for radiation pressure: a compact satellite of 0.01 m^2/kg."""
USUAL_NOISE = (2.5e-3, 2.5e-6)
"""What an orbit determination commonly gives, in km and km/s."""
_NOISES_KM = (1e-4, 5e-4, USUAL_NOISE[0], 0.012, 0.06, 0.3, 1.5)
_NOISE_RATIOS = {1e-3: 0.6, 1e-2: 0.25, 0.1: 0.15}
"""Velocity over position, per second, and how many feeds are so: from a filter, and from good and poor receivers."""
_MOST_FIRST_NOISE_KM_S = 0.01
"""With more, any two wild fixes would agree. A feed that is noisier still is learnt from here."""
_NOISE_SPREAD = 2.5
"""Of the logarithm of a feed's noise."""
LEARNT_ODDS = 8.0
"""The logarithm of the odds that a feed keeps its noise when its orbit starts afresh."""
_FIRST_WEATHER = (0.1, 0.0)
_ROUGHNESS_SHARES = {
    True: {(1.0, 0.0): 0.94, (300.0, 0.0): 0.01, (4.0, 1.0): 0.04, (60.0, 4.0): 0.01},
    False: {(1.0, 0.0): 0.02, (4.0, 1.0): 0.78, (60.0, 4.0): 0.2},
}
"""On the numerical track, few feeds are made from TLEs. On SGP4's, only those agree with it closely."""


class Forces(msgspec.Struct, frozen=True, array_like=True):
    """What is known of a satellite's drag and radiation pressure, in m^2/kg."""

    drag: float = TYPICAL_M2_KG
    drag_sigma: float = 2.0 * TYPICAL_M2_KG
    srp: float = TYPICAL_M2_KG
    srp_sigma: float = 1.5 * TYPICAL_M2_KG


def first_forces(state: State, propagator: Propagator) -> Forces:
    """From the sender's values, or typical ones with a wider spread. A B* gives the drag that decays as fast."""
    drag, srp = state.drag_m2_kg, state.srp_m2_kg
    forces = Forces(
        *((drag, drag) if drag else (Forces().drag, Forces().drag_sigma)), *((srp, 0.5 * srp) if srp else ())
    )
    if not propagator.is_numerical:
        return Forces(state.bstar / BSTAR_PER_DRAG, spread_of(state.bstar) / BSTAR_PER_DRAG, 0.0, 0.0)
    if state.bstar_source not in ("message", "config", "estimated") or state.bstar <= 0.0:
        return forces
    elements = el.classical_from_state(np.array(state.teme)[:, None])[:, 0]
    if not (turn_min := math.tau / elements[el.MOTION]) < 3000.0:
        return forces
    track = Track(Anchor(state.epoch_us, state.teme, Pushes(0.0, 0.0)), propagator, may_be_rough=True)
    turn = model.LinearModel(
        track.rows(state.epoch_us, np.array([state.epoch_us + round(turn_min * MINUTE_US)])),
        1.0 if elements[el.INC] < math.pi / 2 else -1.0,
    )
    if not (decay_per_min := turn.F[:, LOG_MOTION, DRAG].sum() / turn_min) > 1e-11:
        return forces
    drag = float(np.clip(state.bstar * decay_per_bstar(elements, state.epoch_us) / decay_per_min, 1e-4, 2.0))
    return msgspec.structs.replace(forces, drag=drag, drag_sigma=max(drag, 0.003))


def first_bank(seen: Measurement, forces: Forces, is_numerical: bool, noise: tuple[float, float] | None) -> Bank:
    """`noise` is what the feed has been found to have, if anything."""
    likeliest_km = _NOISES_KM[0] if seen.seen.covariance else USUAL_NOISE[0]
    noises = {
        (noise_km, noise_km * ratio): math.log(share) - (math.log(noise_km / likeliest_km) / _NOISE_SPREAD) ** 2 / 2
        for noise_km, (ratio, share) in product(_NOISES_KM, _NOISE_RATIOS.items())
        if noise_km * ratio < _MOST_FIRST_NOISE_KM_S
    }
    if noise:
        noises = {kind: log_weight - LEARNT_ODDS for kind, log_weight in noises.items()} | {noise: 0.0}
    kinds = [
        (kind, roughness, log_weight + math.log(share))
        for (kind, log_weight), (roughness, share) in product(noises.items(), _ROUGHNESS_SHARES[is_numerical].items())
        # Beside SGP4's errors only a few levels of noise can be told apart.
        if roughness == (1.0, 0.0) or kind == noise or kind[0] in _NOISES_KM[2::3]
    ]
    count = len(kinds)
    stories = np.empty(count, object)
    stories.fill(())
    bank = Bank(
        mean=np.zeros((count, SIZE)),
        covariance=np.zeros((count, SIZE, SIZE)),
        log_weight=np.array([log_weight for _, _, log_weight in kinds]),
        noise=np.array([kind for kind, _, _ in kinds]),
        weather=np.tile(_FIRST_WEATHER, (count, 1)),
        roughness=np.array([roughness for _, roughness, _ in kinds]),
        event=np.zeros(count, np.int64),
        fates=np.zeros((count, REMEMBERED_FATES), np.int64),
        stories=stories,
    )
    bank.mean[:, DRAG], bank.mean[:, SRP] = forces.drag, forces.srp
    sigmas = bank.fading_sigmas()
    sigmas[:, DRAG], sigmas[:, SRP], sigmas[:, EMPIRICAL] = forces.drag_sigma, forces.srp_sigma, model.EMPIRICAL_KM_S2
    is_receiver = bank.noise[:, 1] > 3e-3 * bank.noise[:, 0]
    sigmas[:, HEIGHT_BIAS] = bank.noise[:, 0] * is_receiver
    # The orbit is the state less all of the state's errors.
    root = np.eye(SIZE)
    root[ORBIT] = -seen.H
    bank.covariance = root * sigmas[:, None] ** 2 @ root.T
    bank.covariance[:, ORBIT, ORBIT] += seen.R(bank)
    return bank


def table_bank(first: Bank, row: Measurement, roughness: tuple[float, float]) -> Bank:
    """`first` with the error of a table's row in place of the feed's, and with the table's roughness."""
    bank = first[(first.roughness == (1.0, 0.0)).all(1)]
    bank.roughness[:] = roughness
    for states in (ORBIT, PERIODIC):
        bank.set_state(states, 0.0, 0.0)
    periodic = np.diag((roughness[1] * model.PERIODIC_SIGMAS) ** 2)
    bank.covariance[:, ORBIT, ORBIT], bank.covariance[:, PERIODIC, PERIODIC] = row.given + periodic, periodic
    bank.covariance[:, ORBIT, PERIODIC] = bank.covariance[:, PERIODIC, ORBIT] = -periodic
    return bank
