"""Which predictions of a learned model are worth publishing although it has no lock.

Equations must synchronize before they predict anything. A learned model predicts from the last few
readings, and drops its lock at the first doubt. Its error bar still says how well it does. With
`--system learn` that holds only after a dozen oscillations, and while the model still does better
than the wire. Otherwise only about half of its errors without lock are within 2 sigma.
"""

from itertools import accumulate
from math import nan

import numpy as np

from chaoslink.arrays import Flags
from chaoslink.stream.protocol.frames import Batch
from chaoslink.stream.protocol.level import RunningLevel
from chaoslink.stream.protocol.telemetry import Trace

# As a share of the readings' standard deviation: twice as good as guessing their mean.
USEFUL_SIGMA = 0.5
_DECAY = 0.95  # for each reading, so that the last twenty or so count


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


class WireComparison:
    """Whether the model has lately missed its readings by less than holding the last one would.

    It must see every trace of a stream, in order.
    """

    def __init__(self) -> None:
        self._last_reading, self._advantage = nan, 0.0

    def model_leads(self, trace: Trace) -> Flags:
        """At each sample, by the readings up to it."""
        arrived = np.isfinite(trace.received)
        readings = np.concatenate(([self._last_reading], trace.received[arrived]))
        misses = (trace.received - trace.gain * trace.estimate - trace.offset)[arrived]
        margins = np.nan_to_num(np.abs(np.diff(readings)) - np.abs(misses)).tolist()
        sums = [*accumulate(margins, lambda old, new: _DECAY * old + new, initial=self._advantage)]
        self._last_reading, self._advantage = readings.item(-1), sums[-1]
        leads: Flags = np.array(sums)[arrived.cumsum()] > 0
        return leads
