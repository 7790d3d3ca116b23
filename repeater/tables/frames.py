"""pandas objects in and out. Their columns get their roles and clocks as those of a file do."""

from collections.abc import Hashable
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from chaoslink.arrays import Flags, Floats
from chaoslink.errors import InputError
from chaoslink.readings.formats.table import (
    HEAD_ROWS,
    Column,
    Header,
    Texts,
    packed,
    unique_names,
    unpacked,
)
from chaoslink.readings.formats.text.cells import PLAIN, means_no_value
from chaoslink.readings.formats.text.columns import Stamps, Words
from chaoslink.readings.formats.text.naming import is_position, names_clock
from chaoslink.readings.formats.text.stamps import CLOCK, DATE, stamp_kind
from chaoslink.readings.views.table import TableCells, WholeTable, joined, whole_table
from chaoslink.readings.views.table_roles import ColumnList, TableRoles
from repeater.tables.columns import OutputTable
from repeater.tables.names import earlier_marks
from repeater.tables.settings import FillSettings

with suppress(ImportError):  # pandas is optional, and nothing here is called without it
    import pandas as pd

_HEAD_ROWS = 2 * HEAD_ROWS  # so that each of the most series that there may be comes several times
_STAMPS_TRIED = 21  # cells, of which most must be dates
_NUMBER_OBJECTS = ("integer", "floating", "mixed-integer-float", "decimal")
_LARGEST_EXACT = 2**53  # whole number in a float


class FrameInput:
    """The levels of its index are its first columns, unless they only label the rows."""

    def __init__(self, data: Any) -> None:
        if isinstance(data, pd.Series):
            data = data.to_frame("value" if data.name is None else data.name)
        if data.empty:
            raise InputError("the table is empty; give at least one reading")
        self._frame, index = data.copy(), data.index
        self._levels = 0 if _only_labels(data) else index.nlevels
        levels = [pd.Series(index.get_level_values(i)) for i in range(self._levels)]
        own = [self._frame.iloc[:, i].reset_index(drop=True) for i in range(data.shape[1])]
        self._columns = levels + own
        names = [_level_name(level) for level in levels] + list(map(_name, data.columns))
        self._names = unique_names(names[self._levels :] + names[: self._levels])
        self._names = self._names[len(own) :] + self._names[: len(own)]

    def table(self, settings: FillSettings) -> WholeTable:
        columns: list[Column] = []
        values, texts, dated = {}, {}, set[int]()
        for index, (cells, name) in enumerate(zip(self._columns, self._names, strict=True)):
            column, values[index], own = _read(cells, Column(index, np.empty(0), (name,)))
            if own is not None:
                texts[index] = own
            if [_stamp_kind(texts.get(i)) for i in (index - 1, index)] == [DATE, CLOCK]:
                dated.add(index - 1)
                stamps = joined(texts[index - 1], texts[index])
                column, values[index - 1] = _stamps(stamps, columns.pop())
            columns.append(replace(column, head=values[column.index][:_HEAD_ROWS]))
        # A number means a column with that label, or else counts the frame's columns from 1.
        positions = {str(i + 1): self._levels + i for i in range(self._frame.shape[1])}
        positions |= {name: i for i, name in enumerate(self._names) if is_position(name)}
        schema = ColumnList(columns, Header(positions=positions))
        roles = TableRoles(schema, self._with_index(settings, columns), earlier_marks(columns))
        roles.channels = [column for column in roles.channels if column.index >= self._levels]
        cells = TableCells(dict(enumerate(self._names)), values, texts, dated)
        return whole_table(schema, cells, roles, settings.dt)

    def _with_index(self, settings: FillSettings, columns: list[Column]) -> FillSettings:
        """An index of times is the clock, and its other levels name the series."""
        levels = [column for column in columns if column.index < self._levels]
        times = [c for c in levels if c.stamped or self._columns[c.index].dtype.kind == "m"]
        if not times:
            return settings
        by = ",".join(column.name for column in levels if column not in times) or None
        update = {"timestamp": settings.timestamp or times[0].name, "by": settings.by or by}
        return settings.model_copy(update=update)

    def frame(self, output: OutputTable) -> Any:
        """With the labels and the types that came in."""
        columns = [self._column(output, index) for index in output.indices]
        labels = [self._frame.columns[i - self._levels] for i in output.indices[self._levels :]]
        frame = _with_marks(output, columns[self._levels :], labels)
        index = self._frame.index
        if self._levels > 1:
            frame.index = pd.MultiIndex.from_arrays(columns[: self._levels], names=index.names)
        elif self._levels:
            frame.index = pd.Index(columns[0]).rename(index.name)
        elif not output.is_added.any():
            frame.index = index.take(output.rows)
        return frame

    def _column(self, output: OutputTable, index: int) -> Any:
        table, cells = output.table, self._columns[index].take(output.rows).reset_index(drop=True)
        if index in table.channels:
            values = output.values[:, table.channels.index(index)]
            is_new = output.is_added | (values != table.cells.values[index][output.rows])
            return _with_numbers(cells, values, is_new)
        if index in output.clocks and not (
            cells.dtype.kind in "iufmM" or _is_period(cells) or _holds_days(cells)
        ):
            return _parsed(output, index)
        if not output.is_added.any() or index in table.by:
            return cells
        if index not in output.clocks:
            return _nullable(cells).mask(output.is_added)
        added = _like(unpacked(output.clocks[index][output.is_added]), cells)
        added.index = np.flatnonzero(output.is_added)
        return pd.concat([cells[~output.is_added], added]).sort_index()


