"""The last moments of a run, as snapshots for the terminal, the metrics and the live page.

Nothing in a snapshot changes once it is made, so other threads and processes may read it.
"""

import time
from collections import deque
from dataclasses import dataclass, field
from math import ceil
from typing import Any

import numpy as np

from chaoslink.arrays import Floats
from chaoslink.stream.protocol.frames import Block
from chaoslink.stream.protocol.telemetry import Status, Trace
from repeater.monitor.analysis import bins, status_fields
from repeater.monitor.analysis.core import Monitor
from repeater.monitor.analysis.events import AppliedChange, Event
from repeater.monitor.analysis.flow import RECENT_SECONDS, Flow
from repeater.monitor.analysis.measures import RunningStd
from repeater.monitor.analysis.plain_wire import PlainWire
from repeater.monitor.analysis.stream import Stream

SILENT_AFTER = 3.0  # seconds without telemetry: several statuses missed in a row
LATEST_SAMPLES = 1 << 15  # passed on in full with one snapshot; enough for the page's signal plot
_RECENT_FIGURES = ("residual", "error", "loss", "sigma", "error_bar")
_UNKNOWN_WITHOUT_SAMPLES = (*_RECENT_FIGURES, "recent_wire_error", "delay")
_UNKNOWN_WITHOUT_STATUS = ("gamma", "gain", "offset", "clock")
_STILL_HEARD = 1.0  # seconds since its last telemetry, within which a node has not just died
_BINS_PER_SNAPSHOT = 2  # ten points a second on the page's curves
_MOST_BINS = 32  # in one snapshot, however many samples a closing gap brings
_MOST_GATHERED = 1 << 17  # samples that may wait for the next snapshot before they are binned
_WIDTH_MEMORY = 4  # snapshots over which the usual width of a bin is smoothed
_MOST_EVENTS = 200  # between two snapshots; no display has room for more


@dataclass(frozen=True)
class NodeView:
    name: str
    kind: str
    status: Status
    figures: dict[str, Any]  # as in a summary, but _RECENT_FIGURES cover RECENT_SECONDS
    curves: bins.Columns | None = None  # a few bins of what came since the last snapshot
    latest: bins.PairedTrace | None = None  # the last of those samples, and their truth
    awaited: Block | None = None  # if none came: the true signal that it has yet to reach
    idle: float | None = None  # seconds since its last sample, once samples have stopped

    @property
    def alive(self) -> bool:
        return self.figures["state"] != "silent" and self.status.get("ended") is not True

    @property
    def tracks(self) -> bool:
        """Whether it is a relay or a receiver."""
        return isinstance(self.figures.get("parameters"), dict)


@dataclass(frozen=True)
class Snapshot:
    nodes: list[NodeView] = field(default_factory=list)
    events: list[Event] = field(default_factory=list)  # since the last snapshot
    at: float = field(default_factory=time.monotonic)


class _RecentBins:
    """The recent samples of one stream."""

    def __init__(self, stream: Stream) -> None:
        self.stream = stream
        self.pieces: list[bins.PairedTrace] = []
        self.gathered = 0
        self.latest: bins.PairedTrace | None = None
        self._received = RunningStd()
        self._wire = PlainWire()
        self._width = 100.0  # of recent bins, in samples
        self._fresh: list[bins.Columns] = []
        self._recent: deque[tuple[float, bins.Columns]] = deque()

    def bin_pending(self) -> None:
        if not self.pieces:
            return
        trace, true = bins.joined(self.pieces)
        self.latest = bins.part((trace, true), max(len(trace.state) - LATEST_SAMPLES, 0))
        self.pieces, self.gathered = [], 0
        self._received.add(trace.received)
        # A closing gap brings many samples at once, which get bins of about the usual width.
        count = len(trace.state)
        width = ceil(max(min(count / _BINS_PER_SNAPSHOT, 2 * self._width), count / _MOST_BINS))
        self._width += (width - self._width) / _WIDTH_MEMORY
        starts = np.arange(0, count, width)
        wire = self._wire.errors(trace.received, true, self.stream.turn)
        cut = bins.cut(trace, true, starts, wire)
        self._fresh.append(cut | {"t": trace.t + (starts + cut["samples"] - 1) * trace.dt})

    def take(self, now: float) -> bins.Columns | None:
        self.bin_pending()
        if not self._fresh:
            return None
        fresh, self._fresh = bins.concatenate(self._fresh), []
        self._recent.append((now, fresh))
        while self._recent[0][0] < now - RECENT_SECONDS:
            self._recent.popleft()
        return self._curves(fresh)

    def figures(self) -> dict[str, Any]:
        recent = bins.concatenate([columns for _, columns in self._recent])
        whole = self._curves(bins.merge(recent, np.array([0])))
        measure = "error" if whole["compared"][0] else "residual"
        values = {key: status_fields.finite(whole[key][0].item()) for key in _RECENT_FIGURES}
        wire = status_fields.finite(whole["wire_error"][0].item())
        return {"measure": measure, **values, "recent_wire_error": wire}

    def _curves(self, columns: bins.Columns) -> bins.Columns:
        return bins.curves(columns, self.stream.true_spread.std, self._received.std)


