"""The latest messages of a live series, and what they show of how its device reports."""

from collections import deque
from collections.abc import Sequence
from itertools import pairwise
from math import inf, isnan, nan
from typing import NamedTuple

import numpy as np

from chaoslink.readings.clocks.regularity import is_regular
from chaoslink.readings.series.no_value import USUAL_MARKS, NoValue
from chaoslink.readings.views.live.row_format import RowMessage

_KEPT = 64  # messages
_OVER_HALF_AN_HOUR = 1801.0  # seconds; hourly rows go on into the hour that comes again
_ON_TIME = 0.01  # steps
_AGREEMENT = 0.1  # relative, between the pause that a time shows and that in the arrivals


class Heard(NamedTuple):
    mark: float  # with no clock, the arrival
    seconds: float
    arrived: float
    size: int
    unix_time: float
    readings: dict[str, float]  # of its first row


class RecentMessages:
    def __init__(self, latest: Sequence[Heard] = (), count: int = 0) -> None:
        self.latest, self.count = deque(latest, maxlen=_KEPT), count
        self._regular_until = self._interval_until = 0  # counts at which to look again
        self._interval = nan

    def add(self, message: RowMessage, mark: float) -> None:
        self.count += 1
        size, time, readings = len(message.cells), message.unix_time, message.readings[0]
        self.latest.append(Heard(mark, message.seconds, message.arrived, size, time, readings))

    def add_to_last(self, message: RowMessage) -> bool:
        """True if it has the last one's mark and none of its channels. A device may send the
        channels of one time in several messages."""
        last, readings = self.latest[-1] if self.latest else None, message.readings[0]
        if last is None or last.mark != message.mark or readings.keys() & last.readings:
            return False
        self.latest[-1] = last._replace(readings=last.readings | readings)
        return True

    def remove_marks(self, readings: dict[str, float]) -> list[float]:
        """Takes out numbers such as -9999 that stand for no value, and returns them."""
        removed = []
        for name in [name for name, value in readings.items() if value in USUAL_MARKS]:
            values = [*(own.readings.get(name, nan) for own in self.latest), readings[name]]
            if readings[name] in NoValue(None, is_live=True).blank(np.array([values])):
                removed.append(readings.pop(name))
        return removed

    def time_due(self) -> float:
        """About the Unix time of the next row; NaN if the last had none."""
        last = self.latest[-1].unix_time if self.latest else nan
        step = last - self.latest[-2].unix_time if len(self.latest) > 1 else nan
        return last + (min(step, _OVER_HALF_AN_HOUR) if step > 0 else 0)

    def usual_step(self) -> float:
        """Of the marks; NaN until there are two."""
        steps = (abs(later.mark - own.mark) for own, later in pairwise(self.latest))
        ordered = sorted(step for step in steps if step > 0)
        return ordered[(len(ordered) - 1) // 2] if len(ordered) > 1 else nan

    def interval(self, step: float | None) -> float:
        """Seconds between rows, by their own times or else by their arrivals; NaN if neither shows
        it. `step` is that of the marks for each row, if there is a clock."""
        if self.count >= self._interval_until and len(self.latest) > 1:
            self._interval_until = self.count + min(self.count // 2, _KEPT)
            marks, seconds, arrived, sizes = np.array([own[:4] for own in self.latest]).T
            rows = np.abs(np.diff(marks)) / step if step else sizes[:-1]
            pauses = np.abs(np.diff(arrived if np.isnan(seconds).all() else seconds))
            is_known = ~np.isnan(pauses + rows)
            pauses, rows = pauses[is_known], rows[is_known]
            if not (rows.any() and pauses.any()):
                self._interval = nan
            elif pauses.all():
                self._interval = float(np.median(pauses[rows > 0] / rows[rows > 0]))
            else:  # the times are too coarse to show each step
                self._interval = float(pauses.sum() / rows.sum())
        return self._interval

    def is_regular(self, step: float, channels: Sequence[str]) -> bool:
        """`step` is that of the marks for each message."""
        last_step = self.latest[-1].mark - self.latest[-2].mark if len(self.latest) > 1 else nan
        if self.count == self._regular_until and abs(last_step / step - 1) < _ON_TIME:
            self._regular_until += 1  # one more row on time changes nothing
        if self.count >= self._regular_until:
            marks = np.array([own.mark for own in self.latest])
            values = [[own.readings.get(name, nan) for name in channels] for own in self.latest]
            if isnan(step) or not is_regular(marks, np.array(values), step):
                return False
            self._regular_until = self.count + 1 + min(self.count // 4, _KEPT)
        return True

    def has_paused(self, least: float) -> bool:
        """The last message's time has jumped by so many seconds, and so has its arrival."""
        if len(self.latest) < 4:
            return False
        before, last = self.latest[-2], self.latest[-1]
        shown, pause = last.seconds - before.seconds, last.arrived - before.arrived
        return inf > shown > least and abs(pause - shown) < _AGREEMENT * shown
