"""Maps to bytes and back: msgpack or JSON, the checksum, and the limits on size and nesting."""

import json
import math
import threading
from codecs import BOM_UTF8
from contextlib import suppress
from itertools import count
from typing import Any

import msgpack
import numpy as np
from zlib_ng.zlib_ng import crc32  # the same sum as zlib's, five times as fast

from chaoslink.stream.protocol.limits import MAX_BYTES, MAX_CONTAINERS, MAX_KEYS, MAX_SAMPLES

# The checksum is the last entry, as a 64-bit integer, and is checked only in that form. Most
# msgpack libraries pack it shorter, so a frame that they have packed again passes unchecked.
_CRC_PREFIX = b"\xa3crc\xcf\0\0\0\0"
_CRC_ENTRY_BYTES = len(_CRC_PREFIX) + 4
# Whatever its headers claim, a message this short cannot make msgpack allocate a megabyte.
_SAFE_BYTES = 512
_SAFE_LIST = 64  # nor can lists this short, however they are nested
_JSON_OPENINGS = frozenset(b"{ \t\r\n" + BOM_UTF8[:1])  # none of them opens a msgpack map
_JSON_PADDING = b"\0 \t\r\n"  # C programs send a string's terminator, or their whole buffer
_TOO_NESTED = f"it holds more than {MAX_CONTAINERS} lists and maps"


class Malformed(ValueError):
    """A message breaks the wire format. The text says how, and never quotes the message."""


def _as_builtin(value: object) -> object:
    if isinstance(value, np.floating):
        return float(value)
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    raise TypeError(f"{type(value).__name__} cannot go on the wire")


class _PerThread(threading.local):
    """Threads cannot share a packer: it has one buffer, and they may switch in `_as_builtin`."""

    def __init__(self) -> None:
        self.packer = msgpack.Packer(default=_as_builtin)


_per_thread = _PerThread()


def pack(fields: dict[str, Any]) -> bytes:
    packed: bytes = _per_thread.packer.pack(fields)
    return packed


def pack_with_crc(fields: dict[str, Any]) -> bytes:
    """Pack with a CRC-32 of every byte before the checksum's own four."""
    fields["crc"] = 0
    body = pack(fields)[: -len(b"\xa3crc\0")] + _CRC_PREFIX
    return body + crc32(body).to_bytes(4)


def flip_bit(sealed: bytes) -> bytes:
    """Damage a message that has a checksum. Its checksum picks the bit, so a seeded run repeats."""
    byte, bit = divmod(int.from_bytes(sealed[-4:]) % (8 * (len(sealed) - _CRC_ENTRY_BYTES)), 8)
    damaged = bytearray(sealed)
    damaged[byte] ^= 1 << bit
    return bytes(damaged)


def is_damaged(payload: bytes) -> bool:
    """Whether it has a checksum that is wrong."""
    sealed = payload[-_CRC_ENTRY_BYTES:-4] == _CRC_PREFIX
    return sealed and crc32(memoryview(payload)[:-4]) != int.from_bytes(payload[-4:])


def unpack(payload: bytes) -> dict[Any, Any]:
    size = len(payload)
    if size > MAX_BYTES:
        raise Malformed(f"it has {size} bytes; the limit is {MAX_BYTES}")
    if not size:
        raise Malformed("it is empty, or over ZeroMQ not in two parts, the topic and a map")
    if is_damaged(payload):
        raise Malformed("its checksum is wrong; a program that edits a frame must drop crc")
    try:
        if payload[0] in _JSON_OPENINGS:
            fields = _from_json(payload.rstrip(_JSON_PADDING))
        else:
            fields = _from_msgpack(payload)
    except Malformed:
        raise
    except (ValueError, TypeError, OverflowError, msgpack.UnpackException):
        raise Malformed("it is not one msgpack or JSON map within the limits") from None
    if type(fields) is not dict:
        raise Malformed("it is not a map")
    return fields


def _from_msgpack(payload: bytes) -> Any:
    try:
        if len(payload) <= _SAFE_BYTES:
            return msgpack.unpackb(payload, strict_map_key=False)
        return _from_long_msgpack(payload)
    except msgpack.ExtraData as surplus:
        if surplus.extra.strip(b"\0"):  # zeros are only the rest of the sender's buffer
            raise
        return surplus.unpacked


def _from_long_msgpack(payload: bytes) -> Any:
    """msgpack allocates a list at the length that its header claims, so check long ones first."""
    with suppress(ValueError):
        return _counting_containers(payload, _SAFE_LIST)
    # Skipping allocates nothing, and fails unless every claim is true.
    validator = msgpack.Unpacker(max_buffer_size=len(payload))
    validator.feed(payload)
    validator.skip()
    return _counting_containers(payload, MAX_SAMPLES)


def _counting_containers(payload: bytes, longest_list: int) -> Any:
    made = count(1)

    def admit(container: object, *_: object) -> object:
        if next(made) > MAX_CONTAINERS:
            raise Malformed(_TOO_NESTED)
        return container

    return msgpack.unpackb(
        payload,
        strict_map_key=False,
        max_array_len=longest_list,
        max_map_len=MAX_KEYS,
        list_hook=admit,
        object_hook=admit,
        ext_hook=lambda _code, data: admit(data),
    )


def _from_json(payload: bytes) -> Any:
    if payload.count(b"[") + payload.count(b"{") > MAX_CONTAINERS:
        raise Malformed(_TOO_NESTED)
    if payload.count(b",") > MAX_SAMPLES + MAX_KEYS or payload.count(b":") > MAX_KEYS:
        raise Malformed(f"it holds more than {MAX_SAMPLES} samples or {MAX_KEYS} keys")
    fields = json.loads(payload.decode("utf-8-sig"))
    if b"\\u" in payload:  # an escape can spell half a character, which no record could store
        json.dumps(fields, ensure_ascii=False).encode()
    return fields


def as_json(payload: bytes) -> bytes:
    """One of our own messages as strict JSON, with null for NaN. A damaged one stays damaged."""
    try:
        fields = unpack(payload)
    except Malformed:
        return payload
    fields.pop("crc", None)
    strict = {key: _strict(value) for key, value in fields.items()}
    return json.dumps(strict, separators=(",", ":"), allow_nan=False).encode()


def _strict(value: Any) -> Any:
    if isinstance(value, bytes):
        value = np.frombuffer(value, "<f8").tolist()
    if isinstance(value, list):
        return [_strict(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
