"""Catalogue numbers for the objects in a file that has only names for them."""

from collections.abc import Sequence

from tlecast.config import designator
from tlecast.errors import InputError, quoted
from tlecast.formats.readers.entry import Reading

_MOST_LISTED = 12
"""By choice, as many names as one line of error can list."""


def listed_number(reading: Reading, name: str, cospar_id: str = "") -> int | None:
    """The number of the configured satellite with this designator or, failing that, this name."""
    for satellite in reading.satellites:
        listed_id = designator(satellite.cospar_id or "")
        if listed_id == cospar_id if listed_id and cospar_id else (satellite.name or "?").lower() == name.lower():
            return satellite.norad_id
    return None


def number_of(reading: Reading, name: str = "", cospar_id: str = "", implied: int | None = None) -> int:
    """The number of a file's only object. `implied` is one that the file suggests but does not state."""
    if number := reading.supplied.get("norad_id") or listed_number(reading, name, cospar_id) or implied:
        return int(number)
    advice = f", or give a [[satellite]] table the name {quoted(name)}" if name else ""
    raise InputError("missing_field", f"the file has no catalogue number; pass --norad-id{advice}", "norad_id")


def numbers_of(reading: Reading, names: Sequence[str]) -> dict[str, int]:
    """The number of each object that is to be read. One --norad-id never serves for several."""
    names = list(dict.fromkeys(names))
    if wanted := reading.object_name:
        chosen = [name for name in names if name.lower() == wanted.lower()]
        if not chosen:
            raise InputError("bad_field", f"--object {quoted(wanted)} is not one of {_listing(names)}")
        names = chosen[:1]
    if len(names) == 1:
        return {names[0]: number_of(reading, names[0])}
    only = reading.supplied.get("norad_id")
    numbers = {name: number for name in names if (number := listed_number(reading, name)) and only in (None, number)}
    if not numbers:
        raise InputError(
            "missing_field",
            f"the file holds {len(names)} objects ({_listing(names)}); choose one with --object and --norad-id, "
            "or give [[satellite]] tables their names",
            "norad_id",
        )
    if only is None and (others := [name for name in names if name not in numbers]):
        reading.note(f"no [[satellite]] table has the name of {_listing(others)}, so they are not read")
    return numbers


def _listing(names: Sequence[str]) -> str:
    return ", ".join(map(quoted, names[:_MOST_LISTED])) + (" and more" if len(names) > _MOST_LISTED else "")
