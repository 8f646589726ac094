"""Good and bad days, played against the pure pipeline, and what the verdict and the page in a browser make of them."""

import re
import shutil
import threading
from contextlib import contextmanager
from socketserver import ThreadingMixIn
from unittest.mock import Mock
from wsgiref.simple_server import WSGIRequestHandler, WSGIServer, make_server

import pytest
from msgspec.structs import replace
from playwright.sync_api import expect, sync_playwright

import tlecast
from days import NORTH, NUMBER, Day, Sgp4Truth, us
from support import Orbit
from tlecast.cli.summary import summary_of
from tlecast.config import Satellite
from tlecast.intake.message import Intake
from tlecast.messages import BurnSeen
from tlecast.orbit.time import iso
from tlecast.pipeline.job import Refinement
from tlecast.pipeline.outlooks import outlook_of_plan
from tlecast.pipeline.record import PackedPasses, PackedTle
from tlecast.worker.health import journal as journal_module
from tlecast.worker.health.ages import AgeWatch
from tlecast.worker.health.journal import Journal
from tlecast.worker.health.verdict import KINDS
from tlecast.worker.web import overview as overview_module
from tlecast.worker.web.app import App
from tlecast.worker.web.view import View

TRUTH, OTHER = Sgp4Truth(), Sgp4Truth(Orbit(raan=130.0, anomaly=10.0), 7)
DISH = replace(NORTH, beam_width_deg=2.0)
BURN = {"epoch": iso(us(5)), "delta_v_m_s": [0.0, 0.25, 0.0]}
RUNNING = {
    "feeds": [{"endpoint": "tcp://127.0.0.1:5555", "state": "connected"}],
    "feed_silent": False, "feed_age_s": 1.0, "store": "ok", "stations": ["gs"], "uptime_s": 9.0, "waiting": 0,
}  # fmt: skip


def view_of(day, **status):
    """What a worker's HTTP would see after a heartbeat at this point of the day."""
    records, use_forecast = day.pipeline.records, day.pipeline.use_forecast
    journal = Journal(day.config, Mock(), records)
    survey = AgeWatch(day.config, records, Mock()).survey(us(day.hours), day.dispatcher.backlog.failing, use_forecast)
    journal.beat(RUNNING | {"forecast": use_forecast, "counters": journal.counters} | status, survey)
    return View(day.config, records, journal)


def codes_of(day, **status):
    return [one["code"] for one in view_of(day, **status).journal.verdict()["findings"]]


def on_a_table(table=None, station=DISH, **settings):
    day = Day(station=station, **settings)
    day.send(0, table or TRUTH.table(0, 30, name="KOMPSAT-1"))
    return day


def after(day, hours, *messages):
    day.send(hours, *messages) if messages else day.settle(hours)
    return day


def at(day, hours):
    """The clock moves on, and no work is done."""
    day.hours = hours
    return day


def unrefined(day, hours, message):
    day.post(hours, message)
    return day


def failing():
    day = unrefined(on_a_table(), 1, TRUTH.state(1))
    day.finish(day.next_job(), Refinement(failure="the refinement process died"))
    return day


def unchecked():
    day = on_a_table()
    day.dispatcher.accept([Intake(day.config).read(TRUTH.table(0, 29))], us(0))
    day.finish(day.next_job(), Refinement(failure="the refinement process died"))
    return day.settle()


def fallen_back():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("tlecast.prediction.numerical.NumericalDynamics", Mock(side_effect=RuntimeError))
        return after(Day(forecast=True), 0, TRUTH.state(0))


def far_from_reference():
    official = tlecast.convert(TRUTH.state(0))
    satellite = Satellite(NUMBER, reference_tle=(official.line1, official.line2))
    return after(Day(satellite=(satellite,)), 1, TRUTH.state(1, frame="EME2000"))


def contradicted():
    return after(on_a_table(station=NORTH), 3, TRUTH.burnt(1, 0.5).state(3))


def narrow_beam():
    return on_a_table(station=replace(NORTH, beam_width_deg=1e-5))


def stale_table(station=None, **settings):
    table = TRUTH.table(28, 58, name="KOMPSAT-1", created=iso(us(0)))
    return after(Day(station=station or replace(NORTH, beam_width_deg=90.0), **settings), 28, table)