def plain_frame(output: OutputTable) -> Any:
    """Of a file or an array."""
    channels = dict(zip(output.table.channels, output.values.T, strict=True))
    columns = [channels[i] if i in channels else _parsed(output, i) for i in output.indices]
    for first in (axis.columns[0] for axis in output.table.axes):
        if first.origin is not None and first.index not in output.table.cells.dated:
            place = output.indices.index(first.index)
            columns[place] = _dates(columns[place])
    return _with_marks(output, columns, output.names[: len(columns)])


def _with_marks(output: OutputTable, columns: list[Any], labels: list[Any]) -> Any:
    frame = pd.DataFrame(dict(enumerate([*columns, *output.sigma.T, output.filled])))
    marks = output.names[len(output.indices) :]
    frame.columns = pd.Index([*labels, *marks], tupleize_cols=False)
    return frame


def _only_labels(frame: Any) -> bool:
    """Whole numbers with no name are a counter if they rise, and no column could be the clock."""
    index = frame.index
    if index.nlevels > 1 or index.name is not None or index.dtype.kind not in "iu":
        return False
    has_clock = any(names_clock(_name(label)) for label in frame.columns)
    has_clock |= any(dtype.kind in "mM" for dtype in frame.dtypes)
    rises = index.is_monotonic_increasing and index.is_unique
    return has_clock or not rises or index[-1] - index[0] == len(index) - 1


def _name(label: Hashable) -> str:
    return ".".join(map(str, label)) if isinstance(label, tuple) else str(label)


def _level_name(level: Any) -> str:
    if level.name is not None:
        return _name(level.name)
    return "time" if level.dtype.kind in "fmM" or _is_period(level) else "index"


def _is_period(cells: Any) -> bool:
    return isinstance(cells.dtype, pd.PeriodDtype)


def _holds_days(cells: Any) -> bool:
    """As `datetime.date` objects."""
    return bool(pd.api.types.infer_dtype(cells) == "date")


