"""CelesTrak's query for element sets, answered from the worker's own and from `catalog_file`."""

from collections.abc import Callable, Iterator
from itertools import chain
from typing import NamedTuple

from tlecast.config import Config, designator
from tlecast.errors import InputError, quoted
from tlecast.formats.writers.tle_text import WRITERS, Elements
from tlecast.orbit.state import State
from tlecast.orbit.time import now_us
from tlecast.orbit.tle import LARGEST_NUMBER
from tlecast.worker.catalog import PublicTle
from tlecast.worker.web.view import View

TEXT = "text/plain; charset=utf-8"
_FORMATS = {
    "TLE": ("3le", TEXT),
    "3LE": ("3le", TEXT),
    "2LE": ("2le", TEXT),
    "JSON": ("omm-json", "application/json"),
    "JSON-PRETTY": ("omm-json-pretty", "application/json"),
    "CSV": ("omm-csv", "text/csv; charset=utf-8"),
    "KVN": ("omm-kvn", TEXT),
    "XML": ("omm-xml", "application/xml"),
}
_SELECTORS = ("CATNR", "INTDES", "NAME", "GROUP")


class _Identity(NamedTuple):
    """What the selectors ask of a public satellite, under the names that a `State` has for it."""

    norad_id: int
    alias: int | None
    name: str | None
    cospar_id: str


_Test = Callable[[State | _Identity], bool]


def element_sets(view: View, query: dict[str, str]) -> tuple[str, str] | None:
    """The body and its type; None if no satellite matches. The keys of `query` are in upper case."""
    if unknown := query.keys() - {*_SELECTORS, "FORMAT", "STATION"}:
        raise InputError("bad_query", f"{quoted(min(unknown))} is not one of {', '.join(_SELECTORS)}, FORMAT, STATION")
    if (style := query.get("FORMAT", "TLE").upper()) not in _FORMATS:
        raise InputError("bad_query", f"FORMAT {quoted(style)} is not one of {', '.join(_FORMATS)}")
    writer, content_type = _FORMATS[style]
    station = view.config.station_named(query["STATION"]).name if "STATION" in query else None
    now, is_chosen, takes_omm = now_us(), selection(view.config, query), writer.startswith("omm")
    ours = view.satellites(now)
    chosen = [
        state.norad_id for state, day in ours if is_chosen(state) and (takes_omm or "needs_alias" not in day.warnings)
    ]
    # A tracker that got two TLEs under one number could follow either.
    taken = {number for state, _ in ours for number in (state.norad_id, state.alias)}
    public = [
        one
        for number, one in (view.catalog.tles if view.catalog else {}).items()
        if number not in taken
        and (takes_omm or number <= LARGEST_NUMBER)
        and is_chosen(_Identity(number, None, one.name, one.element_set.cospar_id))
    ]
    if not chosen and not public:
        return None
    body = "".join(WRITERS[writer](chain(_sets(view, chosen, station, now), map(PublicTle.of, public))))
    return body.replace("\n", "\r\n") if writer.endswith("le") else body, content_type


def _sets(view: View, norad_ids: list[int], station: str | None, now: int) -> Iterator[Elements]:
    return (choice.elements for norad_id in norad_ids if (choice := view.choice(norad_id, station, now)))


def selection(config: Config, query: dict[str, str]) -> _Test:
    """Whether a satellite matches every selector of the query."""
    tests = [_test(config, key, query[key]) for key in _SELECTORS if key in query]
    return lambda satellite: all(test(satellite) for test in tests)


def _test(config: Config, key: str, value: str) -> _Test:
    if key == "CATNR":
        if not all(part.strip().isdecimal() and len(part) < 12 for part in value.split(",")):
            raise InputError("bad_query", f"CATNR {quoted(value)} is not a catalogue number")
        numbers = set(map(int, value.split(",")))
        return lambda state: state.norad_id in numbers or state.alias in numbers
    if key == "INTDES":
        piece, launch = designator(value), designator(value + "A")[:8]
        if not launch:
            raise InputError("bad_query", f"INTDES {quoted(value)} is not like 1999-070")
        return lambda state: state.cospar_id == piece if piece else state.cospar_id[:8] == launch
    if key == "NAME":
        return lambda state: value.casefold() in (state.name or "").casefold()
    # Until groups are configured, any of CelesTrak's own serves the whole fleet, so old URLs keep working.
    group = value.lower()
    members = {one.norad_id for one in config.satellite if group in map(str.lower, one.groups)}
    everyone = not members and (group in ("active", "all") or not any(one.groups for one in config.satellite))
    return lambda state: everyone or state.norad_id in members
