"""Inputs that wait for the estimator's word, through real processes. The orbits are simulated."""

import json
import os
import random
import signal
import sqlite3
from contextlib import closing
from datetime import timedelta
from types import SimpleNamespace

import pytest

from days import NUMBER, Sgp4Truth, miss_m
from harness import Clock
from support import EPOCH, Orbit, run

TRUTH, OTHER = Sgp4Truth(), Sgp4Truth(Orbit(raan=130.0), 7)
WILD = {"position_km": [7000.0, 0.0, 0.0], "velocity_km_s": [0.0, 7.5, 0.0]}
QUEUE = (
    TRUTH.state(3.1, id="wild") | WILD,
    TRUTH.state(3.2, id="good"),
    TRUTH.state(3.3, id="unreadable", frame="?"),
    TRUTH.state(3.2, id="repeat"),
    TRUTH.state(2.6, id="stale"),
    TRUTH.state(3.4, id="ahead", epoch="2055-01-01T00:00:00"),
    TRUTH.state(3.5, id="last"),
)
ANSWERS = ["held_state", "converged", "unknown_frame", "repeated", "stale_state", "future_epoch", "converged"]


class Station:
    """A worker with an established orbit, and nothing to do."""

    def __init__(self, bench, **settings):
        self.bench, self.clock = bench, Clock(bench.folder, EPOCH + timedelta(hours=4))
        self.env = self.clock.env | {"TLECAST_FORECAST": "false"} | settings
        self.feed, self.worker, self.antenna = bench.chain(refiners=1, env=self.env)
        self.feed.send(*(TRUTH.state(hours / 2) for hours in range(7)))
        self.settle(7)

    def settle(self, inputs):
        while (status := self.antenna.next("status", waiting=0))["counters"]["states"] < inputs:
            pass
        self.answered = status["counters"]["states"]
        return status

    def block(self, *inputs):
        """They wait, since the refiner is stopped. Another satellite's state does not."""
        (self.refiner,) = self.worker.children()
        os.kill(self.refiner, signal.SIGSTOP)
        self.feed.send(*inputs, OTHER.state(3))
        self.antenna.next("tle", norad_id=7)
        status = self.antenna.next("status")
        assert (status["waiting"], status["counters"]["states"]) == (2, self.answered + 1)
        return self

    def restart(self, refiners=1):
        self.worker = self.bench.worker(self.feed.endpoint, refiners=refiners, env=self.env)
        self.feed.await_subscription()
        self.antenna = self.bench.antenna(self.worker)

    def answers(self, last="last"):
        """By the log, which misses nothing while subscribers connect."""
        self.worker.says(f'"state_id":"{last}"')
        lines = [line for line in map(json.loads, self.worker.lines) if line["event"] == "state" and line["state_id"]]
        return [(line["state_id"], line.get("code", line["outcome"])) for line in lines]

    def damage(self, table, row):
        with closing(sqlite3.connect(self.bench.folder / "data" / "store.sqlite")) as database, database:
            change = f"UPDATE {table} SET content = zeroblob(9) WHERE norad_id = {NUMBER} AND {row}"
            assert database.execute(change).rowcount == 1


def named(answers):
    return list(zip([one["id"] for one in QUEUE], answers, strict=True))


@pytest.mark.parametrize("refiners", [1, 0])
def test_waiting_inputs_survive_kill_9(bench, refiners):
    station = Station(bench).block(*QUEUE)
    station.worker.kill()
    station.restart(refiners)
    assert station.answers() == named(ANSWERS) and station.settle(7)["counters"]["states"] == 7
    assert station.antenna.next("tle", state_id="last")["seq"] < 20


@pytest.mark.parametrize("event", ["reload", "refiner killed"])
def test_a_hearing_that_is_interrupted_is_held_again(bench, event):
    station = Station(bench).block(*QUEUE)
    if event == "reload":
        bench.config.write_text(bench.config.read_text().replace("daejeon", "moved"))
        station.worker.popen.send_signal(signal.SIGHUP)
        station.worker.logs("reloaded")
    os.kill(station.refiner, signal.SIGCONT if event == "reload" else signal.SIGKILL)
    assert station.settle(15)["counters"]["refinement_failures"] == 0 and station.answers() == named(ANSWERS)
    # With nothing left to do, the schedule has the last state.
    plans = [one for one in station.antenna.received if one["type"] == "passes" and one["norad_id"] == NUMBER]
    assert plans[-1]["state_id"] == "last"


