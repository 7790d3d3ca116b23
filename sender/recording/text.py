"""A text file as a table, read a chunk of lines at a time."""

import re
from collections.abc import Callable, Iterator, Sequence
from itertools import islice
from math import nan
from typing import IO

import numpy as np

from chaoslink.arrays import Floats
from chaoslink.errors import InputError, printable
from sender.parsing.cells import NUMBER, TEXT, kind, number
from sender.parsing.dialect import column_decimal, find_dialect, is_comment
from sender.parsing.header import names_counter, seconds_in, stated_interval, stated_time_unit
from sender.parsing.rows import Cell, Scalar, value_of
from sender.parsing.shape import Shape
from sender.parsing.stamps import CLOCK, DATE, STAMP, StampReader
from sender.recording.blocks import BlockClock
from sender.recording.labelled import LabelledLayout
from sender.recording.layout import Layout, is_filled
from sender.recording.lines import TextLines, take
from sender.recording.plain import parse_plain
from sender.recording.selection import Selection
from sender.recording.survey import Survey
from sender.recording.table import CHUNK_ROWS, WIDEST_TABLE, Column, Header

_CHUNK_CHARACTERS = 1 << 21  # at a time, to bound memory when lines are long
_SIDE_HEADER_ROWS = 40  # some instruments write their settings beside the first rows
_LOOKS_NUMERIC = re.compile(r"\W{0,3}\d")
_NUMERIC_SHARE = 0.25  # of a column's cells; with fewer, it holds notes

_Reader = Callable[[Sequence[Cell]], float | list[float]]


class TextTable:
    def __init__(
        self, file: IO[bytes], decimal: str | None, wanted: str | int | None = None
    ) -> None:
        """`wanted` picks among the lines of several sensors; `self.wanted` is left for a column."""
        self._lines = TextLines(file)
        head, name = self._lines.head, "" if wanted is None else str(wanted).strip()
        self._layout = layout = _find_layout(head, decimal, name)
        self._selection = Selection(layout)
        self.wanted = self._selection.wanted or None
        self.notices = layout.notices + self._selection.notices
        self.notices += [] if name else _passed_over(layout)
        self._oddities: dict[str, tuple[int, int, str]] = {}
        self._body = head[layout.start :]
        # A date, a time of day and its milliseconds are one timestamp, in the date's column.
        self._fractions = {i: unit for i in layout.kinds if (unit := self._fraction_unit(i))}
        indices = [
            i for i in layout.kinds if not self._follows_date(i) and i not in self._fractions
        ]
        indices = [i for i in indices if i not in self._selection.tags] or indices
        self._blocks = [i for i in indices if isinstance(layout.example.cells[i], list)]
        numbers = [i for i in self._blocks or indices if layout.kinds[i].startswith(NUMBER)]
        shape = self._shape((numbers or indices)[-1 if self._blocks else 0])
        values = self._parse(self._body, 0, shape, self._readers(indices)).T
        self.columns: Sequence[Column] = [
            Column(i, first, layout.labels[i], not layout.kinds[i].startswith(NUMBER))
            for i, first in zip(indices, values, strict=True)
        ]
        self.header = self._read_header(head[: layout.start])

    def _follows_date(self, index: int) -> bool:
        kinds = self._layout.kinds
        return kinds.get(index) == CLOCK and kinds.get(index - 1) == DATE

    def _fraction_unit(self, index: int) -> float | None:
        """Seconds in a unit of this column, if it holds what the clock on its left leaves out."""
        layout = self._layout
        unit = seconds_in(layout.labels[index][0]) if layout.labels[index] else None
        if not unit or unit >= 1 or layout.kinds.get(index - 1) not in (CLOCK, STAMP):
            return None
        cells = [cell for row in layout.rows for cell in row.cells[index : index + 1]]
        return unit if all((number(str(cell)) or 0) * unit < 1 for cell in cells) else None

    def _read_header(self, above: list[str]) -> Header:
        layout, dialect = self._layout, self._layout.dialect
        if layout.json_paths is None:
            first_rows = self._body[:_SIDE_HEADER_ROWS]
            lines = above + [line for line in first_rows if TEXT in dialect.kinds(line)]
        else:
            fields = zip(layout.example.keys, layout.example.cells, strict=False)
            beside = [f"{key}: {cell}" for key, cell in fields if not isinstance(cell, list)]
            lines = above + (beside if self._blocks else [])
        mentions: dict[str, int] = {}
        for line in lines:
            for index, cell in enumerate(dialect.split(line)):
                mentions.setdefault(cell.casefold(), index)
        others = tuple(self._selection.other_names)
        return Header(stated_interval(lines, dialect), stated_time_unit(lines), mentions, others)

    def _decimal_of(self, index: int) -> str:
        cells = [c for row in self._layout.rows for c in row.cells[index : index + 1]]
        texts = [cell for cell in cells if isinstance(cell, str)]
        return column_decimal(texts, self._layout.dialect.decimal)

    def _shape(self, value: int) -> Shape:
        layout = self._layout
        dialect = layout.dialect._replace(decimal=self._decimal_of(value))
        return Shape(
            dialect, layout.example, layout.example_line, list(layout.kinds), value,
            self._selection.tags, layout.json_paths, layout.ragged,
        )  # fmt: skip

    def chunks(self, columns: Sequence[Column]) -> Iterator[Floats]:
        """The last of the columns is the signal, by which a line is judged to be a reading."""
        layout, indices = self._layout, [column.index for column in columns]
        shape, readers = self._shape(indices[-1]), self._readers(indices)
        is_plain = isinstance(layout, Layout) and not any(column.stamped for column in columns)
        self._oddities.clear()
        done = layout.start
        lines = islice(self._lines, done, None)
        while chunk := take(lines, CHUNK_ROWS, _CHUNK_CHARACTERS):
            values = parse_plain(chunk, shape, indices, layout.keyed) if is_plain else None
            yield self._parse(chunk, done, shape, readers) if values is None else values
            done += len(chunk)
        for what, (count, line, text) in self._oddities.items():
            example = f": {printable(text, 40)}" if text.strip() else ""
            self.notices.append(f"{what} ({count:,}, the first on line {line}{example})")
        if all(str(row.cells[indices[-1] :][:1]).startswith("['(") for row in layout.rows):
            self.notices.append("numbers in brackets are taken as negative")

    def _parse(
        self, lines: list[str], done: int, shape: Shape, readers: dict[int, _Reader]
    ) -> Floats:
        layout = self._layout
        rows: list[list[float]] = []
        blank: list[int] = []
        for line_number, line in enumerate(lines, done + 1):
            if not is_filled(line):
                blank += [] if is_comment(line) else [line_number]
                continue
            match = shape.read(line)
            if match is None or (layout.keyed and match.cells and match.cells[0]):
                self._count("lines of text among or after the rows were skipped", line_number, line)
                continue
            cells, value, garbled = match
            if garbled:
                self._count("cells that are not numbers count as lost", line_number, line)
            if blank and len(readers) == 1:  # with no time, nothing tells if a sample is missing
                for skipped in blank:
                    self._count("blank rows were skipped; nan marks a lost sample", skipped, "")
            blank.clear()
            row = [value if i == shape.value else read(cells) for i, read in readers.items()]
            if self._blocks or isinstance(value, list):
                rows += _spread(row, len(value) if isinstance(value, list) else 1)
            else:
                rows.append([nan if isinstance(cell, list) else cell for cell in row])
        return np.array(rows, np.float64).reshape(-1, len(readers))

    def _readers(self, indices: Sequence[int]) -> dict[int, _Reader]:
        return {
            i: self._block_reader(i) if self._blocks and i not in self._blocks else self._reader(i)
            for i in indices
        }

    def _reader(self, index: int) -> _Reader:
        decimal, stamps = self._decimal_of(index), StampReader()
        is_number = self._layout.kinds[index].startswith(NUMBER)
        stop = index + 1 + self._follows_date(index + 1)
        unit = self._fractions.get(stop)

        def one(cell: Scalar) -> float:
            value = value_of(cell, decimal) if is_number else stamps.seconds(str(cell))
            return nan if value is None else value

        def read(cells: Sequence[Cell]) -> float | list[float]:
            if index >= len(cells):
                return nan
            if isinstance(cell := cells[index], list):
                return list(map(one, cell))
            if is_number:
                return one(cell)
            seconds = one(" ".join(map(str, cells[index:stop])))
            if unit is None:
                return seconds
            return seconds + unit * (number(str(cells[stop])) or 0) if cells[stop:] else nan

        return read

    def _block_reader(self, index: int) -> _Reader:
        """For the one time or count that a message gives to a whole block of samples."""
        layout, block = self._layout, self._blocks[-1]

        def parts(read: _Reader, cells: Sequence[Cell]) -> tuple[float, int]:
            mark, samples = read(cells), cells[block] if block < len(cells) else nan
            size = len(samples) if isinstance(samples, list) else 1
            return nan if isinstance(mark, list) else mark, max(size, 1)

        ahead, read = self._reader(index), self._reader(index)
        marks, sizes = zip(*(parts(ahead, row.cells) for row in layout.rows), strict=True)
        clock = BlockClock(marks, sizes, any(map(names_counter, layout.labels[index])))
        return lambda cells: clock.spread(*parts(read, cells))

    def _count(self, what: str, line_number: int, line: str) -> None:
        count, first, text = self._oddities.get(what, (0, line_number, line))
        self._oddities[what] = count + 1, first, text


