"""The docs' examples run, and the docs name everything that users can meet."""

import ast
import doctest
import json
import os
import re
import shlex
import shutil
import subprocess
import sys
from itertools import pairwise, takewhile
from pathlib import Path

import pytest

import tlecast
import tlecast_clients
from harness import free_endpoint, until
from support import EXAMPLES, ROOT, TLECAST, Orbit, json_lines, utc_now
from tlecast import config, messages
from tlecast.cli.parser import COMMANDS, make_parser
from tlecast.worker.health.verdict import KINDS

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
SOURCE = [*(ROOT / "service").rglob("*.py"), *(ROOT / "clients").rglob("*.py")]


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


def commands_in(page):
    """In the page's order. Of a benchmark only the script: it takes precise orbits, which are not ours to ship."""
    lines = "".join(blocks(page, "(?:sh|console)")).splitlines()
    commands = [shlex.split(line.removeprefix("$ "), comments=True) for line in lines]
    return [words[:2] if words[1:] and words[1].startswith("benchmarks/") else words for words in commands]


@pages_with("sh")
def test_each_long_running_command_is_a_valid_call(page):
    for words in commands_in(page):
        if words[0] == "tlecast":
            call = list(takewhile(lambda word: word not in ("<", ">"), words[1:]))
            assert make_parser().parse_args(call).command == words[1]
        assert words[0] != "make" or f"\n{words[1]}:" in (ROOT / "Makefile").read_text()


def test_each_file_that_an_example_reads_is_shipped_or_made_by_an_earlier_one():
    for page in PAGES:
        made = {"station.toml"}
        for words in commands_in(page):
            if words[1:2] == ["keygen"]:
                made.update(name + suffix for name in words[2:] for suffix in (".key", ".key_secret"))
            for before, word in pairwise(["", *words]):
                if before in (">", "--file", "record"):
                    made.add(word)
                elif re.fullmatch(r"[\w.][\w./*-]*\.[a-z_]{2,}|\.\w*/.*", word):
                    assert word in made or list(ROOT.glob(word)), f"{page.name}: {word}"


@pages_with("python")
def test_each_program_runs(page, clone, bench):
    feed = free_endpoint()
    worker = bench.worker(feed)
    for program in blocks(page, "python"):
        program = program.replace(config.FEED, feed).replace(config.PUBLISH, worker.endpoint)
        done = subprocess.run([sys.executable, "-c", program], cwd=clone, capture_output=True, text=True)
        assert done.returncode == 0 and "\n2 " in done.stdout, done.stderr


def test_the_setup_ends_with_all_well_on_the_example_and_on_a_satellite_of_ones_own(clone, bench):
    env = {"TLECAST_FEED": free_endpoint(), "TLECAST_PUBLISH": free_endpoint(), "TLECAST_HTTP": "off"}
    steps = {words[1]: words[1:] for words in commands_in(ROOT / "docs" / "setup.md") if words[0] == "tlecast"}

    def start(*words):
        return bench.start(*words, cwd=clone, env=env)

    def is_all_well_with(name):
        status = until(lambda: (process := start(*steps["status"])).wait() == 0 and process)
        until(lambda: name in (clone / "daejeon.txt").read_text())
        return status.output[0] == "OK: All is well" and any(name in line for line in status.output)

    station = Path(shutil.copy(EXAMPLES / "tlecast.toml", clone / "station.toml"))
    worker = start(*steps["serve"])
    assert (replay := start(*steps["replay"])).wait() == 0 and "rejected none" in replay.lines[-1]
    (clone / "orbits").mkdir()
    start(*steps["publish"]).says("watching")
    start(*steps["subscribe"])
    until((clone / "daejeon.txt").exists)
    assert is_all_well_with("KOMPSAT-1")

    station.write_text(station.read_text().replace("26032", "5").replace("KOMPSAT-1", "MINE"))
    assert worker.stop() == 0
    start(*steps["serve"])
    assert start("reset", "26032").wait() == 0
    (clone / "orbits" / "mine.json").write_text(json_lines([Orbit(epoch=utc_now()).state(0, 5)]))
    assert is_all_well_with("MINE") and "KOMPSAT-1" not in (clone / "daejeon.txt").read_text()


