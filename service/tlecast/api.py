"""The library's functions. States are maps with the keys of a `state` message."""

from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime
from itertools import islice
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
from msgspec.structs import replace

from tlecast.config import Config, Station
from tlecast.conversion.methods import method_named
from tlecast.conversion.point import convert_states
from tlecast.errors import InputError, quoted
from tlecast.formats.text.decoding import Source
from tlecast.intake.columns import are_orbits
from tlecast.intake.fields import Message, check_orbit, clock_of
from tlecast.intake.message import Intake
from tlecast.messages import Map, Reject, Tle, reject_of
from tlecast.numerics.arrays import Floats
from tlecast.orbit import tle
from tlecast.orbit.constants import DEEP_SPACE_RAD_MIN
from tlecast.orbit.elements import MOTION, orbit_axes
from tlecast.orbit.models.by_name import model_named
from tlecast.orbit.models.model import Model
from tlecast.orbit.revolutions import node_crossings, osculating
from tlecast.orbit.state import Ephemeris, State
from tlecast.orbit.time import MINUTE_US, iso, within_tle_years

if TYPE_CHECKING:
    from tlecast.pointing.look_angles import LookAngles

Time = str | datetime
_Good = TypeVar("_Good")
BATCH = 2048
"""States solved together: enough to hide numpy's cost per call, few enough to stream."""
_CENTURY_MINUTES = 100 * 525_960
"""The span of the years that a TLE can print."""
_SGP4_EPHEMERIS_TYPES = (0, 2, 3)
"""The catalogue writes 0; 2 and 3 are SGP4 and SDP4."""
_DEFAULTS = Config()


def convert(state: Message, *, method: str = "newton", model: str = "sgp4", config: Config = _DEFAULTS) -> Tle:
    """The TLE that matches one state. Raises `InputError` if there is none."""
    return _unless_rejected(next(convert_many([state], method=method, model=model, config=config)))


def convert_many(
    states: Iterable[Message], *, method: str = "newton", model: str = "sgp4", config: Config = _DEFAULTS
) -> Iterator[Tle | Reject]:
    """One answer for each state, in order; an `ephemeris` gives one for each row. Far faster than a loop."""
    return convert_inputs(map(Intake(config).read, states), method, model)


def convert_inputs(inputs: Iterable[State | Ephemeris | Reject], method: str, model: str) -> Iterator[Tle | Reject]:
    method_named(method)
    theory, rows = model_named(model), rows_of(inputs)

    def answers() -> Iterator[Tle | Reject]:
        while batch := list(islice(rows, BATCH)):
            solved = iter(convert_states([one for one in batch if isinstance(one, State)], method, theory))
            yield from [next(solved) if isinstance(one, State) else one for one in batch]

    return answers()


def rows_of(inputs: Iterable[State | Ephemeris | Reject]) -> Iterator[State | Reject]:
    for given in inputs:
        if isinstance(given, Ephemeris):
            yield from given.rows() if are_orbits(given.teme).all() else _rows_held_by_a_tle(given)
        else:
            yield given


def _rows_held_by_a_tle(table: Ephemeris) -> Iterator[State | Reject]:
    """Revolutions cannot be counted through a row that is no orbit."""
    for row in replace(table, head=replace(table.head, rev_number=None)).rows():
        try:
            check_orbit(row.teme)
            yield row
        except InputError as error:
            yield reject_of(error.at(f"the row of {iso(row.epoch_us)}"), row.norad_id, row.id)


def fit(states: Iterable[Message], *, method: str = "least-squares", config: Config = _DEFAULTS) -> Tle:
    """One TLE with B* for two or more states of one satellite, at the last one's epoch or its `tle_epoch`.

    It fits the arc between burns that holds `tle_epoch`, or else the last. The states may lack velocities.
    `method` may also be `lee-park` or `lee-park-equal-latitude`.
    """
    from tlecast.fitting.velocities import lacks_velocity, why_no_velocity, with_velocities
    from tlecast.pipeline.from_files.state_fit import fit_arc

    messages: list[Any] = list(states)
    if is_derived := any(map(lacks_velocity, messages)):
        messages = with_velocities(messages, config)
        for error in why_no_velocity(messages, config).values():
            raise error
    inputs = [*map(_unless_rejected, Intake(config).read_series(messages))]
    return fit_arc(inputs, method, config, derived_velocities=is_derived, is_in_host=True).tle


def read_states(
    path: Source,
    *,
    norad_id: int | None = None,
    frame: str | None = None,
    time_scale: str | None = None,
    columns: Sequence[str] | None = None,
    epoch_format: str | None = None,
    object_name: str | None = None,
    config: Config = _DEFAULTS,
) -> Iterator[Map]:
    """The states in a file of any supported kind. The keywords supply what the file lacks.

    Remarks on the file, such as a keyword that it overrules, go to the logger `tlecast` once it has been read.
    """
    import logging

    from tlecast.formats.readers.entry import Reading
    from tlecast.formats.readers.states import read_entries

    supplied = {"norad_id": norad_id, "frame": frame, "time_scale": time_scale}
    supplied = {key: value for key, value in supplied.items() if value}
    reading = Reading(
        supplied, config.satellite, columns=columns, epoch_format=epoch_format, object_name=object_name, config=config
    )
    for entry in read_entries(path, reading):
        if isinstance(entry.message, InputError):
            raise entry.message.at(entry.place if entry.file else f"{path}: {entry.place}")
        yield entry.message
    for text in reading.notes:
        logging.getLogger("tlecast").warning("%s: %s", path, text)


