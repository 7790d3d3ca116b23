"""The file of one topic in the state: a snapshot, and then each message that has come since.

A record is its length and its CRC-32, four bytes each, and then a MessagePack document.
"""

import struct
import zlib
from collections.abc import Iterator
from typing import Any

import msgpack
import numpy as np

_HEAD = struct.Struct("<II")
_ARRAY = 1  # MessagePack's type for an extension: an array as its type, its shape and its bytes
_ARRAY_TYPES = ("<f8", "<i8", "|b1")


class CutShort(ValueError):
    """The last record is not whole."""


def encoded(document: Any) -> bytes:
    body: bytes = msgpack.packb(document, default=_packed_array, unicode_errors="replace")
    return _HEAD.pack(len(body), zlib.crc32(body)) + body


def split(data: bytes) -> Iterator[bytes]:
    """Each record, with its head."""
    start = 0
    while start < len(data):
        if len(data) - start < _HEAD.size:
            raise CutShort("it is cut short")
        stop = start + _HEAD.size + _HEAD.unpack_from(data, start)[0]
        if stop > len(data):
            raise CutShort("it is cut short")
        yield data[start:stop]
        start = stop


def decoded(record: bytes) -> Any:
    body = record[_HEAD.size :]
    if not body or zlib.crc32(body) != _HEAD.unpack_from(record)[1]:
        raise ValueError("its checksum is wrong")
    return msgpack.unpackb(body, ext_hook=_unpacked_array)


def _packed_array(value: Any) -> Any:
    if isinstance(value, np.generic):
        return value.item()
    array = np.asarray(value, value.dtype.newbyteorder("<"))
    return msgpack.ExtType(_ARRAY, msgpack.packb([array.dtype.str, array.shape, array.tobytes()]))


def _unpacked_array(code: int, data: bytes) -> Any:
    kind, shape, cells = msgpack.unpackb(data)
    if code != _ARRAY or kind not in _ARRAY_TYPES:
        raise ValueError("it has an array of an unknown type")
    return np.frombuffer(cells, kind).reshape(shape).copy()
