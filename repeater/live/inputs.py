"""From standard input, a serial port or MQTT topics into one inbox of lines."""

import asyncio
import time
from collections import deque
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from typing import NamedTuple

from chaoslink.readings.series.splitting import is_called
from chaoslink.readings.sources import feeds
from chaoslink.readings.sources.serial_address import SerialAddress
from chaoslink.readings.views.live.table import LONGEST_LINE
from chaoslink.standard_input import take_standard_input
from chaoslink.stream.protocol.accounting import Account, Cause
from chaoslink.stream.runtime.node import Node
from chaoslink.stream.transports.address import Address
from chaoslink.stream.transports.interface import TransportSettings
from chaoslink.stream.transports.topic_filters import matched
from repeater.tables.names import FILLED

_INBOX = (200_000, 32 << 20)  # messages and characters
_LONGEST_TOPIC = 1000  # characters
_LONGEST_MESSAGE = 4 * LONGEST_LINE  # bytes
_OUR_MARK = f'"{FILLED}": '.encode()


class Delivery(NamedTuple):
    """Lines that came together."""

    number: int  # in the state, if there is one
    topic: str  # what the wildcards matched
    lines: list[str]
    arrived: float  # Unix time


class Resumption(NamedTuple):
    """The source was away before the next lines."""

    seconds: float | None  # None for a broker, which may have kept the messages of that time
    has_lost_place: bool = False  # rows may have gone out that the state does not know of


class Inbox:
    def __init__(self) -> None:
        self.account = Account()
        self.items: deque[Delivery | Resumption] = deque()
        self.record: Callable[[Delivery], Delivery] = lambda delivery: delivery
        self.reconnects = 0
        self.has_ended = False
        self.descriptor = -1  # of standard input
        self._size = 0
        self._filled, self._emptied = asyncio.Event(), asyncio.Event()
        self._reading: asyncio.Task[None] | None = None

    @property
    def is_recording(self) -> bool:
        return self.descriptor >= 0 and feeds.is_recording(self.descriptor)

    def add(self, topic: str, lines: list[str]) -> None:
        if len(self.items) >= _INBOX[0] or self._size >= _INBOX[1]:
            self.account.drop(Cause.OVERFLOW)
        else:
            self.put(self.record(Delivery(0, topic, lines, time.time())))

    def put(self, item: Delivery | Resumption) -> None:
        self.items.append(item)
        self._size += _size(item)
        self._filled.set()

    def take(self) -> Delivery | Resumption:
        item = self.items.popleft()
        self._size -= _size(item)
        if not self.items:
            self._emptied.set()
        return item

    async def wait(self, seconds: float) -> None:
        """Until something is in it, or for so long. Raises what has ended the source."""
        if self._reading and self._reading.done() and not self.items:
            self._reading.result()
        if not (self.items or self.has_ended):
            self._filled.clear()
            timer = asyncio.get_running_loop().call_later(seconds, self._filled.set)
            try:
                await self._filled.wait()
            finally:
                timer.cancel()

    @asynccontextmanager
    async def reading(self, feed: feeds.Feed) -> AsyncIterator[None]:
        self._reading = asyncio.create_task(self._read(feed))
        try:
            yield
        finally:
            self._reading.cancel()

    async def _read(self, feed: feeds.Feed) -> None:
        async for arrived in feed:
            if isinstance(arrived, feeds.Reconnection):
                self.reconnects += 1
                self.put(Resumption(arrived.away))
            elif isinstance(arrived, list) and arrived:
                self.add("", arrived)
            while self.items and self.descriptor >= 0:  # a pipe's writer can be held back
                self._emptied.clear()
                await self._emptied.wait()
        self.has_ended = True
        self._filled.set()


def _size(item: Delivery | Resumption) -> int:
    return sum(map(len, item.lines)) if isinstance(item, Delivery) else 0


@asynccontextmanager
async def standard_input(node: Node, inbox: Inbox) -> AsyncIterator[None]:
    inbox.descriptor = take_standard_input()
    async with inbox.reading(feeds.standard_input(node, inbox.descriptor)):
        yield


@asynccontextmanager
async def serial_port(node: Node, inbox: Inbox, address: SerialAddress) -> AsyncIterator[None]:
    from chaoslink.readings.sources.serial_feed import port  # late: it loads pyserial

    async with port(node, address) as feed, inbox.reading(feed):
        yield


class TopicChoice(NamedTuple):
    address: Address
    series: str | None  # the only one to take, of those that the wildcards match
    output: str | None  # the topic below which rows go out, perhaps on this very broker


@asynccontextmanager
async def topics(
    node: Node, inbox: Inbox, choice: TopicChoice, transport: TransportSettings, session: str
) -> AsyncIterator[None]:
    from chaoslink.stream.transports.mqtt.topic_listener import TopicListener

    listener = TopicListener(choice.address, transport, session)
    node.include(listener.account)
    subscriptions = 0

    def on_listening() -> None:
        nonlocal subscriptions
        if not subscriptions:
            node.note("listening to %s", choice.address)
        inbox.reconnects, subscriptions = subscriptions, subscriptions + 1

    def on_message(topic: str, payload: bytes) -> None:
        name = matched(choice.address.topic, topic)
        if name is None or (choice.series and not is_called((name,), choice.series)):
            return
        if len(topic) > _LONGEST_TOPIC or len(payload) > _LONGEST_MESSAGE:
            inbox.account.drop(Cause.MALFORMED, detail="it or its topic is too long")
        elif choice.output and f"{topic}/".startswith(f"{choice.output}/") and _OUR_MARK in payload:
            inbox.account.drop(Cause.OWN_OUTPUT)
        else:
            inbox.add(name, feeds.lines_of(payload))

    async with listener.opened(on_message, on_listening, lambda: inbox.put(Resumption(None))):
        yield
