"""A node's ends: batches in and batches out, over any transport."""

import asyncio
import logging
import time
from collections.abc import Awaitable, Iterable

from chaoslink.errors import printable
from chaoslink.stream.protocol import values, wire
from chaoslink.stream.protocol.frames import Batch, Frame
from chaoslink.stream.protocol.packing import as_json
from chaoslink.stream.protocol.telemetry import Status
from chaoslink.stream.runtime.stalls import StallWatch
from chaoslink.stream.transports.interface import Publisher, Subscriber

log = logging.getLogger(__name__)

LONGEST_WAIT = 0.1  # seconds; a node notices silence within this
BURST = 200  # frames sent with no pause: a fifth of a subscriber's queue
_BURST_PAUSE = 0.001  # seconds, in which the transport's thread empties that queue


def time_left(due: float | None) -> float:
    """Seconds for which a node may wait for input, when its core next has work at `due`."""
    return LONGEST_WAIT if due is None else min(max(due - time.monotonic(), 0), LONGEST_WAIT)


class Inlet:
    """The signal from one address. A malformed frame is counted and skipped."""

    holds_back = False  # a paced source on the network waits for nobody

    def __init__(self, subscriber: Subscriber) -> None:
        self.subscriber = subscriber
        self.malformed = 0
        self._stalls = StallWatch(subscriber.address)

    async def receive(self, timeout: float | None = None) -> list[Batch]:  # noqa: ASYNC109
        """What has arrived, stamped with time.monotonic(); [] if nothing has within the timeout."""
        return Batch.gather(await self.frames(timeout), time.monotonic())

    def receive_until(self, due: float | None) -> Awaitable[list[Batch]]:
        """As `receive`, but it returns by `due`, when a core has something to do."""
        return self.receive(time_left(due))

    async def frames(self, timeout: float | None) -> list[Frame]:  # noqa: ASYNC109
        frames: list[Frame] = []
        for _, payload in await self.subscriber.receive(timeout):
            try:
                frames.append(wire.decode_frame(payload))
            except wire.Malformed as error:
                self.malformed += 1
                if self.malformed == 1:
                    cause = printable(error, 200)
                    log.warning("skipped a malformed frame (%s); more are only counted", cause)
        self._stalls.observe(frames, time.monotonic())
        return frames


class Outlet:
    """Frames to one address. A flat-out stream waits for slow subscribers; a paced one does not."""

    def __init__(self, publisher: Publisher, needs_subscriber: bool) -> None:
        self.publisher = publisher
        self._needs_subscriber = needs_subscriber

    async def send(self, batches: Iterable[Batch], stamp: bool = False, wait: bool = False) -> None:
        """A source asks for a `stamp` of the send time. `wait` holds back even a paced stream."""
        for batch in batches:
            payloads = self._encode(batch, stamp)
            lossless = wait or batch.flat_out
            if batch.flat_out and self._needs_subscriber:
                await self.publisher.anyone()
            # A backlog sent all at once would overflow the queue of even a fast subscriber.
            while len(payloads) > BURST and not lossless:
                await self.publisher.send("signal", payloads[:BURST])
                del payloads[:BURST]
                await asyncio.sleep(_BURST_PAUSE)
            await self.publisher.send("signal", payloads, wait=lossless)

    async def send_status(self, status: Status) -> None:
        await self.publisher.send("status", [wire.encode_status(status)], wait=False)

    def _encode(self, batch: Batch, stamp: bool) -> list[bytes]:
        return [wire.encode_frame(frame, stamp) for frame in batch.frames()]


class ValueOutlet(Outlet):
    """Plain values for other programs, one a message, in one of `values.FORMS`."""

    def __init__(self, publisher: Publisher, needs_subscriber: bool, form: str) -> None:
        super().__init__(publisher, needs_subscriber)
        self._form = form

    async def send(self, batches: Iterable[Batch], stamp: bool = False, wait: bool = False) -> None:
        """The end of a run waits, so that a node that exits then has delivered its last values."""
        for batch in batches:
            await super().send([batch], stamp, wait or bool(batch.end.any()))

    async def send_status(self, status: Status) -> None:
        await self.publisher.send("status", [as_json(wire.encode_status(status))], wait=False)

    def _encode(self, batch: Batch, stamp: bool) -> list[bytes]:
        return values.encode(batch, self._form)
