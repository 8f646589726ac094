"""The tracker through the real rotctld, on a clock that the test moves."""

import socketserver
import threading
import time
from contextlib import closing

import msgspec
import numpy as np
import pytest

import tlecast
from antenna_bench import (
    LOW,
    SITE,
    START_US,
    Rehearsal,
    Yaesu,
    apart_deg,
    awkward_passes,
    direction,
    needs_hamlib,
    skyfield_view,
    start_daemon,
)
from harness import free_port, until
from support import Orbit
from tlecast.messages import Pass, Passes
from tlecast.orbit.time import DAY_US, SECOND_US, iso, parse_utc
from tlecast_clients.rotator.rotctld import Mount, Position, Rotctld
from tlecast_clients.rotator.sources import FromWorker


@pytest.fixture
def passes():
    return awkward_passes()


@pytest.fixture
def gs232b(bench):
    """Starts `rotctld -m 603` in front of a mock controller."""

    def start(*flags, settings=""):
        settings = f"post_write_delay=0,timeout=20000{settings}"
        start_daemon(bench, "rotctld", port := free_port(), "-m", 603, "-r", yaesu.device, "-C", settings, *flags)
        yaesu.port = port
        return yaesu

    with closing(yaesu := Yaesu()):
        yield start


@needs_hamlib
@pytest.mark.parametrize(
    ("settings", "flags", "mount", "north_deg", "stop_deg"),
    [
        ("", (), Mount(), 0, 0),
        (",south_zero=1", (), Mount(), 180, 0),
        ("", ("-o", 25), Mount(), 25, 0),
        (",south_zero=1", ("-o", -25), Mount(), 155, 0),
        ("", (), Mount((0, 360), None, 180), 0, 180),
    ],
    ids=["plain", "south_zero", "offset", "south_zero and offset", "stop at the south"],
)
def test_a_gs232b_crosses_north_south_and_the_zenith_without_a_jump(
    gs232b, capsys, passes, settings, flags, mount, north_deg, stop_deg
):
    yaesu = gs232b(*flags, settings=settings)
    with closing(Rehearsal(yaesu, capsys, 0, mount=mount)) as rehearsal:
        for place in ("north", "south", "zenith"):
            yaesu.moves.clear()
            rehearsal.play([passes[place][0] - 100])
            rehearsal.play(passes[place])
            azimuth, elevation = np.array(yaesu.moves, float).T
            from_the_stop = (azimuth - stop_deg) % 360 if stop_deg else azimuth
            # In ten seconds the motor makes 60 degrees.
            assert abs(np.diff(from_the_stop)).max() <= 60 and abs(np.diff(elevation)).max() < 8
            satellite = direction(*skyfield_view(LOW, passes[place])[:2])
            antenna = direction(azimuth - north_deg, elevation)
            assert apart_deg(antenna[1:], satellite).max() < (2.0 if place == "zenith" else 0.8)

            # Each reading finds the antenna where the command before sent it.
            errors_deg = apart_deg(antenna[:-1], satellite)
            rehearsal.play([passes[place][-1] + 30])
            over = rehearsal.logged("pass_over")[-1]
            assert over["worst_error_deg"] == pytest.approx(errors_deg.max(), abs=0.01)
            assert over["rms_error_deg"] == pytest.approx(np.sqrt(np.mean(errors_deg**2)), abs=0.01)
        assert (
            not rehearsal.logged("rotator_fault")
            + rehearsal.logged("antenna_lagging")
            + rehearsal.logged("antenna_stuck")
        )


@needs_hamlib
def test_stated_limits_hold_and_a_pass_that_must_unwind_is_a_warning(gs232b, capsys, passes):
    yaesu = gs232b()
    with closing(Rehearsal(yaesu, capsys, passes["north"][0] - 100, mount=Mount((0, 360), (0, 90)))) as rehearsal:
        rehearsal.play(passes["north"])
    assert (np.max(yaesu.moves, axis=0) <= (360, 90)).all()
    assert [(one["mode"], one["level"]) for one in rehearsal.logged("pass_planned")] == [("unwinding", "warning")]


@needs_hamlib
def test_a_jammed_motor_is_reported_and_so_is_its_recovery(gs232b, capsys, passes):
    yaesu, seconds = gs232b(), passes["south"]
    with closing(Rehearsal(yaesu, capsys, seconds[0] - 100)) as rehearsal:
        for yaesu.jammed, part in zip((False, True, False), np.array_split(seconds, 3), strict=True):
            rehearsal.play(part)
    assert [one["axis"] for one in rehearsal.logged("antenna_stuck") + rehearsal.logged("antenna_moving")] == [
        "azimuth"
    ] * 2
    assert len(rehearsal.logged("antenna_lagging")) == len(rehearsal.logged("antenna_on_target")) == 1
    assert rehearsal.logged("pass_over")[0]["worst_error_deg"] > 30


