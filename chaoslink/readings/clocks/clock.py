"""The clock of one series. It finds the pace of its marks, and gives each message its place."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from math import log
from typing import NamedTuple

import numpy as np

from chaoslink.arrays import Floats, Integers
from chaoslink.readings.clocks.pace import Pace, counter_pace, time_pace
from chaoslink.readings.clocks.rules import ClockKind, Rules, Wait
from chaoslink.readings.clocks.summer_time import HOUR
from chaoslink.readings.clocks.timeline import NEAR, Message, Timeline
from chaoslink.stream.ordering.confirmation import GAP_LIMIT

MARK, CHECK, CONTENT, SIZE = range(4)  # the columns of an array of messages

_WINDOW = 2048  # messages from which the pace is found
_LOOKAHEAD = 256  # messages that can bear on the place of one
_YOUNG = 64  # messages; until then the pace may still turn out to be quite another
_SAME_PACE = 0.1  # relative
_SURE_STEPS, _SURE_BURSTS = 8, 3
_SLOW = 0.1  # seconds; rows so far apart were not stamped in one burst
_ON_TIME = 0.2  # steps
_MOST_SAMPLES_A_ROW = 1000  # a sparser file has a clock that was set, and would fill the memory
_UNITS = (1.0, 1e-3, 1e-6, 1e-9)  # seconds in the units that devices count time in


@dataclass(frozen=True)
class ClockSettings:
    kind: ClockKind
    is_live: bool
    is_named: bool = False  # by the user, who then vouches for it
    seconds: float | None = None  # in a unit of its marks, if that is known
    interval: float | None = None  # seconds between rows, as stated
    is_interval_binding: bool = False  # a longer step is a gap, even if all of them are
    needs_interval: bool = False  # live: hold the first rows until it is known
    pace: Pace | None = None  # if it is not to be found from the marks


class Places(NamedTuple):
    """For each message."""

    fates: Integers
    places: Integers
    marks: Floats


class Clock:
    def __init__(self, settings: ClockSettings, notify: Callable[[str], None]) -> None:
        self.settings, self._notify = settings, notify
        self.seconds = settings.seconds
        self.runs_backwards = False
        self._timeline = Timeline(settings.pace or Pace.of(1.0), settings.kind.counts)
        self._rules = Rules(settings.kind, self._timeline, notify)
        self._is_settled = settings.pace is not None
        self._waiting: Floats = np.empty((0, 4))
        self._window: Floats = np.empty((0, 4))
        self._seen = self._seen_at_last_look = 0

    @property
    def pace(self) -> Pace:
        return self._timeline.pace

    @property
    def check_step(self) -> float | None:
        return self._rules.check_step

    def missed(self, rows: int) -> None:
        """The source was away. Unless the marks run on, so many rows are missing."""
        self._rules.away = (self._rules.away or 0) + rows

    def add(self, messages: Floats, is_last: bool = False) -> Places:
        """The places of the first messages that have not had one. With `is_last`, of all."""
        settings = self.settings
        self._seen += len(messages)
        if self.runs_backwards:
            messages = messages * (-1, -1, 1, 1)
        self._waiting = np.concatenate((self._waiting, messages))
        self._window = np.concatenate((self._window[-_WINDOW:], messages))
        was_settled = self._is_settled
        if settings.pace is None and (settings.is_live or is_last or self._seen >= _WINDOW):
            self._find_pace(is_last)
        if self._is_settled:
            self._rules.wraps.observe(
                (messages if was_settled else self._window)[:, MARK], self.pace.step
            )
            count = len(self._waiting) - (0 if settings.is_live or is_last else _LOOKAHEAD)
        else:  # the first row needs no pace, and a live sensor should not wait for nothing
            may_start = settings.is_live and not settings.needs_interval and self._seen == 1
            count = int(may_start)
        return self._place(max(count, 0), may_wait=not is_last)

    def _find_pace(self, is_last: bool) -> None:
        new = self._seen - self._seen_at_last_look
        if self._is_settled and new < min(max(self._seen_at_last_look // 2, 1), _WINDOW):
            return
        self._seen_at_last_look = self._seen
        window = self._window[~np.isnan(self._window[:, MARK])]
        if not (self._is_settled or self.runs_backwards) and _falls(window[:, MARK]):
            self.runs_backwards, self._timeline.last_mark = True, -self._timeline.last_mark
            self._notify("the newest row comes first, so they are read from the last")
            for messages in (window, self._window, self._waiting):
                messages[:, [MARK, CHECK]] *= -1
        pace, is_sure = self._estimate(window)
        is_same = pace is not None and abs(pace.step / self.pace.step - 1) < _SAME_PACE
        if pace and (is_same or not self._is_settled or self._seen - new < _YOUNG):
            self._timeline.pace = pace
        self._is_settled |= is_sure or is_last or self._seen >= (_YOUNG if pace else _WINDOW)
        self._rules.check_step = _check_step(window, self.pace) or self._rules.check_step

    def _estimate(self, window: Floats) -> tuple[Pace | None, bool]:
        """The pace, and whether more messages are unlikely to change it."""
        settings = self.settings
        if settings.kind.counts:
            return self._estimate_for_counter(window)
        valued = window[~np.isnan(window[:, CONTENT])]
        window = valued if len(valued) > 3 else window  # the others may be another channel's
        steps = np.diff(window[:, MARK]) / window[:-1, SIZE]
        changes = np.diff(window[:, CONTENT]) != 0
        if (
            settings.seconds is None
            and settings.interval
            and (rough := time_pace(steps, changes, None))
        ):
            ratio = log(rough.step / settings.interval)
            self.seconds = min(_UNITS, key=lambda unit: abs(ratio + log(unit)))
        expected = settings.interval / self.seconds if settings.interval and self.seconds else None
        pace = time_pace(steps, changes, expected)
        if pace is None:
            return None, False
        is_as_expected = expected is not None and abs(pace.step / expected - 1) < _SAME_PACE
        if expected and settings.is_interval_binding:
            if is_as_expected and pace.support >= _SURE_BURSTS:
                return pace, True
            return replace(Pace.of(expected), bursts=pace.bursts and pace.step < 2 * expected), True
        if pace.bursts:
            return pace, pace.support >= _SURE_BURSTS
        is_slow = pace.step * (self.seconds or 1.0) >= _SLOW
        needed = 1 if is_as_expected else 2 if changes.all() else _SURE_STEPS
        return pace, pace.support >= needed and (is_slow or is_as_expected)

    def _estimate_for_counter(self, window: Floats) -> tuple[Pace | None, bool]:
        steps, sizes = np.diff(window[:, MARK]), window[:-1, SIZE]
        pace = counter_pace(steps, may_be_rounded=not self.settings.is_named)
        if pace is None:
            return None, False
        if np.sum(steps == 0) > max(
            1, len(steps) / 3
        ):  # the rows of one packet may share its number
            shared = time_pace(steps, np.diff(window[:, CONTENT]) != 0, None)
            if shared and shared.bursts:
                return shared, shared.support >= _SURE_BURSTS
        size = int(np.median(sizes))
        if size > 1 and pace.step < size:
            pace = replace(pace, step=pace.step / size, message=size)
        elif size > 1:
            pace = counter_pace(steps / sizes, may_be_rounded=False) or pace
        needs_check = self.settings.needs_interval and len(steps) < 2
        counts_by_one = pace.step <= 1 and not needs_check
        return pace, counts_by_one or pace.support >= _SURE_STEPS

    def _place(self, count: int, may_wait: bool) -> Places:
        waiting, rules, line = self._waiting, self._rules, self._timeline
        longest = _MOST_SAMPLES_A_ROW * self._seen + GAP_LIMIT - line.next_place
        rules.longest_jump = GAP_LIMIT if self.settings.is_live else max(longest, NEAR)
        found = Places(np.zeros(count, np.int64), np.zeros(count, np.int64), np.zeros(count))
        rises, run_ends = self._plain_runs(count)
        i = 0

        def later() -> list[Message]:
            return [_message(row) for row in waiting[i + 1 : i + 1 + _LOOKAHEAD].tolist()]

        follows_on = False  # the message before this one is the timeline's last
        while i < count:
            if follows_on and (end := run_ends[i]) > i:
                found.marks[i:end] = waiting[i:end, MARK] + line.offset
                found.places[i:end] = line.next_place - 1 + np.cumsum(rises[i:end])
                line.add_run(
                    found.marks[i:end],
                    found.places[i:end],
                    waiting[i:end, CONTENT],
                    _message(waiting[end - 1].tolist()),
                )
                i = end
                continue
            message = _message(waiting[i].tolist())
            try:
                verdict = rules.judge(message, later, may_wait and len(waiting) - i <= _LOOKAHEAD)
            except Wait:
                break
            found.fates[i], found.places[i], found.marks[i] = verdict
            follows_on = (
                line.last is message and line.last_mark == verdict.mark and rules.has_had_value
            )
            i += 1
        self._waiting = waiting[i:]
        return Places(found.fates[:i], found.places[:i], found.marks[:i])

    def _plain_runs(self, count: int) -> tuple[Integers, list[int]]:
        """The quick way: single rows with values, each a few whole steps after the one before and
        with no fault after it. Returns those steps, and where the run that starts at each ends."""
        pace, waiting = self.pace, self._waiting
        if (
            count < NEAR
            or pace.bursts
            or pace.is_rounded
            or not pace.is_steady
            or pace.slack != 0.5
        ):
            return np.empty(0, np.int64), [0] * count
        steps = np.diff(waiting[:, MARK], prepend=np.nan, append=np.inf)
        rises = np.round(steps[:-1] / pace.step)
        is_single = waiting[:, SIZE] == 1
        is_plain = (np.abs(steps[:-1] / pace.step - rises) < _ON_TIME) & (rises >= 1)
        is_plain &= (rises == 1) | (
            (rises <= 4)
            & (steps[1:] > 0)
            & (steps[:-1] < HOUR if self.settings.kind.is_stamped else True)
        )
        is_plain &= is_single & np.roll(is_single, 1) & ~np.isnan(waiting[:, CONTENT])
        stops = np.where(is_plain[:count], count, np.arange(count))
        ends = np.minimum.accumulate(stops[::-1])[::-1]
        return np.where(is_plain, rises, 0).astype(np.int64), ends.tolist()


def _message(row: list[float]) -> Message:
    return Message(row[MARK], row[CHECK], row[CONTENT], int(row[SIZE]))


def _falls(marks: Floats) -> bool:
    steps = np.diff(marks)
    return bool(np.sum(steps < 0) > max(1, 3 * np.sum(steps > 0)))


def _check_step(window: Floats, pace: Pace) -> float | None:
    """How far the second clock moves for each row, if it does so steadily."""
    rows = np.diff(window[:, MARK]) / pace.step
    moves = np.diff(window[:, CHECK])
    if pace.bursts:
        rows = window[:-1, SIZE]
    usable = (rows > 0.5) & (rows < NEAR * window[:-1, SIZE]) & ~np.isnan(moves)
    if not usable.any():
        return None
    ratios = moves[usable] / rows[usable]
    step = float(np.median(ratios))
    return step if step > 0 and np.mean(np.abs(ratios / step - 1) < 0.3) > 0.6 else None
