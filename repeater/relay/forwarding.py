"""Plain forwarding, the baseline: noise, attenuation and gaps all pass on to the next hop."""

from collections.abc import Mapping
from typing import Any

from chaoslink.errors import InputError
from chaoslink.stream.ordering.jitter_buffer import BufferSettings
from chaoslink.stream.protocol.frames import Batch
from chaoslink.stream.protocol.telemetry import Status, Trace


class Forwarding:
    def __init__(self, settings: BufferSettings, name: str = "relay") -> None:
        self._run_filter = settings.run_filter()
        self._leaving: list[Batch] = []
        self._status: Status = {
            "node": name,
            "kind": "relay",
            "mode": "forward",
            "forward": True,
            "t": 0.0,
        }
        self._published = 0

    def push(self, batch: Batch) -> None:
        self._leaving += self._run_filter.admit(batch)

    def pop(self, now: float) -> list[Batch]:
        leaving, self._leaving = self._leaving + self._run_filter.poll(now), []
        for batch in leaving:
            self._published += len(batch.y)
            self._status["run"] = batch.run
            self._status["t"] = batch.t.item(-1) + batch.count.item(-1) * batch.dt
        return leaving

    def next_due(self) -> float | None:
        return self._leaving[0].at.item(0) if self._leaving else self._run_filter.next_due()

    def traces(self) -> list[Trace]:
        """Nothing is estimated, so there is nothing to trace."""
        return []

    def change(self, values: Mapping[str, Any]) -> int:
        raise InputError(
            "a forwarding relay has no law and no γ; start it without --forward or --mode forward"
        )

    def status(self) -> Status:
        return self._status | {"published": self._published, "strays": self._run_filter.strays}