def with_messages(day, change_day=lambda _: None, change_passes=lambda _: None):
    """The day, with its published messages changed in place."""
    record = day.pipeline.records[NUMBER]
    days, passes = [one.message for one in record.plan.days], record.plan.passes["gs"].message
    change_day(days[0]), change_passes(passes.passes)
    record.plan = replace(record.plan, days=tuple(map(PackedTle.of, days)), passes={"gs": PackedPasses.of(passes)})
    return day


def finding_of(day, code):
    return next(one for one in view_of(day).journal.verdict()["findings"] if one["code"] == code)


BAD_DAYS = {
    "held": (lambda: after(on_a_table(), 1, TRUTH.state(1, frame="EME2000")), "critical", "if read as TEME"),
    "expired": (lambda: after(on_a_table(coast_days=0.1), 33), "critical", "TLE expired: KOMPSAT-1"),
    "past_window": (lambda: at(on_a_table(), 26), "critical", "past its window"),
    "suspect": (far_from_reference, "critical", "suspect state: 26032"),
    "refinement_failed": (failing, "critical", "Refinement failing"),
    "unchecked": (unchecked, "warning", "unchecked input: KOMPSAT-1"),
    "outside_beam": (narrow_beam, "warning", "may leave the beam"),
    "stale_table": (stale_table, "warning", "Stale table: KOMPSAT-1 (28 hours old; "),
    "silent": (lambda: after(on_a_table(), 15), "warning", "No recent input"),
    "old": (lambda: after(Day(), 30, TRUTH.state(0)), "warning", "old evidence"),
    "forecast_failed": (fallen_back, "warning", "Forecast failed"),
    "no_forecast": (lambda: after(Day(), 0, TRUTH.state(0)), "warning", "No forecast"),
    "before_window": (lambda: on_a_table(TRUTH.table(10, 14)), "warning", "not valid yet"),
    "unrefined": (lambda: at(unrefined(on_a_table(), 0.1, TRUTH.table(0, 29)), 0.2), "warning", "Waiting for"),
    "no_tle": (lambda: unrefined(Day(), 0, TRUTH.table(0, 2)), "warning", "No TLE yet: 26032"),
    "table_contradicted": (contradicted, "warning", "contradicts"),
    "needs_alias": (lambda: on_a_table(TRUTH.table(0, 3, norad_id=400_000)), "warning", "too long"),
}


@pytest.fixture(scope="module")
def bad_days():
    return {code: play() for code, (play, _, _) in BAD_DAYS.items()}


@pytest.fixture(scope="module")
def good_day():
    """A forecast through a planned burn, from a corrected state, and a short table that holds a burn."""
    day = Day(forecast=True, station=replace(NORTH, beam_width_deg=30.0))
    day.post(0, TRUTH.state(0, name="KOMPSAT-1", bstar=1e-4))
    assert "correction" in day.send(0, TRUTH.state(0, burns=[BURN])).warnings
    return after(day, 0.01, OTHER.burnt(6, 1.0).table(0, 12, name="TABLED"))


@pytest.mark.parametrize("code", BAD_DAYS)
def test_a_bad_day_is_named(bad_days, code):
    verdict = view_of(bad_days[code]).journal.status["verdict"]
    assert (verdict["level"], verdict["findings"][0]["code"]) == (BAD_DAYS[code][1], code)


def test_harmless_warnings_do_not_cry_wolf(good_day):
    warnings = {code for number in (NUMBER, 7) for code in good_day.choice(norad_id=number).day.warnings}
    assert warnings >= {"maneuver_ahead", "short_table"}
    assert view_of(good_day).journal.verdict() == {"level": "ok", "summary": "All is well", "findings": []}


def test_all_is_well_again_once_the_cause_has_gone():
    day = after(on_a_table(), 1, TRUTH.state(1, frame="EME2000"))
    assert codes_of(day.restart()) == ["held"]
    # The state now counts in the table's place, and these days have no forecast.
    assert codes_of(unrefined(day, 1.05, TRUTH.state(1.05))) == ["no_forecast"]
    assert codes_of(after(failing(), 1.1)) == ["no_forecast"]
    assert codes_of(after(unchecked(), 2, TRUTH.table(2, 30))) == []

    day = after(on_a_table(coast_days=0.1), 33, OTHER.table(33, 36))
    assert codes_of(day) == ["expired"]
    day.pipeline.reset(NUMBER)
    assert codes_of(day) == []


def test_a_configured_satellite_is_expected_unless_another_worker_takes_it():
    listed = Satellite(NUMBER), Satellite(7, name="AWAITED")
    assert codes_of(on_a_table(satellite=listed, only=(NUMBER,))) == []
    day = on_a_table(satellite=listed)
    assert finding_of(day, "no_tle")["text"] == "No TLE yet: AWAITED"
    day.pipeline.reset(NUMBER)
    assert finding_of(day, "no_tle")["norad_ids"] == [7, NUMBER]


