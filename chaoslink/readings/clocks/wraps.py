"""The jumps that a sound clock makes: it wraps at the end of its range, or begins summer time.

A clock that goes back with no evidence of a wrap has restarted.
"""

from collections import deque
from datetime import UTC, datetime
from math import ceil, log2, log10

import numpy as np

from chaoslink.arrays import Floats

_SMALLEST = 8  # steps; no counter has fewer values
_SMALLEST_TIME = 900  # ticks
_CYCLES = 64  # that are remembered
_FEW_MISSING = 2  # steps; a restart seldom comes so near to a power of two or ten
_NEAR_THE_END = 1 / 64  # of the range; likewise
_LONGEST_SKIP = 1000  # steps, however large the range
NEAR = 32  # steps; a longer jump needs a second message to confirm it
HOUR = 3600.0
_MONTHS = (3, 4, 9, 10)  # in which summer time begins, north or south of the equator
_SUNDAY, _LATEST_HOUR = 6, 3


class Wraps:
    def __init__(self, has_any_range: bool) -> None:
        """A counter may have any range. A time wraps only at a large power of two or of ten."""
        self._has_any_range = has_any_range
        self._drops: deque[tuple[float, float]] = deque(maxlen=_CYCLES)  # from where, to where
        self._dismissed: deque[tuple[float, float]] = deque(maxlen=_CYCLES)  # drops, to take out
        self._largest = 0.0  # of the marks that were not garbled; the modulus is larger
        self._unexamined: list[Floats] = []
        self._step = 1.0
        self._latest: Floats = np.empty(0)

    def observe(self, marks: Floats, step: float) -> None:
        """A live sensor gives one mark at a time, so they are examined only when it matters."""
        self._unexamined.append(marks.copy())
        self._step = step
        if len(marks) > NEAR or len(self._unexamined) > NEAR:
            self._examine()

    def dismiss(self, last: float, mark: float) -> None:
        """The mark is a copy or has come late, so the drop to it says nothing about the range.
        Of several in a row, only the first follows a drop."""
        if not self._dismissed or self._dismissed[-1][0] != last:
            self._dismissed.append((last, mark))

    def _examine(self) -> None:
        """Note each drop that has a rise before and after it, as a garbled mark does not."""
        if not self._unexamined:
            return
        marks, step = np.concatenate((self._latest, *self._unexamined)), self._step
        marks, self._unexamined = marks[~np.isnan(marks)], []
        marks = marks[np.diff(marks, prepend=np.nan) != 0]
        self._latest, steps = marks[-3:], np.diff(marks) / step
        rises = (steps > 0) & (steps <= NEAR)
        self._largest = float(np.abs(marks[1:]).max(initial=self._largest, where=rises))
        if not self._has_any_range:
            return
        drops = np.flatnonzero(rises[:-2] & (steps[1:-1] < 1 - _SMALLEST) & rises[2:])
        self._drops.extend(zip(marks[drops + 1].tolist(), marks[drops + 2].tolist(), strict=True))

    def modulus(self, last: float, mark: float, step: float, usual_gap: float) -> float:
        """By how much the clock has wrapped, if it went from `last` back to `mark` with no more
        rows missing than is usual; or 0. `usual_gap` is in steps."""
        seen, bottom = self._seen_range(last, mark, step)
        powers = self.powers(last, mark)
        seen = next((power for power in powers if abs(power - seen) < step), seen)
        is_sure = seen and len(self._drops) > 2
        for modulus in [seen] if is_sure else [*powers, seen]:
            size = modulus / step
            usual = min(usual_gap, size / (2 if modulus == seen else 8))
            allowed = max(_FEW_MISSING, usual, min(_NEAR_THE_END * size, _LONGEST_SKIP))
            if modulus == seen and mark > bottom:  # a restart would begin at the bottom
                allowed = max(allowed, min(NEAR, size / 8))
            if size >= _SMALLEST and -0.5 < (mark + modulus - last) / step - 1 <= allowed + 0.5:
                return modulus
        return 0.0

    def in_outage(self, last: float, mark: float, step: float) -> float:
        """The same after a gap of any length, if the range is well known."""
        seen, bottom = self._seen_range(last, mark, step)
        is_inside = bottom + _FEW_MISSING * step < mark < last
        return seen if seen and is_inside and len(self._drops) > 2 else 0.0

    def _seen_range(self, last: float, mark: float, step: float) -> tuple[float, float]:
        """The modulus and the lowest mark, if most other cycles have ended at about the same mark.
        Else the modulus is 0."""
        self._examine()
        for drop in set(self._dismissed).intersection(self._drops):
            self._drops.remove(drop)
            self._dismissed.remove(drop)
        others = list(self._drops)
        if (last, mark) in others:
            others.remove((last, mark))
        if not others:
            return 0.0, mark
        tops, bottoms = np.array(others).T
        top, bottom = max(last, float(tops.max())), float(bottoms.min())
        if bottom - NEAR * step <= mark < bottom:
            bottom = mark
        modulus = top - bottom + step
        are_alike = top - tops <= max(_FEW_MISSING * step, min(NEAR * step, modulus / 8))
        return modulus if are_alike.mean() >= 0.5 else 0.0, bottom

    def powers(self, last: float, mark: float) -> list[float]:
        """The powers of two and of ten that could be the modulus, the smaller first."""
        self._examine()
        size = max(self._largest, abs(last), last - mark) + 1
        if not (_SMALLEST if self._has_any_range else _SMALLEST_TIME) < size < 1e18:
            return []
        return sorted((2.0 ** ceil(log2(size)), 10.0 ** ceil(log10(size))))


def may_begin_summer_time(before: float, after: float) -> bool:
    """True if the local times, as Unix seconds, are on either side of a Sunday night's hour."""
    skipped = HOUR * (before // HOUR + 1)
    if not (0 < skipped < 1e11 and after >= skipped + HOUR):
        return False
    moment = datetime.fromtimestamp(skipped, UTC)
    return moment.month in _MONTHS and moment.weekday() == _SUNDAY and moment.hour <= _LATEST_HOUR
