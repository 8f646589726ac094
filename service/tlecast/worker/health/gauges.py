"""The metrics that have a value for each satellite."""

from collections.abc import Iterator, Sequence

from prometheus_client.core import GaugeMetricFamily, Metric

from tlecast.config import Config
from tlecast.orbit.time import SECOND_US, iso, parse_utc
from tlecast.pipeline.record import Record
from tlecast.pointing.choice import choose
from tlecast.worker.health.ages import age_of
from tlecast.worker.pass_list import passes_of

_OF_AGE = {
    "tle_age_seconds": ("age_s", "Since the evidence behind each TLE in force"),
    "satellite_silent": ("silent", "1 after feed_silence_s without an input that was taken"),
    "tle_expired": ("expired", "1 once the schedule has stopped rolling"),
    "satellite_held": ("held", "1 while the satellite's last input is one that the gate held"),
}


def satellite_gauges(records: Sequence[Record], config: Config, now_us: int) -> Iterator[Metric]:
    ages = [age for record in records if (age := age_of(record, config, now_us))]
    for name, (part, text) in _OF_AGE.items():
        gauge = _gauge(name, text)
        for age in ages:
            gauge.add_metric([str(age.norad_id)], getattr(age, part))
        yield gauge

    bounds = _gauge("error_bound_meters", "What the day's TLE should miss by at most; absent where that is not known")
    for record in records:
        choice = choose(record.schedule(None, now_us), None, now_us)
        if choice and choice.error_bound_m is not None:
            bounds.add_metric([str(record.norad_id)], choice.error_bound_m)
    yield bounds

    rises = _gauge("next_aos_timestamp_seconds", "When the next pass begins, in Unix time", "station")
    pass_bounds = _gauge("next_pass_error_bound_meters", "What that pass's TLE should miss by at most", "station")
    now = iso(now_us)
    for record in records:
        soonest = {one.station: one for one in reversed(passes_of([record], now_us)) if one.aos > now}
        for station, one in soonest.items():
            rises.add_metric([str(one.norad_id), station], parse_utc(one.aos) / SECOND_US)
            if one.error_bound_m is not None:
                pass_bounds.add_metric([str(one.norad_id), station], one.error_bound_m)
    yield from (rises, pass_bounds)


def _gauge(name: str, text: str, *labels: str) -> GaugeMetricFamily:
    return GaugeMetricFamily(f"tlecast_{name}", text, labels=["norad_id", *labels])
