"""The messages of one live series, each with its place on an even grid. It does no I/O."""

from collections.abc import Callable, Sequence
from dataclasses import astuple
from enum import Enum, auto
from math import isfinite, isnan
from typing import Any, NamedTuple

import numpy as np

from chaoslink.arrays import Floats
from chaoslink.readings.clocks.regularity import ENOUGH_STEPS
from chaoslink.readings.clocks.rules import Fate
from chaoslink.readings.clocks.spans import TimeSpans
from chaoslink.readings.series.no_value import NoValue
from chaoslink.readings.views.first_lines import MANY, PAUSE
from chaoslink.readings.views.live.clock_queue import ClockQueue, ClockVerdict
from chaoslink.readings.views.live.recent import Heard, RecentMessages
from chaoslink.readings.views.live.row_format import RowFormat, RowMessage

LONGEST_GAP = 4096  # rows; a longer one is an outage
_OUTAGE = 100  # places that stand for one, so that its two sides stay apart
_SHORTEST_ARRIVALS = 0.19  # seconds apart; between quicker ones, a delay would pass for a loss
_MOST_MISSING = 1e9  # rows; keeps the count after an absurd time a finite whole number


class Order(Enum):
    NEXT = auto()  # any places before it are a gap
    AFTER_OUTAGE = auto()  # the places before it are not to be filled
    LATE = auto()  # it has a place if the clock knows that; else its time may show it
    UNPLACED = auto()  # it has no place, or none yet


class Placed(NamedTuple):
    message: RowMessage
    order: Order
    place: int | None = None  # of its first row


class _FormerClock(NamedTuple):
    names: list[str]
    placed: Floats
    waiting: list[RowMessage]


