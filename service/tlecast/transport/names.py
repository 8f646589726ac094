"""Host names, looked up away from ZeroMQ.

ZeroMQ looks a name up in the one thread that also moves every feed's data, and tries only the first
address of one family. So it is given numeric addresses alone.
"""

import ipaddress
import re
import socket
import threading
import time
from collections import deque

_NAMED = re.compile(r"(?P<lead>tcp://(?:[^;]*;)?)(?P<host>\w[\w.-]*):(?P<port>\d+)", re.ASCII)
_LOOKUP_INTERVAL_S = 1.0
"""While a host is down, its name is looked up this often, in case that it has moved."""
_FIRST_LOOKUP_S = 0.05
"""Long enough for the hosts file or a cache to answer, so that such a link connects as it is made."""


def reachable(bound: str) -> str:
    """Where to connect, on its own machine, to an endpoint that may be bound to every interface."""
    return re.sub(r"//(\*|0\.0\.0\.0):", "//127.0.0.1:", bound).replace("[::]", "[::1]")


class Addresses:
    """The numeric endpoints that one endpoint stands for, to be tried in turn."""

    def __init__(self, endpoint: str) -> None:
        self._named = _NAMED.fullmatch(endpoint)
        if self._named and _is_numeric(self._named["host"]):
            self._named = None
        self._known = [] if self._named else [endpoint]
        self._untried = deque(self._known)
        self._lookup: threading.Thread | None = None
        self._lookup_due_s = 0.0
        self.last_good: str | None = None
        self._start_lookup()
        if self._lookup:
            self._lookup.join(_FIRST_LOOKUP_S)

    @property
    def is_named(self) -> bool:
        return self._named is not None

    def instead_of(self, failed: str | None) -> str | None:
        """Another endpoint to try, or None to stay with this one for now. It never waits."""
        if self._lookup and not self._lookup.is_alive():
            self._lookup = None
            # Each round ends at the likeliest address, and ZeroMQ retries that one until the next round.
            likeliest = [address for address in self._known if address == self.last_good] or self._known[:1]
            self._untried = deque(self._known + likeliest)
        while self._untried:
            if (address := self._untried.popleft()) != failed:
                return address
        self._start_lookup()
        return None

    def _start_lookup(self) -> None:
        if self._named and not self._lookup and time.monotonic() >= self._lookup_due_s:
            self._lookup_due_s = time.monotonic() + _LOOKUP_INTERVAL_S
            # A lookup cannot be cancelled, and must not keep the process from ending.
            self._lookup = threading.Thread(target=self._look_up, args=self._named.groups(), daemon=True)
            self._lookup.start()

    def _look_up(self, lead: str, host: str, port: str) -> None:
        try:
            answers = socket.getaddrinfo(host, None, type=socket.SOCK_STREAM)
        except (OSError, UnicodeError):
            return  # The addresses found before stay good while the name server is away.
        ipv4 = [str(address[0]) for family, *_, address in answers if family == socket.AF_INET]
        ipv6 = [_bracketed(*address) for family, *_, address in answers if family == socket.AF_INET6]
        self._known = [f"{lead}{numeric}:{port}" for numeric in dict.fromkeys(ipv4 + ipv6)]


def _bracketed(host: object, _port: object, _flow: object = 0, scope: object = 0) -> str:
    return f"[{host}%{scope}]" if scope else f"[{host}]"


def _is_numeric(host: str) -> bool:
    try:
        ipaddress.ip_address(host)
    except ValueError:
        return False
    return True
