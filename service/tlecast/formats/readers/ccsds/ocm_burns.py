"""An OCM's burns (CCSDS 502.0-B-3, 6.2.8): changes of velocity, accelerations and thrusts, each applied once."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import zip_longest

import numpy as np

from tlecast.errors import InputError, quoted
from tlecast.formats.readers.ccsds.ccsds_syntax import number_of
from tlecast.formats.readers.ccsds.ocm_blocks import Block
from tlecast.formats.readers.entry import Reading
from tlecast.intake.burns import MAX_BURNS, check_burn
from tlecast.messages import Map
from tlecast.numerics.arrays import Floats
from tlecast.orbit.time import MINUTE_US, SECOND_US, iso

Clock = Callable[[str], int]
_BASES = ("DETERMINED", "TELEMETRY", "PLANNED", "ANTICIPATED", "OTHER")
"""The most trusted first. CANDIDATE and SIMULATED burns are not to be flown."""
_KINDS = {"DV": ("km/s", 1e3), "ACC": ("km/s**2", 1e3), "THR": ("n", 1.0)}
"""A line's ways to give one burn (6.2.8.19): the unit of each, and the factor to metres."""
_SLIP_US = 10 * MINUTE_US
"""By choice, a burn that was flown this near a planned one is that one."""
_STANDARD_GRAVITY_M_S2 = 9.80665
_MOST_BLOCKS = 1000
"""Each is compared with all others. By choice, far more than can be applied."""
_TOLERANCES = (1e-9, 0.01, 0.03, 0.1, 0.3, 1.0)
"""Adjoining lines whose accelerations differ by less than this share become one burn; the least that will do."""


@dataclass
class _Line:
    number: int
    start_us: int
    stop_us: int
    vector: Floats
    """The change of velocity in m/s or, for a thrust, the impulse in N s."""
    axes: str
    is_thrust: bool = False
    spent_kg: float = 0.0

    def as_burn(self) -> Map:
        duration_s = (self.stop_us - self.start_us) / SECOND_US
        when = {"epoch": iso(self.start_us), "duration_s": duration_s}
        return when | {"delta_v_m_s": self.vector.tolist(), "axes": self.axes}


class _Depiction:
    """One block's account of a maneuver."""

    def __init__(self, block: Block, lines: list[_Line]) -> None:
        self.block, self.lines = block, lines
        self.name, self.device = block.text("MAN_ID").upper(), block.text("MAN_DEVICE_ID").upper()
        self.rank = _BASES.index(basis) if (basis := _basis(block)) in _BASES else len(_BASES)
        self.start_us, self.stop_us = min(one.start_us for one in lines), max(one.stop_us for one in lines)

    def replaces(self, other: "_Depiction", line: _Line) -> bool:
        """Whether the other's line tells again what this block tells. This one is more trusted, or stands higher."""
        margin_us = _SLIP_US if self.rank < other.rank else 0
        if self.rank < other.rank and self.name and self.name == other.name:
            # However late it was flown, unless the plan goes on to further burns.
            if other.stop_us - other.start_us <= self.stop_us - self.start_us + _SLIP_US:
                return True
        elif self.rank == other.rank and not self._is_retold_by(other):
            return False
        return any(_overlap(own, line, margin_us) for own in self.lines)

    def _is_retold_by(self, other: "_Depiction") -> bool:
        """Parts in one frame add (6.2.8.11). Another frame or composition alone makes a copy (6.2.8.13)."""

        def differs(key: str) -> bool:
            return self.block.text(key).upper().split() != other.block.text(key).upper().split()

        if self.name != other.name:
            return False
        if self.device != other.device:
            return differs("MAN_REF_FRAME") and not {"ALL", ""}.isdisjoint((self.device, other.device))
        is_repeated = [text for _, text in self.block.rows] == [text for _, text in other.block.rows]
        # One device cannot do the same thing twice at once.
        return any(map(differs, ("MAN_REF_FRAME", "MAN_COMPOSITION", "MAN_BASIS_ID"))) or (
            is_repeated and bool(self.device)
        )


def _overlap(one: _Line, other: _Line, margin_us: int) -> bool:
    """Two thrusts that only adjoin do not overlap, but an impulse at either end of one does."""
    shared_us = min(one.stop_us, other.stop_us) - max(one.start_us, other.start_us) + margin_us
    return shared_us > 0 or (shared_us == 0 and (one.start_us == one.stop_us or other.start_us == other.stop_us))


def _basis(block: Block) -> str:
    return block.text("MAN_BASIS", "PLANNED").upper()