def _find_layout(head: list[str], decimal: str | None, wanted: str) -> Layout | LabelledLayout:
    survey = Survey(head, wanted)
    if not survey.is_json and any(
        len(re.findall(r"[,;\t|]|\S +", line)) > 2 * WIDEST_TABLE for line in head[-2:]
    ):
        raise InputError(f"it has over {WIDEST_TABLE} columns; save one sample a row")
    if survey.labels:
        return LabelledLayout(head, survey, decimal, wanted)
    lines = survey.lines()
    return Layout(lines, find_dialect(lines, decimal), wanted)


def _passed_over(layout: Layout | LabelledLayout) -> list[str]:
    """A notice for the first column that looks like a channel, and is not read as one."""
    for place in sorted(set(range(max(layout.kinds))) - layout.kinds.keys()):
        cells = [str(cell) for row in layout.rows for cell in row.cells[place : place + 1]]
        numeric = [cell for cell in cells if _LOOKS_NUMERIC.match(cell)]
        if len(numeric) > _NUMERIC_SHARE * len(cells):
            texts = (cell for cell in cells if kind(cell, layout.dialect.decimal) == TEXT)
            if text := next(texts, None):
                return [
                    f"column {place + 1} was passed over, since cells such as "
                    f"{printable(text, 40)} are not numbers"
                ]
    return []


def _spread(row: Sequence[float | list[float]], size: int) -> list[list[float]]:
    """A row for each sample of a block."""
    blocks = [cell if isinstance(cell, list) else [cell] for cell in row]
    padded = [block[:size] + [nan] * (size - len(block)) for block in blocks]
    return [list(values) for values in zip(*padded, strict=True)]
