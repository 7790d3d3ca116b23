"""UDP: the subscriber listens, and the publisher sends to it. Nothing is sent again or answered.

A lost packet is a lost frame, where TCP would hold back every later one until it has been resent.
"""

from chaoslink.stream.transports.udp.listener import subscribe
from chaoslink.stream.transports.udp.publisher import publish

__all__ = ["publish", "subscribe"]
