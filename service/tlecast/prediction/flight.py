"""Flying an estimate away from its epoch, through the planned burns, with the error that it should expect."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields
from itertools import pairwise

import numpy as np

from tlecast.numerics.arrays import Floats
from tlecast.orbit import elements as el
from tlecast.orbit.burn import Burn, unit_vectors
from tlecast.prediction import forces
from tlecast.prediction.dynamics import Dynamics, Pushes, Track
from tlecast.prediction.estimation import Estimate
from tlecast.prediction.memory import Memory
from tlecast.prediction.state_transition import LOG_MOTION

BURN_SIZE_SHARE, BURN_POINTING_RAD = 0.02, 0.01
"""A burn's error in size and in direction, one sigma. These are assumed: round values for a calibrated thruster."""
_LEG_S = 26 * 3600.0
"""The linear model starts afresh this often, so that its corrections stay small. A day's schedule is one leg."""
_DECAY_S = 86400.0
_THINNING = 4
"""Hours that have passed are corrected on every fourth row, which moves the hours to come by under a metre."""
_REUSE_RAD = 5e-5
"""A remembered track serves while no element needs a larger correction: 350 m in low orbit, good to a metre."""
_LEAST_EXTENSION_S = 3600.0
"""A remembered track is extended by at least this, or a fast feed would cut it into seconds."""
_BURN_INTERPOLATION_M = 1.0
"""An arc coasts between its rows, which under an acceleration a errs by a h^2 / 8 for rows h apart."""


@dataclass
class Stretch:
    """The orbit between two changes of thrust, in the axes of `Dynamics`, and the errors of its positions."""

    seconds: Floats
    states: Floats
    variances_km2: Floats
    """From the estimate and from random accelerations."""
    burn_variances_km2: Floats
    """From the planned burns."""
    per_drag_km: Floats
    per_thrust_km: Floats
    """How far each position moves for 1 m^2/kg more drag, and for 1 km/s^2 more thrust."""

    @classmethod
    def joined(cls, parts: Sequence["Stretch"]) -> "Stretch":
        """The parts' rows in time order, with one row for each time."""
        rows = np.unique(np.concatenate([part.seconds for part in parts]), return_index=True)[1]
        return cls(*(np.hstack([getattr(part, field.name) for part in parts])[..., rows] for field in fields(cls)))


