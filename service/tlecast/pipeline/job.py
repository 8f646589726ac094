"""A refinement's input and its result. A job holds all its input, so any process gives the same result."""

from dataclasses import dataclass, field

from tlecast.fitting.history import History, Screening
from tlecast.messages import Passes, Tle
from tlecast.orbit.burn import Burn
from tlecast.orbit.state import State
from tlecast.pipeline.evidence import Step, Table
from tlecast.pipeline.record import Segment
from tlecast.pipeline.wanted import Wanted
from tlecast.prediction.calibration import Calibration


@dataclass
class FromTable:
    start_us: int
    stop_us: int
    table: Table
    miss_m: float = 0.0
    """How far the last state lay from it."""


@dataclass
class FromTableEnd:
    start_us: int
    stop_us: int
    table: Table
    end_us: int
    burns: tuple[Burn, ...]


@dataclass
class FromState:
    start_us: int
    stop_us: int
    state: State
    history: History
    burns: tuple[Burn, ...]
    overruled: list[FromTable] = field(default_factory=list)
    """The tables that the state contradicts. Their burns are still expected."""
    teaches: bool = False
    """It is the newest state, so what its forecast finds out is kept."""
    predicted_at_us: int | None = None
    step: Step | None = None
    """How it misfits the orbit before it, if it does."""


Part = FromTable | FromTableEnd | FromState


@dataclass
class Job:
    number: int
    latest: State
    """The input that called for it."""
    made: Wanted
    parts: list[Part]
    """They may begin before `made` does: the passes then do too, but not the day's TLEs."""
    epoch_us: int | None
    """The first of its TLEs' epochs, which rise tick by tick. With None, each is dated by its own window."""
    calibration: Calibration | None
    iers_files: tuple[str | None, str | None]
    coasting_after_us: int = 2**62
    """A day that begins this long after its state is marked."""
    memory: bytes | None = None
    is_roll: bool = False
    """The evidence has had a plan already, and only the hours have moved."""
    earlier: list[Passes] = field(default_factory=list)
    """The passes of that plan, where they still hold."""


@dataclass
class Refinement:
    days: list[Tle] = field(default_factory=list)
    """In time order, with adjoining windows. Empty if the job failed."""
    passes: list[Passes] = field(default_factory=list)
    orbit: list[Segment] = field(default_factory=list)
    screening: Screening | None = None
    calibration: Calibration | None = None
    bstar: float | None = None
    """For later point TLEs, if the evidence determined it."""
    memory: bytes = b""
    failure: str | None = None
    is_unfit: bool = False
    """The failure lies in the evidence, not in the process that worked on it."""
