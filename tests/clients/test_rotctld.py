"""What rotctld's answers mean: offsets and limits, refusals, and a controller that cannot stop."""

import json
import socketserver
import threading
from contextlib import closing, contextmanager

import pytest

from antenna_bench import Yaesu, commands, needs_hamlib, start_daemon, start_rotctld
from harness import free_port
from tlecast.log import make_log
from tlecast_clients.rotator.hamlib import Refused
from tlecast_clients.rotator.motors import Motors
from tlecast_clients.rotator.rotctld import Mount, Rotctld


def state_of(*limits):
    return "1\n1\nmin_az={}\nmax_az={}\nmin_el={}\nmax_el={}\nsouth_zero=0\nrot_type=AzEl\ndone\n".format(*limits)


@contextmanager
def mock_daemon(answers):
    """Answers each command by its first word, and is silent at any other."""

    class Daemon(socketserver.StreamRequestHandler):
        def handle(self):
            for line in self.rfile:
                answer = answers.get(line.decode().split()[0], "")
                self.wfile.write((answer() if callable(answer) else answer).encode())

    with socketserver.TCPServer(("127.0.0.1", 0), Daemon) as server:
        threading.Thread(target=server.handle_request, daemon=True).start()
        yield server.server_address


@needs_hamlib
@pytest.mark.parametrize(
    ("own", "offsets"),
    [
        ((-135, 495, 0, 90), (0, 0)),
        ((-180, 450, 10, 100), (0, 0)),
        ((-180, 450, 0, 90), (45, 0)),
        ((-135, 495, 5, 95), (-20.3, 1.7)),
        ((0, 360, 0, 90), (-180, 0)),
        ((0, 180, 0, 180), (90, 90)),
    ],
    ids=["shifted limits", "shifted elevation", "offset", "both", "half a turn", "X and Y from 0 to 180"],
)
def test_the_whole_range_is_reached_and_rotctld_keeps_its_limits(bench, own, offsets):
    daemon = start_rotctld(bench, port := free_port(), own, "-o", offsets[0], "-O", offsets[1])
    for _ in range(2):
        rotator = bench.keep(Rotctld("127.0.0.1", port))
        rotator.point(-1000.0, -1000.0)
        rotator.point(1000.0, 1000.0)
        for beyond in ((own[0] - 0.01, own[2] + 1), (own[0] + 1, own[2] - 0.01)):
            with pytest.raises(Refused, match="out of range"):
                rotator.command(f"P {beyond[0] - offsets[0]} {beyond[1] - offsets[1]}")
        rotator.stop()
    daemon.says("dummy_rot_stop", 2)
    assert commands(daemon).ravel() == pytest.approx([*own[::2], *own[1::2]] * 2, abs=0.011)


@pytest.mark.parametrize("setting", [{}, {"C": "RPRT -4\n"}, {"C": "RPRT 0\n"}], ids=["silent", "refuses", "ignores"])
def test_a_server_that_takes_no_settings_has_no_offset_and_hamlib_46_says_out_of_range(monkeypatch, setting):
    monkeypatch.setattr("tlecast_clients.rotator.rotctld._SETTING_S", 0.05)
    answers = {"\\dump_state": state_of(-90, 90, -80, 80), "p": "12\n34\n", "P": "RPRT -21\n", **setting}
    with mock_daemon(answers) as address, closing(Rotctld(*address)) as rotator:
        assert rotator.limits == (-90, 90, -80, 80)
        with pytest.raises(Refused, match="out of range"):
            rotator.point(0.0, 0.0)
        assert rotator.position() == (12, 34)


def test_a_late_answer_to_a_setting_leaves_the_answers_in_step(monkeypatch):
    monkeypatch.setattr("tlecast_clients.rotator.rotctld._SETTING_S", 0.05)
    state = state_of(-90, 90, -80, 80)
    answers = {"\\dump_state": iter([state, *["RPRT 0\n" + state] * 2]).__next__, "p": "12\n34\n"}
    with mock_daemon(answers) as address, closing(Rotctld(*address)) as rotator:
        assert rotator.limits == (-90, 90, -80, 80) and rotator.position() == (12, 34)


def last_words(address, capsys):
    Motors(address, Mount(), 0.0, lambda: 0, make_log(style="json")).close()
    return json.loads(capsys.readouterr().err.splitlines()[-1])


@needs_hamlib
def test_a_controller_with_no_stop_command_is_no_fault(bench, capsys):
    with closing(controller := Yaesu()):
        # Hamlib's driver for the F1TE tracker can neither stop nor read back.
        start_daemon(bench, "rotctld", port := free_port(), "-m", 604, "-r", controller.device)
        last = last_words(("127.0.0.1", port), capsys)
        controller.catch_up()
    assert (last["event"], last["level"]) == ("no_stop_command", "info") and not controller.moves


def test_a_stop_that_fails_is_an_error_with_its_own_cause(capsys):
    with mock_daemon({"\\dump_state": state_of(0, 360, 0, 90), "p": "0\n0\n", "S": "RPRT -9\n"}) as address:
        last = last_words(address, capsys)
    assert (last["event"], last["level"]) == ("rotator_not_stopped", "error") and "rejected" in last["message"]
