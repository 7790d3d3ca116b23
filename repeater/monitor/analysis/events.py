"""The moments worth a line in a log: locks, holdovers, restarts, findings and changes."""

import json
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from chaoslink.errors import printable
from chaoslink.stream.protocol.telemetry import LockState, Status, Trace
from chaoslink.stream.runtime.control import RESET
from repeater.monitor.analysis.status_fields import findings, number, text

NOTABLE_HOLDOVER = 200  # samples; a shorter holdover is ordinary packet loss, and no event
_MOST_PER_TRACE = 64  # events; a lock that flickers must not flood the log
_TRANSITIONS = {
    (LockState.SEARCHING, LockState.LOCKED): ("lock", "locked"),
    (LockState.SEARCHING, LockState.HOLDOVER): ("holdover", "in holdover"),
    (LockState.LOCKED, LockState.HOLDOVER): ("holdover", "no signal: holding over"),
    (LockState.LOCKED, LockState.SEARCHING): ("unlock", "lost lock"),
    (LockState.HOLDOVER, LockState.LOCKED): ("lock", "signal back: locked"),
    (LockState.HOLDOVER, LockState.SEARCHING): ("unlock", "holdover over: searching"),
}


class Event(NamedTuple):
    node: str
    run: str
    t: float | None  # stream time
    kind: str
    text: str


class AppliedChange(NamedTuple):
    """Settings that a running node took on."""

    id: str
    node: str
    run: str
    seq: int  # the first sample that they applied to
    t: float | None
    values: dict[str, Any]

    def event(self) -> Event:
        parts = (n if n == RESET else f"{n} = {value}" for n, value in self.values.items())
        message = ", ".join(parts)
        message = f"{printable(message, 200)} from sample {self.seq}"
        return Event(self.node, self.run, self.t, "change", message)


class StateLog:
    """One stream's changes of lock state. Brief holdovers are too frequent to log."""

    def __init__(self) -> None:
        self._state = self._logged = LockState.SEARCHING
        self._since = 0  # the sample at which the present state began

    def events(self, trace: Trace) -> list[Event]:
        states = np.concatenate((np.array([self._state], np.uint8), trace.state))
        events: list[Event] = []
        for index in np.flatnonzero(states[1:] != states[:-1]).tolist():
            events += self._log(trace, trace.seq + index)
            self._state, self._since = LockState(states[index + 1]), trace.seq + index
        events += self._log(trace, trace.seq + len(trace.state))
        return events[-_MOST_PER_TRACE:]

    def _log(self, trace: Trace, until: int) -> list[Event]:
        brief = self._state == LockState.HOLDOVER and until - self._since < NOTABLE_HOLDOVER
        if brief or self._state == self._logged:
            return []
        kind, message = _TRANSITIONS[self._logged, self._state]
        self._logged = self._state
        t = trace.t + (self._since - trace.seq) * trace.dt
        return [Event(trace.node, trace.run, t, kind, message)]


def status_events(node: str, status: Status, before: Status) -> Iterator[Event]:
    run, t = text(status, "run"), number(status, "t")
    if before and (number(status, "restarts") or 0) > (number(before, "restarts") or 0):
        yield Event(node, run, t, "restart", "the guard restarted the search")
    now, earlier = findings(status), findings(before)
    for kind in (kind for kind in earlier if kind not in now):
        without_remedy = re.split("[:;] ", earlier[kind])[0]
        yield Event(node, run, t, "cleared", f"no longer: {without_remedy}")
    for kind in (kind for kind in now if kind not in earlier):
        yield Event(node, run, t, "diagnosis", now[kind])
    if status.get("ended") is True and before.get("ended") is not True:
        yield Event(node, run, t, "end", "ended")


def reported_change(node: str, status: Status, before: Status) -> AppliedChange | None:
    """A node repeats its latest change in every status, so that a dropped one loses nothing."""
    name, seq = text(status, "change.id"), number(status, "change.seq")
    if not name or name == text(before, "change.id") or seq is None or not 0 <= seq < 2**63:
        return None
    try:
        values = json.loads(str(status.get("change.values")), parse_constant=str)
    except (ValueError, RecursionError):
        return None
    if not isinstance(values, dict):
        return None
    return AppliedChange(
        name, node, text(status, "run"), int(seq), number(status, "change.t"), values
    )
