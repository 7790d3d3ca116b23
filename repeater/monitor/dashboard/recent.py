"""The last minute of a run, in bounded memory. It lives in the page's thread alone."""

import time
from collections import deque
from math import nan

import numpy as np

from chaoslink.stream.protocol.telemetry import LockState, Trace
from repeater.monitor.analysis import bins, status_fields
from repeater.monitor.analysis.events import Event
from repeater.monitor.analysis.snapshots import LATEST_SAMPLES, NodeView, Snapshot
from repeater.monitor.reporting.decimation import period

BINS = 600  # of each node: about a minute
EVENTS = 60  # that the page lists
_ALL_SAMPLES = 1 << 21  # kept in full for all nodes together, which bounds a long chain's memory
_OSCILLATIONS = 12  # in the signal plot: enough to look chaotic, and few enough to tell apart
_SPEED_SNAPSHOTS = 40  # over which the speed of stream time is measured: eight seconds
_FEWEST_IN_VIEW = 200  # samples, for a signal whose oscillations are very short
_SAME_PERIOD = (0.7, 1.4)  # ratios within which the time axis keeps its scale


class RecentSamples:
    """One relay's or receiver's recent bins, and its latest samples in full."""

    def __init__(self, curves: bins.Columns, latest: bins.PairedTrace) -> None:
        self.curves, self.samples = curves, latest
        self._period = 0.0

    def continues_with(self, trace: Trace) -> bool:
        mine = self.samples[0]
        return (trace.run, trace.dt) == (mine.run, mine.dt) and trace.seq > mine.seq

    def add(self, curves: bins.Columns, latest: bins.PairedTrace, room: int) -> None:
        joined = bins.concatenate([self.curves, curves])
        self.curves = {name: column[-BINS:] for name, column in joined.items()}
        self.samples = _extended(self.samples, latest, room)

    @property
    def period(self) -> float:
        """Samples in one oscillation. It ignores small changes, to keep the time axis steady."""
        trace, true = self.samples
        now = period(trace.estimate if true is None else true)
        if not _SAME_PERIOD[0] * self._period < now < _SAME_PERIOD[1] * self._period:
            self._period = now
        return self._period

    def in_view(self, node: NodeView) -> bins.PairedTrace:
        """A few oscillations. During an outage they go on with the true signal alone."""
        count = min(max(round(_OSCILLATIONS * self.period), _FEWEST_IN_VIEW), LATEST_SAMPLES)
        if node.awaited is None or node.figures["state"] == "locked":
            return _last(self.samples, count)
        (run, seq, t, dt, true), holding = node.awaited, node.figures["state"] == "holdover"
        nothing = np.full(len(true), nan)
        state = np.full(len(true), LockState.HOLDOVER if holding else LockState.SEARCHING, np.uint8)
        silence = Trace(node.name, run, seq, t, dt, nothing, nothing, nothing, nothing, state)
        return _extended(self.samples, (silence, true), count)


class RecentRun:
    def __init__(self) -> None:
        self.nodes: list[NodeView] = []
        self.tracks: dict[str, RecentSamples] = {}
        self.events: deque[tuple[int, Event]] = deque(maxlen=EVENTS)  # numbered
        self.version = 0
        self._clock: deque[tuple[float, float]] = deque(maxlen=_SPEED_SNAPSHOTS)

    def add(self, snapshot: Snapshot) -> None:
        self.nodes, self.version = snapshot.nodes, self.version + 1
        self.events.extend(enumerate(snapshot.events, self.events[-1][0] + 1 if self.events else 0))
        room = min(LATEST_SAMPLES, _ALL_SAMPLES // (len(self.tracks) + 1))
        for node in snapshot.nodes:
            if node.curves is None or node.latest is None:
                continue
            track = self.tracks.get(node.name)
            if track and track.continues_with(node.latest[0]):
                track.add(node.curves, node.latest, room)
            else:
                self.tracks[node.name] = RecentSamples(node.curves, node.latest)
        if self._clock and self.t < self._clock[-1][1]:
            self._clock.clear()
        if self.t:
            self._clock.append((time.monotonic(), self.t))

    @property
    def t(self) -> float:
        """The stream time that the chain has reached."""
        times = (status_fields.number(node.status, "t") for node in self.nodes if node.alive)
        return next((t for t in times if t), self._clock[-1][1] if self._clock else 0.0)

    @property
    def speed(self) -> float | None:
        """Stream time in a second of wall time."""
        if len(self._clock) < 2:
            return None
        (then, first), (now, last) = self._clock[0], self._clock[-1]
        return (last - first) / (now - then) if last > first and now > then else None


def _last(piece: bins.PairedTrace, count: int) -> bins.PairedTrace:
    return bins.part(piece, max(len(piece[0].state) - count, 0))


def _extended(earlier: bins.PairedTrace, later: bins.PairedTrace, count: int) -> bins.PairedTrace:
    follows = bins.follows(earlier[0], later[0])
    return _last(bins.joined([earlier, later]) if follows else later, count)
