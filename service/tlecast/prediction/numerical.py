"""Numerical propagation by brahe, using only the data built into it.

brahe's Earth orientation and space weather belong to the whole process, and this module sets them. So it may run only
in a process of tlecast's own, and in one thread.
"""

import math
from bisect import bisect_left
from functools import cache
from typing import Any

import brahe
import erfa
import numpy as np

from tlecast.numerics.arrays import Floats, Ints
from tlecast.orbit import elements as el
from tlecast.orbit import frames
from tlecast.orbit.burn import Burn
from tlecast.orbit.constants import AU_KM, EARTH_RADIUS_KM, EARTH_SPIN_RAD_S
from tlecast.orbit.iers import Iers
from tlecast.orbit.time import DAY_US, HOUR_US, SECOND_US, UNIX_MJD, julian, to_datetime
from tlecast.prediction.dynamics import Dynamics, Leg, Pushes, UnitForces
from tlecast.prediction.propagator import Flown

_MU_SUN_KM3_S2, _MU_MOON_KM3_S2 = 1.32712440041e11, 4902.8001
_SOLAR_PRESSURE_N_M2 = 4.56e-6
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
_BURN_INTERPOLATION_KM = 1e-3
"""An arc coasts between its rows, which under an acceleration a errs by a h^2 / 8 for rows h apart."""
_MEAN_SOLAR_FLUX = 130.0
"""F10.7 midway through a solar cycle, for dates outside brahe's table."""


@cache
def _solar_cycle() -> Any:
    return brahe.FileSpaceWeatherProvider.from_default_file()


def _solar_flux(epoch_us: int) -> float:
    """The mean F10.7 of the 81 days before: where the solar cycle stands, never a day's weather."""
    table = _solar_cycle()
    mjd = epoch_us / DAY_US + UNIX_MJD - 41.0
    if not table.mjd_min() < mjd < table.mjd_max():
        return _MEAN_SOLAR_FLUX
    return float(table.get_f107_obs_avg81(mjd))


def _apsides_km(state: Floats) -> tuple[float, float]:
    """The radii of the osculating perigee and apogee."""
    elements = el.classical_from_state(state[:, None])[:, 0]
    a_km, e = float(el.semi_major_axis_km(elements[el.MOTION])), float(elements[el.ECC])
    return a_km * (1.0 - e), a_km * (1.0 + e)


