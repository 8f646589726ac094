"""The default method for one ordinary state near the Earth, in plain floats.

A live feed's states come one at a time, and numpy's cost per call is then ten times that of the arithmetic. This takes
the same first steps as `convert_states`, and leaves to it every state that they do not settle.
"""

import math
from collections.abc import Sequence

import numpy as np
from sgp4.alpha5 import to_alpha5
from sgp4.api import WGS72, Satrec

from tlecast.conversion.printing import omm_of, tle_message
from tlecast.conversion.schemes import NEWTON
from tlecast.messages import Solver, Tle
from tlecast.numerics.newton import CONVERGED_M
from tlecast.orbit import tle
from tlecast.orbit.constants import DEEP_SPACE_RAD_MIN, EARTH_RADIUS_KM, MU_KM3_S2
from tlecast.orbit.elements import ANOMALY, ARGP, INC, RAAN, equinoctial_of_one
from tlecast.orbit.models.model import SGP4, SGP4_ORIGIN_US, SINGULAR_RAD, flown_rate
from tlecast.orbit.state import State
from tlecast.orbit.time import DAY_US, MINUTE_US, SECOND_US, TLE_TICK_US, iso, to_datetime

_STEP, _MOST_ITERATIONS = 1e-8, 4
_LOWEST_KM = 150.0
"""Clear of the perigee that gets a warning."""
_ROUNDING_M = 20.0
"""Less than `convert_states` lets the lines miss by before it searches their digits."""
_DIGITS, _UNITS = tle.DIGIT[:, 0].tolist(), tle.PRINTED_UNITS[:, 0].tolist()


def convert_lone_state(state: State, epoch_us: int) -> Tle | None:
    """None if the state needs `convert_states`."""
    number, minutes = state.alias or state.norad_id, (state.epoch_us - epoch_us) / MINUTE_US
    if abs(state.epoch_us - epoch_us) >= SECOND_US or number > tle.LARGEST_NUMBER:
        return None
    try:
        equations = _Equations(state, epoch_us, minutes)
        iterations = equations.solve()
    except (ValueError, ArithmeticError):
        return None
    elements, record = equations.elements, equations.record
    rate_rev_day2 = flown_rate(record) * tle.RATE_UNITS
    if elements[INC] > SINGULAR_RAD or record.altp * EARTH_RADIUS_KM < _LOWEST_KM or math.isnan(rate_rev_day2):
        return None

    line1, line2 = _lines(state, number, epoch_us, elements, rate_rev_day2)
    printed_error_m = 1e3 * math.dist(Satrec.twoline2rv(line1, line2).sgp4_tsince(minutes)[1], state.teme[:3])
    if not printed_error_m < _ROUNDING_M:
        return None
    e, argp, inclination, anomaly, motion, raan = (one * unit for one, unit in zip(elements, _UNITS, strict=True))
    more = state.bstar, rate_rev_day2, state.rev_number or 0, SGP4.ephemeris_type
    omm = omm_of(state, iso(epoch_us), e, argp, inclination, anomaly, motion, raan, *more)
    solver = Solver("newton", SGP4.name, True, iterations, equations.propagations, *equations.miss, printed_error_m)
    message = tle_message(state, "point", (line1, line2, omm), solver, state.bstar_source, [], not minutes)
    message.valid_from, message.valid_until = message.state_epoch, iso(state.epoch_us + DAY_US)
    return message


