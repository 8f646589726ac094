"""The compose file's own commands, run as local processes."""

import json
import os
import re
import shlex
import sys
from contextlib import suppress
from datetime import timedelta
from pathlib import Path

import yaml

from harness import ANY_PORT, Clock, fetch, free_port, is_running, until
from support import ROOT, is_well_formed, utc_now
from tlecast.cli.parser import make_parser

SERVICES = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]


def mounts_of(service, folder):
    """Each path in the container, with the folder that stands for it. The host's own ./tles is not touched."""
    mounts = {}
    for source, target, *_ in (volume.split(":") for volume in SERVICES[service]["volumes"]):
        mounts[target] = ROOT / source if source.startswith("./docs") else folder / source
        mounts[target].mkdir(exist_ok=True)
    return mounts


def test_the_compose_file_brings_pass_tles_to_the_host_at_each_up(bench):
    ports = {port: free_port() for port in ("5555", "5556", "8080")}
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"

    def start(service, clock):
        """Mounts become folders, and hosts become loopback. A path that the service does not mount fails."""
        mounts, hosts = mounts_of(service, bench.folder), "|".join([r"0\.0\.0\.0", *SERVICES])
        command = re.sub(rf"({hosts}):(\d+)", lambda at: f"127.0.0.1:{ports[at[2]]}", SERVICES[service]["command"])
        words = [*SERVICES[service].get("entrypoint", ["tlecast"]), *shlex.split(command)]
        words = [re.sub(r"(?<!\S)/\w+", lambda at: str(mounts[at[0]]), word.replace("$$", "$")) for word in words]
        return bench.start(*words, program=[], env=clock.env | {"PATH": path})

    def up(moment):
        clock = Clock(bench.folder, moment)
        assert [start(f"{name}-key", clock).wait() for name in ("feed", "worker", "antenna")] == [0, 0, 0]
        running = [start(service, clock) for service in ("feed", "antenna", "worker")]
        until(lambda: is_fresh(moment))
        return running

    def is_fresh(moment):
        with suppress(OSError):
            overview = json.loads(fetch(f"http://127.0.0.1:{ports['8080']}/overview.json")[1])
            status, rows = overview["status"], overview["satellites"]
            if status["counters"]["states"] and not status["waiting"] and status["feeds"][0]["state"] == "connected":
                assert overview["verdict"]["level"] == "ok" and not overview["rejects"], overview["verdict"]
                return rows[0]["error_bound_m"] < 20_000 and rows[0]["source"]["time"] > moment.isoformat()
        return False

    assert [process.stop() for process in up(utc_now() - timedelta(minutes=40))] == [0, 0, 0]
    running, file = up(utc_now()), bench.folder / "tles" / "daejeon.txt"
    url = f"http://127.0.0.1:{ports['8080']}/NORAD/elements/gp.php?STATION=daejeon"
    until(lambda: file.exists() and file.read_text().splitlines() == fetch(url)[1].splitlines())
    name, *lines = file.read_text().splitlines()
    assert name.strip() == "SIM-IMAGER" and all(map(is_well_formed, lines))
    assert "./tles:/tles" in set(SERVICES["antenna"]["volumes"]) & set(SERVICES["tle-folder"]["volumes"])

    for service in SERVICES:
        held = [key.stem for folder in mounts_of(service, bench.folder).values() for key in folder.glob("*.key_secret")]
        assert held == ([] if service == "tle-folder" else [service.removesuffix("-key")])

    dockerfile = (ROOT / "Dockerfile").read_text()
    _, *check = json.loads(re.search(r"HEALTHCHECK.*\n *CMD (.*)", dockerfile)[1].replace("8080", str(ports["8080"])))
    assert bench.start(*check, program=[sys.executable]).wait() == 0
    writable = {volume.split(":")[1] for one in SERVICES.values() for volume in one["volumes"] if volume[-3:] != ":ro"}
    assert writable == set(re.search(r"install -d -o tlecast (.*)", dockerfile)[1].split())
    assert re.search(r"^USER [1-9]", dockerfile, re.M)
    assert [process.stop() for process in running] == [0, 0, 0]


def test_the_images_default_command_listens_on_each_exposed_port_and_keeps_zeromq_to_itself(bench):
    dockerfile = (ROOT / "Dockerfile").read_text()
    command = json.loads(re.search(r"^CMD (.*)", dockerfile, re.M)[1])
    args = make_parser().parse_args(command)
    assert [f"0.0.0.0:{port}" for port in re.search(r"^EXPOSE (.*)", dockerfile, re.M)[1].split()] == [args.http]
    assert not args.insecure

    here = {"/data": bench.folder, args.http: "127.0.0.1:0"}
    endpoints = "--feed", bench.feed().endpoint, "--publish", ANY_PORT
    worker = bench.start(*(here.get(word, word) for word in command), *endpoints)
    assert fetch(worker.logs("started")["http"] + "/healthz")[0] == 200
    assert worker.stop() == 0


def test_the_live_demo_serves_a_fleet_and_leaves_nothing_running(bench):
    demo = bench.start("demo", "--live", "--http", "127.0.0.1:0")
    url = demo.says("Status page").split()[-1]
    until(lambda: fetch(url + "NORAD/elements/gp.php?GROUP=active")[1].count("SIM-") == 4)
    children = demo.children()
    assert demo.stop() == 0 and children and not any(map(is_running, children))