class NumericalDynamics(Dynamics):
    """It flies in inertial axes with the Earth's pole of its epoch, so that brahe need only turn the Earth about z.

    That is twice as fast as brahe's full rotation, and needs none of its tables.
    """

    def __init__(self, epoch_us: int, iers: Iers, flown: Flown, may_be_rough: bool = False) -> None:
        """`may_be_rough` says that the drag is a guess, which costs so much that a cheaper flight does as well."""
        super().__init__(epoch_us, iers)
        self.flown, self._may_be_rough = flown, may_be_rough
        here_us = np.array([epoch_us])
        turn_rad = frames.sidereal_angle_rad(here_us, iers) - erfa.era00(*julian(here_us))
        self._from_gcrf = erfa.rz(turn_rad, frames.teme_from("GCRF", here_us, iers))[0]
        moment = to_datetime(epoch_us)
        self.epoch = brahe.Epoch.from_datetime(
            *moment.timetuple()[:5], float(moment.second), moment.microsecond * 1e3, brahe.TimeSystem.UTC
        )
        self._solar_flux = _solar_flux(epoch_us)
        self._hours: dict[int, Floats] = {}

    def set_providers(self) -> None:
        flux = self._solar_flux
        brahe.set_global_eop_provider(brahe.StaticEOPProvider.from_zero())
        brahe.set_global_space_weather_provider(brahe.StaticSpaceWeatherProvider.from_values(2.0, 7.0, flux, flux, 100))

    def _hourly(self, seconds: Floats) -> Floats:
        """By row: the turn from TEME to these axes, then the Sun and the Moon by ERFA and by brahe, in km.

        They are worked out at whole hours from the epoch, so a row does not depend on which others are asked for.
        """
        hours = np.arange(math.floor(seconds.min() / 3600.0), math.floor(seconds.max() / 3600.0) + 2)
        if missing := [hour for hour in hours.tolist() if hour not in self._hours]:
            at_us = self.epoch_us + HOUR_US * np.array(missing)
            tt, epochs = frames.julian_tt(at_us, self.iers), [self.epoch + 3600.0 * hour for hour in missing]
            turns = [frames.teme_from("GCRF", at_us[row : row + 1], self.iers)[0] for row in range(len(missing))]
            found = (
                (self._from_gcrf @ frames.inverse(np.array(turns))).reshape(-1, 9),
                -erfa.epv00(*tt)[0]["p"] * AU_KM @ self._from_gcrf.T,
                erfa.moon98(*tt)["p"] * AU_KM @ self._from_gcrf.T,
                np.array([(*brahe.sun_position(epoch), *brahe.moon_position(epoch)) for epoch in epochs]) / 1e3,
            )
            self._hours.update(zip(missing, np.hstack(found), strict=True))
        nodes = np.array([self._hours[hour] for hour in hours.tolist()])
        before, share = np.divmod(seconds / 3600.0, 1.0)
        rows = before.astype(np.int64) - hours[0]
        return np.asarray(nodes[rows] + share[:, None] * (nodes[rows + 1] - nodes[rows]))

    def from_teme(self, seconds: Floats) -> Floats:
        return self._hourly(seconds)[:, :9].reshape(-1, 3, 3)

    def leg(self, teme: Floats, start_s: float, direction: int, pushes: Pushes, burning: tuple[Burn, ...]) -> Leg:
        return _Leg(self, teme, start_s, direction, pushes, burning, self._may_be_rough)

    def unit_forces(self, seconds: Floats, teme: Floats) -> UnitForces:
        self.set_providers()
        hourly = self._hourly(seconds)
        from_teme = hourly[:, :9].reshape(-1, 3, 3)
        position, velocity = np.split(frames.rotate(from_teme, teme), 2)
        sun, moon, rough_sun, rough_moon = np.split(hourly[:, 9:].T, 4)

        def pull(mu_km3_s2: float, body: Floats) -> Floats:
            return mu_km3_s2 * ((body - position) / el.length(body - position) ** 3 - body / el.length(body) ** 3)

        # brahe's built-in Sun and Moon are off by a tenth of a degree or more; ERFA's by arcseconds.
        missed = pull(_MU_SUN_KM3_S2, sun) - pull(_MU_SUN_KM3_S2, rough_sun)
        missed += pull(_MU_MOON_KM3_S2, moon) - pull(_MU_MOON_KM3_S2, rough_moon)
        sunward = sun / el.length(sun)
        depth_km = (position * sunward).sum(0)
        lit = (depth_km > 0) | (el.length(position - depth_km * sunward) > EARTH_RADIUS_KM)
        radiation = -1e-3 * _SOLAR_PRESSURE_N_M2 * (AU_KM / el.length(sun)) ** 2 * sunward * lit
        wind = velocity - EARTH_SPIN_RAD_S * np.array([-position[1], position[0], 0 * position[2]])
        drag = -0.5e3 * self._densities_kg_m3(seconds, position) * el.length(wind) * wind
        return UnitForces(*np.split(frames.rotate(frames.inverse(from_teme), np.vstack([drag, radiation, missed])), 3))

    def _densities_kg_m3(self, seconds: Floats, position: Floats) -> Floats:
        at_us: Ints = self.epoch_us + np.rint(seconds * SECOND_US).astype(np.int64)
        fixed_m = 1e3 * frames.rotate(erfa.rz(erfa.era00(*julian(at_us)), np.eye(3)), position)
        rows = zip(seconds.tolist(), np.ascontiguousarray(fixed_m.T), el.length(position) < _AIRLESS_KM, strict=True)
        return np.array([brahe.density_nrlmsise00(self.epoch + at, point) if low else 0.0 for at, point, low in rows])


