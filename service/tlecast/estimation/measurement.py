"""Kalman's measurement update, with long tails. A measurement may also be nonsense, or right under another label."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tlecast.estimation.fates import Fate
from tlecast.estimation.hypotheses import Bank
from tlecast.estimation.model import HEIGHT_BIAS, ORBIT, PERIODIC, SIZE, SLOW
from tlecast.estimation.observations import Observation
from tlecast.estimation.readings import Reading
from tlecast.numerics.arrays import Floats
from tlecast.orbit import elements as el
from tlecast.prediction.state_transition import LOG_MOTION, LONGITUDE, difference, with_partials

_TAILS = {1.0: 0.95, 3.0: 0.04, 15.0: 0.01}
"""Multiples of a feed's usual error, and how often each comes."""
_WILD, _LEAST_WILD = 100.0, np.repeat([0.3, 3e-4], 3)
_WILD_SHARE, _WILD_AGAIN_SHARE = 3e-4, 0.01
"""A wild fix is so many times further off, and at least so many km and km/s. A feed that has had one has more."""
_ASTRAY_KM = np.array([6.0, 60.0])
"""Errors of a position whose velocity is good."""
_NONSENSE_RAD = np.array([3e-3, 5e-2, 1.0])
"""Errors in every element that have nothing to do with the feed's noise."""
_MISREAD_SHARE, _AGAIN_SHARE = 1e-3, 0.3
"""How often a state has a given wrong label; and how often just after one that had it too."""
_OLD_LABEL_ODDS = 10.0
"""Where a feed changes its label, the old one is this much likelier to be the true one."""
_CLOCK_SPREAD = 10.0
"""A clock may be off by any amount, so any one amount is unlikely."""
_SURPRISE_CHI2 = 30.0
_BENDS = np.array([4e-5, 1e-4, 1e-4, 1e-4, 1e-4, 1e-4])
"""The linear model's error in each element for each radian of lead: gravity beyond J2 is met at another phase."""
_J2_BEND = 2e-3
LEAST_NOISE, MOST_NOISE = np.array([3e-5, 3e-8]), np.array([10.0, 0.03])
_LEAST_LEARNING = 0.015
"""The noise follows about the last ten measurements."""
_LASTING_SHARE = 0.25
"""Of the variance of a fix, what averaging over minutes does not lessen."""


class Measurement:
    """A state as steady elements, against the track's at its epoch."""

    def __init__(self, seen: Observation, track: Floats, sense: float, flown_rad: float) -> None:
        """`flown_rad` is the angle since the measurement before."""
        teme = np.array(seen.teme)
        elements, per_state = with_partials(teme[:, None], sense)
        self.seen, self._track, self._flown_rad = seen, track, flown_rad
        self.is_orbit = bool(np.isfinite(per_state).all() and abs(elements[3:5]).max() < 10.0)
        """An ellipse that runs about the same way round as the track."""
        self.departure = difference(elements[:, 0], track) if self.is_orbit else np.full(6, math.pi)
        self.per_state = J = per_state[0] if self.is_orbit else np.eye(6)
        self.H = np.zeros((6, SIZE))
        self.H[:, ORBIT] = self.H[:, PERIODIC] = np.eye(6)
        if not seen.is_table_row:
            self.H[:, SLOW], self.H[:, HEIGHT_BIAS] = J[:, :3], J[:, :3] @ teme[:3] / el.length(teme[:3])
        self.variance_share = _LASTING_SHARE + (1.0 - _LASTING_SHARE) / seen.count
        self.given = np.zeros((6, 6)) if seen.covariance is None else J @ np.reshape(seen.covariance, (6, 6)) @ J.T

    def R(self, bank: Bank) -> Floats:
        """The noise that the feed has shown, and what the sender owns to."""
        J = self.per_state * (not self.seen.is_table_row)
        return np.asarray(self.variance_share * (J * np.repeat(bank.noise**2, 3, axis=1)[:, None] @ J.T + self.given))

    def misses(self, bank: Bank, elements: Floats | None = None) -> Floats:
        departure = self.departure if elements is None else difference(elements, self._track)
        misses: Floats = departure - bank.mean @ self.H.T
        misses[:, LONGITUDE] = el.wrapped(misses[:, LONGITUDE])
        return misses

    def with_bends(self, bank: Bank) -> Floats:
        """The covariance, with what the linear model errs by so far from the track."""
        sigmas = np.sqrt(abs(np.einsum("hii->hi", bank.covariance[:, ORBIT, ORBIT])))
        far = np.minimum(
            abs(bank.mean[:, ORBIT]) + 3.0 * sigmas, np.maximum(abs(self.departure), abs(bank.mean[:, ORBIT]))
        )
        lead, rest = far[:, LONGITUDE, None], far[:, :LONGITUDE].max(1)[:, None]
        bends = _BENDS * lead + (np.arange(6) != LOG_MOTION) * (_J2_BEND * (lead**2 + rest) + lead * rest)
        covariance = bank.covariance.copy()
        np.einsum("hii->hi", covariance)[:, ORBIT] += min(self._flown_rad, 1.0) ** 2 * bends**2
        return covariance

    def surprises(self, bank: Bank) -> bool:
        """Whether it lies beyond the usual errors of the likeliest hypothesis."""
        best = bank[[bank.best]]
        S, (miss,) = (self.H @ best.covariance @ self.H.T + self.R(best))[0], self.misses(best)
        return not miss @ np.linalg.solve(_regular(S), miss) < _SURPRISE_CHI2


def _regular(S: Floats) -> Floats:
    return S * (1.0 + 1e-11 * np.eye(6))


