"""The last minute of a run, in bounded memory. It lives in the page's thread alone."""

from collections import deque
from math import nan

import numpy as np

from chaoslink.stream.protocol.telemetry import LockState, Trace
from repeater.monitor.analysis import bins, status_fields
from repeater.monitor.analysis.events import Event
from repeater.monitor.analysis.flow import RECENT_SECONDS
from repeater.monitor.analysis.snapshots import LATEST_SAMPLES, NodeView, Snapshot
from repeater.monitor.reporting.decimation import period

BINS = 600  # of each node: about a minute
EVENTS = 60  # that the page lists
_ALL_SAMPLES = 1 << 21  # kept in full for all nodes together, which bounds a long chain's memory
_OSCILLATIONS = 12  # in the signal plot: enough to look chaotic, and few enough to tell apart
_BINS_WITHOUT_TRUTH = 100  # ten seconds: longer than a holdover after the sender has stopped
_HISTORY = 60.0  # seconds that the error and γ charts span, unless their bins span more
_SPEED_SNAPSHOTS = 40  # over which the speed of stream time is measured: eight seconds
_FEWEST_IN_VIEW = 200  # samples, for a signal whose oscillations are very short
_SAME_PERIOD = (0.7, 1.4)  # ratios within which the time axis keeps its scale


class _StreamClock:
    """Stream time against wall time. It keeps its speed while the stream stands still."""

    def __init__(self) -> None:
        self.t, self.at = 0.0, 0.0  # the latest stream time, and when it was reached
        self.speed: float | None = None  # stream time in a second
        self._readings: deque[tuple[float, float]] = deque(maxlen=_SPEED_SNAPSHOTS)

    def note(self, t: float, now: float) -> None:
        if t < self.t:
            self.interrupt()
        if t != self.t:
            self.t, self.at = t, now
            self._readings.append((t, now))
            first, then = self._readings[0]
            self.speed = (t - first) / (now - then) if now > then else self.speed

    def interrupt(self) -> None:
        """The time until the next reading says nothing about the speed."""
        self._readings.clear()


class RecentSamples:
    """One relay's or receiver's recent bins, and its latest samples in full."""

    def __init__(self, curves: bins.Columns, latest: bins.PairedTrace) -> None:
        self.curves, self.samples = curves, latest
        self._period, self._period_is_current = 0.0, False
        self._clock = _StreamClock()  # of the node's source
        self._held_until = 0  # one past the last awaited sample for which it was in holdover
        self.now = float(curves["t"][-1])  # the stream time at which its charts end

    def continues_with(self, trace: Trace) -> bool:
        mine = self.samples[0]
        return (trace.run, trace.dt) == (mine.run, mine.dt) and trace.seq > mine.seq

    def add(self, curves: bins.Columns, latest: bins.PairedTrace, room: int) -> None:
        joined = bins.concatenate([self.curves, curves])
        self.curves = {name: column[-BINS:] for name, column in joined.items()}
        self.samples = _extended(self.samples, latest, room)
        self._period_is_current = False

    def keep_time(self, node: NodeView, now: float) -> None:
        """Without samples the charts go on with the true signal, or else with the wall clock."""
        reached = float(self.curves["t"][-1])
        if awaited := node.awaited:
            reached = awaited.t + (len(awaited.y) - 1) * awaited.dt
            if node.figures["state"] == "holdover":
                self._held_until = awaited.seq + len(awaited.y)
        clock = self._clock
        clock.note(max(reached, clock.t), now)
        self.now = float(self.curves["t"][-1])
        if node.idle is not None:
            self.now = clock.t + (now - clock.at) * (clock.speed or 0.0)
            if now - clock.at > RECENT_SECONDS:
                clock.interrupt()

    @property
    def past(self) -> tuple[float, float]:
        """The stream times that the error and γ charts span."""
        first, last = self.curves["t"][[0, -1]].tolist()
        span = max(last - first, _HISTORY * (self._clock.speed or 0.0))
        return max(first, self.now - span), self.now

    @property
    def measure(self) -> str:
        """What the error chart shows. It keeps to the error through a short lack of the truth."""
        return "error" if self.curves["compared"][-_BINS_WITHOUT_TRUTH:].any() else "residual"

    @property
    def samples_in_view(self) -> int:
        return min(max(round(_OSCILLATIONS * self.period), _FEWEST_IN_VIEW), LATEST_SAMPLES)

    @property
    def period(self) -> float:
        """Samples in one oscillation. It ignores small changes, to keep the time axis steady."""
        if not self._period_is_current:
            trace, true = self.samples
            now = period(trace.estimate if true is None else true)
            if not _SAME_PERIOD[0] * self._period < now < _SAME_PERIOD[1] * self._period:
                self._period = now
            self._period_is_current = True
        return self._period

    def in_view(self, node: NodeView) -> bins.PairedTrace:
        """A few oscillations. During an outage they go on with the true signal alone."""
        count = self.samples_in_view
        if node.awaited is None or node.figures["state"] == "locked":
            return _last(self.samples, count)
        run, seq, t, dt, true = node.awaited
        nothing = np.full(len(true), nan)
        state = np.full(len(true), LockState.SEARCHING, np.uint8)
        state[: max(self._held_until - seq, 0)] = LockState.HOLDOVER
        silence = Trace(node.name, run, seq, t, dt, nothing, nothing, nothing, nothing, state)
        return _extended(self.samples, (silence, true), count)


class RecentRun:
    def __init__(self) -> None:
        self.nodes: list[NodeView] = []
        self.tracks: dict[str, RecentSamples] = {}
        self.events: deque[tuple[int, Event]] = deque(maxlen=EVENTS)  # numbered
        self.version = 0
        self._clock = _StreamClock()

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
        for node in snapshot.nodes:
            if node.name in self.tracks:
                self.tracks[node.name].keep_time(node, snapshot.at)
        flowing = (node for node in snapshot.nodes if node.alive and node.idle is None)
        if t := next(filter(None, (status_fields.number(n.status, "t") for n in flowing)), None):
            self._clock.note(t, snapshot.at)
        else:
            self._clock.interrupt()

    @property
    def events_in_order(self) -> list[tuple[int, Event]]:
        """Run by run, in stream time. What happened during a gap is told only when it closes."""
        places: dict[int, tuple[int, float]] = {}
        runs: dict[str, int] = {}
        place = (0, 0.0)
        for number, event in self.events:
            if event.run and event.t is not None:  # any other stays behind the one before it
                place = runs.setdefault(event.run, len(runs)), event.t
            places[number] = place
        return sorted(self.events, key=lambda numbered: places[numbered[0]])

    @property
    def t(self) -> float:
        """The stream time that the chain has reached."""
        return self._clock.t

    @property
    def speed(self) -> float | None:
        """Stream time in a second of wall time."""
        return self._clock.speed


def _last(piece: bins.PairedTrace, count: int) -> bins.PairedTrace:
    return bins.part(piece, max(len(piece[0].state) - count, 0))


def _extended(earlier: bins.PairedTrace, later: bins.PairedTrace, count: int) -> bins.PairedTrace:
    follows = bins.follows(earlier[0], later[0])
    return _last(bins.joined([earlier, later]) if follows else later, count)
