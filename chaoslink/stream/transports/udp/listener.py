"""The listening end. It takes datagrams from any address, and sends none."""

import asyncio
import socket
from collections.abc import AsyncIterator, Sequence
from contextlib import ExitStack, asynccontextmanager, suppress
from dataclasses import replace

from chaoslink.errors import InputError, printable
from chaoslink.launch import launched
from chaoslink.stream.protocol.accounting import Account, Cause
from chaoslink.stream.transports.address import Address
from chaoslink.stream.transports.backlog import MessageBacklog
from chaoslink.stream.transports.interface import (
    DRAIN_BYTES,
    DRAIN_MESSAGES,
    Message,
    TransportSettings,
)
from chaoslink.stream.transports.notices import ConnectionLog, listening_remedy
from chaoslink.stream.transports.udp import datagrams, signing
from chaoslink.stream.transports.udp.hosts import look_up, refuse_multicast

_LONGEST_DATAGRAM = 1 << 16  # bytes: all that UDP can carry, so none is cut short
_BACKLOG = (20_000, 8 << 20)  # messages and bytes: a second at a publisher's top speed
_KERNEL_BUFFER = 4 << 20  # bytes asked for; Linux grants at most net.core.rmem_max
_READS = 256  # datagrams in one turn, so that a flood starves no other task
_FIRST_DATAGRAM = 10.0  # seconds after which a listener that has heard nothing says so


class UdpListener:
    def __init__(self, port: socket.socket, address: Address, secret: bytes | None) -> None:
        self.address = str(address)
        self.connected = True
        self.dropped = self.reconnects = 0
        self.account = Account()
        self.heard = False
        self.notices = ConnectionLog(address)
        self._port, self._secret = port, secret
        self._buffer = memoryview(bytearray(_LONGEST_DATAGRAM))
        self._backlog = MessageBacklog(*_BACKLOG)
        self._last = b""
        self._loop = asyncio.get_running_loop()
        self._waiter: asyncio.Future[None] | None = None

    async def receive(self, timeout: float | None = None) -> list[Message]:  # noqa: ASYNC109
        self._read(_READS)
        if self._backlog or timeout == 0:
            await asyncio.sleep(0)  # under a flood too, status and signals get their turn
        else:
            self._waiter = self._loop.create_future()
            timer = None if timeout is None else self._loop.call_later(timeout, self._wake)
            try:
                await self._waiter
            finally:
                if timer:
                    timer.cancel()
        return self._backlog.take(DRAIN_MESSAGES, DRAIN_BYTES)

    def on_readable(self) -> None:
        """A waiting task gets its datagram at once. Otherwise empty the kernel's small buffer."""
        self._read(1 if self._waiter and not self._waiter.done() else _READS)
        if self._backlog:
            self._wake()

    def close(self) -> None:
        self.account.drop(Cause.UNREAD, len(self._backlog))

    def _read(self, most: int) -> None:
        for _ in range(most):
            try:
                size, origin = self._port.recvfrom_into(self._buffer)
            except OSError:  # usually because there is no more
                break
            self.heard = True
            try:
                self._keep(signing.verified(bytes(self._buffer[:size]), self._secret))
            except signing.Unauthentic as error:
                self._drop(Cause.UNAUTHENTIC, str(error), f"from {origin[0]}")

    def _keep(self, payload: bytes) -> None:
        if payload == self._last and datagrams.ends_run(payload):
            return  # a publisher repeats its end marker
        self._last = payload
        if self._backlog.fill < 1:
            self._backlog.add(("signal", payload))
        else:
            self._drop(
                Cause.OVERFLOW, "datagrams come faster than this node reads; lower their rate"
            )

    def _drop(self, cause: Cause, warning: str, detail: str = "") -> None:
        self.dropped += 1
        self.account.drop(cause, logged=True)
        self.notices.warn(warning, detail)

    def _wake(self) -> None:
        if self._waiter and not self._waiter.done():
            self._waiter.set_result(None)


@asynccontextmanager
async def subscribe(
    address: Address, _topics: Sequence[str], settings: TransportSettings
) -> AsyncIterator[UdpListener]:
    secret, loop = signing.shared_secret(settings), asyncio.get_running_loop()
    with ExitStack() as stack:
        port = _bind(address, stack)
        host, number, *_ = port.getsockname()
        bound = replace(address, host=host, port=number)
        listener = UdpListener(port, bound, secret)
        if not (secret or bound.is_loopback or settings.private_network):
            listener.notices.warn(
                "anyone who can reach this port can feed the stream; "
                f"add --udp-secret-file, or set {signing.SECRET_VARIABLE}"
            )
        stack.callback(listener.close)
        loop.add_reader(port, listener.on_readable)
        stack.callback(loop.remove_reader, port)
        stack.callback(loop.call_later(_FIRST_DATAGRAM, _report_silence, listener, bound).cancel)
        yield listener


def _bind(address: Address, stack: ExitStack) -> socket.socket:
    """With no SO_REUSEADDR: a second listener would take the first one's datagrams unnoticed."""
    refuse_multicast(address)
    try:
        endpoint = look_up(address)
        port = stack.enter_context(socket.socket(endpoint.family, socket.SOCK_DGRAM))
        port.bind(endpoint.place)
    except OSError as error:
        remedy = listening_remedy(error.errno)
        raise InputError(f"cannot listen on {printable(address)}: {remedy}") from None
    with suppress(OSError):  # macOS refuses what is over its limit
        port.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _KERNEL_BUFFER)
    port.setblocking(False)
    return port


def _report_silence(listener: UdpListener, bound: Address) -> None:
    if listener.heard or launched():
        return
    remedy = (
        f", and for another machine listen on udp://*:{bound.port}" if bound.is_loopback else ""
    )
    listener.notices.warn(f"no datagram yet; check the sender's address{remedy}")
