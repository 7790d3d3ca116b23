"""Pings and pongs, which give MQTT what it lacks: a count of subscribers, and back-pressure.

A broker tells a publisher nothing of its subscribers, and discards what a slow one cannot take.
So a publisher that needs to know puts numbered pings among its messages, on <topic>/roll. Our
subscribers answer on <topic>/here when they have room for more; their last will is a pong with
no topics. Other programs never answer, and are never waited for.
"""

import json
from typing import NamedTuple

from chaoslink.stream.protocol.packing import Malformed, unpack

PING, PONG = "roll", "here"

# Anyone may write to these topics, so what is kept from them is bounded.
_MOST_SUBSCRIBERS = 1024
_LONGEST_ID = 100  # characters; ours have 22
_LONGEST_PONG = 1000  # bytes; ours have under 200


class Ping(NamedTuple):
    publisher: str
    number: int


def encode_ping(ping: Ping) -> bytes:
    return json.dumps(ping._asdict()).encode()


def decode_ping(payload: bytes) -> Ping | None:
    try:
        match unpack(payload):
            case {"publisher": str(publisher), "number": int(number)} if (
                len(publisher) < _LONGEST_ID
            ):
                return Ping(publisher, number)
    except Malformed:
        pass
    return None


def encode_pong(subscriber: str, topics: list[str], ping: Ping | None = None) -> bytes:
    echo = ping._asdict() if ping else {}
    return json.dumps({"subscriber": subscriber, "topics": topics, **echo}).encode()


class Presence:
    """A publisher's knowledge of who listens, and how far each has read."""

    def __init__(self, publisher: str) -> None:
        self.number = 0  # of the latest ping
        self._publisher = publisher
        self._present: dict[str, tuple[list[object], int]] = {}

    def ping(self) -> bytes:
        self.number += 1
        return encode_ping(Ping(self._publisher, self.number))

    def add_pong(self, payload: bytes) -> None:
        try:
            answer = unpack(payload) if len(payload) < _LONGEST_PONG else {}
        except Malformed:
            return
        match answer:
            case {"subscriber": str(name), "topics": []}:
                self._present.pop(name, None)
            case {"subscriber": str(name), "topics": list(topics), "number": int(number)}:
                room = name in self._present or len(self._present) < _MOST_SUBSCRIBERS
                if room and answer.get("publisher") == self._publisher:
                    self._present[name] = (topics, number)

    def clear(self) -> None:
        self._present.clear()

    def count(self, topic: str) -> int:
        return sum(topic in topics for topics, _ in self._present.values())

    def answered(self, number: int) -> bool:
        return all(latest >= number for _, latest in self._present.values())
