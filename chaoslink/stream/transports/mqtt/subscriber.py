"""Subscribing through a broker: a bounded inbox that loses its oldest messages when full."""

import asyncio
from collections.abc import AsyncIterator, Sequence
from contextlib import AbstractAsyncContextManager, asynccontextmanager, suppress

import aiomqtt

from chaoslink.stream.protocol.accounting import Account, Cause
from chaoslink.stream.protocol.limits import MAX_BYTES
from chaoslink.stream.protocol.packing import Malformed, unpack
from chaoslink.stream.transports.address import Address
from chaoslink.stream.transports.backlog import MessageBacklog
from chaoslink.stream.transports.interface import (
    DRAIN_BYTES,
    DRAIN_MESSAGES,
    Message,
    TransportSettings,
)
from chaoslink.stream.transports.mqtt.connection import CLOSING_STEP, Connection
from chaoslink.stream.transports.mqtt.presence import PING, PONG, Ping, decode_ping, encode_pong
from chaoslink.stream.transports.notices import TOO_LARGE
from chaoslink.stream.transports.watchdog import TICK, Watchdog

_INBOX = (20_000, 24 << 20)  # messages and bytes: minutes of the default stream
_KEEPALIVE = 30  # seconds; long, so that the broker keeps a suspended process


class MqttSubscriber:
    def __init__(self, address: Address, topics: Sequence[str], settings: TransportSettings):
        self.address = str(address)
        self.connected = False
        self.dropped = 0
        self.account = Account()
        self._connection = Connection(address, settings, _KEEPALIVE)
        self._topics = list(topics)
        # Status is a publisher's heartbeat, which tells a link's outage from a dead connection.
        # Pings come last, so that a pong proves that every other subscription is in place.
        self._names = {self._connection.topic(name): name for name in (*topics, "status", PING)}
        self._watchdog = Watchdog(settings.silence, self._connection.notices)
        self._inbox = MessageBacklog(*_INBOX)
        self._ping: Ping | None = None  # the latest one, until it is answered
        self._answered = False  # so a publisher may be waiting for us
        self._goodbye = encode_pong(self._connection.identifier, [])
        self._arrived, self._work = asyncio.Event(), asyncio.Event()

    @property
    def reconnects(self) -> int:
        return self._connection.reconnects

    async def receive(self, timeout: float | None = None) -> list[Message]:  # noqa: ASYNC109
        if not self._inbox:
            self._arrived.clear()
            with suppress(TimeoutError):
                async with asyncio.timeout(timeout):
                    await self._arrived.wait()
        # paho reads one message in each turn of the loop, so let it fetch those that wait.
        seen = -1
        while seen < len(self._inbox):
            seen = len(self._inbox)
            await asyncio.sleep(0)
            if seen >= DRAIN_MESSAGES:
                break
        messages = self._inbox.take(DRAIN_MESSAGES, DRAIN_BYTES)
        if self._ping:
            self._work.set()
        return messages

    @asynccontextmanager
    async def opened(self) -> AsyncIterator["MqttSubscriber"]:
        connection = self._connection
        will = aiomqtt.Will(connection.topic(PONG), self._goodbye)
        try:
            async with connection.kept(self._session, self._on_message, will):
                yield self
        finally:
            self.account.drop(Cause.UNREAD, len(self._inbox))

    def _on_message(self, message: aiomqtt.Message) -> None:
        name, payload = self._names.get(message.topic.value), message.payload
        if message.retain:  # left by an earlier run
            self.account.drop(Cause.RETAINED, int(name == "signal"))
            return
        self._watchdog.heard = True
        if name == PING:
            self._ping = decode_ping(payload) or self._ping
            self._work.set()
            return
        if name not in self._topics or (name == "status" and _says_offline(payload)):
            return
        if len(payload) > MAX_BYTES:
            self._drop(Cause.MALFORMED, TOO_LARGE)
            return
        while self._inbox.fill >= 1:
            self._inbox.take(1, 1)
            self._drop(Cause.OVERFLOW, "messages come faster than they are used; losing some")
        self._inbox.add((name, payload))
        self._arrived.set()

    def _drop(self, cause: Cause, warning: str) -> None:
        self.dropped += 1
        self.account.drop(cause, logged=True)
        self._connection.notices.warn(warning)

    async def _session(self, client: aiomqtt.Client) -> None:
        """Returns when the watchdog wants a new connection."""
        connection = self._connection
        for name in self._names.values():
            if not await connection.listen(client, name) and name in self._topics:
                connection.notices.warn("the broker refused the topic; check its access rules")
        self.connected = True
        answering = asyncio.create_task(self._answer(client))
        try:
            while not self._watchdog.expired(connected=True):  # noqa: ASYNC110
                await asyncio.sleep(TICK)
        finally:
            answering.cancel()  # first, or a late answer would undo the goodbye
            self.connected = False
            if self._answered:  # a broker drops the will of a client that leaves in good order
                with suppress(aiomqtt.MqttError, TimeoutError):
                    async with asyncio.timeout(CLOSING_STEP):
                        await client.publish(connection.topic(PONG), self._goodbye)

    async def _answer(self, client: aiomqtt.Client) -> None:
        connection = self._connection
        with suppress(aiomqtt.MqttError):  # the connection reports its own end
            while True:
                await self._work.wait()
                self._work.clear()
                if self._ping and self._inbox.has_room:
                    answer = encode_pong(connection.identifier, self._topics, self._ping)
                    self._ping, self._answered = None, True
                    await client.publish(connection.topic(PONG), answer)


def _says_offline(payload: bytes) -> bool:
    try:
        return unpack(payload).get("online") is False
    except Malformed:
        return False


def subscribe(
    address: Address, topics: Sequence[str], settings: TransportSettings
) -> AbstractAsyncContextManager[MqttSubscriber]:
    return MqttSubscriber(address, topics, settings).opened()
