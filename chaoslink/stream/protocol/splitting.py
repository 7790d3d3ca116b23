"""Messages cut to a size, for a datagram or a broker that takes nothing larger.

The parts of a frame or a trace are ordinary messages, so a subscriber has nothing to put together.
"""

from collections.abc import Callable
from math import ceil
from typing import TypeVar

from chaoslink.stream.protocol import wire
from chaoslink.stream.protocol.frames import Frame
from chaoslink.stream.protocol.packing import Malformed, is_damaged, pack
from chaoslink.stream.protocol.telemetry import Status, Trace

Format = Callable[[bytes], bytes]
"""Puts a message in the form in which it is sent, such as JSON."""
_Piece = TypeVar("_Piece", Frame, Trace)

_FILL = 0.9  # of the limit that a part aims at, which leaves room for its header
_SHORT_TEXT = 32  # characters; a status keeps such texts, which are its states and identifiers


class _TooLarge(Exception):
    """Even one sample is."""


def split(topic: str, payload: bytes, limit: int, form: Format = bytes) -> list[bytes]:
    """Messages of at most `limit` bytes that say the same, or none if that cannot be done.

    A status cannot be split, and goes without its longest texts.
    """
    if len(whole := form(payload)) <= limit:
        return [whole]
    try:
        if is_damaged(payload):  # by a link, on purpose: its end alone fails the checksum too
            return [payload[-limit:]] if limit > 0 else []
        if topic == "status":
            return [_shortened(wire.decode_status(payload), limit, form)]
        if topic == "trace":
            trace = wire.decode_trace(payload)
            return _parts(trace, len(whole), limit, lambda part: form(wire.encode_trace(part)))
        frame = wire.decode_frame(payload)
        return _parts(frame, len(whole), limit, lambda part: form(wire.encode_frame(part)))
    except (Malformed, _TooLarge):
        return []


def _parts(piece: _Piece, size: int, limit: int, encode: Callable[[_Piece], bytes]) -> list[bytes]:
    """`size` is that of the piece as one message."""
    count = len(piece.y if isinstance(piece, Frame) else piece.state)
    if count < 2 or limit < 1:
        raise _TooLarge
    step = ceil(count / max(2, ceil(size / (_FILL * limit))))
    messages = []
    for start in range(0, count, step):
        part = piece.part(start, start + step)
        if isinstance(part, Frame) and part.end and start + step < count:
            part = part.but(end=False)
        message = encode(part)
        fits = len(message) <= limit
        messages += [message] if fits else _parts(part, len(message), limit, encode)
    return messages


def _shortened(status: Status, limit: int, form: Format) -> bytes:
    lengths = {key: len(value) for key, value in status.items() if isinstance(value, str)}
    for key in sorted(lengths, key=lengths.__getitem__, reverse=True):
        if lengths[key] > _SHORT_TEXT and key not in ("node", "kind", "run"):
            del status[key]
            if len(message := form(pack(status))) <= limit:
                return message
    raise _TooLarge