@np.errstate(all="ignore")
def burns_of(blocks: Sequence[Block], clock_us: Clock, end_us: int, mass_kg: float, reading: Reading) -> list[Map]:
    """The burns from the trajectory's end on; its rows hold the earlier ones already."""

    def leave_out(line: int, cause: object) -> None:
        reading.note(f"line {line}: this burn is not applied, so forecasts will miss it: {cause}")

    depictions = []
    for block in blocks[:_MOST_BLOCKS]:
        lines = []
        for number, line in _lines(block, clock_us):
            if isinstance(line, InputError):
                leave_out(number, line)
            elif _basis(block) in ("CANDIDATE", "SIMULATED"):
                if line.stop_us >= end_us:
                    leave_out(block.line, f"MAN_BASIS is {_basis(block)}")
            elif line.is_thrust and not mass_kg > 0.0:
                leave_out(block.line, "a thrust needs WET_MASS, or a mass_kg in the satellite's configuration")
            else:
                lines.append(line)
        depictions += [_Depiction(block, lines)] if lines else []
    if len(blocks) > _MOST_BLOCKS:
        leave_out(blocks[_MOST_BLOCKS].line, f"at most {_MOST_BLOCKS:,} blocks are read")

    coming = [_from(line, end_us) for line in _flown(_each_once(depictions, reading), mass_kg)]
    lines = _joined([line for line in coming if line])
    if len(lines) > MAX_BURNS:
        leave_out(lines[MAX_BURNS].number, f"a state carries at most {MAX_BURNS}")
    burns = []
    for line in lines[:MAX_BURNS]:
        try:
            check_burn(burn := line.as_burn())
            burns.append(burn)
        except InputError as error:
            leave_out(line.number, error)
    return burns


def _each_once(depictions: list[_Depiction], reading: Reading) -> list[_Line]:
    kept: list[_Depiction] = []
    for one in sorted(depictions, key=lambda one: one.rank):
        for official in kept:
            own = [line for line in one.lines if not official.replaces(one, line)]
            if len(own) < len(one.lines):
                reading.note(f"line {one.block.line}: the burn of line {official.block.line} again; it is applied once")
            one.lines = own
        kept += [one] if one.lines else []
    return sorted((line for one in kept for line in one.lines), key=lambda line: line.start_us)


def _flown(lines: list[_Line], mass_kg: float) -> Iterator[_Line]:
    """The lines as changes of velocity, with the mass falling as they spend it."""
    for line in lines:
        spent_kg = line.spent_kg if 0.0 < line.spent_kg < mass_kg else 0.0
        if line.is_thrust:
            per_kg = -math.log1p(-spent_kg / mass_kg) / spent_kg if spent_kg else 1.0 / mass_kg
            line = replace(line, vector=line.vector * per_kg, is_thrust=False)
        mass_kg -= spent_kg
        yield line


def _from(line: _Line, end_us: int) -> _Line | None:
    """What is left of a burn when the trajectory ends."""
    if line.start_us >= end_us:
        return line
    if line.stop_us <= end_us:
        return None
    return replace(line, start_us=end_us, vector=line.vector * (line.stop_us - end_us) / (line.stop_us - line.start_us))


def _joined(lines: list[_Line]) -> list[_Line]:
    """A history of thrust may have a line a second, and a state carries few burns."""
    joined = lines
    for tolerance in _TOLERANCES:
        if len(joined) <= MAX_BURNS:
            break
        joined = []
        ending: dict[tuple[int, str], list[_Line]] = {}
        for line in lines:
            before = ending.get((line.start_us, line.axes), [])
            if own := next((one for one in before if _is_alike(one, line, tolerance)), None):
                before[:] = [one for one in before if one is not own]
                own.stop_us, own.vector = line.stop_us, own.vector + line.vector
            else:
                joined.append(own := replace(line))
            ending.setdefault((own.stop_us, own.axes), []).append(own)
    return joined


def _is_alike(one: _Line, other: _Line, tolerance: float) -> bool:
    first, second = one.vector * (other.stop_us - other.start_us), other.vector * (one.stop_us - one.start_us)
    return math.hypot(*(first - second)) < tolerance * math.hypot(*first)


def _lines(block: Block, clock_us: Clock) -> Iterator[tuple[int, _Line | InputError]]:
    names = [name.upper() for name in block.listed("MAN_COMPOSITION")]
    if any(name.startswith("DEPLOY_") for name in names):
        return
    try:
        layout = _Layout(block, names, clock_us)
    except InputError as error:
        yield block.line, error
        return
    for (number, text), following in zip_longest(block.rows, [text for _, text in block.rows[1:]]):
        try:
            if line := layout.line(number, text, following):
                yield number, line
        except InputError as error:
            yield number, error


