"""The server's loop. It keeps room for new clients, where waitress would stop accepting until one timed out."""

from typing import Any

from waitress import wasyncore
from waitress.channel import HTTPChannel

MOST_CONNECTIONS = 500
"""Half of the usual limit on a process's open files."""
_KEPT_FREE = 20
"""More than the listeners accept in one turn of the loop."""
_TURN_S = 1.0
"""Waitress's own default; it closes timed-out connections between turns."""


def serve_forever(sockets: dict[int, Any]) -> None:
    """`sockets` is the map that the server was created with."""
    while sockets:
        wasyncore.loop(_TURN_S, use_poll=True, map=sockets, count=1)
        if (excess := len(sockets) + _KEPT_FREE - MOST_CONNECTIONS) > 0:
            # One that trickles a request, or reads no answer, is idle too. One whose answer is being made is not.
            idle = [one for one in sockets.values() if isinstance(one, HTTPChannel) and not one.requests]
            for channel in sorted(idle, key=lambda one: one.last_activity)[:excess]:
                channel.handle_close()
