"""Which predictions of a learned model are worth publishing although it has no lock.

Equations must synchronize before they predict anything. A learned model predicts from the last few
readings, and drops its lock at the first doubt. Its error bar still says how well it does. With
`--system learn` that holds only after a dozen oscillations: without lock, only half of a younger
model's errors are within 2 sigma.
"""

import numpy as np

from chaoslink.arrays import Flags
from chaoslink.stream.protocol.frames import Batch
from chaoslink.stream.protocol.level import RunningLevel
from chaoslink.stream.protocol.telemetry import Trace

# As a share of the readings' standard deviation: twice as good as guessing their mean.
USEFUL_SIGMA = 0.5


class UnlockedPredictions:
    """It must see every trace of a stream, in order."""

    def __init__(self) -> None:
        self._level = RunningLevel()
        self._lost_in_a_row = 0  # at the end of the last trace

    def useful(self, trace: Trace, came: Batch, limit: float) -> Flags:
        """Whether each error bar is small, and its sample within `limit` of a reading."""
        if len(came) == 1:
            levels = np.array([self._level.after_frame(came.y)])
        else:
            levels = self._level.after_each(came, np.ones(len(came), np.bool_))
        level = levels.repeat(np.diff(came.seq + came.count, prepend=trace.seq))
        index = np.arange(len(level))
        last_reading = np.where(np.isfinite(trace.received), index, -1 - self._lost_in_a_row)
        lost_in_a_row = index - np.maximum.accumulate(last_reading)
        self._lost_in_a_row = lost_in_a_row.item(-1)
        small = np.abs(trace.gain) * trace.sigma < USEFUL_SIGMA * level
        useful: Flags = small & (lost_in_a_row <= limit)
        return useful
