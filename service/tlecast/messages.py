"""What goes over the wire: topics, the outgoing messages, and their msgpack and JSON forms."""

from typing import Annotated, Any, Literal

import msgspec

from tlecast.errors import InputError, quoted

VERSION = 1
MAX_MESSAGE_BYTES = 8 << 20
"""Holds the largest table, at 81 bytes a row."""
MAX_NESTING = 16
"""Four times as deep as any message that tlecast reads."""
_MOST_CONTAINERS, _MOST_KEYS = 200_000, 10_000
"""Twice the rows of the largest table; far more keys than any message has."""
_SHORT_BYTES = 65536
"""A shorter message cannot unpack to more than a few megabytes."""

STATE_PREFIX = b"state."
REJECT_TOPIC = b"reject."
STATUS_TOPIC = b"status."

NAMED_FILES, LONGEST_REMARK = 3, 1000
"""As many unreadable files as one line has room to name, and the characters in a name or a cause."""

_Remark = Annotated[str, msgspec.Meta(max_length=LONGEST_REMARK)]
Map = dict[str, Any]
Kind = Literal["point", "history", "forecast", "ephemeris"]


class Solver(msgspec.Struct, omit_defaults=True, gc=False):
    """How a TLE was found and how well its lines match what it was made from."""

    method: str
    model: str
    converged: bool
    iterations: int
    propagations: int
    residual_m: float
    residual_m_s: float
    printed_error_m: float
    rms_m: float | None = None
    max_m: float | None = None
    dropped_states: int | None = None


class Miss(msgspec.Struct, gc=False):
    """The TLE in force, minus the state that has just arrived."""

    radial_m: float
    along_track_m: float
    cross_track_m: float
    total_m: float
    age_s: float
    kind: Kind


class BurnSeen(msgspec.Struct, frozen=True, gc=False):
    """A burn that the states have shown. It lies between `after` and `before`, which is None while it goes on."""

    after: str
    before: str | None
    along_track_m_s: float
    sigma_m_s: float
    planned_m_s: float | None


class Tle(msgspec.Struct, kw_only=True, gc=False):
    """One TLE: its lines, the unrounded elements under CelesTrak's keys, and how good it is."""

    v: int = VERSION
    type: Literal["tle"] = "tle"
    norad_id: int
    name: str | None
    kind: Kind
    state_epoch: str
    state_id: str | int | None
    seq: int = 0
    line1: str | None
    line2: str | None
    omm: Map
    solver: Solver
    bstar_source: str
    warnings: list[str]
    prediction_miss: Miss | None = None
    valid_from: str | None = None
    valid_until: str | None = None
    error_bound_m: float | None = None
    bound_assumes: str | None = None
    evidence_time: str | None = None
    expired: bool = False
    diagnosis: str | None = None
    message: str | None = None
    following: "list[Tle] | None" = None
    """The day's TLEs that take over from this one, as after a planned burn."""
    better: "list[Tle] | None" = None
    """On a worker's answer to a state: the TLEs to use instead. Empty if this one replaces all before it."""
    burns_seen: list[BurnSeen] | None = None
    """On a refined TLE: those of the last seven days, oldest first."""


class Pass(msgspec.Struct, gc=False):
    """One window of visibility and the TLE for it."""

    start: str
    stop: str
    max_elevation_deg: float
    line1: str | None
    line2: str | None
    omm: Map
    max_m: float
    forecast_sigma_m: float | None = None
    error_bound_m: float | None = None
    error_bound_deg: float | None = None
    warnings: list[str] = []
    cause: str | None = None
    """With `outside_beam`, a short phrase that says what widens the bound."""


class Passes(msgspec.Struct, kw_only=True, gc=False):
    """Every pass over one station from `valid_from` to `valid_until`."""

    v: int = VERSION
    type: Literal["passes"] = "passes"
    norad_id: int
    name: str | None
    station: str
    kind: Kind
    state_epoch: str
    state_id: str | int | None
    seq: int = 0
    passes: list[Pass]
    warnings: list[str] = []
    valid_from: str | None = None
    valid_until: str | None = None
    bound_assumes: str | None = None


