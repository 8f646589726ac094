"""Look angles as CSV, for an antenna that follows a table."""

from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from tlecast.config import Satellite, Station
from tlecast.messages import Pass
from tlecast.numerics.arrays import Floats, Ints
from tlecast.orbit.iers import Iers
from tlecast.orbit.time import iso, parse_utc
from tlecast.pointing.look_angles import LookAngles, doppler_hz, look_angles, mask_deg, received_hz, sent_hz
from tlecast.pointing.mounts import extra_columns
from tlecast.pointing.outlook import Outlook

DEFAULT_STEP_S = 1.0
_LINKS = {"downlink_hz": received_hz, "uplink_hz": sent_hz}
"""Each is a key of a satellite, and the column of that frequency at the station."""
_PLACES = {"deg": 6, "km": 6, "s": 9, "hz": 3}
"""Decimal places, by the end of a column's unit."""


class PointingTable:
    """The columns that these stations and satellites need between them. A cell that does not apply is empty.

    `frequency_hz` adds the Doppler shift of that downlink. A table `of_passes` says whose each row is, and its bound.
    """

    def __init__(
        self,
        stations: Iterable[Station],
        satellites: Iterable[Satellite],
        frequency_hz: float | None,
        of_passes: bool = True,
    ) -> None:
        self._satellites, self._frequency_hz = {one.norad_id: one for one in satellites}, frequency_hz
        # Those that depend on the configuration come last, so that it never moves the others.
        self._columns = [
            "epoch",
            *LookAngles._fields,
            *(["doppler_hz"] if frequency_hz else []),
            *(["error_bound_deg", "norad_id", "station"] if of_passes else []),
            *dict.fromkeys(name for station in stations for name in extra_columns(station)),
            *(name for name in _LINKS if any(getattr(one, name) for one in self._satellites.values())),
        ]
        self.header = ",".join(self._columns) + "\n"

    def lines(self, station: Station, satellite: Satellite | None, epochs_us: Ints, teme: Floats, iers: Iers) -> str:
        """A row for each epoch, wherever the satellite is."""
        angles = look_angles(station, epochs_us, teme, iers)
        return self._text(epochs_us, self._values(station, satellite, angles), {})

    def rows(self, outlook: Outlook, step_us: int, rows_at_once: int = 10_000) -> Iterator[str]:
        """The rows of the passes in pieces, station by station and then in time order."""
        for station, plan in outlook.passes.items():
            for one in plan.passes:
                epochs_us = _epochs_us(one, step_us)
                for row in range(0, len(epochs_us), rows_at_once):
                    yield self._of_pass(outlook, station, one, epochs_us[row : row + rows_at_once])

    def _of_pass(self, outlook: Outlook, station: Station, one: Pass, epochs_us: range) -> str:
        at_us = np.arange(epochs_us.start, epochs_us.stop, epochs_us.step)
        angles = look_angles(station, at_us, outlook.teme_at(at_us), outlook.iers)
        values = self._values(station, self._satellites.get(outlook.norad_id), angles)
        bound = "" if one.error_bound_deg is None else f"{one.error_bound_deg:.6f}"
        labels = {"error_bound_deg": bound, "norad_id": str(outlook.norad_id), "station": station.name}
        # A window is rounded outwards to whole seconds, and an antenna may refuse a row below its limit.
        seen = angles.elevation_deg >= mask_deg(station, angles.azimuth_deg)
        return self._text(at_us[seen], {name: column[seen] for name, column in values.items()}, labels)

    def _values(self, station: Station, satellite: Satellite | None, angles: LookAngles) -> dict[str, Floats]:
        values = {name: getattr(angles, name) for name in (*angles._fields, *extra_columns(station))}
        values["azimuth_deg"] = np.round(angles.azimuth_deg, _PLACES["deg"]) % 360.0
        if self._frequency_hz:
            values["doppler_hz"] = doppler_hz(self._frequency_hz, angles.range_rate_km_s)
        for name, at_station_hz in _LINKS.items():
            if at_satellite_hz := satellite and getattr(satellite, name):
                values[name] = at_station_hz(at_satellite_hz, angles.range_rate_km_s)
        return values

    def _text(self, epochs_us: Ints, values: Mapping[str, Floats], labels: Mapping[str, str]) -> str:
        """`labels` are the cells that all these rows share."""
        cells = {"epoch": "{}", **labels} | {name: f"{{:.{_PLACES[name.rpartition('_')[2]]}f}}" for name in values}
        row = ",".join(cells.get(name, "") for name in self._columns) + "\n"
        numbers = (values[name].tolist() for name in self._columns if name in values)
        return "".join(map(row.format, map(iso, epochs_us.tolist()), *numbers))


def row_count(outlook: Outlook, step_us: int) -> int:
    return sum(len(_epochs_us(one, step_us)) for _, one in outlook.passes_in_order())


def _epochs_us(one: Pass, step_us: int) -> range:
    """Whole steps of UTC. The window's end is left out, since the next window may begin there."""
    start_us = parse_utc(one.start)
    return range(start_us + -start_us % step_us, parse_utc(one.stop), step_us)
