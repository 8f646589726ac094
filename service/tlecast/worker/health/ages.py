"""How old each satellite's TLE is, whether its feed has stopped, and the survey of the fleet's troubles."""

import heapq
import time
from collections.abc import Collection, Mapping
from typing import NamedTuple

from tlecast.config import Config
from tlecast.log import Log
from tlecast.messages import Map
from tlecast.orbit.time import SECOND_US
from tlecast.pipeline.record import Record
from tlecast.pipeline.wanted import expiry_us
from tlecast.worker.health.troubles import troubles_of
from tlecast.worker.health.verdict import finding, fleet_findings, gravest_first

LISTED = 50
"""A heartbeat lists no more satellites than this, since a stalled subscriber's queue keeps every one."""
_BUSY_SHARE = 0.01
"""A large fleet is surveyed less often, so that this takes no more of the worker's time."""


class Age(NamedTuple):
    norad_id: int
    age_s: float
    """Since the evidence behind the TLE that is served."""
    silent: bool
    """Nothing of it has been taken for `feed_silence_s`."""
    expired: bool
    held: bool
    """Its last input was held."""


def age_of(record: Record, config: Config, now_us: int) -> Age | None:
    """None for a satellite that has no TLE."""
    if not (days := record.days_from(now_us)):
        return None
    evidence = record.evidence
    return Age(
        record.norad_id,
        (now_us - days[0].evidence_us) / SECOND_US,
        now_us - evidence.heard_us > config.feed_silence_s * SECOND_US,
        now_us > expiry_us(evidence, config),
        record.hold is not None and record.hold.revision == evidence.revision,
    )


class Survey(NamedTuple):
    """The whole fleet at one moment."""

    summary: Map
    """Its keys of the `status` message."""
    troubles: dict[int, tuple[str, ...]]
    """For each satellite that has any, the gravest first."""
    findings: list[Map]


class AgeWatch:
    """Logs when a satellite falls silent, is heard again or expires, and sums the fleet up for the heartbeat."""

    def __init__(self, config: Config, records: Mapping[int, Record], log: Log) -> None:
        self._config, self._records, self._log = config, records, log
        self._silent: set[int] = set()
        self._expired: set[int] = set()
        self._survey = Survey({}, {}, [])
        self._next_s = 0.0

    def survey(self, now_us: int, failing: Collection[int], use_forecast: bool) -> Survey:
        """`failing` are the satellites whose last refinement failed."""
        if (began_s := time.monotonic()) >= self._next_s:
            ages = [age for record in self._records.values() if (age := age_of(record, self._config, now_us))]
            self._log_changes(ages)
            troubles = self._troubles(ages, failing, use_forecast and self._config.refiners > 0, now_us)
            findings = fleet_findings(troubles, self._records, self._config, now_us)
            findings = findings if ages or troubles else [finding("no_tle")]
            self._survey = Survey(self._summary(ages), troubles, findings)
            self._next_s = began_s + min((time.monotonic() - began_s) / _BUSY_SHARE, len(self._records) / 1000)
        return self._survey

    def _log_changes(self, ages: list[Age]) -> None:
        for age in ages:
            norad_id, evidence = age.norad_id, self._records[age.norad_id].evidence
            if age.silent and norad_id not in self._silent:
                self._log.warning("satellite_silent", norad_id=norad_id, age_s=round(age.age_s))
            elif norad_id in self._silent and not age.silent:
                self._log.info("satellite_heard", norad_id=norad_id)
            # What was too old when it came, as in a replay, said so on its own line.
            if age.expired and norad_id not in self._expired and evidence.heard_us <= expiry_us(evidence, self._config):
                self._log.error("tle_expired", norad_id=norad_id, age_s=round(age.age_s), effect="it is still served")
        self._silent = {age.norad_id for age in ages if age.silent}
        self._expired = {age.norad_id for age in ages if age.expired}

    def _summary(self, ages: list[Age]) -> Map:
        worst = heapq.nlargest(LISTED, ages, key=lambda age: (age.held, age.silent, age.expired, age.age_s))
        return {
            "ages": [age._asdict() | {"age_s": round(age.age_s, 1)} for age in worst],
            "silent": len(self._silent),
            "expired": len(self._expired),
            "held": sum(age.held for age in ages),
        }

    def _troubles(
        self, ages: list[Age], failing: Collection[int], can_forecast: bool, now_us: int
    ) -> dict[int, tuple[str, ...]]:
        config, records = self._config, self._records
        # Nothing is expected of a satellite that was reset, unless the configuration names it.
        expected = {norad_id for norad_id, record in records.items() if record.evidence.latest}
        expected.update(config.only or (one.norad_id for one in config.satellite))
        found = {norad_id: {"no_tle"} for norad_id in expected.difference(age.norad_id for age in ages)}
        for age in ages:
            record = records[age.norad_id]
            if age.expired:
                codes = {"expired"}
            else:
                codes = troubles_of(record, record.days_from(now_us)[0], config, can_forecast, now_us)
                if age.silent:
                    codes = codes - {"old"} | {"silent"}
            if age.held:
                codes.add("held")
            if codes:
                found[age.norad_id] = codes
        for norad_id in expected.intersection(failing):
            found[norad_id] = found.get(norad_id, set()) - {"unrefined"} | {"refinement_failed"}
        return {norad_id: gravest_first(codes) for norad_id, codes in found.items()}
