"""The worker's loop: receive, convert, store, publish, and hand the rest to the refiners."""

import threading
import time
import traceback
from collections.abc import Iterable
from contextlib import ExitStack, suppress
from itertools import islice
from pathlib import Path

import zmq

from tlecast import messages
from tlecast.config import Config
from tlecast.errors import InputError
from tlecast.intake.message import Intake
from tlecast.log import Log
from tlecast.messages import Outgoing, Reject, pack, state_topic, topic_of
from tlecast.numerics.arrays import Floats, Ints
from tlecast.orbit.time import iso, now_us
from tlecast.pipeline.core import Pipeline
from tlecast.pipeline.refine import NO_FORECAST
from tlecast.transport.keys import Keys
from tlecast.transport.sockets import MAX_FRAME_BYTES, Inlet, Outlet
from tlecast.worker.journal import Journal
from tlecast.worker.last_values import LastValueCache
from tlecast.worker.refiners import Refiners
from tlecast.worker.resets import requested_resets
from tlecast.worker.store import Store
from tlecast.worker.web.app import serve_http
from tlecast.worker.web.view import View

_BATCH = 256
_CHORES_S = 0.1
_SNAPSHOT_CHUNK, _SNAPSHOT_PAUSE_MS = 200, 5
"""Late subscribers are served at a pace that lets them keep up, between the states."""