class Reject(msgspec.Struct, kw_only=True, gc=False):
    """An input that gave no TLE, and why."""

    v: int = VERSION
    type: Literal["reject"] = "reject"
    code: str
    message: str
    field: str | None = None
    norad_id: int | None = None
    state_id: str | int | None = None
    diagnosis: str | None = None

    @classmethod
    def _of(cls, error: InputError, norad_id: int | None = None, state_id: str | int | None = None) -> "Reject":
        return cls(code=error.code, message=error.message, field=error.field, norad_id=norad_id, state_id=state_id)


class Delivery(msgspec.Struct, gc=False):
    """The key `delivery`, which `publish --watch` adds to each state and table."""

    serial: Annotated[int, msgspec.Meta(ge=0, le=2**62)]
    """It rises from one message to the next, also across restarts of the watcher."""
    again: bool = False
    """The message has been sent before, with the same serial."""


class Unreadable(msgspec.Struct, kw_only=True, gc=False):
    """A watcher's files that cannot be read at present. It replaces the watcher's last such message."""

    v: int = VERSION
    type: Literal["unreadable"] = "unreadable"
    count: Annotated[int, msgspec.Meta(ge=0, le=2**31)]
    files: Annotated[dict[_Remark, _Remark], msgspec.Meta(max_length=NAMED_FILES)]
    """The newest of them, each with its cause."""


reject_of = Reject._of
Outgoing = Tle | Passes | Reject


def state_topic(norad_id: int) -> bytes:
    return b"state.%d." % norad_id


def tle_topic(norad_id: int) -> bytes:
    return b"tle.%d." % norad_id


def pass_topic(norad_id: int, station: str) -> bytes:
    return f"pass.{norad_id}.{station}.".encode()


def topic_of(message: Outgoing) -> bytes:
    if isinstance(message, Tle):
        return tle_topic(message.norad_id)
    return pass_topic(message.norad_id, message.station) if isinstance(message, Passes) else REJECT_TOPIC


def pack(message: object) -> bytes:
    import msgpack

    plain = msgspec.to_builtins(message) if isinstance(message, msgspec.Struct) else message
    return bytes(msgpack.packb(plain, default=_plain))


def _plain(value: Any) -> object:
    """Senders hold numpy arrays and datetimes."""
    if hasattr(value, "isoformat"):
        return value.isoformat()
    if hasattr(value, "tolist"):
        return value.tolist()
    raise InputError("bad_field", f"{quoted(value)} cannot be sent; use numbers, text, lists and maps")


def unpack(payload: bytes) -> Map:
    import msgpack

    check_size(payload)
    try:
        message = msgpack.unpackb(payload, strict_map_key=False, **_container_limit(len(payload)))
    except msgpack.StackError:
        raise _too_deep() from None
    except InputError:
        raise
    except (ValueError, TypeError, OverflowError, msgpack.UnpackException) as error:
        hint = "; it looks like JSON" if payload.lstrip()[:1] == b"{" else ""
        cause = str(error)[:80] or type(error).__name__
        raise InputError("undecodable", f"the message is not one msgpack value ({cause}){hint}") from None
    if not isinstance(message, dict):
        raise InputError("undecodable", f"the message is {quoted(message)}, not a map")
    _check_nesting(message)
    return message


def check_size(payload: bytes) -> None:
    if len(payload) > MAX_MESSAGE_BYTES:
        raise InputError(
            "too_large",
            f"the message has {len(payload):,} bytes and the limit is {MAX_MESSAGE_BYTES:,}; send a shorter table",
        )


def _container_limit(size: int) -> dict[str, Any]:
    """One byte on the wire can become an empty list of sixty, so long messages count their containers."""
    if size < _SHORT_BYTES:
        return {}
    left = iter(range(_MOST_CONTAINERS))

    def counted(container: object) -> object:
        if next(left, None) is None:
            raise InputError("too_large", f"the message holds more than {_MOST_CONTAINERS:,} lists and maps")
        return container

    return {"list_hook": counted, "object_hook": counted, "max_array_len": _MOST_CONTAINERS, "max_map_len": _MOST_KEYS}


def _check_nesting(message: Map) -> None:
    level: list[Any] = [message]
    for _ in range(MAX_NESTING):
        level = [
            item
            for container in level
            for item in (container.values() if type(container) is dict else container)
            if type(item) in (dict, list)
        ]
        if not level:
            return
    raise _too_deep()


def _too_deep() -> InputError:
    return InputError("too_deep", f"the message nests lists or maps more than {MAX_NESTING} deep")


_JSON = msgspec.json.Encoder()
to_json, to_json_lines = _JSON.encode, _JSON.encode_lines
