"""The worker on real sockets."""

import json
import math
import os
import signal
import socket
import sys
import threading
from contextlib import suppress

import msgpack
import pytest

from harness import free_endpoint, is_running, until
from support import KOMPSAT, Orbit, run, table_of

ORBIT = Orbit(bstar=1e-4)


def test_a_state_gives_a_point_tle_then_a_forecast_then_passes(bench):
    feed, worker, antenna = bench.chain("--log-level", "debug", refiners=1)
    feed.send(KOMPSAT | {"id": "od-1", "name": "K\n1"})
    point, day, plan = (antenna.next("tle", "passes") for _ in range(3))
    assert [(m["topic"], m["kind"], m["seq"], m["state_id"]) for m in (point, day, plan)] == [
        ("tle.26032.", "point", 1, "od-1"),
        ("tle.26032.", "forecast", 2, "od-1"),
        ("pass.26032.daejeon.", "forecast", 1, "od-1"),
    ]
    assert point["line2"].startswith("2 26032  98.1516 305.7348") and len(plan["passes"]) == 4

    line = worker.logs("state")
    assert line.items() >= {"norad_id": 26032, "state_id": "od-1", "outcome": "converged", "iterations": 2}.items()
    assert line.keys() >= {"epoch", "propagations", "residual_m", "residual_m_s", "duration_ms", "timestamp"}
    residuals_m = [worker.logs("iteration", times)["residual_m"] for times in (1, 2, 3)]
    assert residuals_m[0] > 1000 > residuals_m[1] > 0.01 > residuals_m[2]

    children = worker.children()
    assert worker.stop() == 0 and worker.logs("stopped")["tles"] == 2
    assert children and not any(map(is_running, children))
    assert all(json.loads(line) for line in worker.lines)


def test_each_bad_input_gets_a_reject_and_the_next_state_converts(bench):
    feed, worker, antenna = bench.chain()

    def frames(**change):
        return [b"state.26032.", msgpack.packb(KOMPSAT | change)]

    faults = {
        "undecodable": [b"state.26032.", b"\xc1\xff"],
        "missing_field": frames(epoch=None),
        "not_finite": frames(position_km=[math.nan, 0, 0]),
        "wrong_units": frames(position_km=[7e6, 0, 0]),
        "inside_earth": frames(position_km=[100, 0, 0]),
        "escape_orbit": frames(velocity_km_s=[0, 12, 0]),
        "unknown_frame": frames(frame="LVLH"),
        "topic_mismatch": frames(norad_id=5),
        "too_large": frames(padding=b"." * (9 << 20)),
        "future_epoch": frames(epoch="2055-01-01T00:00:00"),
        "stale_state": frames(),
    }
    for minute, (code, bad) in enumerate(faults.items()):
        feed.socket.send_multipart(bad)
        feed.send(ORBIT.state(minute))
        reject, tle = antenna.next("reject", "tle"), antenna.next("reject", "tle")
        assert (reject["topic"], reject["code"], tle["seq"]) == ("reject.", code, minute + 1)
        assert worker.logs("state", 2 * minute + 1)["code"] == code
    assert antenna.next("status")["counters"]["rejects"] == len(faults)


def test_the_feed_flows_again_after_an_oversize_frame(bench):
    feed, _, antenna = bench.chain()
    feed.socket.send_multipart([b"state.1.", b"." * (40 << 20)])
    assert antenna.next("reject")["code"] == "too_large"
    feed.await_subscription()
    feed.send(KOMPSAT)
    assert antenna.next("tle")["norad_id"] == 26032


def test_two_redundant_feeds_give_each_tle_once(bench):
    main, spare = bench.feed(), bench.feed()
    worker = bench.worker(main.endpoint, "--feed", spare.endpoint)
    main.await_subscription(), spare.await_subscription()
    antenna = bench.antenna(worker)
    for feed in (main, spare):
        feed.send(*map(ORBIT.state, range(20)))
    worker.logs("state", 40)
    spare.send(ORBIT.state(20))
    assert [antenna.next("tle", "reject")["seq"] for _ in range(21)] == list(range(1, 22))


