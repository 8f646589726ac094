"""Stopping a long-running command cleanly."""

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
        # From a thread, because the handler may interrupt a wait that holds the event's lock.
        signal.signal(number, lambda *_: threading.Thread(target=stopping.set).start())
    return stopping
