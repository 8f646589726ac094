"""The KVN and XML forms of CCSDS 502.0, reduced to one stream of keywords."""

import re
from collections.abc import Iterator
from itertools import chain
from typing import NamedTuple

from tlecast.errors import InputError, quoted
from tlecast.formats.readers.entry import Lines, Reading
from tlecast.formats.text.xml_syntax import Leaf, XmlReader
from tlecast.messages import Map
from tlecast.orbit.time import iso, parse_utc

ROW = "a row"
COVARIANCE = "a covariance's "
"""Leads the key of each item in an OEM's covariance section."""
STATE_KEYS = ("X", "Y", "Z", "X_DOT", "Y_DOT", "Z_DOT")
USABLE_KEYS = ("USEABLE_START_TIME", "USEABLE_STOP_TIME")
_OCM_BLOCKS = ("TRAJ", "COV", "MAN")
_OCM_ROWS = ("TRAJLINE", "COVLINE", "MANLINE")
_MOST_STRAY_TAGS = 100_000
"""Before the first message. By choice, more than any envelope has, and read in a fraction of a second."""


class Item(NamedTuple):
    line: int
    key: str
    value: str = ""
    unit: str | None = None


_PAIR = re.compile(r"(\w+)\s*=\s*(.*)")
_WITH_UNIT = re.compile(r"([-+.\d]\S*?)\s*\[(.*)\]")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eEdD][+-]?\d+)?", re.ASCII)


def number_of(key: str, text: str, unit: str | None, wanted: str) -> float:
    """The value in the unit `wanted`, which is the standard's. The file may give metres for its kilometres."""
    if len(text) > 60 or not _NUMBER.fullmatch(text):
        raise InputError("bad_field", f"{key} is {quoted(text)}, which is not a number", key)
    value = float(text.lower().replace("d", "e"))
    given = (unit or wanted).lower().replace("^", "**").replace(" ", "")
    if given == wanted:
        return value
    if f"k{given}" != wanted:
        raise InputError("wrong_units", f"{key} has the unit {quoted(unit)}, where {wanted} belongs", key)
    return value / {"km**2": 1e6, "km**3": 1e9}.get(wanted.partition("/")[0], 1e3)


def created_of(item: Item, reading: Reading) -> Map:
    """The key `created` from a CREATION_DATE, which is always UTC. An unreadable one costs only itself."""
    try:
        return {"created": iso(parse_utc(item.value, item.key))} if item.value else {}
    except InputError as error:
        reading.note(f"line {item.line}: {error}; it is not used")
        return {}


def items_of(lines: Lines) -> Iterator[Item]:
    """The keywords of a message in either form. The first line must not be blank."""
    first = next(lines)
    return (_XmlItems().read if first[1].lstrip().startswith("<") else _kvn_items)(chain([first], lines))


def _kvn_items(lines: Lines) -> Iterator[Item]:
    in_covariance = False
    for number, raw in lines:
        line = raw.strip()
        word = line.upper()
        if word in ("COVARIANCE_START", "COVARIANCE_STOP"):
            in_covariance = word.endswith("START")
        elif not line or word.startswith(("COMMENT", "#")):
            continue
        elif in_covariance and word != "META_START" and not word.startswith("CCSDS_"):
            pair = _PAIR.fullmatch(line)
            yield Item(number, COVARIANCE + (pair[1].upper() if pair else ROW), pair[2] if pair else line)
        elif word in ("META_START", "META_STOP"):
            in_covariance = False
            yield Item(number, word)
        elif pair := _PAIR.fullmatch(line):
            in_covariance = False
            measured = _WITH_UNIT.fullmatch(pair[2]) if len(line) < 300 else None
            yield Item(number, pair[1].upper(), *(measured.groups() if measured else (pair[2], None)))
        else:
            yield Item(number, ROW, line)


class _XmlItems(XmlReader[Item]):
    def __init__(self) -> None:
        super().__init__()
        self._row: dict[str, Item] | None = None
        self._message, self._in_covariance, self._stray_tags = "", False, 0

    def opened(self, tag: str, attributes: dict[str, str]) -> None:
        self._stray_tags += not self._message
        if self._stray_tags > _MOST_STRAY_TAGS:
            raise InputError("unknown_format", f"line {self.line}: the XML holds no CCSDS OPM, OEM, OCM or OMM")
        if tag in ("OPM", "OEM", "OMM", "OCM"):
            self._message = tag
            self.items.append(Item(self.line, f"CCSDS_{tag}_VERS", attributes.get("version", "")))
        elif tag == "COVARIANCEMATRIX" and self._message == "OEM":
            self._in_covariance = True
        elif self._message == "OEM" and tag == "METADATA":
            self.items.append(Item(self.line, "META_START"))
        elif self._message == "OEM" and tag == "STATEVECTOR":
            self._row = {}
        elif self._message == "OCM" and tag in _OCM_BLOCKS:
            self.items.append(Item(self.line, f"{tag}_START"))

    def closed(self, tag: str, leaf: Leaf | None) -> None:
        if self._in_covariance:
            self._in_covariance = tag != "COVARIANCEMATRIX"
            if leaf:
                self.items.append(Item(leaf.line, COVARIANCE + tag, leaf.text, leaf.unit))
        elif self._row is not None and tag == "STATEVECTOR":
            cells = [self._row[key] for key in ("EPOCH", *STATE_KEYS) if key in self._row]
            units = ",".join(self._row[key].unit or "" for key in STATE_KEYS if key in self._row)
            self.items.append(Item(cells[0].line if cells else self.line, ROW, " ".join(c.value for c in cells), units))
            self._row = None
        elif self._message == "OEM" and tag == "METADATA":
            self.items.append(Item(self.line, "META_STOP"))
        elif self._message == "OCM" and tag in _OCM_BLOCKS:
            self.items.append(Item(self.line, f"{tag}_STOP"))
        elif leaf and self._message and tag != "COMMENT" and leaf.text:
            item = Item(leaf.line, ROW if tag in _OCM_ROWS else tag, leaf.text, leaf.unit)
            if self._row is None:
                self.items.append(item)
            elif tag == "EPOCH" or tag in STATE_KEYS:
                self._row[tag] = item
