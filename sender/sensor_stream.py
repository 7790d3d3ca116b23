"""A live sensor as a stream of frames, for a sender to publish or a relay to take in."""

import asyncio
import logging
import os
import stat
import time
from collections.abc import AsyncIterator, Iterator, Sequence
from contextlib import AsyncExitStack, asynccontextmanager
from itertools import groupby
from math import nan
from operator import attrgetter
from pathlib import Path

import numpy as np

from chaoslink.dynamics.system import load_system
from chaoslink.errors import InputError
from chaoslink.learned import is_learned, learned_dt
from chaoslink.readings.sources import feeds
from chaoslink.readings.sources.serial_address import is_serial, parse_serial
from chaoslink.readings.sources.settings import STANDARD_INPUT, SensorSettings
from chaoslink.readings.views.first_lines import PAUSE
from chaoslink.readings.views.numbering import Segment
from chaoslink.readings.views.sensor import Sensor
from chaoslink.stream.protocol.frames import SOURCE_NAMES, Batch
from chaoslink.stream.protocol.limits import MAX_SEQ
from chaoslink.stream.protocol.telemetry import Status
from chaoslink.stream.runtime.endpoints import feeds_itself
from chaoslink.stream.runtime.node import Node
from sender.core import Framer
from sender.node import new_run
from sender.settings import SenderSettings

log = logging.getLogger(__name__)

DEFAULT_DT = 0.01  # stream time, where nothing states one: the default system's
BACKLOG = 1000  # samples at once, which only a file in a pipe delivers
_SHORTEST_SPAN = 0.5  # seconds of readings that show how fast they come


def sensor_dt(
    given: float | None, system: str | None, start_from: Path | None = None
) -> float | None:
    """The time between readings: --dt, or else the model's. `system` is None unless given."""
    if given is None and start_from is not None and start_from.exists():
        return learned_dt(start_from)
    if given is None and system is not None:
        return learned_dt(system) if is_learned(system) else load_system(system).dt
    return given


def is_file(sensor: SensorSettings) -> bool:
    return sensor.sensor == STANDARD_INPUT and stat.S_ISREG(os.fstat(0).st_mode)


