"""Numerical propagation by brahe, using only the data built into it."""

import copy
import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

import brahe
import erfa
import numpy as np
from numpy.typing import NDArray

from tlecast.numerics.arrays import Floats, Ints
from tlecast.orbit import elements as el
from tlecast.orbit import frames
from tlecast.orbit.arc import tai_us
from tlecast.orbit.constants import AU_KM, EARTH_RADIUS_KM, EARTH_SPIN_RAD_S
from tlecast.orbit.iers import Iers
from tlecast.orbit.time import DAY_US, SECOND_US, UNIX_MJD, julian, to_datetime

_MU_SUN_KM3_S2, _MU_MOON_KM3_S2 = 1.32712440041e11, 4902.8001
SOLAR_PRESSURE_N_M2 = 4.56e-6
"""At one astronomical unit: the solar constant over the speed of light."""
_REENTRY_KM = EARTH_RADIUS_KM + 80.0
"""Below this a satellite has only minutes left."""
_ESCAPE_KM = 2e6
"""Beyond the Earth's sphere of influence."""
_AIRLESS_KM = EARTH_RADIUS_KM + 2000.0
"""Above this, drag is thousands of times weaker than radiation pressure."""
_STEP_RAD, _LONGEST_STEP_S = 0.135, 450.0
"""The integrator's step, as an angle along the orbit and at most in time; by trial."""
_GRAVITY_FADE, _LEAST_DEGREE, _MOST_DEGREE = 7.0, 10, 70
"""A term fades as (R / r)^degree. Those are kept that still have e^-7, a thousandth, of their size on the ground."""
_ROUGH_DEGREE, _ROUGH_STEP_RAD = 36, 0.38
"""A fifth of the work. By trial it errs by 3 m in 12 hours at 700 km, and by 3% of the drag's effect at 400 km."""
_ROUGH_LOWEST_KM, _ROUGH_HIGHEST_KM = EARTH_RADIUS_KM + 300.0, EARTH_RADIUS_KM + 900.0
"""Lower down the long steps cannot follow the drag; higher up there is too little drag to hide their error."""
_FLUX_STEP = 5.0
"""F10.7 is rounded to this, so that the force model stays the same for weeks and a track can be used again."""
_MEAN_SOLAR_FLUX = 130.0
"""F10.7 midway through a solar cycle, for dates outside brahe's table."""


class Pushes(NamedTuple):
    """The sizes of the forces that differ from one satellite to another."""

    drag_m2_kg: float
    srp_m2_kg: float
    thrust_km_s2: float = 0.0
    """Steady, and along the track."""


@dataclass
class Track:
    """States at the integrator's own steps, in the order flown and in the axes of `Dynamics`.

    Where two legs join, two rows have the same time, and the state may jump between them.
    """

    seconds: Floats
    states: Floats
    pushes: Floats
    """What each row was flown with, as a column of `Pushes`."""

    @classmethod
    def flown(cls, seconds: Floats, states: Floats, pushes: Pushes) -> "Track":
        return cls(seconds, states, np.repeat(np.array(pushes)[:, None], len(seconds), axis=1))

    @classmethod
    def joined(cls, legs: Sequence["Track"]) -> "Track":
        return cls(
            np.concatenate([leg.seconds for leg in legs]),
            np.hstack([leg.states for leg in legs]),
            np.hstack([leg.pushes for leg in legs]),
        )

    def rows(self, index: slice | NDArray[Any]) -> "Track":
        return Track(self.seconds[index], self.states[:, index], self.pushes[:, index])

    def pushes_at(self, row: int) -> Pushes:
        return Pushes(*self.pushes[:, row].tolist())


@cache
def _solar_cycle() -> Any:
    return brahe.FileSpaceWeatherProvider.from_default_file()


def _solar_flux(epoch_us: int) -> float:
    """The mean F10.7 of the 81 days before: where the solar cycle stands, never a day's weather."""
    table = _solar_cycle()
    mjd = epoch_us / DAY_US + UNIX_MJD - 41.0
    if not table.mjd_min() < mjd < table.mjd_max():
        return _MEAN_SOLAR_FLUX
    return _FLUX_STEP * round(float(table.get_f107_obs_avg81(mjd)) / _FLUX_STEP)


def _apsides_km(state: Floats) -> tuple[float, float]:
    """The radii of the osculating perigee and apogee."""
    elements = el.classical_from_state(state[:, None])[:, 0]
    a_km, e = float(el.semi_major_axis_km(elements[el.MOTION])), float(elements[el.ECC])
    return a_km * (1.0 - e), a_km * (1.0 + e)


