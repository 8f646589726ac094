"""The edge: a sender's map is checked here, once, and becomes a state in TEME and UTC."""

import re
from collections.abc import Mapping, Sequence
from typing import Any, Literal

import msgspec
import numpy as np

from tlecast.config import LARGEST_BSTAR, Config, NoradId, Satellite, designator
from tlecast.errors import InputError, quoted
from tlecast.intake import columns, fields
from tlecast.intake.burns import burns_of
from tlecast.intake.fields import Message
from tlecast.messages import VERSION, Reject, reject_of, unpack
from tlecast.numerics.arrays import Floats, Ints
from tlecast.orbit import time
from tlecast.orbit.constants import REFERENCE_DENSITY_KG_M2_ER
from tlecast.orbit.state import Ephemeris, State
from tlecast.orbit.tle import plain_text

_SPACECRAFT = ("mass_kg", "drag_area_m2", "drag_coeff", "srp_area_m2", "srp_coeff")
_BALLISTIC = "ballistic_coeff_kg_m2"
"""Mass over drag coefficient and area, as launchers give it."""
_DETAILS = frozenset(
    (*_SPACECRAFT, "rev_number", "tle_epoch", "maneuver", "id", "name", "cospar_id", "burns", "covariance", _BALLISTIC)
)
KEYS = _DETAILS | {
    "v", "type", "norad_id", "epoch", "time_scale", "frame", "frame_epoch", "position_km", "velocity_km_s", "bstar",
    "epochs", "states", "segment_starts", "created", "covariance_axes", "sigmas_km",
}  # fmt: skip
_FARTHEST_EPOCH_DAYS = 1100
"""Three years, by choice: a `tle_epoch` further from its state is taken for a mistyped year."""
_DEFAULT_DRAG_COEFF = 2.2
"""The customary value for a compact satellite in free molecular flow."""
_DEFAULT_SRP_COEFF = 1.3
"""A customary value between a black body's 1 and a mirror's 2."""
_LARGEST_AREA_TO_MASS_M2_KG = 1000.0
"""By choice, far above any solar sail; it keeps absurd input finite."""
_LARGEST_AMOUNT = 1e9
"""By choice, far above any mass, area or revolution number."""
_UNLISTED = Satellite(1)


class _Usual(msgspec.Struct, gc=False):
    norad_id: NoradId
    epoch: str
    time_scale: Literal["UTC"]
    frame: Literal["TEME"]
    position_km: tuple[float, float, float]
    velocity_km_s: tuple[float, float, float]
    frame_epoch: None = None


