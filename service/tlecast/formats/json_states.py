"""States as JSON Lines, or as one JSON document that holds a map or a list of them."""

import json
import re
from collections.abc import Iterator
from itertools import chain, islice

import msgspec

from tlecast.errors import InputError, quoted
from tlecast.formats.entry import Entry, Reading
from tlecast.intake.message import KEYS
from tlecast.messages import Map

_decode = msgspec.json.Decoder().decode


def read_json(lines: Iterator[tuple[int, str]], reading: Reading) -> Iterator[Entry]:
    head = list(islice(lines, 20))
    opening = next(line.strip() for _, line in head if line.lstrip()[:1] in ("{", "["))
    whole_lines = any(line.startswith("{") and line.rstrip().endswith("}") for _, line in head)
    if opening.startswith("[") or not (whole_lines or opening.endswith("}") or len(head) == 1):
        yield from _document("\n".join(line for _, line in chain(head, lines)), head[0][0])
        return
    for number, line in chain(head, lines):
        try:
            message = _decode(line)
        except (ValueError, RecursionError):
            if not line.strip() or line.lstrip().startswith(("#", "//")):
                continue
            message = _forgiving(line)
        reading.ends_early = isinstance(message, InputError)
        yield Entry(number, message if type(message) is dict and KEYS.issuperset(message) else _tidied(message))


def _forgiving(line: str) -> object:
    """Python writes NaN into JSON. Read it, so that the reject can name the field."""
    try:
        return json.loads(line)
    except (ValueError, RecursionError) as error:
        return InputError("undecodable", f"not valid JSON: {getattr(error, 'msg', 'too deep or too long')}")


def _document(text: str, first_line: int) -> Iterator[Entry]:
    decoder, gap = json.JSONDecoder(), re.compile(r"\s*")
    position, line = 0, first_line
    while match := gap.match(text, position):
        if (start := match.end()) == len(text):
            return
        line += text.count("\n", position, start)
        try:
            value, position = decoder.raw_decode(text, start)
        except json.JSONDecodeError as error:
            raise InputError(
                "undecodable", f"line {error.lineno + first_line - 1}: not valid JSON: {error.msg}"
            ) from None
        except (ValueError, RecursionError):
            raise InputError(
                "undecodable", f"line {line}: the JSON is nested too deep or has too long a number"
            ) from None
        yield from (Entry(line, _tidied(item)) for item in (value if isinstance(value, list) else [value]))
        line += text.count("\n", start, position)


def _tidied(message: object) -> Map | InputError:
    if isinstance(message, InputError):
        return message
    if not isinstance(message, dict):
        return InputError("undecodable", f"{quoted(message)} is not a JSON object")
    tidy = _lower_keys(message)
    if isinstance(tidy.get("keplerian"), dict):
        tidy["keplerian"] = _lower_keys(tidy["keplerian"])
    return tidy


def _lower_keys(message: Map) -> Map:
    # A key that is already spelt right wins over one that differs in case.
    return {key.strip().lower(): value for key, value in message.items()} | {
        key: value for key, value in message.items() if key in KEYS
    }