def test_workers_share_a_fleet(bench):
    feed = bench.feed()
    worker = bench.worker(feed.endpoint, "--only", "25,7")
    assert {feed.await_subscription(), feed.await_subscription()} == {b"state.25.", b"state.7."}
    antenna = bench.antenna(worker)
    feed.send(*(ORBIT.state(0, number) for number in (255, 25, 8, 7)))
    assert [antenna.next("tle")["norad_id"] for _ in range(2)] == [25, 7]


def test_a_stalled_subscriber_delays_nobody_and_a_new_one_gets_all_16000(bench):
    feed, worker, antenna = bench.chain()
    bench.antenna(worker, rcvhwm=1, rcvbuf=1024)
    state, numbers = ORBIT.state(), set(range(1, 16_001))
    feed.send(*(state | {"norad_id": number} for number in numbers))
    assert {antenna.next("tle")["norad_id"] for _ in numbers} == numbers
    late = bench.antenna(worker, prefixes=[b"tle."], rcvhwm=1000)
    assert {late.next("tle")["norad_id"] for _ in numbers} == numbers


def test_a_feed_may_start_late_fall_silent_and_restart(bench):
    endpoint = free_endpoint()
    worker = bench.worker(endpoint, env={"TLECAST_FEED_SILENCE_S": 0.5})
    antenna = bench.antenna(worker)
    assert antenna.next("status", feed_silent=True)["feed_age_s"] is None and worker.logs("feed_silent")
    for minute in (0, 1):
        feed = until(lambda: try_to_bind(bench, endpoint))
        feed.await_subscription()
        feed.send(ORBIT.state(minute))
        assert antenna.next("tle")["seq"] == minute + 1
        worker.logs("feed_connected", minute + 1)
        feed.socket.close()
        worker.logs("feed_disconnected", minute + 1)
    assert worker.logs("feed_resumed")


def try_to_bind(bench, endpoint):
    with suppress(Exception):
        return bench.feed(endpoint)


class Cable:
    """A relay whose open connections can go dead without a word, as in a network fault."""

    def __init__(self, endpoint):
        self._target = "127.0.0.1", int(endpoint.rpartition(":")[2])
        self._server = socket.create_server(("127.0.0.1", 0))
        self.endpoint, self.cuts, self._ends = f"tcp://127.0.0.1:{self._server.getsockname()[1]}", 0, []
        threading.Thread(target=self._accept, daemon=True).start()

    def _accept(self):
        with suppress(OSError):
            while near := self._server.accept()[0]:
                self._ends += [near, far := socket.create_connection(self._target)]
                for ends in ((near, far), (far, near)):
                    threading.Thread(target=self._carry, args=(*ends, self.cuts), daemon=True).start()

    def _carry(self, source, sink, cuts):
        with suppress(OSError):
            while (data := source.recv(65536)) and cuts == self.cuts:
                sink.sendall(data)

    def close(self):
        for end in (self._server, *self._ends):
            end.close()


def test_the_worker_recovers_from_a_dead_connection(bench):
    feed = bench.feed()
    cable = Cable(feed.endpoint)
    worker = bench.worker(cable.endpoint)
    feed.await_subscription()
    worker.logs("feed_connected")
    antenna = bench.antenna(worker)
    cable.cuts += 1
    feed.await_subscription()
    feed.send(KOMPSAT)
    assert antenna.next("tle")["norad_id"] == 26032
    cable.close()


@pytest.mark.parametrize("fault", [signal.SIGSTOP, signal.SIGKILL], ids=["stuck", "killed"])
def test_a_faulty_refiner_costs_no_point_tle_and_is_replaced(bench, fault):
    feed, worker, antenna = bench.chain(refiners=1, env={"TLECAST_REFINE_TIMEOUT_S": 8, "TLECAST_FORECAST": "false"})
    os.kill(until(worker.children)[0], fault)
    for minute in range(0, 44, 4):  # each lies where the last one leads, so none needs the estimator
        feed.send(ORBIT.state(minute))
        assert antenna.next("tle", kind="point")["state_epoch"].startswith(f"2024-03-01T00:{minute:02}")
    assert antenna.next("tle", kind="history", state_epoch="2024-03-01T00:40:00.000000")
    if fault == signal.SIGSTOP:
        assert "refine_timeout_s" in worker.logs("refinement_failed")["cause"]
        assert antenna.next("status")["counters"]["refinements"] == 2
    epochs = [message["omm"]["EPOCH"] for message in antenna.received if message["type"] == "tle"]
    assert epochs == sorted(set(epochs))


