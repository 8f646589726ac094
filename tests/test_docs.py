"""The docs' examples run, and the docs name everything that users can meet."""

import doctest
import json
import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import tlecast
import tlecast_clients
from harness import free_endpoint, until
from support import EXAMPLES, ROOT, TLECAST, Orbit, json_lines, utc_now
from tlecast import config, messages
from tlecast.cli.parser import COMMANDS, make_parser

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.M | re.S)


def pages_with(language):
    return pytest.mark.parametrize(
        "page", [page for page in PAGES if blocks(page, language)], ids=lambda page: page.name
    )


def quoted_in(name):
    return set(re.findall(r"`([\w.]+)[`(]", (ROOT / "docs" / name).read_text()))


@pytest.fixture
def clone(tmp_path):
    shutil.copytree(EXAMPLES, tmp_path / "docs" / "examples")
    return tmp_path


@pages_with("console")
def test_each_console_example_runs_and_prints_what_it_shows(page, clone):
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    for step in "".join(blocks(page, "console")).split("$ ")[1:]:
        command, *shown = step.splitlines()
        done = subprocess.run(command, shell=True, cwd=clone, env=environment, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        assert not shown or [line.rstrip() for line in done.stdout.splitlines()] == shown


@pages_with("sh")
def test_each_long_running_command_is_a_valid_call(page):
    for words in (shlex.split(line, comments=True) for line in "".join(blocks(page, "sh")).splitlines()):
        if words[0] == "tlecast":
            assert make_parser().parse_args(words[1:]).command == words[1]
        assert all((ROOT / word).exists() for word in words if word.startswith(("docs/", "benchmarks/", ".ci/")))
        assert words[0] != "make" or f"\n{words[1]}:" in (ROOT / "Makefile").read_text()


@pages_with("python")
def test_each_program_runs(page, clone, bench):
    feed = free_endpoint()
    worker = bench.worker(feed)
    for program in blocks(page, "python"):
        program = program.replace(config.FEED, feed).replace(config.PUBLISH, worker.endpoint)
        done = subprocess.run([sys.executable, "-c", program], cwd=clone, capture_output=True, text=True)
        assert done.returncode == 0 and "\n2 " in done.stdout, done.stderr


def test_the_tutorial_ends_with_all_well(clone, bench):
    env = {"TLECAST_FEED": free_endpoint(), "TLECAST_PUBLISH": free_endpoint(), "TLECAST_HTTP": "off"}
    lines = "".join(blocks(ROOT / "docs" / "first-pass.md", "sh")).splitlines()
    steps = {line.split()[1]: shlex.split(line)[1:] for line in lines if line.startswith("tlecast")}

    def start(*words):
        return bench.start(*words, cwd=clone, env=env)

    start(*steps["serve"])
    assert (replay := start(*steps["replay"])).wait() == 0 and "rejected none" in replay.lines[-1]
    (clone / "mine.json").write_text(json_lines([Orbit(epoch=utc_now()).state(0, 5)]))
    assert (publish := start("publish", "mine.json")).wait() == 0 and "rejected none" in publish.lines[-1]
    (clone / "orbits").mkdir()
    start(*steps["publish"]).says("watching")
    status = until(lambda: (process := start(*steps["status"])).wait() == 0 and process)
    assert status.output[0] == "OK: All is well" and any("KOMPSAT-1" in line for line in status.output)


def test_the_help_lists_every_command_once_and_the_daily_ones_first():
    listed = re.findall(r"^  (\w+) ", make_parser().format_help(), re.M)
    assert sorted(listed) == sorted(COMMANDS) and len(listed) == 18
    assert set(listed[:7]) == {"serve", "publish", "subscribe", "track", "status", "check", "predict"}


def test_the_sample_state_configuration_and_docstring(tmp_path):
    assert tlecast.convert(json.loads(blocks(ROOT / "docs" / "messages.md", "json")[0])).solver.converged
    (path := tmp_path / "tlecast.toml").write_text(blocks(ROOT / "docs" / "configuration.md", "toml")[0])
    assert tlecast.load_config(path).station[0].name == "daejeon"
    assert doctest.testmod(tlecast) == (0, 3)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\(([^)#]+)#?([^)]*)\)", page.read_text()):
        path = page.parent / target
        assert path.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]


def test_every_setting_key_command_and_public_name_is_documented():
    def fields(*structs):
        return {field for struct in structs for field in struct.__struct_fields__}

    assert fields(config.Config, config.Station, config.Satellite) - quoted_in("configuration.md") == {
        "station",
        "satellite",
    }
    outgoing = messages.Tle, messages.Solver, messages.Miss, messages.Passes, messages.Pass, messages.Reject
    assert fields(*outgoing) <= quoted_in("messages.md") and set(COMMANDS) <= quoted_in("commands.md")
    for package in (tlecast, tlecast_clients):
        assert set(package.__all__) <= quoted_in("library.md") and all(
            getattr(package, name) for name in package.__all__
        )


@pytest.mark.parametrize("command", COMMANDS)
def test_help_explains_every_flag(command, capsys):
    with pytest.raises(SystemExit):
        make_parser().parse_args([command, "--help"])
    assert COMMANDS[command][2] in capsys.readouterr().out
    COMMANDS[command][1](parser := type(make_parser())())
    assert all(action.help for action in parser._actions)


@pytest.mark.skipif(not shutil.which("strace"), reason="watching the system calls needs strace")
def test_the_demo_connects_to_nothing_but_its_own_sockets(tmp_path):
    watched = ["strace", "-f", "-qq", "-e", "trace=connect,sendto,sendmsg", "-o", tmp_path / "calls"]
    done = subprocess.run([*watched, *TLECAST, "demo"], capture_output=True, text=True)
    assert done.returncode == 0 and "The forecast TLE" in done.stdout, done.stderr
    addresses = re.findall(r'sin6?_port=htons\((\d+)\).*?"(.*?)"', (tmp_path / "calls").read_text())
    assert {f"tcp://{host}:{port}" for port, host in addresses} == set(re.findall(r"tcp://\S+", done.stdout))
