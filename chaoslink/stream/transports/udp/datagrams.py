"""Fits encoded frames into datagrams. Each part of a long frame is a frame, of use by itself."""

from collections.abc import Callable, Iterator
from math import ceil

from chaoslink.stream.protocol import wire
from chaoslink.stream.protocol.frames import Frame

# Bytes. As in QUIC (RFC 9000, section 14): what any path carries with no fragmenting.
LARGEST_DATAGRAM = 1200

# As we pack them. Samples may spell the same bytes by chance, so a match is only a reason to look.
_END, _JSON_END, _FLAT_OUT = b"\xa3end\xc3", b'"end":true', b"\xa8flat_out\xc3"


def ends_run(payload: bytes) -> bool:
    return (_END in payload or _JSON_END in payload) and bool((f := _decoded(payload)) and f.end)


def is_flat_out(payload: bytes) -> bool:
    return _FLAT_OUT in payload and bool((frame := _decoded(payload)) and frame.flat_out)


def fitted(payload: bytes, room: int, convert: Callable[[bytes], bytes]) -> list[bytes]:
    """The frame in parts of at most `room` bytes once converted. None is marked flat out."""
    if len(payload) <= room and _FLAT_OUT not in payload and len(whole := convert(payload)) <= room:
        return [whole]
    frame = _decoded(payload)
    if frame is None:  # a link has damaged it, and it arrives damaged
        return [payload[:room]]
    return list(_parts(frame._replace(flat_out=False), room, convert))


def _parts(frame: Frame, room: int, convert: Callable[[bytes], bytes]) -> Iterator[bytes]:
    payload, count = convert(wire.encode_frame(frame)), len(frame.y)
    if len(payload) <= room or count <= 1:  # only an outlandish name makes one sample too long
        yield payload
        return
    header = len(convert(wire.encode_frame(frame.part(0, 1))))
    fitting = max(1, (room - header) * count // len(payload))
    size = ceil(count / max(2, ceil(count / fitting)))
    for start in range(0, count, size):
        part = frame.part(start, start + size)
        yield from _parts(part._replace(end=frame.end and start + size >= count), room, convert)


def _decoded(payload: bytes) -> Frame | None:
    try:
        return wire.decode_frame(payload)
    except wire.Malformed:
        return None
