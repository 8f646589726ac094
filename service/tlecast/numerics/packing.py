"""msgpack for structures that hold arrays."""

from typing import Any, TypeVar

import msgspec
import numpy as np

_Content = TypeVar("_Content")


def _encode_array(array: Any) -> object:
    if isinstance(array, np.generic):
        return array.item()
    little = array.dtype.newbyteorder("<")
    return little.str, array.shape, array.astype(little, copy=False).tobytes()


def _decode_array(_: type, parts: Any) -> object:
    return np.frombuffer(parts[2], parts[0]).reshape(parts[1])


_encode = msgspec.msgpack.Encoder(enc_hook=_encode_array).encode


def packed(value: object) -> bytes:
    # The encoder leaves up to half as much again unused behind its bytes, so a copy is what is kept.
    return bytes(memoryview(_encode(value)))


def unpacked(content: bytes, kind: type[_Content]) -> _Content:
    return msgspec.msgpack.decode(content, type=kind, dec_hook=_decode_array)
