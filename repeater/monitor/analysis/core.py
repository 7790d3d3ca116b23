"""The only part that sees both the true signal and the estimates. Sinks do all its I/O."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace
from math import inf
from typing import Any, Protocol

from chaoslink.arrays import Floats
from chaoslink.errors import printable
from chaoslink.stream.protocol.frames import Block
from chaoslink.stream.protocol.telemetry import LockState, Status, Trace
from repeater.monitor.analysis import status_fields
from repeater.monitor.analysis.availability import Availability
from repeater.monitor.analysis.coverage import Coverage
from repeater.monitor.analysis.events import AppliedChange, Event, reported_change, status_events
from repeater.monitor.analysis.join import Join
from repeater.monitor.analysis.measures import on_the_same_turn
from repeater.monitor.analysis.stream import Stream
from repeater.monitor.analysis.whole_run import WholeRunErrors

MOST_NODES = 512  # a bound on memory, since anyone may publish a status under a new name
Summary = dict[str, list[dict[str, Any]]]
"""`nodes` (relays and receivers) and `links`, each in chain order."""

_TRACKERS = ("relay", "receiver")
_NO_SAMPLES = {
    "measure": "error", "error": None, "residual": None, "gamma": None, "gain": None,
    "locked": False, "state": "searching", "lock_time": None, "samples": 0, "lost": 0,
}  # fmt: skip
_SINCE_FORMAT_2 = dict.fromkeys(("sigma", "error_bar", "offset"))  # an older record lacks these


class Sink(Protocol):
    def samples(self, stream: Stream, trace: Trace, true: Floats | None) -> None: ...
    def status(self, node: str, status: Status) -> None: ...
    def event(self, event: Event) -> None: ...
    def change(self, change: AppliedChange) -> None: ...


class Monitor:
    def __init__(self, order: Iterable[str] = (), sinks: Sequence[Sink] = ()) -> None:
        self.sinks = list(sinks)
        self.statuses: dict[str, Status] = {}
        self.streams: dict[str, Stream] = {}
        self.join = Join()
        self.turns: dict[str, float] = {}  # by which each node's signal wraps, if it is an angle
        self.recorded: dict[
            str, dict[str, int]
        ] = {}  # samples of earlier sessions: by node, by run
        self._coverages: dict[str, Coverage] = {}
        self._availability = Availability()
        self._errors: dict[str, WholeRunErrors] = defaultdict(WholeRunErrors)
        self._places = {printable(name): place for place, name in enumerate(order)}

    @property
    def names(self) -> list[str]:
        """Every node heard from, in chain order."""
        heard = (name for name in self._places if name in self.statuses or name in self.streams)
        return sorted(heard, key=self._places.__getitem__)

    def kind(self, name: str) -> str:
        kind = status_fields.text(self.statuses.get(name, {}), "kind")
        return kind or ("receiver" if name in self.streams else "node")

    def truth(self, block: Block, now: float = 0.0) -> None:
        if len(block.y):
            block = block._replace(run=printable(block.run))
            self.join.add_truth(block, now)
            self._availability.add_sent(block.run, block.seq, block.seq + len(block.y), block.dt)
            self.flush(-inf)

    def trace(self, trace: Trace, now: float = 0.0, place: int = MOST_NODES) -> None:
        """`place` orders a node that `order` did not name. `now` matters only to `flush`."""
        name = printable(trace.node)
        if len(trace.estimate) and self._admit(name, place):
            self._coverage(name).add_traced(len(trace.estimate))
            self.join.add_trace(replace(trace, node=name, run=printable(trace.run)), now)
            self.flush(-inf)

    def status(self, status: Status, place: int = MOST_NODES) -> None:
        name = status_fields.text(status, "node")
        if not name or not self._admit(name, place):
            return
        before = self.statuses.get(name, {})
        self.statuses[name] = status
        self.note_turn(name, status)
        self._coverage(name).add_status(status)
        if status.get("kind") == "sender":
            self._availability.add_sender_status(name, status)
        if not self.sinks:
            return
        for sink in self.sinks:
            sink.status(name, status)
        if change := reported_change(name, status, before):
            for sink in self.sinks:
                sink.change(change)
        self.add_events(status_events(name, status, before))

    def note_turn(self, name: str, status: Status) -> None:
        self.turns[name] = status_fields.turn(status)

    def flush(self, overdue: float = inf) -> None:
        """Stop waiting for the truth of traces that came by `overdue`; by default, of all."""
        for trace, true in self.join.release(overdue):
            if turn := self.turns.get(trace.node, 0.0):
                trace = on_the_same_turn(trace, true, turn)
            stream = self.streams.get(trace.node)
            if stream is None or not stream.continues_with(trace):
                text = f"follows run {trace.run} from sample {trace.seq}"
                self.add_events([Event(trace.node, trace.run, trace.t, "run", text)])
                stream = self.streams[trace.node] = Stream(trace)
            stream.turn = turn
            self._availability.add_trace(trace)
            if true is not None:
                stream.true_spread = self.join.truths[trace.run].spread
                self._errors[trace.node].add(trace, true, stream.true_spread, turn)
            if self.sinks:
                self.add_events(stream.log.events(trace))
            stream.add(trace, true)
            for sink in self.sinks:
                sink.samples(stream, trace, true)

    def add_events(self, events: Iterable[Event]) -> None:
        for event in events:
            for sink in self.sinks:
                sink.event(event)

    def figures(self, name: str) -> dict[str, Any]:
        """One node's entry in the summary. It holds nothing that strict JSON cannot."""
        status, kind = self.statuses.get(name, {}), self.kind(name)
        if name not in self.streams and kind not in _TRACKERS:
            return {**status_fields.strict(status), "name": name, "kind": kind}
        stream = self.streams.get(name)
        measured = stream.figures() if stream else _NO_SAMPLES | _SINCE_FORMAT_2
        figures = {"name": name, "kind": kind, **measured}
        # Prefer the node's own status, which misses no sample, unless the traces are newer.
        if (status_fields.number(status, "samples") or -1) >= figures["samples"]:
            figures |= _reported_figures(status)
        figures |= self._availability.figures(name, status) | self._errors[name].figures()
        if status.get("forward") is True:
            figures |= {
                "availability": None,
                "state": "forwarding",
                "samples": status_fields.number(status, "published") or 0,
            }
        return figures | {
            "law": status_fields.text(status, "law") or None,
            "mode": status_fields.text(status, "mode") or None,
            "restarts": status_fields.number(status, "restarts"),
            "parameters": status_fields.parameters(status),
            "clock": status_fields.number(status, "clock"),
            "diagnosis": list(status_fields.findings(status).values()),
            "unrecorded": self._coverage(name).unrecorded,
        }

    def summary(self) -> Summary:
        return summarize(self.figures(name) for name in self.names)

    def _coverage(self, name: str) -> Coverage:
        if name not in self._coverages:
            self._coverages[name] = Coverage(self.recorded.get(name, {}))
        return self._coverages[name]

    def _admit(self, name: str, place: int) -> bool:
        if name not in self._places and len(self._places) < MOST_NODES:
            self._places[name] = place
        return name in self._places


def summarize(figures: Iterable[dict[str, Any]]) -> Summary:
    everyone = list(figures)
    return {
        "nodes": [node for node in everyone if node["kind"] != "link" and _tracks(node)],
        "links": [node for node in everyone if node["kind"] == "link"],
    }


def is_whole(figures: dict[str, Any]) -> bool:
    """Whether figures from a file hold all that `Monitor.figures` gives."""
    needed = {"name", "kind", *((*_NO_SAMPLES, "law") if _tracks(figures) else ())}
    return needed <= figures.keys()


def _tracks(figures: dict[str, Any]) -> bool:
    return isinstance(figures.get("parameters"), dict)  # no status holds a mapping


def _reported_figures(status: Status) -> dict[str, Any]:
    figures: dict[str, Any] = {
        key: status_fields.number(status, key)
        for key in ("gamma", "gain", "offset", "lock_time")
        if key in status
    }
    figures |= {key: int(status_fields.number(status, key) or 0) for key in ("samples", "lost")}
    if "locked" in status:
        figures["locked"] = bool(status["locked"])
    if (state := status_fields.text(status, "state")).upper() in LockState.__members__:
        figures["state"] = state.lower()
    return figures
