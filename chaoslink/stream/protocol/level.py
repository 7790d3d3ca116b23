"""The standard deviation of all samples so far, frame by frame."""

from math import sqrt

import numpy as np

from chaoslink.arrays import Flags, Floats
from chaoslink.stream.protocol.frames import Batch

_HUGE = 1e100  # a sample above this, or not a number, is a fault and no part of the level


class RunningLevel:
    """Both methods sum sample by sample, so that batching changes no digit."""

    def __init__(self) -> None:
        self._origin: float | None = None  # subtracted first, so that an offset costs no digits
        self._count, self._sums = 0, 0j  # Σy + iΣy²: one complex sum takes one pass

    def after_frame(self, y: Floats) -> float:
        """Add one frame's samples, and give the level."""
        for sample in y.tolist():
            if abs(sample) < _HUGE:
                if self._origin is None:
                    self._origin = sample
                deviation = sample - self._origin
                self._sums += complex(deviation, deviation * deviation)
                self._count += 1
        count = max(self._count, 1)
        mean = self._sums.real / count
        return sqrt(max(self._sums.imag / count - mean * mean, 0))

    def after_each(self, batch: Batch, which: Flags) -> Floats:
        """`after_frame` for each of the frames that the mask picks, at least one."""
        if not which.all():
            batch = batch.select(which)
        y, ends = batch.y, np.cumsum(batch.count)
        if not -_HUGE < y.min() <= y.max() < _HUGE:
            usable = np.abs(y) < _HUGE
            y, ends = y[usable], np.cumsum(usable.astype(np.int64))[ends - 1]
        if self._origin is None and len(y):
            self._origin = float(y[0])
        sums = np.empty(len(y) + 1, np.complex128)
        sums[0] = self._sums
        np.square(np.subtract(y, self._origin or 0.0, out=sums.real[1:]), out=sums.imag[1:])
        reached, count = np.cumsum(sums, out=sums)[ends], np.maximum(self._count + ends, 1)
        self._sums, self._count = complex(sums[-1]), self._count + len(y)
        levels: Floats = np.sqrt(np.maximum(reached.imag / count - (reached.real / count) ** 2, 0))
        return levels
