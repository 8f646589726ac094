"""Look angles over each pass as CSV, for an antenna that follows a table."""

from collections.abc import Iterator

import numpy as np

from tlecast.config import Station
from tlecast.messages import Pass
from tlecast.orbit.time import iso, parse_utc
from tlecast.pointing.look_angles import doppler_hz, look_angles, mask_deg
from tlecast.pointing.outlook import Outlook

DEFAULT_STEP_S = 1.0


def pointing_header(frequency_hz: float | None) -> str:
    doppler = ",doppler_hz" if frequency_hz else ""
    return f"epoch,azimuth_deg,elevation_deg,range_km,range_rate_km_s{doppler},error_bound_deg,norad_id,station\n"


def row_count(outlook: Outlook, step_us: int) -> int:
    return sum(len(_epochs_us(one, step_us)) for _, one in outlook.passes_in_order())


def pointing_rows(
    outlook: Outlook, step_us: int, frequency_hz: float | None, rows_at_once: int = 10_000
) -> Iterator[str]:
    """The rows in pieces, station by station and then in time order."""
    for station, plan in outlook.passes.items():
        for one in plan.passes:
            epochs_us = _epochs_us(one, step_us)
            for row in range(0, len(epochs_us), rows_at_once):
                yield _rows(outlook, station, one, epochs_us[row : row + rows_at_once], frequency_hz)


def _epochs_us(one: Pass, step_us: int) -> range:
    """Whole steps of UTC. The window's end is left out, since the next window may begin there."""
    start_us = parse_utc(one.start)
    return range(start_us + -start_us % step_us, parse_utc(one.stop), step_us)


def _rows(outlook: Outlook, station: Station, one: Pass, epochs_us: range, frequency_hz: float | None) -> str:
    at_us = np.arange(epochs_us.start, epochs_us.stop, epochs_us.step)
    angles = look_angles(station, at_us, outlook.teme_at(at_us), outlook.iers)
    bound = "" if one.error_bound_deg is None else f"{one.error_bound_deg:.6f}"
    # A window is rounded outwards to whole seconds, and an antenna may refuse a row below its limit.
    seen = angles.elevation_deg >= mask_deg(station, angles.azimuth_deg)
    columns = at_us[seen].tolist(), *np.array(angles)[:, seen].tolist()
    rows = []
    for epoch_us, azimuth, elevation, range_km, rate_km_s in zip(*columns, strict=True):
        doppler = f",{doppler_hz(frequency_hz, rate_km_s):.3f}" if frequency_hz else ""
        values = f"{round(azimuth, 6) % 360:.6f},{elevation:.6f},{range_km:.6f},{rate_km_s:.9f}"
        rows.append(f"{iso(epoch_us)},{values}{doppler},{bound},{outlook.norad_id},{station.name}\n")
    return "".join(rows)
