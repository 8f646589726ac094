"""The worker's account of itself: a log line, a count and a metric for everything that happens."""

import math
import time
from collections import Counter, deque
from collections.abc import Iterator, Mapping, Sequence

import prometheus_client as prometheus
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from tlecast.config import Config
from tlecast.log import Log
from tlecast.messages import Map, Outgoing, Reject, Tle
from tlecast.numerics.arrays import Floats, Ints
from tlecast.orbit.state import State
from tlecast.orbit.time import SECOND_US, iso, now_us
from tlecast.pipeline.answering import Answer
from tlecast.pipeline.job import FromState, FromTable, Job, Part
from tlecast.pipeline.record import Record
from tlecast.worker.health.ages import Survey
from tlecast.worker.health.gauges import satellite_gauges
from tlecast.worker.health.verdict import KINDS, LEVELS, finding, verdict_of, worker_findings
from tlecast.worker.refiners import Done

_STALLED_S = 30.0
"""A heartbeat that is this late has stopped: no batch or survey takes a tenth as long."""
_RECENT_REJECT_S = 600.0
_COUNTERS = {
    "states": "Messages received from the feeds",
    "tles": "TLEs published",
    "repeats": "Inputs that repeated an earlier one",
    "holds": "States and tables that the gate held",
    "refinements": "Refinements finished",
    "refinement_failures": "Refinements that failed, crashed or timed out",
}


