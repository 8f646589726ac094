"""From solved elements to the lines, the OMM and the message of a TLE."""

from collections.abc import Sequence
from itertools import repeat

import numpy as np

from tlecast.messages import Kind, Map, Solver, Tle
from tlecast.numerics.arrays import Bools, Floats, Ints
from tlecast.orbit import tle
from tlecast.orbit.models.model import Model
from tlecast.orbit.revolutions import node_crossings, osculating
from tlecast.orbit.state import State
from tlecast.orbit.time import MINUTE_US, SECOND_US, iso

Printed = tuple[str, str, Map]
_BLANK_OMM: Map = {
    "OBJECT_NAME": None, "OBJECT_ID": None, "EPOCH": None, "MEAN_MOTION": None, "ECCENTRICITY": None,
    "INCLINATION": None, "RA_OF_ASC_NODE": None, "ARG_OF_PERICENTER": None, "MEAN_ANOMALY": None,
    "EPHEMERIS_TYPE": None, "CLASSIFICATION_TYPE": "U", "NORAD_CAT_ID": None, "ELEMENT_SET_NO": tle.ELEMENT_SET_NO,
    "REV_AT_EPOCH": None, "BSTAR": None, "MEAN_MOTION_DOT": None, "MEAN_MOTION_DDOT": 0.0,
}  # fmt: skip
"""CelesTrak's keys, in its order."""


def assemble(
    states: Sequence[State],
    epochs_us: Ints,
    elements: Floats,
    digits: Floats,
    drag: Floats,
    model: Model,
    wanted: Bools | None = None,
) -> list[Printed | None]:
    """The lines and OMM of each column, or None where it is not `wanted`.

    A number that no TLE can hold gets lines under number 0, good only for reading back.
    """
    rates = model.motion_rate(elements, drag, epochs_us) * tle.RATE_UNITS
    rates[np.isnan(rates)] = 0.0
    rev_numbers = [
        0 if state.rev_number is None else _rev_number(state, state.rev_number, int(epochs_us[row]), elements[:, row])
        for row, state in enumerate(states)
    ]
    numbers = [state.alias or (state.norad_id if state.norad_id <= tle.LARGEST_NUMBER else 0) for state in states]
    cospar_ids, kind = [state.cospar_id for state in states], model.ephemeris_type
    lines = tle.format_many(numbers, cospar_ids, epochs_us, digits, rates, drag[0], rev_numbers, kind)
    epochs = iso_many(epochs_us)
    more = drag[0].tolist(), rates.tolist(), rev_numbers
    omms = map(omm_of, states, epochs, *(elements * tle.PRINTED_UNITS).tolist(), *more, repeat(kind))
    texts: list[Printed | None] = list(zip(*lines, omms, strict=True))
    if wanted is not None and not wanted.all():
        for row in np.flatnonzero(~wanted).tolist():
            texts[row] = None
    return texts


def iso_many(epochs_us: Ints) -> list[str]:
    if len(epochs_us) == 1:
        # A live feed's single state need not pay for numpy's call.
        return [iso(epochs_us.item())]
    texts: list[str] = np.datetime_as_string(epochs_us.view("datetime64[us]")).tolist()
    return texts


def omm_of(
    state: State,
    epoch: str,
    e: float,
    argp_deg: float,
    inclination_deg: float,
    anomaly_deg: float,
    motion_rev_day: float,
    raan_deg: float,
    bstar: float,
    rate_rev_day2: float,
    rev_number: int,
    ephemeris_type: int,
) -> Map:
    # Python grows a literal of this size key by key, which takes twice as long as filling in a copy.
    omm = _BLANK_OMM.copy()
    omm["OBJECT_NAME"] = state.name or f"NORAD {state.norad_id}"
    omm["OBJECT_ID"] = state.cospar_id or "UNKNOWN"
    omm["EPOCH"] = epoch
    omm["MEAN_MOTION"] = motion_rev_day
    omm["ECCENTRICITY"] = e
    omm["INCLINATION"] = inclination_deg
    omm["RA_OF_ASC_NODE"] = raan_deg
    omm["ARG_OF_PERICENTER"] = argp_deg
    omm["MEAN_ANOMALY"] = anomaly_deg
    omm["EPHEMERIS_TYPE"] = ephemeris_type
    omm["NORAD_CAT_ID"] = state.norad_id
    omm["REV_AT_EPOCH"] = rev_number
    omm["BSTAR"] = bstar
    omm["MEAN_MOTION_DOT"] = rate_rev_day2
    return omm


def has_lines(state: State) -> bool:
    return state.alias is not None or state.norad_id <= tle.LARGEST_NUMBER


def tle_message(
    state: State,
    kind: Kind,
    text: Printed,
    solver: Solver,
    bstar_source: str,
    warnings: list[str],
    is_at_state: bool = False,
) -> Tle:
    line1, line2, omm = text
    message = Tle(
        norad_id=state.norad_id,
        name=state.name,
        kind=kind,
        state_epoch=omm["EPOCH"] if is_at_state else iso(state.epoch_us),
        state_id=state.id,
        line1=line1,
        line2=line2,
        omm=omm,
        solver=solver,
        bstar_source=bstar_source,
        warnings=[*state.warnings, *warnings] if state.warnings else warnings,
    )
    if not has_lines(state):
        message.line1 = message.line2 = None
        message.warnings.append("needs_alias")
    return message


def _rev_number(state: State, at_state: int, epoch_us: int, elements: Floats) -> int:
    if abs(epoch_us - state.epoch_us) < SECOND_US or not np.isfinite(elements).all():
        return at_state
    minutes = (epoch_us - state.epoch_us) / MINUTE_US
    return max(at_state + node_crossings(osculating(state.teme), elements, minutes), 0)
