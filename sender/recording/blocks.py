"""Times and counts for the samples of a block, where its message has only one."""

from collections.abc import Sequence
from math import isfinite, nan

import numpy as np

_ONE_STEP = 1.5  # usual steps; a longer one spans a missing message


class BlockClock:
    """Whole messages may be missing. The jitter of their times is ignored."""

    def __init__(self, marks: Sequence[float], sizes: Sequence[int], counts: bool) -> None:
        """It learns from the first messages. A counter may count samples or messages."""
        rises = np.diff(marks)
        usable = np.isfinite(rises) & (rises > 0)
        rises, lengths = rises[usable], np.array(sizes[:-1])[usable]
        steps = rises / lengths
        self._step = 1.0
        self._by_message = bool(counts and len(rises) and rises.min() == 1)
        if len(steps) and not counts:
            whole = steps < _ONE_STEP * np.quantile(steps, 0.25, method="lower")
            self._step = float(rises[whole].sum() / lengths[whole].sum())
        self._counts = counts
        self._last = self._origin = nan
        self._size = self._next = 0

    def spread(self, mark: float, size: int) -> list[float]:
        if not isfinite(mark):
            return [nan] * size
        if not self._size:
            self._origin = mark
        elif isfinite(samples := (mark - self._last) / self._step):
            if self._by_message:
                self._next += (round(samples) - 1) * self._size
            elif self._counts:
                self._next += round(samples) - self._size
            elif not 0 <= samples < _ONE_STEP * self._size:
                self._next += (round(samples / self._size) - 1) * self._size
        first, self._last, self._size = self._next, mark, size
        self._next += size
        return [self._origin + self._step * float(place) for place in range(first, first + size)]
