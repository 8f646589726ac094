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

from antenna_bench import start_rotctld
from harness import ANY_PORT, fetch, free_endpoint, free_port, until
from support import EXAMPLES, ROOT, TLECAST, Orbit, json_lines, table_of, utc_now
from tlecast.cli.main import main
from tlecast.transport.keys import make_keys

RULES = EXAMPLES / "alerts.yml"
UNITS = {path.name: path.read_text() for path in sorted(EXAMPLES.glob("*.service"))}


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
@pytest.mark.parametrize("name", UNITS)
def test_systemd_finds_nothing_wrong_with_a_unit(tmp_path, name):
    (path := tmp_path / name).write_text(UNITS[name].replace("/opt/tlecast/bin/tlecast", shlex.join(TLECAST)))
    done = subprocess.run(["systemd-analyze", "verify", path], capture_output=True, text=True)
    # An unknown key is only a remark, which names the file.
    assert done.returncode == 0 and path.name not in done.stdout + done.stderr, done.stderr


def test_the_units_command_serves_every_metric_that_the_rules_and_the_docs_name(bench):
    _, *command = shlex.split(re.search(r"^ExecStart=(.*)", UNITS["tlecast.service"], re.M)[1])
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


@needs("rotctld")
def test_the_four_units_make_a_station(bench):
    root, port = bench.folder / "root", free_port()
    settings = {"FEED": free_endpoint(), "PUBLISH": free_endpoint(), "HTTP": "off", "FORECAST": "false"}
    shutil.copytree(EXAMPLES, root / "etc" / "tlecast")
    (root / "srv" / "orbits").mkdir(parents=True)
    (root / "srv" / "orbits" / "state.json").write_text(json_lines([Orbit(epoch=utc_now()).state()]))
    start_rotctld(bench, port, (0, 360, 0, 180))
    running = {}
    for name, text in UNITS.items():
        text = re.sub(r"/(etc|srv|var)/", rf"{root}\g<0>", text).replace(":4533", f":{port}")
        unit = dict(re.findall(r"^(\w+)=(.*)", text, re.M))
        if folder := unit.get("StateDirectory"):
            (root / "var" / "lib" / folder).mkdir(parents=True)
        env = {f"TLECAST_{key}": value for key, value in settings.items()}
        env.update(one.split("=") for one in unit.get("Environment", "").split())
        running[name] = bench.start(*shlex.split(unit["ExecStart"])[1:], env=env)
    running["tlecast-subscribe.service"].logs("file_written")
    running["tlecast-track.service"].says('"name":"KOMPSAT-1"')
    assert all(any(folder.iterdir()) for folder in (root / "var" / "lib").iterdir())
    assert [process.stop() for process in running.values()] == [0, 0, 0, 0]


@needs("promtool")
def test_the_alert_rules_fire_on_a_bad_day_only():
    for call in (("check", "rules", RULES), ("test", "rules", ROOT / "tests" / "alert_cases.yml")):
        done = subprocess.run(["promtool", *call], capture_output=True, text=True)
        assert done.returncode == 0 and "SUCCESS" in done.stdout, done.stdout + done.stderr
