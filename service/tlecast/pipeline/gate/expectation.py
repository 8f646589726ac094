"""Where a satellite should be: by its table, by its forecast or, failing those, by its TLE."""

import math
from bisect import bisect_right

from sgp4.api import Satrec

from tlecast.messages import Miss, Tle
from tlecast.numerics.arrays import Floats
from tlecast.orbit.constants import TRUE_MU_KM3_S2
from tlecast.orbit.iers import Iers
from tlecast.orbit.models.omm import record_of
from tlecast.orbit.state import Ephemeris, State
from tlecast.orbit.time import DAY_US, SECOND_US, UNIX_JD, parse_utc
from tlecast.pipeline.evidence import BRIDGED_GAP_US, Table
from tlecast.pipeline.gate.mismatch import Expectation, Vector, coasted
from tlecast.pipeline.record import Record
from tlecast.prediction.tle_errors import tle_limits_m

TABLE_LEAD_M, TABLE_ASIDE_M = 200.0, 100.0
"""A state this near a table agrees with it. A forecast from one state of a usual feed does no better in hours."""
_UNKNOWN_NOISE = (5.0, 5e-3)
_LEAST_NOISE = (1.0, 1e-3)
"""Metres and metres a second on each axis: of a usual orbit determination, and of the best."""
_SIGMAS = 4.0
_INTERPOLATION_M = 10.0
_ACROSS_SHARE = 0.05
"""Of a forecast's bound, what is left across the track after many orbits."""
_UNMODELLED_M_S2 = 2e-4
"""The most that forces other than J2 amount to in a low orbit. More than this between two rows is a burn."""
_OLDEST_TLE_US = 60 * DAY_US
"""SGP4 integrates a resonant orbit from its epoch, which takes too long beyond this."""


def expected_at(record: Record, epoch_us: int, noise: tuple[float, float], iers: Iers) -> Expectation | None:
    """The best that is known of a satellite at a time; None if nothing is."""
    if expected := precisely_at(record, epoch_us, noise, iers):
        return expected
    tle = tle_in_force(record, epoch_us)
    return by_message(tle, epoch_us) if tle else None


def precisely_at(record: Record, epoch_us: int, noise: tuple[float, float], iers: Iers) -> Expectation | None:
    """Where a table or the forecast has the satellite; None if neither covers the time."""
    evidence = record.evidence
    if evidence.tables:
        origin = evidence.origin_at(epoch_us)
        overruled = origin.overrules if origin else 0
        table = evidence.table_at(epoch_us, overruled) or evidence.table_at(epoch_us - BRIDGED_GAP_US, overruled)
        if table and (expected := by_table(record, table, epoch_us, noise, iers)):
            return expected
    for segment in record.plan.orbit if record.plan else ():
        if segment.start_us <= epoch_us <= segment.stop_us:
            at_us, rows_us = iers.to_tai_us(epoch_us), segment.rows_tai_us
            rows = _neighbours(bisect_right(rows_us, at_us), 0, len(rows_us))
            teme, doubt_m_s = _between(rows_us[rows].tolist(), segment.teme[:, rows], at_us)
            age_s = (epoch_us - segment.origin_us) / SECOND_US
            if expected := _precise(teme, age_s, float(segment.bounds_m[rows.stop - 1]), doubt_m_s, noise):
                return expected
    return None


def tle_in_force(record: Record, epoch_us: int) -> Tle | None:
    """The day's TLE for a time; the newest state's own if the day's is older and has run out."""
    plan, point = record.plan, record.point
    if plan:
        day = plan.days[plan.index_at(epoch_us)]
        if point is None or epoch_us <= day.stop_us or plan.made.revision == record.evidence.revision:
            return day.message
    return point.message if point else None


def noise_of(record: Record, state: State) -> tuple[float, float]:
    """A state's error on each axis, in metres and metres a second."""
    learnt = record.learnt.calibration
    noise_m, noise_m_s = _UNKNOWN_NOISE
    if learnt and learnt.noise_m and learnt.noise_m_s:
        noise_m, noise_m_s = max(learnt.noise_m, _LEAST_NOISE[0]), max(learnt.noise_m_s, _LEAST_NOISE[1])
    if state.covariance_teme:
        variances_km2 = state.covariance_teme[::7]
        noise_m = max(noise_m, 1e3 * math.sqrt(sum(variances_km2[:3]) / 3))
        noise_m_s = max(noise_m_s, 1e3 * math.sqrt(sum(variances_km2[3:]) / 3))
    return noise_m, noise_m_s


def by_table(record: Record, table: Table, epoch_us: int, noise: tuple[float, float], iers: Iers) -> Expectation | None:
    known_us = table.spans_us[0][0]
    if (newest := record.evidence.newest) and known_us < newest.state.epoch_us <= epoch_us:
        known_us = newest.state.epoch_us
    teme, doubt_m_s = table_state(table.ephemeris, epoch_us, iers)
    return _precise(teme, (epoch_us - known_us) / SECOND_US, TABLE_LEAD_M, doubt_m_s, noise)


