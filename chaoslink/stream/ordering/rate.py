"""Learns from arrival times how fast a paced stream runs, and how long it may normally pause."""

from collections import deque
from itertools import pairwise
from math import inf
from statistics import median

WINDOW = 128  # arrivals; about a second of the default stream, so a new rate is soon learned
SAME_ARRIVAL = 0.005  # seconds; frames closer together than this are one arrival
FEWEST_ARRIVALS = 4  # three slopes, the fewest whose median survives one bad one
SHORTEST_SPAN = 0.5  # seconds; a quicker run of arrivals may be a queue emptying, and shows no rate
REFRESH = 16  # arrivals between estimates, each of which sorts the window
_SLOPES_APART = 8  # a slope spans 1/8 of the window, so one pause spoils too few to move the median
_LONG_PAUSE = 90  # the percentile of pauses that counts as long, yet normal
_SLOW_MARGIN = 0.25  # share of a long pause that is allowed on top, for a slow source
_IRREGULAR_MARGIN = 2  # times the excess of a long pause over the median, for an irregular source


class RateEstimator:
    """It uses medians and quantiles, so that one outage or burst changes nothing."""

    def __init__(self, margin: float) -> None:
        self.last_advance = -inf  # seconds; when a frame last brought a newer sample
        self._margin = margin
        # The time, the head, and the samples skipped since the arrival before.
        self._arrivals: deque[tuple[float, int, int]] = deque(maxlen=WINDOW)
        self._new_arrivals = 0
        self._rate: float | None = None
        self._overdue_after = inf

    def observe(self, at: float, head: int, skipped: int = 0) -> None:
        """By now every sample before `head` was sent; `skipped` of the new ones did not come."""
        arrivals = self._arrivals
        if arrivals and head <= arrivals[-1][1]:
            return
        self.last_advance = at
        if arrivals and at - arrivals[-1][0] < SAME_ARRIVAL:
            arrivals[-1] = (arrivals[-1][0], head, arrivals[-1][2])
        else:
            arrivals.append((at, head, skipped))
            self._new_arrivals += 1

    @property
    def rate(self) -> float | None:
        """Samples a second, once that is known."""
        self._estimate()
        return self._rate

    @property
    def overdue_after(self) -> float:
        """Seconds after an arrival at which the next is overdue; infinite until that is known."""
        self._estimate()
        return self._overdue_after

    def _estimate(self) -> None:
        count = len(self._arrivals)
        if count < FEWEST_ARRIVALS or self._new_arrivals < (1 if count <= REFRESH else REFRESH):
            return
        arrivals = list(self._arrivals)
        if arrivals[-1][0] - arrivals[0][0] < SHORTEST_SPAN:
            return
        self._new_arrivals = 0
        spans = zip(arrivals, arrivals[max(1, count // _SLOPES_APART) :], strict=False)
        rate = self._rate = median([(b[1] - a[1]) / (b[0] - a[0]) for a, b in spans])
        # The time of lost frames is no pause of the source's, and no reason to wait longer.
        pauses = sorted([b[0] - a[0] - b[2] / rate for a, b in pairwise(arrivals)])
        usual = max(pauses[len(pauses) // 2], 0.0)
        long = max(pauses[len(pauses) * _LONG_PAUSE // 100], 0.0)
        self._overdue_after = long + max(
            self._margin, _SLOW_MARGIN * long, _IRREGULAR_MARGIN * (long - usual)
        )
