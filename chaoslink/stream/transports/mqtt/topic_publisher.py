"""Publishes on any topics, in order. Each message is kept until the broker has confirmed it."""

import asyncio
from collections import deque
from contextlib import AbstractAsyncContextManager
from functools import partial

from chaoslink.stream.transports.address import Address
from chaoslink.stream.transports.backlog import MessageBacklog
from chaoslink.stream.transports.interface import Message, TransportSettings
from chaoslink.stream.transports.mqtt.client import Client
from chaoslink.stream.transports.mqtt.connection import Connection

_OUTBOX = (200_000, 48 << 20)  # messages and bytes
_IN_FLIGHT = 20  # unconfirmed at once, if the broker takes as many
_ATTEMPTS = 4  # connections that end on one message, before the message gets the blame
_KEEPALIVE = 5  # seconds; a publisher has no other way to notice a dead connection


class TopicPublisher:
    def __init__(self, address: Address, settings: TransportSettings) -> None:
        self.connection = Connection(address, settings, _KEEPALIVE)
        self.settled = self.refused = 0  # messages that need no more sending; those turned down
        self._outbox = MessageBacklog(*_OUTBOX)
        self._in_flight: deque[Message] = deque()
        self._client: Client | None = None
        self._attempts = 0

    @property
    def is_full(self) -> bool:
        """It still takes messages, so the caller must hold back."""
        return self._outbox.fill >= 1

    def opened(self) -> AbstractAsyncContextManager[None]:
        return self.connection.kept(self._session)

    def post(self, topic: str, payload: bytes) -> None:
        self._outbox.add((topic, payload))
        self._send()

    def _send(self) -> None:
        client = self._client
        while client and self._outbox and len(self._in_flight) < min(_IN_FLIGHT, client.room):
            self._in_flight += self._outbox.take(1, 1)
            client.post(*self._in_flight[-1], self.connection.qos)

    def _settle(self, client: Client, is_taken: bool) -> None:
        if client is self._client:
            self._in_flight.popleft()
            self.settled, self._attempts = self.settled + 1, 0
            if not is_taken:
                self._refuse("the broker turns messages down", client.refusal)
            self._send()

    def _refuse(self, what: str, detail: str) -> None:
        self.refused += 1
        self.connection.notices.warn(f"{what}; check its access rules and size limit", detail)

    async def _session(self, client: Client) -> None:
        """What the last connection left unconfirmed goes first."""
        if self._in_flight and self._attempts >= _ATTEMPTS:
            topic, _ = self._in_flight.popleft()
            self.settled, self._attempts = self.settled + 1, 0
            self._refuse("the broker keeps hanging up on a message, so it is lost", topic)
        self._attempts += bool(self._in_flight)
        self._outbox.put_back(self._in_flight)
        self._in_flight.clear()
        self._client, client.on_verdict = client, partial(self._settle, client)
        client.work_in_batches(pause=0)
        try:
            self._send()
            await asyncio.Event().wait()
        finally:
            self._client = None
