"""A few bad days through real processes, on a clock that the test moves. The orbits are simulated."""

import signal
from datetime import timedelta
from types import SimpleNamespace

import pytest

from days import NUMBER, Sgp4Truth, miss_m, us
from harness import Clock, free_endpoint, until
from support import EPOCH
from tlecast.orbit.time import iso

COAST = Sgp4Truth()
BURNT = COAST.burnt(40, 1.0)


def at(hours):
    return EPOCH + timedelta(hours=hours)


@pytest.fixture
def clock(bench):
    clock = Clock(bench.folder, at(36))
    clock.env["TLECAST_FORECAST"] = "false"
    return clock


def lines_in(text):
    lines = text.splitlines()
    return SimpleNamespace(line1=lines[1], line2=lines[2])


def holds(path, state, limit_m=300):
    return path.exists() and miss_m(lines_in(path.read_text()), state) < limit_m


def holds_soon(path, state):
    return until(lambda: holds(path, state))


def test_a_wrong_sign_is_held_aloud_and_the_next_state_is_taken(bench, clock):
    feed, worker, antenna = bench.chain(refiners=1, env=clock.env)
    feed.send(*map(COAST.state, (0, 12, 24, 35)))
    day = antenna.next("tle", kind="history", state_epoch=iso(us(35)))
    state = COAST.state(35.5, id="bad")
    feed.send(state | {"velocity_km_s": [-x for x in state["velocity_km_s"]]})
    reject = antenna.next("reject")
    assert (reject["code"], reject["state_id"], reject["diagnosis"]) == ("held_state", "bad", None)
    assert antenna.next("status", held=1)["ages"][0]["held"] and worker.says('"code":"held_state"')
    assert day["line2"] in worker.get(f"NORAD/elements/gp.php?CATNR={NUMBER}")[1]
    assert f'tlecast_satellite_held{{norad_id="{NUMBER}"}} 1.0' in worker.get("metrics")[1]
    feed.send(COAST.state(36))
    assert antenna.next("tle", kind="history", state_epoch=iso(us(36))) and antenna.next("status", held=0)


def test_a_silent_feed_is_told_at_the_antenna_which_stays_on_until_the_tle_expires(bench, clock):
    output, path = free_endpoint(), bench.folder / "tles.txt"
    feed, worker, antenna = bench.chain(refiners=1, env=clock.env, publish=output)
    client = bench.start("subscribe", "--worker", output, "--file", path, "--norad-id", f"{NUMBER},7", env=clock.env)
    feed.send(*map(COAST.state, (12, 24, 36)))
    audit = worker.says(f'"epoch":"{iso(us(36))}","state_id":null,"states":3')
    assert antenna.next("tle", kind="history", state_epoch=iso(us(36)))["line2"] in audit
    assert client.logs("unknown_satellite").items() >= {"norad_ids": [7], "known": [NUMBER]}.items()

    worker.kill()
    clock.set(at(110))
    assert client.logs("tle_past_window")["norad_ids"] == [NUMBER]
    worker = bench.worker(feed.endpoint, refiners=1, env=clock.env, publish=output)
    feed.await_subscription()
    feed.send(COAST.state(36), COAST.state(109, frame="?"))
    assert client.logs("feed_silent")["feed_age_s"] > 70 * 3600 and worker.logs("satellite_silent")
    assert client.logs("tle_warning")["warnings"] == ["coasting"] and holds_soon(path, COAST.state(120))
    assert worker.logs("state", 2) and bench.antenna(worker).next("status")["feed_silent"]

    clock.set(at(36 + 7 * 24 + 1))
    assert worker.logs("tle_expired") and "expired" in antenna.next("tle", expired=True)["warnings"]
    assert worker.get(f"NORAD/elements/gp.php?CATNR={NUMBER}")[0] == 200


def test_the_standby_rolls_a_table_on_after_the_main_worker_dies(bench, clock):
    feed, path = bench.feed(), bench.folder / "tles.txt"
    main, spare = (bench.worker(feed.endpoint, refiners=1, env=clock.env, data=name) for name in "ab")
    feed.await_subscription(), feed.await_subscription()
    bench.start("subscribe", "--worker", main.endpoint, "--worker", spare.endpoint, "--file", path, env=clock.env)
    spare.popen.send_signal(signal.SIGSTOP)
    feed.send(COAST.table(35, 90))
    holds_soon(path, COAST.state(45))
    main.kill()
    spare.popen.send_signal(signal.SIGCONT)
    feed.send(BURNT.table(34, 90))
    spare.says("maneuver_ahead")
    clock.set(at(41))
    holds_soon(path, BURNT.state(50))
    assert spare.logs("in_force")["valid_from"] == iso(us(40))
    clock.set(at(80))
    assert until(lambda: path.read_text().splitlines()[1][18:23] == "24064") and holds(path, BURNT.state(85))
