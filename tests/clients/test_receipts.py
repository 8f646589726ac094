"""`publish --worker` against a real worker, and the clients without what Windows lacks."""

import sys
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import closing
from datetime import timedelta

import msgpack
import pytest

import tlecast
from antenna_bench import needs_hamlib, start_rotctld
from harness import free_endpoint, free_port, until
from support import EPOCH, EXAMPLES, Orbit, json_lines, table_of, utc_now
from tlecast.cli.main import main
from tlecast.transport.keys import Keys
from tlecast_clients.receipts import Receipts

WITHOUT_POSIX = """
import os, signal, sys
sys.modules.update(dict.fromkeys(["fcntl", "termios", "resource"]))
for name in ("SIGHUP", "SIGKILL", "SIGURG", "SIGUSR1", "SIGUSR2", "SIGALRM", "SIGPIPE", "pause", "alarm"):
    delattr(signal, name)
del os.fork, os.fchmod, os.O_DIRECTORY
from tlecast.cli.main import run
run()
"""
WINDOWS = {"program": [sys.executable, "-c", WITHOUT_POSIX]}


@pytest.fixture
def publish(bench, capsys, monkeypatch):
    """Sends messages as a file, and gives the exit status with what was printed."""
    monkeypatch.setattr("signal.signal", lambda *_: None)

    def call(messages, *flags, command="publish"):
        (path := bench.folder / "states.jsonl").write_text(json_lines(messages))
        return main([command, str(path), *map(str, flags)]), capsys.readouterr().err

    return call


def test_publish_tells_what_the_worker_made_of_each_kind_of_input(bench, publish):
    worker, orbit = bench.worker(feed := free_endpoint(), "--only", "26032,5", refiners=1), Orbit()
    call = "--feed", feed, "--worker", worker.endpoint
    assert publish([orbit.state(10)], *call)[0] == 0
    status, text = publish([orbit.state(10)], *call)
    assert status == 0 and "1 repeated" in text

    unframed = orbit.state(30) | {"frame": "MARS"}
    status, text = publish(
        [orbit.state(20), orbit.state(0, id="late"), unframed], *call, "--speed", "max", command="replay"
    )
    assert status == 1 and text.count("[unknown_frame]") == text.count("[stale_state]") == 1
    assert "line 2: the worker rejected satellite 26032 (id 'late')" in text

    tomorrow = Orbit(epoch=utc_now() + timedelta(days=1))
    assert publish([table_of([tomorrow.state(minutes, 5) for minutes in range(200)])], *call)[0] == 0

    status, text = publish([orbit.state(0, norad_id=6), orbit.state(40)], *call, "--timeout", 1)
    assert status == 2 and "took only 1 of 2" in text


def test_publish_hears_the_configured_worker_unasked_and_says_when_it_cannot(bench, publish):
    worker, orbit = bench.worker(feed := free_endpoint()), Orbit()
    bench.config.write_text(f'feed = "{feed}"\npublish = "{worker.endpoint}"\nstatus_interval_s = 0.1')
    status, text = publish([orbit.state(10)], "--config", bench.config)
    assert status == 0 and "received all 1, and rejected none" in text
    status, text = publish([orbit.state(20), orbit.state(0)], "--config", bench.config)
    assert status == 1 and "states.jsonl: line 2: the worker rejected satellite 26032: " in text

    status, text = publish(
        [orbit.state(-k, **more) for k in range(1, 21) for more in ({}, {"frame": "X"})], "--config", bench.config
    )
    assert status == 1 and text.count("[stale_state]") == text.count("[unknown_frame]") == 5
    assert text.count("and 15 more") == 2 and "rejected 40" in text

    # The configured worker is running, but this feed's is another.
    bench.worker(other := free_endpoint(), data="other")
    status, text = publish([orbit.state(0)], "--config", bench.config, "--feed", other)
    assert status == 0 and "not confirmed" in text and "received" not in text

    rival = bench.feed()
    status, text = publish([orbit.state(0)], "--feed", rival.endpoint, "--timeout", 1)
    assert status == 2 and "copy the file into its folder" in text


