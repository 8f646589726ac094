"""The edge: a sender's map is checked here, once, and becomes a state in TEME and UTC."""

import math
import re
from collections.abc import Mapping, Sequence
from datetime import datetime
from functools import lru_cache
from typing import Any, Literal

import msgspec
import numpy as np

from tlecast.config import LARGEST_BSTAR, LARGEST_NORAD_ID, Config, NoradId, Satellite, designator
from tlecast.errors import InputError, quoted
from tlecast.messages import VERSION, Reject, reject_of, unpack
from tlecast.orbit import elements as el
from tlecast.orbit import time
from tlecast.orbit.constants import EARTH_RADIUS_KM, REFERENCE_DENSITY_KG_M2_ER, TRUE_MU_KM3_S2, Floats
from tlecast.orbit.iers import TIME_SCALES
from tlecast.orbit.state import Ephemeris, State, StateId
from tlecast.orbit.tle import plain_text

Message = Mapping[str, Any]
MAX_ROWS = 100_000
MAX_TEXT = 256
_FRAMES = {"TEME": "TEME", "TOD": "TOD", "MOD": "MOD", "ECEF": "ITRF"}
_FRAMES |= {"GCRF": "GCRF", "ICRF": "GCRF", "EME2000": "EME2000", "J2000": "EME2000"}
_SPACECRAFT = ("mass_kg", "drag_area_m2", "drag_coeff", "srp_area_m2", "srp_coeff")
_DETAILS = frozenset((*_SPACECRAFT, "rev_number", "tle_epoch", "maneuver", "id", "name", "cospar_id"))
KEYS = _DETAILS | {
    "v", "type", "norad_id", "epoch", "time_scale", "frame", "frame_epoch", "position_km", "velocity_km_s", "bstar",
    "epochs", "states", "segment_starts",
}  # fmt: skip
_FARTHEST_EPOCH_DAYS = 1100
_UNLISTED = Satellite(1)


class _Usual(msgspec.Struct, gc=False):
    norad_id: NoradId
    epoch: str
    time_scale: Literal["UTC"]
    frame: Literal["TEME"]
    position_km: tuple[float, float, float]
    velocity_km_s: tuple[float, float, float]


def _usual_state(message: Message) -> State | None:
    """A sound state that needs no conversion, checked at C speed. The full path deals with all else."""
    try:
        usual = msgspec.convert(message, _Usual)
        clock_us, leap = time.parse_clock(usual.epoch)
        check_orbit(vector := usual.position_km + usual.velocity_km_s)
        return None if leap else State(usual.norad_id, time.within_tle_years(clock_us), vector)
    except (ValueError, OverflowError):
        return None


