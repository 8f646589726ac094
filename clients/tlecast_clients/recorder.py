"""Records a feed, byte for byte."""

from collections.abc import Callable, Sequence
from contextlib import closing
from pathlib import Path

from tlecast.errors import InputError
from tlecast.formats import recording
from tlecast.log import Log
from tlecast.orbit.time import now_us
from tlecast.transport.keys import Keys
from tlecast.transport.sockets import Inlet


def record(path: Path, feeds: Sequence[str], keys: Keys, log: Log, going_on: Callable[[int], bool]) -> int:
    """Records while `going_on` says so of the count so far. Every message is flushed as it comes."""
    if path.exists() and path.is_file() and path.stat().st_size:
        raise InputError("exists", f"{path} exists already; choose another name")
    count = 0
    with closing(Inlet(feeds, [b""], keys)) as inlet, path.open("wb") as file:
        file.write(recording.HEADER)
        file.flush()
        log.info("recording", file=str(path), feed=feeds)
        while going_on(count):
            inlet.poller.poll(100)
            for _, frames in inlet.waiting(256):
                recording.append(file, now_us(), frames)
                file.flush()
                if not going_on(count := count + 1):
                    break
            for link in inlet.links:
                if link.watch():
                    log.warning("oversize_frame", endpoint=link.endpoint, message="it is missing from the recording")
                if state := link.news():
                    (log.info if link.connected else log.warning)(f"feed_{state}", endpoint=link.endpoint)
    return count
