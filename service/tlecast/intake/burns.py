"""A state's planned burns."""

import math
from collections.abc import Callable, Mapping

import numpy as np

from tlecast.errors import InputError, quoted
from tlecast.intake import fields
from tlecast.numerics.arrays import Floats
from tlecast.orbit.burn import Axes, Burn
from tlecast.orbit.iers import Iers, iers_tables
from tlecast.orbit.time import within_tle_years

MAX_BURNS = 64
"""A week of low-thrust arcs, at up to nine a day."""
LARGEST_DELTA_V_M_S = 5000.0
"""More than takes a low orbit to escape."""
LONGEST_BURN_S = 30 * 86400.0
"""Longer than any forecast."""
LOCAL_AXES: dict[str, Axes] = {"RTN": "rtn", "RSW": "rtn", "RIC": "rtn", "QSW": "rtn", "UVW": "rtn", "TNW": "tnw"}
_TNW_FROM = {
    "VNC": ((1, 0, 0), (0, 0, -1), (0, 1, 0)),
    "VNB": ((1, 0, 0), (0, 0, -1), (0, 1, 0)),
    "NTW": ((0, 1, 0), (-1, 0, 0), (0, 0, 1)),
}
"""TNW's axes in another order. VNC is velocity, orbit normal, outwards; NTW is outwards, velocity, orbit normal."""
_KEYS = ("epoch", "delta_v_m_s", "axes", "duration_s")


def local_axes(name: str) -> tuple[Axes, Floats] | None:
    """Our axes for an orbit-relative frame's name, and the matrix that takes its components to them."""
    name = name.removesuffix("_INERTIAL")
    if name in _TNW_FROM:
        return "tnw", np.array(_TNW_FROM[name], float)
    return (LOCAL_AXES[name], np.eye(3)) if name in LOCAL_AXES else None


def check_burn(given: object) -> None:
    """Raises for a burn that no state could carry."""
    _burn(given, lambda epoch: within_tle_years(fields.clock_of(epoch)[0]), iers_tables())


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
    # A change of velocity is the same whether or not its axes turn.
    if local := local_axes(name.removesuffix("_ROTATING")):
        axes, matrix = local
        x, y, z = (matrix @ (x, y, z)).tolist()
        return Burn(epoch_us, (x, y, z), axes, duration_s)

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
