"""Reads the lines of a text by its layout, as they come."""

from collections.abc import Sequence
from enum import Enum
from math import nan
from typing import Any, NamedTuple

import numpy as np

from chaoslink.arrays import Floats
from chaoslink.errors import InputError
from chaoslink.readings.formats.table import Texts
from chaoslink.readings.formats.text.columns import (
    Converter,
    Numbers,
    Words,
    as_bytes,
    as_json_list,
    as_written,
    texts_of,
)
from chaoslink.readings.formats.text.dialect import is_comment, is_filled, with_first_cell_quoted
from chaoslink.readings.formats.text.layout import TextLayout
from chaoslink.readings.formats.text.naming import heading_names
from chaoslink.readings.formats.text.plain import PlainRows
from chaoslink.readings.formats.text.rows import Cell, Scalar, value_of
from chaoslink.readings.formats.text.shape import Match, Shape
from chaoslink.readings.formats.text.table_layout import TableLayout

_LONGEST_LINE = 200_000  # characters, unless it is JSON; bounds the time that the patterns take
_FEW_LINES = 128  # that are looked at one by one, if there is an odd one among them
_MANY_LINES = 8  # from which the quick way is the quicker
OCTAVE_VARIABLE = "# name: "
OCTAVE_REFUSAL = "it is Octave's text with several variables; save it with -v7"


class Fault(Enum):
    SKIPPED = "lines of text among or after the rows were skipped"
    GARBLED = "cells that are not numbers count as lost"
    BLANK = "blank rows were skipped; nan marks a lost sample"
    EMPTY = "blank lines between the readings count as lost"


class BadLine(NamedTuple):
    fault: Fault
    number: int  # from 1
    text: str


