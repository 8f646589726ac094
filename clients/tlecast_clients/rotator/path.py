"""Planning a rotator's way through a whole pass before it starts."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from tlecast.numerics.arrays import Floats, Ints
from tlecast.orbit.time import SECOND_US
from tlecast_clients.rotator.rotctld import Limits, Position

_TOLERATED_DEG = 5.0
"""Waiting this far short of the satellite at an end stop is better than a full turn; by judgement."""
_KEYHOLE_DEG = 60.0
"""Above this elevation the azimuth may leave the satellite's. Lower, the ISS's turns by under 2 degrees a second."""
_OVERHEAD_DEG = 75.0
"""A lower pass is never taken over the zenith; by judgement, it would miss by too much."""
_SAME_MISS_DEG = 0.1
"""Misses under this count as none, so that the simpler path wins. Few rotators resolve less."""
_EXACT_DEG = 0.001
"""The last digit of a command."""
_TURN_DEG = 90.0
"""Two paths through one pass are either close or half a turn apart; this tells which."""


@dataclass
class Path:
    """Rotator angles within its limits: the azimuth may leave 0 to 360, and the elevation may pass 90."""

    mode: str
    epochs_us: Ints
    azimuth_deg: Floats
    elevation_deg: Floats
    miss_deg: float = 0.0
    """The most by which the end stops, the zenith or the motor's speed keep it from the satellite."""

    def at(self, epoch_us: int) -> Position:
        after = min(max(int(np.searchsorted(self.epochs_us, epoch_us)), 1), len(self.epochs_us) - 1)
        # Never command the middle of an unwinding turn.
        if abs(self.azimuth_deg[after] - self.azimuth_deg[after - 1]) > _TURN_DEG:
            epoch_us = int(self.epochs_us[after])
        azimuth, elevation = (np.interp(epoch_us, self.epochs_us, x) for x in (self.azimuth_deg, self.elevation_deg))
        return Position(float(azimuth), float(elevation))


def separation_deg(first: tuple[Floats, Floats] | Position, second: tuple[Floats, Floats] | Position) -> Floats:
    """The angle on the sky between two directions, each an azimuth and an elevation."""
    (azimuth1, elevation1), (azimuth2, elevation2) = np.radians(first), np.radians(second)
    across = np.cos(elevation1) * np.cos(elevation2) * np.sin((azimuth1 - azimuth2) / 2) ** 2
    haversine = np.sin((elevation1 - elevation2) / 2) ** 2 + across
    return np.asarray(np.degrees(2 * np.arcsin(np.sqrt(np.clip(haversine, 0.0, 1.0)))))


