"""Frames on their way: in with the time at which each is due, out in order of that time."""

import heapq
from functools import reduce
from itertools import count, groupby

import numpy as np

from chaoslink.stream.protocol.frames import Batch


class DelayLine:
    """Frames that are due at the same time leave in the order in which they came."""

    def __init__(self) -> None:
        self._heap: list[tuple[float, int, Batch]] = []  # first due, arrival, sorted frames
        self._arrivals = count()
        self.samples = 0

    def add(self, batch: Batch) -> None:
        batch = _in_order(batch)
        self.samples += len(batch.y)
        heapq.heappush(self._heap, (batch.at.item(0), next(self._arrivals), batch))

    def next_due(self) -> float | None:
        return self._heap[0][0] if self._heap else None

    def take(self, now: float) -> list[Batch]:
        due = []
        while self._heap and self._heap[0][0] <= now:
            _, arrival, batch = heapq.heappop(self._heap)
            if batch.at.item(-1) > now:
                rest, batch = batch.select(batch.at > now), batch.select(batch.at <= now)
                heapq.heappush(self._heap, (rest.at.item(0), arrival, rest))
            self.samples -= len(batch.y)
            due.append((arrival, batch))
        if len(due) < 2:
            return [batch for _, batch in due]
        runs = groupby((batch for _, batch in sorted(due)), lambda b: (b.run, b.dt, b.flat_out))
        return [_merge(list(batches)) for _, batches in runs]


def _merge(batches: list[Batch]) -> Batch:
    return batches[0] if len(batches) == 1 else _in_order(reduce(Batch.join, batches))


def _in_order(batch: Batch) -> Batch:
    if len(batch) == 1 or (batch.at[1:] >= batch.at[:-1]).all():
        return batch
    return batch.select(np.argsort(batch.at, kind="stable"))
