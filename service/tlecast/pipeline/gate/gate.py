"""The gate in the main process. It decides only whether an input needs the estimator's word, and passes that on."""

import math
from collections.abc import Mapping

import numpy as np
from sgp4.api import Satrec

from tlecast.config import Config
from tlecast.estimation.tables.table_bounds import record_scale, table_bounds_m
from tlecast.orbit.iers import Iers
from tlecast.orbit.state import State
from tlecast.orbit.time import MINUTE_US
from tlecast.orbit.tle import parse_lines
from tlecast.pipeline.evidence import Table
from tlecast.pipeline.gate import expectation
from tlecast.pipeline.gate.by_tle import against_tle
from tlecast.pipeline.gate.expectation import Expectation, by_coasting, by_plan, by_tle, tle_state
from tlecast.pipeline.gate.finding import Finding, cause_of, diagnosis_of
from tlecast.pipeline.gate.neighbours import neighbour_of
from tlecast.pipeline.job import Word
from tlecast.pipeline.record import Record
from tlecast.pipeline.table_burns import lacks_burn
from tlecast.pipeline.wanted import source_at
from tlecast.prediction.tables import TableRows

_USUAL_NOISE = (5e-3, 5e-6)
"""In km and km/s on each axis, until the feed's own is known."""
_SIGMAS = 5.0
_MOST_LEAD_KM = 3.0
"""Less than a wrong second moves any satellite. However wide the bound, a state further ahead is heard."""
_COASTED_US = 5 * MINUTE_US
_VOIDING_M = 3000.0
"""A schedule that misses a state by this much more than its bound is worse than that state's own TLE."""
_TABLE_MARGIN_KM, _TABLE_ASIDE_SHARE = 0.02, 0.3


