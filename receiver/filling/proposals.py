"""What there is to go by in a gap: the candidates' values, and the readings beside it."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from chaoslink.arrays import Flags, Floats, Integers

_NEAR, _WIDE = 3, 32  # readings on each side of a gap
# The means that are taken around a gap: the three of `liveliness`, the speed more widely, and the
# variance of a step in the whole channel. Each is of one of three sums; the first has a term fewer.
_SUMS, _SHORTER = np.array([0, 0, 1, 1, 2]), np.array([1, 1, 0, 0, 0])
_REACHES = np.array([_NEAR, _WIDE, _NEAR, _WIDE, 1 << 62])
_TINY = 1e-300


class Proposals(NamedTuple):
    """For some lost samples."""

    values: Floats  # samples by candidates; the first is the straight line
    deviation: Floats  # the least that a model states, or else what the channel's steps add up to
    lengths: Integers  # of each one's gap; twice the distance to the reading, if there is only one
    is_open: Flags  # there is a reading on one side only
    rise: Floats  # from one end of the gap to the other; less for a sample that is near an end
    # Samples by 3: how far a random walk would stray, if its steps were the signal's roughness near
    # the gap, its roughness more widely, and its speed.
    liveliness: Floats

    @property
    def is_still(self) -> Flags:
        """The readings near the gap are all the same."""
        return np.asarray(self.liveliness[:, -1] == 0)

    def select(self, which: Flags) -> Self:
        columns: list[Any] = [column[which] for column in self]
        return type(self)(*columns)

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def with_models(self, values: Floats, variances: Floats) -> Self:
        """Both are samples by candidates. A variance is infinite where a candidate states none."""
        least = np.fmin.reduce(variances, axis=1, initial=np.inf)
        deviation = np.where(least < np.inf, np.sqrt(least), self.deviation)
        return type(self)(values, deviation, *self[2:])


def proposals_for(table: Floats, channels: Integers, rows: Integers) -> Proposals:
    """For these lost cells, of channels that have a reading. The candidates are the straight line
    and the nearest reading.

    The channels are put end to end, so that several take no more steps than one.
    """
    cells, edges = table.ravel(), np.arange(0, table.size + 1, table.shape[1])
    known, lost = (cells == cells).nonzero()[0], edges[channels] + rows
    firsts, following = known.searchsorted(edges), known.searchsorted(lost)
    first, last = firsts[channels], firsts[channels + 1] - 1  # the readings of each one's channel
    left, right = np.maximum(following - 1, first), np.minimum(following, last)
    before, after = np.abs(lost - known[left]), np.abs(known[right] - lost)
    share, is_open = before / (before + after), left == right
    readings, values = cells[known], np.empty((len(lost), 2))
    step = readings[right] - readings[left]
    values[:, 0] = readings[left] + share * step
    values[:, 1] = readings[np.where(before > after, right, left)]

    # Running sums over the steps from each reading to the next, but not to another channel's.
    spacing, steps = known[1:] - known[:-1], np.zeros(len(known) + 1)
    np.subtract(readings[1:], readings[:-1], out=steps[1:-1])
    steps[firsts] = 0.0
    slopes, inverse = steps[1:-1] / spacing, 1 / spacing
    sums = np.zeros((3, len(known) + 1))
    # Each reading's distance from the line through its neighbours, as the step of a random walk.
    sums[0, 1:-2] = np.abs(slopes[1:] - slopes[:-1]) / np.sqrt(inverse[1:] + inverse[:-1])
    sums[1, 1:-1], sums[2, 1:-1] = np.abs(slopes), slopes * steps[1:-1]
    sums = sums.cumsum(axis=1)
    starts = np.maximum(left[:, None] - _REACHES, first[:, None])
    stops = np.maximum(np.minimum(left[:, None] + _REACHES, last[:, None] - _SHORTER), starts)
    means = (sums[_SUMS, stops] - sums[_SUMS, starts]) / np.maximum(stops - starts, 1)

    walk = np.where(is_open, before, share * after)  # a random walk's variance, with steps of 1
    # Steps with a correlation ρ add up to (1 + ρ) / (1 − ρ) times that, at most to a straight run.
    # And 1 − ρ is the square of the roughness over the speed.
    persistence = 2 / (((means[:, 1] + _TINY) / (means[:, 3] + _TINY)) ** 2 + 1e-9) - 1
    variance = walk * np.maximum(np.minimum(persistence, walk), 1)
    deviation = np.sqrt(variance * np.where(last > first, means[:, 4], 1.0))
    rise, liveliness = share * (1 - share) * np.abs(step), np.sqrt(walk)[:, None] * means[:, :3]
    return Proposals(values, deviation, before + after - 1, is_open, rise, liveliness)
