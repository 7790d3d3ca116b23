"""The three shapes that samples travel in.

A Frame is one message on the wire. A Batch is many frames of one run as arrays, in order of
arrival, so that cores spend no Python time per frame. A Block is consecutive samples in order
of number, with NaN where one was lost.

A frame with no samples is a marker: it opens a run whose first frames were lost or, with `end`,
closes one. Its `seq` is the number of the next sample, and a link never impairs it.
"""

from collections.abc import Iterator, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from enum import IntEnum
from itertools import groupby
from math import nan
from operator import attrgetter
from typing import Any, NamedTuple, Self

import numpy as np

from chaoslink.arrays import Codes, Flags, Floats, Integers


class Source(IntEnum):
    """How a sample came about, as a code for arrays. A frame gives it by name."""

    MEASURED = 0
    REGENERATED = 1  # a relay's estimate of a sample that it received
    PREDICTED = 2  # from a relay's model alone


SOURCE_NAMES = tuple(source.name.lower() for source in Source)
_SOURCE_CODES = {name: code for code, name in enumerate(SOURCE_NAMES)}


@dataclass
class Frame:
    """Frames are shared, so change one only through `but`. A frozen one is slower to make."""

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
    _: KW_ONLY
    sigma: Floats | None = None  # of each sample's error, in the units of y; NaN where unknown
    source: str = ""  # one of SOURCE_NAMES; if none is given, `predicted` decides
    stated_source: str | None = field(init=False, repr=False)  # as given; else the wire names none

    def __post_init__(self) -> None:
        self.stated_source = self.source or None
        if not self.source:
            self.source = "measured"
        if self.predicted or self.source == "predicted":
            self.source, self.predicted = "predicted", True

    @property
    def samples(self) -> Floats:
        """Another name for `y`. NaN marks a lost sample."""
        return self.y

    def but(self, **changes: Any) -> Self:
        """A frame that differs from this one in the fields named."""
        if not self.stated_source or "predicted" in changes:
            changes.setdefault("source", "")
        return replace(self, **changes)

    def part(self, start: int, stop: int | None = None) -> Self:
        """The samples at these indices."""
        sigma = None if self.sigma is None else self.sigma[start:stop]
        t = self.t + start * self.dt
        return self.but(seq=self.seq + start, t=t, y=self.y[start:stop], sigma=sigma)


