"""Which samples a filling relay still owes, so that a late reading goes out and a copy does not."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from operator import itemgetter

import numpy as np

from chaoslink.arrays import Flags
from chaoslink.stream.protocol.frames import Batch, Frame
from chaoslink.stream.protocol.limits import MAX_SAMPLES_WITH_SIGMA

MOST_GAPS = 10_000  # remembered; a quarter of an hour of the default stream at 10% loss


class MissingSamples:
    def __init__(self) -> None:
        self._gaps: list[tuple[int, int]] = []  # start and stop, ascending

    def add(self, start: int, stop: int) -> None:
        """A gap that lies after all others."""
        if start < stop:
            self._gaps.append((start, stop))
            del self._gaps[:-MOST_GAPS]

    def add_between(self, start: int, came: Batch) -> None:
        """The gaps that frames in order leave, from sample `start` on."""
        starts = np.concatenate(([start], (came.seq + came.count)[:-1]))
        is_gap = starts < came.seq
        self._gaps += zip(starts[is_gap].tolist(), came.seq[is_gap].tolist(), strict=True)
        del self._gaps[:-MOST_GAPS]

    def claim(self, late: Frame) -> Iterator[Frame]:
        """The readings of a frame that were missing. They are missing no longer."""
        start, stop = late.seq, late.seq + len(late.y)
        first = bisect_right(self._gaps, start, key=itemgetter(1))
        last = bisect_left(self._gaps, stop, key=itemgetter(0))
        if not (touched := self._gaps[first:last]):
            return iter(())
        left_over = ((touched[0][0], start), (stop, touched[-1][1]))
        self._gaps[first:last] = [(a, b) for a, b in left_over if a < b]
        del self._gaps[:-MOST_GAPS]
        wanted = np.zeros(len(late.y), np.bool_)
        for a, b in touched:
            wanted[max(a - start, 0) : b - start] = True
        return _parts(late, wanted & np.isfinite(late.y))


def _parts(frame: Frame, wanted: Flags) -> Iterator[Frame]:
    edges = np.flatnonzero(np.diff(wanted, prepend=False, append=False))
    for start, stop in edges.reshape(-1, 2).tolist():
        for first in range(start, stop, MAX_SAMPLES_WITH_SIGMA):
            yield frame.part(first, min(first + MAX_SAMPLES_WITH_SIGMA, stop))._replace(end=False)
