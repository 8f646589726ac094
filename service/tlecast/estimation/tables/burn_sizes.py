"""The times and sizes of a table's burns, within a span in which the estimator has found that there are some."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from tlecast.estimation.hypotheses import Bank, predicted
from tlecast.estimation.measurement import Measurement
from tlecast.estimation.model import DRAG, GAINED, HEIGHT_BIAS, ORBIT, PERIODIC, SLOW, SRP, STORM, THRUST, LinearModel
from tlecast.estimation.observations import Observation
from tlecast.numerics.arrays import Floats
from tlecast.orbit import elements as el
from tlecast.orbit.arc import coast
from tlecast.orbit.burn import Burn
from tlecast.orbit.time import HOUR_US, SECOND_US
from tlecast.prediction.dynamics import Pushes
from tlecast.prediction.propagator import Propagator
from tlecast.prediction.state_transition import motion_rad_s
from tlecast.prediction.tables import TableRows
from tlecast.prediction.track import Anchor, Rows, Track

_LONGEST_US = 3 * HOUR_US
_FITS_CHI2 = 30.0
_LINEAR_SHARE = 1e-3
"""What the linear model errs by, as a share of a thrust's effect."""
_SAME_PLACE_KM, _LEAST_M_S = 1.0, 1e-3
"""Between two rows there is an impulse if the velocity steps and the position does not."""
_SAME_THRUST_SHARE = 0.05


class _Piece(NamedTuple):
    start_us: int
    stop_us: int
    delta_v_m_s: Floats
    impulse_us: int | None = None
    """Between two neighbouring rows, where the thrust may as well be an impulse at this time."""


