"""Sends a recording or a file of states again."""

import math
import time
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from tlecast.config import Config
from tlecast.errors import InputError
from tlecast.formats.readers.entry import Entry
from tlecast.intake.fields import clock_of, norad_id_of
from tlecast.intake.message import Intake
from tlecast.messages import MAX_MESSAGE_BYTES, Map, Reject, pack, state_topic
from tlecast.orbit.burn import unit_vectors
from tlecast.orbit.frames import sidereal_angle_rad, to_itrf
from tlecast.orbit.state import Ephemeris, State
from tlecast.orbit.time import iso
from tlecast_clients.publisher import RawPublisher


def shifted(entries: Iterable[Entry], to_us: int, config: Config) -> Iterator[Entry]:
    """Move the first good state to `to_us`, and the rest alike. Earth-fixed coordinates keep the ground track."""
    intake, shift_us = Intake(config), None
    for entry in entries:
        if isinstance(entry.message, dict) and not isinstance(given := intake.read(entry.message), Reject):
            if isinstance(given, Ephemeris):
                state, epochs_us, teme = given.head, given.epochs_us, given.teme
            else:
                state, epochs_us, teme = given, np.array([given.epoch_us]), np.array(given.teme)[:, None]
            shift_us = to_us - state.epoch_us if shift_us is None else shift_us
            epochs, rows = (
                [*map(iso, (epochs_us + shift_us).tolist())],
                to_itrf(epochs_us, teme, config.iers).T.tolist(),
            )
            moved: Map = {key: value for key, value in entry.message.items() if key not in ("keplerian", "frame_epoch")}
            moved |= {"time_scale": "UTC", "frame": "ITRF"}
            if isinstance(given, Ephemeris):
                moved |= {"epochs": epochs, "states": rows}
            else:
                moved |= {"epoch": epochs[0], "position_km": rows[0][:3], "velocity_km_s": rows[0][3:]}
            if state.tle_epoch_us is not None:
                moved["tle_epoch"] = iso(state.tle_epoch_us + shift_us)
            moved |= _turning_with_the_orbit(state, shift_us, config)
            if isinstance(given, Ephemeris) and given.created_us is not None:
                moved["created"] = iso(given.created_us + shift_us)
            if isinstance(given, Ephemeris) and given.sigmas:
                moved["sigmas_km"] = [[iso(at_us + shift_us), sigma_km] for at_us, sigma_km in given.sigmas]
            entry.message, entry.frames = moved, entry.frames and [*entry.frames[:-1], pack(moved)]
        yield entry


def _turning_with_the_orbit(state: State, shift_us: int, config: Config) -> Map:
    """The state's burns and covariance, in terms that hold once the orbit has turned with the Earth."""
    keys: Map = {}
    if state.burns is not None:
        (turn_rad,) = np.diff(sidereal_angle_rad(state.epoch_us + np.array([0, shift_us]), config.iers))
        cos, sin = math.cos(turn_rad), math.sin(turn_rad)
        keys["burns"] = []
        for burn in state.burns:
            x, y, z = burn.delta_v_m_s
            delta_v_m_s = [cos * x - sin * y, sin * x + cos * y, z] if burn.axes == "teme" else [x, y, z]
            when = {"epoch": iso(burn.epoch_us + shift_us), "duration_s": burn.duration_s}
            keys["burns"].append(when | {"delta_v_m_s": delta_v_m_s, "axes": burn.axes})
    if state.covariance_teme:
        to_rtn = np.kron(np.eye(2), unit_vectors("rtn", np.array(state.teme)))
        rtn = to_rtn @ np.reshape(state.covariance_teme, (6, 6)) @ to_rtn.T
        keys |= {"covariance": rtn[np.tril_indices(6)].tolist(), "covariance_axes": "rtn"}
    return keys


def send_entries(
    entries: Iterable[Entry], publisher: RawPublisher, speed: float, refuse: Callable[[Entry, InputError], None]
) -> int:
    """Keeps the entries' own spacing, `speed` times faster; an infinite speed waits only for the worker."""
    first: tuple[int, float] | None = None
    sent = 0
    for entry in entries:
        if (at_us := _time_us(entry)) is not None and speed < float("inf"):
            first = first or (at_us, time.monotonic())
            time.sleep(max(first[1] + (at_us - first[0]) / 1e6 / speed - time.monotonic(), 0.0))
        try:
            if entry.frames:
                sound = isinstance(entry.message, dict) and len(entry.frames[-1]) <= MAX_MESSAGE_BYTES
                publisher.send_frames(entry.frames, sound and entry.frames[0] == _topic_of(entry.message))
            elif isinstance(entry.message, InputError):
                raise entry.message
            else:
                publisher.send(entry.message)
            sent += 1
        except InputError as error:
            refuse(entry, error)
    return sent


def _topic_of(message: Map | InputError) -> bytes | None:
    try:
        return state_topic(norad_id_of(message)) if isinstance(message, dict) else None
    except InputError:
        return None


def _time_us(entry: Entry) -> int | None:
    if entry.arrival_us is not None or isinstance(entry.message, InputError):
        return entry.arrival_us
    epochs = entry.message.get("epochs")
    try:
        return clock_of(epochs[0] if isinstance(epochs, list) and epochs else entry.message.get("epoch"))[0]
    except InputError:
        return None
