"""Where a series has got to, and how many rows are missing before a mark that follows on."""

from dataclasses import dataclass
from math import isnan, nan
from typing import NamedTuple

import numpy as np

from chaoslink.arrays import Floats, Integers
from chaoslink.readings.clocks.history import MarkHistory
from chaoslink.readings.clocks.pace import RowPace
from chaoslink.readings.clocks.wraps import HOUR, NEAR, Wraps
from chaoslink.stream.ordering.confirmation import GAP_LIMIT

_DRIFT_GAIN = 0.1  # share of a row's lateness taken as drift: jitter averages out over ten
_FARTHEST = 1e15  # rows; keeps the lateness of an absurd time a finite whole number


@dataclass(frozen=True)
class ClockKind:
    counts: bool
    is_absolute: bool = False  # a date or Unix time, which never starts again
    is_stamped: bool = False
    local_origin: float | None = None  # the Unix time of zero, if its dates name no time zone


class Message(NamedTuple):
    """One row, or the rows of one block of samples."""

    mark: float  # NaN if it cannot be read
    check: float  # the mark of a second clock, if there is one
    content: float  # one number that stands for its values; NaN if it has none
    size: int

    @classmethod
    def of(cls, row: Floats) -> "Message":
        mark, check, content, size = row.tolist()
        return cls(mark, check, content, int(size))

    def has_content(self, content: float) -> bool:
        return self.content == content or (isnan(self.content) and isnan(content))


class Timeline:
    """Its marks run on through wraps and restarts: `offset` is added to those that are read."""

    def __init__(self, kind: ClockKind, pace: RowPace) -> None:
        self.kind, self.pace = kind, pace
        self.history, self.wraps = MarkHistory(), Wraps(has_any_range=kind.counts)
        self.offset = 0.0
        self.modulus = 0.0  # of the last wrap
        self.next_place = self.restarts = 0
        self.after_late: int | None = None  # the place after the last late message
        self.usual_gap = 2  # rows: the longest short gap so far, and at least this
        self.most_places: int | None = None  # for a file, so that its gaps cannot fill the memory
        self.check_step: float | None = None  # of the second clock, for each row
        self.away: int | None = None  # rows that were missed, by the wall clock
        self.has_had_value = self.runs_backwards = False
        self.last = Message(nan, nan, nan, 1)
        self.last_mark = nan  # of the latest rows that came together
        self._rows = 0  # that the last mark accounts for
        self._lateness = 0.0  # rows, of the last mark
        self._is_first = True  # so its burst may have begun before the first row

    @property
    def longest_jump(self) -> int:
        """In rows. Beyond it, the clock was set."""
        return (
            GAP_LIMIT if self.most_places is None else max(self.most_places - self.next_place, NEAR)
        )

    def span(self, message: Message) -> int:
        return self.pace.message or message.size

    def is_together(self, mark: float) -> bool:
        return abs(mark - self.last_mark) <= self.pace.together

    def is_near(self, mark: float, since: float | None = None) -> bool:
        """True if it is later than the last mark, or than `since`, by no more than a short gap."""
        pace, ahead = self.pace, mark - (self.last_mark if since is None else since)
        rows = (NEAR + 1) * max(self.span(self.last), pace.batch, self._rows, pace.slack)
        return pace.together < ahead <= rows * pace.step

    def is_after_outage(self, mark: float) -> bool:
        return mark > self.last_mark and self.missing(mark) <= self.longest_jump

    def is_from_before_wrap(self, mark: float) -> bool:
        """Just after a short counter wraps, its last values are both near ahead and just behind."""
        behind = self.modulus - (mark - self.last_mark)
        return 0 <= behind < min(NEAR * self.pace.step, self.modulus / 4) and self.away is None

    def is_on_grid(self, mark: float) -> bool:
        late = self.lateness(mark) / max(self.pace.batch, 1)
        return abs(late - round(late)) <= 1 / 4 or not self.pace.is_steady

    def lateness(self, mark: float) -> float:
        rows = (mark - self.last_mark) / self.pace.step - self._rows
        return min(max(rows, -_FARTHEST), _FARTHEST)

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
        unit = 1 if self.kind.counts and not pace.message else self.span(self.last)
        if min(late, late + self._lateness) <= pace.slack * unit:
            return 0
        return max(round((late + self._lateness) / unit), 1) * unit

    def missing_by_other_clock(self, message: Message) -> int | None:
        """By the wall clock after a reconnection, or by the second clock. Negative if that says
        that the message is not later."""
        if self.away is not None or self.check_step is None:
            return self.away
        rows = (message.check - self.last.check) / self.check_step - self.span(self.last)
        return round(rows) if -NEAR <= rows <= self.longest_jump else None

    def modulus_to(self, mark: float, since: float | None = None) -> float:
        """By how much the clock would have wrapped, to come to this mark after a usual gap; or 0.
        The end of summer time is a wrap by an hour."""
        pace, last = self.pace, self.last_mark if since is None else since
        if self.kind.is_stamped:
            late = (mark + HOUR - last) / pace.step - 1
            is_hour = -0.5 < late <= max(self.usual_gap, pace.batch, pace.slack) + 0.5
            return HOUR if is_hour and mark <= last and pace.step <= 1.1 * HOUR else 0.0
        if self.kind.is_absolute or not mark < last - pace.together:
            return 0.0
        step = pace.step * self.span(self.last)
        return self.wraps.modulus(last - self.offset, mark - self.offset, step, self.usual_gap)

    def restart(self, message: Message, missing: int) -> float:
        """Returns the mark that it then has."""
        mark, self.restarts = self.due(missing), self.restarts + 1
        self.offset, self.modulus, self.history = mark - message.mark, 0.0, MarkHistory()
        return mark

    def add(self, message: Message, mark: float, missing: int) -> int:
        """Returns its place."""
        place = self.next_place + (missing and min(missing, max(self.longest_jump, self.away or 0)))
        if not self.is_together(mark):
            self._is_first = isnan(self.last_mark)
            if not (self._is_first or self.kind.counts) and self.pace.is_steady:
                late = (1 - _DRIFT_GAIN) * (self._lateness + self.lateness(mark) - missing)
                self._lateness = min(max(late, -self.pace.slack), self.pace.slack)
            self.last_mark, self._rows = mark, 0
        if missing <= NEAR:
            self.usual_gap = max(self.usual_gap, missing)
        self._rows += self.span(message)
        self.next_place, self.last, self.away = place + message.size, message, None
        self.has_had_value |= not isnan(message.content)
        self.history.append(mark, place, message.content)
        return place

    def add_late(self, message: Message, mark: float, place: int) -> None:
        self.history.insert(mark, place, message.content)
        self.after_late = place + message.size

    def add_run(self, marks: Floats, places: Integers, contents: Floats, last: Message) -> None:
        """Single rows that were all on time."""
        self.history.extend(marks, places, contents)
        rises = np.diff(places, prepend=self.next_place - 1)
        self.usual_gap = max(self.usual_gap, int(rises.max()) - 1)
        steps = np.diff(marks, prepend=self.last_mark) / self.pace.step
        for late in (steps - rises)[-NEAR:].tolist() if not self.kind.counts else ():
            self._lateness = (1 - _DRIFT_GAIN) * (self._lateness + late)
        self.last, self.last_mark, self.next_place = last, float(marks[-1]), int(places[-1]) + 1
        self._rows, self._is_first = 1, False
