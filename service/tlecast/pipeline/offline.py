"""The pipeline without a worker: refine after every input, and give every message."""

from collections.abc import Callable, Iterator

from tlecast.config import Config
from tlecast.messages import Outgoing, Reject
from tlecast.orbit.state import Ephemeris, State
from tlecast.pipeline.core import Pipeline
from tlecast.pipeline.refine import NO_FORECAST, refine


class OfflinePipeline:
    def __init__(self, config: Config, warn: Callable[[str], None] = lambda _: None) -> None:
        self._pipeline, self._only, self._warn = Pipeline(config), frozenset(config.only), warn
        if config.forecast and not self._pipeline.use_forecast:
            warn(NO_FORECAST)

    def run(self, given: State | Ephemeris | Reject, now_us: int, arrived: bool = False) -> Iterator[Outgoing]:
        """`arrived` says that `now_us` is the input's recorded arrival, and so may choose a table's day."""
        if self._only and (given.head if isinstance(given, Ephemeris) else given).norad_id not in self._only:
            return
        self._pipeline.follows_clock = arrived
        (answer,) = self._pipeline.accept([given], now_us)
        if answer.message:
            yield answer.message
        if answer.state and (job := self._pipeline.job_for(answer.state.norad_id)):
            result = refine(job)
            if result.failure:
                self._warn(f"refining satellite {answer.state.norad_id} failed: {result.failure}")
            yield from self._pipeline.apply(job, result, now_us)
