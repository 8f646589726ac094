"""TLEs as text: element lines, and OMM in the layouts that CelesTrak serves.

KVN and XML also keep the rules of CCSDS 502.0-B-3, whose sections the comments cite.
"""

import csv
import io
import os
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from html import escape
from pathlib import Path
from typing import Protocol

import msgspec
import numpy as np

from tlecast.messages import Map, to_json
from tlecast.orbit.time import iso, now_us
from tlecast.orbit.tle import title_line

_MEAN_ELEMENTS = (
    "EPOCH", "MEAN_MOTION", "ECCENTRICITY", "INCLINATION", "RA_OF_ASC_NODE", "ARG_OF_PERICENTER", "MEAN_ANOMALY",
)  # fmt: skip
_TLE_PARAMETERS = (
    "EPHEMERIS_TYPE", "CLASSIFICATION_TYPE", "NORAD_CAT_ID", "ELEMENT_SET_NO", "REV_AT_EPOCH", "BSTAR",
    "MEAN_MOTION_DOT", "MEAN_MOTION_DDOT",
)  # fmt: skip
_THEORIES = {0: "SGP4", 1: "SGP", 4: "SGP8"}
_ANGLES = ("RA_OF_ASC_NODE", "ARG_OF_PERICENTER", "MEAN_ANOMALY")
_MOST_DIGITS = 16
"""In a number (7.5.6 and 7.5.7). Python prints up to 17."""
_LONGEST_KVN_LINE = 254
"""7.3.2."""
_PLAIN_LETTERS = str.maketrans(
    {"ß": "ss", "Æ": "AE", "æ": "ae", "Œ": "OE", "œ": "oe", "Ø": "O", "ø": "o", "Ł": "L", "ł": "l", "Đ": "D", "đ": "d"}
    | {"\N{LATIN SMALL LETTER DOTLESS I}": "i"}
)
"""Latin letters that Unicode does not split into a plain letter and a mark."""
_XML_DECLARATION = '<?xml version="1.0" encoding="UTF-8"?>\n'
_XML_SCHEMA = (
    ' xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance"'
    ' xsi:noNamespaceSchemaLocation="https://sanaregistry.org/r/ndmxml_unqualified/ndmxml-2.0.0-master-2.0.xsd"'
)
"""For the root element, as CelesTrak writes it."""


class Elements(Protocol):
    """A `Tle` or a `Pass`."""

    line1: str | None
    line2: str | None
    omm: Map


def three_lines(one: Elements) -> str:
    return f"{title_line(one.omm['OBJECT_NAME'], one.omm['NORAD_CAT_ID'])}\n{one.line1}\n{one.line2}\n"


def _3le(sets: Iterable[Elements]) -> Iterator[str]:
    return (three_lines(one) for one in sets if one.line1)


def _2le(sets: Iterable[Elements]) -> Iterator[str]:
    return (f"{one.line1}\n{one.line2}\n" for one in sets if one.line1)


def _json(sets: Iterable[Elements]) -> Iterator[str]:
    lead = "["
    for one in sets:
        yield lead + to_json(one.omm).decode()
        lead = ","
    yield "[]\n" if lead == "[" else "]\n"


def _pretty_json(sets: Iterable[Elements]) -> Iterator[str]:
    lead = "[\n"
    for one in sets:
        indented = msgspec.json.format(to_json([one.omm]), indent=4).decode()
        yield lead + indented.removeprefix("[\n").removesuffix("\n]")
        lead = ",\n"
    yield "[]\n" if lead == "[\n" else "\n]\n"


def _csv(sets: Iterable[Elements]) -> Iterator[str]:
    columns = ("OBJECT_NAME", "OBJECT_ID", *_MEAN_ELEMENTS, *_TLE_PARAMETERS)
    yield ",".join(columns) + "\n"
    for one in sets:
        # A spreadsheet would run a name that starts like a formula, and SatDump splits at every comma.
        name = one.omm["OBJECT_NAME"].replace(",", " ")
        row = io.StringIO()
        cells = ["'" + name if name[0] in "=+-@" else name, *(one.omm[key] for key in columns[1:])]
        csv.writer(row, lineterminator="\n").writerow(cells)
        yield row.getvalue()


def _ccsds_value(key: str, value: object) -> str:
    if not isinstance(value, float):
        return str(value)
    rounded = float(f"{value:.{_MOST_DIGITS - 1}e}")
    # The schema's angles stop short of a full turn.
    rounded = rounded % 360.0 if key in _ANGLES else rounded
    if "e" not in (text := repr(rounded)) and sum(map(str.isdigit, text)) <= _MOST_DIGITS:
        return text
    # The mantissa has one digit before its point, and at least one after it (7.5.7).
    return np.format_float_scientific(rounded, _MOST_DIGITS - 1, trim="0")


