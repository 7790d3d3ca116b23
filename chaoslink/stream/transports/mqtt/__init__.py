"""MQTT: both ends connect to a broker.

The signal travels on the address's topic, and everything else on <topic>/<name>.
"""

from chaoslink.stream.transports.mqtt.publisher import publish
from chaoslink.stream.transports.mqtt.subscriber import subscribe

__all__ = ["publish", "subscribe"]
