"""The fit of one arc, with a loss that bad fixes cannot pull."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from tlecast.fitting.differential_correction import Fit, Samples, fit_elements
from tlecast.fitting.fitted_tle import fit_samples, samples_of
from tlecast.numerics.arrays import Floats, Ints
from tlecast.orbit.arc import turn_rate_rad_s
from tlecast.orbit.elements import length
from tlecast.orbit.models.model import sgp4_record, sgp4_track
from tlecast.orbit.time import SECOND_US

# All are by trial on simulated GNSS fixes and on precise orbits, whose worst miss is under four medians.
_HUBER_MEDIANS = 3.0
_BAD_MEDIANS = 5.0
_LEAST_BAD_KM = 0.1
_NEIGHBOURS, _NEIGHBOURS_ASIDE = 9, 25
"""A miss that these share is SGP4's own, or a burn's. Such misses lie along the track, and seldom beside it."""
_MOST_ROUNDS = 8
_CORRELATED_RAD = 0.6
"""SGP4's error changes little in this much of an orbit, so all the states within it count as one."""
_UNEVEN = 4.0
_GOOD_SPEED_KM_S = 1e-4
"""Velocities that are noisier than this count for less."""


@dataclass
class ArcFit:
    rows: Ints
    """Those that were kept."""
    samples: Samples
    fit: Fit
    offsets_km: Floats
    """The fit's position less each sample's."""


def robust_fit(
    epochs_us: Ints, teme: Floats, rows: Ints, tle_epoch_us: int, prior: tuple[float, float], speed_noise_km_s: float
) -> ArcFit:
    """Least squares over `rows`. Where a few miss by far more than the rest, Huber's loss, and without the bad fixes.

    `prior` is B* and its standard deviation. With an infinite `speed_noise_km_s`, the velocities only start the fit.
    """

    def samples_for(rows: Ints, trust: Floats | None = None) -> Samples:
        states = teme.take(rows, 1)
        weights = _spacing_weights(epochs_us[rows], states)
        if trust is not None:
            weights = trust if weights is None else weights * trust
        samples = samples_of(epochs_us[rows], states, tle_epoch_us, weights)
        if samples.velocity_s and len(rows) > 2 and speed_noise_km_s:
            samples = replace(samples, velocity_s=samples.velocity_s / np.hypot(1, speed_noise_km_s / _GOOD_SPEED_KM_S))
        return samples

    def result(rows: Ints, samples: Samples, fit: Fit) -> ArcFit:
        return ArcFit(rows, samples, fit, offsets_of(fit, samples) if fit.offsets_km is None else fit.offsets_km)

    samples = samples_for(rows)
    found = result(rows, samples, fit_samples(samples, *prior))
    trust = np.ones(len(rows))
    for _ in range(_MOST_ROUNDS if len(rows) >= _NEIGHBOURS else 0):
        misses_km = length(found.offsets_km)
        usual_km = max(float(np.sort(misses_km)[len(misses_km) // 2]), _LEAST_BAD_KM / _BAD_MEDIANS)
        if not misses_km.max() > _BAD_MEDIANS * usual_km:
            break
        aside_km = aside_of(found.offsets_km, found.samples.teme)
        good = misses_km <= _BAD_MEDIANS * np.maximum(_around(misses_km, _NEIGHBOURS), usual_km)
        good &= aside_km <= _BAD_MEDIANS * np.maximum(_around(aside_km, _NEIGHBOURS_ASIDE), usual_km)
        before, trust = trust, np.sqrt(_HUBER_MEDIANS / np.maximum(misses_km / usual_km, _HUBER_MEDIANS))[good]
        if good.all() and abs(trust - before).max() < 0.05:
            break
        samples = samples_for(found.rows[good], trust)
        samples.propagations = found.samples.propagations
        found = result(found.rows[good], samples, fit_elements(samples, found.fit, *prior))
    return found


def offsets_of(fit: Fit, samples: Samples) -> Floats:
    """The fit's position less each sample's, in km."""
    track = sgp4_track(sgp4_record(fit.elements, fit.bstar, samples.tle_epoch_us), samples.dates)
    return track[:3] - samples.teme[:3]


def aside_of(offsets_km: Floats, teme: Floats) -> Floats:
    """How much of each offset does not lie along the track."""
    ahead = teme[3:] / length(teme[3:])
    return length(offsets_km - ahead * (offsets_km * ahead).sum(0))


def _around(misses_km: Floats, count: int) -> Floats:
    """The usual miss of the `count` states nearest to each; a little under their median, since many may be bad."""
    count = min(count, len(misses_km))
    usual_km = np.sort(sliding_window_view(misses_km, count))[:, 2 * count // 5]
    return np.pad(usual_km, (count // 2, (count - 1) // 2), "edge")


def _spacing_weights(epochs_us: Ints, teme: Floats) -> Floats | None:
    """Weights by the time that each state stands for, so that a burst of fixes cannot outvote a day; None if even."""
    steps_s = np.minimum(np.diff(epochs_us) / SECOND_US, _CORRELATED_RAD / turn_rate_rad_s(teme[:, 0]))
    shares = np.append(steps_s, steps_s[-1]) + np.append(steps_s[0], steps_s)
    return np.sqrt(shares / shares.mean()) if shares.max() > _UNEVEN * shares.min() else None
