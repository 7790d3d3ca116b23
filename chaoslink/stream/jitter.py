"""Puts frames back in order, and says which samples are lost.

A missing sample is lost once more than `buffer` frames wait behind it, or the run ends. That rule
needs no clock, so it gives the same result live and simulated. A paced stream also gives up after
`buffer_wait` with no frame in order. Frames that are in order never wait.
"""

from collections import deque
from functools import reduce
from math import inf, isfinite
from typing import NamedTuple

import numpy as np
from pydantic import Field

from chaoslink.arrays import Floats
from chaoslink.settings import Settings
from chaoslink.stream.arrivals import Arrival, arrivals, part, regather
from chaoslink.stream.frames import Batch, Block
from chaoslink.stream.gate import CONFIRM, GAP_LIMIT, REACH, Gate, Opening
from chaoslink.units import Duration

WAIT = 0.25  # seconds
LONE_GAP = 8  # frames; a single frame this far ahead may be a stray,
LONE_WAIT = 1.0  # so it waits this many seconds more
MANY = 16  # frames, from which arrays beat a loop
LONG = 4096  # samples, likewise, since the loop copies them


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

    def gate(self) -> Gate:
        return Gate(self.gap_limit, max(REACH, 2 * self.buffer))


class Stretch(NamedTuple):
    """Consecutive samples, and the frames that brought them."""

    block: Block
    frames: Batch  # in order, with `at` set to when each left the buffer; the last ends the block


