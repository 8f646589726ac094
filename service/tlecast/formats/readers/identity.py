"""Which of a file's objects are read, and under which catalogue numbers. No reader decides this for itself."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from itertools import chain, islice, pairwise

from tlecast.config import designator
from tlecast.errors import InputError, quoted
from tlecast.formats.readers.entry import Entry, Object, Reading

LOOK_AHEAD = 30_000
"""Rows that are searched for a second object before the first is given --norad-id: three weeks at one a minute."""
_MOST_LISTED = 12
"""By choice, as many names as one line of error can list."""
_MOST_REMEMBERED = 100_000
"""By choice, more objects than the catalogue has."""


def listed_number(reading: Reading, one: Object) -> int | None:
    """The number of the configured satellite with the object's designator or, failing that, its name."""
    cospar_id = designator(one.object_id)
    for satellite in reading.satellites:
        listed_id = designator(satellite.cospar_id or "")
        if listed_id == cospar_id if listed_id and cospar_id else (satellite.name or "?").lower() == one.name.lower():
            return satellite.norad_id
    return None


def chosen(entries: Iterator[Entry], reading: Reading, may_wait: Callable[[Entry], bool]) -> Iterator[Entry]:
    """The entries of the objects that are wanted, each with its `norad_id`. One number never serves for two objects.

    `may_wait` says whether an entry can be held back while later ones are read, as one from a live pipe cannot.
    """
    choice = _Choice(reading)
    is_plain, has_looked = not (choice.flag or choice.wanted), not choice.flag
    while entry := next(entries, None):
        message = entry.message
        if is_plain and entry.object is None and (type(message) is not dict or message.get("norad_id") is not None):
            choice.has_read = True
            yield entry
            continue
        if (one := _object_of(entry)) is None:
            yield entry
            continue
        if not has_looked and not one.norad_id and (one.is_labelled or _bare_id(entry)) and may_wait(entry):
            has_looked, entries = True, _looked_ahead(entry, entries, choice)
            continue
        if number := choice.number_of(one, entries):
            choice.has_read = True
            if isinstance(message, dict) and not entry.frames and message.get("norad_id") is None:
                message["norad_id"] = number
            yield entry
        elif entry.object is None and is_plain:
            # A message that should have had its own number gets its reject.
            choice.has_read = True
            choice.unnumbered.pop(one, None)
            yield entry
        elif is_plain and not (choice.has_read or entry.file or _may_have_others(one, reading, may_wait(entry))):
            break
    choice.close()


def _may_have_others(one: Object, reading: Reading, may_wait: bool) -> bool:
    """Whether it is worth reading on past an object with no number, for one that has or for a list of them all."""
    return one.is_labelled and (may_wait or bool(reading.satellites))


def _looked_ahead(first: Entry, entries: Iterator[Entry], choice: "_Choice") -> Iterator[Entry]:
    ahead = [first]
    try:
        ahead.extend(islice(entries, LOOK_AHEAD))
    except InputError as error:
        entries = _raising(error)
    _refuse_if_ids_are_objects(ahead)
    objects = list(dict.fromkeys(filter(None, map(_object_of, ahead))))
    for one in objects:
        choice.meet(one)
    for one in objects:
        choice.number_of(one, entries)
    # Popped, so that each is freed once it has been used.
    ahead.reverse()
    return chain((ahead.pop() for _ in range(len(ahead))), entries)


def _bare_id(entry: Entry) -> str:
    """The cell of a column `id`, in a row that says nothing else of its object."""
    return str(entry.message.get("id", "")) if entry.object == Object() and isinstance(entry.message, dict) else ""


def _refuse_if_ids_are_objects(entries: list[Entry]) -> None:
    """An `id` names one state, or a run of them. Runs that share their hours are of different satellites."""
    epochs: dict[tuple[str, str], list[str]] = defaultdict(list)
    for entry in entries:
        if (label := _bare_id(entry)) and isinstance(entry.message, dict):
            epochs[entry.file, label].append(str(entry.message.get("epoch")))
    runs = sorted((file, min(some), max(some), label) for (file, label), some in epochs.items() if len(set(some)) > 1)
    if any(one[0] == later[0] and later[1] < one[2] for one, later in pairwise(runs)):
        contents = f"the column 'id' names {len(runs):,} objects ({_listing(Object(run[3]) for run in runs)})"
        advice = "choose one with --object or, if all are one satellite, rename the column"
        raise InputError("missing_field", f"{contents}; {advice}", "norad_id")


def _raising(error: InputError) -> Iterator[Entry]:
    """The fault of a file that breaks off comes after the rows before it."""
    yield from ()
    raise error


def _object_of(entry: Entry) -> Object | None:
    if entry.object or not isinstance(message := entry.message, dict):
        return entry.object
    name, cospar_id, number = message.get("name"), message.get("cospar_id"), message.get("norad_id")
    if isinstance(number, float) and number.is_integer():
        number = int(number)
    if number is not None and (type(number) is not int or number < 1):
        return None
    return Object(name if isinstance(name, str) else "", cospar_id if isinstance(cospar_id, str) else "", number)


