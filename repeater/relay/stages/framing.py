"""Frame: cuts the samples that go out into frames, and counts them.

Frames keep the edges of those that came in, and a gap is cut into frames of the usual size. A
frame has one source, so it is also cut where that changes. No edge depends on how arrivals were
batched, so the next link drops the same samples whether it runs live or simulated.

Four sample numbers mark how far things have got. Holdover reads them too, to know where to go on.

    limit.measured  ≤  estimation.position  ≤  next  ≤  limit.stop
    the last reading   the receiver            output   the furthest that may be predicted

`next` is ahead of the receiver only by forecasts. In a long gap both go on past `limit.stop`, and
the samples beyond it are withheld.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from chaoslink.arrays import Floats, Integers, all_finite
from chaoslink.stream.ordering.confirmation import StreamStart
from chaoslink.stream.protocol.accounting import Cause, readings_in
from chaoslink.stream.protocol.frames import Batch, Frame
from chaoslink.stream.protocol.limits import MAX_SAMPLES_WITH_SIGMA
from chaoslink.stream.protocol.telemetry import Status, Trace
from receiver.streaming.stages.estimation import Estimation
from receiver.streaming.stages.ordering import Ordering
from receiver.streaming.stages.stage import ReceiveStage
from repeater.relay.stages.filling import PREDICTED, Filled, FilledBlock, all_true, any_true


class Forecast(NamedTuple):
    """Predictions of the next samples, which are overdue."""

    y: Floats
    sigma: Floats
    frame_size: int
    at: float


class PredictionLimit:
    """Predictions stop `holdover_limit` samples after the last one that no relay predicted.

    So the limit does not add up along a chain. A frame that begins within it goes out whole.
    """

    def __init__(self, estimation: Estimation, left_to_model: bool) -> None:
        """With `left_to_model`, only the model applies it in a gap, by giving up its lock."""
        self._estimation, self._left_to_model = estimation, left_to_model
        self.measured = 0  # one past the last sample that no relay predicted

    @property
    def stop(self) -> int:
        """The first sample that is too far to predict."""
        return self.measured + self._estimation.holdover_limit

    def apply(self, frames: Batch, block: FilledBlock) -> Batch:
        """Those of the block's frames that are within the limit."""
        if not any_true(frames.predicted):
            if len(frames.y):
                self.measured = frames.seq.item(-1) + frames.count.item(-1)
            return frames
        stops = np.where(frames.predicted, self.measured, frames.seq + frames.count)
        measured = np.maximum.accumulate(stops)
        self.measured = measured.item(-1)
        if self._left_to_model and not self._estimation.refusal:
            return frames
        keep = ~frames.predicted | (frames.seq - measured < self._estimation.holdover_limit)
        keep |= block.as_received[frames.seq - block.trace.seq]
        return frames if all_true(keep) else frames.select(keep)


