"""How old each satellite's TLE is, and whether its feed has stopped."""

import heapq
import time
from collections.abc import Mapping
from typing import NamedTuple

from tlecast.config import Config
from tlecast.log import Log
from tlecast.messages import Map
from tlecast.orbit.time import SECOND_US
from tlecast.pipeline.record import Record
from tlecast.pipeline.wanted import expiry_us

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


class AgeWatch:
    """Logs when a satellite falls silent, is heard again or expires, and sums the fleet up for the heartbeat."""

    def __init__(self, config: Config, records: Mapping[int, Record], log: Log) -> None:
        self._config, self._records, self._log = config, records, log
        self._silent: set[int] = set()
        self._expired: set[int] = set()
        self._summary: Map = {}
        self._next_s = 0.0

    def summary(self, now_us: int) -> Map:
        if (began_s := time.monotonic()) >= self._next_s:
            self._survey(now_us)
            self._next_s = began_s + min((time.monotonic() - began_s) / _BUSY_SHARE, len(self._records) / 1000)
        return self._summary

    def _survey(self, now_us: int) -> None:
        ages = [age for record in self._records.values() if (age := age_of(record, self._config, now_us))]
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
        worst = heapq.nlargest(LISTED, ages, key=lambda age: (age.held, age.silent, age.expired, age.age_s))
        self._summary = {
            "ages": [age._asdict() | {"age_s": round(age.age_s, 1)} for age in worst],
            "silent": len(self._silent),
            "expired": len(self._expired),
            "held": sum(age.held for age in ages),
        }
