"""The numerator and denominator of the paper's error E, in bounded memory on an endless stream.

All add their numbers in an order fixed by sample number, so block sizes change no digit.
"""

from dataclasses import replace
from math import nan, sqrt

import numpy as np

from chaoslink.arrays import Floats
from chaoslink.stream.protocol.telemetry import Trace

BLOCK_SAMPLES = 1 << 14
"""Samples to work on at once: their temporary arrays stay in the processor's cache."""
_ROW = 1024  # samples summed together, always the same ones whatever the block size
_MOST_BINS = 1 << 17  # in the window of a LastTenth, which bounds it to 2.4 MB
_SPARE_SHARE = 8  # one bin in so many is added as room, so that the bins seldom move


class RunningSum:
    def __init__(self) -> None:
        self.count = 0
        self._of_rows = 0.0
        self._rest: Floats = np.empty(0)

    def add(self, values: Floats) -> None:
        self.count += len(values)
        if len(self._rest):  # fill its row by itself, so that the others need no copy
            room = _ROW - len(self._rest)
            self._add_rows(np.concatenate((self._rest, values[:room])))
            values = values[room:]
        if len(values):
            self._add_rows(values)

    def _add_rows(self, values: Floats) -> None:
        rows, self._rest = _in_rows(values)
        with np.errstate(over="ignore"):
            for total in rows.sum(axis=1).tolist():
                self._of_rows += total

    @property
    def total(self) -> float:
        with np.errstate(over="ignore"):
            return self._of_rows + float(self._rest.sum())


def _in_rows(values: Floats) -> tuple[Floats, Floats]:
    """Whole rows, and a copy of what is left over."""
    whole = len(values) // _ROW * _ROW
    return values[:whole].reshape(-1, _ROW), values[whole:].copy()


class RunningStd:
    """The standard deviation of all finite values so far."""

    def __init__(self) -> None:
        self._shift: float | None = None  # taken off first, or a large mean would cost precision
        self._rest: Floats = np.empty(0)
        self._count = 0
        self._sum = self._squares = 0.0

    def add(self, values: Floats) -> None:
        for start in range(0, len(values), BLOCK_SAMPLES):
            self._add(values[start : start + BLOCK_SAMPLES])

    def _add(self, values: Floats) -> None:
        finite = np.isfinite(values)
        if not finite.all():
            values = values[finite]
        if not len(values):
            return
        if self._shift is None:
            self._shift = float(values[0])
        with np.errstate(over="ignore", invalid="ignore"):
            shifted = np.concatenate((self._rest, values))
            shifted[len(self._rest) :] -= self._shift
            rows, self._rest = _in_rows(shifted)
            sums = rows.sum(axis=1)
            squares = np.square(rows, out=rows).sum(axis=1)
        for total, square in zip(sums.tolist(), squares.tolist(), strict=True):
            self._sum += total
            self._squares += square
        self._count += rows.size

    @property
    def std(self) -> float:
        """NaN until the signal has moved, since nothing can be divided by it before."""
        count = self._count + len(self._rest)
        if not count:
            return nan
        with np.errstate(over="ignore", invalid="ignore"):
            mean = (self._sum + float(self._rest.sum())) / count
            squares = self._squares + float(np.square(self._rest).sum())
        variance = squares / count - mean * mean
        return sqrt(variance) if 0 < variance < np.inf else nan


class LastTenth:
    """The mean of the last tenth of a series that starts at sample `first`. NaN is skipped.

    Up to a million samples the window is exact. Past that, neighbours share a bin, and the
    window's start moves by less than 1/60,000 of its length.
    """

    def __init__(self, first: int) -> None:
        self._first = self._end = first
        self._origin = first  # sample number at which bin 0 starts
        self._width = 1
        self._sums: Floats = np.zeros(0)
        self._counts: Floats = np.zeros(0)

    @property
    def start(self) -> int:
        """The first sample in the window. It never moves back."""
        return self._end - -(-(self._end - self._first) // 10)

    def reach(self, end: int) -> None:
        """The series now runs up to this sample number."""
        self._end = end
        if self._bin(end - 1) < len(self._sums):
            return
        stale = self._bin(self.start)
        self._origin += stale * self._width
        sums, counts = self._sums[stale:], self._counts[stale:]
        while self._bin(end) > _MOST_BINS:
            pairs = np.arange(0, len(sums), 2)
            sums, counts = np.add.reduceat(sums, pairs), np.add.reduceat(counts, pairs)
            self._width *= 2
        size = max(self._bin(end) + self._bin(end) // _SPARE_SHARE + 2, len(sums))
        self._sums, self._counts = np.zeros(size), np.zeros(size)
        self._sums[: len(sums)], self._counts[: len(sums)] = sums, counts

    def add(self, seq: int, values: Floats) -> None:
        """Values from sample `seq` on, all of them inside the window."""
        present = ~np.isnan(values)
        values = np.where(present, values, 0.0)
        counts = present.astype(np.float64)
        if self._width > 1:
            edges = np.arange(-((seq - self._origin) % self._width), len(values), self._width)
            edges[0] = 0
            values, counts = np.add.reduceat(values, edges), np.add.reduceat(counts, edges)
        place = slice(self._bin(seq), self._bin(seq) + len(values))
        self._sums[place] += values
        self._counts[place] += counts

    @property
    def mean(self) -> float | None:
        """None where the window holds no value."""
        window = slice(self._bin(self.start), self._bin(self._end - 1) + 1)
        count = float(self._counts[window].sum())
        with np.errstate(over="ignore"):
            return float(self._sums[window].sum()) / count if count else None

    def _bin(self, seq: int) -> int:
        return (seq - self._origin) // self._width


def distance(reference: Floats, estimate: Floats) -> Floats:
    """|estimate − reference|: NaN with no reference, infinite where the estimate has blown up."""
    with np.errstate(over="ignore", invalid="ignore"):
        apart: Floats = np.abs(estimate - reference)
    unknown = ~np.isfinite(apart)
    if unknown.any():
        apart[unknown] = np.where(np.isfinite(reference[unknown]), np.inf, nan)
    return apart


def on_the_same_turn(trace: Trace, true: Floats | None, turn: float) -> Trace:
    """With each estimate of an angle moved by whole turns to where the signal is, so that every
    difference that is taken from it later is the short way round."""
    with np.errstate(all="ignore"):
        signal = (trace.received - trace.offset) / trace.gain if true is None else true
        turns = np.nan_to_num(np.rint((signal - trace.estimate) / turn), posinf=0, neginf=0)
        return replace(trace, estimate=trace.estimate + turn * turns)


def residual(
    received: Floats, estimate: Floats, gain: Floats, offset: Floats | float = 0.0
) -> Floats:
    """|gain × estimate + offset − received|, of which the monitor takes the mean.

    A receiver's status has the root mean square under the same key, and no display shows that.
    """
    with np.errstate(over="ignore", invalid="ignore"):
        return distance(received, gain * estimate + offset)


def error_bar(sigma: Floats, gain: Floats, true_std: float, received_std: float) -> Floats:
    """sigma in the error's unit: the true signal's standard deviation, known or inferred."""
    with np.errstate(all="ignore"):
        return sigma / true_std if true_std > 0 else sigma * np.abs(gain) / received_std
