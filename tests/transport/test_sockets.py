"""Outlets and inlets over real sockets. Host names are answered by a table here, and lead to loopback."""

import socket
import subprocess
import sys
import threading
from contextlib import ExitStack, suppress

import pytest
import zmq

from harness import ANY_PORT, free_port, until
from support import KOMPSAT, json_lines, run
from tlecast.errors import InputError
from tlecast.transport import sockets
from tlecast.transport.keys import Keys
from tlecast.transport.sockets import Inlet, Outlet

OPEN = Keys(insecure=True)


class Ends(ExitStack):
    def outlet(self, endpoint=ANY_PORT):
        outlet = Outlet(endpoint, OPEN, queue=0)
        self.callback(lambda: outlet.socket.closed or outlet.close(0.0))
        return outlet

    def inlet(self, *endpoints, prefixes=(b"",)):
        inlet = Inlet(endpoints, prefixes, OPEN)
        self.callback(inlet.close)
        return inlet


@pytest.fixture
def ends():
    with Ends() as opened:
        yield opened


@pytest.fixture
def path(tmp_path_factory):
    """Short, because the path of a Unix socket has only about 100 bytes."""
    return tmp_path_factory.mktemp("ipc") / "s"


@pytest.fixture
def hosts(monkeypatch):
    """Names and their addresses. A function in place of the addresses is called for them."""
    table = {}

    def getaddrinfo(host, *_, **__):
        found = table.get(host, [])
        if not (found := found() if callable(found) else found):
            raise socket.gaierror(socket.EAI_NONAME, "unknown name")
        return [
            (socket.AF_INET6, 1, 6, "", (one, 0, 0, 0)) if ":" in one else (socket.AF_INET, 1, 6, "", (one, 0))
            for one in found
        ]

    monkeypatch.setattr(socket, "getaddrinfo", getaddrinfo)
    return table


def subscribed(inlet, outlet, count=1):
    def all_there():
        for link in inlet.links:
            link.watch()
        outlet.new_subscriptions()
        return outlet.subscription_count == count

    until(all_there)


def received(inlet, count):
    payloads = []
    while len(payloads) < count and inlet.poller.poll(5000):
        payloads += [frames[-1] for _, frames in inlet.waiting(count)]
    return payloads


def carries(inlet, outlet):
    subscribed(inlet, outlet)
    outlet.send([b"state.1.", b"hello"])
    return received(inlet, 1) == [b"hello"]


def test_every_one_of_many_subscriptions_counts_and_again_after_a_restart(ends):
    topics, endpoint = [b"state.%d." % number for number in range(5000)], f"tcp://127.0.0.1:{free_port()}"
    inlet = ends.inlet(endpoint, prefixes=topics)
    for _ in range(2):
        outlet = ends.outlet(endpoint)
        subscribed(inlet, outlet, len(topics))
        for topic in topics:
            outlet.send([topic, topic])
        assert received(inlet, len(topics)) == topics
        outlet.close(0.0)


@pytest.mark.parametrize("name", ["{}", "@{}"] if sys.platform == "linux" else ["{}"])
def test_a_slow_reader_gets_the_last_message_of_an_ipc_outlet_that_closes(ends, path, name, monkeypatch):
    monkeypatch.setattr(sockets, "_IPC_RECEIVE_QUEUE", 10)
    outlet = ends.outlet("ipc://" + name.format(path))
    inlet = ends.inlet(outlet.endpoint)
    subscribed(inlet, outlet)
    payloads = [b"%200d" % number for number in range(100)]
    for payload in payloads:
        outlet.send([b"state.1.", payload])
    closing = threading.Thread(target=outlet.close, args=[None], daemon=True)
    closing.start()
    until(lambda: outlet._context.closed)
    assert received(inlet, len(payloads)) == payloads
    closing.join(60)
    assert not closing.is_alive()


def test_a_reader_that_never_reads_holds_an_ipc_outlet_no_longer_than_its_linger(ends, path, monkeypatch):
    monkeypatch.setattr(sockets, "_IPC_RECEIVE_QUEUE", 10)
    outlet = ends.outlet(f"ipc://{path}")
    subscribed(ends.inlet(outlet.endpoint), outlet)
    for _ in range(300):
        outlet.send([b"state.1.", bytes(200)])
    closing = threading.Thread(target=outlet.close, args=[0.1], daemon=True)
    closing.start()
    closing.join(60)
    assert not closing.is_alive()


def test_a_plain_ipc_sender_that_closes_at_once_loses_nothing(ends, path):
    inlet = ends.inlet(f"ipc://{path}")
    with zmq.Context() as context, context.socket(zmq.XPUB) as sender:
        sender.sndhwm = 0
        sender.bind(f"ipc://{path}")
        sender.recv()
        for _ in range(500):
            sender.send_multipart([b"state.1.", bytes(200)])
    assert len(received(inlet, 500)) == 500


