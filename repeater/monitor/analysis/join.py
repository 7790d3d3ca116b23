"""Pairs estimates with the true signal by run and sample number, whichever arrives first.

The true signal arrives in order. So a trace waits only until the truth has passed its last
sample, until too many samples wait, or until the caller gives up on it.
"""

from bisect import bisect_right
from collections import defaultdict, deque
from collections.abc import Iterator
from math import inf, nan

import numpy as np

from chaoslink.arrays import Floats
from chaoslink.stream.protocol.frames import Block
from chaoslink.stream.protocol.telemetry import Trace
from repeater.monitor.analysis.measures import RunningStd

HELD_SAMPLES = 1 << 20
"""How far the truth may run ahead of a node, or all nodes together ahead of the truth."""
_HELD_RUNS = 4  # runs whose truth is kept: the present one, and a few from restarts or strays
_SMALL_BLOCK = 4096  # samples; smaller blocks are joined, which keeps the list of them short
_BLOCK_OVERHEAD = 16  # samples that take as much memory as the objects around an array


def _weight(samples: Floats) -> int:
    """Samples, plus the cost of the objects around them."""
    return len(samples) + _BLOCK_OVERHEAD


class Truth:
    """The latest stretch of one run's true signal, and the spread of all of it."""

    def __init__(self) -> None:
        self.spread = RunningStd()
        self.end = 0
        self.heard = -inf
        self._starts: list[int] = []
        self._blocks: list[Floats] = []
        self._held = 0

    def add(self, seq: int, y: Floats) -> None:
        if seq < self.end:
            self._forget_from(seq)
        while self._blocks and self._held - _weight(self._blocks[0]) >= HELD_SAMPLES:
            self._held -= _weight(self._blocks.pop(0))
            del self._starts[0]
        self.spread.add(y)
        if self._blocks and seq == self.end and len(self._blocks[-1]) + len(y) < _SMALL_BLOCK:
            self._blocks[-1] = np.concatenate((self._blocks[-1], y))
            self._held += len(y)
        else:
            self._starts.append(seq)
            self._blocks.append(y)
            self._held += _weight(y)
        self.end = seq + len(y)

    def _forget_from(self, seq: int) -> None:
        """Drop samples from `seq` on: they are being sent again, or were numbered too high."""
        while self._blocks and self._starts[-1] >= seq:
            self._held -= _weight(self._blocks.pop())
            del self._starts[-1]
        if self._blocks:
            kept = self._blocks[-1][: seq - self._starts[-1]]
            self._held -= len(self._blocks[-1]) - len(kept)
            self._blocks[-1] = kept
        self.end = self._starts[-1] + len(self._blocks[-1]) if self._blocks else 0

    def between(self, start: int, end: int) -> Floats | None:
        """These samples, with NaN for any that are missing; None if all are."""
        found = None
        for index in range(max(bisect_right(self._starts, start) - 1, 0), len(self._starts)):
            first, block = self._starts[index], self._blocks[index]
            if first >= end:
                break
            part = block[max(start - first, 0) : end - first]
            if len(part) == end - start:
                return part
            if len(part):
                found = np.full(end - start, nan) if found is None else found
                found[max(first - start, 0) :][: len(part)] = part
        return found


class Join:
    def __init__(self) -> None:
        self.truths: dict[str, Truth] = {}
        self.waiting_samples = 0
        self._waiting: dict[str, deque[tuple[float, Trace]]] = defaultdict(deque)

    def add_truth(self, block: Block, now: float) -> None:
        # The run heard from last goes last, so a stray run cannot push out a live one.
        truth = self.truths.pop(block.run) if block.run in self.truths else Truth()
        self.truths[block.run] = truth
        truth.add(block.seq, block.y)
        truth.heard = now
        if len(self.truths) > _HELD_RUNS:
            del self.truths[next(iter(self.truths))]

    def add_trace(self, trace: Trace, now: float) -> None:
        self._waiting[trace.node].append((now, trace))
        self.waiting_samples += _weight(trace.estimate)

    def release(self, overdue: float = -inf) -> Iterator[tuple[Trace, Floats | None]]:
        """Traces with their truth, each node's in order.

        A trace goes without its truth if neither it nor any truth of its run came after `overdue`.
        """
        for queue in self._waiting.values():
            while queue:
                added, trace = queue[0]
                end = trace.seq + len(trace.estimate)
                truth = self.truths.get(trace.run)
                complete = truth is not None and truth.end >= end
                crowded = self.waiting_samples - _weight(trace.estimate) > HELD_SAMPLES
                hopeless = max(added, truth.heard if truth else -inf) <= overdue
                if not (complete or crowded or hopeless):
                    break
                queue.popleft()
                self.waiting_samples -= _weight(trace.estimate)
                yield trace, truth.between(trace.seq, end) if truth else None
