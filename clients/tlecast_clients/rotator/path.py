"""Planning a rotator's way through a whole pass before it starts."""

from dataclasses import dataclass

import numpy as np

from tlecast.numerics.arrays import Floats, Ints
from tlecast_clients.rotator.rotctld import Limits

_TOLERATED_DEG = 5.0
"""Waiting this far short of the satellite at an end stop is better than a full turn."""
_KEYHOLE_DEG = 75.0
"""Only above this elevation is a pass taken over the zenith; by judgement, it then misses by 15 degrees at most."""
_SAME_SWING_DEG = 20.0
"""Swings that differ by less count as equal, so that the simpler path wins; by judgement."""


@dataclass
class Path:
    """Rotator angles: the azimuth may leave 0 to 360, and the elevation may pass 90."""

    mode: str
    epochs_us: Ints
    azimuth_deg: Floats
    elevation_deg: Floats

    def at(self, epoch_us: int) -> tuple[float, float]:
        after = min(max(int(np.searchsorted(self.epochs_us, epoch_us)), 1), len(self.epochs_us) - 1)
        # Never command the middle of an unwinding turn.
        if abs(self.azimuth_deg[after] - self.azimuth_deg[after - 1]) > 180.0:
            epoch_us = int(self.epochs_us[after])
        azimuth, elevation = (np.interp(epoch_us, self.epochs_us, x) for x in (self.azimuth_deg, self.elevation_deg))
        return float(azimuth), float(elevation)

    def beyond_deg(self, limits: Limits) -> float:
        """How far the path leaves the azimuth range, or needs more of the flip than there is."""
        low, high = self.azimuth_deg.min(), self.azimuth_deg.max()
        flip_deg = self.elevation_deg.max() - max(limits.max_elevation_deg, 90.0)
        return float(max(limits.min_azimuth_deg - low, high - limits.max_azimuth_deg, flip_deg, 0.0))


def plan_path(
    epochs_us: Ints,
    azimuth_deg: Floats,
    elevation_deg: Floats,
    limits: Limits,
    fastest_deg_s: float,
    underway_at: tuple[float, float] | None = None,
) -> Path:
    """The simplest path that fits the limits; in the middle of a pass, the one nearest `underway_at`."""
    azimuth = np.unwrap(azimuth_deg, period=360.0)
    shapes = [("direct", azimuth, elevation_deg)]
    if limits.max_elevation_deg > 90.0:
        shapes.append(("flipped", azimuth + 180.0, 180.0 - elevation_deg))
        if over := _over_the_zenith(epochs_us, azimuth, elevation_deg, fastest_deg_s):
            shapes[:0] = [("over_zenith", *over), ("over_zenith", over[0] + 180.0, 180.0 - over[1])]
    paths = [
        Path(mode, epochs_us, azimuths + 360.0 * turns, elevations)
        for mode, azimuths, elevations in shapes
        for turns in (0, -1, 1, -2, 2)
    ]

    def cost(path: Path) -> tuple[float, float]:
        swing_deg = np.abs(np.subtract(path.at(int(epochs_us[0])), underway_at)).max() if underway_at else 0.0
        return path.beyond_deg(limits), swing_deg // _SAME_SWING_DEG

    best = min(paths, key=cost)
    if best.beyond_deg(limits) <= _TOLERATED_DEG:
        return best
    middle_deg = (limits.min_azimuth_deg + limits.max_azimuth_deg) / 2
    return Path("unwinding", epochs_us, (azimuth - middle_deg + 180.0) % 360.0 + middle_deg - 180.0, elevation_deg)


def _over_the_zenith(
    epochs_us: Ints, azimuth: Floats, elevation: Floats, fastest_deg_s: float
) -> tuple[Floats, Floats] | None:
    """Where the azimuth would have to swing faster than it can, hold it and let the elevation run past 90."""
    rate_deg_s = abs(np.diff(azimuth)) / (np.diff(epochs_us) / 1e6)
    peak = int(rate_deg_s.argmax())
    if rate_deg_s[peak] <= fastest_deg_s or elevation[peak] < _KEYHOLE_DEG:
        return None
    quick = np.flatnonzero(rate_deg_s > fastest_deg_s / 4)
    first, last = quick[0], quick[-1] + 1
    held = azimuth.copy()
    held[last:] -= 180.0 * np.sign(azimuth[last] - azimuth[first])
    held[first:last] = np.interp(epochs_us[first:last], epochs_us[[first, last]], held[[first, last]])
    # The elevation that comes nearest to the satellite within the vertical plane of the held azimuth.
    up = np.radians(elevation)
    tilted = np.degrees(np.arctan2(np.sin(up), np.cos(up) * np.cos(np.radians(azimuth - held))))
    return held, np.where(tilted < -90.0, tilted + 360.0, tilted)
