"""A recorded feed.

Version 1 is the line `tlecast-recording 1`, then one msgpack array for each message: its arrival in
microseconds of UTC since 1970, and the list of its raw frames.
"""

from collections.abc import Iterator
from typing import BinaryIO

from tlecast.errors import InputError, quoted
from tlecast.formats.readers.entry import Entry, Reading
from tlecast.formats.text.decoding import InputFile
from tlecast.messages import pack, unpack

MAGIC = b"tlecast-recordin"
HEADER = b"tlecast-recording 1\n"
_LARGEST_BYTES = 256 << 20
"""By choice, well above the largest message that a feed delivers."""


def append(file: BinaryIO, arrival_us: int, frames: list[bytes]) -> None:
    file.write(pack([arrival_us, frames]))


def read_recording(file: InputFile, reading: Reading) -> Iterator[Entry]:
    import msgpack

    header = b""
    while len(header) < len(HEADER) and (more := file.read(len(HEADER) - len(header))):
        header += more
    if header != HEADER:
        raise InputError("bad_version", f"the recording begins {quoted(header)}, and this tlecast reads version 1")

    unpacker = msgpack.Unpacker(max_buffer_size=_LARGEST_BYTES, max_array_len=100_000, max_map_len=0)
    count = size = whole = 0
    try:
        while chunk := file.read(1 << 16):
            unpacker.feed(chunk)
            size += len(chunk)
            for arrival_us, frames in unpacker:
                if type(arrival_us) is not int or type(frames) is not list or {type(f) for f in frames} != {bytes}:
                    raise ValueError
                count, whole = count + 1, unpacker.tell()
                yield _entry(count, arrival_us, frames)
    except (ValueError, TypeError, msgpack.UnpackException):
        size = -1
    if size != whole:
        reading.ends_early = True
        reading.notes.append(f"the recording is cut off or damaged after message {count}; it was read up to there")


def _entry(number: int, arrival_us: int, frames: list[bytes]) -> Entry:
    try:
        return Entry(number, unpack(frames[-1]), frames=frames, arrival_us=arrival_us)
    except InputError as error:
        return Entry(number, error, frames=frames, arrival_us=arrival_us)
