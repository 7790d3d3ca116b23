"""A node's log of its receiver: the findings, and for a node started by hand, runs and lock."""

import logging
import time
from math import inf
from typing import TYPE_CHECKING

from chaoslink.stream.protocol.telemetry import LockState, Trace
from chaoslink.stream.runtime.node import Node

if TYPE_CHECKING:
    from receiver.streaming.intake import Intake

log = logging.getLogger(__name__)

FINDINGS_INTERVAL = 0.1  # seconds; asking at every frame would add to its latency
PAUSE = 1.0  # seconds between lines about lock, so that a flickering one cannot flood the log


class ProgressLog:
    def __init__(self, node: Node, intake: "Intake") -> None:
        self._node, self._intake = node, intake
        self._locked = self._logged_locked = self._ended = False
        self._since = 0
        self._logged_at = self._asked_at = -inf
        self._run: str | None = None
        self._logged_kinds: set[str] = set()  # of findings in that run

    def update(self, traces: list[Trace]) -> None:
        intake = self._intake
        while intake.notices:
            self._node.note("%s", intake.notices.popleft())
            self._locked = self._logged_locked = False
        for trace in traces:
            if (trace.state.item(-1) != LockState.SEARCHING) != self._locked:
                self._locked = not self._locked
                changed = (trace.state != LockState.SEARCHING) == self._locked
                self._since = trace.seq + int(changed.argmax())
        if self._locked != self._logged_locked and time.monotonic() - self._logged_at > PAUSE:
            self._logged_locked, self._logged_at = self._locked, time.monotonic()
            self._node.note(
                "%s at sample %d", "locked" if self._locked else "lost lock", self._since
            )
        if traces and (intake.ended or time.monotonic() - self._asked_at > FINDINGS_INTERVAL):
            self.log_findings()
        if intake.ended and not self._ended and not intake.refusal:
            self._node.note("the run ended at sample %d", intake.position)
        self._ended = intake.ended

    def log_findings(self) -> None:
        """Each kind once in a run, however its numbers change."""
        receiver, start, self._asked_at = (
            self._intake.receiver,
            self._intake.start,
            time.monotonic(),
        )
        if receiver is None or start is None:
            return
        if start.run != self._run:
            self._run, self._logged_kinds = start.run, set()
        for finding in receiver.findings:
            if finding.kind not in self._logged_kinds:
                self._logged_kinds.add(finding.kind)
                log.warning("%s", finding.text)
