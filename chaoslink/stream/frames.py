"""The three shapes that samples travel in.

A Frame is one message on the wire. A Batch is many frames of one run as arrays, in order of
arrival, so that cores spend no Python time per frame. A Block is consecutive samples in order
of number, with NaN where one was lost.

A frame with no samples is a marker: it opens a run whose first frames were lost or, with `end`,
closes one. Its `seq` is the number of the next sample, and a link never impairs it.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby
from math import nan
from operator import attrgetter
from typing import Any, NamedTuple, Self

import numpy as np

from chaoslink.arrays import Flags, Floats, Integers


class Frame(NamedTuple):
    run: str
    seq: int
    t: float
    dt: float
    y: Floats
    sent: float = nan  # Unix time at which the source sent it
    predicted: bool = False  # a relay made these samples from its model alone
    flat_out: bool = False  # the source is not paced: wait for subscribers, never drop
    end: bool = False
    damaged: bool = False  # a link wants a bit flipped after the checksum is taken


@dataclass(slots=True)
class Batch:
    """Frames that share `run` and `dt`. Every array but `y` has one entry per frame.

    Batches share arrays, so change one only through `but`. It is not frozen because every frame of
    a paced stream makes several, and a frozen one takes five times as long to make.
    """

    run: str
    dt: float
    flat_out: bool
    y: Floats  # the samples of all frames, end to end
    seq: Integers
    count: Integers
    t: Floats
    at: Floats  # seconds on the node's clock, real or virtual, at which the frame arrives or leaves
    sent: Floats
    predicted: Flags
    end: Flags
    damaged: Flags

    def __len__(self) -> int:
        return len(self.seq)

    @property
    def stop(self) -> int:
        """One past the highest sample number."""
        if len(self.seq) == 1:
            return self.seq.item() + len(self.y)
        return int((self.seq + self.count).max())

    @classmethod
    def gather(cls, frames: Sequence[Frame], now: float) -> list[Self]:
        """Frames that arrived together, as one batch for each stretch of the same run."""
        if len(frames) == 1:
            return [cls._alone(frames[0], now)]
        batches = []
        for (run, dt, flat_out), group in groupby(frames, lambda f: (f.run, f.dt, f.flat_out)):
            _, seq, t, _, y, sent, predicted, _, end, damaged = zip(*group, strict=True)
            count = np.array([len(samples) for samples in y], np.int64)
            batches.append(
                cls(
                    run, dt, flat_out, np.concatenate(y), np.array(seq, np.int64), count,
                    np.array(t, np.float64), np.full(len(seq), now), np.array(sent, np.float64),
                    np.array(predicted), np.array(end), np.array(damaged),
                )
            )  # fmt: skip
        return batches

    @classmethod
    def _alone(cls, frame: Frame, now: float) -> Self:
        """The usual case on a paced stream, where making arrays is much of the latency."""
        run, seq, t, dt, y, sent, predicted, flat_out, end, damaged = frame
        whole, times = np.array((seq, len(y)), np.int64), np.array((t, now, sent), np.float64)
        return cls(
            run, dt, flat_out, y, whole[:1], whole[1:], times[:1], times[1:2], times[2:],
            _LONE_FLAG[predicted], _LONE_FLAG[end], _LONE_FLAG[damaged],
        )  # fmt: skip

    def but(self, **changes: Any) -> Self:
        """A batch that differs from this one in the fields named."""
        other = type(self)(*_FIELDS(self))
        for name, value in changes.items():
            setattr(other, name, value)
        return other

    def frames(self) -> Iterator[Frame]:
        columns = (self.count, self.seq, self.t, self.sent, self.predicted, self.end, self.damaged)
        start = 0
        for count, seq, t, sent, predicted, end, damaged in zip(
            *map(np.ndarray.tolist, columns), strict=True
        ):
            y = self.y[start : start + count]
            yield Frame(self.run, seq, t, self.dt, y, sent, predicted, self.flat_out, end, damaged)
            start += count

    def select(self, which: Flags | Integers) -> Self:
        """The frames picked by a mask, or by indices in any order and with repeats."""
        if which.dtype == np.bool_:
            y, which = self.y[which.repeat(self.count)], which.nonzero()[0]
        else:
            y = self.y[_ranges((self.count.cumsum() - self.count)[which], self.count[which])]
        return self.but(y=y, **{name: getattr(self, name)[which] for name in _PER_FRAME})

    def emptied(self) -> Self:
        """None of the frames."""
        return self.but(**{name: getattr(self, name)[:0] for name in ("y", *_PER_FRAME)})

    def join(self, later: Self) -> Self:
        """These frames, then those of a later batch of the same run."""
        names = ("y", *_PER_FRAME)
        return self.but(**{n: np.concatenate((getattr(self, n), getattr(later, n))) for n in names})

    def numbers(self) -> Integers:
        """The number of every sample in `y`."""
        return _ranges(self.seq, self.count)


_PER_FRAME = ("seq", "count", "t", "at", "sent", "predicted", "end", "damaged")
_FIELDS = attrgetter("run", "dt", "flat_out", "y", *_PER_FRAME)
_LONE_FLAG = {flag: np.frombuffer(bytes([flag]), np.bool_) for flag in (False, True)}  # read-only


def _ranges(starts: Integers, counts: Integers) -> Integers:
    """arange(start, start + count) for every pair, end to end."""
    offsets = np.cumsum(counts) - counts
    ranges: Integers = np.repeat(starts - offsets, counts) + np.arange(counts.sum(), dtype=np.int64)
    return ranges


class Block(NamedTuple):
    run: str
    seq: int
    t: float
    dt: float
    y: Floats
