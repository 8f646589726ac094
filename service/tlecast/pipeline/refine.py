"""Refinement: from a job's orbit to the day's TLEs and the passes."""

from collections.abc import Iterator
from itertools import count

import numpy as np

from tlecast.errors import InputError
from tlecast.fitting.differential_correction import Fit, Samples, fit_elements
from tlecast.fitting.fitted_tle import fitted_tle, spread_of, start_of_fit
from tlecast.messages import Pass, Passes, Tle
from tlecast.numerics.arrays import Floats, Ints
from tlecast.orbit.arc import turn_rate_rad_s
from tlecast.orbit.elements import length
from tlecast.orbit.iers import iers_tables
from tlecast.orbit.time import DAY_US, MINUTE_US, SECOND_US, TLE_TICK_US, iso, parse_utc, to_tick
from tlecast.pipeline.determination import Determination
from tlecast.pipeline.gate.hearing import words_on
from tlecast.pipeline.job import FromTable, Job, Refinement
from tlecast.pipeline.record import Segment
from tlecast.pipeline.tracks import Source, Track, tracks_of
from tlecast.pointing.passes import PassFitter, bound_across_cut, passes_of_one_tle
from tlecast.prediction.propagator import Propagator, has_forecast

__all__ = ["NO_FORECAST", "has_forecast", "refine"]

NO_FORECAST = "the forecast extra is not installed, so TLEs are fitted to the history; install tlecast[forecast]"
_DAY_SAMPLES = 289
"""Every five minutes of a day."""
_SHORTEST_FIT_US = 30 * MINUTE_US
"""A day's TLE that holds only minutes is fitted to the orbit coasting on, or its elements would be undetermined."""
_SLIVER_US = MINUTE_US
"""A first TLE that a burn ends sooner than this would be out of date at once."""
_JOINED_M = 200.0
"""Two sources that meet this closely share a day's TLE, which is no better than that itself."""
_KEPT_STEP_RAD = 0.4
"""The orbit is kept at rows this far apart, between which it is good to about a metre."""


def refine(job: Job) -> Refinement:
    """What a job asks for. It never raises for a difficult orbit: the result says what failed."""
    iers, failure = iers_tables(*job.iers_files), None
    for is_numerical in (True, False) if job.made.use_forecast else (False,):
        try:
            with np.errstate(all="ignore"):
                orbits = Determination(job, Propagator(iers, is_numerical, dict(job.flown)))
                result = Refinement(words=words_on(job, orbits)) if job.heard else _Planner(job, orbits).plan()
        except Exception as error:
            failure = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
            continue
        if failure:
            for day in result.days:
                day.warnings.append("forecast_failed")
        else:
            result.learnt, result.flown = orbits.learnt(), orbits.propagator.worth_keeping()
        result.failure = failure
        return result
    return Refinement(failure=failure, is_unfit=True)


