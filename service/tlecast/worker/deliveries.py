"""The worker's side of a watched folder: what it has had from one already, and which files could not be read."""

from collections.abc import Iterable, Mapping

import msgspec

from tlecast.intake.message import Intake
from tlecast.log import Log
from tlecast.messages import MAX_MESSAGE_BYTES, Delivery, Map, Reject, Unreadable
from tlecast.orbit.state import Ephemeris, State
from tlecast.pipeline.record import Record
from tlecast.worker.health.verdict import finding


class _Envelope(msgspec.Struct):
    """The keys that a watcher adds to the feed."""

    delivery: Delivery | None = None
    type: object = None


_ENVELOPE, _UNREADABLE = msgspec.msgpack.Decoder(_Envelope), msgspec.msgpack.Decoder(Unreadable)


def _from_watcher(frames: list[bytes]) -> Delivery | Unreadable | None:
    """The search for a word spares every other feed a second decoding."""
    payload = frames[-1]
    if len(payload) > MAX_MESSAGE_BYTES or not (b"delivery" in payload or b"unreadable" in payload):
        return None
    try:
        envelope = _ENVELOPE.decode(payload)
        return _UNREADABLE.decode(payload) if envelope.type == "unreadable" else envelope.delivery
    except (msgspec.MsgspecError, ValueError, RecursionError):
        return None  # the intake says what is wrong with it


class Deliveries:
    """A watcher cannot know what a worker has, so it offers its files again to each one that connects."""

    def __init__(self, log: Log) -> None:
        self._log = log
        self._unreadable: dict[str, Unreadable] = {}

    def read(
        self, arrivals: Iterable[tuple[str, list[bytes]]], intake: Intake, records: Mapping[int, Record]
    ) -> tuple[list[State | Ephemeris | Reject], dict[int, int]]:
        """The inputs that are new to this worker, and the last serial of each satellite that a watcher sent."""
        inputs: list[State | Ephemeris | Reject] = []
        serials: dict[int, int] = {}
        for feed, frames in arrivals:
            if isinstance(added := _from_watcher(frames), Unreadable):
                self._note(feed, added)
                continue
            given = intake.read_frames(frames)
            if added and (norad_id := (given.head if isinstance(given, Ephemeris) else given).norad_id):
                had = serials.get(norad_id, records[norad_id].delivered if norad_id in records else 0)
                if added.again and added.serial <= had:
                    continue
                serials[norad_id] = max(added.serial, had)
            inputs.append(given)
        return inputs, serials

    def _note(self, feed: str, report: Unreadable) -> None:
        known = self._unreadable[feed].files if feed in self._unreadable else {}
        for file, cause in report.files.items():
            if known.get(file) != cause:
                self._log.warning("unreadable_file", file=file, cause=cause)
        self._unreadable[feed] = report

    def forget(self, feed: str) -> None:
        """The feed's sender has gone. The next one tells of its own files."""
        self._unreadable.pop(feed, None)

    def findings(self) -> list[Map]:
        files = {file: cause for report in self._unreadable.values() for file, cause in report.files.items()}
        if not files:
            return []
        count = sum(report.count for report in self._unreadable.values())
        subject = ", ".join(files) + (f" and {count - len(files):,} more" if count > len(files) else "")
        return [finding("unreadable_file", subject, count, cause=next(iter(files.values())))]
