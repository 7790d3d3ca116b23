"""ZeroMQ: a publisher binds, subscribers connect, and a message is a topic and a payload."""

from chaoslink.stream.transports.zeromq.publisher import publish
from chaoslink.stream.transports.zeromq.subscriber import subscribe

__all__ = ["publish", "subscribe"]