def _read(cells: Any, column: Column) -> tuple[Column, Floats, Texts | None]:
    """The column with its kind, its values, and its cells as text where numbers cannot say all."""
    cells = cells.dt.to_timestamp() if _is_period(cells) else cells
    kind = cells.dtype.kind
    if kind == "m":
        seconds = (cells / pd.Timedelta(1, "s")).to_numpy(np.float64, na_value=np.nan)
        return replace(column, labels=(column.name, "s")), seconds, None
    if kind == "f":
        return column, cells.to_numpy(np.float64, na_value=np.nan), None
    words = cells.astype(object) if kind in "iu" else cells
    words = np.where(cells.isna(), "", words.astype(str).to_numpy(object)).tolist()
    texts = packed(words)
    if kind in "iu":
        return column, cells.to_numpy(np.float64, na_value=np.nan), texts
    if kind == "M" or _stamp_kind(texts):
        return *_stamps(texts, column), texts
    if pd.api.types.infer_dtype(cells) in _NUMBER_OBJECTS:
        return column, np.array([float(word or "nan") for word in words]), texts
    converter = Words()
    return replace(column, vocabulary=converter.vocabulary), converter.values(words), texts


def _stamp_kind(texts: Texts | None) -> str | None:
    first = [] if texts is None else unpacked(texts[texts.astype(bool)][:_STAMPS_TRIED])
    kinds = [None if PLAIN.fullmatch(text) else stamp_kind(text) for text in first]
    return next((kind for kind in kinds if 2 * kinds.count(kind) > len(kinds)), None)


def _stamps(texts: Texts, column: Column) -> tuple[Column, Floats]:
    converter = Stamps()
    seconds = converter.values(unpacked(texts))
    origin, is_local = converter.reader.origin, converter.reader.is_local
    return replace(column, stamped=True, origin=origin, is_local=is_local), seconds


def _nullable(cells: Any) -> Any:
    """So that whole numbers and truth values stay what they are beside an empty cell."""
    return cells.convert_dtypes() if cells.dtype.kind in "iub" else cells


def _with_numbers(cells: Any, values: Floats, is_new: Flags) -> Any:
    if not is_new.any():
        return cells
    if cells.dtype.kind in "iu" and np.nanmax(np.abs(values), initial=0) > _LARGEST_EXACT:
        return _nullable(cells).mask(is_new, pd.Series(np.round(values)).astype("Int64"))
    if isinstance(cells.dtype, np.dtype):
        return pd.Series(values).astype(cells.dtype if cells.dtype.kind == "f" else np.float64)
    return pd.Series(values).astype(cells.dtype if cells.dtype.kind == "f" else "Float64")


def _like(texts: list[str], cells: Any) -> Any:
    """New cells of a clock, in the type of these."""
    if cells.dtype.kind in "iuf":
        numbers = _numbers(texts)
        is_exact = cells.dtype.kind == "f" or numbers.dtype == np.int64
        return numbers.astype(cells.dtype) if is_exact else numbers
    if cells.dtype.kind == "m":
        return pd.to_timedelta(_numbers(texts), "s").astype(cells.dtype)
    zone = getattr(cells.dtype, "tz", None)
    times = pd.to_datetime(pd.Series(texts), format="ISO8601", utc=zone is not None)
    if _holds_days(cells):
        return times.dt.date
    if _is_period(cells):
        return times.dt.to_period(cells.dtype.freq)
    return (times if zone is None else times.dt.tz_convert(zone)).astype(cells.dtype)


def _numbers(texts: list[str]) -> Any:
    """Raises ValueError if they are not all numbers or empty."""
    if all(text.lstrip("+-").isdecimal() for text in texts if text) and any(texts):
        whole = pd.Series([int(text) if text else None for text in texts], dtype=object)
        return whole.convert_dtypes() if "" in texts else whole.infer_objects()
    return pd.Series([np.nan if means_no_value(text) else float(text) for text in texts])


def _parsed(output: OutputTable, index: int) -> Any:
    texts = output.texts(index)
    if output.holds_numbers(index):
        with suppress(ValueError):
            return _numbers(texts)
    return pd.Series([text or np.nan for text in texts])


def _dates(texts: Any) -> Any:
    """In UTC if they name a zone, since that may change from row to row."""
    has_zone = texts.str.contains(r"\d:\d\d.*(?:Z|[-+]\d\d:?\d\d)$", na=False).any()
    return pd.to_datetime(texts, format="ISO8601", utc=bool(has_zone), errors="coerce")
