"""Holdover: while input is overdue, predictions go out by the clock, ahead of the receiver.

They come from a copy of the receiver, so the receiver itself still follows sample numbers and can
use samples that come late. When it gets to a sample that was predicted, its estimate is withheld.
"""

from collections.abc import Iterable
from dataclasses import replace
from math import ceil, inf

import numpy as np

from chaoslink.arrays import Floats
from chaoslink.stream.ordering.confirmation import StreamStart
from chaoslink.stream.ordering.rate import RateEstimator
from chaoslink.stream.protocol.frames import Batch
from chaoslink.stream.protocol.telemetry import LockState, Status, Trace
from receiver.core import Receiver, Tracked
from receiver.streaming.stages.estimation import Estimation
from receiver.streaming.stages.stage import TimedStage
from repeater.relay.stages.filling import Filled, FilledBlock, on_received_scale
from repeater.relay.stages.framing import Forecast, Framing

# While late input catches up, each forecast needs a new copy of the receiver. So forecasts are then
# at least this many seconds apart.
SLOW_INTERVAL = 0.05
MOST_FRAMES = 256  # in one call, so that a stalled node still turns to its input


class Holdover(TimedStage[Filled, Filled | Forecast]):
    def __init__(
        self, estimation: Estimation, framing: Framing, most_lead: int, keeps_readings: bool
    ) -> None:
        """It goes on from where `framing` has got to, at most `most_lead` ahead of the receiver.

        A relay that `keeps_readings` passes them on however late, and predicts on their scale.
        """
        self._estimation, self._framing = estimation, framing
        self._most_lead, self._keeps_readings = most_lead, keeps_readings
        self.forecaster = Forecaster()
        self._ahead: list[Floats] = []  # estimates and sigmas that the receiver has yet to reach
        self._frame_size = 1  # of the latest frame; predictions go out in frames of this size

    def push(self, item: Filled) -> Iterable[Filled]:
        if isinstance(item, FilledBlock):
            self._set_timer(item.came)
            if (predicted := self._framing.next - item.trace.seq) > 0:
                is_new = np.arange(len(item.y)) >= predicted
                item.publish = item.as_received | (item.publish & is_new)
            if self._ahead:
                item.trace = self._as_published(item.trace)
        elif isinstance(item, StreamStart):
            self._ahead = []
            self.forecaster.stop()
        return [item]

    def poll(self, now: float) -> Iterable[Forecast]:
        estimation, framing = self._estimation, self._framing
        if not self.forecaster.due <= now < inf or estimation.receiver is None:
            return ()
        lead = framing.next - estimation.position
        room = min(self._most_lead - lead, framing.limit.stop - framing.next)
        ahead = self.forecaster.forecast(
            now, estimation.rate_estimator, estimation.receiver, lead, room, self._frame_size
        )
        if ahead is None:
            return ()
        y, sigma = ahead.estimate, estimation.upstream.held(ahead.sigma, ahead.gain)
        self._ahead.append(np.stack((y, sigma)))
        if self._keeps_readings:
            y, sigma = on_received_scale(y, sigma, ahead.gain, ahead.offset)
        return [Forecast(y, sigma, self._frame_size, now)]

    def next_due(self) -> float:
        return self.forecaster.due

    def status(self) -> Status:
        if not self._ahead or self.forecaster.due == inf:
            return {}
        t = self._framing.time_of(self._framing.next)
        return {"state": LockState.HOLDOVER.name.lower(), "locked": False, "t": t}

    def _set_timer(self, came: Batch) -> None:
        estimation = self._estimation
        if came.flat_out or estimation.ended or estimation.refusal:
            self.forecaster.stop()
            return
        self._frame_size = came.count.item(-1)
        behind = estimation.position <= self._framing.next and not self._keeps_readings
        self.forecaster.stand_by(came.at.item(-1), estimation.rate_estimator, behind)

    def _as_published(self, trace: Trace) -> Trace:
        """The monitor must judge the predictions that went out, and not these later estimates."""
        ahead = np.concatenate(self._ahead, axis=1)
        count = min(ahead.shape[1], len(trace.estimate))
        self._ahead = [ahead[:, count:]] if count < ahead.shape[1] else []
        estimate, sigma, state = trace.estimate.copy(), trace.sigma.copy(), trace.state.copy()
        estimate[:count], sigma[:count] = ahead[:, :count]
        state[:count] = LockState.HOLDOVER
        return replace(trace, estimate=estimate, sigma=sigma, state=state)


class Forecaster:
    """Predicts at the stream's own rate. If input returns behind what was predicted, it goes on at
    half pace or less, each time from a fresh copy, until the input has caught up."""

    def __init__(self) -> None:
        self.due = inf  # when the next prediction is published, unless input comes first
        self._copy: Receiver | None = None
        self._input_behind_at = -inf  # when input last came for samples that were published already
        self._published_at = -inf  # when the relay last published

    def stand_by(self, at: float, rate_estimator: RateEstimator, behind: bool) -> None:
        """The receiver has advanced; `behind` if only over samples that are published already."""
        self._copy, self._input_behind_at = None, at if behind else -inf
        if behind and self.due < inf:
            self.due = max(self.due, self._published_at + SLOW_INTERVAL)
        else:
            self.due, self._published_at = at + rate_estimator.overdue_after, at

    def stop(self) -> None:
        self.due, self._copy = inf, None

    def forget(self) -> None:
        """The receiver was changed, so its copy is out of date."""
        self._copy = None

    def forecast(
        self, now: float, rate_estimator: RateEstimator, receiver: Receiver, lead: int, room: int,
        size: int,
    ) -> Tracked | None:  # fmt: skip
        """The samples due by now, at most `room`, from `lead` samples ahead of the receiver."""
        rate = rate_estimator.rate
        if rate is None or room <= 0:
            self.stop()
            return None
        interval = size / rate
        if now - self._input_behind_at < rate_estimator.overdue_after:
            interval = max(interval, SLOW_INTERVAL, 2 / rate)
            count = min(size, max(1, int(rate * interval / 2)))
            self.due = now + interval
        else:
            frames = ceil(min((now - self.due) / interval, MOST_FRAMES)) or 1
            count = frames * size
            self.due += frames * interval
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
