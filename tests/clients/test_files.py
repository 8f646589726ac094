"""The TLE file and the drop folder."""

import sys
import threading
from datetime import timedelta

import msgspec
import pytest

import tlecast
from harness import free_endpoint, until
from support import EPOCH, KOMPSAT, Orbit, is_well_formed, json_lines, pushed, run
from tlecast.formats.readers.entry import Reading
from tlecast.orbit.time import MINUTE_US, from_datetime
from tlecast_clients.drop_folder import DropFolder
from tlecast_clients.tle_file import TleFile

ORBIT = Orbit()


def test_a_reader_never_sees_a_partial_file_and_a_restart_keeps_it(bench):
    feed, worker, antenna = bench.chain()
    path, numbers = bench.folder / "tles.txt", list(range(300, 0, -1))
    command = "subscribe", "--worker", worker.endpoint, "--file", path
    feed.send(*(ORBIT.state(0, number) for number in numbers))
    antenna.next("tle", norad_id=1)
    subscriber = bench.start(*command)
    until(lambda: path.exists() and path.read_text().count("\n") == 900)

    seen, done = set(), threading.Event()

    def read_all_the_time():
        while not done.is_set():
            seen.add(path.read_text())

    (reader := threading.Thread(target=read_all_the_time)).start()
    for minute in range(1, 5):
        feed.send(*(ORBIT.state(minute, number) for number in sorted(numbers)))
        last = antenna.next("tle", norad_id=300, seq=minute + 1)
        until(lambda: last["line1"] in path.read_text())  # noqa: B023
        if minute == 2:
            subscriber.kill()
            subscriber = bench.start(*command)
    done.set()
    reader.join()
    assert len(seen) >= 4 and subscriber.stop() == 0
    for lines in map(str.splitlines, seen):
        assert [int(line[2:7]) for line in lines[2::3]] == numbers and all(
            map(is_well_formed, lines[1::3] + lines[2::3])
        )


def test_a_reset_satellite_leaves_the_file_unless_a_standby_has_it(bench):
    bench.config.write_text(bench.config.read_text() + "[[satellite]]\nnorad_id = 400000\nalias = 9\n")
    feed, main, antenna = bench.chain()
    path = bench.folder / "tles.txt"

    def numbers():
        return [int(line[2:7]) for line in path.read_text().splitlines()[2::3]] if path.exists() else []

    def reset(norad_id):
        run("reset", norad_id, "--data-dir", bench.folder / "data")

    feed.send(*(ORBIT.state(0, number) for number in (5, 400000, 7)))
    antenna.next("tle", norad_id=7)
    subscriber = bench.start("subscribe", "--worker", main.endpoint, "--file", path)
    until(lambda: numbers() == [5, 9, 7])
    reset(5)
    until(lambda: numbers() == [9, 7])
    feed.send(ORBIT.state(0, 5))
    until(lambda: numbers() == [5, 9, 7])

    subscriber.kill()
    reset(400000)
    spare = bench.worker((other := bench.feed()).endpoint, data="spare")
    other.await_subscription()
    bench.start("subscribe", "--worker", main.endpoint, "--worker", spare.endpoint, "--file", path)
    until(lambda: numbers() == [5, 7])
    other.send(older := ORBIT.state(-10, 7))
    spare.logs("state")
    reset(7)
    until(lambda: numbers() == [5, 7] and tlecast.convert(older).line2 in path.read_text())


def at(minutes):
    return from_datetime(EPOCH) + minutes * MINUTE_US


def tle(minutes, **more):
    return msgspec.to_builtins(tlecast.convert(ORBIT.state(minutes))) | more


def plan(minutes, *windows):
    def one(index, start, stop):
        times = [(EPOCH + timedelta(minutes=m)).isoformat(timespec="microseconds") for m in (start, stop)]
        return tle(minutes + 0.1 * (index + 1), start=times[0], stop=times[1], max_elevation_deg=45.0, max_m=5.0)

    return tle(minutes, type="passes", station="daejeon", passes=[one(k, *window) for k, window in enumerate(windows)])


class Station:
    def __init__(self, path):
        self._path, self._file = path, TleFile(path, True, pytest.fail)

    def holds(self, minutes, *messages):
        for message in messages:
            self._file.take(message)
        self._file.update(at(minutes))
        return self._path.read_text().splitlines()[1]