class LiveView:
    """A sink of the monitor."""

    def __init__(self) -> None:
        self._recent_bins: dict[str, _RecentBins] = {}
        self._events: deque[Event] = deque(maxlen=_MOST_EVENTS)
        self._heard: dict[str, float] = {}
        self._heard_since_snapshot: set[str] = set()
        self._silent: set[str] = set()
        self._flows: dict[str, Flow] = {}
        self._samples: dict[str, object] = {}  # each node's count at the last snapshot
        self._starved: set[str] = set()
        self._counts: dict[str, deque[tuple[float, tuple[float, ...]]]] = {}

    def samples(self, stream: Stream, trace: Trace, true: Floats | None) -> None:
        recent = self._recent_bins.get(stream.node)
        if recent is None or recent.stream is not stream:
            recent = self._recent_bins[stream.node] = _RecentBins(stream)
        if recent.pieces and not bins.follows(recent.pieces[-1][0], trace):
            recent.bin_pending()
        recent.pieces.append((trace, true))
        recent.gathered += len(trace.state)
        if recent.gathered > _MOST_GATHERED:
            recent.bin_pending()
        self._heard_since_snapshot.add(stream.node)

    def status(self, node: str, status: Status) -> None:
        self._heard_since_snapshot.add(node)

    def event(self, event: Event) -> None:
        self._events.append(event)

    def change(self, change: AppliedChange) -> None:
        self._events.append(change.event())

    def snapshot(self, monitor: Monitor, now: float) -> Snapshot:
        self._heard |= dict.fromkeys(self._heard_since_snapshot, now)
        self._heard_since_snapshot.clear()
        nodes = [self._view(monitor, name, now) for name in monitor.names]
        events = list(self._events)
        self._events.clear()
        return Snapshot(nodes, events, now)

    def _view(self, monitor: Monitor, name: str, now: float) -> NodeView:
        status, figures = monitor.statuses.get(name, {}), monitor.figures(name)
        kind, curves, latest, awaited = monitor.kind(name), None, None, None
        flow = self._flows.setdefault(name, Flow(now))
        if recent := self._recent_bins.get(name):
            curves = recent.take(now)
            latest, recent.latest = recent.latest, None
            awaited = None if curves else _awaited(monitor, recent.stream)
            figures |= recent.figures()
            passed = curves is not None
        else:
            figures |= self._recent_rates(name, status, now)
            passed = figures.get("samples") not in (None, 0, self._samples.get(name))
            self._samples[name] = figures.get("samples")
        if passed:
            flow.note_samples(now)
        view = NodeView(name, kind, status, figures, curves, latest, awaited, flow.idle(now))
        ended = status.get("ended") is True
        unheard = 0.0 if ended else now - self._heard.setdefault(name, now)
        self._note_silence(monitor, view, unheard > SILENT_AFTER)
        if flow.begun and not ended and unheard < _STILL_HEARD:
            self._note_starvation(view)
        figures |= _present_figures(view, unheard > SILENT_AFTER, ended)
        return view

    def _note_silence(self, monitor: Monitor, node: NodeView, silent: bool) -> None:
        if silent != (node.name in self._silent):
            self._silent ^= {node.name}
            what, text = ("silent", "has fallen silent") if silent else ("back", "is heard again")
            monitor.add_events([_event(node, what, text)])

    def _note_starvation(self, node: NodeView) -> None:
        """Only for the displays. A record has the gap itself, by sample number."""
        if (node.idle is not None) != (node.name in self._starved):
            self._starved ^= {node.name}
            what, text = ("idle", "has no signal") if node.idle else ("flow", "has a signal again")
            event = _event(node, what, text)
            if recent := self._recent_bins.get(node.name):  # a relay's own time runs on in holdover
                event = event._replace(t=recent.stream.time_of(recent.stream.end))
            self._events.append(event)

    def _recent_rates(self, name: str, status: Status, now: float) -> dict[str, float | None]:
        """A link's recent loss and delay, from differences of the totals in its status."""
        samples, lost, frames, lost_frames, delay = (
            status_fields.number(status, key)
            for key in ("samples", "lost", "frames", "lost_frames", "delay")
        )
        if samples is None or lost is None:
            return {}
        carried = (frames or 0) - (lost_frames or 0)
        counts = (samples, lost, carried, (delay or 0) * carried)
        history = self._counts.setdefault(name, deque([(now, (0, 0, 0, 0))]))
        if samples < history[-1][1][0]:  # the node has restarted
            history.clear()
        if not history or samples > history[-1][1][0]:
            history.append((now, counts))
        while len(history) > 2 and history[0][0] < now - RECENT_SECONDS:
            history.popleft()
        samples, lost, carried, waited = (a - b for a, b in zip(counts, history[0][1], strict=True))
        rates = {"loss": status_fields.loss({"samples": samples, "lost": lost})}
        if delay is not None:
            rates["delay"] = status_fields.finite(max(waited, 0) / carried) if carried > 0 else None
        return rates


def _event(node: NodeView, kind: str, text: str) -> Event:
    run, t = status_fields.text(node.status, "run"), status_fields.number(node.status, "t")
    return Event(node.name, run, t, kind, text)


def _present_figures(node: NodeView, silent: bool, ended: bool) -> dict[str, Any]:
    """The node's state now, and None for each figure that may no longer be true."""
    present: dict[str, Any] = {}
    stopped = silent or node.idle is not None
    if stopped:
        present |= {key: None for key in _UNKNOWN_WITHOUT_SAMPLES if key in node.figures}
    if not node.tracks:
        return present | {"state": "silent" if silent else "ended" if ended else "running"}
    if silent:
        present |= {**dict.fromkeys(_UNKNOWN_WITHOUT_STATUS), "diagnosis": [], "state": "silent"}
    elif stopped and ended:
        present["state"] = "ended"
    elif stopped and node.figures["state"] == "locked":  # as after the end of its source's run
        present["state"] = "idle"
    return present | ({"locked": False} if stopped else {})


def _awaited(monitor: Monitor, stream: Stream) -> Block | None:
    truth = monitor.join.truths.get(stream.run)
    if truth is None or truth.end <= stream.end:
        return None
    start = max(stream.end, truth.end - LATEST_SAMPLES)
    y = truth.between(start, truth.end)
    return None if y is None else Block(stream.run, start, stream.time_of(start), stream.dt, y)
