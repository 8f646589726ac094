"""JSON documents, read one item of a list at a time, so that a long list takes no more memory than a short one."""

import json
import re
from collections.abc import Iterator
from itertools import chain

from tlecast.errors import InputError
from tlecast.formats.readers.entry import Lines

MOST_VALUES = 2_000_000
"""In one map. The longest `ephemeris` has 900,000, counted as `check_size` does."""
_MOST_CHARS = 48 << 20
"""In one map. The longest `ephemeris`, indented by four, has 28 million."""
_CHUNK_CHARS = 1 << 16
_LONGEST_WORD = len("-Infinity")
"""An error this near the end of the text may only mean that the text was cut there."""
_BLANKS = re.compile(r"\s*")
_decode = json.JSONDecoder().raw_decode


def check_size(text: str, line: int) -> None:
    """Raises for a map that would take too much memory: an empty list is three characters, and 70 bytes."""
    if len(text) > _MOST_CHARS or sum(map(text.count, ",[{")) > MOST_VALUES:
        limits = f"{MOST_VALUES:,} values or {_MOST_CHARS:,} characters"
        raise InputError("too_large", f"line {line}: one JSON map may have at most {limits}")


def values_of(lines: Lines) -> Iterator[tuple[int, object]]:
    """Each document with its line or, where the document is a list, each of its items."""
    window = _Window(lines)
    while first := window.peek():
        if first != "[":
            yield window.line, window.value()
            continue
        window.skip()
        if window.peek() == "]":
            window.skip()
            continue
        separator = ","
        while separator == ",":
            window.peek()
            yield window.line, window.value()
            if (separator := window.peek()) not in (",", "]"):
                raise InputError("undecodable", f"line {window.line}: not valid JSON: Expecting ',' or ']'")
            window.skip()


class _Window:
    """The part of the text that has been read and not yet used."""

    def __init__(self, lines: Lines) -> None:
        first = next(lines)
        self.line = first[0]
        self._pieces = (
            line[start : start + _CHUNK_CHARS] + ("\n" if start + _CHUNK_CHARS > len(line) else "")
            for _, line in chain([first], lines)
            for start in range(0, len(line) + 1, _CHUNK_CHARS)
        )
        self._text, self._at = "", 0

    def _grow(self) -> bool:
        """Doubles what is unused, so that a long map is parsed only a few times. False at the end of the file."""
        unused = self._text[self._at :]
        check_size(unused, self.line)
        pieces, size = [unused], 0
        wanted = min(max(len(unused), _CHUNK_CHARS), MOST_VALUES)
        while size < wanted and (piece := next(self._pieces, None)) is not None:
            pieces.append(piece)
            size += len(piece)
        self._text, self._at = "".join(pieces), 0
        return size > 0

    def _move_to(self, at: int) -> None:
        self.line += self._text.count("\n", self._at, at)
        self._at = at

    def skip(self) -> None:
        self._at += 1

    def peek(self) -> str:
        """The next character that is not blank; empty at the end of the file."""
        while True:
            if blanks := _BLANKS.match(self._text, self._at):
                self._move_to(blanks.end())
            if self._at < len(self._text) or not self._grow():
                return self._text[self._at : self._at + 1]

    def value(self) -> object:
        while True:
            try:
                value, end = _decode(self._text, self._at)
            except json.JSONDecodeError as error:
                line = self.line + self._text.count("\n", self._at, min(error.pos, len(self._text) - 1))
                may_be_cut = error.pos >= len(self._text) - _LONGEST_WORD or error.msg.startswith("Unterminated")
                if not (may_be_cut and self._grow()):
                    raise InputError("undecodable", f"line {line}: not valid JSON: {error.msg}") from None
            except (ValueError, RecursionError):
                cause = "the JSON is nested too deep or has too long a number"
                raise InputError("undecodable", f"line {self.line}: {cause}") from None
            else:
                self._move_to(end)
                return value