def test_the_file_holds_each_pass_and_never_changes_during_one(tmp_path):
    station, first, second = Station(tmp_path / "tles"), plan(0, (10, 20), (100, 110)), plan(15, (15, 20), (100, 110))
    assert station.holds(0, tle(0)) == tle(0)["line1"]
    assert station.holds(1, first) == first["passes"][0]["line1"]
    assert station.holds(15, tle(15), second) == station.holds(19) == first["passes"][0]["line1"]
    restarted = Station(tmp_path / "tles")
    assert restarted.holds(16, tle(15)) == restarted.holds(16, second) == first["passes"][0]["line1"]
    assert restarted.holds(20) == station.holds(20) == second["passes"][1]["line1"]
    assert station.holds(111) == tle(15)["line1"]


def test_a_burn_voids_the_passes_planned_before_it(tmp_path):
    station = Station(tmp_path / "tles")
    station.holds(0, tle(0), plan(0, (100, 110)))
    assert station.holds(5, tle(5, warnings=["maneuver"])) == tle(5)["line1"]


def test_the_file_gives_up_a_window_at_once_when_a_new_plan_moves_it(tmp_path):
    station, first, moved = Station(tmp_path / "tles"), plan(0, (0, 120)), plan(30, (30, 150))
    moved["passes"][0] |= {
        key: getattr(tlecast.convert(pushed(ORBIT.state(30), 0.5)), key) for key in ("line1", "line2")
    }
    assert station.holds(1, tle(0), first) == first["passes"][0]["line1"]
    assert station.holds(30, moved) == moved["passes"][0]["line1"]
    assert station.holds(40, tle(40, better=[])) == tle(40)["line1"]


def test_a_file_that_holds_something_else_is_not_overwritten(tmp_path):
    (path := tmp_path / "notes.txt").write_text("my notes\n")
    assert "no TLEs" in run("subscribe", "--file", path, "--worker", free_endpoint(), status=2).stderr
    assert path.read_text() == "my notes\n"


CSV = "norad_id,epoch,time_scale,frame,x,y,z,vx,vy,vz\n1,2024-001T00:00:00,UTC,TEME,7000,0,0,0,7.5,0.123\n"
OEM = """CCSDS_OEM_VERS = 2.0
META_START
CENTER_NAME = EARTH
REF_FRAME = TEME
TIME_SYSTEM = UTC
STOP_TIME = 2024-001T00:00:01
META_STOP
2024-001T00:00:00 7000 0 0 0 7.5 0
2024-001T00:00:01 7000 7.5 0 0 7.5 0
"""


def sent(folder, *moments_s):
    return [path.name for now_s in moments_s for path, rows, _ in folder.arrivals(now_s) if isinstance(rows, list)]


@pytest.mark.parametrize(
    ("content", "cut"),
    [(CSV, -2), (OEM, -37), (OEM, -3), (json_lines([KOMPSAT] * 2), -30)],
    ids=["csv", "oem", "oem row", "json"],
)
def test_a_file_that_breaks_off_waits_for_its_end(tmp_path, content, cut):
    folder = DropFolder(tmp_path, lambda: Reading({"norad_id": 1}), 1.0)
    (tmp_path / "a").write_text(content[:cut])
    (tmp_path / "b.part").write_text(content)
    assert sent(folder, 0, 2, 4) == []
    (tmp_path / "a").write_text(content)
    assert sent(folder, 5) == [] and sent(folder, 7, 9, 30) == ["a"]


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux tells whether a file is open for writing")
def test_a_file_that_is_still_open_waits_however_whole_it_looks(tmp_path):
    folder = DropFolder(tmp_path, Reading, 1.0)
    with (tmp_path / "a").open("w") as file:
        file.write(CSV)
        file.flush()
        assert sent(folder, 0, 100) == []
    assert sent(folder, 101) == ["a"]


def test_dropped_files_reach_the_worker_and_a_bad_one_stops_nothing(bench):
    (folder := bench.folder / "drop").mkdir()
    endpoint = free_endpoint()
    watcher = bench.start("publish", "--watch", folder, "--feed", endpoint, "--settle", 0.1, "--norad-id", 9)
    (folder / "first.csv").write_text(CSV)
    antenna = bench.antenna(bench.worker(endpoint, refiners=1, env={"TLECAST_FORECAST": "false"}))
    assert antenna.next("tle")["norad_id"] == 1
    (folder / "photo.jpg").write_bytes(b"\xff\xd8\xff")
    watcher.says("photo.jpg")
    (folder / "second.json").write_text(json_lines([KOMPSAT]))
    assert antenna.next("tle")["norad_id"] == 26032 and watcher.stop() == 0
