"""TLEs as text: element lines, and OMM in the four layouts that CelesTrak serves."""

import csv
import io
from collections.abc import Callable, Iterable, Iterator
from html import escape
from typing import Protocol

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


def _sections(omm: Map) -> tuple[Map, Map, Map, Map]:
    metadata = {key: omm[key] for key in ("OBJECT_NAME", "OBJECT_ID")}
    metadata |= {"CENTER_NAME": "EARTH", "REF_FRAME": "TEME", "TIME_SYSTEM": "UTC"}
    return (
        {"CREATION_DATE": iso(now_us()), "ORIGINATOR": "tlecast"},
        metadata | {"MEAN_ELEMENT_THEORY": _THEORIES[omm["EPHEMERIS_TYPE"]]},
        {key: omm[key] for key in _MEAN_ELEMENTS},
        {key: omm[key] for key in _TLE_PARAMETERS},
    )


def _kvn(sets: Iterable[Elements]) -> Iterator[str]:
    for one in sets:
        yield "CCSDS_OMM_VERS = 2.0\n"
        for section in _sections(one.omm):
            width = max(map(len, section))
            yield "".join(f"{key:<{width}} = {value}\n" for key, value in section.items()) + "\n"


def _xml(sets: Iterable[Elements]) -> Iterator[str]:
    yield '<?xml version="1.0" encoding="UTF-8"?>\n<ndm>\n'
    for one in sets:
        header, metadata, elements, parameters = (
            "".join(f"<{key}>{escape(str(value), quote=False)}</{key}>" for key, value in section.items())
            for section in _sections(one.omm)
        )
        yield (
            f'<omm id="CCSDS_OMM_VERS" version="2.0"><header>{header}</header><body><segment>'
            f"<metadata>{metadata}</metadata><data><meanElements>{elements}</meanElements>"
            f"<tleParameters>{parameters}</tleParameters></data></segment></body></omm>\n"
        )
    yield "</ndm>\n"


WRITERS: dict[str, Callable[[Iterable[Elements]], Iterator[str]]] = {
    "3le": _3le, "2le": _2le, "omm-json": _json, "omm-csv": _csv, "omm-kvn": _kvn, "omm-xml": _xml,
}  # fmt: skip