class Intake:
    def __init__(self, config: Config) -> None:
        self._satellites = {satellite.norad_id: satellite for satellite in config.satellite}
        self._iers = config.iers

    def read_frames(self, frames: Sequence[bytes]) -> State | Ephemeris | Reject:
        """A message as it came off the wire."""
        named = re.fullmatch(rb"state\.([1-9]\d{0,8})\.", frames[0][:32])
        topic_id = int(named[1]) if named else None
        try:
            if len(frames) != 2:
                raise InputError("undecodable", f"a message is a topic and a map, and this has {len(frames)} frames")
            message = unpack(frames[1])
        except InputError as error:
            return reject_of(error, topic_id)
        given = self.read(message)
        norad_id = (given.head if isinstance(given, Ephemeris) else given).norad_id
        if isinstance(given, Reject):
            given.norad_id = norad_id or topic_id
        elif norad_id != topic_id:
            cause = (
                f"the topic is {quoted(frames[0][:60].decode('latin-1'))}, but this satellite's is 'state.{norad_id}.'"
            )
            return reject_for(InputError("topic_mismatch", cause, "norad_id"), message)
        return given

    def read(self, message: Message) -> State | Ephemeris | Reject:
        try:
            if type(message) is not dict and not isinstance(message, Mapping):
                raise InputError("undecodable", f"{quoted(message)} is not a map")
            if message.get("v", VERSION) != VERSION:
                raise InputError("bad_version", f"v is {quoted(message['v'])}; this tlecast reads {VERSION}", "v")
            kind = message.get("type", "state")
            if kind == "state":
                return self.state(message)
            if kind == "ephemeris":
                return self._ephemeris(message)
            raise InputError("bad_type", f"type {quoted(kind)} is neither state nor ephemeris", "type")
        except InputError as error:
            return reject_for(error, message)

    def state(self, message: Message) -> State:
        if (state := _usual_state(message)) is not None:
            return self._detailed(state, message)
        norad_id, scale, frame = norad_id_of(message), time_scale_of(message), frame_of(message)
        warnings: list[str] = []
        epoch_us = self._epoch_us(_required(message, "epoch"), scale, "epoch", warnings)
        if message.get("keplerian") is None or message.get("position_km") is not None:
            vector = _numbers(message, "position_km", 3) + _numbers(message, "velocity_km_s", 3)
        else:
            vector = _from_keplerian(message["keplerian"], frame)
        if frame != "TEME":
            teme = self._to_teme(message, frame, [epoch_us], np.array(vector)[:, None], warnings)
            vector = tuple(teme[:, 0].tolist())
        check_orbit(vector)
        return self._detailed(State(norad_id, epoch_us, vector, warnings=tuple(warnings)), message)

    def _ephemeris(self, message: Message) -> Ephemeris:
        norad_id, scale, frame = norad_id_of(message), time_scale_of(message), frame_of(message)
        epochs, rows = _rows(message, "epochs"), _rows(message, "states")
        if len(epochs) != len(rows):
            raise InputError("bad_field", f"there are {len(epochs)} epochs but {len(rows)} states", "states")
        warnings: list[str] = []
        epochs_us = [self._epoch_us(epoch, scale, "epochs", warnings) for epoch in epochs]
        table = np.array([_numbers({"states": row}, "states", 6) for row in rows]).T
        teme = self._to_teme(message, frame, epochs_us, table, warnings)
        for index, vector in enumerate(teme.T.tolist()):
            try:
                check_orbit(vector)
            except InputError as error:
                raise InputError(error.code, f"row {index + 1}: {error}", "states") from None

        starts = message.get("segment_starts") or ()
        if not isinstance(starts, list | tuple) or any(type(i) is not int or not 0 <= i < len(rows) for i in starts):
            raise InputError("bad_field", "segment_starts must list row numbers, from 0", "segment_starts")
        # A repeated epoch holds the states before and after a burn.
        steps_us = np.diff(epochs_us)
        starts = sorted({*starts, *(np.flatnonzero(steps_us == 0) + 1).tolist()} - {0})
        if backwards := set((np.flatnonzero(steps_us < 0) + 1).tolist()) - set(starts):
            raise InputError("bad_field", f"epoch {min(backwards) + 1} is earlier than the one before", "epochs")
        head = State(norad_id, epochs_us[0], tuple(teme[:, 0].tolist()), warnings=tuple(dict.fromkeys(warnings)))
        return Ephemeris(self._detailed(head, message), np.array(epochs_us), teme, tuple(starts))

    def _epoch_us(self, value: object, scale: str, field: str, warnings: list[str]) -> int:
        clock_us, leap = clock_of(value, field)
        time.within_tle_years(clock_us, field)
        if leap:
            if scale != "UTC" or not self._iers.precedes_leap_second(clock_us):
                raise InputError("bad_epoch", f"{field} has second 60, but {scale} has no leap second then", field)
            warnings.append("leap_second")
        if scale == "UT1" and not self._iers.covers(clock_us):
            warnings.append("iers_out_of_range")
        return self._iers.to_utc_us(clock_us, scale)

    def _to_teme(
        self, message: Message, frame: str, epochs_us: list[int], states: Floats, warnings: list[str]
    ) -> Floats:
        from tlecast.orbit.frames import to_teme

        frozen = message.get("frame_epoch")
        frame_us = None if frozen is None else self._epoch_us(frozen, time_scale_of(message), "frame_epoch", [])
        covered = frame != "ITRF" or (self._iers.covers(epochs_us[0]) and self._iers.covers(epochs_us[-1]))
        if not covered and "iers_out_of_range" not in warnings:
            warnings.append("iers_out_of_range")
        with np.errstate(all="ignore"):
            return to_teme(frame, np.array(epochs_us), states, self._iers, frame_us)

    def _detailed(self, state: State, message: Message) -> State:
        listed = self._satellites.get(state.norad_id, _UNLISTED)
        if listed is not _UNLISTED or not _DETAILS.isdisjoint(message):
            self._add_details(state, message, listed)
        if (bstar := _amount(message, "bstar", -LARGEST_BSTAR, LARGEST_BSTAR)) is not None:
            state.bstar, state.bstar_source = bstar, "message"
        elif listed.bstar is not None:
            state.bstar, state.bstar_source = listed.bstar, "config"
        elif state.drag_m2_kg is not None:
            state.bstar, state.bstar_source = bstar_from_ballistic(state.drag_m2_kg), "ballistic"
        return state

    def _add_details(self, state: State, message: Message, listed: Satellite) -> None:
        state.id, state.alias = _id_of(message), listed.alias
        state.name = plain_text(_text(message, "name") or listed.name or "") or None
        given = _text(message, "cospar_id")
        state.cospar_id = designator(given) or designator(listed.cospar_id or "")
        if given and not designator(given):
            state.warnings += ("cospar_id_ignored",)
        revolutions = _amount(message, "rev_number", 0, 1e9)
        state.rev_number = listed.rev_number if revolutions is None else int(revolutions)
        state.rev_from_config = revolutions is None and listed.rev_number is not None
        if (tle_epoch := message.get("tle_epoch")) is not None:
            state.tle_epoch_us = self._epoch_us(tle_epoch, "UTC", "tle_epoch", [])
            if abs(state.tle_epoch_us - state.epoch_us) > _FARTHEST_EPOCH_DAYS * time.DAY_US:
                raise InputError(
                    "bad_field", f"tle_epoch is over {_FARTHEST_EPOCH_DAYS:,} days from the state", "tle_epoch"
                )
        if (maneuver := message.get("maneuver")) not in (None, True, False):
            raise InputError("bad_field", f"maneuver is {quoted(maneuver)}, not true or false", "maneuver")
        state.maneuver = bool(maneuver)

        mass_kg, drag_m2, drag_coeff, srp_m2, srp_coeff = (
            getattr(listed, key) if (value := _amount(message, key, 0, 1e9)) is None else value for key in _SPACECRAFT
        )
        # Flight-dynamics systems write zero for a value that they do not have.
        if mass_kg and drag_m2:
            state.drag_m2_kg = min((drag_coeff or 2.2) * drag_m2 / mass_kg, 1000.0)
        if mass_kg and srp_m2:
            state.srp_m2_kg = min((srp_coeff or 1.3) * srp_m2 / mass_kg, 1000.0)


