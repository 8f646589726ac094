"""A refinement's input and its result. A job holds all its input, so any process gives the same result."""

from dataclasses import dataclass, field

from tlecast.estimation.estimator import Status
from tlecast.estimation.observations import Observation
from tlecast.estimation.tables.survey import Survey
from tlecast.messages import Passes, Tle
from tlecast.orbit.burn import Burn
from tlecast.orbit.state import State
from tlecast.pipeline.evidence import Table
from tlecast.pipeline.record import Learnt, Segment
from tlecast.pipeline.state_log import Announced, Row
from tlecast.pipeline.wanted import Wanted
from tlecast.prediction.propagator import Flown


@dataclass
class FromTable:
    start_us: int
    stop_us: int
    table: Table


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
    burns: tuple[Burn, ...]
    is_newest: bool = True
    """The estimator has it. Otherwise it is dated ahead, and is flown alone."""
    predicted_at_us: int | None = None
    contradicts_table: bool = False


Part = FromTable | FromTableEnd | FromState


@dataclass
class Known:
    """The evidence that the estimator needs."""

    learnt: Learnt
    sealed: list[bytes]
    end: int
    """The packed rows since the checkpoint, and the serial after the last of them."""
    tail: list[Row]
    tables: tuple[Table, ...]
    announced: Announced | None
    states: int
    """How many were taken in all."""


@dataclass
class Job:
    """It either makes a schedule from `parts`, or gives a word on each input in `heard`."""

    number: int
    latest: State
    """The input that called for it."""
    made: Wanted
    known: Known
    iers_files: tuple[str | None, str | None]
    parts: list[Part] = field(default_factory=list)
    """They may begin before `made` does: the passes then do too, but not the day's TLEs."""
    heard: list[Row] | list[Table] = field(default_factory=list)
    """States at rising epochs, or one table."""
    newest: State | None = None
    burns: tuple[Burn, ...] = ()
    """For a table that is heard: the state that it is compared with, and the burns that are planned."""
    epoch_us: int | None = None
    """The first of its TLEs' epochs, which rise tick by tick. With None, each is dated by its own window."""
    coasting_after_us: int = 2**62
    """A day that begins this long after its state is marked."""
    flown: Flown = field(default_factory=dict)
    most_points: int | None = 4000
    """More normal points than this are thinned, so that a backlog cannot outlast `refine_timeout_s`."""
    is_roll: bool = False
    """The evidence has had a plan already, and only the hours have moved."""
    earlier: list[Passes] = field(default_factory=list)
    """The passes of that plan, where they still hold."""


@dataclass
class Word:
    """What the estimator makes of an input."""

    is_given: bool = False
    """Otherwise the estimator could not be asked."""
    set_aside: Status | None = None
    """Why it does not use it, if it does not."""
    burn: str | None = None
    """The warning for a burn that the input is the first to show."""
    fits: bool = False
    voids: bool = False
    """The orbit before it is of no more use."""
    row: Observation | None = None
    """These four are for a table: the row that was judged."""
    survey: Survey | None = None
    table_misses: tuple[float, ...] = ()
    contradicts_state: bool = False


@dataclass
class Refinement:
    days: list[Tle] = field(default_factory=list)
    """In time order, with adjoining windows. Empty if the job failed."""
    passes: list[Passes] = field(default_factory=list)
    orbit: list[Segment] = field(default_factory=list)
    words: list[Word] = field(default_factory=list)
    learnt: Learnt | None = None
    flown: Flown = field(default_factory=dict)
    failure: str | None = None
    is_unfit: bool = False
    """The failure lies in the evidence, not in the process that worked on it."""
