"""A state's planned burns."""

import math
from collections.abc import Callable, Mapping

import numpy as np

from tlecast.errors import InputError, quoted
from tlecast.intake import fields
from tlecast.orbit.burn import Axes, Burn
from tlecast.orbit.iers import Iers

MAX_BURNS = 64
"""A week of low-thrust arcs, at up to nine a day."""
LARGEST_DELTA_V_M_S = 5000.0
"""More than takes a low orbit to escape."""
LONGEST_BURN_S = 30 * 86400.0
"""Longer than any forecast."""
LOCAL_AXES: dict[str, Axes] = {"RTN": "rtn", "RSW": "rtn", "RIC": "rtn", "QSW": "rtn", "UVW": "rtn", "TNW": "tnw"}
_KEYS = ("epoch", "delta_v_m_s", "axes", "duration_s")


def burns_of(given: object, to_utc_us: Callable[[object], int], iers: Iers) -> tuple[Burn, ...]:
    """The checked burns, in time order. `to_utc_us` reads an epoch in the state's time scale."""
    if not isinstance(given, list | tuple) or len(given) > MAX_BURNS:
        raise InputError("bad_field", f"burns must be a list of at most {MAX_BURNS} maps", "burns")
    burns = []
    for number, one in enumerate(given, 1):
        try:
            burns.append(_burn(one, to_utc_us, iers))
        except InputError as error:
            raise InputError(error.code, f"burn {number}: {error}", "burns") from None
    return tuple(sorted(burns, key=lambda burn: burn.epoch_us))


def _burn(given: object, to_utc_us: Callable[[object], int], iers: Iers) -> Burn:
    if not isinstance(given, Mapping):
        raise InputError("bad_field", f"{quoted(given)} is not a map with {', '.join(_KEYS)}")
    epoch_us = to_utc_us(fields.required(given, "epoch"))
    x, y, z = fields.numbers_of(given, "delta_v_m_s", 3)
    if math.hypot(x, y, z) > LARGEST_DELTA_V_M_S:
        raise InputError("wrong_units", f"delta_v_m_s is over {LARGEST_DELTA_V_M_S:,.0f}; send metres a second")
    duration_s = fields.amount_of(given, "duration_s", 0.0, LONGEST_BURN_S) or 0.0
    name = fields.text_of(given, "axes").strip().upper() or "RTN"
    if name in LOCAL_AXES:
        return Burn(epoch_us, (x, y, z), LOCAL_AXES[name], duration_s)

    from tlecast.orbit.frames import teme_from

    x, y, z = (teme_from(_inertial_frame(name), np.array([epoch_us]), iers)[0] @ (x, y, z)).tolist()
    return Burn(epoch_us, (x, y, z), "teme", duration_s)


def _inertial_frame(name: str) -> str:
    try:
        frame = fields.frame_of({"frame": name})
    except InputError:
        frame = None
    if frame is None or frame in fields.EARTH_FIXED_FRAMES:
        raise InputError("unknown_frame", f"axes {quoted(name)} is not rtn, tnw or the name of an inertial frame")
    return frame
