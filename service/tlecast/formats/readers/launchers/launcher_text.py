"""A launcher's separation report in lines of `label: value`, such as the one in the Falcon user's guide."""

import re
from collections.abc import Iterator
from datetime import datetime

from tlecast.errors import InputError
from tlecast.formats.readers.entry import Entry, Lines, Reading
from tlecast.formats.readers.launchers import separation
from tlecast.formats.readers.launchers.separation import Deployment, Value
from tlecast.formats.text import headings

_MOST_LINES = 20_000
"""By choice, a hundred lines for each of 200 satellites."""
_LABELLED = re.compile(r"([^:=]{1,100})[:=](.{1,200})")
_NUMBER = r"[-+\u2212]?[\d.]+(?:[eE][-+]?\d+)?"
_MEASURED = re.compile(rf"[\[(]?\s*({_NUMBER}(?:(?:\s*[,;]\s*|\s+){_NUMBER}){{2}}|{_NUMBER})\s*[\])]?(?:\s+(\S+))?")


def read(lines: Lines, reading: Reading) -> Iterator[Entry]:
    deployments: list[Deployment] = []
    labels: set[str] = set()
    dated: datetime | None = None
    for count, (number, line) in enumerate(lines):
        if count == _MOST_LINES:
            raise InputError("too_large", f"a launcher's report may have at most {_MOST_LINES:,} lines")
        dated = dated or separation.date_in(line)
        if (pair := _LABELLED.fullmatch(line.strip())) and not line.lstrip().startswith("#"):
            value = _value(pair[1].strip(" \t-*"), pair[2].strip())
            # A label that comes again begins the next object.
            if not deployments or (value.label in labels and (separation.is_name(value.label) or _quantities(value))):
                deployments.append(Deployment(number, []))
                labels = set()
            labels.add(value.label)
            deployments[-1].values.append(value)
            reading.may_end_early = bool(_quantities(value) & set(headings.VELOCITY))
    placed = [one for one in deployments if any(headings.POSITION[0] in _quantities(value) for value in one.values)]
    for entry in separation.entries_of(placed, dated, reading):
        reading.ends_early = isinstance(entry.message, dict) and "velocity_km_s" not in entry.message
        yield entry


def _value(label: str, text: str) -> Value:
    """A unit after the numbers joins the label."""
    measured = _MEASURED.fullmatch(text)
    if not measured or (measured[2] and not headings.is_unit(measured[2])):
        # Three numbers with their own commas are left to the table's rules for decimals and thousands.
        parts = re.split(r"[,;]\s+", text)
        return Value(label, parts if len(parts) == 3 and ":" not in text else [text])
    return Value(f"{label} ({measured[2]})" if measured[2] else label, re.findall(_NUMBER, measured[1]))


def _quantities(value: Value) -> set[str]:
    found = (headings.heading_of(label) for label, _ in separation.columns_of(value))
    return {heading.quantity for heading in found if heading} - {headings.QUALITY}