def propagate(line1: str, line2: str, minutes: Sequence[float] | Floats, *, model: str | None = None) -> Floats:
    """TEME states at `minutes` from the TLE's epoch: a row of km and km/s for each."""
    element_set = tle.parse_lines(line1, line2)
    return track_of(element_set, np.array(minutes, np.float64, ndmin=1), model).T


def look(
    line1: str, line2: str, station: Station, times: Iterable[Time], *, config: Config = _DEFAULTS
) -> "LookAngles":
    """Azimuth, elevation, range and range rate from `station` at `times`, in UTC."""
    from tlecast.pointing.look_angles import look_angles

    element_set = tle.parse_lines(line1, line2)
    epochs_us = np.array([_utc_us(time) for time in times], np.int64)
    teme = track_of(element_set, (epochs_us - element_set.epoch_us) / MINUTE_US, None)
    return look_angles(station, epochs_us, teme, config.iers)


def maneuver(
    line1: str,
    line2: str,
    delta_v_m_s: Sequence[float],
    *,
    at: Time | None = None,
    axes: str = "rtn",
    name: str | None = None,
    method: str = "newton",
    model: str | None = None,
) -> Tle:
    """The TLE after an impulsive burn at `at`, or at the TLE's epoch. B* stays as it is.

    `axes` is `teme`, or `rtn` for radial, along-track and cross-track.
    """
    return after_impulse(tle.parse_lines(line1, line2), delta_v_m_s, at, axes, name, method, model)


def after_impulse(
    before: tle.ElementSet,
    delta_v_m_s: Sequence[float],
    at: Time | None,
    axes: str,
    name: str | None,
    method: str,
    model: str | None,
) -> Tle:
    """`maneuver` for an element set, which from an OMM has more digits and larger numbers than lines can hold."""
    if axes not in ("rtn", "teme") or len(delta_v_m_s) != 3:
        raise InputError("bad_field", "a burn is three components, in the axes rtn or teme", "delta_v_m_s")
    epoch_us = before.epoch_us if at is None else _utc_us(at)
    minutes = (epoch_us - before.epoch_us) / MINUTE_US
    teme = track_of(before, np.array([minutes]), model)
    crossings = node_crossings(np.array(before.elements), osculating(teme[:, 0].tolist()), minutes) if minutes else 0
    directions = orbit_axes(teme)[:, :, 0] if axes == "rtn" else np.eye(3)
    teme[3:, 0] += np.array(delta_v_m_s) / 1e3 @ directions
    check_orbit(vector := tuple(teme[:, 0].tolist()))
    state = State(
        before.number, epoch_us, vector, name, before.cospar_id,
        rev_number=max(before.rev_number + crossings, 0), bstar=before.drag[0], bstar_source="message",
    )  # fmt: skip
    return _unless_rejected(convert_states([state], method, model_for(before, model))[0])


def model_for(element_set: tle.ElementSet, name: str | None) -> Model:
    if name is None and element_set.ephemeris_type not in _SGP4_EPHEMERIS_TYPES:
        raise InputError(
            "unknown_model",
            f"TLE {element_set.number} has ephemeris type {element_set.ephemeris_type}, so it is not for SGP4; "
            "name its model (type 1 is sgp; type 4 is sgp8, unless it is an SGP4-XP set)",
        )
    model = model_named(name or "sgp4")
    if not model.has_deep_space and element_set.elements[MOTION] <= DEEP_SPACE_RAD_MIN:
        raise model.deep_space_error()
    return model


def track_of(element_set: tle.ElementSet, minutes: Floats, name: str | None) -> Floats:
    if not (abs(minutes) < _CENTURY_MINUTES).all():
        raise InputError("bad_field", "minutes must be numbers within a century of the epoch", "minutes")
    model = model_for(element_set, name)
    states = model.track(element_set, minutes)
    if (failed := ~np.isfinite(states).all(0)).any():
        raise InputError(
            "decayed",
            f"{model.name} cannot carry TLE {element_set.number} to {minutes[failed][0]:g} minutes from its epoch: "
            "the orbit has decayed by then, or the elements are out of range",
        )
    return states


def _utc_us(time: Time) -> int:
    return within_tle_years(clock_of(time, "time")[0], f"the time {quoted(time)}")


def _unless_rejected(answer: _Good | Reject) -> _Good:
    if isinstance(answer, Reject):
        raise InputError(answer.code, answer.message, answer.field)
    return answer
