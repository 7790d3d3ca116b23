"""Order: frames as they arrive go in, and consecutive samples come out, with NaN where lost.

The jitter buffer decides how long to wait for a missing frame. This stage also measures the rate.
"""

from collections.abc import Iterable, Iterator
from math import inf

from chaoslink.stream.ordering.confirmation import RunFilter, StreamStart
from chaoslink.stream.ordering.jitter_buffer import WAIT, BufferSettings, JitterBuffer, Released
from chaoslink.stream.ordering.rate import RateEstimator
from chaoslink.stream.protocol.frames import Batch
from chaoslink.stream.protocol.telemetry import Status
from receiver.streaming.stages.stage import TimedStage

SLACK = 0.01  # seconds past the buffer's wait before a stream is overdue, so the buffer acts first


class Ordering(TimedStage[Batch, Released]):
    def __init__(
        self, settings: BufferSettings, default_wait: float = WAIT, keep_late: bool = False
    ) -> None:
        """With `keep_late`, a late frame or a copy is passed on as an Arrival, and not dropped."""
        self.buffer = JitterBuffer(settings, default_wait, keep_late)
        self.account = self.buffer.account
        self.rate_estimator = RateEstimator(self.buffer.wait + SLACK)  # a new one for each stream
        self.now = -inf  # as of the last poll

    def push(self, batch: Batch) -> Iterator[Released]:
        old_head = self.buffer.run_filter.head
        yield from self._noting_starts(self.buffer.push(batch))
        head = self.buffer.run_filter.head
        if not batch.flat_out and head != old_head:
            missing = max(head - old_head - len(batch.y), 0)
            self.rate_estimator.observe(batch.at.item(-1), head, missing)

    def poll(self, now: float) -> Iterable[Released]:
        self.now, released = now, self.buffer.poll(now)
        return self._noting_starts(released) if released else ()

    def next_due(self) -> float | None:
        return self.buffer.next_due()

    def status(self) -> Status:
        return {
            "late": self.buffer.late,
            "duplicates": self.buffer.duplicates,
            "strays": self.buffer.run_filter.strays,
            "waiting": len(self.buffer),
            **self.account.status(),
        }

    def _noting_starts(self, released: list[Released]) -> Iterator[Released]:
        for item in released:
            if isinstance(item, StreamStart):
                self.rate_estimator = RateEstimator(self.buffer.wait + SLACK)
            yield item


class RunSelection(TimedStage[Batch, Batch | StreamStart]):
    """In place of Ordering, where no frame may wait for a missing one: one run at a time."""

    def __init__(self, run_filter: RunFilter) -> None:
        self._run_filter = run_filter

    def push(self, batch: Batch) -> Iterable[Batch | StreamStart]:
        return self._run_filter.screen(batch)

    def poll(self, now: float) -> Iterable[Batch | StreamStart]:
        return self._run_filter.expire(now)

    def next_due(self) -> float | None:
        return self._run_filter.next_due()

    def status(self) -> Status:
        return {"strays": self._run_filter.strays, **self._run_filter.account.status()}
