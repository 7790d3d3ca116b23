"""Percentiles of an endless series of errors in fixed memory, to within 0.1% of their value.

A value's bucket is the leading bits of its float32: the exponent, and nine bits of the mantissa.
Counts are whole numbers, so neither order nor block size changes a digit.
"""

from math import floor, inf

import numpy as np

from chaoslink.arrays import Floats, Integers

_DROPPED_BITS = 14  # of the 23 in the mantissa
_INFINITY = int(np.float32(inf).view(np.int32)) >> _DROPPED_BITS  # the last bucket


class Histogram:
    """Of values that are not negative. NaN counts as infinite."""

    def __init__(self) -> None:
        self._counts: Integers = np.zeros(_INFINITY + 1, np.int64)

    def add(self, values: Floats, counts: Integers | int = 1) -> None:
        np.add.at(self._counts, _buckets(values), counts)

    def contents(self) -> tuple[Floats, Integers]:
        """The middle of each bucket that is in use, and its count."""
        used = np.flatnonzero(self._counts > 0)
        return _middles(used), self._counts[used]


def rounded(values: Floats) -> Floats:
    """As a histogram would give them back."""
    return _middles(_buckets(values))


def percentile(values: Floats, counts: Integers, level: float) -> float:
    """As `numpy.quantile` of each value repeated so many times. The values must be in order."""
    ends = np.cumsum(counts)
    rank = level * (ends.item(-1) - 1)
    ranks = floor(rank), min(floor(rank) + 1, ends.item(-1) - 1)
    low, high = values[np.searchsorted(ends, ranks, side="right")].tolist()
    return float(low if low == high or rank == ranks[0] else low + (rank - ranks[0]) * (high - low))


def _buckets(values: Floats) -> Integers:
    with np.errstate(over="ignore", under="ignore"):
        bits = values.astype(np.float32).view(np.uint32)
    buckets: Integers = np.minimum(bits >> _DROPPED_BITS, _INFINITY).astype(np.int64)
    return buckets


def _middles(buckets: Integers) -> Floats:
    inner = (buckets > 0) & (buckets < _INFINITY)  # zero and infinity stay what they are
    bits = (buckets << _DROPPED_BITS) + inner * (1 << _DROPPED_BITS - 1)
    return bits.astype(np.uint32).view(np.float32).astype(np.float64)
