import os
import random
import re
import resource
import signal
import sqlite3
import sys
from contextlib import closing
from datetime import timedelta
from types import SimpleNamespace

import pytest

import tlecast
from days import NUMBER, FlownTruth, Sgp4Truth, miss_m, us
from harness import ANY_PORT, Clock, is_running, until
from support import EPOCH, ROOT, Orbit, run, table_of
from tlecast.estimation.checkpoint import estimator_of
from tlecast.orbit.time import iso
from tlecast.worker.store import read_store

ORBIT = Orbit(bstar=1e-4)


def store_events(worker):
    return re.findall(r'"event":"(store_\w+)"', "".join(worker.lines))


def test_what_was_published_survives_kill_9_and_refinement_resumes(bench):
    feed, worker, antenna = bench.chain(refiners=1)
    feed.send(ORBIT.state(0))
    antenna.next("passes")
    os.kill(child := worker.children()[0], signal.SIGSTOP)
    feed.send(ORBIT.state(60))
    last = antenna.next("tle", seq=3)
    worker.kill()
    until(lambda: not is_running(child))

    worker = bench.worker(feed.endpoint)
    antenna = bench.antenna(worker)
    assert antenna.next("tle") == last and antenna.next("passes")["seq"] == 1
    feed.await_subscription()
    feed.send(ORBIT.state(60), ORBIT.state(30))
    assert antenna.next("reject", "tle")["code"] == "stale_state"
    worker.kill()

    antenna = bench.antenna(bench.worker(feed.endpoint, refiners=1))
    assert antenna.next("tle", kind="forecast")["seq"] == 4 and antenna.next("passes", seq=2)


def test_an_unrefined_table_survives(bench):
    feed, worker, _ = bench.chain()
    feed.send(table_of([ORBIT.state(4 * k) for k in range(100)], segment_starts=[50]))
    worker.logs("state")
    worker.kill()
    tle = bench.antenna(bench.worker(feed.endpoint, refiners=1)).next("tle")
    assert (tle["kind"], tle["warnings"]) == ("ephemeris", ["maneuver_ahead", "short_table"])


def test_a_second_worker_on_the_folder_is_refused(bench):
    feed, _, antenna = bench.chain()
    done = run("serve", "--feed", feed.endpoint, "--publish", ANY_PORT, "--data-dir", bench.folder / "data", status=2)
    assert "another worker" in done.stderr
    feed.send(ORBIT.state())
    assert antenna.next("tle")["seq"] == 1


@pytest.mark.skipif(sys.platform != "linux", reason="limiting a running process needs Linux")
def test_a_full_disk_is_reported_and_nothing_is_lost_once_it_clears(bench):
    feed, worker, antenna = bench.chain()
    resource.prlimit(worker.popen.pid, resource.RLIMIT_FSIZE, (1, resource.RLIM_INFINITY))
    feed.send(ORBIT.state(0), ORBIT.state(0, 5))
    assert antenna.next("tle", norad_id=5) and worker.logs("store_failing")
    assert antenna.next("status")["store"] != "ok"
    resource.prlimit(worker.popen.pid, resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)
    worker.logs("store_recovered")
    worker.kill()
    assert bench.worker(feed.endpoint).logs("started")["satellites"] == 2


def stored(bench, satellites=40):
    feed, worker, antenna = bench.chain()
    feed.send(*(ORBIT.state(0, number + 1) for number in range(satellites)))
    antenna.next("tle", norad_id=satellites)
    assert worker.stop() == 0
    return feed, bench.folder / "data" / "store.sqlite"


@pytest.mark.parametrize("start", [0, -8192], ids=["header", "last pages"])
def test_a_damaged_store_is_left_alone_and_publishing_goes_on(bench, start):
    feed, path = stored(bench)
    content = bytearray(path.read_bytes())
    content[start : start + 8000] = b"\xa5" * 8000
    path.write_bytes(content)

    worker = bench.worker(feed.endpoint)
    assert (worker.logs("store_damaged")["salvaged"] > 0) == (start != 0)
    feed.await_subscription()
    antenna = bench.antenna(worker)
    feed.send(ORBIT.state(1, 40))
    tle = antenna.next("tle", state_epoch="2024-03-01T00:01:00.000000")
    worker.kill()
    assert tle["seq"] > 1 and path.read_bytes() == content
    assert bench.antenna(bench.worker(feed.endpoint)).next("tle", norad_id=40) == tle


def test_a_store_from_a_newer_release_is_not_touched(bench):
    feed, path = stored(bench, 1)
    with closing(sqlite3.connect(path)) as database:
        database.execute("PRAGMA user_version = 99")
    content = path.read_bytes()
    worker = bench.worker(feed.endpoint)
    feed.await_subscription()
    feed.send(ORBIT.state(1, 1))
    assert "version 99" in worker.logs("store_unusable")["cause"] and worker.logs("state")["outcome"] == "converged"
    assert worker.stop() == 0 and path.read_bytes() == content


