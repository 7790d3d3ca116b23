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
_OTHER_DT, _ABSURD_DT = 2, 30  # factors between the dt of a stream and that of the model
_LOCK_SAMPLES = 5000  # at the model's dt: some ten oscillations, within which lock is usual


class ProgressLog:
    def __init__(self, node: Node, intake: "Intake") -> None:
        self._node, self._estimation = node, intake.estimation
        self._locked = self._logged_locked = self._ended = False
        self._since = 0
        self._logged_at = self._asked_at = -inf
        self._run: str | None = None
        self._logged_kinds: set[str] = set()  # of findings in that run
        self._model_dt: float | None = None  # while that run's dt is still in doubt

    def update(self, traces: list[Trace]) -> None:
        estimation = self._estimation
        while estimation.notices:
            self._node.note("%s", estimation.notices.popleft())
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
        if traces and (estimation.ended or time.monotonic() - self._asked_at > FINDINGS_INTERVAL):
            self.log_findings()
        if estimation.ended and not self._ended and not estimation.refusal:
            self._node.note("the run ended at sample %d", estimation.position)
        self._ended = estimation.ended

    def log_findings(self) -> None:
        """Each kind once in a run, however its numbers change."""
        receiver, start = self._estimation.receiver, self._estimation.start
        self._asked_at = time.monotonic()
        if receiver is None or start is None:
            return
        if start.run != self._run:
            self._run, self._logged_kinds = start.run, set()
            self._model_dt = self._estimation.model_dt
        if self._model_dt and self._has_settled_dt(self._model_dt, start.dt, receiver.samples):
            self._model_dt = None
        for finding in receiver.findings:
            if finding.kind not in self._logged_kinds:
                self._logged_kinds.add(finding.kind)
                log.warning("%s", finding.text)

    def _has_settled_dt(self, model_dt: float, dt: float, samples: int) -> bool:
        """Warn of a dt far from the model's, unless lock shows that it is meant."""
        factor = max(dt / model_dt, model_dt / dt)
        if factor < _OTHER_DT or (self._locked and factor < _ABSURD_DT):
            return True
        overdue = self._estimation.ended or samples > _LOCK_SAMPLES * max(model_dt / dt, 1)
        if not overdue and factor < _ABSURD_DT:
            return False
        log.warning(
            "the stream's dt is %g, and this model expects about %g; if the samples are not "
            "really that far apart, give the sender --dt or this --system", dt, model_dt,
        )  # fmt: skip
        return True
