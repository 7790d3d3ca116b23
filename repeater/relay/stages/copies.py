"""Lets each reading of a run out once, however late it comes and however often."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Iterator
from operator import itemgetter

import numpy as np

from chaoslink.arrays import Flags, Integers, all_finite, stretches
from chaoslink.stream.ordering.confirmation import StreamStart
from chaoslink.stream.ordering.runs import REMEMBERED_RUNS
from chaoslink.stream.protocol.accounting import Account, Cause, readings_in
from chaoslink.stream.protocol.arrivals import Arrival, arrivals, regather
from chaoslink.stream.protocol.frames import Batch, Frame
from chaoslink.stream.protocol.telemetry import Status, Trace
from receiver.streaming.stages.stage import ReceiveStage

MOST_GAPS = 10_000  # remembered; a quarter of an hour of the default stream at 10% loss


class _SampleNumbers:
    """A set of sample numbers, kept as its end and its gaps."""

    def __init__(self, forgotten: int = 0) -> None:
        self.forgotten = forgotten  # all numbers below this count as in the set
        self.stop = forgotten  # one past the highest
        self._gaps: list[tuple[int, int]] = []  # start and stop, ascending

    def append(self, start: int, stop: int) -> None:
        """Consecutive numbers, none below `self.stop`."""
        if start > self.stop:
            self._gaps.append((self.stop, start))
            self._forget_oldest()
        self.stop = stop

    def extend(self, numbers: Integers) -> None:
        """Ascending numbers, none below `self.stop`."""
        if len(numbers):
            starts = np.concatenate(([self.stop], numbers[:-1] + 1))
            is_gap = starts < numbers
            self._gaps += zip(starts[is_gap].tolist(), numbers[is_gap].tolist(), strict=True)
            self.stop = numbers.item(-1) + 1
            self._forget_oldest()

    def add(self, start: int, stop: int) -> Flags:
        """Any consecutive numbers. Says which of them were not in the set."""
        if stop > self.stop:
            self._gaps.append((self.stop, stop))
            self.stop = stop
        first = bisect_right(self._gaps, start, key=itemgetter(1))
        last = bisect_left(self._gaps, stop, key=itemgetter(0))
        is_new = np.zeros(stop - start, np.bool_)
        if touched := self._gaps[first:last]:
            left_over = ((touched[0][0], start), (stop, touched[-1][1]))
            self._gaps[first:last] = [(a, b) for a, b in left_over if a < b]
            self._forget_oldest()
        for a, b in touched:
            is_new[max(a - start, 0) : b - start] = True
        return is_new

    def _forget_oldest(self) -> None:
        if len(self._gaps) > MOST_GAPS:
            self.forgotten = self._gaps[-MOST_GAPS - 1][1]
            del self._gaps[:-MOST_GAPS]


class CopyFilter:
    """A reading is no copy of an upstream relay's prediction, which it replaces."""

    def __init__(self, account: Account) -> None:
        self._account = account
        self._run: str | None = None
        self._values, self._readings = _SampleNumbers(), _SampleNumbers()
        self._reached: dict[str, int] = {}  # by each earlier run

    def open(self, start: StreamStart) -> None:
        """A stream that begins at a number which its run had reached has started again."""
        if self._run == start.run and start.seq >= self._values.stop:
            return
        if self._run is not None:
            self._reached[self._run] = self._values.stop
        reached = self._reached.pop(start.run, 0)
        if len(self._reached) > REMEMBERED_RUNS:
            del self._reached[next(iter(self._reached))]
        forgotten = reached if start.seq >= reached else 0
        self._run = start.run
        self._values, self._readings = _SampleNumbers(forgotten), _SampleNumbers(forgotten)

    def is_in_order(self, batch: Batch) -> bool:
        """Whether each frame lies after all that came before it."""
        if batch.seq.item(0) < self._values.stop:
            return False
        return len(batch.seq) == 1 or bool((batch.seq[1:] >= (batch.seq + batch.count)[:-1]).all())

    def pass_in_order(self, batch: Batch) -> int:
        """The fast path, for a batch that `is_in_order` and so goes out whole. Counts readings."""
        start, size = batch.seq.item(0), len(batch.y)
        if len(batch.seq) == 1 and size and all_finite(batch.y, batch.y):
            self._values.append(start, start + size)
            if not batch.predicted.item():
                self._readings.append(start, start + size)
            return size
        numbers, has_value = batch.numbers(), np.isfinite(batch.y)
        self._values.extend(numbers[has_value])
        self._readings.extend(numbers[has_value & ~batch.predicted.repeat(batch.count)])
        return int(np.count_nonzero(has_value))

    def pass_new(self, frame: Frame) -> Flags:
        """Which samples of any frame go out. The rest are lost ones, or are counted as dropped."""
        has_value = np.isfinite(frame.y)
        is_new = np.zeros(len(frame.y), np.bool_)
        numbers = self._values if frame.predicted else self._readings
        too_late = readings_in(frame.y[: max(numbers.forgotten - frame.seq, 0)])
        for start, stop in _stretches(has_value):
            is_new[start:stop] = self._values.add(frame.seq + start, frame.seq + stop)
            if not frame.predicted:
                is_new[start:stop] = self._readings.add(frame.seq + start, frame.seq + stop)
        self._account.drop(Cause.LATE, too_late)
        self._account.drop(Cause.COPY, int(has_value.sum()) - int(is_new.sum()) - too_late)
        return is_new


class CopyRemoval(ReceiveStage[Batch | StreamStart, Batch | Trace]):
    """The last stage of forwarding: each frame goes on as it came, less what went out before."""

    def __init__(self, account: Account) -> None:
        self._copies = CopyFilter(account)
        self._latest: Batch | None = None
        self._published = self.passed = 0  # samples, and the readings among them

    def push(self, item: Batch | StreamStart) -> Iterable[Batch]:
        if isinstance(item, StreamStart):
            self._copies.open(item)
            return ()
        if self._copies.is_in_order(item):
            self.passed += self._copies.pass_in_order(item)
            new = [item]
        else:
            new = regather([Arrival(at, f) for at, came in arrivals(item) for f in self._new(came)])
        for batch in new:
            self._latest = batch
            self._published += len(batch.y)
        return new

    def status(self) -> Status:
        if (latest := self._latest) is None:
            return {"published": 0, "t": 0.0}
        t = latest.t.item(-1) + latest.count.item(-1) * latest.dt
        return {"published": self._published, "run": latest.run, "t": t}

    def _new(self, frame: Frame) -> list[Frame]:
        is_new = self._copies.pass_new(frame)
        self.passed += int(is_new.sum())
        if np.array_equal(is_new, np.isfinite(frame.y)):
            return [frame]
        end = [frame.part(len(frame.y))] if frame.end else []
        return [*parts(frame, is_new, len(frame.y)), *end]


def parts(frame: Frame, wanted: Flags, longest: int) -> Iterator[Frame]:
    """The wanted samples, as frames of at most so many. None of them ends the run."""
    for start, stop in _stretches(wanted):
        for first in range(start, stop, longest):
            yield frame.part(first, min(first + longest, stop)).but(end=False)


def _stretches(flags: Flags) -> list[list[int]]:
    """The start and stop of each stretch that is true."""
    pairs: list[list[int]] = np.column_stack(stretches(flags)).tolist()
    return pairs
