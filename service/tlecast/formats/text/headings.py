"""What a column's heading or a report's label means: `ECEF_Vel_X [m/s]` is vx, in ITRF, in metres a second."""

import math
import re
from functools import lru_cache
from typing import NamedTuple

from tlecast.intake.frame_names import frame_named

TEXT_KEYS = ("time_scale", "frame", "frame_epoch", "name", "cospar_id", "tle_epoch", "maneuver", "id")
NUMBER_KEYS = (
    "mu_km3_s2", "norad_id", "rev_number", "bstar", "mass_kg", "drag_area_m2", "drag_coeff", "srp_area_m2", "srp_coeff",
    "ballistic_coeff_kg_m2",
)  # fmt: skip
POSITION = ("x_km", "y_km", "z_km")
VELOCITY = ("vx_km_s", "vy_km_s", "vz_km_s")
GEODETIC = ("latitude_deg", "longitude_deg", "altitude_km")
ELEMENTS = ("a_km", "e", "i_deg", "raan_deg", "argp_deg")
ANOMALIES = ("mean_anomaly_deg", "true_anomaly_deg")
TIME = "epoch"
OBJECT, QUALITY = "object", "fix quality"
_OBJECT = re.compile(r"(sat|satellite|object|spacecraft|vehicle)(name|id)?|(sc|payload)(name|id)")
_QUALITY = re.compile(
    r"(gps|gnss|nav|pos|position|p|sol|solution|is|has|data){0,3}"
    r"(fix(type|mode|quality|qual|status|ok|valid|flag)?|valid(ity|fix)?(flag)?|quality(indicator|flag)?|qual|status)"
    r"|(gps|gnss)lock(ed)?|solstat"
)

_KEYS = {key.replace("_", ""): key for key in TEXT_KEYS + NUMBER_KEYS} | {
    "noradcatid": "norad_id", "norad": "norad_id", "objectname": "name", "objectid": "cospar_id", "refframe": "frame",
    "referenceframe": "frame", "timesystem": "time_scale", "b*": "bstar",
    "ballisticcoefkgperm2": "ballistic_coeff_kg_m2", "ballisticcoefficientkgm2": "ballistic_coeff_kg_m2",
}  # fmt: skip
_SCALARS = {
    "a_km": "a|sma|semimajoraxis",
    "e": "e|ecc|eccentricity",
    "i_deg": "i|inc|incl|inclination",
    "raan_deg": "raan|(ra|rightascension)(of)?(the)?asc(ending)?node",
    "argp_deg": "argp|aop|arg(ument)?(of)?peri(gee|apsis|center|centre)",
    "mean_anomaly_deg": "ma|meananom(aly)?",
    "true_anomaly_deg": "ta|nu|trueanom(aly)?",
}
_PLACE_WORDS = {
    "latitude_deg": {"lat", "latitude"},
    "longitude_deg": {"lon", "long", "lng", "longitude"},
    "altitude_km": {"alt", "altitude", "height", "hae"},
}
_POSITION_WORDS = {"pos", "position", "r", "p", "coordinate", "coord"}
_VELOCITY_WORDS = {"v", "vel", "velocity", "dot"}
TIME_SCALE_WORDS = {
    "utc": "UTC", "utcg": "UTC", "gmt": "UTC", "tai": "TAI", "taig": "TAI", "tt": "TT", "tdt": "TT", "tdtg": "TT",
    "tdb": "TDB", "tdbg": "TDB", "gpst": "GPS", "gpsg": "GPS", "ut1": "UT1",
}  # fmt: skip
TIME_WORDS = {
    "epoch", "time", "timestamp", "stamp", "date", "datetime", "t", "iso", "isot", "gregorian", "unix", "posix", "jd",
    "jdate", "julian", "mjd", "week", "wn", "tow", "itow", "sow", "seconds", "secs", "sec", "year", "month", "day",
    "hour", "minute", "min", "second", *TIME_SCALE_WORDS,
}  # fmt: skip
_GLUED = re.compile(
    r"(gps|gnss|sat|sc)?(ecef|ecf|eci|itrf|teme)?(position|pos|velocity|vel|[vrpd])?([xyz])"
    r"(position|pos|velocity|vel|dot)?(ecef|ecf|eci|itrf|teme)?(k?m(?:ps|sec|s)?)?"
    r"|(gps|unix|utc|epoch|m?jd)(time|timestamp|week|tow|sow|seconds|secs?|utc|tai|tt|tdb|gps|ut1)"
    r"|(time)(utc|gps)|(a)(km)|(i|raan|argp|meananomaly|trueanomaly)(deg)"
)