def _usual_state(message: Message) -> State | None:
    """A sound state that needs no conversion, checked at C speed. The full path deals with all else."""
    try:
        usual = msgspec.convert(message, _Usual)
        clock_us, leap = time.parse_clock(usual.epoch)
        fields.check_orbit(vector := usual.position_km + usual.velocity_km_s)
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

    def read_series(self, messages: Sequence[Message]) -> list[State | Ephemeris | Reject]:
        """The states of one satellite: as one table where that means the same, which is far quicker."""
        return [table] if (table := self.as_table(messages)) else [*map(self.read, messages)]

    def as_table(self, messages: Sequence[Any]) -> Ephemeris | None:
        """The table whose rows are these states, if they are sound, in order, and alike in all else."""
        if (message := columns.as_ephemeris(messages)) is None or not isinstance(
            table := self.read(message), Ephemeris
        ):
            return None
        # A table counts revolutions on from its first row, takes a repeated epoch for a burn, and has one covariance.
        is_same = table.head.rev_number is None and not table.segment_starts and table.head.covariance_teme is None
        return table if is_same and columns.are_orbits(table.teme).sum() == len(messages) else None

    def state(self, message: Message) -> State:
        if (state := _usual_state(message)) is not None:
            return self._detailed(state, message)
        state = self.row(message)
        fields.check_orbit(state.teme)
        return self._detailed(state, message)

    def row(self, message: Message) -> State:
        """The epoch and vector alone, which need not be an orbit that a TLE can hold."""
        norad_id, scale, frame = fields.norad_id_of(message), fields.time_scale_of(message), fields.frame_of(message)
        warnings: list[str] = []
        epoch_us = self._epoch_us(fields.required(message, "epoch"), scale, "epoch", warnings)
        if message.get("keplerian") is None or message.get("position_km") is not None:
            vector = fields.numbers_of(message, "position_km", 3)
            if message.get("velocity_km_s") is None:
                advice = (
                    "a position alone gives no orbit, but `tlecast fit` and `tlecast predict` take a file of several"
                )
                raise InputError("missing_field", f"velocity_km_s is missing: {advice}", "velocity_km_s")
            vector += fields.numbers_of(message, "velocity_km_s", 3)
        else:
            vector = fields.from_keplerian(message["keplerian"], frame)
        fields.check_position(vector[:3])
        if frame != "TEME" or fields.frame_epoch_of(message) is not None:
            teme = self._to_teme(message, frame, np.array([epoch_us]), np.array(vector)[:, None], warnings)
            vector = tuple(teme[:, 0].tolist())
        state = State(norad_id, epoch_us, vector, warnings=tuple(dict.fromkeys(warnings)))
        state.frame, state.time_scale = frame, scale
        return state

    def _ephemeris(self, message: Message) -> Ephemeris:
        norad_id, scale, frame = fields.norad_id_of(message), fields.time_scale_of(message), fields.frame_of(message)
        epochs, rows = fields.rows_of(message, "epochs"), fields.rows_of(message, "states")
        if len(epochs) != len(rows):
            raise InputError("bad_field", f"there are {len(epochs)} epochs but {len(rows)} states", "states")
        warnings: list[str] = []
        if scale != "UTC" or (epochs_us := columns.plain_clocks_us(epochs)) is None:
            epochs_us = np.array([self._epoch_us(epoch, scale, "epochs", warnings) for epoch in epochs])
        teme = self._to_teme(message, frame, epochs_us, columns.states_of(rows), warnings)

        starts = message.get("segment_starts") or ()
        if not isinstance(starts, list | tuple) or any(type(i) is not int or not 0 <= i < len(rows) for i in starts):
            raise InputError("bad_field", "segment_starts must list row numbers, from 0", "segment_starts")
        # A repeated epoch holds the states before and after a burn.
        steps_us = np.diff(epochs_us)
        starts = sorted({*starts, *(np.flatnonzero(steps_us == 0) + 1).tolist()} - {0})
        if backwards := set((np.flatnonzero(steps_us < 0) + 1).tolist()) - set(starts):
            raise InputError("bad_field", f"epoch {min(backwards) + 1} is earlier than the one before", "epochs")
        if not (is_sound := columns.sound_rows(epochs_us, teme)).all():
            epochs_us, teme = epochs_us[is_sound], np.ascontiguousarray(teme[:, is_sound])
            starts = sorted({int(is_sound[:start].sum()) for start in starts} - {0, len(epochs_us)})
            warnings.append("outlier_dropped")
        sigmas = self._sigmas(message.get("sigmas_km"), scale, warnings)
        head = State(norad_id, int(epochs_us[0]), tuple(teme[:, 0].tolist()), warnings=tuple(dict.fromkeys(warnings)))
        head.frame, head.time_scale = frame, scale
        created_us = None
        if (created := message.get("created")) is not None:
            try:
                created_us = self._epoch_us(created, "UTC", "created", [])
            except InputError:
                head.warnings += ("created_ignored",)
        return Ephemeris(self._detailed(head, message), epochs_us, teme, tuple(starts), created_us, sigmas)

    def _sigmas(self, given: Any, scale: str, warnings: list[str]) -> tuple[tuple[int, float], ...]:
        """A faulty pair costs only itself."""
        pairs = []
        for pair in given if isinstance(given, list | tuple) else () if given is None else [None]:
            try:
                epoch, sigma_km = pair if isinstance(pair, list | tuple) and len(pair) == 2 else (None, None)
                epoch_us = self._epoch_us(epoch, scale, "sigmas_km", [])
                fields.required(keys := {"sigma": sigma_km}, "sigma")
                if sigma_km := fields.amount_of(keys, "sigma", 0.0, fields.FARTHEST_KM):
                    pairs.append((epoch_us, sigma_km))
            except InputError:
                warnings.append("covariance_ignored")
        # Of two at one time, as on both sides of a burn, the larger counts.
        return tuple(dict(sorted(pairs)).items())

    def _epoch_us(self, value: object, scale: str, field: str, warnings: list[str]) -> int:
        clock_us, leap = fields.clock_of(value, field)
        time.within_tle_years(clock_us, field)
        if leap:
            if scale != "UTC" or not self._iers.precedes_leap_second(clock_us):
                raise InputError("bad_epoch", f"{field} has second 60, but {scale} has no leap second then", field)
            warnings.append("leap_second")
        if scale == "UT1" and not self._iers.covers(clock_us):
            warnings.append("iers_out_of_range")
        if scale != "UTC" and not self._iers.knows_leap_seconds(clock_us):
            warnings.append("leap_seconds_expired")
        return self._iers.to_utc_us(clock_us, scale)

    def _to_teme(self, message: Message, frame: str, epochs_us: Ints, states: Floats, warnings: list[str]) -> Floats:
        if (frozen := fields.frame_epoch_of(message)) is None and frame == "TEME":
            return states
        from tlecast.orbit.frames import to_teme

        frame_us = None if frozen is None else self._epoch_us(frozen, fields.time_scale_of(message), "frame_epoch", [])
        if frame in fields.EARTH_FIXED_FRAMES:
            if not (self._iers.covers(epochs_us[0]) and self._iers.covers(epochs_us[-1])):
                warnings.append("iers_out_of_range")
            elif not self._iers.knows_leap_seconds(epochs_us[-1]):
                # A leap second that the tables lack would turn the Earth by a second, or 460 m.
                warnings.append("leap_seconds_expired")
        with np.errstate(all="ignore"):
            return to_teme(frame, epochs_us, states, self._iers, frame_us)

    def _detailed(self, state: State, message: Message) -> State:
        listed = self._satellites.get(state.norad_id, _UNLISTED)
        if listed is not _UNLISTED or not _DETAILS.isdisjoint(message):
            self._add_details(state, message, listed)
        if (bstar := fields.amount_of(message, "bstar", -LARGEST_BSTAR, LARGEST_BSTAR)) is not None:
            state.bstar, state.bstar_source = bstar, "message"
        elif listed.bstar is not None:
            state.bstar, state.bstar_source = listed.bstar, "config"
        elif state.drag_m2_kg is not None:
            state.bstar, state.bstar_source = bstar_from_ballistic(state.drag_m2_kg), "ballistic"
        return state

    def _add_details(self, state: State, message: Message, listed: Satellite) -> None:
        state.id, state.alias = fields.id_of(message), listed.alias
        state.name = plain_text(fields.text_of(message, "name") or listed.name or "") or None
        given = fields.text_of(message, "cospar_id")
        state.cospar_id = designator(given) or designator(listed.cospar_id or "")
        if given and not designator(given):
            state.warnings += ("cospar_id_ignored",)
        revolutions = fields.amount_of(message, "rev_number", 0, _LARGEST_AMOUNT)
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
        if (burns := message.get("burns")) is not None:
            state.burns = burns_of(burns, lambda at: self._epoch_us(at, state.time_scale, "epoch", []), self._iers)
        if message.get("covariance") is not None:
            from tlecast.intake.covariance import covariance_of

            try:
                state.covariance_teme = covariance_of(message, state, self._iers)
            except InputError:
                state.warnings += ("covariance_ignored",)

        mass_kg, drag_m2, drag_coeff, srp_m2, srp_coeff = (
            getattr(listed, key) if (value := fields.amount_of(message, key, 0, _LARGEST_AMOUNT)) is None else value
            for key in _SPACECRAFT
        )
        # Flight-dynamics systems write zero for a value that they do not have.
        if mass_kg and drag_m2:
            state.drag_m2_kg = min((drag_coeff or _DEFAULT_DRAG_COEFF) * drag_m2 / mass_kg, _LARGEST_AREA_TO_MASS_M2_KG)
        elif ballistic_kg_m2 := fields.amount_of(message, _BALLISTIC, 0, _LARGEST_AMOUNT):
            state.drag_m2_kg = min(1.0 / ballistic_kg_m2, _LARGEST_AREA_TO_MASS_M2_KG)
        if mass_kg and srp_m2:
            state.srp_m2_kg = min((srp_coeff or _DEFAULT_SRP_COEFF) * srp_m2 / mass_kg, _LARGEST_AREA_TO_MASS_M2_KG)


def bstar_from_ballistic(ballistic_m2_kg: float, *, halved: bool = False) -> float:
    """B* from Cd A / m or, with `halved`, from Der and Danchick's Cd A / 2m."""
    return REFERENCE_DENSITY_KG_M2_ER * ballistic_m2_kg * (1.0 if halved else 0.5)


def reject_for(error: InputError, message: object) -> Reject:
    """A reject that names as much of the message as can be trusted."""
    known: list[Any] = []
    for part in (fields.norad_id_of, fields.id_of):
        try:
            known.append(part(message) if isinstance(message, Mapping) else None)
        except InputError:
            known.append(None)
    return reject_of(error, *known)
