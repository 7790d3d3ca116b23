"""One more stage after GapFilling: a learned model fills some gaps although it has no lock.

Equations must synchronize before they predict anything. A learned model predicts from the last few
readings, and drops its lock at the first doubt. Its error bar still says how well it does. With
`--system learn` that holds only after a dozen oscillations, and while the model does better than
holding the last reading. Otherwise half of its errors without lock lie beyond 2 sigma.
"""

from collections.abc import Iterable
from itertools import accumulate
from math import nan

import numpy as np

from chaoslink.arrays import Flags
from chaoslink.stream.ordering.confirmation import StreamStart
from chaoslink.stream.protocol.frames import Batch
from chaoslink.stream.protocol.level import RunningLevel
from chaoslink.stream.protocol.telemetry import Trace
from receiver.streaming.stages.estimation import Estimation
from receiver.streaming.stages.stage import ReceiveStage
from repeater.relay.stages.filling import Filled, FilledBlock

# As a share of the readings' standard deviation: twice as good as guessing their mean.
USEFUL_SIGMA = 0.5
_DECAY = 0.95  # for each reading, so that the last twenty or so count


class UnlockedFilling(ReceiveStage[Filled, Filled]):
    def __init__(self, estimation: Estimation) -> None:
        self._estimation = estimation
        self._restart(0)

    def _restart(self, seq: int) -> None:
        self._first = seq  # of the stream
        self._level = RunningLevel()
        self._lost_in_a_row = 0  # at the end of the last trace
        self._last_reading, self._advantage = nan, 0.0

    def push(self, item: Filled) -> Iterable[Filled]:
        if isinstance(item, StreamStart):
            self._restart(item.seq)
        elif isinstance(item, FilledBlock) and len(item.y):
            useful = self._useful(item.trace, item.came)
            item.publish = item.publish | (useful & np.isfinite(item.y))
        return [item]

    def _useful(self, trace: Trace, came: Batch) -> Flags:
        receiver = self._estimation.receiver
        if not self._estimation.learns:
            return self._sigma_is_small(trace, came, self._estimation.holdover_limit)
        maturity = receiver.estimator.maturity if receiver else None
        useful = self._sigma_is_small(trace, came, maturity.longest_gap if maturity else 0)
        too_early = max(self._first + maturity.since - trace.seq, 0) if maturity else len(useful)
        useful[:too_early] = False
        return useful & self._beats_holding(trace)

    def _sigma_is_small(self, trace: Trace, came: Batch, limit: float) -> Flags:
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

    def _beats_holding(self, trace: Trace) -> Flags:
        """Whether the model has lately missed the readings by less than the last one did."""
        arrived = np.isfinite(trace.received)
        readings = np.concatenate(([self._last_reading], trace.received[arrived]))
        misses = (trace.received - trace.gain * trace.estimate - trace.offset)[arrived]
        margins = np.nan_to_num(np.abs(np.diff(readings)) - np.abs(misses)).tolist()
        sums = [*accumulate(margins, lambda old, new: _DECAY * old + new, initial=self._advantage)]
        self._last_reading, self._advantage = readings.item(-1), sums[-1]
        leads: Flags = np.array(sums)[arrived.cumsum()] > 0
        return leads