class _Equations:
    """Residuals in osculating equinoctial elements. It keeps what it was last evaluated at."""

    def __init__(self, state: State, epoch_us: int, minutes: float) -> None:
        x, y, _, vx, vy, _ = state.teme
        self._state, self._minutes, self._sense = state, minutes, math.copysign(1.0, x * vy - y * vx)
        self._days = (epoch_us - SGP4_ORIGIN_US) / DAY_US
        self._osculating = equinoctial_of_one(state.teme, self._sense, MU_KM3_S2)
        self.record, self.propagations = Satrec(), 0

    def residuals(self, x: Sequence[float]) -> list[float]:
        (log_n, k, h, q, p, longitude), sense = x, self._sense
        perigee, raan, tilt = math.atan2(h, k), math.atan2(p, q), 2.0 * math.atan(math.hypot(q, p))
        argp, anomaly = (perigee - sense * raan) % math.tau, (longitude - perigee) % math.tau
        inclination = tilt if sense > 0.0 else math.pi - tilt
        self.elements = math.hypot(k, h), argp, inclination, anomaly, math.exp(log_n), raan % math.tau
        self.record.sgp4init(WGS72, "i", 1, self._days, self._state.bstar, 0.0, 0.0, *self.elements)
        error, self._position, self._velocity = self.record.sgp4_tsince(self._minutes)
        if error:
            raise ValueError("SGP4 fails on these elements")
        self.propagations += 1
        osculating = equinoctial_of_one(self._position + self._velocity, sense, MU_KM3_S2)
        residuals = [one - wanted for one, wanted in zip(osculating, self._osculating, strict=True)]
        residuals[5] = math.remainder(residuals[5], math.tau)
        return residuals

    @property
    def miss(self) -> tuple[float, float]:
        """In metres, and metres per second."""
        teme = self._state.teme
        return 1e3 * math.dist(self._position, teme[:3]), 1e3 * math.dist(self._velocity, teme[3:])

    def solve(self) -> int:
        """Newton's method with one Jacobian. Returns the iterations, and raises if that does not do."""
        x = self._osculating
        if x[0] < math.log(1.02 * DEEP_SPACE_RAD_MIN):
            raise ValueError("in deep space there may be several roots")
        residuals = self.residuals(x)
        shifted = [self.residuals([*x[:index], x[index] + _STEP, *x[index + 1 :]]) for index in range(6)]
        inverse = np.linalg.inv(np.subtract(shifted, residuals).T / _STEP)
        for iteration in range(1, _MOST_ITERATIONS + 1):
            x = [one - step for one, step in zip(x, inverse.dot(residuals).tolist(), strict=True)]
            residuals = self.residuals(x)
            if max(map(abs, residuals)) < NEWTON.tolerance and max(self.miss) < CONVERGED_M / 10:
                return iteration
        raise ArithmeticError("it does not converge quickly")


def _lines(state: State, number: int, epoch_us: int, elements: Sequence[float], rate_rev_day2: float) -> list[str]:
    """As `tle.digits_of` rounds them, and `tle.format_many` writes them."""
    exact = [one / digit for one, digit in zip(elements, _DIGITS, strict=True)]
    e, argp, inclination, _, motion, raan = map(round, exact)
    anomaly = round(exact[ANOMALY] + (exact[ARGP] - argp) + (exact[RAAN] - raan) * math.cos(elements[INC]))
    argp_deg, anomaly_deg, raan_deg = (angle % 3_600_000 / 1e4 for angle in (argp, anomaly, raan))
    rate, (mantissa, exponent) = round(rate_rev_day2 * 1e8), f"{state.bstar: .4e}".replace(".", "").split("e")
    bstar = f"{mantissa}{int(exponent) + 1:+}" if state.bstar and int(exponent) >= -10 else " 00000+0"
    catalog, designator = to_alpha5(number), state.cospar_id[2:4] + state.cospar_id[5:]
    lines = (
        f"1 {catalog}U {designator:8} {to_datetime(epoch_us):%y%j}.{epoch_us % DAY_US // TLE_TICK_US:08} "
        f"{'-' if rate < 0 else ' '}.{min(abs(rate), 99_999_999):08}  00000+0 {bstar} 0 {tle.ELEMENT_SET_NO:4}",
        f"2 {catalog} {inclination / 1e4:8.4f} {raan_deg:8.4f} {max(e, 1):07} {argp_deg:8.4f} {anomaly_deg:8.4f} "
        f"{motion / 1e8:11.8f}{(state.rev_number or 0) % 100_000:5}",
    )
    return [line + tle.checksum(line) for line in lines]
