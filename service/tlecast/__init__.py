"""TLEs for antenna pointing, from osculating states.

>>> import tlecast
>>> state = {
...     "norad_id": 26032, "epoch": "2001-02-13T00:00:29", "time_scale": "UTC", "frame": "TEME",
...     "position_km": [-1799.56322, 3883.60987, -5632.97758],
...     "velocity_km_s": [4.03338703, -4.52428114, -4.41288927],
... }
>>> tlecast.convert(state).line2[:33]
'2 26032  98.1516 305.7348 0006329'

The names in `__all__` are the whole public interface. Submodules may change in any release.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from tlecast.api import convert, convert_many, fit, look, maneuver, propagate, read_states
    from tlecast.config import Config, Station
    from tlecast.errors import InputError
    from tlecast.formats.config_file import load_config
    from tlecast.intake.message import bstar_from_ballistic
    from tlecast.messages import Reject, Tle
    from tlecast.predictor import Prediction, predict

__all__ = [
    "Config",
    "InputError",
    "Prediction",
    "Reject",
    "Station",
    "Tle",
    "bstar_from_ballistic",
    "convert",
    "convert_many",
    "fit",
    "load_config",
    "look",
    "maneuver",
    "predict",
    "propagate",
    "read_states",
]

_HOMES = ("errors", "messages", "config", "formats.config_file", "intake.message", "api", "predictor")


def __getattr__(name: str) -> object:
    """Import on first use, so that the command line starts without numpy where it can."""
    if name in __all__:
        for home in _HOMES:
            if found := getattr(import_module(f"tlecast.{home}"), name, None):
                globals()[name] = found
                return found
    raise AttributeError(f"module 'tlecast' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
