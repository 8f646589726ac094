"""Other ways to read a state that does not fit: in another frame or time scale, or shifted in time."""

import math
from collections.abc import Callable, Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from tlecast.intake.fields import EARTH_FIXED_FRAMES
from tlecast.numerics.arrays import Floats
from tlecast.orbit.constants import EARTH_SPIN_RAD_S
from tlecast.orbit.frames import to_teme
from tlecast.orbit.iers import Iers
from tlecast.orbit.state import State
from tlecast.orbit.time import DAY_US, HOUR_US, MINUTE_US, SECOND_US
from tlecast.pipeline.gate.mismatch import Expectation, Mismatch, Vector, mismatch_of

CLEAR_SCORE = 3.0
"""A state gets a diagnosis only if, as labelled, it is this many times further off than is no surprise."""
TIME_DIAGNOSES = ("wrong_time_scale", "time_offset")
"""The mistakes that a burn can hide."""
_LEFT_SHARE = 0.03
"""A reading that takes away all but this share of a mismatch fits, even if the known orbit is worse than thought."""
_FAR_M = 300_000.0
"""The Earth's rotation, or an hour's flight, moves a satellite further than this but for rare chances."""
_FRAMES = {"TEME": "TEME", "EME2000": "EME2000 (or GCRF)", "TOD": "TOD", "MOD": "MOD", "ITRF": "ITRF"}
"""GCRF is within metres of EME2000, so no feed tells the two apart."""
_SCALES = ("UTC", "GPS", "TAI", "TT", "UT1")
"""TDB is within 2 ms of TT."""
_SHIFTS_US = sorted({*range(30 * MINUTE_US, 24 * HOUR_US, 30 * MINUTE_US), *range(DAY_US, 8 * DAY_US, DAY_US)})
"""Time zones, and a wrong day of the week."""
_AXES_STEADY_US = 10 * MINUTE_US
"""The celestial frames turn against each other by centimetres at the satellite in this time."""


class Diagnosis(NamedTuple):
    code: str
    text: str


class _Reading(NamedTuple):
    code: str
    condition: str
    epoch_us: int
    teme: Vector


def diagnose(
    state: State, as_sent: Mismatch, is_burn: bool, expected_at: Callable[[int], Expectation | None], iers: Iers
) -> Diagnosis | None:
    """The reading that makes a state fit clearly better than it does as sent. `is_burn` says that a burn fits too."""
    if as_sent.score < CLEAR_SCORE:
        return None
    best: tuple[Mismatch, _Reading] | None = None
    for reading in _readings(state, as_sent, iers):
        expected = as_sent.expected if reading.epoch_us == state.epoch_us else expected_at(reading.epoch_us)
        if expected is None or 1e3 * math.dist(reading.teme[:3], expected.teme[:3]) > _reach_m(as_sent, expected):
            continue
        mismatch = mismatch_of(reading.teme, expected)
        is_near = max(abs(mismatch.lead_m), mismatch.aside_m) <= _LEFT_SHARE * min(as_sent.distance_m, _FAR_M)
        if (mismatch.score <= 1.0 or is_near) and (best is None or mismatch.score < best[0].score):
            best = mismatch, reading
    if best is None:
        return None
    mismatch, reading = best
    # Drag and burns often give just the lead that a wrong label would, but hardly ever just its turn of the orbit.
    tolerance_m = as_sent.expected.aside_m
    mends_plane = as_sent.unexplained_plane_m > max((CLEAR_SCORE - 1.0) * tolerance_m, mismatch.aside_m)
    mends_shape = mismatch.score <= 1.0 and as_sent.eccentricity_m > CLEAR_SCORE * tolerance_m
    if is_burn and not (mends_plane or mends_shape):
        return None
    return Diagnosis(reading.code, f"fits the orbit to {distance_text(mismatch.distance_m)} if {reading.condition}")


