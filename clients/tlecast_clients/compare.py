"""What changed between two outputs of an offline replay, in metres."""

from collections import Counter
from collections.abc import Iterable, Iterator

import msgspec
import numpy as np

from tlecast.errors import InputError
from tlecast.formats.text.decoding import InputFile, Source
from tlecast.messages import Map, Outgoing, Pass, Passes, Reject, Tle
from tlecast.numerics.arrays import Floats, Ints
from tlecast.orbit.elements import length
from tlecast.orbit.models.model import sgp4_track
from tlecast.orbit.models.omm import record_of
from tlecast.orbit.time import DAY_US, julian, parse_utc

_TYPES: dict[str, type[Outgoing]] = {"tle": Tle, "passes": Passes, "reject": Reject}
_KEY_FIELDS = ("type", "norad_id", "state_epoch", "kind", "station", "code")
Key = tuple[object, ...]


def read_output(source: Source) -> list[Outgoing]:
    messages = []
    with InputFile(source) as file:
        for number, line in enumerate(file.lines(), 1):
            try:
                if line.strip():
                    plain = msgspec.json.decode(line)
                    messages.append(msgspec.convert(plain, _TYPES[plain["type"]]))
            except (ValueError, KeyError, TypeError, RecursionError):
                raise InputError(
                    "undecodable", f"{file.name}: line {number} is not output of replay --offline"
                ) from None
    return messages


def _keyed(messages: Iterable[Outgoing]) -> Iterator[tuple[Key, Outgoing]]:
    repeats: Counter[Key] = Counter()
    for message in messages:
        key = tuple(getattr(message, field, None) for field in _KEY_FIELDS)
        repeats[key] += 1
        yield (*key, repeats[key]), message


def differences(earlier: Iterable[Outgoing], now: Iterable[Outgoing]) -> Iterator[Map]:
    """One report for each message that was added, removed or moved."""

    def report(key: Key, change: str, **more: object) -> Map:
        return {"change": change} | {f: v for f, v in zip(_KEY_FIELDS, key, strict=False) if v is not None} | more

    unmatched = dict(_keyed(earlier))
    for key, new in _keyed(now):
        old = unmatched.pop(key, None)
        if old is None:
            yield report(key, "added")
        elif isinstance(old, Tle) and isinstance(new, Tle):
            start_us = parse_utc(new.state_epoch)
            if (moved_m := _apart_m(old, new, start_us, start_us + DAY_US)) or old.warnings != new.warnings:
                yield report(key, "changed", max_m=moved_m, warnings_before=old.warnings, warnings=new.warnings)
        elif isinstance(old, Passes) and isinstance(new, Passes):
            shared = [(a, b, max(a.start, b.start), min(a.stop, b.stop)) for a in old.passes for b in new.passes]
            moves_m = [
                _apart_m(a, b, parse_utc(start), parse_utc(stop)) for a, b, start, stop in shared if start < stop
            ]
            if any(moves_m) or [(a.start, a.stop) for a in old.passes] != [(b.start, b.stop) for b in new.passes]:
                counts = {"passes_before": len(old.passes), "passes": len(new.passes)}
                yield report(key, "changed", max_m=max(moves_m, default=0.0), **counts)
    yield from (report(key, "removed") for key in unmatched)


def _apart_m(old: Tle | Pass, new: Tle | Pass, start_us: int, stop_us: int) -> float:
    epochs_us = np.linspace(start_us, stop_us, 289).astype(np.int64)
    apart_km = length(_positions_km(old, epochs_us) - _positions_km(new, epochs_us))
    return round(1e3 * float(np.nan_to_num(apart_km).max()), 3)


def _positions_km(one: Tle | Pass, epochs_us: Ints) -> Floats:
    return sgp4_track(record_of(one.line1, one.line2, one.omm), julian(epochs_us))[:3]
