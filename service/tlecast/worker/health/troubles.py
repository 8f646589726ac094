"""What is wrong with one satellite's TLEs. A sound one is judged by what its record keeps unpacked, which is cheap."""

from tlecast.config import Config
from tlecast.orbit.time import DAY_US, SECOND_US
from tlecast.pipeline.evidence import CLOCK_TOLERANCE_US, Origin, Table
from tlecast.pipeline.record import PackedTle, Plan, Record
from tlecast.pipeline.wanted import source_at
from tlecast.worker.health.explanations import first_at_risk

_DELIVERY_S = 12 * 3600.0
"""By choice, how long after its epoch a state may arrive and still be called fresh."""
_OF_THE_STATE = {
    "far_from_reference": "suspect",
    "suspect_state": "suspect",
    "burn_not_as_planned": "unplanned_orbit",
    "maneuver_suspected": "unplanned_orbit",
}
"""Warnings that cast doubt on all that is made from a state, though only its point TLE may carry them."""
_OF_THE_TLE = _OF_THE_STATE | {
    "unchecked": "unchecked",
    "coasting": "old",
    "forecast_failed": "forecast_failed",
    "table_contradicted": "table_contradicted",
    "poor_fit": "poor_fit",
    "reentry": "reentry",
    "low_perigee": "reentry",
    "iers_out_of_range": "iers_expired",
    "leap_seconds_expired": "iers_expired",
    "needs_alias": "needs_alias",
}
"""The trouble that each warning on the TLE in force stands for. The other warnings need nobody's attention."""


def troubles_of(record: Record, day: PackedTle, config: Config, can_forecast: bool, now_us: int) -> set[str]:
    """The codes, from `verdict.KINDS`, of what is wrong with a satellite whose TLE in force is `day`."""
    source, plan = source_at(record.evidence, now_us), record.plan
    codes = {_OF_THE_TLE[warning] for warning in day.warnings if warning in _OF_THE_TLE}
    if record.point and record.point.warnings and isinstance(source, Origin):
        codes.update(_OF_THE_STATE[warning] for warning in record.point.warnings if warning in _OF_THE_STATE)
    if now_us > day.stop_us:
        codes.add("past_window")
    if now_us - day.evidence_us > (config.feed_silence_s + _DELIVERY_S) * SECOND_US:
        codes.add("old")
    if _is_stale_table(record, day, "old" in codes, config, now_us):
        codes = codes - {"old"} | {"stale_table"}
    if not can_forecast and not (plan and isinstance(source, Table)):
        codes.add("no_forecast")
    if config.refiners and (plan is None or _is_behind(plan, record, config, now_us)):
        codes.add("unrefined")
    if plan is None:
        # A fit that did not settle still has a true bound. A point TLE has none.
        if "not_converged" in day.warnings:
            codes.add("poor_fit")
        return codes
    if now_us < plan.made.start_us - CLOCK_TOLERANCE_US:
        codes.add("before_window")
    for passes in plan.passes.values():
        if now_us < passes.outside_beam_until_us:
            codes.add("outside_beam")
    return codes


def _is_stale_table(record: Record, day: PackedTle, is_old: bool, config: Config, now_us: int) -> bool:
    """A table is stale once the next is overdue, or sooner if it is a day old and puts a pass at risk."""
    if not (is_old or now_us - day.evidence_us > DAY_US) or day.message.kind != "ephemeris":
        return False
    return is_old or first_at_risk(record, config, now_us) is not None


def _is_behind(plan: Plan, record: Record, config: Config, now_us: int) -> bool:
    """Whether a schedule lacks the next 24 hours, a station, or evidence that it has had ample time to take in."""
    made, evidence = plan.made, record.evidence
    if made.stop_us < now_us + DAY_US or made.stations != config.station:
        return True
    return made.revision != evidence.revision and now_us - evidence.heard_us > 2 * config.refine_timeout_s * SECOND_US