def bstar_from_ballistic(ballistic_m2_kg: float, *, halved: bool = False) -> float:
    """B* from Cd A / m or, with `halved`, from Der and Danchick's Cd A / 2m."""
    return REFERENCE_DENSITY_KG_M2_ER * ballistic_m2_kg * (1.0 if halved else 0.5)


def reject_for(error: InputError, message: object) -> Reject:
    """A reject that names as much of the message as can be trusted."""
    known: list[Any] = []
    for part in (norad_id_of, _id_of):
        try:
            known.append(part(message) if isinstance(message, Mapping) else None)
        except InputError:
            known.append(None)
    return reject_of(error, *known)


def check_orbit(vector: tuple[float, ...] | list[float]) -> None:
    x, y, z, vx, vy, vz = vector
    radius_km, speed_km_s = math.hypot(x, y, z), math.hypot(vx, vy, vz)
    if not radius_km <= 2e6:
        raise InputError(
            "wrong_units", f"the position is {radius_km:.4g} km out; is it in metres? Send kilometres", "position_km"
        )
    if radius_km < EARTH_RADIUS_KM:
        raise InputError(
            "inside_earth", f"the position is inside the Earth, {radius_km:.1f} km from its centre", "position_km"
        )
    if not speed_km_s <= 100.0:
        raise InputError(
            "wrong_units", f"the speed is {speed_km_s:.4g} km/s; is it in metres a second? Send km/s", "velocity_km_s"
        )
    if speed_km_s * speed_km_s * radius_km >= 2.0 * TRUE_MU_KM3_S2:
        raise InputError(
            "escape_orbit", f"{speed_km_s:.3f} km/s at this height is an escape orbit, which no TLE can hold",
            "velocity_km_s",
        )  # fmt: skip
    # The semi-latus rectum of anything that flies is above a tenth of the Earth's radius.
    if (radius_km * speed_km_s) ** 2 - (x * vx + y * vy + z * vz) ** 2 < 0.1 * EARTH_RADIUS_KM * TRUE_MU_KM3_S2:
        raise InputError(
            "not_an_orbit", "the satellite would fall straight down; check the velocity and the frame", "velocity_km_s"
        )


def norad_id_of(message: Message) -> int:
    value = _required(message, "norad_id")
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
    value = _required(message, "time_scale")
    if isinstance(value, str) and (scale := value.strip().upper()) in TIME_SCALES:
        return scale
    raise InputError(
        "unknown_time_scale", f"time_scale {quoted(value)} is not one of {', '.join(TIME_SCALES)}", "time_scale"
    )


def frame_of(message: Message) -> str:
    value = _required(message, "frame")
    if isinstance(value, str) and len(value) < 32 and (frame := _frame_named(value)):
        return frame
    raise InputError(
        "unknown_frame",
        f"frame {quoted(value)} is not one of TEME, GCRF, ICRF, EME2000, J2000, TOD, MOD, ITRF, ECEF",
        "frame",
    )