class Dynamics:
    """The forces on one satellite around one epoch.

    The axes are inertial, with the Earth's pole of that epoch, so that brahe need only turn the Earth
    about z. That is twice as fast as its full rotation and needs no tables of its own.
    """

    def __init__(self, epoch_us: int, teme: Floats, iers: Iers, drag_guessed: bool = False) -> None:
        self.epoch_us, self._iers = epoch_us, iers
        here_us = np.array([epoch_us])
        self.epoch_tai_us = int(tai_us(here_us, iers)[0])
        turn_rad = frames.sidereal_angle_rad(here_us, iers) - erfa.era00(*julian(here_us))
        self.from_gcrf = erfa.rz(turn_rad, frames.teme_from("GCRF", here_us, iers))
        moment = to_datetime(epoch_us)
        self._epoch = brahe.Epoch.from_datetime(
            *moment.timetuple()[:5], float(moment.second), moment.microsecond * 1e3, brahe.TimeSystem.UTC
        )
        self.state = frames.rotate(self.from_teme(np.zeros(1)), teme[:, None])[:, 0]
        """The state at the epoch, in these axes."""
        self.perigee_km, apogee_km = _apsides_km(teme)
        self.rough = drag_guessed and self.perigee_km > _ROUGH_LOWEST_KM and apogee_km < _ROUGH_HIGHEST_KM
        """Not knowing the drag costs so much that a cheaper flight does as well."""
        self.solar_flux = flux = _solar_flux(epoch_us)
        brahe.set_global_eop_provider(brahe.StaticEOPProvider.from_zero())
        brahe.set_global_space_weather_provider(brahe.StaticSpaceWeatherProvider.from_values(2.0, 7.0, flux, flux, 100))

    def after_burn(self, state: Floats) -> "Dynamics":
        """The same axes and epoch, with forces that also suit the orbit of `state`."""
        changed = copy.copy(self)
        changed.perigee_km = min(self.perigee_km, _apsides_km(state)[0])
        return changed

    def seconds_at(self, epochs_us: Ints) -> Floats:
        return (tai_us(epochs_us, self._iers) - self.epoch_tai_us) / SECOND_US

    def tai_us_at(self, seconds: Floats) -> Ints:
        return self.epoch_tai_us + np.rint(seconds * SECOND_US).astype(np.int64)

    def from_teme(self, seconds: Floats) -> Floats:
        return np.asarray(self.from_gcrf @ frames.inverse(frames.teme_from("GCRF", self._us(seconds), self._iers)))

    def _us(self, seconds: Floats) -> Ints:
        return self.epoch_us + np.rint(seconds * SECOND_US).astype(np.int64)

    def propagate(self, state: Floats, stops_s: Iterable[float], drag_m2_kg: float, srp_m2_kg: float) -> Track:
        """The track of a satellite that coasts from `state` at the epoch."""
        return self.fly(state, 0.0, stops_s, Pushes(drag_m2_kg, srp_m2_kg))

    def fly_on(self, track: Track, row: int, stops_s: Iterable[float]) -> Track:
        """The track that continues another from one of its rows, with the same forces."""
        return self.fly(track.states[:, row], float(track.seconds[row]), stops_s, track.pushes_at(row))

    def fly(
        self,
        state: Floats,
        start_s: float,
        stops_s: Iterable[float],
        pushes: Pushes,
        burn: Callable[[Floats], Floats] | None = None,
    ) -> Track:
        """The track from `state` at `start_s` that lands on each of `stops_s` in turn. It ends early at re-entry.

        `burn` gives a further acceleration in km/s^2 for a state.
        """

        def control(_seconds: float, state_m: Floats, _parameters: Any) -> Floats:
            position, velocity = state_m[:3], state_m[3:]
            along = velocity - position * (position @ velocity / (position @ position))
            rates = np.zeros(6)
            rates[3:] = along * (1e3 * pushes.thrust_km_s2 / math.sqrt(along @ along))
            if burn:
                rates[3:] += 1e3 * burn(state_m / 1e3)
            return rates

        # The tolerances are so wide that brahe takes each step whole.
        whole = brahe.IntegratorConfig(abs_tol=1e3, rel_tol=1.0, initial_step=_LONGEST_STEP_S, max_step=_LONGEST_STEP_S)
        method = brahe.IntegrationMethod.RKN1210 if self.rough else brahe.IntegrationMethod.RKF78
        propagator = brahe.NumericalOrbitPropagator(
            self._epoch + start_s,
            state * 1e3,
            brahe.NumericalPropagationConfig(method, whole, brahe.VariationalConfig()),
            self._forces(pushes.drag_m2_kg, pushes.srp_m2_kg),
            control_input=control if burn or pushes.thrust_km_s2 else None,
        )
        step_rad = _ROUGH_STEP_RAD if self.rough else _STEP_RAD
        seconds, states = [start_s], [state.tolist()]
        for stop_s in stops_s:
            while left_s := stop_s - seconds[-1]:
                radius_km, speed_km_s = math.hypot(*states[-1][:3]), math.hypot(*states[-1][3:])
                if not _REENTRY_KM < radius_km < _ESCAPE_KM:
                    return Track.flown(np.array(seconds), np.array(states).T, pushes)
                steps = math.ceil(abs(left_s) / min(step_rad * radius_km / speed_km_s, _LONGEST_STEP_S))
                seconds.append(stop_s if steps == 1 else round(seconds[-1] + left_s / steps, 3))
                propagator.propagate_to(self._epoch + seconds[-1])
                states.append((propagator.current_state() / 1e3).tolist())
        return Track.flown(np.array(seconds), np.array(states).T, pushes)

    def _forces(self, drag_m2_kg: float, srp_m2_kg: float) -> Any:
        value, analytic = brahe.ParameterSource.value, brahe.EphemerisSource.LowPrecision
        degree = int(_GRAVITY_FADE / math.log(max(self.perigee_km / EARTH_RADIUS_KM, 1.01)))
        degree = min(max(degree, _LEAST_DEGREE), _ROUGH_DEGREE if self.rough else _MOST_DEGREE)
        drag = brahe.DragConfiguration(brahe.AtmosphericModel.NRLMSISE00, value(drag_m2_kg), value(1.0))
        return brahe.ForceModelConfig(
            gravity=brahe.GravityConfiguration(degree=degree, order=degree, parallel=brahe.ParallelMode.Never),
            drag=drag if self.perigee_km < _AIRLESS_KM else None,
            srp=brahe.SolarRadiationPressureConfiguration(value(srp_m2_kg), value(1.0), brahe.EclipseModel.CONICAL),
            third_body=[
                brahe.ThirdBodyConfiguration(body, analytic) for body in (brahe.ThirdBody.SUN, brahe.ThirdBody.MOON)
            ],
            mass=value(1.0),
            frame_transform=brahe.FrameTransformationModel.EARTH_ROTATION_ONLY,
            tides=brahe.TidesConfiguration(brahe.PermanentTideConfig.AUTO, brahe.SolidTideConfig()),
        )

    def unit_drag(self, track: Track) -> Floats:
        """The acceleration in km/s^2 along the track for a drag of 1 m^2/kg."""
        if self.perigee_km >= _AIRLESS_KM:
            return np.zeros((3, len(track.seconds)))
        position = track.states[:3]
        wind = track.states[3:] - EARTH_SPIN_RAD_S * np.array([-position[1], position[0], 0 * position[2]])
        fixed_m = 1e3 * frames.rotate(erfa.rz(erfa.era00(*julian(self._us(track.seconds))), np.eye(3)), position)
        density_kg_m3 = [
            brahe.density_nrlmsise00(self._epoch + second, point) if inside else 0.0
            for second, point, inside in zip(
                track.seconds.tolist(), np.ascontiguousarray(fixed_m.T), el.length(position) < _AIRLESS_KM, strict=True
            )
        ]
        return np.asarray(-0.5e3 * np.array(density_kg_m3) * el.length(wind) * wind)

    def sun_and_moon(self, track: Track) -> tuple[Floats, Floats]:
        """Along the track, in km/s^2: radiation pressure for 1 m^2/kg, and the pull that brahe misses.

        Its built-in Sun and Moon are off by a tenth of a degree or more; ERFA's by arcseconds.
        """
        hours_s = np.arange(track.seconds.min(), track.seconds.max() + 3600.0, 3600.0)
        tt = frames.julian_tt(self._us(hours_s), self._iers)
        position = track.states[:3]

        def along_track(hourly_km: Floats) -> Floats:
            return np.array([np.interp(track.seconds, hours_s, component) for component in hourly_km.T])

        def pull(mu_km3_s2: float, body: Floats) -> Floats:
            return mu_km3_s2 * ((body - position) / el.length(body - position) ** 3 - body / el.length(body) ** 3)

        sun = along_track(-erfa.epv00(*tt)[0]["p"] * AU_KM @ self.from_gcrf[0].T)
        moon = along_track(erfa.moon98(*tt)["p"] * AU_KM @ self.from_gcrf[0].T)
        missed = np.zeros_like(position)
        for mu, true, rough in (
            (_MU_SUN_KM3_S2, sun, brahe.sun_position),
            (_MU_MOON_KM3_S2, moon, brahe.moon_position),
        ):
            missed += pull(mu, true) - pull(mu, along_track(np.array([rough(self._epoch + s) for s in hours_s]) / 1e3))

        sunward = sun / el.length(sun)
        depth_km = (position * sunward).sum(0)
        lit = (depth_km > 0) | (el.length(position - depth_km * sunward) > EARTH_RADIUS_KM)
        return -1e-3 * SOLAR_PRESSURE_N_M2 * (AU_KM / el.length(sun)) ** 2 * sunward * lit, missed
