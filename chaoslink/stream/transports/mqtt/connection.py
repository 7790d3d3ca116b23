"""One lasting connection to a broker. aiomqtt itself neither reconnects nor resubscribes."""

import asyncio
import logging
import math
import secrets
import socket
import ssl
from collections.abc import AsyncIterator, Awaitable, Callable, Coroutine
from contextlib import asynccontextmanager
from dataclasses import replace

import aiomqtt
from aiomqtt.exceptions import MqttConnectError
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from chaoslink.errors import InputError, printable
from chaoslink.stream.protocol.limits import MAX_BYTES
from chaoslink.stream.transports import credentials
from chaoslink.stream.transports.address import Address
from chaoslink.stream.transports.interface import TransportSettings
from chaoslink.stream.transports.mqtt.client import Client
from chaoslink.stream.transports.notices import ConnectionLog

CLOSING_STEP = 0.2  # seconds for each step of closing, so that all fit a stopped node's GRACE

# Seconds between attempts: quick after a blip, light on a broker that is down.
_FIRST_PAUSE, _LONGEST_PAUSE = 0.05, 2.0
_CONNECT_WITHIN = 6.0  # seconds; just over paho's own limit on opening the socket
_ENVELOPE = 4096  # bytes of topic and properties around a payload
# Messages on their way to us at QoS 1 and 2. mosquitto 2.0 allows 20 unless told, and loses one
# place for good with each oversized message that it holds back.
_UNCONFIRMED = 1000
_REFUSED = 0x80  # reason codes from here on are failures
_UNSUPPORTED_VERSION = 0x84
_BAD_CREDENTIALS = (0x86, 0x87)
_NO_RETAINING = 0x9A
_SILENT_LOGGER = logging.Logger("aiomqtt", logging.CRITICAL)  # it warns of every busy moment

Session = Callable[[Client], Awaitable[None]]


