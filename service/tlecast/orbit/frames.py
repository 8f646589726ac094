"""Rotations into TEME. States are columns of km and km/s; velocities in TEME are inertial."""

import erfa
import numpy as np

from tlecast.numerics.arrays import Floats, Ints
from tlecast.orbit.constants import EARTH_SPIN_RAD_S
from tlecast.orbit.iers import EARTH_FIXED_FRAMES, TT_MINUS_TAI_US, Iers
from tlecast.orbit.time import HOUR_US, julian


def rotate(matrices: Floats, columns: Floats) -> Floats:
    """Turn each column of three or six values by its own matrix."""
    vectors = columns.reshape(-1, 3, columns.shape[-1])
    turned: Floats = np.einsum("nij,kjn->kin", matrices, vectors)
    return turned.reshape(columns.shape)


def inverse(matrices: Floats) -> Floats:
    return matrices.swapaxes(-1, -2)


def to_teme(frame: str, epochs_us: Ints, states: Floats, iers: Iers, frame_us: int | None = None) -> Floats:
    """The states in TEME. `frame_us` freezes the axes of TEME, TOD or MOD at that epoch."""
    if frame_us is not None and frame in ("TEME", "TOD", "MOD"):
        frozen_us = np.array([frame_us])
        to_eme2000 = inverse(teme_from("EME2000", frozen_us, iers)) @ teme_from(frame, frozen_us, iers)
        frame, states = "EME2000", rotate(to_eme2000, states)
    teme = rotate(teme_from(frame, epochs_us, iers), states)
    if frame in EARTH_FIXED_FRAMES:
        teme[3:5] += EARTH_SPIN_RAD_S * np.array([-teme[1], teme[0]])
    return teme


def to_itrf(epochs_us: Ints, teme: Floats, iers: Iers) -> Floats:
    relative = teme.copy()
    relative[3:5] -= EARTH_SPIN_RAD_S * np.array([-teme[1], teme[0]])
    return rotate(inverse(teme_from("ITRF", epochs_us, iers)), relative)


def teme_from(frame: str, epochs_us: Ints, iers: Iers) -> Floats:
    """The rotation from `frame` to TEME: one matrix for each epoch."""
    if frame == "TEME":
        return np.broadcast_to(np.eye(3), (len(epochs_us), 3, 3))
    if frame == "ITRF":
        polar = erfa.pom00(*iers.polar_motion_rad(epochs_us), 0.0)
        return np.asarray(erfa.rz(-sidereal_angle_rad(epochs_us, iers), inverse(polar)))
    if frame == "PEF":
        return np.asarray(erfa.rz(-sidereal_angle_rad(epochs_us, iers), np.eye(3)))
    nodes = (int(epochs_us.max()) - int(epochs_us.min())) // HOUR_US + 2
    if len(epochs_us) <= nodes:
        return _teme_from_celestial(frame, epochs_us, iers)
    # The nutation series is slow, and hourly nodes follow it to a millimetre.
    nodes_us = epochs_us.min() + HOUR_US * np.arange(nodes)
    entries = _teme_from_celestial(frame, nodes_us, iers).reshape(nodes, 9).T
    return np.array([np.interp(epochs_us, nodes_us, entry) for entry in entries]).T.reshape(-1, 3, 3)


def sidereal_angle_rad(epochs_us: Ints, iers: Iers) -> Floats:
    jd, fraction = julian(epochs_us)
    return np.asarray(erfa.gmst82(jd, fraction + iers.ut1_minus_utc_s(epochs_us) / 86400.0))


def julian_tt(epochs_us: Ints, iers: Iers) -> tuple[Floats, Floats]:
    return julian(epochs_us + iers.tai_minus_utc_us(epochs_us) + TT_MINUS_TAI_US)


def _teme_from_celestial(frame: str, epochs_us: Ints, iers: Iers) -> Floats:
    tt = julian_tt(epochs_us, iers)
    if frame == "GCRF":
        # Both angles turn with UT1, so their difference does not need it.
        utc = julian(epochs_us)
        return np.asarray(erfa.rz(erfa.era00(*utc) - erfa.gmst82(*utc), erfa.c2i06a(*tt)))
    # EME2000, MOD and TOD belong to the IAU 1976/1980 theory (Vallado, AIAA 2006-6753).
    to_true = np.eye(3) if frame == "TOD" else {"EME2000": erfa.pnm80, "MOD": erfa.nutm80}[frame](*tt)
    return np.asarray(erfa.rz(erfa.eqeq94(*tt), to_true))
