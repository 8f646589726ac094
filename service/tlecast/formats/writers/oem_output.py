"""An orbit as a CCSDS OEM in KVN (502.0-B-3).

The version, the frame, the time scale and the spelling of the centre are those that AWS Ground Station asks for.
"""

from collections.abc import Iterator

import numpy as np

from tlecast.formats.writers.tle_text import kvn_name
from tlecast.numerics.arrays import Ints
from tlecast.orbit.frames import inverse, rotate, teme_from
from tlecast.orbit.time import iso, now_us
from tlecast.pointing.outlook import Outlook, Stretch

DEFAULT_STEP_S = 60.0
_DEGREE = 7
"""Lagrange's polynomials of this degree follow a low orbit to centimetres between rows a minute apart."""
_LEAST_STEP_SHARE = 0.1
"""Two rows much closer than the others would magnify their rounding in a reader's polynomial."""
_LONGEST_NAME = 200
"""A line may have 254 characters (7.3.2)."""


def oem_text(outlook: Outlook, step_us: int, rows_at_once: int = 10_000) -> Iterator[str]:
    """The message in pieces, with a segment for each stretch of the orbit."""
    first = outlook.days[0]
    yield f"CCSDS_OEM_VERS = 2.0\nCREATION_DATE = {iso(now_us())}\nORIGINATOR = tlecast\n"
    for stretch in outlook.orbit:
        epochs_us = _epochs_us(outlook, stretch, step_us)
        bound_m = stretch.bounds_m(np.linspace(stretch.start_us, stretch.stop_us, 200).astype(np.int64)).max()
        yield (
            f"\nMETA_START\n"
            f"COMMENT Catalogue number {first.norad_id}. The error bound of this segment is {bound_m:.0f} m.\n"
            f"OBJECT_NAME = {kvn_name(first.omm['OBJECT_NAME'], first.norad_id)[:_LONGEST_NAME]}\n"
            f"OBJECT_ID = {first.omm['OBJECT_ID']}\n"
            f"CENTER_NAME = Earth\nREF_FRAME = EME2000\nTIME_SYSTEM = UTC\n"
            f"START_TIME = {iso(stretch.start_us)}\nSTOP_TIME = {iso(stretch.stop_us)}\n"
            f"INTERPOLATION = Lagrange\nINTERPOLATION_DEGREE = {min(_DEGREE, len(epochs_us) - 1)}\n"
            f"META_STOP\n\n"
        )
        for row in range(0, len(epochs_us), rows_at_once):
            some_us = epochs_us[row : row + rows_at_once]
            states = rotate(inverse(teme_from("EME2000", some_us, outlook.iers)), stretch.teme_at(some_us))
            yield "".join(
                f"{iso(epoch_us)} {x:.6f} {y:.6f} {z:.6f} {vx:.9f} {vy:.9f} {vz:.9f}\n"
                for epoch_us, x, y, z, vx, vy, vz in zip(some_us.tolist(), *states.tolist(), strict=True)
            )


def _epochs_us(outlook: Outlook, stretch: Stretch, step_us: int) -> Ints:
    """Both ends of a stretch, and between them whole steps from the outlook's start."""
    margin_us = max(round(_LEAST_STEP_SHARE * step_us), 1)
    first_us = stretch.start_us + margin_us
    first_us += (outlook.start_us - first_us) % step_us
    inner_us = np.arange(first_us, stretch.stop_us - margin_us + 1, step_us)
    if len(inner_us) + 2 <= _DEGREE and len(outlook.orbit) > 1:
        # A stretch that a burn cuts short still needs enough rows for the polynomial.
        offsets_us = np.linspace(0, stretch.stop_us - stretch.start_us, _DEGREE + 1).astype(np.int64)
        return np.unique(stretch.start_us + offsets_us)
    return np.concatenate([[stretch.start_us], inner_us, [stretch.stop_us]])