class RowReader:
    """From its first row on. A date and the time of day after it are one cell."""

    def __init__(
        self, layout: TextLayout, converters: dict[int, Converter], dated: set[int],
        places: Sequence[int], signal: int,
    ) -> None:  # fmt: skip
        """A line is judged to be a reading by the cell at `signal`."""
        self.bad_lines: list[BadLine] = []  # of the last call
        self.counts_blanks = False  # an empty line between two readings is a row with no value
        self.may_turn_to_commas = False  # the first readings may have been whole numbers
        self.texts: dict[int, list[Texts]] | None = None  # if set, it collects each place's cells
        self._layout, self._converters = layout, converters
        self._places, self._signal = places, signal
        self._dated = dated & converters.keys()
        self._split = sorted({*converters, *(place + 1 for place in self._dated)})
        self._words = [place for place, own in converters.items() if isinstance(own, Words)]
        if layout.is_whole:  # any other column may hold notes too
            self._words = [place for place in converters if place not in layout.kinds]
        decimals = {i: own.decimal for i, own in converters.items() if isinstance(own, Numbers)}
        self._shape = Shape(layout, signal, decimals.get(signal, "."))
        self._plain = None
        if isinstance(layout, TableLayout) and set(decimals.values()) <= {layout.dialect.decimal}:
            plain = PlainRows(layout, self._split, decimals)
            cells = [layout.example.cells[i] for i in self._split]
            self._plain = plain if _reads_alike(plain, layout.example_line, cells) else None
        self._order: list[int | None] | None = None  # of the cells, under a later heading
        self._blanks: list[int] | None = None  # their line numbers; None after a line of text
        self._line_number = layout.start

    @property
    def left_out(self) -> set[str]:
        """The labels or numbers of cells that the first lines did not have."""
        return self._shape.left_out

    def read(self, lines: Sequence[str]) -> Floats:
        """Rows by the places that were asked for."""
        self.bad_lines = []
        return self._read(lines)

    def _read(self, lines: Sequence[str]) -> Floats:
        is_plain = len(lines) >= _MANY_LINES and not (self._blanks or self._order)
        if self._plain and is_plain and (plain := self._plain.columns(lines)):
            self._line_number, self._blanks = self._line_number + len(lines), []
            self._keep(plain.texts)
            return self._values(plain.cells, np.zeros(len(lines)))
        if self._plain and len(lines) > _FEW_LINES:
            starts = range(0, len(lines), _FEW_LINES)
            return np.concatenate([self._read(lines[i : i + _FEW_LINES]) for i in starts])
        blocks = self._blocks(lines)
        rows = [row for block in blocks for row in block]
        in_block = [number for block in blocks for number in range(len(block))]
        columns = list(zip(*rows, strict=True)) or [()] * len(self._split)
        self._keep(columns)
        return self._values(columns, np.array(in_block, np.float64))

    def messages(self, line: str) -> list[list[dict[int, Scalar]]]:
        """The cells by their places, not yet converted: for the line and for any lost ones before
        it, a row or a block of rows."""
        self.bad_lines = []
        blocks = self._blocks([line])
        return [[dict(zip(self._split, row, strict=True)) for row in block] for block in blocks]

    def plain_text(self, place: int, cell: Scalar) -> str:
        converter = self._converters.get(place)
        return converter.plain_text(cell) if isinstance(converter, Numbers) else as_written(cell)

    def _blocks(self, lines: Sequence[str]) -> list[Sequence[Sequence[Scalar]]]:
        blocks: list[Sequence[Sequence[Scalar]]] = []
        for line in lines:
            self._line_number += 1
            if (block := self._examine(line)) is None:
                continue
            for number in self._blanks or ():
                is_lost = self.counts_blanks and self._layout.is_whole
                self.bad_lines.append(BadLine(Fault.EMPTY if is_lost else Fault.BLANK, number, ""))
                blocks += [[[""] * len(self._split)]] * self.counts_blanks
            self._blanks = []
            blocks.append(block)
        return blocks

    def _keep(self, columns: Sequence[Sequence[Scalar]]) -> None:
        if self.texts is not None:
            for place, cells in zip(self._split, columns, strict=True):
                texts = texts_of(cells, self._converters.get(place))
                self.texts.setdefault(place, []).append(texts)

    def _values(self, columns: Sequence[Sequence[Scalar]], in_block: Floats) -> Floats:
        cells: dict[int, Any] = dict(zip(self._split, columns, strict=True))
        for place in self._dated:
            dates, times = as_bytes(cells[place]), as_bytes(cells[place + 1])
            cells[place] = np.strings.add(np.strings.add(dates, b" "), times)
        values = {i: converter.values(cells[i]) for i, converter in self._converters.items()}
        return np.array([values.get(place, in_block) for place in self._places]).T

    def _examine(self, line: str) -> Sequence[Sequence[Scalar]] | None:
        """The row, or a row for each sample of a block. None for a line that is no reading."""
        if self._layout.is_marked_row(line):
            line = with_first_cell_quoted(line)
        if not is_filled(line):
            if self._layout.is_empty_row(line):
                return [[""] * len(self._split)]
            if self._layout.is_whole and self._layout.has_row_width(line):  # it begins with a #
                self.bad_lines.append(BadLine(Fault.SKIPPED, self._line_number, line))
            if line.startswith(OCTAVE_VARIABLE):
                raise InputError(OCTAVE_REFUSAL)
            if self._blanks is not None and not is_comment(line):
                self._blanks.append(self._line_number)
            return None
        match = self._match(line)
        if match is None or (self._layout.keyed and match.cells and match.cells[0]):
            self._blanks = None
            if not self._is_heading(line):
                self.bad_lines.append(BadLine(Fault.SKIPPED, self._line_number, line))
            return None
        if match.garbled:
            self.bad_lines.append(BadLine(Fault.GARBLED, self._line_number, line))
        whole = list(match.cells)
        if (
            self._words
            and isinstance(self._layout, TableLayout)
            and not self._order
            and (":" in line or "=" in line)
        ):
            texts = self._shape.dialect.split(line)  # in a table, "a4:c1" has no label
            whole = [
                texts[i] if i in self._words else cell for i, cell in enumerate(whole[: len(texts)])
            ]
        cells = [whole[i] if i < len(whole) else "" for i in self._split]
        for i, place in enumerate(self._split) if self._layout.syntax else ():
            if isinstance(cell := cells[i], list) and place in self._words:
                cells[i] = as_json_list(cell)
        signal = cells[self._split.index(self._signal)]
        if not isinstance(signal, list) or not signal:
            return [[nan if isinstance(cell, list) else cell for cell in cells]]
        size = len(signal)
        blocks = [(c + [nan] * size)[:size] if isinstance(c, list) else [c] * size for c in cells]
        return list(zip(*blocks, strict=True))

    def _match(self, line: str) -> Match | None:
        shape = self._shape
        if len(line) > _LONGEST_LINE and not (shape.syntax or line.startswith("[")):
            return None
        if self._order and not heading_names(line):
            cells = shape.dialect.split(line)
            moved = ("" if i is None else "".join(cells[i : i + 1]) for i in self._order)
            line = shape.dialect.separator.join(moved)
        match = shape.read(line)
        if match and match.garbled and self._shows_decimal_comma(match):
            shape.dialect, self._plain = shape.dialect._replace(decimal=","), None
            for converter in self._converters.values():
                if isinstance(converter, Numbers):
                    converter.decimal = ","
            return shape.read(line)
        return match

    def _shows_decimal_comma(self, match: Match) -> bool:
        cell = "".join(map(str, match.cells[self._signal : self._signal + 1]))
        is_open = self.may_turn_to_commas and "." not in self._layout.example_line
        has_comma = "," in cell and value_of(cell, ",") is not None
        return is_open and has_comma and self._layout.dialect.separator in ";\t|"

    def _is_heading(self, line: str) -> bool:
        """A device may print its heading again, also with the columns in another order."""
        if not self._layout.heading_lines or (names := heading_names(line)) is None:
            return False
        ours = ["".join(labels[:1]) for labels in self._layout.labels]
        if len(names) > 1 and all(ours[i] in names for i in self._split):
            order = [names.index(name) if name in names else None for name in ours]
            is_ours = line in self._layout.heading_lines
            self._order = None if is_ours else order
            return True
        return line in self._layout.heading_lines


def _reads_alike(plain: PlainRows, line: str, cells: Sequence[Cell]) -> bool:
    """False for rows with frames, labels or units, which loadtxt would read in another way."""
    if (columns := plain.columns([line])) is None:
        return False
    for (first,), cell in zip(columns.cells, map(str, cells), strict=True):
        text = first.decode("latin-1") if isinstance(first, bytes) else first
        if " " in cell if isinstance(first, float) else text != cell:
            return False
    return True
