"""The latest entries of a stream, in an array that has its full size from early on.

A buffer that grew with the stream would look like a leak, for days if the sensor is slow.
"""

from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

_FIRST_ROOM = 32  # entries; many a series never has more
_SPARE = 256  # entries, so that the others seldom have to move


class SlidingWindow:
    def __init__(self, size: int, entry: DTypeLike) -> None:
        self._size, self._entry = size, entry
        self._buffer: NDArray[Any] = np.empty(0, entry)
        self._start = self._end = 0

    @property
    def entries(self) -> NDArray[Any]:
        """The oldest comes first. It is no copy, and holds until the next change."""
        return self._buffer[self._start : self._end]

    def append(self, entry: object) -> None:
        self._make_room(1)
        self._buffer[self._end] = entry
        self._end += 1
        self.trim()

    def insert(self, index: int, entry: object) -> None:
        self._make_room(1)
        self._end += 1
        entries = self.entries
        entries[index + 1 :] = entries[index:-1]
        entries[index] = entry
        self.trim()

    def extend(self, entries: NDArray[Any]) -> None:
        """It keeps them all, and those that it had, until it is trimmed."""
        self._make_room(len(entries))
        self._buffer[self._end : self._end + len(entries)] = entries
        self._end += len(entries)

    def trim(self) -> None:
        self._start = max(self._start, self._end - self._size)

    def _make_room(self, count: int) -> None:
        if self._end + count <= len(self._buffer):
            return
        kept = self.entries
        needed = len(kept) + count
        room = _FIRST_ROOM if needed <= _FIRST_ROOM else max(needed, self._size + _SPARE)
        if room != len(self._buffer):
            self._buffer = np.empty(room, self._entry)
            self._buffer.fill(0)  # the system gives a page only when it is written
        self._buffer[: len(kept)] = kept
        self._start, self._end = 0, len(kept)
