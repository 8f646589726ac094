"""One field of a sender's map at a time: its checked value, or an error that names it."""

import math
from collections.abc import Mapping
from datetime import datetime
from typing import Any

import numpy as np

from tlecast.config import LARGEST_NORAD_ID
from tlecast.errors import InputError, quoted
from tlecast.intake.frame_names import frame_named, is_of_date, is_of_epoch
from tlecast.orbit import elements as el
from tlecast.orbit import iers, time
from tlecast.orbit.constants import EARTH_RADIUS_KM, TRUE_MU_KM3_S2
from tlecast.orbit.iers import TIME_SCALES
from tlecast.orbit.state import StateId

Message = Mapping[str, Any]
MAX_ROWS = 100_000
"""A day at one row a second, or two months at one a minute."""
MAX_TEXT = 256
"""Characters; a CCSDS line holds 254."""
FARTHEST_KM = 2e6
"""Beyond the Earth's Hill sphere of 1.5e6 km, and less than any orbit's radius in metres."""
FASTEST_KM_S = 100.0
"""Above any orbit's speed in km/s, and below it in m/s."""
LEAST_SEMI_LATUS_RECTUM_KM = 0.1 * EARTH_RADIUS_KM
"""An orbit that clears the ground has at least one Earth radius; the margin lets a re-entry through."""
LARGEST_NUMBER = 1e300
"""Just short of a double's range, so that one comparison refuses NaN, infinity and huge integers."""
_MU_RANGE_KM3_S2 = (398_000.0, 399_000.0)
"""Every published value for the Earth lies within this."""
EARTH_FIXED_FRAMES = iers.EARTH_FIXED_FRAMES


def check_position(position_km: tuple[float, ...] | list[float]) -> None:
    radius_km = math.hypot(*position_km)
    if not radius_km <= FARTHEST_KM:
        raise InputError(
            "wrong_units", f"the position is {radius_km:.4g} km out; is it in metres? Send kilometres", "position_km"
        )
    if radius_km < EARTH_RADIUS_KM:
        raise InputError(
            "inside_earth", f"the position is inside the Earth, {radius_km:.1f} km from its centre", "position_km"
        )


def check_orbit(vector: tuple[float, ...] | list[float]) -> None:
    x, y, z, vx, vy, vz = vector
    radius_km, speed_km_s = math.hypot(x, y, z), math.hypot(vx, vy, vz)
    if not EARTH_RADIUS_KM <= radius_km <= FARTHEST_KM:
        check_position((x, y, z))
    if not speed_km_s <= FASTEST_KM_S:
        raise InputError(
            "wrong_units", f"the speed is {speed_km_s:.4g} km/s; is it in metres a second? Send km/s", "velocity_km_s"
        )
    if speed_km_s * speed_km_s * radius_km >= 2.0 * TRUE_MU_KM3_S2:
        raise InputError(
            "escape_orbit", f"{speed_km_s:.3f} km/s at this height is an escape orbit, which no TLE can hold",
            "velocity_km_s",
        )  # fmt: skip
    angular_momentum_squared = (radius_km * speed_km_s) ** 2 - (x * vx + y * vy + z * vz) ** 2
    if angular_momentum_squared < LEAST_SEMI_LATUS_RECTUM_KM * TRUE_MU_KM3_S2:
        raise InputError(
            "not_an_orbit", "the satellite would fall straight down; check the velocity and the frame", "velocity_km_s"
        )


def norad_id_of(message: Message) -> int:
    value = required(message, "norad_id")
    if type(value) is not int and (isinstance(value, np.integer) or (type(value) is float and value.is_integer())):
        value = int(value)
    if isinstance(value, str):
        raise InputError("bad_field", f"norad_id {quoted(value)} is text; give it as a number", "norad_id")
    if type(value) is not int or not 1 <= value <= LARGEST_NORAD_ID:
        raise InputError(
            "bad_field", f"norad_id {quoted(value)} is not a whole number from 1 to {LARGEST_NORAD_ID:,}", "norad_id"
        )
    return value


def time_scale_of(message: Message) -> str:
    value = required(message, "time_scale")
    if isinstance(value, str) and (scale := value.strip().upper()) in TIME_SCALES:
        return scale
    raise InputError(
        "unknown_time_scale", f"time_scale {quoted(value)} is not one of {', '.join(TIME_SCALES)}", "time_scale"
    )


def frame_of(message: Message) -> str:
    value = required(message, "frame")
    if isinstance(value, str) and len(value) < 32 and (frame := frame_named(value)):
        return frame
    raise InputError(
        "unknown_frame",
        f"frame {quoted(value)} is not one of TEME, GCRF, ICRF, EME2000, J2000, TOD, MOD, ITRF, ECEF, PEF",
        "frame",
    )


def frame_epoch_of(message: Message) -> object:
    """The epoch at which the frame's axes are frozen, or None if they are those of each state's own epoch."""
    name, frozen = message["frame"], message.get("frame_epoch")
    if frozen is None and is_of_epoch(name):
        raise InputError("missing_field", f"frame {quoted(name)} needs a frame_epoch", "frame_epoch")
    return None if is_of_date(name) else frozen


