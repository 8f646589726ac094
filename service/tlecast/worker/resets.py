"""An operator's request to forget a satellite: an empty file in the data folder, which needs no open port."""

import re
import shlex
from contextlib import suppress
from pathlib import Path

from tlecast.config import Config
from tlecast.errors import InputError


def request_reset(folder: Path, norad_id: int) -> Path:
    if not any(folder.glob("store*.sqlite")):
        raise InputError("no_store", f"{folder} holds no store; pass the worker's --data-dir")
    request = folder / f"reset-{norad_id}"
    try:
        request.touch()
    except PermissionError:
        raise InputError("unwritable", f"this user cannot write in {folder}; run it as the worker's user") from None
    return request


def with_data_dir(advice: str, config: Config) -> str:
    """The advice, with each `tlecast reset N` in it made into a command that works from any folder."""
    flag = f"--data-dir {shlex.quote(str(Path(config.data_dir).absolute()))}"
    return re.sub(r"`(tlecast reset \d+)`", lambda command: f"`{command[1]} {flag}`", advice)


def requested_resets(folder: Path) -> dict[int, Path]:
    with suppress(OSError):
        return {int(path.name[6:]): path for path in folder.glob("reset-*") if path.name[6:].isdecimal()}
    return {}
