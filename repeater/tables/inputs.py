"""A file or an array as a whole table."""

from collections.abc import Sequence
from os import PathLike
from typing import Any

import numpy as np

from chaoslink.errors import InputError
from chaoslink.readings.formats.table import HEAD_ROWS, WIDEST_TABLE, Column, Header
from chaoslink.readings.settings import NONE
from chaoslink.readings.views.table import TableCells, WholeTable, read_table, whole_table
from chaoslink.readings.views.table_roles import ColumnList, TableRoles
from repeater.tables.names import earlier_marks
from repeater.tables.settings import FillSettings

_SEARCHES = ("timestamp", "counter", "by", "missing")


def file_table(path: str | PathLike[str], settings: FillSettings) -> WholeTable:
    return read_table(path, settings, settings.dt, earlier_marks)


def as_array(data: Any) -> Any:
    """Rows, or rows by channels, with NaN where the data are masked."""
    try:
        if np.iscomplexobj(data) or getattr(data, "dtype", np.dtype(float)).kind in "mM":
            raise TypeError
        array = np.ma.filled(np.ma.asarray(data, np.float64), np.nan)
    except (TypeError, ValueError, OverflowError):
        raise InputError(
            "the data are not real numbers in rows of one length; "
            "give a path, a pandas object, or an array with NaN where a reading is lost"
        ) from None
    if array.ndim not in (1, 2) or not array.size or array[0].size > WIDEST_TABLE:
        raise InputError(
            f"the data have the shape {array.shape}; "
            f"give rows, or rows by up to {WIDEST_TABLE:,} channels"
        )
    return array


def array_table(array: Any, settings: FillSettings) -> WholeTable:
    """Its columns are all channels, unless the settings name others."""
    unasked = {name: NONE for name in _SEARCHES if getattr(settings, name) is None}
    values = dict(enumerate(array.reshape(len(array), -1).T))
    columns: Sequence[Column] = [Column(index, own[:HEAD_ROWS]) for index, own in values.items()]
    table = ColumnList(columns, Header())
    cells = TableCells({column.index: column.name for column in columns}, values, {})
    roles = TableRoles(table, settings.model_copy(update=unasked), ignored=())
    return whole_table(table, cells, roles, settings.dt)
