"""A series of TLEs with adjoining windows, in the form of AWS Ground Station's `CreateEphemeris`."""

from collections.abc import Iterator
from typing import NamedTuple

from tlecast.errors import InputError
from tlecast.formats.writers.tle_text import Elements
from tlecast.messages import Map
from tlecast.orbit.time import HOUR_US, SECOND_US, parse_utc, to_datetime
from tlecast.pointing.outlook import Outlook, window_us

MOST_TLES = 500
"""The length of `tleData` at most, by the API's reference."""


class _Window(NamedTuple):
    """In whole seconds, since a client that drops the fractions could make a window empty."""

    start_s: int
    stop_s: int
    lines: tuple[str, str]


def series_of(outlook: Outlook) -> Map:
    """Pass TLEs during the passes over all the outlook's stations, and the day's TLEs between them."""
    windows: list[_Window] = []
    for window in _windows(outlook):
        if windows and windows[-1].lines == window.lines:
            windows[-1] = windows[-1]._replace(stop_s=window.stop_s)
        else:
            windows.append(window)
    if len(windows) > MOST_TLES:
        hours = (windows[MOST_TLES - 1].stop_s * SECOND_US - outlook.start_us) // HOUR_US
        raise InputError(
            "too_large",
            f"the series needs {len(windows):,} TLEs and may hold {MOST_TLES}; "
            f"ask for {hours} hours or less, or for fewer stations",
        )
    return {
        "tleData": [
            {
                "tleLine1": line1,
                "tleLine2": line2,
                "validTimeRange": {"startTime": _time(start_s), "endTime": _time(stop_s)},
            }
            for start_s, stop_s, (line1, line2) in windows
        ]
    }


def _windows(outlook: Outlook) -> Iterator[_Window]:
    covered_s = outlook.start_us // SECOND_US
    for _, one in outlook.passes_in_order():
        # Where two stations' passes overlap, the one that began first keeps its TLE until it ends.
        start_s, stop_s = max(parse_utc(one.start) // SECOND_US, covered_s), _ceiling_s(parse_utc(one.stop))
        if start_s < stop_s:
            yield from _day_windows(outlook, covered_s, start_s)
            yield _Window(start_s, stop_s, _lines(one, outlook))
            covered_s = stop_s
    yield from _day_windows(outlook, covered_s, _ceiling_s(outlook.stop_us))


def _day_windows(outlook: Outlook, start_s: int, stop_s: int) -> Iterator[_Window]:
    for day in outlook.days:
        if start_s < (last_s := min(_ceiling_s(window_us(day)[1]), stop_s)):
            yield _Window(start_s, last_s, _lines(day, outlook))
            start_s = last_s


def _lines(elements: Elements, outlook: Outlook) -> tuple[str, str]:
    if elements.line1 is None or elements.line2 is None:
        raise InputError("needs_alias", f"{outlook.norad_id} does not fit in a TLE; give its [[satellite]] an alias")
    return elements.line1, elements.line2


def _ceiling_s(epoch_us: int) -> int:
    return -(-epoch_us // SECOND_US)


def _time(epoch_s: int) -> str:
    return to_datetime(epoch_s * SECOND_US).isoformat() + "Z"
