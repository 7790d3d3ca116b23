"""Where a series has got to, and how many rows are missing before a mark that follows on."""

from math import nan
from typing import NamedTuple

import numpy as np

from chaoslink.arrays import Floats, Integers
from chaoslink.readings.clocks.history import History
from chaoslink.readings.clocks.pace import Pace

NEAR = 32  # messages; a longer jump needs a second one to confirm it

_DRIFT_GAIN = 0.1  # share of a row's lateness taken as drift: jitter averages out over ten
_FARTHEST = 1e15  # rows; keeps the lateness of an absurd time a finite whole number


class Message(NamedTuple):
    """One row, or the rows of one block of samples."""

    mark: float  # NaN if it cannot be read
    check: float  # the mark of a second clock, if there is one
    content: float  # one number that stands for its values; NaN if it has none
    size: int


class Timeline:
    """Its marks run on through wraps and restarts: `offset` is added to those that are read."""

    def __init__(self, pace: Pace, counts: bool) -> None:
        self.pace, self._counts = pace, counts
        self.history = History()
        self.offset = 0.0
        self.next_place = 0
        self.longest_gap = 0  # rows, of those that were near
        self.last_mark = nan  # of the latest rows that came together
        self.last = Message(nan, nan, nan, 1)
        self._rows = 0  # that the last mark accounts for
        self._lateness = 0.0  # rows, of the last mark
        self._is_first = True  # so its burst may have begun before the first row

    def span(self, message: Message) -> int:
        return self.pace.message or message.size

    def is_together(self, mark: float) -> bool:
        return abs(mark - self.last_mark) <= self.pace.together

    def is_near(self, mark: float, since: float | None = None) -> bool:
        """True if it is later than the last mark, or than `since`, by no more than a short gap."""
        pace, ahead = self.pace, mark - (self.last_mark if since is None else since)
        rows = (NEAR + 1) * max(self.span(self.last), pace.batch, self._rows, pace.slack)
        return pace.together < ahead <= rows * pace.step

    def lateness(self, mark: float) -> float:
        rows = (mark - self.last_mark) / self.pace.step - self._rows
        return min(max(rows, -_FARTHEST), _FARTHEST)

    def is_on_grid(self, mark: float) -> bool:
        late = self.lateness(mark) / max(self.pace.batch, 1)
        return abs(late - round(late)) <= 1 / 4 or not self.pace.is_steady

    def due(self, missing: int) -> float:
        """The mark that the next row would have, with so many missing before it."""
        is_in_burst = self.pace.bursts and not missing and self._rows != self.pace.batch
        return self.last_mark + (0 if is_in_burst else self._rows + missing) * self.pace.step

    def missing(self, mark: float, burst: int = 0) -> int:
        """Before a later mark. `burst` is the number of rows that come with it."""
        pace, late = self.pace, self.lateness(mark)
        if pace.batch:
            came = pace.batch if self._is_first else self._rows
            return max(round((late + self._rows) / pace.batch) * pace.batch - came, 0)
        if pace.bursts:  # a burst that is late has more rows
            late -= max(burst - self._rows, 0)
            return round(late) if late > pace.slack else 0
        # Messages are lost whole. Jitter can make a row late by either measure, but not by both.
        unit = 1 if self._counts and not pace.message else self.span(self.last)
        if min(late, late + self._lateness) <= pace.slack * unit:
            return 0
        return max(round((late + self._lateness) / unit), 1) * unit

    def add(self, message: Message, mark: float, missing: int) -> int:
        """Returns its place."""
        place = self.next_place + missing
        if not self.is_together(mark):
            self._is_first = self.next_place == 0
            if not (self._is_first or self._counts) and self.pace.is_steady:
                late = (1 - _DRIFT_GAIN) * (self._lateness + self.lateness(mark) - missing)
                self._lateness = min(max(late, -self.pace.slack), self.pace.slack)
            self.last_mark, self._rows = mark, 0
        if missing <= NEAR:
            self.longest_gap = max(self.longest_gap, missing)
        self._rows += self.span(message)
        self.next_place, self.last = place + message.size, message
        self.history.extend([mark], [place], [message.content])
        return place

    def add_run(self, marks: Floats, places: Integers, contents: Floats, last: Message) -> None:
        """Single rows that were all on time."""
        self.history.extend(marks.tolist(), places.tolist(), contents.tolist())
        gaps = np.diff(places, prepend=self.next_place - 1) - 1
        self.longest_gap = max(self.longest_gap, int(gaps.max()))
        self.last, self.last_mark, self.next_place = last, float(marks[-1]), int(places[-1]) + 1
        self._rows, self._lateness, self._is_first = 1, 0.0, False