def _sections(omm: Map) -> list[dict[str, str]]:
    """The header, the metadata, the mean elements and the TLE's parameters."""
    metadata = {key: omm[key] for key in ("OBJECT_NAME", "OBJECT_ID")}
    metadata |= {"CENTER_NAME": "EARTH", "REF_FRAME": "TEME", "TIME_SYSTEM": "UTC"}
    return [
        {"CREATION_DATE": iso(now_us()), "ORIGINATOR": omm.get("ORIGINATOR", "tlecast")},
        metadata | {"MEAN_ELEMENT_THEORY": _THEORIES[omm["EPHEMERIS_TYPE"]]},
        {key: _ccsds_value(key, omm[key]) for key in _MEAN_ELEMENTS},
        {key: _ccsds_value(key, omm[key]) for key in _TLE_PARAMETERS},
    ]


def kvn_name(name: str, norad_id: int) -> str:
    """The name in printable ASCII (7.3.4): without its accents or, if it is in another script, the number."""
    letters = unicodedata.normalize("NFKD", name.translate(_PLAIN_LETTERS))
    plain = "".join("-" if unicodedata.category(c) == "Pd" else c for c in letters if not unicodedata.combining(c))
    # What is left of a name in another script, such as "-3", could be another satellite's too.
    if any(c.isalpha() and not c.isascii() for c in plain):
        plain = ""
    # Readers take square brackets for units (7.7.1).
    plain = re.sub(r"[^ -~]", " ", plain).replace("[", "(").replace("]", ")")
    return " ".join(plain.split()) or f"NORAD {norad_id}"


def _kvn(sets: Iterable[Elements]) -> Iterator[str]:
    for one in sets:
        yield "CCSDS_OMM_VERS = 2.0\n"
        for section in _sections(one.omm | {"OBJECT_NAME": kvn_name(one.omm["OBJECT_NAME"], one.omm["NORAD_CAT_ID"])}):
            width = max(map(len, section))
            lines = (f"{key:<{width}} = {value}"[:_LONGEST_KVN_LINE] for key, value in section.items())
            yield "\n".join(lines) + "\n\n"


def _omm_element(omm: Map, attributes: str = "") -> str:
    header, metadata, elements, parameters = (
        "".join(f"<{key}>{escape(value, quote=False)}</{key}>" for key, value in section.items())
        for section in _sections(omm)
    )
    element = (
        f'<omm{attributes} id="CCSDS_OMM_VERS" version="2.0"><header>{header}</header><body><segment>'
        f"<metadata>{metadata}</metadata><data><meanElements>{elements}</meanElements>"
        f"<tleParameters>{parameters}</tleParameters></data></segment></body></omm>\n"
    )
    # Character references keep the declared encoding true, whatever that of standard output is.
    return element.encode("ascii", "xmlcharrefreplace").decode()


def _xml(sets: Iterable[Elements]) -> Iterator[str]:
    yield f"{_XML_DECLARATION}<ndm{_XML_SCHEMA}>\n"
    yield from (_omm_element(one.omm) for one in sets)
    yield "</ndm>\n"


WRITERS: dict[str, Callable[[Iterable[Elements]], Iterator[str]]] = {
    "3le": _3le, "2le": _2le, "omm-json": _json, "omm-json-pretty": _pretty_json, "omm-csv": _csv, "omm-kvn": _kvn,
    "omm-xml": _xml,
}  # fmt: skip
SUFFIXES = {
    "3le": ".tle", "2le": ".tle", "omm-json": ".json", "omm-json-pretty": ".json", "omm-csv": ".csv", "omm-kvn": ".omm",
    "omm-xml": ".xml",
}  # fmt: skip


def write_each(sets: Iterable[Elements], style: str, folder: Path) -> Iterator[Path]:
    """Write a file for each element set, and yield its path. A strict reader takes one OMM from a file.

    The name is the catalogue number and the epoch, so it holds no user's text. A second set with both the
    same gets a count. Each file appears whole, and replaces one of its name from an earlier run.
    """
    written: Counter[str] = Counter()
    for one in sets:
        # Alone in its file an OMM is the root, with no list around it.
        parts = [_XML_DECLARATION, _omm_element(one.omm, _XML_SCHEMA)] if style == "omm-xml" else WRITERS[style]([one])
        if not (text := "".join(parts)):
            continue
        stem = f"{int(one.omm['NORAD_CAT_ID'])}_{re.sub(r'[^0-9T]', '', one.omm['EPOCH'].partition('.')[0])}Z"
        written[stem] += 1
        count = f"_{written[stem]}" if written[stem] > 1 else ""
        folder.mkdir(parents=True, exist_ok=True)
        path = folder / f"{stem}{count}{SUFFIXES[style]}"
        draft = folder / f".{path.name}.{os.getpid()}"
        try:
            draft.write_bytes(text.encode())
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)
        yield path
