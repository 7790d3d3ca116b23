"""Lines of text as rows. The first lines show the columns; a file and a live sensor then give the
rest as it comes."""

import re
from collections import Counter
from collections.abc import Sequence
from enum import Enum
from math import nan
from typing import NamedTuple

import numpy as np

from chaoslink.arrays import Floats
from chaoslink.errors import InputError, printable
from chaoslink.readings.formats.table import BLOCK_PLACE, WIDEST_TABLE, Column, Header
from chaoslink.readings.formats.text.cells import EMPTY, NUMBER, TEXT, kind
from chaoslink.readings.formats.text.columns import Numbers, Stamps, Words
from chaoslink.readings.formats.text.dialect import (
    column_decimal,
    find_dialect,
    is_comment,
    is_filled,
)
from chaoslink.readings.formats.text.header import names_time, stated_interval, stated_time_unit
from chaoslink.readings.formats.text.labelled import LabelledLayout
from chaoslink.readings.formats.text.layout import Layout
from chaoslink.readings.formats.text.naming import (
    columns_called,
    heading_names,
    is_position,
    place_of,
)
from chaoslink.readings.formats.text.plain import plain_pattern
from chaoslink.readings.formats.text.protocols import influx_row, nmea_row
from chaoslink.readings.formats.text.rows import Cell, Scalar, kind_of, value_of
from chaoslink.readings.formats.text.shape import Match, Shape
from chaoslink.readings.formats.text.stamps import DATE, STAMP, stamp_kind
from chaoslink.readings.formats.text.survey import Survey
from chaoslink.readings.settings import ReadingSettings

_SIDE_HEADER_ROWS = 40  # some instruments write their settings beside the first rows
_LONGEST_LINE = 200_000  # characters, unless it is JSON; bounds the time that the patterns take
_LOOKS_NUMERIC = re.compile(r"\W{0,3}\d")
_NUMERIC_SHARE = 0.25  # of a column's cells; with fewer, it holds notes
_WORDS_A_NUMBER = 3  # in a column that may still be a channel
_OCTAVE_VARIABLE = "# name: "


class Fault(Enum):
    SKIPPED = "lines of text among or after the rows were skipped"
    GARBLED = "cells that are not numbers count as lost"
    BLANK = "blank rows were skipped; nan marks a lost sample"


class BadLine(NamedTuple):
    fault: Fault
    number: int  # from 1
    text: str


