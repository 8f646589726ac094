"""Burns and bad states, as far as they show without a full force model."""

import numpy as np

from tlecast.orbit import elements as el
from tlecast.orbit.arc import coast, tai_us
from tlecast.orbit.constants import DENSITY_Q0_MINUS_S, DENSITY_S, EARTH_RADIUS_KM, TRUE_MU_KM3_S2, Bools, Floats, Ints
from tlecast.orbit.iers import Iers
from tlecast.orbit.time import SECOND_US
from tlecast.solve.drag import BSTAR_SPREAD

_LONGEST_S = 3 * 86400.0
_ROUGH_STEP_RAD = 0.07
# What the rest of the gravity field does to each equinoctial element of a low orbit, at its worst.
_WOBBLE = np.array([1.6e-4, 3e-4, 3e-4, 1.5e-4, 1.5e-4, 6e-4])[:, None]


def jump_scores(from_us: Ints, start: Floats, to_us: Ints, end: Floats, bstar: float, iers: Iers) -> Floats:
    """For each pair of states, the mismatch as a multiple of what coasting can explain."""
    seconds = (tai_us(to_us, iers) - tai_us(from_us, iers)) / SECOND_US
    judged = seconds <= _LONGEST_S
    sense = el.sense_of(start)
    arrived = coast(start, seconds * judged, _ROUGH_STEP_RAD)
    expected, seen = (el.equinoctial_from_state(x, sense, TRUE_MU_KM3_S2) for x in (arrived, end))
    mismatch = seen - expected
    mismatch[5] = el.wrapped(mismatch[5])

    motion, e = np.exp(expected[0]), np.hypot(expected[1], expected[2])
    flown_rad, days = motion * seconds / 60.0, seconds / 86400.0
    period_days = 2 * np.pi / motion / 1440.0
    scale = np.maximum(1.0, period_days**2) / (1.0 - e) ** 2
    allowed = _WOBBLE * scale * (np.minimum(flown_rad + 0.03, 1.0) + 0.5 * days)
    allowed[5] += flown_rad * _WOBBLE[0] * scale * np.minimum(flown_rad, 1.0)

    a = el.semi_major_axis_km(motion) / EARTH_RADIUS_KM
    density = (DENSITY_Q0_MINUS_S / np.maximum(a * (1.0 - e) - DENSITY_S, 5e-3)) ** 4
    decay = 3.0 * density * a * flown_rad * 2.0 * max(abs(bstar), BSTAR_SPREAD)
    allowed[:3] += decay
    allowed[5] += decay * flown_rad / 2
    return np.where(judged, np.nan_to_num((abs(mismatch) / allowed).max(0), nan=np.inf), 0.0)


def jumps_between_rows(epochs_us: Ints, teme: Floats, bstar: float, iers: Iers) -> Bools:
    """Whether the orbit breaks after each row but the last. Noisy rows raise the bar."""
    scores = jump_scores(epochs_us[:-1], teme[:, :-1], epochs_us[1:], teme[:, 1:], bstar, iers)
    usual = float(np.median(scores)) if len(scores) >= 5 else 0.0
    return scores > max(1.0, 5.0 * usual)


def unbroken_runs(epochs_us: Ints, teme: Floats, bstar: float, iers: Iers) -> tuple[list[Ints], Ints]:
    """The rows of each stretch without a burn, and the lone bad rows left out of them."""
    rows = np.arange(len(epochs_us))
    if len(rows) < 2:
        return [rows], rows[:0]
    broken = jumps_between_rows(epochs_us, teme, bstar, iers)
    # A row that breaks with both neighbours, while they agree with each other, is a bad state.
    lone = rows[1:-1][broken[:-1] & broken[1:]]
    if len(lone):
        before, after = lone - 1, lone + 1
        lone = lone[jump_scores(epochs_us[before], teme[:, before], epochs_us[after], teme[:, after], bstar, iers) < 1]
        broken[lone - 1] = broken[lone] = False
    return [np.setdiff1d(run, lone) for run in np.split(rows, np.flatnonzero(broken) + 1)], lone
