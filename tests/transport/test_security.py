import stat

import pytest
import zmq
from zmq.auth import load_certificate

from harness import ANY_PORT, free_endpoint
from support import EXAMPLES, KOMPSAT, run
from tlecast.transport.keys import is_local
from tlecast_clients import Keys, Publisher, Subscriber


@pytest.fixture
def key(tmp_path):
    run("keygen", *(tmp_path / name for name in ("feed", "worker", "antenna", "stranger")))
    return lambda name: tmp_path / name


def locked_worker(bench, key, feed):
    flags = "--key", key("worker.key_secret"), "--feed-key", key("feed.key"), "--allow", key("antenna.key")
    return bench.worker(feed, *flags)


def test_only_a_listed_key_reads_the_output(bench, key):
    feed = free_endpoint()
    worker = locked_worker(bench, key, feed)

    stranger = bench.context.socket(zmq.SUB)
    stranger.curve_publickey, stranger.curve_secretkey = load_certificate(key("stranger.key_secret"))
    stranger.curve_serverkey = load_certificate(key("worker.key"))[0]
    refusal = stranger.get_monitor_socket(zmq.EVENT_HANDSHAKE_FAILED_AUTH)
    plain = bench.context.socket(zmq.SUB)
    for socket in (stranger, plain):
        socket.subscribe(b"")
        socket.connect(worker.endpoint)
    assert refusal.poll(60_000)

    run(
        "publish",
        EXAMPLES / "kompsat.json",
        "--feed",
        feed,
        "--key",
        key("feed.key_secret"),
        "--allow",
        key("worker.key"),
    )
    flags = "--worker", worker.endpoint, "--worker-key", key("worker.key"), "--key", key("antenna.key_secret")
    assert run("subscribe", "--count", 1, *flags).stdout.startswith("KOMPSAT-1")
    assert not stranger.poll(0) and not plain.poll(0)


@pytest.mark.parametrize("has_key", [True, False], ids=["wrong key", "no key"])
def test_a_stranger_cannot_inject(bench, key, has_key):
    keys = Keys(key("stranger.key_secret"), allow=[key("worker.key")]) if has_key else Keys()
    with Publisher(ANY_PORT, keys=keys) as impostor:
        impostor.send(KOMPSAT)
        worker = locked_worker(bench, key, impostor.endpoint)
        worker.logs("feed_refused")
        keys = Keys(key("antenna.key_secret"), server_keys=[key("worker.key")])
        with Subscriber(worker.endpoint, status=True, keys=keys) as antenna:
            assert antenna.receive(60)["counters"]["states"] == 0
        assert not impostor.wait_for_worker(0)


def test_a_stranger_cannot_record_the_feed(bench, key):
    with Publisher(ANY_PORT, keys=Keys(key("feed.key_secret"), allow=[key("antenna.key")])) as feed:
        feed.send(KOMPSAT)
        flags = "--feed", feed.endpoint, "--feed-key", key("feed.key"), "--count", 1
        stranger = bench.start("record", bench.folder / "stolen", *flags, "--key", key("stranger.key_secret"))
        stranger.logs("feed_refused")
        run("record", bench.folder / "kept", *flags, "--key", key("antenna.key_secret"))
        assert stranger.stop() == 0 and stranger.logs("recorded")["messages"] == 0


@pytest.mark.parametrize(
    "call",
    [
        ("serve", "--publish", "tcp://0.0.0.0:*"),
        ("serve", "--publish", "tcp://*:*"),
        ("publish", EXAMPLES / "kompsat.json", "--feed", "tcp://0.0.0.0:*"),
    ],
)
def test_beyond_loopback_needs_keys_or_insecure(tmp_path, call):
    assert "--insecure" in run(*call, status=2, cwd=tmp_path, timeout=60).stderr


def test_what_counts_as_local():
    local = ["tcp://127.0.0.2:1", "tcp://localhost:1", "tcp://[::1]:1", "ipc:///run/feed"]
    beyond = [
        "tcp://*:1",
        "tcp://[::]:1",
        "tcp://127.0.0.1.example:1",
        "tcp://127.0.0.1:2;192.0.2.1:1",
        "udp://127.0.0.1:1",
    ]
    assert [*map(is_local, local + beyond)] == [True] * len(local) + [False] * len(beyond)


def test_a_key_alone_is_not_taken_for_a_lock(key, tmp_path):
    done = run("serve", "--publish", ANY_PORT, "--key", key("worker.key_secret"), status=2, cwd=tmp_path, timeout=60)
    assert "--allow" in done.stderr


def test_a_secret_is_private_and_never_overwritten(key):
    secret = key("feed.key_secret").read_text()
    assert stat.S_IMODE(key("feed.key_secret").stat().st_mode) == 0o600
    run("keygen", key("feed"), status=2)
    run("keygen", key("feed"), "--keep")
    assert key("feed.key_secret").read_text() == secret
