"""The user's commands at AOS and LOS."""

import os
import subprocess
import threading
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor

from tlecast.log import Log

_LOS_WAIT_S = 10.0
"""The next AOS command waits this long for the LOS command, which may have to free the receiver; by judgement."""


class Hooks:
    """Starts each command in turn, through the shell. Tracking never waits for one."""

    def __init__(self, on_aos: str | None, on_los: str | None, log: Log) -> None:
        self._commands, self._log = {"aos": on_aos, "los": on_los}, log
        self._in_turn = ThreadPoolExecutor(1)

    def run(self, event: str, details: Mapping[str, object]) -> None:
        """The details go only into the environment, so that a satellite's name can never become a command."""
        if command := self._commands[event]:
            given = {f"TLECAST_PASS_{key.upper()}": _text(value) for key, value in {"event": event, **details}.items()}
            self._in_turn.submit(self._start, event, command, os.environ | given)

    def _start(self, event: str, command: str, environment: dict[str, str]) -> None:
        try:
            process = subprocess.Popen(command, shell=True, env=environment, stdin=subprocess.DEVNULL)
        except (OSError, ValueError) as error:
            self._log.error("command_failed", at=event, cause=str(error))
            return

        def watch() -> None:
            if status := process.wait():
                self._log.error("command_failed", at=event, status=status)

        (watching := threading.Thread(target=watch, daemon=True)).start()
        if event == "los":
            watching.join(_LOS_WAIT_S)

    def close(self) -> None:
        """Waits until every command has been started. Those still running are left to finish."""
        self._in_turn.shutdown()


def _text(value: object) -> str:
    return "" if value is None else "".join(filter(str.isprintable, str(value)))