def test_a_reset_refuses_what_waits_and_takes_what_follows(bench):
    station = Station(bench).block(*QUEUE)
    run("reset", NUMBER, "--data-dir", bench.folder / "data")
    station.worker.logs("reset")
    station.feed.send(OTHER.state(1, norad_id=NUMBER, id="new"))
    os.kill(station.refiner, signal.SIGCONT)
    refused = [code if code in ("unknown_frame", "future_epoch") else "satellite_reset" for code in ANSWERS]
    assert station.settle(16) and station.answers("new") == [*named(refused), ("new", "converged")]
    station.worker.kill()
    station.restart()
    station.feed.send(OTHER.state(3.9, norad_id=NUMBER, id="next"))
    assert station.answers("next") == [("next", "converged")]
    assert station.antenna.next("tle", state_id="next", kind="history")["solver"]["max_m"] < 50


def test_a_state_that_a_stuck_refiner_did_not_hear_says_so_and_moves_no_antenna(bench):
    station = Station(bench, TLECAST_REFINE_TIMEOUT_S=8).block(QUEUE[0])
    answer = station.antenna.next("tle", state_id="wild", kind="point")
    assert "unchecked" in answer["warnings"] and "without a check" in answer["message"]
    assert answer["better"][0]["state_id"] is None
    assert "refine_timeout_s" in station.worker.logs("refinement_failed")["cause"]
    assert json.loads(station.worker.says('"unchecked"'))["duration_ms"] > 7000
    assert station.settle(9)["counters"]["refinement_failures"] == 1
    _, line1, line2 = station.worker.get(f"NORAD/elements/gp.php?CATNR={NUMBER}")[1].splitlines()
    assert miss_m(SimpleNamespace(line1=line1, line2=line2), TRUTH.state(5)) < 300


def test_a_dump_of_fixes_gets_one_answer_each_in_order(bench):
    station, draw, fixes, due = Station(bench), random.Random(1), [], []
    for index in range(700):
        fix, code = TRUTH.state(3.1 + index / 900, id=index), None
        fix["position_km"] = [x + draw.gauss(0.0, 0.01) for x in fix["position_km"]]
        if index % 23 == 5:
            fix["position_km"][index % 3] += draw.uniform(50.0, 300.0)
            code = "held_state"
        elif index % 41 == 7:
            fix["position_km"], code = [0.0, 0.0, 1.0], "inside_earth"
        fixes.append(fix), due.append((index, code))
    station.feed.send(*fixes)
    assert station.settle(707)["counters"]["states"] == 707
    answers = [one for one in station.antenna.received if one["type"] == "reject" or one.get("kind") == "point"]
    assert [(one["state_id"], one.get("code")) for one in answers if one["state_id"] is not None] == due
    assert not any("unchecked" in one.get("warnings", ()) for one in answers)


@pytest.mark.parametrize(
    ("table", "row", "lost"),
    [
        ("checkpoint", "1", None),
        ("sealed", "serial = (SELECT max(serial) FROM sealed)", None),
        ("waiting", "serial = (SELECT max(serial) - 2 FROM waiting)", "stale"),
    ],
    ids=["checkpoint", "state", "waiting input"],
)
def test_a_damaged_row_loses_nothing_else(bench, table, row, lost):
    station = Station(bench)
    station.feed.send(TRUTH.state(3.001), TRUTH.state(3.002))
    station.settle(9)
    station.block(*QUEUE).worker.kill()
    station.damage(table, row)
    station.restart()
    assert station.worker.logs("store_damaged")["salvaged"] == 2
    assert station.answers() == [one for one in named(ANSWERS) if one[0] != lost]
    day = station.antenna.next("tle", state_id="last", kind="history")
    assert day["solver"]["max_m"] < 50