class Flight:
    """A satellite on its way from the epoch, forwards or backwards.

    It carries its state, that state's partials by the estimate's unknowns and by each burn's three errors,
    and the covariance that random accelerations have added.
    """

    def __init__(
        self, dynamics: Dynamics, estimate: Estimate, thrust_km_s2: float, memory: Memory, burns: Sequence[Burn] = ()
    ) -> None:
        self._thrust_km_s2, self._memory = thrust_km_s2, memory
        self._dynamics, self._estimate, self._burns = dynamics, estimate, burns
        self._spans_s = [dynamics.seconds_at(np.array([burn.epoch_us, burn.end_us])).tolist() for burn in burns]
        self._now_s, self._state = 0.0, dynamics.state + estimate.unknowns[:6]
        self._partials = np.eye(6, len(estimate.unknowns) + 3 * len(burns))
        self._noise = np.zeros((6, 6))
        self._recalled = False
        self.ended = False
        """The satellite has re-entered."""
        self.unit_decay_per_s = 0.0
        """The rate of ln n over the first day, for a drag of 1 m^2/kg."""

    def stretches(self, stop_s: float, overrun_s: float, wanted_s: float = -math.inf) -> Iterator[Stretch]:
        """The orbit up to `stop_s`, cut wherever the thrust changes. The last stretch runs on by `overrun_s`.

        Before `wanted_s` the rows may be further apart.
        """
        cuts_s = sorted({moment_s for span_s in self._spans_s for moment_s in span_s if 0.0 < moment_s < stop_s})
        for start_s, end_s in pairwise([0.0, *cuts_s, round(stop_s + overrun_s, 6)]):
            burning = []
            for index, (ignition_s, cutoff_s) in enumerate(self._spans_s):
                if ignition_s == cutoff_s == start_s:
                    self._apply_impulse(index)
                elif ignition_s <= start_s < cutoff_s:
                    burning.append(index)
            legs = []
            while self._now_s != end_s and not self.ended:
                legs.append(self._leg(end_s, burning, wanted_s))
            yield Stretch.joined(legs)
            if self.ended:
                return

    def _delta_v_km_s(self, burn: Burn, state: Floats, from_teme: Floats) -> Floats:
        axes = from_teme.T if burn.axes == "teme" else unit_vectors(burn.axes, state)
        return np.asarray(np.array(burn.delta_v_m_s) / 1e3 @ axes)

    def _burn_columns(self, index: int) -> slice:
        first = len(self._estimate.unknowns) + 3 * index
        return slice(first, first + 3)

    def _apply_impulse(self, index: int) -> None:
        from_teme = self._dynamics.from_teme(np.array([self._now_s]))[0]
        delta_v = self._delta_v_km_s(self._burns[index], self._state, from_teme)
        self._state = np.concatenate([self._state[:3], self._state[3:] + delta_v])
        self._partials[3:, self._burn_columns(index)] = _burn_errors(delta_v)
        self._dynamics = self._dynamics.after_burn(self._state)

    def _leg(self, end_s: float, burning: list[int], wanted_s: float) -> Stretch:
        """Fly towards `end_s`, for one leg at most."""
        stop_s = round(min(max(end_s, self._now_s - _LEG_S), self._now_s + _LEG_S), 6)
        found = self._estimate.forces
        drag_m2_kg = forces.mean_drag_m2_kg(found, self._now_s, math.copysign(_LEG_S, stop_s))
        pushes = Pushes(drag_m2_kg, max(float(found[forces.SRP]), 0.0), self._thrust_km_s2)
        if burning:
            return self._burn(stop_s, pushes, burning)
        if track := self._memory.recall(self._now_s, [stop_s]):
            linear = forces.linearise(self._dynamics, _thinned(track, wanted_s), self._state)
            if abs(linear.offset + linear.per_force @ found).max() < _REUSE_RAD:
                self._recalled = True
                return self._corrected(linear, {})
        stops_s = [stop_s]
        if self._recalled and 0.0 < stop_s - self._now_s < _LEAST_EXTENSION_S:
            stops_s.append(round(stop_s + _LEAST_EXTENSION_S, 6))
        track = self._dynamics.fly(self._state, self._now_s, stops_s, pushes)
        self._memory.add(track)
        track = track.rows(abs(track.seconds) <= abs(stop_s))
        self.ended = track.seconds[-1] != stop_s
        return self._corrected(forces.linearise(self._dynamics, track, self._state), {})

    def _burn(self, stop_s: float, pushes: Pushes, burning: list[int]) -> Stretch:
        from_teme = self._dynamics.from_teme(np.array([self._now_s]))[0]

        def acceleration(index: int, state: Floats) -> Floats:
            return self._delta_v_km_s(self._burns[index], state, from_teme) / self._burns[index].duration_s

        def thrust(state: Floats) -> Floats:
            return np.asarray(sum(acceleration(index, state) for index in burning))

        thrust_m_s2 = 1e3 * sum(float(el.length(acceleration(index, self._state))) for index in burning)
        rows = math.ceil((stop_s - self._now_s) * math.sqrt(thrust_m_s2 / (8.0 * _BURN_INTERPOLATION_M)))
        stops_s = np.linspace(self._now_s, stop_s, max(rows, 1) + 1)[1:].tolist()
        track = self._dynamics.fly(self._state, self._now_s, stops_s, pushes, thrust)
        errors = {
            index: np.array([_burn_errors(acceleration(index, state)) for state in track.states.T]).T
            for index in burning
        }
        self.ended = track.seconds[-1] != stop_s
        leg = self._corrected(forces.linearise(self._dynamics, track, self._state), errors)
        self._dynamics = self._dynamics.after_burn(self._state)
        return leg

    def _corrected(self, linear: forces.Linearised, burn_errors: dict[int, Floats]) -> Stretch:
        """The track with the small forces added that it was flown without. The flight moves to its end."""
        estimate, count = self._estimate, len(self._estimate.unknowns)
        stm, track = linear.stm, linear.stm.track
        to_state = np.linalg.inv(stm.per_state).astype(np.float64)
        states = stm.displaced(linear.offset + linear.per_force @ estimate.forces, to_state)

        carried = to_state @ stm.transition
        partials = carried @ (stm.per_state[0] @ self._partials)
        partials[:, :, 6:count] += to_state @ linear.per_force
        for index, accelerations in burn_errors.items():
            partials[:, :, self._burn_columns(index)] += to_state @ stm.to_forces(accelerations)
        noise = estimate.process_noise_scale**2 * stm.to_noise(forces.process_noise_densities(track))
        noise = carried @ (noise + stm.per_state[0] @ self._noise @ stm.per_state[0].T) @ carried.swapaxes(1, 2)
        by_unknown, by_burn = partials[:, :3, :count], partials[:, :3, count:]
        variances = (by_unknown @ estimate.covariance * by_unknown).sum((1, 2))
        variances += np.trace(noise[:, :3, :3], axis1=1, axis2=2)

        if self._now_s < _DECAY_S and track.seconds[row := np.searchsorted(track.seconds[:-1], _DECAY_S)] > 0.0:
            decay = stm.per_state[row, LOG_MOTION] @ partials[row, :, 6 + forces.DRAG]
            self.unit_decay_per_s = float(decay / track.seconds[row])
        self._now_s, self._state = float(track.seconds[-1]), states[:, -1]
        self._partials, self._noise = partials[-1], noise[-1]
        if not self.ended and not np.isfinite(states).all():
            raise ArithmeticError("the satellite leaves its orbit of the Earth")
        per_drag, per_thrust = (el.length(by_unknown[:, :, 6 + force].T) for force in (forces.DRAG, forces.THRUST))
        return Stretch(
            track.seconds, states, np.maximum(variances, 0.0), (by_burn**2).sum((1, 2)), per_drag, per_thrust
        )


def _thinned(track: Track, until_s: float) -> Track:
    """The track with fewer rows before `until_s`. Each leg keeps both its ends."""
    kept = track.seconds >= until_s
    joins = np.flatnonzero(np.diff(track.seconds) == 0.0)
    kept[::_THINNING] = kept[joins] = kept[joins + 1] = kept[-1] = True
    return track.rows(kept)


def _burn_errors(push: Floats) -> Floats:
    """Three independent errors of a velocity change or an acceleration, as columns, each of one sigma."""
    size = float(el.length(push))
    along = np.outer(push, push) / size if size else np.zeros((3, 3))
    return BURN_SIZE_SHARE * along + BURN_POINTING_RAD * (size * np.eye(3) - along)
