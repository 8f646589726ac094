"""The covariance section of an OEM's segment (CCSDS 502.0-B-3, 5.2.5)."""

from tlecast.errors import InputError
from tlecast.formats.readers.ccsds.ccsds_syntax import COVARIANCE, ROW, Item, number_of
from tlecast.formats.readers.entry import Reading
from tlecast.formats.readers.sigmas import Sigmas
from tlecast.orbit.time import parse_utc

_VARIANCES = ("CX_X", "CY_Y", "CZ_Z")


class Covariances:
    """Each matrix is an EPOCH and then its lower triangle: in KVN a row to a line, and in XML by name."""

    def __init__(self, reading: Reading) -> None:
        self.sigmas, self._reading = Sigmas(), reading
        self._epoch: Item | None = None
        self._variances_km2: list[float] = []
        self._has_begun = False

    def take(self, item: Item) -> None:
        key = item.key.removeprefix(COVARIANCE)
        try:
            if key == "EPOCH":
                self.close()
                self._epoch, self._variances_km2, self._has_begun = item, [], True
            elif key in (ROW, *_VARIANCES) and self._epoch:
                self._add(item, key, self._epoch)
            elif key in (ROW, *_VARIANCES) and not self._has_begun:
                raise InputError("missing_field", "EPOCH is missing")
        except InputError as error:
            self._epoch = None
            self.sigmas.leave_out(item.line, error, self._reading)

    def _add(self, item: Item, key: str, epoch: Item) -> None:
        cells, count = item.value.split(), len(self._variances_km2) + 1 if key == ROW else 1
        if len(cells) != count:
            raise InputError("bad_field", f"the row has {len(cells)} numbers, not {count}")
        if key == ROW:
            self._reading.require_ended(item.line)
        self._variances_km2.append(number_of("a variance", cells[-1], item.unit, "km**2"))
        if len(self._variances_km2) == len(_VARIANCES):
            self.sigmas.add(parse_utc(epoch.value, "EPOCH"), self._variances_km2)
            self._epoch = None

    def close(self) -> None:
        if self._epoch:
            self.sigmas.leave_out(self._epoch.line, "the matrix is incomplete", self._reading)
        self._epoch = None