def test_advice_to_reset_comes_last_and_names_the_data_folder():
    advice = finding_of(after(on_a_table(coast_days=0.1, data_dir="/srv/my data"), 33), "expired")["advice"]
    assert advice.startswith("Send a new state.") and advice.endswith(
        "`tlecast reset 26032 --data-dir '/srv/my data'`."
    )


def test_a_stale_table_names_its_first_pass_at_risk():
    def widen_the_third(passes):
        for index, one in enumerate(passes):
            one.error_bound_m = 5000.0 if index >= 2 else 50.0

    assert "no pass in the schedule is at risk" in finding_of(stale_table(), "stale_table")["text"]
    assert codes_of(stale_table(feed_silence_s=8 * 86400.0)) == []
    day = with_messages(stale_table(NORTH, feed_silence_s=8 * 86400.0), change_passes=widen_the_third)
    third = day.choice().passes[2].start[:16].replace("T", " ")
    assert finding_of(day, "stale_table")["text"].endswith(f"the first pass at risk is over gs at {third} UTC)")


def test_a_feed_that_stays_far_from_its_reference_stays_suspect():
    day = far_from_reference()
    for hours in (2, 3, 4, 5):
        assert "suspect" in codes_of(after(day, hours, TRUTH.state(hours, frame="EME2000")))


def test_a_burn_that_was_not_flown_is_told():
    day = after(Day(), 0, TRUTH.state(0, bstar=1e-4, burns=[BURN | {"delta_v_m_s": [0.0, 3.0, 0.0]}]))
    assert "unplanned_orbit" in codes_of(after(day, 9, TRUTH.state(9)))


def test_the_workers_own_faults_count(good_day, monkeypatch):
    assert codes_of(Day()) == ["no_tle"] and codes_of(on_a_table(only=(NUMBER, 7))) == ["no_tle"]
    refused = [{"endpoint": "tcp://127.0.0.1:1", "state": "refused"}]
    faults = codes_of(good_day, feed_silent=True, store="disk full", feeds=refused)
    assert faults == ["feed_silent", "store_failing", "feed_down"]

    journal = view_of(good_day).journal
    monkeypatch.setattr(journal_module, "time", Mock(monotonic=Mock(return_value=journal.alive_s + 60)))
    assert journal.verdict()["summary"] == "The worker has stalled"


def test_a_large_fleet_gives_a_short_verdict():
    day = Day(refiners=0)
    day.post(0, *(TRUTH.state(0, norad_id=number) for number in range(1, 1201)))
    assert view_of(day).journal.verdict()["summary"] == "No forecast: 1, 2, 3 and 1,197 more"


class Server(ThreadingMixIn, WSGIServer):
    daemon_threads = True


class Quiet(WSGIRequestHandler):
    def log_message(self, *_):
        pass


@contextmanager
def browser_on_days():
    """A function that opens the page on a day, at that day's time."""
    quiet = ["--disable-background-networking", "--disable-component-update", "--disable-quic", "--disable-sync"]
    expect.set_options(timeout=60_000)
    with (
        pytest.MonkeyPatch.context() as patch,
        make_server("127.0.0.1", 0, None, Server, Quiet) as server,
        sync_playwright() as playwright,
    ):
        page = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=quiet).new_page()
        threading.Thread(target=server.serve_forever, daemon=True).start()

        def show(day, width=1400):
            patch.setattr(overview_module, "now_us", lambda: us(day.hours))
            server.set_app(App(view_of(day)))
            page.set_viewport_size({"width": width, "height": 800})
            page.goto(f"http://127.0.0.1:{server.server_port}/")
            expect(page.locator("#count")).to_contain_text("satellite")
            return page

        try:
            yield show
        finally:
            server.shutdown()


@pytest.fixture(scope="module")
def show():
    if not shutil.which("chromium"):
        pytest.skip("the browser test needs chromium on PATH")
    with browser_on_days() as show:
        yield show


