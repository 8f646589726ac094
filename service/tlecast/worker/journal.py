"""The worker's account of itself: a log line, a count and a metric for everything that happens."""

import time
from collections import Counter, deque
from collections.abc import Iterator, Mapping, Sequence

import prometheus_client as prometheus
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from tlecast.log import Log
from tlecast.messages import Map, Outgoing, Reject, Tle
from tlecast.numerics.arrays import Floats, Ints
from tlecast.orbit.state import State
from tlecast.orbit.time import iso, now_us
from tlecast.pipeline.core import Answer
from tlecast.pipeline.record import Record
from tlecast.worker.refiners import Done

_COUNTERS = {
    "states": "Messages received from the feeds",
    "tles": "TLEs published",
    "repeats": "Inputs that repeated an earlier one",
    "refinements": "Refinements finished",
    "refinement_failures": "Refinements that failed, crashed or timed out",
}


class Journal(Collector):
    def __init__(self, log: Log, records: Mapping[int, Record]) -> None:
        self._log, self._records = log, records
        self.counters = dict.fromkeys([*_COUNTERS, "rejects"], 0)
        self.recent_rejects: deque[Map] = deque(maxlen=20)
        self.last_input_s: float | None = None
        self.status: Map = {}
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

    def iteration(self, states: Sequence[State], rows: Ints, misses: Floats) -> None:
        for row, residual_m, residual_m_s in zip(rows.tolist(), *misses.tolist(), strict=True):
            state = states[row]
            self._log.debug(
                "iteration", norad_id=state.norad_id, state_id=state.id, iteration=self._steps[id(state)],
                residual_m=residual_m, residual_m_s=residual_m_s,
            )  # fmt: skip
            self._steps[id(state)] += 1

    def answers(self, answers: list[Answer], duration_s: float) -> None:
        self.last_input_s = time.monotonic()
        self.counters["states"] += len(answers)
        self._steps.clear()
        for outcome, state, message in answers:
            self._latency.observe(duration_s)
            line = _identity(state) | {"outcome": outcome, "duration_ms": round(duration_s * 1e3, 3)}
            if isinstance(message, Reject):
                self.reject(message, line)
            elif message:
                self._iterations.observe(message.solver.iterations)
                if message.prediction_miss:
                    self._miss.observe(message.prediction_miss.total_m)
                self._tle("state", message, line)
            else:
                self.counters["repeats"] += outcome == "repeated"
                self._log.info("state", **line)

    def reject(self, reject: Reject, line: Map | None = None) -> None:
        self.counters["rejects"] += 1
        self._reject_codes[reject.code] += 1
        cause = {
            "norad_id": reject.norad_id,
            "state_id": reject.state_id,
            "code": reject.code,
            "message": reject.message,
        }
        self.recent_rejects.appendleft({"time": iso(now_us()), **cause})
        self._log.warning("state", **{"outcome": "rejected"} | (line or {}) | cause, field=reject.field)

    def refinement(self, done: Done, published: list[Outgoing]) -> None:
        self.counters["refinements"] += 1
        line = _identity(done.job.state) | {"duration_ms": round(done.duration_s * 1e3, 1)}
        if done.result.failure:
            self.counters["refinement_failures"] += 1
            self._log.error("refinement_failed", **line, cause=done.result.failure)
        line["passes"] = {plan.station: len(plan.passes) for plan in done.result.passes}
        if published and isinstance(published[0], Reject):
            self.reject(published[0])
        elif published and isinstance(published[0], Tle):
            self._tle(
                "refined", published[0], line | {"rms_m": published[0].solver.rms_m, "max_m": published[0].solver.max_m}
            )
        else:
            warnings = done.result.screening.warnings
            (self._log.warning if warnings else self._log.debug)("refined_without_tle", **line, warnings=warnings)

    def _tle(self, event: str, tle: Tle, line: Map) -> None:
        self.counters["tles"] += 1
        solver = tle.solver
        (self._log.warning if tle.warnings else self._log.info)(
            event, **line, kind=tle.kind, seq=tle.seq, converged=solver.converged, iterations=solver.iterations,
            propagations=solver.propagations, residual_m=solver.residual_m, residual_m_s=solver.residual_m_s,
            printed_error_m=solver.printed_error_m, prediction_miss=tle.prediction_miss, warnings=tle.warnings,
        )  # fmt: skip

    def collect(self) -> Iterator[Metric]:
        for name, text in _COUNTERS.items():
            yield CounterMetricFamily(f"tlecast_{name}", text, self.counters[name])
        rejects = CounterMetricFamily("tlecast_rejects", "Inputs that gave no TLE", labels=["code"])
        for code, total in list(self._reject_codes.items()):
            rejects.add_metric([code], total)
        yield rejects
        ages = GaugeMetricFamily("tlecast_tle_age_seconds", "Since the state behind each TLE", labels=["norad_id"])
        now = now_us()
        for record in list(self._records.values()):
            if (state := record.state) and record.in_force:
                ages.add_metric([str(record.norad_id)], (now - state.epoch_us) / 1e6)
        yield ages
        if status := self.status:
            yield GaugeMetricFamily(
                "tlecast_feed_silent", "1 after feed_silence_s without input", status["feed_silent"]
            )
            yield GaugeMetricFamily(
                "tlecast_store_failing", "1 while the store cannot be written", status["store"] != "ok"
            )
            yield GaugeMetricFamily("tlecast_refinements_waiting", "Satellites awaiting refinement", status["waiting"])


def _identity(state: State | None) -> Map:
    if state is None:
        return {}
    return {"norad_id": state.norad_id, "name": state.name, "epoch": iso(state.epoch_us), "state_id": state.id}