class _Layout:
    def __init__(self, block: Block, names: list[str], clock_us: Clock) -> None:
        self._names, self._clock_us, self._axes = names, clock_us, block.text("MAN_REF_FRAME", "TNW")
        self._kinds = [kind for kind in _KINDS if {f"{kind}_{axis}" for axis in "XYZ"} <= set(names)]
        if not self._kinds:
            raise InputError("missing_field", "MAN_COMPOSITION has no X, Y and Z of DV, ACC or THR")
        # Found now, so that another block can stand in for this one.
        check_burn({"epoch": iso(0), "delta_v_m_s": [0, 0, 0], "axes": self._axes})
        self._units = dict(zip(names[1:], block.listed("MAN_UNITS")[1 - len(names) :], strict=False))
        self._duty, self._window_us = 1.0, (-math.inf, math.inf)
        if block.text("DC_TYPE", "CONTINUOUS").upper() != "CONTINUOUS":
            pulse_s, period_s = (block.number(f"DC_TIME_PULSE_{key}", "s") for key in ("DURATION", "PERIOD"))
            if not 0.0 < pulse_s <= period_s:
                raise InputError("bad_field", "DC_TIME_PULSE_DURATION is not a part of DC_TIME_PULSE_PERIOD")
            self._duty = pulse_s / period_s
            self._window_us = clock_us(block.text("DC_EXEC_START")), clock_us(block.text("DC_EXEC_STOP"))

    def _cells(self, text: str) -> dict[str, str]:
        if len(cells := text.split()) != len(self._names):
            raise InputError("bad_field", f"{quoted(text)} does not have one value for each of MAN_COMPOSITION")
        return dict(zip(self._names, cells, strict=True))

    def _number(self, cells: dict[str, str], key: str, unit: str, default: float = 0.0) -> float:
        if key not in cells:
            return default
        if not math.isfinite(value := number_of(key, cells[key], self._units.get(key), unit)):
            raise InputError("not_finite", f"{key} is not a finite number", key)
        return value

    def _vector(self, cells: dict[str, str], kind: str) -> Floats:
        unit, to_metres = _KINDS[kind]
        vector: Floats = to_metres * np.array([self._number(cells, f"{kind}_{axis}", unit) for axis in "XYZ"])
        return vector * self._number(cells, "THR_EFFIC", "n/a", 1.0) if kind == "THR" else vector

    def line(self, number: int, text: str, following: str | None) -> _Line | None:
        """None for a line of zeros, which turns a thruster off."""
        cells = self._cells(text)
        if not (kind := next((kind for kind in self._kinds if self._vector(cells, kind).any()), None)):
            return None
        start_us, vector = self._clock_us(text.split()[0]), self._vector(cells, kind)
        if not 0.0 <= (duration_s := self._number(cells, "MAN_DURA", "s")) < 1e9:
            raise InputError("bad_field", f"MAN_DURA is {duration_s:g} s")
        stop_us, spent_kg = start_us + round(duration_s * SECOND_US), -self._number(cells, "DELTA_MASS", "kg")
        if kind == "DV":
            return _Line(number, start_us, stop_us, vector, self._axes, spent_kg=spent_kg)

        next_us = self._clock_us(following.split()[0]) if following else start_us
        if following and next_us > start_us and (not duration_s or next_us <= stop_us):
            stop_us = next_us
            if cells.get(f"{kind}_INTERP", "").upper() == "ON":
                vector = _midway(vector, self._vector(self._cells(following), kind))
        elif not duration_s:
            raise InputError("missing_field", "neither MAN_DURA nor a later line ends the thrust")
        start_us, stop_us = int(max(start_us, self._window_us[0])), int(min(stop_us, self._window_us[1]))
        vector = vector * self._duty * (stop_us - start_us) / SECOND_US
        if kind == "THR" and not spent_kg and (isp_s := self._number(cells, "THR_ISP", "s")):
            spent_kg = math.hypot(*vector) / (isp_s * _STANDARD_GRAVITY_M_S2)
        line = _Line(number, start_us, stop_us, vector, self._axes, kind == "THR", spent_kg)
        return line if start_us < stop_us else None


def _midway(first: Floats, second: Floats) -> Floats:
    """The mean of a vector that changes evenly into the next. One of zeros only ends it (6.2.8.20.3)."""
    return (first + second) / 2 if second.any() else first