class LiveSeries:
    def __init__(self, by_arrival: bool, notify: Callable[[str], None]) -> None:
        """With `by_arrival`, steady arrivals are the clock of a series that has no other."""
        self.by_arrival, self._notify = by_arrival, notify
        self.is_interrupted = False  # the next gap may have had readings, so it is not filled
        self._form: RowFormat  # from the first `adopt` on
        self._queue: ClockQueue | None = None
        self._former = _FormerClock([], np.empty((0, 4)), [])  # while there is no queue
        self._recent, self._spans = RecentMessages(), TimeSpans()
        self._next = 0  # place
        self._last_place: int | None = None  # of the last message that the clock has judged
        self._shift = 0  # from the clock's places to ours, which have no untrusted gaps
        self._shifted_at = 0  # the first place with that shift
        self._away = 0  # rows that were missed by a series with no clock

    @property
    def has_clock(self) -> bool:
        return self._queue is not None

    @property
    def rows_held(self) -> int:
        return sum(len(message.cells) for message in self._waiting if not message.is_out)

    @property
    def interval(self) -> float:
        """Seconds between rows; NaN if nothing shows them."""
        step = self._queue.clock.pace.step if self._queue else None
        return self._form.dt or self._recent.interval(step)

    def adopt(self, form: RowFormat) -> list[Placed]:
        """A new clock goes on from the old one's messages, if it reads the same column."""
        names, earlier, waiting = self._clock_state()
        is_same_column, self._form = names == form.clock_names, form
        if is_same_column and form.clock_settings == (self._queue and self._queue.settings):
            return []
        placed = []
        if not is_same_column:
            placed = [self._in_order(message, 0) for message in waiting]
            earlier, waiting, self._recent = earlier[:0], [], RecentMessages()
            self._shifted_at = self._next
        self._queue, self._former = None, _FormerClock([], earlier[:0], [])
        if form.clock_settings:
            self._queue = ClockQueue(form.clock_settings, earlier, self._notify)
            self._shift = self._next
            for message in waiting:
                self._queue.add(message)
        return placed + self._ask_clock()

    def take(self, messages: Sequence[RowMessage]) -> list[Placed]:
        """Later messages are evidence on the places of earlier ones, so give all that have come."""
        placed = [own for own in map(self._take_one, messages) if own] + self._ask_clock()
        # The clock waits to see whether a time that jumps far ahead is garbled.
        if len(self._waiting) == 1 and self._recent.has_paused(MANY * self.interval):
            placed += self.finish()
        return placed

    def overdue(self, now: float) -> list[Placed]:
        """A reading waits only a moment for the clock. Its gap is filled once it has its place."""
        waiting = (message for message in self._waiting if not message.is_out)
        return [Placed(m, Order.UNPLACED) for m in waiting if abs(now - m.arrived) >= PAUSE]

    def finish(self) -> list[Placed]:
        """The clock waits for no later message. More may still come."""
        return self._ask_clock(is_last=True) if self._waiting else []

    def missed(self, seconds: float) -> None:
        """The source was away. Unless a clock runs on, the rows of that time are missing."""
        rows = _missing_within(seconds, self.interval)
        if self._queue:
            self._queue.clock.missed(rows)
        else:
            self._away += rows

    def as_data(self) -> dict[str, Any]:
        names, placed, waiting = self._clock_state()
        return {
            "clock": names,
            "placed": placed,
            "waiting": list(map(astuple, waiting)),
            "recent": list(map(list, self._recent.latest)),
            "count": self._recent.count,
            "spans": self._spans.spans,
            "last_time": self._spans.last,
            "next": self._next,
            "shifted_at": self._shifted_at,
        }

    def restore(self, data: dict[str, Any]) -> None:
        """Before `adopt`."""
        waiting = [RowMessage(*fields) for fields in data["waiting"]]
        self._former = _FormerClock(data["clock"], data["placed"].reshape(-1, 4), waiting)
        self._recent = RecentMessages([Heard(*fields) for fields in data["recent"]], data["count"])
        self._spans.spans, self._spans.last = data["spans"], data["last_time"]
        self._next, self._shifted_at = data["next"], data["shifted_at"]

    @property
    def _waiting(self) -> Sequence[RowMessage]:
        return self._queue.waiting if self._queue else ()

    def _clock_state(self) -> _FormerClock:
        if self._queue is None:
            return self._former
        return _FormerClock(self._form.clock_names, self._queue.placed(), list(self._waiting))

    def _take_one(self, message: RowMessage) -> Placed | None:
        """None if it waits for the clock."""
        form, queue, recent = self._form, self._queue, self._recent
        for readings in message.readings if form.roles.settings.missing is None else ():
            for mark in recent.remove_marks(readings):
                self._notify(NoValue.notice(mark))
        if form.time:
            near = message.arrived if isnan(due := recent.time_due()) else due
            message.unix_time = form.time.unix_time(message.seconds, near)
        if queue is None:
            recent.add(message, message.arrived)
            return self._in_order(message, self._missing_with_no_clock())
        # A counter that has gone on outweighs the time, which may have been set back.
        has_risen = bool(recent.latest) and message.mark > recent.latest[-1].mark
        if self._spans.holds(message.unix_time) and not (queue.settings.kind.counts and has_risen):
            return Placed(message, Order.LATE)
        is_lost_in_burst = queue.clock.pace.bursts and not message.readings[0]
        message.is_addition = not is_lost_in_burst and recent.add_to_last(message)
        if not message.is_addition:
            recent.add(message, message.mark)
        elif not queue.waiting:
            return Placed(message, Order.LATE, self._last_place)
        queue.add(message)
        return None

    def _ask_clock(self, is_last: bool = False) -> list[Placed]:
        queue = self._queue
        if queue is None or not (is_last or (queue.has_unseen and self._may_ask(queue))):
            return []
        placed = []
        for verdict in queue.ask(self._form.channels, is_last):
            placed.append(self._judged(queue, verdict))
            self._last_place = placed[-1].place
        return placed

    def _may_ask(self, queue: ClockQueue) -> bool:
        """The first times wait until they show a grid, or are enough to rule one out."""
        if self._recent.count > ENOUGH_STEPS or self._form.dt or queue.settings.kind.counts:
            return True
        return self._recent.is_regular(self._recent.usual_step(), self._form.channels)

    def _judged(self, queue: ClockQueue, verdict: ClockVerdict) -> Placed:
        message, fate, place, mark = verdict
        size = len(message.cells)
        if message.is_addition:
            return Placed(message, Order.LATE, self._last_place)
        if fate == Fate.COPY and isfinite(
            behind := (queue.last_mark - mark) / queue.clock.pace.step
        ):
            return self._late(message, self._next - size - round(behind))
        if fate not in (Fate.PLACED, Fate.CORRECTION):
            return Placed(message, Order.UNPLACED)
        if (missing := place + self._shift - self._next) < 0:
            return self._late(message, place + self._shift)
        placed = self._in_order(message, missing if missing and self._shows_gaps(queue) else 0)
        if (taken := self._next - size) != place + self._shift:
            self._shift, self._shifted_at = taken - place, taken
        return placed

    def _late(self, message: RowMessage, place: int) -> Placed:
        is_known = self._shifted_at <= place < self._next
        return Placed(message, Order.LATE, place if is_known else None)

    def _in_order(self, message: RowMessage, missing: int) -> Placed:
        time, spans = message.unix_time, self._spans
        is_far = abs(time - spans.last) > (LONGEST_GAP + len(message.cells)) * self.interval
        follows_on = isnan(time) or not (is_far or spans.lie_before(time))
        is_outage = missing > LONGEST_GAP or (missing and (self.is_interrupted or not follows_on))
        spans.add(time, follows_on and not is_outage)
        if missing > LONGEST_GAP:
            self._notify(f"a gap of over {LONGEST_GAP:,} rows is left as it was")
        place = self._next + (min(missing, _OUTAGE) if is_outage else missing)
        self._next, self.is_interrupted = place + len(message.cells), False
        return Placed(message, Order.AFTER_OUTAGE if is_outage else Order.NEXT, place)

    def _shows_gaps(self, queue: ClockQueue) -> bool:
        """A counter does, and a time whose interval is stated. Any other must prove regular."""
        pace, recent = queue.clock.pace, self._recent
        if queue.settings.kind.counts or self._form.dt or pace.bursts or pace.is_rounded:
            return True
        step = pace.step * recent.latest[-1].size
        if pace.is_steady and recent.is_regular(step, self._form.channels):
            return True
        if recent.count > ENOUGH_STEPS:
            self._notify(
                "it reports at uneven times or only on change, so no row counts as missing; "
                "if it has an interval, give --timestamp and --dt"
            )
        return False

    def _missing_with_no_clock(self) -> int:
        missing, self._away, recent = self._away, 0, self._recent
        if self.by_arrival and len(recent.latest) > 1:
            before, last = recent.latest[-2], recent.latest[-1]
            step = self.interval * before.size
            lost = _missing_within(last.arrived - before.arrived, step)
            if lost and step >= _SHORTEST_ARRIVALS and recent.is_regular(step, self._form.channels):
                return lost * before.size
        return missing


def _missing_within(pause: float, interval: float) -> int:
    return max(round(min(pause / interval, _MOST_MISSING)) - 1, 0) if interval > 0 else 0
