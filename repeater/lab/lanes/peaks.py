"""The 99th percentile of each lane's errors, for which only the largest hundredth is needed."""

from math import ceil, inf

import numpy as np
from numpy.typing import NDArray

from chaoslink.arrays import Floats
from repeater.monitor.analysis.histogram import rounded
from repeater.monitor.analysis.whole_run import PEAK_LEVEL


class LargestErrors:
    """Of runs of `total` samples. An error of 0 stands for a sample that does not count.

    Errors are kept as float32, which the monitor's histogram starts from too.
    """

    def __init__(self, lanes: int, total: int) -> None:
        self.kept = ceil((1 - PEAK_LEVEL) * total) + 2  # with both neighbours of the percentile
        self._largest = np.zeros((lanes, self.kept), np.float32)  # each row rises

    def add(self, errors: NDArray[np.float32], worst: Floats) -> None:
        """`errors` has a column for each lane, and `worst` the largest in each column."""
        lanes = np.flatnonzero(worst > self._largest[:, 0])
        if len(lanes):
            both = np.concatenate((self._largest[lanes], errors.T[lanes]), axis=1)
            both.sort(axis=1)  # quicker than a partition, on errors that fall steadily
            self._largest[lanes] = both[:, len(errors) :]

    def peaks(self, samples: Floats) -> Floats:
        """Among so many that counted in each lane, rounded as the monitor's histogram rounds."""
        ranks = PEAK_LEVEL * np.maximum(samples - 1, 0)
        above = np.maximum(samples - 1 - np.floor(ranks), 0).astype(np.int64)  # larger errors
        largest = self._largest[:, ::-1].astype(np.float64)
        lanes = np.arange(len(samples))
        low, high = (rounded(largest[lanes, n]) for n in (above, np.maximum(above - 1, 0)))
        with np.errstate(invalid="ignore"):
            between = low + ranks % 1 * (high - low)
        return np.where(samples > 0, np.where((low == high) | (ranks % 1 == 0), low, between), inf)