@needs_hamlib
def test_the_dead_band_spares_the_motors_and_the_antenna_parks_afterwards(gs232b, capsys, passes):
    yaesu, seconds = gs232b(), passes["south"]
    with closing(Rehearsal(yaesu, capsys, seconds[0] - 100, dead_band_deg=4.0, park=Position(180, 90))) as rehearsal:
        for second, *satellite in zip(seconds, *skyfield_view(LOW, seconds)[:2], strict=True):
            rehearsal.play([second])
            assert apart_deg(direction(*yaesu.position), direction(*satellite)) < 4 * 2**0.5 + 0.8
        steps_deg = abs(np.diff(yaesu.moves, axis=0))
        assert len(steps_deg) < 0.75 * len(seconds) and steps_deg[steps_deg > 0].min() >= 4
        yaesu.moves.clear()
        rehearsal.play(seconds[-1] + np.arange(20, 200, 20))
        assert yaesu.moves == [(180, 90)]


@needs_hamlib
def test_a_controller_that_takes_four_seconds_is_kept_and_holds_up_nothing(gs232b, capsys, passes):
    yaesu, seconds = gs232b(), passes["south"]
    with closing(Rehearsal(yaesu, capsys, seconds[0])) as rehearsal:
        rehearsal.play(seconds[:1])
        yaesu.answer_after_s, moves = 4.0, len(yaesu.moves)
        rehearsal.tracker.step()
        assert len(yaesu.moves) == moves
        until(lambda: len(yaesu.moves) > moves)
        # The next commands do not wait for another reading.
        asked = yaesu.times_asked
        rehearsal.play(seconds[1:4])
        assert len(yaesu.moves) >= moves + 3 and yaesu.times_asked == asked
    assert len(rehearsal.logged("rotator_connected")) == 1 and not rehearsal.logged("rotator_fault")


def plan_of(tle, seconds):
    window = iso(START_US + int(seconds[0] - 10) * SECOND_US), iso(START_US + int(seconds[-1] + 10) * SECOND_US)
    shared = {key: getattr(tle, key) for key in ("norad_id", "name", "state_epoch", "state_id")}
    return Passes(
        **shared, station="daejeon", kind="forecast", passes=[Pass(*window, 50.0, tle.line1, tle.line2, tle.omm, 1.0)]
    )


@needs_hamlib
def test_a_pass_under_way_takes_up_a_burn_at_once_and_keeps_to_its_turn(gs232b, capsys, passes):
    yaesu, seconds = gs232b(), passes["north"]
    planned, burnt = (
        tlecast.convert(Orbit(anomaly=200 + ahead).state(minutes)) for ahead, minutes in ((0.3, 0), (0.9, 1))
    )
    burnt.warnings = ["maneuver"]
    with closing(Rehearsal(yaesu, capsys, seconds[0] - 100, FromWorker())) as rehearsal:
        parts = np.array_split(seconds[2:-3], 3)
        for part, tle, message in zip(
            parts, (LOW, planned, burnt), (LOW, plan_of(planned, seconds), burnt), strict=True
        ):
            rehearsal.send(message)
            rehearsal.play(part)
            antenna = direction(*np.array(yaesu.moves[-len(part) :], float).T)
            assert apart_deg(antenna, direction(*skyfield_view(tle, part)[:2])).max() < 0.8
    assert abs(np.diff(yaesu.moves, axis=0)).max() <= 60 and len(rehearsal.logged("pass_started")) == 1
    assert [one["tle"] for one in rehearsal.logged("pass_planned")] == ["day", "pass", "day"]


def at(second):
    return iso(START_US + int(second) * SECOND_US)


@needs_hamlib
def test_the_days_tle_changes_at_a_planned_burn_inside_a_pass(gs232b, capsys, passes):
    yaesu, seconds = gs232b(), passes["south"]
    before, after = np.array_split(seconds[2:-3], 2)
    burnt = msgspec.structs.replace(tlecast.convert(Orbit(anomaly=200.6).state()), valid_until=at(1e6))
    with closing(Rehearsal(yaesu, capsys, seconds[0] - 100, FromWorker())) as rehearsal:
        rehearsal.send(msgspec.structs.replace(LOW, valid_until=at(after[0] - 5), following=[burnt]))
        for part, tle in ((before, LOW), (after, burnt)):
            rehearsal.play(part)
            antenna = direction(*np.array(yaesu.moves[-len(part) :], float).T)
            assert apart_deg(antenna, direction(*skyfield_view(tle, part)[:2])).max() < 0.8


@needs_hamlib
@pytest.mark.parametrize(
    ("valid_days", "max_age_us", "refused"), [(6, None, False), (4, None, True), (6, 3 * DAY_US, True)]
)
def test_an_old_tle_is_followed_while_its_worker_vouches_for_it(gs232b, capsys, valid_days, max_age_us, refused):
    with closing(Rehearsal(gs232b(), capsys, 5 * 86400, FromWorker(), max_age_us=max_age_us)) as rehearsal:
        rehearsal.send(msgspec.structs.replace(LOW, valid_until=at(valid_days * 86400)))
        rehearsal.play([5 * 86400])
    assert rehearsal.tracker.timetable.too_old == bool(rehearsal.logged("tle_too_old")) == refused
    assert bool(rehearsal.logged("pass_planned")) != refused


