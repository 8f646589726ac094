"""`catalog_file` on a real worker. The public TLEs are simulated, and printed by python-sgp4."""

import json
import signal

import pytest
from sgp4 import exporter, omm
from sgp4.api import Satrec

from harness import until
from support import REPORT_TLE, Orbit, reference, run
from tlecast.worker.catalog import PublicTle, read_catalog

GP = "NORAD/elements/gp.php?"


def public(number, name, anomaly=200.0):
    record = Orbit(anomaly=anomaly, bstar=1e-4).record
    record.satnum_str, record.intldesg, record.classification = f"{number:05}", "98067A", "U"
    return "\n".join([f"{name:24}", *exporter.export_tle(record), ""])


def test_public_tles_are_served_beside_ours_and_outlast_a_bad_file(bench):
    path, settings = bench.folder / "public.txt", bench.config.read_text()
    settings += "[[satellite]]\nnorad_id = 400000\nalias = 9\n"
    bench.config.write_text('catalog_file = "public.txt"\n' + settings)
    station = public(25544, "ISS")
    path.write_text(station + public(26032, "THEIRS") + public(9, "UNDER OUR ALIAS"))
    feed, worker, antenna = bench.chain()

    def served(query="GROUP=active"):
        return worker.get(GP + query)[1].replace("\r", "")

    def fault():
        findings = json.loads(worker.get("overview.json")[1])["verdict"]["findings"]
        return next((one["advice"] for one in findings if one["code"] == "catalog_unusable"), None)

    assert served() == path.read_text()
    feed.send(Orbit().state(name="OURS"), Orbit().state(0, 400000, name="ALIASED"))
    antenna.next("tle", norad_id=400000)
    assert [name.strip() for name in served().splitlines()[::3]] == ["OURS", "ALIASED", "ISS"]
    assert {served(query) for query in ("CATNR=25544&STATION=daejeon", "INTDES=1998-067", "NAME=iss")} == {station}
    assert [worker.get(f"{GP}CATNR={number}&FORMAT=KVN")[1].count("tlecast") for number in (26032, 25544)] == [1, 0]
    assert "25544" not in worker.get("metrics")[1] and worker.get("series.json?CATNR=25544")[0] == 404

    path.write_text(newer := public(25544, "ISS", anomaly=10.0) + public(5, "FIVE"))
    until(lambda: served().endswith(newer))
    path.write_text("<html>503 Service Unavailable</html>")
    assert "no TLEs" in until(fault) and served().endswith(newer)
    assert "no TLEs" in run("check", "--config", bench.config, "--data-dir", bench.folder / "data", status=1).stdout

    path.unlink()
    worker.kill()
    worker = bench.worker(feed.endpoint)
    assert served().endswith(newer) and "public.txt" in fault()
    path.write_text(station + public(5, "FIVE")[:-30])
    until(lambda: served().endswith(station + public(5, "FIVE")) and "line" in (fault() or ""))

    bench.config.write_text(settings)
    worker.popen.send_signal(signal.SIGHUP)
    until(lambda: "ISS" not in served() and not fault())


def test_a_public_tle_gives_the_same_orbit_as_an_omm(tmp_path):
    (path := tmp_path / "public.txt").write_text("\n".join([*REPORT_TLE, ""]))
    fields = PublicTle.of(read_catalog(path)[0][88888]).omm
    omm.initialize(record := Satrec(), fields)
    lines = Satrec.twoline2rv(*REPORT_TLE)
    assert record.sgp4_tsince(600)[1] == pytest.approx(lines.sgp4_tsince(600)[1], abs=1e-6)
    assert (record.ndot, record.nddot, record.elnum) == pytest.approx((lines.ndot, lines.nddot, 8), rel=1e-9, abs=0)


def test_celestraks_omms_are_passed_on_digit_for_digit():
    path = reference("catalogs", "celestrak-stations.json")
    tles, fault = read_catalog(path)
    for theirs in json.loads(path.read_text()):
        assert fault is None and PublicTle.of(tles[theirs["NORAD_CAT_ID"]]).omm.items() >= theirs.items()
