"""What every file format offers: columns to choose from, then their values in chunks."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Protocol

from chaoslink.arrays import Floats

CHUNK_ROWS = 16384  # at a time: bounds memory, and makes Python's cost for each chunk small
HEAD_ROWS = 2000  # enough to tell a time column from a signal
STUDIED_ROWS = 1000  # of a text file; enough for every sensor and every width to show
WIDEST_TABLE = 1024  # columns; no instrument has more channels


@dataclass(frozen=True, eq=False)
class Column:
    index: int  # from 0, counted over all of the file's columns
    head: Floats  # its first values; timestamps as seconds
    labels: tuple[str, ...] = ()  # its name, then its unit, as far as the file gives them
    stamped: bool = False  # dates or times of day

    def __str__(self) -> str:
        return f"{self.index + 1} ({self.labels[0]})" if self.labels else str(self.index + 1)


@dataclass(frozen=True)
class Header:
    interval: float | None = None  # seconds between samples
    time_unit: float | None = None  # seconds in one unit of the time column
    mentions: dict[str, int] = field(default_factory=dict)  # other header text, and its column
    other_series: tuple[str, ...] = ()  # labels of lines that this table leaves out


class Table(Protocol):
    columns: Sequence[Column]
    header: Header
    notices: list[str]

    def chunks(self, columns: Sequence[Column]) -> Iterator[Floats]:
        """Arrays with one row per row of the file and NaN where a cell has no value."""
        ...
