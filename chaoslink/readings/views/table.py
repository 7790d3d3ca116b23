"""A whole file: every row of every series, with all its cells and its own time."""

from collections.abc import Sequence
from dataclasses import dataclass
from os import PathLike

import numpy as np

from chaoslink.readings.formats.table import Column
from chaoslink.readings.reader import Reader, Request, Rows
from chaoslink.readings.series.roles import Roles
from chaoslink.readings.series.splitting import Key
from chaoslink.readings.settings import ReadingSettings
from chaoslink.readings.sources.files import open_table


@dataclass(frozen=True)
class SeriesTable:
    channels: Sequence[Column]
    others: Sequence[Column]  # the clocks, the series and any text; the `extras` of the rows
    series: dict[str, Rows]  # by the names that --series takes
    notices: Sequence[str]


def read_table(
    path: str | PathLike[str], settings: ReadingSettings | None = None, dt: float | None = None
) -> SeriesTable:
    notices: list[str] = []
    parts: dict[Key, list[Rows]] = {}
    with open_table(path, settings or ReadingSettings()) as (table, settings):
        roles = Roles(table, settings)
        places = {column.index for column in roles.channels}
        others = [column for column in table.columns if column.index not in places]
        request = Request(roles.channels, others, one_series=False, dt=dt)
        reader = Reader(roles, table.header, request, notices.append)
        placed = [rows for cells in table.chunks(reader.columns) for rows in reader.add(cells)]
        for rows in placed + reader.finish():
            parts.setdefault(rows.series, []).append(rows)
    names = reader.splitter.names()
    series = {names.get(key, ""): _joined(own) for key, own in parts.items()}
    return SeriesTable(roles.channels, others, series, [*dict.fromkeys(table.notices + notices)])


def _joined(parts: Sequence[Rows]) -> Rows:
    arrays = zip(*(rows[1:] for rows in parts), strict=True)
    return Rows(parts[0].series, *map(np.concatenate, arrays))
