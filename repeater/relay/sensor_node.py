"""The relay as a node that reads a live sensor itself: one process from readings to values."""

import asyncio
import logging
import time
from collections import deque
from collections.abc import AsyncIterator, Awaitable
from contextlib import closing, suppress
from math import exp, inf
from typing import TypeVar

from chaoslink.readings.sources.settings import SensorSettings
from chaoslink.stream.protocol.frames import Batch
from chaoslink.stream.protocol.telemetry import Status
from chaoslink.stream.runtime.node import Node
from chaoslink.stream.runtime.ports import time_left
from chaoslink.stream.transports.address import STANDARD_OUTPUT
from receiver.settings import ReceiverSettings
from receiver.streaming.inlet import STARTUP_FRAMES, STARTUP_SAMPLES, TURN_SAMPLES
from receiver.streaming.model_saver import ModelSaver
from repeater.relay.node import announce, pass_on, prepared
from repeater.relay.settings import RelaySettings
from sender.sensor_stream import BACKLOG, SensorStream, is_file, sensor_dt
from sender.settings import SenderSettings

log = logging.getLogger(__name__)
T = TypeVar("T")

_RECENT = 0.5  # seconds; BACKLOG samples within this mean a piped recording, or a fast sensor
_ENOUGH_TO_LEARN = 50_000  # samples, after which more training would not improve a model


class SensorInlet:
    """A task of its own reads the sensor, whatever the relay is doing."""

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
        self.outruns_training = crowded and self._queue[0].seq.item(0) < _ENOUGH_TO_LEARN
        batches: list[Batch] = []
        floor, now = self._queued - TURN_SAMPLES, time.monotonic()
        while self._queue and self._queued > floor and len(batches) < BACKLOG:
            batches.append(self._queue.popleft())
            batches[-1].at[:] = now
            self._queued -= len(batches[-1].y)
        self._emptied.set()
        self.holds_back = self._stream.piped and (crowded or batches[-1].end.item(-1))
        return batches


async def repeat_sensor(
    node: Node, sensor: SensorSettings, dt: float | None, pace: SenderSettings, to: str,
    settings: ReceiverSettings, relay: RelaySettings,
) -> None:  # fmt: skip
    saver = ModelSaver(settings.save_model)
    has_model = "system" in settings.model_fields_set
    dt = sensor_dt(dt, settings.system if has_model else None, settings.start_from)
    from_file = is_file(sensor)
    if from_file and to == STANDARD_OUTPUT and "rate" not in pace.model_fields_set:
        pace = pace.model_copy(update={"rate": inf})  # from file to file, nobody wants to wait
    # As NaN a gap is known for certain, where a jump in seq would have to be confirmed.
    stream = SensorStream(sensor, dt, pace, longest_nan_gap=relay.gap_limit)
    stream.refuse_loop(to)
    outlet = await node.publish(to, pace.flat_out)
    node.bound()
    async with stream.opened(node) as batches:
        with closing(SensorInlet(stream, batches)) as inlet:
            preparing = prepared(node, settings, relay)
            core = await (preparing if from_file else inlet.buffer_during(preparing))
            await announce(node, inlet, core, settings, relay)
            if not has_model and not relay.forward:
                log.warning(
                    "with no --system the sensor is taken for %s; if you have no equations, "
                    "use repeater fill, or give --system learn to put one signal on the wire",
                    settings.system,
                )  # fmt: skip
            address = outlet.publisher.address
            node.note(
                "ready; relaying the sensor to %s%s", address, f", with dt {dt:g}" if dt else ""
            )
            await node.wait_for_peers(timeout=None if stream.piped else 0)
            await pass_on(node, inlet, outlet, core, saver)
            await inlet.finish()
