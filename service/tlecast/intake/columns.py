"""The columns of a sender's table, checked whole. What is unusual goes row by row, which names the cause."""

import re
from collections.abc import Sequence
from contextlib import suppress
from itertools import chain
from operator import itemgetter
from typing import Any

import msgspec
import numpy as np

from tlecast.errors import InputError
from tlecast.intake import fields
from tlecast.intake.fields import Message
from tlecast.numerics.arrays import Bools, Floats, Ints
from tlecast.orbit.constants import EARTH_RADIUS_KM, TRUE_MU_KM3_S2
from tlecast.orbit.elements import length
from tlecast.orbit.time import SECOND_US, within_tle_years

_PLAIN_CLOCK = re.compile(rb"0000-00-00T00:00:00(\.0{1,6})?")
_DIGITS_TO_ZERO = bytes.maketrans(b"123456789", b"0" * 9)
_Vector = tuple[float, float, float]
_ROW_KEYS = ("epoch", "position_km", "velocity_km_s")
_STEP_SHARE = 0.3
"""The trapezoid rule errs by less over a quarter of an orbit."""
_MOONS_REACH_KM = 200_000.0
"""Beyond this the Moon's pull may be a tenth of the Earth's, or far more."""
_FASTEST_LUNAR_KM_S = 6.0
"""Above a low pass of the Moon, and below the 15 km/s that a wrong frame adds out there."""


def as_ephemeris(states: Sequence[Any]) -> Message | None:
    """The `ephemeris` message for states that differ in nothing but their epochs and vectors."""
    if len(states) < 2 or set(map(type, states)) != {dict} or len(set(map(len, states))) > 1:
        return None
    shared = {key: value for key, value in states[0].items() if key not in _ROW_KEYS}
    if shared.get("type", "state") != "state" or shared.get("maneuver") or "segment_starts" in shared:
        return None
    with suppress(KeyError, TypeError, ValueError):
        if all(len(set(map(itemgetter(key), states))) == 1 for key in shared):
            epochs, positions, velocities = (list(map(itemgetter(key), states)) for key in _ROW_KEYS)
            columns = [_numbers(msgspec.convert(rows, list[_Vector]), 3) for rows in (positions, velocities)]
            return shared | {"type": "ephemeris", "epochs": epochs, "states": np.concatenate(columns).T}
    return None


def _numbers(rows: Sequence[tuple[float, ...]], width: int) -> Floats:
    return np.fromiter(chain.from_iterable(rows), np.float64, len(rows) * width).reshape(-1, width).T


def plain_clocks_us(epochs: Any) -> Ints | None:
    """The clocks in microseconds, or None unless every epoch is valid and spelt like 2001-02-13T00:00:29.5."""
    with suppress(TypeError, ValueError):
        shapes = ",".join(epochs).encode().translate(_DIGITS_TO_ZERO).split(b",")
        if len(shapes) == len(epochs) and all(map(_PLAIN_CLOCK.fullmatch, set(shapes))):
            clocks_us = np.array(epochs, "datetime64[us]").view(np.int64)
            within_tle_years(int(clocks_us.min()))
            within_tle_years(int(clocks_us.max()))
            return clocks_us
    return None


def states_of(rows: Any) -> Floats:
    """One column of six finite numbers for each row."""
    with suppress(ValueError):
        if isinstance(rows, np.ndarray) and rows.dtype == np.float64 and rows.shape[1:] == (6,):
            states = rows.T
        else:
            states = _numbers(msgspec.convert(rows, list[tuple[float, float, float, float, float, float]]), 6)
        if abs(states).max() < fields.LARGEST_NUMBER:
            return np.ascontiguousarray(states)
    return np.array([fields.numbers_of({"states": row}, "states", 6) for row in rows]).T


def are_orbits(teme: Floats) -> Bools:
    """For each row, whether it passes `fields.check_orbit`."""
    with np.errstate(all="ignore"):
        r2, v2 = (teme * teme).reshape(2, 3, -1).sum(1)
        radius_km, h2 = np.sqrt(r2), r2 * v2 - (teme[:3] * teme[3:]).sum(0) ** 2
        is_bound = (v2 * radius_km < 2.0 * TRUE_MU_KM3_S2) & (h2 >= fields.LEAST_SEMI_LATUS_RECTUM_KM * TRUE_MU_KM3_S2)
    return np.asarray(is_bound & (radius_km >= EARTH_RADIUS_KM) & (radius_km <= fields.FARTHEST_KM))


def sound_rows(epochs_us: Ints, teme: Floats) -> Bools:
    """The rows to keep. Raises unless they are most of the table.

    A craft that leaves the Earth or passes the Moon has rows that no TLE can hold. They differ from bad rows, and
    from those in a wrong frame, in that the craft flies from one to the next.
    """
    is_sound = are_orbits(teme)
    if not is_sound.all():
        is_flown = _is_flown(np.diff(epochs_us) / SECOND_US, teme)
        is_sound[1:] |= is_flown
        is_sound[:-1] |= is_flown
    if is_sound.sum() <= max(len(is_sound) // 2, 1):
        for row in np.flatnonzero(~is_sound).tolist():
            try:
                fields.check_orbit(teme[:, row].tolist())
            except InputError as error:
                raise InputError(error.code, f"row {row + 1}: {error}", "states") from None
    return is_sound


def _is_flown(steps_s: Floats, teme: Floats) -> Bools:
    """For each step, whether the velocities explain its change of position, and gravity its change of velocity."""

    def mean(values: Floats) -> Floats:
        return (values[:, 1:] + values[:, :-1]) / 2.0

    with np.errstate(all="ignore"):
        radius_km, speed_km_s = length(teme[:3]), length(teme[3:])
        moved_km, gained_km_s = mean(teme[3:]) * steps_s, mean(-TRUE_MU_KM3_S2 * teme[:3] / radius_km**3) * steps_s
        moves = length(np.diff(teme[:3]) - moved_km) < _STEP_SHARE * length(moved_km)
        falls = length(np.diff(teme[3:]) - gained_km_s) < _STEP_SHARE * length(gained_km_s)
    is_lunar = (radius_km > _MOONS_REACH_KM) & (speed_km_s < _FASTEST_LUNAR_KM_S)
    is_in_space = (radius_km >= EARTH_RADIUS_KM) & (radius_km <= fields.FARTHEST_KM)
    return np.asarray(moves & (falls | is_lunar[1:]) & is_in_space[1:] & is_in_space[:-1])
