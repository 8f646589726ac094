"""The link to the worker that `subscribe` and `track` share."""

from argparse import Namespace

from tlecast.config import Config
from tlecast.log import Log
from tlecast.messages import Map
from tlecast.transport.keys import Keys
from tlecast_clients.subscriber import Subscriber


class Listener:
    """A subscriber that logs when the worker falls silent and when it returns."""

    def __init__(self, args: Namespace, config: Config, log: Log, norad_ids: list[int], station: str | None) -> None:
        keys = Keys(config.key, (), config.worker_key, config.insecure)
        self._endpoints, self._log, self._silent, self._station = (args.worker or [config.publish], log, False, station)
        self._subscriber = Subscriber(
            self._endpoints, norad_ids=norad_ids, station=station, rejects=True, status=True, keys=keys
        )
        self._norad_ids = norad_ids

    def receive(self, timeout_s: float) -> Map | None:
        message = self._subscriber.receive(timeout_s)
        if (silent := message is None and self._subscriber.worker_silent) != self._silent:
            if silent:
                self._log.warning(
                    "worker_silent", endpoints=self._endpoints, message="is it running, and do the keys match?"
                )
            else:
                self._log.info("worker_heard")
            self._silent = silent
        if message and message.get("type") == "status":
            if self._station and self._station not in message.get("stations", [self._station]):
                self._log.error(
                    "unknown_station", station=self._station, known=message["stations"], effect="no pass TLEs"
                )
                self._station = None
            return None
        if message and message.get("type") == "reject":
            if self._norad_ids and message.get("norad_id") not in self._norad_ids:
                return None
            self._log.warning("reject", **{key: message.get(key) for key in ("norad_id", "code", "message")})
        return message

    def close(self) -> None:
        self._subscriber.close()
