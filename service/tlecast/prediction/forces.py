"""What the force model may have wrong, as a list of small forces with a prior covariance."""

from dataclasses import dataclass

import numpy as np

from tlecast.numerics.arrays import Floats
from tlecast.orbit import elements as el
from tlecast.orbit.constants import EARTH_RADIUS_KM
from tlecast.prediction.calibration import Calibration
from tlecast.prediction.dynamics import SOLAR_PRESSURE_N_M2, Dynamics, Track
from tlecast.prediction.state_transition import StateTransition

DRAG, SRP = 0, 1
WEATHER_NODES_S = 3600.0 * np.array([-168, *range(-120, 25, 4), 32, 40, 48, 60, 72, 96, 120, 168, 240, 336, 504, 768])
"""The density's departure from its model is linear between these times from the epoch, and constant beyond."""
WEATHER = slice(2, 2 + len(WEATHER_NODES_S))
THRUST = WEATHER.stop + 1
"""After the weather come steady forces along the three axes of the orbit, then six that vary once a turn."""
WEATHER_SHARE, WEATHER_MEMORY_S = 0.1, 10 * 86400.0
"""The density usually strays from its model by this share, and keeps a departure about this long."""
STORM_MEMORY_S = 24 * 3600.0
"""A storm's extra density fades in about this time; by trial on six storms that GRACE-FO measured."""
THRUST_SHARE, THRUST_JITTER_SHARE, THRUST_JITTER_S = 0.3, 0.01, 900.0
"""A steady thrust's uncertainty, and the size and the duration of its random changes. All three are assumed."""
EMPIRICAL_SHARE = 0.03
"""Of the radiation pressure: a real satellite is not a sphere."""
STEADY_PUSH_KM_S2 = 3e-13
"""A steady along-track force such as outgassing; by trial on the precise orbits of docs/accuracy.md."""
GRAVITY_NOISE_KM_S2 = 2e-10
FLOOR_NOISE_KM_S2 = 2e-12
"""Random accelerations at the Earth's surface and far from it; by trial on the same orbits."""
ALONG_TRACK_SHARE = 0.005
"""Their power along the track, as a share of that across it; by trial on the same orbits."""


@dataclass
class Linearised:
    """A track, and how its elements change with each unknown force."""

    stm: StateTransition
    per_force: Floats
    """By step, element and force. Drag and weather are in m^2/kg, as is radiation pressure."""
    offset: Floats
    """By step and element: from the track to the satellite with no `Pushes` and an exact Sun and Moon."""


@dataclass
class Prior:
    """The mean of the forces, and their covariance in three parts."""

    mean: Floats
    fixed: Floats
    weather: Floats
    """For the density's usual wandering."""
    storm: Floats
    """For a storm that changes the density by its own size."""


def _hats(seconds: Floats) -> Floats:
    """Each weather node's weight at each time."""
    return np.array([np.interp(seconds, WEATHER_NODES_S, unit) for unit in np.eye(len(WEATHER_NODES_S))])


def mean_drag_m2_kg(found: Floats, start_s: float, span_s: float) -> float:
    """The drag, with its weather, that the forces `found` give on average over a span."""
    weather = np.interp(start_s + np.linspace(0.0, span_s, 25), WEATHER_NODES_S, found[WEATHER])
    return max(float(found[DRAG] + weather.mean()), 0.0)


def without_rebound(weather: Floats) -> Floats:
    """The weather with no rise after the epoch. Air that a storm has lifted sinks again, but a fall stays."""
    now = float(np.interp(0.0, WEATHER_NODES_S, weather))
    return np.where(WEATHER_NODES_S > 0.0, np.minimum(weather, now), weather)


def linearise(dynamics: Dynamics, track: Track, state: Floats) -> Linearised:
    """The linear model of a satellite that has `state` at the track's first step."""
    stm = StateTransition(track)
    drag, (pressure, missed_pull) = dynamics.unit_drag(track), dynamics.sun_and_moon(track)
    hats = _hats(track.seconds)
    axes = el.orbit_axes(track.states)
    # The angle from the epoch's own position is the same function of place before and after it.
    cos, sin = el.orbit_axes(dynamics.state[:, None])[:2, :, 0] @ axes[0]
    once_a_turn = [axis * wave for axis in axes for wave in (cos, sin)]
    unflown = missed_pull - np.einsum("fn,fcn->cn", track.pushes, np.array([drag, pressure, axes[1]]))
    forces = np.array([drag, pressure, *(hats[:, None] * drag), *axes, *once_a_turn, unflown])
    acting = forces.any(axis=(1, 2))
    changes = np.zeros((len(track.seconds), 6, len(forces)))
    changes[..., acting] = stm.to_forces(forces[acting])
    start = stm.departures(state[:, None], np.zeros(1, np.int64))[0]
    return Linearised(stm, changes[..., :-1], changes[..., -1] + stm.to_jumps() + stm.transition @ start)


def prior(calibration: Calibration, drag_m2_kg: float) -> Prior:
    """What is known of the forces beforehand. The weather scales with `drag_m2_kg`, the best value so far."""
    pressure_km_s2 = SOLAR_PRESSURE_N_M2 / 1e3 * calibration.srp_m2_kg
    empirical = EMPIRICAL_SHARE * pressure_km_s2
    sigmas = [calibration.drag_sigma_m2_kg, calibration.srp_sigma_m2_kg, *np.zeros(len(WEATHER_NODES_S))]
    sigmas += [empirical, STEADY_PUSH_KM_S2 + 0.1 * empirical, empirical, *[empirical] * 6]
    sigmas[THRUST] += THRUST_SHARE * abs(calibration.thrust_km_s2)
    mean = np.zeros(len(sigmas))
    mean[[DRAG, SRP, THRUST]] = calibration.drag_m2_kg, calibration.srp_m2_kg, calibration.thrust_km_s2
    weather, storm = np.zeros((2, len(sigmas), len(sigmas)))
    apart_s = abs(WEATHER_NODES_S - WEATHER_NODES_S[:, None])
    weather[WEATHER, WEATHER] = (WEATHER_SHARE * drag_m2_kg) ** 2 * np.exp(-apart_s / WEATHER_MEMORY_S)
    storm[WEATHER, WEATHER] = drag_m2_kg**2 * np.exp(-apart_s / STORM_MEMORY_S)
    return Prior(mean, np.diag(np.square(sigmas)), weather, storm)


def process_noise_densities(track: Track) -> Floats:
    """Ocean tides, the gravity field's errors and a thruster's jitter, in km^2/s^3 along the orbit's axes."""
    radius_km = float(el.length(track.states[:3]).mean())
    radian_s = radius_km / float(el.length(track.states[3:]).mean())
    acceleration_km_s2 = GRAVITY_NOISE_KM_S2 * (EARTH_RADIUS_KM / radius_km) ** 8 + FLOOR_NOISE_KM_S2
    # These forces are conservative, so they move the energy far less than white noise would.
    natural = acceleration_km_s2**2 * np.array([1.0, ALONG_TRACK_SHARE, 1.0])
    jitter = (THRUST_JITTER_SHARE * track.pushes_at(0).thrust_km_s2) ** 2
    return np.asarray(radian_s * natural + THRUST_JITTER_S * jitter)
