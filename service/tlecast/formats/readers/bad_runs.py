"""An end to a file of nothing but bad rows."""

from collections.abc import Iterator

from tlecast.errors import InputError
from tlecast.formats.readers.entry import MOST_BAD_AT_FIRST, Entry, Reading
from tlecast.intake import fields
from tlecast.intake.message import Intake
from tlecast.messages import Reject

MOST_BAD_LATER = 100_000
"""By choice, over a day of a receiver that writes zeros once a second."""
_UNCHECKED = 1000
"""Rows after a good one that are taken on trust, so that a good file pays for few checks."""


def until_hopeless(entries: Iterator[Entry], reading: Reading) -> Iterator[Entry]:
    """The entries, up to a long run without a good one. Raises if there was none before it either."""
    intake, has_good, run = Intake(reading.config), False, 0
    first = ""
    for entry in entries:
        run += 1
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
            return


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
