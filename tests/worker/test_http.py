import io
import json
import shutil
import socket
from urllib.parse import urlsplit

import ephem
import pytest
from playwright.sync_api import expect, sync_playwright
from prometheus_client.parser import text_string_to_metric_families
from sgp4 import omm
from sgp4.api import Satrec

from support import Orbit, utc_now

GP = "NORAD/elements/gp.php?"
MARKUP = "<img src=x onerror=alert(1)>"


@pytest.fixture
def served(bench):
    bench.config.write_text(bench.config.read_text() + '[[satellite]]\nnorad_id = 7\ngroups = ["weather"]\n')
    feed, worker, antenna = bench.chain(refiners=1, env={"TLECAST_FORECAST": "true"})
    orbit = Orbit(epoch=utc_now())
    feed.send(orbit.state(0, 26032, name="KOMPSAT-1", cospar_id="1999-070A"))
    plan = antenna.next("passes")
    feed.send(orbit.state(0, 7, name=MARKUP), orbit.state(0, 8, frame=MARKUP))
    antenna.next("passes", norad_id=7)
    return feed, worker, antenna, orbit, plan


def test_celestraks_queries(served):
    _, worker, antenna, _, plan = served
    day = antenna.next("tle", kind="forecast", norad_id=26032)
    three = f"{'KOMPSAT-1':24}\r\n{day['line1']}\r\n{day['line2']}\r\n"
    for query in ("CATNR=26032", "catnr=26032&format=3le", "INTDES=1999-070&FORMAT=TLE", "NAME=komp"):
        assert worker.get(GP + query) == (200, three)
    assert worker.get(GP.lower() + "CATNR=26032&FORMAT=2LE")[1] == three[26:]
    assert ephem.readtle(*three.splitlines()).catalog_number == 26032
    assert worker.get(GP + "CATNR=26032&STATION=Daejeon")[1].splitlines()[2] == plan["passes"][0]["line2"]

    for style, reader in {"JSON": json.load, "csv": omm.parse_csv, "Xml": omm.parse_xml}.items():
        sets = list(reader(io.StringIO(worker.get(f"{GP}GROUP=active&FORMAT={style}")[1])))
        omm.initialize(record := Satrec(), sets[1])
        assert (sets[0]["OBJECT_NAME"], record.satnum) == (MARKUP, 26032)
        assert record.sgp4_tsince(60)[1] == pytest.approx(
            Satrec.twoline2rv(day["line1"], day["line2"]).sgp4_tsince(60)[1], abs=0.03
        )
    assert "NORAD_CAT_ID        = 7\n" in worker.get(GP + "GROUP=Weather&FORMAT=KVN")[1]

    refused = {"CATNR=9": 404, "GROUP=other": 404, "CATNR=x": 400, "FORMAT=PDF": 400, "STATION=x": 400, "CATRN=7": 400}
    assert {query: worker.get(GP + query)[0] for query in refused} == refused
    assert [worker.get(path)[0] for path in ("healthz", "readyz", "nothing")] == [200, 200, 404]
    assert worker.get(GP, "POST")[0] == 405


def test_metrics_and_slow_clients(served):
    feed, worker, antenna, orbit, _ = served
    slow = [socket.create_connection(("127.0.0.1", urlsplit(worker.url).port)) for _ in range(20)]
    for index, client in enumerate(slow):
        client.sendall(b"GET /metrics HTTP/1.1\r\n" + b"Host: x\r\n\r\n" * (index % 2))
    feed.send(orbit.state(1, 7))
    antenna.next("tle", norad_id=7, seq=3)
    worker.logs("state", 4)

    families = text_string_to_metric_families(worker.get("metrics")[1])
    values = {(sample.name, *sample.labels.values()): sample.value for family in families for sample in family.samples}
    assert values["tlecast_states_total",] == values["tlecast_latency_seconds_count",] == 4
    assert values["tlecast_rejects_total", "unknown_frame"] == values["tlecast_prediction_miss_meters_count",] == 1
    assert values["tlecast_iterations_sum",] == 6 and 0 < values["tlecast_tle_age_seconds", "26032"] < 240
    for client in slow:
        client.close()


@pytest.mark.skipif(not shutil.which("chromium"), reason="the browser test needs chromium on PATH")
def test_the_status_page_in_a_browser(served):
    feed, worker, _, orbit, _ = served
    quiet = ["--disable-background-networking", "--disable-component-update", "--disable-quic", "--disable-sync"]
    expect.set_options(timeout=60_000)
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=quiet).new_page()
        requests, faults = [], []
        page.on("request", lambda request: requests.append(request.url))
        page.on("pageerror", lambda error: faults.append(error))
        page.goto(worker.url)
        expect(page.locator("#satellites")).to_contain_text(MARKUP)
        expect(page.locator("#rejects")).to_contain_text("unknown_frame")
        expect(page.locator("#verdict")).to_contain_text("rejected")
        assert page.locator("img").count() == 0 and page.locator("#sky polyline").count() > 2

        feed.send(orbit.state(1, 7))
        expect(page.locator("#misses circle")).to_have_count(1)
        feed.send(*(orbit.state(0, number, name=f"FLEET {number}") for number in range(100, 3100)))
        expect(page.locator("#count")).to_contain_text("3002 satellites")
        assert page.locator("#satellites tr").count() == 25
        page.fill("#search", "fleet 2999")
        expect(page.locator("#satellites tr")).to_have_count(1)

        worker.stop()
        expect(page.locator("#verdict")).to_contain_text("does not answer")
    assert faults == [] and all(url.startswith((worker.url, "data:")) for url in requests)
