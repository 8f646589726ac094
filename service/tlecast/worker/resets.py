"""An operator's request to forget a satellite: an empty file in the data folder, which needs no open port."""

from contextlib import suppress
from pathlib import Path

from tlecast.errors import InputError


def request_reset(folder: Path, norad_id: int) -> Path:
    if not any(folder.glob("store*.sqlite")):
        raise InputError("no_store", f"{folder} holds no store; pass the worker's --data-dir")
    request = folder / f"reset-{norad_id}"
    request.touch()
    return request


def requested_resets(folder: Path) -> dict[int, Path]:
    with suppress(OSError):
        return {int(path.name[6:]): path for path in folder.glob("reset-*") if path.name[6:].isdecimal()}
    return {}
