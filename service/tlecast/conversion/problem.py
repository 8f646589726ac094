"""A batch of states to be matched, as equations for the Newton engine."""

from dataclasses import dataclass, field

import numpy as np

from tlecast.conversion.element_sets import CLASSICAL, ElementSetKind
from tlecast.numerics.arrays import Bools, Floats, Ints
from tlecast.numerics.newton import CONVERGED_M, Equations, Scheme, Trace, newton
from tlecast.orbit import elements as el
from tlecast.orbit.models.model import Model


@dataclass
class Problem:
    """Find mean elements at `epochs_us` that `model` turns into `states` after `minutes`."""

    model: Model
    states: Floats
    drag: Floats
    epochs_us: Ints
    minutes: Floats
    trace: Trace | None = None

    sense: Floats = field(init=False)
    osculating: Floats = field(init=False)
    """Equinoctial."""
    elements: Floats = field(init=False)
    """The best classical mean elements so far, with their miss in m and m/s."""
    miss: Floats = field(init=False)
    iterations: Ints = field(init=False)
    propagations: Ints = field(init=False)

    def __post_init__(self) -> None:
        count = len(self.minutes)
        self.sense = el.sense_of(self.states)
        self.osculating = el.equinoctial_from_state(self.states, self.sense)
        self.elements, self.miss = np.full((6, count), np.nan), np.full((2, count), np.inf)
        self.iterations, self.propagations = np.zeros(count, np.int64), np.zeros(count, np.int64)

    @property
    def converged(self) -> Bools:
        # The margin covers a reader who takes the elements through degrees and back.
        return np.asarray(np.maximum(self.miss[0], self.miss[1]) < 0.99 * CONVERGED_M)

    def propagate(self, elements: Floats, rows: Ints) -> Floats:
        self.propagations += np.bincount(rows, minlength=len(self.minutes))
        return self.model.states(elements, self.drag.take(rows, 1), self.epochs_us[rows], self.minutes[rows])

    def miss_of(self, states: Floats, rows: Ints) -> Floats:
        offset = states - self.states.take(rows, 1)
        return np.asarray(1e3 * np.sqrt((offset * offset).reshape(2, 3, -1).sum(1)))

    def equations(self, element_set: ElementSetKind) -> Equations:
        """Residuals in osculating elements, which are nearly linear in the mean ones."""

        def equinoctial(x: Floats, rows: Ints) -> Floats:
            sense = self.sense[rows]
            states = self.propagate(element_set.to_classical(x, sense), rows)
            residuals = el.equinoctial_from_state(states, sense) - self.osculating.take(rows, 1)
            residuals[5] = el.wrapped(residuals[5])
            return np.concatenate([residuals, self.miss_of(states, rows)])

        def classical(x: Floats, rows: Ints) -> Floats:
            states = self.propagate(element_set.to_classical(x, self.sense[rows]), rows)
            residuals = el.classical_from_state(states) - el.classical_from_state(self.states[:, rows])
            return np.concatenate([el.wrapped(residuals), self.miss_of(states, rows)])

        return classical if element_set is CLASSICAL else equinoctial

    def weights(self, rows: Ints) -> Floats:
        """An error in mean motion reaches the longitude multiplied by the angle flown."""
        weights = np.ones((6, len(rows)))
        weights[5] /= 1.0 + abs(self.minutes[rows]) * np.exp(self.osculating[0, rows])
        return weights

    def attempt(
        self, element_set: ElementSetKind, scheme: Scheme, x: Floats, rows: Ints, weights: Floats | None = None
    ) -> Floats:
        """Iterate from `x`, keep what beats the best so far, and return where each start ended."""
        weights = self.weights(rows) if weights is None else weights
        roots = newton(self.equations(element_set), x, rows, scheme, weights, self.trace)
        np.add.at(self.iterations, rows, roots.iterations)
        self.offer(element_set.to_classical(roots.x, self.sense[rows]), roots.miss, rows)
        return roots.x

    def consider(self, elements: Floats, rows: Ints) -> None:
        self.offer(elements, self.miss_of(self.propagate(elements, rows), rows), rows)

    def offer(self, elements: Floats, miss: Floats, rows: Ints) -> None:
        valid = (elements[el.INC] >= 0.0) & (elements[el.INC] <= np.pi)
        distance = np.where(valid, self._distance(miss, rows), np.nan)
        nearer = np.flatnonzero(distance < self._distance(self.miss[:, rows], rows))
        if len(nearer) > 1:
            # Of several offers for one problem the nearest is written last, and of roots the least tilted.
            tilt = el.tilt_of(elements[el.INC], self.sense[rows])
            nearer = nearer[np.lexsort((tilt[nearer], distance[nearer]))[::-1]]
        self.elements[:, rows[nearer]], self.miss[:, rows[nearer]] = elements[:, nearer], miss[:, nearer]

    def _distance(self, miss: Floats, rows: Ints) -> Floats:
        """Metres, with velocity counted over one radian of the orbit. All roots tie."""
        distance = np.hypot(miss[0], miss[1] * 60.0 * np.exp(-self.osculating[0, rows]))
        return np.where(np.maximum(miss[0], miss[1]) < CONVERGED_M / 10, 0.0, distance)
