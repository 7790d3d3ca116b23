"""One node's errors over the whole run, beside those of a plain wire."""

from collections import Counter
from collections.abc import Iterator

import numpy as np

from chaoslink.arrays import Flags, Floats, Integers
from chaoslink.stream.protocol.telemetry import LockState, Trace
from repeater.monitor.analysis import bins
from repeater.monitor.analysis.histogram import Histogram, percentile
from repeater.monitor.analysis.measures import BLOCK_SAMPLES, RunningStd, RunningSum, distance
from repeater.monitor.analysis.plain_wire import PlainWire
from repeater.monitor.analysis.status_fields import finite

PEAK_LEVEL = 0.99
_BATCH = 2048  # samples that are gathered before any work is done on them
MEANS = (
    "mean_error",  # over the available samples
    "wire_error",  # over all
    "wire_error_while_available",
    "gap_error",  # over the available samples that were lost, which is all that `fill` replaces
    "wire_gap_error",
)


class _RunErrors:
    """In the signal's units, since the spread to divide by is known only at the end."""

    def __init__(self, run: str, spread: RunningStd, turn: float) -> None:
        self.run, self.spread, self._turn = run, spread, turn
        self.sums = {name: RunningSum() for name in MEANS}
        self.histogram = Histogram()
        self._wire = PlainWire()

    def add(self, trace: Trace, true: Floats | None) -> None:
        assert true is not None
        own = distance(true, trace.estimate)
        wire = self._wire.errors(trace.received, true, self._turn)
        known = ~np.isnan(wire)
        available = known & (trace.state != LockState.SEARCHING.value)
        filled = np.flatnonzero(available & np.isnan(trace.received))
        self.sums["wire_error"].add(_where(known, wire))
        self.sums["gap_error"].add(own[filled])
        self.sums["wire_gap_error"].add(wire[filled])
        self.sums["wire_error_while_available"].add(_where(available, wire))
        self.sums["mean_error"].add(own := _where(available, own))
        self.histogram.add(own)

    def totals(self) -> Iterator[tuple[str, float, int]]:
        """Each mean's sum in standard deviations, and its count."""
        if self.spread.std > 0:
            for name, errors in self.sums.items():
                yield name, errors.total / self.spread.std, errors.count

    def contents(self) -> tuple[Floats, Integers]:
        values, counts = self.histogram.contents()
        return values / self.spread.std, counts * (self.spread.std > 0)


class WholeRunErrors:
    """If the source restarts, each of its runs counts on its own standard deviation."""

    def __init__(self) -> None:
        self._present: _RunErrors | None = None
        self._pending: list[bins.PairedTrace] = []  # of the present run; a batch costs less
        self._pending_samples = 0
        self._earlier_totals = dict.fromkeys(MEANS, 0.0)
        self._earlier_counts: Counter[str] = Counter()
        self._earlier_errors: Histogram | None = None

    def add(self, trace: Trace, true: Floats, spread: RunningStd, turn: float) -> None:
        if self._present is None or self._present.run != trace.run:
            self._close_run()
            self._present = _RunErrors(trace.run, spread, turn)
        self._pending.append((trace, true))
        self._pending_samples += len(true)
        if self._pending_samples >= _BATCH:
            self._add_pending()

    def _add_pending(self) -> None:
        if self._present and self._pending:
            whole = bins.joined(self._pending)
            for start in range(0, self._pending_samples, BLOCK_SAMPLES):
                self._present.add(*bins.part(whole, start, start + BLOCK_SAMPLES))
            self._pending, self._pending_samples = [], 0

    def figures(self) -> dict[str, float | None]:
        """None is a blow-up, or no such samples."""
        totals, counts = self._sums()
        means = {n: finite(totals[n] / counts[n]) if counts[n] else None for n in MEANS}
        return {"peak_error": finite(self._peak()) if counts["mean_error"] else None, **means}

    def _sums(self) -> tuple[dict[str, float], Counter[str]]:
        self._add_pending()
        totals, counts = self._earlier_totals.copy(), self._earlier_counts.copy()
        for name, total, count in self._present.totals() if self._present else ():
            totals[name] += total
            counts[name] += count
        return totals, counts

    def _peak(self) -> float:
        parts = [part.contents() for part in (self._earlier_errors, self._present) if part]
        values, counts = map(np.concatenate, zip(*parts, strict=True))
        order = np.argsort(values, kind="stable")
        return percentile(values[order], counts[order], PEAK_LEVEL)

    def _close_run(self) -> None:
        if self._present:
            self._earlier_totals, self._earlier_counts = self._sums()
            self._earlier_errors = self._earlier_errors or Histogram()
            self._earlier_errors.add(*self._present.contents())


def _where(chosen: Flags, values: Floats) -> Floats:
    return values if chosen.all() else values[chosen]