_LENGTHS_PER_KM = {"km": 1.0, "m": 1e3, "dm": 1e4, "cm": 1e5, "mm": 1e6}
UNITS = {
    "km": _LENGTHS_PER_KM,
    "km/s": {f"{length}/s": per_km for length, per_km in _LENGTHS_PER_KM.items()},
    "deg": {"deg": 1.0, "rad": math.pi / 180.0},
}
"""For each of our units, how many of the file's make one."""
_UNIT = re.compile(
    r"\b(?:(?P<length>[kdcm]?m|(?:kilo|centi|milli)?met(?:er|re)s?|ft|feet|mi|nmi|au|er)"
    r"(?P<per> ?(?:per |p)?(?:seconds?|sec|s)(?: ?1)?)?|(?P<angle>deg|rad)(?:rees?|ians?)?)\b"
)


class Heading(NamedTuple):
    quantity: str
    """One of the names above."""
    unit: str = ""
    words: tuple[str, ...] = ()
    """The others, in order. They tell one set of columns from another, and may name a frame or time scale."""


def unit_wanted(quantity: str) -> str:
    return next((unit for unit in UNITS if quantity.endswith("_" + unit.replace("/", "_"))), "")


def is_unit(text: str) -> bool:
    return bool(_UNIT.fullmatch(" ".join(re.findall(r"[a-z0-9]+", text[:40].lower().replace("°", "deg")))))


def frame_in(words: tuple[str, ...]) -> str | None:
    """The frame that up to three words in a row name, as `true of date` does."""
    runs = ("".join(words[at : at + count]) for count in (3, 2, 1) for at in range(len(words) - count + 1))
    return next(filter(None, map(frame_named, runs)), None)


@lru_cache(maxsize=1024)
def heading_of(text: str, unit_below: str = "") -> Heading | None:
    """None for a heading that names nothing that is read. `unit_below` is from a row of units under the header."""
    if len(text) > 100:
        return None
    if key := _KEYS.get(joined := re.sub(r"[^a-z0-9*]", "", text.lower())):
        return Heading(key)
    if _OBJECT.fullmatch(joined) or _QUALITY.fullmatch(joined):
        return Heading(OBJECT if _OBJECT.fullmatch(joined) else QUALITY, "", (joined,))
    text = f"{text} ({unit_below})" if unit_below else text
    # A change of case may part two words, as in PosX, or may be chance, as in tIME.
    parted = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z]{2})(?=[A-Z][a-z]{2})", " ", text)
    return _parsed(text) or _parsed(parted)


def _parsed(text: str) -> Heading | None:
    words: list[str] = []
    for word in re.findall(r"[a-z0-9]+", text.lower().replace("°", " deg")):
        glued = _GLUED.fullmatch(word)
        words += filter(None, glued.groups()) if glued else [word]
    unit, rest = _without_unit(words)
    axes = [word for word in rest if word in ("x", "y", "z")]
    if len(axes) == 1:
        is_velocity = unit.endswith("/s") or not _VELOCITY_WORDS.isdisjoint(rest)
        others = tuple(word for word in rest if word not in (*axes, *_POSITION_WORDS, *_VELOCITY_WORDS))
        return Heading((VELOCITY if is_velocity else POSITION)["xyz".index(axes[0])], unit or _other_unit(text), others)
    for quantity, names in _SCALARS.items():
        if re.fullmatch(names, "".join(rest)):
            return Heading(quantity, unit)
    for quantity, spellings in _PLACE_WORDS.items():
        if not spellings.isdisjoint(rest) and not unit.endswith("/s") and "rate" not in rest:
            return Heading(quantity, unit, tuple(word for word in rest if word not in spellings))
    if not axes and (not TIME_WORDS.isdisjoint(words) or {"j2000", "s"} <= set(words)) and unit in ("", "m/s"):
        # After a time, ms is milliseconds.
        return Heading(TIME, "", tuple(words)) if not unit or "ms" in words else None
    return None


def _without_unit(words: list[str]) -> tuple[str, list[str]]:
    text, unit = " ".join(words), ""
    for found in _UNIT.finditer(text):
        length = re.sub(r"^(?:(k)ilo|(c)enti|(m)illi)?met.*", r"\1\2\3m", found["length"] or "")
        unit = found["angle"] or length + ("/s" if found["per"] else "")
    return unit, _UNIT.sub("", text).split()


def _other_unit(text: str) -> str:
    """What stands in brackets, if it says nothing else that we know: the unit of some other vector."""
    inside = re.search(r"[(\[]([^)\]]*)[)\]]\s*$", text.lower())
    words = tuple(re.findall(r"[a-z0-9]+", inside[1])) if inside else ()
    return "" if not words or frame_in(words) or {"eci", "x", "y", "z"} & set(words) else " ".join(words)
