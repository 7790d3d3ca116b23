"""The baseline that a node must beat: the received signal, with its last value held across gaps."""

from math import nan

import numpy as np

from chaoslink.arrays import Floats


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
        held, lost = received.copy(), np.flatnonzero(~np.isfinite(received))
        if len(lost):
            firsts = np.flatnonzero(np.diff(lost, prepend=-2) > 1)  # of each gap, within `lost`
            before = received[lost[firsts] - 1]
            if lost[0] == 0:
                before[0] = self._last
            held[lost] = before.repeat(np.diff(firsts, append=len(lost)))
        self._last = held.item(-1)
        return held