class _Planner:
    def __init__(self, job: Job, orbits: Determination) -> None:
        self._job, self._orbits, self._result = job, orbits, Refinement()
        self._covered_us = job.parts[0].start_us
        self._passes: dict[str, list[Pass]] = {station.name: [] for station in job.made.stations}
        self._passes_from_us = dict.fromkeys(self._passes, self._covered_us)
        for earlier in job.earlier:
            self._keep_passes(earlier)
        # Each TLE's epoch is a tick after the last one's. So they rise in time order, and none is ahead of the clock.
        self._epochs_us = None if job.epoch_us is None else count(job.epoch_us, TLE_TICK_US)

    def _keep_passes(self, earlier: Passes) -> None:
        """Keep the passes still to come, but for one that the end of the earlier plan cut short."""
        assert earlier.valid_until is not None
        coming = [one for one in earlier.passes if one.stop > iso(self._covered_us)]
        cut = coming.pop() if coming and coming[-1].stop >= earlier.valid_until else None
        self._passes[earlier.station] = coming
        self._passes_from_us[earlier.station] = parse_utc(cut.start if cut else earlier.valid_until)

    def plan(self) -> Refinement:
        job, result = self._job, self._result
        tracks = list(tracks_of(job, self._orbits))
        result.orbit = [_segment(track, job.made.start_us - DAY_US) for track in tracks]
        result.orbit = [segment for segment in result.orbit if segment.start_us < segment.stop_us]
        groups = self._unbroken_groups(tracks)
        for group in groups:
            self._add_tracks(group, is_last=group is groups[-1])
        if not result.days:
            raise InputError("decayed", "the orbit ends before the time that is asked for")
        first = result.days[0]
        shared = [code for code in first.warnings if code not in ("maneuver_ahead", "not_converged", "poor_fit")]
        for station, passes in self._passes.items():
            result.passes.append(
                Passes(
                    norad_id=first.norad_id,
                    name=first.name,
                    station=station,
                    kind=first.kind,
                    state_epoch=first.state_epoch,
                    state_id=first.state_id,
                    passes=passes,
                    warnings=list(dict.fromkeys([*shared, *(code for one in passes for code in one.warnings)])),
                    valid_from=iso(job.parts[0].start_us),
                    valid_until=result.days[-1].valid_until,
                    bound_assumes=first.bound_assumes,
                )
            )
        return result

    def _unbroken_groups(self, tracks: list[Track]) -> list[list[Track]]:
        """The tracks that reach into the job's span. Those that one TLE can follow are grouped."""
        groups: list[list[Track]] = []
        start_us = self._covered_us
        for track in tracks:
            part = track.arc
            if part.stop_us <= start_us + (_SLIVER_US if not groups and track is not tracks[-1] else 0):
                continue
            part.start_us, start_us = max(part.start_us, start_us), part.stop_us
            if groups and _joins(groups[-1][-1], track):
                groups[-1].append(track)
            else:
                groups.append([track])
        return groups

    def _add_tracks(self, group: list[Track], is_last: bool) -> None:
        job, group_stop_us = self._job, group[-1].arc.stop_us
        while (start_us := self._covered_us) < group_stop_us:
            stop_us = min(start_us + DAY_US, group_stop_us)
            if start_us < job.made.start_us < stop_us:
                stop_us = job.made.start_us
            # A remainder is fitted over a whole day too, so that it holds if nothing comes to replace it.
            is_remainder = stop_us == group_stop_us and start_us > job.made.start_us
            fit_from_us = max(group[0].arc.start_us, stop_us - DAY_US) if is_remainder else start_us
            fit_until_us = max(stop_us, fit_from_us + _SHORTEST_FIT_US)
            epochs_us = np.linspace(fit_from_us, fit_until_us, _DAY_SAMPLES).astype(np.int64)
            track = next(one for one in group if start_us < one.arc.stop_us)
            epoch_us = self._next_epoch_us(start_us)
            tle, fit = self._day_tle(track, epochs_us, _states_of(group, epochs_us), epoch_us, start_us)
            if track.kind == "ephemeris" and fit.bstar_determined and not job.known.states:
                self._orbits.bstar = fit.bstar

            bounds_m = [0.0]
            for one in group:
                first_us, last_us = max(one.arc.start_us, start_us), min(one.arc.stop_us, stop_us)
                if first_us < last_us:
                    bounds_m.append(float(one.bounds_m(np.linspace(first_us, last_us, 200).astype(np.int64)).max()))
                    self._add_passes(one, first_us, last_us, tle, fit)
            tle.error_bound_m = (tle.solver.max_m or 0.0) + max(bounds_m)
            if not np.isfinite(sum(bounds_m)):
                raise ArithmeticError("the orbit has no bound")
            if stop_us == group_stop_us and not is_last:
                tle.warnings.append("maneuver_ahead")
            if track.kind == "ephemeris" and self._tables_end_us(start_us) < start_us + DAY_US:
                tle.warnings.append("short_table")
            self._add_day(tle, track.source, stop_us)

    def _tables_end_us(self, at_us: int) -> int:
        """Where the tables that adjoin one another from a time on come to an end."""
        end_us = at_us
        for part in self._job.parts:
            if isinstance(part, FromTable) and part.start_us <= end_us < part.stop_us:
                end_us = max(part.stop_us, part.table.stop_us) if part is self._job.parts[-1] else part.stop_us
        return end_us

    def _next_epoch_us(self, start_us: int) -> int:
        return to_tick(start_us) if self._epochs_us is None else next(self._epochs_us)

    def _senders_epoch_us(self, source: Source, start_us: int) -> int | None:
        """The epoch that the sender chose holds for the day of its own state."""
        state = source.state
        is_its_day = start_us <= self._job.made.start_us and not self._job.is_roll and self._job.latest == state
        return to_tick(state.tle_epoch_us) if state.tle_epoch_us is not None and is_its_day else None

    def _day_tle(self, track: Track, epochs_us: Ints, teme: Floats, epoch_us: int, start_us: int) -> tuple[Tle, Fit]:
        """The TLE with the least worst miss over the samples, and the same orbit at `epoch_us`."""
        state, bstar = track.source.state, track.prior_bstar

        def fitted(tle_epoch_us: int) -> tuple[Samples, Fit]:
            samples = Samples(epochs_us, teme, tle_epoch_us)
            start = start_of_fit(epochs_us, teme, bstar, tle_epoch_us)
            return samples, fit_elements(samples, start, bstar, spread_of(bstar), minimax=True)

        own = fitted(epoch_us)
        senders_us = self._senders_epoch_us(track.source, start_us)
        samples, fit = own if senders_us is None else fitted(senders_us)
        bstar_source = track.bstar_source or ("estimated" if fit.bstar_determined else state.bstar_source)
        return fitted_tle(state, track.kind, "minimax", samples, fit, bstar_source), own[1]

    def _add_passes(self, track: Track, start_us: int, stop_us: int, tle: Tle, day: Fit) -> None:
        """A pass that straddles two days of one track belongs, whole, to the first."""
        for station in self._job.made.stations:
            name = station.name
            if (first_us := max(self._passes_from_us[name], start_us)) >= stop_us:
                continue
            if track.kind in ("point", "history"):
                found = passes_of_one_tle(tle, track.arc, first_us, stop_us, track.bounds_m, station)
            else:
                fitter = PassFitter(track.source.state, station, track.arc, day, track.bounds_m, track.sigma_m)
                found = fitter.passes(first_us, stop_us, self._epochs_us, finish_by_us=track.arc.stop_us)
            for one in found:
                one.cause = track.cause(parse_utc(one.stop)) if "outside_beam" in one.warnings else None
            if found:
                bound_across_cut(self._passes[name], found[0], track.arc, track.bounds_m, station)
            self._passes[name] += found
            self._passes_from_us[name] = max(stop_us, parse_utc(found[-1].stop)) if found else stop_us

    def _add_day(self, tle: Tle, source: Source, stop_us: int) -> None:
        job, start_us, self._covered_us = self._job, self._covered_us, stop_us
        if stop_us <= job.made.start_us:
            return
        tle.valid_from, tle.valid_until, tle.evidence_time = iso(start_us), iso(stop_us), iso(source.evidence_us)
        tle.bound_assumes, tle.expired = source.assumes, job.made.is_expired
        tle.warnings += [code for code in source.warnings if code not in tle.warnings]
        tle.burns_seen = self._orbits.burns_seen()
        if tle.kind != "ephemeris" and job.made.start_us - source.evidence_us > job.coasting_after_us:
            tle.warnings.append("coasting")
        self._result.days.append(tle)


