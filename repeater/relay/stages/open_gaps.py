"""A frame may end in lost samples. They wait here until a reading ends their gap.

No reading ever waits. What goes on is the same as if those samples had had no frame.
"""

from collections.abc import Iterable
from math import inf

import numpy as np

from chaoslink.arrays import all_finite
from chaoslink.stream.ordering.confirmation import StreamStart
from chaoslink.stream.protocol.frames import Batch
from chaoslink.stream.protocol.telemetry import Trace
from receiver.streaming.stages.estimation import Estimated, TracedBlock
from receiver.streaming.stages.stage import TimedStage


class OpenGapHolding(TimedStage[Estimated, Estimated]):
    def __init__(self, most: int) -> None:
        """More samples than `most` go on with their gap still open."""
        self._most = most
        self._held: list[Trace] = []
        self._count = 0  # of their samples
        self._latest: Batch | None = None  # the frames that brought the last of them

    def push(self, item: Estimated) -> Iterable[Estimated]:
        if not isinstance(item, TracedBlock):
            return [*self.poll(inf), item] if isinstance(item, StreamStart) else [item]
        trace, came = item
        if all_finite(came.y, came.y):
            return [TracedBlock(self._after_held(trace), came)]
        frames, closed = _without_lost_ends(came), []
        if len(frames):
            stop = frames.stop - trace.seq
            closed = [TracedBlock(self._after_held(trace.part(0, stop)), frames)]
            trace = trace.part(stop)
        if len(trace.received):
            self._held.append(trace)
            self._count, self._latest = self._count + len(trace.received), came
        return [*closed, *self.poll(inf)] if self._count > self._most else closed

    def poll(self, now: float) -> Iterable[Estimated]:
        if now < inf or not (self._held and self._latest):
            return ()
        trace = self._after_held(self._held.pop())
        # A block must end with a frame, so the last sample gets one.
        last = self._latest.take(slice(-1, None), slice(-1, None))
        seq = np.array([trace.seq + len(trace.received) - 1])
        return [TracedBlock(trace, last.but(seq=seq, count=np.ones(1, np.int64)))]

    def next_due(self) -> None:
        return None

    def _after_held(self, trace: Trace) -> Trace:
        held, self._held, self._count = self._held, [], 0
        return Trace.joined([*held, trace])


def _without_lost_ends(frames: Batch) -> Batch:
    """Each frame up to its last reading. One that ends the run stays whole."""
    stops = frames.count.cumsum()
    starts, readings = stops - frames.count, np.append(-1, np.flatnonzero(~np.isnan(frames.y)))
    last_readings = readings[readings.searchsorted(stops) - 1]
    counts = np.where(frames.end, frames.count, np.maximum(last_readings + 1 - starts, 0))
    is_kept = np.arange(len(frames.y)) < np.repeat(starts + counts, frames.count)
    return frames.but(count=counts).take((counts > 0) | frames.end, is_kept)