def test_replay_over_ipc_brings_every_state_to_a_worker_that_lists_each_satellite(bench, path):
    worker = bench.worker(f"ipc://{path}", "--only", ",".join(map(str, range(1, 1501))))
    antenna = bench.antenna(worker, prefixes=[b"tle."])
    states = json_lines(KOMPSAT | {"norad_id": number} for number in range(1, 1501))
    run("replay", "-", "--speed", "max", "--feed", f"ipc://{path}", stdin=states)
    assert [antenna.next("tle")["norad_id"] for _ in range(1500)] == list(range(1, 1501))


def test_an_ipc_path_stays_with_its_first_outlet_and_is_free_after_it(ends, path):
    first = ends.outlet(f"ipc://{path}")
    with pytest.raises(InputError, match="already in use"):
        ends.outlet(f"ipc://{path}")
    assert carries(inlet := ends.inlet(first.endpoint), first)
    first.close(0.0)
    assert path.is_socket() and carries(inlet, ends.outlet(f"ipc://{path}"))
    assert [*path.parent.iterdir()] == [path]


def test_of_outlets_that_start_together_one_gets_the_ipc_path(ends, path):
    barrier, bound = threading.Barrier(8), []

    def start():
        barrier.wait()
        with suppress(InputError):
            bound.append(ends.outlet(f"ipc://{path}"))

    threads = [threading.Thread(target=start) for _ in range(barrier.parties)]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert len(bound) == 1


def test_an_ipc_outlet_never_replaces_an_ordinary_file(ends, path):
    path.write_text("precious")
    with pytest.raises(InputError, match="not a socket"):
        ends.outlet(f"ipc://{path}")
    assert path.read_text() == "precious"


def test_the_transport_works_without_fcntl_or_unix_sockets():
    script = """
import socket, sys
sys.modules["fcntl"] = None
del socket.AF_UNIX
from tlecast.transport.sockets import Inlet, Keys, Outlet
outlet = Outlet("tcp://127.0.0.1:*", Keys(), 10)
inlet = Inlet([outlet.endpoint], [b"a"], Keys())
assert outlet.socket.poll(60_000) and outlet.new_subscriptions() == [b"a"]
inlet.close(), outlet.close(0.0)
"""
    subprocess.run([sys.executable, "-c", script], check=True)


def test_a_name_that_resolves_slowly_stalls_no_other_feed(ends, hosts):
    answered = threading.Event()
    hosts["slow.test"] = lambda: answered.wait(60) and ["127.0.0.1"]
    slow, quick = ends.outlet(), ends.outlet()
    inlet = ends.inlet(slow.endpoint.replace("127.0.0.1", "slow.test"), quick.endpoint)
    assert carries(inlet, quick) and not inlet.links[0].connected
    answered.set()
    assert carries(inlet, slow)


@pytest.mark.parametrize(
    ("bound", "addresses"),
    [("[::1]", ["::1"]), ("[::1]", ["127.0.0.1", "::1"]), ("127.0.0.1", ["::1", "127.0.0.1"])],
    ids=["only IPv6", "listens on IPv6", "listens on IPv4"],
)
def test_a_name_is_reached_at_whichever_address_listens(ends, hosts, bound, addresses):
    hosts["feed.test"], port = addresses, free_port()
    try:
        outlet = ends.outlet(f"tcp://{bound}:{port}")
    except InputError:
        pytest.skip("this machine has no IPv6 loopback")
    assert carries(ends.inlet(f"tcp://feed.test:{port}"), outlet)


def test_a_name_is_followed_when_it_appears_and_moves_and_outlives_its_name_server(ends, hosts):
    port = free_port()
    inlet = ends.inlet(f"tcp://feed.test:{port}")
    for address, answer in (("127.0.0.1", ["127.0.0.1"]), ("127.0.0.2", ["127.0.0.2"]), ("127.0.0.2", [])):
        hosts["feed.test"] = answer
        outlet = ends.outlet(f"tcp://{address}:{port}")
        assert carries(inlet, outlet)
        outlet.close(0.0)
    assert inlet.links[0].endpoint == f"tcp://feed.test:{port}"


@pytest.mark.parametrize("endpoint", ["tcp://feed.test", "tcp://feed.test:port", "tcp://a b:1", "smoke://signal"])
def test_a_malformed_endpoint_is_refused_at_once(ends, hosts, endpoint):
    with pytest.raises(InputError, match="cannot connect"):
        ends.inlet(endpoint)