def _reach_m(as_sent: Mismatch, expected: Expectation) -> float:
    """No reading that lies further off than this can fit."""
    return max(3.0 * (expected.lead_m + expected.aside_m), 3.0 * _LEFT_SHARE * min(as_sent.distance_m, _FAR_M))


def distance_text(metres: float) -> str:
    return f"{metres:,.0f} m" if metres < 10_000.0 else f"{metres / 1e3:,.0f} km"


def _readings(state: State, as_sent: Mismatch, iers: Iers) -> Iterator[_Reading]:
    is_far = max(as_sent.distance_m, as_sent.aside_m) > _FAR_M
    for frame, name in _FRAMES.items():
        is_rotating = frame in EARTH_FIXED_FRAMES or state.frame in EARTH_FIXED_FRAMES
        if frame != state.frame and (is_far or not is_rotating):
            at_us = state.epoch_us if is_rotating else state.epoch_us // _AXES_STEADY_US * _AXES_STEADY_US
            teme = tuple((_relabelling(state.frame, frame, at_us, iers) @ state.teme).tolist())
            yield _Reading("wrong_frame", f"read as {name}, not {state.frame}", state.epoch_us, teme)

    # A geosynchronous satellite hardly moves over the Earth, however wrong its epoch.
    is_hovering = state.frame in EARTH_FIXED_FRAMES and abs(as_sent.motion_rad_s / EARTH_SPIN_RAD_S - 1.0) < 0.1
    shifts = [*_scale_shifts(state.time_scale, state.epoch_us // HOUR_US * HOUR_US, iers)]
    for sign, word in ((1, "later"), (-1, "earlier")):
        shifts.append((sign * SECOND_US, "time_offset", f"its epoch is 1 s {word}, as by a leap second"))
        for shift_us in _SHIFTS_US if is_far or is_hovering else ():
            amount = f"{shift_us // DAY_US} day(s)" if shift_us >= DAY_US else f"{shift_us / HOUR_US:g} hour(s)"
            shifts.append((sign * shift_us, "time_offset", f"its epoch is {amount} {word}"))
    for shift_us, code, condition in shifts:
        # An Earth-fixed state turns with its epoch, so its lead does not show the shift.
        if is_far or state.frame in EARTH_FIXED_FRAMES or 0.5 < as_sent.lag_s * SECOND_US / shift_us < 2.0:
            yield _Reading(code, condition, state.epoch_us + shift_us, _redated(state, shift_us))


@lru_cache(maxsize=256)
def _relabelling(label: str, frame: str, epoch_us: int, iers: Iers) -> Floats:
    """The matrix from a TEME state that was sent as `label` to the one that its numbers mean in `frame`."""
    as_labelled, as_meant = (to_teme(name, np.full(6, epoch_us), np.eye(6), iers) for name in (label, frame))
    return np.asarray(as_meant @ np.linalg.inv(as_labelled))


@lru_cache(maxsize=64)
def _scale_shifts(label: str, clock_us: int, iers: Iers) -> list[tuple[int, str, str]]:
    """How much later an epoch lies if it was meant in each other time scale."""
    try:
        shifts_us = {scale: iers.to_utc_us(clock_us, scale) - iers.to_utc_us(clock_us, label) for scale in _SCALES}
    except ValueError:
        return []  # before 1972 there is only UTC
    return [
        (shift_us, "wrong_time_scale", f"its epoch is read as {scale}, not {label}")
        for scale, shift_us in shifts_us.items()
        if shift_us
    ]


def _redated(state: State, shift_us: int) -> Vector:
    if state.frame not in EARTH_FIXED_FRAMES:
        return state.teme
    x, y, z, vx, vy, vz = state.teme
    turn_rad = EARTH_SPIN_RAD_S * shift_us / SECOND_US
    cos, sin = math.cos(turn_rad), math.sin(turn_rad)
    return cos * x - sin * y, sin * x + cos * y, z, cos * vx - sin * vy, sin * vx + cos * vy, vz
