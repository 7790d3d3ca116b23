"""The clock of one series. It finds the pace of its marks, and gives each message its place."""

from collections.abc import Callable
from math import isnan
from typing import NamedTuple

import numpy as np

from chaoslink.arrays import Floats, Integers
from chaoslink.readings.clocks.evidence import LOOKAHEAD, MarkEvidence, Wait
from chaoslink.readings.clocks.pace import RowPace
from chaoslink.readings.clocks.pace_finder import (
    CHECK,
    CONTENT,
    MARK,
    SIZE,
    ClockSettings,
    PaceFinder,
)
from chaoslink.readings.clocks.rules import Fate, Placing
from chaoslink.readings.clocks.timeline import Message, Timeline
from chaoslink.readings.clocks.wraps import HOUR, NEAR
from chaoslink.stream.ordering.confirmation import GAP_LIMIT

_ON_TIME = 0.2  # steps
_SHORT_GAP = 4  # steps
_SHORTEST_RUN = 4  # rows, from which the quick way is the quicker
MOST_SAMPLES_A_ROW = 1000  # a sparser file has a clock that was set, and would fill the memory
_FEW_RESTARTS, _RESTART_SHARE = 3, 0.01  # of the rows
_PLACED = np.array([Fate.PLACED], np.int64)
_BACKWARDS = np.array([-1, -1, 1, 1])  # turns the marks and the checks round


class Places(NamedTuple):
    """For each message."""

    fates: Integers
    places: Integers
    marks: Floats


