"""Publishing through a broker: a bounded outbox that outlasts the connection."""

import asyncio
import logging
import sys
import time
from collections.abc import AsyncIterator, Callable, Iterable, Sequence
from contextlib import AbstractAsyncContextManager, asynccontextmanager, suppress
from math import inf

import aiomqtt

from chaoslink.errors import printable
from chaoslink.stream.protocol import wire
from chaoslink.stream.protocol.limits import MAX_BYTES
from chaoslink.stream.protocol.packing import Malformed, as_json, pack
from chaoslink.stream.protocol.splitting import Format, split
from chaoslink.stream.transports.address import Address
from chaoslink.stream.transports.backlog import MessageBacklog
from chaoslink.stream.transports.interface import Message, TransportSettings
from chaoslink.stream.transports.mqtt.client import Client
from chaoslink.stream.transports.mqtt.connection import CLOSING_STEP, Connection
from chaoslink.stream.transports.mqtt.presence import PING, PONG, Presence

log = logging.getLogger(__name__)

_OUTBOX = (1000, 16 << 20)  # messages and bytes: ten seconds of the default stream
_VALUES_OUTBOX = (100_000, 16 << 20)  # a value is a message, and a filled gap comes all at once
_FLIGHT_MESSAGES, _FLIGHT_BYTES = 20, 1 << 20  # unconfirmed at once, if the broker takes as many
# Sent between two pings. Two such windows may be unread: well under mosquitto's queue of 1,000.
_WINDOW_MESSAGES, _WINDOW_BYTES = 200, 2 << 20
_ATTEMPTS = 3  # connections to try the same messages on, before the messages get the blame
_BRIEF = 2.0  # seconds; a connection that ends sooner was probably ended for what we sent
_PING_INTERVAL = 0.25  # seconds; longer than a round trip, so that pings do not pile up
_FIRST_ANSWER = 2.0  # seconds to wait for a subscriber of ours before assuming another kind
_KEEPALIVE = 5  # seconds; a publisher has no other way to notice a dead connection
_LAST_WAIT = 5  # times --silence: long enough for a broker to restart


