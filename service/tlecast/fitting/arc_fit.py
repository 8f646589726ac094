"""The least-squares fit of rows that are already chosen and edited."""

from dataclasses import dataclass, replace

import numpy as np

from tlecast.fitting.differential_correction import Fit, Samples
from tlecast.fitting.fitted_tle import fit_samples, samples_of
from tlecast.numerics.arrays import Floats, Ints
from tlecast.orbit.arc import turn_rate_rad_s
from tlecast.orbit.models.model import sgp4_record, sgp4_track
from tlecast.orbit.time import SECOND_US

_CORRELATED_RAD = 0.6
"""SGP4's error changes little in this much of an orbit, so all the states within it count as one."""
_UNEVEN = 4.0
_GOOD_SPEED_KM_S = 1e-4
"""Velocities that are noisier than this count for less."""


@dataclass
class ArcFit:
    samples: Samples
    fit: Fit
    teme: Floats
    """The fit's state at each sample."""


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
