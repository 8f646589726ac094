"""What HTTP may see of the worker."""

from collections.abc import Mapping
from dataclasses import dataclass

from tlecast.config import Config
from tlecast.orbit.state import State
from tlecast.pipeline.record import InForce, Record
from tlecast.worker.journal import Journal
from tlecast.worker.last_values import LastValueCache


@dataclass(frozen=True)
class View:
    config: Config
    records: Mapping[int, Record]
    last_values: LastValueCache
    journal: Journal

    def satellites(self) -> list[tuple[State, InForce]]:
        """Those with a TLE, by number. The worker may change a record meanwhile, so each part is read once."""
        pairs = ((record.state, record.in_force) for record in list(self.records.values()))
        return sorted(((state, held) for state, held in pairs if state and held), key=lambda pair: pair[0].norad_id)
