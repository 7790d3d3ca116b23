"""The input of a receiver or relay node, watched for silence and lag."""

import asyncio
import logging
import time
from collections import deque
from collections.abc import Awaitable
from itertools import chain, pairwise
from math import inf
from typing import TypeVar

import numpy as np

from chaoslink.stream.ordering.pauses import Pauses
from chaoslink.stream.protocol.arrivals import part
from chaoslink.stream.protocol.frames import Batch, Frame
from chaoslink.stream.protocol.telemetry import Status
from chaoslink.stream.runtime.ports import Inlet
from chaoslink.stream.transports.interface import Subscriber

log = logging.getLogger(__name__)
T = TypeVar("T")

SILENCE = 2.0  # seconds; longer than any pause of a healthy network. A slow source gets more.
LAG = 1.0  # seconds above the least lag seen, which takes out any offset between two clocks
CAUGHT_UP = 0.2  # seconds, likewise; well under LAG, so that the warning does not flicker
LAG_WARNING_INTERVAL = 2.0  # seconds between warnings of lag, which one wrong send time can set off
STALL = 2.0  # seconds for which the process did not run: more than any scheduler causes
# Samples, lost ones too, that one turn of a node's loop may have to work through.
TURN_SAMPLES = 100_000
STARTUP_FRAMES, STARTUP_SAMPLES = 100_000, 2_000_000  # kept while the node compiles; some 50 MB
_STARTUP_POLL = 0.01  # seconds; the transport's queues hold far longer than this


class WatchedInlet(Inlet):
    def __init__(self, subscriber: Subscriber) -> None:
        super().__init__(subscriber)
        self.flat_out = False
        self.outruns_training = False  # a paced stream on the network is never held up
        self._backlog: deque[Batch] = deque()
        self._last_arrival = self._last_turn = time.monotonic()
        self.pauses = Pauses()  # of all arrivals, whatever their run
        self._silent = self._behind = self._ended = self._started = False
        self._lag: float | None = None
        self._least_lag, self._most_lag = inf, 0.0
        self._warned = -inf
        self._run = ""

    async def buffer_during(self, work: Awaitable[T]) -> T:
        """Keep what arrives during slow work, which the transport's short queues would drop."""
        task = asyncio.ensure_future(work)
        frames: list[Frame] = []
        samples = 0
        try:
            while not task.done() and len(frames) < STARTUP_FRAMES and samples < STARTUP_SAMPLES:
                arrived = await self.frames(0)
                frames += arrived
                samples += sum(len(frame.y) for frame in arrived)
                if frames and frames[-1].flat_out:
                    break  # its source waits for us
                if not arrived:
                    await asyncio.wait([task], timeout=_STARTUP_POLL)
            result = await task
        finally:
            task.cancel()
        self._last_arrival = self._last_turn = time.monotonic()
        if batches := Batch.gather(frames, self._last_arrival):
            self._notice_arrival(self._last_arrival, batches[-1], stalled=False)
            self._backlog.extend(chain.from_iterable(map(_split_by_span, batches)))
        return result

    async def receive(self, timeout: float | None = None) -> list[Batch]:  # noqa: ASYNC109
        if self._backlog:
            await asyncio.sleep(0)  # status and signals get their turn
            batch = self._backlog.popleft()
            batch.at[:] = self._last_turn = time.monotonic()
            return [batch]
        batches = await super().receive(timeout)
        now = time.monotonic()
        stalled, self._last_turn = now - self._last_turn - (timeout or 0), now
        if not batches:
            self._notice_silence(now)
            return batches
        self._notice_arrival(now, batches[-1], stalled > STALL)
        self._backlog.extend(chain.from_iterable(map(_split_by_span, batches)))
        return [self._backlog.popleft()]

    def status(self) -> Status:
        status: Status = {"silent": time.monotonic() - self._last_arrival}
        if self._lag is not None:
            status |= {"lag": self._lag, "most_lag": self._most_lag}
        return status

    def _notice_silence(self, now: float) -> None:
        if self._silent or self._ended or now - self._last_arrival < self.pauses.quiet(SILENCE):
            return
        self._silent = True
        if self._started:
            address = self.subscriber.address
            log.warning("silence: no signal from %s for %.0f s", address, now - self._last_arrival)

    def _notice_arrival(self, now: float, batch: Batch, stalled: bool) -> None:
        pause = now - self._last_arrival
        if self._silent and self._started:
            log.info("the signal is back after %.1f s", pause)
        self.pauses.observe(now)
        self._last_arrival, self._silent, self._started = now, False, True
        self._ended, self.flat_out = batch.end.item(-1), batch.flat_out
        if batch.flat_out:
            return
        lag = time.time() - batch.sent.item(0)
        if lag == lag:  # the source says when it sent
            self._notice_lag(lag, batch.run)
        elif stalled:
            log.warning("lag: this node stood still for %.1f s; catching up", pause)

    def _notice_lag(self, lag: float, run: str) -> None:
        if run != self._run:
            self._run, self._least_lag = run, inf
        self._lag, self._least_lag = lag, min(self._least_lag, lag)
        self._most_lag = max(self._most_lag, lag)
        excess = lag - self._least_lag
        if (
            excess > LAG
            and not self._behind
            and self._last_arrival - self._warned > LAG_WARNING_INTERVAL
        ):
            self._behind, self._warned = True, self._last_arrival
            log.warning("lag: %.1f s behind the source; catching up", excess)
        elif excess < CAUGHT_UP and self._behind:
            self._behind = False
            log.info("caught up with the source")


def _split_by_span(batch: Batch) -> list[Batch]:
    """Frames that lie far apart stand for many samples, so they are handed over in parts."""
    if len(batch) == 1 or batch.seq.max() - batch.seq.min() < TURN_SAMPLES:
        return [batch]
    turn = np.cumsum(np.minimum(np.abs(np.diff(batch.seq)), TURN_SAMPLES)) // TURN_SAMPLES
    edges = [0, *(1 + np.flatnonzero(np.diff(turn, prepend=0))).tolist(), len(batch)]
    return [part(batch, start, stop) for start, stop in pairwise(edges)]
