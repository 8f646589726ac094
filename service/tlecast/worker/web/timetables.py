"""The coming passes for a spreadsheet, and for a calendar in the format of RFC 5545."""

import csv
import io
import math
import re
import threading
from collections.abc import Iterator

from tlecast.errors import InputError, quoted
from tlecast.orbit.time import HOUR_US, MINUTE_US, iso, parse_utc
from tlecast.worker.pass_list import ComingPass, passes_of
from tlecast.worker.web.celestrak import selection
from tlecast.worker.web.view import View

_KEYS = ("STATION", "CATNR", "GROUP")
_LINE_OCTETS = 75
"""Section 3.1."""
_SAME_PASS_US = 20 * MINUTE_US
"""More than a burn moves a pass, and less than half of the time to the next revolution's."""


def chosen_passes(view: View, query: dict[str, str], now_us: int) -> list[ComingPass]:
    """The keys of `query` are in upper case."""
    if unknown := query.keys() - set(_KEYS):
        raise InputError("bad_query", f"{quoted(min(unknown))} is not one of {', '.join(_KEYS)}")
    station = view.config.station_named(query["STATION"]).name if "STATION" in query else None
    is_chosen = selection(view.config, query)
    records = [one for one in list(view.records.values()) if (state := one.evidence.latest) and is_chosen(state)]
    return [one for one in passes_of(records, now_us) if station in (None, one.station)]


def spreadsheet(passes: list[ComingPass]) -> str:
    writer = csv.writer(text := io.StringIO())
    writer.writerow(ComingPass.__struct_fields__)
    for one in passes:
        writer.writerow((
            one.norad_id, _as_text(one.name), _as_text(one.station), one.aos, one.los, round(one.max_elevation_deg, 2),
            one.error_bound_m, one.error_bound_deg, str(one.outside_beam).lower(), _as_text(one.cause),
        ))  # fmt: skip
    return text.getvalue()


def _as_text(cell: str | None) -> str | None:
    """A spreadsheet would run a cell that starts like a formula. In some countries a semicolon starts a cell too."""
    return cell and re.sub(r"(^|;)(?=[\s\"]*[=+\-@])", r"\1'", cell)


class Calendar:
    """It remembers the passes that it has named, so that each keeps its UID when its times move."""

    def __init__(self) -> None:
        self._named: dict[tuple[int, str], dict[str, tuple[int, int]]] = {}
        self._lock = threading.Lock()

    def text(self, passes: list[ComingPass], now_us: int) -> str:
        lines = ["BEGIN:VCALENDAR", "VERSION:2.0", "PRODID:-//tlecast//passes//EN", "X-WR-CALNAME:Satellite passes"]
        for one, uid in zip(passes, self._uids(passes), strict=True):
            lines += _event(one, uid, now_us)
        return "".join(map(_folded, [*lines, "END:VCALENDAR"]))

    def _uids(self, passes: list[ComingPass]) -> list[str]:
        named: dict[tuple[int, str], dict[str, tuple[int, int]]] = {}
        uids = []
        with self._lock:
            for one in passes:
                key, span_us = (one.norad_id, one.station), (parse_utc(one.aos), parse_utc(one.los))
                before, given = self._named.get(key, {}), named.setdefault(key, {})
                gaps_us = {uid: _gap_us(span_us, other_us) for uid, other_us in before.items() if uid not in given}
                uid = min(gaps_us, key=gaps_us.__getitem__, default="")
                if gaps_us.get(uid, math.inf) > _SAME_PASS_US:
                    # By the hour of its AOS, so that a restarted worker nearly always gives the same one.
                    uid = f"{one.norad_id}-{one.station}-{_stamp(iso(span_us[0] // HOUR_US * HOUR_US))}@tlecast"
                    while uid in given or uid in before:
                        uid = uid.replace("@", "+@")
                given[uid] = span_us
                uids.append(uid)
            self._named |= named
        return uids


def _gap_us(span_us: tuple[int, int], other_us: tuple[int, int]) -> int:
    """Below zero where they overlap."""
    return max(span_us[0], other_us[0]) - min(span_us[1], other_us[1])


def _event(one: ComingPass, uid: str, now_us: int) -> Iterator[str]:
    summary = f"{one.name or one.norad_id} over {one.station}, {one.max_elevation_deg:.0f} deg"
    bound = "not known" if one.error_bound_m is None else f"{math.ceil(one.error_bound_m):,} m"
    description = f"Satellite {one.norad_id}. The error bound is {bound}."
    if one.outside_beam:
        summary += ", may leave the beam"
        description += f" The cause is {one.cause}." if one.cause else ""
    yield from ("BEGIN:VEVENT", f"UID:{uid}", f"DTSTAMP:{_stamp(iso(now_us))}")
    yield from (f"DTSTART:{_stamp(one.aos)}", f"DTEND:{_stamp(iso(parse_utc(one.los) + 999_999))}")
    yield from (f"SUMMARY:{_escaped(summary)}", f"LOCATION:{one.station}", f"DESCRIPTION:{_escaped(description)}")
    yield from ("TRANSP:TRANSPARENT", "END:VEVENT")


def _stamp(time: str) -> str:
    return re.sub("[-:]", "", time[:19]) + "Z"


def _escaped(text: str) -> str:
    """Section 3.3.11. The intake has taken line breaks out of names."""
    return re.sub(r"([\\;,])", r"\\\1", text)


def _folded(line: str) -> str:
    """A long line goes on after a blank, and is never cut inside a letter."""
    pieces = []
    while len(line.encode()) > _LINE_OCTETS:
        pieces.append(piece := line.encode()[:_LINE_OCTETS].decode(errors="ignore"))
        line = " " + line[len(piece) :]
    return "\r\n".join([*pieces, line, ""])
