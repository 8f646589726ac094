"""The configuration's sources: a TOML file, overridden by TLECAST_* variables, overridden by flags."""

import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import msgspec

from tlecast.config import CONFIG_VERSION, Config, Satellite, Station, require_distinct
from tlecast.errors import InputError, quoted

_LISTS = ("feed", "only", "feed_key", "worker_key", "allow")
_PATHS = ("data_dir", "iers_file", "leap_seconds_file", "catalog_file", "key", "feed_key", "worker_key", "allow")


def load_config(path: str | os.PathLike[str] | None = None, flags: Mapping[str, Any] | None = None) -> Config:
    """Settings that are None in `flags` are left to the environment and the file."""
    path = path or os.environ.get("TLECAST_CONFIG")
    settings = _read(Path(path)) if path else {}
    _validated(settings, str(path))
    for key in Config.__struct_fields__:
        if (text := os.environ.get(f"TLECAST_{key.upper()}")) and key not in ("version", "station", "satellite"):
            settings[key] = text.replace(",", " ").split() if key in _LISTS else text
            _validated({key: settings[key]}, f"TLECAST_{key.upper()}")
    given = {key: value for key, value in (flags or {}).items() if value is not None}
    return _validated(settings | given, "the command line")


def _read(path: Path) -> dict[str, Any]:
    import tomllib

    from tlecast.formats.text.decoding import read_text

    try:
        settings = _lower_keys(tomllib.loads(read_text(path)))
    except (ValueError, RecursionError) as error:
        if isinstance(error, InputError):
            raise
        raise InputError("bad_config", f"{path} is not valid TOML: {error}") from None
    if str(settings.get("version", CONFIG_VERSION)) != str(CONFIG_VERSION):
        version = quoted(settings["version"])
        raise InputError("bad_config", f"{path} has version {version}, and this tlecast reads {CONFIG_VERSION}")
    for key in _LISTS:
        if key in settings and not isinstance(settings[key], list):
            settings[key] = [settings[key]]

    def beside(value: Any) -> Any:
        """Paths count from the file, wherever the worker is started."""
        if isinstance(value, list):
            return [beside(item) for item in value]
        return str(path.parent / os.path.expanduser(value)) if isinstance(value, str) else value  # noqa: PTH111

    return {key: beside(value) if key in _PATHS else value for key, value in settings.items()}


def _lower_keys(value: Any) -> Any:
    if isinstance(value, dict):
        require_distinct("key", [key.lower() for key in value])
        return {key.lower(): _lower_keys(item) for key, item in value.items()}
    return [_lower_keys(item) for item in value] if isinstance(value, list) else value


def _validated(settings: dict[str, Any], source: str) -> Config:
    try:
        return msgspec.convert(settings, Config, strict=False)
    except msgspec.ValidationError as error:
        cause = str(error).replace("`$.", "`").replace("Object contains unknown field", "unknown key")
        cause = cause.replace("Object missing required field", "missing key")
    if unknown := re.search(r"unknown key `(.*?)`", cause):
        from difflib import get_close_matches

        table = Station if "`station[" in cause else Satellite if "`satellite[" in cause else Config
        close = get_close_matches(unknown[1], table.__struct_fields__, 1)
        cause += f"; did you mean `{close[0]}`?" if close else f"; the keys are {', '.join(table.__struct_fields__)}"
    raise InputError("bad_config", f"{source}: {cause}")
