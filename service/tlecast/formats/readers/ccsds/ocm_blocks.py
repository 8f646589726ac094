"""The blocks of keywords and rows that an OCM is made of."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field

from tlecast.errors import InputError
from tlecast.formats.readers.ccsds.ccsds_syntax import ROW, Item, number_of
from tlecast.formats.readers.entry import Reading, require_room

_MARKER = re.compile(r"(META|TRAJ|PHYS|COV|MAN|PERT|OD|USER)_(START|STOP)")
_HISTORIES = ("TRAJ", "COV", "MAN")
"""A message may have many of each of these."""


@dataclass(eq=False)
class Block:
    kind: str
    line: int
    keys: dict[str, Item] = field(default_factory=dict)
    rows: list[tuple[int, str]] = field(default_factory=list)

    def text(self, key: str, default: str = "") -> str:
        return self.keys[key].value or default if key in self.keys else default

    def listed(self, key: str) -> list[str]:
        return [name.strip() for name in self.text(key).strip("[] ").split(",") if name.strip()]

    def number(self, key: str, unit: str) -> float:
        if key not in self.keys:
            raise InputError("missing_field", f"{key} is missing", key)
        return number_of(key, self.keys[key].value, self.keys[key].unit, unit)


def messages_of(items: Iterator[Item], reading: Reading) -> Iterator[list[Block]]:
    """The blocks of each message. The first holds the keywords of which a message has only one."""
    blocks: list[Block] = []
    block: Block | None = None
    held = 0
    for item in items:
        marker = _MARKER.fullmatch(item.value.upper() if item.key == ROW else item.key)
        if re.fullmatch(r"CCSDS_\w+_VERS", item.key):
            if item.key != "CCSDS_OCM_VERS":
                raise InputError("bad_version", f"line {item.line}: give an OCM in a file apart from other messages")
            yield from [blocks] if blocks else []
            blocks, block = [Block("META", item.line)], None
        elif not blocks:
            continue
        elif marker:
            block = Block(marker[1], item.line) if marker[2] == "START" else None
            if block and block.kind in _HISTORIES:
                blocks.append(block)
        elif item.key != ROW:
            (block if block and block.kind in _HISTORIES else blocks[0]).keys[item.key] = item
        elif block:
            block.rows.append((item.line, item.value))
        require_room(held := held + 1)
    if block:
        reading.note_early_end(f"{block.kind}_STOP")
    yield from [blocks] if blocks else []
