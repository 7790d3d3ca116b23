"""The baseline that a node must beat: the received signal, with its last value held across gaps."""

from math import nan

import numpy as np

from chaoslink.arrays import Floats, stretches


class PlainWire:
    """It must see every sample of a stream, in order. `turn` is by how much an angle wraps."""

    def __init__(self) -> None:
        self._last = nan

    def errors(self, received: Floats, true: Floats | None, turn: float = 0.0) -> Floats:
        """NaN before the first sample that arrived, and where the true signal is unknown."""
        apart = self._held(received)
        with np.errstate(over="ignore", invalid="ignore"):
            apart -= nan if true is None else true
            if turn:
                apart -= turn * np.rint(apart / turn)
        return np.abs(apart, out=apart)

    def _held(self, received: Floats) -> Floats:
        held, lost = received.copy(), ~np.isfinite(received)
        starts, ends = stretches(lost)
        if len(starts):
            before = np.where(starts > 0, received[starts - 1], self._last)
            held[lost] = before.repeat(ends - starts)
        self._last = held.item(-1)
        return held
