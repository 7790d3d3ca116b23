"""Follows the pace of one series as its messages come, and says when it is sure enough."""

from dataclasses import dataclass, replace
from math import isnan, log

import numpy as np

from chaoslink.arrays import Floats
from chaoslink.readings.clocks.pace import RowPace, counter_pace, time_pace
from chaoslink.readings.clocks.sliding_window import SlidingWindow
from chaoslink.readings.clocks.timeline import ClockKind

MARK, CHECK, CONTENT, SIZE = range(4)  # the columns of an array of messages

WINDOW = 2048  # messages from which the pace is found
_YOUNG = 64  # messages; until then the pace may still turn out to be quite another
_SAME_PACE = 0.1  # relative
_SURE_STEPS, _SURE_BURSTS = 8, 3
_SLOW = 0.1  # seconds; rows so far apart were not stamped in one burst
_FAST = 1e-3  # seconds; rows so close may be the first of a long burst
_LONGEST_BURST = 5.0  # seconds for which a driver or a network holds readings back
_OUT_OF_ORDER = 0.02  # share of the steps; one clock that is set back has fewer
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
    pace: RowPace | None = None  # if it is not to be found from the marks


class PaceFinder:
    def __init__(self, settings: ClockSettings) -> None:
        self._settings = settings
        self.pace, self.is_settled = settings.pace or RowPace.of(1.0), settings.pace is not None
        self.seconds = settings.seconds  # or the unit that fits the stated interval
        self.mean_check_step = 0.0  # of the second clock, for each row
        self.check_step: float | None = None  # the same, if that clock is steady enough to go by
        self.seen = self._seen_at_last_look = 0
        self._latest = SlidingWindow(WINDOW, (np.float64, 4))

    @property
    def window(self) -> Floats:
        """The latest messages that have a mark."""
        return self._latest.entries

    @property
    def can_note_one(self) -> bool:
        """The pace is settled, and one more message will not make it look again."""
        before = self._seen_at_last_look
        return self.is_settled and self.seen + 1 - before < min(before // 2, WINDOW)

    def note_one(self, messages: Floats) -> None:
        """As `add`, if it `can_note_one` and the message has a mark."""
        self.seen += 1
        self._latest.append(messages[0])

    def add(self, messages: Floats, is_last: bool) -> None:
        """It looks again whenever their number has grown by half, or by a window."""
        if len(messages) == 1 and self.can_note_one and not isnan(messages.item(MARK)):
            self.note_one(messages)
            return
        self.seen += len(messages)
        latest = messages[-WINDOW:] if self.is_settled else messages
        self._latest.trim()
        self._latest.extend(latest[~np.isnan(latest[:, MARK])])
        if self.is_settled:
            self._latest.trim()
        before = self._seen_at_last_look
        if self.is_settled:
            is_due = self.seen - before >= min(max(before // 2, 1), WINDOW)
        else:
            is_due = self._settings.is_live or is_last or self.seen >= WINDOW
        if not is_due or self._settings.pace:
            return
        self._seen_at_last_look = self.seen
        if before >= WINDOW and self._still_holds():
            return
        pace, is_sure = self._of_counter() if self._settings.kind.counts else self._of_time()
        may_change = not self.is_settled or before < _YOUNG
        if pace and (may_change or abs(pace.step / self.pace.step - 1) < _SAME_PACE):
            self.pace = pace
        is_fast = not self._settings.kind.counts and self.pace.step * (self.seconds or 1) < _FAST
        enough = _YOUNG if pace and not is_fast else WINDOW
        self._follow_check()
        awaits_time = self._settings.needs_interval and self._settings.kind.counts
        is_sure &= not awaits_time or (self.check_step is not None and self.seen > 2)
        steps = np.diff(self.window[:, MARK])
        is_sure &= bool((steps > 0).any() or not steps.any())  # else the newest may come first
        self.is_settled |= is_sure or is_last or self.seen >= enough

    def _still_holds(self) -> bool:
        """True if the marks are still on the grid that was found."""
        rows = np.diff(self.window[:, MARK]) / self.pace.step
        return bool((np.abs(rows - np.maximum(np.round(rows), 1)) < _SAME_PACE).all())

    def _of_time(self) -> tuple[RowPace | None, bool]:
        """The pace, and whether more messages are unlikely to change it."""
        settings, valued = self._settings, self.window[~np.isnan(self.window[:, CONTENT])]
        window = valued if len(valued) > 3 else self.window  # the others may be another channel's
        if len(window) < 2:
            return None, False
        if settings.kind.is_absolute and np.mean(np.diff(window[:, MARK]) < 0) > _OUT_OF_ORDER:
            window = window[np.argsort(window[:, MARK], kind="stable")]
        steps = np.diff(window[:, MARK]) / window[:-1, SIZE]
        changes = np.diff(window[:, CONTENT]) != 0
        interval = settings.interval
        if interval and settings.seconds is None and (rough := time_pace(steps, changes, None)):
            self.seconds = min(_UNITS, key=lambda unit: abs(log(rough.step * unit) - log(interval)))
        expected = interval / self.seconds if interval and self.seconds else None
        pace = time_pace(steps, changes, expected, _LONGEST_BURST / (self.seconds or 1))
        if pace is None:
            return None, False
        is_as_expected = expected is not None and abs(pace.step / expected - 1) < _SAME_PACE
        if expected and settings.is_interval_binding:
            stated = replace(RowPace.of(expected), bursts=pace.bursts and pace.step < 2 * expected)
            return pace if is_as_expected and pace.support >= _SURE_BURSTS else stated, True
        if pace.bursts:
            return pace, pace.support >= _SURE_BURSTS
        is_slow = pace.step * (self.seconds or 1.0) >= _SLOW
        needed = 2 if changes.all() else _SURE_STEPS  # equal values may be copies
        return pace, is_as_expected or (is_slow and pace.support >= needed)

    def _of_counter(self) -> tuple[RowPace | None, bool]:
        steps, sizes = np.diff(self.window[:, MARK]), self.window[:-1, SIZE]
        if (pace := counter_pace(steps, may_be_rounded=not self._settings.is_named)) is None:
            return None, False
        # The rows of one packet may share its number.
        if np.count_nonzero(steps == 0) > max(1, len(steps) // 3):
            shared = time_pace(steps, np.diff(self.window[:, CONTENT]) != 0, None)
            if shared and shared.bursts:
                return shared, shared.support >= _SURE_BURSTS
        if (size := int(np.median(sizes))) > 1:
            of_messages = replace(pace, step=pace.step / size, message=size)
            pace = of_messages if pace.step < size else counter_pace(steps / sizes, False) or pace
        return pace, pace.step <= 1 or pace.support >= _SURE_STEPS

    def _follow_check(self) -> None:
        sizes, moves = self.window[:-1, SIZE], np.diff(self.window[:, CHECK])
        rows = sizes if self.pace.bursts else np.diff(self.window[:, MARK]) / self.pace.step
        usable = (rows > 0.5) & (moves >= 0)
        if not usable.any():
            return
        rows, ratios = rows[usable], moves[usable] / rows[usable]
        clipped = ratios
        if len(ratios) > _SURE_STEPS:  # the two largest may span an outage or a garbled row
            clipped = np.minimum(ratios, 1.5 * np.partition(ratios, -3)[-3])
        places, checks = np.cumsum(np.append(0, rows)), np.cumsum(np.append(0, rows * clipped))
        places -= places.mean()
        slope, median = float(places @ checks / (places @ places)), float(np.median(ratios))
        is_usual = np.abs(ratios - median) < 0.3 * median
        is_steady = is_usual.mean() > 0.6 and slope < 2 * median
        self.check_step = float(ratios[is_usual].mean()) if is_steady else None
        self.mean_check_step = self.check_step or slope
