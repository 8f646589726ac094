"""Rows that are no use: those with no fix are counted, and a file of nothing but bad ones is given up."""

from collections import Counter
from collections.abc import Iterator

from tlecast.errors import InputError
from tlecast.formats.readers.entry import MOST_BAD_AT_FIRST, NO_FIX, Entry, Reading
from tlecast.intake import fields
from tlecast.intake.message import Intake
from tlecast.messages import Reject

MOST_BAD_LATER = 100_000
"""By choice, over a day of a receiver that writes zeros once a second."""
_UNCHECKED = 1000
"""Rows after a good one that are taken on trust, so that a good file pays for few checks."""


def until_hopeless(entries: Iterator[Entry], reading: Reading) -> Iterator[Entry]:
    """The entries but for those with no fix, up to a long run without a good one. Raises if there is none at all."""
    intake, passed_over = Intake(reading.config), Counter[str]()
    is_empty, has_good, run, first = True, False, 0, ""
    for entry in entries:
        if isinstance(entry.message, InputError) and entry.message.code == NO_FIX:
            passed_over[entry.message.message] += 1
            if not has_good and passed_over.total() == MOST_BAD_LATER:
                cause = f"gave up, since the first {MOST_BAD_LATER:,} rows have no fix: {entry.message}"
                raise InputError("no_states", cause).at(f"line {entry.line}")
            continue
        is_empty, run = False, run + 1
        if run > 0 and (fault := _fault_of(entry, intake)) is None:
            has_good, run = True, -_UNCHECKED
        elif run == 1:
            first = f"line {entry.line}: {fault}"
        yield entry
        if run == (MOST_BAD_LATER if has_good else MOST_BAD_AT_FIRST):
            error = InputError("no_states", f"gave up, since none of the last {run:,} rows is usable; {first}")
            if not has_good:
                raise error.at(f"line {entry.line}")
            yield Entry(entry.line, error)
            break
    counts = [f"{n:,} {'row was' if n == 1 else 'rows were'} passed over: {why}" for why, n in passed_over.items()]
    if is_empty:
        raise InputError("no_states", "; ".join(["there are no states in it", *counts]))
    for text in counts:
        reading.note(text)


def _fault_of(entry: Entry, intake: Intake) -> str | None:
    if isinstance(entry.message, InputError):
        return str(entry.message)
    # The number may be given only later.
    message = entry.message | ({"norad_id": 1} if entry.object or entry.message.get("norad_id") is None else {})
    try:
        if message.get("position_km") is not None and message.get("velocity_km_s") is None:
            fields.clock_of(message.get("epoch"))
            fields.check_position(fields.numbers_of(message, "position_km", 3))
        elif entry.in_table:
            intake.row(message)
        elif isinstance(given := intake.read(message), Reject):
            return given.message
    except InputError as error:
        return str(error)
    return None