class TextFormat:
    """The columns of a text, learned from its first lines."""

    def __init__(self, head: Sequence[str], settings: ReadingSettings) -> None:
        self.settings = settings
        self.layout = layout = _find_layout(head, settings)
        self.notices = layout.notices + ([] if settings.channel else _passed_over(layout))
        width = len(layout.example.cells)
        self.kinds = [layout.kinds.get(i) or self._other_kind(i) for i in range(width)]
        # A date and the time of day after it are one timestamp, in the date's column.
        self.dated = {i for i in range(width - 1) if self._begins_a_stamp(i)}
        self._words = {i: Words() for i in range(width) if self.kinds[i] == TEXT}
        self.block_places = [i for i in layout.kinds if isinstance(layout.example.cells[i], list)]
        places = [i for i in range(width) if i - 1 not in self.dated and self._is_usable(i)]
        first_rows = RowReader(self, places, self._likeliest_signal(places))
        values = first_rows.read(head[layout.start :])
        self.columns: Sequence[Column] = [
            self._column(place, values[:, i], first_rows.converters[place])
            for i, place in enumerate(places)
        ]
        self.header = self._read_header(head[: layout.start], head[layout.start :])

    def rows(self, columns: Sequence[Column], counts_blanks: bool = False) -> "RowReader":
        """The last of the columns is the signal, by which a line is judged to be a reading."""
        places = [column.index for column in columns]
        return RowReader(self, places, places[-1], counts_blanks)

    def converter(self, place: int) -> Numbers | Stamps | Words:
        if place in self._words:
            return self._words[place]
        if self.kinds[place] == EMPTY or self.kinds[place].startswith(NUMBER):
            texts = [cell for cell in self._cells(place) if isinstance(cell, str)]
            return Numbers(column_decimal(texts, self.layout.dialect.decimal))
        return Stamps()

    def _cells(self, place: int) -> list[Cell]:
        return [cell for row in self.layout.rows for cell in row.cells[place : place + 1]]

    def _other_kind(self, place: int) -> str:
        """A channel may have no value in the first rows, or only another sensor's words."""
        cells = [str(cell) for cell in self._cells(place)]
        known = {cell: kind_of(cell, self.layout.dialect.decimal) for cell in set(cells)}
        counts = Counter(map(known.get, cells))
        is_named = self._is_asked_for(place) and (counts[NUMBER] or self.settings.series)
        return EMPTY if counts[TEXT] <= _WORDS_A_NUMBER * counts[NUMBER] or is_named else TEXT

    def _is_asked_for(self, place: int) -> bool:
        wanted = self.settings.channel
        if is_position(wanted):
            return place_of(int(wanted), self.layout.example, self.layout.dialect) == place
        return bool(wanted) and columns_called(wanted, self.layout.labels) == [place]

    def _begins_a_stamp(self, place: int) -> bool:
        """Digits alone, as in 101500, are a time of day only under such a name."""
        date, time = map(str, self.layout.example.cells[place : place + 2])
        is_time = not time.isdecimal() or any(map(names_time, self.layout.labels[place + 1]))
        return self.kinds[place] == DATE and is_time and stamp_kind(f"{date} {time}") == STAMP

    def _is_usable(self, place: int) -> bool:
        """Beside a block of samples, lone numbers and lists of another length are no columns."""
        has_lists = any(isinstance(cell, list) for cell in self.layout.example.cells)
        is_list = isinstance(self.layout.example.cells[place], list)
        return not has_lists or place in self.layout.kinds or (place in self._words and not is_list)

    def _likeliest_signal(self, places: list[int]) -> int:
        numbers = [i for i in self.block_places[::-1] or places if self.kinds[i].startswith(NUMBER)]
        asked = [i for i in places if self.kinds[i] != TEXT and self._is_asked_for(i)]
        return (asked or numbers or [i for i in places if i in self.layout.kinds])[0]

    def _column(self, place: int, head: Floats, converter: Numbers | Stamps | Words) -> Column:
        labels = self.layout.labels[place]
        if isinstance(converter, Words):
            return Column(place, head, labels, vocabulary=converter.vocabulary)
        if isinstance(converter, Numbers):
            return Column(place, head, labels, is_sparse=place not in self.layout.kinds)
        labels += self.layout.labels[place + 1] if place in self.dated else ()
        stamps = converter.reader
        return Column(place, head, labels, True, origin=stamps.origin, is_local=stamps.is_local)

    def _read_header(self, above: Sequence[str], body: Sequence[str]) -> Header:
        layout, dialect = self.layout, self.layout.dialect
        if layout.syntax is None:
            beside = [line for line in body[:_SIDE_HEADER_ROWS] if TEXT in dialect.kinds(line)]
        else:
            fields = zip(layout.example.keys, layout.example.cells, strict=False)
            beside = [f"{key}: {cell}" for key, cell in fields if not isinstance(cell, list)]
            beside = beside if self.block_places else []
        lines = [*above, *beside]
        mentions: dict[str, int] = {}
        for line in lines:
            for index, cell in enumerate(dialect.split(line)):
                mentions.setdefault(cell.casefold(), index)
        settings, positions = self.settings, {}
        for name in ",".join([settings.channel, *settings.clock_names, settings.by or ""]).split(
            ","
        ):
            if is_position(name):
                place = place_of(int(name), layout.example, dialect)
                positions[name] = place - (place - 1 in self.dated)
        return Header(
            stated_interval(lines, dialect), stated_time_unit(lines), mentions,
            tuple(layout.other_names), positions, is_text=True,
            names_its_time=layout.syntax in (influx_row, nmea_row),
        )  # fmt: skip


