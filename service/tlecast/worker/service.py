"""The worker's loop: receive, convert, store, publish, and hand the rest to the refiners."""

import threading
import time
import traceback
from collections.abc import Callable, Iterable
from contextlib import ExitStack, suppress
from pathlib import Path

import zmq

from tlecast import messages
from tlecast.config import Config
from tlecast.errors import InputError
from tlecast.intake.message import Intake
from tlecast.log import Log
from tlecast.messages import Map, Outgoing, Reject, pack, state_topic, topic_of
from tlecast.orbit.time import SECOND_US, iso, now_us
from tlecast.pipeline.answering import Answer
from tlecast.pipeline.core import Pipeline
from tlecast.pipeline.dispatcher import Dispatcher
from tlecast.pipeline.job import Job
from tlecast.pipeline.record import Record, encode
from tlecast.pipeline.refine import NO_FORECAST
from tlecast.transport.keys import Keys
from tlecast.transport.sockets import MAX_FRAME_BYTES, Inlet, Outlet
from tlecast.worker.catalog import Catalog
from tlecast.worker.deliveries import Deliveries
from tlecast.worker.health.ages import AgeWatch
from tlecast.worker.health.journal import Journal
from tlecast.worker.health.verdict import finding
from tlecast.worker.refiners import Refiners
from tlecast.worker.reloading import reloaded
from tlecast.worker.resets import requested_resets, with_data_dir
from tlecast.worker.snapshots import Snapshots
from tlecast.worker.store import Store
from tlecast.worker.web.app import serve_http
from tlecast.worker.web.view import View

_BATCH = 1024
"""The most states that are answered and stored together, in a flood. It takes about a quarter of a second."""
_CHORES_S = 0.1
"""How late a link's fault, or the TLE after a burn, may be."""
_SNAPSHOT_PAUSE_MS = 5
"""Lets a late subscriber keep up with 40,000 messages a second."""


