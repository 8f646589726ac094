"""The estimator, run over a table's rows. A long table is surveyed bit by bit, as the schedule reaches it."""

from contextlib import suppress

import msgspec
import numpy as np

from tlecast.estimation.bounds import Spread
from tlecast.estimation.checkpoint import checkpoint_of, estimator_of
from tlecast.estimation.estimator import Estimator, Status, digested
from tlecast.estimation.first_state import Forces
from tlecast.estimation.observations import NormalPoint, Observation
from tlecast.estimation.tables.burn_sizes import burns_between, impulse_between, joined
from tlecast.estimation.tables.table_bounds import far_spread, table_spread
from tlecast.numerics.arrays import Ints
from tlecast.orbit.arc import coast
from tlecast.orbit.burn import Burn
from tlecast.orbit.constants import TRUE_MU_KM3_S2
from tlecast.orbit.elements import length
from tlecast.orbit.state import Ephemeris
from tlecast.orbit.time import HOUR_US, MINUTE_US, SECOND_US
from tlecast.prediction.propagator import Propagator
from tlecast.prediction.tables import TableRows

_STEP_US = 40 * MINUTE_US
"""The estimator takes a row this often, and the rows around each kink."""
_STINT_US = 6 * HOUR_US
"""The survey ends only at multiples of this, so that it finds the same however it is broken off."""
_RUN_IN_US = 12 * HOUR_US
"""Rows before those that are needed, which show the drag."""
_FARTHEST_KM = 200_000.0
"""Beyond this the Moon may pull harder than the force model can follow."""


class Survey(msgspec.Struct, frozen=True, eq=False):
    from_us: int
    until_us: int
    burns: tuple[Burn, ...] = ()
    bad_us: tuple[int, ...] = ()
    """The rows that were set aside."""
    forces: Forces = Forces()
    roughness: tuple[float, float] = (1.0, 0.0)
    checkpoint: bytes = b""
    """The estimator at `until_us`; empty where the table is no orbit of the Earth."""
    spread: Spread | None = None
    """As a forecast of the table's age would have it, before the table's record or its covariance is heeded."""


def surveyed(
    table: Ephemeris,
    exact_us: int,
    span_us: tuple[int, int],
    known: Survey | None,
    forces: Forces,
    propagator: Propagator,
) -> Survey:
    """The survey of a span, or the one `known` if that covers it. Up to `exact_us` the rows are as good as states."""
    rows = TableRows.of(table, propagator.iers)
    first_us, last_us = rows.epochs_us[[0, -1]].tolist()
    from_us = max(min(span_us[0], exact_us, last_us) - _RUN_IN_US, first_us)
    until_us = min(-(-max(span_us[1], from_us + _RUN_IN_US) // _STINT_US) * _STINT_US, last_us)
    if known is None or known.from_us > max(min(span_us[0], last_us), first_us):
        known = Survey(from_us, from_us, forces=forces)
    elif until_us <= known.until_us:
        return known

    survey, teme = known, rows.teme[:, rows.row_by(known.from_us) : rows.row_by(until_us) + 1]
    radius_km = length(teme[:3])
    if (radius_km < _FARTHEST_KM).all() and (length(teme[3:]) ** 2 * radius_km < 1.98 * TRUE_MU_KM3_S2).all():
        with suppress(ArithmeticError, ValueError), np.errstate(all="ignore"):
            estimator = estimator_of(known.checkpoint) if known.checkpoint else Estimator(known.forces)
            while survey.until_us < until_us or estimator.leader is None:
                stop_us = min((survey.until_us // _STINT_US + 1) * _STINT_US, until_us)
                survey, estimator = _stint(rows, survey, stop_us, estimator, propagator)
            sound = rows.without(survey.bad_us)
            spread = table_spread(sound, exact_us, until_us, survey.burns, survey.forces, propagator)
            return msgspec.structs.replace(survey, checkpoint=checkpoint_of(estimator), spread=spread)
    burns = []
    for row in rows.starts.tolist():
        before_us, at_us = rows.epochs_us[[row - 1, row]].tolist()
        without = coast(rows.teme[:, row - 1 : row], np.array([(at_us - before_us) / SECOND_US]))[:, 0]
        burns += [burn] if (burn := impulse_between(before_us, at_us, without, rows.teme[:, row])) else []
    return Survey(first_us, last_us, tuple(burns), spread=far_spread(exact_us, last_us))


def _stint(
    rows: TableRows, survey: Survey, stop_us: int, estimator: Estimator, propagator: Propagator
) -> tuple[Survey, Estimator]:
    first, last = rows.row_by(survey.until_us), rows.row_by(stop_us)
    taken = _rows_to_take(rows, first + (estimator.leader is not None), last)
    # Of two rows at one time the estimator takes the first, and learns of the burn from the next.
    follows_burn = np.diff(
        np.searchsorted(rows.starts, taken, "right"), prepend=np.searchsorted(rows.starts, first, "right")
    )
    points = [
        NormalPoint(Observation(epoch_us, tuple(teme), maneuver=bool(follows)), ())
        for epoch_us, teme, follows in zip(
            rows.epochs_us[taken].tolist(), rows.teme[:, taken].T.tolist(), follows_burn, strict=True
        )
    ]
    statuses: dict[int, Status] = {}
    for estimator, _ in digested(estimator, points, propagator):  # noqa: B020
        statuses |= {status.epoch_us: status for status in estimator.recent}
    leader = estimator.leader
    assert leader is not None

    # A row is bad if good ones follow it. Otherwise the estimator may yet change its mind.
    bad_us = [
        at_us
        for at_us, status in statuses.items()
        if not estimator.is_used(status) and at_us < leader.used_us and estimator.is_established
    ]
    bad_us = sorted({*survey.bad_us, *bad_us})
    sound = rows.without(bad_us)
    spans_us = [(one.after_us - _STEP_US, (one.before_us or stop_us) + _STEP_US) for one in estimator.maneuvers()]
    spans_us += [(int(rows.epochs_us[row - 1]) - 1, int(rows.epochs_us[row])) for row in rows.starts]
    spans_us += [(leader.used_us, stop_us)]
    burns, measured = list(survey.burns), sound.row_by(survey.until_us)
    for after_us, before_us in sorted(spans_us):
        begin, end = max(sound.row_by(after_us), measured), sound.row_by(min(before_us, stop_us))
        if begin < end:
            burns += burns_between(sound, begin, end, leader.bank[[leader.bank.best]], propagator)
            measured = end
    gravity, periodic = leader.bank.roughness[leader.bank.best].tolist()
    return Survey(
        survey.from_us, stop_us, joined(burns), tuple(bad_us), leader.forces(), (gravity, periodic)
    ), estimator


def _rows_to_take(rows: TableRows, first: int, last: int) -> Ints:
    if first > last:
        return np.zeros(0, np.int64)
    regular = first + np.flatnonzero(np.diff(rows.epochs_us[first : last + 1] // _STEP_US, prepend=-1))
    kinks = rows.kinks(max(first - 1, 0), last)
    # Of a run of kinks, as in a finite burn, both ends are enough.
    ends = kinks[~(np.isin(kinks - 2, kinks) & np.isin(kinks + 2, kinks))]
    taken = np.unique(np.clip(np.concatenate([regular, ends, ends + 1, ends + 2, [last]]), first, last))
    return np.asarray(taken[(taken == 0) | (rows.epochs_us[taken] > rows.epochs_us[taken - 1])])
