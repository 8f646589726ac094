"""The formats of state files, and how each is known by its content.

A reader is a module with `read(lines: Lines, reading: Reading) -> Iterator[Entry]`. It yields a faulty row as an entry,
and raises `InputError` for a file that is no use at all. A new format is one such module and one row of `_FORMATS`.
One whose signature is bytes has `read_binary(file, reading)` instead. Only the reader that a file needs is imported.
"""

import re
from collections.abc import Iterator
from importlib import import_module
from itertools import chain
from typing import NamedTuple

from tlecast.errors import InputError
from tlecast.formats.readers.entry import Entry, Lines, Reading
from tlecast.formats.text.decoding import InputFile, first_lines, short_lines

_MOST_LINES = 1000
"""By choice; Horizons puts a mission's whole history above its table."""
_LINE_CHARS = 2000
"""By choice, enough of a line to know it by."""


class _Format(NamedTuple):
    name: str
    module: str
    signature: str | bytes
    """Text matches at the start of one of the first lines, in any letter case; bytes, anywhere near the start."""
    is_vague: bool = False
    """A title or a cell of a CSV file could match too, so a CSV header counts for more."""


_FORMATS = (
    _Format("u-blox UBX", "receivers.ubx", rb"\xb5\x62\x01(\x07[\x54\x5c]|\x06\x34)\x00"),
    _Format("NovAtel BESTXYZ", "receivers.novatel", rb"\xaa\x44\x12\x1c\xf1\x00"),
    _Format("ILRS CPF", "agencies.cpf", r"H1\s+CPF\s+\d"),
    _Format("Earth Explorer", "agencies.earth_explorer", r"(<.*)?<(\w+:)?Earth_(Explorer|Observation)_File\b"),
    _Format("CCSDS OCM", "ccsds.ocm", r"CCSDS_OCM_VERS|(<.*)?<(\w+:)?ocm\b"),
    _Format("CCSDS OPM or OEM", "ccsds.opm_oem", r"CCSDS_\w+_VERS|\A<(?!OK\b|\s|\w+ +\w+ +\d)"),
    _Format(
        "JPL Horizons vectors",
        "agencies.horizons",
        r"\$\$SOE|Target body name *:|\*{70,}\n(Revised *:|JPL/HORIZONS)"
        r'|(\{.*)?"(result" *: *"(\*{70}|API VERSION)|source" *: *"NASA/JPL Horizons API")',
    ),
    _Format("JSON", "tables.json_states", r"\{|\[\s*($|[{\]])"),
    _Format("SP3", "agencies.sp3", r"#[a-d ][PV ]? ?\d{4}\s+\d+\s+\d+\s+\d+\s+\d+\s.*\n+##"),
    _Format("STK .e", "tools.stk", r"stk\.v\.\d|BEGIN\s+Ephemeris"),
    _Format("Modified ITC", "tools.itc", r"ephemeris_start *:|(UVW|RTN|RSW|RIC|EME2000|J2000)\s+\d{13}\b"),
    _Format("a GMAT report", "tools.gmat", r".*\w\.(A1|TAI|UTC|TT|TDB)(Gregorian|ModJulian)\b"),
    _Format("NovAtel BESTXYZ", "receivers.novatel", r".*(#BESTXYZA,|<BESTXYZ +\w+ +\d)", True),
    _Format("NMEA", "receivers.nmea", r".*\$[A-Z]{2}(GGA|GNS|RMC|ZDA),[\d.]*,", True),
    _Format(
        "a launcher's report in YAML", "launchers.launcher_yaml", r"deployments *:|(- +)?(r_|pos)\w* *: *(\[|$)", True
    ),
    _Format(
        "a launcher's report in text",
        "launchers.launcher_text",
        r"[^:=\n]{0,60}(position|(?<![a-z])[rp]?x(?![a-z]))[^:=\n]{0,40}[:=][ \t]*[\[(]?[ \t]*[-+]?\d",
        True,
    ),
)
READABLE = ", ".join(["CSV", *dict.fromkeys(one.name for one in _FORMATS), "or a recording"])
_TLE_LINE = r"1\s+\w{1,6}\s.*\d{5}\.\d{8}\s+[-+0]?\.\d{8}\s"


def _numbered(file: InputFile, reading: Reading) -> Lines:
    for row in enumerate(file.lines(), 1):
        if not file.ends_in_newline:
            reading.unended_line = row[0]
        yield row


def read_by_content(file: InputFile, reading: Reading) -> Iterator[Entry]:
    for one in _FORMATS:
        if isinstance(one.signature, bytes) and re.search(one.signature, file.head):
            return _entries(one.module, "read_binary", file, reading)
    lines = _numbered(file, reading)
    head = first_lines(lines)
    if not head:
        return iter(())
    if (module := _module_for(head, reading)) is None:
        size = 0
        while size < _MOST_LINES * _LINE_CHARS and len(head) < _MOST_LINES and (row := next(lines, None)):
            head.append(row)
            size += len(row[1])
        module = _module_for(head, reading)
    if module is None:
        raise InputError(
            "unknown_format",
            f"this is none of the formats that can be read: {READABLE}. "
            "If it is a table, name its columns, as in --columns epoch,x_km,y_km,z_km,vx_km_s,vy_km_s,vz_km_s",
        )
    # JSON and XML are often written on one line.
    is_document = module == "tables.json_states" or head[0][1][:_LINE_CHARS].lstrip().startswith(("{", "<"))
    lines = chain(head, lines) if is_document else short_lines(chain(head, lines))
    return _entries(module, "read", lines, reading)


def _entries(module: str, function: str, content: Lines | InputFile, reading: Reading) -> Iterator[Entry]:
    entries: Iterator[Entry] = getattr(import_module(f"tlecast.formats.readers.{module}"), function)(content, reading)
    return entries


def _module_for(head: list[tuple[int, str]], reading: Reading) -> str | None:
    text = "\n".join([*(line[:_LINE_CHARS].strip() for _, line in head), *(reading.columns or ())])

    def shows(signature: str | bytes) -> bool:
        return isinstance(signature, str) and bool(re.search(f"^(?:{signature})", text, re.IGNORECASE | re.MULTILINE))

    if module := next((one.module for one in _FORMATS if not one.is_vague and shows(one.signature)), None):
        return module
    if shows(_TLE_LINE) or (shows(r".*\bMEAN_MOTION\b") and shows(r".*\bRA_OF_ASC_NODE\b")):
        raise InputError("not_states", "it holds TLEs, not states; `tlecast propagate` turns them into states")
    from tlecast.formats.text.cells import header_of

    if reading.columns or any(header_of(number, line) for number, line in head):
        return "tables.csv_states"
    return next((one.module for one in _FORMATS if one.is_vague and shows(one.signature)), None)
