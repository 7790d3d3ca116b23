"""Plain ZeroMQ sockets inside asyncio: a future per wait, where zmq.asyncio has one per message."""

import asyncio
import threading
from collections.abc import Callable
from itertools import count
from typing import Any

import zmq
from zmq.utils.monitor import parse_monitor_message

from chaoslink.stream.transports.address import Address

Socket = zmq.Socket[bytes]
Context = zmq.Context[Socket]

# Plain integers: arithmetic on pyzmq's enums costs more than sending a message.
NOW = int(zmq.DONTWAIT)
NOW_AND_MORE = int(zmq.DONTWAIT | zmq.SNDMORE)
_READABLE = int(zmq.POLLIN)

# An idle connection to a peer that has vanished ends after 5 + 5 × 2 = 15 seconds.
_KEEPALIVE_IDLE, _KEEPALIVE_PROBES, _KEEPALIVE_INTERVAL = 5, 5, 2
_TERMINATE_POLL = 0.005  # seconds; adds nothing that shows to a node's exit
_monitors = count()  # in a shared context, a closed monitor's name stays taken for a moment

HANDSHAKE_FAILED = (
    zmq.EVENT_HANDSHAKE_FAILED_AUTH,
    zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL,
    zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL,
)


def open_socket(context: Context, kind: int, address: Address) -> Socket:
    socket = context.socket(kind)
    socket.linger = 0
    socket.ipv6 = ":" in address.host
    # Not ZeroMQ's heartbeats: they abort the process when a queue stays full past their timeout.
    socket.tcp_keepalive = 1
    socket.tcp_keepalive_idle = _KEEPALIVE_IDLE
    socket.tcp_keepalive_intvl = _KEEPALIVE_INTERVAL
    socket.tcp_keepalive_cnt = _KEEPALIVE_PROBES
    return socket


class SocketWaker:
    """Wakes tasks when a socket's state may have changed.

    ZeroMQ's descriptor is edge-triggered, and any call on the socket may consume the edge. So
    `wait` only straight after a call that failed with Again. Other tasks call `check`.
    """

    def __init__(self, socket: Socket, on_readable: Callable[[], None] | None = None) -> None:
        self._socket = socket
        self._on_readable = on_readable
        self._loop = asyncio.get_running_loop()
        self._waiters: set[asyncio.Future[None]] = set()
        self._descriptor = socket.fileno()
        self._loop.add_reader(self._descriptor, self.check)
        self.check()

    def check(self) -> bool:
        """Wake the waiting tasks, and say whether a message is ready."""
        readable = bool(self._socket.get(zmq.EVENTS) & _READABLE)  # type: ignore[operator]
        if readable and self._on_readable:
            self._on_readable()
        for waiter in self._waiters:
            _wake(waiter)
        return readable

    async def wait(self, seconds: float | None) -> None:
        waiter = self._loop.create_future()
        timer = None if seconds is None else self._loop.call_later(seconds, _wake, waiter)
        self._waiters.add(waiter)
        try:
            await waiter
        finally:
            self._waiters.discard(waiter)
            if timer:
                timer.cancel()

    def close(self) -> None:
        self._loop.remove_reader(self._descriptor)


def _wake(waiter: asyncio.Future[None]) -> None:
    if not waiter.done():
        waiter.set_result(None)


class SocketMonitor:
    """Calls back with each connection event and its value. ZeroMQ reports them no other way."""

    def __init__(self, socket: Socket, on_event: Callable[[int, int], None]) -> None:
        self._socket = socket
        self._on_event = on_event
        endpoint = f"inproc://events-{next(_monitors)}"
        socket.monitor(endpoint)
        self._events = socket.context.socket(zmq.PAIR)
        self._events.linger = 0
        self._events.rcvhwm = 0  # a full queue of events would block ZeroMQ's own thread
        self._events.connect(endpoint)
        self._waker = SocketWaker(self._events, self.read)

    def read(self) -> None:
        while self._events.poll(0):
            event: Any = parse_monitor_message(self._events.recv_multipart())
            self._on_event(event["event"], int(event["value"]))

    def close(self) -> None:
        self._waker.close()
        self._socket.monitor(None, 0)
        self._events.close()


async def terminate(context: Context, seconds: float | None) -> None:
    """End a context whose sockets are closed, giving up after so many seconds.

    That blocks while messages linger or a name is being looked up, so it happens in a thread
    that cannot keep the process alive.
    """
    thread = threading.Thread(target=context.term, daemon=True)
    thread.start()
    loop = asyncio.get_running_loop()
    started = loop.time()
    while thread.is_alive() and (seconds is None or loop.time() - started < seconds):  # noqa: ASYNC110
        await asyncio.sleep(_TERMINATE_POLL)
