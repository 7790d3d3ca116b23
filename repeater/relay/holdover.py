"""When a relay's input is overdue, and what the model alone then says.

Predictions come from a copy of the receiver, so the receiver itself still follows sample numbers
and can use samples that come late. If input returns behind what was predicted, predictions go on
at half pace or less, each from a fresh copy, until the input has caught up.
"""

from math import ceil, inf

import numpy as np

from chaoslink.arrays import Floats
from chaoslink.stream.ordering.rate import RateEstimator
from chaoslink.stream.protocol.telemetry import LockState
from receiver.core import Receiver, Tracked

SLOW_TICK = 0.05  # seconds between frames, at least, while the input catches up: few copies
MOST_FRAMES = 256  # in one call, so that a stalled node still turns to its input


class Holdover:
    def __init__(self) -> None:
        self.due = inf  # when the next prediction is published, unless input comes first
        self._copy: Receiver | None = None
        self._input_behind_at = -inf  # when input last came for samples that were published already
        self._published_at = -inf  # when the relay last published

    def stand_by(self, at: float, rate_estimator: RateEstimator, behind: bool) -> None:
        """The receiver has advanced; `behind` if only over samples that are published already."""
        self._copy, self._input_behind_at = None, at if behind else -inf
        if behind and self.due < inf:
            self.due = max(self.due, self._published_at + SLOW_TICK)
        else:
            self.due, self._published_at = at + rate_estimator.overdue_after, at

    def stop(self) -> None:
        self.due, self._copy = inf, None

    def forget(self) -> None:
        """The receiver was changed, so its copy is out of date."""
        self._copy = None

    def predict(
        self,
        now: float,
        rate_estimator: RateEstimator,
        receiver: Receiver,
        lead: int,
        room: int,
        size: int,
    ) -> Floats:
        """The samples due by now, at most `room`, from `lead` samples ahead of the receiver."""
        tracked = self.forecast(now, rate_estimator, receiver, lead, room, size)
        return np.empty(0) if tracked is None else tracked.estimate

    def forecast(
        self, now: float, rate_estimator: RateEstimator, receiver: Receiver, lead: int, room: int,
        size: int,
    ) -> Tracked | None:  # fmt: skip
        """As `predict`, with sigma, gain and offset. None if there is nothing to publish."""
        rate = rate_estimator.rate
        if rate is None or room <= 0:
            self.stop()
            return None
        tick = size / rate
        if now - self._input_behind_at < rate_estimator.overdue_after:
            tick = max(tick, SLOW_TICK, 2 / rate)
            count = min(size, max(1, int(rate * tick / 2)))
            self.due = now + tick
        else:
            frames = ceil(min((now - self.due) / tick, MOST_FRAMES)) or 1
            count = frames * size
            self.due += frames * tick
        self._published_at = now
        if self._copy is None:
            self._copy = receiver.copy()
            self._copy.feed(np.full(lead, np.nan))
        tracked = self._copy.track(np.full(min(count, room), np.nan))
        doubtful = (tracked.state == LockState.SEARCHING) | ~np.isfinite(tracked.estimate)
        if not doubtful.any():
            return tracked
        self.stop()
        good = int(doubtful.argmax())
        return tracked.part(0, good) if good else None
