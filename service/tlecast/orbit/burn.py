"""A planned burn."""

from typing import Literal

import msgspec
import numpy as np

from tlecast.numerics.arrays import Floats
from tlecast.orbit.elements import length, orbit_axes
from tlecast.orbit.time import SECOND_US

Axes = Literal["rtn", "tnw", "teme"]


class Burn(msgspec.Struct, frozen=True, gc=False):
    """An impulse or, with a duration, a constant acceleration from ignition at `epoch_us`."""

    epoch_us: int
    delta_v_m_s: tuple[float, float, float]
    axes: Axes = "rtn"
    duration_s: float = 0.0

    @property
    def end_us(self) -> int:
        return self.epoch_us + round(self.duration_s * SECOND_US)

    def delta_v_teme_km_s(self, teme: Floats) -> Floats:
        """The whole change of velocity, for a satellite at the state `teme`, or at each of its columns."""
        return np.asarray(np.tensordot(np.array(self.delta_v_m_s) / 1e3, unit_vectors(self.axes, teme), 1))


def unit_vectors(axes: Axes, teme: Floats) -> Floats:
    """The three axes at one state, as rows in TEME; for columns of states, with the state as a third index.

    RTN is radial, along-track and cross-track. TNW is along the velocity, inwards, and cross-track (CCSDS 502.0).
    """
    columns = teme.reshape(6, -1)
    vectors = np.eye(3)[:, :, None] + 0 * columns[0] if axes == "teme" else orbit_axes(columns)
    if axes == "tnw":
        tangent = columns[3:] / length(columns[3:])
        vectors = np.array([tangent, np.cross(vectors[2], tangent, axis=0), vectors[2]])
    return vectors.reshape(3, 3, *teme.shape[1:])
