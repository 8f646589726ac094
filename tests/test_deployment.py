"""The compose file's own commands, run as local processes."""

import json
import re
import shlex
import sys

import yaml

from harness import ANY_PORT, fetch, free_port, is_running, until
from support import ROOT, is_well_formed
from tlecast.cli.parser import make_parser


def test_the_compose_file_brings_pass_tles_to_the_antenna(bench):
    services = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]
    ports = {port: free_port() for port in ("5555", "5556", "8080")}

    def local(service):
        """Mounts become folders, and hosts become loopback. A path that the service does not mount fails."""
        mounts = {}
        for source, target, *_ in (volume.split(":") for volume in services[service]["volumes"]):
            mounts[target] = ROOT / source if source.startswith(".") else bench.folder / source
            mounts[target].mkdir(exist_ok=True)
        hosts = "|".join([r"0\.0\.0\.0", *services])
        command = re.sub(rf"({hosts}):(\d+)", lambda at: f"127.0.0.1:{ports[at[2]]}", services[service]["command"])
        return [re.sub(r"^/\w+", lambda path: str(mounts[path[0]]), word) for word in shlex.split(command)]

    assert [bench.start(*local("keys")).wait() for _ in range(2)] == [0, 0]
    running = [bench.start(*local(service)) for service in ("antenna", "worker", "feed")]
    assert running[1].logs("refined")["passes"]["daejeon"] > 0
    path = bench.folder / "tles" / "daejeon.txt"
    lines = until(lambda: path.exists() and path.read_text().splitlines())
    assert lines[0].strip() == "SIM-IMAGER" and all(map(is_well_formed, lines[1:]))

    dockerfile = (ROOT / "Dockerfile").read_text()
    _, *check = json.loads(re.search(r"HEALTHCHECK.*\n *CMD (.*)", dockerfile)[1].replace("8080", str(ports["8080"])))
    assert bench.start(*check, program=[sys.executable]).wait() == 0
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