def clock_of(value: Any, field: str = "epoch") -> tuple[int, bool]:
    """What a sender's clock read, in its own time scale, and whether that was second 60."""
    if isinstance(value, str):
        return time.parse_clock(value, field)
    if isinstance(value, datetime):
        return time.from_datetime(value), False
    if hasattr(value, "to_unix_nano"):
        return (value.to_unix_nano() + 500) // 1000, False
    raise InputError("bad_epoch", f"{field} {quoted(value)} is neither ISO 8601 text nor a timestamp", field)


def required(message: Message, field: str) -> Any:
    if (value := message.get(field)) is None:
        raise InputError("missing_field", f"{field} is missing", field)
    return value


def _is_number(value: object) -> bool:
    return isinstance(value, int | float | np.floating | np.integer) and not isinstance(value, bool)


def numbers_of(message: Message, field: str, count: int) -> tuple[float, ...]:
    values = required(message, field)
    if type(values) is not list and isinstance(values, tuple | np.ndarray):
        values = list(np.atleast_1d(values) if isinstance(values, np.ndarray) else values)
    if type(values) is not list or len(values) != count:
        raise InputError("bad_field", f"{field} must be a list of {count} numbers, not {quoted(values)}", field)
    for value in values:
        if type(value) is not float or not math.isfinite(value):
            return tuple(_number(value, field) for value in values)
    return tuple(values)


def _number(value: Any, field: str) -> float:
    if not _is_number(value):
        raise InputError("bad_field", f"{field} holds {quoted(value)}, which is not a number", field)
    if not abs(value) < LARGEST_NUMBER:
        raise InputError("not_finite", f"{field} holds NaN or infinity, not a finite number", field)
    return float(value)


def amount_of(message: Message, field: str, lowest: float, highest: float) -> float | None:
    value = message.get(field)
    if value is None or (type(value) is float and lowest <= value <= highest):
        return value
    if not lowest <= (number := _number(value, field)) <= highest:
        raise InputError("bad_field", f"{field} is {number:g}, outside {lowest:g} to {highest:g}", field)
    return number


def text_of(message: Message, field: str) -> str:
    value = message.get(field)
    if value is not None and (not isinstance(value, str) or len(value) > MAX_TEXT):
        raise InputError("bad_field", f"{field} must be text of at most {MAX_TEXT} characters", field)
    return value or ""


def id_of(message: Message) -> StateId:
    value = message.get("id")
    if value is None or (type(value) is int and abs(value) < 2**63):
        return value
    return text_of(message, "id").encode(errors="replace").decode()


def rows_of(message: Message, field: str) -> Any:
    rows = required(message, field)
    if not isinstance(rows, list | tuple | np.ndarray) or len(rows) < 2:
        raise InputError("bad_field", f"{field} must be a list of two or more rows", field)
    if len(rows) > MAX_ROWS:
        raise InputError("too_large", f"{field} has {len(rows):,} rows and the limit is {MAX_ROWS:,}", field)
    return rows


def from_keplerian(given: object, frame: str) -> tuple[float, ...]:
    if not isinstance(given, Mapping):
        raise InputError("bad_field", "keplerian must be a map of elements", "keplerian")
    if frame in EARTH_FIXED_FRAMES:
        raise InputError("bad_field", "Keplerian elements need a frame that does not turn with the Earth", "frame")
    is_true = given.get("mean_anomaly_deg") is None and given.get("true_anomaly_deg") is not None
    keys = ("a_km", "e", "argp_deg", "i_deg", "true_anomaly_deg" if is_true else "mean_anomaly_deg", "raan_deg")
    a_km, e, argp, inclination, anomaly, raan = (_number(required(given, key), key) for key in keys)
    mu_km3_s2 = amount_of(given, "mu_km3_s2", *_MU_RANGE_KM3_S2) or TRUE_MU_KM3_S2
    if e >= 1.0 or a_km < 0.0:
        raise InputError("escape_orbit", "these elements are an escape orbit, which no TLE can hold", "keplerian")
    if e < 0.0 or not 0.0 <= inclination <= 180.0 or not 1.0 < a_km < 1e12:
        raise InputError("bad_field", "e must be 0 to 1, i_deg 0 to 180, and a_km a length in km", "keplerian")
    argp, inclination, anomaly, raan = (math.radians(x % 360.0) for x in (argp, inclination, anomaly, raan))
    if is_true:
        eccentric = math.atan2(math.sqrt(1.0 - e * e) * math.sin(anomaly), e + math.cos(anomaly))
        anomaly = eccentric - e * math.sin(eccentric)
    motion = float(el.motion_rad_min(np.array(a_km), mu_km3_s2))
    elements = np.array([e, argp, inclination, anomaly, motion, raan])[:, None]
    return tuple(el.state_from_classical(elements, mu_km3_s2)[:, 0].tolist())
