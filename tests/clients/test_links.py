"""The publisher and subscriber classes, the recorder and replay."""

import io
import sys
from datetime import datetime, timedelta

import msgpack
import numpy as np
import pytest
from skyfield.api import EarthSatellite, load, wgs84

import tlecast
from harness import ANY_PORT, free_endpoint, until
from support import EXAMPLES, KOMPSAT, ROOT, Orbit, json_lines, printed, pushed, run, utc_now
from tlecast_clients import Publisher, Subscriber

ORBIT = Orbit()


def test_all_three_start_and_restart_in_any_order(bench):
    output = free_endpoint()
    with Subscriber(output, silence_s=0.5) as antenna, Publisher(ANY_PORT) as feed:
        feed.send(ORBIT.state(0) | {"position_km": np.array(ORBIT.state(0)["position_km"]), "epoch": ORBIT.epoch})
        worker = bench.worker(feed.endpoint, publish=output)
        assert antenna.receive(60)["seq"] == 1 and not antenna.worker_silent
        worker.kill()
        until(lambda: antenna.worker_silent)
        feed.send(ORBIT.state(1))
        bench.worker(feed.endpoint, publish=output)
        assert antenna.receive(60)["seq"] == 2 and not antenna.worker_silent


def test_a_standby_takes_over_without_repeats(bench):
    with Publisher(ANY_PORT) as feed:
        workers = [bench.worker(feed.endpoint, data=name) for name in ("main", "standby")]
        assert feed.wait_for_worker(60, count=2)
        with Subscriber([worker.endpoint for worker in workers], norad_ids=[26032]) as antenna:
            for minute in range(4):
                feed.send(ORBIT.state(minute, 5))
                feed.send(ORBIT.state(minute))
                assert antenna.receive(60)["state_epoch"] == f"2024-03-01T00:0{minute}:00.000000"
                if minute == 1:
                    workers[0].kill()


def test_a_subscriber_that_stops_reading_outlives_its_worker(bench):
    feed, worker, antenna = bench.chain()
    with Subscriber(worker.endpoint, status=True, silence_s=2.5) as stalled:
        stalled.receive(60)
        feed.send(*(ORBIT.state(0, number) for number in range(1, 501)))
        antenna.next("tle", norad_id=500)
        worker.kill()
        with Subscriber(worker.endpoint, silence_s=2.5) as clock:
            until(lambda: clock.worker_silent)
        assert stalled.receive(60)


def test_the_documented_plain_feed(bench):
    endpoint = free_endpoint()
    antenna = bench.antenna(bench.worker(endpoint))
    assert bench.start(EXAMPLES / "feed.py", endpoint, EXAMPLES / "kompsat.json", program=[sys.executable]).wait() == 0
    assert antenna.next("tle")["name"] == "KOMPSAT-1"


def test_a_recording_holds_every_byte_and_replays_them(bench):
    feed, path = bench.feed(), bench.folder / "feed.rec"
    sent = [[b"state.26032.", msgpack.packb(KOMPSAT)], [b"state.1.", b"\xc1"], [b"other"], [b"state.2.", b"a", b"b"]]
    recorder = bench.start("record", path, "--feed", feed.endpoint, "--count", len(sent))
    feed.await_subscription()
    for frames in sent:
        feed.socket.send_multipart(frames)
    assert recorder.wait() == 0
    assert "exists" in run("record", path, status=2).stderr

    endpoint, again = free_endpoint(), bench.folder / "again.rec"
    recorder = bench.start("record", again, "--feed", endpoint, "--count", len(sent))
    run("replay", path, "--feed", endpoint, status=1)
    assert recorder.wait() == 0
    with again.open("rb") as file:
        assert file.readline() == b"tlecast-recording 1\n" and [frames for _, frames in msgpack.Unpacker(file)] == sent


def test_a_version_1_recording_reads_whole_or_up_to_a_cut(tmp_path):
    whole = bytes.fromhex((ROOT / "tests" / "stored" / "recording-v1.hex").read_text())
    outputs = []
    for content in (whole, whole[:-5], whole + bytes(100)):
        (path := tmp_path / "feed.rec").write_bytes(content)
        done = run("convert", path, "--format", "jsonl", status=1)
        outputs.append(([message["type"] for message in printed(done)], "cut off" in done.stderr))
    assert outputs == [(["tle", "reject", "tle"], False), (["tle", "reject"], True), (["tle", "reject", "tle"], True)]


