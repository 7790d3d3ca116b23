"""Columns of text as the lines of CSV or JSON Lines, a bounded number of rows at a time."""

import json
import re
from collections.abc import Callable, Iterator, Sequence
from math import isfinite
from typing import NamedTuple

from chaoslink.readings.formats.text.cells import PLAIN, means_no_value
from repeater.monitor.reporting.export import as_text

_CHUNK_CELLS = 200_000
_NEEDS_QUOTES = re.compile(r'[",\r\n]')
_NEEDS_CARE = re.compile(r'[",\r=@\t]|^ |^[-+](?!\d+(\.\d*)?$)', re.MULTILINE)
_JSON_NUMBER = re.compile(r"-?(0|[1-9]\d*)(\.\d+)?([eE][-+]?\d{1,2})?", re.ASCII)


class OutputColumn(NamedTuple):
    name: str
    holds_numbers: bool
    cells: Callable[[slice], list[str]]  # of those rows; "" for an empty one


def csv_lines(columns: Sequence[OutputColumn], count: int, heading: bool = True) -> Iterator[str]:
    if heading:
        yield ",".join(csv_cell(column.name) for column in columns) + "\n"
    for part in _chunks(columns, count):
        cells = [_csv_cells(column.cells(part)) for column in columns]
        yield "\n".join(map(",".join, zip(*cells, strict=True))) + "\n"


def json_lines(columns: Sequence[OutputColumn], count: int) -> Iterator[str]:
    keys = [json.dumps(column.name, ensure_ascii=False).replace("%", "%%") for column in columns]
    line = "{" + ", ".join(f"{key}: %s" for key in keys) + "}\n"
    for part in _chunks(columns, count):
        cells = [map(json_number if c.holds_numbers else json_text, c.cells(part)) for c in columns]
        yield "".join(line % row for row in zip(*cells, strict=True))


def _chunks(columns: Sequence[OutputColumn], count: int) -> Iterator[slice]:
    size = 1 + _CHUNK_CELLS // len(columns)
    return (slice(start, start + size) for start in range(0, count, size))


def _csv_cells(cells: list[str]) -> list[str]:
    text = "\n".join(cells)
    are_plain = text.count("\n") < len(cells) and not _NEEDS_CARE.search(text)  # as nearly all are
    return cells if are_plain else list(map(csv_cell, cells))


def csv_cell(cell: str) -> str:
    if PLAIN.fullmatch(cell):
        return cell
    cell = as_text(cell)
    return '"' + cell.replace('"', '""') + '"' if _NEEDS_QUOTES.search(cell) else cell


def json_number(cell: str) -> str:
    if _JSON_NUMBER.fullmatch(cell):
        return cell
    if not PLAIN.fullmatch(cell):
        return "null" if means_no_value(cell) else json_text(cell)
    if not isfinite(value := float(cell)):
        return json_text(cell)
    return str(int(cell)) if cell.lstrip("+-").isdecimal() else repr(value)


def json_text(cell: str) -> str:
    if cell in ("", "true", "false"):
        return cell or "null"
    return json.dumps(cell, ensure_ascii=False)