class JitterBuffer:
    def __init__(self, settings: BufferSettings, default_wait: float = WAIT) -> None:
        self.gate = settings.gate()
        self.wait = default_wait if settings.buffer_wait is None else settings.buffer_wait
        self.duplicates = 0  # frames
        self.late = 0  # frames that came after their samples were counted as lost
        self._depth = settings.buffer
        self._size = 1
        self._next = 0  # every sample before this one has been released
        self._flowed = -inf  # when a frame last came in order
        self._waiting: dict[int, Arrival] = {}
        self._released: list[Arrival] = []
        self._block_start = 0
        self._missed: deque[tuple[int, int]] = deque(maxlen=4 * REACH)  # recent gaps
        self._origins: list[float] = []  # the time of sample 0, by each of the first frames
        self.origin = 0.0  # their median

    def __len__(self) -> int:
        return len(self._waiting)

    def push(self, batch: Batch) -> list[Opening | Stretch]:
        return self._order(self.gate.screen(batch))

    def poll(self, now: float) -> list[Opening | Stretch]:
        """What has waited long enough by now. At infinity that is everything."""
        items = self._order(self.gate.expire(now))
        if not self._waiting:
            return items
        while self._waiting and (due := self._due()) <= now:
            self._skip(due if due < inf else max(at for at, _ in self._waiting.values()))
        return [*items, *self._collect()]

    def next_due(self) -> float | None:
        confirmed = self.gate.next_due()
        due = min(self._due() if self._waiting else inf, inf if confirmed is None else confirmed)
        return due if due < inf else None

    def _due(self) -> float:
        at, frame = next(iter(self._waiting.values()))  # the one that has waited longest
        if frame.flat_out:
            return inf
        lone = len(self._waiting) == 1 and frame.seq - self._next > LONE_GAP * self._size
        return max(at, self._flowed) + self.wait + LONE_WAIT * lone

    def _order(self, admitted: list[Batch | Opening]) -> list[Opening | Stretch]:
        items: list[Opening | Stretch] = []
        for item in admitted:
            if isinstance(item, Opening):
                self._flush(max((at for at, _ in self._waiting.values()), default=0.0))
                items += [*self._collect(), item]
                self._next = self._block_start = item.seq
                self._size, self._origins = item.frame_size, []
                self._missed.clear()
                continue
            if len(self._origins) < CONFIRM:
                self._learn_origin(item)
            items += self._take(item)
        return items

    def _learn_origin(self, batch: Batch) -> None:
        """Times follow sample numbers from the first frames on, so one wrong `t` moves nothing."""
        first = slice(CONFIRM - len(self._origins))
        for seq, t in zip(batch.seq[first].tolist(), batch.t[first].tolist(), strict=True):
            self._origins.append(origin if isfinite(origin := t - seq * batch.dt) else 0.0)
        self.origin = sorted(self._origins, key=abs)[(len(self._origins) - 1) // 2]

    def _take(self, batch: Batch) -> list[Stretch]:
        frames = len(batch)
        if frames == 1 and not self._waiting and len(batch.y) and batch.seq.item() == self._next:
            self._next += len(batch.y)
            self._flowed = batch.at.item()
            return [self._stretch(batch)]
        worthwhile = frames >= MANY or len(batch.y) >= LONG
        if worthwhile and (stretches := self._take_ascending(batch)) is not None:
            return stretches
        for arrival in arrivals(batch):
            self._take_one(arrival)
        return self._collect()

    def _take_one(self, arrival: Arrival) -> None:
        at, frame = arrival
        if frame.end:
            if len(frame.y):
                self._take_one(Arrival(at, frame._replace(end=False)))
            self._flush(at)
            self._miss_until(frame.seq)
            self._released.append(Arrival(at, frame._replace(seq=self._next, y=frame.y[:0])))
        elif not len(frame.y):
            return
        elif frame.seq <= self._next < frame.seq + len(frame.y):
            self._release(arrival, at)
            self._drain(at)
        elif frame.seq < self._next and any(a <= frame.seq < b for a, b in reversed(self._missed)):
            self.late += 1
        elif frame.seq < self._next or frame.seq in self._waiting:
            self.duplicates += 1
        else:
            self._waiting[frame.seq] = arrival
            if len(self._waiting) > self._depth:
                self._skip(at)

    def _release(self, arrival: Arrival, now: float) -> None:
        frame = arrival.frame
        known = self._next - frame.seq
        if known >= len(frame.y):
            self.duplicates += 1
            return
        if known:
            frame = frame._replace(seq=self._next, y=frame.y[known:])
        self._released.append(Arrival(now, frame))
        self._next += len(frame.y)
        self._flowed = max(self._flowed, arrival.at)

    def _drain(self, now: float) -> None:
        while self._waiting:
            seq = self._next if self._next in self._waiting else min(self._waiting)
            if seq > self._next:
                return
            self._release(self._waiting.pop(seq), now)

    def _skip(self, now: float) -> None:
        self._miss_until(min(self._waiting))
        self._drain(now)

    def _flush(self, now: float) -> None:
        while self._waiting:
            self._skip(now)

    def _miss_until(self, seq: int) -> None:
        if seq > self._next:
            self._missed.append((self._next, seq))
            self._next = seq

    def _take_ascending(self, batch: Batch) -> list[Stretch] | None:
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
            # A frame leaves when the last gap before it is given up, `depth` frames after that gap.
            leaves = np.arange(frames)
            leaves[after_gap] += self._depth
            leaves = np.maximum.accumulate(leaves)
            ready = frames if ended else int(np.searchsorted(leaves, frames))
            at = at[np.minimum(leaves, frames - 1)]
            recent = after_gap[after_gap < ready][-REACH:]
            self._missed.extend(
                zip(starts[recent].tolist(), batch.seq[recent].tolist(), strict=True)
            )
        waiting = arrivals(part(batch, ready, frames)) if ready < frames else ()
        self._waiting = {arrival.frame.seq: arrival for arrival in waiting}
        if not ready:
            return []
        self._next, self._flowed = stops.item(ready - 1), batch.at.item(ready - 1)
        if len(after_gap):
            batch = part(batch.but(at=at), 0, ready)
        return [self._stretch(batch)]

    def _collect(self) -> list[Stretch]:
        stretches, start = [], 0
        for stop, (_, frame) in enumerate(self._released, 1):
            if frame.end or stop == len(self._released):
                stretches += [self._stretch(b) for b in regather(self._released[start:stop])]
                start = stop
        self._released = []
        return stretches

    def _stretch(self, frames: Batch) -> Stretch:
        start = self._block_start
        self._block_start = frames.seq.item(-1) + frames.count.item(-1)
        whole = self._block_start - start == len(frames.y)
        y = frames.y if whole else _spread(frames, start, self._block_start)
        t = self.origin + start * frames.dt
        return Stretch(Block(frames.run, start, t, frames.dt, y), frames)


def _spread(frames: Batch, start: int, stop: int) -> Floats:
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
