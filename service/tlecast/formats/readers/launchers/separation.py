"""A launcher's separation report, whatever its syntax: labelled values for each object that was deployed."""

import re
from collections.abc import Iterator, Sequence
from datetime import datetime, timedelta
from typing import NamedTuple

from tlecast.errors import InputError, quoted
from tlecast.formats.readers.entry import Entry, Object, Reading
from tlecast.formats.readers.tables.layout import Layout
from tlecast.formats.text import headings
from tlecast.messages import Map

_NAME = re.compile(r"(.*\W)?((payload|satellite|spacecraft|object|deployment)[ _]?)?name|payload|satellite", re.I)
_AXES = re.compile(r"[(\[]?\s*x\s*[,;/]?\s*y\s*[,;/]?\s*z\s*[)\]]?", re.IGNORECASE)
_WEEKDAY_DATE = re.compile(r"(\d{4}-\d\d-\d\d)-[a-z]{3}-(\d\d)-(\d\d)-([\d.]+)", re.IGNORECASE)
_DAY_OF_YEAR = re.compile(r"(\d{1,3}):(\d\d:\d\d:[\d.]+)")
UNUSED = (*headings.ELEMENTS, *headings.ANOMALIES, *headings.GEODETIC, "name", headings.OBJECT, headings.QUALITY)
"""A launcher's elements are in axes of its own, and may be mean ones."""
_UTC_BY_DEFINITION = "r_ecef_m"
"""The label of SpaceX's rideshare reports, whose dates are UTC though they need not say so."""


class Value(NamedTuple):
    label: str
    texts: Sequence[str]
    """One, or the three of a vector."""


class Deployment(NamedTuple):
    line: int
    values: list[Value]


def entries_of(deployments: Sequence[Deployment], dated: datetime | None, reading: Reading) -> Iterator[Entry]:
    """`dated` is any date that the report gives in full; it supplies the year for a day of the year."""
    reading.is_separation = True
    for number, deployment in enumerate(deployments, 1):
        name = _name_of(deployment)
        # Those with no name are told apart by their order.
        one = Object(name or (str(number) if len(deployments) > 1 else ""))
        try:
            state: Map = _state(deployment, dated, reading) | {"name": name}
        except InputError as error:
            if len(deployments) == 1:
                raise error.at(f"line {deployment.line}") from None
            yield Entry(deployment.line, error, object=one)
        else:
            stated = state.get("norad_id") if type(state.get("norad_id")) is int else None
            one = one._replace(object_id=state.get("cospar_id", ""), norad_id=stated)
            yield Entry(deployment.line, state, object=one)


def is_name(label: str) -> bool:
    return bool(_NAME.fullmatch(label))


def _name_of(deployment: Deployment) -> str | None:
    return next((value.texts[0] for value in reversed(deployment.values) if is_name(value.label) and value.texts), None)


def columns_of(value: Value) -> list[tuple[str, str]]:
    """The value as the headings and cells of a table."""
    if len(value.texts) == 1:
        return [(value.label, value.texts[0])]
    label = _AXES.sub(" ", value.label)
    return (
        [(f"{axis} {label}", text) for axis, text in zip("xyz", value.texts, strict=True)]
        if len(value.texts) == 3
        else []
    )


def _state(deployment: Deployment, dated: datetime | None, reading: Reading) -> Map:
    labels, cells = [], []
    for label, text in (column for value in deployment.values for column in columns_of(value)):
        heading = headings.heading_of(label)
        if heading and heading.quantity not in UNUSED:
            labels.append(label)
            cells.append(_spelt(text, dated) if heading.quantity == headings.TIME else text)
    is_utc = any(value.label.lower() == _UTC_BY_DEFINITION for value in deployment.values)
    layout = Layout(labels, (), cells, {"time_scale": "UTC"} if is_utc else {}, reading)
    layout.require("time_scale", "frame")
    return layout.state(cells)


def _spelt(text: str, dated: datetime | None) -> str:
    if parts := _WEEKDAY_DATE.fullmatch(text):
        return "{}T{}:{}:{}".format(*parts.groups())
    if not (parts := _DAY_OF_YEAR.fullmatch(text)):
        return text
    if dated is None:
        raise InputError("bad_epoch", f"the time {quoted(text)} has no year, and the report has no date", "epoch")
    day = timedelta(int(parts[1]) - 1)
    year = min(range(dated.year - 1, dated.year + 2), key=lambda year: abs(datetime(year, 1, 1) + day - dated))
    return f"{year}-{parts[1]:0>3}T{parts[2]}"


def date_in(text: str) -> datetime | None:
    found = re.search(r"\b((?:19|20)\d\d)[-/](\d\d)[-/](\d\d)", text)
    try:
        return datetime(int(found[1]), int(found[2]), int(found[3])) if found else None
    except ValueError:
        return None
