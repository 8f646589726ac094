"""The hypotheses: each a weight, a Gaussian over the state, a kind of feed and of weather, and a story."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray

from tlecast.estimation import model
from tlecast.estimation.model import DRAG, EXCESS, GAINED, PERIODIC, SLOW, STORM, THRUST, Transition
from tlecast.numerics.arrays import Bools, Floats, Ints

REMEMBERED_FATES = 16
"""So many measurements back, a change of mind still counts."""
SLOW_SHARE = 0.6
"""A feed's slow error of position, as a share of its quick one."""
_UNEVEN_AIR_SHARE = 0.15
_PLACES, _OPEN_PLACES = 3, 12
"""So many of each kind of event are kept, and so many of the heaviest whatever their kind."""
_LIGHTEST = -22.0
"""Against the heaviest, as a natural logarithm."""


class Maneuver(msgspec.Struct, frozen=True, array_like=True):
    """A burn or a spell of thrust, as one hypothesis has it."""

    after_us: int
    before_us: int | None
    """None while an unannounced thrust goes on."""
    size_m_s: float
    """About how large it is, in any direction."""
    planned_m_s: float | None = None
    """Along the track."""
    is_expected: bool = False
    """It went as planned, or the sender said that there had been one."""
    is_owed: bool = False
    """It was planned, and has not been flown yet."""
    along_m_s: float = 0.0
    sigma_m_s: float = 0.0
    """These two are still being estimated for the last of a story."""


Story = tuple[Maneuver, ...]


@dataclass
class Bank:
    """Hypotheses, by row."""

    mean: Floats
    covariance: Floats
    log_weight: Floats
    noise: Floats
    """The feed's error on each axis: of position in km, and of velocity in km/s."""
    weather: Floats
    """As shares of the drag: how far it wanders in a day, and the size of a storm."""
    roughness: Floats
    """Multiples of the random accelerations and of SGP4's periodic errors: how far the feed is from the force model."""
    event: Ints
    """The kind of its last event."""
    fates: Ints
    """Of the last measurements, the newest last."""
    stories: NDArray[np.object_]

    def __len__(self) -> int:
        return len(self.log_weight)

    def __getitem__(self, rows: Ints | Bools | list[int]) -> "Bank":
        return Bank(*(getattr(self, name)[rows] for name in _FIELDS))

    @staticmethod
    def joined(banks: Sequence["Bank"]) -> "Bank":
        return Bank(*(np.concatenate([getattr(bank, name) for bank in banks]) for name in _FIELDS))

    @property
    def best(self) -> int:
        return int(self.log_weight.argmax())

    @property
    def weights(self) -> Floats:
        weights = np.exp(self.log_weight - self.log_weight.max())
        return np.asarray(weights / weights.sum())

    @property
    def drag_m2_kg(self) -> Floats:
        """The size of the drag, which the weather scales with."""
        return np.asarray(np.sqrt((self.mean[:, DRAG] + self.mean[:, STORM]) ** 2 + self.covariance[:, DRAG, DRAG]))

    @property
    def thrust_km_s2(self) -> Floats:
        return np.asarray(np.sqrt((self.mean[:, THRUST] ** 2).sum(1)))

    def story(self, row: int) -> Story:
        """With what its last burn has achieved so far."""
        story: Story = self.stories[row]
        if not story:
            return story
        along_m_s, sigma_m_s = 1e3 * self.mean[row, GAINED], 1e3 * abs(self.covariance[row, GAINED, GAINED]) ** 0.5
        return *story[:-1], msgspec.structs.replace(story[-1], along_m_s=float(along_m_s), sigma_m_s=float(sigma_m_s))

    def set_state(self, state: int | slice, value: float, sigma: float, rows: Any = slice(None)) -> None:
        """Give one state a value that has nothing to do with the others."""
        self.mean[rows, state] = value
        self.covariance[rows, state, :] = self.covariance[rows, :, state] = 0.0
        if sigma:
            self.covariance[rows, state, state] = sigma**2

    def noise_sizes(self) -> Floats:
        """Each hypothesis's size for each part of the process noise."""
        sizes, drag = np.zeros((len(self), model.PARTS)), self.drag_m2_kg
        sizes[:, model.GRAVITY], sizes[:, model.FIXED] = self.roughness[:, 0], 1.0
        sizes[:, model.WALK], sizes[:, model.STORMS] = self.weather.T * drag
        sizes[:, model.AIR] = np.hypot(_UNEVEN_AIR_SHARE, self.weather[:, 1] / 2) * drag
        sizes[:, model.JITTER], sizes[:, model.POINTING] = self.thrust_km_s2, abs(1.0 + self.mean[:, EXCESS])
        return sizes

    def fading_sigmas(self) -> Floats:
        """The steady spread of the errors that only come and go."""
        sigmas = np.zeros_like(self.mean)
        sigmas[:, SLOW], sigmas[:, PERIODIC] = (
            SLOW_SHARE * self.noise[:, :1],
            self.roughness[:, 1:] * model.PERIODIC_SIGMAS,
        )
        return sigmas


_FIELDS = [field.name for field in fields(Bank)]


def predicted(bank: Bank, step: Transition) -> Bank:
    """Kalman's time update."""
    F, b, Q, _ = step
    covariance = F @ bank.covariance @ F.T + np.tensordot(bank.noise_sizes() ** 2, Q, 1)
    np.einsum("hii->hi", covariance)[:] += (1.0 - F.diagonal() ** 2) * bank.fading_sigmas() ** 2
    return replace(bank, mean=bank.mean @ F.T + b, covariance=covariance)


def pruned(bank: Bank) -> Bank:
    """The heaviest first. Each kind of event has places of its own, or harmless ones would crowd out a small burn."""
    order = np.argsort(-np.nan_to_num(bank.log_weight, nan=-np.inf), kind="stable")
    log_weight, events = bank.log_weight[order] - bank.log_weight[order[0]], bank.event[order]
    place = np.tril(events[:, None] == events).sum(1)
    is_kept = (log_weight > _LIGHTEST) & ((place <= _PLACES) | (np.arange(len(order)) < _OPEN_PLACES) | (events == 0))
    return replace(bank[order[is_kept]], log_weight=log_weight[is_kept])
