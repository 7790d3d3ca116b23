"""The binding end: an XPUB socket, which unlike PUB sees its subscribers and can wait for them."""

import asyncio
import errno
from collections import Counter
from collections.abc import AsyncIterator, Sequence
from contextlib import ExitStack, asynccontextmanager, closing, suppress
from dataclasses import replace
from socket import gethostbyname

import zmq

from chaoslink.errors import InputError, printable
from chaoslink.stream.protocol import wire
from chaoslink.stream.transports.address import Address
from chaoslink.stream.transports.credentials import SECRET_KEY_VARIABLE
from chaoslink.stream.transports.interface import TOPICS, TransportSettings
from chaoslink.stream.transports.notices import ConnectionLog, listening_remedy
from chaoslink.stream.transports.zeromq import curve
from chaoslink.stream.transports.zeromq.sockets import (
    NOW,
    NOW_AND_MORE,
    Context,
    Socket,
    SocketMonitor,
    SocketWaker,
    open_socket,
    terminate,
)

_QUEUE_MESSAGES = 1000  # for each subscriber, besides what the kernel holds
_LARGEST_REQUEST = 4096  # bytes; a subscriber sends only handshakes and topics
_POLL_INTERVAL = 0.05  # seconds; another task's send may have consumed the wake-up
_LINGER = 0.25  # seconds for the last messages of a stopped node, well within its GRACE
_FLUSH_INTERVAL = 0.01  # seconds, in which ZeroMQ's thread refills the kernel's buffer if it can
_FLUSH_POLLS = 3  # in a row, in case that thread was not scheduled during one


class ZeroMQPublisher:
    def __init__(self, socket: Socket, address: Address, notices: ConnectionLog) -> None:
        self.address = str(address)
        self.dropped = self.dropped_samples = self.handled = 0
        self.gave_up = False
        self._socket = socket
        self._notices = notices
        self._subscribers: Counter[str] = Counter()
        self._connections: set[int] = set()  # their descriptors
        self._lossless: set[str] = set()  # topics whose latest send waited
        self.waker = SocketWaker(socket, self._count_subscribers)

    async def send(self, topic: str, payloads: Sequence[bytes], wait: bool = False) -> None:
        (self._lossless.add if wait else self._lossless.discard)(topic)
        send, head = self._socket.send, topic.encode()
        for payload in payloads:
            while True:
                try:
                    send(head, NOW_AND_MORE)
                    send(payload, NOW)
                    break
                except zmq.Again:
                    if not wait:
                        self._overflow(topic, payload)
                        break
                await self.waker.wait(_POLL_INTERVAL)
            self.handled += topic == "signal"
        if wait:
            await asyncio.sleep(0)  # a source that runs flat out must let the loop handle a stop

    def expect_end(self) -> None:
        """A subscriber is waited for only while it is connected."""

    async def subscribed(self, count: int, topic: str = "signal") -> None:
        self._count_subscribers()
        while self._subscribers[topic] < count:
            await self.waker.wait(_POLL_INTERVAL)
            self._count_subscribers()

    async def anyone(self) -> None:
        await self.subscribed(1)

    async def flush(self) -> bool:
        """If anything was sent with `wait`, wait until the kernel has it all, and say so.

        ZeroMQ's linger is not enough: it abandons its last write if the kernel takes only part.
        A connection that stays writable has nothing queued behind it.
        """
        writable_polls = 0
        while self._lossless and writable_polls < _FLUSH_POLLS:
            await asyncio.sleep(_FLUSH_INTERVAL)
            waiting = list(self._connections)
            _, writable, failed = zmq.select([], waiting, waiting, 0)
            writable_polls = writable_polls + 1 if {*writable, *failed} == set(waiting) else 0
        return bool(self._lossless)

    def on_event(self, event: int, value: int) -> None:
        if event == zmq.EVENT_ACCEPTED:
            self._connections.add(value)
        elif event == zmq.EVENT_DISCONNECTED:
            self._connections.discard(value)
        elif event == zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL:
            self._notices.warn(
                "refused a subscriber; both ends need --key or neither, "
                "and its --peer-key must be this node's public key"
            )

    def _overflow(self, topic: str, payload: bytes) -> None:
        if topic != "status":
            self.dropped += 1
            self._notices.warn("a subscriber is too slow, and is losing messages")
        # One full queue stops the message for everyone. A lossy send reaches the others, but
        # ZeroMQ then skips the full one in silence, so it must not precede a lossless send.
        if self._subscribers[topic] > 1 and not self._lossless:
            self._socket.xpub_nodrop = False
            self._socket.send_multipart((topic.encode(), payload), NOW)
            self._socket.xpub_nodrop = True
        elif topic == "signal":
            self.dropped_samples += wire.samples_in(payload)

    def _count_subscribers(self) -> None:
        with suppress(zmq.Again):
            while True:
                request = self._socket.recv(NOW)
                change = {b"\1": 1, b"\0": -1}.get(request[:1], 0)
                for topic in TOPICS:
                    if topic.encode().startswith(request[1:]):
                        self._subscribers[topic] += change


@asynccontextmanager
async def publish(
    address: Address, settings: TransportSettings, _name: str, _kind: str = "node"
) -> AsyncIterator[ZeroMQPublisher]:
    context = Context()
    socket = open_socket(context, zmq.XPUB, address)
    socket.xpub_nodrop = socket.xpub_verboser = True
    socket.sndhwm = _QUEUE_MESSAGES
    socket.maxmsgsize = _LARGEST_REQUEST
    lossless = False
    try:
        with ExitStack() as stack:
            out = ZeroMQPublisher(socket, address, notices := ConnectionLog(address))
            stack.callback(out.waker.close)
            stack.enter_context(closing(SocketMonitor(socket, out.on_event)))
            keyed = stack.enter_context(curve.serve(socket, settings, notices))
            bound = _bind(socket, address)
            out.address = str(bound)
            if not (keyed or bound.is_loopback or settings.private_network):
                remedy = f"add --key, or set {SECRET_KEY_VARIABLE}"
                notices.warn(f"anyone who can reach this port can read the stream; {remedy}")
            yield out
            lossless = await out.flush()
    finally:
        socket.close(linger=-1 if lossless else int(_LINGER * 1000))
        await terminate(context, None if lossless else 2 * _LINGER)


def _bind(socket: Socket, address: Address) -> Address:
    host = address.host
    if ":" not in host:
        with suppress(OSError):  # ZeroMQ binds to addresses and interfaces, not to names
            host = gethostbyname(host)
    try:
        socket.bind(str(replace(address, host=host)))
    except zmq.ZMQError as error:
        # On Windows errno has Winsock's number for a busy port, and libzmq the C library's.
        busy = error.errno == zmq.EADDRINUSE
        remedy = listening_remedy(errno.EADDRINUSE if busy else error.errno)
        raise InputError(f"cannot listen on {printable(address)}: {remedy}") from None
    port = int(socket.get_string(zmq.LAST_ENDPOINT).rpartition(":")[2])
    return replace(address, host=host, port=port)
