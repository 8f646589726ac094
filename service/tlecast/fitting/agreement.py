"""Whether two states of a series agree, given the noise that the series itself shows."""

from dataclasses import dataclass, field

import numpy as np

from tlecast.fitting.maneuver_detection import THRUST_RAD, Mismatches, mismatches
from tlecast.numerics.arrays import Bools, Floats, Ints
from tlecast.orbit.arc import turn_rate_rad_s
from tlecast.orbit.elements import length
from tlecast.orbit.iers import Iers
from tlecast.orbit.time import SECOND_US

# The limits are by trial, on a receiver's real fixes and on simulated ones with up to 30% of them bad.
_BAD_SIGMAS = 6.0
_LOW_SHARE, _LOW_SIGMAS = 0.3, 0.385
"""30% of a normal variable's values lie within 0.385 sigma."""
_MEDIAN_SIGMAS = 0.6745
_HIGH_SHARE, _HIGH_SIGMAS = 0.9, 1.645
_LEAST_PAIRS, _LEAST_PAIRS_FOR_TAILS = 5, 40
_SPANS_PER_THRUST = 3
_USUAL_SPEED_NOISE_KM_S = 5e-5
"""A GNSS receiver's, for states too few to show their own."""
_PER_SPEED_SHARE = np.array([3.0, 2.0, 2.0, 1.0, 1.0, 2.0])
"""By Gauss's equations, the most that a change of velocity does to each element, for each share of the speed."""
_LOG_N, _LONGITUDE = 0, 5


@dataclass
class Judge:
    """Compares rows of TEME states at rising epochs."""

    epochs_us: Ints
    teme: Floats
    bstar: float
    iers: Iers
    noise: Floats = field(default_factory=lambda: np.zeros(6))
    """The standard deviation of a pair's mismatch in each equinoctial element."""

    def __post_init__(self) -> None:
        steps_rad = np.diff(self.epochs_us) / SECOND_US * turn_rate_rad_s(self.teme[:, 1:])
        self.angles_rad = np.concatenate([[0.0], steps_rad.cumsum()])

    @property
    def speed_noise_km_s(self) -> float:
        """The noise in one component of one velocity."""
        return float(self.noise[_LOG_N] / _PER_SPEED_SHARE[_LOG_N] * length(self.teme[3:]).mean() / np.sqrt(2.0))

    def spread_out(self, rows: Ints) -> Ints:
        """The rows, thinned so that a burst of close fixes counts for no more than its time."""
        return rows[np.flatnonzero(np.diff(self.angles_rad[rows] // (THRUST_RAD / _SPANS_PER_THRUST), prepend=-1.0))]

    def spans(self, rows: Ints) -> tuple[Ints, Ints]:
        """Overlapping pairs of rows as far apart as a gentle burn needs to show, with other rows between them."""
        starts = self.spread_out(rows)
        stops = np.searchsorted(self.angles_rad[rows], self.angles_rad[starts] + THRUST_RAD) - 1
        is_span = stops > np.searchsorted(rows, starts) + 1
        return starts[is_span], rows[stops[is_span]]

    def pairs_for_noise(self, rows: Ints) -> tuple[Ints, Ints]:
        """Spans and long steps. A receiver's errors change slowly, so close fixes hide them."""
        starts, stops = self.spans(rows)
        long = np.flatnonzero(np.diff(self.angles_rad[rows]) > THRUST_RAD / 2)
        return np.append(starts, rows[long]), np.append(stops, rows[long + 1])

    def compare(self, earlier: Ints, later: Ints) -> Mismatches:
        epochs_us, teme = self.epochs_us, self.teme
        return mismatches(epochs_us[earlier], teme[:, earlier], epochs_us[later], teme[:, later], self.bstar, self.iers)

    def breaks(self, pairs: Mismatches, noise: Floats | None = None) -> Bools:
        bar = _BAD_SIGMAS * (self.noise if noise is None else noise)
        allowed = pairs.allowed**2 + bar[:, None] ** 2
        allowed[_LONGITUDE] += (bar[_LOG_N] * pairs.flown_rad) ** 2
        return np.asarray(pairs.judged & ~(pairs.size**2 <= allowed).all(0))

    def agree(self, earlier: Ints, later: Ints) -> Bools:
        pairs = self.compare(earlier, later)
        return np.asarray(pairs.judged & ~self.breaks(pairs))

    def assume(self, speed_noise_km_s: float) -> None:
        """Raise the noise to what this much, in each component of each velocity, would give."""
        share = np.sqrt(2.0) * speed_noise_km_s / length(self.teme[3:]).mean()
        self.noise = np.maximum(self.noise, share * _PER_SPEED_SHARE)

    def learn(self, pairs: Mismatches) -> None:
        """Raise the noise to what these pairs show, apart from those that break."""
        sizes = pairs.size[:, pairs.judged]
        if (count := sizes.shape[1]) < _LEAST_PAIRS:
            self.assume(_USUAL_SPEED_NOISE_KM_S if len(self.epochs_us) <= _LEAST_PAIRS else 0.0)
            return
        # Few pairs can make the noise look smaller than it is.
        margin = 1.0 + _LEAST_PAIRS / count
        low = np.sort(sizes)[:, int(_LOW_SHARE * count)] * (margin / _LOW_SIGMAS)
        if np.isfinite(low).all():
            usual = np.sort(pairs.size[:, pairs.judged & ~self.breaks(pairs, 1.5 * low)])
            if usual.size:
                self.noise = np.maximum(self.noise, usual[:, usual.shape[1] // 2] * (margin / _MEDIAN_SIGMAS))

    def learn_tails(self, pairs: Mismatches) -> None:
        """Raise the noise to what the larger mismatches show. Burns are rare, so what happens often is noise."""
        sizes = pairs.size[:, pairs.judged & np.isfinite(pairs.size).all(0)]
        if (count := sizes.shape[1]) >= _LEAST_PAIRS_FOR_TAILS:
            self.noise = np.maximum(self.noise, np.sort(sizes)[:, int(_HIGH_SHARE * count)] / _HIGH_SIGMAS)
