"""Structured logs on standard error: JSON lines, or readable text on a terminal."""

import sys
from contextlib import suppress
from typing import Any

import structlog

from tlecast.messages import to_json
from tlecast.orbit.time import iso, now_us

Log = structlog.typing.FilteringBoundLogger


class _StandardError:
    """A full disk or a closed pipe loses log lines and nothing else."""

    def write(self, line: str) -> None:
        with suppress(OSError, ValueError):
            sys.stderr.write(line + "\n")
            sys.stderr.flush()

    debug = info = warning = error = write


def _stamped(_: object, level: str, event: Any) -> Any:
    return {"timestamp": iso(now_us()) + "Z", "level": level, **event}


def _json(_: object, __: str, event: Any) -> str:
    return to_json(event).decode()


def make_log(level: str = "info", style: str = "auto") -> Log:
    terminal = sys.stderr.isatty()
    # Text values are shown by repr, so that a name cannot start a line of its own.
    text = structlog.dev.ConsoleRenderer(colors=terminal, repr_native_str=True, sort_keys=False)
    render = text if style == "text" or (style == "auto" and terminal) else _json
    log: Log = structlog.wrap_logger(
        _StandardError(), [_stamped, render], structlog.make_filtering_bound_logger(level)
    ).bind()
    return log
