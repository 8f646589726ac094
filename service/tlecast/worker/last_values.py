"""The last message of each topic, for late subscribers and for HTTP.

The worker's thread writes; others only read, and copy a dict in one step before they walk it.
"""

import re
import zlib

import msgspec

from tlecast.messages import Passes, Tle, pass_topic, tle_topic
from tlecast.orbit.time import parse_utc

_decode_tle = msgspec.msgpack.Decoder(Tle).decode
_decode_passes = msgspec.msgpack.Decoder(Passes).decode


class _Window(msgspec.Struct):
    stop: str


class _Windows(msgspec.Struct):
    passes: list[_Window]


_decode_windows = msgspec.msgpack.Decoder(_Windows).decode


class LastValueCache:
    def __init__(self) -> None:
        self._payloads: dict[bytes, bytes] = {}
        self.pass_stops_us: dict[bytes, tuple[int, ...]] = {}

    def put(self, topic: bytes, payload: bytes) -> None:
        if topic.startswith(b"pass."):
            stops_us = tuple(parse_utc(window.stop) for window in _decode_windows(payload).passes)
            # A fleet's passes would be most of the worker's memory.
            self._payloads[topic], self.pass_stops_us[topic] = zlib.compress(payload, 1), stops_us
        else:
            self._payloads[topic] = payload

    def remove(self, norad_id: int) -> list[bytes]:
        topics = self.matching(tle_topic(norad_id)) + self.matching(b"pass.%d." % norad_id)
        for topic in topics:
            self.pass_stops_us.pop(topic, None)
            del self._payloads[topic]
        return topics

    def matching(self, prefix: bytes) -> list[bytes]:
        # One subscription for each of thousands of satellites must not mean thousands of searches.
        if re.fullmatch(rb"tle\.\d+\.|pass\.\d+\.[^.]+\.", prefix):
            return [prefix] if prefix in self._payloads else []
        return [topic for topic in list(self._payloads) if topic.startswith(prefix)]

    def payload(self, topic: bytes) -> bytes | None:
        payload = self._payloads.get(topic)
        return zlib.decompress(payload) if payload and topic.startswith(b"pass.") else payload

    def tle(self, norad_id: int) -> Tle | None:
        payload = self.payload(tle_topic(norad_id))
        return _decode_tle(payload) if payload else None

    def passes(self, norad_id: int, station: str) -> Passes | None:
        payload = self.payload(pass_topic(norad_id, station))
        return _decode_passes(payload) if payload else None
