"""What a finding says of one satellite: which input or pass it is about, and what to do."""

import math
from typing import NamedTuple

from tlecast.config import Config
from tlecast.orbit.time import HOUR_US
from tlecast.pipeline.record import Record
from tlecast.worker.pass_list import ComingPass, passes_of
from tlecast.worker.resets import with_data_dir

_AT_RISK_M = 1000.0
"""At a station whose beam is not known: the miss of a day's TLE, which a beam of a degree still holds."""
_REMEDIES = {
    "during": "tlecast track follows it. Have any other tracker fetch its TLE again then.",
    "burn": "A state from after the burn will narrow it; until then, be ready to search.",
    "table": "Send a newer table or a state, or be ready to search.",
    "state": "Send a newer state, or be ready to search.",
}
"""For a pass that may leave the beam, by the first of these words that its `cause` has."""


class Explanation(NamedTuple):
    subject: str = ""
    """It follows the satellite's name."""
    advice: str = ""
    """If it is empty, the general advice for the finding holds."""


def explain(code: str, record: Record, config: Config, now_us: int) -> Explanation:
    if code == "held" and (hold := record.hold):
        subject = "" if hold.state_id is None else f"in {hold.state_id}"
        return Explanation(subject, _sentence(with_data_dir(hold.message, config)))
    if code == "suspect" and (point := record.point) and (message := point.message.message):
        return Explanation(advice=f"{_sentence(message)} Correct the feed, or the `reference_tle` if that is wrong.")
    if code == "expired":
        retire = f"take it out of the configuration, and run `tlecast reset {record.norad_id}`"
        return Explanation(advice=with_data_dir(f"Send a new state. If the satellite has retired, {retire}.", config))
    if code == "outside_beam" and (wide := [one for one in passes_of([record], now_us) if one.outside_beam]):
        return _outside_beam(wide, config)
    if code == "stale_table" and (days := record.days_from(now_us)):
        hours = (now_us - days[0].evidence_us) / HOUR_US
        age = f"{hours:.0f} hours" if hours < 48 else f"{hours / 24:.1f} days"
        if first := first_at_risk(record, config, now_us):
            return Explanation(f"({age} old; the first pass at risk is {_where(first)})")
        return Explanation(f"({age} old; no pass in the schedule is at risk yet)")
    return Explanation()


def first_at_risk(record: Record, config: Config, now_us: int) -> ComingPass | None:
    """The first pass that may leave the beam or, where the beam is not known, that has a wide bound."""
    with_beam = {station.name for station in config.station if station.beam_width_deg}
    for one in passes_of([record], now_us):
        if one.outside_beam or (one.station not in with_beam and (one.error_bound_m or math.inf) > _AT_RISK_M):
            return one
    return None


def _outside_beam(wide: list[ComingPass], config: Config) -> Explanation:
    first, cause = wide[0], wide[0].cause or ""
    half_deg = next((one.beam_width_deg or 0.0 for one in config.station if one.name == first.station), 0.0) / 2
    sentences = [f"Its bound is {first.error_bound_deg or 0.0:.3g} deg, and half of the beam is {half_deg:g} deg."]
    if cause:
        sentences.append(f"The cause is {cause}.")
    sentences.append(next((remedy for word, remedy in _REMEDIES.items() if word in cause), "Be ready to search."))
    if len(wide) > 1:
        sentences.append(f"{len(wide) - 1} later pass{'es' if len(wide) > 2 else ''} may leave the beam too.")
    return Explanation(_where(first), " ".join(sentences))


def _where(one: ComingPass) -> str:
    return f"over {one.station} at {one.aos[:16].replace('T', ' ')} UTC"


def _sentence(text: str) -> str:
    return f"{text[:1].upper()}{text[1:].rstrip('.')}."
