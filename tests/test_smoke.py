"""One quick use of each dependency. `.ci/check-install` also runs these on the lowest declared versions."""

import math
import tomllib

import pytest

import tlecast
from harness import ANY_PORT, until
from support import EXAMPLES, KOMPSAT, ROOT, Orbit, miss_m
from tlecast.cli import common
from tlecast.log import make_log
from tlecast.transport.keys import make_keys
from tlecast_clients import Keys, Publisher, Subscriber


def test_every_dependency_declares_a_lowest_version():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    extras = project["optional-dependencies"]
    assert [one for one in project["dependencies"] + extras["forecast"] + extras["plot"] if ">=" not in one] == []


def test_a_locked_worker_converts_stores_and_serves(bench):
    feed_key, worker_key, antenna_key = (make_keys(bench.folder / name) for name in ("feed", "worker", "antenna"))
    with Publisher(ANY_PORT, keys=Keys(feed_key[1], allow=[worker_key[0]])) as feed:
        flags = "--key", worker_key[1], "--feed-key", feed_key[0], "--allow", antenna_key[0]
        worker = bench.worker(feed.endpoint, *flags)
        feed.send(KOMPSAT)
        with Subscriber(worker.endpoint, keys=Keys(antenna_key[1], server_keys=[worker_key[0]])) as antenna:
            line2 = antenna.receive(60)["line2"]
    assert line2.startswith("2 26032  98.1516 305.7348") and "tlecast_" in worker.get("/metrics")[1]
    assert worker.stop() == 0
    again = bench.worker(bench.feed().endpoint)
    until(lambda: line2 in again.get("/NORAD/elements/gp.php?CATNR=26032")[1])


def test_a_batch_converts_and_a_series_is_fitted():
    states = [Orbit(bstar=1e-4).state(minutes) for minutes in range(0, 1200, 2)]
    assert all(made.solver.converged for made in tlecast.convert_many(states))
    assert miss_m(Orbit.of_omm(tlecast.fit(states[::20]).omm), states[-1]) < 20


def test_sdp8_finds_the_deep_space_terms_in_python_sgp4():
    assert tlecast.convert(Orbit(n=2.006, e=0.72, i=63.4).state(), model="sgp8").solver.converged


def test_an_earth_fixed_state_is_turned_by_the_built_in_tables():
    # Vallado, AIAA 2006-6753.
    state = KOMPSAT | {"epoch": "2004-04-06T07:51:28.386009", "frame": "ITRF"}
    state |= {"position_km": [-1033.4793830, 7901.2952754, 6380.3565958]}
    state |= {"velocity_km_s": [-3.225636520, -2.872451450, 5.531924446]}
    position_km = Orbit.of_omm(tlecast.convert(state).omm).at(state["epoch"])[0]
    assert math.dist(position_km, [5094.1801621, 6127.6446595, 6380.3445327]) < 1e-3


def test_the_examples_files_are_read():
    assert tlecast.load_config(EXAMPLES / "tlecast.toml").station
    for name in ("kompsat.json", "simulated-day.csv"):
        assert tlecast.convert(next(tlecast.read_states(EXAMPLES / name))).solver.converged


def test_a_launchers_yaml_is_read(tmp_path):
    (path := tmp_path / "report.yaml").write_text(
        """deployments:
- name: simulated
  date: 2024-03-01T06:07:08.000Z
  r_ecef_m: [7000000.0, 0.0, 0.0]
  v_ecef_m_per_s: [0.0, -1500.0, 7400.0]
"""
    )
    (state,) = tlecast.read_states(path, norad_id=1)
    assert list(state["position_km"]) == [7000.0, 0.0, 0.0]


@pytest.mark.parametrize("style", ["json", "text"])
def test_the_log_keeps_to_its_level(capsys, style):
    log = make_log("info", style)
    log.debug("hidden")
    log.info("shown", norad_id=7)
    assert [("shown" in line, "norad_id" in line) for line in capsys.readouterr().err.splitlines()] == [(True, True)]


def test_slow_work_shows_progress(capsys, monkeypatch):
    monkeypatch.setattr(common, "_QUIET_S", -1.0)
    assert list(common.with_progress(range(3))) == [0, 1, 2] and not capsys.readouterr().err
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    assert list(common.with_progress(range(3))) == [0, 1, 2] and "states" in capsys.readouterr().err
