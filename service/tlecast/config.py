"""The settings, stations and satellites that a user can configure."""

import re
from typing import Annotated, Any, Literal

import msgspec
from msgspec import Meta

from tlecast.errors import InputError, quoted
from tlecast.orbit.iers import Iers, iers_tables
from tlecast.orbit.tle import parse_lines

CONFIG_VERSION = 1
LARGEST_NORAD_ID = 999_999_999
LARGEST_BSTAR = 1000.0
FEED = "tcp://127.0.0.1:5555"
PUBLISH = "tcp://127.0.0.1:5556"

NoradId = Annotated[int, Meta(ge=1, le=LARGEST_NORAD_ID)]
_Amount = Annotated[float, Meta(ge=0, le=1e9)]
_Azimuth = Annotated[float, Meta(ge=0, le=360)]
_Elevation = Annotated[float, Meta(ge=-10, le=90)]
_Frequency = Annotated[float, Meta(gt=0, le=1e15)]
_Count = Annotated[int, Meta(ge=1)]
_Seconds = Annotated[float, Meta(gt=0, le=1e9)]


class Station(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """An antenna on the WGS84 ellipsoid."""

    name: str
    latitude_deg: Annotated[float, Meta(ge=-90, le=90)]
    longitude_deg: Annotated[float, Meta(ge=-180, le=360)]
    altitude_m: Annotated[float, Meta(ge=-1000, le=50_000)] = 0.0
    min_elevation_deg: Annotated[float, Meta(ge=-10, lt=90)] = 0.0
    beam_width_deg: Annotated[float, Meta(gt=0, le=360)] | None = None
    horizon_mask_deg: tuple[tuple[_Azimuth, _Elevation], ...] = ()
    """Pairs of azimuth and elevation."""
    refraction: bool = False
    temperature_c: Annotated[float, Meta(ge=-90, le=60)] = 10.0
    pressure_hpa: Annotated[float, Meta(ge=0, le=1100)] | None = None
    mount: Literal["azel", "xeyn", "xsye", "hadec"] = "azel"

    def __post_init__(self) -> None:
        # The name becomes part of a topic, where a dot would end it.
        if not re.fullmatch(r"[A-Za-z0-9_-]{1,64}", self.name):
            raise ValueError(f"station name {quoted(self.name)} may hold only A-Z, a-z, 0-9, _ and -")


class Satellite(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    norad_id: NoradId
    name: str | None = None
    cospar_id: str | None = None
    alias: Annotated[int, Meta(ge=1, le=99_999)] | None = None
    rev_number: Annotated[int, Meta(ge=0, le=10**9)] | None = None
    bstar: Annotated[float, Meta(ge=-LARGEST_BSTAR, le=LARGEST_BSTAR)] | None = None
    mass_kg: Annotated[float, Meta(gt=0, le=1e9)] | None = None
    drag_area_m2: _Amount | None = None
    drag_coeff: _Amount | None = None
    srp_area_m2: _Amount | None = None
    srp_coeff: _Amount | None = None
    groups: tuple[str, ...] = ()
    priority: Annotated[int, Meta(ge=-1000, le=1000)] = 0
    reference_tle: tuple[str, str] | None = None
    downlink_hz: _Frequency | None = None
    uplink_hz: _Frequency | None = None

    def __post_init__(self) -> None:
        if self.cospar_id is not None and not designator(self.cospar_id):
            raise ValueError(f"cospar_id {quoted(self.cospar_id)} is not like 1999-070A")
        if self.reference_tle:
            try:
                parse_lines(*self.reference_tle)
            except InputError as error:
                raise ValueError(f"reference_tle: {error}") from None


class Config(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    version: int = CONFIG_VERSION
    feed: tuple[str, ...] = (FEED,)
    publish: str = PUBLISH
    http: str = "127.0.0.1:8080"
    data_dir: str = "tlecast-data"
    only: tuple[NoradId, ...] = ()
    log_level: Literal["debug", "info", "warning", "error"] = "info"
    log_format: Literal["auto", "json", "text"] = "auto"

    forecast: bool = True
    refiners: Annotated[int, Meta(ge=0, le=256)] = 2
    refine_timeout_s: _Seconds = 60.0
    status_interval_s: _Seconds = 1.0
    feed_silence_s: _Seconds = 14 * 3600.0
    max_future_days: _Seconds = 7.0
    max_satellites: _Count = 50_000
    iers_file: str | None = None
    leap_seconds_file: str | None = None

    key: str | None = None
    feed_key: tuple[str, ...] = ()
    worker_key: tuple[str, ...] = ()
    allow: tuple[str, ...] = ()
    insecure: bool = False

    station: tuple[Station, ...] = ()
    satellite: tuple[Satellite, ...] = ()

    coast_days: Annotated[float, Meta(gt=0, le=30)] = 7.0
    hold_states: bool = True
    catalog_file: str | None = None

    def __post_init__(self) -> None:
        require_distinct("station name", [station.name.lower() for station in self.station])
        require_distinct("satellite norad_id", [one.norad_id for one in self.satellite])
        require_distinct("printed number (alias)", [one.alias or one.norad_id for one in self.satellite])

    @property
    def iers(self) -> Iers:
        return iers_tables(self.iers_file, self.leap_seconds_file)

    def station_named(self, name: str) -> Station:
        for station in self.station:
            if station.name.lower() == name.lower():
                return station
        known = ", ".join(station.name for station in self.station) or "none; add a [[station]] table"
        raise InputError("unknown_station", f"no station {quoted(name)} in the configuration (it has {known})")


_DESIGNATOR = re.compile(r"(\d\d)?(\d\d)[- ]?(\d{3})[- ]?([A-Z]{1,3})", re.ASCII)


def designator(text: str) -> str:
    """An international designator in any usual spelling as 1999-070A; empty if it is none."""
    if not (match := _DESIGNATOR.fullmatch(text.strip().upper())):
        return ""
    century, year, launch, piece = match.groups()
    return f"{century or (19 if year >= '57' else 20)}{year}-{launch}{piece}"


def require_distinct(what: str, values: list[Any]) -> None:
    seen = set()
    for value in values:
        if value in seen:
            raise ValueError(f"the {what} {value} is given twice")
        seen.add(value)