class RowReader:
    """Reads the lines of one text in order, from its first row on."""

    def __init__(
        self, form: TextFormat, places: Sequence[int], signal: int, counts_blanks: bool = False
    ) -> None:
        """With `counts_blanks`, an empty line between two readings is a row with no value."""
        self.bad_lines: list[BadLine] = []  # of the last call
        self._form, self._places, self._signal = form, places, signal
        self._layout = layout = form.layout
        self.converters = {i: form.converter(i) for i in places if i != BLOCK_PLACE.index}
        self._split = sorted({*self.converters, *(i + 1 for i in form.dated if i in places)})
        own = self.converters[signal]
        dialect = layout.dialect._replace(decimal=own.decimal if isinstance(own, Numbers) else ".")
        self._shape = Shape(
            dialect, layout.example, layout.example_line, sorted({*layout.kinds, signal}), signal,
            layout.syntax, layout.ragged,
        )  # fmt: skip
        self._pattern = None
        if isinstance(layout, Layout) and dialect == layout.dialect:
            self._pattern = plain_pattern(layout, self._split)
        self._order: list[int | None] | None = None  # of the cells, under a later heading
        self.counts_blanks = counts_blanks
        self._blanks: list[int] | None = None  # their line numbers; None after a line of text
        self._line_number = layout.start

    def read(self, lines: Sequence[str]) -> Floats:
        """Rows by the columns that were asked for."""
        self.bad_lines = []
        found = self._pattern.findall("\n".join([*lines, ""])) if self._pattern else []
        *columns, odd = zip(*found, strict=True) if len(found) == len(lines) > 0 else [lines]
        if columns and not any(odd) and not self._blanks:
            self._line_number, self._blanks = self._line_number + len(lines), []
            return self._values(columns, np.zeros(len(lines)))
        rows: list[Sequence[Scalar]] = []
        in_block: list[int] = []
        for i, line in enumerate(lines):
            self._line_number += 1
            is_plain = self._pattern and columns and not odd[i]
            if (block := [found[i][:-1]] if is_plain else self._examine(line)) is None:
                continue
            for number in self._blanks or ():
                self.bad_lines.append(BadLine(Fault.BLANK, number, ""))
                rows += [[""] * len(self._split)] * self.counts_blanks
                in_block += [0] * self.counts_blanks
            self._blanks = []
            rows += block
            in_block += range(len(block))
        columns = list(zip(*rows, strict=True)) or [()] * len(self._split)
        return self._values(columns, np.array(in_block, np.float64))

    def _values(self, columns: Sequence[Sequence[Scalar]], in_block: Floats) -> Floats:
        cells = dict(zip(self._split, columns, strict=True))
        for place in self._form.dated & cells.keys():
            cells[place] = [f"{a} {b}" for a, b in zip(cells[place], cells[place + 1], strict=True)]
        values = {i: converter.values(cells[i]) for i, converter in self.converters.items()}
        return np.column_stack([values.get(place, in_block) for place in self._places])

    def _examine(self, line: str) -> Sequence[Sequence[Scalar]] | None:
        """The row, or a row for each sample of a block. None for a line that is no reading."""
        if not is_filled(line):
            if line.startswith(_OCTAVE_VARIABLE):
                raise InputError("it is Octave's text with several variables; save it with -v7")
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
        cells = [match.cells[i] if i < len(match.cells) else "" for i in self._split]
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
            shape.dialect = shape.dialect._replace(decimal=",")
            for converter in self.converters.values():
                if isinstance(converter, Numbers):
                    converter.decimal = ","
            return shape.read(line)
        return match

    def _shows_decimal_comma(self, match: Match) -> bool:
        """Between semicolons or tabs, the first readings may have been whole numbers."""
        cell = "".join(map(str, match.cells[self._signal : self._signal + 1]))
        is_open = not self._form.settings.decimal and "." not in self._layout.example_line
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
            self._order, self._pattern = (None, self._pattern) if is_ours else (order, None)
            return True
        return line in self._layout.heading_lines


def _find_layout(head: Sequence[str], settings: ReadingSettings) -> Layout | LabelledLayout:
    if sum(line.startswith(_OCTAVE_VARIABLE) for line in head) > 1:
        raise InputError("it is Octave's text with several variables; save it with -v7")
    survey = Survey(head, settings.channel)
    if survey.labels:
        return LabelledLayout(head, survey, settings)
    if any(len(re.findall(r"[,;\t|]|\S +", line)) > 2 * WIDEST_TABLE for line in head[-2:]):
        raise InputError(f"it has over {WIDEST_TABLE} columns; save one sample a row")
    lines = survey.lines()
    has_columns = bool(settings.clock_names or settings.by) or settings.channel == "2"
    layout = Layout(lines, find_dialect(lines, settings.decimal, has_columns), settings.channel)
    if len(layout.example.cells) > WIDEST_TABLE:
        raise InputError(f"it has over {WIDEST_TABLE} columns; save one sample a row")
    return layout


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
