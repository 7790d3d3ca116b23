"""What every format offers: columns to choose from, and then their cells as numbers.

A date is given as seconds, and a word as its place in the column's vocabulary, so a stretch of any
table is an array of rows by columns.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import KW_ONLY, dataclass, field
from math import isnan, nan
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from chaoslink.arrays import Floats
from chaoslink.errors import printable

CHUNK_ROWS = 16384  # at a time: bounds memory, and makes Python's cost for each chunk small
HEAD_ROWS = 2000  # enough to tell a time column from a signal
STUDIED_ROWS = 1000  # of a text file; enough for every sensor and every width to show
WIDEST_TABLE = 1024  # columns; no instrument has more channels

_PACKED_BYTES = 64  # of a column's longest cell; with more, equal room for each would waste memory

Texts = NDArray[Any]
"""The cells of a column as they were written, in UTF-8."""


def packed(cells: Iterable[str]) -> Texts:
    encoded = [cell.encode(errors="replace") for cell in cells]
    is_short = max(map(len, encoded), default=0) <= _PACKED_BYTES
    return np.array(encoded, "S" if is_short else object)


def unpacked(texts: Texts) -> list[str]:
    return [cell.decode(errors="replace") for cell in texts.tolist()]


class Vocabulary:
    """The words of one column, numbered as they first come. An empty cell is NaN."""

    def __init__(self) -> None:
        self.words: list[str] = []
        self._codes: dict[str, float] = {"": nan}

    def encode(self, words: Sequence[str]) -> Floats:
        for word in dict.fromkeys(words):
            if word not in self._codes:
                self._codes[word] = len(self.words)
                self.words.append(word)
        return np.array([self._codes[word] for word in words], np.float64)


@dataclass(frozen=True, eq=False)
class Column:
    index: int  # from 0, counted over all of the file's columns
    head: Floats  # its first values
    labels: tuple[str, ...] = ()  # its name, then its unit, as far as the file gives them
    stamped: bool = False  # dates or times of day
    _: KW_ONLY
    origin: float | None = None  # the Unix time of a stamp's zero, if it has a date
    is_local: bool = False  # its dates name no time zone
    vocabulary: Vocabulary | None = None  # if it holds text
    is_sparse: bool = False  # few of the first rows have a number in it

    def __str__(self) -> str:
        return f"{self.index + 1} ({self.labels[0]})" if self.labels else str(self.index + 1)

    @property
    def name(self) -> str:
        return self.labels[0] if self.labels else str(self.index + 1)

    @property
    def holds_numbers(self) -> bool:
        return self.vocabulary is None and not self.stamped

    def word(self, value: float) -> str:
        if isnan(value):
            return ""
        return f"{value:.15g}" if self.vocabulary is None else self.vocabulary.words[int(value)]


BLOCK_PLACE = Column(-1, np.empty(0))
"""A message with a block of samples becomes a row for each. This column numbers them from 0."""


@dataclass(frozen=True)
class Header:
    interval: float | None = None  # seconds between samples
    time_unit: float | None = None  # seconds in one unit of the time column
    mentions: dict[str, int] = field(default_factory=dict)  # other header text, and its column
    other_series: tuple[str, ...] = ()  # labels of lines that this table leaves out
    positions: dict[str, int] = field(default_factory=dict)  # the index that a number means
    is_text: bool = False  # so it can give BLOCK_PLACE
    names_its_time: bool = False  # the format says which column that is, so none is guessed at


class Schema(Protocol):
    columns: Sequence[Column]
    header: Header
    notices: list[str]


class Table(Schema, Protocol):
    def chunks(self, columns: Sequence[Column]) -> Iterator[Floats]:
        """Arrays with one row per row of the file and NaN where a cell has no value."""
        ...


def listed(names: Iterable[object], between: str = " or ", most: int = 8) -> str:
    """The first few, as a message can show them."""
    shown = [printable(name, 60) for name in names]
    return between.join(shown[:most]) + (" ..." if len(shown) > most else "")


def unique_names(names: Iterable[str]) -> list[str]:
    """A name that comes again gets _2, _3 and so on."""
    names, unique = list(names), list[str]()
    given, taken = set(names), set[str]()
    for name in names:
        free, number = name, 1
        while free in taken or (free != name and free in given):
            number += 1
            free = f"{name}_{number}"
        taken.add(free)
        unique.append(free)
    return unique
