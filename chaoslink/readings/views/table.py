"""A whole table: every row of every series, with all its cells as they were written."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from os import PathLike

import numpy as np

from chaoslink.arrays import Flags, Floats
from chaoslink.errors import InputError, printable
from chaoslink.readings.formats.table import (
    BLOCK_PLACE,
    Column,
    Table,
    Texts,
    Vocabulary,
    packed,
    unpacked,
)
from chaoslink.readings.formats.text.cells import means_no_value, number
from chaoslink.readings.formats.text.format import WORDS_A_NUMBER
from chaoslink.readings.series.axes import Axis
from chaoslink.readings.settings import ReadingSettings
from chaoslink.readings.sources.files import TextFile, open_table
from chaoslink.readings.views.ordered_series import OrderedSeries, SeriesSorter
from chaoslink.readings.views.table_roles import ColumnList, TableRoles, without_field

_LARGEST_EXACT = 1e15  # whole number that `Column.word` tells from its neighbours


@dataclass(frozen=True)
class TableCells:
    """Each mapping is by the index of a column."""

    names: dict[int, str]  # of all columns, in their order
    values: dict[int, Floats]
    texts: dict[int, Texts]  # none where the numbers were never text
    dated: Collection[int] = ()  # dates whose time of day is in the next column


@dataclass(frozen=True)
class WholeTable:
    cells: TableCells
    numbers: set[int]  # the indices of the columns that hold numbers
    channels: list[int]
    by: list[int]
    ignored: Collection[int]
    axes: Sequence[Axis]  # the first is the one that gave the places
    series: list[OrderedSeries]
    notices: list[str]


def read_table(
    path: str | PathLike[str],
    settings: ReadingSettings | None = None,
    dt: float | None = None,
    ignored: Callable[[Sequence[Column]], Collection[int]] = lambda _: (),
) -> WholeTable:
    """`ignored` gives the indices of columns that are no channel, clock or series."""
    given = settings or ReadingSettings()
    has_several = "," in given.channel
    with open_table(path, without_field(given) if has_several else given, True) as (table, used):
        roles = TableRoles(table, given if has_several else used, ignored(table.columns))
        cells = _all_cells(table, roles.roles.channel)
        return whole_table(ColumnList(table.columns, table.header, table.notices), cells, roles, dt)


def _all_cells(table: Table, signal: Column) -> TableCells:
    columns = sorted(table.columns, key=lambda column: column.index == signal.index)
    parts: dict[int, list[Texts]] = {}
    if isinstance(table, TextFile):
        columns.insert(0, BLOCK_PLACE)
        chunks = list(table.chunks(columns, parts))
    else:
        chunks = list(table.chunks(columns))
    values = {
        column.index: np.concatenate([np.empty(0), *(chunk[:, i] for chunk in chunks)])
        for i, column in enumerate(columns)
    }
    texts = {index: np.concatenate(parts.pop(index)) for index in list(parts)}
    names = {column.index: column.name for column in table.columns}
    dated = set()
    if isinstance(table, TextFile):
        labels = table.layout.labels
        for index in table.dated & names.keys():
            if labels[index] and not labels[index + 1]:  # one name stands over both
                texts[index] = joined(texts[index], texts.pop(index + 1))
            else:
                names[index + 1] = "".join(labels[index + 1][:1]) or str(index + 2)
                dated.add(index)
        last = table.columns[-1]
        if (
            not last.labels and not texts[last.index].astype(bool).any()
        ):  # a separator ends the rows
            del names[last.index]
    return TableCells(dict(sorted(names.items())), values, texts, dated)


def joined(dates: Texts, times: Texts) -> Texts:
    pairs = zip(unpacked(dates), unpacked(times), strict=True)
    return packed(f"{date} {time}".strip() for date, time in pairs)


def whole_table(
    table: ColumnList, cells: TableCells, table_roles: TableRoles, dt: float | None
) -> WholeTable:
    roles, notices = table_roles.roles, [*table.notices, *table_roles.notices]
    numbers = {column.index for column in table.columns if column.holds_numbers}
    for column in table_roles.channels:
        if not _holds_readings(column, cells, notices):
            numbers.remove(column.index)
    channels = [column for column in table_roles.channels if column.index in numbers]
    rows = np.arange(len(cells.values[roles.channel.index]))
    if roles.axis:  # the clock shows where a row belongs that has nothing in it
        rows = rows[_has_content(table.columns, cells)]
    if not any(np.isfinite(cells.values[column.index]).any() for column in channels):
        raise InputError("it has no readings; give at least one number in a channel")
    values = dict(cells.values)
    roles.by = [_told_apart(column, cells, values) for column in roles.by]
    series = SeriesSorter(roles, table.header, channels, values, dt, notices.append).series(rows)
    by, indices = ([column.index for column in own] for own in (roles.by, channels))
    notices = list(dict.fromkeys(notices))
    return WholeTable(cells, numbers, indices, by, table_roles.ignored, roles.axes, series, notices)


def _has_content(columns: Sequence[Column], cells: TableCells) -> Flags:
    """For each row: a value, or any text that is no mark for "no value"."""
    has_content: Flags = np.any([~np.isnan(cells.values[c.index]) for c in columns], axis=0)
    for texts in cells.texts.values():
        others = unpacked(texts[~has_content])
        has_content[~has_content] = [not means_no_value(text) for text in others]
    return has_content


def _holds_readings(column: Column, cells: TableCells, notices: list[str]) -> bool:
    """A column that is empty at first may turn out to hold notes."""
    if (texts := cells.texts.get(column.index)) is None:
        return True
    is_lost = np.isnan(cells.values[column.index])
    kinds, counts = np.unique(texts[is_lost], return_counts=True)
    garbled = {
        text: count
        for text, count in zip(unpacked(kinds), counts.tolist(), strict=True)
        if number(text) is None
    }
    words, numbers = sum(garbled.values()), np.count_nonzero(~is_lost)
    is_mostly_empty = 2 * (words + numbers) < len(texts)
    if words > WORDS_A_NUMBER * numbers or (is_mostly_empty and 0 < numbers <= words):
        return False
    if garbled:
        notices.append(
            f"cells of column {printable(column)} that are not numbers count as lost "
            f"({words:,}, such as {printable(next(iter(garbled)), 40)})"
        )
    return True


def _told_apart(column: Column, cells: TableCells, values: dict[int, Floats]) -> Column:
    """Long serial numbers may be equal as floats, so they count as words. Changes `values`."""
    is_long = column.holds_numbers and (np.abs(values[column.index]) >= _LARGEST_EXACT).any()
    if not (is_long and column.index in cells.texts):
        return column
    vocabulary = Vocabulary()
    values[column.index] = vocabulary.encode(unpacked(cells.texts[column.index]))
    return replace(column, vocabulary=vocabulary)
