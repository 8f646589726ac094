"""The one place where a file's bytes become text: gzip, byte-order marks, UTF-16 and code pages."""

import codecs
import io
import os
import re
import sys
from collections.abc import Iterator
from contextlib import ExitStack
from itertools import dropwhile, islice
from pathlib import Path
from typing import Any, Self

from tlecast.errors import InputError

Source = str | os.PathLike[str]
MAX_LINE_CHARS = 64 << 20
"""Several times the longest `ephemeris` message on one line of JSON."""
_LONGEST_ROW_CHARS = 1 << 20
"""By choice, a hundred times the widest export of telemetry."""
_HEAD_BYTES = 8192
_FIRST_LINES = 13
"""Enough to know most files by, and few enough not to hold up a pipe."""
_CODE_FENCE = re.compile(r"```[\w-]*\s*")
"""What is left around text that was copied from a chat or a README."""
_COLOUR = re.compile(r"\x1b\[[\d;]*[mK]")
"""What is left in a log that was saved from a terminal."""
_OTHER_ARCHIVES = {b"\x1f\x9d": "compress", b"PK\x03\x04": "zip", b"BZh9": "bzip2", b"\xfd7zXZ": "xz"}
_DRAFT_ENDINGS = (".tmp", ".temp", ".part", ".partial", ".filepart", ".crdownload", ".swp", "~")
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


class _Rewound(io.RawIOBase):
    """A stream whose first bytes were looked at, whole again. A pipe cannot seek."""

    def __init__(self, stream: Any, wanted: int) -> None:
        self._stream, self.head = stream, b""
        while len(self.head) < wanted and (more := stream.read1(_HEAD_BYTES)):
            self.head += more
        self._unread = self.head

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        data = self._unread[: len(buffer)] or self._stream.read1(len(buffer))
        self._unread = self._unread[len(data) :]
        buffer[: len(data)] = data
        return len(data)


class InputFile:
    """A file or, as `-`, standard input; unpacked if it is gzip."""

    def __init__(self, source: Source, encoding: str | None = None) -> None:
        self.name = "standard input" if source == "-" else os.fspath(source)
        self._source, self._encoding, self._opened = source, encoding, ExitStack()
        self.ends_in_newline = True
        self.used_encoding = self.guessed_code_page = False
        """The latter is set once a line has been read as Windows-1252 for want of anything better."""

    def __enter__(self) -> Self:
        try:
            raw = sys.stdin.buffer if self._source == "-" else self._opened.enter_context(Path(self._source).open("rb"))
            stream = _Rewound(raw, 16)
            if stream.head[:2] == b"\x1f\x8b":
                import gzip

                stream = _Rewound(gzip.GzipFile(fileobj=io.BufferedReader(stream)), 16)
            for mark, packer in _OTHER_ARCHIVES.items():
                if stream.head.startswith(mark):
                    raise ValueError(
                        f"it is packed with {packer}, and only gzip is unpacked; unpack it or save it as text"
                    )
        except Exception as error:  # zlib has its own error, beside OSError and EOFError
            self._opened.close()
            raise self._unreadable(error) from None
        self.head, self._bytes = stream.head, io.BufferedReader(stream, 1 << 16)
        return self

    def __exit__(self, *_: object) -> None:
        self._opened.close()

    def read(self, size: int) -> bytes:
        try:
            return self._bytes.read1(size)
        except Exception as error:
            raise self._unreadable(error) from None

    def lines(self) -> Iterator[str]:
        """Each line without its ending, which may be LF, CRLF or CR."""
        try:
            text = io.TextIOWrapper(self._bytes, self._encoding_of_head(), "surrogateescape")
            while line := text.readline(MAX_LINE_CHARS):
                if len(line) == MAX_LINE_CHARS:
                    raise ValueError(f"a line is longer than the limit of {MAX_LINE_CHARS:,} characters")
                self.ends_in_newline = line[-1] == "\n"
                if line[0] == "`" and _CODE_FENCE.fullmatch(line):
                    line = ""
                elif "\x1b" in line:
                    line = _COLOUR.sub("", line)
                yield (line if line.isascii() else self._repaired(line)).rstrip("\n\x1a")
        except Exception as error:
            raise self._unreadable(error) from None

    def _encoding_of_head(self) -> str:
        for mark, encoding in _MARKS:
            if self.head.startswith(mark):
                self.used_encoding = encoding.startswith(codecs.lookup(self._encoding or encoding).name[:6])
                return encoding
        if self._encoding:
            self.used_encoding = True
            return self._encoding
        even, odd = self.head[0:64:2].count(0), self.head[1:64:2].count(0)
        if abs(even - odd) > min(len(self.head), 64) / 4:
            return "utf-16-be" if even > odd else "utf-16-le"
        declared = re.match(rb"""\s*<\?xml[^>]*encoding=["']([\w-]+)""", self.head)
        # A file that declares UTF-16 but could be read this far has been saved again as something else.
        return declared[1].decode() if declared and not declared[1].lower().startswith(b"utf") else "utf-8"

    def _repaired(self, line: str) -> str:
        """Numbers and keywords are ASCII in every code page, so a wrong guess can only garble a name."""
        try:
            line.encode()
        except UnicodeEncodeError:
            self.guessed_code_page = True
            line = line.encode(errors="surrogateescape").decode("cp1252", "replace")
        return line.lstrip("\ufeff").replace("\u00a0", " ")

    def _unreadable(self, error: Exception) -> InputError:
        return InputError("unreadable", f"cannot read {self.name}: {getattr(error, 'strerror', None) or error}")


def is_draft(path: Path) -> bool:
    """Whether the name is that of a hidden file, or of one that is still being written."""
    return path.name.startswith((".", "~")) or path.name.lower().endswith(_DRAFT_ENDINGS)


def first_lines(lines: Iterator[tuple[int, str]]) -> list[tuple[int, str]]:
    """The lines that a format is known by, from the first that is not blank. `lines` goes on after them."""
    return list(islice(dropwhile(lambda row: not row[1].strip(), lines), _FIRST_LINES))


def short_lines(lines: Iterator[tuple[int, str]]) -> Iterator[tuple[int, str]]:
    """The lines, for a reader that splits each into cells, which takes twenty times a line's memory."""
    for row in lines:
        if len(row[1]) > _LONGEST_ROW_CHARS:
            raise InputError(
                "too_large", f"line {row[0]} is longer than the limit of {_LONGEST_ROW_CHARS:,} characters"
            )
        yield row


def whole_text(lines: Iterator[tuple[int, str]], most_chars: int, what: str) -> str:
    """The lines joined, for a format that cannot be read a piece at a time."""
    kept, size = [], 0
    for _, line in lines:
        if (size := size + len(line) + 1) > most_chars:
            raise InputError("too_large", f"{what} may have at most {most_chars:,} characters")
        kept.append(line)
    return "\n".join(kept)


def read_text(source: Source) -> str:
    with InputFile(source) as file:
        return "\n".join(file.lines())