class MqttPublisher:
    def __init__(
        self, address: Address, settings: TransportSettings, name: str, kind: str = "node"
    ) -> None:
        self.address = str(address)
        self.dropped = self.dropped_samples = self.handled = 0
        self.gave_up = False
        self._connection = Connection(address, settings, _KEEPALIVE)
        self._format = as_json if address.options.get("format") == "json" else bytes
        self._farewell_format = as_json if address.takes_values else self._format
        self._farewell = {"node": name, "kind": kind, "t": 0.0, "online": False}
        self._outbox = MessageBacklog(*(_VALUES_OUTBOX if address.takes_values else _OUTBOX))
        self._unconfirmed: list[Message] = []  # out of the outbox, and split to the broker's size
        self._attempts = self._brief_connections = 0
        self._presence = Presence(self._connection.identifier)
        self._window_used = 0.0  # share of a window sent since the last ping
        self._lossless: set[str] = set()  # topics whose latest send waited
        self._online = self._asked_for_anyone = self._is_ending = False
        self._silence = settings.silence
        self._waiting_since = inf  # for a broker that is away, once the input has ended
        self._said_waiting = False
        self._work, self._change = asyncio.Event(), asyncio.Event()

    async def send(self, topic: str, payloads: Sequence[bytes], wait: bool = False) -> None:
        if topic == "status":
            self._update_farewell(payloads)
            if not self._online:
                return  # it would be stale by the time it left
        (self._lossless.add if wait else self._lossless.discard)(topic)
        for payload in payloads:
            # Back-pressure must count what the broker will see. Without it, a message takes one
            # place in the outbox, and is split as it leaves.
            limit = self._connection.largest_payload(topic) if wait else MAX_BYTES
            for part in self._fitted(topic, payload, limit, self._format):
                if wait:
                    await self._make_room(len(part))
                if self._outbox.fill >= 1:
                    self._connection.notices.warn("the broker is away or slow; losing messages")
                    if self._lossless:
                        self._drop([(topic, part)])
                        continue
                    self._drop(self._outbox.take(1, 1))
                self._post(topic, part)
            self.handled += topic == "signal"
        if wait:
            await asyncio.sleep(0)  # a source that runs flat out must let the loop handle a stop

    def expect_end(self) -> None:
        self._is_ending = True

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
        try:
            async with connection.kept(self._session, self._on_pong, self._will()):
                try:
                    yield self
                    if self._lossless:
                        await self._until_read(self._presence.number + 1)
                        await self._until(self._all_sent)
                finally:
                    # A broker drops the will of a client that leaves in good order.
                    self._post("status", self._offline())
                    with suppress(TimeoutError):
                        async with asyncio.timeout(CLOSING_STEP):
                            await self._until(self._all_sent)
        finally:
            self._drop([*self._unconfirmed, *self._outbox.take(len(self._outbox), sys.maxsize)])
            if self.dropped:
                connection.notices.warn("some messages were never sent", f"{self.dropped:,} in all")

    def _offline(self) -> bytes:
        return self._farewell_format(pack(self._farewell))

    def _will(self) -> aiomqtt.Will:
        topic = self._connection.topic("status")
        return aiomqtt.Will(topic, self._offline(), self._connection.qos, retain=True)

    def _update_farewell(self, statuses: Sequence[bytes]) -> None:
        with suppress(Malformed, IndexError):
            latest = wire.decode_status(statuses[-1])
            self._farewell |= {"kind": latest["kind"], "t": latest["t"]}
            self._connection.will = self._will()

    def _fitted(self, topic: str, payload: bytes, limit: int, form: Format) -> list[bytes]:
        parts = split(topic, payload, limit, form)
        if not parts and limit == MAX_BYTES:  # only our own limit, which other programs may lack
            self._connection.notices.warn(
                f"subscribers skip a message of over {MAX_BYTES} bytes; send smaller frames"
            )
            return [form(payload)]
        if not parts:
            self._drop([(topic, payload)])
            self._connection.notices.warn(
                "dropped a message that cannot be split to the broker's size limit; raise it",
                f"{len(payload)} bytes on the topic {topic}",
            )
        return parts

    def _drop(self, messages: Iterable[Message]) -> None:
        for topic, payload in messages:
            self.dropped += topic not in ("status", PING)
            self.dropped_samples += wire.samples_in(payload) if topic == "signal" else 0

    def _all_sent(self) -> bool:
        return not self._outbox and not self._unconfirmed

    def _post(self, topic: str, payload: bytes) -> None:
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
        while not (condition() or self._has_waited_enough()):
            if pinging and loop.time() >= due and self._online and self._all_sent():
                due = loop.time() + _PING_INTERVAL
                self._post(PING, self._presence.ping())
            self._change.clear()
            with suppress(TimeoutError):
                async with asyncio.timeout(_PING_INTERVAL):
                    await self._change.wait()

    def _has_waited_enough(self) -> bool:
        """While more input may come, a broker that is away is waited for without limit."""
        if self._online or not self._is_ending:
            self._waiting_since = inf
            return False
        now, limit = time.monotonic(), _LAST_WAIT * self._silence
        self._waiting_since = min(self._waiting_since, now)
        waited = now - self._waiting_since
        if waited >= self._silence and not self._said_waiting:
            self._said_waiting = True
            log.warning(
                "the input has ended; waiting up to %g s for the broker at %s",
                limit, printable(self.address, 200),
            )  # fmt: skip
        self.gave_up |= waited >= limit
        return waited >= limit

    def _on_pong(self, message: aiomqtt.Message) -> None:
        if not message.retain:
            self._presence.add_pong(message.payload)
            self._change.set()

    async def _session(self, client: Client) -> None:
        await self._connection.listen(client, PONG)
        self._online, began = True, time.monotonic()
        # What the last connection left unconfirmed goes first, so none of it is lost.
        self._unconfirmed = self._to_brokers_size(self._unconfirmed)
        try:
            while True:
                self._change.set()
                while self._all_sent():
                    self._work.clear()
                    await self._work.wait()
                most = min(_FLIGHT_MESSAGES, client.room)
                if not self._unconfirmed:
                    taken = self._outbox.take(most, _FLIGHT_BYTES)
                    self._unconfirmed = self._to_brokers_size(taken)
                await self._publish(client, self._unconfirmed[:most])
        finally:
            self._online = False
            self._presence.clear()  # no last will reaches us while we are away
            self._after_connection(time.monotonic() - began)

    def _to_brokers_size(self, messages: list[Message]) -> list[Message]:
        if self._connection.largest_packet is None:
            return messages
        fitting = []
        for topic, payload in messages:
            limit = self._connection.largest_payload(topic)
            fits = len(payload) <= limit
            parts = [payload] if fits else self._fitted(topic, payload, limit, self._format)
            fitting += [(topic, part) for part in parts]
        return fitting

    async def _publish(self, client: Client, flight: list[Message]) -> None:
        """The flight is the first of the unconfirmed messages."""
        connection = self._connection
        verdicts: list[bool] = []
        client.on_verdict = verdicts.append
        self._attempts += 1
        try:
            async with asyncio.TaskGroup() as tasks:
                for name, data in flight:
                    retain = name == "status" and connection.retains
                    topic = connection.topic(name)
                    tasks.create_task(client.publish(topic, data, connection.qos, retain))
            self._attempts = 0
        finally:
            self._drop(m for m, taken in zip(flight, verdicts, strict=False) if not taken)
            # At QoS 0 a verdict means only that a message was written, perhaps to a dead end.
            if connection.qos or not self._attempts:
                del self._unconfirmed[: len(verdicts)]
        if client.refusal:
            connection.notices.warn(
                "the broker turns messages down; check its access rules", client.refusal
            )
            client.refusal = ""

    def _after_connection(self, lasted: float) -> None:
        """A broker hangs up on a message that it will not take, and would do so for ever."""
        self._brief_connections = self._brief_connections + 1 if lasted < _BRIEF else 0
        stuck = self._attempts >= _ATTEMPTS
        if stuck:
            self._drop(self._unconfirmed)
            self._unconfirmed, self._attempts = [], 0
        if stuck or self._brief_connections > _ATTEMPTS:
            self._connection.notices.warn(
                "the broker keeps hanging up, so messages are lost; check its access rules, and "
                "if it has a size limit, add ?max_packet_size=BYTES to the address"
            )


def publish(
    address: Address, settings: TransportSettings, name: str, kind: str = "node"
) -> AbstractAsyncContextManager[MqttPublisher]:
    return MqttPublisher(address, settings, name, kind).opened()
