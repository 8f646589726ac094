"""The optional blocks of a CCSDS orbit parameter message (502.0-B-3, table 3-3): burns and the covariance."""

from collections.abc import Mapping, Sequence

from tlecast.errors import InputError
from tlecast.formats.readers.ccsds.ccsds_syntax import STATE_KEYS, Item, number_of
from tlecast.formats.readers.entry import Reading
from tlecast.intake.burns import MAX_BURNS, check_burn
from tlecast.messages import Map

COVARIANCE_UNITS = {
    key: ("km**2", "km**2/s", "km**2/s**2")[key.count("_DOT")]
    for key in (f"C{row}_{column}" for at, row in enumerate(STATE_KEYS, 1) for column in STATE_KEYS[:at])
}
"""The lower triangle, row by row."""
_DELTA_V = ("MAN_DV_1", "MAN_DV_2", "MAN_DV_3")


def covariance_of(block: Mapping[str, Item]) -> Map:
    """The state's covariance keys. An unreadable element is None, for which intake sets the covariance aside."""
    if not any(key in block for key in COVARIANCE_UNITS):
        return {}
    keys: Map = {"covariance": [_element(block.get(key), unit) for key, unit in COVARIANCE_UNITS.items()]}
    if (axes := block.get("COV_REF_FRAME")) and axes.value:
        keys["covariance_axes"] = axes.value
    return keys


def _element(item: Item | None, unit: str) -> float | None:
    try:
        return number_of(item.key, item.value, item.unit, unit) if item else None
    except InputError:
        return None


def burns_of(items: Sequence[Item], reading: Reading) -> list[Map]:
    """The burns that the MAN_ keywords plan. A faulty one is left out with a note, since the state is still sound."""
    blocks: list[dict[str, Item]] = []
    for item in items:
        if not blocks or item.key in blocks[-1]:
            blocks.append({})
        blocks[-1][item.key] = item
    burns: list[Map] = []
    for block in blocks:
        line = min(item.line for item in block.values())
        if len(burns) == MAX_BURNS:
            reading.note(f"line {line}: only {MAX_BURNS} burns are applied, so forecasts will miss the rest")
            break
        try:
            burns.append(_burn(block))
        except InputError as error:
            reading.note(f"line {line}: this burn is not applied, so forecasts will miss it: {error}")
    return burns


def _burn(block: Mapping[str, Item]) -> Map:
    for key in ("MAN_EPOCH_IGNITION", "MAN_REF_FRAME", *_DELTA_V):
        if key not in block or not block[key].value:
            raise InputError("missing_field", f"{key} is missing", key)
    duration = block.get("MAN_DURATION")
    burn = {
        "epoch": block["MAN_EPOCH_IGNITION"].value,
        "delta_v_m_s": [1e3 * number_of(key, block[key].value, block[key].unit, "km/s") for key in _DELTA_V],
        "axes": block["MAN_REF_FRAME"].value,
        "duration_s": number_of(duration.key, duration.value, duration.unit, "s") if duration else 0.0,
    }
    check_burn(burn)
    return burn
