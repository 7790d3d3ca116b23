"""Batches taken apart and put together again, for frames that need a decision each."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from chaoslink.stream.protocol.frames import Batch, Frame


class Arrival(NamedTuple):
    at: float
    frame: Frame


def arrivals(batch: Batch) -> Iterator[Arrival]:
    return map(Arrival, batch.at.tolist(), batch.frames())


def regather(frames: Sequence[Arrival]) -> list[Batch]:
    """The inverse of `arrivals`."""
    batches = Batch.gather([frame for _, frame in frames], 0.0)
    start = 0
    for batch in batches:
        batch.at[:] = [at for at, _ in frames[start : start + len(batch)]]
        start += len(batch)
    return batches


def part(batch: Batch, start: int, stop: int) -> Batch:
    """Frames start to stop, sharing memory with the batch."""
    samples = slice(batch.count[:start].sum(), len(batch.y) - batch.count[stop:].sum())
    return batch.take(slice(start, stop), samples)