def test_the_help_lists_every_command_once_and_the_daily_ones_first():
    listed = re.findall(r"^  (\w+) ", make_parser().format_help(), re.M)
    assert sorted(listed) == sorted(COMMANDS) and len(listed) == 18
    assert set(listed[:7]) == {"serve", "publish", "subscribe", "track", "status", "check", "predict"}


def test_both_examples_of_a_burn_raise_the_orbit_as_much_as_gauss_says():
    for given in [json.loads(blocks(ROOT / "docs" / "burns.md", "json")[0])], EXAMPLES / "planned-burn.opm":
        before, *_, after = tlecast.predict(given, hours=12, norad_id=99901).days
        assert after.valid_from.startswith("2026-01-02T06:00")
        slower = 1.0 - after.omm["MEAN_MOTION"] / before.omm["MEAN_MOTION"]
        assert slower == pytest.approx(3 * 0.5 / 7500, rel=0.1)


def test_the_packages_docstring():
    assert doctest.testmod(tlecast) == (0, 3)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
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
    outgoing += messages.BurnSeen, messages.Delivery, messages.Unreadable
    assert fields(*outgoing) <= quoted_in("messages.md") and set(COMMANDS) <= quoted_in("commands.md")
    for package in (tlecast, tlecast_clients):
        assert set(package.__all__) <= quoted_in("library.md") and all(
            getattr(package, name) for name in package.__all__
        )


def rows_under(name, heading):
    """The codes in the first column of the table under a heading."""
    section = (ROOT / "docs" / name).read_text().split(f"# {heading}\n")[1].split("\n#")[0]
    return re.findall(r"`(\w+)`", " ".join(re.findall(r"^\| (.*?) \|", section, re.M)))


def source_nodes():
    return (node for path in SOURCE for node in ast.walk(ast.parse(path.read_text())))


def test_every_finding_is_documented_under_its_level():
    levels = "critical", "warning"
    rows = [(code, level) for level in levels for code in rows_under("alarms.md", f"{level.title()} findings")]
    assert rows == [(code, kind.level) for code, kind in KINDS.items()]


def test_every_error_code_is_documented():
    calls = (one for one in source_nodes() if isinstance(one, ast.Call) and ast.unparse(one.func) == "InputError")
    codes = {call.args[0].value for call in calls if isinstance(call.args[0], ast.Constant)}
    assert "held_state" in codes and codes <= quoted_in("messages.md")
    assert set(rows_under("messages.md", "reject")) <= codes


def test_every_warning_is_documented_and_every_documented_one_exists():
    def words_in(nodes):
        return {one.value for one in nodes if isinstance(one, ast.Constant) and isinstance(one.value, str)}

    added = set()
    for node in source_nodes():
        if isinstance(node, ast.AugAssign) and ast.unparse(node.target).endswith("warnings"):
            added |= words_in(item for one in ast.walk(node.value) for item in getattr(one, "elts", ()))
        elif isinstance(node, ast.Call) and ast.unparse(node.func).endswith("warnings.append"):
            added |= words_in(node.args)
    documented = set(rows_under("messages.md", "Warnings"))
    assert "coasting" in added and added <= documented <= words_in(source_nodes())


def test_every_flag_that_a_page_names_exists():
    flags = {"--help", "--build", "--system", "--home-dir", "--now", "--upgrade"}
    flags |= {"--set-azoffset", "--set-eloffset", "--vfo"}
    for _, add_arguments, *_ in COMMANDS.values():
        add_arguments(parser := type(make_parser())())
        flags.update(flag for action in parser._actions for flag in action.option_strings)
    for page in PAGES:
        prose = re.sub(r".*benchmarks/.*", "", page.read_text())
        assert set(re.findall(r"(?<![\w-])--[a-z][a-z-]+", prose)) <= flags, page.name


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