def test_a_version_1_store_opens_whole(bench):
    (folder := bench.folder / "data").mkdir()
    with closing(sqlite3.connect(folder / "store.sqlite")) as database:
        database.executescript((ROOT / "tests" / "stored" / "store-v1.sql").read_text())
    feed, worker, antenna = bench.chain(refiners=1)
    assert antenna.next("tle", norad_id=26032)["kind"] == "forecast" and antenna.next("passes", norad_id=26032)
    assert antenna.next("tle", norad_id=5)["kind"] == "ephemeris"
    feed.send(ORBIT.state(180))
    tle = antenna.next("tle", norad_id=26032, kind="point")
    assert (tle["seq"], tle["name"], tle["prediction_miss"]["kind"]) == (7, "STORED", "forecast")
    assert store_events(worker) == ["store_converted"]


def restore(bench, name):
    (folder := bench.folder / "data").mkdir()
    with closing(sqlite3.connect(folder / "store.sqlite")) as database:
        database.executescript((ROOT / "tests" / "stored" / name).read_text())
    return folder / "store.sqlite"


@pytest.mark.parametrize("name", ["store-v1-table.sql", "store-v2.sql"])
def test_a_store_goes_on_serving_its_table_and_its_states(bench, name):
    path, clock = restore(bench, name), Clock(bench.folder, EPOCH + timedelta(hours=4))
    feed, worker, antenna = bench.chain(env=clock.env)
    day, plan = antenna.next("tle", norad_id=5), antenna.next("passes", norad_id=5)
    assert (day["kind"], day["name"], day["seq"], plan["seq"]) == ("ephemeris", "TABLE", 1, 1)
    assert plan["passes"][0]["line2"] in worker.get("NORAD/elements/gp.php?CATNR=5&STATION=daejeon")[1]
    feed.send(ORBIT.state(60, name="STORED"), ORBIT.state(90))
    assert (worker.logs("state")["outcome"], worker.logs("state", 2)["code"]) == ("repeated", "stale_state")
    worker.kill()

    clock.set(EPOCH + timedelta(hours=20))
    worker = bench.worker(feed.endpoint, refiners=1, env=clock.env | {"TLECAST_FORECAST": "false"})
    day = bench.antenna(worker).next("tle", norad_id=5, seq=2)
    assert day["kind"] == "ephemeris" and day["valid_from"].startswith("2024-03-01T20")
    assert worker.says('"states":3') and not store_events(worker)
    with closing(sqlite3.connect(path)) as database:
        assert database.execute("PRAGMA user_version").fetchone() == (3,)


def test_a_version_2_store_keeps_its_burns_its_state_ahead_its_hold_and_its_tables(bench):
    path, clock = restore(bench, "store-v2-burns.sql"), Clock(bench.folder, EPOCH + timedelta(hours=25.1))
    records = read_store(path, tlecast.Config()).records
    assert records[NUMBER].evidence.log.count == 4 and records[NUMBER].learnt.forces.drag == pytest.approx(0.01, 0.5)
    assert [records[number].evidence.tables[0].is_past for number in (5, 6)] == [False, True]

    feed, worker, antenna = bench.chain(refiners=1, env=clock.env)
    assert antenna.next("status", waiting=0)["held"] == 1
    # Each schedule is made anew, for the estimator's bounds.
    busy, tabled, _ = (antenna.next("tle", norad_id=key, seq=seq) for key, seq in ((NUMBER, 12), (5, 4), (6, 2)))
    assert [day["valid_until"] for day in (busy, busy["following"][0], tabled)] == [iso(us(h)) for h in (30, 44, 28)]
    truth = FlownTruth.low().burnt(30, 0.5).burnt(44, 1.0)
    for day, hours in zip((busy, *busy["following"]), (28, 40, 48), strict=True):
        assert miss_m(SimpleNamespace(**day), truth.state(hours)) < min(day["error_bound_m"], 1500)
    assert busy["name"] == "BUSY" and "table_contradicted" in tabled["warnings"]

    feed.send(truth.state(16, name="BUSY"), truth.state(25, frame="TEME"), truth.state(25.1))
    assert worker.logs("state")["outcome"] == "repeated" and antenna.next("reject")["diagnosis"] == "wrong_frame"
    assert antenna.next("tle", kind="point")["warnings"] == []
    assert store_events(worker) == ["store_converted"]


