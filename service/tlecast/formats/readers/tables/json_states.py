"""States as JSON Lines, or as JSON documents that each hold a map or a list of them."""

import json
from collections.abc import Iterator
from itertools import chain, islice

import msgspec

from tlecast.errors import InputError, quoted
from tlecast.formats.readers.entry import Entry, Lines, Reading
from tlecast.formats.text.json_syntax import MOST_VALUES, check_size, values_of
from tlecast.intake.message import KEYS
from tlecast.messages import Map

_decode = msgspec.json.Decoder().decode
_FIRST_LINES = 20
"""By choice, enough to tell JSON Lines from one document, though its first lines be faulty."""


def read(lines: Lines, reading: Reading) -> Iterator[Entry]:
    head = list(islice(lines, _FIRST_LINES))
    opening = next(line.strip() for _, line in head if line.lstrip()[:1] in ("{", "["))
    whole_lines = any(line.startswith("{") and line.rstrip().endswith("}") for _, line in head)
    if opening.startswith("[") or not (whole_lines or opening.endswith("}") or len(head) == 1):
        yield from (Entry(number, _tidied(value)) for number, value in values_of(chain(head, lines)))
        return
    for number, line in chain(head, lines):
        if len(line) > MOST_VALUES:
            check_size(line, number)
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