class _Leg:
    def __init__(
        self,
        dynamics: NumericalDynamics,
        teme: Floats,
        start_s: float,
        direction: int,
        pushes: Pushes,
        burning: tuple[Burn, ...],
        may_be_rough: bool,
    ) -> None:
        self._dynamics, self._direction, self._pushes, self._burning = dynamics, direction, pushes, burning
        perigee_km, apogee_km = _apsides_km(teme)
        self._is_rough = may_be_rough and perigee_km > _ROUGH_LOWEST_KM and apogee_km < _ROUGH_HIGHEST_KM
        self._forces = _forces(perigee_km, pushes, _ROUGH_DEGREE if self._is_rough else _MOST_DEGREE)
        thrust_km_s2 = sum(math.hypot(*burn.delta_v_m_s) / 1e3 / burn.duration_s for burn in burning)
        self._longest_s = min(_LONGEST_STEP_S, max(math.sqrt(8.0 * _BURN_INTERPOLATION_KM / (thrust_km_s2 + 1e-30)), 1))
        self._key = dynamics.epoch_us, teme.tobytes(), start_s, direction, pushes, burning, self._is_rough
        from_teme = dynamics.from_teme(np.array([start_s]))
        first_m, self._teme_axes = 1e3 * frames.rotate(from_teme, teme[:, None])[:, 0], from_teme[0].T.tolist()
        self._rows = dynamics.flown.pop(self._key, np.array([[start_s, *first_m]]))
        """Seconds, and the state in metres in the axes of the flight."""
        dynamics.flown[self._key] = self._rows

    def rows_until(self, stop_s: float) -> tuple[Floats, Floats]:
        direction, last, added, propagator = self._direction, self._rows[-1].tolist(), [], None
        while direction * last[0] <= direction * stop_s:
            radius_m, speed_m_s = math.hypot(*last[1:4]), math.hypot(*last[4:])
            if not _REENTRY_KM < radius_m / 1e3 < _ESCAPE_KM:
                break
            step_s = (_ROUGH_STEP_RAD if self._is_rough else _STEP_RAD) * radius_m / speed_m_s
            # Whole seconds, so that a flight which is taken up again gives the same rows.
            next_s = last[0] + direction * max(round(min(step_s, self._longest_s)), 1)
            propagator = propagator or self._propagator(np.array(last))
            propagator.propagate_to(self._dynamics.epoch + next_s)
            added.append(last := [next_s, *propagator.current_state().tolist()])
        if added:
            self._rows = self._dynamics.flown[self._key] = np.vstack([self._rows, added])
        rows = self._rows[: np.searchsorted(direction * self._rows[:, 0], direction * stop_s, "right") + 1]
        return rows[:, 0], self._teme(rows[:, 0], rows[:, 1:].T)

    def at(self, seconds: Floats) -> Floats:
        """Each is flown from the row before it. Interpolation would be too coarse for the velocity."""
        flown_s, states = (self._direction * self._rows[:, 0]).tolist(), []
        for second in seconds.tolist():
            row = self._rows[max(bisect_left(flown_s, self._direction * second + 1e-7) - 1, 0)]
            if abs(second - row[0]) < 1e-7:
                states.append(row[1:])
            else:
                (propagator := self._propagator(row)).propagate_to(self._dynamics.epoch + second)
                states.append(propagator.current_state())
        return self._teme(seconds, np.array(states).T)

    def _teme(self, seconds: Floats, states_m: Floats) -> Floats:
        return frames.rotate(frames.inverse(self._dynamics.from_teme(seconds)), states_m / 1e3)

    def _propagator(self, row: Floats) -> Any:
        self._dynamics.set_providers()
        # The tolerances are so wide that brahe takes each step whole.
        whole = brahe.IntegratorConfig(abs_tol=1e3, rel_tol=1.0, initial_step=_LONGEST_STEP_S, max_step=_LONGEST_STEP_S)
        method = brahe.IntegrationMethod.RKN1210 if self._is_rough else brahe.IntegrationMethod.RKF78
        return brahe.NumericalOrbitPropagator(
            self._dynamics.epoch + float(row[0]),
            np.array(row[1:]),
            brahe.NumericalPropagationConfig(method, whole, brahe.VariationalConfig()),
            self._forces,
            control_input=self._thrust if self._burning or self._pushes.thrust_km_s2 else None,
        )

    def _thrust(self, _seconds: float, state_m: Floats, _parameters: Any) -> Floats:
        """The rates of the state, in metres. This runs at every stage of a step, so it works on plain floats."""
        x, y, z, vx, vy, vz = state_m[:6].tolist()
        radial = _unit(x, y, z)
        normal = _unit(*_cross((x, y, z), (vx, vy, vz)))
        along, tangent = _cross(normal, radial), _unit(vx, vy, vz)
        rates = [0.0, 0.0, 0.0, *(1e3 * self._pushes.thrust_km_s2 * one for one in along)]
        for burn in self._burning:
            axes = {
                "rtn": (radial, along, normal),
                "tnw": (tangent, _cross(normal, tangent), normal),
            }
            axes["teme"] = self._teme_axes
            for size_m_s, axis in zip(burn.delta_v_m_s, axes[burn.axes], strict=True):
                for component in range(3):
                    rates[3 + component] += size_m_s / burn.duration_s * axis[component]
        return np.array(rates)


_Vector = tuple[float, float, float]


def _unit(x: float, y: float, z: float) -> _Vector:
    size = math.hypot(x, y, z)
    return x / size, y / size, z / size


def _cross(a: _Vector, b: _Vector) -> _Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


def _forces(perigee_km: float, pushes: Pushes, most_degree: int) -> Any:
    value, analytic = brahe.ParameterSource.value, brahe.EphemerisSource.LowPrecision
    degree = int(_GRAVITY_FADE / math.log(max(perigee_km / EARTH_RADIUS_KM, 1.01)))
    degree = min(max(degree, _LEAST_DEGREE), most_degree)
    drag = brahe.DragConfiguration(brahe.AtmosphericModel.NRLMSISE00, value(pushes.drag_m2_kg), value(1.0))
    return brahe.ForceModelConfig(
        gravity=brahe.GravityConfiguration(degree=degree, order=degree, parallel=brahe.ParallelMode.Never),
        drag=drag if perigee_km < _AIRLESS_KM else None,
        srp=brahe.SolarRadiationPressureConfiguration(value(pushes.srp_m2_kg), value(1.0), brahe.EclipseModel.CONICAL),
        third_body=[
            brahe.ThirdBodyConfiguration(body, analytic) for body in (brahe.ThirdBody.SUN, brahe.ThirdBody.MOON)
        ],
        mass=value(1.0),
        frame_transform=brahe.FrameTransformationModel.EARTH_ROTATION_ONLY,
        tides=brahe.TidesConfiguration(brahe.PermanentTideConfig.AUTO, brahe.SolidTideConfig()),
    )
