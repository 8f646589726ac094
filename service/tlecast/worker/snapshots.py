"""The last message of each topic, which a new subscriber is owed."""

import re
from collections.abc import Iterator, Mapping
from itertools import islice

from tlecast.messages import pass_topic, tle_topic
from tlecast.pipeline.record import Record

_CHUNK = 200
"""Late subscribers are served this many at a time, between the states, at a pace that lets them keep up."""


class Snapshots:
    def __init__(self) -> None:
        self._owed: dict[bytes, tuple[int, str | None]] = {}

    def __bool__(self) -> bool:
        return bool(self._owed)

    def owe(self, prefix: bytes, records: Mapping[int, Record]) -> None:
        # One subscription for each of thousands of satellites must not mean thousands of searches.
        if named := re.match(rb"(?:tle|pass)\.(\d{1,9})\.", prefix):
            matching = [records[int(named[1])]] if int(named[1]) in records else []
        else:
            matching = list(records.values()) if prefix[:1] in (b"", b"t", b"p") else []
        for record in matching:
            norad_id = record.norad_id
            for station in (None, *(record.plan.passes if record.plan else ())):
                topic = pass_topic(norad_id, station) if station else tle_topic(norad_id)
                if topic.startswith(prefix):
                    self._owed[topic] = norad_id, station

    def take_some(self, records: Mapping[int, Record]) -> Iterator[tuple[bytes, bytes]]:
        """The next few topics with their messages, as these stand now."""
        for topic, (norad_id, station) in list(islice(self._owed.items(), _CHUNK)):
            del self._owed[topic]
            record = records[norad_id]
            if station is None and record.last_tle:
                yield topic, record.last_tle
            elif station and record.plan and station in record.plan.passes:
                yield topic, record.plan.passes[station].payload
