"""The 99th percentile of each lane's errors, for which only the largest hundredth is needed."""

from math import ceil, inf

import numpy as np

from chaoslink.arrays import Floats
from repeater.monitor.analysis.histogram import percentile, rounded
from repeater.monitor.analysis.whole_run import PEAK_LEVEL


class LargestErrors:
    """Of runs of `total` samples. An error of 0 stands for a sample that does not count."""

    def __init__(self, lanes: int, total: int) -> None:
        self.kept = ceil((1 - PEAK_LEVEL) * total) + 2  # with both neighbours of the percentile
        self._largest = np.zeros((lanes, self.kept))  # the least of each row comes first

    def add(self, errors: Floats, worst: Floats) -> None:
        """`errors` has a column for each lane, and `worst` the largest in each column."""
        lanes = np.flatnonzero(worst > self._largest[:, 0])
        if len(lanes):
            both = np.concatenate((self._largest[lanes], errors.T[lanes]), axis=1)
            both.partition(len(errors), axis=1)
            self._largest[lanes] = both[:, len(errors) :]

    def peak(self, lane: int, samples: int) -> float:
        """Among so many that counted, rounded as the monitor's histogram rounds."""
        if not samples:
            return inf
        values = rounded(np.sort(self._largest[lane])[-samples:])
        counts = np.ones(len(values), np.int64)
        counts[0] += samples - len(values)
        return percentile(values, counts, PEAK_LEVEL)
