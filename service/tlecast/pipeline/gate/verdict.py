"""The gate's rules: which states and tables are taken, and which are held."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

import msgspec
from sgp4.api import Satrec

from tlecast.config import Config
from tlecast.conversion.point import convert_states
from tlecast.messages import Miss, Tle
from tlecast.orbit.burn import Burn
from tlecast.orbit.state import State
from tlecast.orbit.time import DAY_US, SECOND_US
from tlecast.orbit.tle import parse_lines
from tlecast.pipeline.evidence import Evidence, Step, Table
from tlecast.pipeline.gate import expectation
from tlecast.pipeline.gate.diagnosis import TIME_DIAGNOSES, diagnose, distance_text
from tlecast.pipeline.gate.expectation import by_message, by_table, by_tle, noise_of, table_state
from tlecast.pipeline.gate.mismatch import Expectation, Mismatch, mismatch_of, plainly_fits
from tlecast.pipeline.gate.other_satellites import OtherSatellites
from tlecast.pipeline.record import Record
from tlecast.prediction.tables import holds_burn

ESTABLISHED_STATES = 3
"""Two states can share a mistake; by the third the feed has shown what it is like."""
ORDINARY_BURN_M_S = 20.0
"""Above any reboost, collision avoidance or station keeping. An old orbit allows this much for each two days."""
_FEW_KM_LEAD_M, _FEW_KM_ASIDE_M = 10_000.0, 5000.0
"""Two honest determinations of one orbit, such as two releases of the ISS ephemeris, can differ by some km."""
_LONGEST_HOLD_S = 5 * 86400.0
"""After a longer silence anything may have happened, so only a diagnosis holds a state."""
_VOIDING_M = 3000.0
"""A forecast that misses a state by this much more than its bound is worse than that state's own TLE."""
_NODE_DRIFT_SHARE = 0.02
"""A TLE that is far ahead or behind is off across the track by up to this share of that."""
_SAME_STEP_SHARE = 0.2
"""A state that is off by the opposite of a step, to within this share, may only be undoing it."""
_REMEMBERED_BURNS = 10_000
"""Looking for a burn in a table takes milliseconds, and a fast feed repeats its burns in every state."""
_CONFIRMING_SHARE = 0.05
"""A state this much nearer to the held one's orbit than to the known orbit agrees with it, as far as a TLE tells."""


@dataclass
class Verdict:
    """What the gate makes of a state."""

    fits: bool = False
    """It lies where it was expected."""
    is_precise: bool = False
    knew_of_burns: bool = False
    """What it was compared with was made from all the evidence, and so has the planned burns in it."""
    follows: bool = False
    """It fits, or an ordinary burn explains it."""
    is_surprise: bool = False
    """The TLE in force missed it by more than a TLE can."""
    voids: bool = False
    """What is published is worse than the state's own TLE."""
    hold: str | None = None
    """Why it contradicts an established orbit."""
    remark: str | None = None
    diagnosis: str | None = None
    confirms: State | None = None
    overrules: int = 0
    table_miss_m: float = 0.0
    step: Step | None = None
    may_be_confirmed: bool = False
    """The hold ends if the next state agrees with this one."""
    miss: Miss | None = None
    warnings: list[str] = field(default_factory=list)


