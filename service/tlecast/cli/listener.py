"""The link to the worker that `subscribe` and `track` share. It logs whatever an antenna's operator must know."""

import time
from argparse import Namespace

from tlecast.config import Config
from tlecast.log import Log
from tlecast.messages import Map
from tlecast.orbit.time import MINUTE_US, iso, now_us
from tlecast.transport.keys import Keys
from tlecast.transport.names import reachable
from tlecast_clients.holdings import is_reset, parse
from tlecast_clients.subscriber import Subscriber

_SNAPSHOT_WAIT_S = 2.0
"""A worker that has a satellite sends its TLE to a new subscriber well within this."""
_GRACE_US = MINUTE_US
"""A worker that has just started, or whose clock has stepped, has the next TLE within this."""
_TOLD = {"burn_not_as_planned", "table_contradicted", "far_from_reference", "suspect_state", "coasting", "outside_beam"}
"""The warnings that call for something to be done at the antenna."""


class Listener:
    """A subscriber that tells of a silent worker or feed, a missing satellite, and a TLE past its window."""

    def __init__(self, args: Namespace, config: Config, log: Log, norad_ids: list[int], station: str | None) -> None:
        keys = Keys(config.key, (), config.worker_key, config.insecure)
        self._endpoints, self._log, self._station = args.worker or [reachable(config.publish)], log, station
        self._subscriber = Subscriber(
            self._endpoints, norad_ids=norad_ids, station=station, rejects=True, status=True, keys=keys
        )
        self._norad_ids, self._missing = set(norad_ids), set(norad_ids)
        self._worker_silent = False
        self._first_beat_s: float | None = None
        self._check_at_s = 0.0
        self._valid_until: dict[int, str] = {}
        self._told: dict[tuple[object, str], object] = {}

    def receive(self, timeout_s: float) -> Map | None:
        """The next `tle`, `passes` or `reject`; None if there is none in time."""
        message = self._subscriber.receive(timeout_s)
        self._note_worker(message is None and self._subscriber.worker_silent)
        self._check_windows()
        if message is None:
            return None
        if message.get("type") == "status":
            self._note_status(message)
            return None
        if message.get("type") == "reject":
            if self._norad_ids and message.get("norad_id") not in self._norad_ids:
                return None
            if is_reset(message):
                self._valid_until.pop(message["norad_id"], None)
                self._log.warning("satellite_reset", norad_id=message["norad_id"], message=message["message"])
            else:
                told = {key: message.get(key) for key in ("norad_id", "state_id", "code", "message")}
                self._log.warning("reject", **told)
        else:
            self._note_schedule(message)
        return message

    def _is_news(self, subject: object, topic: str, value: object) -> bool:
        """Whether something has become true, or changed, since it was last told."""
        before = self._told.pop((subject, topic), None)
        if value:
            self._told[subject, topic] = value
        return bool(value) and value != before

    def _note_worker(self, is_silent: bool) -> None:
        if is_silent and not self._worker_silent:
            advice = "is it running, and do the keys match?"
            self._log.warning("worker_silent", endpoints=self._endpoints, message=advice)
        elif self._worker_silent and not is_silent:
            self._log.info("worker_heard")
        self._worker_silent = is_silent

    def _note_status(self, status: Map) -> None:
        if self._station and self._station not in status.get("stations", [self._station]):
            self._log.error("unknown_station", station=self._station, known=status["stations"], effect="no pass TLEs")
            self._station = None
        # A main worker and its standby may differ, so each is followed on its own.
        worker = status.get("started")
        if self._is_news(worker, "feed_silent", status.get("feed_silent")):
            self._log.warning("feed_silent", feed_age_s=status.get("feed_age_s"), effect="the worker is coasting")
        ages = status.get("ages", [])
        for age in ages:
            norad_id = age["norad_id"]
            is_wanted = not self._norad_ids or norad_id in self._norad_ids
            if is_wanted and self._is_news((worker, norad_id), "silent", age["silent"]):
                self._log.warning("satellite_silent", norad_id=norad_id, age_s=age["age_s"])

        self._first_beat_s = self._first_beat_s or time.monotonic()
        if self._missing and time.monotonic() - self._first_beat_s > _SNAPSHOT_WAIT_S:
            self._log.warning(
                "unknown_satellite", norad_ids=sorted(self._missing), known=sorted(age["norad_id"] for age in ages),
                satellites=status.get("satellites"), message="the worker has no TLE for it yet; still waiting",
            )  # fmt: skip
            self._missing.clear()

    def _note_schedule(self, message: Map) -> None:
        if (parsed := parse(message)) is None:
            return
        norad_id = parsed.norad_id
        if parsed.type == "tle":
            self._missing.discard(norad_id)
            last = (parsed.better or parsed.following or [parsed])[-1]
            self._valid_until[norad_id] = "" if last.expired else last.valid_until or "9999"
        # An answer to a state that is not put in force says nothing of the warnings on the TLE that is.
        codes = sorted(_TOLD.intersection(parsed.warnings))
        if (codes or not getattr(parsed, "better", None)) and self._is_news(norad_id, parsed.type, codes):
            self._log.warning(f"{parsed.type}_warning", norad_id=norad_id, warnings=codes)

    def _check_windows(self) -> None:
        if time.monotonic() < self._check_at_s:
            return
        self._check_at_s, late = time.monotonic() + 0.5, iso(now_us() - _GRACE_US)
        lapsed = [key for key, until in self._valid_until.items() if self._is_news(key, "window", until < late)]
        if lapsed:
            self._log.warning(
                "tle_past_window", norad_ids=lapsed[:50], satellites=len(lapsed), effect="the last TLE is still used"
            )

    def close(self) -> None:
        self._subscriber.close()
