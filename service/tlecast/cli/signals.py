"""Stopping a long-running command cleanly, and telling the worker to reload."""

import signal
import threading


def stop_on_signals() -> threading.Event:
    """An event that is set once the process is told to stop."""
    stopping = threading.Event()
    # Windows has no SIGHUP, and only Windows has SIGBREAK.
    for name in ("SIGTERM", "SIGINT", "SIGHUP", "SIGBREAK"):
        number = getattr(signal, name, None)
        if number is None or (name == "SIGHUP" and signal.getsignal(number) == signal.SIG_IGN):
            continue  # under nohup a closed terminal must not stop it
        _set_on(number, stopping)
    return stopping


def reload_on_hangup() -> threading.Event:
    """An event that is set by each SIGHUP. Call it after `stop_on_signals`, which would take that signal too."""
    _set_on(signal.SIGHUP, reloading := threading.Event())
    return reloading


def _set_on(number: int, event: threading.Event) -> None:
    # From a thread, because the handler may interrupt a wait that holds the event's lock.
    signal.signal(number, lambda *_: threading.Thread(target=event.set).start())
