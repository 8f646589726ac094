"""The verdict: whether the antennas can trust what they are given. The page, `status` and the metrics all show it."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import Literal, NamedTuple

from tlecast.config import Config
from tlecast.messages import Map
from tlecast.pipeline.record import Record
from tlecast.worker.health.explanations import Explanation, explain

Level = Literal["ok", "warning", "critical"]
LEVELS: tuple[Level, ...] = ("ok", "warning", "critical")
"""Each at the index that is its exit status for Nagios."""
ALL_IS_WELL = "All is well"
_NAMED = 3
"""As many satellites as one line has room to name."""


class Kind(NamedTuple):
    level: Level
    title: str
    advice: str


KINDS = {
    "stalled": Kind("critical", "The worker has stalled", "Its heartbeat has stopped. Read the log, and restart it."),
    "expired": Kind("critical", "TLE expired", "Send a new state."),
    "past_window": Kind("critical", "TLE past its window", "No later one is ready. Check the log and the clock."),
    "suspect": Kind("critical", "TLE from a suspect state", "Check the feed's frame, time scale and number."),
    "held": Kind("critical", "State held", "The antenna stays on the known orbit. Send the corrected state."),
    "refinement_failed": Kind("critical", "Refinement failing", "It is tried again. The log has the cause."),
    "feed_silent": Kind("critical", "The feed is silent", "Nothing has been taken for `feed_silence_s`."),
    "store_failing": Kind("critical", "The store is failing", "A restart now would lose the newest states."),
    "unchecked": Kind("warning", "TLE from an unchecked input", "The log says why. Check it, or send a newer one."),
    "outside_beam": Kind("warning", "A pass may leave the beam", "Be ready to search."),
    "stale_table": Kind("warning", "Stale table", "Send a newer table, or a state."),
    "unreadable_file": Kind("warning", "File not read", "Correct the file, or take it out of the watched folder."),
    "table_contradicted": Kind("warning", "A state contradicts the table", "The state counts. Send a new table."),
    "unplanned_orbit": Kind("warning", "Unplanned change of orbit", "The next state that agrees will confirm it."),
    "no_tle": Kind("warning", "No TLE yet", "Send a state or a table. A table takes some seconds to fit."),
    "before_window": Kind("warning", "TLE not valid yet", "Nothing covers the present. Check the clock."),
    "silent": Kind("warning", "No recent input", "The schedule coasts, and its bounds grow."),
    "old": Kind("warning", "TLE from old evidence", "What the feed sends is out of date when it arrives."),
    "forecast_failed": Kind("warning", "Forecast failed", "A fit to past states is served. The log has the cause."),
    "no_forecast": Kind("warning", "No forecast", "Install the forecast extra, and turn `forecast` and `refiners` on."),
    "unrefined": Kind("warning", "Waiting for refinement", "If this lasts, raise `refiners`."),
    "poor_fit": Kind("warning", "No TLE fits well", "Check the states or the table for this orbit."),
    "reentry": Kind("warning", "Near re-entry", "TLEs go out of date within hours."),
    "iers_expired": Kind("warning", "IERS tables out of date", "Renew them or astropy-iers-data, and restart."),
    "needs_alias": Kind("warning", "Number too long for a TLE", "Give it an `alias`, reload, and send a state."),
    "reload_failed": Kind("warning", "Configuration refused", "The old one stays. Correct the file, and reload."),
    "restart_needed": Kind("warning", "Settings wait for a restart", "Restart the worker between two passes."),
    "catalog_unusable": Kind("warning", "Catalogue file not read", "The last good TLEs stay. Fetch the file again."),
    "feed_down": Kind("warning", "Feed not connected", "Check that it runs, and that the keys match."),
    "rejects": Kind("warning", "Input rejected in the last ten minutes", "The log has each cause."),
}
"""Everything that can be wrong, the gravest first."""
_RANKS = {code: rank for rank, code in enumerate(KINDS)}


def gravest_first(codes: Iterable[str]) -> tuple[str, ...]:
    return tuple(sorted(codes, key=_RANKS.__getitem__))


def rank_of(codes: Sequence[str]) -> int:
    """Where a satellite with these troubles stands in a list that begins with the worst off."""
    return _RANKS[codes[0]] if codes else len(_RANKS)


def finding(
    code: str, subject: str = "", count: int = 1, norad_ids: Sequence[int] = (), advice: str = "", cause: str = ""
) -> Map:
    """`advice` replaces that of its kind, and `cause` goes before it."""
    kind = KINDS[code]
    return {
        "code": code,
        "level": kind.level,
        "text": f"{kind.title}: {subject}" if subject else kind.title,
        "advice": (f"{cause.rstrip('.')}. " if cause else "") + (advice or kind.advice),
        "count": count,
        "norad_ids": list(norad_ids),
    }


def fleet_findings(
    troubles: Mapping[int, Sequence[str]], records: Mapping[int, Record], config: Config, now_us: int
) -> list[Map]:
    """One finding for each kind of trouble. It names the first satellites that have it, and advises on the first."""
    by_code = defaultdict(list)
    for norad_id, codes in troubles.items():
        for code in codes:
            by_code[code].append(norad_id)
    findings = []
    for code, norad_ids in by_code.items():
        named = sorted(norad_ids)[:_NAMED]
        names = [_name_of(norad_id, records, config) for norad_id in named]
        told = [explain(code, records[one], config, now_us) if one in records else Explanation() for one in named]
        subject = ", ".join(f"{name} {one.subject}".rstrip() for name, one in zip(names, told, strict=True))
        if len(norad_ids) > len(named):
            subject += f" and {len(norad_ids) - len(named):,} more"
        advice = f"For {names[0]}: {told[0].advice}" if told[0].advice and len(named) > 1 else told[0].advice
        findings.append(finding(code, subject, len(norad_ids), named, advice))
    return findings


def _name_of(norad_id: int, records: Mapping[int, Record], config: Config) -> str:
    known = records[norad_id].evidence.latest if norad_id in records else None
    named = known or next((one for one in config.satellite if one.norad_id == norad_id), None)
    return (named.name if named else None) or str(norad_id)


def worker_findings(status: Map) -> list[Map]:
    """What is wrong with the worker as a whole, by the other keys of its `status` message."""
    findings = []
    if status["feed_silent"]:
        findings.append(finding("feed_silent"))
    if status["store"] != "ok":
        findings.append(finding("store_failing", status["store"]))
    if down := [feed["endpoint"] for feed in status["feeds"] if feed["state"] != "connected"]:
        findings.append(finding("feed_down", ", ".join(down), len(down)))
    return findings


def verdict_of(findings: Iterable[Map]) -> Map:
    ordered = sorted(findings, key=lambda one: _RANKS[one["code"]])
    return {
        "level": ordered[0]["level"] if ordered else "ok",
        "summary": "; ".join(one["text"] for one in ordered) or ALL_IS_WELL,
        "findings": ordered,
    }
