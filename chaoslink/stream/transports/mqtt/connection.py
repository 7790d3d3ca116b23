"""One lasting connection to a broker. aiomqtt itself neither reconnects nor resubscribes."""

import asyncio
import logging
import math
import secrets
import socket
import time
from collections.abc import AsyncIterator, Awaitable, Callable, Coroutine
from contextlib import asynccontextmanager
from dataclasses import replace

import aiomqtt
from aiomqtt.exceptions import MqttConnectError
from paho.mqtt.client import MQTT_CLEAN_START_FIRST_ONLY
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from chaoslink.errors import InputError
from chaoslink.stream.protocol.limits import MAX_BYTES
from chaoslink.stream.transports import credentials
from chaoslink.stream.transports.address import Address
from chaoslink.stream.transports.interface import TransportSettings
from chaoslink.stream.transports.mqtt import tls
from chaoslink.stream.transports.mqtt.client import REFUSED, Client, HungUp
from chaoslink.stream.transports.mqtt.dialects import Negotiation
from chaoslink.stream.transports.notices import ConnectionLog

CLOSING_STEP = 0.2  # seconds for each step of closing, so that all fit a stopped node's GRACE

# Seconds between attempts: quick after a blip, light on a broker that is down.
_FIRST_PAUSE, _LONGEST_PAUSE = 0.05, 2.0
_CONNECT_WITHIN = 6.0  # seconds; just over paho's own limit on opening the socket
_ENVELOPE = 4096  # bytes of topic and properties around a payload
# Messages on their way to us at QoS 1 and 2. mosquitto 2.0 allows 20 unless told, and loses one
# place for good with each oversized message that it holds back.
_UNCONFIRMED = 1000
_SESSION_EXPIRY = 30 * 86400  # seconds for which a broker keeps a session that nobody takes up
_PUBLISH_HEADER = 10  # bytes at most in a packet, besides its topic and payload
_PROTOCOLS = {3: aiomqtt.ProtocolVersion.V311, 5: aiomqtt.ProtocolVersion.V5}
_UNSUPPORTED_VERSION = 0x84
_BAD_CREDENTIALS = (0x86, 0x87)
_NO_RETAINING = 0x9A
_NO_SUCH_QOS = 0x9B
_SILENT_LOGGER = logging.Logger("aiomqtt", logging.CRITICAL)  # it warns of every busy moment

Session = Callable[[Client], Awaitable[None]]


