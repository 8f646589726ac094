"""One satellite over a span of time: its TLEs, its passes and its orbit. Every product is written from this."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from tlecast.config import Station
from tlecast.errors import InputError
from tlecast.messages import Pass, Passes, Tle
from tlecast.numerics.arrays import Floats, Ints
from tlecast.orbit.iers import Iers
from tlecast.orbit.models.model import sgp4_track
from tlecast.orbit.models.omm import record_of
from tlecast.orbit.time import MINUTE_US, iso, julian, parse_utc


class Stretch(NamedTuple):
    """A part of an orbit with no impulse in it."""

    start_us: int
    stop_us: int
    teme_at: Callable[[Ints], Floats]
    bounds_m: Callable[[Ints], Floats]


@dataclass(frozen=True)
class Outlook:
    days: list[Tle]
    """The day's TLEs in time order, with adjoining windows. There is at least one."""
    passes: dict[Station, Passes]
    orbit: list[Stretch]
    """In time order and adjoining, over the same span as the days."""
    iers: Iers

    @property
    def norad_id(self) -> int:
        return self.days[0].norad_id

    @property
    def start_us(self) -> int:
        return self.orbit[0].start_us

    @property
    def stop_us(self) -> int:
        return self.orbit[-1].stop_us

    def passes_in_order(self) -> list[tuple[Station, Pass]]:
        """The passes over all the stations, by their start."""
        pairs = ((station, one) for station, plan in self.passes.items() for one in plan.passes)
        return sorted(pairs, key=lambda pair: pair[1].start)

    def teme_at(self, epochs_us: Ints) -> Floats:
        """States at rising epochs. At the instant of an impulse, the state after it."""
        owners = np.searchsorted([one.start_us for one in self.orbit[1:]], epochs_us, "right")
        return np.hstack([self.orbit[index].teme_at(epochs_us[owners == index]) for index in np.unique(owners)])


def window_us(day: Tle) -> tuple[int, int]:
    assert day.valid_from and day.valid_until
    return parse_utc(day.valid_from), parse_utc(day.valid_until)


def outlook_between(
    start_us: int,
    stop_us: int,
    days: Iterable[Tle],
    passes: dict[Station, Passes],
    precise: Sequence[Stretch],
    iers: Iers,
) -> Outlook | None:
    """As much of a schedule as lies between two times; None if none does.

    Where no `precise` stretch covers a time, the day's TLE stands for the orbit.
    """
    kept = []
    for day in days:
        first_us, last_us = window_us(day)
        first_us, last_us = max(first_us, start_us), min(last_us, stop_us)
        if (down_us := _last_flown_us(day, first_us, last_us)) is not None:
            last_us = stop_us = down_us
            day = replace(day, warnings=[*day.warnings, "reentry"])
        if first_us < last_us:
            kept.append(replace(day, valid_from=iso(first_us), valid_until=iso(last_us)))
    if not kept:
        return None
    start_us, stop_us = window_us(kept[0])[0], window_us(kept[-1])[1]
    plans = {station: _passes_between(plan, iso(start_us), iso(stop_us)) for station, plan in passes.items()}

    orbit: list[Stretch] = []
    covered_us = start_us
    for stretch in precise:
        # Where two overlap, the earlier one rules, as it does in the TLEs.
        first_us, last_us = max(stretch.start_us, covered_us), min(stretch.stop_us, stop_us)
        if first_us < last_us:
            orbit += [*_tle_stretches(kept, covered_us, first_us), stretch._replace(start_us=first_us, stop_us=last_us)]
            covered_us = last_us
    return Outlook(kept, plans, [*orbit, *_tle_stretches(kept, covered_us, stop_us)], iers)


def _last_flown_us(day: Tle, start_us: int, stop_us: int) -> int | None:
    """The last minute before SGP4 fails, if it does. A TLE that was fitted to the hours ahead has flown them."""
    if day.kind in ("forecast", "ephemeris") or start_us >= stop_us:
        return None
    epochs_us = np.append(np.arange(start_us, stop_us, MINUTE_US), stop_us)
    failed = ~np.isfinite(sgp4_track(record_of(day.line1, day.line2, day.omm), julian(epochs_us))).all(0)
    return int(epochs_us[max(int(failed.argmax()) - 1, 0)]) if failed.any() else None


def joined(outlooks: Sequence[Outlook]) -> Outlook:
    """Outlooks that follow one another, as one. Its `passes` messages name the last one's state."""
    first, last = outlooks[0], outlooks[-1]
    passes = {
        station: replace(
            plan,
            passes=[one for outlook in outlooks for one in outlook.passes[station].passes],
            warnings=list(dict.fromkeys(code for outlook in outlooks for code in outlook.passes[station].warnings)),
            valid_from=iso(first.start_us),
        )
        for station, plan in last.passes.items()
    }
    days = [day for outlook in outlooks for day in outlook.days]
    return Outlook(days, passes, [stretch for outlook in outlooks for stretch in outlook.orbit], last.iers)


def _passes_between(plan: Passes, start: str, stop: str) -> Passes:
    # Times on the wire have one width, so they compare as text.
    passes = [
        replace(one, start=max(one.start, start), stop=min(one.stop, stop))
        for one in plan.passes
        if one.start < stop and start < one.stop
    ]
    return replace(plan, passes=passes, valid_from=start, valid_until=stop)


def _tle_stretches(days: list[Tle], start_us: int, stop_us: int) -> Iterator[Stretch]:
    for day in days:
        first_us, last_us = window_us(day)
        if max(first_us, start_us) < min(last_us, stop_us):
            yield _tle_stretch(day, max(first_us, start_us), min(last_us, stop_us))


def _tle_stretch(day: Tle, start_us: int, stop_us: int) -> Stretch:
    record = record_of(day.line1, day.line2, day.omm)

    def teme_at(epochs_us: Ints) -> Floats:
        teme = sgp4_track(record, julian(epochs_us))
        if (failed := ~np.isfinite(teme).all(0)).any():
            raise InputError("decayed", f"by its TLE the satellite has come down at {iso(int(epochs_us[failed][0]))}")
        return teme

    bound_m = np.nan if day.error_bound_m is None else day.error_bound_m
    return Stretch(start_us, stop_us, teme_at, lambda epochs_us: np.full(len(epochs_us), bound_m))
