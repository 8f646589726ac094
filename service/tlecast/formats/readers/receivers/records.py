"""The records of one kind among a receiver's other binary output."""

import re
from collections.abc import Callable, Iterator

from tlecast.errors import InputError
from tlecast.formats.readers.entry import Entry, Object, Reading
from tlecast.formats.text.decoding import InputFile
from tlecast.messages import Map

_LONGEST_START = 8
"""Bytes; no record's start is longer."""


def entries_of(
    file: InputFile, lengths: dict[bytes, int], state_of: Callable[[bytes], Map | None], reading: Reading
) -> Iterator[Entry]:
    """`lengths` has the bytes that begin each kind of record. An entry's line is the record's place among them."""
    reading.is_receiver_log = True
    starts, unread, count = re.compile(b"|".join(map(re.escape, lengths))), b"", 0
    while chunk := file.read(1 << 16):
        unread, at = unread + chunk, 0
        while (start := starts.search(unread, at)) and (end := start.start() + lengths[start[0]]) <= len(unread):
            count += 1
            try:
                if state := state_of(unread[start.start() : end]):
                    yield Entry(count, state, object=Object())
                at = end
            except InputError as error:
                yield Entry(count, error)
                # If it has lost bytes, the next record begins inside it.
                at = start.end()
        unread = unread[start.start() if start else max(at, len(unread) - _LONGEST_START) :]
    if starts.match(unread):
        reading.note("the last record is cut off")