class Gate:
    def __init__(self, config: Config, records: Mapping[int, Record]) -> None:
        self._config, self._records, self._iers = config, records, config.iers
        self._others = OtherSatellites(records, self._iers)
        self._burns_found: dict[tuple[int, Burn], bool] = {}
        self._references = {
            one.norad_id: (Satrec.twoline2rv(*one.reference_tle), parse_lines(*one.reference_tle).epoch_us)
            for one in config.satellite
            if one.reference_tle
        }

    def judge_state(self, state: State) -> Verdict:
        record = self._records.get(state.norad_id)
        if record is None:
            self._against_reference(state, verdict := Verdict())
            return verdict
        tle = expectation.tle_in_force(record, state.epoch_us)
        by_its_tle = by_message(tle, state.epoch_us) if tle else None
        expected = expectation.precisely_at(record, state.epoch_us, noise_of(record, state), self._iers) or by_its_tle
        verdict = self._against_orbit(record, state, expected)
        if not _is_established(record):
            self._against_reference(state, verdict)
        if tle and by_its_tle:
            _against_tle(tle, by_its_tle, state, verdict)
        self._against_tables(record, state, verdict)
        return verdict

    def judge_table(self, table: Table) -> tuple[Verdict, State]:
        """The verdict on a table, and the row that it rests on.

        A table may hold burns of any size, so it passes if it agrees either where it begins or where the orbit
        was last known.
        """
        head = table.ephemeris.head
        record = self._records.get(head.norad_id)
        if record is None or not _is_established(record):
            verdict = Verdict()
            self._against_reference(head, verdict)
            return verdict, head
        known_us = [one.spans_us[0][0] for one in record.evidence.tables]
        known_us += [record.evidence.newest.state.epoch_us] if record.evidence.newest else []
        epoch_us = min(max(head.epoch_us, *known_us), table.stop_us)
        row = msgspec.structs.replace(
            head, epoch_us=epoch_us, teme=table_state(table.ephemeris, epoch_us, self._iers)[0]
        )
        verdict = self._against_orbit(record, row, self._expected_at(record, row, row.epoch_us))
        if verdict.hold and not verdict.diagnosis:
            at_start = self._against_orbit(record, head, self._expected_at(record, head, head.epoch_us))
            if at_start.follows:
                return at_start, head
        return verdict, row

    def _expected_at(self, record: Record, state: State, epoch_us: int) -> Expectation | None:
        return expectation.expected_at(record, epoch_us, noise_of(record, state), self._iers)

    def _against_orbit(self, record: Record, state: State, expected: Expectation | None) -> Verdict:
        if expected is None:
            return Verdict()
        if plainly_fits(state.teme, expected):
            return Verdict(fits=True, follows=True, is_precise=expected.is_precise)
        mismatch = mismatch_of(state.teme, expected)
        verdict = Verdict(is_precise=expected.is_precise)
        verdict.knew_of_burns = record.plan is not None and record.plan.made.revision == record.evidence.revision
        is_burn = mismatch.score > 1.0 and _is_ordinary_burn(record, state, mismatch)
        step = Step(
            state.epoch_us,
            mismatch.lead_m,
            mismatch.distance_m,
            mismatch.drift_m_s,
            is_burn and not mismatch.is_displacement,
        )
        if mismatch.score <= 1.0:
            verdict.fits = verdict.follows = True
            # An old TLE's limits are wide enough to hide a wrong time scale.
            verdict.step = step if not expected.is_precise and mismatch.distance_m > _FEW_KM_LEAD_M else None
            return verdict
        verdict.step = step
        verdict.voids = expected.is_precise and mismatch.distance_m > expected.lead_m + _VOIDING_M
        verdict.follows = is_burn or (abs(mismatch.lead_m) <= _FEW_KM_LEAD_M and mismatch.aside_m <= _FEW_KM_ASIDE_M)
        if not _is_established(record):
            return verdict

        neighbour = (
            self._others.neighbour(record, state, mismatch) if verdict.follows else self._others.any_other(state)
        )
        found = neighbour or diagnose(
            state, mismatch, is_burn, lambda at_us: self._expected_at(record, state, at_us), self._iers
        )
        if found is None and not verdict.follows:
            # A table or a planned burn may be wrong, and the last state right.
            verdict.follows = record.point is not None and _follows_from(record.point.message, record, state)
        if found is None and (verdict.follows or state.maneuver or abs(expected.age_s) > _LONGEST_HOLD_S):
            return verdict

        # If a wrong state has slipped through, the right ones have its mirror image for a diagnosis.
        earlier = record.evidence.step_behind(state.epoch_us)
        if earlier and _undoes(step, earlier):
            verdict.follows = True
            return verdict
        is_unconfirmed = earlier is not None and earlier.distance_m > _VOIDING_M and not _is_confirmed(earlier, record)
        verdict.follows = False
        verdict.may_be_confirmed = found is None or (is_unconfirmed and found.code in TIME_DIAGNOSES)
        where = f"is {distance_text(mismatch.distance_m)} from the known orbit"
        if verdict.may_be_confirmed and _confirms(record, state, mismatch):
            verdict.confirms = record.evidence.held
        elif found:
            verdict.diagnosis, verdict.hold = found.code, f"{where}, but {found.text}"
        else:
            verdict.hold = f"{where}{_speed_text(state, expected)}, and no ordinary burn explains that"
        return verdict

    def _against_reference(self, state: State, verdict: Verdict) -> None:
        if (reference := self._references.get(state.norad_id)) is None:
            return

        def expected_at(epoch_us: int) -> Expectation | None:
            return by_tle(reference[0], "reference", 0.0, reference[1], epoch_us)

        if (expected := expected_at(state.epoch_us)) is None:
            verdict.warnings.append("reference_unusable")
        elif (mismatch := mismatch_of(state.teme, expected)).score > 1.0:
            verdict.warnings.append("far_from_reference")
            verdict.remark = f"is {distance_text(mismatch.distance_m)} from its reference_tle"
            if found := diagnose(state, mismatch, False, expected_at, self._iers) or self._others.any_other(state):
                verdict.diagnosis, verdict.remark = found.code, f"{verdict.remark}, but {found.text}"

    def _against_tables(self, record: Record, state: State, verdict: Verdict) -> None:
        evidence = record.evidence
        if not evidence.tables:
            return
        origin = evidence.origin_at(state.epoch_us)
        verdict.overrules = origin.overrules if origin else 0
        # A table that was made after the state knows better, and one that has ended has no more to say.
        older = [one for one in evidence.tables if (one.ephemeris.created_us or -(2**62)) <= state.epoch_us]
        table = evidence.table_at(state.epoch_us)
        mismatch = self.table_mismatch(record, table, state) if table else None
        if mismatch is None:
            is_unplanned = verdict.voids and not state.maneuver and not evidence.burns_before(state.epoch_us)
            contradicts = is_unplanned and any(state.epoch_us < one.stop_us for one in older)
        elif mismatch.score <= 1.0:
            verdict.overrules, verdict.table_miss_m, contradicts = 0, mismatch.distance_m, False
        elif not (contradicts := any(one is table for one in older)):
            verdict.voids = verdict.is_surprise = False
            verdict.warnings.append("older_than_table")
        if contradicts or self._announces_other_burn(evidence, state, older):
            # Tomorrow's table was made in the same ignorance as today's.
            verdict.overrules = max(verdict.overrules, *(one.serial for one in older))
            verdict.warnings.append("table_contradicted")

    def table_mismatch(self, record: Record, table: Table, state: State) -> Mismatch | None:
        """A state against a table that covers it. They agree if the score is one or less."""
        expected = by_table(record, table, state.epoch_us, noise_of(record, state), self._iers)
        if expected is None or not table.covers(state.epoch_us):
            return None
        return mismatch_of(state.teme, expected._replace(aside_m=max(expected.aside_m, expectation.TABLE_ASIDE_M)))

    def _announces_other_burn(self, evidence: Evidence, state: State, tables: list[Table]) -> bool:
        """Whether a burn that was announced after a table is missing from it."""
        revision = evidence.burns_revision if state.burns is None else evidence.revision + 1
        for burn in evidence.burns_after(state):
            table = evidence.table_at(burn.epoch_us)
            if table and table.serial < revision and any(one is table for one in tables):
                if (key := (table.fingerprint, burn)) not in self._burns_found:
                    if len(self._burns_found) > _REMEMBERED_BURNS:
                        self._burns_found.clear()
                    self._burns_found[key] = holds_burn(table.ephemeris, burn, self._iers)
                if not self._burns_found[key]:
                    return True
        return False


