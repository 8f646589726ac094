"""The propagation models, by name."""

from tlecast.errors import InputError, quoted
from tlecast.orbit.models import MODELS
from tlecast.orbit.models.model import SGP4, Model


def model_named(name: str) -> Model:
    if name == "sgp4":
        return SGP4
    if name == "sgp8":
        from tlecast.orbit.models.sgp8 import Sgp8

        return Sgp8()
    if name == "sgp":
        from tlecast.orbit.models.sgp import Sgp

        return Sgp()
    raise InputError("unknown_model", f"model {quoted(name)} is not one of {', '.join(MODELS)}", "model")
