"""Publishing through a broker: a bounded outbox that outlasts the connection."""

import asyncio
from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import AbstractAsyncContextManager, asynccontextmanager, suppress

import aiomqtt

from chaoslink.stream.protocol.limits import MAX_BYTES
from chaoslink.stream.protocol.packing import as_json, pack
from chaoslink.stream.transports.address import Address
from chaoslink.stream.transports.backlog import Backlog
from chaoslink.stream.transports.interface import Message, TransportSettings
from chaoslink.stream.transports.mqtt.client import Client
from chaoslink.stream.transports.mqtt.connection import CLOSING_STEP, Connection
from chaoslink.stream.transports.mqtt.presence import PING, PONG, Presence

_OUTBOX = (1000, 16 << 20)  # messages and bytes: ten seconds of the default stream
_VALUES_OUTBOX = (100_000, 16 << 20)  # a value is a message, and a filled gap comes all at once
_FLIGHT_MESSAGES, _FLIGHT_BYTES = 20, 1 << 20  # unconfirmed at once, if the broker takes as many
# Sent between two pings. Two such windows may be unread: well under mosquitto's queue of 1,000.
_WINDOW_MESSAGES, _WINDOW_BYTES = 200, 2 << 20
_ATTEMPTS = 3  # connections to try the same messages on, before the messages get the blame
_PING_INTERVAL = 0.25  # seconds; longer than a round trip, so that pings do not pile up
_FIRST_ANSWER = 2.0  # seconds to wait for a subscriber of ours before assuming another kind
_KEEPALIVE = 5  # seconds; a publisher has no other way to notice a dead connection


class MqttPublisher:
    def __init__(self, address: Address, settings: TransportSettings, name: str) -> None:
        self.address = str(address)
        self.dropped = 0
        self._connection = Connection(address, settings, _KEEPALIVE)
        self._format = as_json if address.options.get("format") == "json" else bytes
        farewell = pack({"node": name, "online": False})
        self._offline = as_json(farewell) if address.takes_values else self._format(farewell)
        self._outbox = Backlog(*(_VALUES_OUTBOX if address.takes_values else _OUTBOX))
        self._unconfirmed: list[Message] = []
        self._attempts = 0
        self._presence = Presence(self._connection.identifier)
        self._window_used = 0.0  # share of a window sent since the last ping
        self._lossless: set[str] = set()  # topics whose latest send waited
        self._online = self._asked_for_anyone = False
        self._work, self._change = asyncio.Event(), asyncio.Event()

    async def send(self, topic: str, payloads: Sequence[bytes], wait: bool = False) -> None:
        if topic == "status" and not self._online:
            return  # it would be stale by the time it left
        (self._lossless.add if wait else self._lossless.discard)(topic)
        for payload in payloads:
            if wait:
                await self._make_room(len(payload))
            elif self._outbox.fill >= 1:
                self.dropped += topic != "status"
                self._connection.notices.warn("the broker is away or slow; losing messages")
                if self._lossless:
                    continue
                self._outbox.take(1, 1)
            self._post(topic, self._format(payload))
        if wait:
            await asyncio.sleep(0)  # a source that runs flat out must let the loop handle a stop

    async def subscribed(self, count: int, topic: str = "signal") -> None:
        await self._until(
            lambda: self._online and self._presence.count(topic) >= count, pinging=True
        )

    async def anyone(self) -> None:
        await self._until(lambda: self._online)
        if not self._asked_for_anyone:
            self._asked_for_anyone = True
            with suppress(TimeoutError):
                async with asyncio.timeout(_FIRST_ANSWER):
                    await self.subscribed(1)

    @asynccontextmanager
    async def opened(self) -> AsyncIterator["MqttPublisher"]:
        connection = self._connection
        will = aiomqtt.Will(connection.topic("status"), self._offline, connection.qos, retain=True)
        async with connection.kept(self._session, self._on_pong, will):
            try:
                yield self
                if self._lossless:
                    await self._until_read(self._presence.number + 1)
                    await self._until(self._all_sent)
            finally:
                # A broker drops the will of a client that leaves in good order.
                self._post("status", self._offline)
                with suppress(TimeoutError):
                    async with asyncio.timeout(CLOSING_STEP):
                        await self._until(self._all_sent)

    def _all_sent(self) -> bool:
        return not self._outbox and not self._unconfirmed

    def _post(self, topic: str, payload: bytes) -> None:
        if len(payload) > MAX_BYTES:  # the broker keeps it from our subscribers, and tells nobody
            self._connection.notices.warn(
                f"subscribers skip a message of over {MAX_BYTES} bytes; send smaller frames"
            )
        self._outbox.add((topic, payload))
        self._work.set()

    async def _make_room(self, size: int) -> None:
        self._window_used += max(1 / _WINDOW_MESSAGES, size / _WINDOW_BYTES)
        if self._window_used >= 1:
            self._window_used = 0.0
            await self._until_read(self._presence.number)
            self._post(PING, self._presence.ping())
        await self._until(lambda: self._outbox.has_room)

    async def _until_read(self, number: int) -> None:
        if number > self._presence.number:
            self._post(PING, self._presence.ping())
        await self._until(lambda: self._presence.answered(number), pinging=True)

    async def _until(self, condition: Callable[[], bool], pinging: bool = False) -> None:
        """With `pinging`, repeat the ping meanwhile: a ping or its pong can be lost."""
        loop = asyncio.get_running_loop()
        due = loop.time()
        while not condition():
            if pinging and loop.time() >= due and self._online and self._all_sent():
                due = loop.time() + _PING_INTERVAL
                self._post(PING, self._presence.ping())
            self._change.clear()
            with suppress(TimeoutError):
                async with asyncio.timeout(_PING_INTERVAL):
                    await self._change.wait()

    def _on_pong(self, message: aiomqtt.Message) -> None:
        if not message.retain:
            self._presence.add_pong(message.payload)
            self._change.set()

    async def _session(self, client: Client) -> None:
        connection = self._connection
        await connection.listen(client, PONG)
        self._online = True
        try:
            while True:
                self._change.set()
                while self._all_sent():
                    self._work.clear()
                    await self._work.wait()
                # What the last connection left unconfirmed goes first, so none of it is lost.
                most = min(_FLIGHT_MESSAGES, client.room)
                self._unconfirmed = self._unconfirmed or self._outbox.take(most, _FLIGHT_BYTES)
                self._attempts += 1
                async with asyncio.TaskGroup() as tasks:
                    for name, data in self._unconfirmed:
                        retain = name == "status" and connection.retains
                        topic = connection.topic(name)
                        tasks.create_task(client.publish(topic, data, connection.qos, retain))
                self._unconfirmed, self._attempts = [], 0
                if client.refusal:
                    connection.notices.warn(
                        "the broker turns messages down; check its access rules", client.refusal
                    )
                    client.refusal = ""
        finally:
            if self._attempts >= _ATTEMPTS:
                self._give_up()
            self._online = False
            self._presence.clear()  # no last will reaches us while we are away

    def _give_up(self) -> None:
        """A broker hangs up on a message that it will not take, and would do so for ever."""
        self.dropped += sum(name not in ("status", PING) for name, _ in self._unconfirmed)
        self._unconfirmed, self._attempts = [], 0
        self._connection.notices.warn(
            "the broker keeps hanging up on the same messages, so they are dropped; "
            "check its size limit and access rules"
        )


def publish(
    address: Address, settings: TransportSettings, name: str
) -> AbstractAsyncContextManager[MqttPublisher]:
    return MqttPublisher(address, settings, name).opened()
