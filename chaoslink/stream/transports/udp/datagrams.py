"""Fits encoded frames into datagrams. Each part of a long frame is a frame, of use by itself."""

from chaoslink.stream.protocol import wire
from chaoslink.stream.protocol.frames import Frame
from chaoslink.stream.protocol.splitting import Format, split

# Bytes. As in QUIC (RFC 9000, section 14): what any path carries with no fragmenting.
LARGEST_DATAGRAM = 1200

# As we pack them. Samples may spell the same bytes by chance, so a match is only a reason to look.
_END, _JSON_END, _FLAT_OUT = b"\xa3end\xc3", b'"end":true', b"\xa8flat_out\xc3"


def ends_run(payload: bytes) -> bool:
    return (_END in payload or _JSON_END in payload) and bool((f := _decoded(payload)) and f.end)


def is_flat_out(payload: bytes) -> bool:
    return _FLAT_OUT in payload and bool((frame := _decoded(payload)) and frame.flat_out)


def fitted(payload: bytes, room: int, form: Format) -> list[bytes]:
    """The frame in parts of at most `room` bytes. None asks the next node to wait for anyone."""
    if _FLAT_OUT in payload and (frame := _decoded(payload)):
        payload = wire.encode_frame(frame.but(flat_out=False))
    return split("signal", payload, room, form) or [form(payload)]  # if its run's name is huge


def _decoded(payload: bytes) -> Frame | None:
    try:
        return wire.decode_frame(payload)
    except wire.Malformed:
        return None
