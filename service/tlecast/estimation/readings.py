"""Other ways to read a state that does not fit: in another frame or time scale, or shifted in time."""

import math
from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from tlecast.estimation.fates import Fate
from tlecast.estimation.observations import Observation
from tlecast.numerics.arrays import Floats
from tlecast.orbit import elements as el
from tlecast.orbit.arc import TIDAL_PER_S2, coast
from tlecast.orbit.constants import EARTH_RADIUS_KM, EARTH_SPIN_RAD_S, J2
from tlecast.orbit.frames import to_teme
from tlecast.orbit.iers import EARTH_FIXED_FRAMES, Iers
from tlecast.orbit.time import DAY_US, HOUR_US, SECOND_US
from tlecast.prediction.state_transition import (
    LOG_MOTION,
    LONGITUDE,
    difference,
    drifted,
    motion_rad_s,
    steady_elements,
)

_FRAMES = {"TEME": "TEME", "EME2000": "EME2000 (or GCRF)", "TOD": "TOD", "MOD": "MOD", "ITRF": "ITRF"}
"""GCRF is within metres of EME2000, so no feed tells the two apart."""
_SCALES = ("UTC", "GPS", "TAI", "TT", "UT1")
"""TDB is within 2 ms of TT."""
_LATER_S = np.array([*range(1800, 86400, 1800), *range(86400, 8 * 86400, 86400)], float)
"""Time zones, and a wrong day of the week."""
_CLOCK_STEPS_S = (0.25, 900.0)
"""A clock that is off by less passes for a change of drag."""
_SAME_MOTION = 2e-3
"""Some shift undoes any lead, so it is no reading of a state whose period differs as by a burn of 5 m/s."""
_COASTED_S = 900.0
_COASTING_SHARE = 2e-5
"""What coasting leaves out of an element in each radian of a low orbit."""
_LABEL_SHARE = 3e-7
"""Frames of one name differ by a metre or two from one program to the next."""


class Reading(NamedTuple):
    fate: Fate
    condition: str
    """As in "it fits if ..."."""
    elements: Floats
    """At the state's labelled epoch."""
    sigma: float
    """The error that reading it so adds to each element."""
    labels: tuple[str, str] | None = None
    """Those that it should have had."""
    spread_rad: float = 0.0
    """For a reading that was chosen to fit along the track: how far it could have been made to reach."""


