"""The least-squares fit of rows that are already chosen and edited."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from tlecast.fitting.differential_correction import Fit, Samples, semi_major_axis_km
from tlecast.fitting.fitted_tle import fit_samples, samples_of
from tlecast.numerics.arrays import Bools, Floats, Ints
from tlecast.orbit.arc import turn_rate_rad_s
from tlecast.orbit.elements import MOTION, length
from tlecast.orbit.models.model import sgp4_record, sgp4_track
from tlecast.orbit.time import MINUTE_US, SECOND_US, julian

_CORRELATED_RAD = 0.6
"""SGP4's error changes little in this much of an orbit, so all the states within it count as one."""
_UNEVEN = 4.0
_GOOD_SPEED_KM_S = 1e-4
"""Velocities that are noisier than this count for less."""
_SGP4_SHARE, _SGP4_AXIS_SHARE, _MEAN_AXIS_SHARE = 2.5e-4, 4e-5, 1.1e-5
"""SGP4's own errors, by trial on precise orbits: in position, in the semi-major axis, and in its mean."""
_EXACT_SHARE, _TELLING_ROWS = 2e-5, 20
"""So many positions, followed this closely, show a burn sooner than noisy velocities do."""
_STRAY_MEDIANS, _STRAY_SHARE = 6.0, 5e-5


@dataclass
class ArcFit:
    samples: Samples
    fit: Fit
    teme: Floats
    """The fit's state at each sample."""

    @cached_property
    def miss_shares(self) -> Floats:
        """Each sample's miss in position, as a share of its radius."""
        return length(self.teme[:3] - self.samples.teme[:3]) / length(self.teme[:3])

    def shares_missed(self, epochs_us: Ints, teme: Floats) -> Floats:
        """The same for other states."""
        flown = sgp4_track(sgp4_record(self.fit.elements, self.fit.bstar, self.samples.tle_epoch_us), julian(epochs_us))
        return length(flown[:3] - teme[:3]) / length(flown[:3])

    def strays(self, by_velocity_too: bool) -> Bools:
        """The samples that it misses by far more than the others, and by enough to matter."""
        speed_shares = length(self.teme[3:] - self.samples.teme[3:]) / length(self.teme[3:])
        shares = np.array([self.miss_shares, by_velocity_too * speed_shares])
        return np.asarray((shares > np.maximum(_STRAY_MEDIANS * np.median(shares, 1), _STRAY_SHARE)[:, None]).any(0))

    def is_calm(self) -> bool:
        """Whether it follows the samples too well for a burn of 0.1 m/s to hide, but in their last quarter orbit."""
        if not (worst_share := self.miss_shares.max()) < _SGP4_SHARE:
            return False
        excess = semi_major_axis_km(self.samples.teme.T) / semi_major_axis_km(self.teme.T) - 1.0
        if worst_share < _EXACT_SHARE and len(excess) > _TELLING_ROWS:
            return bool(abs(excess).max() < _SGP4_AXIS_SHARE + _STRAY_MEDIANS * np.median(abs(np.diff(excess))))
        # A burn steps the semi-major axis. SGP4's error in that is as large, but averages out in half an orbit.
        epochs_us, half_us = self.samples.epochs_us, np.pi / self.fit.elements[MOTION] * MINUTE_US
        starts_us = np.minimum(epochs_us, epochs_us[-1] - half_us)
        first, end = np.searchsorted(epochs_us, starts_us), np.searchsorted(epochs_us, starts_us + half_us, "right")
        sums = np.append(0.0, excess.cumsum())
        return bool(
            abs(excess).max() < _SGP4_AXIS_SHARE
            and (abs(sums[end] - sums[first]) < _MEAN_AXIS_SHARE * (end - first)).all()
        )


def arc_fit(
    epochs_us: Ints, teme: Floats, tle_epoch_us: int, prior: tuple[float, float], speed_noise_km_s: float
) -> ArcFit:
    """`prior` is B* and its standard deviation. Velocities of infinite noise only start the fit."""
    samples = samples_of(epochs_us, teme, tle_epoch_us, _spacing_weights(epochs_us, teme))
    if samples.velocity_s and len(epochs_us) > 2 and speed_noise_km_s:
        samples = replace(samples, velocity_s=samples.velocity_s / np.hypot(1, speed_noise_km_s / _GOOD_SPEED_KM_S))
    fit = fit_samples(samples, *prior)
    return ArcFit(samples, fit, sgp4_track(sgp4_record(fit.elements, fit.bstar, tle_epoch_us), samples.dates))


def _spacing_weights(epochs_us: Ints, teme: Floats) -> Floats | None:
    """Weights by the time that each state stands for, so that a burst of fixes cannot outvote a day; None if even."""
    steps_s = np.minimum(np.diff(epochs_us) / SECOND_US, _CORRELATED_RAD / turn_rate_rad_s(teme[:, 0]))
    shares = np.append(steps_s, steps_s[-1]) + np.append(steps_s[0], steps_s)
    return np.sqrt(shares / shares.mean()) if shares.max() > _UNEVEN * shares.min() else None