class _Choice:
    def __init__(self, reading: Reading) -> None:
        self._reading = reading
        self.flag: int | None = reading.supplied.get("norad_id")
        self.wanted = (reading.object_name or "").strip()
        self.has_read = False
        self.unnumbered: dict[Object, None] = {}
        self._met: dict[Object, None] = {}
        self._numbers: dict[Object, int | None] = {}
        self._owners: dict[int, Object] = {}
        self._rightful: Object | None = None
        """The one that the file or the configuration gives the flag's number."""
        self._wanted_numbers: set[int] = set()
        self._has_match = self._has_others = False

    def meet(self, one: Object) -> None:
        if len(self._met) < _MOST_REMEMBERED:
            self._met[one] = None
        if self.wanted and self._is_called(one):
            self._has_match = True
            self._wanted_numbers.add(one.norad_id or 0)
        elif self.wanted:
            self._has_others |= one.is_labelled or bool(one.norad_id)
        elif self.flag and one.is_labelled and self.flag == self._own_number(one):
            self._rightful = self._rightful or one

    def number_of(self, one: Object, rest: Iterator[Entry]) -> int | None:
        """None for an object that is not read. `rest` is read to list the objects, if that is to be refused."""
        if one not in self._numbers:
            if len(self._numbers) == _MOST_REMEMBERED:
                self._numbers.clear()
            self.meet(one)
            self._numbers[one] = number = self._decide(one)
            if number and one.is_labelled and not one.norad_id:
                self._claim(number, one, rest)
        return self._numbers[one]

    def _own_number(self, one: Object) -> int | None:
        return one.norad_id or listed_number(self._reading, one) or one.implied_id

    def _is_called(self, one: Object) -> bool:
        number = one.norad_id or one.implied_id
        listed = listed_number(self._reading, Object(self.wanted, self.wanted))
        return _plain(self.wanted) in (_plain(one.name), _plain(one.object_id), str(number)) or (
            listed is not None and listed == self._own_number(one)
        )

    def _decide(self, one: Object) -> int | None:
        if self.wanted and not self._is_called(one):
            # A row with no name is of the file's only object, or of the one whose number it has.
            is_its_own = one.norad_id in self._wanted_numbers if one.norad_id else not self._has_others
            if one.is_labelled or not is_its_own:
                return None
        own = self._own_number(one)
        if one.norad_id or not self.flag or own == self.flag:
            if self.flag not in (None, own):
                self._reading.note(
                    f"the file's own catalogue numbers are used, and not all are --norad-id {self.flag}; "
                    "--object with a number reads that one alone, and another number must be written into the file"
                )
            elif own is None and len(self.unnumbered) < _MOST_REMEMBERED:
                self.unnumbered[one] = None
            return own
        if self._rightful and one.is_labelled and not self._is_same(one, self._rightful):
            self._reading.note(f"only {self._rightful} is read, since it is satellite {self.flag}")
            return None
        if own:
            self._reading.note(f"{one} is read as --norad-id {self.flag}; leave that out to read it as {own}")
        return self.flag

    def _is_same(self, one: Object, other: Object) -> bool:
        """Rideshares often share a name or a placeholder for their designators, so either difference counts."""
        object_id = _plain(one.object_id)
        vouched = [self.wanted, *(satellite.cospar_id or "" for satellite in self._reading.satellites)]
        if object_id and object_id == _plain(other.object_id) and object_id in map(_plain, vouched):
            return True
        if one.implied_id and other.implied_id:
            return one.implied_id == other.implied_id
        labels = ((one.name, other.name), (one.object_id, other.object_id))
        return not any(_plain(own) and _plain(theirs) and _plain(own) != _plain(theirs) for own, theirs in labels)

    def _claim(self, number: int, one: Object, rest: Iterator[Entry]) -> None:
        owner = self._owners.setdefault(number, one)
        if self._is_same(one, owner):
            self._owners[number] = owner._replace(
                name=owner.name or one.name, object_id=owner.object_id if _plain(owner.object_id) else one.object_id
            )
            return
        try:
            for later in filter(None, map(_object_of, islice(rest, LOOK_AHEAD))):
                self.meet(later)
        except InputError:
            pass
        advice = "choose one with --object, by a name or designator that it alone has"
        raise InputError("missing_field", f"{self._contents()}, which cannot all be {number}; {advice}", "norad_id")

    def _contents(self) -> str:
        labelled = [one for one in self._met if one.is_labelled]
        return f"there are {len(labelled):,} objects ({_listing(labelled)})"

    def close(self) -> None:
        """Raises if no object could be read, and else remarks on those that were not."""
        if self.wanted and not self._has_match and self._has_others:
            raise InputError("bad_field", f"--object {quoted(self.wanted)} is not one of {_listing(self._met)}")
        if self.wanted and not self._has_match and self.has_read:
            self._reading.note("the file names no object, so --object is not used")
        if not self.unnumbered:
            return
        first = next(iter(self.unnumbered))
        if self.has_read:
            self._reading.note(
                f"{_listing(self.unnumbered)}: not read, for want of a catalogue number or a [[satellite]] that matches"
            )
        elif all(self._is_same(first, one) for one in self.unnumbered):
            advice = (
                f", or configure a [[satellite]] with the name or cospar_id of {first}" if first.is_labelled else ""
            )
            raise InputError("missing_field", f"the file has no catalogue number; pass --norad-id{advice}", "norad_id")
        else:
            advice = "choose one with --object and --norad-id, or configure a [[satellite]] with each one's name"
            raise InputError("missing_field", f"{self._contents()}; {advice}", "norad_id")


def _plain(label: str) -> str:
    """Empty for the words that CCSDS and its users write where there is no label."""
    text = designator(label) or " ".join(label.upper().split())
    return "" if text in ("UNKNOWN", "TBD", "N/A") else text


def _listing(objects: Iterable[Object]) -> str:
    names = list(islice(objects, _MOST_LISTED + 1))
    return ", ".join(map(str, names[:_MOST_LISTED])) + (" and more" if len(names) > _MOST_LISTED else "")