def burns_between(rows: TableRows, first: int, last: int, hypothesis: Bank, propagator: Propagator) -> list[Burn]:
    """Each span is tried as a coast and then as a steady thrust, and halved if it is neither.

    `hypothesis` is the likeliest, which has the table's drag and noise.
    """
    mean = hypothesis.mean[0]
    pushes = Pushes(max(float(mean[DRAG] + mean[STORM]), 0.0), max(float(mean[SRP]), 0.0))

    def pieces(first: int, last: int) -> Iterator[_Piece]:
        start_us, stop_us = rows.epochs_us[[first, last]].tolist()
        is_step, is_unbroken = last == first + 1, not ((rows.starts > first) & (rows.starts <= last)).any()
        if is_step or (is_unbroken and stop_us <= start_us + _LONGEST_US):
            anchor = Anchor(start_us, tuple(rows.teme[:, first].tolist()), pushes)
            flown = Track(anchor, propagator).rows(start_us, np.array([stop_us]))
            thrust_km_s2 = _steady_thrust(flown, rows.teme[:, last], hypothesis) if is_unbroken else None
            if thrust_km_s2 is not None and not thrust_km_s2.any():
                return
            if is_step:
                impulse = impulse_between(start_us, stop_us, flown.teme[:, -1], rows.teme[:, last])
                yield from (
                    [_Piece(start_us, stop_us, np.array(impulse.delta_v_m_s), impulse.epoch_us)] if impulse else []
                )
                return
            # An impulse in the middle of a short span ends where a steady thrust does, but leaves a kink.
            if thrust_km_s2 is not None and not len(rows.kinks(first, last)):
                yield _Piece(start_us, stop_us, 1e3 * thrust_km_s2 * (stop_us - start_us) / SECOND_US)
                return
        yield from pieces(first, (first + last) // 2)
        yield from pieces((first + last) // 2, last)

    return [_burn_of(one) for one in _merged(pieces(first, last))] if first < last else []


def _steady_thrust(flown: Rows, wanted_teme: Floats, hypothesis: Bank) -> Floats | None:
    """The thrust along the orbit's axes that makes a coast end at a state. It may be zero; None if none does."""
    teme, bank = flown.teme[:, 0], hypothesis[[0]]
    sense = float(el.sense_of(teme))
    model = LinearModel(flown, sense)
    step, track = model.between(0, len(model.seconds) - 1), model.elements[:, -1]
    for states in (ORBIT, THRUST, GAINED, HEIGHT_BIAS, SLOW, PERIODIC):
        bank.set_state(states, 0.0, 0.0)
    start = Measurement(Observation(0, tuple(teme.tolist())), model.elements[:, 0], sense, 0.0)
    bank.covariance[:, ORBIT, ORBIT] = start.R(bank)
    bank = predicted(bank, step)
    seen = Observation(0, tuple(wanted_teme.tolist()))
    end = Measurement(seen, track, sense, step.seconds * float(motion_rad_s(track)))
    S, (miss,) = (end.H @ end.with_bends(bank) @ end.H.T + end.R(bank))[0], end.misses(bank)
    if miss @ np.linalg.solve(S, miss) < _FITS_CHI2:
        return np.zeros(3)
    root = np.linalg.cholesky(S + (_LINEAR_SHARE * el.length(miss[:5])) ** 2 * np.eye(6))
    design, wanted = np.linalg.solve(root, step.F[ORBIT, THRUST]), np.linalg.solve(root, miss)
    # Over whole turns a steady push across the track leaves no trace, so a faint prior holds it at zero.
    prior = np.diag([1.0, 0.0, 1.0]) / (abs(design[:, 1] @ wanted) / (design[:, 1] @ design[:, 1]) + 1e-9) ** 2
    thrust: Floats = np.linalg.solve(design.T @ design + prior, design.T @ wanted)
    return thrust if el.length(wanted - design @ thrust) ** 2 < _FITS_CHI2 else None


def impulse_between(
    start_us: int, stop_us: int, without: Floats, after: Floats, within_km: float = _SAME_PLACE_KM
) -> Burn | None:
    """The impulse within a span that turns one state at its end into another, if their orbits meet in it."""
    gap_s = (stop_us - start_us) / SECOND_US
    back_s = gap_s / 2
    for _ in range(3):
        both = coast(np.column_stack([without, after]), np.full(2, -back_s))
        apart_km, delta_v_km_s = np.split(both[:, 1] - both[:, 0], 2)
        if not 1e3 * el.length(delta_v_km_s) > _LEAST_M_S:
            return None
        back_s = float(np.clip(back_s + apart_km @ delta_v_km_s / (delta_v_km_s @ delta_v_km_s), 0.0, gap_s))
    if el.length(apart_km) > within_km:
        return None
    radial, along, cross = (1e3 * el.orbit_axes(both[:, :1])[:, :, 0] @ delta_v_km_s).tolist()
    return Burn(stop_us - round(back_s * SECOND_US), (radial, along, cross))


def _merged(pieces: Iterator[_Piece]) -> list[_Piece]:
    """Neighbours with the same thrust are one burn."""
    merged: list[_Piece] = []
    for piece in pieces:
        if merged and (last := merged[-1]).start_us < last.stop_us == piece.start_us < piece.stop_us:
            before, after = (one.delta_v_m_s / (one.stop_us - one.start_us) for one in (last, piece))
            if el.length(after - before) < _SAME_THRUST_SHARE * el.length(before):
                merged[-1] = _Piece(last.start_us, piece.stop_us, last.delta_v_m_s + piece.delta_v_m_s)
                continue
        merged.append(piece)
    return merged


def _burn_of(piece: _Piece) -> Burn:
    radial, along, cross = piece.delta_v_m_s.tolist()
    if piece.impulse_us is not None:
        return Burn(piece.impulse_us, (radial, along, cross))
    return Burn(piece.start_us, (radial, along, cross), "rtn", (piece.stop_us - piece.start_us) / SECOND_US)


def joined(burns: list[Burn]) -> tuple[Burn, ...]:
    """The burns of spans that were measured apart, with a thrust that runs through several as one."""
    pieces = (
        _Piece(one.epoch_us, one.end_us, np.array(one.delta_v_m_s), None if one.duration_s else one.epoch_us)
        for one in burns
    )
    return tuple(map(_burn_of, _merged(pieces)))
