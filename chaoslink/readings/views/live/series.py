"""The messages of one live series, each with its place on an even grid. It does no I/O."""

from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import astuple
from enum import Enum, auto
from itertools import pairwise
from math import inf, isnan, nan
from typing import Any, NamedTuple

import numpy as np

from chaoslink.arrays import Floats
from chaoslink.readings.clocks.clock import Places, SeriesClock
from chaoslink.readings.clocks.pace_finder import SIZE, ClockSettings
from chaoslink.readings.clocks.regularity import ENOUGH_STEPS, is_regular
from chaoslink.readings.clocks.rules import Fate
from chaoslink.readings.clocks.spans import TimeSpans
from chaoslink.readings.series.no_value import USUAL_MARKS, NoValue
from chaoslink.readings.views.first_lines import MANY, PAUSE
from chaoslink.readings.views.live.row_clock import RowClock
from chaoslink.readings.views.live.row_format import RowFormat, RowMessage

LONGEST_GAP = 4096  # rows; a longer one is an outage
_OUTAGE = 100  # places that stand for one, so that its two sides stay apart
_RECENT = 64  # messages that show how the device reports
_KEPT = 1024  # messages from which a new clock goes on
_SHORTEST_ARRIVALS = 0.19  # seconds apart; between quicker ones, a delay would pass for a loss
_OVER_HALF_AN_HOUR = 1801.0  # seconds; hourly rows go on into the hour that comes again
_AGREEMENT = 0.1  # relative, between the pause that a time shows and that in the arrivals


class Order(Enum):
    NEXT = auto()  # any places before it are a gap
    AFTER_OUTAGE = auto()  # the places before it are not to be filled
    LATE = auto()  # it has a place if the clock knows that; else its time may show it
    UNPLACED = auto()  # it has no place, or none yet


class Placed(NamedTuple):
    message: RowMessage
    order: Order
    place: int | None = None  # of its first row


class _Recent(NamedTuple):
    mark: float
    seconds: float
    arrived: float
    size: int
    unix_time: float
    readings: dict[str, float]


