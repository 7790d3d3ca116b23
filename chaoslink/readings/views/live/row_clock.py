"""The time or count of one row, from its cells."""

import re
from collections.abc import Callable, Mapping
from datetime import UTC, datetime
from math import nan

import numpy as np

from chaoslink.readings.formats.table import Column
from chaoslink.readings.formats.text.cells import number
from chaoslink.readings.formats.text.iso_dates import in_iso_8601
from chaoslink.readings.formats.text.stamps import StampReader, day_numbers, stamp_parts
from chaoslink.readings.series.axes import Axis

Cells = dict[str, str]
"""Of one row, by the names of their columns."""

_LARGEST_MARK = 1e30  # a larger one is garbled
_EARLIEST_TIME = 1e8  # Unix seconds, in 1973; a clock that was never set starts in 1970
_LATEST_TIME = 1e11  # Unix seconds; a later one cannot be written as a date


class NumberCell:
    def __init__(self, name: str) -> None:
        self.names = [name]

    def read(self, cells: Cells) -> float:
        value = number(cells.get(self.names[0], ""))
        return nan if value is None else value


class StampCells:
    """A date or a time of day, in one cell or in two. Reading it rewrites it in ISO 8601."""

    def __init__(self, column: Column, names: list[str], notify: Callable[[str], None]) -> None:
        self.names, self._origin, self._notify = names, column.origin, notify
        self._undated = StampReader()
        self._witness: list[str] = []  # a date that shows the order of day and month

    def text(self, cells: Cells) -> str:
        return " ".join(cells.get(name, "") for name in self.names).strip()

    def write(self, cells: Cells, stamp: str) -> None:
        parts = re.split("[T ]|$", stamp, maxsplit=1) if len(self.names) > 1 else [stamp]
        cells.update(zip(self.names, parts, strict=True))

    def read(self, cells: Cells) -> float:
        """Seconds since the column's origin, or since midnight."""
        text = self.text(cells)
        stamp = in_iso_8601([*self._witness, text], self._notify)[-1]
        if stamp != text:
            self.write(cells, stamp)
            if (parts := stamp_parts(text)) and parts["a"] and len(day_numbers(parts)) == 1:
                self._witness = [text]
        if self._origin is None:
            seconds = self._undated.seconds(stamp)
            return nan if seconds is None else self._undated.start + seconds
        try:
            moment = datetime.fromisoformat(stamp)
            return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp() - self._origin
        except (ValueError, OverflowError):
            return nan


class RowClock:
    def __init__(
        self, axis: Axis, names: Mapping[int, list[str]], notify: Callable[[str], None]
    ) -> None:
        """`names` has those of each column's cells, by its index."""
        self.axis, self.origin = axis, axis.column.origin or 0.0
        self.parts = [
            StampCells(c, names[c.index], notify) if c.stamped else NumberCell(names[c.index][0])
            for c in axis.columns
        ]
        self.names = [name for part in self.parts for name in part.names]

    def read(self, cells: Cells) -> float:
        """A date gives its seconds since 1970, so that the marks go on from one format to the
        next. NaN if it cannot be read."""
        values = [part.read(cells) for part in self.parts]
        mark = self.axis.marks(np.array([values])).item() if self.axis.date else values[0]
        return self.origin + mark if abs(mark) < _LARGEST_MARK else nan

    def seconds(self, mark: float) -> float:
        """NaN for a counter."""
        unit = self.axis.seconds or nan
        return nan if self.axis.counts else mark * unit

    def unix_time(self, seconds: float, near: float) -> float:
        """NaN unless it is a date or Unix time, of a clock that has been set. A date with no zone
        is in this machine's. Of an hour that comes twice, it takes that which is `near`."""
        if not (self.axis.is_absolute and _EARLIEST_TIME <= seconds < _LATEST_TIME):
            return nan
        if not self.axis.column.is_local:
            return seconds
        try:
            local = datetime.fromtimestamp(seconds, UTC).replace(tzinfo=None)
            times = [local.replace(fold=fold).timestamp() for fold in (0, 1)]
        except (ValueError, OverflowError, OSError):
            return nan
        return min(times, key=lambda time: abs(time - near))
