"""`tlecast status`, the systemd unit and the alert rules, against real workers and the real checkers."""

import json
import re
import shlex
import shutil
import subprocess
import threading

import msgpack
import pytest
import yaml
from prometheus_client.parser import text_string_to_metric_families

from harness import ANY_PORT, fetch, free_endpoint, until
from support import EXAMPLES, ROOT, TLECAST, Orbit, table_of, utc_now
from tlecast.cli.main import main
from tlecast.transport.keys import make_keys

RULES = EXAMPLES / "alerts.yml"
UNIT = (EXAMPLES / "tlecast.service").read_text()


def needs(program):
    return pytest.mark.skipif(not shutil.which(program), reason=f"this check needs {program} on PATH")


@pytest.fixture
def status(capsys):
    def status(*flags):
        return main(["status", *map(str, flags)]), capsys.readouterr().out

    return status


def test_status_follows_a_worker_with_keys_and_without_http(bench, status):
    keys = {name: make_keys(bench.folder / name) for name in ("worker", "monitor", "stranger")}
    feed, orbit = bench.feed(), Orbit(epoch=utc_now())
    locked = "--key", keys["worker"][1], "--allow", keys["monitor"][0], "--insecure", "--http", "off"
    worker = bench.worker(feed.endpoint, *locked, refiners=1)
    where = "--worker", worker.endpoint, "--worker-key", keys["worker"][0]
    ask = *where, "--key", keys["monitor"][1], "--timeout", 60
    feed.await_subscription()
    until(lambda: status(*ask)[1].startswith("WARNING: No TLE yet\n"))
    assert status(*ask)[0] == 1

    feed.send(table_of([orbit.state(minutes) for minutes in range(-10, 300, 2)], name="A|B"))
    until(lambda: status(*ask) == (0, "OK: All is well\n"))
    feed.send(orbit.state(0, frame="EME2000"))
    until(lambda: status(*ask)[0] == 2)
    first, held, _ = status(*ask)[1].splitlines()
    assert first == "CRITICAL: State held: A B; Input rejected in the last ten minutes" and "if read as TEME" in held
    beat = json.loads(status(*ask, "--json")[1])
    assert beat["held"] == 1 and beat["verdict"]["findings"][0]["norad_ids"] == [26032]

    code, said = status(*where, "--key", keys["stranger"][1], "--timeout", 1)
    assert code == 2 and "does not answer" in said and "held" not in said
    worker.stop()
    code, said = status(*ask, "--timeout", 0.2)
    assert code == 2 and said.startswith("CRITICAL") and "is it running?" in said


def test_the_worst_of_several_workers_counts_and_no_verdict_is_no_good_news(bench, status):
    well, older = bench.feed(), bench.feed()

    def beat_once():
        for outlet, more in ((well, {"verdict": {"level": "ok", "summary": "All is well"}}), (older, {})):
            outlet.await_subscription()
            outlet.socket.send_multipart([b"status.", msgpack.packb({"v": 1, "type": "status", **more})])

    (beating := threading.Thread(target=beat_once)).start()
    code, said = status("--worker", well.endpoint, "--worker", older.endpoint, "--timeout", 60)
    beating.join()
    assert code == 1 and re.fullmatch(f"WARNING: {older.endpoint}.*no verdict.*\nOK: {well.endpoint}.*\n", said)


def test_status_finds_a_worker_that_is_configured_for_every_interface(bench, status):
    bench.config.write_text(f'publish = "{(endpoint := free_endpoint()).replace("127.0.0.1", "*")}"')
    assert f"at {endpoint} does not answer" in status("--config", bench.config, "--timeout", 0.1)[1]


@needs("systemd-analyze")
def test_systemd_finds_nothing_wrong_with_the_unit(tmp_path):
    (path := tmp_path / "tlecast.service").write_text(UNIT.replace("/opt/tlecast/bin/tlecast", shlex.join(TLECAST)))
    done = subprocess.run(["systemd-analyze", "verify", path], capture_output=True, text=True)
    # An unknown key is only a remark, which names the file.
    assert done.returncode == 0 and path.name not in done.stdout + done.stderr, done.stderr


def test_the_units_command_serves_every_metric_that_the_rules_and_the_docs_name(bench):
    _, *command = shlex.split(re.search(r"^ExecStart=(.*)", UNIT, re.M)[1])
    here = {"/etc/tlecast/tlecast.toml": EXAMPLES / "tlecast.toml", "/var/lib/tlecast": bench.folder / "data"}
    endpoints = "--feed", free_endpoint(), "--publish", ANY_PORT, "--http", "127.0.0.1:0", "--refiners", 0
    assert here.keys() <= set(command)
    worker = bench.start(*(here.get(word, word) for word in command), *endpoints)
    text = fetch(worker.logs("started")["http"] + "metrics")[1]
    samples = [sample for family in text_string_to_metric_families(text) for sample in family.samples]

    expressions = " ".join(rule["expr"] for rule in yaml.safe_load(RULES.read_text())["groups"][0]["rules"])
    used = set(re.findall(r"\b[a-z]+_\w+", expressions))
    assert "tlecast_findings" in used and used <= {sample.name for sample in samples}
    findings = {(one.labels["code"], one.labels["level"]): one.value for one in samples if "level" in one.labels}
    assert {key for key, count in findings.items() if count} == {("no_tle", "warning"), ("feed_down", "warning")}
    assert {level for _, level in findings} == set(re.findall(r'level="(\w+)"', expressions))
    assert "\ntlecast_verdict 1.0\n" in text

    documented = set(re.findall(r"`(\w+)`", (ROOT / "docs" / "monitoring.md").read_text()))
    assert {name for name in re.findall(r"# TYPE tlecast_(\w+)", text) if not name.endswith("_created")} <= documented
    assert worker.stop() == 0


@needs("promtool")
def test_the_alert_rules_fire_on_a_bad_day_only():
    for call in (("check", "rules", RULES), ("test", "rules", ROOT / "tests" / "alert_cases.yml")):
        done = subprocess.run(["promtool", *call], capture_output=True, text=True)
        assert done.returncode == 0 and "SUCCESS" in done.stdout, done.stdout + done.stderr