def test_a_version_3_store_keeps_its_checkpoint_its_survey_and_its_waiting_inputs(bench):
    path, clock = restore(bench, "store-v3.sql"), Clock(bench.folder, EPOCH + timedelta(hours=25.1))
    records = read_store(path, tlecast.Config()).records
    assert estimator_of(records[NUMBER].learnt.checkpoint).is_established
    ((burn,),) = (survey.burns for survey in records[5].learnt.surveys.values())
    assert burn.epoch_us == us(28) and burn.delta_v_m_s[1] == pytest.approx(1.0, 0.01)

    feed, worker, antenna = bench.chain(refiners=1, env=clock.env)
    answers = [worker.logs("state", count) for count in (1, 2, 3)]
    assert [(one["state_id"], one.get("code"), one.get("diagnosis")) for one in answers] == [
        ("mislabelled", "held_state", "wrong_frame"),
        ("unreadable", "unknown_frame", None),
        ("good", None, None),
    ]
    day = antenna.next("tle", kind="forecast", state_id="good")
    after = SimpleNamespace(**day["following"][0])
    assert (day["name"], day["valid_until"], day["warnings"]) == ("BUSY", iso(us(30)), ["maneuver_ahead"])
    assert miss_m(after, FlownTruth.low().burnt(30, 0.5).state(40)) < min(after.error_bound_m, 1500)

    # A state is judged by the table's stored survey.
    feed.send(Sgp4Truth(Orbit(raan=130.0, anomaly=10.0), 5).state(25, frame="EME2000"))
    assert antenna.next("reject", norad_id=5)["diagnosis"] == "wrong_frame"
    assert antenna.next("tle", norad_id=5)["kind"] == "ephemeris" and not store_events(worker)
    assert not any("refinement_failed" in line for line in worker.lines)


def test_no_changed_byte_is_served_or_stops_the_reading(bench):
    def served(found):
        days = {(record.last_tle, record.point) for record in found.records.values()}
        return days | {(plan.days, *plan.passes.values()) for one in found.records.values() if (plan := one.plan)}

    path, config, draw = restore(bench, "store-v2.sql"), tlecast.Config(), random.Random(1)
    content, sound = path.read_bytes(), served(read_store(path, config))
    in_lines = [at + 20 for at in range(len(content)) if content.startswith(b"2 26032 ", at)]
    for at in [*in_lines, *range(100, 4096, 23), *draw.sample(range(4096, len(content)), 200)]:
        path.write_bytes(content[:at] + bytes([content[at] ^ draw.choice([1, 128])]) + content[at + 1 :])
        found = read_store(path, config)
        assert served(found) <= sound and (found.faults or served(found) == sound)
        assert found.faults or at not in in_lines


def test_a_changed_digit_in_a_version_1_store_is_not_served(bench):
    path = restore(bench, "store-v1-table.sql")
    path.write_bytes(
        path.read_bytes().replace(b"2 26032  98.0", b"2 26032  97.0").replace(b"2 26032  97.9", b"2 26032  96.9")
    )
    found = read_store(path, tlecast.Config())
    assert "checksum" in found.faults[0] and found.records[26032].last_tle is None and found.records[5].last_tle


@pytest.mark.skipif(sys.platform != "linux", reason="limiting a running process needs Linux")
def test_a_start_on_a_full_disk_keeps_the_store(bench):
    feed, worker, antenna = bench.chain()
    feed.send(ORBIT.state(0), ORBIT.state(1))
    last = antenna.next("tle", seq=2)
    worker.kill()
    (bench.folder / "data" / "store.sqlite-shm").unlink()
    full = "import resource\nresource.setrlimit(resource.RLIMIT_FSIZE, (1, resource.RLIM_INFINITY))\n"
    (bench.folder / "sitecustomize.py").write_text(full)
    worker = bench.worker(feed.endpoint, env={"PYTHONPATH": bench.folder, "PYTHONDONTWRITEBYTECODE": 1})
    antenna = bench.antenna(worker)
    assert antenna.next("tle") == last and worker.logs("store_failing")
    feed.await_subscription()
    feed.send(ORBIT.state(2))
    assert antenna.next("tle")["seq"] == 3
    resource.prlimit(worker.popen.pid, resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)
    worker.logs("store_recovered")
    assert worker.stop() == 0 and [path.name for path in (bench.folder / "data").glob("*.sqlite")] == ["store.sqlite"]
    assert bench.antenna(bench.worker(feed.endpoint)).next("tle")["seq"] == 3


def test_a_backup_of_a_running_worker_has_the_newest_state(bench):
    feed, _, antenna = bench.chain()
    feed.send(ORBIT.state(0), ORBIT.state(1))
    last = antenna.next("tle", seq=2)
    (copy := bench.folder / "it's a copy").mkdir()
    command = "backup", copy / "store.sqlite", "--data-dir", bench.folder / "data"
    run(*command)
    assert "exists" in run(*command, status=2).stderr
    assert bench.antenna(bench.worker(feed.endpoint, data=copy.name)).next("tle") == last
