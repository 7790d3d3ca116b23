"""For how much of its source's signal a node was locked or in holdover.

It goes by sample numbers, so samples that a node never saw count against it: those before it
joined, those of a gap too long to fill, and those after it died.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from math import inf, nan

from chaoslink.arrays import stretches
from chaoslink.stream.protocol.telemetry import LockState, Status, Trace
from repeater.monitor.analysis import status_fields

MOST_RUNS = 256  # the figures cover so many of the latest, which bounds memory
_IN_FLIGHT = 5.0  # seconds by which a node that says it has lock may trail its source


@dataclass
class _Uptime:
    """One node's available samples in one run."""

    reached: int = 0  # one past its last sample, available or not
    count: int = 0
    first: int = 0
    end: int = 0  # one past the last available sample
    longest_gap: int = 0  # between two available samples

    def add(self, trace: Trace) -> None:
        start = max(trace.seq, self.reached)  # a node that restarts may repeat itself
        available = trace.state[start - trace.seq :] != LockState.SEARCHING.value
        self.reached = start + len(available)
        firsts, ends = stretches(available)
        for first, end in zip(firsts.tolist(), ends.tolist(), strict=True):
            if self.count:
                self.longest_gap = max(self.longest_gap, start + first - self.end)
            else:
                self.first = start + first
            self.count, self.end = self.count + end - first, start + end


@dataclass
class _RunAvailability:
    """The samples that are known to have been sent, and what each node made of them."""

    first: int
    end: int
    dt: float = nan
    sender: str | None = None
    nodes: dict[str, _Uptime] = field(default_factory=dict)


class Availability:
    """Of every node that a monitor hears."""

    def __init__(self) -> None:
        self._runs: dict[str, _RunAvailability] = {}

    def add_sent(self, run: str, first: int, end: int, dt: float) -> None:
        self._run(run, first, end).dt = dt

    def add_trace(self, trace: Trace) -> None:
        self.add_sent(trace.run, trace.seq, trace.seq + len(trace.state), trace.dt)
        self._runs[trace.run].nodes.setdefault(trace.node, _Uptime()).add(trace)

    def add_sender_status(self, name: str, status: Status) -> None:
        """A sensor has no true signal, so only this tells of the samples that nobody got."""
        run, samples = status_fields.text(status, "run"), status_fields.number(status, "samples")
        if run and samples is not None and 0 <= samples < 2**63:
            self._run(run, int(samples), int(samples)).sender = name

    def figures(self, node: str, status: Status) -> dict[str, float | None]:
        sent = available = 0
        longest = outage = None  # in stream time; `outage` is the one that is going on
        for run, uptime, end in self._spans(node, status):
            sent, available = sent + end - run.first, available + uptime.count
            if uptime.count:
                before = 0.0 if outage is None else outage + (uptime.first - run.first) * run.dt
                longest = max(longest or 0.0, before, uptime.longest_gap * run.dt)
                outage = (end - uptime.end) * run.dt
            elif outage is not None and run.dt > 0:
                outage += (end - run.first) * run.dt
        return {
            "availability": available / sent if sent else None,
            "longest_outage": None if outage is None else max(longest or 0.0, outage),
        }

    def _spans(self, node: str, status: Status) -> Iterator[tuple[_RunAvailability, _Uptime, int]]:
        """Each run of the node's source, with the end of the samples that it should have by now."""
        senders = {run.sender for run in self._runs.values() if node in run.nodes}
        for name, run in self._runs.items():
            if uptime := run.nodes.get(node):
                present = name == status_fields.text(status, "run")
                in_flight = present and run.end - uptime.reached <= samples_in_flight(status)
                yield run, uptime, uptime.reached if in_flight else run.end
            elif not senders or run.sender in senders - {None}:
                yield run, _Uptime(), run.end

    def _run(self, name: str, first: int, end: int) -> _RunAvailability:
        if name not in self._runs:
            if len(self._runs) == MOST_RUNS:
                del self._runs[next(iter(self._runs))]
            self._runs[name] = _RunAvailability(first, end)
        run = self._runs[name]
        run.first, run.end = min(run.first, first), max(run.end, end)
        return run


def samples_in_flight(status: Status) -> float:
    """How many samples may still be on their way to a node, or were when it was stopped."""
    stopped = status.get("stopped") is True
    finished = status.get("ended") is True and not stopped
    if finished or status.get("state") not in ("locked", "holdover"):
        return 0
    return _IN_FLIGHT * (status_fields.number(status, "rate") or (inf if stopped else 0))
