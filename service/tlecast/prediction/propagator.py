"""The choice of a force model, and the legs that it has flown."""

from dataclasses import dataclass, field
from importlib.util import find_spec

from tlecast.numerics.arrays import Floats
from tlecast.orbit.iers import Iers
from tlecast.prediction.dynamics import Dynamics

Flown = dict[tuple[object, ...], Floats]
"""The rows of legs that were flown before, by all that they depend on. They save time, and change no result."""

_KEPT_ROWS = 6000
"""Eight days of a low orbit, in 340 kB."""
_KEPT_LEGS = 4


def has_forecast() -> bool:
    return find_spec("brahe") is not None


@dataclass
class Propagator:
    iers: Iers
    is_numerical: bool
    flown: Flown = field(default_factory=dict)
    """The last used last."""

    def dynamics(self, epoch_us: int, teme: Floats, may_be_rough: bool = False) -> Dynamics:
        if not self.is_numerical:
            from tlecast.prediction.by_sgp4 import Sgp4Dynamics

            return Sgp4Dynamics(epoch_us, teme, self.iers)
        from tlecast.prediction.numerical import NumericalDynamics

        for key in list(self.flown)[: -4 * _KEPT_LEGS]:
            del self.flown[key]
        return NumericalDynamics(epoch_us, self.iers, self.flown, may_be_rough)

    def worth_keeping(self) -> Flown:
        """The legs that the satellite's next refinement is likeliest to fly again."""
        return {key: rows[:_KEPT_ROWS] for key, rows in list(self.flown.items())[-_KEPT_LEGS:]}