class Framing(ReceiveStage[Filled | Forecast, Batch | Trace]):
    """Gives the frames to publish, and each block's trace for the monitor."""

    def __init__(
        self, ordering: Ordering, estimation: Estimation, limit: PredictionLimit, gap_limit: int
    ) -> None:
        self._ordering, self._estimation, self._gap_limit = ordering, estimation, gap_limit
        self.limit = limit
        self._stream = StreamStart("", 0.0, 0, 1)
        self.next = 0  # every sample before this one is published or withheld
        self._forecast_ahead = 0  # samples that were forecast, and that no block has reached
        self._announced = False  # whether the next node has had a frame of this stream
        self._counts = {"published": 0, "predicted": 0, "withheld": 0, "holdovers": 0}
        self.passed = 0  # readings that went out, or whose estimates did

    def push(self, item: Filled | Forecast) -> Iterable[Batch | Trace]:
        if isinstance(item, FilledBlock):
            frames, traces = [], []
            if len(item.y):
                going = self._block_frames(item)
                frames, traces = self._publish(going), [item.trace_of(going)]
            if item.came.end.item(-1):
                frames += self._end_markers(item.came)
            return [*frames, *traces]
        if isinstance(item, Forecast):
            return self._publish(self._forecast_frames(item))
        if isinstance(item, Batch):  # readings that came late
            self.passed += readings_in(item.y)
            return self._publish(item.but(t=self._ordering.buffer.origin + item.seq * item.dt))
        self._open(item)
        return ()

    def status(self) -> Status:
        return {**self._counts, "lead": self.next - self._estimation.position}

    def time_of(self, seq: int) -> float:
        return self._ordering.buffer.origin + seq * self._stream.dt

    def _open(self, start: StreamStart) -> None:
        continues = start.run == self._stream.run and start.seq >= self.next - self._forecast_ahead
        if continues:
            self._counts["withheld"] += max(start.seq - self.next, 0)  # a gap too long to fill
        if not (continues and start.seq < self.next):
            self.next, self._announced = start.seq, False
        self._stream, self._forecast_ahead, self.limit.measured = start, 0, start.seq

    def _block_frames(self, block: FilledBlock) -> Batch:
        stop = block.trace.seq + len(block.y)
        frames = cut_block(block, self._stream.frame_size, self._ordering.buffer.origin)
        frames = self.limit.apply(frames, block)
        if stop <= self.next and block.source.item(-1) != PREDICTED:
            self.limit.measured = stop  # even if it came too late to go out
        self.passed += readings_in(block.came.y)
        if len(frames.y) < len(block.y):
            self._count_withheld(block, frames)
        if self._forecast_ahead:
            self._forecast_ahead = max(self._forecast_ahead - len(block.y), 0)
        self.next = max(self.next, stop)
        return frames

    def _forecast_frames(self, forecast: Forecast) -> Batch:
        if self.next == self._estimation.position:
            self._counts["holdovers"] += 1
        run, seq, dt = self._stream.run, self.next, self._stream.dt
        y, sigma, size, at = forecast
        self.next += len(y)
        self._forecast_ahead += len(y)
        whole = Frame(run, seq, self.time_of(seq), dt, y, sigma=sigma, source="predicted")
        return Batch.gather(cut_frame(whole, size), at)[0]

    def _count_withheld(self, block: FilledBlock, frames: Batch) -> None:
        """A reading whose estimate is not published is dropped: as late, if it was forecast."""
        withheld = np.ones(len(block.y), np.bool_)
        withheld[frames.numbers() - block.trace.seq] = False
        dropped = withheld & np.isfinite(block.trace.received)
        first_new = max(self.next - block.trace.seq, 0)
        self._counts["withheld"] += int(np.count_nonzero(withheld[first_new:]))
        self._ordering.account.drop(Cause.LATE, int(np.count_nonzero(dropped[:first_new])))
        self._ordering.account.drop(Cause.NO_LOCK, int(np.count_nonzero(dropped[first_new:])))
        self.passed -= int(np.count_nonzero(dropped))

    def _publish(self, frames: Batch) -> list[Batch]:
        if not len(frames.y):
            return []
        self._announced = True
        self._counts["published"] += len(frames.y)
        if any_true(frames.predicted):
            self._counts["predicted"] += int(frames.count.dot(frames.predicted))
        return [frames]

    def _end_markers(self, came: Batch) -> list[Batch]:
        """Open the run first if need be: a receiver ignores the end of an unconfirmed run."""
        run, dt, first, _ = self._stream
        marks = [(self.next, True)]
        if not self._announced:
            marks.insert(0, (max(first, self.next - self._gap_limit), False))
        markers = [
            Frame(run, seq, self.time_of(seq), dt, np.empty(0), flat_out=came.flat_out, end=end)
            for seq, end in marks
        ]
        return Batch.gather(markers, came.at.item(-1))


def cut_block(block: FilledBlock, size: int, origin: float) -> Batch:
    """`size` is the usual frame's number of samples, and `origin` the time of sample 0."""
    trace, came = block.trace, block.came
    if _keeps_its_frames(block):
        source = block.source[:1] if len(came.seq) == 1 else block.source[came.seq - trace.seq]
        return came.but(y=block.y, t=origin + came.seq * came.dt, sigma=block.sigma, source=source)
    stops = came.seq + came.count
    is_edge = np.zeros(len(block.y), np.bool_)
    for column in (block.source, block.publish, block.as_received):
        is_edge[1:] |= column[1:] != column[:-1]
    gap_starts = np.concatenate(([trace.seq], stops[:-1]))
    is_edge[_pieces(gap_starts, came.seq, min(size, MAX_SAMPLES_WITH_SIGMA)) - trace.seq] = True
    is_edge[_pieces(came.seq, stops, MAX_SAMPLES_WITH_SIGMA) - trace.seq] = True
    first = np.flatnonzero(is_edge)
    seq, source = trace.seq + first, block.source[first]
    # For each new frame, the one that brought its samples or ended their gap.
    incoming = np.searchsorted(stops, seq, side="right")
    unmarked = np.zeros(len(seq), np.bool_)
    frames = Batch(
        trace.run, trace.dt, came.flat_out, block.y, seq,
        count=np.diff(first, append=len(block.y)),
        t=origin + seq * trace.dt,
        at=came.at[incoming],
        sent=np.where(seq >= came.seq[incoming], came.sent[incoming], np.nan),
        predicted=source == PREDICTED,
        end=unmarked,
        damaged=unmarked.copy(),
        sigma=block.sigma,
        source=source,
    )  # fmt: skip
    return frames if all_true(block.publish) else frames.select(block.publish[first])


def cut_frame(whole: Frame, size: int) -> list[Frame]:
    size = min(size, MAX_SAMPLES_WITH_SIGMA)
    return [whole.part(first, first + size) for first in range(0, len(whole.y), size)]


def _keeps_its_frames(block: FilledBlock) -> bool:
    """The fast path: every sample came and goes out, no frame is too long, and none is a marker."""
    came = block.came
    short = len(came.y) <= MAX_SAMPLES_WITH_SIGMA or came.count.max() <= MAX_SAMPLES_WITH_SIGMA
    if not short or came.end.item(-1) or not all_true(block.publish):
        return False
    return all_finite(block.trace.received, block.y)


def _pieces(starts: Integers, stops: Integers, size: int) -> Integers:
    """arange(start, stop, size) for every pair, end to end."""
    counts = -((starts - stops) // size)
    index = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
    edges: Integers = np.repeat(starts, counts) + index * size
    return edges
