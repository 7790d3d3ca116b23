"""The latest messages that a clock has placed, to tell a copy from a late one."""

from bisect import bisect_left, bisect_right

import numpy as np

from chaoslink.arrays import Floats, Integers
from chaoslink.readings.clocks.pace import RowPace
from chaoslink.readings.clocks.sliding_window import SlidingWindow

_KEPT = 4096  # messages
_ENTRY = np.dtype([("mark", np.float64), ("place", np.int64), ("content", np.float64)])


class MarkHistory:
    """In order of their marks. A message's content is one number that stands for its values."""

    def __init__(self) -> None:
        self._latest = SlidingWindow(_KEPT, _ENTRY)

    @property
    def _marks(self) -> Floats:
        return self._latest.entries["mark"]

    @property
    def _places(self) -> Integers:
        return self._latest.entries["place"]

    @property
    def _contents(self) -> Floats:
        return self._latest.entries["content"]

    def append(self, mark: float, place: int, content: float) -> None:
        self._latest.append((mark, place, content))

    def extend(self, marks: Floats, places: Integers, contents: Floats) -> None:
        entries = np.empty(min(len(marks), _KEPT), _ENTRY)
        entries["mark"], entries["place"] = marks[-_KEPT:], places[-_KEPT:]
        entries["content"] = contents[-_KEPT:]
        self._latest.extend(entries)
        self._latest.trim()

    def insert(self, mark: float, place: int, content: float) -> None:
        self._latest.insert(bisect_left(self._places, place), (mark, place, content))

    def contents_at(self, mark: float, pace: RowPace) -> list[float]:
        marks = self._marks
        first = bisect_left(marks, mark - pace.together)
        return list(self._contents[first : bisect_right(marks, mark + pace.together)].tolist())

    def count_before(self, mark: float) -> int:
        return bisect_left(self._marks, mark)

    def is_constant_from(self, mark: float) -> bool:
        contents = self._contents[self.count_before(mark) :]
        return bool((contents[1:] == contents[:-1]).all())

    def free_place(self, mark: float, size: int, pace: RowPace, reach: int) -> int | None:
        """The place of this mark, if it is in a gap or at most `reach` rows before the first."""
        marks, places = self._marks, self._places
        after = bisect_right(marks, mark + pace.together)
        if after == len(marks):
            return None
        has_come = after > 0 and mark - marks.item(after - 1) <= pace.together
        if has_come and not pace.bursts:
            return None
        if has_come:
            place = places.item(after - 1) + size
        else:
            rows = min((marks.item(after) - mark) / pace.step, 1e15)
            place = places.item(after) - round(rows)
        first = places.item(0)
        lowest = places.item(after - 1) + size if after else first - reach * (first <= 0)
        return place if lowest <= place <= places.item(after) - size else None
