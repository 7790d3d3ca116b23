"""The table that goes out: the input's columns, then a sigma for each channel, then `filled`."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from math import isnan

import numpy as np

from chaoslink.arrays import Flags, Floats, Integers
from chaoslink.readings.formats.table import Texts, unique_names, unpacked
from chaoslink.readings.formats.text.cells import number
from chaoslink.readings.formats.text.columns import as_written
from chaoslink.readings.views.table import WholeTable
from repeater.tables.digits import MORE_DECIMALS, decimals, rounded_text, sigma_text
from repeater.tables.names import FILLED, sigma_name
from repeater.tables.rows import OutputColumn

_CODE = re.compile(rb"0\d")


@dataclass(frozen=True)
class OutputTable:
    """Its arrays have an entry for each row that goes out."""

    table: WholeTable
    replaced: set[int]  # the indices of an earlier fill's columns, which these ones take over
    rows: Integers  # their numbers in the input; for an added row, that of the row before the gap
    is_added: Flags
    series: Integers  # their places in `table.series`
    marks: Floats  # times or counts that run on; with no clock, the places
    values: Floats  # rows by channels
    sigma: Floats
    filled: Integers
    clocks: dict[int, Texts]  # by the index of the column

    @property
    def indices(self) -> list[int]:
        """Of the input's columns that go out."""
        return [index for index in self.table.cells.names if index not in self.replaced]

    @property
    def names(self) -> list[str]:
        """Of all columns."""
        own = unique_names(self.table.cells.names[index] for index in self.indices)
        channels = [own[self.indices.index(index)] for index in self.table.channels]
        return unique_names([*own, *map(sigma_name, channels), FILLED])

    @property
    def channel_names(self) -> list[str]:
        names = dict(zip(self.indices, self.names, strict=False))
        return [names[index] for index in self.table.channels]

    def columns(self) -> list[OutputColumn]:
        cells = [self._cells(index) for index in self.indices]
        cells += [partial(_sigma_texts, sigma) for sigma in self.sigma.T]
        cells.append(lambda part: list(map(str, self.filled[part].tolist())))
        are_numbers = [*map(self.holds_numbers, self.indices), *[True] * (self.sigma.shape[1] + 1)]
        return list(map(OutputColumn, self.names, are_numbers, cells))

    def holds_numbers(self, index: int) -> bool:
        """A code such as 007 is text, unless it is a reading or a time."""
        if index in self.table.channels or index in self.clocks:
            return index in self.table.numbers
        texts = self.table.cells.texts.get(index, np.empty(0, "S"))
        return index in self.table.numbers and not any(map(_CODE.match, set(texts.tolist())))

    def texts(self, index: int, part: slice = slice(None)) -> list[str]:
        """Of a column that is no channel."""
        if index in self.clocks:
            return unpacked(self.clocks[index][part])
        texts = self._as_they_came(index, part)
        for row in (
            np.flatnonzero(self.is_added[part]).tolist() if index not in self.table.by else ()
        ):
            texts[row] = ""
        return texts

    def _cells(self, index: int) -> Callable[[slice], list[str]]:
        if index not in self.table.channels:
            return partial(self.texts, index)
        channel = self.table.channels.index(index)
        readings = self.values[self.sigma[:, channel] == 0, channel]
        return partial(self._channel_texts, index, decimals(readings) + MORE_DECIMALS)

    def _as_they_came(self, index: int, part: slice) -> list[str]:
        cells, rows = self.table.cells, self.rows[part]
        if index in cells.texts:
            return unpacked(cells.texts[index][rows])
        return list(map(as_written, cells.values[index][rows].tolist()))

    def _channel_texts(self, index: int, digits: int, part: slice) -> list[str]:
        """Where a gap is left, words stay in their cells, but marks for no value do not."""
        texts, is_added = self._as_they_came(index, part), self.is_added[part]
        values = self.values[part, self.table.channels.index(index)]
        is_new = is_added | (values != self.table.cells.values[index][self.rows[part]])
        rows = np.flatnonzero(is_new).tolist()
        for row, value in zip(rows, values[is_new].tolist(), strict=True):
            if not isnan(value):
                texts[row] = rounded_text(value, digits)
            elif texts[row] and (is_added[row] or number(texts[row]) is not None):
                texts[row] = ""
        return texts


def _sigma_texts(sigma: Floats, part: slice) -> list[str]:
    return list(map(sigma_text, sigma[part].tolist()))