@pytest.mark.parametrize("code", BAD_DAYS)
def test_the_page_tells_of_a_bad_day_and_fits_a_phone(show, bad_days, code):
    page, (_, level, words) = show(bad_days[code], width=360), BAD_DAYS[code]
    verdict = page.locator("#verdict")
    assert verdict.get_attribute("class") == level and words in verdict.inner_text()
    assert "All is well" not in page.inner_text("body") and page.title().startswith("(!)")
    assert code == "no_tle" or KINDS[code].title in page.inner_text("#satellites")
    assert (code == "outside_beam") == ("may leave" in page.inner_text("#passes"))
    assert page.evaluate("[...document.querySelectorAll('html, section')].every(e => e.scrollWidth <= e.clientWidth)")


def test_a_far_pass_that_a_burn_widens_is_named_and_shown(show):
    cause = "the planned burn at 2024-03-01T05:00:00"

    def widen_the_last(passes):
        passes[-1].warnings, passes[-1].cause = ["outside_beam"], cause

    day = with_messages(after(on_a_table(), 0, OTHER.table(0, 30)), change_passes=widen_the_last)
    start, found = day.choice().passes[-1].start[:16].replace("T", " "), finding_of(day, "outside_beam")
    assert found["text"] == f"A pass may leave the beam: KOMPSAT-1 over gs at {start} UTC"
    assert cause in found["advice"] and "newer state" not in found["advice"]
    *others, last = show(day).locator("#passes tr").all_inner_texts()
    assert len(others) == 8 and start in last and cause in last


def test_burns_seen_are_shown_planned_against_achieved(show):
    def with_burns(tle):
        tle.burns_seen = [
            BurnSeen(iso(us(-9)), iso(us(-8)), 0.231, 0.004, 0.25),
            BurnSeen(iso(us(-2)), None, -1.5, 0.1, None),
        ]

    day = with_messages(on_a_table(), with_burns)
    text = show(day).inner_text("#satellites")
    assert "02-29 15:00 to 02-29 16:00\nplanned 0.25 m/s, achieved 0.231 ± 0.004 m/s" in text
    assert "since 02-29 22:00\nnot planned, achieved -1.5 ± 0.1 m/s" in text

    record = day.pipeline.records[NUMBER]
    outlook = outlook_of_plan(record.plan, day.config.station, us(0), us(12), day.config.iers)
    first, second = (line for line in summary_of(outlook, record.evidence) if "achieved" in line)
    assert "15:00:00 and 2024-02-29 16:00:00: planned +0.250 m/s, achieved +0.231 +/- 0.004 m/s" in first
    assert "going on since 2024-02-29 22:00:00: not planned, achieved -1.500" in second


def test_the_page_on_a_good_day(show, good_day):
    page = show(good_day)
    assert page.inner_text("#verdict").strip() == "All is well"
    tabled, forecast = page.locator("#satellites tr").all_inner_texts()
    assert "Table to 03-01 12:00" in tabled and "03-01 06:00\norbit changes" in tabled
    assert "State of 03-01 00:00" in forecast and "03-01 05:00\n0.25 m/s, in 5 h" in forecast
    assert good_day.choice().day.line2 in forecast and "orbit changes" not in forecast
    assert page.locator("th").count() == page.locator("th[title$='.']").count() == 19

    first = good_day.choice().passes[0]
    row = page.locator("#passes tr", has_text="KOMPSAT-1").first
    _, countdown, window, _, _, bound, beam = row.locator("td").all_inner_texts()
    hours, minutes, seconds = map(int, countdown.removeprefix("in ").split(":"))
    assert iso(us(good_day.hours + hours + minutes / 60 + (seconds + 60) / 3600)) > first.start
    assert iso(us(good_day.hours + hours + minutes / 60 + (seconds - 2) / 3600)) < first.start
    assert window.startswith(first.start[:16].replace("T", " ")) and beam.startswith("inside")
    number, unit = re.match(r"([\d.]+) (k?m)", bound).groups()
    assert first.error_bound_m <= float(number) * {"m": 1, "km": 1000}[unit] <= 1.1 * first.error_bound_m + 1
    expect(row.locator("td").nth(1)).not_to_have_text(countdown)

    def colours():
        return set(map(tuple, page.eval_on_selector_all(".key", "k => k.map(e => [e.innerText, e.style.cssText])")))

    everywhere = colours()
    assert len(everywhere) == len({colour for _, colour in everywhere}) == 2
    strokes = page.eval_on_selector_all("#sky polyline", "lines => lines.map(e => e.getAttribute('stroke'))")
    assert strokes == page.eval_on_selector_all("#passes .key", "k => k.map(e => e.style.getPropertyValue('--key'))")
    page.fill("#search", "komp")
    expect(page.locator("#satellites tr")).to_have_count(1)
    assert colours() < everywhere
