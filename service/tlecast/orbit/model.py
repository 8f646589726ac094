"""What the solver needs of a propagation model, and SGP4 as one."""

from abc import ABC, abstractmethod
from itertools import chain, repeat

import numpy as np
from sgp4.api import WGS72, Satrec

from tlecast.errors import InputError
from tlecast.orbit.constants import KE_PER_MIN, Floats, Ints
from tlecast.orbit.time import DAY_US, julian
from tlecast.orbit.tle import ElementSet

_SGP4_ORIGIN_US = -7306 * DAY_US  # 1949-12-31


class Model(ABC):
    """Each method takes one column for each orbit and gives NaN where the model fails.

    `elements` are classical mean elements. The rows of `drag` are B*, and a TLE's two derivatives of
    mean motion: half the first in rad/min^2, and a sixth of the second in rad/min^3.
    """

    name: str
    ephemeris_type: int
    has_deep_space = False
    reads_bstar = True

    @abstractmethod
    def states(self, elements: Floats, drag: Floats, epochs_us: Ints, minutes: Floats) -> Floats:
        """TEME states."""

    @abstractmethod
    def secular(self, elements: Floats, drag: Floats, epochs_us: Ints, minutes: Floats) -> Floats:
        """The mean elements after `minutes`, without the periodic terms."""

    def motion_rate(self, elements: Floats, drag: Floats, epochs_us: Ints) -> Floats:
        """Half the first derivative of mean motion at epoch, in rad/min^2."""
        later = self.secular(elements, drag, epochs_us, np.full(len(epochs_us), 0.01))
        return np.asarray((later[4] - elements[4]) / 0.02)

    def track(self, element_set: ElementSet, minutes: Floats) -> Floats:
        """The states of one TLE at many times."""
        elements, drag = (
            np.repeat(np.array(values)[:, None], len(minutes), axis=1)
            for values in (element_set.elements, element_set.drag)
        )
        with np.errstate(all="ignore"):
            return self.states(elements, drag, np.full(len(minutes), element_set.epoch_us), minutes)

    def deep_space_error(self) -> InputError:
        return InputError(
            "deep_space",
            f"{self.name} is for periods under 225 minutes, and this is a deep-space orbit; use the model sgp4",
            "model",
        )


class Sgp4(Model):
    """SGP4 and SDP4 of python-sgp4, with WGS72."""

    name = "sgp4"
    ephemeris_type = 0
    has_deep_space = True

    def states(self, elements: Floats, drag: Floats, epochs_us: Ints, minutes: Floats) -> Floats:
        # One record is initialised again and again, and `map` keeps the interpreter out of the loop.
        record = Satrec()
        initialised = _initialise(record, elements, drag, epochs_us)
        calls = zip(initialised, map(record.sgp4_tsince, minutes.tolist()), strict=True)
        values = chain.from_iterable([r + v if not error else _FAILED for _, (error, r, v) in calls])
        return np.fromiter(values, np.float64, 6 * len(minutes)).reshape(-1, 6).T

    def secular(self, elements: Floats, drag: Floats, epochs_us: Ints, minutes: Floats) -> Floats:
        record, rows = Satrec(), []
        for _, minute in zip(_initialise(record, elements, drag, epochs_us), minutes.tolist(), strict=True):
            failed = record.sgp4_tsince(minute)[0] in (1, 2)
            kozai = record.no_kozai * record.nm * record.a**1.5 / KE_PER_MIN
            rows.append(_FAILED if failed else (record.em, record.om, record.im, record.mm, kozai, record.Om))
        return np.array(rows).T


_FAILED = (np.nan,) * 6


def _initialise(record: Satrec, elements: Floats, drag: Floats, epochs_us: Ints) -> "map[None]":
    days = ((epochs_us - _SGP4_ORIGIN_US) / DAY_US).tolist()
    zero = repeat(0.0)
    fixed = repeat(WGS72), repeat("i"), repeat(1)
    return map(record.sgp4init, *fixed, days, drag[0].tolist(), zero, zero, *elements.tolist())


SGP4 = Sgp4()


def sgp4_record(elements: Floats, bstar: float, epoch_us: int) -> Satrec:
    record = Satrec()
    record.sgp4init(WGS72, "i", 1, (epoch_us - _SGP4_ORIGIN_US) / DAY_US, bstar, 0.0, 0.0, *elements.tolist())
    # The library splits the epoch from one float, which is coarser than a printed epoch.
    record.jdsatepoch, record.jdsatepochF = (float(part) for part in julian(np.array(epoch_us)))
    return record


def sgp4_track(record: Satrec, dates: tuple[Floats, Floats]) -> Floats:
    """One orbit's TEME states at many Julian dates."""
    errors, positions, velocities = record.sgp4_array(*dates)
    states = np.concatenate([positions.T, velocities.T])
    states[:, errors != 0] = np.nan
    return states
