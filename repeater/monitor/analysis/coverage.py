"""Counts the samples that a node handled but whose traces never reached the monitor.

A status counts the samples since its node started, and follows their traces on one connection.
So whatever it counts beyond the traces that came before it was lost on the way.
"""

from collections.abc import Mapping

from chaoslink.stream.protocol.telemetry import Status
from repeater.monitor.analysis import status_fields


class Coverage:
    """Of one node. `recorded` has its samples in earlier sessions of the record, by run."""

    def __init__(self, recorded: Mapping[str, int]) -> None:
        self._recorded = recorded
        self._reported: int | None = None  # by the latest status
        self._traced = 0  # up to that status
        self._traced_since = 0
        self._missed_before_restart = 0

    @property
    def unrecorded(self) -> int:
        return self._missed_before_restart + max((self._reported or 0) - self._traced, 0)

    def add_traced(self, samples: int) -> None:
        self._traced_since += samples

    def add_status(self, status: Status) -> None:
        samples = status_fields.number(status, "samples")
        if samples is None or status.get("forward") is True:  # such a relay sends no traces
            return
        reported = int(samples)
        if self._reported is None:
            same_run = status_fields.text(status, "run") in self._recorded
            earlier = sum(self._recorded.values()) if same_run else 0
            self._traced = min(self._traced_since + earlier, reported)
        elif reported < self._reported:
            self._missed_before_restart = self.unrecorded
            self._traced = min(self._traced_since, reported)
        else:
            self._traced += self._traced_since
        self._reported, self._traced_since = reported, 0