class SeriesClock:
    def __init__(self, settings: ClockSettings, notify: Callable[[str], None]) -> None:
        self._settings, self._notify = settings, notify
        self.finder = PaceFinder(settings)
        self._line = Timeline(settings.kind, self.finder.pace)
        self._waiting: Floats = np.empty((0, 4))

    @property
    def pace(self) -> RowPace:
        return self.finder.pace

    @property
    def runs_backwards(self) -> bool:
        return self._line.runs_backwards

    @property
    def has_restarted(self) -> bool:
        return self._line.restarts > 0

    @property
    def is_disordered(self) -> bool:
        """Its time has started again so often that the rows cannot be one series in order."""
        limit = max(_FEW_RESTARTS, _RESTART_SHARE * self.finder.seen)
        return not self._settings.kind.counts and self._line.restarts > limit

    def latest_messages(self) -> Floats:
        """As they were added, but for those with no mark. A new clock can go on from them."""
        return self.finder.window * (_BACKWARDS if self.runs_backwards else 1)

    def missed(self, rows: int) -> None:
        """The source was away. Unless the marks run on, so many rows are missing."""
        self._line.away = (self._line.away or 0) + rows

    def add(self, messages: Floats, is_last: bool = False) -> Places:
        """The places of the first messages that have not had one. With `is_last`, of all."""
        finder, line, is_live = self.finder, self._line, self._settings.is_live
        if len(messages) == 1 and is_live and (places := self._place_if_on_time(messages)):
            return places
        was_settled = finder.is_settled
        if not (was_settled and finder.seen) and not self.runs_backwards:
            self._find_direction(messages, is_last)
        messages = messages * _BACKWARDS if self.runs_backwards else messages
        self._waiting = np.concatenate((self._waiting, messages))
        finder.add(messages, is_last)
        line.pace, line.check_step = finder.pace, finder.check_step
        line.most_places = None if is_live else MOST_SAMPLES_A_ROW * finder.seen + GAP_LIMIT
        if finder.is_settled:
            line.wraps.observe(
                (messages if was_settled else finder.window)[:, MARK], self.pace.step
            )
            count = len(self._waiting) - (0 if is_live or is_last else LOOKAHEAD)
        else:  # the first row needs no pace, and a live sensor should not wait for nothing
            count = int(is_live and not self._settings.needs_interval and finder.seen == 1)
        return self._place(min(max(count, 0), len(self._waiting)), may_wait=not is_last)

    def _place_if_on_time(self, messages: Floats) -> Places | None:
        """The quick way for a live row that comes alone, one step after the last."""
        finder, line, pace = self.finder, self._line, self.pace
        if len(self._waiting) or not finder.can_note_one or pace.bursts or self.runs_backwards:
            return None
        message = Message.of(messages[0])
        mark, is_single = message.mark + line.offset, message.size == line.span(line.last) == 1
        is_on_time = abs((mark - line.last_mark) / pace.step - 1) < _ON_TIME
        if not (is_on_time and is_single) or isnan(message.content) or line.missing(mark):
            return None
        if line.modulus and finder.check_step:  # a second clock may show whole turns
            return None
        finder.note_one(messages)
        line.wraps.observe(messages[:, MARK], pace.step)
        return Places(_PLACED.copy(), np.array([line.add(message, mark, 0)]), np.array([mark]))

    def _find_direction(self, messages: Floats, is_last: bool) -> None:
        steps = np.diff(np.concatenate((self.finder.window[:, MARK], messages[:, MARK])))
        falls, rises = np.count_nonzero(steps < 0), np.count_nonzero(steps > 0)
        if falls > 3 * rises and falls > (1 if is_last else 2):
            self._notify("the newest row comes first, so they are read from the last")
            self._line.runs_backwards, self._line.last_mark = True, -self._line.last_mark
            self._waiting *= _BACKWARDS
            self.finder.window[:] *= _BACKWARDS

    def _place(self, count: int, may_wait: bool) -> Places:
        waiting, line = self._waiting, self._line
        found = Places(np.zeros(count, np.int64), np.zeros(count, np.int64), np.zeros(count))
        rises, run_ends = self._plain_runs(count)
        i, follows_on = 0, False  # true if the message before this one is the timeline's last
        while i < count:
            if follows_on and (end := int(run_ends[i])) > i + _SHORTEST_RUN:
                marks = found.marks[i:end] = waiting[i:end, MARK] + line.offset
                places = found.places[i:end] = line.next_place - 1 + np.cumsum(rises[i:end])
                line.add_run(marks, places, waiting[i:end, CONTENT], Message.of(waiting[end - 1]))
                i = end
                continue
            evidence = MarkEvidence(line, waiting, i, may_wait)
            try:
                verdict = Placing(evidence, self._notify).verdict()
            except Wait:
                break
            found.fates[i], found.places[i], found.marks[i] = verdict
            is_last_placed = line.last is evidence.message and line.last_mark == verdict.mark
            i, follows_on = i + 1, is_last_placed and line.has_had_value
        self._waiting = waiting[i:]
        return Places(found.fates[:i], found.places[:i], found.marks[:i])

    def _plain_runs(self, count: int) -> tuple[Integers, Integers]:
        """The quick way: single rows, each a few whole steps after the one before and
        with no fault after it. Returns those steps, and where the run that starts at each ends."""
        pace, waiting = self.pace, self._waiting
        if count < NEAR or pace.slack != RowPace.slack or pace.bursts:
            return np.empty(0, np.int64), np.zeros(count, np.int64)
        steps = np.diff(waiting[:, MARK], prepend=np.nan, append=np.inf)
        before, after = steps[:-1], steps[1:]
        rises = np.round(before / pace.step)
        is_short_gap = (rises > 1) & (rises <= _SHORT_GAP) & (after > 0)
        if self._settings.kind.is_stamped:
            is_short_gap &= before < HOUR
        is_single = waiting[:, SIZE] == 1
        is_plain = (np.abs(before / pace.step - rises) < _ON_TIME) & ((rises == 1) | is_short_gap)
        is_plain &= is_single & np.roll(is_single, 1)
        # A row with no value may be another channel's, just before the one that is due.
        is_plain &= ~np.isnan(waiting[:, CONTENT]) | np.append(is_plain[1:], False)
        if check_step := self.finder.check_step:
            by_check = np.diff(waiting[:, CHECK], prepend=np.nan) / check_step
            is_plain &= ~(by_check > rises + _SHORT_GAP)
        stops = np.where(is_plain[:count], count, np.arange(count))
        ends = np.minimum.accumulate(stops[::-1])[::-1]
        return np.where(is_plain, rises, 0).astype(np.int64), ends
