"""ESA's Earth Explorer orbit files, such as the Sentinels' POEORB, RESORB and ORBPRE: state vectors in XML."""

from collections.abc import Iterator
from contextlib import suppress

from tlecast.errors import InputError, quoted
from tlecast.formats.readers.entry import Entry, Lines, Object, Reading
from tlecast.formats.readers.vectors import numbers_in, vector_keys
from tlecast.formats.text.headings import UNITS
from tlecast.formats.text.xml_syntax import Leaf, XmlReader
from tlecast.messages import Map
from tlecast.orbit.time import iso, parse_utc

_FRAMES = {"EARTH_FIXED": "ITRF", "GEO_MEAN_2000": "EME2000", "MEAN_DATE": "MOD", "TRUE_DATE": "TOD"}
_FRAMES |= {"PSEUDO_EARTH_FIXED": "PEF"}
_TIME_SCALES = ("UTC", "TAI", "UT1")
"""A vector has its time in all three. The first that is there is read."""
_COMPONENTS = {"X": "km", "Y": "km", "Z": "km", "VX": "km/s", "VY": "km/s", "VZ": "km/s"}
"""With the unit that we want; the format's own are m and m/s."""
_READ = {"MISSION", "REF_FRAME", "CREATION_DATE", "QUALITY", *_TIME_SCALES, *_COMPONENTS}


def read(lines: Lines, reading: Reading) -> Iterator[Entry]:
    return _OrbitFile(reading).read(lines)


class _OrbitFile(XmlReader[Entry]):
    def __init__(self, reading: Reading) -> None:
        super().__init__()
        self._reading, self._object, self._shared = reading, Object(), dict[str, object]()
        self._leaves: dict[str, Leaf] = {}
        self._vector_line = 0

    def opened(self, tag: str, attributes: dict[str, str]) -> None:
        if tag == "OSV":
            self._shared = self._shared or self._header()
            self._leaves, self._vector_line = {}, self.line

    def closed(self, tag: str, leaf: Leaf | None) -> None:
        if tag == "OSV":
            try:
                self.items.append(Entry(self._vector_line, self._row(), in_table=True, object=self._object))
            except InputError as error:
                self.items.append(Entry(self._vector_line, error, object=self._object))
        elif leaf and leaf.text and tag in _READ:
            self._leaves[tag] = leaf

    def _header(self) -> Map:
        texts = {tag: leaf.text for tag, leaf in self._leaves.items()}
        self._object = Object(texts.get("MISSION", ""))
        # Older files name no frame, and are all Earth-fixed.
        if name := texts.get("REF_FRAME"):
            if not (frame := _FRAMES.get(name.upper())):
                raise InputError(
                    "unknown_frame", f"Ref_Frame {quoted(name)} is not one of {', '.join(_FRAMES)}", "frame"
                )
        else:
            frame = self._reading.supplied.get("frame", "ITRF")
        keys: Map = {"frame": frame, "name": self._object.name or None}
        with suppress(InputError):
            keys["created"] = iso(parse_utc(texts.get("CREATION_DATE", "").upper().removeprefix("UTC=")))
        return keys

    def _row(self) -> Map:
        if not (scale := next((scale for scale in _TIME_SCALES if scale in self._leaves), None)):
            raise InputError("missing_field", "the OSV has no UTC, TAI or UT1", "epoch")
        values = []
        for tag, wanted in _COMPONENTS.items():
            if not (leaf := self._leaves.get(tag)):
                raise InputError("missing_field", f"the OSV has no {tag}", tag)
            if not (per_ours := UNITS[wanted].get((leaf.unit or wanted[1:]).lower())):
                raise InputError("wrong_units", f"{tag} has the unit {quoted(leaf.unit)}, not {wanted[1:]}", tag)
            values.append(numbers_in([leaf.text])[0] / per_ours)
        if (quality := self._leaves.get("QUALITY")) and quality.text.upper().startswith("DEGRADED"):
            # Such a vector is off by metres at most, which is better than a gap.
            self._reading.note(f"some vectors are marked {quoted(quality.text)}, and are used")
        epoch = self._leaves[scale].text.upper().removeprefix(f"{scale}=")
        return self._shared | {"epoch": epoch, "time_scale": scale} | vector_keys(values)