@pytest.mark.skipif(sys.platform != "linux", reason="sharing one core needs Linux")
def test_other_programs_that_want_the_whole_processor_do_not_starve_a_refiner(bench):
    feed, worker, antenna = bench.chain(refiners=1)
    decoders = [bench.start("-c", "while True: pass", program=[sys.executable]).popen.pid for _ in range(4)]
    for pid in (*decoders, *until(worker.children)):
        os.sched_setaffinity(pid, [min(os.sched_getaffinity(0))])
    feed.send(ORBIT.state(0))
    assert antenna.next("passes")["passes"]


def test_an_ephemeris_gives_the_day_and_the_passes(bench):
    feed, _, antenna = bench.chain(refiners=1)
    feed.send(table_of([ORBIT.state(4 * k) for k in range(370)]))
    day, plan = antenna.next("tle"), antenna.next("passes")
    assert day["kind"] == plan["kind"] == "ephemeris" and day["solver"]["max_m"] < 20 and plan["passes"]


def test_without_the_extra_the_worker_says_so_once_and_fits_the_history(bench):
    (bench.folder / "sitecustomize.py").write_text("import sys; sys.modules['brahe'] = None")
    feed, worker, antenna = bench.chain(refiners=1, env={"PYTHONPATH": bench.folder})
    feed.send(ORBIT.state(0), ORBIT.state(400))
    assert antenna.next("tle", kind="history")["solver"]["max_m"] < 20
    assert sum("forecast extra" in line for line in worker.lines) == 1


def test_an_operator_resets_one_satellite(bench):
    feed, worker, antenna = bench.chain()
    feed.send(ORBIT.state(100), ORBIT.state(100, 5))
    antenna.next("tle", norad_id=5)
    run("reset", 26032, "--data-dir", bench.folder / "data")
    assert worker.logs("reset")["known"] and worker.get("NORAD/elements/gp.php?CATNR=26032")[0] == 404
    feed.send(ORBIT.state(0), ORBIT.state(0, 5))
    assert antenna.next("tle", seq=2)["norad_id"] == 26032 and antenna.next("reject")["norad_id"] == 5


def test_a_reload_in_the_middle_of_a_refinement_loses_nothing(bench):
    feed, worker, antenna = bench.chain(refiners=1, env={"TLECAST_FORECAST": "false"})
    (refiner,) = until(worker.children)
    os.kill(refiner, signal.SIGSTOP)
    feed.send(ORBIT.state(0))
    antenna.next("status", waiting=1)
    bench.config.write_text(
        bench.config.read_text().replace("daejeon", "moved") + '[[satellite]]\nnorad_id = 5\nname = "NEW"'
    )
    worker.popen.send_signal(signal.SIGHUP)
    assert worker.logs("reloaded")["changed"] == ["station", "satellite"]
    os.kill(refiner, signal.SIGCONT)
    assert antenna.next("passes")["station"] == "moved"
    feed.send(ORBIT.state(0, 5))
    assert antenna.next("tle", norad_id=5)["name"] == "NEW" and worker.stop() == 0


def test_the_text_log_keeps_a_name_on_its_line(bench):
    feed = bench.feed()
    worker = bench.start(
        "serve",
        "--feed",
        feed.endpoint,
        "--publish",
        free_endpoint(),
        "--http",
        "off",
        "--log-format",
        "text",
        cwd=bench.folder,
    )
    feed.await_subscription()
    feed.send(KOMPSAT | {"id": "a\nFORGED"}, KOMPSAT | {"frame": "MARS"})
    assert "state 26032 rejected [unknown_frame] " in worker.says("MARS")
    assert len(worker.says("forecast TLE")) < 120
    assert worker.says("point TLE").endswith(r"state 26032 point TLE at 02-13 00:00:29 from 'a\nFORGED'")
