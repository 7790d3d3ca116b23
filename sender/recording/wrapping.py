"""Counters that wrap, as a device's do at 256 or 65,536. Unwrapped, they show the missing rows."""

from collections import Counter
from collections.abc import Iterable
from math import inf
from statistics import median_low

import numpy as np

from chaoslink.arrays import Floats
from sender.recording.spool import Spool

_SMALLEST = 8  # no counter has fewer values
_WRAPS_TO_SEE_RANGE = 3  # by then its least and greatest values have all but surely come
# Shares of its range that a counter skips as it wraps. More is a restart, or a garbled row.
_USUAL_SKIP, _MOST_SKIP = 1 / 8, 1 / 2


def modulus(chunks: Iterable[Floats]) -> float | None:
    """By how much these values wrap, if they are a counter that does. Chunks overlap by one."""
    low, high, steps, ones = inf, -inf, 0, 0
    drops: Counter[float] = Counter()
    for values in chunks:
        rises = np.diff(values)
        if not len(rises) or (values % 1).any() or not rises.all():
            return None
        low, high = min(low, values.min()), max(high, values.max())
        steps, ones = steps + len(rises), ones + int(np.count_nonzero(rises == 1))
        drops.update((-rises[rises < 0]).tolist())
    if not drops or low < 0 or 2 * ones < steps:
        return None
    found = high - low + 1
    if drops.total() < _WRAPS_TO_SEE_RANGE:
        found = min(2 ** int(high).bit_length(), 10 ** len(str(int(high))))
    usual, most = (found - drop - 1 for drop in (median_low(drops.elements()), min(drops)))
    wraps = found >= _SMALLEST and usual <= _USUAL_SKIP * found and most <= _MOST_SKIP * found
    return float(found) if wraps else None


def unwrapped(spool: Spool, by: float) -> Spool:
    """The same rows, with a first column that goes on rising."""
    rising, last, added = Spool(2), -inf, 0.0
    for _, rows in spool.chunks():
        counts = rows[:, 0]
        offsets = added + by * np.cumsum(np.diff(counts, prepend=last) < 0)
        rising.append(np.column_stack((counts + offsets, rows[:, 1])))
        last, added = counts[-1], offsets[-1]
    return rising
