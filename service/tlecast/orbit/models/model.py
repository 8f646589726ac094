"""What the solver needs of a propagation model, and SGP4 as one."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from itertools import compress, cycle, islice, repeat

import numpy as np
from sgp4.api import WGS72, Satrec, SatrecArray

from tlecast.errors import InputError
from tlecast.numerics.arrays import Bools, Floats, Ints
from tlecast.orbit.constants import DEEP_SPACE_RAD_MIN, KE_PER_MIN
from tlecast.orbit.elements import ECC, MOTION
from tlecast.orbit.models.decay import near_earth_rate
from tlecast.orbit.time import DAY_US, UNIX_JD
from tlecast.orbit.tle import ElementSet

SGP4_ORIGIN_US = -7306 * DAY_US  # 1949-12-31
_SGP4_ORIGIN_JD = 2433281.5
_RATE_MIN = 0.5
"""The rate of mean motion is taken from this long before the epoch to as long after. Over much less, rounding would
reach its last printed digit."""
SINGULAR_RAD = math.radians(179.0)
"""SGP4 divides by 1 + cos i, so beyond this inclination a last digit is no small step."""
MEAN_ELEMENT_ERRORS = (1, 2)
"""python-sgp4's codes for a mean eccentricity or mean motion out of range. Its other errors leave them sound."""


def sgp4_days(epochs_us: Ints) -> Floats:
    """Epochs as `sgp4init` takes them."""
    return (epochs_us - SGP4_ORIGIN_US) / DAY_US


class Model(ABC):
    """A propagation model. Each method takes one column for each orbit and gives NaN where the model fails.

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
        step_min = np.full(len(epochs_us), _RATE_MIN)
        earlier, later = (self.secular(elements, drag, epochs_us, minutes)[MOTION] for minutes in (-step_min, step_min))
        return np.asarray((later - earlier) / (4 * _RATE_MIN))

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
            f"{self.name} is for periods under 225 minutes, and this is a deep-space orbit; use the model sgp4 or sgp8",
            "model",
        )


class Sgp4(Model):
    """SGP4 and SDP4 of python-sgp4, with WGS72."""

    name = "sgp4"
    ephemeris_type = 0
    has_deep_space = True

    def states(self, elements: Floats, drag: Floats, epochs_us: Ints, minutes: Floats) -> Floats:
        if len(minutes) < _MANY:
            return _one_by_one(elements, drag[0], epochs_us, minutes)
        return _together(elements, drag[0], epochs_us, minutes)

    def secular(self, elements: Floats, drag: Floats, epochs_us: Ints, minutes: Floats) -> Floats:
        rows = []
        for record, minute in zip(_records(elements, drag[0], epochs_us), minutes.tolist(), strict=True):
            failed = record.sgp4_tsince(minute)[0] in MEAN_ELEMENT_ERRORS
            rows.append(
                _FAILED if failed else (record.em, record.om, record.im, record.mm, _kozai_motion(record), record.Om)
            )
        return np.array(rows).T

    def motion_rate(self, elements: Floats, drag: Floats, epochs_us: Ints) -> Floats:
        if len(epochs_us) < _MANY:
            return _flown_rates(elements, drag[0], epochs_us)
        rates, deep = near_earth_rate(elements, drag[0]), ~is_near_earth(elements)
        rates[deep] = _flown_rates(elements[:, deep], drag[0, deep], epochs_us[deep])
        return rates


_FAILED = (np.nan,) * 6
_POOL = 256
"""Records used in turn. At a kilobyte each, they stay in the processor's cache."""
_MANY = 32
"""From this many orbits, one call for all is quicker than one for each. By trial."""


def is_near_earth(elements: Floats) -> Bools:
    """Where SGP4 has no deep-space terms, with a margin: it draws the line on Brouwer's mean motion, not the TLE's."""
    return np.asarray((elements[MOTION] > 1.02 * DEEP_SPACE_RAD_MIN) & (elements[ECC] < 0.9))


def _flown_rates(elements: Floats, bstar: Floats, epochs_us: Ints) -> Floats:
    return np.array([flown_rate(record) for record in _records(elements, bstar, epochs_us)])


