"""The pipeline without a worker or a clock: refine after every input, and give every message."""

from collections.abc import Callable, Iterator

from tlecast.config import Config
from tlecast.messages import Outgoing, Reject
from tlecast.orbit.state import Ephemeris, State
from tlecast.pipeline.core import Pipeline
from tlecast.pipeline.refine import NO_FORECAST, refine


class OfflinePipeline:
    def __init__(self, config: Config, warn: Callable[[str], None] = lambda _: None) -> None:
        self._pipeline, self._only, self._warn = Pipeline(config, refine), frozenset(config.only), warn
        if config.forecast and not self._pipeline.use_forecast:
            warn(NO_FORECAST)

    def run(self, given: State | Ephemeris | Reject, now_us: int, arrived: bool = False) -> Iterator[Outgoing]:
        """The messages for one input. `arrived` says that `now_us` is its recorded arrival."""
        if self._only and (given.head if isinstance(given, Ephemeris) else given).norad_id not in self._only:
            return
        (answer,) = self._pipeline.accept([given], now_us, is_arrival=arrived)
        if answer.message:
            yield answer.message
        if answer.remark:
            self._warn(answer.remark)
        if answer.state and answer.is_taken:
            job = self._pipeline.job_after_input(answer.state.norad_id, now_us if arrived else None)
            result = refine(job)
            if result.failure:
                self._warn(f"refining satellite {answer.state.norad_id} failed: {result.failure}")
            yield from self._pipeline.apply(job, result, None)
