"""A live sensor as a relay's input. A task of its own reads it, whatever the relay is doing."""

import asyncio
import time
from collections import deque
from collections.abc import AsyncIterator, Awaitable
from contextlib import suppress
from math import exp
from typing import TypeVar

from chaoslink.stream.protocol.frames import Batch
from chaoslink.stream.protocol.telemetry import Status
from chaoslink.stream.runtime.ports import time_left
from receiver.streaming.inlet import STARTUP_FRAMES, STARTUP_SAMPLES, TURN_SAMPLES
from sender.live.stream import BACKLOG, SensorStream

T = TypeVar("T")

_RECENT = 0.5  # seconds; BACKLOG samples within this are a recording poured in, or a fast sensor
_OPENING = 50_000  # samples, after which a model is as good as more training would make it


class SensorInlet:
    def __init__(self, stream: SensorStream, batches: AsyncIterator[Batch]) -> None:
        self.flat_out = stream.framer.settings.flat_out
        self.holds_back = False
        # The stream's start comes so fast that it would be over before anything was learned.
        self.outruns_training = False
        self._stream, self._batches = stream, batches
        self._queue: deque[Batch] = deque()
        self._queued = 0  # samples
        self._recent = 0.0  # samples, fading over _RECENT
        self._last_arrival = time.monotonic()
        self._filled, self._emptied = asyncio.Event(), asyncio.Event()
        self._reading: asyncio.Task[None] | None = None

    async def buffer_during(self, work: Awaitable[T]) -> T:
        self._start()
        return await work

    async def receive_until(self, due: float | None) -> list[Batch]:
        reading = self._start()
        if self._queue:
            await asyncio.sleep(0)  # status and signals get their turn
        else:
            if reading.done():
                reading.result()
            self._filled.clear()
            with suppress(TimeoutError):
                async with asyncio.timeout(time_left(due)):
                    await self._filled.wait()
        return self._take() if self._queue else []

    def status(self) -> Status:
        sensor = self._stream.status()
        status: Status = {"silent": time.monotonic() - self._last_arrival}
        status["malformed"] = sensor["skipped"]
        return status | {key: sensor[key] for key in ("reconnects",) if key in sensor}

    async def finish(self) -> None:
        """After the run's end: raises if the sensor gave no reading at all."""
        await self._start()

    def close(self) -> None:
        if self._reading:
            self._reading.cancel()

    def _start(self) -> asyncio.Task[None]:
        self._reading = self._reading or asyncio.create_task(self._read())
        return self._reading

    async def _read(self) -> None:
        async for batch in self._batches:
            now = time.monotonic()
            self._recent = self._recent * exp((self._last_arrival - now) / _RECENT) + len(batch.y)
            self._last_arrival, batch.sent[:] = now, time.time()
            self._queue.append(batch)
            self._queued += len(batch.y)
            self._filled.set()
            while self._queued > STARTUP_SAMPLES or len(self._queue) > STARTUP_FRAMES:
                self._emptied.clear()
                await self._emptied.wait()

    def _take(self) -> list[Batch]:
        crowded = max(self._queued, self._recent) >= BACKLOG
        self.outruns_training = crowded and self._queue[0].seq.item(0) < _OPENING
        batches: list[Batch] = []
        floor, now = self._queued - TURN_SAMPLES, time.monotonic()
        while self._queue and self._queued > floor and len(batches) < BACKLOG:
            batches.append(self._queue.popleft())
            batches[-1].at[:] = now
            self._queued -= len(batches[-1].y)
        self._emptied.set()
        self.holds_back = self._stream.piped and (crowded or batches[-1].end.item(-1))
        return batches