def _joins(before: Track, after: Track) -> bool:
    """Whether one source takes over from another so smoothly that a TLE need not change there."""
    if before.source is after.source:
        return False
    at_us = np.array([after.arc.start_us])
    apart = after.arc.at(at_us) - (teme := before.arc.at(at_us))
    # A day's drift multiplies an error in velocity.
    return bool(1e3 * (length(apart[:3]) + length(apart[3:]) * 3.0 / turn_rate_rad_s(teme))[0] < _JOINED_M)


def _states_of(group: list[Track], epochs_us: Ints) -> Floats:
    owners = np.minimum(np.searchsorted([track.arc.stop_us for track in group], epochs_us), len(group) - 1)
    return np.hstack([group[index].arc.at(epochs_us[owners == index]) for index in np.unique(owners)])


def _segment(track: Track, earliest_us: int) -> Segment:
    """The track at as few rows as it needs, from a time on."""
    arc = track.arc
    start_us = max(arc.start_us, earliest_us)
    kept = np.fromiter(_spaced_rows(track, start_us), np.int64)
    origin_us = arc.start_us if track.kind == "ephemeris" else track.source.state.epoch_us
    # TAI is ahead of UTC by under a minute, in which a bound does not change.
    bounds_m = track.bounds_m(arc.rows_tai_us[kept])
    return Segment(start_us, arc.stop_us, origin_us, arc.rows_tai_us[kept], arc.teme[:, kept], bounds_m)


def _spaced_rows(track: Track, start_us: int) -> Iterator[int]:
    arc = track.arc
    rows_us, last = arc.rows_tai_us, len(arc.rows_tai_us) - 1
    # Under thrust the rows are all needed, and the arc is short or the thrust slight.
    step_rad = _KEPT_STEP_RAD if arc.stop_us - arc.start_us > 4 * _SHORTEST_FIT_US else 0.0
    turned_rad = np.cumsum(np.diff(rows_us, prepend=rows_us[0]) / SECOND_US * turn_rate_rad_s(arc.teme))
    reach = (np.searchsorted(turned_rad, turned_rad + 1.05 * step_rad, "right") - 1).tolist()
    row = max(int(np.searchsorted(rows_us, start_us, "right")) - 1, 0)
    while row < last:
        yield row
        row = max(reach[row], row + 1)
    yield last
