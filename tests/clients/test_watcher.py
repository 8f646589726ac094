"""What `publish --watch` remembers, and what it tells a worker. The week's test has the usual days."""

import json
import os
import shutil

import msgpack

from harness import free_endpoint, until
from support import Orbit, json_lines, run
from tlecast.orbit.time import DAY_US
from tlecast_clients.ledger import Ledger, Sent

ORBIT = Orbit()


def start_watcher(bench):
    (folder := bench.folder / "drop").mkdir(exist_ok=True)
    feed = free_endpoint()
    return folder, feed, bench.start("publish", "--watch", folder, "--feed", feed, "--settle", 0.1)


def finding(worker, code):
    findings = json.loads(worker.get("overview.json")[1])["verdict"]["findings"]
    return next((one for one in findings if one["code"] == code), None)


def test_a_worker_that_it_cannot_hear_gets_just_what_it_lacks(bench):
    folder, feed, _ = start_watcher(bench)
    worker = bench.worker(feed)
    (folder / "a.json").write_text(json_lines([ORBIT.state(0), ORBIT.state(1, id="own")]))
    assert [worker.logs("state", count)["state_id"] for count in (1, 2)] == ["a.json", "own"]
    run("backup", bench.folder / "copy", "--data-dir", bench.folder / "data")
    (folder / "b.json").write_text(json_lines([ORBIT.state(2), ORBIT.state(3)]))
    (folder / "c.json").write_text(json_lines([ORBIT.state(0, 5)]))
    worker.logs("state", 5)
    (folder / "c.json").unlink()
    worker.kill()

    (bench.folder / "restored").mkdir()
    shutil.copy(bench.folder / "copy", bench.folder / "restored" / "store.sqlite")
    worker = bench.worker(feed, data="restored")
    assert [worker.logs("state", count)["state_id"] for count in (1, 2, 3)] == ["b.json", "b.json:2", "c.json"]


def test_each_kind_of_unreadable_file_reaches_a_worker_that_takes_one_satellite(bench):
    folder, feed, watcher = start_watcher(bench)
    worker = bench.worker(feed, "--only", 26032)
    (folder / os.fsdecode(b"\xff.jpg")).write_bytes(b"\xff\xd8\xff")
    assert until(lambda: finding(worker, "unreadable_file"))["text"] == r"File not read: \xff.jpg"
    (folder / "rows.json").write_text(json_lines([ORBIT.state(0), ORBIT.state(1) | {"norad_id": "x"}]))
    until(lambda: finding(worker, "unreadable_file")["count"] == 2)
    assert "rows.json: line 2" in finding(worker, "unreadable_file")["advice"]

    watcher.kill()
    until(lambda: not finding(worker, "unreadable_file"))
    bench.start("publish", "--watch", folder, "--feed", feed, "--settle", 0.1)
    until(lambda: (finding(worker, "unreadable_file") or {}).get("count") == 2)
    folder.rename(bench.folder / "away")
    until(lambda: "cannot list" in finding(worker, "unreadable_file")["advice"])
    folder.mkdir()
    until(lambda: not finding(worker, "unreadable_file"))
    assert sum('"event":"state"' in line for line in worker.lines) == 1


def test_a_faulty_word_from_a_watcher_costs_nothing_else(bench):
    feed, _, antenna = bench.chain()
    feed.socket.send_multipart([b"state.", msgpack.packb({"type": "unreadable", "count": "many"})])
    feed.send(ORBIT.state(0, delivery="by hand"), ORBIT.state(1, delivery={"serial": 2**64 - 1, "again": True}))
    assert antenna.next("reject")["code"] == "bad_type" and antenna.next("tle", seq=2)


def sent(name, day, *norad_ids):
    return Sent(name, (1, 1), day * DAY_US, 1, list(norad_ids))


def test_the_ledger_survives_a_torn_line_and_offers_each_satellites_last_week(tmp_path):
    path, told = tmp_path / "ledger", []
    # The first line is as release 0.3.0 writes it.
    path.write_text('\n{"name":"rare","version":[1,1],"serial":0,"count":1,"norad_ids":[5],"fault":null}\n{"name":"to')
    ledger = Ledger(path, told.append)
    for one in (sent("old", 1, 7), sent("kept", 3, 7), sent("new", 10**6, 8), sent("last", 9, 7)):
        ledger.add(one, ())
    again = Ledger(path, told.append)
    assert [one.name for one in again.recent()] == ["rare", "kept", "last", "new"] and not told
    assert again.has("old", (1, 1)) and not again.has("old", (2, 1)) and again.next_serial() > 10**6 * DAY_US


def test_the_ledger_stays_small_and_a_fault_of_its_disk_is_told_once(tmp_path):
    (home := tmp_path / "home").touch()
    ledger = Ledger(home / "ledger", (told := []).append)
    ledger.add(sent("first", 0, 5), ["first"])
    ledger.add(sent("second", 0, 5), ["first", "second"])
    home.unlink()
    for day in range(300):
        ledger.add(sent(f"{day}", day, 5), ["first", f"{day}"])
    assert len(told) == 1 and (home / "ledger").read_text().count("\n") < 110
    assert {"first", "299"} <= Ledger(home / "ledger", told.append).files.keys()
