"""Leap seconds, Earth orientation and time scales, from IERS files on disk."""

import re
from bisect import bisect_right
from datetime import datetime
from functools import cache, cached_property
from pathlib import Path
from typing import Self

import numpy as np

from tlecast.errors import InputError
from tlecast.numerics.arrays import Floats, Ints
from tlecast.orbit.time import DAY_US, SECOND_US, UNIX_JD, UNIX_MJD, from_datetime

TIME_SCALES = ("UTC", "TAI", "GPS", "TT", "TDB", "UT1")
EARTH_FIXED_FRAMES = ("ITRF", "PEF")
"""The frames that need these tables. PEF is ITRF without polar motion; velocities in both are relative to the Earth."""
TT_MINUS_TAI_US = 32_184_000
_TAI_MINUS_SCALE_US = {"TAI": 0, "GPS": 19 * SECOND_US, "TT": -TT_MINUS_TAI_US, "TDB": -TT_MINUS_TAI_US}
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_ARCSEC_RAD = np.pi / 648_000


class Iers:
    """The tables of astropy-iers-data, or fresher files. Each is read when first needed."""

    def __init__(self, finals_file: str | None = None, leap_seconds_file: str | None = None) -> None:
        self._finals_file = finals_file
        self._leap_seconds_file = leap_seconds_file

    def load(self) -> Self:
        """Read both files now, so that a bad one is found at start-up."""
        self._finals  # noqa: B018
        return self

    @property
    def _leap_seconds_path(self) -> str:
        from astropy_iers_data import IERS_LEAP_SECOND_FILE

        return self._leap_seconds_file or str(IERS_LEAP_SECOND_FILE)

    @cached_property
    def leap_seconds_expire_us(self) -> int | None:
        """From this epoch on there may be a leap second that the table lacks. None if the file does not say."""
        stated = re.search(r"expires on +(\d\d?) +([a-z]{3})[a-z]* +(\d{4})", _read(self._leap_seconds_path).lower())
        try:
            return (
                from_datetime(datetime(int(stated[3]), _MONTHS.index(stated[2]) + 1, int(stated[1])))
                if stated
                else None
            )
        except ValueError:
            return None

    @property
    def table_end_us(self) -> int:
        """The epoch of the last row of Earth orientation, which is a prediction."""
        return int(self._finals[0, -1])

    def knows_leap_seconds(self, epoch_us: int) -> bool:
        return self.leap_seconds_expire_us is None or epoch_us < self.leap_seconds_expire_us

    @cached_property
    def _leaps(self) -> tuple[list[int], list[int]]:
        """When each value of TAI-UTC starts, and the value."""
        path = self._leap_seconds_path
        rows = re.findall(r"^ *(\d{5})\.0 +\d+ +\d+ +\d{4} +(\d+)\s*$", _read(path), re.MULTILINE)
        if not rows:
            raise InputError("bad_iers_file", f"{path} is not laid out like the IERS file Leap_Second.dat")
        return [(int(mjd) - UNIX_MJD) * DAY_US for mjd, _ in rows], [int(s) * SECOND_US for _, s in rows]

    @cached_property
    def _finals(self) -> Floats:
        """Rows of epoch, polar motion x and y in radians, and UT1-TAI in seconds."""
        from astropy_iers_data import IERS_A_FILE

        path = self._finals_file or IERS_A_FILE
        try:
            rows = [
                (float(line[7:15]), float(line[18:27]), float(line[37:46]), float(line[58:68]))
                for line in _read(path).splitlines()
                if line[58:68].strip()
            ]
            mjd, x_arcsec, y_arcsec, ut1_utc_s = np.array(rows).T
        except ValueError:
            raise InputError("bad_iers_file", f"{path} is not laid out like the IERS file finals2000A.all") from None
        epochs_us = (mjd - UNIX_MJD) * DAY_US
        # UT1-TAI has no steps, so it can be interpolated over a leap second.
        ut1_tai_s = ut1_utc_s - self.tai_minus_utc_us(epochs_us.astype(np.int64)) / SECOND_US
        return np.array([epochs_us, x_arcsec * _ARCSEC_RAD, y_arcsec * _ARCSEC_RAD, ut1_tai_s])

    def covers(self, epoch_us: int) -> bool:
        """Whether the Earth orientation table holds the epoch. Outside it, its first or last row is held."""
        return bool(self._finals[0, 0] <= epoch_us <= self._finals[0, -1])

    def tai_minus_utc_us(self, epochs_us: Ints) -> Ints:
        starts_us, offsets_us = self._leaps
        index = np.maximum(np.searchsorted(starts_us, epochs_us, "right") - 1, 0)
        return np.array(offsets_us)[index]

    def to_tai_us(self, epoch_us: int) -> int:
        """One epoch of UTC in TAI, without numpy."""
        starts_us, offsets_us = self._leaps
        return epoch_us + offsets_us[max(bisect_right(starts_us, epoch_us) - 1, 0)]

    def ut1_minus_utc_s(self, epochs_us: Ints) -> Floats:
        ut1_tai_s: Floats = np.interp(epochs_us, self._finals[0], self._finals[3])
        return ut1_tai_s + self.tai_minus_utc_us(epochs_us) / SECOND_US

    def polar_motion_rad(self, epochs_us: Ints) -> tuple[Floats, Floats]:
        table_us, x_rad, y_rad, _ = self._finals
        return np.interp(epochs_us, table_us, x_rad), np.interp(epochs_us, table_us, y_rad)

    def precedes_leap_second(self, epoch_us: int) -> bool:
        return (epoch_us // SECOND_US + 1) * SECOND_US in self._leaps[0]

    def to_utc_us(self, clock_us: int, time_scale: str) -> int:
        """The UTC epoch at which a clock in `time_scale` read `clock_us`.

        An instant inside a leap second is dated one second early. A TLE made from it then
        points correctly from midnight onwards.
        """
        if time_scale == "UTC":
            return clock_us
        if time_scale == "UT1":
            tai_us = clock_us - round(np.interp(clock_us, self._finals[0], self._finals[3]) * SECOND_US)
        else:
            tai_us = clock_us + _TAI_MINUS_SCALE_US[time_scale]
        if time_scale == "TDB":
            import erfa

            tai_us -= round(erfa.dtdb(UNIX_JD, clock_us / DAY_US, 0.0, 0.0, 0.0, 0.0) * SECOND_US)
        starts_us, offsets_us = self._leaps
        if tai_us < starts_us[0]:
            raise InputError("bad_epoch", "give an epoch before 1972 in UTC", "time_scale")
        index = max(bisect_right(starts_us, tai_us) - 1, 0)
        if index and tai_us - offsets_us[index - 1] < starts_us[index]:
            index -= 1
        return int(tai_us - offsets_us[index])


@cache
def iers_tables(finals_file: str | None = None, leap_seconds_file: str | None = None) -> Iers:
    return Iers(finals_file, leap_seconds_file)


def _read(path: str) -> str:
    try:
        return Path(path).read_text("utf-8-sig", "replace")
    except OSError as error:
        raise InputError("bad_iers_file", f"cannot read the IERS file {path}: {error.strerror}") from None
