"""Velocities for state maps that have only a position."""

from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from tlecast.config import Config
from tlecast.errors import InputError
from tlecast.intake import fields
from tlecast.messages import Map
from tlecast.numerics.arrays import Floats
from tlecast.orbit.arc import tai_us
from tlecast.orbit.constants import TRUE_MU_KM3_S2
from tlecast.orbit.iers import Iers
from tlecast.orbit.time import SECOND_US, within_tle_years

# By trial: a wrong frame looks like noise of over 30 m, unless the positions span only seconds.
_SUSPECT_NOISE_KM = 0.03
_CLEARLY_BETTER = 4.0


class _Fix(NamedTuple):
    epoch_us: int
    row: int
    position_km: tuple[float, ...]
    axes: tuple[str, int | None]
    """The frame, and the epoch at which it is frozen."""
    follows_burn: bool


def lacks_velocity(message: object) -> bool:
    """Whether this is a state map with a position alone."""
    return isinstance(message, dict) and message.get("velocity_km_s") is None and message.get("position_km") is not None


def with_velocities(messages: Sequence[Map], config: Config) -> list[Map]:
    """The same maps in the same order, with `velocity_km_s`, in its own frame, for each that has only a position.

    A map that is complete or faulty comes back as it is. So does one whose satellite's positions give no orbit there,
    and `why_no_velocity` then gives the cause.
    """
    by_satellite: dict[int, list[_Fix]] = defaultdict(list)
    for row, message in enumerate(messages):
        if lacks_velocity(message):
            with suppress(InputError):
                fix = _fix_of(message, row, config.iers)
                by_satellite[fields.norad_id_of(message)].append(fix)
    filled = list(messages)
    for fixes in by_satellite.values():
        fixes.sort()
        with np.errstate(all="ignore"):
            velocities = _velocities_km_s(fixes, config.iers)
        for fix, velocity in zip(fixes, velocities.T.tolist(), strict=True):
            if np.isfinite(velocity[0]):
                filled[fix.row] = messages[fix.row] | {"velocity_km_s": velocity}
    return filled


def why_no_velocity(filled: Sequence[Map], config: Config) -> dict[int, InputError]:
    """The cause for each row that `with_velocities` left with only a position."""
    causes: dict[int, InputError] = {}
    sound: list[int] = []
    for row, message in enumerate(filled):
        if lacks_velocity(message):
            try:
                fields.norad_id_of(message)
                _fix_of(message, row, config.iers)
                sound.append(row)
            except InputError as error:
                causes[row] = error
    turned = [filled[row] | {"frame": _other_frame(fields.frame_of(filled[row]))} for row in sound]
    turned = with_velocities(turned, config)
    # Two positions fit in any frame, and a few may by chance.
    other_frame_fits = sum(not lacks_velocity(message) for message in turned) > max(len(turned) / 2, 2)
    for row in sound:
        cause = "the positions around it are too few or too far apart, or no orbit passes through them"
        if other_frame_fits:
            frame = fields.frame_of(filled[row])
            other = "Earth-fixed (ITRF)" if _other_frame(frame) == "ITRF" else "inertial, such as EME2000 or TEME"
            cause = f"no orbit passes through the positions in {frame}; they fit if {other}"
        causes[row] = InputError("missing_field", f"velocity_km_s is missing, and {cause}", "velocity_km_s")
    return causes


def _other_frame(frame: str) -> str:
    return "TEME" if frame in fields.EARTH_FIXED_FRAMES else "ITRF"


def _fix_of(message: Map, row: int, iers: Iers) -> _Fix:
    scale, frame = fields.time_scale_of(message), fields.frame_of(message)

    def utc_us(key: str) -> int:
        return iers.to_utc_us(within_tle_years(fields.clock_of(fields.required(message, key), key)[0], key), scale)

    position_km = fields.numbers_of(message, "position_km", 3)
    # Any circular orbit at this radius passes the checks that concern the velocity.
    radius_km = float(np.hypot.reduce(position_km))
    fields.check_orbit((radius_km, 0.0, 0.0, 0.0, (TRUE_MU_KM3_S2 / max(radius_km, 1.0)) ** 0.5, 0.0))
    frame_us = None if message.get("frame_epoch") is None else utc_us("frame_epoch")
    return _Fix(utc_us("epoch"), row, position_km, (frame, frame_us), message.get("maneuver") is True)


def _velocities_km_s(fixes: list[_Fix], iers: Iers) -> Floats:
    """One satellite's, each in its own frame."""
    from tlecast.fitting.collocation import learnt_noise_km, velocities_km_s
    from tlecast.orbit.frames import inverse, rotate, to_teme

    epochs_us = np.array([fix.epoch_us for fix in fixes])
    given = np.array([(*fix.position_km, 0.0, 0.0, 0.0) for fix in fixes]).T
    at_rest = np.empty_like(given)
    by_axes = defaultdict(list)
    for index, fix in enumerate(fixes):
        by_axes[fix.axes].append(index)
    rotations = np.empty((len(fixes), 3, 3))
    for (frame, frame_us), rows in by_axes.items():
        at_rest[:, rows] = to_teme(frame, epochs_us[rows], given[:, rows], iers, frame_us)
        for axis, unit in enumerate(np.eye(3, 6)):
            rotations[rows, :, axis] = to_teme(
                frame, epochs_us[rows], unit[:, None].repeat(len(rows), 1), iers, frame_us
            )[:3].T

    seconds = (tai_us(epochs_us, iers) - epochs_us[0]) / SECOND_US
    inertial = np.full((3, len(fixes)), np.nan)
    for segment in np.split(np.arange(len(fixes)), [k for k, fix in enumerate(fixes) if k and fix.follows_burn]):
        times, first, same = np.unique(seconds[segment], return_index=True, return_inverse=True)
        if len(times) < 2:
            continue
        distinct = segment[first]
        noise_km = learnt_noise_km(times, at_rest[:3, distinct])
        if noise_km > _SUSPECT_NOISE_KM:
            # The Earth's turning, if it is taken for noise, would give velocities that are far off.
            other = _other_frame(fixes[distinct[0]].axes[0])
            turned_km = to_teme(other, epochs_us[distinct], given[:, distinct], iers)[:3]
            if learnt_noise_km(times, turned_km) < noise_km / _CLEARLY_BETTER:
                continue
        inertial[:, segment] = velocities_km_s(times, at_rest[:3, distinct], noise_km)[:, same]
    return rotate(inverse(rotations), inertial - at_rest[3:])
