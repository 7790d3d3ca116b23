"""The spans of time that a live series has gone through. A row from within one is late."""

from math import isnan, nan

_MOST_SPANS = 16  # that are remembered


class TimeSpans:
    """A new one begins after an outage, and where the clock was set."""

    def __init__(self) -> None:
        self.spans: list[list[float]] = []  # each from its earliest time to its latest
        self.last = nan  # the time of the last row that came in order

    def holds(self, time: float) -> bool:
        """Rows that share the last one's time are not late."""
        return time != self.last and any(first <= time <= last for first, last in self.spans)

    def lie_before(self, time: float) -> bool:
        """True if rows have come for some of the time between the last one and this."""
        earlier, later = sorted((self.last, time))
        return any(first < later and last > earlier for first, last in self.spans)

    def add(self, time: float, follows_on: bool) -> None:
        if isnan(time):
            return
        if follows_on and self.spans:
            span = self.spans[-1]
            span[:] = min(span[0], time), max(span[1], time)
        else:
            self.spans = [*self.spans[1 - _MOST_SPANS :], [time, time]]
        self.last = time