def test_replay_at_full_speed_loses_nothing(bench):
    endpoint, count = free_endpoint(), 6000
    (path := bench.folder / "states.jsonl").write_text(
        json_lines(ORBIT.state(k // 50, k % 50 + 1, id=k) for k in range(count))
    )
    antenna = bench.antenna(bench.worker(endpoint))
    run("replay", path, "--feed", endpoint, "--speed", "max")
    assert [antenna.next("tle", "reject")["state_id"] for _ in range(count)] == list(range(count))


def test_replay_keeps_the_spacing(bench):
    endpoint, path = free_endpoint(), bench.folder / "feed.rec"
    recorder = bench.start("record", path, "--feed", endpoint, "--count", 3)
    run("replay", "-", "--feed", endpoint, "--speed", 60, stdin=json_lines(map(ORBIT.state, (0, 0, 2))))
    assert recorder.wait() == 0
    first_us, _, last_us = (arrival_us for arrival_us, _ in msgpack.Unpacker(io.BytesIO(path.read_bytes()[20:])))
    assert last_us - first_us > 1_000_000


def test_a_rehearsal_keeps_the_ground_track():
    def ground_track(tle):
        satellite = EarthSatellite(tle["line1"], tle["line2"])
        places = wgs84.subpoint_of(satellite.at(load.timescale().tt_jd(satellite.epoch.tt + np.array([0, 0.02]))))
        return [*places.latitude.degrees, *places.longitude.degrees]

    flags = "replay", EXAMPLES / "kompsat.json", "--offline"
    then, now = printed(run(*flags))[0], printed(run(*flags, "--shift-to-now"))[0]
    assert abs(datetime.fromisoformat(now["state_epoch"]) - utc_now()) < timedelta(minutes=4)
    assert ground_track(now) == pytest.approx(ground_track(then), abs=0.005)


@pytest.mark.parametrize("axes", ["rtn", "EME2000"])
def test_a_rehearsal_moves_the_burns_with_the_state(axes, monkeypatch):
    def raised_rev_day(*flags):
        day = printed(run("replay", "-", "--offline", *flags, stdin=json_lines([state])))[-1]
        return day["following"][0]["omm"]["MEAN_MOTION"] - day["omm"]["MEAN_MOTION"]

    monkeypatch.setenv("TLECAST_FORECAST", "false")
    state = KOMPSAT | {"burns": [{"epoch": "2001-02-13T02:00:00", "delta_v_m_s": [3.0, 4.0, 0.0], "axes": axes}]}
    assert raised_rev_day("--shift-to-now") == pytest.approx(raised_rev_day(), rel=0.01)


def test_offline_replay_reports_what_changed_in_metres(tmp_path, monkeypatch):
    monkeypatch.setenv("TLECAST_FORECAST", "false")
    flags, earlier = ("replay", "-", "--offline", "--config", EXAMPLES / "tlecast.toml"), tmp_path / "earlier.jsonl"
    earlier.write_text(run(*flags, stdin=json_lines([KOMPSAT])).stdout)
    assert run(*flags, "--compare", earlier, stdin=json_lines([KOMPSAT])).stdout == ""
    tle, plan = printed(run(*flags, "--compare", earlier, stdin=json_lines([pushed(KOMPSAT, 0.01)]), status=1))
    assert tle["max_m"] == pytest.approx(3 * 0.01 * 86400, rel=0.05) and 0 < plan["max_m"] < tle["max_m"]


def test_publish_gives_up_when_told_to():
    assert (
        "no worker" in run("publish", EXAMPLES / "kompsat.json", "--feed", ANY_PORT, "--timeout", 0.1, status=2).stderr
    )


def test_the_publisher_refuses_what_would_cut_the_link():
    with Publisher(ANY_PORT) as feed, pytest.raises(tlecast.InputError, match="limit"):
        feed.send(KOMPSAT | {"padding": "." * (9 << 20)})
