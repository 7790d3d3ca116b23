"""The latest messages that a clock has placed, to tell a copy from a late one."""

from array import array
from bisect import bisect_left, bisect_right
from collections.abc import Sequence

from chaoslink.arrays import Floats, Integers
from chaoslink.readings.clocks.pace import RowPace

_KEPT = 4096  # messages at least, and twice as many at most


class MarkHistory:
    """In order of their marks. A message's content is one number that stands for its values."""

    def __init__(self) -> None:
        self._marks, self._places, self._contents = array("d"), array("q"), array("d")

    def append(self, mark: float, place: int, content: float) -> None:
        self._marks.append(mark)
        self._places.append(place)
        self._contents.append(content)
        self._forget()

    def extend(self, marks: Floats, places: Integers, contents: Floats) -> None:
        self._marks.frombytes(marks.tobytes())
        self._places.frombytes(places.tobytes())
        self._contents.frombytes(contents.tobytes())
        self._forget()

    def _forget(self) -> None:
        if len(self._marks) > 2 * _KEPT:
            del self._marks[:-_KEPT], self._places[:-_KEPT], self._contents[:-_KEPT]

    def insert(self, mark: float, place: int, content: float) -> None:
        i = bisect_left(self._places, place)
        self._marks.insert(i, mark)
        self._places.insert(i, place)
        self._contents.insert(i, content)

    def contents_at(self, mark: float, pace: RowPace) -> Sequence[float]:
        first = bisect_left(self._marks, mark - pace.together)
        return self._contents[first : bisect_right(self._marks, mark + pace.together)]

    def is_constant_from(self, mark: float) -> bool:
        return len(set(self._contents[bisect_left(self._marks, mark) :])) <= 1

    def free_place(self, mark: float, size: int, pace: RowPace, reach: int) -> int | None:
        """The place of this mark, if it is in a gap or at most `reach` rows before the first."""
        after = bisect_right(self._marks, mark + pace.together)
        if after == len(self._marks):
            return None
        has_come = after > 0 and mark - self._marks[after - 1] <= pace.together
        if has_come and not pace.bursts:
            return None
        if has_come:
            place = self._places[after - 1] + size
        else:
            rows = min((self._marks[after] - mark) / pace.step, 1e15)
            place = self._places[after] - round(rows)
        first = self._places[0]
        lowest = self._places[after - 1] + size if after else first - reach * (first <= 0)
        return place if lowest <= place <= self._places[after] - size else None
