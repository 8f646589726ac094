"""Burns and bad states, as far as they show without a full force model."""

from typing import NamedTuple

import numpy as np

from tlecast.numerics.arrays import Bools, Floats, Ints
from tlecast.orbit import elements as el
from tlecast.orbit.arc import coast, tai_us, turn_rate_rad_s
from tlecast.orbit.constants import DENSITY_Q0_MINUS_S, DENSITY_S, EARTH_RADIUS_KM, TRUE_MU_KM3_S2
from tlecast.orbit.iers import Iers
from tlecast.orbit.models.bstar import BSTAR_SPREAD
from tlecast.orbit.time import SECOND_US

# All of these are by trial on real orbits, with and without burns.
_LONGEST_S = 3 * 86400.0
"""States farther apart are not judged."""
_ROUGH_STEP_RAD, _SHORT_SPAN_STEP_RAD = 0.07, 0.17
THRUST_RAD = 0.15
"""A gentle burn shows over this much of the orbit."""
_NOISE_MEDIANS = 5.0
"""A break is at least this many times the median mismatch."""
_LEAST_STEPS_FOR_NOISE = 5
# What the rest of the gravity field does to each equinoctial element of a low orbit, at its worst.
_GRAVITY_MISMATCH = np.array([1.6e-4, 3e-4, 3e-4, 1.5e-4, 1.5e-4, 6e-4])[:, None]


class Mismatches(NamedTuple):
    """For each pair of states, how the later differs from the earlier once that has coasted to it."""

    size: Floats
    """In each equinoctial element; infinite where the earlier state does not arrive."""
    allowed: Floats
    """What the forces that were left out can explain."""
    flown_rad: Floats
    judged: Bools
    offset: Floats
    """In km and km/s."""


def discontinuity_scores(from_us: Ints, start: Floats, to_us: Ints, end: Floats, bstar: float, iers: Iers) -> Floats:
    """For each pair of states, the mismatch as a multiple of what coasting can explain."""
    found = mismatches(from_us, start, to_us, end, bstar, iers)
    return np.where(found.judged, np.fmin((found.size / found.allowed).max(0), np.inf), 0.0)


def mismatches(from_us: Ints, start: Floats, to_us: Ints, end: Floats, bstar: float, iers: Iers) -> Mismatches:
    """How each state of `end` differs from its own in `start`, which is no later."""
    seconds = (tai_us(to_us, iers) - tai_us(from_us, iers)) / SECOND_US
    judged = seconds <= _LONGEST_S
    # The integrator's error adds up step by step, so short spans can take long steps.
    is_short = (seconds * turn_rate_rad_s(start)).max(initial=0.0) < 1.0
    arrived = coast(start, seconds * judged, _SHORT_SPAN_STEP_RAD if is_short else _ROUGH_STEP_RAD)
    sense = el.sense_of(start)
    both = el.equinoctial_from_state(np.hstack([arrived, end]), np.hstack([sense, sense]), TRUE_MU_KM3_S2)
    expected, seen = both[:, : len(sense)], both[:, len(sense) :]
    mismatch = seen - expected
    mismatch[5] = el.wrapped(mismatch[5])

    motion, e = np.exp(expected[0]), np.hypot(expected[1], expected[2])
    flown_rad, days = motion * seconds / 60.0, seconds / 86400.0
    period_days = 2 * np.pi / motion / 1440.0
    scale = np.maximum(1.0, period_days**2) / (1.0 - e) ** 2
    # Near perigee an eccentric orbit turns far faster than its mean motion.
    turned_rad = np.maximum(flown_rad, seconds * np.maximum(turn_rate_rad_s(start), turn_rate_rad_s(end)))
    allowed = _GRAVITY_MISMATCH * scale * (np.minimum(turned_rad + 0.03, 1.0) + 0.5 * days)
    allowed[5] += flown_rad * _GRAVITY_MISMATCH[0] * scale * np.minimum(flown_rad, 1.0)

    a = el.semi_major_axis_km(motion) / EARTH_RADIUS_KM
    density = (DENSITY_Q0_MINUS_S / np.maximum(a * (1.0 - e) - DENSITY_S, 5e-3)) ** 4
    decay = 3.0 * density * a * flown_rad * 2.0 * max(abs(bstar), BSTAR_SPREAD)
    allowed[:3] += decay
    allowed[5] += decay * flown_rad / 2
    return Mismatches(np.fmin(abs(mismatch), np.inf), allowed, flown_rad, judged, end - arrived)


def unbroken_runs(epochs_us: Ints, teme: Floats, bstar: float, iers: Iers) -> tuple[list[Ints], Ints]:
    """The rows of each stretch between burns, and the lone bad rows left out. A long burn is a stretch itself."""
    rows = np.arange(len(epochs_us))
    if len(rows) < 2:
        return [rows], rows[:0]

    def scores(earlier: Ints, later: Ints) -> Floats:
        return discontinuity_scores(epochs_us[earlier], teme[:, earlier], epochs_us[later], teme[:, later], bstar, iers)

    steps = scores(rows[:-1], rows[1:])
    reach = np.searchsorted(epochs_us, epochs_us + THRUST_RAD / turn_rate_rad_s(teme) * SECOND_US) - 1
    if steps.max() <= 1.0 and (reach - rows).max() <= 1:
        return [rows], rows[:0]
    # Noisy rows raise the bar.
    bar = max(1.0, _NOISE_MEDIANS * float(np.median(steps))) if len(steps) >= _LEAST_STEPS_FOR_NOISE else 1.0
    broken = steps > bar
    breaks_before = np.concatenate([[0], broken.cumsum()])
    # A row that breaks with both neighbours, while they agree with each other, is a bad state.
    if len(lone := rows[1:-1][broken[:-1] & broken[1:]]):
        lone = lone[scores(lone - 1, lone + 1) <= bar]
        broken[lone - 1] = broken[lone] = False

    # A gentle burn hides in each short step, and shows over several.
    spanning = rows[(reach > rows + 1) & (breaks_before[reach] == breaks_before)]
    thrust = np.zeros(len(rows), np.int64)
    if len(spanning):
        spanning = spanning[scores(spanning, reach[spanning]) > bar]
        np.add.at(thrust, spanning, 1)
        np.add.at(thrust, reach[spanning], -1)
    burning = (thrust.cumsum()[:-1] > 0) | (broken & (reach > rows)[:-1])
    inside = burning & np.pad(burning[1:], (0, 1)) & np.pad(burning[:-1], (1, 0))
    cuts = np.flatnonzero((broken | burning) & ~inside) + 1
    return [np.setdiff1d(run, lone) for run in np.split(rows, cuts)], lone
