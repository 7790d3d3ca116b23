"""A receiver on a stream: order → estimate. Every relay that has a model begins with it too."""

from collections.abc import Iterator, Mapping
from typing import Any

from chaoslink.stream.ordering.jitter_buffer import WAIT, Released
from chaoslink.stream.protocol.accounting import readings_in
from chaoslink.stream.protocol.frames import Batch
from chaoslink.stream.protocol.telemetry import Status, Trace
from receiver.settings import ReceiverSettings
from receiver.streaming.settings import IntakeSettings
from receiver.streaming.stages.changes import ChangeSchedule
from receiver.streaming.stages.estimation import Estimated, Estimation, TracedBlock
from receiver.streaming.stages.ordering import Ordering
from receiver.streaming.stages.stage import Pipeline


class Intake:
    def __init__(
        self,
        settings: ReceiverSettings,
        stream: IntakeSettings | None = None,
        name: str = "receiver",
        default_wait: float = WAIT,
        keep_all: bool = False,
    ) -> None:
        """With `keep_all`, late frames and runs that the model refuses go on too."""
        stream = stream or IntakeSettings()
        self._changes = ChangeSchedule(settings, stream.changes)
        self.ordering = Ordering(stream, default_wait, keep_late=keep_all)
        self.estimation = Estimation(name, self._changes, self.ordering, keep_refused=keep_all)
        self.stages = Pipeline[Batch, Released](self.ordering).then(self.estimation)
        self.name, self.account = name, self.ordering.account

    def push(self, batch: Batch) -> list[Trace]:
        return self._traces(self.stages.push(batch))

    def poll(self, now: float) -> list[Trace]:
        """What the buffer gives up waiting for by now. At infinity that is everything."""
        return self._traces(self.stages.poll(now))

    def follow(self, batch: Batch) -> Iterator[Estimated]:
        """As `push`, with the breaks in the stream and the frames behind each trace."""
        return iter(self.stages.push(batch))

    def expire(self, now: float) -> Iterator[Estimated]:
        return iter(self.stages.poll(now))

    def next_due(self) -> float | None:
        return self.stages.next_due()

    def change(self, values: Mapping[str, Any]) -> int:
        """Set `law` or reset `gamma` now. Returns the first sample that it applies to."""
        self._changes.change_now(self.estimation.receiver, self.estimation.position, values)
        return self.estimation.position

    def prepare_change(self, values: Mapping[str, Any]) -> None:
        """Compile what `change` will need. It may run in another thread while samples pass."""
        self._changes.prepare(values)

    def status(self) -> Status:
        return self.stages.status()

    def _traces(self, items: list[Estimated]) -> list[Trace]:
        """A receiver's output is its traces, so their readings count as passed."""
        traces = []
        for item in items:
            if isinstance(item, TracedBlock) and len(item.trace.received):
                self.account.passed += readings_in(item.frames.y)
                traces.append(item.trace)
        return traces