class Worker:
    def __init__(self, config: Config, log: Log) -> None:
        self._config, self._log = config, log
        self._intake, self._pipeline, self._last_values = Intake(config), Pipeline(config), LastValueCache()
        self._journal = Journal(log, self._pipeline.records)
        self._store = Store(Path(config.data_dir), log)
        # Dicts serve as ordered sets.
        self._waiting: dict[int, None] = {}
        self._owed: dict[bytes, None] = {}
        self._refining: set[int] = set()
        self._stored_tables: dict[int, object] = {}
        self._started_s = time.monotonic()
        self._chores_at = self._status_at = 0.0

    def run(self, stopping: threading.Event) -> None:
        config = self._config
        keys = Keys(config.key, config.allow, config.feed_key, config.insecure)
        config.iers.load()
        with ExitStack() as closing:
            closing.callback(self._store.close)
            self._restore()
            self._outlet = Outlet(config.publish, keys, queue=config.max_satellites)
            closing.callback(self._outlet.close, 1.0)
            self._inlet = Inlet(config.feed, [*map(state_topic, config.only)] or [messages.STATE_PREFIX], keys)
            closing.callback(self._inlet.close)
            self._refiners = Refiners(config.refiners, config.refine_timeout_s)
            closing.callback(self._refiners.close)
            self._chores()
            http = serve_http(View(config, self._pipeline.records, self._last_values, self._journal), self._log)

            self._inlet.poller.register(self._outlet.socket, zmq.POLLIN)
            self._inlet.poller.register(self._refiners.wake.fileno(), zmq.POLLIN)
            if config.forecast and not self._pipeline.use_forecast:
                self._log.warning("no_forecast", message=NO_FORECAST)
            self._log.info(
                "started", feed=config.feed, publish=self._outlet.endpoint, http=http, data_dir=config.data_dir,
                satellites=len(self._pipeline.records), stations=[station.name for station in config.station],
            )  # fmt: skip
            while not stopping.is_set():
                try:
                    self._turn()
                except Exception:
                    self._log.error("internal_error", traceback=traceback.format_exc())
            self._journal.stopping = True
        self._log.info("stopped", **self._journal.counters)

    def _restore(self) -> None:
        """Satellites and stations that are no longer configured stay in the store, unserved."""
        found, only = self._store.open(), set(self._config.only)
        stations = {station.name for station in self._config.station}
        records = {key: record for key, record in found.records.items() if not only or key in only}
        self._pipeline.records.update(records)
        self._pipeline.tables.update({key: table for key, table in found.tables.items() if table and key in records})
        self._pipeline.seq_floor = found.seq_floor or 0
        self._stored_tables.update(self._pipeline.tables)
        for topic in sorted(found.messages, key=lambda topic: (len(topic), topic)):
            _, norad_id, station = topic.decode().split(".")[:3]
            if int(norad_id) in records and (not station or station in stations):
                self._last_values.put(topic, found.messages.pop(topic) or b"")
        self._waiting = {key: None for key, record in records.items() if record.pending}

    def _turn(self) -> None:
        ready = dict(self._inlet.poller.poll(_SNAPSHOT_PAUSE_MS if self._owed else round(1e3 * _CHORES_S)))
        self._take_states()
        if self._outlet.socket in ready:
            for prefix in self._outlet.new_subscriptions():
                self._owed.update(dict.fromkeys(self._last_values.matching(prefix)))
        for topic in list(islice(self._owed, _SNAPSHOT_CHUNK)):
            del self._owed[topic]
            if payload := self._last_values.payload(topic):
                self._outlet.send((topic, payload))
        if self._refiners.wake.fileno() in ready:
            self._take_refinements()
        self._hand_out_work()
        if time.monotonic() >= self._chores_at:
            self._chores()

    def _take_states(self) -> None:
        began = time.perf_counter()
        inputs = [self._intake.read_frames(frames) for _, frames in self._inlet.waiting(_BATCH)]
        if not inputs:
            return
        answers = self._pipeline.accept(inputs, now_us(), self._trace if self._config.log_level == "debug" else None)
        taken = [state.norad_id for outcome, state, _ in answers if state and outcome not in ("rejected", "repeated")]
        self._publish([answer.message for answer in answers if answer.message], taken)
        self._journal.answers(answers, time.perf_counter() - began)
        self._waiting.update(dict.fromkeys(taken))

    def _trace(self, rows: Ints, misses: Floats) -> None:
        self._journal.iteration(self._pipeline.solving, rows, misses)

    def _publish(self, outgoing: list[Outgoing], changed: Iterable[int]) -> None:
        """Store first: whatever a subscriber has seen must survive a crash."""
        unsaved, frames = self._store.unsaved, [(topic_of(message), pack(message)) for message in outgoing]
        for topic, payload in frames:
            if topic != messages.REJECT_TOPIC:
                self._last_values.put(topic, payload)
                unsaved.messages[topic] = payload
        for norad_id in changed:
            unsaved.records[norad_id] = self._pipeline.records[norad_id]
            if (table := self._pipeline.tables.get(norad_id)) is not self._stored_tables.get(norad_id):
                unsaved.tables[norad_id] = self._stored_tables[norad_id] = table
        self._store.save()
        for message in frames:
            self._outlet.send(message)

    def _hand_out_work(self) -> None:
        """The job is made only now, so a newer state has superseded whatever was waiting."""
        while self._waiting and self._refiners.has_room:
            if (norad_id := next((key for key in self._waiting if key not in self._refining), None)) is None:
                return
            del self._waiting[norad_id]
            if job := self._pipeline.job_for(norad_id):
                self._refining.add(norad_id)
                self._refiners.submit(job)

    def _take_refinements(self) -> None:
        for done in self._refiners.finished():
            self._refining.discard(done.job.state.norad_id)
            outgoing = self._pipeline.apply(done.job, done.result, now_us())
            self._publish(outgoing, [done.job.state.norad_id])
            self._journal.refinement(done, outgoing)

    def _chores(self) -> None:
        self._journal.alive_s = time.monotonic()
        self._chores_at = self._journal.alive_s + _CHORES_S
        for link in self._inlet.links:
            if link.watch():
                cause = f"{link.endpoint} sent a frame of over {MAX_FRAME_BYTES:,} bytes, or broke the protocol"
                self._refuse(messages.reject_of(InputError("too_large", f"{cause}; the worker has connected again")))
            if state := link.news():
                (self._log.info if link.connected else self._log.warning)(f"feed_{state}", endpoint=link.endpoint)
        if time.monotonic() < self._status_at:
            return
        self._status_at = time.monotonic() + self._config.status_interval_s
        self._take_resets()
        due = self._pipeline.advance(now_us())
        self._publish([], due)
        self._waiting.update(dict.fromkeys(due))
        if self._store.fault:
            self._store.retry()
        self._send_status()

    def _refuse(self, reject: Reject) -> None:
        self._publish([reject], ())
        self._journal.reject(reject)

    def _take_resets(self) -> None:
        for norad_id, request in requested_resets(Path(self._config.data_dir)).items():
            if known := norad_id in self._pipeline.records:
                self._pipeline.reset(norad_id)
                self._store.unsaved.messages.update(dict.fromkeys(self._last_values.remove(norad_id)))
                self._publish([], [norad_id])
            self._log.warning("reset", norad_id=norad_id, known=known)
            with suppress(OSError):
                request.unlink()

    def _send_status(self) -> None:
        now_s, journal = time.monotonic(), self._journal
        quiet_s = now_s - (journal.last_input_s or self._started_s)
        silent = quiet_s > self._config.feed_silence_s
        if silent != journal.status.get("feed_silent", False):
            (self._log.warning if silent else self._log.info)(
                "feed_silent" if silent else "feed_resumed", quiet_s=round(quiet_s, 1)
            )
        journal.status = {
            "v": messages.VERSION,
            "type": "status",
            "time": iso(now_us()),
            "beat": journal.status.get("beat", 0) + 1,
            "interval_s": self._config.status_interval_s,
            "uptime_s": round(now_s - self._started_s, 3),
            "feed_age_s": None if journal.last_input_s is None else round(quiet_s, 3),
            "feed_silent": silent,
            "feeds": [{"endpoint": link.endpoint, "state": link.state} for link in self._inlet.links],
            "stations": [station.name for station in self._config.station],
            "satellites": len(self._pipeline.records),
            "waiting": len(self._waiting) + len(self._refining),
            "forecast": self._pipeline.use_forecast,
            "store": self._store.fault or "ok",
            "counters": dict(journal.counters),
        }
        self._outlet.send((messages.STATUS_TOPIC, pack(journal.status)))
