"""The two ends of tlecast, for your own programs: `Publisher` at mission control, `Subscriber` at the antenna.

The names in `__all__` are the whole public interface. Submodules may change in any release.
"""

from tlecast.transport.keys import Keys
from tlecast_clients.publisher import Publisher
from tlecast_clients.subscriber import Subscriber

__all__ = ["Keys", "Publisher", "Subscriber"]
