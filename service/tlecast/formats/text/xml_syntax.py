"""XML, read a piece at a time and within limits, so that no file fills the memory."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from itertools import chain
from typing import Generic, NamedTuple, TypeVar
from xml.parsers import expat

from tlecast.errors import InputError
from tlecast.formats.readers.entry import Lines

_Item = TypeVar("_Item")
_DEEPEST = 64
"""CCSDS messages nest seven deep; the rest is room for an envelope."""
_LONGEST_TOKEN = 1 << 20
"""Characters in one tag, comment or value. By choice, a thousand times the longest real one."""
_CHUNK = 1 << 16
"""Characters parsed at a time, so that a file on one line streams too."""


class Leaf(NamedTuple):
    """An element with no other inside it."""

    line: int
    text: str
    unit: str | None


class XmlReader(ABC, Generic[_Item]):
    """A format's reader is told of each tag, in capitals and without its namespace, and adds to `items`."""

    def __init__(self) -> None:
        self.items: list[_Item] = []
        self._parser = expat.ParserCreate()
        self._parser.StartDoctypeDeclHandler = self._refuse_doctype
        self._parser.StartElementHandler, self._parser.EndElementHandler = self._start, self._end
        self._text: list[str] = []
        self._parser.CharacterDataHandler = self._text.append
        self._open: tuple[int, str | None] | None = None
        self._lines_before = self._depth = self._chars_since_tag = 0

    @abstractmethod
    def opened(self, tag: str, attributes: dict[str, str]) -> None: ...

    @abstractmethod
    def closed(self, tag: str, leaf: Leaf | None) -> None: ...

    @property
    def line(self) -> int:
        return self._parser.CurrentLineNumber + self._lines_before

    def read(self, lines: Lines) -> Iterator[_Item]:
        first = next(lines)
        self._lines_before = first[0] - 1
        try:
            for _, line in chain([first], lines):
                text = line.lstrip() + "\n"
                for start in range(0, len(text), _CHUNK):
                    self._parse(text[start : start + _CHUNK])
                    if self.items:
                        yield from self.items
                        self.items.clear()
            self._parser.Parse("", True)
            yield from self.items
        except expat.ExpatError as error:
            cause = f"not well-formed XML: {expat.ErrorString(error.code)}"
            raise InputError("bad_xml", f"line {error.lineno + self._lines_before}: {cause}") from None

    def _parse(self, text: str) -> None:
        self._chars_since_tag += len(text)
        self._parser.Parse(text, False)
        if self._chars_since_tag > _LONGEST_TOKEN:
            raise InputError("too_large", f"line {self.line}: a tag or value is over {_LONGEST_TOKEN:,} characters")

    def _refuse_doctype(self, *_: object) -> None:
        raise InputError("bad_xml", f"line {self.line}: a DOCTYPE is not read, since its entities could expand")

    def _start(self, name: str, attributes: dict[str, str]) -> None:
        self._text.clear()
        self._open = self.line, attributes.get("units", attributes.get("unit"))
        self._depth, self._chars_since_tag = self._depth + 1, 0
        if self._depth > _DEEPEST:
            raise InputError("too_large", f"line {self.line}: the XML is nested more than {_DEEPEST} deep")
        self.opened(name.rpartition(":")[2].upper(), attributes)

    def _end(self, name: str) -> None:
        leaf = self._open and Leaf(self._open[0], "".join(self._text).strip(), self._open[1])
        self._open, self._depth = None, self._depth - 1
        self.closed(name.rpartition(":")[2].upper(), leaf)
