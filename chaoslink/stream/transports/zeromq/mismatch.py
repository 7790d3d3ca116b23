"""Finds out what a publisher sends, when none of it is a message of ours.

A publisher filters by the start of a message's first part, so a map or a number that is sent
without its topic never arrives. Subscribing to everything would show it, but would also count as
a subscriber to every topic, and bring a receiver the truth. So a subscriber that hears nothing
asks for the beginnings that no topic of ours has.
"""

from string import ascii_lowercase, digits

from chaoslink.errors import printable
from chaoslink.stream.protocol.packing import Malformed, unpack
from chaoslink.stream.transports.interface import TOPICS

_OURS = [topic.encode() for topic in (*TOPICS, "control")]
_IN_NAMES = f"{ascii_lowercase}{digits} _-/:=,.".encode()
_DEPTH = 3  # characters; "sen" and "sin" are asked for, and "sig" is ours
_QUOTED = 40  # characters of a message


def _other_beginnings() -> list[bytes]:
    ours = {topic[:length] for topic in _OURS for length in range(_DEPTH + 1)}
    beginnings = (
        start + bytes([following])
        for start in ours
        if len(start) < _DEPTH
        for following in (_IN_NAMES if start else range(256))
    )
    return sorted(set(beginnings) - ours)


OTHER_BEGINNINGS = _other_beginnings()


def explain(first: bytes, parts: int, topic: str) -> tuple[str, str]:
    """What arrived and what is expected, and a description of the message's first part."""
    expected = f"two parts, the topic and the map, as in send_multipart([b'{topic}', payload])"
    if parts == 2:
        arrived = "under another topic"
    else:
        arrived = "in one part" if parts == 1 else "in more than two parts"
    return f"messages arrive {arrived}; send {expected}", _describe(first)


def _describe(part: bytes) -> str:
    text = part[:_QUOTED].decode(errors="replace").rstrip("\0\r\n")
    if text.isprintable() and "\ufffd" not in text:
        return f"one begins with {printable(text)}"
    try:
        unpack(part)
    except Malformed:
        return f"one has {len(part)} bytes that are neither text nor a map"
    return "one begins with a map, and no topic"
