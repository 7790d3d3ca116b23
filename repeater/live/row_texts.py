"""A live row as one JSON object, or as a line of CSV."""

import csv
import json
import logging
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from weakref import WeakKeyDictionary

from chaoslink.errors import printable
from chaoslink.readings.formats.table import unique_names
from repeater.live.columns import LiveColumns
from repeater.tables.rows import csv_cell

log = logging.getLogger(__name__)

SERIES = "series"  # the column for what the wildcards matched, where no topic can say it


class JsonRows:
    def __init__(self) -> None:
        self._templates = WeakKeyDictionary[LiveColumns, str]()

    def text(self, columns: LiveColumns, row: Sequence[str], series: str | None = None) -> str:
        if (template := self._templates.get(columns)) is None:
            names = columns.names if series is None else _with_series(columns)
            keys = (json.dumps(name, ensure_ascii=False).replace("%", "%%") for name in names)
            template = self._templates[columns] = "{" + ", ".join(f"{k}: %s" for k in keys) + "}"
        cells = [] if series is None else [json.dumps(series, ensure_ascii=False)]
        cells += (write(cell) for write, cell in zip(columns.as_json, row, strict=True))
        return template % tuple(cells)


class CsvRows:
    """Its columns are all that any row has had. When they grow, the heading comes again."""

    def __init__(self, heading: Sequence[str] = ()) -> None:
        self._heading = list(heading)
        self._places = WeakKeyDictionary[LiveColumns, list[int]]()
        self._has_warned = False

    def text(self, columns: LiveColumns, row: Sequence[str], series: str | None = None) -> str:
        heading = ""
        if (places := self._places.get(columns)) is None:
            names = list(map(csv_cell, columns.names if series is None else _with_series(columns)))
            heading = self._widen(names)
            places = self._places[columns] = list(map(self._heading.index, names))
        cells = [""] * len(self._heading)
        for place, cell in zip(places, row if series is None else [series, *row], strict=True):
            cells[place] = csv_cell(cell)
        return heading + ",".join(cells)

    def _widen(self, names: Sequence[str]) -> str:
        if not (new := [name for name in names if name not in self._heading]):
            return ""
        if self._heading and not self._has_warned:
            self._has_warned = True
            log.warning(
                "a new column, %s, gets a new heading in the CSV; "
                "for rows of several kinds, give --out FILE.jsonl", printable(new[0]),
            )  # fmt: skip
        self._heading += new
        return ",".join(self._heading) + "\n"


def _with_series(columns: LiveColumns) -> list[str]:
    *names, series = unique_names([*columns.names, SERIES])
    return [series, *names]


def last_heading(path: Path) -> list[str]:
    """The last that a CSV file has, as it was written. Each begins with the one before it."""
    last = ""
    with suppress(OSError, csv.Error):
        if path.is_file():
            with path.open(encoding="utf-8", errors="replace") as file:
                for line in file:
                    last = line.rstrip("\n") if line.startswith(last) else last
        return list(map(csv_cell, next(csv.reader([last]), [])))
    return []