class Connection:
    def __init__(self, address: Address, settings: TransportSettings, keepalive: int) -> None:
        self.identifier = f"repeater{secrets.token_hex(7)}"  # every broker takes 23 characters
        self.qos = int(address.options.get("qos", settings.qos))
        self.notices = ConnectionLog(address)
        self.connected = False
        self.reconnects = 0
        self.retains = True  # until the broker says that it keeps no retained messages
        self._address = address
        self._keepalive = keepalive
        self._username = address.user or settings.username
        self._password = credentials.password(settings)
        self._tls = _tls_context(settings) if address.scheme == "mqtts" else None
        self._protocol = aiomqtt.ProtocolVersion.V5
        if self._password and not self._username:
            raise InputError("a password needs a user name; add --username")
        if (settings.tls_ca or settings.tls_cert) and not self._tls:
            self.notices.warn("this connection is not encrypted; write mqtts:// to use TLS")
        elif self._password and not self._tls and not address.is_loopback:
            self.notices.warn("the password crosses the network in the clear; use mqtts://")

    def topic(self, name: str) -> str:
        return self._address.topic if name == "signal" else f"{self._address.topic}/{name}"

    async def listen(self, client: aiomqtt.Client, name: str) -> bool:
        """Subscribe, and say whether the broker agreed."""
        async with asyncio.timeout(_CONNECT_WITHIN):
            (code,) = await client.subscribe(self.topic(name), self.qos)
        return (code if isinstance(code, int) else code.value) < _REFUSED

    @asynccontextmanager
    async def kept(
        self, session: Session, on_message: Callable[[aiomqtt.Message], None], will: aiomqtt.Will
    ) -> AsyncIterator[None]:
        """Run `session` on each new connection, until that fails or the session returns."""
        task = asyncio.create_task(self._keep(session, on_message, will))
        try:
            yield
        finally:
            task.cancel()
            await asyncio.wait([task])
            if not task.cancelled():
                task.result()

    async def _keep(
        self, session: Session, on_message: Callable[[aiomqtt.Message], None], will: aiomqtt.Will
    ) -> None:
        pause = _FIRST_PAUSE
        loop = asyncio.get_running_loop()
        while True:
            began = loop.time()
            if error := await _failure_of(self._serve(self._client(on_message, will), session)):
                self._explain(error)
            if self.connected and loop.time() - began > _LONGEST_PAUSE:
                pause = _FIRST_PAUSE
            self.reconnects += self.connected
            self.connected = False
            # Jitter keeps many nodes from returning to a restarted broker all at once.
            await asyncio.sleep(pause * secrets.SystemRandom().uniform(0.5, 1))
            pause = min(2 * pause, _LONGEST_PAUSE)

    async def _serve(self, client: Client, session: Session) -> None:
        try:
            async with asyncio.timeout(_CONNECT_WITHIN):
                await client.__aenter__()
            self.connected = True
            self.notices.recovered("connected to the broker")
            async with asyncio.TaskGroup() as tasks:
                # No message ever reaches this iterator, but it raises when the connection ends.
                ended = tasks.create_task(client.messages.__anext__())
                await session(client)
                ended.cancel()
        finally:
            await client.leave(CLOSING_STEP)

    def _client(self, on_message: Callable[[aiomqtt.Message], None], will: aiomqtt.Will) -> Client:
        class DirectDelivery(asyncio.Queue[aiomqtt.Message]):
            """In place of aiomqtt's queue, which is unbounded and costs a task per message."""

            def put_nowait(self, item: aiomqtt.Message) -> None:
                on_message(item)

        limits = None
        if self._protocol == aiomqtt.ProtocolVersion.V5:
            limits = Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call]
            limits.MaximumPacketSize = MAX_BYTES + _ENVELOPE  # the broker keeps larger ones away
            limits.ReceiveMaximum = _UNCONFIRMED
        return Client(
            self._address.host,
            self._address.port,
            identifier=self.identifier,
            username=self._username,
            password=self._password,
            tls_context=self._tls,
            protocol=self._protocol,
            properties=limits,
            will=replace(will, retain=will.retain and self.retains),
            keepalive=self._keepalive,
            timeout=math.inf,  # its timeouts use wait_for, which can swallow a cancellation
            queue_type=DirectDelivery,
            logger=_SILENT_LOGGER,
            socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
        )

    def _explain(self, error: BaseException) -> None:
        code = getattr(error.rc, "value", None) if isinstance(error, MqttConnectError) else None
        detail = str(error)
        if code == _UNSUPPORTED_VERSION and self._protocol == aiomqtt.ProtocolVersion.V5:
            self._protocol = aiomqtt.ProtocolVersion.V311
        elif code == _NO_RETAINING and self.retains:
            self.retains = False
        elif code in _BAD_CREDENTIALS:
            self.notices.warn(
                "the broker refused the user name or password; "
                "check --username, and --password-file or REPEATER_PASSWORD"
            )
        elif "CERTIFICATE_VERIFY_FAILED" in detail:
            self.notices.warn(
                "the broker's certificate was refused; check the host name and --tls-ca", detail
            )
        elif self.connected:
            self.notices.warn("lost the broker; reconnecting")
        else:
            also = ", and whether it wants a --tls-cert" if self._tls else ""
            self.notices.warn(
                "no connection to the broker; still trying, check the address and mqtt or mqtts"
                + also,
                detail or "it does not answer",
            )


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


def _tls_context(settings: TransportSettings) -> ssl.SSLContext:
    """Always verifies the broker's certificate and name."""
    flag, path = "--tls-ca", settings.tls_ca
    try:
        context = ssl.create_default_context(cafile=path)
        if settings.tls_cert:
            flag, path = "--tls-cert", settings.tls_cert
            context.load_cert_chain(path, password="")  # never a prompt on the terminal
    except OSError as error:
        cause = "it is not in PEM form" if isinstance(error, ssl.SSLError) else error.strerror
        raise InputError(
            f"cannot read the {flag} file {printable(path)}: {cause}; give a PEM file"
        ) from None
    return context
