"""The names that producers give to the frames in `orbit.frames`."""

import re
from functools import lru_cache

_NAMES = {
    "TEME": r"TEME(OFDATE|OFEPOCH)?",
    "GCRF": r"[GI]CRF[123]?|GCRS",
    # MEME is "mean equator, mean equinox", which the US catalogue's documents and Starlink use for that of J2000.
    "EME2000": r"(ECI|EME|MEME)?J(2000|2K)|M?EME(2000|2K)|MEME|MJ2000(EQ)?",
    "MOD": r"MO[DE]|(MEAN|MEME)OF(DATE|EPOCH)",
    "TOD": r"TO[DE]|TETE|(TRUE|TETE)OF(DATE|EPOCH)",
    # The realisations of the ITRS, the IGS's and WGS 84 among them, agree to about a metre.
    "ITRF": r"[ID]TRF(\d\d|\d{4})?|ITRS|(ITR|IGS|IGB)\d\d|WGS84(G\d{3,4})?|ECEF|ECF|ECR|FIXED",
    # These turn with the Earth about its true pole, so they lack polar motion, which is up to 20 m on the ground.
    "PEF": r"PEF|TDR|GRC|GTOD|EFG|TIRS",
}
FRAMES = tuple(_NAMES)


@lru_cache(maxsize=64)
def _plain(name: str) -> str:
    """GMAT and the SANA registry put the central body before or after the name."""
    return re.sub(r"[-_ ]", "", name.strip().upper()).removeprefix("EARTH").removesuffix("EARTH")


@lru_cache(maxsize=256)
def frame_named(name: str) -> str | None:
    """One of `FRAMES`, or None for a name that is unknown or, like ECI, could mean several."""
    return next((frame for frame, names in _NAMES.items() if re.fullmatch(names, _plain(name))), None)


def is_of_epoch(name: str) -> bool:
    """Whether the name says that the axes are frozen at some epoch."""
    return _plain(name).endswith("OFEPOCH") or _plain(name) in ("MOE", "TOE")


def is_of_date(name: str) -> bool:
    """Whether the name says that the axes are those of each state's own epoch."""
    return _plain(name).endswith("OFDATE")