def plan_path(
    epochs_us: Ints,
    azimuth_deg: Floats,
    elevation_deg: Floats,
    limits: Limits,
    fastest_deg_s: float,
    underway_at: Position | None = None,
    coming_from: Position | None = None,
    centre_deg: float | None = None,
) -> Path:
    """The path that misses least without unwinding, and of those the simplest; an unwinding one if there is none.

    In the middle of a pass it goes on from `underway_at`. `coming_from` decides between paths that are equally good,
    and after that the turn nearest to `centre_deg` wins, which by default is the middle of the range.
    """
    azimuth = np.unwrap(azimuth_deg, period=360.0)
    # No path can help it if the satellite is too low or too high for the rotator.
    elevation = np.clip(elevation_deg, limits.min_elevation_deg, limits.max_elevation_deg)

    def turns(path: Path, position: Position | None) -> int:
        start = path.azimuth_deg[0], path.elevation_deg[0]
        return int(np.abs(np.subtract(start, position)).max() // _TURN_DEG) if position else 0

    fitting = []
    for mode, azimuths, elevations in _shapes(epochs_us, azimuth, elevation, limits, fastest_deg_s, underway_at):
        for shift_deg in _shifts_deg(azimuths, limits, centre_deg):
            path = Path(mode, epochs_us, *_clipped(azimuths + shift_deg, elevations, limits))
            short_deg = np.abs([path.azimuth_deg - azimuths - shift_deg, path.elevation_deg - elevations]).max()
            # A new TLE must not tip a path that only just fitted into unwinding.
            goes_on = underway_at is not None and not turns(path, underway_at)
            if short_deg <= (2 * _TOLERATED_DEG if goes_on else _TOLERATED_DEG):
                path.miss_deg = float(
                    separation_deg((path.azimuth_deg, path.elevation_deg), (azimuth, elevation)).max()
                )
                fitting.append(path)
    if not fitting:
        return _unwinding(epochs_us, azimuth, elevation, limits, underway_at)
    best = min(
        fitting, key=lambda one: (turns(one, underway_at), one.miss_deg // _SAME_MISS_DEG, turns(one, coming_from))
    )
    if turns(best, underway_at):
        best.mode = "unwinding"
    return best


def plan_for_mount(
    mount: str,
    epochs_us: Ints,
    axes_deg: tuple[Floats, Floats],
    limits: Limits,
    fastest_deg_s: float,
    underway_at: Position | None = None,
    coming_from: Position | None = None,
    to_align: bool = False,
) -> Path:
    """The path of any mount, from the satellite's angles on its two axes.

    A path `to_align` a mast unwinds rather than wait short or flip, which would reverse the elevation's offset.
    """
    if mount == "azel":
        path = plan_path(epochs_us, *axes_deg, limits, fastest_deg_s, underway_at, coming_from)
        if to_align and (path.mode != "direct" or path.miss_deg > _EXACT_DEG):
            elevation = _clipped(*axes_deg, limits)[1]
            return _unwinding(epochs_us, np.unwrap(axes_deg[0], period=360.0), elevation, limits, underway_at)
        return path
    if mount == "hadec":
        path = _equatorial(epochs_us, *axes_deg, limits, fastest_deg_s, underway_at)
    else:
        path = _xy(epochs_us, *axes_deg, limits, fastest_deg_s)
    # Here a limit of the second axis is no horizon: it cuts off sky, and the operator must hear of that.
    path.miss_deg = float(separation_deg((path.azimuth_deg, path.elevation_deg), axes_deg).max())
    return path


def _xy(epochs_us: Ints, x_deg: Floats, y_deg: Floats, limits: Limits, fastest_deg_s: float) -> Path:
    """X spans the sky in half a turn, and never goes round, which would lead through the ground.

    It can outrun its motor where the pass meets the horizon along its axis. So its speed is limited outwards from the
    point furthest from that axis, which leaves the error in X where it moves the beam least.
    """
    x_deg, y_deg = _clipped(x_deg, y_deg, limits)
    reach_deg, middle = fastest_deg_s * np.diff(epochs_us) / SECOND_US, int(abs(y_deg).argmin())
    for side, reaches in ((x_deg[middle:], reach_deg[middle:]), (x_deg[middle::-1], reach_deg[:middle][::-1])):
        for index, reach in enumerate(reaches.tolist()):
            side[index + 1] = min(max(side[index + 1], side[index] - reach), side[index] + reach)
    return Path("direct", epochs_us, x_deg, y_deg)


def _equatorial(
    epochs_us: Ints,
    hour_angle: Floats,
    declination: Floats,
    limits: Limits,
    fastest_deg_s: float,
    underway_at: Position | None,
) -> Path:
    """The path of an azimuth-elevation mount whose zenith is the pole nearer to the pass, and which never flips."""
    sign = 1.0 if declination.max() >= -declination.min() else -1.0
    low_deg, high_deg = sorted((sign * np.clip(limits[2:], -90.0, 90.0)).tolist())
    polar = limits._replace(min_elevation_deg=low_deg, max_elevation_deg=high_deg)
    underway_at = underway_at and Position(underway_at.azimuth_deg, sign * underway_at.elevation_deg)
    path = plan_path(epochs_us, hour_angle, sign * declination, polar, fastest_deg_s, underway_at, centre_deg=0.0)
    path.elevation_deg = sign * path.elevation_deg
    return path


def resting_place(bearing: Position, limits: Limits, coming_from: Position | None, mount: str = "azel") -> Position:
    """The rotator angles for a fixed direction, by the shortest way. Only an azimuth is moved by whole turns."""
    if mount != "azel":
        return Position(*np.clip(bearing, limits[::2], limits[1::2]).tolist())
    near_deg = coming_from.azimuth_deg if coming_from else bearing.azimuth_deg
    azimuths = bearing.azimuth_deg + np.array(_shifts_deg(np.array([bearing.azimuth_deg]), limits))
    reached, elevation = _clipped(azimuths, np.array([bearing.elevation_deg]), limits)
    best = np.lexsort([abs(reached - near_deg), abs(reached - azimuths)])[0]
    return Position(float(reached[best]), float(elevation[0]))


def _clipped(azimuth: Floats, elevation: Floats, limits: Limits) -> tuple[Floats, Floats]:
    return (
        np.clip(azimuth, limits.min_azimuth_deg, limits.max_azimuth_deg),
        np.clip(elevation, limits.min_elevation_deg, limits.max_elevation_deg),
    )


def _shifts_deg(azimuth: Floats, limits: Limits, centre_deg: float | None = None) -> list[float]:
    """The whole turns that could bring these azimuths into range, the one nearest the centre first."""
    if centre_deg is None:
        centre_deg = (limits.min_azimuth_deg + limits.max_azimuth_deg) / 2
    nearest = round((centre_deg - float(azimuth.min() + azimuth.max()) / 2) / 360.0)
    return [360.0 * (nearest + turns) for turns in (0, -1, 1, -2, 2)]


def _shapes(
    epochs_us: Ints,
    azimuth: Floats,
    elevation: Floats,
    limits: Limits,
    fastest_deg_s: float,
    underway_at: Position | None,
) -> Iterator[tuple[str, Floats, Floats]]:
    """Each way to follow the pass, apart from whole turns, the simplest first."""
    flips = limits.max_elevation_deg > 90.0
    for eased in _eased(epochs_us, azimuth, elevation, fastest_deg_s):
        tilt = np.where(eased == azimuth, elevation, np.minimum(_tilt_deg(eased, azimuth, elevation), 90.0))
        yield "direct", eased, tilt
        if flips:
            yield "flipped", eased + 180.0, 180.0 - tilt
    in_keyhole = underway_at is not None and elevation[0] > _KEYHOLE_DEG
    if underway_at and in_keyhole:
        # It may be in the middle of a swing, which it can finish either way.
        reach_deg, now_deg = fastest_deg_s * (epochs_us - epochs_us[0]) / SECOND_US, underway_at.azimuth_deg
        below = azimuth + 360.0 * math.floor((now_deg - azimuth[0]) / 360.0)
        for way in (below, below + 360.0):
            swung = np.clip(way, now_deg - reach_deg, now_deg + reach_deg)
            yield "direct", swung, np.minimum(_tilt_deg(swung, azimuth, elevation), 90.0)
    if flips and (in_keyhole or elevation.max() > _OVERHEAD_DEG):
        held = _held(epochs_us, azimuth, elevation, underway_at.azimuth_deg if underway_at and in_keyhole else None)
        for side in (held, held + 180.0):
            yield "over_zenith", side, _tilt_deg(side, azimuth, elevation)


def _eased(epochs_us: Ints, azimuth: Floats, elevation: Floats, fastest_deg_s: float) -> list[Floats]:
    """The azimuth, with a swing near the zenith that would outrun the motor begun early and ended late.

    Almost overhead, it is also given with the swing made the other way round, which may avoid the end stop.
    """
    seconds = (epochs_us - epochs_us[0]) / SECOND_US
    rate_deg_s = np.diff(azimuth) / np.diff(seconds)
    peak = int(abs(rate_deg_s).argmax())
    if abs(rate_deg_s[peak]) <= fastest_deg_s or elevation[peak] < _KEYHOLE_DEG:
        return [azimuth]
    middle_s = seconds[peak : peak + 2].mean()
    reach_deg, ways = fastest_deg_s * abs(seconds - middle_s), [azimuth]
    if elevation[peak] > 90.0 - _TOLERATED_DEG:
        ways.append(azimuth - 360.0 * np.sign(rate_deg_s[peak]) * (seconds > middle_s))
    middles_deg = [way[peak : peak + 2].mean() for way in ways]
    return [np.clip(way, middle - reach_deg, middle + reach_deg) for way, middle in zip(ways, middles_deg, strict=True)]


def _held(epochs_us: Ints, azimuth: Floats, elevation: Floats, first_deg: float | None) -> Floats:
    """The azimuth, hardly moving through the keyhole and half a turn from the satellite's after it.

    `first_deg` is where the rotator stands, if it is in the keyhole already.
    """
    peak = int(elevation.argmax()) if first_deg is None else 0
    outside = np.flatnonzero(elevation <= _KEYHOLE_DEG)
    first = int(outside[outside < peak].max(initial=0))
    last = int(outside[outside > peak].min(initial=len(azimuth) - 1))
    held = azimuth.copy()
    if first_deg is not None:
        held[first] = first_deg
    held[last:] -= 180.0 * round((azimuth[last] - held[first]) / 180.0)
    held[first:last] = np.interp(epochs_us[first:last], epochs_us[[first, last]], held[[first, last]])
    return held


def _tilt_deg(rotator_azimuth: Floats, azimuth: Floats, elevation: Floats) -> Floats:
    """The elevation that comes nearest to the satellite within the vertical plane of the rotator's azimuth."""
    up = np.radians(elevation)
    tilt = np.degrees(np.arctan2(np.sin(up), np.cos(up) * np.cos(np.radians(azimuth - rotator_azimuth))))
    return np.asarray(np.where(tilt < -90.0, tilt + 360.0, tilt))


def _unwinding(
    epochs_us: Ints, azimuth: Floats, elevation: Floats, limits: Limits, underway_at: Position | None
) -> Path:
    """The path that stays on each turn for as long as no other is nearer to the satellite."""
    lowest = math.floor((limits.min_azimuth_deg - azimuth.max()) / 360.0)
    highest = math.ceil((limits.max_azimuth_deg - azimuth.min()) / 360.0)
    turned = azimuth + 360.0 * np.arange(lowest, highest + 1)[:, None]
    reached, _ = _clipped(turned, elevation, limits)
    short_deg = abs(reached - turned)
    usable = short_deg <= short_deg.min(0) + 1e-9
    azimuths, index, mode = np.empty_like(azimuth), 0, "direct"
    while index < len(azimuth):
        lasting = np.cumprod(usable[:, index:], axis=1).sum(1)
        turn = int(lasting.argmax())
        if index == 0 and underway_at:
            turn = int(np.where(lasting > 0, abs(reached[:, 0] - underway_at.azimuth_deg), np.inf).argmin())
        if index > 0:
            mode = "unwinding"
        azimuths[index:] = reached[turn, index:]
        index += int(lasting[turn])
    return Path(
        mode, epochs_us, azimuths, elevation, float(separation_deg((azimuths, elevation), (azimuth, elevation)).max())
    )
