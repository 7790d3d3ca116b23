"""What the monitor has seen of one node following one run."""

from math import nan
from typing import Any

import numpy as np

from chaoslink.arrays import Floats
from chaoslink.stream.protocol.telemetry import LockState, Trace
from repeater.monitor.analysis.events import StateLog
from repeater.monitor.analysis.measures import LastTenth, RunningStd, distance, error_bar, residual
from repeater.monitor.analysis.status_fields import finite

_FAR_JUMP = 1 << 24  # samples; a longer jump in numbering starts a new stream, as it is no real gap


class Stream:
    def __init__(self, trace: Trace) -> None:
        self.node, self.run, self.dt = trace.node, trace.run, trace.dt
        self.first = self.end = trace.seq
        self.t0 = trace.t
        self.samples = self.lost = 0
        self.state = LockState.SEARCHING
        self.log = StateLog()
        self.gamma = self.gain = self.offset = nan
        self.turn = 0.0  # by which the signal wraps, if it is an angle
        self.lock_time: float | None = None
        self.true_spread = RunningStd()  # the monitor puts the run's own here once it has one
        self.received_spread = RunningStd()
        self._error = LastTenth(trace.seq)
        self._residual = LastTenth(trace.seq)
        self._sigma = LastTenth(trace.seq)

    def continues_with(self, trace: Trace) -> bool:
        same = (trace.run, trace.dt) == (self.run, self.dt)
        return same and 0 <= trace.seq - self.end < _FAR_JUMP

    def time_of(self, seq: int) -> float:
        return self.t0 + (seq - self.first) * self.dt

    def add(self, trace: Trace, true: Floats | None) -> None:
        self.end = trace.seq + len(trace.estimate)
        self.samples += len(trace.estimate)
        self.lost += int(np.count_nonzero(np.isnan(trace.received)))
        self.gamma, self.gain = float(trace.gamma[-1]), float(trace.gain[-1])
        self.offset = float(trace.offset[-1])
        self.state = LockState(int(trace.state[-1]))
        if self.lock_time is None:
            index = int(np.argmax(trace.state == LockState.LOCKED.value))
            if trace.state[index] == LockState.LOCKED:
                self.lock_time = (trace.seq + index - self.first) * self.dt

        self._error.reach(self.end)
        start = max(self._error.start, trace.seq)
        tail = slice(start - trace.seq, None)
        sigma = trace.sigma[tail]
        self._sigma.reach(self.end)
        self._sigma.add(start, np.where(np.isfinite(sigma), sigma, nan))
        if true is not None:
            self._error.add(start, distance(true[tail], trace.estimate[tail]))
        else:
            self.received_spread.add(trace.received)
            self._residual.reach(self.end)
            apart = residual(
                trace.received[tail], trace.estimate[tail], trace.gain[tail], trace.offset[tail]
            )
            self._residual.add(start, apart)

    def figures(self) -> dict[str, Any]:
        """`measure` says which of `error` and `residual` is given. None is a blow-up or no data."""
        figures: dict[str, Any] = {"measure": "error", "error": None, "residual": None}
        if (mean := self._error.mean) is not None:
            figures["error"] = finite(mean / self.true_spread.std)
        else:
            self._residual.reach(self.end)
            figures["measure"] = "residual"
            if (mean := self._residual.mean) is not None:
                figures["residual"] = finite(mean / self.received_spread.std)
        self._sigma.reach(self.end)
        sigma = np.array(self._sigma.mean, np.float64)
        bar = error_bar(sigma, np.array(self.gain), self.true_spread.std, self.received_spread.std)
        return figures | {
            "sigma": finite(float(sigma)),
            "error_bar": finite(float(bar)),
            "gamma": finite(self.gamma),
            "gain": finite(self.gain),
            "offset": finite(self.offset),
            "locked": self.state == LockState.LOCKED,
            "state": self.state.name.lower(),
            "lock_time": self.lock_time,
            "samples": self.samples,
            "lost": self.lost,
        }