class Gate:
    def __init__(self, config: Config, records: Mapping[int, Record]) -> None:
        self._config, self._records, self._iers = config, records, config.iers
        self._references = {
            one.norad_id: (Satrec.twoline2rv(*one.reference_tle), parse_lines(*one.reference_tle).epoch_us)
            for one in config.satellite
            if one.reference_tle
        }

    def of_state(self, state: State, word: Word | None) -> Finding | None:
        """None if the state needs the estimator's word, and there is none."""
        record, finding = self._records.get(state.norad_id), Finding()
        if record is None or record.evidence.latest is None:
            self._against_reference(state, finding)
            return finding
        noise, is_established = noise_limits(record.learnt.noise, state), record.is_established
        if word is None:
            finding.fits = self._is_expected(record, state, noise)
            if not finding.fits and (is_established or not self._is_near_tle(record, state)):
                return None
        else:
            finding.fits, finding.burn, finding.voids = word.fits, word.burn, word.voids
            self._heed(word, finding, "state")
        if not is_established:
            self._against_reference(state, finding)
        if (tle := expectation.tle_in_force(record, state.epoch_us)) and (
            there := tle_state(tle.satrec, tle.known_us, state.epoch_us)
        ):
            finding.miss = expectation.miss_of(there, state, state.epoch_us - tle.known_us, tle.kind)
            if word and not word.fits and word.is_given:
                finding.voids |= finding.miss.total_m > _VOIDING_M + (tle.message.error_bound_m or 0.0)
        if record.evidence.tables:
            self._against_table(record, state, noise, finding)
        return finding

    def _heed(self, word: Word, finding: Finding, what: str) -> None:
        if not word.is_given:
            # It is taken, or a failing refiner would lock the feed out. It voids nothing, so a schedule stays in force.
            finding.remark = "the estimator gave no answer, so this was taken without a check against the known orbit"
            finding.warnings.append("unchecked")
        if (set_aside := word.set_aside) is None:
            return
        finding.diagnosis = diagnosis_of(set_aside)
        if self._config.hold_states:
            finding.hold = cause_of(set_aside, what)
        else:
            finding.remark, finding.is_forced, finding.voids = cause_of(set_aside, what), True, True
            finding.warnings.append("suspect_state")

    def _is_expected(self, record: Record, state: State, noise: tuple[float, float]) -> bool:
        newest = record.evidence.newest
        if newest and abs(gap_us := state.epoch_us - newest.state.epoch_us) <= _COASTED_US:
            # Both states have the feed's noise.
            noise_km = 1.4 * (noise[0] + noise[1] * abs(gap_us) / 1e6)
            if by_coasting(newest.state, state.epoch_us).holds(state.teme, noise_km, 1.4 * noise[1]):
                return True
        expected = by_plan(record, state.epoch_us, self._iers)
        return expected is not None and expected.holds(state.teme, *noise, _MOST_LEAD_KM)

    def _by_tle(self, record: Record, epoch_us: int) -> Expectation | None:
        if (tle := expectation.tle_in_force(record, epoch_us)) and (
            teme := tle_state(tle.satrec, tle.known_us, epoch_us)
        ):
            return by_tle(tle.satrec, teme, tle.kind, tle.message.solver.max_m or 0.0, epoch_us - tle.known_us)
        return None

    def _is_near_tle(self, record: Record, state: State) -> bool:
        """A new satellite is never held, so its state waits only if it may need a warning."""
        expected = self._by_tle(record, state.epoch_us)
        return expected is None or expected.holds(state.teme, 0.0, 0.0)

    def of_stale_state(self, record: Record, state: State) -> Finding | None:
        """A hold, if the state is older than the newest only because it is mislabelled."""
        expected = self._by_tle(record, state.epoch_us) if record.is_established else None
        if expected is None or expected.holds(state.teme, 0.0, 0.0):
            return None
        status = against_tle(state, expected, self._iers)
        return (
            Finding(hold=cause_of(status), diagnosis=diagnosis_of(status)) if status and diagnosis_of(status) else None
        )

    def of_table(self, record: Record, table: Table, word: Word | None) -> Finding | None:
        """None if the table needs the estimator's word, and there is none."""
        finding = Finding()
        if word is None and record.evidence.latest:
            return None
        if word:
            self._heed(word, finding, "table's row")
            finding.contradicts = table.serial if word.contradicts_state else 0
        if not record.is_established:
            self._against_reference(table.ephemeris.head, finding)
        return finding

    def neighbour_of(self, record: Record, state: State) -> tuple[int, float] | None:
        def expected(other: Record, at: State) -> Expectation | None:
            both = by_plan(other, at.epoch_us, self._iers), self._by_tle(other, at.epoch_us)
            return next((one for one in both if one and one.holds(at.teme, *noise_limits(None, at))), None)

        return neighbour_of(record, state, self._records, expected) if len(self._records) > 1 else None

    def _against_reference(self, state: State, finding: Finding) -> None:
        if (reference := self._references.get(state.norad_id)) is None:
            return
        satrec, known_us = reference
        if (teme := tle_state(satrec, known_us, state.epoch_us)) is None:
            finding.warnings.append("reference_unusable")
        elif status := against_tle(
            state, by_tle(satrec, teme, "reference", 0.0, state.epoch_us - known_us), self._iers
        ):
            finding.warnings.append("far_from_reference")
            finding.diagnosis, finding.remark = diagnosis_of(status), cause_of(status, known="its reference_tle")
            # A feed that is known to be mislabelled must establish nothing, or its mended states would be held.
            finding.is_doubted = finding.diagnosis is not None

    def _against_table(self, record: Record, state: State, noise: tuple[float, float], finding: Finding) -> None:
        evidence, learnt = record.evidence, record.learnt
        table = evidence.table_at(state.epoch_us)
        if table and (survey := learnt.surveys.get(table.serial)):
            scale, at_us = record_scale(learnt.table_misses), np.array([state.epoch_us])
            bound_km = table_bounds_m(survey.spread, scale, table.ephemeris.sigmas, at_us, self._iers)[0] / 1e3
            finding.fits_table = agrees_with_table(state, table, bound_km, noise, self._iers)
            if state.epoch_us <= table.made_us:
                finding.voids, finding.burn = False, None
                finding.warnings += [] if finding.fits_table else ["older_than_table"]
                return
            finding.contradicts = 0 if finding.fits_table else table.serial
            finding.is_forced |= (
                finding.fits_table and finding.fits and isinstance(source_at(evidence, state.epoch_us), Table)
            )
        elif table is None and finding.burn:
            # Tomorrow's table was made in ignorance of this burn.
            coming = [one for one in evidence.tables if one.made_us < state.epoch_us < one.stop_us]
            finding.contradicts = coming[-1].serial if coming else 0
        announced = evidence.announced
        for burn in evidence.burns_after(state):
            if (table := evidence.table_at(burn.epoch_us)) and (survey := learnt.surveys.get(table.serial)):
                is_later = burn not in evidence.burns or (
                    announced is not None and announced.changed_us > table.made_us
                )
                if is_later and state.epoch_us > table.made_us and lacks_burn(survey, table, burn):
                    finding.contradicts = table.serial
        finding.warnings += ["table_contradicted"] if finding.contradicts else []


def agrees_with_table(state: State, table: Table, bound_km: float, noise: tuple[float, float], iers: Iers) -> bool:
    """Whether a state lies within a table's bound, and on an orbit that stays near it."""
    rows = TableRows.of(table.ephemeris, iers)
    (arc,) = rows.arcs(state.epoch_us, state.epoch_us + 1, ())
    teme = arc.at(np.array([state.epoch_us]))[:, 0].tolist()
    aside_km = _TABLE_MARGIN_KM + _TABLE_ASIDE_SHARE * bound_km
    rate_rad_s = math.hypot(*teme[3:]) / math.hypot(*teme[:3])
    return Expectation(tuple(teme), bound_km + _TABLE_MARGIN_KM, aside_km, aside_km * rate_rad_s).holds(
        state.teme, *noise
    )


def noise_limits(learnt: tuple[float, float] | None, state: State) -> tuple[float, float]:
    """How far a state may be off for its noise alone, in km and km/s."""
    noise_km, noise_km_s = learnt or _USUAL_NOISE
    if state.covariance_teme:
        variances_km2 = state.covariance_teme[::7]
        noise_km, noise_km_s = (
            noise_km + math.sqrt(max(variances_km2[:3])),
            noise_km_s + math.sqrt(max(variances_km2[3:])),
        )
    return _SIGMAS * noise_km, _SIGMAS * noise_km_s