def table_state(ephemeris: Ephemeris, epoch_us: int, iers: Iers) -> tuple[Vector, float]:
    """A table's state at a time, and the doubt of its velocity in metres a second."""
    epochs_us, edges = ephemeris.epochs_us, (0, *ephemeris.segment_starts, len(ephemeris.epochs_us))
    # Where segments overlap, the later one rules.
    segment = max((index for index, first in enumerate(edges[:-1]) if epochs_us[first] <= epoch_us), default=0)
    first, end = edges[segment : segment + 2]
    rows = _neighbours(bisect_right(epochs_us, epoch_us, first, end), first, end)
    rows_us = [iers.to_tai_us(row_us) for row_us in epochs_us[rows].tolist()]
    return _between(rows_us, ephemeris.teme[:, rows], iers.to_tai_us(epoch_us))


def _neighbours(after: int, first: int, end: int) -> slice:
    """The rows on both sides of a time; the nearest alone outside them."""
    return slice(max(after - 1, first), min(after + 1, end))


def _between(rows_us: list[int], teme: Floats, at_us: int) -> tuple[Vector, float]:
    """Coast from both rows and blend. Their difference in velocity shows the force that coasting leaves out."""
    coasts = [coasted(row, (at_us - row_us) / SECOND_US) for row_us, row in zip(rows_us, teme.T.tolist(), strict=True)]
    forward, backward, span_s = coasts[0], coasts[-1], (rows_us[-1] - rows_us[0]) / SECOND_US
    share = (at_us - rows_us[0]) / SECOND_US / span_s if span_s else 0.0
    blend = [one + share * (other - one) for one, other in zip(forward, backward, strict=True)]
    for axis in range(3):
        blend[axis] += (backward[3 + axis] - forward[3 + axis]) * span_s * share * (1.0 - share) / 2
    apart_m_s = 1e3 * math.dist(forward[3:], backward[3:])
    # Beyond the last row nothing measures that force.
    beyond_m_s = 0.0 if span_s else 0.1 * _UNMODELLED_M_S2 * abs(at_us - rows_us[0]) / SECOND_US
    return tuple(blend), beyond_m_s + 0.1 * apart_m_s + max(apart_m_s - _UNMODELLED_M_S2 * span_s, 0.0)


def _precise(
    teme: Vector, age_s: float, bound_m: float, doubt_m_s: float, noise: tuple[float, float]
) -> Expectation | None:
    radius_km, speed_km_s = math.hypot(*teme[:3]), math.hypot(*teme[3:])
    per_axis_km = 2.0 / radius_km - speed_km_s**2 / TRUE_MU_KM3_S2
    if not per_axis_km > 0.0:
        return None
    radian_s = 1.0 / math.sqrt(TRUE_MU_KM3_S2 * per_axis_km**3)
    # Near the perigee of an eccentric orbit, a small error in the state is a large one in the elements.
    leverage = max(1.0, (per_axis_km * radius_km) ** -2)
    state_m = leverage * (_SIGMAS * noise[0] + 2.0 * radian_s * (_SIGMAS * noise[1] + doubt_m_s) + _INTERPOLATION_M)
    # The lead outgrows every other error, by 1.5 for each radian flown.
    drift_share = min(1.5 * radian_s / max(abs(age_s), 1.0), 1.0)
    aside_m, axis_m = state_m + bound_m * min(_ACROSS_SHARE + drift_share, 1.0), state_m + bound_m * drift_share
    return Expectation(teme, age_s, bound_m + state_m, aside_m, axis_m, is_precise=True)


def by_message(tle: Tle, epoch_us: int) -> Expectation | None:
    misfit_m = tle.solver.max_m or tle.solver.printed_error_m
    # A table's day may lie long after its first row.
    known = tle.valid_from if tle.kind == "ephemeris" and tle.valid_from else tle.state_epoch
    return by_tle(record_of(tle.line1, tle.line2, tle.omm), tle.kind, misfit_m, parse_utc(known), epoch_us)


def by_tle(record: Satrec, kind: str, misfit_m: float, known_us: int, epoch_us: int) -> Expectation | None:
    if abs(epoch_us - known_us) > _OLDEST_TLE_US:
        return None
    day, rest_us = divmod(epoch_us, DAY_US)
    error, position, velocity = record.sgp4(day + UNIX_JD, rest_us / DAY_US)
    if error or not math.isfinite(sum(position)):
        return None
    limits_m = tle_limits_m(record, kind, misfit_m, abs(epoch_us - known_us) / DAY_US)
    return Expectation(position + velocity, (epoch_us - known_us) / SECOND_US, *limits_m, is_precise=False)


def miss_of(tle: Tle, expected: Expectation, state: State) -> Miss:
    """A TLE's position minus a state's, along the state's own axes."""
    x, y, z, vx, vy, vz = state.teme
    dx, dy, dz = expected.teme[0] - x, expected.teme[1] - y, expected.teme[2] - z
    hx, hy, hz = y * vz - z * vy, z * vx - x * vz, x * vy - y * vx
    radial_m, along_m, cross_m = (
        1e3 * (dx * axis[0] + dy * axis[1] + dz * axis[2]) / math.hypot(*axis)
        for axis in ((x, y, z), (hy * z - hz * y, hz * x - hx * z, hx * y - hy * x), (hx, hy, hz))
    )
    return Miss(radial_m, along_m, cross_m, 1e3 * math.hypot(dx, dy, dz), expected.age_s, tle.kind)
