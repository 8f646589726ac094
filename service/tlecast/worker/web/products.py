"""The series, the OEM and the pointing table, from the schedule in force."""

import math
import threading
import time
from collections.abc import Iterable, Iterator

from tlecast.errors import InputError, quoted
from tlecast.formats.writers import oem_output, pointing_table
from tlecast.formats.writers.tle_series import series_of
from tlecast.messages import to_json
from tlecast.orbit.time import HOUR_US, SECOND_US, iso, now_us, parse_utc
from tlecast.pipeline.outlooks import outlook_of_plan
from tlecast.pointing.outlook import Outlook, window_us
from tlecast.predictor import step_us_of
from tlecast.worker.web.celestrak import TEXT
from tlecast.worker.web.view import View

ROUTES = {
    "/series.json": ("application/json", ("STATION",)),
    "/ephemeris.oem": (TEXT, ("STEP",)),
    "/pointing.csv": ("text/csv; charset=utf-8", ("STATION", "STEP", "FREQUENCY_HZ")),
}
"""Each one's type, and the keys that it takes beside CATNR, START and HOURS."""
MOST_AT_ONCE = 4
"""One is made while the others wait. The server has more threads than this, so trackers never wait for them."""
_MOST_HOURS = 24.0
"""The schedule always reaches this far ahead."""
_MOST_ROWS = 100_000
"""A day of one station's pointing at a row a second, in 10 to 15 MB."""
_ROWS_AT_ONCE = 200
"""About a millisecond of work, which is the longest that a state waits for the interpreter."""
_REST_SHARE = 2.0
"""After each piece the thread rests this many times as long as it worked, and the feed has the interpreter."""


class Unavailable(Exception):
    """A sound query that cannot be answered, with the HTTP status that says why."""

    def __init__(self, code: int, text: str) -> None:
        super().__init__(text)
        self.code = code


class Products:
    def __init__(self, view: View) -> None:
        self._view = view
        self._places, self._turn = threading.Semaphore(MOST_AT_ONCE), threading.Lock()

    def body(self, path: str, query: dict[str, str]) -> bytes:
        """The product of one of `ROUTES`. The keys of `query` are in upper case."""
        keys = ("CATNR", "START", "HOURS", *ROUTES[path][1])
        if unknown := query.keys() - set(keys):
            raise InputError("bad_query", f"{quoted(min(unknown))} is not one of {', '.join(keys)}")
        if not self._places.acquire(blocking=False):
            raise Unavailable(503, "Too many products are being made; try again in a few seconds")
        try:
            with self._turn:
                return b"".join(piece.encode() for piece in _paced(self._pieces(path, query)))
        finally:
            self._places.release()

    def _pieces(self, path: str, query: dict[str, str]) -> Iterator[str]:
        outlook = self._outlook(query)
        if path == "/series.json":
            yield to_json(series_of(outlook)).decode()
        elif path == "/ephemeris.oem":
            step_us = step_us_of(_positive(query, "STEP") or oem_output.DEFAULT_STEP_S)
            _require_room((outlook.stop_us - outlook.start_us) // step_us)
            yield from oem_output.oem_text(outlook, step_us, _ROWS_AT_ONCE)
        else:
            if not outlook.passes:
                raise InputError("unknown_station", "a pointing table needs a [[station]] in the configuration")
            step_us = step_us_of(_positive(query, "STEP") or pointing_table.DEFAULT_STEP_S)
            own = [one for one in self._view.config.satellite if one.norad_id == outlook.norad_id]
            table = pointing_table.PointingTable(outlook.passes, own, _positive(query, "FREQUENCY_HZ"))
            _require_room(pointing_table.row_count(outlook, step_us))
            yield table.header
            yield from table.rows(outlook, step_us, _ROWS_AT_ONCE)

    def _outlook(self, query: dict[str, str]) -> Outlook:
        config = self._view.config
        if not ((number := query.get("CATNR", "")).isdecimal() and len(number) < 12):
            raise InputError("bad_query", f"CATNR must be one catalogue number, and is {quoted(number)}")
        stations = (config.station_named(query["STATION"]),) if "STATION" in query else config.station
        if (hours := _positive(query, "HOURS") or _MOST_HOURS) > _MOST_HOURS:
            raise InputError("bad_query", f"HOURS may be at most {_MOST_HOURS:g}; `tlecast predict` reaches further")
        start = query.get("START", "now")
        start_us = now_us() // SECOND_US * SECOND_US if start.lower() == "now" else parse_utc(start, "START")

        norad_id = next((one.norad_id for one in config.satellite if one.alias == int(number)), int(number))
        if (record := self._view.records.get(norad_id)) is None or record.evidence.latest is None:
            raise Unavailable(404, f"Satellite {norad_id} is not known")
        plan = record.plan
        if plan is None or any(station.name not in plan.passes for station in stations):
            raise Unavailable(503, f"Satellite {norad_id} has no schedule yet; try again in a few seconds")
        stop_us = start_us + max(round(hours * HOUR_US), SECOND_US)
        if outlook := outlook_of_plan(plan, stations, start_us, stop_us, config.iers):
            return outlook
        first, last = iso(window_us(plan.days[0].message)[0]), iso(plan.days[-1].stop_us)
        raise Unavailable(404, f"The schedule of satellite {norad_id} covers only {first[:19]} to {last[:19]}")


def _positive(query: dict[str, str], key: str) -> float | None:
    try:
        if key not in query or 0.0 < float(query[key]) < math.inf:
            return float(query[key]) if key in query else None
    except ValueError:
        pass
    raise InputError("bad_query", f"{key} {quoted(query[key])} is not a number above zero")


def _require_room(rows: int) -> None:
    if rows > _MOST_ROWS:
        advice = "ask for fewer HOURS or a longer STEP"
        raise InputError("too_large", f"that is {rows:,} rows, and the limit is {_MOST_ROWS:,}; {advice}")


def _paced(pieces: Iterable[str]) -> Iterator[str]:
    """The pieces, with a rest after each: this thread shares the interpreter's lock with the feed's."""
    began_s = time.thread_time()
    for piece in pieces:
        yield piece
        time.sleep(_REST_SHARE * (time.thread_time() - began_s))
        began_s = time.thread_time()
