"""`predict --plot`: the passes on the sky, and the error bound against time."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from tlecast.errors import InputError, quoted
from tlecast.numerics.arrays import Ints
from tlecast.orbit.time import SECOND_US, iso, parse_utc
from tlecast.pointing.look_angles import look_angles, mask_deg
from tlecast.pointing.outlook import Outlook, window_us

MOST_SATELLITES = 6
"""One row of the figure each."""
_SUFFIXES = (".png", ".svg", ".pdf")
_MOST_LABELS = 16
"""More times than this would hide the passes."""
_SAMPLES = 200


def check_plot(file: str) -> None:
    """Raises now what would otherwise fail after all the work."""
    if Path(file).suffix.lower() not in _SUFFIXES:
        raise InputError("bad_field", f"--plot {quoted(file)} must end in one of {', '.join(_SUFFIXES)}")
    if not Path(file).parent.is_dir():
        raise InputError("bad_field", f"--plot {quoted(file)} is in a folder that does not exist")
    try:
        import matplotlib  # noqa: F401
    except ImportError:
        raise InputError("bad_field", "--plot needs matplotlib; install tlecast[plot]") from None


def draw(outlooks: Sequence[Outlook], file: str) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(13, 5 * len(outlooks)), layout="constrained")
    grid = figure.add_gridspec(len(outlooks), 2, width_ratios=(2, 3))
    for row, outlook in enumerate(outlooks):
        _draw_sky(figure.add_subplot(grid[row, 0], projection="polar"), outlook)
        _draw_bounds(figure.add_subplot(grid[row, 1]), outlook)
    figure.savefig(file, dpi=110)


def _spread_us(start_us: int, stop_us: int) -> Ints:
    return np.linspace(start_us, stop_us, _SAMPLES).astype(np.int64)


def _draw_sky(axes: Any, outlook: Outlook) -> None:
    """North is up and east to the right, as on a map. The radius is the angle from the zenith."""
    axes.set_theta_zero_location("N")
    axes.set_theta_direction(-1)
    axes.set_thetagrids(range(0, 360, 45), ["N", "NE", "E", "SE", "S", "SW", "W", "NW"])
    axes.set_rgrids((30, 60), ("60°", "30°"), color="grey")
    axes.set_ylim(0, 90 - min((0, *(station.min_elevation_deg for station in outlook.passes))))
    count = len(outlook.passes_in_order())
    axes.set_title("Passes; a dot marks each start" if count else "No passes" if outlook.passes else "No stations")
    for index, (station, plan) in enumerate(outlook.passes.items()):
        colour, around_deg, last_stop = f"C{index}", np.linspace(0.0, 360.0, 721), None
        axes.plot(np.radians(around_deg), 90 - mask_deg(station, around_deg), ":", color=colour, linewidth=0.8)
        for one in plan.passes:
            epochs_us = _spread_us(parse_utc(one.start), parse_utc(one.stop))
            angles = look_angles(station, epochs_us, outlook.teme_at(epochs_us), outlook.iers)
            azimuth_rad, zenith_deg = np.radians(angles.azimuth_deg), 90 - angles.elevation_deg
            axes.plot(azimuth_rad, zenith_deg, color=colour, linewidth=1.2)
            if one.start != last_stop:
                axes.plot(azimuth_rad[0], zenith_deg[0], "o", color=colour, markersize=4, clip_on=False)
                if count <= _MOST_LABELS:
                    place = azimuth_rad[0], zenith_deg[0]
                    axes.annotate(one.start[11:16], place, (4, 4), textcoords="offset points", fontsize=8, color=colour)
            last_stop = one.stop


def _draw_bounds(axes: Any, outlook: Outlook) -> None:
    from matplotlib.dates import ConciseDateFormatter

    days_us = np.array([window_us(day) for day in outlook.days]).ravel()
    day_bounds_m = np.repeat([day.error_bound_m or np.nan for day in outlook.days], 2)
    axes.plot(_dates(days_us), day_bounds_m, "--", color="grey", label="the day's TLE")
    spreads_us = [_spread_us(stretch.start_us, stretch.stop_us) for stretch in outlook.orbit]
    bounds_m = [stretch.bounds_m(epochs_us) for stretch, epochs_us in zip(outlook.orbit, spreads_us, strict=True)]
    axes.plot(_dates(np.concatenate(spreads_us)), np.concatenate(bounds_m), color="black", label="OEM and pointing")
    for index, (station, plan) in enumerate(outlook.passes.items()):
        starts_us = np.array([parse_utc(one.start) for one in plan.passes], np.int64)
        pass_bounds_m = [one.error_bound_m or np.nan for one in plan.passes]
        axes.plot(_dates(starts_us), pass_bounds_m, "o", color=f"C{index}", label=f"pass TLEs, {station.name}")
    first = outlook.days[0]
    # A name is the user's text, and no formula.
    axes.set_title(
        f"{first.norad_id} {first.name or ''}: error bound from {iso(outlook.start_us)[:10]}", parse_math=False
    )
    axes.set(yscale="log", ylabel="metres", xlabel="UTC")
    axes.set_ylim(bottom=max(axes.get_ylim()[0], 0.1))
    axes.xaxis.set_major_formatter(ConciseDateFormatter(axes.xaxis.get_major_locator()))  # type: ignore[no-untyped-call]
    axes.grid(alpha=0.3)
    axes.legend(loc="best")


def _dates(epochs_us: Ints) -> Any:
    return (epochs_us // SECOND_US).astype("datetime64[s]")
