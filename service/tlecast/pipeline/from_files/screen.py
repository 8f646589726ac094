"""A file's states through the estimator, and what is said of those that it sets aside."""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
from msgspec.structs import replace

from tlecast.errors import InputError
from tlecast.estimation.estimator import Status
from tlecast.estimation.fates import Fate
from tlecast.estimation.first_state import first_forces
from tlecast.estimation.observations import Observation
from tlecast.estimation.screening import Screening, screened
from tlecast.messages import Reject, reject_of
from tlecast.numerics.arrays import Ints
from tlecast.numerics.packing import unpacked
from tlecast.orbit.iers import iers_tables
from tlecast.orbit.state import State
from tlecast.pipeline.evidence import Evidence
from tlecast.pipeline.gate.finding import cause_of, diagnosis_of
from tlecast.prediction.propagator import Propagator

_KINDS = {
    Fate.WILD: "wild",
    Fate.REPEATED: "repeated under a new time",
    Fate.MISDATED: "misdated",
    Fate.WRONG_FRAME: "in a wrong frame",
    Fate.WRONG_TIME_SCALE: "in a wrong time scale",
    Fate.TIME_OFFSET: "dated by a clock that was off",
    Fate.WRONG_SATELLITE: "of another satellite",
}


@dataclass
class Log:
    """All that a screening needs, so that any process can do it."""

    epochs_us: Ints
    states: list[bytes]
    counts: Ints
    """Packed states at rising epochs, and how many fixes each is the mean of."""
    until_us: int
    use_forecast: bool
    iers_files: tuple[str | None, str | None]


def screen(log: Log) -> Screening | None:
    """None if the estimator fails on these states, with the numerical forecast and without."""

    def observations() -> Iterator[Observation]:
        plan = Evidence()
        for item, count in zip(log.states, log.counts.tolist(), strict=True):
            seen = plan.row_of(state := unpacked(item, State)).seen
            yield seen if count == 1 else replace(seen, count=count)
            plan.burns = plan.burns_after(state)

    for is_numerical in (True, False) if log.use_forecast else (False,):
        try:
            propagator = Propagator(iers_tables(*log.iers_files), is_numerical)
            with np.errstate(all="ignore"):
                forces = first_forces(unpacked(log.states[len(log.states) // 2], State), propagator)
                return screened(log.epochs_us, observations, log.until_us, forces, propagator)
        except (ArithmeticError, ValueError):
            continue
    return None


def tally_text(counts: Counter[Fate]) -> str:
    return ", ".join(f"{count:,} {_KINDS[fate]}" for fate, count in counts.most_common())


def rejects_for(counts: Counter[Fate], examples: Iterable[Status], total: int, norad_id: int) -> Iterator[Reject]:
    """A reject for each of a few states, or else one for each kind."""
    for fate, count in counts.most_common():
        own = [one for one in examples if one.fate == fate]
        causes = [cause_of(one) for one in own]
        if count > len(own):
            first = f". For example, {causes[0]}" if causes else ""
            causes = [f"{count:,} of {total:,} states were set aside as {_KINDS[fate]}{first}"]
        for cause in causes:
            reject = reject_of(InputError("held_state", cause), norad_id)
            reject.diagnosis = diagnosis_of(Status(0, fate, None))
            yield reject
