"""The gate in a refiner: the estimator's word on the inputs that were not expected."""

import msgspec
import numpy as np

from tlecast.estimation.bounds import SIGMAS
from tlecast.estimation.estimator import Estimator, Status
from tlecast.estimation.fates import Fate
from tlecast.estimation.hypotheses import Maneuver
from tlecast.estimation.tables.table_bounds import table_bounds_m
from tlecast.orbit.elements import length
from tlecast.orbit.time import HOUR_US
from tlecast.pipeline.determination import Determination
from tlecast.pipeline.evidence import Table
from tlecast.pipeline.gate.gate import agrees_with_table, noise_limits
from tlecast.pipeline.job import Job, Word
from tlecast.pipeline.state_log import Row
from tlecast.prediction.tables import TableRows

_VOIDING_M_S = 0.1
"""A burn of this size moves a low orbit by 3 km in three hours."""
_HONEST_DIFFERENCE_KM = 6.0
"""Two determinations of one orbit, such as two releases of the ISS's table, can differ by this. A second is more."""
_SLIGHT_KM, _SLIGHT_KM_S = 0.3, 3e-4
_JUMP_KM_S = 3e-3
_REMEMBERED_TABLES = 10
_TELLING_AGE_US = HOUR_US


def words_on(job: Job, orbits: Determination) -> list[Word]:
    rows = [one for one in job.heard if isinstance(one, Row)]
    tables = [one for one in job.heard if isinstance(one, Table)]
    return [_on_table(job, tables[0], orbits)] if tables else _on_states(rows, orbits)


def warning_of(burn: Maneuver) -> str | None:
    if burn.is_expected:
        return None
    return "maneuver_suspected" if burn.planned_m_s is None else "burn_not_as_planned"


def _on_states(rows: list[Row], orbits: Determination) -> list[Word]:
    """Each is judged in the light of those after it too."""
    settled, unsettled = orbits.before(rows[0])
    after = orbits.after(settled, [*unsettled, *rows])
    words, taken = [], list[tuple[int, Word]]()
    for row in rows:
        status = orbits.statuses.get(row.epoch_us)
        # A new satellite is never held.
        if status and not after.is_used(status) and after.was_established and _matters(status):
            words.append(Word(True, msgspec.structs.replace(status, epoch_us=row.epoch_us)))
        else:
            # Until the feed's noise is known, a jump in velocity that passed for noise may as well be a burn.
            is_jump = status and status.is_outlier and status.speed_km_s > _JUMP_KM_S and not after.was_established
            words.append(Word(True, burn="maneuver_suspected", voids=True) if is_jump else Word(True, fits=True))
            taken.append((row.epoch_us, words[-1]))

    def first_after(epoch_us: int) -> Word | None:
        return next((word for at_us, word in taken if at_us > epoch_us), None)

    known_us = max((row.epoch_us for row in unsettled if not row.is_held), default=-(2**62))
    for burn in after.maneuvers():
        is_news = (burn.before_us or burn.after_us + 1) > known_us and not (
            burn.is_expected and burn.planned_m_s is not None
        )
        if is_news and (word := first_after(burn.after_us)):
            word.fits, word.burn = False, warning_of(burn)
            word.voids = abs(burn.along_m_s - (burn.planned_m_s or 0.0)) > _VOIDING_M_S
    leader = after.leader
    if (
        leader
        and leader.first_us > known_us
        and not leader.is_from_table
        and (word := first_after(leader.first_us - 1))
    ):
        word.fits, word.voids, word.burn = False, True, word.burn or "maneuver_suspected"
    return words


def _matters(status: Status) -> bool:
    """A state that is only slightly off gets its TLE, though the estimator may give it no weight."""
    is_slight = 0.0 < status.distance_km < _SLIGHT_KM and status.speed_km_s < _SLIGHT_KM_S
    return status.fate != Fate.WILD or not is_slight


def _on_table(job: Job, table: Table, orbits: Determination) -> Word:
    """A table is judged by its first row after the last time at which the orbit was known."""
    iers, known, word = orbits.propagator.iers, job.known, Word(is_given=True)
    rows = TableRows.of(table.ephemeris, iers)
    known_us = [row.epoch_us for row in known.tail if not row.is_held]
    known_us += [max(min(one.exact_us, one.stop_us, table.made_us), one.spans_us[0][0]) for one in known.tables[-1:]]
    row = int(np.searchsorted(rows.epochs_us, max(known_us, default=0), "right"))
    if row < len(rows.epochs_us):
        word.row = msgspec.structs.replace(orbits.row_of(table, row, rows), burns=job.burns)
        settled, unsettled = orbits.before(Row(word.row))
        after = orbits.trial(orbits.after(settled, unsettled), Row(word.row, known.announced))
        word.set_aside = _held(after, orbits.statuses[word.row.epoch_us])

    if (state := job.newest) and table.covers(state.epoch_us) and state.epoch_us > table.made_us:
        orbits.survey(table, state.epoch_us, state.epoch_us)
        bound_km = float(orbits.table_bounds_m(table, np.array([state.epoch_us]))[0]) / 1e3
        word.contradicts_state = not agrees_with_table(
            state, table, bound_km, noise_limits(known.learnt.noise, state), iers
        )
    misses = *known.learnt.table_misses, *_miss_of_predecessor(job, table, rows, orbits)
    word.table_misses = misses[-_REMEMBERED_TABLES:]
    word.survey = orbits.forget(table)
    return word


def _held(after: Estimator, status: Status) -> Status | None:
    is_honest = status.distance_km < _HONEST_DIFFERENCE_KM and status.fate in (Fate.WILD, Fate.TIME_OFFSET)
    return None if after.is_used(status) or is_honest else status


def _miss_of_predecessor(job: Job, table: Table, rows: TableRows, orbits: Determination) -> list[float]:
    """By how many sigmas the last table missed this one's best row, if it forecast that far."""
    row, iers = rows.row_by(table.exact_us), orbits.propagator.iers
    at_us = int(rows.epochs_us[row])
    earlier = [
        one
        for one in job.known.tables
        if one.covers(at_us) and one.exact_us + _TELLING_AGE_US < min(at_us, table.exact_us)
    ]
    if not earlier or (spread := orbits.survey(earlier[-1], at_us, at_us).spread) is None:
        return []
    (arc,) = TableRows.of(earlier[-1].ephemeris, iers).arcs(at_us, at_us + 1, ())
    miss_m = 1e3 * float(length(arc.at(np.array([at_us]))[:3, 0] - rows.teme[:3, row]))
    return [miss_m * SIGMAS / float(table_bounds_m(spread, 1.0, (), np.array([at_us]), iers)[0])]