def _log_density(misses: Floats, S: Floats) -> Floats:
    """Of Gaussians, but for their common factor.

    This is Gauss's elimination on all at once. LAPACK would take them one by one, which is five times slower.
    """
    rows = np.empty((7, 6, *S.shape[:-2]))
    rows[:6], rows[6] = np.moveaxis(_regular(S), (-2, -1), (0, 1)), np.moveaxis(misses, -1, 0)
    for k in range(5):
        rows[k + 1 :, k + 1 :] -= rows[k + 1 :, k, None] * (rows[k, k + 1 :] / rows[k, k])
    variances = rows[range(6), range(6)]
    return np.asarray(-(abs((rows[6] ** 2 / variances).sum(0)) + np.log(abs(variances)).sum(0)) / 2)


class Update(NamedTuple):
    bank: Bank
    reading: Reading | None
    """The other reading that fits best."""


def updated(
    bank: Bank, seen: Measurement, readings: Sequence[Reading], usual: Sequence[tuple[str, str]], used: int
) -> Update:
    """The hypotheses after a measurement. `usual` holds the labels of the `used` measurements before it."""
    H, P, R, misses = seen.H, seen.with_bends(bank), seen.R(bank), seen.misses(bank)
    HP, tails = H @ P, np.square(list(_TAILS))
    HPH = HP @ H.T
    wild = _WILD**2 * R + seen.per_state * _LEAST_WILD**2 @ seen.per_state.T
    astray = 4.0 * R[:, None] + _ASTRAY_KM[:, None, None] ** 2 * (seen.per_state[:, :3] @ seen.per_state[:, :3].T)
    noises = np.concatenate([tails[:, None, None] * R[:, None], wild[:, None], astray], axis=1)
    fits = _log_density(misses[:, None], HPH[:, None] + noises)
    fits[:, : len(tails)] += np.log(list(_TAILS.values()))
    wild_odds = np.log(_WILD_SHARE + _WILD_AGAIN_SHARE * (bank.fates == Fate.WILD).sum(1, keepdims=True))
    fits[:, len(tails) :] += wild_odds
    nonsense = -(misses**2).sum(1)[:, None] / (2 * _NONSENSE_RAD**2) - 6 * np.log(_NONSENSE_RAD) + wild_odds
    misread = [_misread(bank, seen, one, HPH + 2.0 * R, usual) for one in readings]
    logs = np.column_stack([fits if seen.is_orbit else np.full_like(fits, -np.inf), nonsense, *misread])
    wilds = [Fate.WILD] * (1 + len(_ASTRAY_KM) + len(_NONSENSE_RAD))
    fates = np.array([*[Fate.USED] * len(tails), *wilds, *(one.fate for one in readings)])

    # Each hypothesis takes the measurement for what it most likely is.
    choice = logs.argmax(1)
    is_used, R = fates[choice] == Fate.USED, tails[np.minimum(choice, len(tails) - 1), None, None] * R
    inverse = np.linalg.inv(_regular(HPH + R)) * is_used[:, None, None]
    Kt = inverse @ HP
    K = Kt.swapaxes(1, 2)
    # Joseph's form, which keeps the covariance positive: (I - K H) P (I - K H)' + K R K'.
    P -= K @ HP
    P -= (P @ H.T - K @ R) @ Kt
    after = replace(
        bank,
        mean=bank.mean + (K @ misses[..., None])[..., 0],
        covariance=(P + P.swapaxes(1, 2)) / 2,
        log_weight=bank.log_weight + np.logaddexp.reduce(logs, 1),
        noise=_learnt_noise(bank, seen, misses, inverse, used),
        fates=np.column_stack([bank.fates[:, 1:], fates[choice]]),
    )
    best = int(np.argmax([(bank.log_weight + one).max() for one in misread])) if readings else None
    return Update(after, None if best is None else readings[best])


def _misread(bank: Bank, seen: Measurement, reading: Reading, S: Floats, usual: Sequence[tuple[str, str]]) -> Floats:
    """The logarithm of the chance that it has this wrong label, times the likelihood of its numbers then."""
    share = np.where(bank.fates[:, -1] == reading.fate, _AGAIN_SHARE, _MISREAD_SHARE)
    if reading.labels in usual and seen.seen.labels not in usual:
        share[:] = _OLD_LABEL_ODDS
    if reading.fate == Fate.WRONG_SATELLITE:
        return np.asarray(np.log(share) - 6 * math.log(reading.sigma))
    misses, S = seen.misses(bank, reading.elements), S + reading.sigma**2 * np.eye(6)
    if reading.spread_rad:
        S = S + np.diag(np.eye(6)[LONGITUDE]) * (_CLOCK_SPREAD * reading.spread_rad) ** 2
    return np.asarray(np.log(share) + _log_density(misses, S))


def _learnt_noise(bank: Bank, seen: Measurement, misses: Floats, inverse: Floats, used: int) -> Floats:
    """The noise in position and that in velocity each climb the slope of the likelihood."""
    J = seen.per_state * (not seen.seen.is_table_row)
    pull = (misses[:, None] @ inverse @ J)[:, 0]
    slope = (pull**2 - (inverse @ J * J).sum(1)).reshape(-1, 2, 3).sum(2) * seen.variance_share * bank.noise**2
    step = max(_LEAST_LEARNING, 1.0 / (6.0 * (used + 1)))
    return np.asarray(np.clip(bank.noise * np.exp(step * np.clip(slope, -3.0, 6.0)), LEAST_NOISE, MOST_NOISE))
