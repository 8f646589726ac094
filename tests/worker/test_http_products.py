"""The worker's series, OEM and pointing table, and its room for new connections."""

import csv
import json
import socket
import threading
import time
from contextlib import ExitStack
from datetime import datetime, timedelta
from urllib.parse import urlsplit

import pytest

import tlecast
from support import Orbit, miss_m, table_of, utc_now
from tlecast.intake.message import Intake
from tlecast.worker.web import products


def test_the_products_follow_the_schedule(bench):
    bench.config.write_text(bench.config.read_text() + "[[satellite]]\nnorad_id = 26032\nalias = 7\n")
    feed, worker, antenna = bench.chain(refiners=1)
    orbit = Orbit(epoch=utc_now() - timedelta(minutes=10))
    feed.send(table_of([orbit.state(minutes) for minutes in range(0, 30 * 60, 2)]))
    passes = antenna.next("passes")["passes"]

    series = json.loads(worker.get("series.json?CATNR=26032&STATION=daejeon")[1])["tleData"]
    starts, ends = ([one["validTimeRange"][key] for one in series] for key in ("startTime", "endTime"))
    assert starts[1:] == ends[:-1]
    assert datetime.fromisoformat(ends[-1]) - datetime.fromisoformat(starts[0]) == timedelta(days=1)
    coming = [one for one in passes if starts[0] < one["start"] and one["stop"] < ends[-1]]
    assert coming and {one["line2"] for one in coming} < {one["tleLine2"] for one in series}

    (path := bench.folder / "served.oem").write_text(worker.get("ephemeris.oem?catnr=7&hours=2&step=600")[1])
    states = list(tlecast.read_states(path, norad_id=1))
    assert len(states) == 13
    for row in states:
        assert miss_m(orbit, row | {"position_km": Intake(tlecast.Config()).state(row).teme[:3]}) < 5

    rows = list(csv.DictReader(worker.get("pointing.csv?CATNR=26032&FREQUENCY_HZ=437e6")[1].splitlines()))
    one = coming[0]
    during = [row for row in rows if one["start"] <= row["epoch"] < one["stop"]]
    assert max(float(row["elevation_deg"]) for row in during) == pytest.approx(one["max_elevation_deg"], abs=0.3)
    assert float(during[0]["doppler_hz"]) > 0 > float(during[-1]["doppler_hz"])

    refused = {
        "series.json": 400, "series.json?CATNR=9": 404, "series.json?CATNR=7&HOURS=25": 400,
        "series.json?CATNR=7&HOURS=nan": 400, "series.json?CATNR=7&STEP=1": 400, "series.json?CATNR=7&STATION=x": 400,
        "series.json?CATNR=7&START=2020-01-01": 404, "series.json?CATNR=7&START=x": 400,
        "ephemeris.oem?CATNR=7&STEP=0.5": 400, "pointing.csv?CATNR=7&STEP=0": 400,
    }  # fmt: skip
    assert {query: worker.get(query)[0] for query in refused} == refused


def test_a_satellite_without_a_schedule_is_told_to_wait(bench):
    feed, worker, antenna = bench.chain(refiners=0)
    feed.send(Orbit(epoch=utc_now()).state())
    antenna.next("tle")
    code, text = worker.get("series.json?CATNR=26032")
    assert code == 503 and "no schedule yet" in text


def test_products_are_made_one_at_a_time_and_only_a_few_wait(monkeypatch):
    release, inside, answers, ended = threading.Event(), [], [], threading.Semaphore(0)

    def pieces(*_):
        inside.append(1)
        assert release.wait(60)
        yield "made"

    def ask():
        try:
            answers.append(served.body("/series.json", {}))
        except products.Unavailable as error:
            answers.append(error.code)
        ended.release()

    monkeypatch.setattr(products.Products, "_pieces", pieces)
    served = products.Products(None)
    for _ in range(products.MOST_AT_ONCE + 2):
        threading.Thread(target=ask).start()
    assert ended.acquire(timeout=60) and ended.acquire(timeout=60) and answers == [503, 503] and len(inside) <= 1
    release.set()
    assert all(ended.acquire(timeout=60) for _ in range(products.MOST_AT_ONCE))
    assert answers[2:] == [b"made"] * products.MOST_AT_ONCE and served.body("/series.json", {}) == b"made"


@pytest.mark.parametrize("sent", [b"", b"GET /healthz HTTP/1.1\r\nHo"], ids=["silent", "unfinished"])
def test_a_full_server_closes_its_longest_idle_connections_for_a_tracker(bench, sent):
    _, worker, _ = bench.chain()
    with ExitStack() as stack:
        began_s, idle = time.monotonic(), []
        for _ in range(520):
            idle.append(stack.enter_context(socket.create_connection(("127.0.0.1", urlsplit(worker.url).port), 60)))
            idle[-1].sendall(sent)
        assert worker.get("healthz") == (200, "ok\n")
        # No connection times out before 30 s.
        assert time.monotonic() - began_s < 25
        assert idle[0].recv(1) == b""
        idle[-1].sendall(b"GET /healthz HTTP/1.1\r\nHost: x\r\n\r\n".removeprefix(sent))
        assert idle[-1].recv(100).startswith(b"HTTP/1.1 200")