class Connection:
    def __init__(
        self, address: Address, settings: TransportSettings, keepalive: int, session: str = ""
    ) -> None:
        """Under a `session` of 14 letters or digits, the broker keeps what comes while we are
        away."""
        # Every broker takes 23 characters.
        self.identifier = f"repeater{session or secrets.token_hex(7)}"
        self._is_persistent = bool(session)
        self._wanted_qos = int(address.options.get("qos", settings.qos))
        self.qos = self._wanted_qos  # or less, if the broker goes no higher
        self.will: aiomqtt.Will | None = None  # for the next connection
        self.notices = ConnectionLog(address)
        self.connected = False
        self.reconnects = 0
        self._address = address
        self._keepalive = keepalive
        self._username = address.user or settings.username
        self._password = credentials.password(settings)
        self._tls = tls.context(settings) if address.scheme == "mqtts" else None
        version = address.options.get("version")
        self._negotiation = Negotiation(int(version) if version else None)
        self._may_retain = True  # until the broker says that it keeps no retained messages
        self._stated_limit = int(address.options.get("max_packet_size", 0))
        self.largest_packet = self._stated_limit or None  # bytes, if the user or the broker says
        if self._password and not self._username:
            raise InputError("a password needs a user name; add --username")
        if (settings.tls_ca or settings.tls_cert) and not self._tls:
            self.notices.warn("this connection is not encrypted; write mqtts:// to use TLS")
        elif self._password and not self._tls and not address.is_loopback:
            self.notices.warn("the password crosses the network in the clear; use mqtts://")

    @property
    def retains(self) -> bool:
        return self._may_retain and self._negotiation.dialect.retains

    def largest_payload(self, name: str) -> int:
        """What the broker takes on a topic, and our subscribers too."""
        if self.largest_packet is None:
            return MAX_BYTES
        return min(
            self.largest_packet - _PUBLISH_HEADER - len(self.topic(name).encode()), MAX_BYTES
        )

    def topic(self, name: str) -> str:
        return self._address.topic if name == "signal" else f"{self._address.topic}/{name}"

    async def listen(self, client: aiomqtt.Client, name: str) -> bool:
        return await self.subscribe(client, self.topic(name))

    async def subscribe(self, client: aiomqtt.Client, topic: str) -> bool:
        """Says whether the broker agreed."""
        async with asyncio.timeout(_CONNECT_WITHIN):
            (code,) = await client.subscribe(topic, self.qos)
        granted = code if isinstance(code, int) else code.value
        self._lower_qos(granted)  # in version 3, the only word of the broker's limit
        return granted < REFUSED

    def _lower_qos(self, highest: int) -> None:
        self.qos = min(self.qos, highest)
        if self.qos < self._wanted_qos:
            self.notices.warn(
                f"the broker allows only QoS {self.qos}, so that is used and not {self._wanted_qos}"
                f"; raise its limit, or give --qos {self.qos}"
            )

    @asynccontextmanager
    async def kept(
        self,
        session: Session,
        on_message: Callable[[aiomqtt.Message], None] = lambda _: None,
        will: aiomqtt.Will | None = None,
    ) -> AsyncIterator[None]:
        """Run `session` on each new connection, until that fails or the session returns."""
        self.will = will
        task = asyncio.create_task(self._keep(session, on_message))
        try:
            yield
        finally:
            task.cancel()
            await asyncio.wait([task])
            if not task.cancelled():
                task.result()

    async def _keep(self, session: Session, on_message: Callable[[aiomqtt.Message], None]) -> None:
        pause = _FIRST_PAUSE
        loop = asyncio.get_running_loop()
        while True:
            began = loop.time()
            client = self._client(on_message)
            if error := await _failure_of(self._serve(client, session)):
                if self._adapt(error, client):
                    continue
                self._explain(error)
            if self.connected and loop.time() - began > _LONGEST_PAUSE:
                pause = _FIRST_PAUSE
            self.reconnects += self.connected
            self.connected = False
            # Jitter keeps many nodes from returning to a restarted broker all at once.
            await asyncio.sleep(pause * secrets.SystemRandom().uniform(0.5, 1))
            pause = min(2 * pause, _LONGEST_PAUSE)

    async def _serve(self, client: Client, session: Session) -> None:
        began = time.monotonic()
        try:
            async with asyncio.timeout(_CONNECT_WITHIN):
                await client.enter(self._negotiation.patience)
            if not self._negotiation.accepted(time.monotonic() - began):
                return
            self.connected = True
            self.notices.recovered("connected to the broker")
            limits = filter(None, (self._stated_limit, client.largest_packet))
            self.largest_packet = min(limits, default=None)
            self.qos = self._wanted_qos
            self._lower_qos(client.highest_qos)
            async with asyncio.TaskGroup() as tasks:
                # No message ever reaches this iterator, but it raises when the connection ends.
                ended = tasks.create_task(client.messages.__anext__())
                await session(client)
                ended.cancel()
        finally:
            await client.leave(CLOSING_STEP)

    def _client(self, on_message: Callable[[aiomqtt.Message], None]) -> Client:
        class DirectDelivery(asyncio.Queue[aiomqtt.Message]):
            """In place of aiomqtt's queue, which is unbounded and costs a task per message."""

            def put_nowait(self, item: aiomqtt.Message) -> None:
                on_message(item)

        version, limits, will = self._negotiation.dialect.version, None, self.will
        if will:
            # In version 3 a broker can only hang up on a will whose QoS is above its limit.
            qos = min(will.qos, self.qos) if version == 5 else 0
            will = replace(will, qos=qos, retain=will.retain and self.retains)
        if version == 5:
            limits = Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call]
            limits.MaximumPacketSize = MAX_BYTES + _ENVELOPE  # the broker keeps larger ones away
            limits.ReceiveMaximum = _UNCONFIRMED
            if self._is_persistent:
                limits.SessionExpiryInterval = _SESSION_EXPIRY
        return Client(
            self._address.host,
            self._address.port,
            identifier=self.identifier,
            username=self._username,
            password=self._password,
            tls_context=self._tls,
            protocol=_PROTOCOLS[version],
            properties=limits,
            will=will,
            clean_session=None if version == 5 else not self._is_persistent,
            clean_start=not self._is_persistent if version == 5 else MQTT_CLEAN_START_FIRST_ONLY,
            keepalive=self._keepalive,
            timeout=math.inf,  # its timeouts use wait_for, which can swallow a cancellation
            queue_type=DirectDelivery,
            logger=_SILENT_LOGGER,
            socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
        )

    def _adapt(self, error: BaseException, client: Client) -> bool:
        """Ask for less if that may help, and say whether to try again at once."""
        code = _reason_code(error)
        if self.connected:
            return False
        if code == _NO_RETAINING and self._may_retain:
            self._may_retain = False
            return True
        if code == _NO_SUCH_QOS and self.qos:
            self.qos -= 1
            return True
        if code == _UNSUPPORTED_VERSION or (code is None and client.opened):
            # After a silence the user hears at once, since each attempt takes seconds.
            return self._negotiation.rejected() and not isinstance(error, TimeoutError)
        return False

    def _explain(self, error: BaseException) -> None:
        code, detail = _reason_code(error), str(error)
        if code in _BAD_CREDENTIALS:
            self.notices.warn(
                "the broker refused the user name or password; "
                "check --username, and --password-file or REPEATER_PASSWORD"
            )
        elif code == _UNSUPPORTED_VERSION:
            self.notices.warn(
                "the broker refused the version of MQTT; it must speak 5 or 3.1.1, "
                "and the one that ?version= names"
            )
        elif code is not None:
            self.notices.warn(
                "the broker refused the connection; still trying, see its log", detail
            )
        elif remedy := tls.why_refused(detail):
            self.notices.warn(f"the broker's certificate was refused; {remedy}", detail)
        elif self.connected:
            self.notices.warn("lost the broker; reconnecting")
        else:
            also = ", and whether it wants a --tls-cert" if self._tls else ""
            if isinstance(error, HungUp):
                also += ", the user name and password, and any ?version="
            self.notices.warn(
                "no connection to the broker; still trying, check the address and mqtt or mqtts"
                + also,
                detail or "it does not answer",
            )


def _reason_code(error: BaseException) -> int | None:
    """The one with which the broker refused the connection, if it gave one."""
    return getattr(error.rc, "value", None) if isinstance(error, MqttConnectError) else None


async def _failure_of(work: Coroutine[None, None, None]) -> BaseException | None:
    """Run it in a task of its own, and return whatever ended it badly.

    Before Python 3.13 a failed TaskGroup can leave its task marked as being cancelled, and in
    3.11.2 every later timeout in that task then cancels it. No later connection may inherit that.
    """
    task = asyncio.create_task(work)
    try:
        await asyncio.wait([task])
    finally:
        task.cancel()
        await asyncio.wait([task])
        error = TimeoutError() if task.cancelled() else task.exception()
    while isinstance(error, BaseExceptionGroup):
        error = error.exceptions[0]
    return error