class Worker:
    """`load_config` reads the configuration afresh, for a reload."""

    def __init__(self, config: Config, log: Log, load_config: Callable[[], Config]) -> None:
        self._config, self._log, self._load_config = config, log, load_config
        self._store, self._snapshots, self._deliveries = Store(config, log), Snapshots(), Deliveries(log)
        self._catalog, self._journal = Catalog(config.catalog_file, config.data_dir, log), Journal(config, log, {})
        self._view = View(config, {}, self._journal, self._catalog)
        self._reload_findings: list[Map] = []
        self._started_us, self._started_s = now_us(), time.monotonic()
        self._heard_s = self._started_s
        self._chores_at = self._status_at = 0.0

    def run(self, stopping: threading.Event, reloading: threading.Event) -> None:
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
            self._catalog.start()
            closing.callback(self._catalog.close)
            self._chores()
            http = serve_http(self._view, self._log)

            self._inlet.poller.register(self._outlet.socket, zmq.POLLIN)
            self._inlet.poller.register(self._refiners.wake.fileno(), zmq.POLLIN)
            if config.forecast and not self._pipeline.use_forecast:
                self._log.warning("no_forecast", message=NO_FORECAST)
            self._log.info(
                "started", feed=config.feed, publish=self._outlet.endpoint, http=http, data_dir=config.data_dir,
                satellites=len(self._records), stations=[station.name for station in config.station],
            )  # fmt: skip
            while not stopping.is_set():
                try:
                    if reloading.is_set():
                        reloading.clear()
                        self._reload()
                    self._turn()
                except Exception:
                    self._log.error("internal_error", traceback=traceback.format_exc())
            self._journal.stopping = True
        self._log.info("stopped", **self._journal.counters)

    def _restore(self) -> None:
        """Satellites that `only` now leaves out stay in the store, unserved."""
        found, only = self._store.open(), set(self._config.only)
        self._begin([record for key, record in found.records.items() if not only or key in only], found.seq_floor)
        heard_us = [record.evidence.heard_us for record in self._records.values() if record.evidence.latest]
        self._heard_us = max(heard_us, default=None)
        self._reset = {norad_id for norad_id, record in self._records.items() if record.evidence.latest is None}

    def _begin(self, records: Iterable[Record], seq_floor: int) -> None:
        """Build all that depends on the stations and satellites. A reload is a restart that keeps the sockets."""
        config = self._config
        self._intake, self._pipeline = Intake(config), Pipeline(config)
        self._pipeline.seq_floor = seq_floor
        self._pipeline.trace = self._journal.iteration if config.log_level == "debug" else None
        self._pipeline.restore(records)
        self._records = self._pipeline.records
        self._dispatcher, self._ages = Dispatcher(self._pipeline, config), AgeWatch(config, self._records, self._log)
        self._jobs: dict[int, Job] = {}
        self._journal.follow(config, self._records)
        self._view.config, self._view.records = config, self._records

    def _reload(self) -> None:
        config, self._reload_findings = reloaded(self._config, self._load_config, self._log)
        if config != self._config:
            self._config, self._catalog.file = config, config.catalog_file
            self._begin(self._records.values(), self._pipeline.seq_floor)
        self._chores_at = self._status_at = 0.0

    def _turn(self) -> None:
        pause_ms = 0 if self._pipeline.answerable else _SNAPSHOT_PAUSE_MS if self._snapshots else round(1e3 * _CHORES_S)
        ready = dict(self._inlet.poller.poll(pause_ms))
        self._take_states()
        if self._pipeline.answerable:
            self._answer_more()
        if self._outlet.socket in ready:
            for prefix in self._outlet.new_subscriptions():
                self._snapshots.owe(prefix, self._records)
        for frames in self._snapshots.take_some(self._records):
            self._outlet.send(frames)
        if self._refiners.wake.fileno() in ready:
            self._take_refinements()
        if time.monotonic() >= self._chores_at:
            self._chores()
        # The job is made only now, so a newer state has superseded whatever was waiting.
        while self._refiners.has_room and (job := self._dispatcher.next_job(now_us())):
            self._jobs[id(job)] = job
            self._refiners.submit(job)

    def _take_states(self) -> None:
        began = time.perf_counter()
        arrivals = ((link.endpoint, frames) for link, frames in self._inlet.waiting(_BATCH))
        inputs, serials = self._deliveries.read(arrivals, self._intake, self._records)
        if not inputs:
            return
        answers = self._dispatcher.accept(inputs, now_us())
        changed = {answer.state.norad_id for answer in answers if answer.state and answer.is_news}
        for norad_id in serials.keys() & self._records.keys():
            self._records[norad_id].delivered = serials[norad_id]
            changed.add(norad_id)
        self._answer(answers, changed, began)

    def _answer_more(self) -> None:
        began = time.perf_counter()
        norad_id, answers = self._dispatcher.answer_more(now_us())
        self._answer(answers, [norad_id], began)

    def _answer(self, answers: list[Answer], changed: Iterable[int], began_s: float) -> None:
        self._publish([message for answer in answers for message in answer.outgoing], changed)
        self._note(answers, began_s)

    def _note(self, answers: list[Answer], began_s: float) -> None:
        self._journal.answers(answers, time.perf_counter() - began_s)
        if any(answer.is_taken for answer in answers):
            self._heard_us, self._heard_s = now_us(), time.monotonic()

    def _publish(self, outgoing: Iterable[Outgoing], changed: Iterable[int]) -> None:
        """Store first: whatever a subscriber has seen must survive a crash."""
        self._store.save([self._records[norad_id] for norad_id in changed])
        for message in outgoing:
            if isinstance(message, Reject):
                message.message = with_data_dir(message.message, self._config)
            self._outlet.send((topic_of(message), encode(message)))

    def _take_refinements(self) -> None:
        for done in self._refiners.finished():
            if self._jobs.pop(id(done.job), None) is None:
                continue  # begun before a reload
            record, began = self._records[done.job.latest.norad_id], time.perf_counter()
            outgoing = self._dispatcher.finish(done.job, done.result, now_us(), time.monotonic())
            self._publish(outgoing, [record.norad_id])
            self._note(self._dispatcher.answered, began)
            self._journal.refinement(done, outgoing, record.plan is not None and record.plan.number == done.job.number)

    def _chores(self) -> None:
        self._journal.alive_s = time.monotonic()
        self._chores_at = self._journal.alive_s + _CHORES_S
        for link in self._inlet.links:
            if link.watch():
                cause = f"{link.endpoint} sent a frame of over {MAX_FRAME_BYTES:,} bytes, or broke the protocol"
                self._refuse(messages.reject_of(InputError("too_large", f"{cause}; the worker has connected again")))
            if state := link.news():
                (self._log.info if link.connected else self._log.warning)(f"feed_{state}", endpoint=link.endpoint)
            if not link.connected:
                self._deliveries.forget(link.endpoint)
        due = self._dispatcher.advance(now_us(), time.monotonic())
        self._publish(due, {tle.norad_id for tle in due})
        self._journal.in_force(due)
        if time.monotonic() < self._status_at:
            return
        self._status_at = time.monotonic() + self._config.status_interval_s
        self._take_resets()
        if self._store.fault:
            self._store.retry()
        self._send_status()

    def _refuse(self, reject: Reject) -> None:
        self._publish([reject], ())
        self._journal.reject(reject)

    def _take_resets(self) -> None:
        for norad_id, request in requested_resets(Path(self._config.data_dir)).items():
            if known := norad_id in self._records:
                self._reset.add(norad_id)
                self._answer(self._pipeline.reset(norad_id), [norad_id], time.perf_counter())
            self._log.warning("reset", norad_id=norad_id, known=known)
            with suppress(OSError):
                request.unlink()

    def _send_status(self) -> None:
        now_s, journal = time.monotonic(), self._journal
        # By either clock: the one may be set back, and the other stops with the worker.
        quiet_s = max(now_s - self._heard_s, (now_us() - (self._heard_us or self._started_us)) / SECOND_US)
        silent = quiet_s > self._config.feed_silence_s
        if silent != journal.status.get("feed_silent", False):
            (self._log.warning if silent else self._log.info)(
                "feed_silent" if silent else "feed_resumed", quiet_s=round(quiet_s, 1)
            )
        failing = self._dispatcher.backlog.failing
        self._reset = {norad_id for norad_id in self._reset if self._records[norad_id].evidence.latest is None}
        aliases = {one.norad_id: one.alias for one in self._config.satellite} if self._reset else {}
        status = {
            "v": messages.VERSION,
            "type": "status",
            "time": iso(now_us()),
            "beat": journal.status.get("beat", 0) + 1,
            "interval_s": self._config.status_interval_s,
            "started": iso(self._started_us),
            "uptime_s": round(now_s - self._started_s, 3),
            "feed_age_s": None if self._heard_us is None else round(quiet_s, 3),
            "feed_silent": silent,
            "feeds": [{"endpoint": link.endpoint, "state": link.state} for link in self._inlet.links],
            "stations": [station.name for station in self._config.station],
            "satellites": len(self._records),
            "reset": [{"norad_id": norad_id, "alias": aliases.get(norad_id)} for norad_id in sorted(self._reset)],
            "public_tles": len(self._catalog.tles),
            "waiting": self._dispatcher.work_left if self._config.refiners else len(self._pipeline.answerable),
            "failing": len(failing),
            "forecast": self._pipeline.use_forecast,
            "store": self._store.fault or "ok",
            "counters": dict(journal.counters),
        }
        faults = [*self._reload_findings, *self._deliveries.findings()]
        if cause := self._catalog.fault:
            faults.append(finding("catalog_unusable", cause=cause))
        journal.beat(status, self._ages.survey(now_us(), failing, self._pipeline.use_forecast), faults)
        self._outlet.send((messages.STATUS_TOPIC, pack(journal.status)))
