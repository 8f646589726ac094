"""Structured logs on standard error: JSON lines with every field, or short lines of text on a terminal."""

import math
import os
import re
import sys
from contextlib import suppress
from typing import Any

import structlog

from tlecast.messages import to_json
from tlecast.orbit.time import iso, now_us

Log = structlog.typing.FilteringBoundLogger

_OF_A_TLE = ("state", "refined", "refined_ahead", "in_force")
"""The events of the audit trail. Their JSON has some twenty fields, of which the text keeps a few."""
_BLANK: tuple[object, ...] = (None, "", [], ())
_COLOURS = {"warning": 33, "error": 31}
"""ANSI's yellow and red."""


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


def _text(_: object, __: str, event: Any) -> str:
    """One short line: the time, the level, the event and what a person wants to know of it."""
    time, level, name = (event.pop(key) for key in ("timestamp", "level", "event"))
    line = f"{time[:19].replace('T', ' ')} {level:<7} {name}"
    if name in _OF_A_TLE and "kind" in event:
        words = _of_a_tle(name, event)
    elif name == "state":
        words = [_satellite(event), event["outcome"], _of_the_input(event), _marked([event.get("code")])]
        words.append(event.get("message"))
    else:
        words = [f"{key}={_value(value)}" for key, value in event.items() if key != "traceback" and value not in _BLANK]
    line = " ".join([line, *(_one_line(word) for word in words if word)])
    line += "".join(f"\n    {_one_line(row)}" for row in event.get("traceback", "").splitlines())
    return f"\x1b[{_COLOURS[level]}m{line}\x1b[0m" if level in _COLOURS and _has_colours() else line


def _of_a_tle(name: str, event: Any) -> list[str | None]:
    words: list[str | None] = [_satellite(event), f"{event['kind']} TLE"]
    if name == "state":
        words.append(_of_the_input(event))
        if miss := event["prediction_miss"]:
            words.append(f"(miss {miss.total_m:,.0f} m)")
    else:
        words.append(f"until {_value(event['valid_until'])[5:16]}")
    if (bound_m := event.get("error_bound_m")) is not None:
        words.append(f"within {math.ceil(bound_m):,} m")
    if name == "refined" and event["passes"]:
        words.append(f"({sum(event['passes'].values())} passes)")
    return [*words, _marked(event["warnings"]), event.get("message")]


def _marked(codes: list[str | None]) -> str:
    return " ".join(f"[{code}]" for code in codes if code)


def _satellite(event: Any) -> str:
    return " ".join(str(event[key]) for key in ("norad_id", "name") if event.get(key))


def _of_the_input(event: Any) -> str:
    epoch = f"at {_value(event['epoch'])[5:]} " if "epoch" in event else ""
    return epoch + ("" if event.get("state_id") is None else f"from {event['state_id']!r}")


def _value(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.6g}" if abs(value) < 1e6 else f"{value:.0f}"
    if isinstance(value, list | tuple):
        return ",".join(map(_value, value))
    if isinstance(value, str) and re.fullmatch(r"[\d-]{10}T[\d:]{8}\.\d{6}", value):
        return value[:19].replace("T", " ")
    return repr(value) if isinstance(value, str) and " " in value else str(value)


def _one_line(text: str) -> str:
    """A name must not start a line of its own, nor steer a terminal."""
    return "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in text.rstrip())


def _has_colours() -> bool:
    return sys.stderr.isatty() and sys.platform != "win32" and not os.environ.get("NO_COLOR")


def make_log(level: str = "info", style: str = "auto") -> Log:
    render = _text if style == "text" or (style == "auto" and sys.stderr.isatty()) else _json
    log: Log = structlog.wrap_logger(
        _StandardError(), [_stamped, render], structlog.make_filtering_bound_logger(level)
    ).bind()
    return log