class SensorStream:
    def __init__(
        self,
        sensor: SensorSettings,
        dt: float | None,
        settings: SenderSettings,
        longest_nan_gap: int,
    ) -> None:
        """A gap of up to `longest_nan_gap` samples goes out as NaN, a longer one as a jump."""
        self._source = str(sensor.sensor)
        self._awaits_dt = dt is None
        sensor = SensorSettings.parse(settings.for_reading() | sensor.dump())
        self.piped = self._source == STANDARD_INPUT
        rate_given = "rate" in settings.model_fields_set
        self._paced = (rate_given or is_file(sensor)) and not settings.flat_out
        self._wall_dt = 1 / settings.true_rate if self._paced else dt or DEFAULT_DT
        self._sensor = Sensor(sensor, dt, self._wall_dt)
        self.account = self._sensor.account
        self.framer = Framer(dt or DEFAULT_DT, settings, new_run())
        self._longest_nan_gap = longest_nan_gap
        self._reconnects = self._connected_at = 0  # and the first sample since the last one

    def status(self) -> Status:
        status = {"lost": self._sensor.lost, "skipped": self._sensor.skipped}
        if is_serial(self._source):
            status["reconnects"] = self._reconnects
        return self.framer.status() | status

    def refuse_loop(self, to: str) -> None:
        if not (self.piped or is_serial(self._source)) and feeds_itself(self._source, to):
            raise InputError("--sensor and --to are the same topic; give --to another")

    @asynccontextmanager
    async def opened(self, node: Node) -> AsyncIterator[AsyncIterator[Batch]]:
        """The frames, as they fall due. Only standard input or a duration ever ends them."""
        node.include(self.account)
        async with AsyncExitStack() as stack:
            stack.callback(self._sensor.finish)  # after a stop, so that what it holds is counted
            if self.piped:
                feed = await stack.enter_async_context(feeds.piped(node))
            elif is_serial(self._source):
                from chaoslink.readings.sources.serial_feed import port  # late: it loads pyserial

                feed = await stack.enter_async_context(port(node, parse_serial(self._source)))
            else:
                feed = await stack.enter_async_context(feeds.topic(node, self._source))
            batches = self._batches(feed)
            yield _when_due(batches) if self._paced and self.piped else batches

    async def _batches(self, feed: feeds.Feed) -> AsyncIterator[Batch]:
        sensor = self._sensor
        async for arrived in _with_pauses(feed, sensor):
            if isinstance(arrived, feeds.Reconnection):
                self._reconnect(arrived)
                continue
            if isinstance(arrived, feeds.Disconnection):
                segments = sensor.disconnected()
            else:
                segments = sensor.take_all(arrived, time.monotonic())
            for batch in self._framed(segments):
                yield batch
            if self.framer.ended:
                return
        for batch in self._framed(sensor.finish()):
            yield batch
        if not self.framer.ended:
            yield self.framer.cut(np.empty(0), last=True)
        if not sensor.readings:
            last = (
                f"; the last line was {sensor.trouble}" if sensor.trouble else "; check the sensor"
            )
            raise InputError(f"standard input ended without one reading{last}")

    def _reconnect(self, times: feeds.Reconnection) -> None:
        """The pace that was seen comes first, since dt may be in a model's units."""
        steps = self.framer.samples - self._connected_at - 1
        if steps > 0 and times.active >= _SHORTEST_SPAN:
            self._wall_dt = times.active / steps
        missing = max(round(min(times.away / self._wall_dt, MAX_SEQ >> 20)) - 1, 0)
        self._sensor.reconnected(missing)
        self._reconnects, self._connected_at = self._reconnects + 1, -1

    def _settle_dt(self) -> None:
        """Before the first frame, when the readings have shown what they can."""
        self._awaits_dt = False
        if (dt := self._sensor.dt) is None:
            log.warning(
                "nothing says how far apart the sensor's readings are, so dt is taken as %g; "
                "give --dt", DEFAULT_DT,
            )  # fmt: skip
        else:
            log.warning("the sensor's times show a dt of %g; --dt overrides that", dt)
            self.framer = Framer(dt, self.framer.settings, self.framer.run)
            self._wall_dt = self._wall_dt if self._paced else dt

    def _framed(self, segments: Sequence[Segment]) -> Iterator[Batch]:
        """All that has come goes out at once: a slow sensor must not wait for a frame to fill."""
        if segments and self._awaits_dt:
            self._settle_dt()
        for number, segment in self._sensor.take_late() if not self.framer.ended else ():
            batch = self.framer.frames(number, np.array(segment.samples))
            yield _marked(batch, segment.sigma or [], segment.source)
        if segments and self._connected_at < 0:
            self._connected_at = self.framer.samples + segments[0].missing
        for source, alike in groupby(segments, attrgetter("source")):
            samples: list[float] = []
            sigma: list[float] = []
            for segment in alike:
                missing = segment.missing
                if missing > self._longest_nan_gap:
                    yield from self._cut(samples, sigma, source)
                    self.framer.skip(missing)
                    samples, sigma, missing = [], [], 0
                samples += [nan] * missing + segment.samples
                if source:
                    sigma += [nan] * missing + (segment.sigma or [nan] * len(segment.samples))
            yield from self._cut(samples, sigma, source)

    def _cut(self, samples: list[float], sigma: list[float], source: str | None) -> Iterator[Batch]:
        if samples and not self.framer.ended:
            yield _marked(self.framer.cut(np.array(samples)), sigma, source)


async def _with_pauses(feed: feeds.Feed, sensor: Sensor) -> feeds.Feed:
    """Gives an empty list after each pause, while the sensor holds its first readings."""
    while sensor.is_waiting or not sensor.readings:
        coming = asyncio.ensure_future(anext(feed, None))
        try:
            while not (await asyncio.wait([coming], timeout=PAUSE))[0]:
                if sensor.is_waiting:
                    yield []
        finally:
            coming.cancel()
        if (arrived := coming.result()) is None:
            return
        yield arrived
    async for arrived in feed:
        yield arrived


def _marked(batch: Batch, sigma: list[float], source: str | None) -> Batch:
    if source:
        batch.sigma = np.array(sigma[: len(batch.y)])
        batch.source = np.full(len(batch), SOURCE_NAMES.index(source), np.uint8)
        batch.predicted = np.full(len(batch), source == "predicted")
    return batch


async def _when_due(batches: AsyncIterator[Batch]) -> AsyncIterator[Batch]:
    began = time.monotonic()
    async for waiting in batches:
        while len(waiting):
            await asyncio.sleep(began + waiting.at.item(0) - time.monotonic())
            due = waiting.at <= max(time.monotonic() - began, waiting.at.item(0))
            yield waiting.select(due)
            waiting = waiting.select(~due)