class Journal(Collector):
    def __init__(self, config: Config, log: Log, records: Mapping[int, Record]) -> None:
        self._config, self._log, self._records = config, log, records
        self.counters = dict.fromkeys([*_COUNTERS, "rejects"], 0)
        self.recent_rejects: deque[Map] = deque(maxlen=20)
        self.status: Map = {}
        self.troubles: Mapping[int, Sequence[str]] = {}
        self._beat_s, self._rejected_s = time.monotonic(), -math.inf
        self.alive_s, self.stopping = time.monotonic(), False
        self._reject_codes: Counter[str] = Counter()
        self._steps: Counter[int] = Counter()
        self.registry = prometheus.CollectorRegistry()
        self.registry.register(self)
        prometheus.ProcessCollector(registry=self.registry)

        def histogram(name: str, text: str, *buckets: float) -> prometheus.Histogram:
            return prometheus.Histogram(f"tlecast_{name}", text, buckets=buckets, registry=self.registry)

        self._iterations = histogram("iterations", "Newton iterations for a point TLE", 1, 2, 3, 5, 10, 30, 100)
        self._latency = histogram(
            "latency_seconds", "From a state's arrival to its answer", 5e-4, 1e-3, 2e-3, 5e-3, 0.02, 0.1, 1
        )
        self._miss = histogram(
            "prediction_miss_meters", "The TLE in force against a new state", 10, 100, 1e3, 3e3, 1e4, 1e5
        )

    def follow(self, config: Config, records: Mapping[int, Record]) -> None:
        """After a reload."""
        self._config, self._records = config, records

    def beat(self, status: Map, survey: Survey, faults: Sequence[Map] = ()) -> None:
        """Complete a `status` message with the fleet's keys and the verdict, and keep it.

        `faults` are the findings that neither the survey nor the message shows.
        """
        self._beat_s = time.monotonic()
        findings = [*survey.findings, *worker_findings(status), *faults]
        if self._beat_s - self._rejected_s < _RECENT_REJECT_S:
            state_id = self.recent_rejects[0]["state_id"]
            findings.append(finding("rejects", "" if state_id is None else str(state_id)))
        verdict = verdict_of(findings)
        self.status, self.troubles = status | survey.summary | {"verdict": verdict}, survey.troubles

    def verdict(self) -> Map:
        """The last heartbeat's verdict, for other threads, which go on when the worker's loop does not."""
        verdict: Map = self.status["verdict"]
        if time.monotonic() - self._beat_s > _STALLED_S + self._config.status_interval_s:
            return verdict_of([finding("stalled"), *verdict["findings"]])
        return verdict

    def iteration(self, states: Sequence[State], rows: Ints, misses: Floats) -> None:
        for row, residual_m, residual_m_s in zip(rows.tolist(), *misses.tolist(), strict=True):
            state = states[row]
            self._log.debug(
                "iteration", norad_id=state.norad_id, state_id=state.id, iteration=self._steps[id(state)],
                residual_m=residual_m, residual_m_s=residual_m_s,
            )  # fmt: skip
            self._steps[id(state)] += 1

    def answers(self, answers: list[Answer], work_s: float) -> None:
        """An input that waits for the estimator is counted and logged when it gets its answer."""
        answers = [answer for answer in answers if answer.outcome != "waiting"]
        self.counters["states"] += len(answers)
        self._steps.clear()
        for outcome, state, message, also, remark, waited_us in answers:
            duration_s = work_s + waited_us / SECOND_US
            self._latency.observe(duration_s)
            line = _identity(state) | {"outcome": outcome, "duration_ms": round(duration_s * 1e3, 3)}
            if isinstance(message, Reject):
                self.reject(message, line)
            elif message:
                self._iterations.observe(message.solver.iterations)
                if message.prediction_miss:
                    self._miss.observe(message.prediction_miss.total_m)
                in_force = message.better[0] if message.better else message
                self._tle("state", message, line | {"in_force": in_force is message})
                self.in_force(also)
            else:
                self.counters["repeats"] += outcome == "repeated"
                self._log.warning("state", **line, message=remark) if remark else self._log.info("state", **line)

    def reject(self, reject: Reject, line: Map | None = None) -> None:
        self.counters["rejects"] += 1
        self._rejected_s = time.monotonic()
        self.counters["holds"] += reject.code == "held_state"
        self._reject_codes[reject.code] += 1
        cause = {
            "norad_id": reject.norad_id,
            "state_id": reject.state_id,
            "code": reject.code,
            "message": reject.message,
            "diagnosis": reject.diagnosis,
        }
        self.recent_rejects.appendleft({"time": iso(now_us()), **cause})
        self._log.warning("state", **{"outcome": "rejected"} | (line or {}) | cause, field=reject.field)

    def refinement(self, done: Done, published: list[Outgoing], is_in_force: bool) -> None:
        """The audit trail: each day's TLE that was put in force, with the evidence behind it."""
        job, result = done.job, done.result
        line = _identity(job.latest) | {"duration_ms": round(done.duration_s * 1e3, 1)}
        if result.failure:
            self.counters["refinement_failures"] += 1
            self._log.error("refinement_failed", **line, cause=result.failure)
        if job.heard:
            return
        self.counters["refinements"] += 1
        for message in published:
            if isinstance(message, Reject):
                self.reject(message)
        sent = [message for message in published if isinstance(message, Tle)]
        if not is_in_force:
            self._log.debug("refinement_unused", **line)
            self.in_force(sent)
            return

        self.counters["tles"] += len(sent)
        line |= {"passes": {plan.station: len(plan.passes) for plan in result.passes}, "evidence": _evidence(job)}
        for index, day in enumerate(result.days[:1] if job.made.is_expired else result.days):
            day = next((tle for tle in sent if tle.valid_from == day.valid_from), day)
            accuracy = {"rms_m": day.solver.rms_m, "max_m": day.solver.max_m, "error_bound_m": day.error_bound_m}
            self._log_tle("refined_ahead" if index else "refined", day, line | accuracy)
        for plan in result.passes:
            if wide := [one for one in plan.passes if "outside_beam" in one.warnings]:
                self._log.warning(
                    "outside_beam", norad_id=plan.norad_id, station=plan.station, passes=len(wide), first=wide[0].start,
                    error_bound_deg=max(one.error_bound_deg or 0.0 for one in wide), cause=wide[0].cause,
                )  # fmt: skip

    def in_force(self, tles: Sequence[Tle]) -> None:
        """TLEs that went out again, or in their turn, with no new work."""
        for tle in tles:
            self._tle("in_force", tle, {"norad_id": tle.norad_id, "epoch": tle.state_epoch, "state_id": tle.state_id})

    def _tle(self, event: str, tle: Tle, line: Map) -> None:
        self.counters["tles"] += 1
        self._log_tle(event, tle, line)

    def _log_tle(self, event: str, tle: Tle, line: Map) -> None:
        solver = tle.solver
        if tle.message:
            line |= {"diagnosis": tle.diagnosis, "message": tle.message}
        (self._log.warning if tle.warnings else self._log.info)(
            event, **line, kind=tle.kind, seq=tle.seq, converged=solver.converged, iterations=solver.iterations,
            propagations=solver.propagations, residual_m=solver.residual_m, residual_m_s=solver.residual_m_s,
            printed_error_m=solver.printed_error_m, prediction_miss=tle.prediction_miss, warnings=tle.warnings,
            line1=tle.line1, line2=tle.line2, valid_from=tle.valid_from, valid_until=tle.valid_until,
            expired=tle.expired,
        )  # fmt: skip

    def collect(self) -> Iterator[Metric]:
        for name, text in _COUNTERS.items():
            yield CounterMetricFamily(f"tlecast_{name}", text, self.counters[name])
        rejects = CounterMetricFamily("tlecast_rejects", "Inputs that gave no TLE", labels=["code"])
        for code, total in list(self._reject_codes.items()):
            rejects.add_metric([code], total)
        yield rejects
        yield from satellite_gauges(list(self._records.values()), self._config, now_us())
        if status := self.status:
            yield GaugeMetricFamily(
                "tlecast_feed_silent", "1 after feed_silence_s without input", status["feed_silent"]
            )
            yield GaugeMetricFamily(
                "tlecast_store_failing", "1 while the store cannot be written", status["store"] != "ok"
            )
            yield GaugeMetricFamily("tlecast_refinements_waiting", "Satellites awaiting refinement", status["waiting"])
            yield GaugeMetricFamily(
                "tlecast_refinements_failing", "Satellites whose last refinement failed", status["failing"]
            )
            yield from self._verdict_metrics()

    def _verdict_metrics(self) -> Iterator[Metric]:
        verdict = self.verdict()
        yield GaugeMetricFamily("tlecast_verdict", "0 ok, 1 warning, 2 critical", LEVELS.index(verdict["level"]))
        counts = {one["code"]: one["count"] for one in verdict["findings"]}
        findings = GaugeMetricFamily(
            "tlecast_findings", "Satellites or feeds with each finding of the verdict", labels=["code", "level"]
        )
        for code, kind in KINDS.items():
            findings.add_metric([code, kind.level], counts.get(code, 0))
        yield findings
        troubles = GaugeMetricFamily(
            "tlecast_satellite_finding", "1 for each finding that a satellite has", labels=["norad_id", "code", "level"]
        )
        for norad_id, codes in self.troubles.items():
            for code in codes:
                troubles.add_metric([str(norad_id), code, KINDS[code].level], 1)
        yield troubles


def _identity(state: State | None) -> Map:
    if state is None:
        return {}
    return {"norad_id": state.norad_id, "name": state.name, "epoch": iso(state.epoch_us), "state_id": state.id}


def _evidence(job: Job) -> list[Map]:
    return [{"from": iso(part.start_us), "until": iso(part.stop_us), **_source(part, job)} for part in job.parts]


def _source(part: Part, job: Job) -> Map:
    if isinstance(part, FromState):
        source: Map = {"source": "state", "epoch": iso(part.state.epoch_us), "state_id": part.state.id}
        source |= {"states": job.known.states if part.is_newest else 1, "contradicts_table": part.contradicts_table}
    else:
        table = part.table.ephemeris
        source = {"source": "table" if isinstance(part, FromTable) else "table_end", "state_id": table.head.id}
        source |= {"epoch": iso(table.head.epoch_us), "arrived": iso(part.table.arrived_us)}
        source["created"] = table.created_us and iso(table.created_us)
    if not isinstance(part, FromTable):
        source["burns"] = [
            {
                "epoch": iso(burn.epoch_us),
                "delta_v_m_s": burn.delta_v_m_s,
                "axes": burn.axes,
                "duration_s": burn.duration_s,
            }
            for burn in part.burns
        ]
    return source
