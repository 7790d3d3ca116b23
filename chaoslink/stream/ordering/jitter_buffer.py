"""Puts frames back in order, and says which samples are lost.

A missing sample is lost once more than `buffer` frames wait behind it, or the run ends. That rule
needs no clock, so it gives the same result live and simulated. A paced stream also gives up after
`buffer_wait` with no frame in order. Frames that are in order never wait.
"""

from collections import deque
from collections.abc import Sequence
from functools import reduce
from math import inf, isfinite
from typing import NamedTuple

import numpy as np
from pydantic import Field

from chaoslink.arrays import Floats
from chaoslink.settings import Settings
from chaoslink.stream.ordering.candidate import CONFIRMING_FRAMES
from chaoslink.stream.ordering.confirmation import (
    GAP_LIMIT,
    WINDOW_FRAMES,
    RunFilter,
    StreamStart,
)
from chaoslink.stream.protocol.accounting import Cause, readings_in
from chaoslink.stream.protocol.arrivals import Arrival, arrivals, part, regather
from chaoslink.stream.protocol.frames import Batch, Block, Frame
from chaoslink.units import Duration

WAIT = 0.25  # seconds; covers the jitter of Wi-Fi and of the Internet
SUSPECT_GAP = 8  # frames; a single frame this far ahead is more likely a stray than a burst's end
SUSPECT_WAIT = 1.0  # seconds more, at least, in which the stream can contradict such a frame
VECTOR_FRAMES = 16  # from this many frames on, arrays are quicker than a loop
VECTOR_SAMPLES = 4096  # likewise from this many samples on, since the loop copies them
_REMEMBERED_GAPS = 4 * WINDOW_FRAMES  # to tell a late frame from a copy anywhere in the window


class BufferSettings(Settings):
    buffer: int = Field(
        32, ge=0, le=1000, description="Frames that may wait behind a gap before it counts as lost."
    )
    buffer_wait: Duration | None = Field(
        None,
        description="How long a paced stream waits for a missing frame. "
        "Default: 250ms in a receiver, 30ms in a relay.",
    )
    gap_limit: int = Field(
        GAP_LIMIT,
        ge=100,
        le=10**8,
        description="The longest gap, in samples, that is filled in. A longer one is skipped.",
    )

    def run_filter(self, keep_late: bool = False) -> RunFilter:
        return RunFilter(self.gap_limit, max(WINDOW_FRAMES, 2 * self.buffer), keep_late)


class OrderedBlock(NamedTuple):
    """Consecutive samples, and the frames that brought them."""

    block: Block
    frames: Batch  # in order, with `at` set to when each left the buffer; the last ends the block


Released = StreamStart | OrderedBlock | Arrival
"""What leaves the buffer. An Arrival is a late frame or a copy, and comes only with `keep_late`."""


