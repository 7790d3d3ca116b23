"""The monitor's figures for one run whose every sample is at hand, in one compiled pass.

Sums and percentiles are the monitor's own, so the figures agree with its in every digit.
"""

from collections.abc import Sequence
from math import floor, inf, nan

import numpy as np

from chaoslink.arrays import Codes, Floats
from chaoslink.dynamics.jit.compilation import bind, kernel
from chaoslink.dynamics.jit.records import Record, allocate
from chaoslink.stream.protocol.telemetry import LockState
from receiver.core import Tracked
from repeater.monitor.analysis import histogram
from repeater.monitor.analysis.measures import RunningSum, distance
from repeater.monitor.analysis.status_fields import finite
from repeater.monitor.analysis.whole_run import PEAK_LEVEL

_SEARCHING = LockState.SEARCHING.value
# This quantile of every so-manyth error nearly always lies a little below the percentile.
_CANDIDATE_LEVEL, _SAMPLING = 0.98, 64


class _Counts(Record):
    heard: int  # samples from the first that arrived
    last: float  # the latest that did
    available: int
    outage: int  # samples since the latest available one
    longest_outage: int


@kernel
def _compare(
    counts: Sequence[_Counts], true: Floats, received: Floats, estimate: Floats, state: Codes,
    own: Floats, wire: Floats,
) -> None:  # fmt: skip
    """Append to `own` the errors of available samples, and to `wire` those of a plain wire."""
    c = counts[0]
    heard, last, available, outage = c.heard, c.last, c.available, c.outage
    for k in range(len(received)):
        arrived = abs(received[k]) < inf
        last = received[k] if arrived else last
        wire[heard] = abs(last - true[k])
        heard += arrived or heard > 0
        if state[k] == _SEARCHING:
            outage += 1
            continue
        if outage and available:
            c.longest_outage = max(c.longest_outage, outage)
        error = abs(estimate[k] - true[k])
        own[available] = error if error < inf else inf  # which NaN becomes too
        available, outage = available + 1, 0
    c.heard, c.last, c.available, c.outage = heard, last, available, outage


class RunErrors:
    def __init__(self, true: Floats, dt: float) -> None:
        self._true, self._dt, self._done = true, dt, 0
        self._counts = allocate(_Counts)
        self._own, self._wire = np.empty((2, len(true)))
        self._last_tenth = len(true) - -(-len(true) // 10)  # its first sample
        self._final_errors: list[Floats] = []

    def add(self, received: Floats, tracked: Tracked) -> None:
        """The next samples."""
        true, estimate = self._true[self._done :][: len(received)], tracked.estimate
        bind(_compare)(self._counts, true, received, estimate, tracked.state, self._own, self._wire)
        if (start := max(self._last_tenth - self._done, 0)) < len(received):
            self._final_errors.append(distance(true[start:], estimate[start:]))
        self._done += len(received)

    def figures(self, std: float) -> dict[str, float | None]:
        """`std` is the true signal's. None is a blow-up, or no such samples."""
        counts = self._counts[0]
        own, wire = self._own[: counts.available], self._wire[: counts.heard]
        final = np.concatenate(self._final_errors)
        outage = int(max(counts.longest_outage, counts.outage)) * self._dt
        with np.errstate(over="ignore"):
            return {
                "error": finite(float(final.sum()) / len(final) / std),
                "availability": len(own) / len(self._true),
                "longest_outage": outage if len(own) else None,
                "mean_error": finite(_mean(own, std)),
                "peak_error": finite(_peak(own, std)),
                "wire_error": finite(_mean(wire, std)),
            }


def _mean(errors: Floats, std: float) -> float:
    total = RunningSum()
    total.add(errors)
    return total.total / std / len(errors) if len(errors) else nan


def _peak(errors: Floats, std: float) -> float:
    """Only the largest errors matter. A partition would be slow where many errors are equal."""
    if not len(errors):
        return nan
    sample = np.sort(errors[::_SAMPLING])
    largest = errors[errors > sample[floor(_CANDIDATE_LEVEL * (len(sample) - 1))]]
    needed = len(errors) - floor(PEAK_LEVEL * (len(errors) - 1))
    top = np.sort(largest if len(largest) >= needed else errors)[-needed:]
    pair = histogram.rounded(top[[0, min(1, needed - 1)]]) / std
    return histogram.percentile(pair, np.array([len(errors) - needed + 1, needed - 1]), PEAK_LEVEL)
