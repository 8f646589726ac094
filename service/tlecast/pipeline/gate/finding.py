"""What the gate makes of an input, and the words that it is told in."""

from dataclasses import dataclass, field

from tlecast.estimation.estimator import Status
from tlecast.estimation.fates import Fate
from tlecast.messages import Miss
from tlecast.orbit.time import iso


@dataclass(slots=True)
class Finding:
    fits: bool = False
    """It lies where it was expected."""
    voids: bool = False
    """What is published is worse than the state's own TLE."""
    burn: str | None = None
    """The warning for a burn that it shows."""
    hold: str | None = None
    remark: str | None = None
    diagnosis: str | None = None
    is_forced: bool = False
    is_doubted: bool = False
    """These two are for the estimator; see `Observation`."""
    fits_table: bool = False
    contradicts: int = 0
    """The serial of a table."""
    miss: Miss | None = None
    warnings: list[str] = field(default_factory=list)


def diagnosis_of(status: Status) -> str | None:
    return status.fate.name.lower() if status.fate.is_diagnosis else None


def distance_text(metres: float) -> str:
    return f"{metres:,.0f} m" if metres < 10_000.0 else f"{metres / 1e3:,.0f} km"


def cause_of(status: Status, what: str = "state", known: str = "the known orbit") -> str:
    """Why an input was set aside, as a sentence without its full stop."""
    subject = f"the {what} at {iso(status.epoch_us)}"
    if status.fate == Fate.REPEATED:
        return f"{subject} repeats the position before it under a new time"
    if status.fate == Fate.MISDATED:
        return f"{subject} is dated over a week from the states around it, and nothing confirms that date"
    if not status.distance_km:
        return f"{subject} is far from the fixes around it"
    where = f"{subject} is {distance_text(1e3 * status.distance_km)} from {known}"
    if status.fate == Fate.WRONG_SATELLITE:
        return f"{where}, but fits the orbit of {status.condition}"
    if diagnosis_of(status):
        how_well = "" if status.reading_km is None else f" to {distance_text(1e3 * status.reading_km)}"
        return f"{where}, but fits the orbit{how_well} if {status.condition}"
    return f"{where} and {1e3 * status.speed_km_s:,.1f} m/s from its velocity, and no ordinary burn explains that"