@lru_cache(maxsize=64)
def _frame_named(name: str) -> str | None:
    name = name.strip().upper()
    return "ITRF" if re.fullmatch(r"ITRF([-_ ]?\d\d(\d\d)?)?", name) else _FRAMES.get(name)


def clock_of(value: Any, field: str = "epoch") -> tuple[int, bool]:
    """What a sender's clock read, in its own time scale, and whether that was second 60."""
    if isinstance(value, str):
        return time.parse_clock(value, field)
    if isinstance(value, datetime):
        return time.from_datetime(value), False
    if hasattr(value, "to_unix_nano"):
        return (value.to_unix_nano() + 500) // 1000, False
    raise InputError("bad_epoch", f"{field} {quoted(value)} is neither ISO 8601 text nor a timestamp", field)


def _required(message: Message, field: str) -> Any:
    if (value := message.get(field)) is None:
        raise InputError("missing_field", f"{field} is missing", field)
    return value


def _is_number(value: object) -> bool:
    return isinstance(value, int | float | np.floating | np.integer) and not isinstance(value, bool)


def _numbers(message: Message, field: str, count: int) -> tuple[float, ...]:
    values = _required(message, field)
    if type(values) is not list and isinstance(values, tuple | np.ndarray):
        values = list(np.atleast_1d(values) if isinstance(values, np.ndarray) else values)
    if type(values) is not list or len(values) != count:
        raise InputError("bad_field", f"{field} must be a list of {count} numbers, not {quoted(values)}", field)
    for value in values:
        if type(value) is not float or value - value:
            return tuple(_number(value, field) for value in values)
    return tuple(values)


def _number(value: Any, field: str) -> float:
    if not _is_number(value):
        raise InputError("bad_field", f"{field} holds {quoted(value)}, which is not a number", field)
    if not abs(value) < 1e300:
        raise InputError("not_finite", f"{field} holds NaN or infinity, not a finite number", field)
    return float(value)


def _amount(message: Message, field: str, lowest: float, highest: float) -> float | None:
    value = message.get(field)
    if value is None or (type(value) is float and lowest <= value <= highest):
        return value
    if not lowest <= (number := _number(value, field)) <= highest:
        raise InputError("bad_field", f"{field} is {number:g}, outside {lowest:g} to {highest:g}", field)
    return number


def _text(message: Message, field: str) -> str:
    value = message.get(field)
    if value is not None and (not isinstance(value, str) or len(value) > MAX_TEXT):
        raise InputError("bad_field", f"{field} must be text of at most {MAX_TEXT} characters", field)
    return value or ""


def _id_of(message: Message) -> StateId:
    value = message.get("id")
    if value is None or (type(value) is int and abs(value) < 2**63):
        return value
    return _text(message, "id").encode(errors="replace").decode()


def _rows(message: Message, field: str) -> Any:
    rows = _required(message, field)
    if not isinstance(rows, list | tuple | np.ndarray) or len(rows) < 2:
        raise InputError("bad_field", f"{field} must be a list of two or more rows", field)
    if len(rows) > MAX_ROWS:
        raise InputError("too_large", f"{field} has {len(rows):,} rows and the limit is {MAX_ROWS:,}", field)
    return rows


def _from_keplerian(given: object, frame: str) -> tuple[float, ...]:
    if not isinstance(given, Mapping):
        raise InputError("bad_field", "keplerian must be a map of elements", "keplerian")
    if frame == "ITRF":
        raise InputError("bad_field", "Keplerian elements need a frame that does not turn with the Earth", "frame")
    keys = ("a_km", "e", "argp_deg", "i_deg", "mean_anomaly_deg", "raan_deg")
    a_km, e, argp, inclination, anomaly, raan = (_number(_required(given, key), key) for key in keys)
    mu_km3_s2 = _amount(given, "mu_km3_s2", 398_000.0, 399_000.0) or TRUE_MU_KM3_S2
    if e >= 1.0 or a_km < 0.0:
        raise InputError("escape_orbit", "these elements are an escape orbit, which no TLE can hold", "keplerian")
    if e < 0.0 or not 0.0 <= inclination <= 180.0 or not 1.0 < a_km < 1e12:
        raise InputError("bad_field", "e must be 0 to 1, i_deg 0 to 180, and a_km a length in km", "keplerian")
    argp, inclination, anomaly, raan = (math.radians(x % 360.0) for x in (argp, inclination, anomaly, raan))
    motion = float(el.motion_rad_min(np.array(a_km), mu_km3_s2))
    elements = np.array([e, argp, inclination, anomaly, motion, raan])[:, None]
    return tuple(el.state_from_classical(elements, mu_km3_s2)[:, 0].tolist())
