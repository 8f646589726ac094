"""What HTTP may see of the worker."""

from collections.abc import Mapping
from dataclasses import dataclass

from tlecast.config import Config
from tlecast.orbit.state import State
from tlecast.pipeline.record import PackedTle, Record
from tlecast.pointing.choice import Choice, choose
from tlecast.worker.catalog import Catalog
from tlecast.worker.health.journal import Journal


@dataclass
class View:
    """The worker's thread may change a record meanwhile, so each part of one is read once.

    At a reload it replaces `config` and `records`.
    """

    config: Config
    records: Mapping[int, Record]
    journal: Journal
    catalog: Catalog | None = None

    def satellites(self, now_us: int) -> list[tuple[State, PackedTle]]:
        """Those with a TLE, by number: the last input, which names each, and the day's TLE in force."""
        pairs = ((record.evidence.latest, record.days_from(now_us)) for record in list(self.records.values()))
        return sorted(((state, days[0]) for state, days in pairs if state and days), key=lambda pair: pair[0].norad_id)

    def choice(self, norad_id: int, station: str | None, now_us: int) -> Choice | None:
        return choose(self.records[norad_id].schedule(station, now_us), station, now_us)
