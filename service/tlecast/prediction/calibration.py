"""What a satellite's states have taught of its forces and of its feed."""

import msgspec

from tlecast.orbit.state import State

TYPICAL_DRAG_M2_KG = 0.015
TYPICAL_SRP_M2_KG = 0.015
"""Each is a coefficient times area over mass: round values for a compact satellite of about 0.01 m^2/kg."""


class Record(msgspec.Struct, frozen=True, gc=False):
    """How a satellite's forecasts have fared."""

    watched_s: float = 0.0
    mean_square_sigmas: float = 1.0
    """Of the recent misses along the track, each over its expected error."""
    mean_square_drag_share: float = 0.01
    """Of the same misses, each over the whole effect of drag and thrust. A new satellite starts at a tenth."""
    jumps: tuple[tuple[int, float], ...] = ()
    """The last two unannounced burns: about when, and how many m/s along the track."""


class Calibration(msgspec.Struct, frozen=True, gc=False):
    """The prior for a satellite's next forecast. It is stored, so a new field needs a default."""

    drag_m2_kg: float
    drag_sigma_m2_kg: float
    srp_m2_kg: float
    srp_sigma_m2_kg: float
    noise_m: float | None = None
    noise_m_s: float | None = None
    """The feed's error in each axis, once there are enough states to tell."""
    process_noise_scale: float | None = msgspec.field(default=None, name="roughness")
    """How far the feed's orbit strays from the force model, as a multiple of the usual."""
    weather: float = 1.0
    storm: float = 0.0
    """How much the density wanders, slowly and quickly; see `estimation.WEATHERS`."""
    thrust_km_s2: float = 0.0
    """A steady thrust along the track. It is zero unless the states cannot be explained without one."""
    record: Record = Record()
    epoch_us: int | None = None
    jumped: bool = False
    """The state last learnt from, and whether it agreed with none before it."""
    before: "Calibration | None" = None
    """What was known without that state, so that forecasting from it again does not count it twice."""


def first_calibration(state: State) -> Calibration:
    """The prior for a new satellite: the sender's parameters, or typical ones with a wider spread."""
    drag, srp = state.drag_m2_kg, state.srp_m2_kg
    return Calibration(
        drag or TYPICAL_DRAG_M2_KG,
        drag or 3.0 * TYPICAL_DRAG_M2_KG,
        srp or TYPICAL_SRP_M2_KG,
        0.5 * srp if srp else 2.0 * TYPICAL_SRP_M2_KG,
    )
