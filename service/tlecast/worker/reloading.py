"""SIGHUP: the configuration is read again, and what can change in a running worker does."""

from collections.abc import Callable

from msgspec.structs import replace

from tlecast.config import Config
from tlecast.errors import InputError
from tlecast.log import Log
from tlecast.messages import Map
from tlecast.worker.health.verdict import finding

RELOADED_KEYS = (
    "station", "satellite", "catalog_file", "feed_silence_s", "coast_days", "hold_states", "max_future_days",
)  # fmt: skip
"""The others belong to sockets, processes and files that are open."""


def reloaded(running: Config, load: Callable[[], Config], log: Log) -> tuple[Config, list[Map]]:
    """The configuration to go on with, and the findings that stand until the next reload."""
    try:
        given = load()
    except (InputError, OSError) as error:
        log.error("reload_failed", cause=str(error), effect="the old configuration stays")
        return running, [finding("reload_failed", cause=str(error))]
    differing = [key for key in Config.__struct_fields__ if getattr(given, key) != getattr(running, key)]
    changed = [key for key in differing if key in RELOADED_KEYS]
    waiting = [key for key in differing if key not in RELOADED_KEYS]
    (log.warning if waiting else log.info)("reloaded", changed=changed, needs_restart=waiting)
    config = replace(running, **{key: getattr(given, key) for key in changed})
    return config, [finding("restart_needed", ", ".join(waiting), len(waiting))] if waiting else []
