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
from tlecast.numerics.arrays import Floats, Ints
from tlecast.orbit.time import within_tle_years

_PLAIN_CLOCK = re.compile(rb"0000-00-00T00:00:00(\.0{1,6})?")
_DIGITS_TO_ZERO = bytes.maketrans(b"123456789", b"0" * 9)
_Vector = tuple[float, float, float]
_ROW_KEYS = ("epoch", "position_km", "velocity_km_s")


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


def check_orbits(teme: Floats) -> None:
    """Raises for the first row that is no orbit.

    Each limit on an orbit bounds one of these measures, so only their extreme rows can break one.
    """
    with np.errstate(all="ignore"):
        r2, v2 = (teme * teme).reshape(2, 3, -1).sum(1)
        measures = np.array([r2, -r2, v2, v2 * v2 * r2, (teme[:3] * teme[3:]).sum(0) ** 2 - r2 * v2])
    with suppress(InputError):
        for vector in teme[:, measures.argmax(1)].T.tolist():
            fields.check_orbit(vector)
        return
    for row, vector in enumerate(teme.T.tolist(), 1):
        try:
            fields.check_orbit(vector)
        except InputError as error:
            raise InputError(error.code, f"row {row}: {error}", "states") from None