def readings_of(seen: Observation, expected: Floats, sense: float, iers: Iers) -> list[Reading]:
    """The readings that are worth weighing against the steady elements that were expected."""
    frame, scale = seen.labels
    teme, found = np.array(seen.teme)[:, None], []
    for other, name in _FRAMES.items():
        if other != frame.replace("GCRF", "EME2000"):
            elements = steady_elements(_relabelling(frame, other, seen.epoch_us, iers) @ teme, sense)[:, 0]
            found.append(
                Reading(Fate.WRONG_FRAME, f"read as {name}, not {frame}", elements, _LABEL_SHARE, (other, scale))
            )
    for other, later_s in _scale_shifts(scale, seen.epoch_us // HOUR_US * HOUR_US, iers):
        condition = f"its epoch is read as {other}, not {scale}"
        found.append(_shifted(seen, later_s, sense, Fate.WRONG_TIME_SCALE, condition)._replace(labels=(frame, other)))
    found += _clock_errors(seen, expected, sense)
    return [one for one in found if np.isfinite(one.elements).all()]


def _clock_errors(seen: Observation, expected: Floats, sense: float) -> Iterator[Reading]:
    for later_s in (1.0, -1.0):
        yield _shifted(
            seen, later_s, sense, Fate.TIME_OFFSET, f"its epoch is 1 s {_word(later_s)}, as by a leap second"
        )

    shifts_s = np.concatenate([_LATER_S, -_LATER_S])
    misses = difference(drifted(steady_elements(_redated(seen, shifts_s), sense), -shifts_s, sense), expected[:, None])
    later_s = float(shifts_s[np.nan_to_num(el.length(misses), nan=np.inf).argmin()])
    amount = (
        f"{abs(later_s) / 86400:g} day(s)" if abs(later_s) * SECOND_US >= DAY_US else f"{abs(later_s) / 3600:g} hour(s)"
    )
    yield _shifted(seen, later_s, sense, Fate.TIME_OFFSET, f"its epoch is {amount} {_word(later_s)}")

    # An Earth-fixed state turns with its epoch, so less of a shift shows as a lead.
    rate_rad_s = float(motion_rad_s(expected)) - sense * EARTH_SPIN_RAD_S * (seen.labels[0] in EARTH_FIXED_FRAMES)
    later_s = 0.0
    for _ in range(3):
        reading = _shifted(seen, later_s, sense, Fate.TIME_OFFSET, "")
        later_s += float(difference(reading.elements, expected)[LONGITUDE]) / (rate_rad_s or math.nan)
        if not _CLOCK_STEPS_S[0] < abs(later_s) < _CLOCK_STEPS_S[1]:
            return
    if abs(difference(reading.elements, expected)[LOG_MOTION]) > _SAME_MOTION:
        return
    condition = f"its epoch is {abs(later_s):.1f} s {_word(later_s)}"
    yield _shifted(seen, later_s, sense, Fate.TIME_OFFSET, condition)._replace(spread_rad=abs(later_s * rate_rad_s))


def _word(later_s: float) -> str:
    return "later" if later_s > 0.0 else "earlier"


def _shifted(seen: Observation, later_s: float, sense: float, fate: Fate, condition: str) -> Reading:
    """The state taken to be of a later time, and carried back from there."""
    shift_s = np.array([later_s])
    teme = _redated(seen, shift_s)
    if abs(later_s) <= _COASTED_S:
        elements = steady_elements(coast(teme, -shift_s), sense)
    else:
        elements = drifted(steady_elements(teme, sense), -shift_s, sense)
    rate_rad_s, closeness = float(motion_rad_s(elements)[0]), EARTH_RADIUS_KM / float(el.length(teme[:3])[0])
    flown_rad = abs(later_s) * rate_rad_s
    left_out = _COASTING_SHARE * closeness**3 * flown_rad + TIDAL_PER_S2 / rate_rad_s**2 * flown_rad
    periodic = J2 * closeness**2 if abs(later_s) > _COASTED_S else 0.0
    return Reading(fate, condition, elements[:, 0], left_out + periodic)


def _redated(seen: Observation, later_s: Floats) -> Floats:
    x, y, z, vx, vy, vz = seen.teme
    turn_rad = EARTH_SPIN_RAD_S * later_s * (seen.labels[0] in EARTH_FIXED_FRAMES)
    cos, sin, one = np.cos(turn_rad), np.sin(turn_rad), np.ones(len(later_s))
    return np.array([cos * x - sin * y, sin * x + cos * y, z * one, cos * vx - sin * vy, sin * vx + cos * vy, vz * one])


def _relabelling(label: str, frame: str, epoch_us: int, iers: Iers) -> Floats:
    """The matrix from a TEME state that was sent as `label` to the one that its numbers mean in `frame`."""
    return np.asarray(_to_teme(frame, epoch_us, iers) @ np.linalg.inv(_to_teme(label, epoch_us, iers)))


@lru_cache(maxsize=16)
def _to_teme(frame: str, epoch_us: int, iers: Iers) -> Floats:
    return to_teme(frame, np.full(6, epoch_us), np.eye(6), iers)


@lru_cache(maxsize=64)
def _scale_shifts(label: str, clock_us: int, iers: Iers) -> list[tuple[str, float]]:
    """How many seconds later an epoch lies if it was meant in each other time scale."""
    try:
        shifts_us = {scale: iers.to_utc_us(clock_us, scale) - iers.to_utc_us(clock_us, label) for scale in _SCALES}
    except ValueError:
        return []  # before 1972 there is only UTC
    return [(scale, shift_us / SECOND_US) for scale, shift_us in shifts_us.items() if shift_us]