def flown_rate(record: Satrec) -> float:
    """Half the first derivative of mean motion at epoch, in rad/min^2."""
    earlier, later = (
        math.nan if record.sgp4_tsince(minutes)[0] in MEAN_ELEMENT_ERRORS else _kozai_motion(record)
        for minutes in (-_RATE_MIN, _RATE_MIN)
    )
    return (later - earlier) / (4 * _RATE_MIN)


def _kozai_motion(record: Satrec) -> float:
    """The mean motion after a propagation, as a TLE would give it."""
    kozai: float = record.no_kozai * record.nm * record.a**1.5 / KE_PER_MIN
    return kozai


def _initialised(records: Iterable[Satrec], elements: Floats, bstar: Floats, days: Floats) -> Iterator[None]:
    """`map` keeps the interpreter out from between the calls."""
    fixed, zero = (repeat(WGS72), repeat("i"), repeat(1)), repeat(0.0)
    return map(Satrec.sgp4init, records, *fixed, days.tolist(), bstar.tolist(), zero, zero, *elements.tolist())


def _records(elements: Floats, bstar: Floats, epochs_us: Ints) -> Iterator[Satrec]:
    """One record, initialised again for each orbit."""
    record = Satrec()
    return (record for _ in _initialised(repeat(record), elements, bstar, sgp4_days(epochs_us)))


def _one_by_one(elements: Floats, bstar: Floats, epochs_us: Ints, minutes: Floats) -> Floats:
    values: list[float] = []
    for error, position, velocity in map(Satrec.sgp4_tsince, _records(elements, bstar, epochs_us), minutes.tolist()):
        values += _FAILED if error else position + velocity
    return np.array(values).reshape(-1, 6).T


def _together(elements: Floats, bstar: Floats, epochs_us: Ints, minutes: Floats) -> Floats:
    """The library propagates many records in one call, but only to a common date.

    So each record's epoch is put `minutes` before that date. Deep space needs the true epoch to
    initialise, and is moved afterwards.
    """
    count, deep, shifts = len(minutes), ~is_near_earth(elements), -minutes / 1440.0
    pool = [Satrec() for _ in range(min(count, _POOL))]
    days = np.where(deep, sgp4_days(epochs_us), shifts)
    initialised, date = _initialised(cycle(pool), elements, bstar, days), (np.array([_SGP4_ORIGIN_JD]), np.zeros(1))
    states = np.empty((6, count))
    for start in range(0, count, _POOL):
        some = slice(start, start + _POOL)
        records = pool[: len(list(islice(initialised, _POOL)))]
        for record, shift in zip(
            compress(records, deep[some].tolist()), shifts[some][deep[some]].tolist(), strict=True
        ):
            record.jdsatepoch, record.jdsatepochF = _SGP4_ORIGIN_JD, shift
        errors, positions, velocities = SatrecArray(records).sgp4(*date)
        states[:3, some], states[3:, some] = positions[:, 0].T, velocities[:, 0].T
        if errors.any():
            states[:, some][:, errors[:, 0] != 0] = np.nan
    return states


SGP4 = Sgp4()


def sgp4_record(elements: Floats, bstar: float, epoch_us: int) -> Satrec:
    record = Satrec()
    record.sgp4init(WGS72, "i", 1, (epoch_us - SGP4_ORIGIN_US) / DAY_US, bstar, 0.0, 0.0, *elements.tolist())
    # The library splits the epoch from one float, which is coarser than a printed epoch.
    record.jdsatepoch, record.jdsatepochF = epoch_us // DAY_US + UNIX_JD, epoch_us % DAY_US / DAY_US
    return record


def sgp4_tracks(
    elements: Floats, bstars: Floats, epoch_us: int, dates: tuple[Floats, Floats]
) -> tuple[Ints, Floats, Floats]:
    """Error codes, positions and velocities, indexed by orbit and then by Julian date."""
    records = [sgp4_record(column, bstar, epoch_us) for column, bstar in zip(elements.T, bstars.tolist(), strict=True)]
    errors, positions, velocities = SatrecArray(records).sgp4(*dates)
    return errors, positions, velocities


def sgp4_track(record: Satrec, dates: tuple[Floats, Floats]) -> Floats:
    """One orbit's TEME states at many Julian dates."""
    errors, positions, velocities = record.sgp4_array(*dates)
    states = np.concatenate([positions.T, velocities.T])
    states[:, errors != 0] = np.nan
    return states