class JitterBuffer:
    def __init__(
        self, settings: BufferSettings, default_wait: float = WAIT, keep_late: bool = False
    ) -> None:
        """With `keep_late`, samples from before those released so far are handed on."""
        self.run_filter = settings.run_filter(keep_late)
        self.account = self.run_filter.account
        self._keep_late = keep_late
        self.wait = default_wait if settings.buffer_wait is None else settings.buffer_wait
        self.duplicates = 0  # frames
        self.late = 0  # frames that came after their samples were counted as lost
        self._depth = settings.buffer
        self._frame_size = 1
        self._first = 0  # the sample at which the stream was joined
        self._next = 0  # every sample before this one has been released
        self._last_in_order = -inf  # when a frame last came in order
        self._waiting: dict[int, Arrival] = {}
        self._released: list[Arrival] = []
        self._block_start = 0
        self._recent_gaps: deque[tuple[int, int]] = deque(maxlen=_REMEMBERED_GAPS)
        self._origins: list[float] = []  # the time of sample 0, by each of the first frames
        self.origin = 0.0  # their median

    def __len__(self) -> int:
        return len(self._waiting)

    def push(self, batch: Batch) -> list[Released]:
        return self._order(self.run_filter.screen(batch))

    def poll(self, now: float) -> list[Released]:
        """What has waited long enough by now. At infinity that is everything."""
        items = self._order(self.run_filter.expire(now))
        if not self._waiting:
            return items
        while self._waiting and (due := self._due()) <= now:
            self._give_up_gap(due if due < inf else max(at for at, _ in self._waiting.values()))
        return [*items, *self._collect()]

    def next_due(self) -> float | None:
        confirmed = self.run_filter.next_due()
        due = min(self._due() if self._waiting else inf, inf if confirmed is None else confirmed)
        return due if due < inf else None

    def _due(self) -> float:
        at, frame = next(iter(self._waiting.values()))  # the one that has waited longest
        if frame.flat_out:
            return inf
        # A slow stream needs longer to show that the frame was a stray. Where late frames are
        # kept, believing a stray costs no reading.
        pause = 0.0 if self._keep_late else self.run_filter.pauses.quiet()
        due = max(at, self._last_in_order) + self.wait
        if len(self._waiting) > 1:
            return due
        if frame.seq - self._next > SUSPECT_GAP * self._frame_size:
            return due + max(SUSPECT_WAIT, pause)
        return max(due, self._last_in_order + pause) if self._last_in_order > at else due

    def _order(self, admitted: list[Batch | StreamStart]) -> list[Released]:
        items: list[Released] = []
        for item in admitted:
            if isinstance(item, StreamStart):
                self._flush(max((at for at, _ in self._waiting.values()), default=0.0))
                items += [*self._collect(), item]
                self._first = self._next = self._block_start = item.seq
                self._frame_size, self._origins = item.frame_size, []
                self._recent_gaps.clear()
                continue
            if len(self._origins) < CONFIRMING_FRAMES:
                self._learn_origin(item)
            items += self._take(item)
        return items

    def _learn_origin(self, batch: Batch) -> None:
        """Take the time of sample 0 as the median of the first frames, in case one `t` is wrong."""
        first = slice(CONFIRMING_FRAMES - len(self._origins))
        for seq, t in zip(batch.seq[first].tolist(), batch.t[first].tolist(), strict=True):
            self._origins.append(origin if isfinite(origin := t - seq * batch.dt) else 0.0)
        self.origin = sorted(self._origins, key=abs)[(len(self._origins) - 1) // 2]

    def _take(self, batch: Batch) -> Sequence[Released]:
        frames = len(batch)
        if frames == 1 and not self._waiting and len(batch.y) and batch.seq.item() == self._next:
            self._next += len(batch.y)
            self._last_in_order = batch.at.item()
            return [self._block(batch)]
        worthwhile = frames >= VECTOR_FRAMES or len(batch.y) >= VECTOR_SAMPLES
        if worthwhile and (blocks := self._take_ascending(batch)) is not None:
            return blocks
        items: list[Released] = []
        for arrival in arrivals(batch):
            at, frame = arrival
            if frame.seq < self._next and len(frame.y):
                old = frame.part(0, self._next - frame.seq).but(end=False)
                if self._keep_late:
                    items += [*self._collect(), Arrival(at, old)]
                else:
                    self._drop(old, Cause.LATE if self._was_lost(old.seq) else Cause.COPY)
            self._take_one(arrival)
        return [*items, *self._collect()]

    def _take_one(self, arrival: Arrival) -> None:
        at, frame = arrival
        if frame.end:
            if len(frame.y):
                self._take_one(Arrival(at, frame.but(end=False)))
            self._flush(at)
            self._lose_until(frame.seq)
            self._released.append(Arrival(at, frame.but(seq=self._next, y=frame.y[:0], sigma=None)))
        elif not len(frame.y):
            return
        elif frame.seq <= self._next < frame.seq + len(frame.y):
            self._release(arrival, at)
            self._drain(at)
        elif frame.seq < self._next and self._was_lost(frame.seq):
            self.late += 1
        elif frame.seq < self._next:
            self.duplicates += 1
        elif held := self._waiting.get(frame.seq):
            self.duplicates += 1
            better, copy = sorted((held.frame, frame), key=_worth, reverse=True)
            self._waiting[frame.seq] = Arrival(held.at, better)
            self._drop(copy, Cause.COPY)
        else:
            self._waiting[frame.seq] = arrival
            if len(self._waiting) > self._depth:
                self._give_up_gap(at)

    def _was_lost(self, seq: int) -> bool:
        in_gap = any(start <= seq < stop for start, stop in reversed(self._recent_gaps))
        return in_gap or seq < self._first

    def _drop(self, frame: Frame, cause: Cause) -> None:
        self.account.drop(cause, readings_in(frame.y))

    def _release(self, arrival: Arrival, now: float) -> None:
        frame = arrival.frame
        overlap = self._next - frame.seq
        if overlap >= len(frame.y):
            self.duplicates += 1
            return
        if overlap:
            frame = frame.part(overlap)
        self._released.append(Arrival(now, frame))
        self._next += len(frame.y)
        self._last_in_order = max(self._last_in_order, arrival.at)

    def _drain(self, now: float) -> None:
        while self._waiting:
            seq = self._next if self._next in self._waiting else min(self._waiting)
            if seq > self._next:
                return
            arrival = self._waiting.pop(seq)
            if seq < self._next:
                self._drop(arrival.frame.part(0, self._next - seq), Cause.COPY)
            self._release(arrival, now)

    def _give_up_gap(self, now: float) -> None:
        self._lose_until(min(self._waiting))
        self._drain(now)

    def _flush(self, now: float) -> None:
        while self._waiting:
            self._give_up_gap(now)

    def _lose_until(self, seq: int) -> None:
        if seq > self._next:
            self._recent_gaps.append((self._next, seq))
            self._next = seq

    def _take_ascending(self, batch: Batch) -> list[OrderedBlock] | None:
        """`_take_one` for every frame at once, if they are in order but for gaps."""
        held = len(self._waiting)
        if batch.end[:-1].any() or not batch.count[:-1].all():
            return None
        if held:
            batch = reduce(Batch.join, [*regather(list(self._waiting.values())), batch])
        stops = batch.seq + batch.count
        starts = np.concatenate(([self._next], stops[:-1]))
        gaps = batch.seq - starts
        ended, frames = batch.end.item(-1), len(batch)
        if gaps.min() < 0 or ended == bool(batch.count[-1]):
            return None
        after_gap = np.flatnonzero(gaps)
        ready, at = frames, batch.at
        if len(after_gap):
            # A gap is given up `depth` frames later, and the frames behind it leave then.
            leaves = np.arange(frames)
            leaves[after_gap] += self._depth
            leaves = np.maximum.accumulate(leaves)
            ready = frames if ended else int(np.searchsorted(leaves, frames))
            at = at[np.minimum(leaves, frames - 1)]
            recent = after_gap[after_gap < ready][-WINDOW_FRAMES:]
            self._recent_gaps.extend(
                zip(starts[recent].tolist(), batch.seq[recent].tolist(), strict=True)
            )
        waiting = arrivals(part(batch, ready, frames)) if ready < frames else ()
        self._waiting = {arrival.frame.seq: arrival for arrival in waiting}
        if not ready:
            return []
        self._next, self._last_in_order = stops.item(ready - 1), batch.at.item(ready - 1)
        if len(after_gap):
            batch = part(batch.but(at=at), 0, ready)
        return [self._block(batch)]

    def _collect(self) -> list[OrderedBlock]:
        blocks, start = [], 0
        for stop, (_, frame) in enumerate(self._released, 1):
            if frame.end or stop == len(self._released):
                blocks += [self._block(b) for b in regather(self._released[start:stop])]
                start = stop
        self._released = []
        return blocks

    def _block(self, frames: Batch) -> OrderedBlock:
        start = self._block_start
        self._block_start = frames.seq.item(-1) + frames.count.item(-1)
        whole = self._block_start - start == len(frames.y)
        y = frames.y if whole else _with_gaps(frames, start, self._block_start)
        t = self.origin + start * frames.dt
        return OrderedBlock(Block(frames.run, start, t, frames.dt, y), frames)


def _worth(frame: Frame) -> tuple[bool, int]:
    """Of two frames with one `seq`, readings beat predictions, and more samples beat fewer."""
    return not frame.predicted, readings_in(frame.y)


def _with_gaps(frames: Batch, start: int, stop: int) -> Floats:
    """The samples from start to stop, with NaN where no frame brought one."""
    y = np.full(stop - start, np.nan)
    offsets = frames.seq - start
    size = frames.count.item(0)
    if size:
        # Frames of one size on one grid move as whole rows, which is several times as fast.
        rows = len(frames.y) // size
        slots, remainders = np.divmod(offsets[:rows], size)
        even = rows * size == len(frames.y) and (frames.count[:rows] == size).all()
        if even and not remainders.any():
            row = np.dtype((np.void, size * y.itemsize))
            y[: len(y) // size * size].view(row)[slots] = np.ascontiguousarray(frames.y).view(row)
            return y
    y[frames.numbers() - start] = frames.y
    return y
