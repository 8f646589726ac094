"""CelesTrak's query for element sets, answered from the worker's own."""

from collections.abc import Callable, Iterator

from tlecast.config import designator
from tlecast.errors import InputError, quoted
from tlecast.formats.writers.tle_text import WRITERS, Elements
from tlecast.orbit.state import State
from tlecast.orbit.time import now_us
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


def element_sets(view: View, query: dict[str, str]) -> tuple[str, str] | None:
    """The body and its type; None if no satellite matches. The keys of `query` are in upper case."""
    if unknown := query.keys() - {*_SELECTORS, "FORMAT", "STATION"}:
        raise InputError("bad_query", f"{quoted(min(unknown))} is not one of {', '.join(_SELECTORS)}, FORMAT, STATION")
    if (style := query.get("FORMAT", "TLE").upper()) not in _FORMATS:
        raise InputError("bad_query", f"FORMAT {quoted(style)} is not one of {', '.join(_FORMATS)}")
    writer, content_type = _FORMATS[style]
    station = view.config.station_named(query["STATION"]).name if "STATION" in query else None
    tests = [_test(view, key, query[key]) for key in _SELECTORS if key in query]
    now = now_us()
    chosen = [
        state.norad_id
        for state, held in view.satellites(now)
        if all(test(state) for test in tests) and (writer.startswith("omm") or "needs_alias" not in held.warnings)
    ]
    if not chosen:
        return None
    body = "".join(WRITERS[writer](_sets(view, chosen, station, now)))
    return body.replace("\n", "\r\n") if writer.endswith("le") else body, content_type


def _sets(view: View, norad_ids: list[int], station: str | None, now: int) -> Iterator[Elements]:
    return (choice.elements for norad_id in norad_ids if (choice := view.choice(norad_id, station, now)))


def _test(view: View, key: str, value: str) -> Callable[[State], bool]:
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
    members = {one.norad_id for one in view.config.satellite if group in map(str.lower, one.groups)}
    everyone = not members and (group in ("active", "all") or not any(one.groups for one in view.config.satellite))
    return lambda state: everyone or state.norad_id in members