def test_a_reject_that_waits_for_a_refiner_is_not_missed(bench):
    output, told = bench.feed(), []

    def say(topic, message):
        output.socket.send_multipart([topic, msgpack.packb(message)])

    def beat(number, waiting, rejects):
        counters = {"states": min(number - 1, 1), "rejects": rejects, "repeats": 0}
        say(b"status.", {"beat": number, "interval_s": 0.1, "waiting": waiting, "feeds": [], "counters": counters})

    with closing(Receipts(output.endpoint, Keys(), 60.0, told.append)) as receipts, ThreadPoolExecutor() as pool:
        output.await_subscription(), output.await_subscription()
        beat(1, waiting=0, rejects=0)
        assert receipts.begin()
        receipts.announce(Orbit().state(id="bad.opm"), "bad.opm", 1)
        receipts.announce(Orbit().state(id="good.opm"), "good.opm", 1)
        beat(2, waiting=1, rejects=0)
        summary = pool.submit(receipts.finish, 1)
        assert not wait([summary], 0.3).done
        say(b"reject.", {"code": "held_state", "message": "held", "norad_id": 26032, "state_id": "bad.opm"})
        beat(3, waiting=0, rejects=1)
        assert summary.result().endswith("rejected 1")
    assert told == ["bad.opm: line 1: the worker rejected satellite 26032: held [held_state]"]


def test_a_worker_that_is_not_heard_still_gets_the_state(bench, publish):
    antenna = bench.antenna(bench.worker(feed := free_endpoint()))
    status, text = publish([Orbit().state()], "--feed", feed, "--worker", free_endpoint(), "--timeout", 1)
    assert status == 2 and "not confirmed" in text and antenna.next("tle")


def test_another_feeds_reject_is_not_ours_and_keys_work(bench, publish):
    for name in ("worker", "control"):
        assert main(["keygen", str(bench.folder / name)]) == 0
    key = {
        name: bench.folder / name for name in ("worker.key", "worker.key_secret", "control.key", "control.key_secret")
    }
    worker = bench.worker(
        feed := free_endpoint(), "--key", key["worker.key_secret"], "--allow", key["control.key"],
        "--feed-key", key["control.key"],
    )  # fmt: skip
    told, keys = [], Keys(str(key["control.key_secret"]), (), (str(key["worker.key"]),))
    bystander = Receipts(worker.endpoint, keys, 60.0, told.append)
    assert bystander.begin()
    bystander.announce(Orbit().state(norad_id=5), "other.csv", 1)
    status, text = publish(
        [Orbit().state(10), Orbit().state(0)], "--feed", feed, "--worker", worker.endpoint,
        "--key", key["control.key_secret"], "--allow", key["worker.key"], "--worker-key", key["worker.key"],
    )  # fmt: skip
    bystander.finish(2)
    bystander.close()
    assert status == 1 and "[stale_state]" in text and not told


@needs_hamlib
def test_the_clients_and_file_commands_run_without_what_windows_lacks(bench):
    worker, drop, file = bench.worker(feed := free_endpoint()), bench.folder / "drop", bench.folder / "out.tle"
    daemon = start_rotctld(bench, port := free_port(), (0, 360, 0, 180))
    drop.mkdir()
    (drop / "state.json").write_text(json_lines([Orbit().state()]))
    listening = "--worker", worker.endpoint, "--config", bench.config
    rehearsal = "--rotator", f"127.0.0.1:{port}", "--lead", 86400, "--start", EPOCH.isoformat()
    running = [
        bench.start("subscribe", "--file", file, *listening, **WINDOWS),
        bench.start("track", "--norad-id", 26032, *listening, *rehearsal, **WINDOWS),
    ]
    watching = bench.start("publish", "--watch", drop, "--settle", 0.1, "--feed", feed, *listening, **WINDOWS)
    daemon.says("dummy_rot_set_position")
    until(lambda: file.exists() and tlecast.convert(Orbit().state()).line2 in file.read_text())
    assert watching.stop() == 0
    running.append(bench.start("publish", drop / "state.json", "--stay", "--feed", feed, *listening, **WINDOWS))
    running[-1].says("received all")
    assert [process.stop() for process in running] == [0, 0, 0]

    look = "look", file, "--config", bench.config, "--start", EPOCH.isoformat()
    for call in (("convert", drop / "state.json"), ("fit", EXAMPLES / "simulated-day.csv"), look):
        process = bench.start(*call, **WINDOWS)
        assert process.wait() == 0 and process.output
