"""Which burns are expected, where the tables hold some and the feed announces some."""

import math
from collections.abc import Callable, Sequence

from tlecast.estimation.tables.burn_sizes import impulse_between
from tlecast.estimation.tables.survey import Survey
from tlecast.orbit.burn import Burn
from tlecast.orbit.iers import Iers
from tlecast.orbit.time import HOUR_US, MINUTE_US, SECOND_US
from tlecast.pipeline.evidence import Evidence, Table
from tlecast.pipeline.state_log import Announced
from tlecast.pipeline.wanted import legs_of
from tlecast.prediction.tables import TableRows

_SAME_TIME_US, _MOVED_US, _SAME_SIZE_SHARE = 10 * MINUTE_US, 12 * HOUR_US, 0.1
"""Two burns are one if they are this near in time; or, further apart, of about the same size."""
_LEAST_BETWEEN_M_S, _SAME_ORBIT_KM = 0.15, 0.1
"""Two tables differ by their own errors, so only a clear step of velocity where they meet is a burn."""

TableBurns = list[tuple[Table, int, int, list[Burn]]]
"""For each span in which a table rules: the table, the span, and its burns there."""


def table_burns(
    tables: tuple[Table, ...], start_us: int, stop_us: int, survey: Callable[[Table, int, int], Survey], iers: Iers
) -> TableBurns:
    legs = [leg for leg in legs_of(Evidence(tables=tables), start_us, stop_us) if isinstance(leg.source, Table)]
    found: TableBurns = []
    for first_us, last_us, table in legs:
        assert isinstance(table, Table)
        burns = [
            one for one in survey(table, first_us, last_us).burns if first_us <= one.end_us and one.epoch_us < last_us
        ]
        if found and found[-1][2] == first_us:
            before, _, _, earlier = found[-1]
            # A thrust that goes on across the change of tables is shared between them.
            earlier[:] = [_part_of(one, one.epoch_us, first_us) for one in earlier]
            burns = [_part_of(one, first_us, one.end_us) for one in burns]
            without, after = (TableRows.of(one.ephemeris, iers).at(first_us) for one in (before, table))
            step = impulse_between(first_us, first_us, without, after, _SAME_ORBIT_KM)
            burns[:0] = [step] if step and math.hypot(*step.delta_v_m_s) > _LEAST_BETWEEN_M_S else []
        found.append((table, first_us, last_us, burns))
    return found


def _part_of(burn: Burn, start_us: int, stop_us: int) -> Burn:
    start_us, stop_us = max(start_us, burn.epoch_us), min(stop_us, burn.end_us)
    if not burn.duration_s:
        return burn
    duration_s = (stop_us - start_us) / SECOND_US
    x, y, z = (one * duration_s / burn.duration_s for one in burn.delta_v_m_s)
    return Burn(start_us, (x, y, z), burn.axes, duration_s)


def expected_burns(listed: Sequence[Burn], announced: Announced | None, tabled: TableBurns) -> tuple[Burn, ...]:
    """The feed's list and the tables' burns. Where they speak of the same burn or the same hours, the later rules."""
    burns = list(listed)
    for table, start_us, stop_us, own in tabled:
        if announced and announced.changed_us > table.made_us:
            burns += [one for one in own if not any(is_same(one, other) for other in (*listed, *announced.withdrawn))]
            continue
        # A burn as it was announced is more exact than the same burn as it was measured.
        kept = [one for one in burns if any(_at_one_time(one, other) and _of_one_size(one, other) for other in own)]
        burns = [
            one
            for one in burns
            if one in kept or not start_us <= one.epoch_us < stop_us or one in (table.ephemeris.head.burns or ())
        ]
        burns += [one for one in own if not any(_at_one_time(one, other) for other in burns if other in listed)]
    return tuple(sorted(burns, key=lambda burn: burn.epoch_us))


def _at_one_time(one: Burn, other: Burn) -> bool:
    return one.epoch_us - _SAME_TIME_US < other.end_us and other.epoch_us - _SAME_TIME_US < one.end_us


def _of_one_size(one: Burn, other: Burn) -> bool:
    return math.isclose(math.hypot(*one.delta_v_m_s), math.hypot(*other.delta_v_m_s), rel_tol=_SAME_SIZE_SHARE)


def is_same(one: Burn, other: Burn) -> bool:
    """Whether one is the other, changed in size or moved in time."""
    return _at_one_time(one, other) or (abs(one.epoch_us - other.epoch_us) < _MOVED_US and _of_one_size(one, other))


def lacks_burn(survey: Survey, table: Table, burn: Burn) -> bool:
    """Whether a table is known not to hold an announced burn."""
    if not (table.covers(burn.epoch_us) and survey.from_us <= burn.epoch_us and burn.end_us <= survey.until_us):
        return False
    found_m_s = sum(math.hypot(*one.delta_v_m_s) for one in survey.burns if _at_one_time(one, burn))
    return not math.isclose(found_m_s, math.hypot(*burn.delta_v_m_s), rel_tol=_SAME_SIZE_SHARE)
