"""The latest readings of one series on its even grid, with NaN where one is lost."""

from collections.abc import Mapping, Sequence
from math import nan

import numpy as np

from chaoslink.arrays import Floats
from receiver.filling.window import HISTORY

_FIRST_ROOM = 32  # rows; many a topic never has more
_SPARE = 256  # rows, so that the others seldom have to move
_MOST_CELLS = 1 << 18  # that are kept to learn from, so a very wide table keeps fewer rows


class RowHistory:
    """Rows are known by their places. It keeps each one's Unix time too."""

    def __init__(self, channels: Sequence[str], rows: Floats | None = None, end: int = 0) -> None:
        """`rows` have a column for each channel and then the time, and reach to the place `end`."""
        self.channels = list(channels)
        self._rows = np.empty((0, len(channels) + 1)) if rows is None else rows
        self.first, self.end = end - len(self._rows), end
        self.needed_from = end  # no later row is forgotten

    @property
    def rows(self) -> Floats:
        return self._rows[: self.end - self.first]

    def with_channels(self, channels: Sequence[str]) -> "RowHistory":
        rows = np.full((len(self.rows), len(channels) + 1), nan)
        rows[:, -1] = self.rows[:, -1]
        for column, name in enumerate(channels):
            if name in self.channels:
                rows[:, column] = self.rows[:, self.channels.index(name)]
        return RowHistory(channels, rows, self.end)

    def values(self, start: int) -> Floats:
        """From this place on, or from the first that is kept. It is no copy."""
        return self.rows[max(start - self.first, 0) :, :-1]

    def time(self, place: int) -> float:
        return self._rows.item(place - self.first, -1) if self.first <= place < self.end else nan

    def place_at(self, time: float) -> int | None:
        """The nearest, unless the time is before all that are kept."""
        distances = np.abs(self.rows[:, -1] - time)
        is_kept = np.fmin.reduce(self.rows[:, -1], initial=np.inf) <= time
        return self.first + int(np.nanargmin(distances)) if is_kept else None

    def append(self, place: int, readings: Mapping[str, float], time: float) -> None:
        """Any rows before it are lost, and get times evenly between."""
        missing, before = place - self.end, self.time(self.end - 1)
        self._make_room(missing + 1)
        if missing:
            lost = self._rows[self.end - self.first : place - self.first]
            lost[:, :-1] = nan
            lost[:, -1] = before + (time - before) / (missing + 1) * np.arange(1, missing + 1)
        self._rows[place - self.first] = [
            *(readings.get(name, nan) for name in self.channels),
            time,
        ]
        self.end = place + 1

    def put_late(self, place: int, readings: Mapping[str, float]) -> bool:
        """Into the cells that are lost. True if they are the row's first readings."""
        if not (readings and self.first <= place < self.end):
            return False
        is_lost = np.isnan(row := self.values(place)[0])
        row[is_lost] = np.array([readings.get(name, nan) for name in self.channels])[is_lost]
        return bool(is_lost.all())

    def _make_room(self, count: int) -> None:
        if self.end - self.first + count <= len(self._rows):
            return
        usual = min(HISTORY, _MOST_CELLS // len(self.channels))
        kept = self.rows[-max(usual, self.end - self.needed_from) :]
        size = len(kept) + count
        size = _FIRST_ROOM if size <= _FIRST_ROOM else max(size, usual + 1) + _SPARE
        rows = self._rows if size == len(self._rows) else np.full((size, kept.shape[1]), nan)
        rows[: len(kept)] = kept
        self._rows, self.first = rows, self.end - len(kept)