class LiveSeries:
    def __init__(self, by_arrival: bool, notify: Callable[[str], None]) -> None:
        """With `by_arrival`, steady arrivals are the clock of a series that has no other."""
        self.by_arrival, self._notify = by_arrival, notify
        self._channels: list[str] = []
        self._clock_names: list[str] = []
        self._settings: ClockSettings | None = None
        self._time: RowClock | None = None
        self._dt: float | None = None
        self._finds_marks = False  # for no value, such as -9999, unasked
        self._clock: SeriesClock | None = None
        self._earlier: Floats = np.empty((0, 4))  # the messages of a clock that is gone
        self._primers: deque[int] = deque()  # the sizes of those that the new one has yet to place
        self._primed_to = 0  # its place after the others
        self._waiting: deque[RowMessage] = deque()  # for their places
        self._unseen: list[RowMessage] = []  # the last of them, which the clock has not been given
        self._last_place: int | None = None  # of the latest message that has left them
        self._recent: deque[_Recent] = deque(maxlen=_RECENT)
        self._spans = TimeSpans()
        self._next = 0  # place
        self._shift: int | None = None  # from the clock's places to ours
        self._last_mark = nan  # of the last message in order, as the clock has it
        self._shifted_at = 0  # the first place with that shift
        self._count = self._regular_until = self._interval_until = 0  # in messages
        self._interval = nan
        self._away = 0  # rows that were missed by a series with no clock
        self.is_interrupted = False  # the next gap may have had readings, so it is not filled

    def adopt(self, form: RowFormat) -> list[Placed]:
        """A new clock goes on from the old one's messages, if it reads the same column."""
        self._channels, self._dt, self._time = form.channels, form.dt, form.time
        self._finds_marks = form.roles.settings.missing is None
        if (form.clock_names, form.clock_settings) == (self._clock_names, self._settings):
            return []
        placed, self._earlier = [], self._placed_messages()
        if form.clock_names != self._clock_names:
            placed = [self._in_order(message, 0) for message in self._waiting]
            self._earlier, self._waiting = self._earlier[:0], deque()
            self._recent.clear()
        self._clock_names, self._settings = form.clock_names, form.clock_settings
        settings, notify = self._settings, self._notify_unless_priming
        self._clock = SeriesClock(settings, notify) if settings else None
        self._primers, self._primed_to = deque(map(int, self._earlier[:, SIZE])), 0
        self._shift, self._unseen = None, list(self._waiting)
        earlier, self._earlier = self._earlier, self._earlier[:0]
        if self._clock and len(earlier):
            self._judge_all(self._clock.add(earlier))
        return placed + self._ask_clock()

    def take(self, messages: Sequence[RowMessage]) -> list[Placed]:
        """Later messages are evidence on the places of earlier ones, so give all that have come."""
        placed = []
        for message in messages:
            self._remove_marks(message)
            self._find_unix_time(message)
            if self._is_late(message):
                placed.append(Placed(message, Order.LATE))
                continue
            self._note(message)
            if self._clock is None:
                placed.append(self._in_order(message, self._missing_with_no_clock()))
            elif message.is_addition and not self._waiting:
                placed.append(Placed(message, Order.LATE, self._last_place))
            else:
                self._waiting.append(message)
                self._unseen.append(message)
        placed += self._ask_clock()
        return placed + self.finish() if self._arrival_confirms_jump() else placed

    def overdue(self, now: float) -> list[Placed]:
        """A reading waits only a moment for the clock. Its gap is filled once it has its place."""
        waiting = (message for message in self._waiting if not message.is_out)
        return [Placed(m, Order.UNPLACED) for m in waiting if abs(now - m.arrived) >= PAUSE]

    def finish(self) -> list[Placed]:
        """The clock waits for no later message. More may still come."""
        return self._ask_clock(is_last=True) if self._waiting else []

    def missed(self, seconds: float) -> None:
        """The source was away. Unless a clock runs on, the rows of that time are missing."""
        rows = max(round(min(seconds / self.interval, 1e9)) - 1, 0) if self.interval > 0 else 0
        if self._clock:
            self._clock.missed(rows)
        else:
            self._away += rows

    @property
    def rows_held(self) -> int:
        return sum(len(message.cells) for message in self._waiting if not message.is_out)

    @property
    def has_clock(self) -> bool:
        return bool(self._clock_names)

    @property
    def interval(self) -> float:
        """Seconds between rows: as stated, by their own times, or by their arrivals. NaN if none
        of those shows it."""
        if self._dt:
            return self._dt
        if self._count >= self._interval_until and len(self._recent) > 1:
            self._interval_until = self._count + min(self._count // 2, _RECENT)
            marks, seconds, arrived, sizes = np.array([own[:4] for own in self._recent]).T
            rows = np.abs(np.diff(marks)) / self._clock.pace.step if self._clock else sizes[:-1]
            pauses = np.abs(np.diff(arrived if np.isnan(seconds).all() else seconds))
            pauses, rows = (own[pauses + rows >= 0] for own in (pauses, rows))  # no NaN
            usual = float(np.median(pauses[rows > 0] / rows[rows > 0])) if rows.any() else nan
            is_coarse = rows.any() and not (usual > 0 and pauses.all())
            self._interval = (float(pauses.sum() / rows.sum()) if is_coarse else usual) or nan
        return self._interval

    def as_data(self) -> dict[str, Any]:
        return {
            "clock": self._clock_names,
            "placed": self._placed_messages(),
            "waiting": list(map(astuple, self._waiting)),
            "recent": list(map(list, self._recent)),
            "spans": self._spans.spans,
            "last_time": self._spans.last,
            "next": self._next,
            "shifted_at": self._shifted_at,
            "count": self._count,
        }

    def restore(self, data: dict[str, Any]) -> None:
        """Before `adopt`."""
        self._clock_names, self._earlier = data["clock"], data["placed"].reshape(-1, 4)
        self._waiting.extend(RowMessage(*fields) for fields in data["waiting"])
        self._recent.extend(_Recent(*fields) for fields in data["recent"])
        self._spans.spans, self._spans.last = data["spans"], data["last_time"]
        self._next, self._shifted_at, self._count = data["next"], data["shifted_at"], data["count"]

    def _notify_unless_priming(self, notice: str) -> None:
        if not self._primers:
            self._notify(notice)

    def _placed_messages(self) -> Floats:
        if self._clock is None:
            return self._earlier
        given = self._clock.latest_messages()
        seen = list(self._waiting)[: len(self._waiting) - len(self._unseen)]
        waiting = sum(not (isnan(message.mark) or message.is_addition) for message in seen)
        return given[: max(len(given) - waiting, 0)][-_KEPT:]

    def _as_rows(self, messages: Sequence[RowMessage]) -> Floats:
        """As a clock takes them. Their content is the sum of the readings, unequally weighted."""
        rows = []
        for message in (own for own in messages if not own.is_addition):
            values = (own.get(name, 0.0) for own in message.readings for name in self._channels)
            content = sum(value * count**0.5 for count, value in enumerate(values, 1))
            rows.append((message.mark, message.check, content, len(message.cells)))
        return np.array(rows, np.float64).reshape(-1, 4)

    def _remove_marks(self, message: RowMessage) -> None:
        for readings in message.readings if self._finds_marks else ():
            for name in [name for name, value in readings.items() if value in USUAL_MARKS]:
                values = [*(own.readings.get(name, nan) for own in self._recent), readings[name]]
                for mark in NoValue(None, is_live=True).blank(np.array([values])):
                    if readings.get(name) == mark:
                        del readings[name]
                        self._notify(NoValue.notice(mark))

    def _find_unix_time(self, message: RowMessage) -> None:
        if self._time:
            near, recent = message.arrived, self._recent
            if recent and not isnan(last := recent[-1].unix_time):
                step = last - recent[-2].unix_time if len(recent) > 1 else nan
                near = last + (min(step, _OVER_HALF_AN_HOUR) if step > 0 else 0)
            message.unix_time = self._time.unix_time(message.seconds, near)

    def _note(self, message: RowMessage) -> None:
        """A device may send the channels of one time in several messages."""
        mark, readings = message.mark if self._clock else message.arrived, message.readings[0]
        if self._clock and self._recent and (last := self._recent[-1]).mark == mark:
            may_be_lost = self._clock.pace.bursts and not readings
            message.is_addition = not (may_be_lost or readings.keys() & last.readings)
            if message.is_addition:
                self._recent[-1] = last._replace(readings=last.readings | readings)
                return
        self._count += 1
        size, time = len(message.cells), message.unix_time
        self._recent.append(_Recent(mark, message.seconds, message.arrived, size, time, readings))

    def _is_late(self, message: RowMessage) -> bool:
        """A counter that has gone on outweighs the time, which may have been set back."""
        if not self._spans.holds(message.unix_time):
            return False
        counts = self._settings is not None and self._settings.kind.counts
        return not (counts and self._recent and message.mark > self._recent[-1].mark)

    def _ask_clock(self, is_last: bool = False) -> list[Placed]:
        if self._clock is None or not (is_last or (self._unseen and self._may_ask())):
            return []
        rows, self._unseen = self._as_rows(self._unseen), []
        return self._judge_all(self._clock.add(rows, is_last))

    def _may_ask(self) -> bool:
        """The first times wait until they show a grid, or are enough to rule one out."""
        if (
            self._count > ENOUGH_STEPS
            or self._dt
            or not self._settings
            or self._settings.kind.counts
        ):
            return True
        steps = sorted(filter(None, (abs(b.mark - a.mark) for a, b in pairwise(self._recent))))
        return len(steps) > 1 and self._is_regular(steps[(len(steps) - 1) // 2])

    def _judge_all(self, verdicts: Places) -> list[Placed]:
        placed = []
        for fate, place, mark in zip(*(own.tolist() for own in verdicts), strict=True):
            if self._primers:
                end = place + self._primers.popleft()
                if fate == Fate.PLACED and end > self._primed_to:
                    self._primed_to, self._last_mark = end, mark
                self._shift = self._next - self._primed_to
                continue
            placed.append(self._judged(self._waiting.popleft(), fate, place, mark))
            self._last_place = placed[-1].place
            while self._waiting and self._waiting[0].is_addition:
                placed.append(Placed(self._waiting.popleft(), Order.LATE, self._last_place))
        self._unseen = self._unseen[
            len(self._unseen) - min(len(self._unseen), len(self._waiting)) :
        ]
        return placed

    def _judged(self, message: RowMessage, fate: int, place: int, mark: float) -> Placed:
        if fate == Fate.COPY and self._clock and abs(self._last_mark - mark) < inf:
            behind = round((self._last_mark - mark) / self._clock.pace.step) + len(message.cells)
            return self._late(message, self._next - behind)
        if fate not in (Fate.PLACED, Fate.CORRECTION):
            return Placed(message, Order.UNPLACED)
        if self._shift is None:
            self._shift, self._shifted_at = self._next - place, self._next
        own = place + self._shift
        if own < self._next:
            return self._late(message, own)
        self._last_mark = mark
        has_gap = own > self._next and self._shows_gaps()
        placed = self._in_order(message, own - self._next if has_gap else 0)
        if (taken := self._next - len(message.cells)) != own:
            self._shift, self._shifted_at = taken - place, taken
        return placed

    def _late(self, message: RowMessage, place: int) -> Placed:
        return Placed(
            message, Order.LATE, place if self._shifted_at <= place < self._next else None
        )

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

    def _shows_gaps(self) -> bool:
        """A counter does, and a time whose interval is stated. Any other must prove regular."""
        if self._clock is None or self._settings is None:
            return False
        pace = self._clock.pace
        if self._settings.kind.counts or self._dt or pace.bursts or pace.is_rounded:
            return True
        if pace.is_steady and self._is_regular(pace.step * self._recent[-1].size):
            return True
        if self._count > ENOUGH_STEPS:
            self._notify(
                "it reports at uneven times or only on change, so no row counts as missing; "
                "if it has an interval, give --timestamp and --dt"
            )
        return False

    def _is_regular(self, step: float) -> bool:
        if self._count >= self._regular_until:
            marks = np.array([own.mark for own in self._recent])
            values = [
                [own.readings.get(name, nan) for name in self._channels] for own in self._recent
            ]
            if not is_regular(marks, np.array(values), step):
                return False
            self._regular_until = self._count + min(self._count // 4, _RECENT)
        return True

    def _missing_with_no_clock(self) -> int:
        missing, self._away = self._away, 0
        if self.by_arrival and len(self._recent) > 1:
            before, last = self._recent[-2], self._recent[-1]
            step = self.interval * before.size
            if step >= _SHORTEST_ARRIVALS:
                lost = round(min((last.arrived - before.arrived) / step, 1e9)) - 1
                missing = lost * before.size if lost > 0 and self._is_regular(step) else 0
        return missing

    def _arrival_confirms_jump(self) -> bool:
        """The clock waits to see whether a time that jumps far ahead is garbled. It is not, if the
        message has also come that much later."""
        if len(self._waiting) != 1 or len(self._recent) < 4 or not self._clock:
            return False
        before, last = self._recent[-2], self._recent[-1]
        shown, pause = last.seconds - before.seconds, last.arrived - before.arrived
        is_jump = inf > shown > MANY * self.interval
        return is_jump and abs(pause - shown) < _AGREEMENT * shown and self._clock.finder.is_settled