@dataclass(slots=True)
class Batch:
    """Frames that share `run` and `dt`. Every array but `y` and `sigma` has one entry per frame.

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
    sigma: Floats | None = None  # beside y; None if no frame has one
    source: Codes | None = None  # None if no frame states one

    def __len__(self) -> int:
        return len(self.seq)

    @property
    def stop(self) -> int:
        """One past the highest sample number."""
        if len(self.seq) == 1:
            return self.seq.item() + len(self.y)
        return int((self.seq + self.count).max())

    def sigmas(self) -> Floats:
        """`sigma`, with NaN for frames that have none."""
        return np.full(len(self.y), nan) if self.sigma is None else self.sigma

    def sources(self) -> Codes:
        """The Source of every frame, stated or not."""
        if self.source is not None:
            return self.source
        if len(self.seq) == 1:
            return _ONE_SOURCE["predicted" if self.predicted.item() else "measured"]
        return self.predicted * np.uint8(Source.PREDICTED)

    @classmethod
    def gather(cls, frames: Sequence[Frame], now: float) -> list[Self]:
        """Frames that arrived together, as one batch for each stretch of the same run."""
        if len(frames) == 1:
            return [cls._of_one(frames[0], now)]
        groups = groupby(frames, attrgetter("run", "dt", "flat_out"))
        return [cls._of_many(list(group), now) for _, group in groups]

    @classmethod
    def _of_many(cls, frames: Sequence[Frame], now: float) -> Self:
        first = frames[0]
        rows = [(f.y, f.seq, f.t, f.sent, f.predicted, f.end, f.damaged) for f in frames]
        y, seq, t, sent, predicted, end, damaged = zip(*rows, strict=True)
        count = np.array([len(samples) for samples in y], np.int64)
        batch = cls(
            first.run, first.dt, first.flat_out, np.concatenate(y), np.array(seq, np.int64), count,
            np.array(t, np.float64), np.full(len(seq), now), np.array(sent, np.float64),
            np.array(predicted), np.array(end), np.array(damaged),
        )  # fmt: skip
        if any(frame.sigma is not None for frame in frames):
            sigmas = [np.full(len(f.y), nan) if f.sigma is None else f.sigma for f in frames]
            batch.sigma = np.concatenate(sigmas)
        if any(map(attrgetter("stated_source"), frames)):
            batch.source = np.array([_SOURCE_CODES[frame.source] for frame in frames], np.uint8)
        return batch

    @classmethod
    def _of_one(cls, frame: Frame, now: float) -> Self:
        """The usual case on a paced stream, where making arrays is much of the latency."""
        whole = np.array((frame.seq, len(frame.y)), np.int64)
        times = np.array((frame.t, now, frame.sent), np.float64)
        return cls(
            frame.run, frame.dt, frame.flat_out, frame.y,
            whole[:1], whole[1:], times[:1], times[1:2], times[2:],
            _ONE_FLAG[frame.predicted], _ONE_FLAG[frame.end], _ONE_FLAG[frame.damaged],
            frame.sigma, _ONE_SOURCE[frame.source] if frame.stated_source else None,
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
        for index, (count, seq, t, sent, predicted, end, damaged) in enumerate(
            zip(*map(np.ndarray.tolist, columns), strict=True)
        ):
            samples = slice(start, start + count)
            yield Frame(
                self.run, seq, t, self.dt, self.y[samples], sent, predicted, self.flat_out, end,
                damaged, sigma=None if self.sigma is None else self.sigma[samples],
                source="" if self.source is None else SOURCE_NAMES[self.source.item(index)],
            )  # fmt: skip
            start += count

    def select(self, which: Flags | Integers) -> Self:
        """The frames picked by a mask, or by indices in any order and with repeats."""
        if which.dtype == np.bool_:
            return self.take(which.nonzero()[0], which.repeat(self.count))
        starts = self.count.cumsum() - self.count
        return self.take(which, _ranges(starts[which], self.count[which]))

    def take(self, frames: slice | Flags | Integers, samples: slice | Flags | Integers) -> Self:
        """Index the arrays of frames and those of samples. The two indices must agree."""
        return type(self)(
            self.run, self.dt, self.flat_out, self.y[samples], self.seq[frames],
            self.count[frames], self.t[frames], self.at[frames], self.sent[frames],
            self.predicted[frames], self.end[frames], self.damaged[frames],
            None if self.sigma is None else self.sigma[samples],
            None if self.source is None else self.source[frames],
        )  # fmt: skip

    def emptied(self) -> Self:
        """None of the frames."""
        return self.take(slice(0), slice(0))

    def join(self, later: Self) -> Self:
        """These frames, then those of a later batch of the same run."""
        both = self.but(
            **{
                name: np.concatenate((getattr(self, name), getattr(later, name)))
                for name in _ARRAYS
            }
        )
        if self.sigma is not None or later.sigma is not None:
            both.sigma = np.concatenate((self.sigmas(), later.sigmas()))
        if self.source is not None or later.source is not None:
            both.source = np.concatenate((self.sources(), later.sources()))
        return both

    def numbers(self) -> Integers:
        """The number of every sample in `y`."""
        return _ranges(self.seq, self.count)


_ARRAYS = ("y", "seq", "count", "t", "at", "sent", "predicted", "end", "damaged")
_FIELDS = attrgetter("run", "dt", "flat_out", *_ARRAYS, "sigma", "source")
# Read-only arrays of one entry, which all batches of one frame share.
_ONE_FLAG = {flag: np.frombuffer(bytes([flag]), np.bool_) for flag in (False, True)}
_ONE_SOURCE = {name: np.frombuffer(bytes([code]), np.uint8) for name, code in _SOURCE_CODES.items()}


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
