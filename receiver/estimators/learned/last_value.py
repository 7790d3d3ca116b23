"""What there is before anything is learned: the last value, with an error bar."""

from copy import copy
from math import sqrt
from typing import Self

from chaoslink.arrays import Floats
from chaoslink.stream.protocol.limits import MAX_VALUE
from chaoslink.stream.protocol.telemetry import LockState
from receiver.estimators.learned.blend import Estimates
from receiver.estimators.protocol import EstimatorStatus

_MEMORY = 256  # readings over which the size of a step is averaged
_UNSEEN_STEP = 1e-3  # of the value: what is assumed of a signal that has not yet moved


class LastValueTracker:
    def __init__(self) -> None:
        self._last = self._square_step = 0.0
        self._samples = self._readings = self._gap = 0

    @property
    def _sigma(self) -> float:
        """The signal is taken to move away as fast as it has moved so far."""
        if self._readings < 2:
            return abs(self._last) or 1.0
        step = sqrt(self._square_step) or _UNSEEN_STEP * (abs(self._last) or 1.0)
        return step * (self._gap + 1)

    def step(self, samples: Floats, declared: Floats, out: Estimates) -> int:
        """As `Tracker.step`. It takes all the samples."""
        out.state[:] = LockState.SEARCHING
        for k, y in enumerate(samples.tolist()):
            out.estimate[k], out.sigma[k] = self._last, self._sigma
            if not abs(y) <= MAX_VALUE:
                self._gap += 1
                continue
            if self._readings:
                square = ((y - self._last) / (self._gap + 1)) ** 2
                self._square_step += (square - self._square_step) / min(self._readings, _MEMORY)
            self._last, self._gap, self._readings = y, 0, self._readings + 1
        self._samples += len(samples)
        return len(samples)

    def status(self, remedy: str = "") -> EstimatorStatus:
        lost = self._samples - self._readings
        return EstimatorStatus(
            state=LockState.SEARCHING, samples=self._samples, lost=lost, sigma=self._sigma
        )

    def copy(self) -> Self:
        return copy(self)
