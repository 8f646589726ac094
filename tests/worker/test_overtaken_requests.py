"""HTTP has threads of its own, so the worker may change anything in the middle of a request."""

import copy
import sys
from unittest.mock import Mock

import pytest
from msgspec.structs import replace

from days import NORTH, NUMBER, Day, Sgp4Truth, us
from tlecast.pipeline.core import Pipeline
from tlecast.worker.health.ages import AgeWatch
from tlecast.worker.health.journal import Journal
from tlecast.worker.web.app import App
from tlecast.worker.web.view import View

DISH = replace(NORTH, name="dish", beam_width_deg=1e-4)
ROUTES = [
    "/overview.json",
    "/metrics",
    "/passes.csv",
    "/passes.ics",
    f"/norad/elements/gp.php?CATNR={NUMBER}",
    f"/series.json?CATNR={NUMBER}&HOURS=2",
    f"/pointing.csv?CATNR={NUMBER}&HOURS=2&STEP=120",
]
STATUS = {"feeds": [], "feed_silent": False, "store": "ok", "waiting": 0, "failing": 0}


@pytest.fixture(scope="module")
def days():
    """The same satellite, seen from each of two stations."""
    found = {station.name: Day(station=station) for station in (NORTH, DISH)}
    for day in found.values():
        day.send(0, Sgp4Truth().table(0, 30))
    return found


def view_of(day):
    records = {NUMBER: copy.copy(day.pipeline.records[NUMBER])}
    journal = Journal(day.config, Mock(), records)
    journal.beat(STATUS, AgeWatch(day.config, records, Mock()).survey(us(0), (), False))
    return View(day.config, records, journal)


def another_station(view, other):
    pipeline = Pipeline(other.config)
    pipeline.restore(view.records.values())
    view.journal.follow(other.config, pipeline.records)
    view.config, view.records = other.config, pipeline.records


def its_passes(view, other):
    view.records[NUMBER].plan = other.pipeline.records[NUMBER].plan


def a_reset(view, _):
    view.records[NUMBER] = view.records[NUMBER].emptied()


def ask(view, route, on_line):
    """The status. `on_line` hears of each line that the worker's package is about to run."""

    def trace(frame, event, _):
        if event == "line":
            on_line((frame.f_code.co_filename, frame.f_lineno))
        return trace if frame.f_globals["__name__"].startswith("tlecast.worker.") else None

    path, _, query = route.partition("?")
    app, respond, before = App(view), Mock(), sys.gettrace()
    sys.settrace(trace)
    try:
        app({"REQUEST_METHOD": "GET", "PATH_INFO": path, "QUERY_STRING": query}, respond)
    finally:
        sys.settrace(before)
    return int(respond.call_args.args[0][:3])


@pytest.mark.parametrize("changes", [[another_station], [another_station, its_passes], [a_reset]])
@pytest.mark.parametrize("route", ROUTES)
def test_a_request_is_answered_wherever_a_change_overtakes_it(days, monkeypatch, route, changes):
    monkeypatch.setattr("time.time_ns", lambda: 1000 * us(0))
    monkeypatch.setattr("tlecast.worker.web.products._REST_SHARE", 0.0)
    lines, changed = {}, view_of(days["dish"])
    assert ask(view_of(days["dish"]), route, lines.setdefault) == 200 and len(lines) > 20
    # Any answer will do that an undisturbed request would have got at some moment.
    allowed = {200}
    for change in changes:
        change(changed, days["gs"])
        allowed.add(ask(changed, route, lambda _: None))

    for line in lines:
        view, due = view_of(days["dish"]), [line]

        def overtake(reached, view=view, due=due):
            if reached in due:
                due.clear()
                for change in changes:
                    change(view, days["gs"])

        assert ask(view, route, overtake) in allowed and not due, line