def _against_tle(tle: Tle, expected: Expectation, state: State, verdict: Verdict) -> None:
    verdict.miss = expectation.miss_of(tle, expected, state)
    if not verdict.fits:
        mismatch = mismatch_of(state.teme, expected)
        lead_m = abs(mismatch.lead_m)
        aside_limit_m = expected.aside_m + _NODE_DRIFT_SHARE * lead_m
        verdict.is_surprise = lead_m > expected.lead_m or mismatch.aside_m > aside_limit_m
        verdict.voids |= verdict.is_surprise


def _is_established(record: Record) -> bool:
    evidence = record.evidence
    return evidence.agreeing >= ESTABLISHED_STATES or any(
        "far_from_reference" not in table.ephemeris.head.warnings for table in evidence.tables
    )


def _undoes(step: Step, earlier: Step) -> bool:
    tolerance_m = _SAME_STEP_SHARE * earlier.distance_m
    return max(abs(step.lead_m + earlier.lead_m), abs(step.distance_m - earlier.distance_m)) < tolerance_m


def _is_confirmed(step: Step, record: Record) -> bool:
    """Whether a later state has been taken."""
    newest = record.evidence.newest
    return newest is not None and newest.state.epoch_us > step.epoch_us


def _is_ordinary_burn(record: Record, state: State, mismatch: Mismatch) -> bool:
    """A planned burn may have been flown, or not, or in part."""
    planned_m_s = sum(math.hypot(*burn.delta_v_m_s) for burn in record.evidence.burns_before(state.epoch_us))
    allowed_m_s = ORDINARY_BURN_M_S * max(1.0, abs(mismatch.expected.age_s) * SECOND_US / (2 * DAY_US))
    return mismatch.delta_v_m_s <= allowed_m_s + 1.5 * planned_m_s and mismatch.lead_follows_from_axis


def _follows_from(tle: Tle, record: Record, state: State) -> bool:
    expected = by_message(tle, state.epoch_us)
    if expected is None or abs(expected.age_s) > _LONGEST_HOLD_S:
        return False
    return _is_ordinary_burn(record, state, mismatch_of(state.teme, expected))


def _confirms(record: Record, state: State, from_known: Mismatch) -> bool:
    """Whether the state agrees with the one held before it. The same epoch again is no second witness."""
    held = record.evidence.held
    if held is None or abs(held.epoch_us - state.epoch_us) < SECOND_US // 10:
        return False
    (tle,) = convert_states([msgspec.structs.replace(held, tle_epoch_us=None)])
    if not isinstance(tle, Tle) or (expected := by_message(tle, state.epoch_us)) is None:
        return False
    from_held = mismatch_of(state.teme, expected)
    if from_known.aside_m > from_known.expected.aside_m and from_held.aside_m < _CONFIRMING_SHARE * from_known.aside_m:
        return abs(from_held.lead_m) < _CONFIRMING_SHARE * from_known.drift_m_s * abs(expected.age_s) + expected.lead_m
    return _follows_from(tle, record, state)


def _speed_text(state: State, expected: Expectation) -> str:
    return f" and {1e3 * math.dist(state.teme[3:], expected.teme[3:]):,.1f} m/s from its velocity"