@needs_hamlib
def test_the_stations_mask_delays_aos_and_a_mast_does_not_end_the_pass(gs232b, capsys, passes):
    yaesu, seconds = gs232b(), passes["south"]
    mast = ((179, 15), (179, 89), (181, 89), (181, 15))
    station = msgspec.structs.replace(SITE, horizon_mask_deg=mast)
    with closing(Rehearsal(yaesu, capsys, seconds[0] - 100, station=station)) as rehearsal:
        rehearsal.play(seconds)
    (started,), (over,) = rehearsal.logged("pass_started"), rehearsal.logged("pass_over")
    clear = seconds[skyfield_view(LOW, seconds)[1] > 15]
    assert [(parse_utc(one["time"]) - START_US) // SECOND_US for one in (started, over)] == pytest.approx(
        clear[[0, -1]] + (-5, 15), abs=5.1
    )


@needs_hamlib
def test_a_pass_that_loses_is_named_and_a_clock_that_steps_back_finds_the_pass_again(gs232b, capsys, passes):
    yaesu, seconds = gs232b(), passes["south"]
    with closing(Rehearsal(yaesu, capsys, seconds[0] - 200, FromWorker(), priorities={26032: 1, 7: 0})) as rehearsal:
        rehearsal.send(LOW, tlecast.convert(Orbit(anomaly=199).state(norad_id=7)))
        rehearsal.play([seconds[0] - 100, *seconds[::10], seconds[-1] + 12, seconds[-1] + 60, seconds[20]])
    skipped = rehearsal.logged("pass_skipped")[0]
    assert (skipped["norad_id"], skipped["in_favour_of"]) == (7, 26032)
    assert [one["norad_id"] for one in rehearsal.logged("pass_started")] == [26032, 26032]


@needs_hamlib
def test_a_satellite_that_never_sets_yields_to_a_pass_and_is_taken_up_again(gs232b, capsys, passes):
    yaesu, seconds = gs232b(), passes["south"]
    fixed = tlecast.convert(Orbit(n=1.0027, i=0.1, anomaly=176).state(norad_id=7))
    with closing(Rehearsal(yaesu, capsys, seconds[0] - 9000, FromWorker(), priorities={26032: 0, 7: -1})) as rehearsal:
        rehearsal.send(fixed)
        rehearsal.play(seconds[0] - np.array([9000, 5000, 1000]))
        rehearsal.send(LOW)
        rehearsal.play([seconds[0] - 200, seconds[0] - 50, *seconds[::10], end_s := seconds[-1] + 20])
    assert [one["norad_id"] for one in rehearsal.logged("pass_started")] == [7, 26032, 7]
    assert apart_deg(direction(*yaesu.moves[-1]), direction(*skyfield_view(fixed, end_s)[:2])) < 0.8


@pytest.mark.parametrize(
    ("answer", "mount", "limits", "sent"),
    [
        ("0\n901\n-180.0\n540.0\n0.0\n90.0\n", Mount(), (-180, 540), "P 200.000 10.000"),
        ("0\n603\n-180.0\n450.0\n0.0\n180.0\n0\n", Mount(), (0, 450), "P 200.000 10.000"),
        ("0\n603\n-180.0\n450.0\n0.0\n180.0\n1\n", Mount(), (180, 630), "P 200.000 10.000"),
        ("0\n1\n0,0\n360,0\n0,0\n90,0\n0\n", Mount((10, 190)), (10, 190), "P 190.000 10.000"),
        ("RPRT -4\n", Mount((0, 360), (0, 90)), (0, 360), "P 200.000 10.000"),
    ],
    ids=["hamlib 3", "hamlib 4.0", "hamlib 4.0 south_zero", "decimal comma", "no dump_state"],
)
def test_answers_stay_in_step_with_each_older_form_of_dump_state(answer, mount, limits, sent):
    heard = []

    class OldDaemon(socketserver.StreamRequestHandler):
        def handle(self):
            for line in self.rfile:
                heard.append(command := line.decode().strip())
                for reply in {"\\dump_state": answer, "p": "12.0\n34.0\n"}.get(command, "RPRT 0\n").splitlines(True):
                    self.wfile.write(reply.encode())
                    time.sleep(0.002)

    with socketserver.TCPServer(("127.0.0.1", 0), OldDaemon) as server:
        threading.Thread(target=server.handle_request, daemon=True).start()
        with closing(Rotctld(*server.server_address, mount)) as rotator:
            assert rotator.limits[:2] == limits and rotator.position() == (12, 34)
            rotator.point(200.0, 10.0)
            assert rotator.position() == (12, 34) and heard[-2] == sent
