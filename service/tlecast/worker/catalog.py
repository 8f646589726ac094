"""`catalog_file`: the public TLEs that the URL serves beside the worker's own. They never enter the pipeline."""

import shutil
import threading
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from tlecast.errors import InputError
from tlecast.formats.readers.tles.tle_lines import NamedTle, read_tles
from tlecast.log import Log
from tlecast.messages import Map
from tlecast.orbit import tle
from tlecast.orbit.time import iso

_LOOK_S = 0.5
"""A changed file is read once it has rested from one look to the next."""
_COPY = "catalog-last-good"
"""In the data folder: the user's last sound file, byte for byte."""
_WRITABLE_TYPES = (0, 1, 4)
"""The ephemeris types whose theory an OMM can name. Catalogues use the others for SGP4 too."""


@dataclass
class PublicTle:
    """It has what a writer of element sets needs, and no bound."""

    line1: str | None
    line2: str | None
    omm: Map

    @classmethod
    def of(cls, one: NamedTle) -> "PublicTle":
        given = one.element_set
        # Twelve decimals keep every digit of a TLE or an OMM, and drop what the change of units has added.
        printed = (np.array(given.elements) * tle.PRINTED_UNITS[:, 0]).round(12).tolist()
        e, argp_deg, inclination_deg, anomaly_deg, motion_rev_day, raan_deg = printed
        bstar, rate, second_rate = given.drag
        omm = {
            "OBJECT_NAME": one.name or f"NORAD {given.number}",
            "OBJECT_ID": given.cospar_id or "UNKNOWN",
            "EPOCH": iso(given.epoch_us),
            "MEAN_MOTION": motion_rev_day,
            "ECCENTRICITY": e,
            "INCLINATION": inclination_deg,
            "RA_OF_ASC_NODE": raan_deg,
            "ARG_OF_PERICENTER": argp_deg,
            "MEAN_ANOMALY": anomaly_deg,
            "EPHEMERIS_TYPE": given.ephemeris_type if given.ephemeris_type in _WRITABLE_TYPES else 0,
            "CLASSIFICATION_TYPE": one.line1[7],
            "NORAD_CAT_ID": given.number,
            "ELEMENT_SET_NO": int(number) if (number := one.line1[64:68].strip()).isdecimal() else 0,
            "REV_AT_EPOCH": given.rev_number,
            "BSTAR": round(bstar, 16),
            "MEAN_MOTION_DOT": round(rate * tle.RATE_UNITS, 16),
            "MEAN_MOTION_DDOT": round(second_rate * tle.RATE_UNITS * 1440.0, 16),
            "ORIGINATOR": "catalog_file",
        }
        return cls(one.line1, one.line2, omm) if given.number <= tle.LARGEST_NUMBER else cls(None, None, omm)


def read_catalog(path: Path) -> tuple[dict[int, NamedTle], str | None]:
    """Each satellite's newest sound TLE, and the file's first fault if it has one."""
    tles: dict[int, NamedTle] = {}
    fault = None
    try:
        for one in read_tles(path, note=lambda _: None):
            if isinstance(one, InputError):
                fault = fault or str(one)
            elif one.element_set.epoch_us >= tles.get(one.element_set.number, one).element_set.epoch_us:
                tles[one.element_set.number] = one
    except (ValueError, OSError) as error:
        fault = fault or str(error)
    return tles, fault


class Catalog:
    """A thread of its own reads the file, so that a slow disk or a large file holds up no state."""

    def __init__(self, file: str | None, data_dir: str, log: Log) -> None:
        self.file = file
        self.tles: dict[int, NamedTle] = {}
        """It is replaced whole, so other threads may read it."""
        self.fault: str | None = None
        self._copy, self._log = Path(data_dir, _COPY), log
        self._closed = threading.Event()

    def start(self) -> None:
        """The first reading is done at once, so that no tracker is given a list without the public satellites."""
        version = self._version()
        self._read()
        threading.Thread(target=self._follow, args=(version,), daemon=True).start()

    def close(self) -> None:
        self._closed.set()

    def _version(self) -> object:
        with suppress(OSError, ValueError):
            if self.file:
                status = Path(self.file).stat()
                return self.file, status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns
        return self.file

    def _follow(self, read: object) -> None:
        seen = read
        while not self._closed.wait(_LOOK_S):
            before, seen = seen, self._version()
            if seen == before and seen != read:
                read = seen
                self._read()

    def _read(self) -> None:
        if not (file := self.file):
            self.tles, self.fault = {}, None
            return
        version = self._version()
        tles, fault = read_catalog(Path(file))
        if fault:
            self.tles = (self.tles or read_catalog(self._copy)[0]) | tles
            self._log.error("catalog_unusable", cause=fault, effect="the last good TLEs are still served")
        else:
            self.tles = tles
            with suppress(OSError):
                draft = Path(shutil.copyfile(file, self._copy.with_suffix(".part")))
                draft.replace(self._copy) if self._version() == version else draft.unlink()
            self._log.info("catalog_read", file=file, satellites=len(tles))
        self.fault = fault
